//! Minimises Σ weightᵢ·lossᵢ + penalty by (proximal) Newton steps, until a duality gap proves the result.

mod certificate;
mod column_model;
mod coordinates;
mod face;
mod factor;
mod gram_model;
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

pub(super) use problem::{Problem, Settings};
pub(super) use solver::Solver;
