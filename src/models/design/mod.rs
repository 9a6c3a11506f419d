//! The features in any layout, as a fit uses them: products, weighted Gram matrices, chosen columns.
//!
//! Whatever the type of the data, the arithmetic is in `f64`. Coefficients are row-major, with a row
//! for each feature and a last row of intercepts, and an entry in each row for each score.

mod dense;
mod gram;
mod layout;
mod origin;
mod sparse;
mod sweep;

pub(super) use dense::Dense;
pub(super) use gram::{Gram, GramRequest, gram_nanoseconds, triangular_factor};
pub(super) use layout::{Column, Design};
pub(super) use origin::design_of;
pub(super) use sweep::{Pass, over_rows};
