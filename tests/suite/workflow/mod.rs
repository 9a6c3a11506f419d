//! What a user does with results: summaries, cross-validation, printing and figures.

mod figure;
