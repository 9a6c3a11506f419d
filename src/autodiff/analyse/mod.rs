//! What is worked out once about a finished graph: the order of its passes, its convexity, its kinks.

pub(super) mod curvature;
pub(super) mod kinks;
pub(super) mod program;
mod quadratic;
pub(super) mod ranges;
pub(super) mod rewrite;
