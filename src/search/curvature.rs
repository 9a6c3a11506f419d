//! A search for the curvature condition φ′(α) ≥ 0.9·φ′(0), which goes by slopes alone.
//!
//! The condition gives sᵀy > 0, which quasi-Newton updates divide by. It also still means progress
//! where the cost is lost in rounding: on a parabola, every step with |φ′(α)| < |φ′(0)| lowers the
//! cost. These are the approximate Wolfe conditions of Hager and Zhang (2005).

use super::probe::{GROWTH, squared_repeatedly};
use super::ray::Ray;
use crate::region::{Sample, Slope};

/// Wolfe's c₂, at its usual value for quasi-Newton methods.
pub(crate) const CURVATURE: f64 = 0.9;
/// A smooth line needs two or three probes. Many more mean a kink, or slopes that are all rounding.
const MOST_PROBES: u32 = 10;

/// A step with its cost and its slope ratio φ′(α)/φ′(0), which is NaN if unknown.
#[derive(Clone, Copy, Debug)]
struct End {
    step: f64,
    value: f64,
    ratio: f64,
}

/// Narrows a bracket between a step that is too short and one that is too long.
#[derive(Clone, Debug)]
pub(crate) struct CurvatureSearch {
    ray: Ray,
    first: f64,
    longest: f64,
    /// The highest cost that a step may have.
    ceiling: f64,
    short: End,
    long: Option<End>,
    accepted: Option<End>,
    probes: u32,
}

impl CurvatureSearch {
    /// Starts from what a search by values saw: `samples`, in order of their steps.
    pub(super) fn new(
        ray: Ray,
        (first, longest): (f64, f64),
        ceiling: f64,
        samples: &[Sample],
    ) -> Self {
        let short = End { step: 0.0, value: ray.value, ratio: 1.0 };
        let mut search =
            Self { ray, first, longest, ceiling, short, long: None, accepted: None, probes: 0 };
        for sample in samples.iter().filter(|sample| sample.x > 0.0) {
            let is_open = search.long.is_none() && search.accepted.is_none();
            if is_open && (sample.tangent.is_some() || sample.y > ceiling) {
                search.classify(sample);
            }
        }
        search
    }

    /// Whether a step of this cost could be accepted, so that its slope is needed.
    pub fn needs_slope(&self, value: f64) -> bool {
        value.is_finite() && value <= self.ceiling
    }

    pub fn tell(&mut self, step: f64, value: f64, slope: Option<Slope>) {
        self.probes += 1;
        self.classify(&Sample::new(step, value, slope));
    }

    fn classify(&mut self, sample: &Sample) {
        let end =
            End { step: sample.x, value: sample.y, ratio: self.ray.slope_ratio(sample.tangent) };
        // A steep rise is only acceptable if the cost itself shows that the step gained.
        let least_ratio =
            if self.ceiling < self.ray.value { f64::NEG_INFINITY } else { -CURVATURE };
        if !self.needs_slope(end.value) || end.ratio.is_nan() || end.ratio < least_ratio {
            self.long = Some(end);
        } else if end.ratio > CURVATURE && end.step < self.longest {
            self.short = end;
        } else {
            self.accepted = Some(end);
        }
    }

    /// The step that meets the condition, and its cost.
    pub fn accepted(&self) -> Option<(f64, f64)> {
        self.accepted.map(|end| (end.step, end.value))
    }

    /// The next step to try, if the search goes on.
    pub fn ask(&self) -> Option<f64> {
        if self.accepted.is_some() || self.probes >= MOST_PROBES || self.ray.slope.is_none() {
            return None;
        }
        let beyond = self.long.map_or(f64::INFINITY, |long| long.step);
        let wish = match self.long {
            _ if self.probes == 0 && self.short.step < self.first && self.first < beyond => {
                self.first
            }
            Some(long) => self.between(long),
            None => self.further(),
        };
        let step = self.ray.precision.round(wish.min(self.longest));
        let is_new = self.short.step < step && step < beyond;
        (is_new && (self.long.is_none() || self.ray.moves_the_point(step))).then_some(step)
    }

    /// The root of the secant through the slopes at 0 and at the short end, if that is a leap at most.
    fn further(&self) -> f64 {
        let End { step, ratio, .. } = self.short;
        let leap = step * squared_repeatedly(GROWTH, self.probes.max(2));
        if ratio < 1.0 { leap.min(step / (1.0 - ratio)) } else { leap }
    }

    fn between(&self, long: End) -> f64 {
        let (short, width) = (self.short, long.step - self.short.step);
        let share = if long.ratio < 0.0 {
            // The root of the secant through both slopes.
            short.ratio / (short.ratio - long.ratio)
        } else {
            // The minimum of the parabola through the short end's tangent and the long end's cost.
            let descent = short.ratio * self.ray.predicted_decrease(width);
            0.5 * descent / (descent + long.value - short.value)
        };
        match share {
            _ if short.step > 0.0 && long.step > 16.0 * short.step => (short.step + share * width)
                .max(short.step.sqrt() * long.step.sqrt())
                .min(0.5 * long.step),
            _ if short.step == 0.0 && share > 0.0 && share < 1.0 => share * width,
            _ if share > 0.1 && share < 0.9 => short.step + share * width,
            _ => short.step + 0.5 * width,
        }
    }
}
