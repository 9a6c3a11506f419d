//! The one descent loop: propose a direction, search along it, test for convergence.

use super::convergence::Convergence;
use super::diagnosis::{gradient_disagrees, has_levelled_off, is_surprising};
use super::direction::Directions;
use super::stagnation::Stagnation;
use super::stepper::{Arrival, Stepper};
use super::verdict::{Ending, Occasion, Verdict};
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
use std::hash::{DefaultHasher, Hash, Hasher};

/// A [`Descent`](super::Descent) at work, whatever its directions and its objective.
pub(in crate::solver) struct Run<'a, F> {
    pub(super) directions: Directions<'a, F>,
    pub(super) stepper: &'a mut Stepper,
    pub(super) convergence: &'a mut Convergence<F>,
    pub(super) stagnation: &'a mut Stagnation,
    pub bounds: Option<&'a Bounds<F>>,
    /// Whether the caller proves the result, so that the stopping test needs no survey.
    pub is_checked_by_caller: bool,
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

    pub fn is_lbfgs(&self) -> bool {
        matches!(self.directions, Directions::Lbfgs(_))
    }

    /// A hash of all that decides the queries of a run, but for the objective.
    pub fn fingerprint(&self, start: &[F], iterations: u64) -> u64 {
        let ends =
            self.bounds.into_iter().flat_map(|bounds| bounds.lower.iter().chain(&bounds.upper));
        let mut hasher = DefaultHasher::new();
        start.iter().chain(ends).for_each(|&entry| hasher.write_u64(widen(entry).to_bits()));
        (self.tolerance().to_bits(), iterations).hash(&mut hasher);
        hasher.finish()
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
            let mut from_outside = watch.check(iterations, &current.point, current.value);
            if let Some(peers) = objective.peers() {
                let agreed = peers.agree_to_stop(from_outside);
                from_outside =
                    agreed.or(watch.is_out_of(iterations).then_some(Stop::IterationLimit));
            }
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
        let verdict = match here.is_stationary() {
            true => self.ending(iteration, &here).check(problem, Occasion::Met)?,
            false => None,
        };
        self.conclude(problem, start, None, verdict, None)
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
        let (to, verdict) = match found
            .filter(|found| self.is_progress(problem, iteration, &here, found))
        {
            None => {
                let outcome = search.map(|step| step.outcome);
                (
                    None,
                    self.ending(iteration, &here).explain_standstill(
                        problem,
                        outcome,
                        newton_decrease,
                    )?,
                )
            }
            Some(found) if !is_finite(&found.point) => (None, Some(Verdict::Stop(Stop::NoMinimum))),
            Some(found) => {
                let verdict = self.judge(problem, iteration, &here, &found)?;
                (Some(found.into_iterate()), verdict)
            }
        };
        self.conclude(problem, from, to, verdict, search)
    }

    fn conclude(
        &mut self,
        problem: &mut Queries<'_, F>,
        from: &Iterate<F>,
        mut to: Option<Iterate<F>>,
        verdict: Option<Verdict<F>>,
        search: Option<Step<F>>,
    ) -> Fallible<Advance<F>> {
        let stop = match verdict {
            None => None,
            Some(Verdict::Stop(stop)) => Some(stop),
            Some(Verdict::Polish(step)) => {
                let last = to.as_ref().unwrap_or(from);
                let allowance =
                    self.convergence.allowance(&last.position(self.bounds)?, self.tolerance());
                let polished = self.polish(problem, last, &step)?;
                // A step that gains far more than was predicted refutes the verdict.
                let holds = polished
                    .as_ref()
                    .is_none_or(|end| widen(last.value - end.value) <= 16.0 * allowance);
                to = polished.or(to);
                holds.then_some(Stop::Converged)
            }
            Some(Verdict::GoOnFrom(lower, secants)) => {
                let value = to.as_ref().unwrap_or(from).value;
                // Only an objective that is no function of its point fails this.
                if !(lower.value.is_finite() && lower.value < value && is_finite(&lower.point)) {
                    return Ok(Advance { to, stop: Some(Stop::PrecisionLimit), search });
                }
                self.directions.start_from(&secants);
                to.insert(lower).gradient.is_none().then_some(Stop::Stalled)
            }
        };
        Ok(Advance { to, stop, search })
    }

    /// Takes a last Newton step unless the cost rises. Its gain may be too small to show in the cost,
    /// but it doubles the correct digits of the point.
    fn polish(
        &self,
        problem: &mut Queries<'_, F>,
        from: &Iterate<F>,
        step: &[F],
    ) -> Fallible<Option<Iterate<F>>> {
        let is_no_higher = |value: F| value.is_finite() && value <= from.value;
        let end = from.position(self.bounds)?.moved(F::one(), step);
        let end = problem.evaluate(end, self.bounds, is_no_higher)?;
        Ok((is_no_higher(end.value) && end.gradient.is_some() && is_finite(&end.point))
            .then_some(end))
    }
}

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
            let reach = self.convergence.reach(here, &direction);
            let found = self.stepper.along_model(problem, here, direction, reach)?;
            if found.as_ref().is_some_and(|found| self.is_progress(problem, iteration, here, found))
            {
                // The last step along the gradient is out of date by the time another is needed.
                self.stepper.previous_step = None;
                return Ok((found, newton_decrease));
            }
            if self.directions.forget() {
                return self.search(problem, iteration, here);
            }
        }
        let downhill: Vec<F> = here.projected_gradient.iter().map(|&entry| -entry).collect();
        let reach = self.directions.has_model().then(|| self.convergence.reach(here, &downhill));
        Ok((self.stepper.along_gradient(problem, here, downhill, reach)?, newton_decrease))
    }

    /// A step that slopes alone have found counts until the run stagnates.
    fn is_progress(
        &self,
        problem: &Queries<'_, F>,
        iteration: u64,
        here: &Position<'_, F>,
        found: &Arrival<F>,
    ) -> bool {
        let has_gained = is_measurably_lower::<F>(widen(found.step.value), widen(here.value))
            && !self.convergence.is_blurred(problem, here, found.step.length, &found.direction);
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
    ) -> Fallible<Option<Verdict<F>>> {
        let stop = |stop: Stop| Ok(Some(Verdict::Stop(stop)));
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
            && gradient_disagrees(problem, self.convergence, here)?
        {
            return stop(Stop::GradientMismatch);
        }

        let newton_step = self.directions.learn(&taken);
        self.stepper.observe(&taken, step.outcome);
        self.convergence.observe_step(iteration, &taken);
        if !self.convergence.is_blurred(problem, here, step.length, direction) {
            self.stagnation.observe(iteration, &there);
        }
        let newton_decrease = newton_step.as_ref().map(|step| predicted_decrease(&there, step));
        let ending = self.ending(iteration, &there);
        let occasion = if self.convergence.is_met(iteration, &taken, newton_decrease) {
            Occasion::Met
        } else if self.directions.has_model()
            && !self.is_checked_by_caller
            && ((self.convergence.is_slow(iteration, &taken) && ending.affords_full_survey(false))
                || (self.convergence.is_overdue(iteration) && ending.affords_full_survey(true)))
        {
            Occasion::Slow
        } else {
            return Ok(None);
        };
        // A certificate from values alone has seen the cost rise again. A zero slope has not.
        let has_seen_a_rise = step.outcome == Outcome::Certified
            && !(self.stepper.picks_search && self.directions.has_model());
        if !has_seen_a_rise && has_levelled_off(problem, &taken)? {
            return stop(Stop::NoMinimum);
        }
        Ok(match (ending.check(problem, occasion)?, newton_step) {
            (Some(Verdict::Stop(Stop::Converged) | Verdict::Polish(_)), Some(step)) => {
                Some(Verdict::Polish(step))
            }
            (verdict, _) => verdict,
        })
    }

    fn ending<'a>(&'a self, iteration: u64, here: &'a Position<'a, F>) -> Ending<'a, F> {
        Ending {
            directions: &self.directions,
            convergence: self.convergence,
            here,
            iteration,
            is_checked_by_caller: self.is_checked_by_caller,
        }
    }
}

/// −½gᵀd: what a `step` to the minimum of a quadratic gains.
fn predicted_decrease<F: Real>(here: &Position<'_, F>, step: &[F]) -> f64 {
    -0.5 * widen(dot(here.gradient, step))
}
