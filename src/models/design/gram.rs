//! Weighted Gram matrices of the features.
//!
//! They are of [1, X − centre]: the intercept's column comes first, and centring keeps the other
//! columns from being nearly parallel to it.

use super::layout::Design;
use crate::kernel::gemv::sum_of;
use crate::kernel::panels::{DEPTH, Lane, Panels, Part, add_cross};
use crate::kernel::threads::{map_items, piece_count, share};
use crate::kernel::vectorised;
use std::ops::Range;

/// From this size on, threads share one matrix by its rows; below it, each sums a matrix of its own.
const SHARED: usize = 512;
/// Rows of a shared matrix that a thread takes at a time.
const BAND: usize = 96;
/// Rows whose mean is the centre. It need not be exact.
const CENTRE_ROWS: usize = 32;

/// A weight for each row. Asking for many at once saves a call for each.
pub trait RowWeight: Sync {
    /// Writes those of the rows from `top` on.
    fn fill(&self, top: usize, out: &mut [f64]);

    fn of(&self, row: usize) -> f64;
}

impl<W: Fn(usize) -> f64 + Sync> RowWeight for W {
    fn fill(&self, top: usize, out: &mut [f64]) {
        out.iter_mut().zip(top..).for_each(|(out, row)| *out = self(row));
    }

    fn of(&self, row: usize) -> f64 {
        self(row)
    }
}

#[derive(Clone, Copy)]
pub struct GramRequest<'a> {
    /// The columns to use, in ascending order; by default all.
    pub columns: Option<&'a [usize]>,
    /// Each row's weight. Rows of weight 0 are not read.
    pub weight: &'a dyn RowWeight,
    /// Without an intercept, the first column is zero and nothing is centred.
    pub intercept: bool,
    /// Whether the products may be in `f32`.
    pub single: bool,
    /// Whether to multiply the entries of sparse rows one by one. Then nothing is centred.
    pub by_entries: bool,
}

/// The upper triangle of the Gram matrix, row-major. `centre` is what [`centre_for`] gave.
pub fn gram(design: &dyn Design, request: &GramRequest<'_>, centre: &[f64]) -> Vec<f64> {
    let (size, entries) = (centre.len(), design.entries());
    let count = match size {
        _ if request.by_entries => {
            piece_count(entries.saturating_mul(2 + entries / design.rows().max(1)), usize::MAX)
        }
        SHARED.. => 1,
        _ => piece_count(design.rows().saturating_mul(size * (2 + size / 16)), usize::MAX),
    };
    // Each piece has its own matrix, and together they must stay small beside the data.
    let count = count.min(1 << (entries / (32 * size * size)).max(2).ilog2());
    let mut matrix = sum_of(map_items((0..count).collect(), |index| {
        let (mut out, rows) = (vec![0.0; size * size], share(design.rows(), count, index));
        let reader = Reader { design, request, centre };
        match (request.by_entries, request.single) {
            (true, _) => design.add_sparse_gram(rows, &|row| request.weight.of(row), &mut out),
            (false, true) => reader.add_gram::<f32>(rows, &mut out),
            (false, false) => reader.add_gram::<f64>(rows, &mut out),
        }
        out
    }));
    if !request.by_entries {
        move_last_first(&mut matrix, size);
    }
    if !request.intercept {
        matrix[..size].fill(0.0);
    }
    matrix
}

/// Hands `take` batches of the rows that have weight: their numbers, and those rows of [1, X − centre].
pub fn each_centred_batch(
    design: &dyn Design,
    request: &GramRequest<'_>,
    centre: &[f64],
    mut take: impl FnMut(&[usize], &[f64]),
) {
    let (reader, mut rows) = (Reader { design, request, centre }, Vec::new());
    reader.each_batch(0..design.rows(), |chosen, _| {
        reader.read(chosen, &mut rows);
        take(chosen, &rows);
    });
}

/// What to subtract from each column, and 0 for the first: the mean of rows that are evenly spaced by weight.
pub fn centre_for(design: &dyn Design, request: &GramRequest<'_>) -> Vec<f64> {
    let size = request.columns.map_or(design.columns(), <[usize]>::len) + 1;
    let mut centre = vec![0.0; size];
    if !request.intercept || request.by_entries || size == 1 {
        return centre;
    }
    let candidates = (0..design.rows()).step_by(design.rows().div_ceil(16 * CENTRE_ROWS).max(1));
    let spacing =
        candidates.clone().map(|row| request.weight.of(row)).sum::<f64>() / CENTRE_ROWS as f64;
    let (mut chosen, mut ahead) = (Vec::new(), 0.5 * spacing);
    for row in candidates {
        ahead -= request.weight.of(row);
        if ahead < 0.0 {
            chosen.push(row);
            ahead = ahead.rem_euclid(spacing);
        }
    }
    if chosen.is_empty() {
        return centre;
    }
    let mut rows = vec![0.0; chosen.len() * (size - 1)];
    design.read_rows(&chosen, request.columns, &mut rows, size - 1);
    // A running mean is exact for a column that does not vary, which must become zero and not noise.
    for (count, row) in (1..).zip(rows.chunks_exact(size - 1)) {
        centre[1..]
            .iter_mut()
            .zip(row)
            .for_each(|(mean, x)| *mean += (x - *mean) / f64::from(count));
    }
    centre
}

struct Reader<'a> {
    design: &'a dyn Design,
    request: &'a GramRequest<'a>,
    centre: &'a [f64],
}

impl Reader<'_> {
    /// Hands `take` the rows that have weight, [`DEPTH`] at a time, with the roots of their weights.
    fn each_batch(&self, rows: Range<usize>, mut take: impl FnMut(&[usize], &[f64])) {
        let (mut chosen, mut roots, mut count) = ([0; DEPTH], [0.0; DEPTH], 0);
        let (mut weights, mut top) = ([0.0; DEPTH], rows.start);
        while top < rows.end {
            let weights = &mut weights[..(rows.end - top).min(DEPTH - count)];
            self.request.weight.fill(top, weights);
            for &weight in &*weights {
                (chosen[count], roots[count]) = (top, weight);
                (count, top) = (count + usize::from(weight > 0.0), top + 1);
            }
            if 8 * count >= 7 * DEPTH || (top == rows.end && count > 0) {
                vectorised!(roots.iter_mut().for_each(|root| *root = root.sqrt()));
                take(&chosen[..count], &roots[..count]);
                count = 0;
            }
        }
    }

    /// Sets `out` to these rows of [1, X − centre].
    fn read(&self, rows: &[usize], out: &mut Vec<f64>) {
        let size = self.centre.len();
        out.resize(rows.len() * size, 0.0);
        self.design.read_rows(rows, self.request.columns, &mut out[1..], size);
        vectorised!(for row in out.chunks_exact_mut(size) {
            row.iter_mut().zip(self.centre).for_each(|(entry, centre)| *entry -= centre);
            row[0] = f64::from(self.request.intercept);
        });
    }

    /// Adds the Gram matrix of [X − centre, 1]. With the ones last, rows are packed straight from the data.
    fn add_gram<T: Lane>(&self, rows: Range<usize>, out: &mut [f64]) {
        let (size, width) = (self.centre.len(), self.centre.len() - 1);
        let (mut packed, height) = (
            Panels::<T>::default(),
            (2048 / size).clamp(if self.design.as_row_major().is_some() { 8 } else { 16 }, DEPTH),
        );
        let mut starts = [0; DEPTH];
        let stored = self.design.as_row_major().filter(|_| self.request.columns.is_none());
        let mut block = vec![0.0; if stored.is_some() { 0 } else { height * size }];
        self.each_batch(rows, |chosen, roots| {
            packed.reshape(chosen.len(), size);
            for (top, rows) in (0..).step_by(height).zip(chosen.chunks(height)) {
                if stored.is_none() {
                    self.design.read_rows(rows, self.request.columns, &mut block, size);
                }
                let starts = &mut starts[..rows.len()];
                for (k, start) in starts.iter_mut().enumerate() {
                    *start = if stored.is_some() { rows[k] * width } else { k * size };
                }
                packed.set_centred_rows(
                    top,
                    (stored.unwrap_or(&block), starts),
                    &roots[top..],
                    &self.centre[1..],
                );
            }
            packed.set_column(width, roots.iter().copied());
            if size < SHARED {
                return add_cross(out, &packed, &packed, Part { rows: 0..size, upper_only: true });
            }
            map_items(out.chunks_mut(BAND * size).enumerate().collect(), |(index, out)| {
                let rows = index * BAND..index * BAND + out.len() / size;
                add_cross(out, &packed, &packed, Part { rows, upper_only: true });
            });
        });
    }
}

/// Moves the last row and column of an upper triangle to the front.
fn move_last_first(matrix: &mut [f64], size: usize) {
    let mut last: Vec<f64> = matrix[size - 1..].iter().step_by(size).copied().collect();
    last.rotate_right(1);
    matrix.copy_within(..(size * size).saturating_sub(size + 1), (size + 1).min(size * size));
    matrix[..size].copy_from_slice(&last);
}
