//! The losses of many fits on the rows of one fold, in one pass over those rows.

use crate::kernel::vectorised;
use crate::models::family::{Family, Rows};
use crate::models::row_reader::RowReader;

/// Rows whose losses are evaluated together.
const BLOCK: usize = 128;

/// A model's data, and the fold of each row.
pub struct Scorer<'a> {
    pub features: &'a dyn RowReader,
    pub columns: usize,
    pub family: &'a dyn Family,
    pub rows: Rows<'a>,
    pub offsets: Option<&'a [f64]>,
    pub labels: &'a [usize],
}

/// The coefficients of all fits, side by side, for the columns that any of them uses.
pub struct Table {
    fits: usize,
    outputs: usize,
    /// For each column and then for the intercept, the first fit that uses it and the coefficients
    /// from that fit on. Along a path, most columns enter late or never.
    lines: Vec<(usize, Vec<f64>)>,
}

impl Table {
    /// Adds the next fit: its weights and then its intercepts.
    pub fn push(&mut self, coefficients: &[f64]) {
        for ((first, line), own) in self.lines.iter_mut().zip(coefficients.chunks(self.outputs)) {
            if line.is_empty() && own.iter().all(|&entry| entry == 0.0) {
                *first += 1;
            } else {
                line.extend(own);
            }
        }
        self.fits += 1;
    }
}

impl Scorer<'_> {
    pub fn table(&self) -> Table {
        Table {
            fits: 0,
            outputs: self.family.outputs(),
            lines: vec![(0, Vec::new()); self.columns + 1],
        }
    }

    /// For each fit, the weighted sum over the fold's rows of the loss less its least possible value.
    pub fn losses(&self, table: &Table, fold: usize) -> Vec<f64> {
        let (outputs, mut sums) = (table.outputs, vec![0.0; table.fits]);
        let (mut block, mut predictors) = (Vec::new(), Vec::new());
        let wanted = |row: usize| self.labels[row] == fold && self.rows.weight(row) > 0.0;
        self.features.for_each_row(&wanted, &mut |row, entries| {
            let (top, offset) = (predictors.len(), self.offsets.map_or(0.0, |all| all[row]));
            predictors.resize(top + table.fits * outputs, offset - self.family.origin());
            vectorised!(for &(column, x) in entries.iter().chain(&[(self.columns, 1.0)]) {
                let (first, line) = &table.lines[column];
                for (predictor, weight) in predictors[top + first * outputs..].iter_mut().zip(line)
                {
                    *predictor += x * weight;
                }
            });
            block.push(row);
            if block.len() == BLOCK {
                self.add_losses(&block, &predictors, &mut sums);
                block.clear();
                predictors.clear();
            }
        });
        self.add_losses(&block, &predictors, &mut sums);
        sums
    }

    fn add_losses(&self, block: &[usize], predictors: &[f64], sums: &mut [f64]) {
        if block.is_empty() {
            return;
        }
        let targets: Vec<f64> = block.iter().map(|&row| self.rows.targets[row]).collect();
        let weights: Vec<f64> = block.iter().map(|&row| self.rows.weight(row)).collect();
        let rows = Rows { targets: &targets, weights: Some(&weights) };
        let (least, outputs) = (self.family.least_loss(rows), self.family.outputs());
        let (width, mut own) = (sums.len() * outputs, vec![0.0; block.len() * outputs]);
        for (fit, sum) in sums.iter_mut().enumerate() {
            for output in 0..outputs {
                let of_rows = predictors[fit * outputs + output..].iter().step_by(width);
                own[output..]
                    .iter_mut()
                    .step_by(outputs)
                    .zip(of_rows)
                    .for_each(|(own, &z)| *own = z);
            }
            *sum += self.family.loss(rows, &own) - least;
        }
    }
}
