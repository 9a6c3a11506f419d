//! The two float types.

use argmin::core::ArgminFloat;
use serde::Serialize;
use serde::de::DeserializeOwned;

/// `f32` or `f64`: the floats that losses, solvers and models work in.
pub trait Real: ArgminFloat + ndarray::NdFloat + Serialize + DeserializeOwned + Sealed {}

impl Real for f32 {}
impl Real for f64 {}

/// A slice of either type, so that code which reads it is compiled once.
#[derive(Clone, Copy, Debug)]
pub enum Floats<'a> {
    Single(&'a [f32]),
    Double(&'a [f64]),
}

pub trait Sealed: Sized {
    #[doc(hidden)]
    fn floats(values: &[Self]) -> Floats<'_>;
}

impl Sealed for f32 {
    fn floats(values: &[f32]) -> Floats<'_> {
        Floats::Single(values)
    }
}

impl Sealed for f64 {
    fn floats(values: &[f64]) -> Floats<'_> {
        Floats::Double(values)
    }
}

impl Floats<'_> {
    #[inline(always)]
    pub(crate) fn get(self, index: usize) -> f64 {
        match self {
            Self::Single(values) => values[index].into(),
            Self::Double(values) => values[index],
        }
    }

    pub(crate) fn len(self) -> usize {
        match self {
            Self::Single(values) => values.len(),
            Self::Double(values) => values.len(),
        }
    }

    pub(crate) fn epsilon(self) -> f64 {
        match self {
            Self::Single(_) => f32::EPSILON.into(),
            Self::Double(_) => f64::EPSILON,
        }
    }
}
