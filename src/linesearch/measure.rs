//! From a point, a gradient and a direction to the few numbers that a step search needs.

use crate::error::{Error, finite};
use crate::precision::{Precision, narrow, widen};
use crate::region::Slope;
use crate::search::Ray;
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

/// Describes the ray, or says which of its parts is not finite.
#[inline]
pub(crate) fn measure<F: ArgminFloat>(value: F, products: &impl Products<F>) -> Result<Ray, Error> {
    let precision = Precision::of::<F>();
    let value = finite("the cost at the start point", widen(value))?;
    let (rise, run) = in_range(precision, 1.0, |scale| products.gradient_direction(scale));
    let mut slope = Some(Slope { rise, run });
    if !rise.is_finite() {
        // Multiplying by zero leaves NaN exactly where an entry is not finite.
        let gradient_is_zero =
            || in_range(precision, 1.0, |s| products.gradient_squared(s)).0 == 0.0;
        if products.direction_squared(F::zero()).is_nan() {
            // Conjugate gradients divide zero by zero once they are at the minimum.
            if !gradient_is_zero() {
                let value = widen(products.direction_squared(F::one()));
                let culprit = products.gradient_squared(F::zero()).is_nan();
                let what = if culprit {
                    "the gradient, and with it the direction,"
                } else {
                    "the direction"
                };
                return Err(Error::NotFinite { what, value });
            }
            slope = Slope::new(0.0);
        } else if rise == f64::NEG_INFINITY {
            slope = None;
        } else {
            return Err(Error::NotFinite { what: "the gradient", value: rise });
        }
    }
    let (squared, scale) = in_range(precision, 0.5, |scale| products.direction_squared(scale));
    let horizon = precision.largest.sqrt() / squared.sqrt() * scale;
    let sensitivity = widen(products.point_gradient()).abs();
    let sensitivity = if sensitivity.is_finite() { sensitivity } else { 0.0 };
    // In one dimension the point is parallel to the gradient, unless it is zero.
    let along_gradient = (rise / squared * (scale / run * scale) + 1.0).abs() <= precision.epsilon;
    let may_zigzag = along_gradient && {
        let parallel = widen(products.point_squared()).sqrt() * (squared.sqrt() / scale);
        sensitivity < (1.0 - precision.epsilon.sqrt()) * parallel
    };
    Ok(Ray { precision, value, slope, sensitivity, horizon, may_zigzag })
}

/// A product at the first scale that neither overflows nor underflows, with that scale. Scales are
/// powers of two, so they cost no accuracy; `pace` is 1 over the product's degree in the scale.
#[inline]
fn in_range<F: ArgminFloat>(
    precision: Precision,
    pace: f64,
    product: impl Fn(F) -> F,
) -> (f64, f64) {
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
