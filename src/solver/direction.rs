//! What the descent loop asks of a direction, and the simplest one.

use super::convergence::Convergence;
use super::iterate::Fallible;
use super::position::{Move, Position};
use crate::kernel::Real;
use argmin::core::Problem;
use serde::{Deserialize, Serialize};

/// What a direction remembers between iterations.
pub trait Memory<F: Real>: Default {
    /// Names the solver to observers and in stored forms.
    const NAME: &'static str;
    /// Whether it minimises a quadratic model, so that a step of 1 is natural.
    const HAS_MODEL: bool = true;
    /// Whether that model has the true Hessian.
    const HAS_HESSIAN: bool = false;

    /// Drops what led to a useless direction. Returns whether a new proposal may now do better.
    fn forget(&mut self) -> bool {
        false
    }

    /// Learns from a step. May return the Newton step from its end, if that costs no query.
    fn learn(&mut self, _taken: &Move<'_, F>) -> Option<Vec<F>> {
        None
    }

    /// Checks a stored form.
    fn is_consistent(&self) -> bool {
        true
    }
}

/// A direction for objectives of type `O`.
#[expect(unused_variables)]
pub trait Direction<O, F: Real>: Memory<F> {
    /// A step to the model's minimum within the bounds; `None` stands for the negative gradient.
    fn propose(
        &mut self,
        problem: &mut Problem<O>,
        here: &Position<'_, F>,
        convergence: &Convergence<F>,
    ) -> Fallible<Option<Vec<F>>> {
        Ok(None)
    }

    /// A direction along which the Hessian is known to curve downwards.
    fn negative_curvature(
        &self,
        problem: &mut Problem<O>,
        here: &Position<'_, F>,
    ) -> Fallible<Option<Vec<F>>> {
        Ok(None)
    }
}

/// The direction of [`SteepestDescent`](crate::SteepestDescent): the negative gradient.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SteepestDirection;

impl<F: Real> Memory<F> for SteepestDirection {
    const NAME: &'static str = "steepest descent";
    const HAS_MODEL: bool = false;
}

impl<O, F: Real> Direction<O, F> for SteepestDirection {}
