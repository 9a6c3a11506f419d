//! The types that a point can have.

use crate::error::Error;
use crate::kernel::Real;
use argmin::core::CostFunction;
use ndarray::Array1;
use std::borrow::Cow;

/// A parameter vector that our solvers work on: `Array1<F>`, `Vec<F>`, `[F; N]` or a single `F`. The feature
/// `ndarray_v0_17` adds the `Array1` of that version.
pub trait Vector<F: Real>: Clone + sealed::Entries<F> {}

impl<F: Real> Vector<F> for Array1<F> {}
impl<F: Real> Vector<F> for Vec<F> {}
impl<F: Real, const N: usize> Vector<F> for [F; N] {}
impl<F: Real> Vector<F> for F {}

#[cfg(feature = "ndarray_v0_17")]
impl<F: Real> Vector<F> for ndarray_v0_17::Array1<F> {}

/// A problem that [`minimize`](crate::minimize) can start from a point of type `P`.
///
/// Every problem starts from its own `Param`. With the feature `ndarray_v0_17`, a
/// [`Loss`](crate::autodiff::Loss) also starts from the vectors of that version.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be minimised from a start of type `{P}`",
    note = "a closure must first be wrapped in `from_fn`, `from_fns` or `from_cost`",
    note = "the start must have the problem's type `Param`; for a `Loss`, write `loss.zeros()` or `Array1::from(vector)`",
    note = "the arrays of ndarray 0.17 need delta-secant's feature `ndarray_v0_17`"
)]
pub trait StartsFrom<P>: CostFunction {
    /// The start as a `Param`.
    ///
    /// # Errors
    /// If it has the wrong length.
    #[doc(hidden)]
    fn starting_point(&self, start: P) -> Result<Self::Param, Error>;
}

impl<O: CostFunction> StartsFrom<O::Param> for O {
    fn starting_point(&self, start: O::Param) -> Result<O::Param, Error> {
        Ok(start)
    }
}

pub(crate) mod sealed {
    use super::{Array1, Cow, Real};

    pub trait Entries<F: Real>: Sized {
        /// Borrowed, unless the array is strided.
        fn entries(&self) -> Cow<'_, [F]>;
        fn from_entries(entries: Vec<F>) -> Self;

        fn into_entries(self) -> Vec<F> {
            self.entries().into_owned()
        }
    }

    impl<F: Real> Entries<F> for Array1<F> {
        fn entries(&self) -> Cow<'_, [F]> {
            self.as_slice().map_or_else(|| self.to_vec().into(), Cow::Borrowed)
        }

        fn from_entries(entries: Vec<F>) -> Self {
            entries.into()
        }

        fn into_entries(self) -> Vec<F> {
            let (len, is_in_order) = (self.len(), self.is_standard_layout());
            if !is_in_order {
                return self.to_vec();
            }
            let (mut entries, offset) = self.into_raw_vec_and_offset();
            entries.drain(..offset.unwrap_or(0));
            entries.truncate(len);
            entries
        }
    }

    #[cfg(feature = "ndarray_v0_17")]
    impl<F: Real> Entries<F> for ndarray_v0_17::Array1<F> {
        fn entries(&self) -> Cow<'_, [F]> {
            crate::data::VectorLike::as_entries(self)
        }

        fn from_entries(entries: Vec<F>) -> Self {
            entries.into()
        }
    }

    impl<F: Real> Entries<F> for Vec<F> {
        fn entries(&self) -> Cow<'_, [F]> {
            Cow::Borrowed(self)
        }

        fn from_entries(entries: Vec<F>) -> Self {
            entries
        }

        fn into_entries(self) -> Vec<F> {
            self
        }
    }

    impl<F: Real, const N: usize> Entries<F> for [F; N] {
        fn entries(&self) -> Cow<'_, [F]> {
            Cow::Borrowed(self)
        }

        fn from_entries(entries: Vec<F>) -> Self {
            std::array::from_fn(|index| entries[index])
        }
    }

    impl<F: Real> Entries<F> for F {
        fn entries(&self) -> Cow<'_, [F]> {
            Cow::Borrowed(std::slice::from_ref(self))
        }

        fn from_entries(entries: Vec<F>) -> Self {
            entries[0]
        }
    }
}
