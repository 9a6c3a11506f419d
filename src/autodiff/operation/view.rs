//! Strided maps between shapes.

use crate::data::Shape;
use crate::kernel::Real;
use crate::kernel::vector::{add_scaled, sum};

/// Entry (i, j) of a grid stands for entry `offset + i·row_stride + j·column_stride` of a source.
///
/// Reading through it slices, transposes, reshapes or, with a stride of 0, broadcasts. Writing
/// through it is the transposed map, which makes sums.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct View {
    pub columns: usize,
    pub offset: usize,
    pub row_stride: usize,
    pub column_stride: usize,
}

impl View {
    /// The same entries in the same order.
    pub fn identity(len: usize) -> Self {
        Self { columns: len, offset: 0, row_stride: len, column_stride: 1 }
    }

    /// Stretches `source` to `grid`.
    pub fn broadcast(source: Shape, grid: Shape) -> Self {
        if source.len() == 1 {
            return Self { columns: grid.len(), offset: 0, row_stride: 0, column_stride: 0 };
        }
        let row_stride = if source.rows == 1 { 0 } else { source.columns };
        let column_stride = usize::from(source.columns != 1);
        Self { columns: grid.columns, offset: 0, row_stride, column_stride }
    }

    /// The entry of the source that an entry of the grid stands for.
    pub fn position(&self, entry: usize) -> usize {
        self.offset
            + entry / self.columns * self.row_stride
            + entry % self.columns * self.column_stride
    }

    /// `grid += source`, read through the view.
    #[inline]
    pub fn gather<F: Real>(&self, grid: &mut [F], source: &[F]) {
        for (i, row) in grid.chunks_mut(self.columns.max(1)).enumerate() {
            let source = &source[self.offset + i * self.row_stride..];
            match self.column_stride {
                0 => row.iter_mut().for_each(|entry| *entry += source[0]),
                1 => add_scaled(row, F::one(), &source[..row.len()]),
                stride => {
                    row.iter_mut().zip(source.iter().step_by(stride)).for_each(|(a, &b)| *a += b)
                }
            }
        }
    }

    /// `source += grid`, written through the view.
    #[inline]
    pub fn scatter<F: Real>(&self, source: &mut [F], grid: &[F]) {
        for (i, row) in grid.chunks(self.columns.max(1)).enumerate() {
            let source = &mut source[self.offset + i * self.row_stride..];
            match self.column_stride {
                0 => source[0] += sum(row),
                1 => add_scaled(&mut source[..row.len()], F::one(), row),
                stride => source.iter_mut().step_by(stride).zip(row).for_each(|(a, &b)| *a += b),
            }
        }
    }
}
