//! Products with dense matrices, shared between threads.

use super::gemm::{PANEL, Product, Strided};
use super::threads::{accumulate, fill_pieces, partial_count, partial_sums, worth_sharing};
use super::{Real, vectorised};

/// Rows whose dot products are formed together.
const ROWS: usize = 4;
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

#[inline]
fn add_row_dots<F: Real>(out: &mut [F], matrix: Strided<'_, F>, vector: &[F]) {
    let vector = &vector[..matrix.columns];
    fill_pieces(out, ROWS, matrix.columns, |start, out| {
        let row =
            |index: usize| &matrix.data[(start + index) * matrix.row_stride..][..vector.len()];
        // Rows from far apart make separate streams, which memory serves faster than one.
        let apart = out.len() / ROWS;
        vectorised!({
            for first in 0..apart {
                let dots =
                    row_dots::<F, ROWS>(std::array::from_fn(|i| row(first + i * apart)), vector);
                for (i, dot) in dots.into_iter().enumerate() {
                    out[first + i * apart] += dot;
                }
            }
            for (index, out) in out.iter_mut().enumerate().skip(ROWS * apart) {
                *out += row_dots([row(index)], vector)[0];
            }
        })
    });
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
    fill_pieces(out, ROWS * width, inner, |start, out| {
        vectorised!(for (top, out) in
            (start / width..).step_by(ROWS).zip(out.chunks_mut(ROWS * width))
        {
            // A last short group repeats a row.
            let rows: [&[F]; ROWS] = std::array::from_fn(|i| {
                &left.data[(top + i).min(left.rows - 1) * left.row_stride..][..inner]
            });
            for (k, column) in columns.chunks(inner).enumerate() {
                for (out, dot) in out.chunks_mut(width).zip(row_dots(rows, column)) {
                    out[k] += dot;
                }
            }
        })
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
        vectorised!(for first in terms.clone().step_by(ROWS) {
            let group = left.column_range(first..terms.end.min(first + ROWS));
            for (k, column) in sum.chunks_mut(left.rows).enumerate() {
                let factors: [F; ROWS] =
                    std::array::from_fn(|i| right.at((first + i).min(terms.end - 1), k));
                add_columns(column, group, &factors);
            }
        })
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

#[inline(always)]
fn row_dots<F: Real, const N: usize>(rows: [&[F]; N], vector: &[F]) -> [F; N] {
    let (lanes, rest) = vector.as_chunks::<8>();
    let mut sums = [[F::zero(); 8]; N];
    for (index, factors) in lanes.iter().enumerate() {
        for i in 0..N {
            let entries = &rows[i].as_chunks::<8>().0[index];
            for lane in 0..8 {
                sums[i][lane] += entries[lane] * factors[lane];
            }
        }
    }
    // Hiding the lanes from the sums below keeps the compiler from narrowing the loop above.
    let sums = std::hint::black_box(sums);
    let mut dots = [F::zero(); N];
    for i in 0..N {
        let s = &sums[i];
        dots[i] = ((s[0] + s[4]) + (s[2] + s[6])) + ((s[1] + s[5]) + (s[3] + s[7]));
    }
    for (index, &factor) in (8 * lanes.len()..).zip(rest) {
        for i in 0..N {
            dots[i] += rows[i][index] * factor;
        }
    }
    dots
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
