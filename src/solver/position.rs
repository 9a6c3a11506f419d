//! Where a solver stands, and the move that took it there.

use super::bounds::{Bounds, keep_only};
use crate::kernel::Real;
use crate::kernel::vector::{dot, set_along};
use crate::objective::Vector;
use crate::precision::widen;
use std::borrow::Cow;

/// A point with its cost and gradient.
pub struct Position<'a, F: Clone> {
    pub(super) point: Cow<'a, [F]>,
    pub(super) value: F,
    pub(super) gradient: Cow<'a, [F]>,
    /// The gradient with a zero for each variable that its bound holds back. It vanishes at a minimum.
    pub(super) projected_gradient: Cow<'a, [F]>,
    pub(super) bounds: Option<&'a Bounds<F>>,
}

impl<'a, F: Real> Position<'a, F> {
    pub(super) fn new<P: Vector<F>>(
        point: &'a P,
        value: F,
        gradient: &'a P,
        bounds: Option<&'a Bounds<F>>,
    ) -> Self {
        let (point, gradient) = (point.entries(), gradient.entries());
        let mut projected_gradient = gradient.clone();
        if let Some(bounds) = bounds {
            keep_only(&bounds.free(&point, &gradient), projected_gradient.to_mut());
        }
        Self { point, value, gradient, projected_gradient, bounds }
    }

    /// Which variables no bound holds back.
    pub(super) fn free(&self) -> Vec<bool> {
        let all = || vec![true; self.point.len()];
        self.bounds.map_or_else(all, |bounds| bounds.free(&self.point, &self.gradient))
    }

    pub(super) fn is_stationary(&self) -> bool {
        self.projected_gradient.iter().all(|&entry| entry == F::zero())
    }

    /// point + step·direction, moved into the box.
    pub(super) fn moved<P: Vector<F>>(&self, step: F, direction: &[F]) -> P {
        P::from_entries(match self.bounds {
            Some(bounds) => bounds.along(&self.point, step, direction),
            None => {
                let mut point = vec![F::zero(); direction.len()];
                set_along(&mut point, &self.point, step, direction);
                point
            }
        })
    }

    /// The step along `direction` at which the first variable meets a bound.
    pub(super) fn longest_step(&self, direction: &[F]) -> F {
        self.bounds.map_or(F::infinity(), |bounds| bounds.longest_step(&self.point, direction))
    }
}

/// A step s = length·direction that was taken. With it the gradient changed by y.
pub struct Move<'a, F: Clone> {
    pub(super) length: F,
    pub(super) direction: &'a [F],
    pub(super) from: &'a Position<'a, F>,
    pub(super) to: &'a Position<'a, F>,
    /// sᵀg at either end.
    pub(super) slopes: [f64; 2],
}

impl<'a, F: Real> Move<'a, F> {
    pub(super) fn new(
        length: F,
        direction: &'a [F],
        from: &'a Position<'a, F>,
        to: &'a Position<'a, F>,
    ) -> Self {
        let slopes = [from, to].map(|end| widen(length) * widen(dot(&end.gradient, direction)));
        Self { length, direction, from, to, slopes }
    }

    pub(super) fn decrease(&self) -> f64 {
        widen(self.from.value) - widen(self.to.value)
    }

    /// Whether the cost fell by enough for its rounding not to matter.
    pub(super) fn has_clear_decrease(&self) -> bool {
        self.decrease() > widen(F::epsilon().sqrt() * self.from.value.abs())
    }

    /// The curvature at the step's end over the mean curvature sᵀy, by the cubic through both costs
    /// and slopes (Biggs, 1971). It is 1 on a parabola, and about ½ down an exponential.
    pub(super) fn final_curvature_share(&self) -> f64 {
        let [before, after] = self.slopes;
        let share = 6.0 * (self.decrease() + after) / (after - before) - 2.0;
        if self.has_clear_decrease() && share.is_finite() { share } else { 1.0 }
    }
}

/// Whether a cost has fallen by more than a few roundings.
pub(super) fn is_measurably_lower<F: Real>(after: f64, before: f64) -> bool {
    before - after > 16.0 * widen(F::epsilon()) * after.abs()
}
