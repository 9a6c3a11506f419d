//! The plugins for argmin and basin: thin adapters over the machines in `search`.

#[cfg(feature = "basin_v4")]
mod basin;
pub(crate) mod measure;
mod plugin;
pub(crate) mod products;
pub(crate) mod run;
mod scalar;
mod zigzag;

#[cfg(feature = "basin_v4")]
pub use basin::BasinLineSearch;
pub use plugin::{GrowingBacktrackingLineSearch, LineSearchSettings, QuasiExactLineSearch};
pub use scalar::DeltaSecantSolver;
