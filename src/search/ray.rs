//! What the two step searches share: the ray that they search and the step that they return.

use super::{Outcome, ProbeRule};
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
    /// The cost there, which is never above the cost at the start.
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
    pub(crate) fn narrow<F: ArgminFloat>(self) -> Step<F> {
        let Self { length, value, gap, queries, outcome } = self;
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
    /// Whether the direction is the negative gradient, in more than one dimension.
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

    /// The decrease that the tangent promises for a step.
    #[inline]
    pub fn promise(&self, step: f64) -> f64 {
        self.slope.map_or(f64::INFINITY, |slope| -slope.over(step))
    }

    /// Why no search is needed, if none is.
    ///
    /// # Errors
    /// If the ray goes uphill by more than rounding explains.
    #[inline]
    pub fn settled(&self, first_step: f64) -> Result<Option<Outcome>, Error> {
        match self.slope {
            Some(slope) if slope.rise == 0.0 => Ok(Some(Outcome::Stationary)),
            Some(slope) if slope.rise > 0.0 => {
                // At a minimum the gradient is all rounding, and its sign means nothing.
                if slope.over(first_step) <= self.noise().at(self.value) {
                    Ok(Some(Outcome::PrecisionLimit))
                } else {
                    Err(Error::Uphill { slope: slope.over(1.0) })
                }
            }
            _ => Ok(None),
        }
    }

    /// The first and the longest step to try.
    #[inline]
    pub fn step_range(&self, options: &StepOptions) -> (f64, f64) {
        let first = options.initial_step.min(options.step_limit);
        let longest = self.horizon.min(self.precision.largest).max(first).min(options.step_limit);
        (first, self.precision.round(longest))
    }

    /// Whether a change of the cost is too large to be put down to rounding.
    #[inline]
    pub fn is_beyond_doubt(&self, change: f64) -> bool {
        change * self.precision.epsilon.sqrt() > self.noise().at(self.value)
    }

    /// The step whose promise is the least that is beyond doubt; NaN without a slope.
    #[inline]
    pub fn telling_step(&self) -> f64 {
        let promise = 2.0 * self.noise().at(self.value) / self.precision.epsilon.sqrt();
        self.slope.map_or(f64::NAN, |slope| slope.distance_for(promise))
    }
}

/// What the probes that gained nothing say about why there is nothing to gain.
#[derive(Clone, Copy, Debug)]
pub(super) struct Rises {
    shortest: f64,
    shortest_is_a_wall: bool,
    against_the_slope: bool,
    /// Whether any was too large to be noise.
    pub beyond_doubt: bool,
}

impl Rises {
    pub const NONE: Self = Self {
        shortest: f64::INFINITY,
        shortest_is_a_wall: false,
        against_the_slope: false,
        beyond_doubt: false,
    };

    #[inline]
    pub fn observe(&mut self, ray: &Ray, step: f64, value: f64) {
        let (rise, promise) = (value - ray.value, ray.promise(step));
        if rise > 0.0 {
            if step < self.shortest {
                (self.shortest, self.shortest_is_a_wall) = (step, rise.is_infinite());
            }
            self.beyond_doubt |= ray.is_beyond_doubt(rise);
            // A parabola with this rise and promise would gain about promise²/rise on the way.
            self.against_the_slope |= ray.is_beyond_doubt(promise * (promise / rise).min(1.0));
        }
    }

    /// The outcome of a search that found no measurable gain.
    pub fn verdict(&self) -> Outcome {
        if self.against_the_slope || self.shortest_is_a_wall {
            Outcome::NoDescent
        } else {
            Outcome::PrecisionLimit
        }
    }
}
