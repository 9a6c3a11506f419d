//! Checks of the user's data, with errors that name the argument and the first bad row.

use super::family::Rows;
use crate::data::{Data, VectorLike};
use crate::error::Error;
use crate::kernel::Real;
use crate::kernel::gemv::sum_of_squares;
use crate::limits;
use crate::precision::{narrow, widen};

pub fn invalid(argument: &'static str, row: Option<usize>, problem: impl Into<String>) -> Error {
    Error::InvalidData { argument, row, problem: problem.into() }
}

/// Checks that features are a matrix, without reading it.
pub fn check_shape<F: Real>(features: &Data<'_, F>) -> Result<(), Error> {
    if features.shape.rank == 2 {
        return Ok(());
    }
    Err(invalid("features", None, format!("must be a matrix, but has shape {}", features.shape)))
}

/// Checks that every feature is finite, and returns √Σx², or infinity if the sum overflows.
pub fn check_values<F: Real>(features: &Data<'_, F>) -> Result<f64, Error> {
    features.check_size()?;
    let squares = sum_of_squares(F::floats(features.values()));
    match (!squares.is_finite()).then(|| features.first_non_finite()).flatten() {
        Some((row, value)) => Err(invalid("features", Some(row), format!("{value} is not finite"))),
        None => Ok(if squares >= f64::MIN_POSITIVE { squares.sqrt() } else { f64::INFINITY }),
    }
}

/// The entries of the argument `name` as numbers, if it has one for each of `rows` rows.
pub fn per_row<T: Clone>(
    name: &'static str,
    entries: &impl VectorLike<T>,
    rows: usize,
    convert: impl Fn(T) -> f64,
) -> Result<Vec<f64>, Error> {
    let len = entries.entry_count();
    if len != rows {
        let problem = format!("it has {len} rows, but `features` has {rows}");
        return Err(invalid(name, Some(len.min(rows)), problem));
    }
    limits::check_entries::<[f64; 2]>(format_args!("`{name}`"), rows, 1)?;
    Ok(entries.as_entries().iter().cloned().map(convert).collect())
}

/// The numbers that an argument may hold, all of which are finite.
#[derive(Clone, Copy, PartialEq)]
pub enum Domain {
    Any,
    NonNegative,
    Positive,
}

/// As [`per_row`], and names the first entry outside `domain`.
pub fn numbers_per_row<F: Real>(
    name: &'static str,
    entries: &impl VectorLike<F>,
    rows: usize,
    domain: Domain,
) -> Result<Vec<f64>, Error> {
    let numbers = per_row(name, entries, rows, widen)?;
    for (row, &entry) in numbers.iter().enumerate() {
        let problem = match domain {
            _ if !entry.is_finite() => "is not finite",
            Domain::NonNegative | Domain::Positive if entry < 0.0 => "is negative",
            Domain::Positive if entry == 0.0 => "is not positive",
            _ => continue,
        };
        return Err(invalid(name, Some(row), format!("{} {problem}", narrow::<F>(entry))));
    }
    Ok(numbers)
}

/// With a log link and no positive target, no intercept is low enough.
pub fn check_some_positive(
    name: &'static str,
    rows: Rows<'_>,
    has_intercept: bool,
) -> Result<(), Error> {
    let is_positive = |(row, &target): (usize, &f64)| target > 0.0 && rows.weight(row) > 0.0;
    if has_intercept && !rows.targets.iter().enumerate().any(is_positive) {
        return Err(invalid(name, None, "they are all zero"));
    }
    Ok(())
}

/// A true label is a positive target.
pub fn check_both_labels(rows: Rows<'_>) -> Result<(), Error> {
    let occurs = |label: bool| {
        rows.targets
            .iter()
            .enumerate()
            .any(|(row, &y)| (y > 0.0) == label && rows.weight(row) > 0.0)
    };
    let Some(missing) = [false, true].into_iter().find(|&label| !occurs(label)) else {
        return Ok(());
    };
    Err(match rows.weights {
        None => {
            invalid("labels", None, format!("there is only one class: every row is {}", !missing))
        }
        Some(_) => invalid(
            "sample_weights",
            None,
            format!("they leave only one class: all labels that are {missing} have weight 0"),
        ),
    })
}
