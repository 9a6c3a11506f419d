//! Minimises Σ weightᵢ·lossᵢ + penalty by (proximal) Newton steps, until a duality gap proves the result.

mod certificate;
mod column_model;
mod conjugate;
mod coordinates;
mod dual_ridge;
mod face;
mod gram_model;
mod gram_path;
mod line;
mod newton;
mod point;
mod preconditioner;
mod problem;
mod proximal;
mod row_space;
mod separation;
mod smooth;
mod solver;
mod step;
mod subproblem;
mod working_set;

pub(super) use problem::{Problem, Settings};
pub(super) use solver::Solver;
pub(super) use step::{Round, Solution};
