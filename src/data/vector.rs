//! Arguments with one entry for each row or parameter.

use std::borrow::Cow;

/// A list of targets, labels, weights or bounds: a one-dimensional ndarray array or view, a `Vec`,
/// a slice or an array, or a reference to any of them.
///
/// The feature `ndarray_v0_17` adds the arrays of that version. The trait is sealed.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a list of `{T}`",
    note = "pass a one-dimensional ndarray array or view, a `Vec` or a slice",
    note = "the arrays of ndarray 0.17 need delta-secant's feature `ndarray_v0_17`"
)]
pub trait VectorLike<T: Clone>: sealed::Sealed {
    /// The number of entries. Check it before `as_entries`, which would fill a broadcast view.
    #[doc(hidden)]
    fn entry_count(&self) -> usize;

    /// The entries, borrowed unless the array is strided.
    #[doc(hidden)]
    fn as_entries(&self) -> Cow<'_, [T]>;
}

mod sealed {
    pub trait Sealed {}
}

macro_rules! vector_like {
    ([$($generics:tt)*] $list:ty, |$this:ident| $count:expr, $entries:expr) => {
        impl<$($generics)*> sealed::Sealed for $list {}

        impl<$($generics)*> VectorLike<T> for $list {
            fn entry_count(&self) -> usize {
                let $this = self;
                $count
            }

            fn as_entries(&self) -> Cow<'_, [T]> {
                let $this = self;
                $entries
            }
        }
    };
    ([$($generics:tt)*] $array:ty) => {
        vector_like!(
            [$($generics)*] $array,
            |array| array.len(),
            array.as_slice().map_or_else(|| array.to_vec().into(), Cow::Borrowed)
        );
    };
}
vector_like!([T: Clone] [T], |list| list.len(), Cow::Borrowed(list));
vector_like!([T: Clone] Vec<T>, |list| list.len(), Cow::Borrowed(list));
vector_like!([T: Clone, const N: usize] [T; N], |list| list.len(), Cow::Borrowed(list));
vector_like!([T: Clone, S: ndarray::Data<Elem = T>] ndarray::ArrayBase<S, ndarray::Ix1>);
#[cfg(feature = "ndarray_v0_17")]
vector_like!(
    [T: Clone, S: ndarray_v0_17::Data<Elem = T>] ndarray_v0_17::ArrayBase<S, ndarray_v0_17::Ix1>
);
#[cfg(feature = "ndarray_v0_17")]
vector_like!([T: Clone] ndarray_v0_17::ArrayRef1<T>);

impl<V: sealed::Sealed + ?Sized> sealed::Sealed for &V {}

impl<T: Clone, V: VectorLike<T> + ?Sized> VectorLike<T> for &V {
    fn entry_count(&self) -> usize {
        V::entry_count(self)
    }

    fn as_entries(&self) -> Cow<'_, [T]> {
        V::as_entries(self)
    }
}
