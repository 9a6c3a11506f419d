//! Recognising steepest descent, whose exact steps zigzag, from a single search's vectors.

use super::products::Products;
use crate::precision::widen;
use crate::region::Slope;
use argmin::core::ArgminFloat;

/// Whether ∇f·d = −‖d‖², as it is for d = −∇f.
#[inline]
pub(super) fn follows_gradient<F: ArgminFloat>(slope: Slope, direction_length: f64) -> bool {
    let ratio = slope.over(direction_length.recip()) / direction_length;
    (ratio + 1.0).abs() <= 8.0 * widen(F::epsilon())
}

/// A generic vector has no length to ask for, but with one variable |x·∇f| = ‖x‖·‖∇f‖.
#[inline]
pub(super) fn has_several_variables<F: ArgminFloat>(
    point_gradient: f64,
    gradient_length: f64,
    products: &impl Products<F>,
) -> bool {
    let if_parallel = widen(products.point_squared()).sqrt() * gradient_length;
    point_gradient < (1.0 - widen(F::epsilon()).sqrt()) * if_parallel
}
