//! The record of a loss as it is being written.

use super::expr::Expr;
use super::loss::Loss;
use super::operation::{Node, Operands, Operation};
use super::program::{Block, Program};
use super::shape::Shape;
use crate::data::Data;
use crate::error::Error;
use crate::kernel::Real;
use ndarray::{Dimension, IntoDimension};
use std::cell::{Ref, RefCell};

/// Records the operations of a loss; [`loss`](Self::loss) turns the record into an argmin problem.
///
/// The lifetime is that of the data which the loss borrows. See the [module](super) for an example.
#[derive(Debug)]
pub struct Graph<'a, F = f64> {
    nodes: RefCell<Vec<Node<'a, F>>>,
    blocks: RefCell<Vec<Block>>,
    /// The first mistake. It is kept for `loss`, so that operators need no `?`.
    mistake: RefCell<Option<(&'static str, String)>>,
}

impl<F: Real> Default for Graph<'_, F> {
    fn default() -> Self {
        Self::new()
    }
}

impl<'a, F: Real> Graph<'a, F> {
    /// An empty graph.
    pub fn new() -> Self {
        Self { nodes: RefCell::default(), blocks: RefCell::default(), mistake: RefCell::default() }
    }

    /// A named block of parameters: a scalar for the shape `()`, a vector for `n`, a matrix for
    /// `(rows, columns)`. Blocks follow each other in the flat parameter vector in the order in
    /// which they are declared, matrices row by row.
    pub fn parameter(&self, name: &str, shape: impl IntoDimension) -> Expr<'_, 'a, F> {
        let axes = shape.into_dimension();
        let Some(shape) = Shape::from_axes(axes.slice()) else {
            return self.fail(
                "parameter",
                format!("`{name}` has shape {:?}; two axes are the most", axes.slice()),
            );
        };
        if self.blocks.borrow().iter().any(|block| block.name == name) {
            return self.fail("parameter", format!("`{name}` is declared twice"));
        }
        let offset = self.blocks.borrow().last().map_or(0, |block| block.range().end);
        let count = offset.saturating_add(shape.len());
        if let Err(error) = crate::limits::check_parameters(format_args!("`{name}`"), count) {
            return self.fail("parameter", error.to_string());
        }
        let expr = self.push("parameter", Operation::Parameter, Operands::default(), shape);
        self.blocks.borrow_mut().push(Block {
            name: name.to_owned(),
            offset,
            shape,
            node: expr.index,
        });
        expr
    }

    /// A constant vector or matrix. A sparse matrix can only be transposed and multiplied, by
    /// [`dot`](Expr::dot).
    pub fn constant(&self, data: impl Into<Data<'a, F>>) -> Expr<'_, 'a, F> {
        let data = data.into();
        let shape = data.shape;
        if let Err(error) = data.check_size() {
            return self.fail("constant", error.to_string());
        }
        self.push("constant", Operation::Constant(data), Operands::default(), shape)
    }

    /// A constant number. Plain numbers also work as operands of `+`, `-`, `*` and `/`.
    pub fn scalar(&self, value: F) -> Expr<'_, 'a, F> {
        self.constant(Data::owned(Shape::SCALAR, vec![value]))
    }

    /// The problem of minimising `value` over all parameters declared so far.
    ///
    /// # Errors
    /// The first mistake made in building the graph, with the operation and the shapes; or that
    /// `value` is not a scalar.
    pub fn loss(&self, value: Expr<'_, 'a, F>) -> Result<Loss<'a, F>, Error> {
        let fail = |operation, problem| Err(Error::Shape { operation, problem });
        if let Some((operation, problem)) = self.mistake.borrow().clone() {
            return fail(operation, problem);
        }
        if !std::ptr::eq(self, value.graph) {
            return fail("loss", "the expression belongs to another graph".to_owned());
        }
        match self.node(value.index).shape {
            Shape::SCALAR => Ok(Loss::new(Program::new(
                &self.nodes.borrow(),
                &self.blocks.borrow(),
                value.index,
            ))),
            shape => fail("loss", format!("it must be a scalar, but has shape {shape}; sum it")),
        }
    }

    pub(super) fn node(&self, index: usize) -> Ref<'_, Node<'a, F>> {
        Ref::map(self.nodes.borrow(), |nodes| &nodes[index])
    }

    /// Notes a mistake, and returns a stand-in so that the rest of the expression can be written.
    pub(super) fn fail(&self, operation: &'static str, problem: String) -> Expr<'_, 'a, F> {
        self.mistake.borrow_mut().get_or_insert((operation, problem));
        self.scalar(F::nan())
    }

    /// Adds an operation on dense operands. On constants alone it is carried out at once.
    pub(super) fn apply(
        &self,
        name: &'static str,
        operation: Operation<'a, F>,
        operands: &[usize],
        shape: Shape,
    ) -> Expr<'_, 'a, F> {
        let constant = |index: usize| self.node(index).constant().cloned();
        if let Some(sparse) =
            operands.iter().filter_map(|&index| constant(index)).find(Data::is_sparse)
        {
            let problem = format!(
                "a sparse matrix, here of shape {}, works only in `dot`, with a dense operand",
                sparse.shape
            );
            return self.fail(name, problem);
        }
        let by_rows = |&index: &usize| {
            let copy = constant(index).and_then(|data| data.copied_by_rows());
            copy.map_or(index, |copy| self.constant(copy).index)
        };
        let operands: Operands = operands.iter().map(by_rows).collect();
        let Some(constants) =
            operands.iter().map(|&index| constant(index)).collect::<Option<Vec<_>>>()
        else {
            return self.push(name, operation, operands, shape);
        };
        let mut values = vec![F::zero(); shape.len()];
        let inputs = [0, 1].map(|slot| constants.get(slot).map_or(&[][..], Data::values));
        operation.evaluate(&mut values, inputs, &mut Vec::new(), &mut Vec::new());
        self.constant(Data::owned(shape, values))
    }

    fn push(
        &self,
        name: &'static str,
        operation: Operation<'a, F>,
        operands: Operands,
        shape: Shape,
    ) -> Expr<'_, 'a, F> {
        let mut nodes = self.nodes.borrow_mut();
        nodes.push(Node { operation, operands, shape, name });
        Expr { graph: self, index: nodes.len() - 1 }
    }
}
