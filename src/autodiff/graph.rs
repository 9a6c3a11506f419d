//! Where a loss begins and ends: its parameters and constants, and the finished problem.

use super::analyse::program::Block;
use super::compiled::Passes;
use super::loss::Loss;
use super::write::expr::Expr;
use super::write::tape::Tape;
use crate::data::{Data, Shape};
use crate::error::Error;
use crate::kernel::Real;
use crate::limits::check_parameters;
use ndarray::{Axis, Dimension, IntoDimension};
use std::cell::RefCell;
use std::collections::BTreeMap;

/// Records the operations of a loss; [`loss`](Self::loss) turns the record into an argmin problem.
///
/// The lifetime is that of the data which the loss borrows. See the [module](super) for an example.
#[derive(Debug)]
pub struct Graph<'a, F = f64> {
    tape: Tape<'a, F>,
    blocks: RefCell<Vec<Block>>,
    /// The position of each block in `blocks`.
    names: RefCell<BTreeMap<String, usize>>,
}

impl<F: Real> Default for Graph<'_, F> {
    fn default() -> Self {
        Self::new()
    }
}

impl<'a, F: Real> Graph<'a, F> {
    /// An empty graph.
    pub fn new() -> Self {
        Self { tape: Tape::new(), blocks: RefCell::default(), names: RefCell::default() }
    }

    /// A named block of parameters: a scalar for the shape `()`, a vector for `n`, a matrix for
    /// `(rows, columns)`. Blocks follow each other in the flat parameter vector in the order in
    /// which they are declared, matrices row by row.
    pub fn parameter(&self, name: &str, shape: impl IntoDimension) -> Expr<'_, 'a, F> {
        let declared = self.declare(name, shape.into_dimension().slice());
        self.expr(declared.unwrap_or_else(|error| self.tape.refuse(error)))
    }

    fn declare(&self, name: &str, axes: &[usize]) -> Result<usize, Error> {
        let fail = |problem: String| Error::Shape { operation: "parameter", problem };
        let shape = Shape::from_axes(axes)
            .ok_or_else(|| fail(format!("`{name}` has shape {axes:?}; two axes are the most")))?;
        let (mut blocks, mut names) = (self.blocks.borrow_mut(), self.names.borrow_mut());
        if names.contains_key(name) {
            return Err(fail(format!("`{name}` is declared twice")));
        }
        let offset = blocks.last().map_or(0, |block| block.range().end);
        let what = format_args!("the parameter vector, with `{name}` of shape {shape},");
        check_parameters(what, offset.saturating_add(shape.len()))?;
        let node = self.tape.parameter(shape);
        names.insert(name.to_owned(), blocks.len());
        blocks.push(Block { offset, shape, node });
        Ok(node)
    }

    /// A constant vector or matrix. A sparse matrix can only be transposed and multiplied, by
    /// [`dot`](Expr::dot).
    pub fn constant(&self, data: impl Into<Data<'a, F>>) -> Expr<'_, 'a, F> {
        self.expr(self.tape.constant(data.into()))
    }

    /// A constant number. Plain numbers also work as [operands](super::Operand).
    pub fn scalar(&self, value: F) -> Expr<'_, 'a, F> {
        self.constant(Data::owned(Shape::SCALAR, vec![value]))
    }

    /// Joins `parts` along `axis`, as ndarray's `concatenate`. A scalar counts as a vector of one
    /// entry.
    ///
    /// ```
    /// use delta_secant::autodiff::Graph;
    /// use delta_secant::ndarray::Axis;
    ///
    /// let graph = Graph::<f64>::new();
    /// let scores = [graph.scalar(0.0), graph.parameter("others", 2)];
    /// assert_eq!(graph.concatenate(Axis(0), &scores).shape(), [3]);
    /// ```
    pub fn concatenate<'g>(&'g self, axis: Axis, parts: &[Expr<'g, 'a, F>]) -> Expr<'g, 'a, F> {
        match parts {
            [] => self.expr(self.tape.fail("concatenate", "there are no parts".to_owned())),
            [only] => only.joinable(axis),
            // By halves, so that each entry is copied log₂(parts) times.
            _ => {
                let (left, right) = parts.split_at(parts.len() / 2);
                self.concatenate(axis, left).join(axis, self.concatenate(axis, right))
            }
        }
    }

    /// The problem of minimising `value` over all parameters declared so far.
    ///
    /// # Errors
    /// The first mistake made in building the graph, with the operation and the shapes; that `value`
    /// is not a scalar; or that the graph is past the [limits](crate::limits).
    pub fn loss(&self, value: Expr<'_, 'a, F>) -> Result<Loss<'a, F>, Error> {
        let fail = |problem| Err(Error::Shape { operation: "loss", problem });
        let nodes = self.tape.nodes()?;
        if !std::ptr::eq(&self.tape, value.tape) {
            return fail("the expression belongs to another graph".to_owned());
        }
        match nodes[value.index].shape {
            Shape::SCALAR => {
                let program = (Passes::get().program)(&nodes, &self.blocks.borrow(), value.index);
                Loss::new(program, self.names.borrow().clone())
            }
            shape => fail(format!("it must be a scalar, but has shape {shape}; sum it")),
        }
    }

    fn expr(&self, index: usize) -> Expr<'_, 'a, F> {
        Expr { tape: &self.tape, index }
    }
}
