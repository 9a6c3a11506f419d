//! Losses with a log link, for targets that cannot be negative.

use super::interface::{RowLoss, Rows};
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

    /// ln(Σ y / Σ exp(offset))
    fn intercept(&self, rows: Rows<'_>, offsets: Option<&[f64]>) -> f64 {
        let Some(offsets) = offsets else {
            return rows.total(|_, y| y).ln() - rows.total(|_, _| 1.0).ln();
        };
        let counted = (0..offsets.len()).filter(|&row| rows.weight(row) > 0.0);
        let top = counted.map(|row| offsets[row]).fold(f64::NEG_INFINITY, f64::max);
        rows.total(|_, y| y).ln() - rows.total(|row, _| (offsets[row] - top).exp()).ln() - top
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

    fn intercept(&self, rows: Rows<'_>, offsets: Option<&[f64]>) -> f64 {
        Counts.intercept(rows, offsets)
    }
}
