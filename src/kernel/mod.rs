//! Vectorised and threaded loops: the only place that knows about the CPU.
//!
//! The loops are plain Rust, compiled once for each instruction set and picked at run time. Work is
//! cut into pieces by the size of the problem alone and summed in a fixed order, so results do not
//! depend on the number of threads.

pub(crate) mod dense;
pub(crate) mod gemm;
pub(crate) mod gemv;
pub(crate) mod math;
pub(crate) mod panels;
mod real;
pub(crate) mod rows;
pub(crate) mod simd;
pub(crate) mod sparse;
pub(crate) mod threads;
pub(crate) mod vector;
pub(crate) mod wide;

pub(crate) use gemm::Strided;
pub(crate) use real::Floats;
pub use real::Real;
pub(crate) use simd::vectorised;
