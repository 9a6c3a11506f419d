//! Dot products that stay in range, since ‖∇f‖² overflows long before f does.

use crate::precision::{Precision, narrow, widen};
use crate::region::Slope;
use argmin::core::ArgminFloat;

/// The dot products that describe a ray, in whatever vector type it lives.
pub(crate) trait Products<F> {
    /// x·x
    fn point_squared(&self) -> F;
    /// x·∇f
    fn point_gradient(&self) -> F;
    /// ∇f·(scale·d)
    fn gradient_direction(&self, scale: F) -> F;
    /// (scale·d)·(scale·d)
    fn direction_squared(&self, scale: F) -> F;
    /// ∇f·(scale·∇f)
    fn gradient_squared(&self, scale: F) -> F;
}

/// ∇f·d, from the product at a given scale. It may not be finite.
#[inline]
pub(crate) fn slope<F: ArgminFloat>(gradient_direction: impl Fn(F) -> F) -> Slope {
    let (rise, run) = in_range(1.0, gradient_direction);
    Slope { rise, run }
}

/// ‖v‖, from (scale·v)·(scale·v).
#[inline]
pub(super) fn length<F: ArgminFloat>(squared: impl Fn(F) -> F) -> f64 {
    let (squared, scale) = in_range(0.5, squared);
    squared.sqrt() / scale
}

/// A product at the first scale that neither overflows nor underflows, with that scale. Scales are
/// powers of two, so they cost no accuracy; `pace` is 1 over the product's degree in the scale.
#[inline]
pub(super) fn in_range<F: ArgminFloat>(pace: f64, product: impl Fn(F) -> F) -> (f64, f64) {
    let precision = Precision::of::<F>();
    let is_in_range =
        |value: f64| value.is_finite() && value.abs() >= precision.smallest / precision.epsilon;
    let plain = widen(product(F::one()));
    if is_in_range(plain) {
        return (plain, 1.0);
    }
    let widest = -precision.smallest.log2();
    let towards = if plain.is_finite() { 1.0 } else { -1.0 };
    let mut best = (plain, 1.0);
    for share in [0.5 * pace, pace, 1.0] {
        let scale = (towards * (share * widest).floor()).exp2();
        let value = widen(product(narrow(scale)));
        if value.is_finite() {
            best = (value, scale);
        }
        if is_in_range(value) || value.is_finite() != plain.is_finite() {
            break;
        }
    }
    best
}
