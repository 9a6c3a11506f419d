//! What the descent loop asks of a direction, and the simplest one.

use super::iterate::Fallible;
use crate::kernel::Real;
use argmin::core::Problem;
use serde::{Deserialize, Serialize};

/// A direction to search along, whose natural step is 1.
pub struct Proposal<F> {
    pub direction: Vec<F>,
    /// Whether it leads to the minimum of the true quadratic model, so that half its slope is the
    /// gain that is left.
    pub exact: bool,
}

/// A step that was taken.
pub struct Move<'a, F> {
    pub length: F,
    pub direction: &'a [F],
    pub old_gradient: &'a [F],
    pub new_gradient: &'a [F],
}

/// What a direction remembers between iterations.
pub trait Memory<F>: Default {
    /// Names the solver to observers and in stored forms.
    const NAME: &'static str;
    /// Whether its steps allow for the curvature in every direction. If not, they can be small for
    /// a long time while much is left to gain.
    const KNOWS_CURVATURE: bool = false;

    /// Drops what led to a useless direction. Returns whether a new proposal may now do better.
    fn forget(&mut self) -> bool {
        false
    }

    /// Learns from a step. May return an exact proposal for the new point that costs no query.
    fn learn(&mut self, _taken: &Move<'_, F>) -> Option<Vec<F>> {
        None
    }

    /// Checks a stored form.
    fn is_consistent(&self) -> bool {
        true
    }
}

/// A direction for objectives of type `O`.
pub trait Direction<O, F>: Memory<F> {
    /// `None` stands for the negative gradient. `retained` is how much of the gradient is left.
    fn propose(
        &mut self,
        problem: &mut Problem<O>,
        point: &[F],
        value: F,
        gradient: &[F],
        retained: f64,
    ) -> Fallible<Option<Proposal<F>>>;
}

/// The direction of [`SteepestDescent`](crate::SteepestDescent): the negative gradient.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SteepestDirection;

impl<F: Real> Memory<F> for SteepestDirection {
    const NAME: &'static str = "steepest descent";
}

impl<O, F: Real> Direction<O, F> for SteepestDirection {
    fn propose(
        &mut self,
        _: &mut Problem<O>,
        _: &[F],
        _: F,
        _: &[F],
        _: f64,
    ) -> Fallible<Option<Proposal<F>>> {
        Ok(None)
    }
}
