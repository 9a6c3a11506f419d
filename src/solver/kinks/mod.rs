//! Minimising a convex loss that knows its kinks.

use super::bounds::Bounds;
use super::report::Minimum;
use super::watch::Watch;
use crate::error::Error;
use crate::kernel::Real;
use crate::objective::kinks::Kinked;

/// The minimum from a `start` inside the `bounds`, or `None` to leave the loss to plain descent.
pub(super) fn minimize<F: Real>(
    _loss: &dyn Kinked<F>,
    _start: &[F],
    _bounds: Option<&Bounds<F>>,
    _tolerance: f64,
    _watch: &mut Watch<'_, F>,
) -> Result<Option<Minimum<Vec<F>, F>>, Error> {
    Ok(None)
}
