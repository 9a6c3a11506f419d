//! Line searches that prove how good each step is.

mod error;
mod precision;
mod region;

pub use error::Error;
pub use region::OptimalityRegion;
