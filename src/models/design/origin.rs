//! Wraps the user's features, and shifts columns that lie far from zero, such as time stamps.
//!
//! Such a column is nearly parallel to the intercept's. With a free intercept, subtracting one of its
//! own entries leaves the optimum as it is, and avoids cancellation in every score.

use super::dense::Dense;
use super::layout::Design;
use super::sparse::Compressed;
use crate::data::{Data, Storage};
use crate::kernel::Real;
use crate::kernel::sparse::with_csr;
use crate::precision::narrow;

/// A column is far from zero if all its entries are within this share of the first.
const FAR: f64 = 1e-3;

/// The features as a fit reads them, and what was subtracted from each column, if anything.
pub fn design_of<'a, F: Real>(
    features: &'a Data<'_, F>,
    sample_weights: Option<&[f64]>,
    has_intercept: bool,
) -> (Box<dyn Design + 'a>, Option<Vec<f64>>) {
    let plain = shifted(features, None);
    match has_intercept.then(|| far_entries(&*plain, sample_weights)).flatten() {
        Some(origin) => (shifted(features, Some(&origin)), Some(origin)),
        None => (plain, None),
    }
}

/// Only a sparse matrix's values are copied. A column with an origin stores every row that counts.
fn shifted<'a, F: Real>(features: &'a Data<'_, F>, origin: Option<&[f64]>) -> Box<dyn Design + 'a> {
    let (rows, columns) = (features.shape.rows, features.shape.columns);
    let (sparse, length, by_columns) = match features.storage() {
        Storage::Dense(matrix) => {
            let (values, by_columns) = (F::floats(matrix.data), matrix.column_stride != 1);
            let origin = origin.map(<[f64]>::to_vec);
            return Box::new(Dense { values, rows, columns, by_columns, origin });
        }
        Storage::Rows(sparse) => (sparse, columns, false),
        Storage::Columns(sparse) => (sparse, rows, true),
    };
    let shifted = origin.map(|origin| {
        let mut values = Vec::with_capacity(features.values().len());
        features.for_each_entry(|_, j, value| values.push(value - narrow::<F>(origin[j])));
        values
    });
    with_csr!(sparse, |lines| Box::new(Compressed { lines, length, by_columns, shifted }))
}

/// The first entry of each far column and 0 for the others, or `None` if no column that varies is far.
/// Rows of weight 0 are passed over. Ordinary data is done with in a few rows.
fn far_entries(design: &dyn Design, sample_weights: Option<&[f64]>) -> Option<Vec<f64>> {
    let mut rows = (0..design.rows()).filter(|&i| sample_weights.is_none_or(|all| all[i] > 0.0));
    let mut origin = vec![0.0; design.columns()];
    design.read_rows(&[rows.next()?], None, &mut origin, design.columns().max(1));
    let mut far: Vec<(usize, bool)> =
        (0..origin.len()).filter(|&j| origin[j] != 0.0).map(|j| (j, false)).collect();
    for row in rows {
        far.retain_mut(|(j, varies)| {
            let distance = (design.entry(row, *j) - origin[*j]).abs();
            *varies |= distance > 0.0;
            let is_far = distance <= FAR * origin[*j].abs();
            if !is_far {
                origin[*j] = 0.0;
            }
            is_far
        });
        if far.is_empty() {
            break;
        }
    }
    far.iter().any(|(_, varies)| *varies).then_some(origin)
}
