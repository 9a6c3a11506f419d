//! A factor of the Hessian for sparse data with a large factor's dummies, such as crossed factors.
//!
//! No row has two of those columns, so their block D of the Hessian [[D, B], [Bᵀ, C]] is diagonal. Only the
//! Schur complement C − BᵀD⁻¹B of the other columns needs a dense factorisation.

use super::hessian::Hessian;
use crate::linalg::cholesky;
use std::ops::Range;

/// The share of its diagonal entry that is added to each, since the dummies of two factors depend on each
/// other. Conjugate gradients make up for it.
const DAMPING: f64 = 1e-10;

pub struct Elimination {
    block: Range<usize>,
    /// For each column of the block, 1/D and its row of B, whose entries are numbered among the others.
    rows: Vec<(f64, Vec<(u32, f64)>)>,
    /// The Cholesky factor of the Schur complement. The intercept comes last.
    triangle: Vec<f64>,
}

impl Elimination {
    pub fn new(hessian: &Hessian<'_>, block: Range<usize>) -> Self {
        let (problem, design) = (hessian.problem, hessian.problem.design);
        let (count, size) = (design.columns(), design.columns() + 1 - block.len());
        let place = |j: usize| if j < block.start { j } else { j - block.len() };
        let mut matrix = vec![0.0; size * size];
        // Each column of the block collects D, and the terms of its row of B in any order.
        let mut rows: Vec<(f64, Vec<(u32, f64)>)> =
            block.clone().map(|j| (problem.term(j).l2, Vec::new())).collect();
        let mut others = Vec::new();
        design.each_sparse_row(&mut |row, columns, values| {
            let (curvature, mut own) = (hessian.curvatures[row], None);
            others.clear();
            for (&j, &x) in columns.iter().zip(values).filter(|_| curvature > 0.0) {
                if block.contains(&j) {
                    own = Some((j - block.start, x))
                } else {
                    others.push((place(j) as u32, x))
                }
            }
            others.push((size as u32 - 1, 1.0));
            add_outer_product(&mut matrix, size, curvature, &others);
            if let Some((j, x)) = own {
                rows[j].0 += curvature * x * x;
                rows[j].1.extend(others.iter().map(|&(k, other)| (k, curvature * x * other)));
            }
        });
        let features: Vec<usize> = (0..block.start).chain(block.end..=count).collect();
        let mut diagonal: Vec<f64> = matrix.iter().step_by(size + 1).copied().collect();
        for (k, &j) in features.iter().enumerate() {
            diagonal[k] += problem.term(j).l2;
            matrix[k * (size + 1)] = diagonal[k] * (1.0 + DAMPING);
        }
        let mut sums = vec![0.0; size];
        for (j, (pivot, terms)) in block.clone().zip(&mut rows) {
            *pivot = if *pivot > 0.0 && !hessian.is_fixed(j, 0) {
                (*pivot * (1.0 + DAMPING)).recip()
            } else {
                0.0
            };
            terms.iter().for_each(|&(k, term)| sums[k as usize] += term);
            terms.retain_mut(|(k, term)| {
                *term = std::mem::take(&mut sums[*k as usize]);
                *term != 0.0
            });
            terms.sort_unstable_by_key(|term| term.0);
            add_outer_product(&mut matrix, size, -*pivot, terms);
        }
        cholesky::factorise_with(&mut matrix, size, |k, pivot| {
            let is_used = diagonal[k] > 0.0 && !hessian.is_fixed(features[k], 0);
            Some(if is_used { pivot.max(DAMPING * diagonal[k]).sqrt() } else { f64::INFINITY })
        });
        Self { block, rows, triangle: matrix }
    }

    /// Writes the inverse times `residual` to `out`.
    pub fn apply(&self, residual: &[f64], out: &mut [f64]) {
        let Range { start, end } = self.block;
        let mut rest = [&residual[..start], &residual[end..]].concat();
        for ((inverse, terms), r) in self.rows.iter().zip(&residual[start..]) {
            terms.iter().for_each(|&(k, term)| rest[k as usize] -= term * (inverse * r));
        }
        cholesky::solve(&self.triangle, &mut rest);
        out[..start].copy_from_slice(&rest[..start]);
        out[end..].copy_from_slice(&rest[start..]);
        for (j, (inverse, terms)) in (start..).zip(&self.rows) {
            out[j] = inverse
                * (residual[j]
                    - terms.iter().map(|&(k, term)| term * rest[k as usize]).sum::<f64>());
        }
    }
}

/// Adds the upper triangle of weight·x·xᵀ, for ascending entries of x.
fn add_outer_product(matrix: &mut [f64], size: usize, weight: f64, entries: &[(u32, f64)]) {
    for (first, &(i, x)) in entries.iter().enumerate() {
        let (row, factor) = (&mut matrix[i as usize * size..][..size], weight * x);
        entries[first..].iter().for_each(|&(j, other)| row[j as usize] += factor * other);
    }
}
