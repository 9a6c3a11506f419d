//! Weighted Gram matrices of the features, and their triangular factors.
//!
//! Both are of [1, X − centre]: the intercept's column comes first, and centring keeps the other
//! columns from being nearly parallel to it.

use super::layout::Design;
use crate::kernel::lines::{add_scaled, sum_of};
use crate::kernel::panels::{DEPTH, Lane, Panels, Part, add_cross};
use crate::kernel::threads::{map_items, piece_count, share};
use crate::kernel::vectorised;
use crate::linalg::qr;
use std::ops::Range;

/// From this size on, threads share one matrix by its rows; below it, each sums a matrix of its own.
const SHARED: usize = 512;
/// Rows of a shared matrix that a thread takes at a time.
const BAND: usize = 96;
/// Rows whose mean is the centre. It need not be exact.
const CENTRE_ROWS: usize = 32;

pub struct GramRequest<'a> {
    /// The columns to use, in ascending order; by default all.
    pub columns: Option<&'a [usize]>,
    /// Each row's weight. Rows of weight 0 are not read.
    pub weight: &'a (dyn Fn(usize) -> f64 + Sync),
    /// Without an intercept, the first column is zero and nothing is centred.
    pub intercept: bool,
    /// Whether the products may be in `f32`.
    pub single: bool,
}

pub struct Gram {
    /// The upper triangle, row-major.
    pub matrix: Vec<f64>,
    /// What was subtracted from each column; 0 for the first.
    pub centre: Vec<f64>,
}

/// The rough time of the Gram matrix of `columns` columns and `rows` rows, by the faster method.
pub fn gram_nanoseconds(design: &dyn Design, (rows, columns): (f64, usize), single: bool) -> f64 {
    let dense = rows * dense_row_nanoseconds(columns, single);
    sparse_row_nanoseconds(design).map_or(dense, |per_row| dense.min(rows * per_row))
}

fn dense_row_nanoseconds(columns: usize, single: bool) -> f64 {
    let size = columns as f64 + 8.0;
    size * (0.6 + size * if single { 0.014 } else { 0.028 })
}

fn sparse_row_nanoseconds(design: &dyn Design) -> Option<f64> {
    let len = design.entries() as f64 / design.rows() as f64 + 2.0;
    design.is_sparse().then_some(0.6 * len * len)
}

impl Gram {
    pub fn new(design: &dyn Design, request: &GramRequest<'_>) -> Self {
        let width = request.columns.map_or(design.columns(), <[usize]>::len);
        let (size, dense_time) = (width + 1, dense_row_nanoseconds(width, request.single));
        let sparse_time = sparse_row_nanoseconds(design)
            .filter(|time| request.columns.is_none() && *time < dense_time);
        let time = design.rows() as f64 * sparse_time.unwrap_or(dense_time);
        let count = match size {
            SHARED.. if sparse_time.is_none() => 1,
            _ => piece_count(time, (design.entries() / (32 * size * size)).max(2)),
        };
        let centre = if sparse_time.is_some() { vec![0.0; size] } else { centre(design, request) };
        let mut matrix = sum_of(map_items((0..count).collect(), |index| {
            let (mut out, rows) = (vec![0.0; size * size], share(design.rows(), count, index));
            let reader = Reader { design, request, centre: &centre };
            match (sparse_time, request.single) {
                (Some(_), _) => design.add_sparse_gram(rows, request.weight, &mut out),
                (None, true) => reader.add_gram::<f32>(rows, &mut out),
                (None, false) => reader.add_gram::<f64>(rows, &mut out),
            }
            out
        }));
        if sparse_time.is_none() {
            move_last_first(&mut matrix, size);
        }
        if !request.intercept {
            matrix[..size].fill(0.0);
        }
        Self { matrix, centre }
    }
}

/// The R of a QR factorisation of the weighted rows, below which the rows of diag(`ridge`) stand.
pub fn triangular_factor(design: &dyn Design, request: &GramRequest<'_>, ridge: f64) -> Gram {
    let centre = centre(design, request);
    let (size, reader) = (centre.len(), Reader { design, request, centre: &centre });
    let (mut matrix, mut rows, mut block) = (vec![0.0; size * size], Vec::new(), Vec::new());
    (1..size).for_each(|j| matrix[j * size + j] = ridge);
    reader.each_batch(0..design.rows(), |chosen, roots| {
        reader.read(chosen, &mut rows);
        block.clear();
        for j in 0..size {
            block.extend(
                rows[j..].iter().step_by(size).zip(roots).map(|(entry, root)| entry * root),
            );
        }
        qr::absorb(&mut matrix, size, &mut block);
    });
    Gram { matrix, centre }
}

/// The mean of rows that are evenly spaced by weight.
fn centre(design: &dyn Design, request: &GramRequest<'_>) -> Vec<f64> {
    let size = request.columns.map_or(design.columns(), <[usize]>::len) + 1;
    let mut centre = vec![0.0; size];
    if !request.intercept || size == 1 {
        return centre;
    }
    let candidates = (0..design.rows()).step_by(design.rows().div_ceil(16 * CENTRE_ROWS));
    let spacing = candidates.clone().map(request.weight).sum::<f64>() / CENTRE_ROWS as f64;
    let (mut chosen, mut ahead) = (Vec::new(), 0.5 * spacing);
    for row in candidates {
        ahead -= (request.weight)(row);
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
    let share = 1.0 / chosen.len() as f64;
    rows.chunks_exact(size - 1).for_each(|row| add_scaled(&mut centre[1..], share, row));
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
        for row in rows.clone() {
            (chosen[count], roots[count]) = (row, (self.request.weight)(row));
            count += usize::from(roots[count] > 0.0);
            if count == DEPTH || (row + 1 == rows.end && count > 0) {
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
        let mut centre = self.centre[1..].to_vec();
        centre.resize(size.next_multiple_of(4), 0.0);
        let (mut packed, height) = (
            Panels::<T>::default(),
            (2048 / size).clamp(if self.design.as_row_major().is_some() { 8 } else { 16 }, DEPTH),
        );
        let mut starts = [0; DEPTH];
        let stored = self.design.as_row_major().filter(|_| self.request.columns.is_none());
        let mut block = vec![0.0; if stored.is_some() { 0 } else { height * size + 4 }];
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
                    &centre,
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
