//! Conversions from `sprs` matrices.

use super::Data;
use super::shape::Shape;
use super::store::{Store, Values};
use crate::error::Error;
use crate::kernel::Real;
use crate::kernel::sparse::{Csr, Sparse, Starts};
use crate::limits::check_memory;
use sprs::{CsMat, CsMatI, CsMatViewI, TriMat};

#[derive(Clone, Debug)]
enum Indices<'a> {
    Wide(Store<'a, usize>),
    Narrow(Store<'a, u32>),
}

impl<'a> From<Store<'a, usize>> for Indices<'a> {
    fn from(indices: Store<'a, usize>) -> Self {
        Self::Wide(indices)
    }
}

impl<'a> From<Store<'a, u32>> for Indices<'a> {
    fn from(indices: Store<'a, u32>) -> Self {
        Self::Narrow(indices)
    }
}

/// `sprs` has checked that no index is negative, so the bits are those of a `u32`.
impl<'a> From<Store<'a, i32>> for Indices<'a> {
    fn from(indices: Store<'a, i32>) -> Self {
        Self::Narrow(match indices {
            Store::Borrowed(indices) => Store::Borrowed(bytemuck::cast_slice(indices)),
            Store::Shared(indices) => {
                let indices = std::sync::Arc::unwrap_or_clone(indices);
                indices.into_iter().map(i32::cast_unsigned).collect::<Vec<u32>>().into()
            }
        })
    }
}

/// The positions of a sparse matrix's values.
#[derive(Clone, Debug)]
pub(super) struct Pattern<'a> {
    starts: Indices<'a>,
    indices: Indices<'a>,
}

impl Pattern<'_> {
    #[inline]
    pub fn with_values<'s, F>(&'s self, values: &'s [F]) -> Sparse<'s, F> {
        let starts = match &self.starts {
            Indices::Wide(starts) => Starts::Wide(starts),
            Indices::Narrow(starts) => Starts::Narrow(starts),
        };
        match &self.indices {
            Indices::Wide(indices) => Sparse::Wide(Csr { starts, indices, values }),
            Indices::Narrow(indices) => Sparse::Narrow(Csr { starts, indices, values }),
        }
    }
}

impl<'a, F> Data<'a, F> {
    fn compressed(
        (rows, columns): (usize, usize),
        flipped: bool,
        [starts, indices]: [Indices<'a>; 2],
        values: Store<'a, F>,
    ) -> Self {
        let (shape, pattern) = (Shape::matrix(rows, columns), Some(Pattern { starts, indices }));
        Self { shape, values: Values::Stored(values), pattern, flipped }
    }
}

/// The entries of a matrix that are not 0, in compressed rows.
///
/// Unlike `CsMat::csr_from_dense`, it does not depend on which version of ndarray Cargo has given to
/// `sprs`.
///
/// ```
/// let sparse = delta_secant::csr_from_dense(delta_secant::ndarray::array![[0.0, 2.0], [0.0, 0.0]])?;
/// assert_eq!((sparse.nnz(), sparse.get(0, 1)), (1, Some(&2.0)));
/// # Ok::<(), delta_secant::Error>(())
/// ```
///
/// # Errors
/// If it is past the [limits](crate::limits).
pub fn csr_from_dense<'a, F: Real>(matrix: impl Into<Data<'a, F>>) -> Result<CsMat<F>, Error> {
    matrix.into().compressed_rows(|value| value)
}

impl<F: Real> Data<'_, F> {
    /// A copy of the entries that are not 0, after `convert`.
    pub(super) fn compressed_rows<G: Real>(&self, convert: fn(F) -> G) -> Result<CsMat<G>, Error> {
        self.check_size()?;
        let (Shape { rows, columns, .. }, values) = (self.shape, self.values());
        let count = values.iter().filter(|value| !value.is_zero()).count();
        check_memory::<usize>("the matrix in compressed rows", (8 * count).saturating_add(rows))?;
        let mut triplets = TriMat::with_capacity((rows, columns), count);
        self.for_each_entry(|row, column, value| {
            if !value.is_zero() {
                triplets.add_triplet(row, column, convert(value));
            }
        });
        Ok(triplets.to_csr())
    }
}

macro_rules! from_sparse {
    ($(($index:ty, $start:ty)),*) => {$(
        impl<'a, 'b: 'a, F: Real> From<CsMatViewI<'b, F, $index, $start>> for Data<'a, F> {
            fn from(matrix: CsMatViewI<'b, F, $index, $start>) -> Self {
                let (shape, flipped) = (matrix.shape(), matrix.is_csc());
                let (starts, indices, values) = matrix.into_raw_storage();
                let pattern = [Store::Borrowed(starts).into(), Store::Borrowed(indices).into()];
                Self::compressed(shape, flipped, pattern, Store::Borrowed(values))
            }
        }

        impl<'a, 'b: 'a, F: Real> From<&'b CsMatI<F, $index, $start>> for Data<'a, F> {
            fn from(matrix: &'b CsMatI<F, $index, $start>) -> Self {
                matrix.view().into()
            }
        }

        impl<F: Real> From<CsMatI<F, $index, $start>> for Data<'_, F> {
            fn from(matrix: CsMatI<F, $index, $start>) -> Self {
                let (shape, flipped) = (matrix.shape(), matrix.is_csc());
                let (starts, indices, values) = matrix.into_raw_storage();
                let pattern = [Store::from(starts).into(), Store::from(indices).into()];
                Self::compressed(shape, flipped, pattern, values.into())
            }
        }
    )*};
}
// `usize` indices go with one type of offset only: `TriMat::to_csr` leaves that type to inference.
from_sparse!((usize, usize), (u32, u32), (u32, usize), (i32, i32), (i32, usize));
