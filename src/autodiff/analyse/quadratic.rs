//! Quadratic forms as sums of squares: xᵀ·Q·x = ‖U·x‖² if Q is positive semidefinite.

use crate::data::{Data, Shape};
use crate::kernel::vector::add_scaled;
use crate::linalg::cholesky;
use sprs::{CsMat, TriMat};

/// The largest order of a matrix that is factorised as a dense one.
pub(super) const LARGEST_ORDER: usize = 4096;

/// U for the symmetric part of `factor`·`matrix`, if that is positive semidefinite to within the
/// rounding of a float with this `epsilon`. The matrix is dense, by rows, of order `size`.
pub(super) fn dense_root(
    matrix: &[f64],
    (factor, size): (f64, usize),
    epsilon: f64,
) -> Option<Data<'static>> {
    // A unit diagonal makes the tests below independent of the units of x.
    let roots: Vec<f64> = matrix.iter().step_by(size + 1).map(|d| (factor * d).sqrt()).collect();
    let scaled = |index: usize| {
        let (i, j) = (index / size, index % size);
        let entry = 0.5 * factor * (matrix[index] + matrix[j * size + i]);
        if entry == 0.0 { 0.0 } else { entry / roots[i] / roots[j] }
    };
    let unit: Vec<f64> = (0..size * size).map(scaled).collect();
    if !unit.iter().all(|entry| entry.abs() < 2.0) {
        return None;
    }
    let mut upper = unit.clone();
    let is_clear = |_, pivot: f64| (pivot > f64::EPSILON.sqrt()).then(|| pivot.sqrt());
    if cholesky::factorise_with(&mut upper, size, is_clear).is_some() {
        upper.chunks_mut(size).enumerate().for_each(|(i, row)| row[..i].fill(0.0));
    } else {
        let rounding = (size as f64).sqrt() * (16.0 * epsilon).max(512.0 * f64::EPSILON);
        upper = pivoted_root(unit, size, rounding)?;
    }
    upper.iter_mut().zip(roots.iter().cycle()).for_each(|(entry, root)| *entry *= root);
    Some(Data::owned(Shape::matrix(upper.len() / size, size), upper))
}

/// Cholesky's method with the largest pivot first, which is stable for a singular matrix (Higham,
/// "Analysis of the Cholesky decomposition of a semi-definite matrix", 1990). What is left once the
/// pivots are down to `rounding` must be no larger.
fn pivoted_root(mut rest: Vec<f64>, size: usize, rounding: f64) -> Option<Vec<f64>> {
    let mut rows = Vec::new();
    for _ in 0..size {
        let pivot = |i: &usize| rest[i * (size + 1)];
        let top = (0..size).max_by(|i, j| pivot(i).total_cmp(&pivot(j)))?;
        if pivot(&top) <= rounding || (0..size).any(|i| pivot(&i) < -rounding) {
            break;
        }
        let root = pivot(&top).sqrt();
        let row: Vec<f64> = rest[top * size..][..size].iter().map(|entry| entry / root).collect();
        rest.chunks_mut(size).zip(&row).for_each(|(out, &entry)| add_scaled(out, -entry, &row));
        rows.extend(row);
    }
    rest.iter().all(|entry| entry.abs() <= rounding).then_some(rows)
}

/// A sparse U for the symmetric part of `factor`·`matrix`, if its diagonal dominates, as that of a
/// graph's Laplacian does. Then xᵀ·Q·x = Σ |qᵢⱼ|·(xᵢ ± xⱼ)² + Σ (qᵢᵢ − Σ|qᵢⱼ|)·xᵢ².
pub(super) fn sparse_root(matrix: &Data<'_>, factor: f64, epsilon: f64) -> Option<Data<'static>> {
    let size = matrix.shape.rows;
    let mut upper = TriMat::new((size, size));
    matrix.for_each_entry(|i, j, value| upper.add_triplet(i.min(j), i.max(j), factor * value));
    let upper: CsMat<f64> = upper.to_csr();
    let (mut diagonal, mut others) = (vec![0.0; size], vec![0.0; size]);
    let mut root = TriMat::new((size + upper.nnz(), size));
    for (row, (&sum, (i, j))) in upper.iter().enumerate() {
        let half = 0.5 * sum.abs();
        if i == j {
            diagonal[i] = sum;
        } else {
            root.add_triplet(size + row, i, half.sqrt());
            root.add_triplet(size + row, j, half.sqrt().copysign(sum));
            (others[i], others[j]) = (others[i] + half, others[j] + half);
        }
    }
    for (i, (diagonal, others)) in diagonal.into_iter().zip(others).enumerate() {
        let spare = Some(diagonal - others).filter(|spare| *spare >= -8.0 * epsilon * others)?;
        root.add_triplet(i, i, spare.max(0.0).sqrt());
    }
    Some(root.to_csr::<usize>().into())
}
