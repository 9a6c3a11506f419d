//! How far a value may be from the truth, and when a dent is more than that.

use super::sample::Sample;
use crate::precision::Precision;

/// The error allowed for in each value. It starts at two roundings and rises to the size of any
/// small dent in the samples, so that noise widens the gap and is not taken for non-convexity.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Noise {
    epsilon: f64,
    relative: f64,
    absolute: f64,
    /// What rounding the argument does to a value at the start, and per unit of a smaller one.
    argument: f64,
    argument_per_unit: f64,
    /// The largest magnitude seen so far.
    magnitude: f64,
    /// A distance over which the function's argument changes by its own size; 0 if unknown.
    natural_length: f64,
}

impl Noise {
    pub fn new(precision: Precision) -> Self {
        Self {
            epsilon: precision.epsilon,
            relative: 2.0 * precision.epsilon,
            absolute: precision.smallest,
            argument: 0.0,
            argument_per_unit: 0.0,
            magnitude: 0.0,
            natural_length: 0.0,
        }
    }

    /// Allows for this much more in every value.
    pub fn with_margin(mut self, margin: f64) -> Self {
        self.absolute += margin;
        self
    }

    /// Allows for an `error` that a value of 0 has shown, if the cancelling of terms can explain it.
    pub fn admit_cancellation(&mut self, error: f64) {
        if error <= self.epsilon.sqrt() {
            self.absolute = self.absolute.max(error);
        }
    }

    /// Adds the `error` that rounding the argument makes in the value `y`. It is taken to shrink
    /// with the value, since a steep function's slope does.
    pub fn with_argument_rounding(mut self, y: f64, error: f64, natural_length: f64) -> Self {
        (self.argument, self.argument_per_unit) = (error, error / y.abs());
        self.natural_length = natural_length;
        self
    }

    /// The error allowed for in the value `y`.
    #[inline]
    pub fn at(&self, y: f64) -> f64 {
        self.relative * y.abs()
            + self.absolute
            + self.argument.min(self.argument_per_unit * y.abs())
    }

    /// The error allowed for in the change along a tangent, as a share of it.
    #[inline]
    pub fn tangent_share(&self) -> f64 {
        2.0 * self.relative
    }

    /// Whether `y` is above `lowest` by more than the errors of both explain.
    #[inline]
    pub fn separates(&self, y: f64, lowest: f64) -> bool {
        y == f64::INFINITY || y - lowest > self.at(y) + self.at(lowest)
    }

    #[inline]
    pub fn observe(&mut self, y: f64) {
        if y.is_finite() && y.abs() > self.magnitude {
            self.magnitude = y.abs();
        }
    }

    /// Whether `middle` is on or below the chord of its neighbours, noise apart.
    #[inline]
    pub fn accepts_chord(&mut self, left: &Sample, middle: &Sample, right: &Sample) -> bool {
        if left.y.is_infinite() || right.y.is_infinite() {
            return true;
        }
        let half_span = 0.5 * right.x - 0.5 * left.x;
        let left_share = (0.5 * right.x - 0.5 * middle.x) / half_span;
        let right_share = (0.5 * middle.x - 0.5 * left.x) / half_span;
        let chord = left_share * left.y + right_share * right.y;
        let size = left_share * left.y.abs() + right_share * right.y.abs();
        middle.y.is_finite() && self.absorbs(middle.y - chord, size.max(middle.y.abs()), half_span)
    }

    /// Whether `other` is on or above the tangent at `anchor`, noise apart.
    #[inline]
    pub fn accepts_tangent(&mut self, anchor: &Sample, other: &Sample) -> bool {
        let Some(tangent) = anchor.tangent else { return true };
        let distance = other.x - anchor.x;
        let dent = anchor.y + tangent.over(distance) - other.y;
        !dent.is_finite() || self.absorbs(dent, anchor.y.abs().max(other.y.abs()), distance.abs())
    }

    /// Takes a dent among values of this `size`, `span` apart, for noise if it can be that.
    #[inline]
    fn absorbs(&mut self, dent: f64, size: f64, span: f64) -> bool {
        // A NaN dent comes from subnormal spans, which show nothing.
        if dent.is_nan() || dent <= 2.0 * self.at(size) {
            return true;
        }
        let half_the_digits = self.epsilon.sqrt();
        if dent <= half_the_digits * size {
            self.relative = dent / size;
            return true;
        }
        // Small values are often what is left of larger terms that cancel. Those are taken to be
        // as large as the function gets over its natural length, but no larger than 1, so that a
        // steep function far from its minimum does not excuse real bumps near it.
        let zoom = (self.natural_length / span).max(1.0);
        let cancelled = (self.magnitude * zoom * zoom).min(1.0);
        if dent <= half_the_digits * cancelled {
            self.absolute = dent;
            return true;
        }
        false
    }
}
