//! Why a run ends, once the stopping test is met or no step can be found. Only a
//! [survey](super::survey) makes a run `Converged`.

use super::convergence::Convergence;
use super::diagnosis::{gradient_disagrees, is_at_a_kink};
use super::direction::Directions;
use super::saddle::{Surroundings, generic_direction, look_around, lower_along};
use super::stepper::{Arrival, Stepper};
use super::survey::{Finding, Secant, Survey, narrowed, widened};
use crate::kernel::Real;
use crate::precision::widen;
use crate::report::Stop;
use crate::search::Outcome;
use crate::solver::position::Position;
use crate::solver::queries::{Fallible, Iterate, Queries};

/// A full survey takes about one probe for each variable. This many are always affordable,
const FEW_VARIABLES: usize = 8;
/// and so is one for each eight iterations.
const ITERATIONS_PER_PROBE: u64 = 8;
/// A run in trouble may spend this many times as much.
const IN_TROUBLE: usize = 4;
/// A survey keeps two vectors for each direction, and as many as this where it covers all variables,
const MOST_VARIABLES: usize = 256;
/// or as this where it does not.
const MOST_DIRECTIONS: usize = 8;

pub(super) enum Verdict<F> {
    Stop(Stop),
    /// Converged, with a Newton step that is worth taking for its digits.
    Polish(Vec<F>),
    /// The check has found a lower point, and perhaps the curvature on the way there.
    GoOnFrom(Iterate<F>, Vec<Secant>),
}

/// What has brought a run to its check.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Occasion {
    /// The stopping test is met.
    Met,
    /// The steps have become small. Only a full survey can tell whether that is the end.
    Slow,
    /// No step is found. The flag says whether the stopping test is nearly met.
    Standstill(bool),
}

/// A run at what may be its last point.
pub(super) struct Ending<'a, F: Clone> {
    pub directions: &'a Directions<'a, F>,
    pub convergence: &'a Convergence<F>,
    pub here: &'a Position<'a, F>,
    pub iteration: u64,
    pub is_checked_by_caller: bool,
}

impl<F: Real> Ending<'_, F> {
    fn probes(&self, in_trouble: bool) -> usize {
        let earned = usize::try_from(self.iteration / ITERATIONS_PER_PROBE).unwrap_or(usize::MAX);
        earned.clamp(FEW_VARIABLES, MOST_VARIABLES) * if in_trouble { IN_TROUBLE } else { 1 }
    }

    pub fn affords_full_survey(&self, in_trouble: bool) -> bool {
        let free = self.here.free().into_iter().filter(|&is_free| is_free).count();
        free <= self.probes(in_trouble).min(MOST_VARIABLES)
    }

    /// Says why the last search, along the gradient, ended with this `outcome` and no step.
    pub fn explain_standstill(
        &self,
        problem: &mut Queries<'_, F>,
        outcome: Option<Outcome>,
        newton_decrease: Option<f64>,
    ) -> Fallible<Option<Verdict<F>>> {
        let (convergence, here) = (self.convergence, self.here);
        if here.is_stationary() {
            self.check(problem, Occasion::Met)
        } else if outcome == Some(Outcome::NoMinimum) {
            Ok(Some(Verdict::Stop(Stop::NoMinimum)))
        } else if outcome != Some(Outcome::PrecisionLimit)
            && gradient_disagrees(problem, convergence, here)?
        {
            Ok(Some(Verdict::Stop(Stop::GradientMismatch)))
        } else if is_at_a_kink(problem, convergence, here)? {
            Ok(Some(Verdict::Stop(Stop::Stalled)))
        } else {
            self.check(
                problem,
                Occasion::Standstill(convergence.is_nearly_met(here, newton_decrease)),
            )
        }
    }

    /// Surveys the surroundings, and searches along what that promises. `None` lets the run go on.
    pub fn check(
        &self,
        problem: &mut Queries<'_, F>,
        occasion: Occasion,
    ) -> Fallible<Option<Verdict<F>>> {
        let Self { convergence, here, .. } = *self;
        let stop = |stop: Stop| Ok(Some(Verdict::Stop(stop)));
        if convergence.zero_entries().all(|is_zero| is_zero) {
            return self.look_for_saddle(problem, true).map(Some);
        }
        let allowance = convergence.allowance(here, convergence.tolerance);
        // A cost that has come down to zero has no size by which to judge a probe.
        let is_in_doubt = occasion == Occasion::Standstill(false);
        if (convergence.has_vanished(here) && occasion != Occasion::Slow)
            || (self.is_checked_by_caller && !is_in_doubt)
            || (here.is_stationary() && problem.objective.is_convex())
        {
            return self.look_for_saddle(problem, false).map(Some);
        }

        let is_full = self.affords_full_survey(occasion != Occasion::Met)
            || (is_in_doubt && here.point.len() <= MOST_VARIABLES);
        let survey = self.survey(problem, occasion, is_full)?;
        let (newton_step, gain) = survey.newton_step();
        let step = self.within_bounds(&newton_step);
        if let Finding::WayDown(way) = &survey.finding
            && !convergence.is_blurred(problem, here, F::one(), &narrowed(way))
        {
            return Ok(Some(Verdict::GoOnFrom(self.descend(problem, way)?, Vec::new())));
        } else if gain > allowance
            && let Some(lower) = self.search(problem, step.clone())?
        {
            return Ok(Some(Verdict::GoOnFrom(
                lower,
                if is_full { survey.secants } else { Vec::new() },
            )));
        }

        let is_blocked = survey.finding == Finding::Blocked;
        if occasion == Occasion::Slow && (gain > allowance || is_blocked || !survey.is_regular) {
            return Ok(None);
        }
        let is_stuck = matches!(occasion, Occasion::Standstill(_));
        let is_settled = convergence.is_lost_in_noise(here, gain) && (is_full || !is_in_doubt);
        if is_blocked
            || (!is_stuck && survey.may_have_kinks && is_at_a_kink(problem, convergence, here)?)
        {
            return if occasion == Occasion::Slow { Ok(None) } else { stop(Stop::Stalled) };
        } else if survey.finding == Finding::Asymptote {
            return stop(Stop::NoMinimum);
        } else if !is_settled {
            return stop(Stop::PrecisionLimit);
        }
        let adds_digits = is_full && gain > convergence.tolerance * allowance && gain <= allowance;
        Ok(Some(match self.look_for_saddle(problem, false)? {
            Verdict::Stop(Stop::Converged) if adds_digits => Verdict::Polish(step),
            verdict => verdict,
        }))
    }

    fn survey(
        &self,
        problem: &mut Queries<'_, F>,
        occasion: Occasion,
        is_full: bool,
    ) -> Fallible<Survey<'_, F>> {
        let Self { convergence, here, .. } = *self;
        let negligible = convergence.allowance(here, Convergence::<F>::default_tolerance());
        let mut survey = Survey::new(here, widened(&convergence.scales(here)), negligible);
        if is_full {
            survey.explore_all(problem, occasion == Occasion::Slow)?;
        } else {
            let count = if occasion == Occasion::Met { 1 } else { MOST_DIRECTIONS };
            survey.explore_some(
                problem,
                &generic_direction(&here.free()),
                &convergence.peaks(),
                count,
            )?;
        }
        Ok(survey)
    }

    fn within_bounds(&self, step: &[f64]) -> Vec<F> {
        let mut step = narrowed(step);
        if let Some(bounds) = self.here.bounds {
            bounds.hold_back(self.here.point, &mut step);
        }
        step
    }

    /// The end of a search along `step`, if that gains more than the allowance.
    fn search(&self, problem: &mut Queries<'_, F>, step: Vec<F>) -> Fallible<Option<Iterate<F>>> {
        let Self { convergence, here, .. } = *self;
        let (reach, allowance) = (
            convergence.reach(here, &step).max(1.0),
            convergence.allowance(here, convergence.tolerance),
        );
        let found = Stepper::new().along_model(problem, here, step, reach)?;
        let found = found.filter(|found| {
            widen(here.value - found.step.value) > allowance
                && !convergence.is_blurred(problem, here, found.step.length, &found.direction)
        });
        Ok(found.map(Arrival::into_iterate))
    }

    /// Follows a move that is known to lower the cost. It may cross a level stretch or leave a saddle,
    /// where a search would not.
    fn descend(&self, problem: &mut Queries<'_, F>, way: &[f64]) -> Fallible<Iterate<F>> {
        let (way, here) = (self.within_bounds(way), self.here);
        let end = problem.evaluate(here.moved(F::one(), &way), here.bounds, |_| true)?;
        Ok(self.search(problem, way)?.filter(|found| found.value < end.value).unwrap_or(end))
    }

    /// Unless the cost is known to be convex, looks for a way down that no single direction of a survey shows.
    fn look_for_saddle(
        &self,
        problem: &mut Queries<'_, F>,
        is_start: bool,
    ) -> Fallible<Verdict<F>> {
        let Self { directions, convergence, here, .. } = *self;
        let go_on = |problem: &mut Queries<'_, F>, point: Vec<F>, value: F| {
            let gradient = problem.gradient(&point, here.bounds)?;
            Ok(Verdict::GoOnFrom(Iterate { point, value, gradient }, Vec::new()))
        };
        if problem.objective.is_convex() {
            return Ok(Verdict::Stop(Stop::Converged));
        }
        if !is_start
            && let Some(direction) = directions.negative_curvature(problem, here)?
            && let Some((point, value)) = lower_along(problem, here, &direction)?
        {
            return go_on(problem, point, value);
        }
        // Descent never moves a variable whose slope stays zero, as at a network's zero weights.
        let unmoved: Vec<bool> =
            convergence.zero_entries().zip(here.free()).map(|(zero, free)| zero && free).collect();
        if !unmoved.contains(&true) {
            return Ok(Verdict::Stop(Stop::Converged));
        }
        match look_around(problem, here, &unmoved)? {
            Surroundings::Lower(point, value) => go_on(problem, point, value),
            Surroundings::Undecided if is_start => Ok(Verdict::Stop(Stop::Stationary)),
            _ => Ok(Verdict::Stop(Stop::Converged)),
        }
    }
}
