//! A dense matrix with a row taken from each of its rows, without a copy of the whole.

use super::threads::fill_pieces;
use super::{Real, Strided};
use std::ops::Range;

/// A block is a sixteenth of the matrix, within these numbers of entries: enough to pay for the
/// call, and at most what threads can share from the cache.
const BLOCK: (usize, usize) = (1 << 14, 1 << 19);

/// The row to take away.
#[derive(Debug)]
pub(crate) struct Origin<F> {
    pub row: Vec<F>,
    /// Whether it is so large that it must be taken from the entries before they are multiplied.
    pub is_remote: bool,
}

/// Turns `out += X · right`, or Xᵀ · right, into that product with `origin` taken from each row of X.
/// It is next to free, but loses the digits that the origin has in common with the entries.
pub(crate) fn correct_product<F: Real>(transpose: bool, out: &mut [F], origin: &[F], right: &[F]) {
    let width = if transpose { out.len() } else { right.len() } / origin.len();
    let weight =
        |is_by_feature: bool, row: usize| if is_by_feature { origin[row] } else { F::one() };
    for k in 0..width {
        let terms = right[k..].iter().step_by(width).enumerate();
        let sum = terms.fold(F::zero(), |sum, (row, &entry)| sum + weight(!transpose, row) * entry);
        for (row, entry) in out[k..].iter_mut().step_by(width).enumerate() {
            *entry -= weight(transpose, row) * sum;
        }
    }
}

/// Hands `take` the rows of `matrix`, less `origin` if there is one, a block at a time.
#[inline]
pub(crate) fn each_block<F: Real>(
    matrix: Strided<'_, F>,
    origin: Option<&[F]>,
    mut take: impl FnMut(Range<usize>, Strided<'_, F>),
) {
    let Strided { rows, columns, .. } = matrix;
    let Some(origin) = origin else { return take(0..rows, matrix) };
    let height = (rows * columns / 16).clamp(BLOCK.0, BLOCK.1).div_ceil(columns).min(rows);
    let mut buffer = vec![F::zero(); height * columns];
    for top in (0..rows).step_by(height) {
        let range = top..rows.min(top + height);
        let block = &mut buffer[..range.len() * columns];
        fill_pieces(block, columns, 1, |start, piece| {
            for (row, out) in (top + start / columns..).zip(piece.chunks_mut(columns)) {
                let entries = &matrix.data[row * matrix.row_stride..];
                let shift = |((out, &entry), &origin): ((&mut F, &F), &F)| *out = entry - origin;
                // The first form is vectorised.
                match matrix.column_stride {
                    1 => out.iter_mut().zip(entries).zip(origin).for_each(shift),
                    apart => out
                        .iter_mut()
                        .zip(entries.iter().step_by(apart))
                        .zip(origin)
                        .for_each(shift),
                }
            }
        });
        take(range.clone(), Strided::row_major(block, range.len(), columns));
    }
}
