//! Equalities and inequalities between expressions.

use super::expr::Expr;
use super::operand::Operand;
use crate::kernel::Real;
use std::fmt;

/// An equality or inequality for each entry, as [`Graph::constrained`](crate::autodiff::Graph::constrained)
/// takes it. The two sides broadcast as those of `-` do.
#[derive(Clone, Copy)]
#[must_use]
pub struct Constraint<'g, 'a, F = f64> {
    /// What must be 0, or at most 0.
    pub(crate) excess: Expr<'g, 'a, F>,
    pub(crate) is_equality: bool,
}

impl<F: Real> fmt::Debug for Constraint<'_, '_, F> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:?} {} 0", self.excess, if self.is_equality { "=" } else { "≤" })
    }
}

impl<'g, 'a, F: Real> Expr<'g, 'a, F> {
    /// `self` = `other`. Both must be affine. The Lagrangian has the term λ·(`self` − `other`).
    pub fn equals(self, other: impl Operand<'g, 'a, F>) -> Constraint<'g, 'a, F> {
        let (left, right) = self.pair("equals", other.into_term());
        Constraint { excess: left.add_signed("equals", -F::one(), right), is_equality: true }
    }

    /// `self` ≤ `other`, for a convex `self` and a concave `other`. Its multipliers are not negative.
    pub fn at_most(self, other: impl Operand<'g, 'a, F>) -> Constraint<'g, 'a, F> {
        let (left, right) = self.pair("at_most", other.into_term());
        Constraint { excess: left.add_signed("at_most", -F::one(), right), is_equality: false }
    }

    /// `self` ≥ `other`, for a concave `self` and a convex `other`. Its multipliers are not negative.
    pub fn at_least(self, other: impl Operand<'g, 'a, F>) -> Constraint<'g, 'a, F> {
        let (left, right) = self.pair("at_least", other.into_term());
        Constraint { excess: right.add_signed("at_least", -F::one(), left), is_equality: false }
    }
}
