//! The argmin plugins: thin adapters over the machines in `search`.

pub(crate) mod measure;
mod plugin;
pub(crate) mod products;
pub(crate) mod run;
mod scalar;
mod zigzag;

pub use plugin::{GrowingBacktrackingLineSearch, LineSearchSettings, QuasiExactLineSearch};
pub use scalar::DeltaSecantSolver;
