//! Which method minimises an objective.

use super::descent::Run;
use super::interior;
use super::queries::all_finite;
use crate::error::Error;
use crate::kernel::Real;
use crate::objective::Oracle;
use crate::report::{Minimum, Watch};

/// Runs `descent`, unless the objective is a convex loss that knows its kinks.
pub(super) fn minimize<F: Real>(
    mut descent: Run<'_, F>,
    objective: &dyn Oracle<F>,
    start: Vec<F>,
    watch: &mut Watch<'_, F>,
) -> Result<Minimum<Vec<F>, F>, Error> {
    all_finite("the start point", &start)?;
    let (bounds, tolerance) = (descent.bounds, descent.tolerance());
    let start = bounds.map(|bounds| bounds.projected(&start)).transpose()?.unwrap_or(start);
    let found = match objective.kinks() {
        Some(loss) => interior::minimize(&*loss, (&start, bounds), tolerance, watch, |watch| {
            descent.minimize(objective, start.clone(), watch)
        })?,
        None => descent.minimize(objective, start, watch)?,
    };
    watch.finish(&found.report);
    Ok(found)
}
