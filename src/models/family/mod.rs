//! The loss of a row as a function of its scores, which are its linear predictors xᵀw + b + offset.
//! A new family is one short file that implements [`RowLoss`](row_loss::RowLoss).

mod binomial;
mod categorical;
mod counts;
mod interface;
mod piecewise;
mod row_loss;
mod rows;

pub(super) use binomial::Binomial;
pub(super) use categorical::Categorical;
pub(super) use counts::{Counts, PowerVariance};
pub(super) use interface::Family;
pub(super) use piecewise::Piecewise;
pub(super) use rows::{Evaluated, Rows};
