//! The record of the operations written so far.

use crate::autodiff::compiled::Passes;
use crate::autodiff::operation::primitive::{Node, Operands, Operation};
use crate::data::{Data, Shape};
use crate::error::Error;
use crate::kernel::Real;
use crate::limits::check_entries;
use std::cell::{Ref, RefCell};

/// A list of nodes, each of which is known by its index.
#[derive(Debug)]
pub struct Tape<'a, F> {
    nodes: RefCell<Vec<Node<'a, F>>>,
    /// The first mistake. It is kept for `Graph::loss`, so that operators need no `?`.
    mistake: RefCell<Option<Error>>,
    /// Whether it belongs to no graph. It then holds only constants, which any graph can take over.
    pub(crate) is_detached: bool,
}

impl<'a, F: Real> Tape<'a, F> {
    pub(crate) fn new() -> Self {
        Self { nodes: RefCell::default(), mistake: RefCell::default(), is_detached: false }
    }

    pub(crate) fn detached() -> Self {
        Self { is_detached: true, ..Self::new() }
    }

    pub(crate) fn node(&self, index: usize) -> Ref<'_, Node<'a, F>> {
        Ref::map(self.nodes.borrow(), |nodes| &nodes[index])
    }

    /// All nodes, or the first mistake.
    pub(crate) fn nodes(&self) -> Result<Ref<'_, Vec<Node<'a, F>>>, Error> {
        match self.mistake.borrow().as_ref() {
            None => Ok(self.nodes.borrow()),
            // `Error` is not `Clone`.
            Some(Error::Shape { operation, problem }) => {
                Err(Error::Shape { operation, problem: problem.clone() })
            }
            Some(&Error::TooLarge { ref what, unit, size, limit }) => {
                Err(Error::TooLarge { what: what.clone(), unit, size, limit })
            }
            Some(other) => Err(Error::Shape { operation: "loss", problem: other.to_string() }),
        }
    }

    /// Notes a mistake, and returns a stand-in so that the rest of the expression can be written.
    pub(crate) fn refuse(&self, mistake: Error) -> usize {
        self.mistake.borrow_mut().get_or_insert(mistake);
        self.constant(Data::owned(Shape::SCALAR, vec![F::nan()]))
    }

    pub(crate) fn fail(&self, operation: &'static str, problem: String) -> usize {
        self.refuse(Error::Shape { operation, problem })
    }

    pub(crate) fn parameter(&self, shape: Shape) -> usize {
        self.push("parameter", Operation::Parameter, Operands::default(), shape)
    }

    pub(crate) fn constant(&self, data: Data<'a, F>) -> usize {
        let shape = data.shape;
        match data.check_size() {
            Ok(()) => self.push("constant", Operation::Constant(data), Operands::default(), shape),
            Err(error) => self.refuse(error),
        }
    }

    /// Adds an operation on dense operands. On constants alone it is carried out at once.
    pub(crate) fn apply(
        &self,
        name: &'static str,
        operation: Operation<'a, F>,
        operands: &[usize],
        shape: Shape,
    ) -> usize {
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
        let what = format_args!("the result of `{name}`, of shape {shape},");
        if let Err(error) = check_entries::<F>(what, shape.rows, shape.columns) {
            return self.refuse(error);
        }
        let by_rows = |&index: &usize| match constant(index).map(|data| data.copied_by_rows()) {
            Some(Ok(Some(copy))) => Ok(self.constant(copy)),
            Some(Err(error)) => Err(error),
            _ => Ok(index),
        };
        let operands: Operands = match operands.iter().map(by_rows).collect() {
            Ok(operands) => operands,
            Err(error) => return self.refuse(error),
        };
        let Some(constants) =
            operands.iter().map(|&index| constant(index)).collect::<Option<Vec<_>>>()
        else {
            return self.push(name, operation, operands, shape);
        };
        let mut values = vec![F::zero(); shape.len()];
        let inputs = [0, 1].map(|slot| constants.get(slot).map_or(&[][..], Data::values));
        (Passes::get().operate)(&operation, &mut values, inputs, &mut Vec::new(), &mut Vec::new());
        self.constant(Data::owned(shape, values))
    }

    fn push(
        &self,
        name: &'static str,
        operation: Operation<'a, F>,
        operands: Operands,
        shape: Shape,
    ) -> usize {
        let mut nodes = self.nodes.borrow_mut();
        nodes.push(Node { operation, operands, shape, name });
        nodes.len() - 1
    }
}
