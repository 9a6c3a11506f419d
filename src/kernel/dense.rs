//! Products with dense matrices, shared between threads.

use super::gemm::{PANEL, Product, Strided};
use super::threads::{accumulate, fill_pieces, partial_count};
use super::vector::fold_lanes;
use super::{Real, vectorised};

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
        return add_row_dots(out, left, right.data);
    }
    let add = |out: &mut [F], left: Strided<'_, F>, right: Strided<'_, F>| {
        if by_vector && left.row_stride == 1 {
            vectorised!(add_columns(out, left, right.data));
        } else {
            Product::new(out, left, right).add();
        }
    };
    let partials = partial_count(out.len() * inner, left.rows * inner, out.len());
    if inner > left.rows && partials > 1 {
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

#[inline]
fn add_row_dots<F: Real>(out: &mut [F], matrix: Strided<'_, F>, vector: &[F]) {
    fill_pieces(out, 1, matrix.columns, |start, out| {
        vectorised!(for (row, out) in (start..).zip(out) {
            let entries = &matrix.data[row * matrix.row_stride..][..matrix.columns];
            *out += fold_lanes(entries, vector, |a, b| a * b);
        })
    });
}

/// Four columns at a time, so that `out` is read and written a quarter as often.
#[inline(always)]
fn add_columns<F: Real>(out: &mut [F], matrix: Strided<'_, F>, factors: &[F]) {
    let len = out.len();
    let column = |index: usize| &matrix.data[index * matrix.column_stride..][..len];
    let (fours, rest) = factors[..matrix.columns].as_chunks::<4>();
    for (first, &[fa, fb, fc, fd]) in (0..).step_by(4).zip(fours) {
        let (a, b, c, d) = (column(first), column(first + 1), column(first + 2), column(first + 3));
        for i in 0..len {
            out[i] += (fa * a[i] + fb * b[i]) + (fc * c[i] + fd * d[i]);
        }
    }
    for (index, &factor) in (4 * fours.len()..).zip(rest) {
        for (out, &entry) in out.iter_mut().zip(column(index)) {
            *out += factor * entry;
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
