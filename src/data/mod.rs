//! The user's arrays, dense or sparse, borrowed where they can be.

mod dense;
mod shape;
mod sparse;
mod store;
mod vector;
#[cfg(feature = "ndarray_v0_17")]
mod versions;
mod widen;

pub(crate) use shape::Shape;
pub use sparse::csr_from_dense;
pub use vector::VectorLike;
#[cfg(feature = "ndarray_v0_17")]
pub use versions::{IntoNdarray16, IntoNdarray17};

use crate::error::Error;
use crate::kernel::sparse::{Sparse, with_csr};
use crate::kernel::vector::sum_over;
use crate::kernel::{self, Floats, Real, Strided};
use crate::limits::check_entries;
use sparse::Pattern;
use store::Values;

/// A constant vector or matrix, as graphs and models take it.
///
/// It is made by `into` from an ndarray view, reference or array, or from a `sprs` matrix with
/// `usize`, `u32` or `i32` indices. Sparse matrices, and dense ones that are contiguous by rows or by
/// columns, are used where they are; anything else is copied once. The feature `ndarray_v0_17` adds
/// the arrays of that version.
#[derive(Clone, Debug)]
pub struct Data<'a, F = f64> {
    pub(crate) shape: Shape,
    values: Values<'a, F>,
    /// Where the values stand, if it is sparse.
    pattern: Option<Pattern<'a>>,
    /// Whether the storage holds the transpose: column-major, or compressed columns.
    flipped: bool,
}

/// How a matrix is stored. A vector counts as one row.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Storage<'a, F> {
    /// Contiguous by rows (`column_stride` is 1) or by columns (`row_stride` is 1).
    Dense(Strided<'a, F>),
    /// Compressed rows.
    Rows(Sparse<'a, F>),
    /// Compressed columns, given as the compressed rows of the transpose.
    Columns(Sparse<'a, F>),
}

/// A matrix of either float type, so that code which reads it is compiled once.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Matrix<'a> {
    pub shape: Shape,
    pub values: Floats<'a>,
    /// Whether the lines that are stored together are its columns.
    pub by_columns: bool,
    /// The positions of the values, if it is sparse. This has no values of its own.
    pub pattern: Option<Sparse<'a, ()>>,
}

impl<'a, F: Real> Data<'a, F> {
    pub(crate) fn matrix(&self) -> Matrix<'_> {
        let pattern = self.pattern.as_ref().map(|pattern| pattern.with_values(&[]));
        Matrix {
            shape: self.shape,
            values: F::floats(&self.values),
            by_columns: self.flipped,
            pattern,
        }
    }

    pub(crate) fn owned(shape: Shape, values: Vec<F>) -> Self {
        Self::dense(shape, Values::Stored(values.into()), false)
    }

    fn dense(shape: Shape, values: Values<'a, F>, flipped: bool) -> Self {
        Self { shape, values, pattern: None, flipped }
    }

    /// Refuses a view whose copy would be too large. It must pass before any entry is read; until
    /// then a broadcast view takes no more memory than its source.
    pub(crate) fn check_size(&self) -> Result<(), Error> {
        self.values.check_size(self.shape)
    }

    #[inline]
    pub(crate) fn storage(&self) -> Storage<'_, F> {
        match self.sparse() {
            Some(sparse) if self.flipped => Storage::Columns(sparse),
            Some(sparse) => Storage::Rows(sparse),
            None => Storage::Dense(self.strided()),
        }
    }

    pub(crate) fn is_sparse(&self) -> bool {
        self.pattern.is_some()
    }

    /// The stored entries, in storage order.
    #[inline]
    pub(crate) fn values(&self) -> &[F] {
        &self.values
    }

    pub(crate) fn transposed(&self) -> Self {
        let shape = Shape::matrix(self.shape.columns, self.shape.rows);
        Self { shape, flipped: !self.flipped, ..self.clone() }
    }

    /// A dense array stored by rows, as elementwise operations need it; `None` if it already is.
    pub(crate) fn copied_by_rows(&self) -> Result<Option<Self>, Error> {
        if !self.flipped {
            return Ok(None);
        }
        let Shape { rows, columns, .. } = self.shape;
        check_entries::<F>(
            format_args!("the copy by rows of shape {}", self.shape),
            rows,
            columns,
        )?;
        let entry = |index: usize| self.values[index % columns * rows + index / columns];
        Ok(Some(Self::owned(self.shape, (0..self.shape.len()).map(entry).collect())))
    }

    #[inline]
    fn sparse(&self) -> Option<Sparse<'_, F>> {
        self.pattern.as_ref().map(|pattern| pattern.with_values(&self.values))
    }

    #[inline]
    fn strided(&self) -> Strided<'_, F> {
        let Shape { rows, columns, .. } = self.shape;
        if self.flipped {
            Strided::row_major(&self.values, columns, rows).transposed()
        } else {
            Strided::row_major(&self.values, rows, columns)
        }
    }

    /// `out += X · right`, or Xᵀ · right, for row-major operands.
    #[inline]
    pub(crate) fn add_product(
        &self,
        transpose: bool,
        out: &mut [F],
        right: &[F],
        scratch: &mut Vec<F>,
    ) {
        let inner = if transpose { self.shape.rows } else { self.shape.columns };
        if out.is_empty() || inner == 0 {
            return;
        }
        let width = right.len() / inner;
        match self.sparse() {
            Some(sparse) if transpose == self.flipped => {
                with_csr!(sparse, |csr| csr.add_product(out, right, width, false));
            }
            Some(sparse) => {
                with_csr!(sparse, |csr| csr.add_transposed_product(out, right, width, false));
            }
            None => {
                let left = if transpose { self.strided().transposed() } else { self.strided() };
                kernel::dense::add_product(
                    out,
                    left,
                    Strided::row_major(right, inner, width),
                    scratch,
                );
            }
        }
    }

    /// Whether [`add_gram`](Self::add_gram) works: compressed columns do not give rows.
    pub(crate) fn has_gram(&self) -> bool {
        !(self.is_sparse() && self.flipped)
    }

    /// Adds the upper triangle of Xᵀ·diag(weights)·X to `out`, whose rows are `stride` apart.
    pub(crate) fn add_gram(
        &self,
        out: &mut [F],
        stride: usize,
        weights: &[F],
        scratch: &mut Vec<F>,
    ) {
        match self.sparse() {
            Some(sparse) => with_csr!(sparse, |csr| csr.add_gram(out, stride, weights)),
            None => kernel::dense::add_gram(out, stride, self.strided(), weights, scratch),
        }
    }

    /// Adds the diagonal of Xᵀ·diag(weights)·X to `out`.
    pub(crate) fn add_gram_diagonal(&self, out: &mut [F], weights: &[F]) {
        match self.storage() {
            Storage::Columns(sparse) => {
                with_csr!(sparse, |csr| csr.add_product(out, weights, 1, true));
            }
            Storage::Rows(sparse) => {
                with_csr!(sparse, |csr| csr.add_transposed_product(out, weights, 1, true));
            }
            Storage::Dense(matrix) => kernel::dense::add_gram_diagonal(out, matrix, weights),
        }
    }

    /// Hands `take` the row, the column and the value of every stored entry, in storage order.
    pub(crate) fn for_each_entry(&self, mut take: impl FnMut(usize, usize, F)) {
        let mut visit = |outer: usize, inner: usize, value: F| {
            if self.flipped { take(inner, outer, value) } else { take(outer, inner, value) }
        };
        let Some(sparse) = self.sparse() else {
            let run = if self.flipped { self.shape.rows } else { self.shape.columns };
            for (outer, values) in self.values.chunks(run.max(1)).enumerate() {
                values.iter().enumerate().for_each(|(inner, &value)| visit(outer, inner, value));
            }
            return;
        };
        with_csr!(sparse, |csr| for outer in 0..csr.rows() {
            csr.entries(outer).for_each(|(inner, value)| visit(outer, inner, value));
        });
    }

    /// The row and the value of the first entry, by rows, that is not finite.
    pub(crate) fn first_non_finite(&self) -> Option<(usize, F)> {
        if sum_over(&self.values, &self.values, |x, _| x * F::zero()) == F::zero() {
            return None;
        }
        let mut first: Option<(usize, F)> = None;
        self.for_each_entry(|row, _, value| {
            if !value.is_finite() && first.is_none_or(|(earliest, _)| row < earliest) {
                first = Some((row, value));
            }
        });
        first
    }
}
