//! Model fits: their proofs, the cases that once fooled them, L1 penalties, bounds and paths.

#[path = "../common/mod.rs"]
mod common;
mod gaps;
mod hard_cases;
mod harness;
mod inputs;
mod lasso;
mod stored;
