//! A loss of one score, and the vectorised loops that make a [`Family`] of it.

use super::interface::Family;
use super::rows::{CHUNK, Evaluated, Rows, weigh};
use crate::kernel::vector::{sum, sum_over};
use crate::kernel::vectorised;

/// One score of an [`Evaluated`] row.
#[derive(Clone, Copy)]
pub struct Row {
    pub target: f64,
    pub weight: f64,
    pub score: f64,
    pub slope: f64,
    pub curvature: f64,
}

/// The methods are those of [`Family`], for one row; those in loops must be `#[inline(always)]` to be
/// vectorised. The defaults hold if |ℓ‴| ≤ ℓ″, as for every loss with a log or logit link.
pub trait RowLoss: Send + Sync {
    /// The loss and its two derivatives, for a weight of 1.
    fn terms(&self, score: f64, target: f64) -> [f64; 3];

    fn intercept(&self, rows: Rows<'_>, offsets: Option<&[f64]>) -> f64;

    fn curvature_rate(&self) -> f64 {
        1.0
    }

    fn least_loss(&self, _target: f64) -> f64 {
        0.0
    }

    fn escape(&self, _target: f64) -> f64 {
        0.0
    }

    fn origin(&self) -> f64 {
        0.0
    }

    fn residual_scale(&self) -> Option<f64> {
        None
    }

    fn kink(&self, _target: f64) -> [f64; 2] {
        [0.0; 2]
    }

    #[inline(always)]
    fn limit_dual(&self, row: Row, share: f64, dual: f64) -> f64 {
        near_slope([row.slope, row.curvature], share, dual)
    }

    #[inline(always)]
    fn bracket(&self, row: Row, dual: f64) -> f64 {
        bracket_by_curvature([row.slope, row.curvature], dual)
    }

    /// Far on the linear side of its loss, a row has a slope but no curvature, and Newton's step is
    /// useless. This is the curvature of a parabola with its minimum near a score of 0.
    #[inline(always)]
    fn damped(&self, row: Row, _dual: f64, _damping: f64) -> f64 {
        row.curvature.max(row.slope.abs() / (1.0 + row.score.abs()))
    }
}

/// The nearest θ to `dual` with |θ − ℓ′| ≤ `share`·ℓ″.
#[inline(always)]
pub fn near_slope([slope, curvature]: [f64; 2], share: f64, dual: f64) -> f64 {
    dual.max(slope - share * curvature).min(slope + share * curvature)
}

/// If |ℓ‴| ≤ ℓ″ and δ = θ − ℓ′ has |δ| ≤ ℓ″, the bracket is at most δ²/ℓ″. For the softmax, this is the
/// bound of the Kullback-Leibler divergence by χ².
#[inline(always)]
pub fn bracket_by_curvature([slope, curvature]: [f64; 2], dual: f64) -> f64 {
    let shift = (dual - slope).abs();
    let bound = shift * (shift / curvature.max(shift).max(f64::MIN_POSITIVE));
    if shift <= curvature + f64::EPSILON * slope.abs() { bound } else { f64::INFINITY }
}

/// Sets each entry of `out` to `rule(row, entry)`, for up to [`CHUNK`] rows from `top` on.
#[inline(always)]
fn update_chunk(at: &Evaluated<'_>, top: usize, out: &mut [f64], rule: impl Fn(Row, f64) -> f64) {
    let len = out.len();
    let [targets, scores, slopes, curvatures] =
        [at.rows.targets, at.scores, at.slopes, at.curvatures].map(|all| &all[top..][..len]);
    let weights = &at.rows.chunk_weights(top)[..len];
    vectorised!(for i in 0..len {
        let (target, weight) = (targets[i], weights[i]);
        let row =
            Row { target, weight, score: scores[i], slope: slopes[i], curvature: curvatures[i] };
        out[i] = rule(row, out[i]);
    });
}

impl<L: RowLoss> Family for L {
    fn outputs(&self) -> usize {
        1
    }

    fn curvature_rate(&self) -> f64 {
        RowLoss::curvature_rate(self)
    }

    fn residual_scale(&self) -> Option<f64> {
        RowLoss::residual_scale(self)
    }

    fn kink(&self, target: f64) -> [f64; 2] {
        RowLoss::kink(self, target)
    }

    fn limit_duals(&self, at: &Evaluated<'_>, share: f64, duals: &mut [f64]) {
        for (top, duals) in (0..).step_by(CHUNK).zip(duals.chunks_mut(CHUNK)) {
            update_chunk(at, top, duals, |row, dual| self.limit_dual(row, share, dual));
        }
    }

    fn brackets(&self, at: &Evaluated<'_>, scale: f64, duals: &[f64]) -> f64 {
        let (mut brackets, mut total) = ([0.0; CHUNK], 0.0);
        for (top, duals) in (0..).step_by(CHUNK).zip(duals.chunks(CHUNK)) {
            let brackets = &mut brackets[..duals.len()];
            brackets.copy_from_slice(duals);
            update_chunk(at, top, brackets, |row, dual| self.bracket(row, scale * dual));
            total += sum(brackets);
        }
        total
    }

    fn damp(&self, at: &Evaluated<'_>, damping: f64, duals: &mut [f64]) {
        for (top, duals) in (0..).step_by(CHUNK).zip(duals.chunks_mut(CHUNK)) {
            update_chunk(at, top, duals, |row, dual| self.damped(row, dual, damping));
        }
    }

    fn loss(&self, rows: Rows<'_>, scores: &[f64]) -> f64 {
        let (mut losses, mut total) = ([0.0; CHUNK], 0.0);
        for (top, scores) in (0..).step_by(CHUNK).zip(scores.chunks(CHUNK)) {
            let len = scores.len();
            let (targets, weights) = (&rows.targets[top..][..len], &rows.chunk_weights(top)[..len]);
            let losses = &mut losses[..len];
            vectorised!(for (((out, &z), &y), &weight) in
                losses.iter_mut().zip(scores).zip(targets).zip(weights)
            {
                *out = weigh(weight, self.terms(z, y)[0]);
            });
            total += sum(losses);
        }
        total
    }

    fn derivatives(&self, rows: Rows<'_>, scores: &[f64], out: [&mut [f64]; 2]) -> [f64; 2] {
        let (mut losses, mut totals) = ([0.0; CHUNK], [0.0; 2]);
        let [slopes, curvatures] = out;
        for (top, scores) in (0..).step_by(CHUNK).zip(scores.chunks(CHUNK)) {
            let inputs = scores.iter().zip(&rows.targets[top..]).zip(rows.chunk_weights(top));
            let outputs = losses.iter_mut().zip(&mut slopes[top..]).zip(&mut curvatures[top..]);
            vectorised!(
                for (((&z, &y), &weight), ((loss, slope), curvature)) in inputs.zip(outputs) {
                    let terms = self.terms(z, y);
                    *loss = weigh(weight, terms[0]);
                    (*slope, *curvature) = (weigh(weight, terms[1]), weigh(weight, terms[2]));
                }
            );
            let losses = &losses[..scores.len()];
            totals = [
                totals[0] + sum(losses),
                totals[1] + sum_over(losses, losses, |loss, _| loss.abs()),
            ];
        }
        totals
    }

    fn least_loss(&self, rows: Rows<'_>) -> f64 {
        let (mut losses, mut total) = ([0.0; CHUNK], 0.0);
        for (top, targets) in (0..).step_by(CHUNK).zip(rows.targets.chunks(CHUNK)) {
            vectorised!(for ((out, &y), &weight) in
                losses.iter_mut().zip(targets).zip(rows.chunk_weights(top))
            {
                *out = weigh(weight, RowLoss::least_loss(self, y));
            });
            total += sum(&losses[..targets.len()]);
        }
        total
    }

    fn escape(&self, target: f64, _: usize) -> f64 {
        RowLoss::escape(self, target)
    }

    fn intercepts(&self, rows: Rows<'_>, offsets: Option<&[f64]>) -> Vec<f64> {
        vec![self.intercept(rows, offsets)]
    }

    fn origin(&self) -> f64 {
        RowLoss::origin(self)
    }
}
