//! What a user does with results: summaries, cross-validation, printing and figures.

mod figure;
mod keeping;
mod pinned;
mod summary;
mod validation;
