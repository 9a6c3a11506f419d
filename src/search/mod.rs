//! The searches as ask-and-tell machines.
//!
//! A machine never calls the function. It names the next point, is told the value, and says when it
//! is done and why. The argmin plugins, [`minimize_scalar`](crate::minimize_scalar) and our solvers
//! all drive these machines; do the same when the cost is computed on a GPU, a cluster or another
//! thread.

mod backtracking;
mod curvature;
mod guess;
mod history;
mod interval;
mod outcome;
mod probe;
mod quasi_exact;
mod ray;
pub(crate) mod scalar;
mod signs;
mod slopes;
mod step;
mod tuned;

pub use outcome::Outcome;
pub use probe::ProbeRule;
pub use ray::Step;
pub use scalar::{Bisection, DeltaBisection, DeltaSecant, GoldenSection, ScalarMinimum};
pub use slopes::SlopeSearch;
pub use step::StepSearch;

pub(crate) use backtracking::Armijo;
#[cfg(any(feature = "solvers", feature = "basin_v4"))]
pub(crate) use curvature::CURVATURE;
pub(crate) use history::Resumable;
pub(crate) use ray::{Ray, StepOptions};
pub(crate) use step::{Criterion, StepSettings};
