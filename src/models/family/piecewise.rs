//! Losses whose slope is the residual, clipped to an interval: the squared error, Huber's loss, the
//! quantile loss and the hinge.

use super::row_loss::{Row, RowLoss};
use super::rows::Rows;

/// The largest θ·r − (width/2)·θ² over an interval of slopes θ, for a residual r = z − y. With a width of
/// 0 it has a kink at r = 0.
#[derive(Clone, Copy)]
pub struct Piecewise {
    /// The interval for a target up to 0, and for a positive one.
    slopes: [[f64; 2]; 2],
    width: f64,
    /// Subtracted from the targets, so that those far from zero keep their digits in the residuals.
    origin: f64,
}

impl Piecewise {
    /// For targets of ±1.
    pub const HINGE: Self = Self { slopes: [[0.0, 1.0], [-1.0, 0.0]], width: 0.0, origin: 0.0 };

    pub const SQUARES: Self =
        Self { slopes: [[f64::NEG_INFINITY, f64::INFINITY]; 2], width: 1.0, origin: 0.0 };

    /// `delta` is infinite for the plain squared error.
    pub fn huber(delta: f64, rows: Rows<'_>, has_intercept: bool) -> Self {
        Self { slopes: [[-delta, delta]; 2], width: 1.0, origin: 0.0 }.centred(rows, has_intercept)
    }

    pub fn quantile(q: f64, rows: Rows<'_>, has_intercept: bool) -> Self {
        Self { slopes: [[-q, 1.0 - q]; 2], width: 0.0, origin: 0.0 }.centred(rows, has_intercept)
    }

    fn centred(self, rows: Rows<'_>, has_intercept: bool) -> Self {
        Self { origin: if has_intercept { self.intercept(rows, None) } else { 0.0 }, ..self }
    }

    #[inline(always)]
    fn residual(&self, score: f64, target: f64) -> f64 {
        score - (target - self.origin)
    }
}

impl RowLoss for Piecewise {
    #[inline(always)]
    fn terms(&self, score: f64, target: f64) -> [f64; 3] {
        let (residual, [lowest, highest]) =
            (self.residual(score, target), RowLoss::kink(self, target));
        let inverse = self.width.recip().min(f64::MAX);
        let free = residual * inverse;
        // Unlike `max` and `min`, these comparisons pass a NaN on.
        let slope = if free > highest { highest } else { free };
        let slope = if slope < lowest { lowest } else { slope };
        let curvature = if slope == free && self.width > 0.0 { inverse } else { 0.0 };
        [slope * (residual - 0.5 * self.width * slope), slope, curvature]
    }

    /// The mean or, where the slopes are bounded, the quantile at which they balance, which wild targets do
    /// not move. A start needs no more than some evenly spaced rows for that.
    fn intercept(&self, rows: Rows<'_>, offsets: Option<&[f64]>) -> f64 {
        let rest = |row: usize, y: f64| y - self.origin - offsets.map_or(0.0, |all| all[row]);
        if self.slopes[0][1].is_infinite() {
            return rows.total(rest) / rows.total(|_, _| 1.0);
        }
        let counted = (0..rows.targets.len()).filter(|&row| rows.weight(row) > 0.0);
        let mut some: Vec<usize> = counted.step_by(rows.targets.len().div_ceil(1 << 10)).collect();
        let rest = |row: usize| rest(row, rows.targets[row]);
        some.sort_unstable_by(|&a, &b| rest(a).total_cmp(&rest(b)));
        let weighted = |row: usize, side: usize| {
            rows.weight(row) * RowLoss::kink(self, rows.targets[row])[side]
        };
        let mut slope: f64 = some.iter().map(|&row| weighted(row, 0)).sum();
        let balanced = some.iter().find(|&&row| {
            slope += weighted(row, 1) - weighted(row, 0);
            slope >= 0.0
        });
        let quantile = balanced.or(some.last()).map_or(0.0, |&row| rest(row));
        // Within Huber's threshold the median is not the optimum, and a start must be no worse than 0.
        let loss = |intercept: f64| {
            let score = |row: usize| intercept + offsets.map_or(0.0, |all| all[row]);
            rows.total(|row, y| self.terms(score(row), y)[0])
        };
        if loss(-self.origin) < loss(quantile) { -self.origin } else { quantile }
    }

    fn curvature_rate(&self) -> f64 {
        if self.slopes[0][1].is_infinite() { 0.0 } else { f64::INFINITY }
    }

    fn origin(&self) -> f64 {
        self.origin
    }

    fn residual_scale(&self) -> Option<f64> {
        Some(self.width)
    }

    #[inline(always)]
    fn kink(&self, target: f64) -> [f64; 2] {
        let [[a, b], [c, d]] = self.slopes;
        [if target > 0.0 { c } else { a }, if target > 0.0 { d } else { b }]
    }

    #[inline(always)]
    fn limit_dual(&self, row: Row, _: f64, dual: f64) -> f64 {
        let [lowest, highest] = RowLoss::kink(self, row.target);
        let limited = dual.max(row.weight * lowest).min(row.weight * highest);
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
    /// least squares, and ends as Newton's method. Slopes count from the middle of their interval.
    #[inline(always)]
    fn damped(&self, row: Row, dual: f64, damping: f64) -> f64 {
        let [lowest, highest] = RowLoss::kink(self, row.target);
        let middle = 0.5 * (lowest + highest);
        let (slope, dual) = (row.slope - row.weight * middle, dual - row.weight * middle);
        let slack = (1.0 - dual / slope).max(damping).min(2.0);
        let of_outlier =
            slack * slope / (self.residual(row.score, row.target) - self.width * middle);
        if row.curvature == 0.0 && row.weight > 0.0 { of_outlier } else { row.curvature }
    }
}
