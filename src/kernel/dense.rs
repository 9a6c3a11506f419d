//! Products with dense matrices, shared between threads.

use super::gemm::{PANEL, Product, Strided};
use super::threads::{accumulate, fill_pieces, partial_count, partial_sums, worth_sharing};
use super::{Real, gemv};

/// The lines of a matrix that stay in the cache while they meet each column of a thin one.
const LINES: usize = 8;
/// Up to this many columns on the right, as a classifier has, packing tiles costs more than it saves,
const THIN: usize = 12;
/// if the left factor's contiguous runs are this many times as long.
const RUN_PER_COLUMN: usize = 4;

/// `out += left · right`, with `out` row-major.
#[inline]
pub(crate) fn add_product<F: Real>(
    out: &mut [F],
    left: Strided<'_, F>,
    right: Strided<'_, F>,
    scratch: &mut Vec<F>,
) {
    let (inner, width) = (left.columns, right.columns);
    if out.is_empty() || inner == 0 {
        return;
    }
    let by_vector = width == 1 && right.row_stride == 1;
    if by_vector && left.column_stride == 1 {
        return fill_pieces(out, LINES, inner, |start, out| {
            gemv::add_product(out, left.row_range(start..start + out.len()), right.data)
        });
    }
    let add = |out: &mut [F], left: Strided<'_, F>, right: Strided<'_, F>| {
        if by_vector && left.row_stride == 1 {
            gemv::add_product(out, left, right.data);
        } else {
            Product::new(out, left, right).add();
        }
    };
    let partials = partial_count(out.len() * inner, left.rows * inner, out.len());
    let is_thin = |run: usize| (2..=THIN).contains(&width) && run >= RUN_PER_COLUMN * width;
    if left.column_stride == 1 && is_thin(inner) {
        add_thin_by_rows(out, left, right, scratch);
    } else if left.row_stride == 1
        && is_thin(left.rows)
        && (partials > 1 || !worth_sharing(out.len() * inner))
    {
        add_thin_by_columns(out, left, right, (scratch, partials));
    } else if inner > left.rows && partials > 1 {
        accumulate(out, scratch, (inner, partials), |terms, sum| {
            add(sum, left.column_range(terms.clone()), right.row_range(terms));
        });
    } else {
        // A piece of a column should be long enough to stream from memory.
        let unit = if by_vector { 512 } else { PANEL * width };
        fill_pieces(out, unit, inner, |start, out| {
            add(out, left.row_range(start / width..(start + out.len()) / width), right);
        });
    }
}

/// A few rows of `left` stay in the cache while they meet each column of `right`.
fn add_thin_by_rows<F: Real>(
    out: &mut [F],
    left: Strided<'_, F>,
    right: Strided<'_, F>,
    scratch: &mut Vec<F>,
) {
    let (inner, width) = (left.columns, right.columns);
    scratch.clear();
    (0..width).for_each(|k| scratch.extend((0..inner).map(|i| right.at(i, k))));
    let columns = &scratch[..];
    fill_pieces(out, LINES * width, inner, |start, out| {
        for (top, out) in (start / width..).step_by(LINES).zip(out.chunks_mut(LINES * width)) {
            for (k, column) in columns.chunks(inner).enumerate() {
                let mut dots = [F::zero(); LINES];
                gemv::add_product(&mut dots, left.row_range(top..top + out.len() / width), column);
                out.chunks_mut(width).zip(dots).for_each(|(out, dot)| out[k] += dot);
            }
        }
    });
}

/// A few columns of `left` stay in the cache while they go into each column of the result.
fn add_thin_by_columns<F: Real>(
    out: &mut [F],
    left: Strided<'_, F>,
    right: Strided<'_, F>,
    (scratch, partials): (&mut Vec<F>, usize),
) {
    let sums = partial_sums(out.len(), scratch, (left.columns, partials), |terms, sum| {
        for first in terms.clone().step_by(LINES) {
            let group = left.column_range(first..terms.end.min(first + LINES));
            for (k, column) in sum.chunks_mut(left.rows).enumerate() {
                let factors: [F; LINES] =
                    std::array::from_fn(|i| right.at((first + i).min(terms.end - 1), k));
                gemv::add_product(column, group, &factors);
            }
        }
    });
    for sum in sums {
        for (k, column) in sum.chunks(left.rows).enumerate() {
            out[k..]
                .iter_mut()
                .step_by(right.columns)
                .zip(column)
                .for_each(|(out, &entry)| *out += entry);
        }
    }
}

/// Adds the upper triangle of Xᵀ·diag(weights)·X to `out`, whose rows are `stride` apart. Entries
/// below the diagonal end up meaningless.
pub(crate) fn add_gram<F: Real>(
    out: &mut [F],
    stride: usize,
    matrix: Strided<'_, F>,
    weights: &[F],
    scratch: &mut Vec<F>,
) {
    let (rows, size) = (matrix.rows, matrix.columns);
    let add = |out: &mut [F], left: Strided<'_, F>, weights: &[F], right: Strided<'_, F>| {
        let product = Product::new(out, left.transposed(), right);
        Product { out_stride: stride, weights: Some(weights), upper_only: true, ..product }.add();
    };
    let out = &mut out[..size * stride];
    // The product is bound by arithmetic, which is some eight times as fast as memory.
    let partials = partial_count(rows * size * size / 16, rows * size, out.len());
    if partials >= 4 {
        accumulate(out, scratch, (rows, partials), |rows, sum| {
            let block = matrix.row_range(rows.clone());
            add(sum, block, &weights[rows], block);
        });
    } else {
        fill_pieces(out, PANEL * stride, rows / 16 + 1, |start, out| {
            let (top, bottom) = (start / stride, (start + out.len()) / stride);
            add(
                &mut out[top..],
                matrix.column_range(top..bottom),
                weights,
                matrix.column_range(top..size),
            );
        });
    }
}

/// `out[j] += Σᵢ weights[i] · X[i, j]²`
pub(crate) fn add_gram_diagonal<F: Real>(out: &mut [F], matrix: Strided<'_, F>, weights: &[F]) {
    for (row, &weight) in weights.iter().enumerate() {
        let entries = matrix.data[row * matrix.row_stride..].iter().step_by(matrix.column_stride);
        out.iter_mut().zip(entries).for_each(|(out, &entry)| *out += weight * entry * entry);
    }
}
