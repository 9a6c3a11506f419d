//! Finds columns that lie far from zero, such as time stamps and latitudes.
//!
//! Such a column is all but parallel to the intercept's. With a free intercept, measuring it from
//! one of its own entries leaves the optimum as it is, and keeps the Hessian's digits.

use crate::autodiff::Data;
use crate::kernel::Real;
use crate::kernel::shifted::Origin;
use crate::precision::narrow;

/// Where to measure the features from, if that matters. A factorisation needs it only where it would
/// lose half its digits; conjugate gradients are slowed by any offset.
pub(super) fn choose_origin<F: Real>(
    features: &Data<'_, F>,
    is_factorised: bool,
) -> Option<Origin<F>> {
    let row = far_entries(
        features,
        if is_factorised { F::epsilon().sqrt().sqrt() } else { narrow(0.5) },
    )?;
    // From here on, the rounding in a score would exceed the default tolerance.
    let is_remote = far_entries(features, F::epsilon().cbrt()).is_some();
    Some(Origin { row, is_remote })
}

/// The first row's entry for each column that varies, but by at most `share` of that entry, and 0
/// for the others; `None` if there is no such column. Ordinary data is done with in a few rows.
fn far_entries<F: Real>(features: &Data<'_, F>, share: F) -> Option<Vec<F>> {
    let mut far: Vec<(usize, F, bool)> = features
        .possibly_full_columns()
        .into_iter()
        .map(|column| (column, features.entry(0, column), false))
        .filter(|(_, first, _)| *first != F::zero())
        .collect();
    for row in 1..features.shape.rows {
        far.retain_mut(|(column, first, varies)| {
            let distance = (features.entry(row, *column) - *first).abs();
            *varies |= distance > F::zero();
            distance <= share * first.abs()
        });
        if far.is_empty() {
            break;
        }
    }
    far.retain(|(_, _, varies)| *varies);
    (!far.is_empty()).then(|| {
        let mut origin = vec![F::zero(); features.shape.columns];
        far.into_iter().for_each(|(column, first, _)| origin[column] = first);
        origin
    })
}
