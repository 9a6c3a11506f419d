//! What each layout of the features provides.

use crate::kernel::panels::Panels;
use std::ops::Range;

/// The matrix X of features. Its methods run on one thread.
pub trait Design: Sync {
    fn rows(&self) -> usize;

    fn columns(&self) -> usize;

    /// The number of stored entries.
    fn entries(&self) -> usize;

    fn is_sparse(&self) -> bool;

    /// The relative rounding of the type that the entries are stored in.
    fn epsilon(&self) -> f64;

    /// How many rows a pass should take at a time, so that they are still cached for a second product.
    fn block_height(&self, outputs: usize) -> usize;

    fn entry(&self, row: usize, column: usize) -> f64;

    /// Prepares weights for [`add_scores`](Self::add_scores).
    fn operand<'w>(&self, weights: &'w [f64], outputs: usize) -> Operand<'w> {
        Operand { weights, outputs, packed: Panels::default(), support: None }
    }

    /// `out += X[rows] · weights`
    fn add_scores(
        &self,
        rows: Range<usize>,
        weights: &Operand<'_>,
        out: &mut [f64],
        scratch: &mut Scratch,
    );

    /// `out += X[rows]ᵀ · values`, with the entries of X squared first if `squared`.
    fn add_correlations(
        &self,
        rows: Range<usize>,
        values: &[f64],
        squared: bool,
        out: &mut [f64],
        scratch: &mut Scratch,
    );

    /// Writes ascending `rows` of the chosen `columns`, or of all, to `out`, `stride` apart.
    fn read_rows(&self, rows: &[usize], columns: Option<&[usize]>, out: &mut [f64], stride: usize);

    /// All entries by rows, if they are stored so in `f64`.
    fn as_row_major(&self) -> Option<&[f64]> {
        None
    }

    /// Copies of the ascending `columns`.
    fn gather(&self, columns: &[usize]) -> Vec<Column>;

    /// Whether the entries of a row are stored together, as the next three methods need.
    fn is_by_rows(&self) -> bool;

    fn dot_row(&self, row: usize, vector: &[f64]) -> f64;

    /// `out += factor · X[row]`
    fn add_row(&self, row: usize, factor: f64, out: &mut [f64]);

    /// ‖X[row]‖²
    fn row_square(&self, row: usize) -> f64;

    /// Hands `take` the number of each row, with the columns and the values of its entries. Only a sparse
    /// layout is asked to.
    fn each_sparse_row(&self, _take: &mut TakeRow<'_>) {}

    /// Copies of the ascending `rows`.
    fn copy_rows(&self, rows: &[usize]) -> CopiedRows {
        let columns = self.columns();
        let mut values = vec![0.0; rows.len() * columns];
        self.read_rows(rows, None, &mut values, columns.max(1));
        CopiedRows {
            columns,
            starts: (0..=rows.len()).map(|row| row * columns).collect(),
            indices: None,
            values,
        }
    }

    /// The upper triangle of X·Xᵀ. If `single`, the products may be in `f32`.
    fn row_gram(&self, single: bool) -> Vec<f64>;

    /// Adds the upper triangle of [1 X]ᵀ·diag(weight)·[1 X] over some rows, entry by entry. Only a
    /// sparse layout is asked to.
    fn add_sparse_gram(
        &self,
        _rows: Range<usize>,
        _weight: &dyn Fn(usize) -> f64,
        _out: &mut [f64],
    ) {
    }
}

/// Weights in the form that a layout multiplies fastest.
pub struct Operand<'w> {
    pub weights: &'w [f64],
    pub outputs: usize,
    pub packed: Panels<f64>,
    /// The columns whose weight is not zero, if they are few.
    pub support: Option<Vec<usize>>,
}

/// Buffers that last for one piece of a pass.
#[derive(Default)]
pub struct Scratch {
    pub tile: Vec<f64>,
    pub packed: Panels<f64>,
}

/// A copy of one column.
#[derive(Clone, Debug, Default)]
pub struct Column {
    /// The rows of the values, unless there is a value for every row.
    pub rows: Option<Vec<u32>>,
    pub values: Vec<f64>,
}

/// Copies of some rows.
pub struct CopiedRows {
    pub(super) columns: usize,
    /// Where each row starts among the values, and where the last one ends.
    pub(super) starts: Vec<usize>,
    /// The column of each value, if the rows are sparse.
    pub(super) indices: Option<Vec<u32>>,
    pub(super) values: Vec<f64>,
}

/// Takes a row's number, and the columns and values of its entries.
pub(in crate::models) type TakeRow<'a> = dyn FnMut(usize, &[usize], &[f64]) + 'a;
