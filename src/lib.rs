//! Line searches that prove how good each step is, for minimising expensive convex functions.
//!
//! This crate implements Orseau and Hutter's
//! [*Line Search for Convex Minimization*](https://arxiv.org/abs/2307.16560) for [`argmin`].
//!
//! | To | Use |
//! |---|---|
//! | Replace `MoreThuenteLineSearch` in an argmin solver | [`QuasiExactLineSearch`] |
//! | Minimise a function of one variable | [`minimize_scalar`], or [`DeltaSecantSolver`] for `BrentOpt` |
//! | Drive a search with costs computed elsewhere | [`search`] |
#![cfg_attr(
    feature = "solvers",
    doc = "| Write a loss without its gradient | [`autodiff`] |
| Minimise in one call, also with bounds or kinks | [`minimize`] |
| Solve a convex problem with constraints | [`autodiff::Constrained`] |
| Run a solver of ours in an `Executor` | [`SteepestDescent`], [`Lbfgs`], [`Newton`], [`FrankWolfe`] |
| Fit a linear model | [`models`] |
| Minimise a sum over processes | [`shards`] |
| Count queries | [`trace`] |"
)]
#![cfg_attr(feature = "plot", doc = "| Plot loss against queries | [`plot`] |")]
//!
//! ```
//! let found = delta_secant::minimize_scalar(|x: f64| (x - 3.0).abs() + x * x, -10.0..=10.0, 1e-9)?;
//! assert!(found.gap <= 1e-9 && found.value - 2.75 <= found.gap);
//! # Ok::<(), delta_secant::Error>(())
//! ```
//!
//! Every proof assumes that the function is convex. The versions of `argmin`, `ndarray` and `sprs`
//! that fit together are re-exported. With `default-features = false` only the line searches and
//! the scalar searches are compiled; the features `solvers` and `plot` add the rest. The
//! optional feature `ndarray_v0_17` accepts the arrays of ndarray 0.17, and `linfa` makes the models
//! linfa estimators.

// From the top layer down: a module imports only from those below it.
#[cfg(feature = "plot")]
pub mod plot;

#[cfg(feature = "solvers")]
pub mod trace;

#[cfg(any(feature = "linfa_v0_8", feature = "linfa_v0_9"))]
pub mod estimators;

#[cfg(feature = "solvers")]
pub mod models;

#[cfg(feature = "solvers")]
pub mod solver;

#[cfg(feature = "solvers")]
pub mod autodiff;

#[cfg(feature = "solvers")]
pub mod shards;

#[cfg(feature = "solvers")]
mod objective;

#[cfg(feature = "solvers")]
mod data;

#[cfg(feature = "solvers")]
mod linalg;

#[cfg(feature = "solvers")]
mod kernel;

#[cfg(feature = "solvers")]
mod report;

#[cfg(feature = "solvers")]
pub mod limits;

mod linesearch;

pub mod search;

mod region;

mod stored;

mod precision;

mod error;

pub use {argmin, argmin_math};
#[cfg(feature = "solvers")]
pub use {ndarray, sprs};

#[cfg(feature = "ndarray_v0_17")]
pub use ndarray_v0_17;

#[cfg(feature = "ndarray_v0_17")]
pub use data::{IntoNdarray16, IntoNdarray17};
#[cfg(feature = "solvers")]
pub use data::{VectorLike, csr_from_dense};
pub use error::Error;
#[cfg(feature = "solvers")]
pub use kernel::Real;
#[cfg(feature = "basin_v4")]
pub use linesearch::BasinLineSearch;
pub use linesearch::{
    DeltaSecantSolver, GrowingBacktrackingLineSearch, LineSearchSettings, QuasiExactLineSearch,
};
#[cfg(feature = "solvers")]
pub use objective::{Line, Objective, Plain, SecondOrder, StartsFrom, Vector};
pub use region::OptimalityRegion;
pub use search::scalar::{minimize_scalar, minimize_scalar_from};
pub use search::{Outcome, ProbeRule, ScalarMinimum};
#[cfg(feature = "solvers")]
pub use solver::{
    FrankWolfe, Lbfgs, Minimizer, Minimum, Newton, Report, SteepestDescent, Stop, from_cost,
    from_fn, from_fns, from_shared_fn, minimize,
};

/// Runs the Rust snippets of the manual as doctests.
#[cfg(all(doctest, feature = "plot"))]
mod manual {
    #[doc = include_str!("../README.md")]
    struct Readme;
    #[doc = include_str!("../docs/choosing.md")]
    struct Choosing;
    #[doc = include_str!("../docs/solvers.md")]
    struct Solvers;
    #[doc = include_str!("../docs/autodiff.md")]
    struct Autodiff;
    #[doc = include_str!("../docs/models.md")]
    struct Models;
    #[doc = include_str!("../docs/convex.md")]
    struct Convex;
    #[doc = include_str!("../docs/constraints.md")]
    struct Constraints;
    #[doc = include_str!("../docs/limits.md")]
    struct Limits;
    #[cfg(all(feature = "ndarray_v0_17", feature = "linfa"))]
    #[doc = include_str!("../docs/ecosystem.md")]
    struct Ecosystem;
}
