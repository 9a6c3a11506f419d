//! What the check of a convex graph takes and gives.
//!
//! A *dual point* is one flat vector: the multipliers of the constraints, then one for each parameter's
//! bounds, then a slope θ for each entry that a nonlinear operation reads. Any vector is allowed: a poor
//! one gives a poor bound, never a wrong one.

/// A derivative of the Lagrangian counts as 0 below this share of the sum of its terms' magnitudes.
/// The proof is then exact for data that differ from the given ones by as little.
pub(crate) const STATIONARY: f64 = 64.0 * f64::EPSILON;

/// A graph, evaluated at a point.
pub trait Examined {
    /// The cost; NaN outside the domain.
    fn value(&self) -> f64;

    /// What `duals` prove about the point, after they are moved into the conjugates' domains.
    fn check(&self, duals: &mut [f64]) -> Checked;

    /// Looks for a dual point with a gap of at most `goal`, by Newton's method on a graph without
    /// constraints. It spends about `effort` products with the Hessian at the most.
    fn propose(&mut self, goal: f64, effort: usize) -> Proposal;
}

/// The result of a check.
#[derive(Clone, Debug)]
pub struct Checked {
    pub(crate) value: f64,
    /// At least the value minus the minimum, and at least what the violations gain; but for rounding.
    pub(crate) gap: f64,
    /// At most the minimum, but for rounding. It needs no point inside the domain.
    pub(crate) lower: f64,
    /// The magnitudes of all terms: ε times this bounds the rounding of the three above.
    pub(crate) terms: f64,
    /// The part of that which is due to constants.
    pub(crate) constants: f64,
    /// The largest violation of a constraint, over the magnitudes of its terms.
    pub(crate) violation: f64,
    /// The derivative of the Lagrangian by each parameter, and the magnitudes of its terms.
    pub(crate) residual: Vec<f64>,
    pub(crate) magnitudes: Vec<f64>,
}

impl Checked {
    pub(crate) fn is_stationary(&self) -> bool {
        self.residual.iter().zip(&self.magnitudes).all(|(r, size)| r.abs() <= STATIONARY * size)
    }
}

/// A dual point that Newton's method has found.
pub struct Proposal {
    /// `None` if the step gains more than the goal, so that only its end is worth a check.
    pub(crate) checked: Option<Checked>,
    /// What the step gains by Newton's model, if it is a full one.
    pub(crate) gain: Option<f64>,
    pub(crate) duals: Vec<f64>,
    /// The Newton step that goes with it.
    pub(crate) step: Vec<f64>,
}

/// Iterative refinement of a dual point.
///
/// An entry that must be exactly 0, such as the only term of a derivative, would only get ever
/// smaller. So one that a correction cancels is made 0, and stays so.
#[derive(Default)]
pub(crate) struct Corrections {
    is_cancelled: Vec<bool>,
}

impl Corrections {
    const CANCELLED: f64 = 1e-3;

    pub fn add(&mut self, duals: &mut [f64], correction: &[f64]) {
        self.is_cancelled.resize(duals.len(), false);
        for ((dual, change), is_cancelled) in
            duals.iter_mut().zip(correction).zip(&mut self.is_cancelled)
        {
            *is_cancelled |= (*dual + change).abs() < Self::CANCELLED * dual.abs();
            *dual = if *is_cancelled { 0.0 } else { *dual + change };
        }
    }
}
