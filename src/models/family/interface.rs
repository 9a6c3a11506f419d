//! What a fit asks of a family.

use super::rows::{Evaluated, Rows};

/// A convex loss. Scores, slopes and curvatures are row-major, and the last two include the sample weights.
/// The scores of a row without weight are finite.
pub trait Family: Send + Sync {
    /// The number of scores in a row.
    fn outputs(&self) -> usize;

    /// The κ with which a change t of the scores changes ℓ″ by a factor of at most exp(κ·|t|): 0 for a
    /// quadratic loss, 1 for a log or logit link, and ∞ where ℓ″ jumps, as in Huber's loss.
    fn curvature_rate(&self) -> f64;

    /// For a loss of residuals in the targets' own unit, the residual at which the slope is 1. `None`
    /// for a log-likelihood, whose scores have no unit.
    fn residual_scale(&self) -> Option<f64>;

    fn loss(&self, rows: Rows<'_>, scores: &[f64]) -> f64;

    /// Writes the first and second derivatives, and returns Σ loss and Σ |loss|.
    ///
    /// With several scores, a row's Hessian is diag(c) − c·cᵀ/Σc for its curvatures c.
    fn derivatives(&self, rows: Rows<'_>, scores: &[f64], out: [&mut [f64]; 2]) -> [f64; 2];

    /// The sum of each row's lowest possible loss.
    fn least_loss(&self, rows: Rows<'_>) -> f64;

    /// Moves a dual point θ to where [`brackets`](Self::brackets) is finite. Where that is a
    /// neighbourhood of the slopes, θ keeps within this `share` of it, which is at most 1/2.
    fn limit_duals(&self, at: &Evaluated<'_>, share: f64, duals: &mut [f64]);

    /// A bound on Σ [ℓ(z) + ℓ*(θ) − θz] for θ = `scale`·`duals`, where ℓ* is the convex conjugate.
    fn brackets(&self, at: &Evaluated<'_>, scale: f64, duals: &[f64]) -> f64;

    /// Replaces an estimate of the dual solution by curvatures for a safer step than Newton's, at least
    /// the true ones. `damping` falls from 1 towards 0 as the fit converges.
    fn damp(&self, at: &Evaluated<'_>, damping: f64, duals: &mut [f64]);

    /// +1 or −1 if the loss falls for ever as this score goes that way, and otherwise 0. With several
    /// scores, each is measured from that of the row's target.
    fn escape(&self, target: f64, output: usize) -> f64;

    /// Good intercepts for weights of zero.
    fn intercepts(&self, rows: Rows<'_>, offsets: Option<&[f64]>) -> Vec<f64>;

    /// What the family has subtracted from the targets, and a fit must add to its intercept.
    fn origin(&self) -> f64;

    /// For a loss with a kink where the score meets the target, the slopes on either side.
    fn kink(&self, _target: f64) -> [f64; 2] {
        [0.0; 2]
    }

    fn is_kinked(&self) -> bool {
        self.residual_scale() == Some(0.0)
    }

    fn is_quadratic(&self) -> bool {
        self.curvature_rate() == 0.0
    }

    fn has_curvature_jumps(&self) -> bool {
        self.curvature_rate() == f64::INFINITY
    }

    fn is_likelihood(&self) -> bool {
        self.residual_scale().is_none()
    }
}
