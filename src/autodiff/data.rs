//! Constant arrays, dense or sparse, borrowed where they can be.

use super::shape::Shape;
use crate::kernel::shifted::{Origin, correct_product, each_block};
use crate::kernel::sparse::Csr;
use crate::kernel::vector::sum_over;
use crate::kernel::{Real, Strided, dense};
use ndarray::{Array, ArrayView, Dimension, Ix1, Ix2};
use sprs::{CsMat, CsMatView};
use std::ops::Deref;
use std::sync::Arc;

#[derive(Clone, Debug)]
enum Store<'a, T> {
    Borrowed(&'a [T]),
    Shared(Arc<Vec<T>>),
}

impl<T> Deref for Store<'_, T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        match self {
            Store::Borrowed(entries) => entries,
            Store::Shared(entries) => entries,
        }
    }
}

impl<T> From<Vec<T>> for Store<'_, T> {
    fn from(entries: Vec<T>) -> Self {
        Store::Shared(Arc::new(entries))
    }
}

/// A constant vector or matrix, as graphs and models take it.
///
/// It is made by `into` from an ndarray view, reference or array, or from a `sprs` matrix. Sparse
/// matrices, and dense ones that are contiguous by rows or by columns, are used where they are;
/// anything else is copied once.
#[derive(Clone, Debug)]
pub struct Data<'a, F = f64> {
    pub(crate) shape: Shape,
    values: Store<'a, F>,
    /// Row starts and column indices, if it is sparse.
    pattern: Option<[Store<'a, usize>; 2]>,
    /// Whether the storage holds the transpose: column-major, or compressed columns.
    flipped: bool,
    /// A row that products take from every row of a dense matrix.
    origin: Option<Arc<Origin<F>>>,
}

impl<'a, F: Real> Data<'a, F> {
    pub(crate) fn owned(shape: Shape, values: Vec<F>) -> Self {
        Self { shape, values: values.into(), pattern: None, flipped: false, origin: None }
    }

    pub(crate) fn is_sparse(&self) -> bool {
        self.pattern.is_some()
    }

    /// The stored entries, in storage order.
    #[inline]
    pub(crate) fn values(&self) -> &[F] {
        &self.values
    }

    pub(super) fn transposed(&self) -> Self {
        let shape = Shape::matrix(self.shape.columns, self.shape.rows);
        Self { shape, flipped: !self.flipped, ..self.clone() }
    }

    /// A dense array stored by rows, as elementwise operations need it; `None` if it already is.
    pub(super) fn copied_by_rows(&self) -> Option<Self> {
        let Shape { rows, columns, .. } = self.shape;
        let entry = |index: usize| self.values[index % columns * rows + index / columns];
        self.flipped.then(|| Self::owned(self.shape, (0..self.shape.len()).map(entry).collect()))
    }

    #[inline]
    fn csr(&self) -> Option<Csr<'_, F>> {
        let [starts, indices] = self.pattern.as_ref()?;
        Some(Csr { starts, indices, values: &self.values })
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
        match self.csr() {
            Some(csr) if transpose == self.flipped => csr.add_product(out, right, width, |x| x),
            Some(csr) => csr.add_transposed_product(out, right, width, |x| x),
            None => {
                let right = Strided::row_major(right, inner, width);
                self.add_dense_product(transpose, out, right, scratch);
            }
        }
    }

    #[inline]
    fn add_dense_product(
        &self,
        transpose: bool,
        out: &mut [F],
        right: Strided<'_, F>,
        scratch: &mut Vec<F>,
    ) {
        let remote_origin = match &self.origin {
            Some(origin) if !origin.is_remote => {
                correct_product(transpose, out, &origin.row, right.data);
                None
            }
            _ => self.origin(),
        };
        each_block(self.strided(), remote_origin, |rows, block| {
            if transpose {
                dense::add_product(out, block.transposed(), right.row_range(rows), scratch);
            } else {
                let out = &mut out[rows.start * right.columns..rows.end * right.columns];
                dense::add_product(out, block, right, scratch);
            }
        });
    }

    fn origin(&self) -> Option<&[F]> {
        self.origin.as_ref().map(|origin| &origin.row[..])
    }

    /// Whether [`add_gram`](Self::add_gram) works: compressed columns do not give rows.
    pub(super) fn has_gram(&self) -> bool {
        !(self.is_sparse() && self.flipped)
    }

    /// Adds the upper triangle of Xᵀ·diag(weights)·X to `out`, whose rows are `stride` apart.
    pub(super) fn add_gram(
        &self,
        out: &mut [F],
        stride: usize,
        weights: &[F],
        scratch: &mut Vec<F>,
    ) {
        match self.csr() {
            Some(csr) => csr.add_gram(out, stride, weights),
            None => each_block(self.strided(), self.origin(), |rows, block| {
                dense::add_gram(out, stride, block, &weights[rows], scratch);
            }),
        }
    }

    /// Adds the diagonal of Xᵀ·diag(weights)·X to `out`.
    pub(super) fn add_gram_diagonal(&self, out: &mut [F], weights: &[F]) {
        match self.csr() {
            Some(csr) if self.flipped => csr.add_product(out, weights, 1, |x| x * x),
            Some(csr) => csr.add_transposed_product(out, weights, 1, |x| x * x),
            None => each_block(self.strided(), self.origin(), |rows, block| {
                dense::add_gram_diagonal(out, block, &weights[rows]);
            }),
        }
    }

    /// One entry of a matrix.
    pub(crate) fn entry(&self, row: usize, column: usize) -> F {
        let Some(csr) = self.csr() else { return self.strided().at(row, column) };
        let (outer, inner) = if self.flipped { (column, row) } else { (row, column) };
        let (indices, values) = csr.row(outer);
        indices.binary_search(&inner).map_or(F::zero(), |index| values[index])
    }

    /// The columns that may have no zero: those that a sparse matrix stores in its first row.
    pub(crate) fn possibly_full_columns(&self) -> Vec<usize> {
        match self.csr() {
            Some(csr) if !self.flipped => csr.row(0).0.to_vec(),
            _ => (0..self.shape.columns).collect(),
        }
    }

    /// The matrix less `origin` in every row, for use as the left factor of a product only. The
    /// origin must be 0 in every column that has a zero. Only a sparse matrix's values are copied.
    pub(crate) fn shifted(&self, origin: &Arc<Origin<F>>) -> Self {
        let Some(csr) = self.csr() else {
            return Self { origin: Some(Arc::clone(origin)), ..self.clone() };
        };
        let mut values = Vec::with_capacity(self.values.len());
        for outer in 0..csr.rows() {
            let (indices, entries) = csr.row(outer);
            let column = |inner: usize| if self.flipped { outer } else { inner };
            values.extend(
                indices.iter().zip(entries).map(|(&i, &entry)| entry - origin.row[column(i)]),
            );
        }
        Self { values: values.into(), ..self.clone() }
    }

    /// The row and the value of the first entry, by rows, that is not finite.
    pub(crate) fn first_non_finite(&self) -> Option<(usize, F)> {
        if sum_over(&self.values, &self.values, |x, _| x * F::zero()) == F::zero() {
            return None;
        }
        let row_of = |index: usize| match (self.csr(), self.flipped) {
            (Some(csr), true) => csr.indices[index],
            (Some(csr), false) => csr.starts.partition_point(|&at| at - csr.starts[0] <= index) - 1,
            (None, true) => index % self.shape.rows,
            (None, false) => index / self.shape.columns,
        };
        let bad = self.values.iter().enumerate().filter(|(_, value)| !value.is_finite());
        bad.map(|(index, &value)| (row_of(index), value)).min_by_key(|&(row, _)| row)
    }

    fn from_view<'b: 'a, D: Dimension>(view: ArrayView<'b, F, D>, shape: Shape) -> Self {
        let borrowed = |values, flipped| Self {
            shape,
            values: Store::Borrowed(values),
            pattern: None,
            flipped,
            origin: None,
        };
        match (view.to_slice(), view.clone().reversed_axes().to_slice()) {
            (Some(values), _) => borrowed(values, false),
            (None, Some(values)) => borrowed(values, true),
            (None, None) => Self::owned(shape, view.iter().copied().collect()),
        }
    }

    fn from_array<D: Dimension>(array: Array<F, D>, shape: Shape) -> Self {
        let flipped = !array.is_standard_layout() && array.t().is_standard_layout();
        if !flipped && !array.is_standard_layout() {
            return Self::owned(shape, array.iter().copied().collect());
        }
        let (mut values, offset) = array.into_raw_vec_and_offset();
        values.drain(..offset.unwrap_or(0));
        values.truncate(shape.len());
        Self { flipped, ..Self::owned(shape, values) }
    }
}

macro_rules! from_dense {
    ($dimension:ty, $shape:expr) => {
        impl<'a, 'b: 'a, F: Real> From<ArrayView<'b, F, $dimension>> for Data<'a, F> {
            fn from(view: ArrayView<'b, F, $dimension>) -> Self {
                Self::from_view(view, $shape(view.dim()))
            }
        }

        impl<'a, 'b: 'a, F: Real> From<&'b Array<F, $dimension>> for Data<'a, F> {
            fn from(array: &'b Array<F, $dimension>) -> Self {
                array.view().into()
            }
        }

        impl<F: Real> From<Array<F, $dimension>> for Data<'_, F> {
            fn from(array: Array<F, $dimension>) -> Self {
                let shape = $shape(array.dim());
                Self::from_array(array, shape)
            }
        }
    };
}
from_dense!(Ix1, Shape::vector);
from_dense!(Ix2, |(rows, columns)| Shape::matrix(rows, columns));

impl<'a, 'b: 'a, F: Real> From<CsMatView<'b, F>> for Data<'a, F> {
    fn from(matrix: CsMatView<'b, F>) -> Self {
        let (shape, flipped) = (Shape::matrix(matrix.rows(), matrix.cols()), matrix.is_csc());
        let (starts, indices, values) = matrix.into_raw_storage();
        let pattern = Some([Store::Borrowed(starts), Store::Borrowed(indices)]);
        Self { shape, values: Store::Borrowed(values), pattern, flipped, origin: None }
    }
}

impl<'a, 'b: 'a, F: Real> From<&'b CsMat<F>> for Data<'a, F> {
    fn from(matrix: &'b CsMat<F>) -> Self {
        matrix.view().into()
    }
}

impl<F: Real> From<CsMat<F>> for Data<'_, F> {
    fn from(matrix: CsMat<F>) -> Self {
        let (shape, flipped) = (Shape::matrix(matrix.rows(), matrix.cols()), matrix.is_csc());
        let (starts, indices, values) = matrix.into_raw_storage();
        Self {
            shape,
            values: values.into(),
            pattern: Some([starts.into(), indices.into()]),
            flipped,
            origin: None,
        }
    }
}
