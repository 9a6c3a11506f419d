//! Loops over the rows of a row-major block that may be only a few entries wide.

use super::simd::unrolled_for_small;
use super::vector::sum;

/// Sets every row of `block` to `row`.
pub(crate) fn repeat(block: &mut [f64], row: &[f64]) {
    if let [entry] = row {
        return block.fill(*entry);
    }
    let mut done = row.len().min(block.len());
    block[..done].copy_from_slice(&row[..done]);
    while done < block.len() {
        let len = done.min(block.len() - done);
        block.copy_within(..len, done);
        done += len;
    }
}

/// Adds every row of `block` to `out`.
pub(crate) fn add_rows(out: &mut [f64], block: &[f64]) {
    let width = out.len();
    if width == 1 {
        return out[0] += sum(block);
    }
    unrolled_for_small!(
        width,
        for row in block.chunks_exact(width) {
            out[..width].iter_mut().zip(row).for_each(|(out, entry)| *out += entry);
        }
    );
}

/// Subtracts from each row its mean.
pub(crate) fn centre_rows(block: &mut [f64], width: usize) {
    unrolled_for_small!(
        width,
        for row in block.chunks_exact_mut(width) {
            let mean = total(row, row, |entry, _| entry) / width as f64;
            row.iter_mut().for_each(|entry| *entry -= mean);
        }
    );
}

/// Σ `term(a[i], b[i])` over one row, in four running sums if it is long.
#[inline(always)]
pub(crate) fn total(a: &[f64], b: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    let whole = if a.len() > 8 { a.len() / 4 * 4 } else { 0 };
    let mut sums = [0.0; 4];
    for (a, b) in a[..whole].as_chunks::<4>().0.iter().zip(b.as_chunks::<4>().0) {
        for lane in 0..4 {
            sums[lane] += term(a[lane], b[lane]);
        }
    }
    let mut sum = (sums[0] + sums[2]) + (sums[1] + sums[3]);
    for (&a, &b) in a[whole..].iter().zip(&b[whole..]) {
        sum += term(a, b);
    }
    sum
}
