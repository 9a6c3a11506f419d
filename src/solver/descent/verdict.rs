//! Why a run ends, once the stopping test is met or no step can be found.

use super::convergence::Convergence;
use super::diagnosis::{gradient_disagrees, is_at_a_kink};
use super::direction::Directions;
use super::saddle::{Surroundings, look_around, lower_along};
use super::stepper::Stepper;
use crate::kernel::Real;
use crate::precision::widen;
use crate::report::Stop;
use crate::search::Outcome;
use crate::solver::position::Position;
use crate::solver::queries::{Fallible, Queries};

pub(super) enum Verdict<F> {
    Stop(Stop),
    /// A last check has found a lower point, with this cost.
    GoOnFrom(Vec<F>, F),
}

/// A run at what may be its last point.
pub(super) struct Ending<'a, F: Clone> {
    pub directions: &'a Directions<'a, F>,
    pub convergence: &'a Convergence<F>,
    pub here: &'a Position<'a, F>,
}

impl<F: Real> Ending<'_, F> {
    /// Looks for what the stopping test cannot see: a gain behind tiny entries of the gradient, and,
    /// unless the cost is known to be convex, negative curvature.
    pub fn confirm(&self, problem: &mut Queries<'_, F>) -> Fallible<Verdict<F>> {
        let Self { directions, convergence, here } = *self;
        let tiny = convergence.tiny_entries(here);
        if let Some(found) = Stepper::new().along_gradient(problem, here, tiny, true)?
            && widen(here.value - found.step.value)
                > convergence.allowance(here, convergence.tolerance)
            && found.step.outcome != Outcome::PrecisionLimit
        {
            return Ok(Verdict::GoOnFrom(found.point, found.step.value));
        }
        if problem.objective.is_convex() {
            return Ok(Verdict::Stop(Stop::Converged));
        }
        let is_start = convergence.zero_entries().all(|is_zero| is_zero);
        if !is_start
            && let Some(direction) = directions.negative_curvature(problem, here)?
            && let Some((point, value)) = lower_along(problem, here, &direction)?
        {
            return Ok(Verdict::GoOnFrom(point, value));
        }
        // Descent never moves a variable whose slope stays zero, as at a network's zero weights.
        let unmoved: Vec<bool> =
            convergence.zero_entries().zip(here.free()).map(|(zero, free)| zero && free).collect();
        if !unmoved.contains(&true) {
            return Ok(Verdict::Stop(Stop::Converged));
        }
        Ok(match look_around(problem, here, &unmoved)? {
            Surroundings::Lower(point, value) => Verdict::GoOnFrom(point, value),
            Surroundings::Undecided if is_start => Verdict::Stop(Stop::Stationary),
            _ => Verdict::Stop(Stop::Converged),
        })
    }

    /// Says why the last search, along the gradient, ended with this `outcome` and no step.
    pub fn explain_standstill(
        &self,
        problem: &mut Queries<'_, F>,
        outcome: Option<Outcome>,
        newton_decrease: Option<f64>,
    ) -> Fallible<Verdict<F>> {
        let (convergence, here) = (self.convergence, self.here);
        if here.is_stationary() {
            return self.confirm(problem);
        }
        Ok(Verdict::Stop(if outcome == Some(Outcome::NoMinimum) {
            Stop::NoMinimum
        } else if outcome != Some(Outcome::PrecisionLimit) && gradient_disagrees(problem, here)? {
            Stop::GradientMismatch
        } else if is_at_a_kink(problem, here, convergence.start_norm)? {
            Stop::Stalled
        } else if convergence.is_nearly_met(here, newton_decrease) {
            return self.confirm(problem);
        } else {
            Stop::PrecisionLimit
        }))
    }
}
