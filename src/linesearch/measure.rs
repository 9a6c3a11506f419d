//! From a point, a gradient and a direction to the few numbers that a step search needs.

use super::products::{Products, in_range, length, slope};
use super::zigzag;
use crate::error::{Error, finite};
use crate::precision::{Precision, widen};
use crate::region::Slope;
use crate::search::Ray;
use argmin::core::ArgminFloat;

/// Describes the ray, or says which of its parts is not finite.
#[inline]
pub(crate) fn measure<F: ArgminFloat>(value: F, products: &impl Products<F>) -> Result<Ray, Error> {
    let precision = Precision::of::<F>();
    let value = finite("the cost at the start point", widen(value))?;
    let slope = slope(|scale| products.gradient_direction(scale));
    let slope = if slope.rise.is_finite() { Some(slope) } else { explain(slope.rise, products)? };
    let direction_length = length(|scale| products.direction_squared(scale));
    let horizon = precision.largest.sqrt() / direction_length;
    let sensitivity = widen(products.point_gradient()).abs();
    let sensitivity = if sensitivity.is_finite() { sensitivity } else { 0.0 };
    let follows_gradient =
        slope.is_some_and(|slope| zigzag::follows_gradient::<F>(slope, direction_length));
    let may_zigzag = slope
        .is_some_and(|slope| zigzag::may_zigzag(slope, direction_length, sensitivity, products));
    Ok(Ray {
        precision,
        value,
        slope,
        sensitivity,
        horizon,
        reach: f64::INFINITY,
        follows_gradient,
        may_zigzag,
    })
}

/// The slope when ∇f·d is not finite: `None` for a vertical descent.
fn explain<F: ArgminFloat>(rise: f64, products: &impl Products<F>) -> Result<Option<Slope>, Error> {
    // Multiplying by zero leaves NaN exactly where an entry is not finite.
    if !products.direction_squared(F::zero()).is_nan() {
        let is_vertical = rise == f64::NEG_INFINITY;
        return if is_vertical {
            Ok(None)
        } else {
            Err(Error::NotFinite { what: "the gradient", value: rise })
        };
    }
    // Conjugate gradients divide zero by zero once they are at the minimum.
    if in_range(1.0, |scale| products.gradient_squared(scale)).0 == 0.0 {
        return Ok(Slope::new(0.0));
    }
    let what = if products.gradient_squared(F::zero()).is_nan() {
        "the gradient, and with it the direction,"
    } else {
        "the direction"
    };
    Err(Error::NotFinite { what, value: widen(products.direction_squared(F::one())) })
}
