//! When the check of a convex graph is enough for `Converged`, and the best that checks have shown.

use crate::objective::convex::Checked;
use crate::precision::Precision;
use crate::report::Stop;

/// A constraint may always be violated by this share of the magnitudes of its terms.
const FEASIBILITY: f64 = 1e-10;
/// A loss is resolved if its rounding is at most this many times √ε of it: 9e-8 in `f64`.
const RESOLVED: f64 = 6.0;
/// The share that a gap is raised by, for the slopes that the check takes to be 0.
const MARGIN: f64 = 1e-6;

/// What is proven about a point, from the least to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Proof {
    /// The gap is within the rounding of the loss, which is more than the tolerance.
    WithinRounding,
    /// The loss and the gap are both below ε·min(1, the loss at the start).
    Negligible,
    /// The gap is within the tolerance, relative to the loss.
    WithinTolerance,
}

impl Proof {
    pub fn stop(self) -> Stop {
        if self == Self::WithinRounding { Stop::PrecisionLimit } else { Stop::Converged }
    }
}

/// What a gap is measured against.
#[derive(Clone, Copy)]
pub(super) struct Standard {
    pub tolerance: f64,
    pub precision: Precision,
    /// The magnitude of the loss at the start.
    pub start: f64,
}

impl Standard {
    pub fn judge(&self, checked: &Checked) -> Option<Proof> {
        let Checked { value, gap, terms, constants, .. } = *checked;
        self.proof(value, gap, [terms, constants]).filter(|_| self.is_feasible(checked))
    }

    pub fn is_feasible(&self, checked: &Checked) -> bool {
        checked.violation <= self.tolerance.max(FEASIBILITY).max(4.0 * self.precision.epsilon)
    }

    /// For a cost of 0: whether every point violates a constraint, by more than rounding.
    pub fn is_contradiction(&self, checked: &Checked) -> bool {
        checked.lower
            > 4.0 * self.precision.epsilon * checked.terms + MARGIN * checked.gap.min(checked.terms)
    }

    /// For a loss with these magnitudes of all its terms, and of those that are constants.
    pub fn proof(&self, value: f64, gap: f64, [terms, constants]: [f64; 2]) -> Option<Proof> {
        let (loss, epsilon) = (value.abs(), self.precision.epsilon);
        let (rounding, half_digits) = (epsilon * terms, epsilon.sqrt());
        // A minimum of 0 has no relative error, so it is met to rounding. Neither parameters that have
        // drifted far along a flat direction nor huge multipliers may make that test lax.
        let (of_start, of_constants) =
            (epsilon.powf(0.75) * self.start, epsilon.powf(0.75) * constants);
        let is_zero = loss.max(gap) <= 4.0 * rounding
            && rounding
                <= (of_constants + of_start.min(half_digits)).min(of_start.max(half_digits));
        // Nothing is claimed of a loss that has lost half its digits to cancellation.
        let is_resolved = rounding <= RESOLVED * self.tolerance.max(half_digits) * loss;
        let allowed = (self.tolerance * loss).max((2.0 * rounding).min(half_digits * loss));
        let share = (loss + gap + rounding) / self.start.min(1.0);
        if !(loss + gap).is_finite() {
            None
        } else if is_zero || (is_resolved && gap <= allowed) || share <= epsilon * epsilon {
            Some(Proof::WithinTolerance)
        } else if share <= epsilon {
            Some(Proof::Negligible)
        } else {
            (gap <= 4.0 * rounding).then_some(Proof::WithinRounding)
        }
    }
}

/// Where the minimisation of a convex graph stands, over all its runs.
pub(super) struct Record {
    pub x: Vec<f64>,
    pub multipliers: Vec<f64>,
    /// The greatest number that is proven to be at most the minimum.
    pub lower: f64,
    pub iterations: u64,
    pub costs: u64,
    /// Gradients, and products with a Newton matrix.
    pub derivatives: u64,
    /// The value at `x` that a check has found.
    pub checked_value: Option<f64>,
}

impl Record {
    pub fn new(x: Vec<f64>) -> Self {
        let (multipliers, lower) = (Vec::new(), f64::NEG_INFINITY);
        Self { x, multipliers, lower, iterations: 0, costs: 1, derivatives: 0, checked_value: None }
    }

    pub fn note(&mut self, checked: &Checked) {
        let rounding = f64::EPSILON * (checked.terms + checked.value.abs());
        self.lower = self.lower.max(checked.lower - MARGIN * checked.gap - rounding);
    }

    /// The gap for the value at `x` that the user's own graph gives. The graph that is checked may be
    /// a rewritten one, and the two minima can differ by about as much as the two values.
    pub fn gap(&self, value: f64) -> f64 {
        let checked = self.checked_value.unwrap_or(value);
        let gap = checked - self.lower + (value - checked).abs();
        if gap.is_nan() { f64::INFINITY } else { gap.max(0.0) }
    }
}

/// Whether a loss goes on falling far beyond the Newton step, and does not rise again. It then approaches
/// a least value that no point attains, as the logistic loss of separable classes does.
pub(super) fn levels_off(
    x: &[f64],
    step: &[f64],
    ends: &[(f64, f64)],
    loss: &dyn Fn(Vec<f64>) -> f64,
) -> bool {
    let value = |length: f64| {
        let x: Vec<f64> = x.iter().zip(step).map(|(x, d)| x + length * d).collect();
        let is_inside = x.iter().zip(ends).all(|(x, ends)| (ends.0..=ends.1).contains(x));
        if is_inside { loss(x) } else { f64::NAN }
    };
    let (near, further) = (value(2.0), value(8.0));
    let rounding = 16.0 * f64::EPSILON * near.abs();
    further < near - rounding && value(1024.0) <= further + rounding
}
