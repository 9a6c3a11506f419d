//! The loss of a row as a function of its scores. A new family is one short file.

mod binomial;
mod categorical;
mod counts;
mod interface;
mod squared;

pub(super) use binomial::Binomial;
pub(super) use categorical::Categorical;
pub(super) use counts::{Counts, PowerVariance};
pub(super) use interface::{Family, Form, Rows};
pub(super) use squared::Squared;
