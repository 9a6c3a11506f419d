//! The dense part of the factorisation.

use crate::kernel::{Strided, dense};
use crate::linalg::cholesky;

/// A symmetric matrix [[−S, B], [Bᵀ, P]] with S positive definite, of which the upper triangle is kept.
#[derive(Default)]
pub(super) struct Core {
    pub size: usize,
    /// The order of S.
    negatives: usize,
    pub matrix: Vec<f64>,
    /// The Cholesky factors of S and of the Schur complement P + Bᵀ·S⁻¹·B.
    factors: [Vec<f64>; 2],
    /// The rows of (S⁻¹·B)ᵀ.
    coupling: Vec<f64>,
}

impl Core {
    pub fn new(size: usize, negatives: usize) -> Self {
        Self { size, negatives, ..Self::default() }
    }

    pub fn clear(&mut self) {
        self.matrix.clear();
        self.matrix.resize(self.size * self.size, 0.0);
    }

    /// Adds to the entries (i, j) and (j, i), which on the diagonal is the same entry twice.
    #[inline]
    pub fn add_pair(&mut self, i: usize, j: usize, value: f64) {
        self.matrix[i.min(j) * self.size + i.max(j)] += if i == j { 2.0 * value } else { value };
    }

    pub fn factorise(&mut self) -> Option<()> {
        let (size, negatives, positives) = (self.size, self.negatives, self.size - self.negatives);
        let [s, schur] = &mut self.factors;
        if negatives == 0 {
            std::mem::swap(schur, &mut self.matrix);
            return factorise_or_shift(schur, size);
        }
        let rows = || self.matrix.chunks(size);
        *s = rows().take(negatives).flat_map(|row| &row[..negatives]).map(|entry| -entry).collect();
        *schur = rows().skip(negatives).flat_map(|row| &row[negatives..]).copied().collect();
        factorise_or_shift(s, negatives)?;
        let b = Strided::row_major(&self.matrix, negatives, size).column_range(negatives..size);
        self.coupling =
            (0..positives).flat_map(|j| (0..negatives).map(move |i| b.at(i, j))).collect();
        self.coupling.chunks_mut(negatives).for_each(|column| cholesky::solve(s, column));
        let coupling = Strided::row_major(&self.coupling, positives, negatives);
        dense::add_product(schur, coupling, b, &mut Vec::new());
        factorise_or_shift(schur, positives)
    }

    /// Overwrites `vector` with the inverse times it.
    pub fn solve(&self, vector: &mut [f64]) {
        let (negative, positive) = vector.split_at_mut(self.negatives);
        let coupling = Strided::row_major(&self.coupling, positive.len(), negative.len());
        let column = |entries| Strided::row_major(entries, <[f64]>::len(entries), 1);
        let given = negative.to_vec();
        dense::add_product(positive, coupling, column(&given), &mut Vec::new());
        for (factor, part) in self.factors.iter().zip([&mut *negative, &mut *positive]) {
            if !part.is_empty() {
                cholesky::solve(factor, part);
            }
        }
        negative.iter_mut().for_each(|entry| *entry = -*entry);
        dense::add_product(negative, coupling.transposed(), column(positive), &mut Vec::new());
    }
}

/// Rounding can leave a singular matrix indefinite. Its diagonal is then raised until it is not.
fn factorise_or_shift(matrix: &mut [f64], size: usize) -> Option<()> {
    // The factorisation leaves nothing to start again from.
    let original = matrix.to_vec();
    for shift in [4.0 * (size as f64).sqrt() * f64::EPSILON, 1e-11, 1e-8, 1e-5, 1e-2, 10.0] {
        matrix.iter_mut().step_by(size + 1).for_each(|entry| *entry = entry.abs() * (1.0 + shift));
        if size == 0 || cholesky::factorise(matrix, size).is_some() {
            return Some(());
        }
        matrix.copy_from_slice(&original);
    }
    None
}
