//! Operations along axes: reductions, slices and reshapes.

use super::expr::Expr;
use super::operation::Operation;
use super::reduction::Reduction;
use super::shape::{Shape, View};
use crate::kernel::Real;
use crate::precision::narrow;
use ndarray::{Axis, Dimension, IntoDimension};
use std::ops::{Bound, RangeBounds};

impl<F: Real> Expr<'_, '_, F> {
    /// The sum of all entries.
    pub fn sum(self) -> Self {
        let view = View::broadcast(Shape::SCALAR, self.layout());
        self.apply("sum", Operation::Scatter(view), Shape::SCALAR)
    }

    /// The mean of all entries.
    pub fn mean(self) -> Self {
        self.sum().averaged("mean", self.layout().len(), self.layout())
    }

    /// Sums along `axis`, which the result no longer has.
    pub fn sum_axis(self, axis: Axis) -> Self {
        self.along("sum_axis", axis, |rest, kept| {
            self.apply("sum_axis", Operation::Scatter(View::broadcast(kept, self.layout())), rest)
        })
    }

    /// Means along `axis`, which the result no longer has.
    pub fn mean_axis(self, axis: Axis) -> Self {
        self.along("mean_axis", axis, |_, _| {
            self.sum_axis(axis).averaged("mean_axis", self.shape()[axis.0], self.layout())
        })
    }

    /// ln Σ eˣ over all entries, without overflow.
    pub fn log_sum_exp(self) -> Self {
        self.reduce_rows("log_sum_exp", Reduction::LogSumExp, self.layout().len(), Shape::SCALAR)
    }

    /// ln Σ eˣ along `axis`, without overflow.
    pub fn log_sum_exp_axis(self, axis: Axis) -> Self {
        self.reduce_axis("log_sum_exp_axis", Reduction::LogSumExp, axis)
    }

    /// The largest entry. At a tie the slope is that of the first.
    pub fn max_entry(self) -> Self {
        self.reduce_rows("max_entry", Reduction::Max, self.layout().len(), Shape::SCALAR)
    }

    /// The largest entries along `axis`. At a tie the slope is that of the first.
    pub fn max_axis(self, axis: Axis) -> Self {
        self.reduce_axis("max_axis", Reduction::Max, axis)
    }

    /// Σ |x|
    pub fn norm_l1(self) -> Self {
        self.abs().sum()
    }

    /// √(Σ x²), without overflow, and with gradient 0 at 0.
    pub fn norm_l2(self) -> Self {
        self.reduce_rows("norm_l2", Reduction::Norm, self.layout().len(), Shape::SCALAR)
    }

    /// Euclidean norms along `axis`, as in a group penalty.
    pub fn norm_l2_axis(self, axis: Axis) -> Self {
        self.reduce_axis("norm_l2_axis", Reduction::Norm, axis)
    }

    /// max |x|
    pub fn norm_max(self) -> Self {
        self.abs().max_entry()
    }

    /// The transpose of a matrix; a vector or scalar stays as it is.
    pub fn t(self) -> Self {
        let Shape { rank, rows, columns } = self.layout();
        match self.as_constant() {
            _ if rank < 2 => self,
            Some(matrix) => self.graph.constant(matrix.transposed()),
            None => {
                let view = View { columns: rows, offset: 0, row_stride: 1, column_stride: columns };
                self.apply("t", Operation::Gather(view), Shape::matrix(columns, rows))
            }
        }
    }

    /// The same entries, row by row, in another shape of at most two axes.
    pub fn reshape(self, shape: impl IntoDimension) -> Self {
        let (own, axes) = (self.layout(), shape.into_dimension());
        match Shape::from_axes(axes.slice()).filter(|shape| shape.len() == own.len()) {
            Some(shape) => {
                self.apply("reshape", Operation::Gather(View::identity(own.len())), shape)
            }
            None => {
                self.graph.fail("reshape", format!("shape {own} does not fit {:?}", axes.slice()))
            }
        }
    }

    /// The part whose index along `axis` is in `range`.
    pub fn slice_axis(self, axis: Axis, range: impl RangeBounds<usize>) -> Self {
        self.along("slice_axis", axis, |_, _| {
            let (own, len) = (self.layout(), self.shape()[axis.0]);
            let bound = |bound: Bound<&usize>, is_start: bool| match bound {
                Bound::Included(&at) => at.saturating_add(usize::from(!is_start)),
                Bound::Excluded(&at) => at.saturating_add(usize::from(is_start)),
                Bound::Unbounded => {
                    if is_start {
                        0
                    } else {
                        len
                    }
                }
            };
            let (start, end) = (bound(range.start_bound(), true), bound(range.end_bound(), false));
            if start > end || end > len {
                let problem = format!("{start}..{end} is outside axis {} of shape {own}", axis.0);
                return self.graph.fail("slice_axis", problem);
            }
            let (shape, offset) = if axis.0 + 1 == own.rank {
                (Shape { columns: end - start, ..own }, start)
            } else {
                (Shape { rows: end - start, ..own }, start * own.columns)
            };
            let view =
                View { columns: shape.columns, offset, row_stride: own.columns, column_stride: 1 };
            self.apply("slice_axis", Operation::Gather(view), shape)
        })
    }

    /// The part at `index` along `axis`, which the result no longer has: an entry of a vector, or a
    /// row or column of a matrix.
    pub fn index_axis(self, axis: Axis, index: usize) -> Self {
        self.along("index_axis", axis, |rest, _| {
            if index >= self.shape()[axis.0] {
                let problem =
                    format!("{index} is outside axis {} of shape {}", axis.0, self.layout());
                return self.graph.fail("index_axis", problem);
            }
            self.slice_axis(axis, index..=index).reshape(rest.axes())
        })
    }

    /// From each row of a matrix, the entry in the column that its label names.
    pub fn pick<'l>(self, labels: impl IntoIterator<Item = &'l usize>) -> Self {
        let (own, labels): (_, Vec<usize>) = (self.layout(), labels.into_iter().copied().collect());
        if own.rank != 2 || labels.len() != own.rows {
            let problem = format!(
                "shape {own} is not a matrix with a row for each of {} labels",
                labels.len()
            );
            return self.graph.fail("pick", problem);
        }
        if let Some(row) = labels.iter().position(|&label| label >= own.columns) {
            let problem =
                format!("label {} in row {row} is out of range for shape {own}", labels[row]);
            return self.graph.fail("pick", problem);
        }
        let positions = labels.iter().enumerate().map(|(row, label)| row * own.columns + label);
        self.apply("pick", Operation::Pick(positions.collect()), Shape::vector(own.rows))
    }

    /// The entries of a vector at `indices`, which may repeat.
    pub fn select<'l>(self, indices: impl IntoIterator<Item = &'l usize>) -> Self {
        let (own, indices): (_, Vec<usize>) =
            (self.layout(), indices.into_iter().copied().collect());
        match indices.iter().find(|&&index| index >= own.len()) {
            _ if own.rank != 1 => {
                self.graph.fail("select", format!("shape {own} is not a vector's"))
            }
            Some(index) => {
                self.graph.fail("select", format!("index {index} is out of range for shape {own}"))
            }
            None => {
                let shape = Shape::vector(indices.len());
                self.apply("select", Operation::Select(indices.into()), shape)
            }
        }
    }

    /// Checks the axis, and hands `build` the shape without it and the shape with it at length 1.
    fn along(
        self,
        name: &'static str,
        axis: Axis,
        build: impl FnOnce(Shape, Shape) -> Self,
    ) -> Self {
        let own = self.layout();
        match (own.rank, axis.0) {
            (1, 0) => build(Shape::SCALAR, Shape::SCALAR),
            (2, 0) => build(Shape::vector(own.columns), Shape { rows: 1, ..own }),
            (2, 1) => build(Shape::vector(own.rows), Shape { columns: 1, ..own }),
            _ => self.graph.fail(name, format!("shape {own} has no axis {}", axis.0)),
        }
    }

    fn reduce_axis(self, name: &'static str, reduction: Reduction, axis: Axis) -> Self {
        self.along(name, axis, |rest, _| {
            let by_rows = if axis.0 == 0 { self.t() } else { self };
            by_rows.reduce_rows(name, reduction, self.shape()[axis.0], rest)
        })
    }

    fn reduce_rows(
        self,
        name: &'static str,
        reduction: Reduction,
        width: usize,
        shape: Shape,
    ) -> Self {
        if width == 0 {
            return self
                .graph
                .fail(name, format!("shape {} has no entries to reduce", self.layout()));
        }
        self.apply(name, Operation::Reduce(reduction, width), shape)
    }

    fn averaged(self, name: &'static str, count: usize, of: Shape) -> Self {
        if count == 0 {
            return self.graph.fail(name, format!("shape {of} has no entries to average"));
        }
        self.scale(name, narrow(1.0 / count as f64), F::zero())
    }
}
