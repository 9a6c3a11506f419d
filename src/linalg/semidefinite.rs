//! Solves with a positive semidefinite matrix H = UᵀU whose dependent columns are known.

use super::cholesky;
use super::conjugate::ConjugateGradients;
use crate::kernel::vector::{add_scaled, dot};

/// The share of the first residual at which the search for the shortest solution stops.
const SHORT_ENOUGH: f64 = 1e-10;

pub(crate) struct Semidefinite {
    /// U, row-major. A column that is left out has an infinite pivot.
    triangle: Vec<f64>,
    /// The column of H that each column of U stands for.
    order: Vec<usize>,
    /// What each entry is multiplied by when a solution's length is measured, in that order.
    scales: Vec<f64>,
    /// A basis of the null space, in that order.
    null_basis: Vec<Vec<f64>>,
}

impl Semidefinite {
    /// Solutions are the shortest in Σ (`scales[j]`·x[j])². A column that is left out and has a scale
    /// of 0 stays at 0.
    pub fn new(triangle: Vec<f64>, order: Vec<usize>, scales: &[f64]) -> Self {
        let (size, scales) = (order.len(), order.iter().map(|&j| scales[j]).collect::<Vec<f64>>());
        let row = |i: usize| &triangle[i * size..][..size];
        let (kept, left_out): (Vec<usize>, Vec<usize>) =
            (0..size).partition(|&i| row(i)[i].is_finite());
        let null_vector = |&column: &usize| {
            let mut vector = vec![0.0; size];
            vector[column] = scales[column].recip();
            for &i in kept.iter().rev().filter(|&&i| i < column) {
                vector[i] = -dot(&row(i)[i + 1..=column], &vector[i + 1..=column]) / row(i)[i];
            }
            vector
        };
        let null_basis = left_out.iter().filter(|&&i| scales[i] > 0.0).map(null_vector).collect();
        Self { triangle, order, scales, null_basis }
    }

    /// Overwrites `vector` with a solution of H·x = `vector`, on the first `leading` columns of U alone.
    pub fn solve(&self, vector: &mut [f64], leading: usize) {
        let mut ordered: Vec<f64> = self.order.iter().map(|&j| vector[j]).collect();
        cholesky::solve_transposed(&self.triangle, &mut ordered);
        ordered.iter_mut().skip(leading).for_each(|entry| *entry = 0.0);
        cholesky::solve_triangle(&self.triangle, &mut ordered);
        if !self.null_basis.is_empty() && leading >= ordered.len() {
            self.shorten(&mut ordered);
        }
        self.order.iter().zip(ordered).for_each(|(&j, x)| vector[j] = x);
    }

    /// A least-squares problem in the null space. However roughly it is solved, H·x stays the same.
    fn shorten(&self, solution: &mut [f64]) {
        let project = |vector: &[f64]| {
            let scaled: Vec<f64> =
                vector.iter().zip(&self.scales).map(|(x, s)| x * s * s).collect();
            self.null_basis.iter().map(|basis| dot(basis, &scaled)).collect::<Vec<f64>>()
        };
        let combine = |out: &mut [f64], sign: f64, factors: &[f64]| {
            self.null_basis
                .iter()
                .zip(factors)
                .for_each(|(basis, y)| add_scaled(out, sign * y, basis));
        };
        let mut system = ConjugateGradients::new(project(solution));
        let (first, dimension) = (dot(&system.residual, &system.residual), self.null_basis.len());
        for _ in 0..2 * dimension.min(solution.len() - dimension) + 2 {
            let mut moved = vec![0.0; solution.len()];
            let energy = system.aim(&system.residual.clone());
            combine(&mut moved, 1.0, &system.search);
            if energy <= SHORT_ENOUGH.powi(2) * first || system.advance(&project(&moved)).is_none()
            {
                break;
            }
        }
        combine(solution, -1.0, &system.solution);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gives_the_shortest_solution_in_the_scales_that_it_is_told() {
        // H = uuᵀ for u = (1, 2, 2), so H·x = 9u is uᵀx = 9.
        let triangle = vec![1.0, 2.0, 2.0, 0.0, f64::INFINITY, 0.0, 0.0, 0.0, f64::INFINITY];
        for (scales, expected) in [([1.0; 3], [1.0, 2.0, 2.0]), ([1.0, 2.0, 0.0], [4.5, 2.25, 0.0])]
        {
            let mut vector = [9.0, 18.0, 18.0];
            Semidefinite::new(triangle.clone(), vec![0, 1, 2], &scales).solve(&mut vector, 3);
            assert!(vector.iter().zip(expected).all(|(x, y)| (x - y).abs() < 1e-12), "{vector:?}");
        }
    }
}
