//! Sparse features, in compressed rows or columns.
//!
//! Both are a list of lines, so a product with the one is the transposed product with the other.

use super::layout::{Column, CopiedRows, Design, Operand, Scratch, TakeRow};
use crate::kernel::Real;
use crate::kernel::sparse::{Csr, Index, add_outer_product};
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
    fn csr(&self) -> Csr<'_, F, I> {
        Csr { values: self.shifted.as_deref().unwrap_or(self.lines.values), ..self.lines }
    }

    #[inline(always)]
    fn line(&self, line: usize) -> (&[I], &[F]) {
        self.csr().row(line)
    }

    /// The entries of a line whose index is in `part`.
    #[inline(always)]
    fn part(&self, line: usize, part: &Range<usize>) -> (&[I], &[F]) {
        self.csr().part(line, &self.open_ended(part.clone()))
    }

    /// A part that reaches the end of the lines needs no search for it.
    fn open_ended(&self, part: Range<usize>) -> Range<usize> {
        part.start..if part.end == self.length { usize::MAX } else { part.end }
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
        if self.by_columns { self.rows().div_ceil(blocks).max(8192) } else { 512 }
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
            self.csr().add_lines((columns, self.open_ended(rows)), weights, out, false);
        } else {
            self.csr().add_dots((rows, self.open_ended(columns)), weights, out, false);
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
        let (values, columns) = ((values, values.len() / rows.len()), 0..self.columns());
        if self.by_columns {
            self.csr().add_dots((columns, self.open_ended(rows)), values, out, squared);
        } else {
            self.csr().add_lines((rows, self.open_ended(columns)), values, out, squared);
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
        let column = |rows: Vec<u32>, values: Vec<f64>| Column { rows: Some(rows), values };
        if self.by_columns {
            let copy = |(rows, values): (&[I], &[F])| {
                column(
                    rows.iter().map(|row| row.get() as u32).collect(),
                    values.iter().map(|&value| widen(value)).collect(),
                )
            };
            return columns.iter().map(|&j| copy(self.line(j))).collect();
        }
        // Each column's place among those wanted, from 1 on; 0 for the others.
        let mut places = vec![0_u32; self.length];
        columns.iter().zip(1..).for_each(|(&j, place)| places[j] = place);
        let (mut hits, mut count) = (Vec::new(), 0);
        for row in 0..self.rows() {
            let (indices, values) = self.line(row);
            hits.resize(hits.len().max(count + indices.len()), (0, 0, F::zero()));
            // Every entry is written and only a hit is kept, which avoids a branch that cannot be predicted.
            for (j, &value) in indices.iter().zip(values) {
                hits[count] = (places[j.get()], row as u32, value);
                count += usize::from(places[j.get()] != 0);
            }
        }
        let mut lengths = vec![0; columns.len()];
        hits[..count].iter().for_each(|hit| lengths[hit.0 as usize - 1] += 1);
        let mut copies: Vec<_> = lengths
            .into_iter()
            .map(|len| (Vec::with_capacity(len), Vec::with_capacity(len)))
            .collect();
        for &(place, row, value) in &hits[..count] {
            let copy = &mut copies[place as usize - 1];
            copy.0.push(row);
            copy.1.push(widen(value));
        }
        copies.into_iter().map(|(rows, values)| column(rows, values)).collect()
    }

    fn is_by_rows(&self) -> bool {
        !self.by_columns
    }

    fn dot_row(&self, row: usize, vector: &[f64]) -> f64 {
        let (indices, values) = self.line(row);
        indices.iter().zip(values).map(|(j, &value)| widen(value) * vector[j.get()]).sum()
    }

    fn add_row(&self, row: usize, factor: f64, out: &mut [f64]) {
        let (indices, values) = self.line(row);
        indices.iter().zip(values).for_each(|(j, &value)| out[j.get()] += factor * widen(value));
    }

    fn row_square(&self, row: usize) -> f64 {
        self.line(row).1.iter().map(|&value| widen(value).powi(2)).sum()
    }

    fn each_sparse_row(&self, take: &mut TakeRow<'_>) {
        if self.by_columns {
            return self.each_cross_line(0..self.length, take);
        }
        let (mut columns, mut entries) = (Vec::new(), Vec::new());
        for row in 0..self.rows() {
            let (indices, values) = self.line(row);
            columns.clear();
            columns.extend(indices.iter().map(|j| j.get()));
            entries.clear();
            entries.extend(values.iter().map(|&value| widen(value)));
            take(row, &columns, &entries);
        }
    }

    fn copy_rows(&self, rows: &[usize]) -> CopiedRows {
        let (mut starts, mut indices, mut values) = (vec![0], Vec::new(), Vec::new());
        if self.by_columns {
            self.each_cross_line(0..self.length, |row, columns, entries| {
                if rows.get(starts.len() - 1) == Some(&row) {
                    indices.extend(columns.iter().map(|&j| j as u32));
                    values.extend(entries);
                    starts.push(values.len());
                }
            });
        } else {
            for (columns, entries) in rows.iter().map(|&row| self.line(row)) {
                indices.extend(columns.iter().map(|j| j.get() as u32));
                values.extend(entries.iter().map(|&entry| widen(entry)));
                starts.push(values.len());
            }
        }
        CopiedRows { columns: self.columns(), starts, indices: Some(indices), values }
    }

    fn row_gram(&self, _: bool) -> Vec<f64> {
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
