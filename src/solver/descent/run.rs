//! The one descent loop: propose a direction, search along it, test for convergence.

use super::convergence::Convergence;
use super::diagnosis::{gradient_disagrees, has_levelled_off, is_surprising};
use super::direction::Directions;
use super::stagnation::Stagnation;
use super::stepper::{Arrival, Stepper};
use super::verdict::{Ending, Verdict};
use crate::error::Error;
use crate::kernel::Real;
use crate::kernel::vector::dot;
use crate::objective::Oracle;
use crate::precision::widen;
use crate::report::{Minimum, Report, Stop, Watch};
use crate::search::{Outcome, ProbeRule, Step};
use crate::solver::bounds::Bounds;
use crate::solver::position::{Move, Position, is_measurably_lower};
use crate::solver::queries::{Fallible, Iterate, Queries, is_finite};

/// A [`Descent`](super::Descent) at work, whatever its directions and its objective.
pub(in crate::solver) struct Run<'a, F> {
    pub(super) directions: Directions<'a, F>,
    pub(super) stepper: &'a mut Stepper,
    pub(super) convergence: &'a mut Convergence<F>,
    pub(super) stagnation: &'a mut Stagnation,
    pub bounds: Option<&'a Bounds<F>>,
}

/// What one iteration did.
pub(in crate::solver) struct Advance<F> {
    /// `None` if the point stays.
    pub to: Option<Iterate<F>>,
    pub stop: Option<Stop>,
    /// The last line search.
    pub search: Option<Step<F>>,
}

impl<F: Real> Run<'_, F> {
    pub fn tolerance(&self) -> f64 {
        self.convergence.tolerance
    }

    #[allow(dead_code)]
    pub fn is_lbfgs(&self) -> bool {
        matches!(self.directions, Directions::Lbfgs(_))
    }

    /// A whole run from `start`, which owes nothing to an earlier one.
    pub fn minimize(
        &mut self,
        objective: &dyn Oracle<F>,
        start: Vec<F>,
        watch: &mut Watch<'_, F>,
    ) -> Result<Minimum<Vec<F>, F>, Error> {
        let problem = &mut Queries::new(objective);
        let mut current = problem.begin(Iterate::unevaluated(start), self.bounds)?;
        let (mut advance, mut iterations) = (self.start(problem, 0, &current)?, 0);
        loop {
            current = advance.to.unwrap_or(current);
            let from_outside = watch.check(iterations, &current.point, current.value);
            if let Some(stop) = advance.stop.or(from_outside) {
                let (cost_queries, gradient_queries) =
                    (problem.counts.costs, problem.counts.gradients);
                let report = Report {
                    stop,
                    value: current.value,
                    iterations,
                    cost_queries,
                    gradient_queries,
                };
                return Ok(Minimum::unproven(current.point, report));
            }
            advance = self.step(problem, iterations, &current)?;
            iterations += 1;
        }
    }

    /// Forgets any earlier run, and checks a start whose gradient is zero.
    pub fn start(
        &mut self,
        problem: &mut Queries<'_, F>,
        iteration: u64,
        start: &Iterate<F>,
    ) -> Fallible<Advance<F>> {
        let here = start.position(self.bounds)?;
        self.directions.forget();
        self.stepper.restart();
        self.convergence.start(iteration, &here);
        *self.stagnation = Stagnation::default();
        let verdict =
            here.is_stationary().then(|| self.ending(&here).confirm(problem)).transpose()?;
        self.conclude(problem, None, verdict, None)
    }

    pub fn step(
        &mut self,
        problem: &mut Queries<'_, F>,
        iteration: u64,
        from: &Iterate<F>,
    ) -> Fallible<Advance<F>> {
        let here = from.position(self.bounds)?;
        let (found, newton_decrease) = self.search(problem, iteration, &here)?;
        let search = found.as_ref().map(|found| found.step);
        let (to, verdict) = match found.filter(|found| self.is_progress(iteration, &here, found)) {
            None => {
                let outcome = search.map(|step| step.outcome);
                (
                    None,
                    Some(self.ending(&here).explain_standstill(
                        problem,
                        outcome,
                        newton_decrease,
                    )?),
                )
            }
            Some(found) if !is_finite(&found.point) => (None, Some(Verdict::Stop(Stop::NoMinimum))),
            Some(found) => {
                let (verdict, newton_step) = self.judge(problem, iteration, &here, &found)?;
                let mut to = Iterate {
                    point: found.point,
                    value: found.step.value,
                    gradient: found.gradient,
                };
                if let (Some(Verdict::Stop(Stop::Converged)), Some(step)) = (&verdict, newton_step)
                {
                    to = self.polish(problem, to, &step)?;
                }
                (Some(to), verdict)
            }
        };
        self.conclude(problem, to, verdict, search)
    }

    fn conclude(
        &mut self,
        problem: &mut Queries<'_, F>,
        mut to: Option<Iterate<F>>,
        verdict: Option<Verdict<F>>,
        search: Option<Step<F>>,
    ) -> Fallible<Advance<F>> {
        let stop = match verdict {
            None => None,
            Some(Verdict::Stop(stop)) => Some(stop),
            Some(Verdict::GoOnFrom(point, value)) => {
                let gradient = problem.gradient(&point, self.bounds)?;
                self.directions.forget();
                to.insert(Iterate { point, value, gradient })
                    .gradient
                    .is_none()
                    .then_some(Stop::Stalled)
            }
        };
        Ok(Advance { to, stop, search })
    }

    /// Takes a last Newton step unless the cost rises. Its gain may be too small to show in the cost,
    /// but it doubles the correct digits of the point.
    fn polish(
        &self,
        problem: &mut Queries<'_, F>,
        from: Iterate<F>,
        step: &[F],
    ) -> Fallible<Iterate<F>> {
        let is_no_higher = |value: F| value.is_finite() && value <= from.value;
        let end = from.position(self.bounds)?.moved(F::one(), step);
        let end = problem.evaluate(end, self.bounds, is_no_higher)?;
        Ok(if is_no_higher(end.value) && end.gradient.is_some() { end } else { from })
    }
}

/// Why to stop after a step, if at all, and the Newton step from its end if that is known.
type Judgement<F> = (Option<Verdict<F>>, Option<Vec<F>>);
/// The last search of an iteration, and ½gᵀH⁻¹g if the Hessian was used.
type Searched<F> = (Option<Arrival<F>>, Option<f64>);

impl<F: Real> Run<'_, F> {
    /// Searches along the model's direction and, if that brings no progress, along the gradient.
    fn search(
        &mut self,
        problem: &mut Queries<'_, F>,
        iteration: u64,
        here: &Position<'_, F>,
    ) -> Fallible<Searched<F>> {
        self.convergence.observe_gradient(here);
        let mut newton_decrease = None;
        if let Some(direction) = self.directions.propose(problem, here, self.convergence)? {
            newton_decrease = Some(predicted_decrease(here, &direction))
                .filter(|&decrease| self.directions.has_hessian() && decrease >= 0.0);
            let found = self.stepper.along_model(problem, here, direction)?;
            if found.as_ref().is_some_and(|found| self.is_progress(iteration, here, found)) {
                // The last step along the gradient is out of date by the time another is needed.
                self.stepper.previous_step = None;
                return Ok((found, newton_decrease));
            }
            if self.directions.forget() {
                return self.search(problem, iteration, here);
            }
        }
        let downhill = here.projected_gradient.iter().map(|&entry| -entry).collect();
        Ok((
            self.stepper.along_gradient(problem, here, downhill, self.directions.has_model())?,
            newton_decrease,
        ))
    }

    /// A step that slopes alone have found counts until the run stagnates.
    fn is_progress(&self, iteration: u64, here: &Position<'_, F>, found: &Arrival<F>) -> bool {
        let has_gained = is_measurably_lower::<F>(widen(found.step.value), widen(here.value));
        found.step.length > F::zero()
            && found.step.value <= self.convergence.start_value
            && (has_gained || !self.stagnation.has_set_in(iteration))
    }

    /// Learns from a step, and applies the stopping test at its end.
    fn judge(
        &mut self,
        problem: &mut Queries<'_, F>,
        iteration: u64,
        here: &Position<'_, F>,
        Arrival { direction, step, point, gradient }: &Arrival<F>,
    ) -> Fallible<Judgement<F>> {
        let stop = |stop: Stop| Ok((Some(Verdict::Stop(stop)), None));
        let gradient = match gradient {
            _ if step.outcome == Outcome::NoMinimum => return stop(Stop::NoMinimum),
            None => return stop(Stop::Stalled),
            Some(gradient) => gradient,
        };
        let there = Position::new(point, step.value, gradient, here.bounds);
        let taken = Move::new(step.length, direction, here, &there);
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
        let has_seen_a_rise = step.outcome == Outcome::Certified
            && !(self.stepper.picks_search && self.directions.has_model());
        if !has_seen_a_rise && has_levelled_off(problem, &taken)? {
            return stop(Stop::NoMinimum);
        }
        Ok((Some(self.ending(&there).confirm(problem)?), newton_step))
    }

    fn ending<'a>(&'a self, here: &'a Position<'a, F>) -> Ending<'a, F> {
        Ending { directions: &self.directions, convergence: self.convergence, here }
    }
}

/// −½gᵀd: what a `step` to the minimum of a quadratic gains.
fn predicted_decrease<F: Real>(here: &Position<'_, F>, step: &[F]) -> f64 {
    -0.5 * widen(dot(here.gradient, step))
}
