//! What a convex graph tells a solver: its epigraph form, and how good a point is proven to be.
//!
//! Each kink max(u₁, …, uₖ) or ‖u‖ is replaced by a new variable t, with the constraint that t is at
//! least that large. The composition rules make the loss non-decreasing in t, so the constraint is
//! tight at a minimum (Grant and Boyd, "Graph implementations for nonsmooth convex programs", 2008).
//! All of it is in `f64`, whatever the loss's own float is.

mod proof;
mod rows;

pub(crate) use proof::{Checked, Corrections, Examined, Proposal, STATIONARY};
pub(crate) use rows::{Accumulator, Rows};

use crate::data::Data;
use crate::error::Error;
use std::ops::Range;

/// A graph that may be convex.
pub trait Symbolic<F> {
    /// The cost at `point`, as the user wrote it.
    fn value(&self, point: &[F]) -> Result<F, Error>;

    /// The problem within these lower and upper bounds, if it is proven convex there.
    fn convex(&self, ends: Vec<(f64, f64)>) -> Option<Box<dyn Convex + '_>>;
}

/// A convex cost, with bounds and constraints.
pub trait Convex {
    /// The lower and upper bound of each parameter.
    fn ends(&self) -> &[(f64, f64)];

    /// Whether the cost is differentiable inside its domain, and there are no constraints.
    fn is_smooth(&self) -> bool;

    /// The number of entries in all constraints. A dual point begins with their multipliers.
    fn multipliers(&self) -> usize;

    /// Whether the minimum is likely to lie on no kink, so that plain descent is worth a try.
    fn suits_descent(&self, start: &[f64]) -> bool;

    /// Whether `point` is well away from every kink.
    fn is_smooth_at(&self, point: &[f64]) -> bool;

    /// The most entries in an average row of a data matrix, times the columns that it multiplies. A
    /// Newton system costs about as many gradients.
    fn row_length(&self) -> usize;

    /// About how many gradients it takes to form the Hessian and factorise it as a dense matrix.
    fn hessian_cost(&self) -> usize;

    /// The epigraph form; `None` if it would be too large.
    ///
    /// With `guarded`, each function that has a domain or can overflow reads a variable of its own,
    /// which is tied to its operand, so that any point is a start. From afar, `huber`, `softplus` and
    /// `log_sum_exp` look like kinks, so they get a constraint too. The minimum stays as it is.
    fn epigraph(&self, start: &[f64], guarded: bool) -> Option<Epigraph<'_>>;

    /// The same feasible set, with a cost of 0.
    fn feasibility(&self) -> Box<dyn Convex + '_>;

    /// Evaluates the graph at `point` afresh.
    fn examine(&self, point: &[f64]) -> Box<dyn Examined + '_>;
}

/// A loss as a list of stages. Each reads affine functions of the *atoms* before it, and defines
/// further atoms. The first atoms are the parameters.
pub struct Epigraph<'a> {
    pub(crate) atoms: usize,
    pub(crate) stages: Vec<Stage<'a>>,
    /// One row: the loss.
    pub(crate) objective: Rows,
    /// The user's bounds, narrowed by the domains and constraints that bound a single parameter.
    pub(crate) ends: Vec<(f64, f64)>,
    /// The first value of each atom that is a variable.
    pub(crate) start: Vec<f64>,
    /// The length of a dual point.
    pub(crate) duals: usize,
    /// Whether the guarded form would differ from this one.
    pub(crate) can_be_guarded: bool,
}

impl Epigraph<'_> {
    /// Whether its data has no NaN and no infinity.
    pub(crate) fn is_finite(&self) -> bool {
        let is_finite = |values: &[f64]| values.iter().all(|value| value.is_finite());
        let mut rows = self.stages.iter().map(|stage| &stage.input).chain([&self.objective]);
        rows.all(|rows| is_finite(rows.coefficients()) && is_finite(&rows.offsets))
            && self.stages.iter().all(|stage| match &stage.kind {
                Kind::Product(matrix) => is_finite(matrix.values()),
                _ => true,
            })
    }
}

pub(crate) struct Stage<'a> {
    pub kind: Kind<'a>,
    pub input: Rows,
    pub output: Range<usize>,
    /// For each input, an entry of the dual point and a factor; empty if there are none. The
    /// Lagrangian's derivative by the input, times the factor, is a term of that entry.
    pub links: Vec<(usize, f64)>,
    pub tie: Option<Tie>,
}

/// A constraint that need not hold on the way. It is a kink that the solver adds to the objective
/// with a weight above its multiplier, which is an exact penalty.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Tie {
    /// u ≤ 0, as max(u, 0).
    AtMost,
    /// u = 0, as max(u, −u).
    Equal,
}

pub(crate) enum Kind<'a> {
    /// Variables besides the parameters, with no input.
    Free,
    /// A dense or CSR matrix times the input, which depends on the parameters alone.
    Product(Data<'a, f64>),
    Smooth(Box<dyn Smooth + 'a>),
    /// A constraint on each group of inputs and its output atom.
    Cone(Cone),
}

/// A constraint on inputs u and an atom t.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Cone {
    /// t ≥ uᵢ, for this many inputs.
    Max(usize),
    /// t ≥ ‖u‖, for this many inputs.
    Norm(usize),
    /// u ≥ 0, as for a bound. The atom is not used.
    NonNegative,
}

/// The form of a smooth stage's Hessian, given its [`diagonal`](Smooth::diagonal) d.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Structure {
    /// diag d, and d is constant.
    Square,
    /// diag d
    Entrywise,
    /// diag d − d·dᵀ/Σd for each group of this many inputs.
    LogSumExp(usize),
    /// h·(1, −r)·(1, −r)ᵀ for each pair of inputs, whose d is (h, r).
    Perspective,
    /// Dense; diag d is an approximation.
    Dense,
}

/// A smooth stage at a point.
#[derive(Clone, Copy)]
pub(crate) struct Evaluated<'s> {
    pub input: &'s [f64],
    pub output: &'s [f64],
    /// The Jacobian's entry for each input, unless the structure is dense.
    pub slopes: &'s [f64],
}

/// A convex or concave function. Its Hessian is that of Σ |weightᵢ|·(±outputᵢ), whichever is convex.
pub(crate) trait Smooth {
    fn structure(&self) -> Structure;

    /// Whether minus its output is the barrier of its own domain, for which there is no cone.
    fn is_barrier(&self) -> bool;

    fn evaluate(&self, output: &mut [f64], slopes: &mut Vec<f64>, input: &[f64]);

    /// Adds J·vector to `out`, or Jᵀ·vector.
    fn add_jacobian(&self, at: Evaluated<'_>, transpose: bool, out: &mut [f64], vector: &[f64]);

    /// Sets `out`, which is zero, to the d of the [`Structure`].
    fn diagonal(&self, at: Evaluated<'_>, weights: &[f64], out: &mut [f64]);

    /// Adds the Hessian times `tangent` to `out`.
    fn add_hessian_product(
        &self,
        at: Evaluated<'_>,
        weights_diagonal_tangent: [&[f64]; 3],
        out: &mut [f64],
    );
}
