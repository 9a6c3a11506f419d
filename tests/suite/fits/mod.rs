//! Model fits: their proofs, the cases that once fooled them, L1 penalties, bounds and paths.

mod gaps;
mod hard_cases;
mod harness;
mod inputs;
mod lasso;
mod real_cases;
mod reference;
mod shards;
mod stored;
