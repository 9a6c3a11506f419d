//! Recognising steepest descent, whose exact steps zigzag, from a single search's vectors.

use super::products::{Products, length};
use crate::precision::widen;
use crate::region::Slope;
use argmin::core::ArgminFloat;

/// Whether ∇f·d = −‖d‖², as it is for d = −∇f.
#[inline]
pub(super) fn follows_gradient<F: ArgminFloat>(slope: Slope, direction_length: f64) -> bool {
    let ratio = slope.over(direction_length.recip()) / direction_length;
    (ratio + 1.0).abs() <= 8.0 * widen(F::epsilon())
}

/// Whether d is a positive multiple of −∇f, in several variables. Such a multiple is also what a
/// truncated Newton method gives when it stops after one conjugate-gradient step.
#[inline]
pub(super) fn may_zigzag<F: ArgminFloat>(
    slope: Slope,
    direction_length: f64,
    point_gradient: f64,
    products: &impl Products<F>,
) -> bool {
    let parallel = 1.0 - widen(F::epsilon()).sqrt();
    let gradient_length = if follows_gradient::<F>(slope, direction_length) {
        direction_length
    } else {
        length(|scale| products.gradient_squared(scale))
    };
    // A generic vector has no length to ask for, but with one variable |x·∇f| = ‖x‖·‖∇f‖.
    -slope.over(direction_length.recip()) >= parallel * gradient_length
        && point_gradient < parallel * widen(products.point_squared()).sqrt() * gradient_length
}
