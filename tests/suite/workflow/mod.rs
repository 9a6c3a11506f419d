//! What a user does with results: summaries, cross-validation, printing and figures.

mod controls;
mod figure;
mod keeping;
mod penalties;
mod pinned;
mod summary;
mod validation;
