//! The optimality region: where the minimum of a convex function can still be, given some samples.
//!
//! This is pure geometry, and it alone decides what a search may claim.

mod gaps;
mod noise;
mod sample;
mod window;

pub(crate) use gaps::{Gaps, Pocket};
pub(crate) use noise::Noise;
pub(crate) use sample::{Sample, Side, Slope};
pub(crate) use window::{CAPACITY, Window};

use crate::error::{Error, require};
use crate::precision::{Precision, narrow, narrow_up, widen};
use argmin::core::ArgminFloat;
use std::marker::PhantomData;
use std::ops::RangeInclusive;

/// The paper's Δ: the part of the plane that must hold the minimum of a convex function.
///
/// Feed it points, tangents or both, in any order, to put a proven stopping rule on a search of your
/// own. It keeps only the samples around the lowest one and never allocates.
///
/// ```
/// use delta_secant::OptimalityRegion;
///
/// let mut region = OptimalityRegion::new(-10.0..=10.0)?;
/// for x in [-10.0_f64, -5.0, -1.0, 1.0, 5.0, 10.0] {
///     region.add_point(x, x.abs())?;
/// }
/// // The samples allow a minimum as low as 0, which is 1 below the lowest of them.
/// assert!((region.y_gap() - 1.0).abs() < 1e-12);
/// assert!(region.x_gap().contains(&0.0));
/// # Ok::<(), delta_secant::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct OptimalityRegion<F = f64> {
    window: Window,
    float: PhantomData<F>,
}

impl<F: ArgminFloat> OptimalityRegion<F> {
    /// The region of a function on `domain`, whose ends may be infinite.
    ///
    /// # Errors
    /// If the interval is reversed or has a NaN end.
    pub fn new(domain: RangeInclusive<F>) -> Result<Self, Error> {
        let noise = Noise::new(Precision::of::<F>());
        Ok(Self { window: Window::new(checked_domain(&domain)?, noise), float: PhantomData })
    }

    /// Adds the value at `x`. A value that is not finite marks `x` as outside the function's domain.
    ///
    /// # Errors
    /// If `x` is outside the interval. A second sample at the same `x` is ignored.
    pub fn add_point(&mut self, x: F, value: F) -> Result<(), Error> {
        self.add(Sample::new(widen(x), widen(value), None))
    }

    /// Adds the value and a subgradient at `x`.
    ///
    /// # Errors
    /// As for [`add_point`](Self::add_point).
    pub fn add_tangent(&mut self, x: F, value: F, slope: F) -> Result<(), Error> {
        self.add(Sample::new(widen(x), widen(value), Slope::new(widen(slope))))
    }

    fn add(&mut self, sample: Sample) -> Result<(), Error> {
        let [lower, upper] = self.window.domain;
        let inside = sample.x.is_finite() && (lower..=upper).contains(&sample.x);
        require("x", "finite and inside the interval", sample.x, inside)?;
        if !self.window.contains(sample.x) {
            self.window.insert(sample);
        }
        Ok(())
    }

    /// The lowest sample, as `(x, value)`, once there is a finite one.
    pub fn lowest(&self) -> Option<(F, F)> {
        let lowest = self.window.lowest();
        self.window.has_finite_value().then(|| (narrow(lowest.x), narrow(lowest.y)))
    }

    /// An interval that holds a minimiser (Δˣ); the whole domain where nothing is proven.
    pub fn x_gap(&self) -> RangeInclusive<F> {
        let [lower, upper] = self.gaps().map_or(self.window.domain, |gaps| gaps.x_gap);
        -narrow_up::<F>(-lower)..=narrow_up(upper)
    }

    /// A bound on the lowest value minus the minimum (|Δʸ|); infinite where nothing is proven.
    pub fn y_gap(&self) -> F {
        self.gaps().map_or(F::infinity(), |gaps| narrow_up(gaps.y_gap()))
    }

    /// Whether the samples have shown, by more than noise, that the function is not convex.
    pub fn contradicts_convexity(&self) -> bool {
        !self.window.convex
    }

    fn gaps(&self) -> Option<Gaps> {
        (self.window.convex && self.window.has_finite_value()).then(|| Gaps::of(&self.window))
    }
}

pub(crate) fn checked_domain<F: ArgminFloat>(range: &RangeInclusive<F>) -> Result<[f64; 2], Error> {
    let (lower, upper) = (widen(*range.start()), widen(*range.end()));
    if lower <= upper && lower < f64::INFINITY && upper > f64::NEG_INFINITY {
        Ok([lower, upper])
    } else {
        Err(Error::InvalidInterval { lower, upper })
    }
}
