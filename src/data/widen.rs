//! A matrix in `f64` whose rows can be read, as the solver for kinked losses needs it.

use super::{Data, Storage};
use crate::error::Error;
use crate::kernel::Real;
use crate::kernel::sparse::with_csr;
use crate::limits::check_memory;
use crate::precision::widen;
use std::any::Any;

type Cast<F> = for<'s, 'a> fn(&'s Data<'a, F>) -> &'s Data<'a, f64>;

impl<'a, F: Real> Data<'a, F> {
    /// Itself if it is dense or CSR and `F` is `f64`, and otherwise a copy that is.
    pub(crate) fn widened_rows(&self) -> Result<Data<'a, f64>, Error> {
        // `Any` takes no borrowed value, but it takes a function of one.
        let identity: Cast<f64> = |data| data;
        let cast = (&identity as &dyn Any).downcast_ref::<Cast<F>>();
        let (shape, count) = (self.shape, self.values.len());
        if let Some(cast) = cast.filter(|_| self.has_gram()) {
            return Ok(cast(self).clone());
        }
        if !self.is_sparse() {
            check_memory::<f64>("the data in double precision", count)?;
            let values = self.values.iter().map(|&value| widen(value)).collect();
            return Ok(Data { flipped: self.flipped, ..Data::owned(shape, values) });
        }
        Ok(self.compressed_rows(widen)?.into())
    }

    /// `out[j] = rule(out[j], x)` for each stored entry x in column j of a row. It vectorises.
    #[inline]
    pub(crate) fn update_along_row(&self, row: usize, out: &mut [F], rule: impl Fn(F, F) -> F) {
        if self.is_sparse() || self.flipped {
            return self.for_each_in_row(row, |j, x| out[j] = rule(out[j], x));
        }
        let values = &self.values[row * self.shape.columns..][..self.shape.columns];
        out.iter_mut().zip(values).for_each(|(out, &x)| *out = rule(*out, x));
    }

    /// Hands `take` the column and the value of each stored entry in a row of a dense or CSR matrix.
    #[inline]
    pub(crate) fn for_each_in_row(&self, row: usize, mut take: impl FnMut(usize, F)) {
        match self.storage() {
            Storage::Rows(sparse) => {
                with_csr!(sparse, |csr| csr.entries(row).for_each(|(j, value)| take(j, value)));
            }
            Storage::Dense(matrix) => (0..matrix.columns).for_each(|j| take(j, matrix.at(row, j))),
            Storage::Columns(_) => unreachable!("compressed columns have no rows to read"),
        }
    }
}
