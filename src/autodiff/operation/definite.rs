//! The solve and the log-determinant of a positive-definite matrix, with their derivatives.
//!
//! A square operand M stands for its symmetric part, sym M = (M + Mᵀ)/2. Matrices are row-major.

use crate::kernel::vector::{add_scaled, dot, update};
use crate::kernel::{Real, Strided, dense};
use crate::precision::narrow;

/// Sets the lower triangle of `factor` to L, with L·Lᵀ = sym `matrix`. Unlike the solvers' own
/// factorisation it repairs no pivot: outside the domain, all of `factor` is NaN.
pub(crate) fn factorise<F: Real>(factor: &mut Vec<F>, matrix: &[F]) {
    let (size, half) = (matrix.len().isqrt(), narrow::<F>(0.5));
    factor.resize(matrix.len(), F::zero());
    for i in 0..size {
        let (above, row) = factor.split_at_mut(i * size);
        for (j, earlier) in above.chunks(size).enumerate() {
            let entry = half * matrix[i * size + j] + half * matrix[j * size + i];
            row[j] = (entry - dot(&row[..j], &earlier[..j])) / earlier[j];
        }
        let pivot = matrix[i * size + i] - dot(&row[..i], &row[..i]);
        if pivot.is_nan() || pivot <= F::zero() {
            return factor.fill(F::nan());
        }
        row[i] = pivot.sqrt();
    }
}

/// Overwrites `right`, a vector or a matrix, with (L·Lᵀ)⁻¹ times it.
pub(super) fn solve<F: Real>(factor: &[F], right: &mut [F]) {
    let size = factor.len().isqrt();
    let width = right.len() / size;
    let rows = || factor.chunks(size).enumerate().filter(|_| width > 0);
    for (i, lower) in rows() {
        let (solved, rest) = right.split_at_mut(i * width);
        let row = &mut rest[..width];
        match row {
            [entry] => *entry -= dot(&lower[..i], solved),
            _ => solved.chunks(width).zip(lower).for_each(|(done, &l)| add_scaled(row, -l, done)),
        }
        row.iter_mut().for_each(|entry| *entry /= lower[i]);
    }
    for (i, lower) in rows().rev() {
        let (open, rest) = right.split_at_mut(i * width);
        let row = &mut rest[..width];
        row.iter_mut().for_each(|entry| *entry /= lower[i]);
        match row {
            [entry] => add_scaled(open, -*entry, &lower[..i]),
            _ => open.chunks_mut(width).zip(lower).for_each(|(open, &l)| add_scaled(open, -l, row)),
        }
    }
}

/// Sets `inverse` to (sym `matrix`)⁻¹, and returns the log-determinant.
pub(crate) fn invert<F: Real>(inverse: &mut [F], matrix: &[F], factor: &mut Vec<F>) -> F {
    let size = matrix.len().isqrt();
    factorise(factor, matrix);
    inverse.fill(F::zero());
    inverse.iter_mut().step_by(size + 1).for_each(|entry| *entry = F::one());
    solve(factor, inverse);
    let half = factor.iter().step_by(size + 1).fold(F::zero(), |sum, root| sum + root.ln());
    half + half
}

/// Adds `factor`·A⁻¹·sym(`tangent`)·A⁻¹ to `out`. The inverse changes by minus that product.
pub(super) fn add_between_inverses<F: Real>(
    out: &mut [F],
    factor: F,
    [inverse, tangent]: [&[F]; 2],
    scratch: &mut Vec<F>,
) {
    let size = inverse.len().isqrt();
    let mut right = symmetric_product(tangent, inverse, scratch);
    right.iter_mut().for_each(|entry| *entry *= factor);
    let [inverse, right] = [inverse, &right].map(|matrix| Strided::row_major(matrix, size, size));
    dense::add_product(out, inverse, right, scratch);
}

/// sym(`square`) · `right`
fn symmetric_product<F: Real>(square: &[F], right: &[F], scratch: &mut Vec<F>) -> Vec<F> {
    let (size, mut product) = (square.len().isqrt(), vec![F::zero(); right.len()]);
    let square = Strided::row_major(square, size, size);
    for left in [square, square.transposed()] {
        let right = Strided::row_major(right, size, right.len() / size);
        dense::add_product(&mut product, left, right, scratch);
    }
    update(&mut product, right, right, |sum, _, _| narrow::<F>(0.5) * sum);
    product
}

/// `out −= sym(a · bᵀ)`
fn subtract_symmetric_outer<F: Real>(out: &mut [F], a: &[F], b: &[F], scratch: &mut Vec<F>) {
    let size = out.len().isqrt();
    let halved: Vec<F> = a.iter().map(|&entry| narrow::<F>(-0.5) * entry).collect();
    let [a, b] = [&halved, b].map(|matrix| Strided::row_major(matrix, size, b.len() / size));
    dense::add_product(out, a, b.transposed(), scratch);
    dense::add_product(out, b, a.transposed(), scratch);
}

/// X = A⁻¹B at a point. Operand 0 is A and operand 1 is B, and dX = A⁻¹·(dB − dA·X).
pub(super) struct Solved<'s, F> {
    pub factor: &'s [F],
    pub solution: &'s [F],
}

impl<F: Real> Solved<'_, F> {
    fn solved(&self, mut right: Vec<F>) -> Vec<F> {
        solve(self.factor, &mut right);
        right
    }

    /// −A⁻¹·dA·`of`: the change of a solution `of` along dA.
    fn change(&self, of: &[F], tangent: &[F], scratch: &mut Vec<F>) -> Vec<F> {
        let mut product = symmetric_product(tangent, of, scratch);
        product.iter_mut().for_each(|entry| *entry = -*entry);
        self.solved(product)
    }

    /// dX along a tangent of one operand.
    pub fn tangent(&self, slot: usize, tangent: &[F], scratch: &mut Vec<F>) -> Vec<F> {
        match slot {
            0 => self.change(self.solution, tangent, scratch),
            _ => self.solved(tangent.to_vec()),
        }
    }

    /// With G = A⁻¹·`adjoint`, the adjoint of A is −sym(G·Xᵀ) and that of B is G.
    pub fn add_adjoint(&self, slot: usize, out: &mut [F], adjoint: &[F], scratch: &mut Vec<F>) {
        self.add_solved_adjoint(slot, out, &self.solved(adjoint.to_vec()), scratch);
    }

    fn add_solved_adjoint(&self, slot: usize, out: &mut [F], g: &[F], scratch: &mut Vec<F>) {
        match slot {
            0 => subtract_symmetric_outer(out, g, self.solution, scratch),
            _ => add_scaled(out, F::one(), g),
        }
    }

    /// Adds the change of the adjoint of operand `slot` along a tangent of operand `by`.
    pub fn add_second_order(
        &self,
        (slot, by): (usize, usize),
        out: &mut [F],
        [adjoint, tangent]: [&[F]; 2],
        scratch: &mut Vec<F>,
    ) {
        let g = self.solved(adjoint.to_vec());
        if by == 0 {
            self.add_solved_adjoint(slot, out, &self.change(&g, tangent, scratch), scratch);
        }
        if slot == 0 {
            subtract_symmetric_outer(out, &g, &self.tangent(by, tangent, scratch), scratch);
        }
    }
}
