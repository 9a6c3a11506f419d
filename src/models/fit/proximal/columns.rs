//! The Hessian on a working set through copies of its columns, as in newGLMNET (Yuan, Ho and Lin, 2012).
//! A coordinate's update costs the entries of its column.

use super::coordinates::WorkingHessian;
use crate::kernel::gemv::{add_line, line_dot};
use crate::kernel::panels::{DEPTH, Panels, Part, add_cross};
use crate::kernel::threads::{map_items, piece_count, share};
use crate::kernel::vectorised;
use crate::models::design::Column;
use crate::models::fit::plan::{BLOCK_TERM, DENSE_ENTRY, LINE, SPARSE_ENTRY};
use crate::models::fit::point::own_curvatures;
use crate::models::fit::problem::Problem;
use std::collections::HashMap;

const DOMINANT: f64 = 1e7;
/// Rows of the Hessian that are formed together: a cache line.
const BUNDLE: usize = 8;

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Bundle([f64; BUNDLE]);

/// A copy of a column, less its `centre`.
pub struct Centred {
    column: Column,
    pub centre: f64,
}

/// The columns that have been copied so far, by feature. The intercept's comes after the last feature.
#[derive(Default)]
pub struct ColumnCache(HashMap<usize, Centred>);

impl ColumnCache {
    /// Makes sure of the ascending `features`. If some are missing, the `likely` ones are copied along with
    /// them, since finding any columns in compressed rows reads all entries.
    pub fn fetch(&mut self, problem: &Problem<'_>, features: &[usize], likely: &[usize]) {
        if self.0.len() > 3 * (features.len() + likely.len()) + 256 {
            self.0.retain(|feature, _| features.binary_search(feature).is_ok());
        }
        let mut missing: Vec<usize> =
            features.iter().copied().filter(|j| !self.0.contains_key(j)).collect();
        if !missing.is_empty() {
            missing.extend(likely.iter().filter(|j| !self.0.contains_key(j)));
            missing.sort_unstable();
            missing.dedup();
            let copies = problem
                .design
                .gather(&missing)
                .into_iter()
                .map(|column| Centred::new(problem, column));
            self.0.extend(missing.into_iter().zip(copies));
        }
        let ones = || Centred {
            column: Column { rows: None, values: vec![1.0; problem.design.rows()] },
            centre: 0.0,
        };
        self.0.entry(problem.design.columns()).or_insert_with(ones);
    }

    pub fn get(&self, feature: usize) -> &Centred {
        &self.0[&feature]
    }
}

impl Centred {
    /// A column that is mostly filled is stored densely and centred, which parts it from the intercept.
    fn new(problem: &Problem<'_>, mut column: Column) -> Self {
        let rows = problem.design.rows();
        if let Some(weights) = problem.rows.weights {
            let row =
                |place: usize| column.rows.as_ref().map_or(place, |rows| rows[place] as usize);
            let ignored = column
                .values
                .iter_mut()
                .enumerate()
                .filter(|(place, _)| weights[row(*place)] == 0.0);
            ignored.for_each(|(_, value)| *value = 0.0);
        }
        if column.rows.is_some() && 4 * column.values.len() > rows {
            let mut values = vec![0.0; rows];
            Self { column, centre: 0.0 }.add_to(&mut values, 1.0);
            column = Column { rows: None, values };
        }
        let centre = match problem.rows.weights {
            _ if column.rows.is_some() || !problem.intercept => {
                return Self { column, centre: 0.0 };
            }
            Some(weights) => {
                line_dot(&column.values, weights) / crate::kernel::vector::sum(weights)
            }
            None => crate::kernel::vector::sum(&column.values) / rows as f64,
        };
        column.values.iter_mut().for_each(|value| *value -= centre);
        Self { column, centre }
    }

    /// Σᵢ term(xᵢ, aᵢ, bᵢ)
    #[inline(always)]
    fn sum_with(&self, [a, b]: [&[f64]; 2], term: impl Fn(f64, f64, f64) -> f64) -> f64 {
        let (values, mut sums) = (&self.column.values, [0.0; 8]);
        match &self.column.rows {
            Some(rows) => {
                let b = &b[..a.len()];
                let ((rows, last_rows), (values, last)) =
                    (rows.as_chunks::<4>(), values.as_chunks::<4>());
                for (rows, values) in rows.iter().zip(values) {
                    (0..4).for_each(|k| {
                        sums[k] += term(values[k], a[rows[k] as usize], b[rows[k] as usize])
                    });
                }
                last_rows
                    .iter()
                    .zip(last)
                    .for_each(|(&i, &x)| sums[0] += term(x, a[i as usize], b[i as usize]));
            }
            None => vectorised!({
                let [(x, x_rest), (a, a_rest), (b, b_rest)] =
                    [values, a, b].map(|all| all.as_chunks::<8>());
                for ((x, a), b) in x.iter().zip(a).zip(b) {
                    (0..8).for_each(|k| sums[k] += term(x[k], a[k], b[k]));
                }
                (0..x_rest.len()).for_each(|k| sums[k] += term(x_rest[k], a_rest[k], b_rest[k]));
            }),
        }
        sums.iter().sum()
    }

    pub fn dot(&self, vector: &[f64]) -> f64 {
        match self.column.rows {
            None => line_dot(&self.column.values, vector),
            Some(_) => self.sum_with([vector, vector], |x, a, _| x * a),
        }
    }

    /// Hands `take` the row and the value of each entry.
    #[inline(always)]
    fn each(&self, mut take: impl FnMut(usize, f64)) {
        for (place, &x) in self.column.values.iter().enumerate() {
            take(self.column.rows.as_ref().map_or(place, |rows| rows[place] as usize), x);
        }
    }

    /// The products with several vectors that lie side by side.
    fn dot_bundle(&self, vectors: &[Bundle]) -> [f64; BUNDLE] {
        vectorised!({
            let (mut even, mut odd) = ([0.0; BUNDLE], [0.0; BUNDLE]);
            self.each(
                #[inline(always)]
                |row, x| {
                    let Bundle(entries) = vectors[row];
                    (even, odd) = (odd, std::array::from_fn(|lane| even[lane] + x * entries[lane]));
                },
            );
            std::array::from_fn(|lane| even[lane] + odd[lane])
        })
    }

    /// `out += amount · x`
    fn add_to(&self, out: &mut [f64], amount: f64) {
        match &self.column.rows {
            None => add_line(out, amount, &self.column.values),
            Some(rows) => rows
                .iter()
                .zip(&self.column.values)
                .for_each(|(&i, x)| out[i as usize] += amount * x),
        }
    }

    /// `out += amount · weights ∘ x`
    fn add_weighted_to(&self, out: &mut [f64], amount: f64, weights: &[f64]) {
        let values = &self.column.values;
        match &self.column.rows {
            None => {
                vectorised!(for ((out, x), weight) in out.iter_mut().zip(values).zip(weights) {
                    *out += amount * (x * weight);
                })
            }
            Some(rows) => {
                let weights = &weights[..out.len()];
                rows.iter()
                    .zip(values)
                    .for_each(|(&i, x)| out[i as usize] += amount * (x * weights[i as usize]));
            }
        }
    }
}

/// A class with nearly all of a row's probability cancels against itself in the Hessian. Capping it at
/// [`DOMINANT`] times the others bounds the digits lost, and changes the Hessian by the inverse of that.
fn capped(curvatures: &[f64], outputs: usize) -> Vec<f64> {
    let mut capped = curvatures.to_vec();
    for row in capped.chunks_exact_mut(outputs) {
        let top = (0..outputs).fold(0, |top, k| if row[k] > row[top] { k } else { top });
        let largest = std::mem::take(&mut row[top]);
        row[top] = largest.min(DOMINANT * row.iter().sum::<f64>());
    }
    capped
}

/// Arrays here have all rows of the first score, then all of the second, and so on. For a change u of the
/// scores, a row's slopes change by c ∘ u − c·(cᵀu/Σc), without the last term if there is one score.
pub struct ColumnHessian<'a> {
    /// The column and the score of each coordinate.
    columns: Vec<(&'a Centred, usize)>,
    rows: usize,
    curvatures: std::borrow::Cow<'a, [f64]>,
    /// c ∘ u for the step so far.
    curved: &'a mut [f64],
    /// With several scores, cᵀu/Σc and 1/Σc of each row.
    means: Vec<f64>,
    inverse_totals: Vec<f64>,
    scratch: &'a mut [f64],
    is_dense: bool,
    /// The mean nanoseconds of a product with one column.
    column_time: f64,
}

impl<'a> ColumnHessian<'a> {
    /// The model and its diagonal. Each of `buffers` has an entry for each score.
    pub fn new(
        problem: &Problem<'_>,
        curvatures: &'a [f64],
        columns: Vec<(&'a Centred, usize)>,
        [curved, scratch]: [&'a mut [f64]; 2],
    ) -> (Self, Vec<f64>) {
        let (rows, outputs) = (problem.design.rows(), problem.outputs());
        let by_score = |all: &[f64]| -> Vec<f64> {
            (0..outputs).flat_map(|k| all[k..].iter().step_by(outputs).copied()).collect()
        };
        let capped = (outputs > 1).then(|| capped(curvatures, outputs));
        let (given, curvatures) = (curvatures, capped.as_deref().unwrap_or(curvatures));
        own_curvatures(curvatures, outputs, scratch);
        let diagonal = {
            let copy = (outputs > 1).then(|| by_score(scratch));
            let own = copy.as_deref().unwrap_or(scratch);
            columns
                .iter()
                .map(|(column, k)| {
                    column.sum_with([&own[k * rows..][..rows]; 2], |x, c, _| c * x * x)
                })
                .collect()
        };
        curved.fill(0.0);
        let time = |(centred, _): &(&Centred, usize)| {
            centred.column.values.len() as f64
                * if centred.column.rows.is_some() { SPARSE_ENTRY } else { DENSE_ENTRY }
        };
        let inverse_total = |row: &[f64]| row.iter().sum::<f64>().max(1e-300).recip();
        let model = Self {
            column_time: LINE + columns.iter().map(time).sum::<f64>() / columns.len().max(1) as f64,
            columns,
            rows,
            curvatures: if outputs == 1 { given.into() } else { by_score(curvatures).into() },
            curved,
            means: vec![0.0; if outputs == 1 { 0 } else { rows }],
            inverse_totals: if outputs == 1 {
                Vec::new()
            } else {
                curvatures.chunks(outputs).map(inverse_total).collect()
            },
            scratch,
            is_dense: !problem.design.is_sparse() && outputs == 1,
        };
        (model, diagonal)
    }

    /// Leaves the change of the scores for a step in `scratch`.
    fn spread(&mut self, step: impl Iterator<Item = (usize, f64)>) {
        self.scratch.fill(0.0);
        for (index, amount) in step.filter(|(_, amount)| *amount != 0.0) {
            let (column, k) = self.columns[index];
            column.add_to(&mut self.scratch[k * self.rows..][..self.rows], amount);
        }
    }

    /// Leaves the change of the scores, row-major, in the first of the buffers.
    pub fn finish(mut self, step: impl Iterator<Item = f64>) {
        self.spread(step.enumerate());
        let outputs = self.scratch.len() / self.rows;
        for (k, changes) in self.scratch.chunks(self.rows).enumerate() {
            self.curved[k..]
                .iter_mut()
                .step_by(outputs)
                .zip(changes)
                .for_each(|(out, change)| *out = *change);
        }
    }

    /// The entries `face` of H times a step.
    fn image(&mut self, step: impl Iterator<Item = (usize, f64)>, face: &[usize]) -> Vec<f64> {
        self.spread(step);
        let (rows, changes, curvatures) = (self.rows, &mut *self.scratch, &self.curvatures[..]);
        vectorised!({
            changes.iter_mut().zip(curvatures).for_each(|(change, c)| *change *= c);
            if !self.means.is_empty() {
                let mut means = vec![0.0; rows];
                changes.chunks(rows).for_each(|part| add_line(&mut means, 1.0, part));
                means
                    .iter_mut()
                    .zip(&self.inverse_totals)
                    .for_each(|(mean, inverse)| *mean *= inverse);
                for (changes, curvatures) in changes.chunks_mut(rows).zip(curvatures.chunks(rows)) {
                    changes
                        .iter_mut()
                        .zip(curvatures)
                        .zip(&means)
                        .for_each(|((out, c), mean)| *out -= c * mean);
                }
            }
        });
        face.iter()
            .map(|&index| self.columns[index])
            .map(|(column, k)| column.dot(&changes[k * rows..][..rows]))
            .collect()
    }

    /// A block of the Hessian, [`BUNDLE`] rows at a time, so that each read of a column serves them all.
    fn block_by_bundles(&self, rows: &[usize], columns: &[usize]) -> Vec<f64> {
        let (mut out, len) = (vec![0.0; rows.len() * columns.len()], self.rows);
        let mut curved = vec![Bundle::default(); len];
        for (top, bundle) in (0..).step_by(BUNDLE).zip(rows.chunks(BUNDLE)) {
            let first = if rows == columns { top } else { 0 };
            for (score, own) in self.curvatures.chunks(len).enumerate() {
                let wanted =
                    (first..columns.len()).filter(|&j| self.columns[columns[j]].1 == score);
                if wanted.clone().next().is_none() {
                    continue;
                }
                curved.fill(Bundle::default());
                for (lane, (column, k)) in bundle.iter().map(|&i| self.columns[i]).enumerate() {
                    let (curvatures, same) = (&self.curvatures[k * len..], f64::from(k == score));
                    column.each(|i, x| {
                        let share = self.inverse_totals.get(i).map_or(0.0, |all| own[i] * all);
                        curved[i].0[lane] = x * curvatures[i] * (same - share);
                    });
                }
                for j in wanted {
                    let sums = self.columns[columns[j]].0.dot_bundle(&curved);
                    let places = out[top * columns.len() + j..].iter_mut().step_by(columns.len());
                    places.zip(sums).for_each(|(out, sum)| *out = sum);
                }
            }
        }
        out
    }

    fn dense_block(&self, rows: &[usize], columns: &[usize]) -> Vec<f64> {
        let count = piece_count(
            (self.rows / 32).saturating_mul(rows.len() * columns.len()),
            (self.rows / DEPTH).min(2),
        );
        let roots: Vec<f64> = self.curvatures.iter().map(|c| c.sqrt()).collect();
        let parts = map_items((0..count).collect(), |piece| {
            let (mut out, all) =
                (vec![0.0; rows.len() * columns.len()], share(self.rows, count, piece));
            let (mut left, mut right, upper_only) =
                (Panels::<f64>::default(), Panels::default(), rows == columns);
            for top in all.clone().step_by(DEPTH) {
                let part = top..all.end.min(top + DEPTH);
                let pack = |packed: &mut Panels<f64>, indices: &[usize]| {
                    packed.reshape(part.len(), indices.len());
                    for (place, &index) in indices.iter().enumerate() {
                        let values = &self.columns[index].0.column.values[part.clone()];
                        packed.set_column(
                            place,
                            values.iter().zip(&roots[top..]).map(|(x, root)| x * root),
                        );
                    }
                };
                pack(&mut left, rows);
                pack(&mut right, if upper_only { &[] } else { columns });
                let right = if upper_only { &left } else { &right };
                add_cross(&mut out, &left, right, Part { rows: 0..rows.len(), upper_only });
            }
            out
        });
        crate::kernel::gemv::sum_of(parts)
    }
}

impl WorkingHessian for ColumnHessian<'_> {
    fn slope(&self, index: usize) -> f64 {
        let (column, k) = self.columns[index];
        let part = k * self.rows..(k + 1) * self.rows;
        let own = column.dot(&self.curved[part.clone()]);
        if self.means.is_empty() {
            return own;
        }
        own - column.sum_with([&self.curvatures[part], &self.means], |x, c, mean| x * c * mean)
    }

    fn shift(&mut self, index: usize, amount: f64) {
        let (column, k) = self.columns[index];
        let part = k * self.rows..(k + 1) * self.rows;
        let curvatures = &self.curvatures[part.clone()];
        column.add_weighted_to(&mut self.curved[part], amount, curvatures);
        if !self.means.is_empty() {
            let (values, shares) =
                (&column.column.values, curvatures.iter().zip(&self.inverse_totals));
            match &column.column.rows {
                None => vectorised!(for ((mean, x), (c, inverse)) in
                    self.means.iter_mut().zip(values).zip(shares)
                {
                    *mean += amount * x * (c * inverse);
                }),
                Some(rows) => rows.iter().map(|&i| i as usize).zip(values).for_each(|(i, x)| {
                    self.means[i] += amount * x * (curvatures[i] * self.inverse_totals[i]);
                }),
            }
        }
    }

    fn multiply(&mut self, face: &[usize], vector: &[f64]) -> Vec<f64> {
        self.image(face.iter().copied().zip(vector.iter().copied()), face)
    }

    fn block(&mut self, rows: &[usize], columns: &[usize]) -> Vec<f64> {
        if self.is_dense && rows.len() > 4 {
            return self.dense_block(rows, columns);
        }
        self.block_by_bundles(rows, columns)
    }

    fn product_time(&self, size: usize) -> f64 {
        2.0 * size as f64 * self.column_time + self.scratch.len() as f64
    }

    fn entry_time(&self) -> f64 {
        if self.is_dense {
            BLOCK_TERM * self.rows as f64
        } else {
            2.0 * self.column_time / BUNDLE as f64
        }
    }
}
