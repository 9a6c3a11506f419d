//! Line searches that prove how good each step is.

mod linesearch;
mod region;
pub mod search;

mod error;
mod precision;
mod stored;

pub use argmin;
pub use argmin_math;
#[cfg(feature = "solvers")]
pub use {ndarray, sprs};

pub use error::Error;
pub use linesearch::{DeltaSecantSolver, GrowingBacktrackingLineSearch, QuasiExactLineSearch};
pub use region::OptimalityRegion;
pub use search::scalar::{minimize_scalar, minimize_scalar_from};
#[doc(inline)]
pub use search::{Outcome, ProbeRule, ScalarMinimum};

#[cfg(feature = "solvers")]
mod kernel;
#[cfg(feature = "solvers")]
mod objective;

#[cfg(feature = "solvers")]
pub mod autodiff;

#[cfg(feature = "solvers")]
pub mod solver;

#[cfg(feature = "solvers")]
pub mod models;
