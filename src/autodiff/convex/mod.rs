//! A convex graph as the solvers see it: its epigraph form, and the check of a point.

// From the top down: a module imports only from those below it.
mod newton;

mod lowering;

mod check;

mod conjugate;

mod form;

mod smooth;

use super::analyse::program::{Condition, Program};
use super::analyse::rewrite::{may_become_convex, rewrite};
use super::evaluate::pool::Pool;
use super::evaluate::workspace::{Stage, Workspace};
use super::operation::primitive::{Node, Operation};
use super::operation::reduction::Reduction;
use crate::data::{Data, Shape};
use crate::error::{Error, same_length};
use crate::kernel::Real;
use crate::objective::convex::{Checked, Convex, Epigraph, Examined, Proposal, Symbolic};
use check::Check;
use form::Form;
use std::sync::Arc;

/// With more parameters than this for each kink, the loss is mostly smooth.
const PARAMETERS_PER_KINK: usize = 8;
/// A point is near a kink if reaching it would change the kink's term by less than this share of
/// the loss, divided by the number of kinks.
const NEAR: f64 = 1e-4;

/// A graph as the user wrote it.
pub(super) struct Written<'s, 'a, F> {
    pub program: &'s Program<'a, F>,
    pub pool: &'s Pool<F>,
    /// The rewritten graph, if that has been needed to prove it convex.
    pub rewritten: Option<&'s Arc<Program<'a, f64>>>,
}

impl<F: Real> Symbolic<F> for Written<'_, '_, F> {
    fn value(&self, point: &[F]) -> Result<F, Error> {
        same_length("cost", "the parameter vector", point.len(), self.program.parameter_count())?;
        let mut workspace = self.pool.take(self.program);
        // After a line search, the affine nodes hold values that were carried along the line.
        if workspace.origins.iter().any(|origin| origin.1 != F::zero()) {
            workspace.stage = Stage::Nothing;
        }
        workspace.prepare(self.program, point, Stage::Values);
        let value = workspace.loss(self.program);
        self.pool.put_back(workspace);
        Ok(value)
    }

    fn convex(&self, ends: Vec<(f64, f64)>) -> Option<Box<dyn Convex + '_>> {
        let is_bounded = || ends.iter().any(|ends| ends.0.is_finite() || ends.1.is_finite());
        let program = match self.rewritten.filter(|program| program.curvature().is_convex()) {
            Some(program) => Arc::clone(program),
            None if self.program.curvature().is_convex()
                || (is_bounded() && may_become_convex(self.program)) =>
            {
                Arc::new(rewrite(self.program, &ends)?)
            }
            None => return None,
        };
        program.curvature().is_convex().then(|| Box::new(Form::new(program, ends)) as _)
    }
}

impl Form<'_> {
    fn kink_entries(&self) -> impl Iterator<Item = (usize, usize)> {
        let entries = |node: usize| 0..self.program.nodes[node].shape.len();
        self.kinks.iter().flat_map(move |&node| entries(node).map(move |entry| (node, entry)))
    }

    /// How far the operands of an entry of a kinked node are from its kink.
    fn distance(&self, workspace: &Workspace<f64>, (node, entry): (usize, usize)) -> f64 {
        let value = |node: usize| workspace.evaluation.value(&self.program, node);
        let operands = &self.program.nodes[node].operands;
        match self.program.nodes[node].operation {
            Operation::Maximum => (value(operands[0])[entry] - value(operands[1])[entry]).abs(),
            Operation::Reduce(Reduction::Norm, _) => value(node)[entry],
            Operation::Reduce(_, width) => {
                let rank = |(first, second): (f64, f64), &x: &f64| {
                    (first.max(x), second.max(first.min(x)))
                };
                let row = &value(operands[0])[entry * width..][..width];
                let (first, second) = row.iter().fold((f64::NEG_INFINITY, f64::NEG_INFINITY), rank);
                first - second
            }
            _ => value(operands[0])[entry].abs(),
        }
    }

    fn prepared(&self, point: &[f64], stage: Stage) -> Workspace<f64> {
        let mut workspace = Workspace::new(&self.program);
        workspace.prepare(&self.program, point, stage);
        workspace
    }
}

impl Convex for Form<'_> {
    fn ends(&self) -> &[(f64, f64)] {
        &self.ends
    }

    fn is_smooth(&self) -> bool {
        self.kinks.is_empty() && self.program.conditions.is_empty()
    }

    fn multipliers(&self) -> usize {
        self.first_bound
    }

    /// A norm of several entries has a kink at a single point. Sums of such norms are mostly smooth,
    /// unless they are a penalty that makes groups zero, as they are at the usual start.
    fn suits_descent(&self, start: &[f64]) -> bool {
        let is_norm = |&node: &usize| {
            matches!(self.program.nodes[node].operation, Operation::Reduce(Reduction::Norm, _))
        };
        let is_off_kinks = || {
            let workspace = self.prepared(start, Stage::Values);
            self.kink_entries().filter(|&at| self.distance(&workspace, at) == 0.0).nth(1).is_none()
        };
        let are_few = self.kink_entries().nth(start.len() / PARAMETERS_PER_KINK).is_none();
        self.kinks.is_empty() || ((are_few || self.kinks.iter().all(is_norm)) && is_off_kinks())
    }

    fn is_smooth_at(&self, point: &[f64]) -> bool {
        self.kinks.is_empty() || {
            let workspace = self.prepared(point, Stage::Gradient);
            let loss = workspace.loss(&self.program).abs();
            let least = NEAR * loss / self.kink_entries().count() as f64;
            self.kink_entries().all(|(node, entry)| {
                let adjoint = workspace.adjoints.get(node).map_or(0.0, |all| all[entry]);
                adjoint == 0.0 || (adjoint * self.distance(&workspace, (node, entry))).abs() > least
            })
        }
    }

    fn row_length(&self) -> usize {
        let lengths =
            self.data().map(|(matrix, width)| matrix.values().len() / matrix.shape.rows * width);
        lengths.max().unwrap_or(0)
    }

    fn hessian_cost(&self) -> usize {
        newton::hessian_cost(self)
    }

    fn epigraph(&self, start: &[f64], guarded: bool) -> Option<Epigraph<'_>> {
        lowering::lower(self, start, guarded.then(|| Check::new(self, start)).as_ref())
    }

    /// The domains of the cost's functions become constraints, where they are not met by sign alone.
    fn feasibility(&self) -> Box<dyn Convex + '_> {
        let Program { nodes, blocks, conditions, .. } = &*self.program;
        let (mut all, mut conditions) = (nodes.clone(), conditions.clone());
        for (index, node) in nodes.iter().enumerate() {
            if let (Operation::Elementwise(_), Some(edge)) = (&node.operation, self.edge(index)) {
                conditions.push(Condition { node: all.len(), is_equality: false });
                all.push(Node {
                    operation: Operation::Scale { factor: -1.0, shift: edge },
                    ..*node
                });
            }
        }
        let operation = Operation::Constant(Data::owned(Shape::SCALAR, vec![0.0]));
        all.push(Node { operation, operands: Default::default(), shape: Shape::SCALAR, name: "" });
        let program = Program::new(&all, blocks, all.len() - 1, &conditions);
        Box::new(Form::new(Arc::new(program), self.ends.clone()))
    }

    fn examine(&self, point: &[f64]) -> Box<dyn Examined + '_> {
        Box::new(Check::new(self, point))
    }
}

impl Examined for Check<'_, '_> {
    fn value(&self) -> f64 {
        self.cost
    }

    fn check(&self, duals: &mut [f64]) -> Checked {
        self.bound(duals)
    }

    fn propose(&mut self, goal: f64, effort: usize) -> Proposal {
        newton::propose(self, goal, effort)
    }
}
