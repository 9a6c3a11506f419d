//! The features in any layout, as a fit uses them: products, weighted Gram matrices, chosen columns.
//!
//! Whatever the type of the data, the arithmetic is in `f64`. Coefficients are row-major, with a row
//! for each feature and a last row of intercepts, and an entry in each row for each score.

mod copied;
mod dense;
mod exchange;
mod gram;
mod layout;
mod sparse;
mod survey;
mod sweep;

pub(super) use dense::Dense;
pub(super) use exchange::Exchange;
pub(super) use gram::{GramRequest, RowWeight, centre_for, each_centred_batch, gram};
pub(super) use layout::{Column, CopiedRows, Design};
pub(super) use survey::{Survey, design_of, surveyed};
pub(super) use sweep::{Pass, over_rows};
