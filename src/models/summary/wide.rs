//! A symmetric matrix in double-double arithmetic, and its Cholesky factor.
//!
//! Forming XᵀWX squares the condition number. With twice the digits, the factor is as accurate as
//! that of a QR factorisation, but a sparse row costs only the square of its number of entries.

use crate::kernel::gemv::add_line;
use crate::kernel::vectorised;
use crate::kernel::wide::Wide;
use ndarray::Array2;

/// out += factor·line.
pub fn add_multiple(out: &mut [Wide], factor: Wide, line: &[Wide]) {
    vectorised!(for (out, &entry) in out.iter_mut().zip(line) {
        *out = out.add_product(factor, entry);
    });
}

/// A positive semidefinite matrix, of which only the upper triangle is read.
pub struct Symmetric {
    size: usize,
    entries: Vec<Wide>,
}

/// A = RᵀR. A column that depends on earlier ones has a row of zeros.
pub struct Factor {
    pub root: Array2<f64>,
    /// R⁻ᵀ, without the dependent columns: a generalised inverse of A is its transpose times itself.
    pub inverse: Array2<f64>,
    pub rank: usize,
    /// Whether each column takes part in a dependence, so that its coefficient is not identified.
    pub is_dependent: Vec<bool>,
}

impl Symmetric {
    pub fn zeros(size: usize) -> Self {
        Self { size, entries: vec![Wide::default(); size * size] }
    }

    #[inline(always)]
    pub fn row(&mut self, row: usize) -> &mut [Wide] {
        &mut self.entries[row * self.size..][..self.size]
    }

    /// With A = XᵀX, a column of X is dependent if Σ uᵢ·columnᵢ over it and the earlier ones, for its
    /// own u of 1, can be shorter than `noise`·Σ |uᵢ|·‖columnᵢ‖. `None` if an entry is not finite.
    pub fn factorise(mut self, noise: f64) -> Option<Factor> {
        let size = self.size;
        let lengths: Vec<f64> = (0..size).map(|j| self.row(j)[j].0.sqrt()).collect();
        if !lengths.iter().all(|length| length.is_finite()) {
            return None;
        }
        let (mut root, mut inverse) = (vec![0.0_f64; size * size], vec![0.0_f64; size * size]);
        let (mut variances, mut is_dependent, mut rank) =
            (vec![0.0_f64; size], vec![false; size], 0);
        for j in 0..size {
            let mut shortest = vec![0.0; j + 1];
            for i in (0..j).filter(|i| root[i * size + j] != 0.0) {
                add_line(&mut shortest[..=i], -root[i * size + j], &inverse[i * size..][..=i]);
            }
            shortest[j] = 1.0;
            let floor =
                noise * shortest.iter().zip(&lengths).map(|(u, x)| u.abs() * x).sum::<f64>();
            let (row, later) = self.entries[j * size..].split_at_mut(size);
            if row[j].0 <= floor * floor {
                // Without column i, the combination would be |uᵢ|/√(A⁻¹)ᵢᵢ long.
                (0..j).for_each(|i| {
                    is_dependent[i] |= shortest[i].abs() > floor * variances[i].sqrt()
                });
                is_dependent[j] = true;
                continue;
            }
            let scale = row[j].inverse_root();
            for k in j..size {
                row[k] = row[k].times(scale);
                root[j * size + k] = row[k].0;
            }
            for (k, later) in
                (j + 1..).zip(later.chunks_mut(size)).filter(|(k, _)| row[*k].0 != 0.0)
            {
                add_multiple(&mut later[k..], row[k].negated(), &row[k..]);
            }
            for (i, u) in shortest.iter().enumerate() {
                inverse[j * size + i] = u * scale.0;
                variances[i] += (u * scale.0).powi(2);
            }
            rank += 1;
        }
        let square = |entries: Vec<f64>| Array2::from_shape_vec((size, size), entries).ok();
        Some(Factor { root: square(root)?, inverse: square(inverse)?, rank, is_dependent })
    }
}
