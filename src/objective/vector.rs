//! The types that a point can have.

use crate::kernel::Real;
use ndarray::Array1;
use std::borrow::Cow;

/// A parameter vector that our solvers work on: `Array1<F>`, `Vec<F>` or a single `F`.
pub trait Vector<F: Real>: Clone + sealed::Entries<F> {}

impl<F: Real> Vector<F> for Array1<F> {}
impl<F: Real> Vector<F> for Vec<F> {}
impl<F: Real> Vector<F> for F {}

pub(crate) mod sealed {
    use super::{Array1, Cow, Real};

    pub trait Entries<F: Real> {
        /// Borrowed, unless the array is strided.
        fn entries(&self) -> Cow<'_, [F]>;
        fn from_entries(entries: Vec<F>) -> Self;
    }

    impl<F: Real> Entries<F> for Array1<F> {
        fn entries(&self) -> Cow<'_, [F]> {
            self.as_slice().map_or_else(|| self.to_vec().into(), Cow::Borrowed)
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
