//! Wraps the user's features, and finds the columns that are nearly or exactly parallel to the intercept's.
//!
//! With a free intercept, subtracting one of its own entries from a column that lies far from zero, such
//! as a time stamp, leaves the optimum as it is, and avoids cancellation in every score. The subtraction
//! is exact, by Sterbenz's lemma.

use super::dense::Dense;
use super::layout::Design;
use super::sparse::Compressed;
use crate::data::Matrix;
use crate::kernel::sparse::{Csr, Index, with_csr};
use crate::kernel::{Floats, Real};
use crate::precision::narrow;

/// A column is far from zero if all its entries are within this share of the first.
const FAR: f64 = 1e-3;

/// Facts about the features, over the rows that have weight.
#[derive(Clone, Default)]
pub struct Survey {
    /// What is subtracted from each column; empty if nothing is.
    pub origin: Vec<f64>,
    /// The columns that repeat one number other than 0, ascending, if there is an intercept.
    pub constant: Vec<usize>,
    /// At least √Σx² over all entries.
    pub norm: f64,
    /// The share by which the entries are to be taken as off; 0 to take them as exact.
    pub precision: f64,
}

/// The features as a fit reads them. `norm` is √Σx² over all entries.
pub fn surveyed<'a>(
    features: Matrix<'a>,
    norm: f64,
    sample_weights: Option<&[f64]>,
    has_intercept: bool,
) -> (Box<dyn Design + 'a>, Survey) {
    let plain = design_of(features, &[]);
    let found = has_intercept.then(|| far_columns(&*plain, sample_weights)).flatten();
    let survey = Survey { norm, ..found.unwrap_or_default() };
    (if survey.origin.is_empty() { plain } else { design_of(features, &survey.origin) }, survey)
}

/// The features less `origin`, which may be empty. Only a sparse matrix's values are copied for that.
pub fn design_of<'a>(features: Matrix<'a>, origin: &[f64]) -> Box<dyn Design + 'a> {
    let Matrix { shape, values, by_columns, pattern } = features;
    let (rows, columns) = (shape.rows, shape.columns);
    let Some(pattern) = pattern else {
        let origin = (!origin.is_empty()).then(|| origin.to_vec());
        return Box::new(Dense { values, rows, columns, by_columns, origin });
    };
    let layout = (if by_columns { rows } else { columns }, by_columns);
    with_csr!(pattern, |lines| match values {
        Floats::Single(values) => compressed(lines, values, layout, origin),
        Floats::Double(values) => compressed(lines, values, layout, origin),
    })
}

/// A column with an origin stores every row that has weight.
fn compressed<'a, F: Real, I: Index>(
    pattern: Csr<'a, (), I>,
    values: &'a [F],
    (length, by_columns): (usize, bool),
    origin: &[f64],
) -> Box<dyn Design + 'a> {
    let lines = Csr { starts: pattern.starts, indices: pattern.indices, values };
    let shifted_line = |line: usize| {
        let entries = lines.entries(line);
        entries
            .map(move |(index, x)| x - narrow::<F>(origin[if by_columns { line } else { index }]))
    };
    let shifted = (!origin.is_empty()).then(|| (0..lines.rows()).flat_map(shifted_line).collect());
    Box::new(Compressed { lines, length, by_columns, shifted })
}

/// The origin of a far column is its first entry. Ordinary data is done with in a few rows.
fn far_columns(design: &dyn Design, sample_weights: Option<&[f64]>) -> Option<Survey> {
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
            return None;
        }
    }
    let constant: Vec<usize> = far.iter().filter(|(_, varies)| !varies).map(|(j, _)| *j).collect();
    // Shifting slows every pass, and constant columns alone do not need it.
    let origin = if constant.len() < far.len() { origin } else { Vec::new() };
    Some(Survey { origin, constant, ..Survey::default() })
}
