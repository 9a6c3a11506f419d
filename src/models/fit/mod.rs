//! Minimises Σ weightᵢ·lossᵢ + penalty by (proximal) Newton steps, until the check accepts the result.
//!
//! `docs/architecture.md` has a map of this folder.

mod check;
mod driver;
mod dual;
mod ending;
mod goal;
mod kinked;
mod line;
mod margins;
mod plan;
mod point;
mod problem;
mod proximal;
mod row_space;
mod sample;
mod separation;
mod smooth;
mod solver;
mod step;
mod watchdog;
mod weighted_gram;

pub(super) use problem::{Across, Problem, Settings};
pub(super) use solver::{MOST_ITERATIONS, Solution, Solver};
