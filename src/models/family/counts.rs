//! Losses with a log link, for targets that cannot be negative.

use super::row_loss::RowLoss;
use super::rows::Rows;
use crate::kernel::math::{exp, ln};

/// Poisson's loss, exp(z) − y·z.
pub struct Counts;

impl RowLoss for Counts {
    #[inline(always)]
    fn terms(&self, score: f64, count: f64) -> [f64; 3] {
        let mean = exp(score);
        [mean - count * score, mean - count, mean]
    }

    #[inline(always)]
    fn least_loss(&self, count: f64) -> f64 {
        count - count * ln(count.max(f64::MIN_POSITIVE))
    }

    fn escape(&self, count: f64) -> f64 {
        -f64::from(count == 0.0)
    }

    fn intercept(&self, rows: Rows<'_>, offsets: Option<&[f64]>) -> f64 {
        PowerVariance { power: 1.0 }.intercept(rows, offsets)
    }
}

/// Tweedie's loss for a variance of mean^p, with 1 < p ≤ 2:
/// exp((2 − p)·z)/(2 − p) + y·exp((1 − p)·z)/(p − 1). For p = 2 the first term is z.
pub struct PowerVariance {
    pub power: f64,
}

impl RowLoss for PowerVariance {
    #[inline(always)]
    fn terms(&self, score: f64, target: f64) -> [f64; 3] {
        let (up, down) = (2.0 - self.power, self.power - 1.0);
        let rising = exp(up * score);
        let falling = if target > 0.0 { target * exp(-down * score) } else { 0.0 };
        let first = if up > 0.0 { rising * up.recip() } else { score };
        [first + falling * down.recip(), rising - falling, up * rising + down * falling]
    }

    #[inline(always)]
    fn least_loss(&self, target: f64) -> f64 {
        if target > 0.0 { self.terms(ln(target), target)[0] } else { 0.0 }
    }

    fn escape(&self, target: f64) -> f64 {
        Counts.escape(target)
    }

    /// ln Σ y·exp((1 − p)·offset) − ln Σ exp((2 − p)·offset)
    fn intercept(&self, rows: Rows<'_>, offsets: Option<&[f64]>) -> f64 {
        let Some(offsets) = offsets else {
            return rows.total(|_, y| y).ln() - rows.total(|_, _| 1.0).ln();
        };
        let log_sum = |rate: f64, factor: fn(f64) -> f64| {
            let counted =
                (0..offsets.len()).filter(|&i| rows.weight(i) * factor(rows.targets[i]) > 0.0);
            let top = counted.map(|row| rate * offsets[row]).fold(f64::NEG_INFINITY, f64::max);
            top + rows.total(|row, y| factor(y) * (rate * offsets[row] - top).min(0.0).exp()).ln()
        };
        log_sum(1.0 - self.power, |y| y) - log_sum(2.0 - self.power, |_| 1.0)
    }
}
