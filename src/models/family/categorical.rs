//! The softmax cross-entropy.

use super::interface::Family;
use super::row_loss::{bracket_by_curvature, near_slope};
use super::rows::{Evaluated, Rows};
use crate::kernel::math::{exp, ln};
use crate::kernel::rows::total;
use crate::kernel::simd::unrolled_for_small;
use crate::kernel::vector::update;
use crate::kernel::vectorised;
use std::ops::Range;

/// ln Σₖ exp(zₖ) − z of the label. The targets are the labels.
pub struct Categorical {
    pub classes: usize,
}

/// Rows whose logarithms are taken together.
const CHUNK: usize = 64;

impl Categorical {
    /// The loss of up to [`CHUNK`] rows. Writes exp(z − the row's largest z) to `powers`, and to `others` each
    /// row's sum of them but for the label's. Keeping that apart preserves the digits of a loss near zero.
    fn chunk_loss(
        &self,
        rows: Rows<'_>,
        scores: &[f64],
        powers: &mut [f64],
        others: &mut [f64; CHUNK],
    ) -> f64 {
        let (width, mut shortfalls, mut excesses) = (self.classes, [0.0; CHUNK], [0.0; CHUNK]);
        unrolled_for_small!(
            width,
            for (row, (scores, powers)) in
                scores.chunks_exact(width).zip(powers.chunks_exact_mut(width)).enumerate()
            {
                let top = scores
                    .iter()
                    .fold(scores[0], |top, &score| if score > top { score } else { top });
                powers.iter_mut().zip(scores).for_each(|(out, score)| *out = score - top);
                shortfalls[row] = top - scores[rows.targets[row] as usize];
            }
        );
        vectorised!(for entry in powers.iter_mut() {
            *entry = exp(*entry);
        });
        unrolled_for_small!(
            width,
            for (row, powers) in powers.chunks_exact_mut(width).enumerate() {
                let label = rows.targets[row] as usize;
                let own = std::mem::take(&mut powers[label]);
                others[row] = total(powers, powers, |power, _| power);
                (powers[label], excesses[row]) = (own, others[row] + (own - 1.0));
            }
        );
        // ln(1 + x), with a first-order correction for the rounding of 1 + x.
        vectorised!(for (loss, excess) in shortfalls.iter_mut().zip(&excesses) {
            let sum = 1.0 + excess;
            *loss += ln(sum) + (excess - (sum - 1.0)) / sum;
        });
        rows.total(|row, _| shortfalls[row])
    }

    /// The ranges of up to [`CHUNK`] rows, and of their scores.
    fn chunks(&self, rows: usize) -> impl Iterator<Item = (Range<usize>, Range<usize>)> {
        let classes = self.classes;
        let ranges = (0..rows).step_by(CHUNK).map(move |top| top..rows.min(top + CHUNK));
        ranges.map(move |rows| (rows.clone(), rows.start * classes..rows.end * classes))
    }
}

impl Family for Categorical {
    fn outputs(&self) -> usize {
        self.classes
    }

    /// A score counts against the others of its row, which may change as much the other way.
    fn curvature_rate(&self) -> f64 {
        2.0
    }

    fn residual_scale(&self) -> Option<f64> {
        None
    }

    fn limit_duals(&self, at: &Evaluated<'_>, share: f64, duals: &mut [f64]) {
        update(duals, at.slopes, at.curvatures, move |dual, slope, c| {
            near_slope([slope, c], share, dual) - slope
        });
        // A row's probabilities must still sum to 1. This at most doubles the share.
        let width = self.classes;
        unrolled_for_small!(
            width,
            for (shifts, curvatures) in
                duals.chunks_exact_mut(width).zip(at.curvatures.chunks_exact(width))
            {
                let excess = total(shifts, shifts, |shift, _| shift)
                    / total(curvatures, curvatures, |c, _| c).max(f64::MIN_POSITIVE);
                shifts.iter_mut().zip(curvatures).for_each(|(shift, c)| *shift -= excess * c);
            }
        );
        update(duals, at.slopes, at.slopes, |shift, slope, _| shift + slope);
    }

    fn brackets(&self, at: &Evaluated<'_>, scale: f64, duals: &[f64]) -> f64 {
        let (mut brackets, mut sum) = ([0.0; CHUNK], 0.0);
        for (top, duals) in (0..).step_by(CHUNK).zip(duals.chunks(CHUNK)) {
            let terms = duals.iter().zip(&at.slopes[top..]).zip(&at.curvatures[top..]);
            vectorised!(for (out, ((dual, &slope), &c)) in brackets.iter_mut().zip(terms) {
                *out = bracket_by_curvature([slope, c], scale * dual);
            });
            sum += total(&brackets[..duals.len()], &brackets, |bracket, _| bracket);
        }
        sum
    }

    /// The label of a row that is badly misfitted gets the probability 1/(1 + its score's shortfall).
    fn damp(&self, at: &Evaluated<'_>, _: f64, duals: &mut [f64]) {
        duals.copy_from_slice(at.curvatures);
        for (row, scores) in at.scores.chunks_exact(self.classes).enumerate() {
            let label = at.rows.targets[row] as usize;
            let shortfall = scores.iter().fold(0.0, |most, z| (z - scores[label]).max(most));
            let own = row * self.classes + label;
            duals[own] = duals[own].max(at.slopes[own].abs() / (1.0 + shortfall));
        }
    }

    fn loss(&self, rows: Rows<'_>, scores: &[f64]) -> f64 {
        let mut powers = vec![0.0; scores.len().min(CHUNK * self.classes)];
        let loss = |(chunk, part): (Range<usize>, Range<usize>)| {
            self.chunk_loss(
                rows.part(chunk),
                &scores[part.clone()],
                &mut powers[..part.len()],
                &mut [0.0; CHUNK],
            )
        };
        self.chunks(rows.targets.len()).map(loss).sum()
    }

    fn derivatives(&self, rows: Rows<'_>, scores: &[f64], out: [&mut [f64]; 2]) -> [f64; 2] {
        let ([slopes, curvatures], width) = (out, self.classes);
        let (mut loss, mut others) = (0.0, [0.0; CHUNK]);
        for (chunk, part) in self.chunks(rows.targets.len()) {
            let (rows, powers) = (rows.part(chunk), &mut curvatures[part.clone()]);
            loss += self.chunk_loss(rows, &scores[part.clone()], powers, &mut others);
            let slopes = &mut slopes[part];
            unrolled_for_small!(
                width,
                for (row, (slopes, powers)) in
                    slopes.chunks_exact_mut(width).zip(powers.chunks_exact_mut(width)).enumerate()
                {
                    let label = rows.targets[row] as usize;
                    let scale = rows.weight(row) / (others[row] + powers[label]);
                    for (slope, power) in slopes.iter_mut().zip(powers) {
                        *power *= scale;
                        *slope = *power;
                    }
                    slopes[label] = -scale * others[row];
                }
            );
        }
        [loss, loss]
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
