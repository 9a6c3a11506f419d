//! The current coefficients, with each row's scores and derivatives.

use super::problem::Problem;
use crate::kernel::rows::{repeat, total};
use crate::kernel::simd::unrolled_for_small;
use crate::kernel::vectorised;
use crate::models::design::{Pass, over_rows};
use std::ops::Range;

pub struct Point {
    pub coefficients: Vec<f64>,
    /// X·W + b + offsets. They are updated along with the coefficients, not computed afresh.
    pub scores: Vec<f64>,
    pub slopes: Vec<f64>,
    pub curvatures: Vec<f64>,
    /// The gradient of the loss, without the penalty.
    pub gradient: Vec<f64>,
    pub loss: f64,
    /// Σ |lossᵢ|, which sets the rounding in `loss`.
    pub magnitude: f64,
}

impl Point {
    /// A point whose derivatives are not yet evaluated.
    pub fn new(problem: &Problem<'_>, coefficients: Vec<f64>) -> Self {
        let per_score = || vec![0.0; problem.design.rows() * problem.outputs()];
        let mut point = Self {
            gradient: vec![0.0; coefficients.len()],
            coefficients,
            scores: per_score(),
            slopes: per_score(),
            curvatures: per_score(),
            loss: f64::NAN,
            magnitude: f64::NAN,
        };
        point.compute_scores(problem);
        point
    }

    pub fn weights(&self, problem: &Problem<'_>) -> &[f64] {
        &self.coefficients[..problem.weight_count()]
    }

    pub fn value(&self, problem: &Problem<'_>) -> f64 {
        self.loss + problem.penalty.value(self.weights(problem))
    }

    pub fn compute_scores(&mut self, problem: &Problem<'_>) {
        let (weights, intercepts) = self.coefficients.split_at(problem.weight_count());
        if weights.iter().all(|&weight| weight == 0.0) {
            repeat(&mut self.scores, intercepts);
        } else {
            Pass::new(problem.design, problem.outputs())
                .scoring(&self.coefficients)
                .write_scores(&mut self.scores);
        }
        if let Some(offsets) = problem.offsets {
            self.scores.iter_mut().zip(offsets).for_each(|(score, offset)| *score += offset);
        }
        clear_ignored_rows(problem, &mut self.scores);
    }

    /// Evaluates the loss and each row's derivatives.
    pub fn evaluate_rows(&mut self, problem: &Problem<'_>) {
        let arrays = [&mut self.scores[..], &mut self.slopes, &mut self.curvatures];
        let sums =
            over_rows(problem.score_shape(), 5.0, arrays, |rows, [scores, slopes, curvatures]| {
                problem.family.derivatives(problem.rows.part(rows), scores, [slopes, curvatures])
            });
        [self.loss, self.magnitude] = [0, 1].map(|i| sums.iter().map(|sum| sum[i]).sum());
    }

    pub fn evaluate_gradient(&mut self, problem: &Problem<'_>) {
        Pass::new(problem.design, problem.outputs())
            .correlating(&mut self.gradient)
            .read_values(&self.slopes);
    }
}

/// Zeroes the entries of rows without weight, whose features may be large enough to overflow.
pub fn clear_ignored_rows(problem: &Problem<'_>, per_score: &mut [f64]) {
    let rows =
        per_score.chunks_exact_mut(problem.outputs()).zip(problem.rows.weights.unwrap_or(&[]));
    rows.filter(|(_, weight)| **weight == 0.0).for_each(|(row, _)| row.fill(0.0));
}

/// The entries of some rows in an array with `outputs` entries a row.
pub fn entries_of(rows: &Range<usize>, outputs: usize) -> Range<usize> {
    rows.start * outputs..rows.end * outputs
}

/// Multiplies each row of `changes` by that row's Hessian of the loss, in place.
pub fn apply_curvature(curvatures: &[f64], outputs: usize, changes: &mut [f64]) {
    let scaled =
        |curvature: f64, change: f64| if curvature > 0.0 { curvature * change } else { 0.0 };
    if outputs == 1 {
        return vectorised!(for (change, &curvature) in changes.iter_mut().zip(curvatures) {
            *change = scaled(curvature, *change);
        });
    }
    unrolled_for_small!(
        outputs,
        for (changes, curvatures) in
            changes.chunks_exact_mut(outputs).zip(curvatures.chunks_exact(outputs))
        {
            let mean =
                total(curvatures, changes, |c, u| c * u) / total(curvatures, changes, |c, _| c);
            for (change, &curvature) in changes.iter_mut().zip(curvatures) {
                *change = scaled(curvature, *change - mean);
            }
        }
    );
}

/// Writes the diagonal of each row's Hessian.
pub fn own_curvatures(curvatures: &[f64], outputs: usize, out: &mut [f64]) {
    if outputs == 1 {
        return out.copy_from_slice(curvatures);
    }
    for (out, row) in out.chunks_exact_mut(outputs).zip(curvatures.chunks_exact(outputs)) {
        // c·(Σc − c)/Σc, with the other entries summed apart so that nothing cancels.
        let mut total = 0.0;
        for (out, curvature) in out.iter_mut().zip(row) {
            (*out, total) = (total, total + curvature);
        }
        let (mut after, inverse) = (0.0, if total > 0.0 { total.recip() } else { 0.0 });
        for (out, curvature) in out.iter_mut().zip(row).rev() {
            (*out, after) = ((*out + after) * inverse * curvature, after + curvature);
        }
    }
}
