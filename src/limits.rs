//! The largest sizes that the crate accepts. Past one, the result is a quick [`Error::TooLarge`].
//!
//! They bound what the crate allocates. Data that is borrowed in place can have any size. A size
//! within the limits is refused too if the system will not grant the memory for it.

use crate::error::Error;
use std::fmt::Display;

/// The most parameters in a loss or a model: 2²⁸, about 268 million.
pub const MAX_PARAMETERS: usize = 1 << 28;

/// The most entries in one array that the crate computes or copies, such as an intermediate result,
/// the scores of all rows and classes, or a dense Hessian: 2²⁹, which is 4 GiB of `f64`.
pub const MAX_ENTRIES: usize = 1 << 29;

/// Requests below this many bytes are not worth a trial allocation.
const SMALL: usize = 1 << 26;

fn at_most(what: impl Display, unit: &'static str, size: usize, limit: usize) -> Result<(), Error> {
    if size <= limit {
        return Ok(());
    }
    Err(Error::TooLarge { what: what.to_string(), unit, size, limit })
}

/// Checks a number of parameters. Form it by saturating arithmetic.
pub(crate) fn check_parameters(what: impl Display, count: usize) -> Result<(), Error> {
    at_most(what, "parameters", count, MAX_PARAMETERS)
}

/// Checks that a `rows` × `columns` array of `T` is within the limit, and that there is memory for it.
pub(crate) fn check_entries<T>(
    what: impl Display,
    rows: usize,
    columns: usize,
) -> Result<(), Error> {
    let count = rows.saturating_mul(columns);
    at_most(&what, "entries", count, MAX_ENTRIES)?;
    check_memory::<T>(what, count)
}

/// Checks that the system grants memory for `count` values of `T` at once, since a failed allocation
/// would abort the process. The trial allocation is never written to, so it takes microseconds.
pub(crate) fn check_memory<T>(what: impl Display, count: usize) -> Result<(), Error> {
    let is_granted = |bytes: usize| {
        let mut trial = Vec::<u8>::new();
        let outcome = trial.try_reserve_exact(bytes);
        // The compiler would otherwise remove an allocation that nothing uses.
        std::hint::black_box(&mut trial);
        outcome.is_ok()
    };
    let bytes = count.saturating_mul(size_of::<T>());
    if bytes < SMALL || is_granted(bytes) {
        return Ok(());
    }
    let (mut granted, mut refused) = (0, bytes);
    while refused - granted > SMALL / 64 {
        let middle = granted + (refused - granted) / 2;
        *(if is_granted(middle) { &mut granted } else { &mut refused }) = middle;
    }
    at_most(what, "bytes of memory", bytes, granted)
}
