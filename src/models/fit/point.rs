//! The current coefficients, with each row's scores and derivatives.

use super::problem::Problem;
use crate::kernel::rows::{repeat, total};
use crate::kernel::simd::unrolled_for_small;
use crate::kernel::vector::add_scaled;
use crate::kernel::vectorised;
use crate::models::family::Evaluated;
use std::ops::Range;

pub struct Point {
    pub coefficients: Vec<f64>,
    /// X·W + b + offsets. The solver carries them along from step to step; the check computes them afresh.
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
    /// A point that is not yet evaluated.
    pub fn new(problem: &Problem<'_>) -> Self {
        let per_score = || vec![0.0; problem.design.rows() * problem.outputs()];
        let per_coefficient = || vec![0.0; problem.weight_count() + problem.outputs()];
        Self {
            coefficients: per_coefficient(),
            scores: per_score(),
            slopes: per_score(),
            curvatures: per_score(),
            gradient: per_coefficient(),
            loss: f64::NAN,
            magnitude: f64::NAN,
        }
    }

    pub fn evaluated<'a>(&'a self, problem: &Problem<'a>, rows: Range<usize>) -> Evaluated<'a> {
        let part = entries_of(&rows, problem.outputs());
        let [scores, slopes, curvatures] =
            [&self.scores, &self.slopes, &self.curvatures].map(|all| &all[part.clone()]);
        Evaluated { rows: problem.rows.part(rows), scores, slopes, curvatures }
    }

    pub fn weights(&self, problem: &Problem<'_>) -> &[f64] {
        &self.coefficients[..problem.weight_count()]
    }

    pub fn value(&self, problem: &Problem<'_>) -> f64 {
        self.loss + problem.penalty.value(self.weights(problem))
    }

    /// Leaves the scores as they are.
    pub fn move_coefficients(&mut self, problem: &Problem<'_>, direction: &[f64], length: f64) {
        if problem.penalty.bounds.is_none() {
            add_scaled(&mut self.coefficients, length, direction);
        } else {
            for (index, (weight, change)) in self.coefficients.iter_mut().zip(direction).enumerate()
            {
                // A step that was meant to end on a bound does so exactly.
                let term = problem.term(index);
                let bound =
                    term.bounds.into_iter().find(|bound| length * change == bound - *weight);
                *weight = bound.unwrap_or(term.clamp(*weight + length * change));
            }
        }
    }

    pub fn compute_scores(&mut self, problem: &Problem<'_>) {
        let (weights, intercepts) = self.coefficients.split_at(problem.weight_count());
        if weights.iter().all(|&weight| weight == 0.0) {
            repeat(&mut self.scores, intercepts);
        } else {
            problem
                .pass(problem.outputs())
                .scoring(&self.coefficients)
                .write_scores(&mut self.scores);
        }
        finish_scores(problem, 0..problem.design.rows(), &mut self.scores);
    }

    /// Evaluates the loss and each row's derivatives.
    pub fn evaluate_rows(&mut self, problem: &Problem<'_>) {
        let arrays = [&mut self.scores[..], &mut self.slopes, &mut self.curvatures];
        [self.loss, self.magnitude] =
            problem.sum_rows(arrays, |rows, [scores, slopes, curvatures]| {
                problem.family.derivatives(problem.rows.part(rows), scores, [slopes, curvatures])
            });
    }

    pub fn evaluate_gradient(&mut self, problem: &Problem<'_>) {
        problem.pass(problem.outputs()).correlating(&mut self.gradient).read_values(&self.slopes);
    }
}

/// Turns X·W + b of some rows into their scores.
pub fn finish_scores(problem: &Problem<'_>, rows: Range<usize>, products: &mut [f64]) {
    if let Some(offsets) = problem.offsets {
        add_scaled(products, 1.0, &offsets[rows.clone()]);
    }
    problem.clear_ignored(rows, products);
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
            // Centring twice keeps the digits of a class that has nearly all the probability.
            let inverse = total(curvatures, changes, |c, _| c).recip();
            let mean = total(curvatures, changes, |c, u| c * u) * inverse;
            let rest = total(curvatures, changes, |c, u| c * (u - mean)) * inverse;
            for (change, &curvature) in changes.iter_mut().zip(curvatures) {
                *change = scaled(curvature, (*change - mean) - rest);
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
        let mut total: f64 = 0.0;
        for (out, curvature) in out.iter_mut().zip(row) {
            (*out, total) = (total, total + curvature);
        }
        // The inverse of a subnormal total would overflow.
        let (mut after, inverse) = (0.0, total.max(f64::MIN_POSITIVE).recip());
        for (out, curvature) in out.iter_mut().zip(row).rev() {
            (*out, after) = ((*out + after) * inverse * curvature, after + curvature);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_row_of_subnormal_curvatures_has_a_finite_diagonal() {
        let mut diagonal = [0.0; 4];
        own_curvatures(&[0.25, 0.75, 1e-310, 1e-317], 2, &mut diagonal);
        assert_eq!(diagonal[..2], [0.1875; 2]);
        assert!(diagonal[2..].iter().all(|entry| (0.0..=1e-317).contains(entry)));
    }
}
