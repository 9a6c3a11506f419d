//! Rows that were copied out of the features.

use super::dense::Dense;
use super::layout::{CopiedRows, Design};
use super::sparse::Compressed;
use crate::kernel::Floats;
use crate::kernel::sparse::{Csr, Starts};

impl CopiedRows {
    /// Appends a row, given all its entries.
    pub fn push(&mut self, row: impl Iterator<Item = f64>) {
        for (column, entry) in (0..).zip(row) {
            if entry != 0.0 || self.indices.is_none() {
                self.indices.iter_mut().for_each(|indices| indices.push(column));
                self.values.push(entry);
            }
        }
        self.starts.push(self.values.len());
    }

    /// The columns and the values of a row's stored entries.
    pub fn entries(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let first = self.starts[row];
        (first..self.starts[row + 1]).map(move |place| {
            let column = self.indices.as_ref().map_or(place - first, |all| all[place] as usize);
            (column, self.values[place])
        })
    }

    pub fn design(&self) -> Box<dyn Design + '_> {
        let (rows, columns, values) = (self.starts.len() - 1, self.columns, &self.values[..]);
        match &self.indices {
            None => Box::new(Dense {
                values: Floats::Double(values),
                rows,
                columns,
                by_columns: false,
                origin: None,
            }),
            Some(indices) => {
                let lines = Csr { starts: Starts::Wide(&self.starts), indices, values };
                Box::new(Compressed { lines, length: columns, by_columns: false, shifted: None })
            }
        }
    }
}
