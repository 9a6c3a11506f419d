//! The squared error, and Huber's loss.

use super::interface::{Form, RowLoss, Rows};

/// r²/2 for a residual r = z − y up to ±`delta`, and linear beyond.
pub struct Squared {
    delta: f64,
    /// Subtracted from the targets, so that those far from zero keep their digits in the residuals.
    origin: f64,
}

impl Squared {
    /// `delta` is infinite for the plain squared error.
    pub fn new(delta: f64, rows: Rows<'_>, has_intercept: bool) -> Self {
        let plain = Self { delta, origin: 0.0 };
        Self { delta, origin: if has_intercept { plain.intercept(rows, None) } else { 0.0 } }
    }
}

impl RowLoss for Squared {
    fn form(&self) -> Form {
        if self.delta.is_finite() { Form::Huber { delta: self.delta } } else { Form::Quadratic }
    }

    #[inline(always)]
    fn terms(&self, score: f64, target: f64) -> [f64; 3] {
        let residual = score - (target - self.origin);
        let is_outlier = residual.abs() > self.delta;
        let slope = if is_outlier { self.delta.copysign(residual) } else { residual };
        [slope * (residual - 0.5 * slope), slope, if is_outlier { 0.0 } else { 1.0 }]
    }

    /// The mean or, for Huber's loss, the median, which wild targets do not move.
    fn intercept(&self, rows: Rows<'_>, offsets: Option<&[f64]>) -> f64 {
        let rest = |row: usize, y: f64| y - self.origin - offsets.map_or(0.0, |all| all[row]);
        if self.delta.is_infinite() {
            return rows.total(rest) / rows.total(|_, _| 1.0);
        }
        let counted = (0..rows.targets.len()).filter(|&row| rows.weight(row) > 0.0);
        let mut rests: Vec<f64> = counted.map(|row| rest(row, rows.targets[row])).collect();
        let middle = (rests.len() - 1) / 2;
        *rests.select_nth_unstable_by(middle, f64::total_cmp).1
    }

    fn origin(&self) -> f64 {
        self.origin
    }
}
