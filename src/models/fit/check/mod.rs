//! The only source of a fit's value, gap and stop. Nothing here reads a cache, a factor or an estimate of
//! the solver's, so a mistake there costs time but cannot make a claim wrong.

mod batch;
mod direction;
mod gap;
mod origin;
mod value;

pub use batch::{BATCH, check_batch};
pub use direction::proves_no_minimum;
pub use gap::{Dual, Rounding, Verdict, check, rough_score_error, term_sizes, typical_score_error};
pub use origin::{from_user, rounded_to_single, to_user};
