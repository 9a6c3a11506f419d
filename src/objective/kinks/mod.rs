//! What a convex loss tells a solver about its kinks: its epigraph form.
//!
//! Each kink max(u₁, …, uₖ) or ‖u‖ is replaced by a new variable t, with the constraint that t is at
//! least that large. The composition rules make the loss non-decreasing in t, so the constraint is
//! tight at a minimum (Grant and Boyd, "Graph implementations for nonsmooth convex programs", 2008).
//! All of it is in `f64`, whatever the loss's own float is.

mod rows;

pub(crate) use rows::{Accumulator, Rows};

use crate::data::Data;
use crate::error::Error;
use std::ops::Range;

/// A convex loss that knows where it is not differentiable.
pub trait Kinked<F> {
    /// The loss at `point`.
    fn value(&self, point: &[F]) -> Result<F, Error>;

    /// Whether the minimum is likely to lie on no kink, so that plain descent is worth a try.
    fn suits_descent(&self, start: &[F]) -> bool;

    /// Whether `point` is well away from every kink, with a loss that is not lost to cancellation.
    fn is_smooth_at(&self, point: &[F]) -> bool;

    /// The epigraph form, with each parameter that has a value in `fixed` made a constant. `None` if
    /// it would be too large.
    ///
    /// From afar, `huber`, `softplus` and `log_sum_exp` look like kinks, and Newton's model of them is
    /// poor. With `guarded` they get a constraint too, which leaves the minimum as it is.
    fn epigraph(&self, fixed: &[Option<f64>], guarded: bool) -> Option<Epigraph<'_>>;
}

/// A loss as a list of stages. Each reads affine functions of the *atoms* before it, and defines
/// further atoms. The first atoms are the parameters.
pub struct Epigraph<'a> {
    pub(crate) atoms: usize,
    pub(crate) stages: Vec<Stage<'a>>,
    /// One row: the loss.
    pub(crate) objective: Rows,
    /// Whether the guarded form would differ from this one.
    pub(crate) can_be_guarded: bool,
}

pub(crate) struct Stage<'a> {
    pub kind: Kind<'a>,
    pub input: Rows,
    pub output: Range<usize>,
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
