//! The softmax cross-entropy.

use super::interface::{Family, Form, Rows};
use crate::kernel::math::exp;
use crate::kernel::vectorised;

/// ln Σₖ exp(zₖ) − z of the label. The targets are the labels.
pub struct Categorical {
    pub classes: usize,
}

impl Categorical {
    /// Writes exp(z − the row's largest z).
    fn exponentiate(&self, scores: &[f64], out: &mut [f64]) {
        vectorised!({
            for (scores, out) in scores.chunks(self.classes).zip(out.chunks_mut(self.classes)) {
                let top = largest(scores);
                out.iter_mut().zip(scores).for_each(|(out, score)| *out = score - top);
            }
            for entry in out.iter_mut() {
                *entry = exp(*entry);
            }
        });
    }
}

#[inline(always)]
fn largest(scores: &[f64]) -> f64 {
    scores.iter().fold(f64::NEG_INFINITY, |top, &score| if score > top { score } else { top })
}

/// The loss, and the sum of the `powers` but for the label's. Keeping that one apart preserves the
/// digits of a loss near zero.
fn row_loss(scores: &[f64], powers: &[f64], label: usize) -> (f64, f64) {
    let others = powers[..label].iter().sum::<f64>() + powers[label + 1..].iter().sum::<f64>();
    let loss = match powers[label] {
        1.0 => others.ln_1p(),
        own => largest(scores) - scores[label] + (others + own).ln(),
    };
    (loss, others)
}

impl Family for Categorical {
    fn outputs(&self) -> usize {
        self.classes
    }

    fn form(&self) -> Form {
        Form::Exponential
    }

    fn loss(&self, rows: Rows<'_>, scores: &[f64]) -> f64 {
        let mut powers = vec![0.0; scores.len()];
        self.exponentiate(scores, &mut powers);
        rows.total(|row, label| {
            let part = row * self.classes..(row + 1) * self.classes;
            row_loss(&scores[part.clone()], &powers[part], label as usize).0
        })
    }

    fn derivatives(&self, rows: Rows<'_>, scores: &[f64], out: [&mut [f64]; 2]) -> [f64; 2] {
        let ([slopes, curvatures], mut total) = (out, 0.0);
        self.exponentiate(scores, curvatures);
        let parts = slopes.chunks_mut(self.classes).zip(curvatures.chunks_mut(self.classes));
        for (row, ((slopes, powers), scores)) in parts.zip(scores.chunks(self.classes)).enumerate()
        {
            let (label, weight) = (rows.targets[row] as usize, rows.weight(row));
            if weight == 0.0 {
                powers.fill(0.0);
                slopes.fill(0.0);
                continue;
            }
            let (loss, others) = row_loss(scores, powers, label);
            let scale = weight / (others + powers[label]);
            powers.iter_mut().for_each(|power| *power *= scale);
            slopes.copy_from_slice(powers);
            slopes[label] = -scale * others;
            total += weight * loss;
        }
        [total, total]
    }

    fn least_loss(&self, _: Rows<'_>) -> f64 {
        0.0
    }

    fn escape(&self, label: f64, class: usize) -> f64 {
        -f64::from(class != label as usize)
    }

    fn intercepts(&self, rows: Rows<'_>, _: Option<&[f64]>) -> Vec<f64> {
        let mut totals = vec![0.0; self.classes];
        for (row, &label) in rows.targets.iter().enumerate() {
            totals[label as usize] += rows.weight(row);
        }
        let mean = totals.iter().map(|total| total.ln()).sum::<f64>() / self.classes as f64;
        totals.into_iter().map(|total| total.ln() - mean).collect()
    }

    fn origin(&self) -> f64 {
        0.0
    }
}
