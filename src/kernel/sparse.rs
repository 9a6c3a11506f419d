//! Products with matrices in compressed sparse rows.

use super::threads::{fill_pieces, worth_sharing};
use super::{Real, vectorised};
use rayon::prelude::*;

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
    fn range(&self, row: usize) -> std::ops::Range<usize> {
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

    /// `out += map(X) · right`, for row-major operands `width` wide.
    pub fn add_product(
        &self,
        out: &mut [F],
        right: &[F],
        width: usize,
        map: impl Fn(F) -> F + Sync,
    ) {
        let cost = ENTRY_COST * self.values.len().div_ceil(self.rows().max(1));
        fill_pieces(out, width, cost, |start, out| {
            for (row, out) in (start / width..).zip(out.chunks_mut(width)) {
                let (indices, values) = self.row(row);
                let entries = indices.iter().zip(values);
                if let [out] = out {
                    *out += entries
                        .fold(F::zero(), |sum, (&j, &value)| sum + map(value) * right[j.get()]);
                    continue;
                }
                for (&j, &value) in entries {
                    add_row(out, map(value), &right[j.get() * width..]);
                }
            }
        });
    }

    /// `out += map(X)ᵀ · right`. Each thread owns a range of columns and visits the rows in order,
    /// so the sums are the same however the columns are shared.
    pub fn add_transposed_product(
        &self,
        out: &mut [F],
        right: &[F],
        width: usize,
        map: impl Fn(F) -> F + Sync,
    ) {
        let all_columns = out.len() / width;
        let add = |first: usize, out: &mut [F]| {
            let end = first + out.len() / width;
            vectorised!(for (row, factors) in right.chunks(width).enumerate() {
                let (indices, values) = self.row(row);
                // Counting has no branch to mispredict, and the outer ranges need only one count.
                let before =
                    |bound: usize| indices.iter().map(|&j| usize::from(j.get() < bound)).sum();
                let from = if first == 0 { 0 } else { before(first) };
                let to = if end == all_columns { indices.len() } else { before(end) };
                let entries = indices[from..to].iter().zip(&values[from..to]);
                if let [factor] = *factors {
                    for (&j, &value) in entries {
                        out[j.get() - first] += map(value) * factor;
                    }
                    continue;
                }
                for (&j, &value) in entries {
                    add_row(&mut out[(j.get() - first) * width..][..width], map(value), factors);
                }
            })
        };
        if !worth_sharing(ENTRY_COST * self.values.len() * width) {
            return add(0, out);
        }
        let columns = all_columns.div_ceil(rayon::current_num_threads());
        out.par_chunks_mut(columns * width).enumerate().for_each(|(i, out)| add(i * columns, out));
    }

    /// Adds the upper triangle of Xᵀ·diag(weights)·X to `out`, whose rows are `stride` apart.
    pub fn add_gram(&self, out: &mut [F], stride: usize, weights: &[F]) {
        for (row, &weight) in weights.iter().enumerate() {
            let (indices, values) = self.row(row);
            for (first, (&i, &value)) in indices.iter().zip(values).enumerate() {
                for (&j, &other) in indices[first..].iter().zip(&values[first..]) {
                    out[i.get() * stride + j.get()] += weight * value * other;
                }
            }
        }
    }
}

#[inline]
fn add_row<F: Real>(out: &mut [F], factor: F, row: &[F]) {
    out.iter_mut().zip(row).for_each(|(out, &entry)| *out += factor * entry);
}
