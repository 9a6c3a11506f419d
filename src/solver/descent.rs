//! The one descent loop: propose a direction, search along it, test for convergence.

use super::bounds::Bounds;
use super::convergence::Convergence;
use super::diagnosis::{gradient_disagrees, has_levelled_off, is_surprising};
use super::direction::{Direction, Memory};
use super::iterate::{
    Fallible, Iterate, Over, SolverState, arrive, begin, evaluate, gradient_at, is_finite,
};
use super::position::{Move, Position, is_measurably_lower};
use super::report::Stop;
use super::stagnation::Stagnation;
use super::stepper::{Arrival, Stepper};
use super::verdict::{Ending, Verdict};
use crate::kernel::Real;
use crate::kernel::vector::dot;
use crate::linesearch::run::report;
use crate::objective::Vector;
use crate::precision::widen;
use crate::search::{Outcome, ProbeRule};
use argmin::core::{KV, Problem, Solver, State};

/// Descent along the directions `D`, as an argmin `Solver`. Use it as
/// [`SteepestDescent`](crate::SteepestDescent), [`Lbfgs`](crate::Lbfgs) or [`Newton`](crate::Newton).
///
/// It runs on any [`Objective`](crate::Objective) over a [`Vector`], and probes along the
/// objective's own line where it has one. The cost never rises by more than its rounding, and never
/// above the start's. After a direction that leads nowhere it goes on along the gradient. It stops by
/// itself, and [`stop`](Self::stop) says why. Observers get each search's `step`, `gap` and `outcome`.
#[derive(Clone, Debug)]
pub struct Descent<D, F = f64> {
    pub(super) run: Run<D, F>,
    pub(super) bounds: Option<Bounds<F>>,
    pub(super) stop: Option<Stop>,
}

/// The parts of a solver that change from step to step.
#[derive(Clone, Debug)]
pub(super) struct Run<D, F> {
    pub directions: D,
    pub stepper: Stepper,
    pub convergence: Convergence<F>,
    pub stagnation: Stagnation,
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
        begin(problem, &mut state, self.bounds.as_ref())?;
        let (run, start) = (&mut self.run, Iterate::of(&state)?);
        let here = start.position(self.bounds.as_ref());
        run.directions.forget();
        run.stepper.restart();
        run.convergence.start(&here);
        run.stagnation = Stagnation::default();
        let verdict = here
            .is_stationary()
            .then(|| run.ending(start.point, &here).confirm(problem))
            .transpose()?;
        Ok((self.conclude(problem, state, verdict)?, None))
    }

    fn next_iter(
        &mut self,
        problem: &mut Problem<O>,
        mut state: SolverState<P, F>,
    ) -> Fallible<(SolverState<P, F>, Option<KV>)> {
        let (run, bounds, iteration) = (&mut self.run, self.bounds.as_ref(), state.iter);
        let start = Iterate::of(&state)?;
        let here = start.position(bounds);
        let (found, newton_decrease) = run.search(problem, iteration, (start.point, &here))?;
        let last_search = found.as_ref().map(|found| found.step);
        let verdict = match found.filter(|found| run.is_progress(iteration, &here, found)) {
            None => {
                let outcome = last_search.map(|step| step.outcome);
                Some(run.ending(start.point, &here).explain_standstill(
                    problem,
                    outcome,
                    newton_decrease,
                )?)
            }
            Some(found) if !is_finite(&found.point.entries()) => {
                Some(Verdict::Stop(Stop::NoMinimum))
            }
            Some(found) => {
                let (verdict, newton_step) = run.judge(problem, iteration, &here, &found)?;
                arrive(&mut state, found.point, found.step.value, found.gradient);
                if let (Some(Verdict::Stop(Stop::Converged)), Some(step)) = (&verdict, newton_step)
                {
                    polish(problem, &mut state, bounds, &step)?;
                }
                verdict
            }
        };
        Ok((self.conclude(problem, state, verdict)?, last_search.as_ref().map(report)))
    }
}

impl<D: Memory<F>, F: Real> Descent<D, F> {
    fn conclude<O: Over<P, F>, P: Vector<F>>(
        &mut self,
        problem: &mut Problem<O>,
        mut state: SolverState<P, F>,
        verdict: Option<Verdict<P, F>>,
    ) -> Fallible<SolverState<P, F>> {
        self.stop = match verdict {
            None => None,
            Some(Verdict::Stop(stop)) => Some(stop),
            Some(Verdict::GoOnFrom(point, value)) => {
                let gradient = gradient_at(problem, &point, self.bounds.as_ref())?;
                arrive(&mut state, point, value, gradient);
                self.run.directions.forget();
                state.grad.is_none().then_some(Stop::Stalled)
            }
        };
        let Some(stop) = self.stop else { return Ok(state) };
        // The last point is the best one, even where rounding gave an earlier one a lower cost.
        state.best_param.clone_from(&state.param);
        state.best_cost = state.cost;
        Ok(state.terminate_with(stop.reason()))
    }
}

/// Why to stop after a step, if at all, and the Newton step from its end if that is known.
type Judgement<P, F> = (Option<Verdict<P, F>>, Option<Vec<F>>);
/// The last search of an iteration, and ½gᵀH⁻¹g if the Hessian was used.
type Searched<P, F> = (Option<Arrival<P, F>>, Option<f64>);

impl<D: Memory<F>, F: Real> Run<D, F> {
    /// Searches along the model's direction and, if that brings no progress, along the gradient.
    fn search<O: Over<P, F>, P: Vector<F>>(
        &mut self,
        problem: &mut Problem<O>,
        iteration: u64,
        (point, here): (&P, &Position<'_, F>),
    ) -> Fallible<Searched<P, F>>
    where
        D: Direction<O, F>,
    {
        self.convergence.observe_gradient(here);
        let mut newton_decrease = None;
        if let Some(direction) = self.directions.propose(problem, here, &self.convergence)? {
            newton_decrease = Some(predicted_decrease(here, &direction))
                .filter(|&decrease| D::HAS_HESSIAN && decrease >= 0.0);
            let found = self.stepper.along_model(problem, (point, here), direction)?;
            if found.as_ref().is_some_and(|found| self.is_progress(iteration, here, found)) {
                // The last step along the gradient is out of date by the time another is needed.
                self.stepper.previous_step = None;
                return Ok((found, newton_decrease));
            }
            if self.directions.forget() {
                return self.search(problem, iteration, (point, here));
            }
        }
        let downhill = here.projected_gradient.iter().map(|&entry| -entry).collect();
        Ok((
            self.stepper.along_gradient(problem, (point, here), downhill, D::HAS_MODEL)?,
            newton_decrease,
        ))
    }

    /// A step that slopes alone have found counts until the run stagnates.
    fn is_progress<P>(
        &self,
        iteration: u64,
        here: &Position<'_, F>,
        found: &Arrival<P, F>,
    ) -> bool {
        let has_gained = is_measurably_lower::<F>(widen(found.step.value), widen(here.value));
        found.step.length > F::zero()
            && found.step.value <= self.convergence.start_value
            && (has_gained || !self.stagnation.has_set_in(iteration))
    }

    /// Learns from a step, and applies the stopping test at its end.
    fn judge<O: Over<P, F>, P: Vector<F>>(
        &mut self,
        problem: &mut Problem<O>,
        iteration: u64,
        here: &Position<'_, F>,
        Arrival { direction, step, point, gradient }: &Arrival<P, F>,
    ) -> Fallible<Judgement<P, F>>
    where
        D: Direction<O, F>,
    {
        let stop = |stop: Stop| Ok((Some(Verdict::Stop(stop)), None));
        let gradient = match gradient {
            _ if step.outcome == Outcome::NoMinimum => return stop(Stop::NoMinimum),
            None => return stop(Stop::Stalled),
            Some(gradient) => gradient,
        };
        let (there, direction) =
            (Position::new(point, step.value, gradient, here.bounds), direction.entries());
        let taken = Move::new(step.length, &direction, here, &there);
        // The paper's rule spends no query that the paper does not.
        let may_check = self.stepper.settings.options.rule != ProbeRule::Paper;
        if may_check
            && iteration == 0
            && is_surprising(&taken)
            && gradient_disagrees(problem, here)?
        {
            return stop(Stop::GradientMismatch);
        }

        let newton_step = self.directions.learn(&taken);
        self.stepper.observe(&taken, step.outcome);
        self.convergence.observe_step(iteration, &taken);
        self.stagnation.observe(iteration, &there);
        let newton_decrease = newton_step.as_ref().map(|step| predicted_decrease(&there, step));
        if !self.convergence.is_met(iteration, &taken, newton_decrease) {
            return Ok((None, None));
        }
        // A certificate from values alone has seen the cost rise again. A zero slope has not.
        let has_seen_a_rise =
            step.outcome == Outcome::Certified && !(self.stepper.picks_search && D::HAS_MODEL);
        if !has_seen_a_rise && has_levelled_off(problem, &taken)? {
            return stop(Stop::NoMinimum);
        }
        Ok((Some(self.ending(point, &there).confirm(problem)?), newton_step))
    }

    fn ending<'a, P>(&'a self, point: &'a P, here: &'a Position<'a, F>) -> Ending<'a, D, P, F> {
        Ending { directions: &self.directions, convergence: &self.convergence, point, here }
    }
}

/// −½gᵀd: what a `step` to the minimum of a quadratic gains.
fn predicted_decrease<F: Real>(here: &Position<'_, F>, step: &[F]) -> f64 {
    -0.5 * widen(dot(&here.gradient, step))
}

/// Takes a last Newton step unless the cost rises. Its gain may be too small to show in the cost,
/// but it doubles the correct digits of the point.
fn polish<O: Over<P, F>, P: Vector<F>, F: Real>(
    problem: &mut Problem<O>,
    state: &mut SolverState<P, F>,
    bounds: Option<&Bounds<F>>,
    step: &[F],
) -> Fallible<()> {
    let end = Iterate::of(state)?.position(bounds).moved(F::one(), step);
    let is_no_higher = |value: F| value.is_finite() && value <= state.cost;
    let (value, gradient) = evaluate(problem, &end, bounds, is_no_higher)?;
    if is_no_higher(value) && gradient.is_some() {
        arrive(state, end, value, gradient);
    }
    Ok(())
}
