//! Vectorised and threaded loops: the only place that knows about the CPU.
//!
//! The loops are plain Rust, compiled once for each instruction set and picked at run time. Work is
//! cut into pieces by the size of the problem alone and summed in a fixed order, so results do not
//! depend on the number of threads.

pub(crate) mod cholesky;
pub(crate) mod dense;
mod gemm;
pub(crate) mod math;
pub(crate) mod shifted;
pub(crate) mod sparse;
pub(crate) mod threads;
pub(crate) mod vector;

pub(crate) use gemm::Strided;

use argmin::core::ArgminFloat;
use serde::Serialize;
use serde::de::DeserializeOwned;

/// `f32` or `f64`: the floats that losses, solvers and models work in.
pub trait Real:
    ArgminFloat + ndarray::NdFloat + Serialize + DeserializeOwned + sealed::Sealed
{
}

impl Real for f32 {}
impl Real for f64 {}

mod sealed {
    pub trait Sealed {}
    impl Sealed for f32 {}
    impl Sealed for f64 {}
}

/// Evaluates an expression with the widest vector instructions that the CPU has. Whatever it calls
/// must be `#[inline(always)]` to be compiled with them.
macro_rules! vectorised {
    ($body:expr) => {
        $crate::kernel::dispatch(
            #[inline(always)]
            || $body,
        )
    };
}
use vectorised;

/// The bound makes the closure an `FnOnce` from the start. Any other kind would be called through a
/// shim that is not inlined, and so not vectorised.
#[inline]
fn dispatch<T>(job: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(job)
}
