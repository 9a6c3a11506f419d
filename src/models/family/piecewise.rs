//! Losses whose slope is the residual, clipped to an interval: the squared error and Huber's loss.

use super::row_loss::{Row, RowLoss};
use super::rows::Rows;

/// The largest θ·r − (width/2)·θ² over the θ from `lowest` to `highest`, for a residual r = z − y.
#[derive(Clone, Copy)]
pub struct Piecewise {
    lowest: f64,
    highest: f64,
    width: f64,
    /// Subtracted from the targets, so that those far from zero keep their digits in the residuals.
    origin: f64,
}

impl Piecewise {
    /// `delta` is infinite for the plain squared error.
    pub fn huber(delta: f64, rows: Rows<'_>, has_intercept: bool) -> Self {
        let plain = Self { lowest: -delta, highest: delta, width: 1.0, origin: 0.0 };
        Self { origin: if has_intercept { plain.intercept(rows, None) } else { 0.0 }, ..plain }
    }

    #[inline(always)]
    fn residual(&self, score: f64, target: f64) -> f64 {
        score - (target - self.origin)
    }
}

impl RowLoss for Piecewise {
    #[inline(always)]
    fn terms(&self, score: f64, target: f64) -> [f64; 3] {
        let (residual, inverse) = (self.residual(score, target), self.width.recip());
        let free = residual * inverse;
        // Unlike `max` and `min`, these comparisons pass a NaN on.
        let slope = if free > self.highest { self.highest } else { free };
        let slope = if slope < self.lowest { self.lowest } else { slope };
        let curvature = if slope == free { inverse } else { 0.0 };
        [slope * (residual - 0.5 * self.width * slope), slope, curvature]
    }

    /// The mean or, for Huber's loss, the median, which wild targets do not move.
    fn intercept(&self, rows: Rows<'_>, offsets: Option<&[f64]>) -> f64 {
        let rest = |row: usize, y: f64| y - self.origin - offsets.map_or(0.0, |all| all[row]);
        if self.highest.is_infinite() {
            return rows.total(rest) / rows.total(|_, _| 1.0);
        }
        let counted = (0..rows.targets.len()).filter(|&row| rows.weight(row) > 0.0);
        let mut rests: Vec<f64> = counted.map(|row| rest(row, rows.targets[row])).collect();
        let middle = (rests.len() - 1) / 2;
        *rests.select_nth_unstable_by(middle, f64::total_cmp).1
    }

    fn curvature_rate(&self) -> f64 {
        if self.highest.is_infinite() { 0.0 } else { f64::INFINITY }
    }

    fn origin(&self) -> f64 {
        self.origin
    }

    fn residual_scale(&self) -> Option<f64> {
        Some(self.width)
    }

    #[inline(always)]
    fn limit_dual(&self, row: Row, _: f64, dual: f64) -> f64 {
        let limited = dual.max(row.weight * self.lowest).min(row.weight * self.highest);
        if row.weight > 0.0 { limited } else { 0.0 }
    }

    /// The exact bracket, as a sum of two terms that are never negative.
    #[inline(always)]
    fn bracket(&self, row: Row, dual: f64) -> f64 {
        let (residual, shift) = (self.residual(row.score, row.target), dual - row.slope);
        let beyond = residual - self.width * self.terms(row.score, row.target)[1];
        let bracket = 0.5 * self.width * shift * (shift / row.weight) + (shift * beyond).abs();
        if row.weight > 0.0 { bracket } else { 0.0 }
    }

    /// The primal-dual Newton method of Chan, Golub and Mulet (1999). An outlier gets the curvature
    /// (ℓ′ − θ)/r, where θ is its dual estimate, and at least `damping`·ℓ′/r. This starts as reweighted
    /// least squares, and ends as Newton's method.
    #[inline(always)]
    fn damped(&self, row: Row, dual: f64, damping: f64) -> f64 {
        let slack = (1.0 - dual / row.slope).max(damping).min(2.0);
        let of_outlier = slack * row.slope / self.residual(row.score, row.target);
        if row.curvature == 0.0 && row.slope != 0.0 { of_outlier } else { row.curvature }
    }
}
