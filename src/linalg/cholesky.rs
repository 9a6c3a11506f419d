//! The Cholesky factorisation A = UᵀU, made to cope with singular matrices.

use crate::kernel::gemm::{PANEL, Product, Strided};
use crate::kernel::vector::{add_scaled, dot};
use crate::kernel::{Real, vectorised};
use crate::precision::narrow;

/// Overwrites the upper triangle of the row-major `matrix` with U. Returns `None` if the matrix has
/// clearly negative curvature, or an entry that is not finite.
///
/// A pivot that rounding has swallowed is raised to the rounding level of its own diagonal entry, so
/// the result does not depend on how each variable is scaled. Returns the number of pivots that have
/// lost half their digits or more.
pub(crate) fn factorise<F: Real>(matrix: &mut [F], size: usize) -> Option<usize> {
    let diagonal: Vec<F> = matrix.iter().step_by(size + 1).copied().collect();
    // A variable without any curvature has no scale of its own.
    let spare =
        diagonal.iter().copied().filter(|d| *d > F::zero()).reduce(F::min).unwrap_or(F::one());
    let rounding = narrow::<F>(8.0 * (size as f64).sqrt()) * F::epsilon();
    let mut weak = 0;
    factorise_with(matrix, size, |i, pivot| {
        let scale = if diagonal[i] > F::zero() { diagonal[i] } else { spare };
        if !pivot.is_finite() || pivot < -rounding.sqrt() * scale {
            return None;
        }
        weak += usize::from(pivot < F::epsilon().sqrt() * scale);
        Some(pivot.abs().max(rounding * scale).max(F::min_positive_value()).sqrt())
    })?;
    Some(weak)
}

/// The factorisation with the caller's rule for pivots: `root(i, pivot)` gives U[i, i], or `None` to
/// give up. An infinite root leaves the variable out, and [`solve`] then sets it to zero.
pub(crate) fn factorise_with<F: Real>(
    matrix: &mut [F],
    size: usize,
    mut root: impl FnMut(usize, F) -> Option<F>,
) -> Option<()> {
    for top in (0..size).step_by(PANEL) {
        let bottom = size.min(top + PANEL);
        let (done, panel) = matrix[..bottom * size].split_at_mut(top * size);
        let done = Strided::row_major(done, top, size);
        if top > 0 {
            let left = done.column_range(top..bottom).transposed();
            let product = Product::new(&mut panel[top..], left, done.column_range(top..size));
            Product { out_stride: size, factor: -F::one(), ..product }.add();
        }
        for i in top..bottom {
            let (row, below) = panel[(i - top) * size..].split_at_mut(size);
            let root = root(i, row[i])?;
            vectorised!(eliminate(row, below, i, root));
        }
    }
    Some(())
}

/// Finishes row `i`, and takes it out of the rows below it in the panel.
#[inline(always)]
fn eliminate<F: Real>(row: &mut [F], below: &mut [F], i: usize, root: F) {
    let inverse = root.recip();
    row[i] = root;
    for entry in &mut row[i + 1..] {
        *entry *= inverse;
    }
    for (k, later) in (i + 1..).zip(below.chunks_mut(row.len())) {
        let factor = row[k];
        for (entry, &above) in later[k..].iter_mut().zip(&row[k..]) {
            *entry -= factor * above;
        }
    }
}

/// Overwrites `vector` with A⁻¹ times it.
pub(crate) fn solve<F: Real>(factor: &[F], vector: &mut [F]) {
    solve_transposed(factor, vector);
    solve_triangle(factor, vector);
}

/// Overwrites `vector` with U⁻ᵀ times it.
pub(crate) fn solve_transposed<F: Real>(factor: &[F], vector: &mut [F]) {
    for (i, row) in factor.chunks(vector.len()).enumerate() {
        vector[i] /= row[i];
        let solved = vector[i];
        add_scaled(&mut vector[i + 1..], -solved, &row[i + 1..]);
    }
}

/// Overwrites `vector` with U⁻¹ times it.
pub(crate) fn solve_triangle<F: Real>(factor: &[F], vector: &mut [F]) {
    for (i, row) in factor.chunks(vector.len()).enumerate().rev() {
        vector[i] = (vector[i] - dot(&row[i + 1..], &vector[i + 1..])) / row[i];
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_matrix_of_minima_has_a_factor_of_ones() {
        // It spans several panels.
        let size = 2 * PANEL + 5;
        let mut matrix: Vec<f64> =
            (0..size * size).map(|at| ((at / size).min(at % size) + 1) as f64).collect();
        let mut last_column = matrix[(size - 1) * size..].to_vec();
        assert_eq!(factorise(&mut matrix, size), Some(0));
        assert!(
            (0..size)
                .all(|i| matrix[i * size + i..(i + 1) * size].iter().all(|entry| *entry == 1.0))
        );
        solve(&matrix, &mut last_column);
        assert!(last_column.iter().enumerate().all(|(i, x)| *x == f64::from(i == size - 1)));
    }

    #[test]
    fn a_singular_matrix_is_counted_and_an_indefinite_one_refused() {
        assert_eq!(factorise(&mut [4.0_f32, 2.0, 2.0, 1.0], 2), Some(1));
        assert_eq!(factorise(&mut [1.0_f64, 2.0, 2.0, 1.0], 2), None);
    }
}
