//! A model's fit, and its path of fits.

use super::checks::invalid;
use super::family::Rows;
use super::fit::Solution;
use super::fitted::Fit;
use super::job::{Callback, Job};
use super::kind::Kind;
use super::model::Model;
use super::path::Path;
use super::penalty::Penalty;
use crate::data::VectorLike;
use crate::error::{Error, non_negative};
use crate::kernel::Real;
use crate::limits::check_entries;
use crate::precision::{narrow, narrow_up, widen};
use crate::report::Report;

/// The number of penalties in a default path.
const PATH_LENGTH: i32 = 100;

impl<K: Kind, F: Real> Model<'_, K, F> {
    /// Fits the model. A fit that does not converge is no error: see [`Fit::report`].
    ///
    /// # Errors
    /// If the rows that have weight leave a class empty or, with an intercept, have no positive count;
    /// if the objective overflows at the start; or if the fit is past the [`limits`](crate::limits).
    pub fn fit(&self) -> Result<Fit<K, F>, Error> {
        self.job()?.fit(None).map(|found| self.fit_from(found))
    }

    /// The least L1 penalty at which every weight is zero, or as near to it as its bounds allow.
    ///
    /// # Errors
    /// As for [`fit`](Self::fit).
    pub fn max_l1(&self) -> Result<F, Error> {
        self.job()?.max_l1().map(narrow_up)
    }

    /// The fits for 100 L1 penalties that fall geometrically from [`max_l1`](Self::max_l1) to a
    /// thousandth of it, or to a hundredth if there are more columns than rows. The model's own L1
    /// penalty is not used; its other settings are.
    ///
    /// ```
    /// use delta_secant::models::LeastSquares;
    /// use delta_secant::ndarray::array;
    ///
    /// let features = array![[1.0, 0.3], [2.0, -0.1], [3.0, 0.2], [4.0, 0.0]];
    /// let path = LeastSquares::new(&features, [2.1, 3.9, 6.2, 7.8])?.path()?;
    /// let used: Vec<_> = path.fits().iter().map(|fit| fit.nonzero_count()).collect();
    /// assert_eq!((used[0], used[1], used[99]), (0, 1, 2));
    /// # Ok::<(), delta_secant::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`fit`](Self::fit).
    pub fn path(&self) -> Result<Path<K, F>, Error> {
        self.path_with(self.default_penalties()?, None)
    }

    pub(super) fn default_penalties(&self) -> Result<Vec<F>, Error> {
        Ok(self.penalties_from(self.job()?.max_l1()?, self.features.shape.rows))
    }

    /// The default path for so many rows.
    pub(super) fn penalties_from(&self, first: f64, rows: usize) -> Vec<F> {
        let last: f64 = if self.features.shape.columns > rows { 1e-2 } else { 1e-3 };
        let ratio = last.powf(1.0 / f64::from(PATH_LENGTH - 1));
        (0..PATH_LENGTH).map(|i| narrow_up(first * ratio.powi(i))).collect()
    }

    /// As [`path`](Self::path), for these L1 penalties. Each fit starts from the one before, so falling
    /// penalties are fastest.
    ///
    /// # Errors
    /// If there is no penalty or one is negative or not finite, and as for [`fit`](Self::fit).
    pub fn path_at(&self, penalties: impl VectorLike<F>) -> Result<Path<K, F>, Error> {
        self.path_with(penalties, None)
    }

    pub(super) fn path_with(
        &self,
        penalties: impl VectorLike<F>,
        callback: Option<Callback<'_>>,
    ) -> Result<Path<K, F>, Error> {
        let penalties = Self::checked_penalties(&penalties)?;
        Ok(self.path_from(self.job()?.path(&penalties, callback)?, &penalties))
    }

    pub(super) fn checked_penalties(penalties: &impl VectorLike<F>) -> Result<Vec<f64>, Error> {
        check_entries::<Fit<K, F>>("`penalties`", penalties.entry_count(), 1)?;
        if penalties.entry_count() == 0 {
            return Err(invalid("penalties", None, "there are none"));
        }
        penalties.as_entries().iter().map(|&l1| non_negative("l1", widen(l1))).collect()
    }

    pub(super) fn path_from(&self, found: Vec<Solution>, penalties: &[f64]) -> Path<K, F> {
        let penalties = penalties[..found.len()].iter().map(|&l1| narrow(l1)).collect();
        Path::new(found.into_iter().map(|found| self.fit_from(found)).collect(), penalties)
    }

    pub(super) fn job(&self) -> Result<Job<'_>, Error> {
        if self.is_shard {
            return Err(invalid("model", None, "it is a shard: fit it through `Sharded`"));
        }
        self.job_for(self.rows())
    }

    /// The job, with the family that suits the targets of `all` rows.
    pub(super) fn job_for(&self, all: Rows<'_>) -> Result<Job<'_>, Error> {
        let (rows, outputs) = (self.rows(), self.kind.outputs());
        let (factors, groups) = self.column_factors()?;
        Ok(Job {
            features: self.features.matrix(),
            norm: self.norm,
            family: self.kind.family(all, self.intercept)?,
            rows,
            offsets: self.offsets.as_deref(),
            penalty: Penalty {
                l1: self.l1,
                l2: self.l2,
                outputs,
                bounds: self.bounds.as_deref(),
                factors: None,
                groups: None,
            },
            factors,
            groups,
            intercept: self.intercept,
            warm_start: self.warm_start.as_deref(),
            settings: self.settings,
            limits: self.limits,
            whole: None,
        })
    }

    pub(super) fn fit_from(&self, found: Solution) -> Fit<K, F> {
        let Report { stop, value, iterations, cost_queries, gradient_queries } = found.report;
        let report =
            Report { stop, value: narrow::<F>(value), iterations, cost_queries, gradient_queries };
        let gap = narrow_up(found.gap + (widen(report.value) - value).max(0.0));
        // Adding 0 turns a weight of −0 into 0.
        let mut weights: Vec<F> =
            found.coefficients.into_iter().map(|entry| narrow(entry + 0.0)).collect();
        let intercepts = weights.split_off(weights.len() - self.kind.outputs());
        Fit::new((weights, intercepts), report, gap, found.diverging)
    }
}
