//! What is asked of a fit and of a Newton step, and what comes back.

use crate::solver::Report;

/// How accurate the fit must become.
#[derive(Clone, Copy)]
pub struct Goal {
    pub tolerance: f64,
    /// What the tolerance is a share of: at most the distance of the objective from a perfect fit's.
    pub reference: f64,
    /// The gap that the rounding of the scores alone can cause.
    pub floor: f64,
    /// The size of a typical residual, in units of the scores.
    pub score_scale: f64,
    /// The largest change of a score in a step that counts as settled. It is infinite for losses with
    /// a bounded curvature, for which a small gap says the same.
    pub settled_change: f64,
}

impl Goal {
    /// The gap that is small enough.
    pub fn gap(&self) -> f64 {
        self.gap_after(0.0)
    }

    /// The same, once the objective has fallen by `decrease`.
    pub fn gap_after(&self, decrease: f64) -> f64 {
        (self.tolerance * (self.reference - decrease).max(1e-6 * self.reference)).max(self.floor)
    }
}

/// A minimiser of the quadratic model of the loss, plus the penalty.
pub struct Step {
    /// The change of the coefficients.
    pub direction: Vec<f64>,
    /// Whether it was solved for accurately enough to try a proof with.
    pub is_accurate: bool,
    /// The typical rounding in the change of a score, if the step is as accurate as QR makes it.
    pub score_rounding: Option<f64>,
}

/// Two numbers for each score, which the parts of a fit share.
pub struct Workspace {
    /// The change of each score in the latest step.
    pub changes: Vec<f64>,
    /// Between steps, the slopes that the latest step predicted: the estimate of the dual solution.
    /// Finding a step may overwrite it.
    pub duals: Vec<f64>,
}

/// Replaces coefficients by the nearest that the caller can store.
pub type Round<'a> = &'a dyn Fn(&mut [f64]);

pub struct Solution {
    pub coefficients: Vec<f64>,
    pub report: Report<f64>,
    pub gap: f64,
    pub diverging: Vec<usize>,
}
