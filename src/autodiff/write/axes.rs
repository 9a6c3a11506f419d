//! Operations along axes: reductions, running sums, slices, reshapes and joins.

use super::expr::Expr;
use super::operand::Operand;
use crate::autodiff::operation::elementwise::Elementwise;
use crate::autodiff::operation::primitive::Operation;
use crate::autodiff::operation::reduction::Reduction;
use crate::autodiff::operation::view::View;
use crate::data::Shape;
use crate::kernel::Real;
use crate::precision::narrow;
use ndarray::{Axis, Dimension, IntoDimension};
use std::ops::{Bound, RangeBounds};

impl<'a, F: Real> Expr<'_, 'a, F> {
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

    /// eˣ / Σ eˣ over a vector, or over each row of a matrix, without overflow. For a cross-entropy
    /// use [`log_sum_exp_axis`](Self::log_sum_exp_axis), which is known to be convex.
    pub fn softmax(self) -> Self {
        self.softmax_along("softmax", self.last_axis())
    }

    /// eˣ / Σ eˣ along `axis`, without overflow.
    pub fn softmax_axis(self, axis: Axis) -> Self {
        self.softmax_along("softmax_axis", axis)
    }

    /// The running sums x₀ + … + xᵢ of a vector, or of each row of a matrix.
    pub fn cumsum(self) -> Self {
        self.running("cumsum", self.last_axis(), Operation::CumulativeSum)
    }

    /// The running sums along `axis`.
    pub fn cumsum_axis(self, axis: Axis) -> Self {
        self.running("cumsum_axis", axis, Operation::CumulativeSum)
    }

    /// ln(exp x₀ + … + exp xᵢ) for each i of a vector, or of each row of a matrix, without overflow.
    /// On scores in the order of falling survival time, these are the risk sets of a Cox model.
    pub fn cum_log_sum_exp(self) -> Self {
        self.running("cum_log_sum_exp", self.last_axis(), Operation::CumulativeLogSumExp)
    }

    /// The running log-sum-exp along `axis`.
    pub fn cum_log_sum_exp_axis(self, axis: Axis) -> Self {
        self.running("cum_log_sum_exp_axis", axis, Operation::CumulativeLogSumExp)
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
            Some(matrix) => self.constant(matrix.transposed()),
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
            None => self.fail("reshape", format!("shape {own} does not fit {:?}", axes.slice())),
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
                return self.fail("slice_axis", problem);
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
                return self.fail("index_axis", problem);
            }
            self.slice_axis(axis, index..=index).reshape(rest.axes())
        })
    }

    /// This part of a concatenation along `axis`, with a scalar made a vector.
    pub(crate) fn joinable(self, axis: Axis) -> Self {
        let part = if self.layout().rank == 0 { self.reshape(1) } else { self };
        part.along("concatenate", axis, |_, _| part)
    }

    /// The concatenation of two parts that have `axis`.
    pub(crate) fn join(self, axis: Axis, other: Self) -> Self {
        let (first, other) = self.pair("concatenate", other.into_term());
        let (own, added) = (first.layout(), other.layout());
        let shape = match (own.rank, added.rank, axis.0) {
            (1, 1, _) => Shape::vector(own.columns.saturating_add(added.columns)),
            (2, 2, 0) if own.columns == added.columns => {
                Shape::matrix(own.rows.saturating_add(added.rows), own.columns)
            }
            (2, 2, 1) if own.rows == added.rows => return first.t().join(Axis(0), other.t()).t(),
            _ => {
                let problem = format!("shapes {own} and {added} differ off axis {}", axis.0);
                return first.fail("concatenate", problem);
            }
        };
        first.apply_with("concatenate", Operation::Concatenate, other, shape)
    }

    /// Applies `build`, which works along rows of a given width and keeps the shape, along `axis`.
    fn each_lane(
        self,
        name: &'static str,
        axis: Axis,
        build: impl Fn(Self, usize) -> Self,
    ) -> Self {
        self.along(name, axis, |_, _| match self.shape()[axis.0] {
            0 => self,
            width if axis.0 == 0 => build(self.t(), width).t(),
            width => build(self, width),
        })
    }

    fn last_axis(self) -> Axis {
        Axis(self.layout().rank.saturating_sub(1))
    }

    fn running(
        self,
        name: &'static str,
        axis: Axis,
        operation: fn(usize) -> Operation<'a, F>,
    ) -> Self {
        self.each_lane(name, axis, |rows, width| rows.apply(name, operation(width), rows.layout()))
    }

    fn softmax_along(self, name: &'static str, axis: Axis) -> Self {
        self.each_lane(name, axis, |rows, width| {
            let own = rows.layout();
            let less = |rows: Self, reduction: Reduction| {
                let column = rows.reduce_rows(name, reduction, width, Shape { columns: 1, ..own });
                rows.add_signed(name, -F::one(), column)
            };
            // Beside huge entries the log-sum-exp would be rounded, so the largest goes first.
            less(less(rows, Reduction::Max), Reduction::LogSumExp).each(name, Elementwise::Exp)
        })
    }

    /// Checks the axis, and hands `build` the shape without it and the shape with it at length 1.
    pub(super) fn along(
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
            _ => self.fail(name, format!("shape {own} has no axis {}", axis.0)),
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
            return self.fail(name, format!("shape {} has no entries to reduce", self.layout()));
        }
        self.apply(name, Operation::Reduce(reduction, width), shape)
    }

    fn averaged(self, name: &'static str, count: usize, of: Shape) -> Self {
        if count == 0 {
            return self.fail(name, format!("shape {of} has no entries to average"));
        }
        self.scale(name, narrow(1.0 / count as f64), F::zero())
    }
}
