//! A check of hand-written gradients against central differences.

use crate::error::{Error, finite, same_length};
use crate::kernel::Real;
use crate::objective::Vector;
use crate::precision::{narrow, widen};
use argmin::core::{CostFunction, Gradient};
use std::fmt;

/// The coordinate in which a gradient is furthest from the cost's own slope.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct GradientCheck<F = f64> {
    /// Its index.
    pub coordinate: usize,
    /// The gradient's entry.
    pub gradient: F,
    /// The slope measured from the cost.
    pub measured: F,
    /// Their difference, less what the measurement itself may be off by, over the larger of the two.
    /// A right gradient gives about 0, a missing term up to 1 and a wrong sign 2.
    pub relative_error: F,
}

impl<F: Real> GradientCheck<F> {
    /// Whether the gradient is right to a third of the float's digits, in every coordinate.
    pub fn passed(&self) -> bool {
        self.relative_error <= F::epsilon().cbrt()
    }
}

impl<F: Real> fmt::Display for GradientCheck<F> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { coordinate, gradient, measured, relative_error } = self;
        write!(
            formatter,
            "worst coordinate {coordinate}: the gradient says {gradient:e}, the cost says \
             {measured:e} (relative error {relative_error:.1e})"
        )
    }
}

/// Compares a problem's gradient at `point` with differences of its cost, at about six cost queries
/// per coordinate. Choose a point away from kinks.
///
/// ```
/// use delta_secant::argmin::core::{CostFunction, Error, Gradient};
///
/// struct Slip;
/// impl CostFunction for Slip {
///     type Param = Vec<f64>;
///     type Output = f64;
///     fn cost(&self, x: &Vec<f64>) -> Result<f64, Error> {
///         Ok(x[0].exp() + x[1] * x[1])
///     }
/// }
/// impl Gradient for Slip {
///     type Param = Vec<f64>;
///     type Gradient = Vec<f64>;
///     fn gradient(&self, x: &Vec<f64>) -> Result<Vec<f64>, Error> {
///         Ok(vec![x[0].exp(), x[1]]) // The factor 2 is missing.
///     }
/// }
///
/// let check = delta_secant::autodiff::check_gradient(&Slip, &vec![0.5, 3.0])?;
/// assert!(!check.passed() && check.coordinate == 1);
/// # Ok::<(), Error>(())
/// ```
///
/// # Errors
/// If the problem fails, if the point is empty, if the gradient has the wrong length, or if the cost
/// is not finite at the point or on both sides of it.
pub fn check_gradient<O, P, F>(problem: &O, point: &P) -> Result<GradientCheck<F>, Error>
where
    O: CostFunction<Param = P, Output = F> + Gradient<Param = P, Gradient = P>,
    P: Vector<F>,
    F: Real,
{
    let (entries, gradient) = (point.entries(), problem.gradient(point)?);
    same_length("check_gradient", "the gradient", gradient.entries().len(), entries.len())?;
    let value = finite("the cost at the point", widen(problem.cost(point)?))?;
    let mut worst: Option<GradientCheck<F>> = None;
    for (coordinate, &claimed) in gradient.entries().iter().enumerate() {
        let cost_at = |x: F| {
            let mut moved = entries.to_vec();
            moved[coordinate] = x;
            Ok(widen(problem.cost(&P::from_entries(moved))?))
        };
        let (measured, uncertainty) = measure_slope(entries[coordinate], value, cost_at)?;
        let excess = (widen(claimed) - measured).abs() - uncertainty;
        let error = match excess {
            ..=0.0 => 0.0,
            _ if excess.is_finite() => excess / measured.abs().max(widen(claimed).abs()),
            _ => f64::INFINITY,
        };
        if worst.is_none_or(|worst| error > widen(worst.relative_error)) {
            let (measured, relative_error) = (narrow(measured), narrow(error));
            worst = Some(GradientCheck { coordinate, gradient: claimed, measured, relative_error });
        }
    }
    worst.ok_or(Error::Missing("a point with at least one coordinate"))
}

/// The slope at `x`, and how far off it may be. The right width is unknown, so widths shrink until
/// rounding outweighs the change from one to the next.
fn measure_slope<F: Real>(
    x: F,
    value: f64,
    cost_at: impl Fn(F) -> Result<f64, Error>,
) -> Result<(f64, f64), Error> {
    let epsilon = widen(F::epsilon());
    let mut width = 16.0 * epsilon.cbrt() * widen(x).abs().max(1.0);
    let (mut best, mut wider) = ((f64::NAN, f64::INFINITY), f64::NAN);
    for _ in 0..32 {
        let (left, right) = (x - narrow(width), x + narrow(width));
        let slope = (cost_at(right)? - cost_at(left)?) / widen(right - left);
        let (change, rounding) = ((slope - wider).abs(), 16.0 * epsilon * value.abs() / width);
        if change + rounding < best.1 {
            best = (slope, change + rounding);
        }
        if change <= rounding || change <= epsilon.sqrt() * slope.abs() || left == right {
            break;
        }
        (wider, width) = (slope, width / 8.0);
    }
    finite("the cost beside the point", best.0).map(|_| best)
}
