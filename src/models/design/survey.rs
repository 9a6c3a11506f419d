//! Wraps the user's features, and finds the columns that are nearly or exactly parallel to the intercept's.
//!
//! With a free intercept, subtracting one of its own entries from a column that lies far from zero, such
//! as a time stamp, leaves the optimum as it is, and avoids cancellation in every score. The subtraction
//! is exact, by Sterbenz's lemma.

use super::dense::Dense;
use super::exchange::Exchange;
use super::layout::Design;
use super::sparse::Compressed;
use crate::data::Matrix;
use crate::kernel::sparse::{Csr, Index, with_csr};
use crate::kernel::{Floats, Real};
use crate::precision::narrow;
use std::ops::Range;

/// A column is far from zero if all its entries are within this share of the first.
const FAR: f64 = 1e-3;
/// Dense `f64` data of this many entries is read in place, which is far quicker, unless some column is
/// within this share.
const LARGE: usize = 1 << 17;
const VERY_FAR: f64 = 1e-5;

/// Facts about the features, over the rows that have weight.
#[derive(Clone, Default)]
pub struct Survey {
    /// What is subtracted from each column; empty if nothing is.
    pub origin: Vec<f64>,
    /// The columns that repeat one number other than 0, ascending, if there is an intercept.
    pub constant: Vec<usize>,
    /// The longest run of sparse columns of which no row has two, such as the dummies of a factor.
    pub dummies: Range<usize>,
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
    exchange: Option<&dyn Exchange>,
) -> (Box<dyn Design + 'a>, Survey) {
    let plain = design_of(features, &[]);
    let found = has_intercept.then(|| far_columns(&*plain, sample_weights, exchange)).flatten();
    let dummies = if exchange.is_some() { 0..0 } else { longest_dummies(features) };
    let survey = Survey { norm, dummies, ..found.unwrap_or_default() };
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
fn far_columns(
    design: &dyn Design,
    sample_weights: Option<&[f64]>,
    exchange: Option<&dyn Exchange>,
) -> Option<Survey> {
    let rows = (0..design.rows()).filter(|&i| sample_weights.is_none_or(|all| all[i] > 0.0));
    let (mut origin, first) = (vec![0.0; design.columns()], rows.clone().next());
    first.inspect(|&row| design.read_rows(&[row], None, &mut origin, design.columns().max(1)));
    if let Some(exchange) = exchange {
        // The last shard that has a row gives it to all.
        let mut giver = [first.map_or(0.0, |_| exchange.rank() as f64)];
        exchange.combine(&mut [], &mut giver);
        origin
            .iter_mut()
            .filter(|_| giver[0] != exchange.rank() as f64)
            .for_each(|entry| *entry = 0.0);
        exchange.sum(&mut origin);
    }
    // Each candidate, with its largest distance from its origin.
    let mut far: Vec<(usize, f64)> =
        (0..origin.len()).filter(|&j| origin[j] != 0.0).map(|j| (j, 0.0)).collect();
    let is_far = |&(j, spread): &(usize, f64)| spread <= FAR * origin[j].abs();
    for row in rows {
        far.retain_mut(|(j, spread)| {
            *spread = spread.max((design.entry(row, *j) - origin[*j]).abs());
            is_far(&(*j, *spread))
        });
        if far.is_empty() {
            break;
        }
    }
    if let Some(exchange) = exchange {
        let mut spreads = vec![f64::INFINITY; origin.len()];
        far.iter().for_each(|&(j, spread)| spreads[j] = spread);
        exchange.sum(&mut spreads);
        far = spreads.into_iter().enumerate().filter(|(_, spread)| spread.is_finite()).collect();
    }
    let mut kept = far.iter().map(|(j, _)| *j).peekable();
    (0..origin.len()).filter(|j| kept.next_if_eq(j).is_none()).for_each(|j| origin[j] = 0.0);
    let constant: Vec<usize> =
        far.iter().filter(|(_, spread)| *spread == 0.0).map(|(j, _)| *j).collect();
    let is_large_in_place = !design.is_sparse()
        && design.epsilon() == f64::EPSILON
        && design.entries() > LARGE
        && exchange.is_none();
    let needs_origin = far.iter().any(|&(j, spread)| {
        spread > 0.0 && (!is_large_in_place || spread <= VERY_FAR * origin[j].abs())
    });
    let origin = if needs_origin { origin } else { Vec::new() };
    Some(Survey { origin, constant, ..Survey::default() })
}

/// Empty unless they are at least a third of the columns, which a few rows usually rule out.
fn longest_dummies(features: Matrix<'_>) -> Range<usize> {
    let (Some(pattern), columns) = (features.pattern, features.shape.columns) else { return 0..0 };
    // For each column, the first at which a run that reaches it may start.
    let mut starts = vec![0; columns];
    let longest = |starts: &[usize]| {
        let runs = starts.iter().zip(1..).scan(0, |start, (&least, end)| {
            *start = least.max(*start);
            Some(*start..end)
        });
        runs.max_by_key(Range::len).filter(|run| 3 * run.len() >= columns).unwrap_or_default()
    };
    with_csr!(pattern, |lines| if features.by_columns {
        let mut after_latest = vec![0; features.shape.rows];
        for (j, start) in starts.iter_mut().enumerate() {
            let earlier = lines
                .indices_of(j)
                .iter()
                .map(|row| std::mem::replace(&mut after_latest[row.get()], j + 1));
            *start = earlier.max().unwrap_or(0);
        }
    } else {
        for row in 0..lines.rows() {
            for pair in lines.indices_of(row).windows(2) {
                starts[pair[1].get()] = starts[pair[1].get()].max(pair[0].get() + 1);
            }
            if row == 100 && longest(&starts).is_empty() {
                return 0..0;
            }
        }
    });
    longest(&starts)
}
