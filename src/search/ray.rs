//! What the step searches share: the ray that they search and the step that they return.

use super::ProbeRule;
use super::outcome::{Next, Outcome};
use crate::error::{Error, at_least_one, finite, positive, require};
use crate::precision::{Precision, narrow, narrow_up};
use crate::region::{Noise, Slope};
use crate::stored::number;
use argmin::core::ArgminFloat;
use serde::{Deserialize, Serialize};

/// The result of a line search.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Step<F = f64> {
    /// The multiple of the direction to move by; 0 if nothing lower was found.
    pub length: F,
    /// The cost there. It is never above the cost at the start, but for a rounding error where the
    /// step was found by slopes alone.
    pub value: F,
    /// For a convex cost, a proven bound on `value` minus the minimum along the line, up to the step
    /// limit. Infinite where nothing is proven.
    pub gap: F,
    /// The number of costs evaluated.
    pub queries: usize,
    /// Why the search stopped.
    pub outcome: Outcome,
}

impl Step {
    /// The same search's result at another step and cost, if there is one. The proven bound on the
    /// minimum stays, so the gap grows by any rise of the cost.
    pub(crate) fn moved_to(self, other: Option<(f64, f64)>) -> Self {
        let Some((length, value)) = other else { return self };
        Self { length, value, gap: self.gap + (value - self.value).max(0.0), ..self }
    }

    pub(crate) fn narrow<F: ArgminFloat>(self) -> Step<F> {
        let Self { length, value, gap, queries, outcome } = self;
        let gap = if outcome == Outcome::Stationary { 0.0 } else { gap };
        Step { length: narrow(length), value: narrow(value), gap: narrow_up(gap), queries, outcome }
    }
}

/// The settings that both step searches have.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct StepOptions {
    pub rule: ProbeRule,
    pub initial_step: f64,
    #[serde(with = "number")]
    pub step_limit: f64,
    pub budget: Option<usize>,
}

impl Default for StepOptions {
    fn default() -> Self {
        Self { rule: ProbeRule::Tuned, initial_step: 1.0, step_limit: f64::INFINITY, budget: None }
    }
}

impl StepOptions {
    pub fn checked(self) -> Result<Self, Error> {
        positive("initial step", self.initial_step)?;
        require("step limit", "positive", self.step_limit, self.step_limit > 0.0)?;
        at_least_one("budget", self.budget())?;
        Ok(self)
    }

    #[inline]
    pub fn budget(&self) -> usize {
        // The paper's rule halves its way through the exponents, of which `f64` has 2,098.
        self.budget.unwrap_or(if self.rule == ProbeRule::Paper { 2500 } else { 100 })
    }
}

/// What is known of φ(α) = f(x + αd) before the first probe.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ray {
    pub precision: Precision,
    pub value: f64,
    /// `None` for a vertical descent.
    pub slope: Option<Slope>,
    /// |x·∇f|: relative to the float's precision, what rounding x does to the cost.
    pub sensitivity: f64,
    /// The longest step worth trying; beyond it the point itself nears overflow.
    pub horizon: f64,
    /// The longest step worth trying while no probe has gained anything.
    pub reach: f64,
    /// Whether the direction is the negative gradient.
    pub follows_gradient: bool,
    /// Whether it is a multiple of that, in more than one dimension.
    pub may_zigzag: bool,
}

impl Ray {
    /// A ray known only by its value and slope.
    pub fn new(precision: Precision, value: f64, slope: f64) -> Result<Self, Error> {
        finite("the cost at the start point", value)?;
        if slope != f64::NEG_INFINITY {
            finite("the slope at the start point", slope)?;
        }
        let horizon = precision.largest.sqrt();
        Ok(Self {
            precision,
            value,
            slope: Slope::new(slope),
            sensitivity: 0.0,
            horizon,
            reach: f64::INFINITY,
            follows_gradient: false,
            may_zigzag: false,
        })
    }

    #[inline]
    pub fn noise(&self) -> Noise {
        let natural_length = self.slope.map_or(0.0, |slope| slope.distance_for(self.sensitivity));
        Noise::new(self.precision).with_argument_rounding(
            self.value,
            self.precision.epsilon * self.sensitivity,
            natural_length,
        )
    }

    /// −α·φ′(0): the decrease that the tangent predicts for a step.
    #[inline]
    pub fn predicted_decrease(&self, step: f64) -> f64 {
        self.slope.map_or(f64::INFINITY, |slope| -slope.over(step))
    }

    /// φ′(α)/φ′(0): 1 at the start, 0 at the minimum, and negative beyond it. NaN if either is unknown.
    #[inline]
    pub fn slope_ratio(&self, slope: Option<Slope>) -> f64 {
        slope.zip(self.slope).map_or(f64::NAN, |(slope, start)| slope.over(start.run) / start.rise)
    }

    /// Whether a step changes the point by more than its rounding, as the gradient weighs the entries.
    pub fn moves_the_point(&self, step: f64) -> bool {
        self.predicted_decrease(step) > 0.5 * self.precision.epsilon * self.sensitivity
    }

    /// The highest cost that may be the start's but for rounding, if values are off by this much.
    /// Dents in the samples count as noise up to √ε, which is more than a step should give away.
    pub fn rounding_ceiling(&self, noise: f64) -> f64 {
        let most = self.precision.epsilon.powf(2.0 / 3.0) * self.value.abs().max(1.0);
        self.value + (16.0 * self.noise().at(self.value)).max(2.0 * noise).min(most)
    }

    /// Asks about the `first` step, unless no search is needed.
    ///
    /// # Errors
    /// If the ray goes uphill by more than rounding explains.
    #[inline]
    pub(super) fn first_move(&self, first: f64) -> Result<Next, Error> {
        let first = self.precision.round(first);
        match self.slope {
            Some(slope) if slope.rise == 0.0 => Ok(Next::Stop(Outcome::Stationary)),
            Some(slope) if slope.rise > 0.0 => {
                // At a minimum the gradient is all rounding, and its sign means nothing.
                if slope.over(first) <= self.noise().at(self.value) {
                    Ok(Next::Stop(Outcome::PrecisionLimit))
                } else {
                    Err(Error::Uphill { slope: slope.over(1.0) })
                }
            }
            _ => Ok(Next::Ask(first)),
        }
    }

    /// The first and the longest step to try.
    #[inline]
    pub fn step_range(&self, options: &StepOptions) -> (f64, f64) {
        let first = options.initial_step.min(options.step_limit);
        let longest = self.horizon.min(self.precision.largest).max(first).min(options.step_limit);
        (first, self.precision.round(longest))
    }

    /// Whether a change of the cost is over 1/√ε rounding errors, which no noise explains.
    #[inline]
    pub fn dwarfs_rounding(&self, change: f64) -> bool {
        change * self.precision.epsilon.sqrt() > self.noise().at(self.value)
    }

    /// The shortest step whose predicted decrease dwarfs rounding; NaN without a slope.
    #[inline]
    pub fn decisive_step(&self) -> f64 {
        let predicted = 2.0 * self.noise().at(self.value) / self.precision.epsilon.sqrt();
        self.slope.map_or(f64::NAN, |slope| slope.distance_for(predicted))
    }
}

/// What the probes that gained nothing say about why there is nothing to gain.
#[derive(Clone, Copy, Debug)]
pub(super) struct Rises {
    shortest: f64,
    shortest_is_outside: bool,
    contradict_the_slope: bool,
    /// Whether any was too large to be noise.
    pub dwarf_rounding: bool,
}

impl Rises {
    pub const NONE: Self = Self {
        shortest: f64::INFINITY,
        shortest_is_outside: false,
        contradict_the_slope: false,
        dwarf_rounding: false,
    };

    #[inline]
    pub fn observe(&mut self, ray: &Ray, step: f64, value: f64) {
        let (rise, predicted) = (value - ray.value, ray.predicted_decrease(step));
        if rise > 0.0 {
            if step < self.shortest {
                (self.shortest, self.shortest_is_outside) = (step, rise.is_infinite());
            }
            self.dwarf_rounding |= ray.dwarfs_rounding(rise);
            // A parabola with this slope and rise would dip by about predicted²/rise on the way.
            self.contradict_the_slope |=
                ray.dwarfs_rounding(predicted * (predicted / rise).min(1.0));
        }
    }

    /// The outcome of a search that found no measurable gain.
    pub fn verdict(&self) -> Outcome {
        if self.contradict_the_slope || self.shortest_is_outside {
            Outcome::NoDescent
        } else {
            Outcome::PrecisionLimit
        }
    }
}
