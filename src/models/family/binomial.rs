//! The logistic loss.

use super::row_loss::RowLoss;
use super::rows::Rows;
use crate::kernel::math::{exp, ln_1p_of_unit};

/// ln(1 + exp(−z)) for a target of 1, and ln(1 + exp(z)) for a target of 0.
pub struct Binomial;

impl RowLoss for Binomial {
    #[inline(always)]
    fn terms(&self, score: f64, target: f64) -> [f64; 3] {
        let sign = 1.0 - 2.0 * target;
        let (error, tail) = (sign * score, exp(-score.abs()));
        let likelier = 1.0 / (1.0 + tail);
        let (linear, wrong) = if error > 0.0 { (error, likelier) } else { (0.0, tail * likelier) };
        [linear + ln_1p_of_unit(tail), sign * wrong, tail * likelier * likelier]
    }

    fn escape(&self, target: f64) -> f64 {
        2.0 * target - 1.0
    }

    fn intercept(&self, rows: Rows<'_>, offsets: Option<&[f64]>) -> f64 {
        let (ones, zeros) = (rows.total(|_, y| y), rows.total(|_, y| 1.0 - y));
        let offset = offsets.map_or(0.0, |offsets| rows.total(|row, _| offsets[row]));
        ones.ln() - zeros.ln() - offset / (ones + zeros)
    }
}
