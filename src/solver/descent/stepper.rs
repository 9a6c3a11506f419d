//! Which line search a descent solver runs, and from which first step.

use crate::kernel::Real;
use crate::kernel::vector::{norm, sum_over};
use crate::precision::{narrow, widen};
use crate::search::{CURVATURE, Outcome, Step, StepSettings};
use crate::solver::position::{Move, Position, is_measurably_lower};
use crate::solver::queries::{Fallible, Iterate, Queries, is_finite};
use crate::solver::segment::Segment;

/// After this many short steps in a row, the next search must prove its step, and so find a rise.
const SHORT_STEPS: u32 = 3;
/// A first step along the gradient that runs into a bound is this much longer the next time.
const GROWTH_AT_BOUNDS: f64 = 4.0;

/// A solver's line search, and what it carries from one search to the next.
#[derive(Clone, Debug)]
pub(super) struct Stepper {
    pub settings: StepSettings,
    /// Whether the search is the solver's to choose. If not, it is the user's, on values alone.
    pub picks_search: bool,
    pub reuses_step: bool,
    /// The length of the last step along the gradient.
    pub previous_step: Option<f64>,
    /// Wolfe steps in a row that stopped short on a cost that flattens out. Down an exponential each
    /// such step gains a constant factor, where an exact search goes all the way.
    pub short_steps: u32,
}

/// The end of a search.
pub(super) struct Arrival<F> {
    pub direction: Vec<F>,
    pub step: Step<F>,
    pub point: Vec<F>,
    /// `None` after a step of length 0, or where the gradient is not finite.
    pub gradient: Option<Vec<F>>,
}

impl<F> Arrival<F> {
    pub fn into_iterate(self) -> Iterate<F> {
        Iterate { point: self.point, value: self.step.value, gradient: self.gradient }
    }
}

impl Stepper {
    pub fn new() -> Self {
        let settings = StepSettings::quasi_exact(1.0);
        Self {
            settings,
            picks_search: true,
            reuses_step: true,
            previous_step: None,
            short_steps: 0,
        }
    }

    pub fn restart(&mut self) {
        (self.previous_step, self.short_steps) = (None, 0);
    }

    pub fn observe<F: Real>(&mut self, taken: &Move<'_, F>, outcome: Outcome) {
        let is_short = outcome == Outcome::StrongWolfe
            && taken.slopes[1] < 0.25 * taken.slopes[0]
            && taken.final_curvature_share() < 0.7;
        // A proven step that went far may have left more of the same slope.
        let was_far = self.short_steps >= SHORT_STEPS && widen(taken.length) > 4.0;
        self.short_steps = if is_short || was_far { self.short_steps.saturating_add(1) } else { 0 };
    }

    /// Searches along the step to a model's minimum; `None` if that does not go downhill. It looks
    /// beyond the multiple `reach` only while the cost keeps falling.
    pub fn along_model<F: Real>(
        &self,
        problem: &mut Queries<'_, F>,
        here: &Position<'_, F>,
        direction: Vec<F>,
        reach: f64,
    ) -> Fallible<Option<Arrival<F>>> {
        self.search(problem, here, direction, self.settings, Some(reach))
    }

    /// Searches along the negative gradient, or some of its entries, which has no natural step.
    /// A solver with a model, and so with a `reach`, needs no more than a Wolfe step.
    pub fn along_gradient<F: Real>(
        &mut self,
        problem: &mut Queries<'_, F>,
        here: &Position<'_, F>,
        mut direction: Vec<F>,
        reach: Option<f64>,
    ) -> Fallible<Option<Arrival<F>>> {
        let mut settings = self.settings;
        let first = match self.previous_step {
            _ if !self.reuses_step => settings.options.initial_step,
            Some(previous) => previous,
            None if self.picks_search => sensible_step(here, &direction),
            None => settings.options.initial_step,
        };
        // With bounds, search towards the projection of the first step, which may meet many at once.
        let mut unit = 1.0;
        if let Some(bounds) = here.bounds {
            unit = first.min(settings.options.step_limit);
            let origin = vec![F::zero(); direction.len()];
            direction = bounds.relative_to(here.point).along(&origin, narrow(unit), &direction);
            settings.options.step_limit /= unit;
        }
        settings.options.initial_step = first / unit;
        let found =
            self.search(problem, here, direction, settings, reach.map(|reach| reach / unit))?;
        let next = found.as_ref().map(|Arrival { step, direction, .. }| {
            let is_cut_short = step.length >= here.longest_step(direction);
            unit * widen(step.length) * if is_cut_short { GROWTH_AT_BOUNDS } else { 1.0 }
        });
        self.previous_step = next.filter(|&length| narrow::<F>(length).is_normal());
        Ok(found)
    }

    fn search<F: Real>(
        &self,
        problem: &mut Queries<'_, F>,
        here: &Position<'_, F>,
        direction: Vec<F>,
        settings: StepSettings,
        reach: Option<f64>,
    ) -> Fallible<Option<Arrival<F>>> {
        if !is_downhill(here.gradient, &direction) {
            return Ok(None);
        }
        let mut segment = Segment::new(here, &direction, settings)?;
        let reach = reach.filter(|_| self.picks_search);
        segment.keep_within(reach.unwrap_or(f64::INFINITY));
        let arrive =
            |problem: &mut Queries<'_, F>, step: Step<F>, known: Option<Vec<F>>| -> Fallible<_> {
                let point = segment.at(step.length);
                let is_needed = known.is_none() && step.length > F::zero() && is_finite(&point);
                let gradient =
                    if is_needed { problem.gradient(&point, here.bounds)? } else { known };
                Ok((step, point, gradient))
            };
        // Probes of a cheap line are nearly free, so there the proof is worth its extra points.
        let by_values = if reach.is_some() {
            segment.search_cheap_line(problem)?
        } else {
            Some(segment.search_by_values(problem)?)
        };
        // Slopes go on where the values show no gain, or end where there is no gradient.
        let is_final = |step: &Step<F>| !self.picks_search || step.outcome == Outcome::NoMinimum;
        let has_gained =
            |step: &Step<F>| is_measurably_lower::<F>(widen(step.value), widen(here.value));
        let by_values = by_values.filter(|step| is_final(step) || has_gained(step));
        let by_values = by_values.map(|step| arrive(problem, step, None)).transpose()?;
        let (step, point, gradient) = match by_values {
            Some(found) if is_final(&found.0) || found.2.is_some() => found,
            _ => {
                let c2 = if self.short_steps < SHORT_STEPS { CURVATURE } else { 0.0 };
                let (step, gradient) = segment.search_with_slopes(problem, c2)?;
                arrive(problem, step, gradient)?
            }
        };
        Ok(Some(Arrival { direction, step, point, gradient }))
    }
}

/// A first multiple of the negative gradient g. It moves the point by at most its own length, or by
/// 1 from the origin. For a positive cost it is also at most 2f/‖g‖², the furthest that the minimum
/// of a parabola above zero can be.
fn sensible_step<F: Real>(here: &Position<'_, F>, direction: &[F]) -> f64 {
    let (size, length) = (widen(norm(here.point)), widen(norm(direction)));
    let mut distance = if size > 0.0 { size } else { 1.0 };
    if here.value > F::zero() {
        distance = distance.min(2.0 * widen(here.value) / length);
    }
    (distance / length).max(widen(F::min_positive_value())).min(widen(F::max_value()))
}

/// Whether a direction is finite and less than a right angle from the negative gradient.
fn is_downhill<F: Real>(gradient: &[F], direction: &[F]) -> bool {
    // Powers of two keep the product in range and round as the search's own product will.
    let unit = |vector: &[F]| (-norm(vector).log2().round()).exp2().min(F::max_value());
    let (g, d) = (unit(gradient), unit(direction));
    is_finite(direction) && sum_over(gradient, direction, move |a, b| (a * g) * (b * d)) < F::zero()
}
