//! A Cholesky factor whose rows and columns can be added and removed.

use super::cholesky;
use crate::kernel::gemv::{add_line, line_dot};
use crate::kernel::vectorised;

/// No pivot falls below this share of its diagonal entry. Along a direction without curvature, a step
/// is then long enough to reach the nearest zero or bound.
const LEAST_PIVOT: f64 = 1e-12;

/// The upper triangular U of H = UᵀU.
#[derive(Default)]
pub struct UpdatableFactor {
    /// The coefficient that each row belongs to.
    pub ids: Vec<usize>,
    /// Each row from its diagonal entry on.
    rows: Vec<Vec<f64>>,
}

impl UpdatableFactor {
    /// Appends coefficients, given their rows of H against the present ones and against each other.
    pub fn append(&mut self, ids: &[usize], mut across: Vec<f64>, mut corner: Vec<f64>) {
        let (old, new) = (self.rows.len(), ids.len());
        // Rounding makes a singular H indefinite, and errors then grow from pivot to pivot. A diagonal
        // that is raised by the factorisation's backward error keeps it positive definite.
        let raise = 1.0 + 4.0 * (old + new) as f64 * f64::EPSILON;
        corner.iter_mut().step_by(new + 1).for_each(|entry| *entry *= raise);
        let diagonal: Vec<f64> = corner.iter().step_by(new + 1).copied().collect();
        if old > 0 {
            for group in across.chunks_mut(16 * old) {
                for (i, row) in self.rows.iter().enumerate() {
                    group.chunks_exact_mut(old).for_each(|column| eliminate(&mut column[i..], row));
                }
            }
            for (a, first) in across.chunks_exact(old).enumerate() {
                for (b, second) in across.chunks_exact(old).enumerate().skip(a) {
                    corner[a * new + b] -= line_dot(first, second);
                }
            }
            for (i, row) in self.rows.iter_mut().enumerate() {
                row.extend(across[i..].iter().step_by(old));
            }
        }
        cholesky::factorise_with(&mut corner, new, |i, pivot| {
            Some(pivot.abs().max(LEAST_PIVOT * diagonal[i]).max(f64::MIN_POSITIVE).sqrt())
        });
        self.rows
            .extend(corner.chunks_exact(new.max(1)).enumerate().map(|(i, row)| row[i..].to_vec()));
        self.ids.extend(ids);
    }

    /// Removes a row and column of H. Givens rotations fold its row of U into the later ones.
    pub fn remove(&mut self, place: usize) {
        self.ids.remove(place);
        let mut removed = self.rows.remove(place);
        let (earlier, later) = self.rows.split_at_mut(place);
        for (i, row) in earlier.iter_mut().enumerate() {
            row.remove(place - i);
        }
        vectorised!(for (i, row) in later.iter_mut().enumerate() {
            let rest = &mut removed[i + 1..];
            let inverse = (row[0] * row[0] + rest[0] * rest[0]).sqrt().recip();
            let (cosine, sine) = (row[0] * inverse, rest[0] * inverse);
            for (kept, other) in row.iter_mut().zip(rest) {
                (*kept, *other) = (cosine * *kept + sine * *other, cosine * *other - sine * *kept);
            }
        });
    }

    /// H⁻¹ times `vector`.
    pub fn solve(&self, mut vector: Vec<f64>) -> Vec<f64> {
        self.rows.iter().enumerate().for_each(|(i, row)| eliminate(&mut vector[i..], row));
        for (i, row) in self.rows.iter().enumerate().rev() {
            vector[i] = (vector[i] - line_dot(&row[1..], &vector[i + 1..])) / row[0];
        }
        vector
    }
}

/// One step of forward substitution.
fn eliminate(vector: &mut [f64], row: &[f64]) {
    vector[0] /= row[0];
    let solved = vector[0];
    add_line(&mut vector[1..], -solved, &row[1..]);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn solves_after_rows_are_added_and_removed() {
        // H = [[4, 1, 2], [1, 3, 0], [2, 0, 5]]
        let mut factor = UpdatableFactor::default();
        factor.append(&[7, 8], Vec::new(), vec![4.0, 1.0, 1.0, 3.0]);
        factor.append(&[9], vec![2.0, 0.0], vec![5.0]);
        let is_ones = |x: Vec<f64>| x.iter().all(|entry| (entry - 1.0).abs() < 1e-13);
        assert!(is_ones(factor.solve(vec![7.0, 4.0, 7.0])));
        factor.remove(1);
        assert!(factor.ids == [7, 9] && is_ones(factor.solve(vec![6.0, 7.0])));
    }
}
