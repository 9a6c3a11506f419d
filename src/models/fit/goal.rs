//! How small the gap must become.

use super::point::Point;
use super::problem::Problem;
use crate::kernel::vector::sum_over;

/// A score is taken to be off by this share of its size.
const SCORE_ROUNDING: f64 = 16.0 * f64::EPSILON;

/// What the user asks of a fit, with two numbers that depend on the data alone.
#[derive(Clone, Copy)]
pub struct Standard {
    pub tolerance: f64,
    /// The sum of each row's lowest possible loss.
    pub least_loss: f64,
    /// The [`Goal::reference`] of the model without features, with outliers counted in full.
    pub null_reference: f64,
}

/// The standard, at one point.
#[derive(Clone, Copy)]
pub struct Goal {
    pub tolerance: f64,
    /// R, which the tolerance is a share of: the objective's distance from a perfect fit's, but at most
    /// max(|objective|, 1). A few rows with huge losses must not set the scale for the rest. So an outlier
    /// counts as if it were at Huber's threshold, and a log-likelihood for at most the total weight.
    pub reference: f64,
    /// The loss less its lowest possible value, rounded up.
    pub misfit: f64,
    /// The gap that the rounding of the scores alone can cause.
    pub floor: f64,
    /// The size of a typical residual, in units of the scores.
    pub score_scale: f64,
    /// The largest change of a score in a step that counts as settled. It is infinite for losses with
    /// a bounded curvature, for which a small gap says the same.
    pub settled_change: f64,
}

impl Standard {
    pub fn at(&self, problem: &Problem<'_>, point: &Point) -> Goal {
        let (tolerance, family) = (self.tolerance, problem.family);
        let (least_score, has_outliers) = (
            f64::from(family.is_likelihood()),
            family.has_curvature_jumps() && !family.is_kinked(),
        );
        let (origin, origin_rounding) = (family.origin(), f64::EPSILON * family.origin().abs());
        let [_, delta] = family.kink(0.0);
        let [floor, squares] = problem.sum_rows([], |rows, []| {
            let at = point.evaluated(problem, rows);
            let floor = sum_over(at.curvatures, at.scores, move |c, z| {
                c * (SCORE_ROUNDING * (z.abs() + least_score) + origin_rounding).powi(2)
            });
            // At a kink the loss changes in proportion to a score's rounding. Only a score near the kink, which
            // is at the target, can be affected, so no larger one counts.
            let at_kink = |row: usize, y: f64| {
                SCORE_ROUNDING * at.scores[row].abs().min((y - origin).abs()) + origin_rounding
            };
            let floor = match family.is_kinked() {
                true => at.rows.total(at_kink),
                // Past Huber's threshold, too, rounding costs at first order only.
                false if has_outliers && delta > 0.0 => floor.min(delta * at.rows.total(at_kink)),
                false => floor,
            };
            let square = |row: usize, _| (at.slopes[row] / at.rows.weight(row)).powi(2);
            [floor, if has_outliers { at.rows.total(square) } else { 0.0 }]
        });
        let rounding = f64::from(self.least_loss != 0.0) * 4.0 * f64::EPSILON * point.magnitude;
        let misfit = (point.loss - self.least_loss).max(0.0) + rounding;
        let (penalty, weight) =
            (problem.penalty.value(point.weights(problem)), problem.total_weight());
        let within_value = |part: f64| (part + penalty).min((point.loss + penalty).abs().max(1.0));
        let (reference, score_scale, settled_change) = match family.residual_scale() {
            // Newton's method converges quadratically, so the next change would be about the square.
            None => (within_value(misfit).min(weight), 1.0, (0.1 * tolerance.max(1e-20)).cbrt()),
            Some(0.0) => (within_value(misfit), misfit / weight, f64::INFINITY),
            Some(width) => {
                let capped = if has_outliers { 0.5 * width * squares } else { misfit };
                // The misfit of a nearly exact fit is mostly rounding, so R is then ε times the null model's.
                // That one counts outliers in full, and so must not be used for any other fit.
                let exact = f64::EPSILON * self.null_reference;
                let least = if misfit <= exact { exact.min(1.0) } else { 0.0 };
                let reference = within_value(capped).max(least);
                (reference, (2.0 * width * capped / weight).sqrt(), f64::INFINITY)
            }
        };
        Goal { tolerance, reference, misfit, floor, score_scale, settled_change }
    }
}

impl Goal {
    /// For a linear system that is to be solved as far as rounding allows.
    pub const EXACT: Self = Self {
        tolerance: 0.0,
        reference: 1.0,
        misfit: 0.0,
        floor: 0.0,
        score_scale: 1.0,
        settled_change: f64::INFINITY,
    };

    /// The gap that is small enough.
    pub fn gap(&self) -> f64 {
        self.gap_after(0.0)
    }

    /// The same, once the objective has fallen by `decrease`.
    pub fn gap_after(&self, decrease: f64) -> f64 {
        (self.tolerance * (self.reference - decrease).max(1e-6 * self.reference)).max(self.floor)
    }
}
