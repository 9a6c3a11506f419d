//! Settings that give each column its own share of the penalties.

use super::checks::invalid;
use super::design::{Pass, design_of, surveyed};
use super::family::Rows;
use super::kind::Kind;
use super::model::Model;
use super::penalty::Groups;
use crate::data::{Matrix, VectorLike};
use crate::error::Error;
use crate::kernel::Real;
use crate::kernel::sparse::{Index, with_csr};
use crate::precision::widen;

type Factors = Vec<[f64; 2]>;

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

    /// Turns the L1 penalty into that of the group lasso, l1·Σ √size·‖w‖₂ over the groups of columns that
    /// have the same label. A group's weights are all zero or, as a rule, none is. With several classes,
    /// the norm is over the weights of all of them, and the size is still the number of columns.
    ///
    /// ```
    /// use delta_secant::models::LeastSquares;
    /// use delta_secant::ndarray::array;
    ///
    /// let features = array![[1.0, 1.0, 0.0], [2.0, 0.0, 1.0], [3.0, 1.0, 0.0], [4.0, 0.0, 1.0]];
    /// let model = LeastSquares::new(&features, [2.1, 3.9, 6.2, 7.8])?.with_groups([0, 7, 7])?;
    /// assert_eq!(model.with_l1(1.0)?.fit()?.nonzero_count(), 1);
    /// # Ok::<(), delta_secant::Error>(())
    /// ```
    ///
    /// # Errors
    /// Unless there is one label for each column.
    pub fn with_groups(self, group_of_each_column: impl VectorLike<usize>) -> Result<Self, Error> {
        self.check_columns("groups", group_of_each_column.entry_count())?;
        Ok(Self { groups: Some(group_of_each_column.as_entries().into_owned()), ..self })
    }

    fn check_columns(&self, argument: &'static str, len: usize) -> Result<(), Error> {
        match self.features.shape.columns {
            columns if columns == len => Ok(()),
            columns => Err(invalid(
                argument,
                None,
                format!("it has {len} entries, but `features` has {columns} columns"),
            )),
        }
    }

    /// What each column's l1 and l2 are multiplied by, unless that is 1 for all, and the groups.
    pub(super) fn column_factors(&self) -> Result<(Option<Factors>, Option<Groups>), Error> {
        let deviations = self
            .standardizes
            .then(|| deviations(self.features.matrix(), self.rows()))
            .transpose()?;
        let entry = |all: &Option<Vec<f64>>, j: usize| all.as_ref().map_or(1.0, |all| all[j]);
        let factors = (0..self.features.shape.columns).map(|j| {
            let (factor, deviation) = (entry(&self.penalty_factors, j), entry(&deviations, j));
            [factor * deviation, factor * deviation * deviation]
        });
        let is_uneven =
            self.standardizes || self.penalty_factors.is_some() || self.groups.is_some();
        let mut factors: Option<Factors> = is_uneven.then(|| factors.collect());
        let groups = self
            .groups
            .as_ref()
            .zip(factors.as_mut())
            .map(|(labels, all)| Groups::new(labels, all));
        Ok((factors, groups))
    }
}

/// Each column's standard deviation, in two passes so that nothing cancels.
fn deviations(features: Matrix<'_>, rows: Rows<'_>) -> Result<Vec<f64>, Error> {
    let (columns, total) =
        (features.shape.columns, (0..features.shape.rows).map(|row| rows.weight(row)).sum::<f64>());
    let shares: Vec<f64> = (0..features.shape.rows).map(|row| rows.weight(row) / total).collect();
    let (design, survey) = surveyed(features, 0.0, rows.weights, true, None);
    let (mut means, mut variances) = (vec![0.0; columns + 1], vec![0.0; columns + 1]);
    Pass::new(&*design, 1).correlating(&mut means).read_values(&shares);
    means.iter_mut().zip(&survey.origin).for_each(|(mean, origin)| *mean += origin);
    if let Some(pattern) = features.pattern {
        // Summed in the order of the total, so that a full column has no weight left for its zeros.
        let (mut stored, mut values) =
            (vec![0.0; columns], (0..).map(|place| features.values.get(place)));
        with_csr!(pattern, |lines| for line in 0..lines.rows() {
            for (index, x) in lines.indices_of(line).iter().zip(&mut values) {
                let (row, j) =
                    if features.by_columns { (index.get(), line) } else { (line, index.get()) };
                stored[j] += rows.weight(row);
                variances[j] +=
                    if shares[row] > 0.0 { shares[row] * (x - means[j]).powi(2) } else { 0.0 };
            }
        });
        (0..columns).for_each(|j| variances[j] += (total - stored[j]) / total * means[j].powi(2));
    } else {
        Pass::new(&*design_of(features, &means[..columns]), 1)
            .correlating_squares(&mut variances)
            .read_values(&shares);
    }
    survey.constant.iter().for_each(|&j| variances[j] = 0.0);
    match variances.iter().position(|variance| !(..f64::MAX.sqrt()).contains(variance)) {
        Some(j) => {
            Err(invalid("features", None, format!("column {j} is too large to standardise")))
        }
        None => Ok(variances[..columns].iter().map(|variance| variance.sqrt()).collect()),
    }
}
