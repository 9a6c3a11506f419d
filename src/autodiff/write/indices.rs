//! Entries, rows and columns by index.

use super::expr::Expr;
use crate::autodiff::operation::primitive::Operation;
use crate::data::Shape;
use crate::error::Error;
use crate::kernel::Real;
use crate::limits::{MAX_ENTRIES, check_entries};
use ndarray::Axis;

impl<F: Real> Expr<'_, '_, F> {
    /// From each row of a matrix, the entry in the column that its label names.
    pub fn pick<'l>(self, labels: impl IntoIterator<Item = &'l usize>) -> Self {
        self.with_indices("pick", labels, |labels| {
            let own = self.layout();
            if own.rank != 2 || labels.len() != own.rows {
                let problem = format!(
                    "shape {own} is not a matrix with a row for each of {} labels",
                    labels.len()
                );
                return self.fail("pick", problem);
            }
            if let Some(row) = labels.iter().position(|&label| label >= own.columns) {
                let problem =
                    format!("label {} in row {row} is out of range for shape {own}", labels[row]);
                return self.fail("pick", problem);
            }
            let positions = labels.iter().enumerate().map(|(row, label)| row * own.columns + label);
            self.apply("pick", Operation::Pick(positions.collect()), Shape::vector(own.rows))
        })
    }

    /// The entries of a vector, or the rows of a matrix, at `indices`, which may repeat. On a matrix
    /// of parameters this looks up embeddings.
    pub fn select<'l>(self, indices: impl IntoIterator<Item = &'l usize>) -> Self {
        self.with_indices("select", indices, |indices| {
            self.select_along("select", Axis(0), indices)
        })
    }

    /// The parts at `indices` along `axis`, as ndarray's `select`.
    pub fn select_axis<'l>(self, axis: Axis, indices: impl IntoIterator<Item = &'l usize>) -> Self {
        self.with_indices("select_axis", indices, |indices| {
            self.select_along("select_axis", axis, indices)
        })
    }

    fn select_along(self, name: &'static str, axis: Axis, indices: Vec<usize>) -> Self {
        self.along(name, axis, |_, _| {
            let (own, len) = (self.layout(), self.shape()[axis.0]);
            if let Some(index) = indices.iter().find(|&&index| index >= len) {
                return self.fail(name, format!("index {index} is out of range for shape {own}"));
            }
            let (shape, width) = match (own.rank, axis.0) {
                (1, _) => (Shape::vector(indices.len()), 1),
                (_, 0) => (Shape::matrix(indices.len(), own.columns), own.columns),
                _ => return self.t().select_along(name, Axis(0), indices).t(),
            };
            self.apply(name, Operation::Select { rows: indices.into(), width }, shape)
        })
    }

    /// Hands `build` the indices, unless there are too many to store.
    fn with_indices<'l>(
        self,
        name: &'static str,
        indices: impl IntoIterator<Item = &'l usize>,
        build: impl FnOnce(Vec<usize>) -> Self,
    ) -> Self {
        let collect = || -> Result<Vec<usize>, Error> {
            let (what, indices) = (format!("the list of indices of `{name}`"), indices.into_iter());
            check_entries::<usize>(&what, indices.size_hint().0, 1)?;
            let indices: Vec<usize> = indices.copied().take(MAX_ENTRIES + 1).collect();
            check_entries::<usize>(&what, indices.len(), 1).map(|()| indices)
        };
        collect().map_or_else(|error| self.at(self.tape.refuse(error)), build)
    }
}
