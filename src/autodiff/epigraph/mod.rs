//! A convex graph with kinks, as the solver for such losses sees it.

mod lowering;
mod smooth;

use super::analyse::kinks::find_kinks;
use super::analyse::program::Program;
use super::evaluate::pool::Pool;
use super::evaluate::workspace::{Stage, Workspace};
use super::operation::primitive::Operation;
use super::operation::reduction::Reduction;
use crate::error::{Error, same_length};
use crate::kernel::Real;
use crate::objective::kinks::{Epigraph, Kinked};
use crate::precision::widen;

/// With more parameters than this for each kink, the loss is mostly smooth.
const PARAMETERS_PER_KINK: usize = 8;
/// A point is near a kink if reaching it would change the kink's term by less than this share of
/// the loss, divided by the number of kinks.
const NEAR: f64 = 1e-4;

pub(super) struct KinkedGraph<'s, 'a, F> {
    program: &'s Program<'a, F>,
    pool: &'s Pool<F>,
    /// The nodes that have kinks.
    kinks: Vec<usize>,
}

impl<'s, 'a, F: Real> KinkedGraph<'s, 'a, F> {
    /// `None` unless the loss is convex and has kinks.
    pub fn new(program: &'s Program<'a, F>, pool: &'s Pool<F>) -> Option<Self> {
        let kinks = program.curvature.is_convex().then(|| find_kinks(program))?;
        (!kinks.is_empty()).then_some(Self { program, pool, kinks })
    }

    fn at<T>(&self, point: &[F], read: impl FnOnce(&Workspace<F>) -> T) -> T {
        let mut workspace = self.pool.take(self.program);
        workspace.prepare(self.program, point, Stage::Values);
        let result = read(&workspace);
        self.pool.put_back(workspace);
        result
    }

    fn kink_count(&self) -> usize {
        self.kinks.iter().map(|&node| self.program.nodes[node].shape.len()).sum()
    }

    /// How far the operands of an entry of a kinked node are from its kink.
    fn distance(&self, workspace: &Workspace<F>, node: usize, entry: usize) -> F {
        let value = |node: usize| workspace.evaluation.value(self.program, node);
        let operands = &self.program.nodes[node].operands;
        match self.program.nodes[node].operation {
            Operation::Maximum => (value(operands[0])[entry] - value(operands[1])[entry]).abs(),
            Operation::Reduce(Reduction::Norm, _) => value(node)[entry],
            Operation::Reduce(_, width) => {
                let rank =
                    |(first, second): (F, F), &x: &F| (first.max(x), second.max(first.min(x)));
                let row = &value(operands[0])[entry * width..][..width];
                let (first, second) = row.iter().fold((F::neg_infinity(), F::neg_infinity()), rank);
                first - second
            }
            _ => value(operands[0])[entry].abs(),
        }
    }
}

impl<F: Real> Kinked<F> for KinkedGraph<'_, '_, F> {
    fn value(&self, point: &[F]) -> Result<F, Error> {
        same_length("cost", "the parameter vector", point.len(), self.program.parameter_count())?;
        Ok(self.at(point, |workspace| workspace.loss(self.program)))
    }

    /// A norm of several entries has a kink at a single point. Sums of such norms are mostly smooth,
    /// unless they are a penalty that makes groups zero, as they are at the usual start.
    fn suits_descent(&self, start: &[F]) -> bool {
        let is_norm = |&node: &usize| {
            matches!(self.program.nodes[node].operation, Operation::Reduce(Reduction::Norm, 2..))
        };
        let (count, only_norms) = (self.kink_count(), self.kinks.iter().all(is_norm));
        let on_kinks = self.at(start, |workspace| {
            let entries = self.kinks.iter().flat_map(|&node| {
                (0..self.program.nodes[node].shape.len()).map(move |entry| (node, entry))
            });
            entries.filter(|&(node, entry)| self.distance(workspace, node, entry).is_zero()).count()
        });
        on_kinks <= 1 && (only_norms || count * PARAMETERS_PER_KINK <= start.len())
    }

    fn is_smooth_at(&self, point: &[F]) -> bool {
        // Descent's own workspace keeps only some of its affine nodes up to date.
        let mut workspace = Workspace::new(self.program);
        workspace.prepare(self.program, point, Stage::Gradient);
        let adjoints = |node: usize| workspace.adjoints.get(node).unwrap_or_default();
        let loss = widen(workspace.loss(self.program)).abs();
        let least = NEAR * loss / self.kink_count() as f64;
        let is_clear = |&node: &usize| {
            adjoints(node).iter().enumerate().all(|(entry, &adjoint)| {
                let change = adjoint * self.distance(&workspace, node, entry);
                adjoint.is_zero() || widen(change).abs() > least
            })
        };
        // Rounding a node's entries changes the loss by up to ε·Σ|adjoint·value|.
        let keeps_half_the_digits = |(node, values): (usize, &Vec<F>)| {
            let terms =
                adjoints(node).iter().zip(values).map(|(&a, &value)| widen(a * value).abs());
            widen(F::epsilon()).sqrt() * terms.sum::<f64>() <= loss
        };
        self.kinks.iter().all(is_clear)
            && workspace.evaluation.values.iter().enumerate().all(keeps_half_the_digits)
    }

    fn epigraph(&self, fixed: &[Option<f64>], guarded: bool) -> Option<Epigraph<'_>> {
        lowering::lower(self.program, fixed, guarded)
    }
}
