//! The one descent loop: propose a direction, search along it, test for convergence.

use super::bounds::Bounds;
use super::convergence::Convergence;
use super::diagnosis::{explain_standstill, gradient_disagrees, has_levelled_off, is_suspicious};
use super::direction::{Direction, Memory, Move};
use super::iterate::{Fallible, Iterate, Over, SolverState, arrive, begin, gradient_at, is_finite};
use super::report::Stop;
use crate::kernel::Real;
use crate::kernel::vector::{dot, norm, sum_over};
use crate::linesearch::run::report;
use crate::objective::Vector;
use crate::precision::{narrow, widen};
use crate::search::{Outcome, ProbeRule, Step, StepSettings};
use argmin::core::{KV, Problem, Solver, State};

/// Descent along the directions `D`, as an argmin `Solver`. Use it as
/// [`SteepestDescent`](crate::SteepestDescent), [`Lbfgs`](crate::Lbfgs) or [`Newton`](crate::Newton).
///
/// It runs on any [`Objective`](crate::Objective) over a [`Vector`], and probes along the
/// objective's own line where it has one. The cost never rises. After a direction that leads nowhere
/// it goes on along the gradient. It stops by itself, and [`stop`](Self::stop) says why. Observers
/// get each search's `step`, `gap` and `outcome`.
#[derive(Clone, Debug)]
pub struct Descent<D, F = f64> {
    pub(super) directions: D,
    pub(super) line_search: StepSettings,
    pub(super) reuse_step: bool,
    pub(super) bounds: Option<Bounds<F>>,
    pub(super) convergence: Convergence<F>,
    /// The length of the last step along the gradient.
    pub(super) previous_step: Option<f64>,
    pub(super) stop: Option<Stop>,
}

impl<O, P, F, D> Solver<O, SolverState<P, F>> for Descent<D, F>
where
    O: Over<P, F>,
    P: Vector<F>,
    F: Real,
    D: Direction<O, F>,
{
    fn name(&self) -> &str {
        D::NAME
    }

    fn init(
        &mut self,
        problem: &mut Problem<O>,
        mut state: SolverState<P, F>,
    ) -> Fallible<(SolverState<P, F>, Option<KV>)> {
        begin(problem, &mut state)?;
        let here = Iterate::of(&state)?;
        self.directions.forget();
        self.previous_step = None;
        self.convergence.start(&here.point.entries(), here.value);
        let is_stationary = self.convergence.observe(&here.gradient.entries()) == 0.0;
        Ok((self.conclude(state, is_stationary.then_some(Stop::Converged)), None))
    }

    fn next_iter(
        &mut self,
        problem: &mut Problem<O>,
        mut state: SolverState<P, F>,
    ) -> Fallible<(SolverState<P, F>, Option<KV>)> {
        let (stop, step) = self.iterate(problem, &mut state)?;
        Ok((self.conclude(state, stop), step.as_ref().map(report)))
    }
}

impl<D: Memory<F>, F: Real> Descent<D, F> {
    fn conclude<P: Vector<F>>(
        &mut self,
        mut state: SolverState<P, F>,
        stop: Option<Stop>,
    ) -> SolverState<P, F> {
        self.stop = stop;
        let Some(stop) = stop else { return state };
        // A last Newton step may tie in cost and still be the better point.
        if state.cost == state.best_cost {
            state.best_param.clone_from(&state.param);
        }
        state.terminate_with(stop.reason())
    }

    fn iterate<O: Over<P, F>, P: Vector<F>>(
        &mut self,
        problem: &mut Problem<O>,
        state: &mut SolverState<P, F>,
    ) -> Fallible<(Option<Stop>, Option<Step<F>>)>
    where
        D: Direction<O, F>,
    {
        let here = Iterate::of(state)?;
        let (point, gradient) = (here.point.entries(), here.gradient.entries());
        let retained = self.convergence.observe(&gradient);

        let (mut found, mut promise) = (None, F::zero());
        let proposal = self.directions.propose(problem, &point, here.value, &gradient, retained)?;
        if let Some(proposal) =
            proposal.filter(|proposal| is_downhill(&gradient, &proposal.direction))
        {
            if proposal.exact && self.is_last_step(&here, &proposal.direction) {
                finish(problem, state, proposal.direction)?;
                return Ok((Some(Stop::Converged), None));
            }
            promise = promised_gain(&gradient, &proposal.direction);
            let direction = P::from_entries(proposal.direction);
            let step = here.search(problem, &direction, &self.line_search)?;
            found = (step.length > F::zero()).then_some((direction, step));
        }
        let (direction, step) = match found {
            Some(found) => found,
            None if self.directions.forget() => return self.iterate(problem, state),
            None => self.follow_gradient(problem, &here)?,
        };
        if step.length == F::zero() {
            let stop =
                self.judge_standstill(problem, &here, (&direction, &step), promise, retained)?;
            return Ok((Some(stop), Some(step)));
        }

        // The paper's rule spends no query that the paper does not.
        let may_check = state.iter == 0 && self.line_search.options.rule != ProbeRule::Paper;
        let suspicious = may_check && is_suspicious(&here, &direction, &step);
        let end = here.moved(step.length, &direction);
        if !is_finite(&end.entries()) {
            return Ok((Some(Stop::NoMinimum), Some(step)));
        }
        let new_gradient = gradient_at(problem, &end)?;
        let mut last_step = None;
        let stop = match &new_gradient {
            _ if step.outcome == Outcome::NoMinimum => Some(Stop::NoMinimum),
            _ if suspicious && gradient_disagrees(problem, &here, &direction, step.length)? => {
                Some(Stop::GradientMismatch)
            }
            None => Some(Stop::Stalled),
            Some(new_gradient)
                if has_levelled_off(problem, &here, &direction, &step, new_gradient)? =>
            {
                Some(Stop::NoMinimum)
            }
            Some(new_gradient) => {
                let there = Iterate { point: &end, value: step.value, gradient: new_gradient };
                let (direction, new_gradient) = (direction.entries(), new_gradient.entries());
                let taken = Move {
                    length: step.length,
                    direction: &direction,
                    old_gradient: &gradient,
                    new_gradient: &new_gradient,
                };
                last_step =
                    self.directions.learn(&taken).filter(|next| self.is_last_step(&there, next));
                let gain = here.value - step.value;
                let converged = self.has_converged(state.iter, &there, gain, &taken, retained)
                    && !self.convergence.is_missed(promise - gain, step.value);
                (converged || last_step.is_some()).then_some(Stop::Converged)
            }
        };
        arrive(state, end, step.value, new_gradient);
        if let Some(direction) = last_step {
            finish(problem, state, direction)?;
        }
        Ok((stop, Some(step)))
    }

    fn follow_gradient<O: Over<P, F>, P: Vector<F>>(
        &mut self,
        problem: &mut Problem<O>,
        here: &Iterate<'_, P, F>,
    ) -> Fallible<(P, Step<F>)> {
        let direction =
            P::from_entries(here.gradient.entries().iter().map(|&entry| -entry).collect());
        let mut settings = self.line_search;
        if let Some(previous) = self.previous_step.filter(|_| self.reuse_step) {
            settings.options.initial_step = previous;
        }
        let step = here.search(problem, &direction, &settings)?;
        self.previous_step = Some(widen(step.length)).filter(|length| *length > 0.0);
        Ok((direction, step))
    }

    /// The stop for a point from which no step was found, though a direction made this `promise`.
    fn judge_standstill<O: Over<P, F>, P: Vector<F>>(
        &self,
        problem: &mut Problem<O>,
        here: &Iterate<'_, P, F>,
        (direction, step): (&P, &Step<F>),
        promise: F,
        retained: f64,
    ) -> Fallible<Stop> {
        let (convergence, gradient) = (&self.convergence, here.gradient.entries());
        let is_settled = convergence.is_settled(retained)
            && (D::KNOWS_CURVATURE || convergence.accepts_standstill(&gradient, here.value))
            && !convergence.is_missed(promise, here.value);
        // A cost that rounding has made level does not follow its slope, as at a kink.
        let is_level = step.outcome != Outcome::NoMinimum
            && convergence.is_lost_in_cancellation(&gradient, here.value);
        if is_settled && is_level {
            return Ok(Stop::Converged);
        }
        explain_standstill(problem, here, direction, step, is_settled)
    }

    /// Whether an exact Newton step has so little left to gain that it ends the run.
    fn is_last_step<P: Vector<F>>(&self, here: &Iterate<'_, P, F>, direction: &[F]) -> bool {
        let gain = promised_gain(&here.gradient.entries(), direction);
        self.convergence.is_negligible_gain(gain, here.value)
            || self.convergence.is_negligible_move(norm(direction), &here.point.entries())
    }

    fn has_converged<P: Vector<F>>(
        &mut self,
        iteration: u64,
        there: &Iterate<'_, P, F>,
        gain: F,
        taken: &Move<'_, F>,
        retained_before: f64,
    ) -> bool {
        let retained = self.convergence.observe(taken.new_gradient);
        let mut left = self.convergence.gain_left(gain, there.value, retained / retained_before);
        let distance = taken.length * norm(taken.direction);
        let has_moved = !self.convergence.is_negligible_move(distance, &there.point.entries());
        let is_quiet = self.convergence.has_been_quiet(iteration, there.value, has_moved);
        self.convergence.observe_step(distance, gain);
        if !D::KNOWS_CURVATURE {
            left = left.max(self.convergence.hidden_gain(taken.new_gradient));
        }
        let rests_at_zero = !has_moved && self.convergence.is_next_to_zero(there.value);
        let gains_little = self.convergence.is_settled_for(retained, there.value)
            && self.convergence.is_negligible_gain(left, there.value);
        retained == 0.0
            || (self.convergence.is_settled(retained)
                && is_quiet
                && (gains_little || rests_at_zero))
    }
}

/// What a full step gains if it ends at the minimum of a quadratic.
fn promised_gain<F: Real>(gradient: &[F], direction: &[F]) -> F {
    narrow::<F>(-0.5) * dot(gradient, direction)
}

/// Whether a direction is finite and less than a right angle from the negative gradient.
fn is_downhill<F: Real>(gradient: &[F], direction: &[F]) -> bool {
    // Powers of two keep the product in range and round as the search's own product will.
    let unit = |vector: &[F]| (-norm(vector).log2().round()).exp2();
    let (g, d) = (unit(gradient), unit(direction));
    is_finite(direction) && sum_over(gradient, direction, move |a, b| (a * g) * (b * d)) < F::zero()
}

/// Takes a last full step unless the cost rises. Its gain may be too small to show in the cost,
/// but it doubles the correct digits of the point.
fn finish<O: Over<P, F>, P: Vector<F>, F: Real>(
    problem: &mut Problem<O>,
    state: &mut SolverState<P, F>,
    direction: Vec<F>,
) -> Fallible<()> {
    let end = Iterate::of(state)?.moved(F::one(), &P::from_entries(direction));
    let value = problem.cost(&end)?;
    if value.is_finite() && value <= state.cost {
        let gradient = gradient_at(problem, &end)?;
        arrive(state, end, value, gradient);
    }
    Ok(())
}
