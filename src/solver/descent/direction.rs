//! What the descent loop asks of a direction.

use super::convergence::Convergence;
use super::lbfgs::LbfgsDirection;
use super::newton::NewtonDirection;
use super::survey::Secant;
use crate::kernel::Real;
use crate::objective::{HessianOracle, SecondOrder};
use crate::solver::position::{Move, Position};
use crate::solver::queries::{Fallible, Queries};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// What a direction remembers between iterations.
pub trait Memory<F: Real>: Default {
    /// Names the solver to observers and in stored forms.
    const NAME: &'static str;

    /// Checks a stored form.
    fn is_consistent(&self) -> bool {
        true
    }
}

/// A direction for objectives of type `O`.
pub trait Direction<O, F: Real>: Memory<F> {
    fn lend<'a>(&'a mut self, objective: &'a O) -> Directions<'a, F>;
}

/// The direction of [`SteepestDescent`](crate::SteepestDescent): the negative gradient.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct SteepestDirection;

/// TOML has no unit, but leaves out a `None`. JSON writes both as `null`.
impl Serialize for SteepestDirection {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        if to.is_human_readable() { to.serialize_none() } else { to.serialize_unit() }
    }
}

impl<'de> Deserialize<'de> for SteepestDirection {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        match from.is_human_readable() {
            true => de::IgnoredAny::deserialize(from).map(|_| Self),
            false => <()>::deserialize(from).map(|()| Self),
        }
    }
}

impl<F: Real> Memory<F> for SteepestDirection {
    const NAME: &'static str = "steepest descent";
}

impl<O, F: Real> Direction<O, F> for SteepestDirection {
    fn lend<'a>(&'a mut self, _: &'a O) -> Directions<'a, F> {
        Directions::Steepest
    }
}

impl<O, F: Real> Direction<O, F> for LbfgsDirection<F> {
    fn lend<'a>(&'a mut self, _: &'a O) -> Directions<'a, F> {
        Directions::Lbfgs(self)
    }
}

impl<O: SecondOrder<Output = F>, F: Real> Direction<O, F> for NewtonDirection<F> {
    fn lend<'a>(&'a mut self, objective: &'a O) -> Directions<'a, F> {
        Directions::Newton(self, objective)
    }
}

/// Any of the directions. With a trait object instead, their methods would be compiled in the user's crate.
pub enum Directions<'a, F> {
    Steepest,
    Lbfgs(&'a mut LbfgsDirection<F>),
    Newton(&'a mut NewtonDirection<F>, &'a dyn HessianOracle<F>),
}

impl<F: Real> Directions<'_, F> {
    /// Whether it minimises a quadratic model, so that a step of 1 is natural.
    pub(super) fn has_model(&self) -> bool {
        !matches!(self, Self::Steepest)
    }

    /// Whether that model has the true Hessian.
    pub(super) fn has_hessian(&self) -> bool {
        matches!(self, Self::Newton(..))
    }

    /// Drops what led to a useless direction. Returns whether a new proposal may now do better.
    pub(super) fn forget(&mut self) -> bool {
        match self {
            Self::Steepest => {}
            Self::Lbfgs(lbfgs) => lbfgs.forget(),
            Self::Newton(newton, _) => return newton.forget(),
        }
        false
    }

    /// Replaces what it knows with the curvature that a survey has measured.
    pub(super) fn start_from(&mut self, secants: &[Secant]) {
        self.forget();
        if let Self::Lbfgs(lbfgs) = self {
            lbfgs.adopt(secants);
        }
    }

    /// Learns from a step. May return the Newton step from its end, if that costs no query.
    pub(super) fn learn(&mut self, taken: &Move<'_, F>) -> Option<Vec<F>> {
        match self {
            Self::Steepest => {}
            Self::Lbfgs(lbfgs) => lbfgs.learn(taken),
            Self::Newton(newton, _) => return newton.next_step(taken),
        }
        None
    }

    /// A step to the model's minimum within the bounds; `None` stands for the negative gradient.
    pub(super) fn propose(
        &mut self,
        problem: &mut Queries<'_, F>,
        here: &Position<'_, F>,
        convergence: &Convergence<F>,
    ) -> Fallible<Option<Vec<F>>> {
        match self {
            Self::Steepest => Ok(None),
            Self::Lbfgs(lbfgs) => lbfgs.propose(here),
            Self::Newton(newton, oracle) => {
                newton.propose(*oracle, &mut problem.counts, here, convergence)
            }
        }
    }

    /// A direction along which the Hessian is known to curve downwards.
    pub(super) fn negative_curvature(
        &self,
        problem: &mut Queries<'_, F>,
        here: &Position<'_, F>,
    ) -> Fallible<Option<Vec<F>>> {
        let Self::Newton(newton, oracle) = self else { return Ok(None) };
        newton.negative_curvature(*oracle, &mut problem.counts, here)
    }
}
