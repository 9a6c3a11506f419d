//! Dense features, contiguous by rows or by columns.

use super::layout::{Column, Design, Operand, Scratch};
use crate::kernel::panels::{self, DEPTH, Lane, Panels, Part};
use crate::kernel::threads::{map_items, piece_count, share};
use crate::kernel::{Floats, Strided, gemv, vectorised};
use std::ops::Range;

/// Entries in a block of rows: 256 kB, which stays in the second-level cache.
const BLOCK: usize = 1 << 15;

pub struct Dense<'a> {
    pub values: Floats<'a>,
    pub rows: usize,
    pub columns: usize,
    pub by_columns: bool,
    /// What is subtracted from each column before anything else.
    pub origin: Option<Vec<f64>>,
}

impl Dense<'_> {
    fn strides(&self) -> (usize, usize) {
        if self.by_columns { (1, self.rows) } else { (self.columns, 1) }
    }

    /// Copies consecutive stored entries, from the one at `row` and `column` on.
    #[inline(always)]
    fn read_run(&self, (row, column): (usize, usize), out: &mut [f64]) {
        let (row_stride, column_stride) = self.strides();
        let start = row * row_stride + column * column_stride;
        match self.values {
            Floats::Double(values) => out.copy_from_slice(&values[start..][..out.len()]),
            Floats::Single(values) => {
                out.iter_mut().zip(&values[start..]).for_each(|(out, &entry)| *out = entry.into());
            }
        }
        match &self.origin {
            Some(origin) if self.by_columns => {
                out.iter_mut().for_each(|out| *out -= origin[column])
            }
            Some(origin) => out.iter_mut().zip(&origin[column..]).for_each(|(out, at)| *out -= at),
            None => {}
        }
    }

    /// Hands `take` the entries at these rows and columns, with the choice of storage made only once.
    #[inline(always)]
    fn read_each<T>(
        &self,
        places: impl Iterator<Item = (usize, usize, T)>,
        mut take: impl FnMut(T, f64),
    ) {
        let (down, across) = self.strides();
        match (self.values, &self.origin) {
            (Floats::Double(all), None) => {
                places.for_each(|(i, j, item)| take(item, all[i * down + j * across]))
            }
            _ => places.for_each(|(i, j, item)| take(item, self.entry(i, j))),
        }
    }

    /// A part of the matrix in `f64`: in place if it can be, and otherwise copied to `buffer`.
    fn tile<'t>(
        &'t self,
        (rows, columns): (Range<usize>, Range<usize>),
        squared: bool,
        buffer: &'t mut Vec<f64>,
    ) -> Strided<'t, f64> {
        if let (Floats::Double(data), None, false) = (self.values, &self.origin, squared) {
            let (row_stride, column_stride) = self.strides();
            let all =
                Strided { data, rows: self.rows, columns: self.columns, row_stride, column_stride };
            return all.row_range(rows).column_range(columns);
        }
        buffer.resize(rows.len() * columns.len(), 0.0);
        let run = if self.by_columns { rows.len() } else { columns.len() };
        vectorised!(for (index, out) in buffer.chunks_exact_mut(run.max(1)).enumerate() {
            let (down, across) = if self.by_columns { (0, index) } else { (index, 0) };
            self.read_run((rows.start + down, columns.start + across), out);
            if squared {
                out.iter_mut().for_each(|entry| *entry = (*entry * *entry).min(f64::MAX));
            }
        });
        if self.by_columns {
            Strided::row_major(buffer, columns.len(), rows.len()).transposed()
        } else {
            Strided::row_major(buffer, rows.len(), columns.len())
        }
    }

    fn stored_row(&self, row: usize) -> &[f64] {
        self.as_row_major().map_or(&[], |all| &all[row * self.columns..][..self.columns])
    }

    fn row_gram_in<T: Lane>(&self) -> Vec<f64> {
        let size = self.rows;
        let count = piece_count(
            size.saturating_mul(self.entries() / 8),
            (self.columns / (16 * size)).max(2),
        );
        let parts = map_items((0..count).collect(), |index| {
            let (mut out, mut buffer) = (vec![0.0; size * size], Vec::new());
            let (mut packed, columns) = (Panels::<T>::default(), share(self.columns, count, index));
            for first in columns.clone().step_by(DEPTH) {
                let strip = first..columns.end.min(first + DEPTH);
                let tile = self.tile((0..size, strip), false, &mut buffer);
                packed.reshape(tile.columns, size);
                for row in 0..size {
                    let entry = |k: usize| tile.at(row, k);
                    match tile.column_stride {
                        1 => packed.set_column(row, tile.row_range(row..size).data.iter().copied()),
                        _ => packed.set_column(row, (0..tile.columns).map(entry)),
                    }
                }
                panels::add_cross(
                    &mut out,
                    &packed,
                    &packed,
                    Part { rows: 0..size, upper_only: true },
                );
            }
            out
        });
        gemv::sum_of(parts)
    }

    /// Ranges of columns that keep a copied tile of `height` rows small.
    fn strips(&self, height: usize, squared: bool) -> impl Iterator<Item = Range<usize>> {
        let is_copied =
            squared || self.origin.is_some() || matches!(self.values, Floats::Single(_));
        let (width, columns) =
            (if is_copied { BLOCK / 2 / height.max(1) } else { self.columns }.max(4), self.columns);
        (0..columns).step_by(width).map(move |first| first..columns.min(first + width))
    }
}

impl Design for Dense<'_> {
    fn rows(&self) -> usize {
        self.rows
    }

    fn columns(&self) -> usize {
        self.columns
    }

    fn entries(&self) -> usize {
        self.rows * self.columns
    }

    fn is_sparse(&self) -> bool {
        false
    }

    fn epsilon(&self) -> f64 {
        self.values.epsilon()
    }

    fn block_height(&self, outputs: usize) -> usize {
        match outputs {
            1 if self.by_columns => 2048,
            1 => (BLOCK / self.columns.max(1)).clamp(4, 512).next_multiple_of(4),
            _ => (BLOCK / 2 / self.columns.max(outputs)).clamp(64, 256).next_multiple_of(4),
        }
    }

    #[inline(always)]
    fn entry(&self, row: usize, column: usize) -> f64 {
        let (row_stride, column_stride) = self.strides();
        let entry = self.values.get(row * row_stride + column * column_stride);
        self.origin.as_ref().map_or(entry, |origin| entry - origin[column])
    }

    fn operand<'w>(&self, weights: &'w [f64], outputs: usize) -> Operand<'w> {
        let (mut packed, mut support) = (Panels::default(), None);
        if outputs > 1 {
            packed.reshape(self.columns, outputs);
            packed.set_rows(weights);
        } else if !self.by_columns {
            // Reading one entry of a cache line costs as much as reading all eight.
            let used = (0..self.columns).filter(|&j| weights[j] != 0.0);
            support = (12 * used.clone().count() < self.columns).then(|| used.collect());
        }
        Operand { weights, outputs, packed, support }
    }

    fn add_scores(
        &self,
        rows: Range<usize>,
        weights: &Operand<'_>,
        out: &mut [f64],
        scratch: &mut Scratch,
    ) {
        if weights.outputs > 1 {
            let tile = self.tile((rows, 0..self.columns), false, &mut scratch.tile);
            panels::add_product(out, tile, &weights.packed);
        } else if let Some(support) = &weights.support {
            for (row, out) in rows.zip(out) {
                self.read_each(
                    support.iter().map(|&j| (row, j, weights.weights[j])),
                    |weight, x| *out += weight * x,
                );
            }
        } else {
            for strip in self.strips(rows.len(), false) {
                let tile = self.tile((rows.clone(), strip.clone()), false, &mut scratch.tile);
                gemv::add_product(out, tile, &weights.weights[strip]);
            }
        }
    }

    fn add_correlations(
        &self,
        rows: Range<usize>,
        values: &[f64],
        squared: bool,
        out: &mut [f64],
        scratch: &mut Scratch,
    ) {
        let outputs = values.len() / rows.len();
        if outputs > 1 {
            scratch.packed.reshape(rows.len(), outputs);
            scratch.packed.set_rows(values);
        }
        for strip in self.strips(rows.len(), squared) {
            let out = &mut out[strip.start * outputs..];
            let tile = self.tile((rows.clone(), strip), squared, &mut scratch.tile).transposed();
            if outputs > 1 {
                panels::add_product(out, tile, &scratch.packed);
            } else {
                gemv::add_product(out, tile, values);
            }
        }
    }

    fn read_rows(&self, rows: &[usize], columns: Option<&[usize]>, out: &mut [f64], stride: usize) {
        let width = columns.map_or(self.columns, <[usize]>::len);
        let column = |index: usize| columns.map_or(index, |columns| columns[index]);
        if self.by_columns {
            for index in 0..width {
                let (j, out) = (column(index), out[index..].iter_mut().step_by(stride));
                self.read_each(out.zip(rows).map(|(out, &row)| (row, j, out)), |out, x| *out = x);
            }
            return;
        }
        vectorised!(for (out, &row) in out.chunks_mut(stride).zip(rows) {
            match columns {
                None => self.read_run((row, 0), &mut out[..width]),
                Some(columns) => {
                    self.read_each(
                        out.iter_mut().zip(columns).map(|(out, &j)| (row, j, out)),
                        |out, x| *out = x,
                    );
                }
            }
        });
    }

    fn as_row_major(&self) -> Option<&[f64]> {
        match self.values {
            Floats::Double(values) if !self.by_columns && self.origin.is_none() => Some(values),
            _ => None,
        }
    }

    fn is_by_rows(&self) -> bool {
        self.as_row_major().is_some()
    }

    fn dot_row(&self, row: usize, vector: &[f64]) -> f64 {
        gemv::line_dot(self.stored_row(row), vector)
    }

    fn add_row(&self, row: usize, factor: f64, out: &mut [f64]) {
        gemv::add_line(out, factor, self.stored_row(row));
    }

    fn row_square(&self, row: usize) -> f64 {
        self.dot_row(row, self.stored_row(row))
    }

    fn gather(&self, columns: &[usize]) -> Vec<Column> {
        let count = piece_count(12 * self.rows * columns.len(), columns.len() / 16);
        let groups = (0..count).map(|index| &columns[share(columns.len(), count, index)]);
        let copy = |group: &[usize]| {
            let mut copies: Vec<_> = group.iter().map(|_| vec![0.0; self.rows]).collect();
            // A few rows at a time, so that each page of the matrix is visited once.
            for top in (0..self.rows).step_by(16) {
                let rows = top..self.rows.min(top + 16);
                for (copy, &j) in copies.iter_mut().zip(group) {
                    self.read_each(
                        rows.clone().zip(&mut copy[top..]).map(|(row, out)| (row, j, out)),
                        |out, x| *out = x,
                    );
                }
            }
            copies
        };
        let copies = map_items(groups.collect(), copy).into_iter().flatten();
        copies.map(|values| Column { rows: None, values }).collect()
    }

    fn row_gram(&self, single: bool) -> Vec<f64> {
        if single { self.row_gram_in::<f32>() } else { self.row_gram_in::<f64>() }
    }
}
