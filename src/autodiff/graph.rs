//! Where a loss begins and ends: its parameters and constants, and the finished problem.

use super::analyse::program::{Block, Condition, Program};
use super::compiled::Passes;
use super::constrained::Constrained;
use super::evaluate::workspace::{Stage, Workspace};
use super::loss::Loss;
use super::write::constraint::Constraint;
use super::write::expr::Expr;
use super::write::operand::Term;
use super::write::tape::Tape;
use crate::data::{Data, Shape, VectorLike};
use crate::error::{Error, same_length};
use crate::kernel::Real;
use crate::limits::{check_memory, check_parameters};
use ndarray::{ArrayD, Axis, Dimension, IntoDimension};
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
        self.problem("loss", value, &[])
    }

    /// The problem of minimising a convex `cost` subject to `constraints`. [`Constrained`] has an example.
    ///
    /// # Errors
    /// As for [`loss`](Self::loss); and [`Error::NotConvex`] unless the cost and the inequalities are
    /// proven convex, and the equalities affine.
    pub fn constrained(
        &self,
        cost: Expr<'_, 'a, F>,
        constraints: &[Constraint<'_, 'a, F>],
    ) -> Result<Constrained<'a, F>, Error> {
        Constrained::new(self.problem("constrained", cost, constraints)?)
    }

    /// The value of any expression at a parameter vector, in its shape: for predictions and residuals.
    /// The expression may have been written after the loss, on other data.
    ///
    /// ```
    /// use delta_secant::autodiff::Graph;
    /// use delta_secant::ndarray::array;
    ///
    /// let graph = Graph::new();
    /// let weights = graph.parameter("weights", 2);
    /// let predictions = graph.constant(array![[1.0, 2.0], [3.0, 4.0]]).dot(weights);
    /// assert_eq!(graph.evaluate(predictions, &array![1.0, -1.0])?, array![-1.0, -1.0].into_dyn());
    /// # Ok::<(), delta_secant::Error>(())
    /// ```
    ///
    /// # Errors
    /// The first mistake made in building the graph, or that `parameters` has the wrong length.
    pub fn evaluate(
        &self,
        expr: Expr<'_, 'a, F>,
        parameters: &(impl VectorLike<F> + ?Sized),
    ) -> Result<ArrayD<F>, Error> {
        // Multiplying by 1 lays a constant out by rows.
        let program = self.program("evaluate", expr * F::one(), &[])?;
        let parameters = parameters.as_entries();
        same_length(
            "evaluate",
            "the parameter vector",
            parameters.len(),
            program.parameter_count(),
        )?;
        check_memory::<F>("the graph", program.entry_count().saturating_mul(2))?;
        let mut workspace = Workspace::new(&program);
        (Passes::get().prepare)(&mut workspace, &program, &parameters, Stage::Values);
        let values = workspace.evaluation.value(&program, program.root).to_vec();
        ArrayD::from_shape_vec(expr.shape(), values)
            .map_err(|error| Error::Shape { operation: "evaluate", problem: error.to_string() })
    }

    fn problem(
        &self,
        operation: &'static str,
        cost: Expr<'_, 'a, F>,
        constraints: &[Constraint<'_, 'a, F>],
    ) -> Result<Loss<'a, F>, Error> {
        let program = self.program(operation, cost, constraints)?;
        match program.nodes[program.root].shape {
            Shape::SCALAR => Loss::new(program, self.names.borrow().clone()),
            shape => {
                let problem = format!("it must be a scalar, but has shape {shape}; sum it");
                Err(Error::Shape { operation, problem })
            }
        }
    }

    fn program(
        &self,
        operation: &'static str,
        root: Expr<'_, 'a, F>,
        constraints: &[Constraint<'_, 'a, F>],
    ) -> Result<Program<'a, F>, Error> {
        let node = |expr: Expr<'_, 'a, F>| {
            if !std::ptr::eq(&self.tape, expr.tape) && !expr.tape.is_detached {
                let problem = "the expression belongs to another graph".to_owned();
                return Err(Error::Shape { operation, problem });
            }
            Ok(self.expr(0).adopt(operation, Term::Expr(expr)).index)
        };
        let condition = |&Constraint { excess, is_equality }: &Constraint<'_, 'a, F>| {
            Ok(Condition { node: node(excess)?, is_equality })
        };
        let conditions: Vec<_> = constraints.iter().map(condition).collect::<Result<_, Error>>()?;
        let root = node(root)?;
        Ok((Passes::get().program)(&self.tape.nodes()?, &self.blocks.borrow(), root, &conditions))
    }

    fn expr(&self, index: usize) -> Expr<'_, 'a, F> {
        Expr { tape: &self.tape, index }
    }
}
