//! Settings that give each column its own share of the penalties.

use super::checks::invalid;
use super::design::{Pass, surveyed};
use super::family::Rows;
use super::kind::Kind;
use super::model::Model;
use crate::data::{Matrix, VectorLike};
use crate::error::Error;
use crate::kernel::Real;
use crate::precision::widen;

impl<K: Kind, F: Real> Model<'_, K, F> {
    /// Penalises each weight as if its column had been divided by its standard deviation, so that the
    /// columns' units do not decide which weights shrink. The fit's weights are still those of your own
    /// columns, and the data is not copied.
    ///
    /// The deviation s is about the mean, with the sample weights, over their sum, as in glmnet. The
    /// penalties become l1·s·|w| and (l2/2)·s²·w². A constant column gets the weight 0 or, if there is no
    /// intercept, goes unpenalised in its place.
    ///
    /// ```
    /// use delta_secant::models::LeastSquares;
    /// use delta_secant::ndarray::array;
    ///
    /// let (metres, prices) = (array![[1.0_f64], [2.0], [4.0]], [3.0, 5.0, 9.0]);
    /// let slope = |x| Ok::<_, delta_secant::Error>(
    ///     LeastSquares::new(x, prices)?.with_standardization().with_l1(1.0)?.fit()?.weights()[0]
    /// );
    /// assert!((slope(&metres * 1000.0)? * 1000.0 - slope(metres)?).abs() < 1e-9);
    /// # Ok::<(), delta_secant::Error>(())
    /// ```
    #[must_use]
    pub fn with_standardization(self) -> Self {
        Self { standardizes: true, ..self }
    }

    /// Multiplies each column's share of both penalties by its factor. A factor of 0 leaves the column
    /// free, like the intercept. Unlike glmnet's, the factors are not rescaled.
    ///
    /// # Errors
    /// Unless there is one finite factor for each column, none negative.
    pub fn with_penalty_factors(self, factors: impl VectorLike<F>) -> Result<Self, Error> {
        self.check_columns("penalty_factors", factors.entry_count())?;
        let factors: Vec<f64> = factors.as_entries().iter().map(|&factor| widen(factor)).collect();
        if let Some(j) = factors.iter().position(|factor| !(0.0..f64::INFINITY).contains(factor)) {
            let problem =
                format!("the factor {} of column {j} is negative or not finite", factors[j]);
            return Err(invalid("penalty_factors", None, problem));
        }
        Ok(Self { penalty_factors: Some(factors), ..self })
    }

    pub(super) fn check_columns(&self, argument: &'static str, len: usize) -> Result<(), Error> {
        match self.features.shape.columns {
            columns if columns == len => Ok(()),
            columns => Err(invalid(
                argument,
                None,
                format!("it has {len} entries, but `features` has {columns} columns"),
            )),
        }
    }

    /// What each column's l1 and l2 are multiplied by, unless that is 1 for all.
    pub(super) fn column_factors(&self) -> Result<Option<Vec<[f64; 2]>>, Error> {
        let deviations = self
            .standardizes
            .then(|| deviations(self.features.matrix(), self.rows()))
            .transpose()?;
        let entry = |all: &Option<Vec<f64>>, j: usize| all.as_ref().map_or(1.0, |all| all[j]);
        let factors = (0..self.features.shape.columns).map(|j| {
            let (factor, deviation) = (entry(&self.penalty_factors, j), entry(&deviations, j));
            [factor * deviation, factor * deviation * deviation]
        });
        Ok((self.standardizes || self.penalty_factors.is_some()).then(|| factors.collect()))
    }
}

/// Each column's standard deviation. Far columns are measured from their origin, so little cancels.
fn deviations(features: Matrix<'_>, rows: Rows<'_>) -> Result<Vec<f64>, Error> {
    let (design, survey) = surveyed(features, 0.0, rows.weights, true);
    let (mut means, total) = (vec![0.0; design.columns() + 1], rows.total(|_, _| 1.0));
    let mut squares = means.clone();
    Pass::new(&*design, 1).correlating(&mut means).correlating_squares(&mut squares).run(
        [],
        |part, [], block| {
            block.iter_mut().zip(part).for_each(|(out, row)| *out = rows.weight(row) / total);
            []
        },
    );
    if let Some(j) = squares.iter().position(|square| *square > f64::MAX.sqrt()) {
        return Err(invalid("features", None, format!("column {j} is too large to standardise")));
    }
    let mut deviations: Vec<f64> =
        (0..design.columns()).map(|j| (squares[j] - means[j].powi(2)).max(0.0).sqrt()).collect();
    survey.constant.iter().for_each(|&j| deviations[j] = 0.0);
    Ok(deviations)
}
