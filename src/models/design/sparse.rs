//! Sparse features, in compressed rows or columns.
//!
//! Both are a list of lines, so a product with the one is the transposed product with the other.

use super::layout::{Column, Design, Operand, Scratch};
use crate::kernel::sparse::{Csr, Index};
use crate::kernel::{Real, vectorised};
use crate::precision::widen;
use std::ops::Range;

/// Entries that are transposed at a time, where a Gram matrix needs the other orientation.
const TRANSPOSED: usize = 1 << 15;

pub struct Compressed<'a, F, I> {
    /// The rows or, if `by_columns`, the columns.
    pub lines: Csr<'a, F, I>,
    /// The length of each line.
    pub length: usize,
    pub by_columns: bool,
    /// Values that replace the stored ones.
    pub shifted: Option<Vec<F>>,
}

impl<F: Real, I: Index> Compressed<'_, F, I> {
    #[inline(always)]
    fn line(&self, line: usize) -> (&[I], &[F]) {
        Csr { values: self.shifted.as_deref().unwrap_or(self.lines.values), ..self.lines }.row(line)
    }

    /// The entries of a line whose index is in `part`.
    #[inline(always)]
    fn part(&self, line: usize, part: &Range<usize>) -> (&[I], &[F]) {
        let (indices, values) = self.line(line);
        let before = |bound: usize| indices.partition_point(|index| index.get() < bound);
        let from = if part.start == 0 { 0 } else { before(part.start) };
        let to = if part.end == self.length { indices.len() } else { before(part.end) };
        (&indices[from..to], &values[from..to])
    }

    /// Adds to each row of `out` the product of a line's `part` and `right`.
    fn add_dots(
        &self,
        (lines, part): (Range<usize>, Range<usize>),
        (right, width): (&[f64], usize),
        out: &mut [f64],
        map: impl Fn(f64) -> f64,
    ) {
        if width == 1 {
            for (line, out) in lines.zip(out) {
                let (indices, values) = self.part(line, &part);
                let term = |index: I, value: F| map(widen(value)) * right[index.get() - part.start];
                let ((pairs, last), (factors, factor)) =
                    (indices.as_chunks::<2>(), values.as_chunks::<2>());
                let mut sums = [last.first().map_or(0.0, |&index| term(index, factor[0])), 0.0];
                for (pair, factors) in pairs.iter().zip(factors) {
                    sums =
                        [sums[0] + term(pair[0], factors[0]), sums[1] + term(pair[1], factors[1])];
                }
                *out += sums[0] + sums[1];
            }
            return;
        }
        vectorised!(for (line, out) in lines.zip(out.chunks_exact_mut(width)) {
            let (indices, values) = self.part(line, &part);
            for (index, &value) in indices.iter().zip(values) {
                add_row(out, map(widen(value)), &right[(index.get() - part.start) * width..]);
            }
        });
    }

    /// Adds to `out` each line's `part`, times that line's row of `factors`.
    fn add_lines(
        &self,
        (lines, part): (Range<usize>, Range<usize>),
        (factors, width): (&[f64], usize),
        out: &mut [f64],
        map: impl Fn(f64) -> f64,
    ) {
        if width == 1 {
            for (line, &factor) in lines.zip(factors).filter(|(_, factor)| **factor != 0.0) {
                let (indices, values) = self.part(line, &part);
                for (index, &value) in indices.iter().zip(values) {
                    out[index.get() - part.start] += factor * map(widen(value));
                }
            }
            return;
        }
        vectorised!(for (line, factors) in lines.zip(factors.chunks_exact(width)) {
            let (indices, values) = self.part(line, &part);
            for (index, &value) in indices.iter().zip(values) {
                let out = &mut out[(index.get() - part.start) * width..][..width];
                add_row(out, map(widen(value)), factors);
            }
        });
    }

    fn correlate(
        &self,
        rows: Range<usize>,
        values: &[f64],
        out: &mut [f64],
        map: impl Fn(f64) -> f64,
    ) {
        let (values, columns) = ((values, values.len() / rows.len()), 0..self.columns());
        if self.by_columns {
            self.add_dots((columns, rows), values, out, map);
        } else {
            self.add_lines((rows, columns), values, out, map);
        }
    }

    /// Hands `take` the entries at each index of `part` across all lines: the columns of compressed
    /// rows, or the rows of compressed columns.
    fn each_cross_line(&self, part: Range<usize>, mut take: impl FnMut(usize, &[usize], &[f64])) {
        let count = self.lines.rows();
        let blocks = self.entries().div_ceil(TRANSPOSED.max(8 * count)).max(1);
        let height = self.length.div_ceil(blocks).max(1);
        let (mut indices, mut values) = (Vec::new(), Vec::new());
        for top in part.clone().step_by(height) {
            let block = top..part.end.min(top + height);
            let parts: Vec<_> = (0..count).map(|line| self.part(line, &block)).collect();
            // A counting sort, after which `ends[i]` is where cross line `top + i` ends.
            let mut ends = vec![0; block.len() + 1];
            parts.iter().flat_map(|part| part.0).for_each(|index| ends[index.get() - top + 1] += 1);
            (0..block.len()).for_each(|i| ends[i + 1] += ends[i]);
            indices.resize(ends[block.len()], 0);
            values.resize(ends[block.len()], 0.0);
            for (line, part) in parts.iter().enumerate() {
                for (index, &value) in part.0.iter().zip(part.1) {
                    let at = &mut ends[index.get() - top];
                    (indices[*at], values[*at]) = (line, widen(value));
                    *at += 1;
                }
            }
            let mut start = 0;
            for (index, &end) in block.zip(&ends) {
                take(index, &indices[start..end], &values[start..end]);
                start = end;
            }
        }
    }
}

#[inline(always)]
fn add_row(out: &mut [f64], factor: f64, row: &[f64]) {
    let len = out.len();
    let ((out, out_rest), (row, rest)) = (out.as_chunks_mut::<4>(), row[..len].as_chunks::<4>());
    for (out, row) in out.iter_mut().zip(row) {
        *out = [0, 1, 2, 3].map(
            #[inline(always)]
            |k| out[k] + factor * row[k],
        );
    }
    out_rest.iter_mut().zip(rest).for_each(|(out, entry)| *out += factor * entry);
}

/// Adds the upper triangle of weight·x·xᵀ to a `size` × `size` matrix, whose first row and column
/// belong to an extra entry 1 if `ones`.
#[inline(always)]
fn add_outer_product<F: Real, I: Index>(
    (out, size): (&mut [f64], usize),
    ones: bool,
    weight: f64,
    (indices, values): (&[I], &[F]),
) {
    if weight == 0.0 {
        return;
    }
    let skip = usize::from(ones);
    out[0] += if ones { weight } else { 0.0 };
    for (first, (i, &value)) in indices.iter().zip(values).enumerate() {
        let factor = weight * widen(value);
        if ones {
            out[i.get() + 1] += factor;
        }
        let row = &mut out[(i.get() + skip) * size + skip..];
        for (j, &other) in indices[first..].iter().zip(&values[first..]) {
            row[j.get()] += factor * widen(other);
        }
    }
}

impl<F: Real, I: Index> Design for Compressed<'_, F, I> {
    fn rows(&self) -> usize {
        if self.by_columns { self.length } else { self.lines.rows() }
    }

    fn columns(&self) -> usize {
        if self.by_columns { self.lines.rows() } else { self.length }
    }

    fn entries(&self) -> usize {
        self.lines.values.len()
    }

    fn is_sparse(&self) -> bool {
        true
    }

    fn epsilon(&self) -> f64 {
        widen(F::epsilon())
    }

    fn block_height(&self, _: usize) -> usize {
        // Finding a block in a column costs about as much as reading some tens of its entries.
        let blocks = (self.entries() / (64 * self.columns()).max(1)).max(1);
        if self.by_columns { self.rows().div_ceil(blocks).max(8192) } else { 128 }
    }

    fn entry(&self, row: usize, column: usize) -> f64 {
        let (line, index) = if self.by_columns { (column, row) } else { (row, column) };
        self.part(line, &(index..index + 1)).1.first().map_or(0.0, |&value| widen(value))
    }

    fn add_scores(
        &self,
        rows: Range<usize>,
        weights: &Operand<'_>,
        out: &mut [f64],
        _: &mut Scratch,
    ) {
        let (weights, columns) = ((weights.weights, weights.outputs), 0..self.columns());
        if self.by_columns {
            self.add_lines((columns, rows), weights, out, |x| x);
        } else {
            self.add_dots((rows, columns), weights, out, |x| x);
        }
    }

    fn add_correlations(
        &self,
        rows: Range<usize>,
        values: &[f64],
        squared: bool,
        out: &mut [f64],
        _: &mut Scratch,
    ) {
        if squared {
            self.correlate(rows, values, out, |x| (x * x).min(f64::MAX));
        } else {
            self.correlate(rows, values, out, |x| x);
        }
    }

    fn read_rows(&self, rows: &[usize], columns: Option<&[usize]>, out: &mut [f64], stride: usize) {
        let width = columns.map_or(self.columns(), <[usize]>::len);
        out.chunks_mut(stride).take(rows.len()).for_each(|row| row[..width].fill(0.0));
        if !self.by_columns {
            for (out, &row) in out.chunks_mut(stride).zip(rows) {
                let (indices, values) = self.line(row);
                for (j, &value) in indices.iter().zip(values) {
                    let place =
                        columns.map_or(Ok(j.get()), |chosen| chosen.binary_search(&j.get()));
                    place.into_iter().for_each(|place| out[place] = widen(value));
                }
            }
        } else if let (Some(&first), Some(&last)) = (rows.first(), rows.last()) {
            for place in 0..width {
                let column = columns.map_or(place, |chosen| chosen[place]);
                let ((indices, values), mut at) = (self.part(column, &(first..last + 1)), 0);
                for (row, &value) in indices.iter().zip(values) {
                    at += rows[at..].iter().take_while(|&&wanted| wanted < row.get()).count();
                    if rows[at] == row.get() {
                        out[at * stride + place] = widen(value);
                    }
                }
            }
        }
    }

    fn gather(&self, columns: &[usize]) -> Vec<Column> {
        let mut copies = vec![(Vec::new(), Vec::new()); columns.len()];
        if self.by_columns {
            for (copy, &j) in copies.iter_mut().zip(columns) {
                let (rows, values) = self.line(j);
                copy.0.extend(rows.iter().map(|row| row.get() as u32));
                copy.1.extend(values.iter().map(|&value| widen(value)));
            }
        } else {
            let mut places = vec![0_u32; self.length];
            columns.iter().zip(1..).for_each(|(&j, place)| places[j] = place);
            let mut hits = Vec::new();
            for row in 0..self.rows() {
                let (indices, values) = self.line(row);
                // Listing the hits first avoids a branch that cannot be predicted.
                hits.resize(hits.len().max(indices.len()), (0, F::zero()));
                let mut count = 0;
                for (j, &value) in indices.iter().zip(values) {
                    hits[count] = (places[j.get()], value);
                    count += usize::from(places[j.get()] != 0);
                }
                for &(place, value) in &hits[..count] {
                    let copy = &mut copies[place as usize - 1];
                    copy.0.push(row as u32);
                    copy.1.push(widen(value));
                }
            }
        }
        copies.into_iter().map(|(rows, values)| Column { rows: Some(rows), values }).collect()
    }

    fn row_gram(&self) -> Vec<f64> {
        let size = self.rows();
        let mut out = vec![0.0; size * size];
        if self.by_columns {
            (0..self.columns())
                .for_each(|j| add_outer_product((&mut out, size), false, 1.0, self.line(j)));
        } else {
            self.each_cross_line(0..self.length, |_, rows, values| {
                add_outer_product((&mut out, size), false, 1.0, (rows, values));
            });
        }
        out
    }

    fn add_sparse_gram(&self, rows: Range<usize>, weight: &dyn Fn(usize) -> f64, out: &mut [f64]) {
        let size = self.columns() + 1;
        if self.by_columns {
            self.each_cross_line(rows, |row, columns, values| {
                add_outer_product((out, size), true, weight(row), (columns, values));
            });
        } else {
            rows.for_each(|row| add_outer_product((out, size), true, weight(row), self.line(row)));
        }
    }
}
