//! Reads features a row at a time, whatever their layout.

use crate::data::{Data, Storage};
use crate::kernel::Real;
use crate::kernel::sparse::with_csr;
use crate::precision::widen;

/// The column and the value of an entry that is not zero.
pub type Entry = (usize, f64);

/// Compressed columns are turned into rows in this many parts, which bounds the memory needed.
const PARTS: usize = 16;

/// Features of either float type, so that code which reads them is compiled once.
pub trait RowReader: Sync {
    /// Hands `take` the number and the entries of each row that is `wanted`, in order.
    fn for_each_row(&self, wanted: &dyn Fn(usize) -> bool, take: &mut dyn FnMut(usize, &[Entry]));
}

impl<F: Real> RowReader for Data<'_, F> {
    fn for_each_row(&self, wanted: &dyn Fn(usize) -> bool, take: &mut dyn FnMut(usize, &[Entry])) {
        let (rows, columns, mut entries) = (self.shape.rows, self.shape.columns, Vec::new());
        let chosen = (0..rows).filter(|&row| wanted(row));
        match self.storage() {
            Storage::Dense(matrix) => chosen.for_each(|row| {
                // Without a branch, which dummies would make hard to predict.
                entries.resize(columns, (0, 0.0));
                let mut count = 0;
                for column in 0..columns {
                    entries[count] = (column, widen(matrix.at(row, column)));
                    count += usize::from(entries[count].1 != 0.0);
                }
                take(row, &entries[..count]);
            }),
            Storage::Rows(sparse) => with_csr!(sparse, |csr| chosen.for_each(|row| {
                entries.clear();
                entries.extend(csr.entries(row).map(|(column, x)| (column, widen(x))));
                take(row, &entries);
            })),
            Storage::Columns(sparse) => with_csr!(sparse, |csr| {
                let mut unread: Vec<_> = (0..columns).map(|j| csr.entries(j).peekable()).collect();
                let mut part = vec![Vec::new(); rows.div_ceil(PARTS)];
                for top in (0..rows).step_by(part.len()) {
                    let end = rows.min(top + part.len());
                    for (column, unread) in unread.iter_mut().enumerate() {
                        while let Some((row, x)) = unread.next_if(|&(row, _)| row < end) {
                            part[row - top].push((column, widen(x)));
                        }
                    }
                    for (row, entries) in (top..end).zip(&mut part) {
                        if wanted(row) {
                            take(row, entries);
                        }
                        entries.clear();
                    }
                }
            }),
        }
    }
}
