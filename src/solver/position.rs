//! Where a solver stands, and the move that took it there.

use super::bounds::{Bounds, keep_only};
use crate::kernel::Real;
use crate::kernel::vector::{dot, set_along};
use crate::precision::widen;
use std::borrow::Cow;

/// A point with its cost and gradient.
pub(super) struct Position<'a, F: Clone> {
    pub point: &'a [F],
    pub value: F,
    pub gradient: &'a [F],
    /// The gradient with a zero for each variable that its bound holds back. It vanishes at a minimum.
    pub projected_gradient: Cow<'a, [F]>,
    pub bounds: Option<&'a Bounds<F>>,
}

impl<'a, F: Real> Position<'a, F> {
    pub fn new(point: &'a [F], value: F, gradient: &'a [F], bounds: Option<&'a Bounds<F>>) -> Self {
        let mut projected_gradient = Cow::Borrowed(gradient);
        if let Some(bounds) = bounds {
            keep_only(&bounds.free(point, gradient), projected_gradient.to_mut());
        }
        Self { point, value, gradient, projected_gradient, bounds }
    }

    /// Which variables no bound holds back.
    pub fn free(&self) -> Vec<bool> {
        let all = || vec![true; self.point.len()];
        self.bounds.map_or_else(all, |bounds| bounds.free(self.point, self.gradient))
    }

    pub fn is_stationary(&self) -> bool {
        self.projected_gradient.iter().all(|&entry| entry == F::zero())
    }

    /// point + step·direction, moved into the box.
    pub fn moved(&self, step: F, direction: &[F]) -> Vec<F> {
        match self.bounds {
            Some(bounds) => bounds.along(self.point, step, direction),
            None => {
                let mut point = vec![F::zero(); direction.len()];
                set_along(&mut point, self.point, step, direction);
                point
            }
        }
    }

    /// The step along `direction` at which the first variable meets a bound.
    pub fn longest_step(&self, direction: &[F]) -> F {
        self.bounds.map_or(F::infinity(), |bounds| bounds.longest_step(self.point, direction))
    }
}

/// A step s = length·direction that was taken. With it the gradient changed by y.
pub(super) struct Move<'a, F: Clone> {
    pub length: F,
    pub direction: &'a [F],
    pub from: &'a Position<'a, F>,
    pub to: &'a Position<'a, F>,
    /// sᵀg at either end.
    pub slopes: [f64; 2],
}

impl<'a, F: Real> Move<'a, F> {
    pub fn new(
        length: F,
        direction: &'a [F],
        from: &'a Position<'a, F>,
        to: &'a Position<'a, F>,
    ) -> Self {
        let slopes = [from, to].map(|end| widen(length) * widen(dot(end.gradient, direction)));
        Self { length, direction, from, to, slopes }
    }

    pub fn decrease(&self) -> f64 {
        widen(self.from.value) - widen(self.to.value)
    }

    /// Whether the cost fell by enough for its rounding not to matter.
    pub fn has_clear_decrease(&self) -> bool {
        self.decrease() > widen(F::epsilon().sqrt() * self.from.value.abs())
    }

    /// The curvature at the step's end over the mean curvature sᵀy, by the cubic through both costs
    /// and slopes (Biggs, 1971). It is 1 on a parabola, and about ½ down an exponential.
    pub fn final_curvature_share(&self) -> f64 {
        let [before, after] = self.slopes;
        let share = 6.0 * (self.decrease() + after) / (after - before) - 2.0;
        if self.has_clear_decrease() && share.is_finite() { share } else { 1.0 }
    }
}

/// Whether a cost has fallen by more than a few roundings.
pub(super) fn is_measurably_lower<F: Real>(after: f64, before: f64) -> bool {
    before - after > 16.0 * widen(F::epsilon()) * after.abs()
}
