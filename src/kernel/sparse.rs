//! Products with matrices in compressed sparse rows.

use super::Real;
use super::simd::unrolled_for_small;
use super::threads::{fill_pieces, map_items, worth_sharing};
use crate::precision::{narrow, widen};
use std::ops::Range;

/// What reaching for a random entry of a vector costs, in elementary operations.
const ENTRY_COST: usize = 4;

/// An integer type that column indices are stored in.
pub(crate) trait Index: Copy + Ord + Sync {
    fn get(self) -> usize;
}

impl Index for usize {
    #[inline(always)]
    fn get(self) -> usize {
        self
    }
}

impl Index for u32 {
    #[inline(always)]
    fn get(self) -> usize {
        self as usize
    }
}

/// Where each row starts. It is read once a row, so its width can be looked up at run time.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Starts<'a> {
    Wide(&'a [usize]),
    Narrow(&'a [u32]),
}

/// Rows whose column indices are sorted, as `sprs` keeps them.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Csr<'a, F, I = usize> {
    /// Offsets into the other two, counted from the first offset.
    pub starts: Starts<'a>,
    pub indices: &'a [I],
    pub values: &'a [F],
}

/// A [`Csr`] with indices of either width.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Sparse<'a, F> {
    Wide(Csr<'a, F, usize>),
    Narrow(Csr<'a, F, u32>),
}

/// Evaluates an expression on the [`Csr`] inside a [`Sparse`], compiled once for each width.
macro_rules! with_csr {
    ($sparse:expr, |$csr:ident| $body:expr) => {
        match $sparse {
            $crate::kernel::sparse::Sparse::Wide($csr) => $body,
            $crate::kernel::sparse::Sparse::Narrow($csr) => $body,
        }
    };
}
pub(crate) use with_csr;

impl<'a, F, I> Csr<'a, F, I> {
    pub fn rows(&self) -> usize {
        match self.starts {
            Starts::Wide(starts) => starts.len() - 1,
            Starts::Narrow(starts) => starts.len() - 1,
        }
    }

    #[inline(always)]
    fn range(&self, row: usize) -> Range<usize> {
        match self.starts {
            Starts::Wide(at) => at[row] - at[0]..at[row + 1] - at[0],
            Starts::Narrow(at) => (at[row] - at[0]).get()..(at[row + 1] - at[0]).get(),
        }
    }

    pub fn indices_of(&self, row: usize) -> &'a [I] {
        &self.indices[self.range(row)]
    }
}

impl<'a, F: Real, I: Index> Csr<'a, F, I> {
    /// The column indices and the values of a row.
    #[inline(always)]
    pub fn row(&self, row: usize) -> (&'a [I], &'a [F]) {
        let range = self.range(row);
        (&self.indices[range.clone()], &self.values[range])
    }

    /// The (column, value) pairs of a row.
    #[inline(always)]
    pub fn entries(&self, row: usize) -> impl Iterator<Item = (usize, F)> + use<'a, F, I> {
        let (indices, values) = self.row(row);
        indices.iter().zip(values).map(|(index, &value)| (index.get(), value))
    }

    /// The entries of a line whose index is in `part`.
    #[inline(always)]
    pub fn part(&self, line: usize, part: &Range<usize>) -> (&'a [I], &'a [F]) {
        let (indices, values) = self.row(line);
        let before = |bound: usize| indices.partition_point(|index| index.get() < bound);
        let from = if part.start == 0 { 0 } else { before(part.start) };
        let to = if part.end == usize::MAX { indices.len() } else { before(part.end) };
        (&indices[from..to], &values[from..to])
    }

    /// Adds to each row of `out` the product of a line's `part` and `right`.
    pub fn add_dots<A: Real>(
        &self,
        (lines, part): (Range<usize>, Range<usize>),
        (right, width): (&[A], usize),
        out: &mut [A],
        squared: bool,
    ) {
        if width == 1 {
            for place in interleaved(lines.len()) {
                let (line, out) = (lines.start + place, &mut out[place]);
                let (indices, values) = self.part(line, &part);
                let term = |index: I, value: F| {
                    entry::<F, A>(value, squared) * right[index.get() - part.start]
                };
                let ((pairs, last), (factors, factor)) =
                    (indices.as_chunks::<2>(), values.as_chunks::<2>());
                let mut sums =
                    [last.first().map_or(A::zero(), |&index| term(index, factor[0])), A::zero()];
                for (pair, factors) in pairs.iter().zip(factors) {
                    sums =
                        [sums[0] + term(pair[0], factors[0]), sums[1] + term(pair[1], factors[1])];
                }
                *out += sums[0] + sums[1];
            }
            return;
        }
        unrolled_for_small!(
            width,
            for (line, out) in lines.zip(out.chunks_exact_mut(width)) {
                let (indices, values) = self.part(line, &part);
                // A few sums stay in registers.
                let mut few = [A::zero(); 8];
                let sums = if width <= few.len() { &mut few[..width] } else { &mut *out };
                for (index, &value) in indices.iter().zip(values) {
                    add_row(
                        sums,
                        entry::<F, A>(value, squared),
                        &right[(index.get() - part.start) * width..],
                    );
                }
                if width <= few.len() {
                    add_row(out, A::one(), &few);
                }
            }
        );
    }

    /// Adds to `out` each line's `part`, times that line's row of `factors`.
    pub fn add_lines<A: Real>(
        &self,
        (lines, part): (Range<usize>, Range<usize>),
        (factors, width): (&[A], usize),
        out: &mut [A],
        squared: bool,
    ) {
        if width == 1 {
            for place in interleaved(lines.len()).filter(|&place| factors[place] != A::zero()) {
                let (line, factor) = (lines.start + place, factors[place]);
                let (indices, values) = self.part(line, &part);
                for (index, &value) in indices.iter().zip(values) {
                    out[index.get() - part.start] += factor * entry::<F, A>(value, squared);
                }
            }
            return;
        }
        unrolled_for_small!(
            width,
            for (line, factors) in lines.zip(factors.chunks_exact(width)) {
                let (indices, values) = self.part(line, &part);
                for (index, &value) in indices.iter().zip(values) {
                    let out = &mut out[(index.get() - part.start) * width..][..width];
                    add_row(out, entry::<F, A>(value, squared), factors);
                }
            }
        );
    }

    /// `out += X · right`, for row-major operands `width` wide, with the entries of X `squared` first if so.
    pub fn add_product(&self, out: &mut [F], right: &[F], width: usize, squared: bool) {
        let cost = ENTRY_COST * self.values.len().div_ceil(self.rows().max(1));
        fill_pieces(out, width, cost, |start, out| {
            let rows = start / width..(start + out.len()) / width;
            self.add_dots((rows, 0..usize::MAX), (right, width), out, squared);
        });
    }

    /// The same with Xᵀ. Each thread owns a range of columns and visits the rows in one order, so the sums
    /// are the same however the columns are shared.
    pub fn add_transposed_product(&self, out: &mut [F], right: &[F], width: usize, squared: bool) {
        let add = |columns: Range<usize>, out: &mut [F]| {
            self.add_lines((0..self.rows(), columns), (right, width), out, squared)
        };
        if !worth_sharing(ENTRY_COST * self.values.len() * width) {
            return add(0..usize::MAX, out);
        }
        let (all, each) =
            (out.len() / width, (out.len() / width).div_ceil(rayon::current_num_threads()));
        map_items(
            (0..).step_by(each).zip(out.chunks_mut(each * width)).collect(),
            |(first, out)| {
                add(first..if first + each < all { first + each } else { usize::MAX }, out);
            },
        );
    }

    /// Adds the upper triangle of Xᵀ·diag(weights)·X to `out`, whose rows are `stride` apart.
    pub fn add_gram(&self, out: &mut [F], stride: usize, weights: &[F]) {
        for (row, &weight) in weights.iter().enumerate() {
            add_outer_product((out, stride), false, weight, self.row(row));
        }
    }
}

#[inline(always)]
fn entry<F: Real, A: Real>(value: F, squared: bool) -> A {
    let value: A = narrow(widen(value));
    if squared { (value * value).min(A::max_value()) } else { value }
}

#[inline(always)]
fn add_row<A: Real>(out: &mut [A], factor: A, row: &[A]) {
    let len = out.len();
    let ((out, out_rest), (row, rest)) = (out.as_chunks_mut::<4>(), row[..len].as_chunks::<4>());
    for (out, row) in out.iter_mut().zip(row) {
        let (old, row) = (*out, *row);
        for lane in 0..4 {
            out[lane] = old[lane] + factor * row[lane];
        }
    }
    for lane in 0..3 {
        if lane < out_rest.len() {
            out_rest[lane] += factor * rest[lane];
        }
    }
}

/// 0..count, taken in turn from its two halves. Memory serves the separate streams faster than one.
fn interleaved(count: usize) -> impl Iterator<Item = usize> {
    (0..count).map(move |turn| turn / 2 + turn % 2 * count.div_ceil(2))
}

/// Adds the upper triangle of weight·x·xᵀ to a matrix whose rows are `size` apart. Its first row and column
/// belong to an extra entry 1 if `ones`.
#[inline(always)]
pub(crate) fn add_outer_product<F: Real, A: Real, I: Index>(
    (out, size): (&mut [A], usize),
    ones: bool,
    weight: A,
    (indices, values): (&[I], &[F]),
) {
    if weight == A::zero() {
        return;
    }
    let skip = usize::from(ones);
    if ones {
        out[0] += weight;
    }
    for (first, (i, &value)) in indices.iter().zip(values).enumerate() {
        let factor = weight * entry(value, false);
        if ones {
            out[i.get() + 1] += factor;
        }
        let row = &mut out[(i.get() + skip) * size + skip..];
        for (j, &other) in indices[first..].iter().zip(&values[first..]) {
            row[j.get()] += factor * entry(other, false);
        }
    }
}
