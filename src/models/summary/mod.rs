//! Standard errors, intervals and p-values of a fit.

mod covariance;
mod distribution;
mod wide;

use super::checks::invalid;
use super::fitted::Fit;
use super::kind::Kind;
use super::model::Model;
use crate::error::{Error, require};
use crate::kernel::Real;
use crate::precision::{narrow, widen};
use crate::report::{Count, Readable, Stop};
use covariance::{Covariance, Inference, Problem};
use distribution::{critical_value, two_sided_tail};
use ndarray::{Array1, Array2};
use std::fmt;
use std::marker::PhantomData;
use std::ops::Range;
use std::sync::Arc;

/// The sampling error of a fit's coefficients, from [`Model::summary`]. It prints as a table.
///
/// Results have an entry for each weight, in the order of `fit.weights().iter()`: with several classes,
/// a feature's weights are side by side, and are those that sum to zero. The intercepts have methods of
/// their own.
#[derive(Clone, Debug)]
pub struct Summary<F = f64> {
    inference: Arc<Inference>,
    model: &'static str,
    columns: usize,
    outputs: usize,
    names: Vec<String>,
    is_robust: bool,
    float: PhantomData<F>,
}

impl<K: Kind, F: Real> Model<'_, K, F> {
    /// The standard errors of a fit of this model, with its covariance, intervals and p-values.
    ///
    /// The covariance is the inverse of the expected Hessian, any L2 penalty included, times the
    /// [dispersion](Summary::dispersion). Sample weights are precisions, not counts of repeated rows.
    /// The statistics are those of the exact minimum, a Newton step from the fit.
    ///
    /// ```
    /// use delta_secant::models::Poisson;
    /// use delta_secant::ndarray::array;
    ///
    /// let (is_young, claims, years) = (array![[0.0], [1.0]], [30.0, 45.0], array![300.0_f64, 150.0]);
    /// let model = Poisson::new(&is_young, claims)?.with_offsets(years.ln())?;
    /// let summary = model.summary(&model.fit()?)?.with_names(["young"])?;
    /// println!("{summary}");
    /// assert!((summary.standard_errors()[0].powi(2) - (1.0 / 30.0 + 1.0 / 45.0)).abs() < 1e-9);
    /// # Ok::<(), delta_secant::Error>(())
    /// ```
    ///
    /// # Errors
    /// Where classical errors do not hold: with an L1 penalty, a weight at a bound or a loss with a kink,
    /// or if the fit has not converged to this model's minimum. Also if no row is left to estimate the
    /// dispersion, or the covariance is past the [`limits`](crate::limits).
    pub fn summary(&self, fit: &Fit<K, F>) -> Result<Summary<F>, Error> {
        let estimates: Vec<f64> = fit.coefficients().map(widen).collect();
        if let Some(reason) = self.reason_against_summary(fit, &estimates) {
            return Err(invalid(
                "fit",
                None,
                format!("it has no standard errors, because {reason}"),
            ));
        }
        let (job, rows, (columns, outputs)) = (self.job()?, self.rows(), fit.shape());
        // What rounding may leave of a sum over the rows, as the fit has it.
        let of_sums = (16.0 + (rows.targets.len() as f64).sqrt()) * f64::EPSILON;
        let problem = Problem {
            features: &self.features,
            family: &*job.family,
            rows,
            offsets: self.offsets.as_deref(),
            ridge: (0..columns).map(|column| job.penalty().term(column).l2).collect(),
            has_intercept: self.intercept,
            has_dispersion: K::HAS_DISPERSION,
            noise: of_sums.max(widen(F::epsilon())),
        };
        let inference = problem.infer(estimates, widen(fit.report().value), widen(fit.gap()))?;
        Ok(Summary {
            inference: Arc::new(inference),
            model: K::NAME,
            columns,
            outputs,
            names: (0..columns).map(|column| format!("column {column}")).collect(),
            is_robust: false,
            float: PhantomData,
        })
    }

    fn reason_against_summary(&self, fit: &Fit<K, F>, estimates: &[f64]) -> Option<String> {
        let (theirs, ours) = (fit.shape(), (self.features.shape.columns, self.kind.outputs()));
        let is_held = |(bounds, weights): (&[f64; 2], &[f64])| {
            weights.iter().any(|&weight| weight <= bounds[0] || weight >= bounds[1])
        };
        let mut with_bounds =
            self.bounds.iter().flat_map(|all| all.iter()).zip(estimates.chunks(theirs.1));
        Some(if theirs != ours {
            format!("its weights have shape {theirs:?}, but the model's have {ours:?}")
        } else if K::IS_KINKED {
            format!("the {} loss has a kink", K::NAME)
        } else if self.l1 > 0.0 {
            "an L1 penalty selects and shrinks its weights".to_owned()
        } else if fit.report().stop == Stop::NoMinimum {
            format!(
                "there is no minimum: the weights of columns {:?} diverge",
                fit.diverging_columns()
            )
        } else if !fit.report().converged() {
            format!("it has not converged: {}", fit.report().stop)
        } else if !self.intercept && fit.intercepts.iter().any(|intercept| !intercept.is_zero()) {
            "it has an intercept, but the model has none".to_owned()
        } else {
            format!("the weight of column {} is held by a bound", with_bounds.position(is_held)?)
        })
    }
}

impl<F: Real> Summary<F> {
    /// Names the columns in the printed table.
    ///
    /// # Errors
    /// Unless there is one name for each column.
    pub fn with_names(self, names: impl IntoIterator<Item: ToString>) -> Result<Self, Error> {
        let names = names.into_iter().take(self.columns + 1).map(|name| name.to_string());
        let (names, columns) = (names.collect::<Vec<String>>(), self.columns);
        if names.len() != columns {
            let count =
                if names.len() > columns { "more".to_owned() } else { names.len().to_string() };
            return Err(invalid(
                "names",
                None,
                format!("the fit has {columns} columns, but there are {count} names"),
            ));
        }
        Ok(Self { names, ..self })
    }

    /// The same with White's sandwich covariance (HC0), which holds even if the model is wrong about the
    /// variance of the targets.
    #[must_use]
    pub fn robust(&self) -> Self {
        Self { is_robust: true, ..self.clone() }
    }

    /// The standard error of each weight. It is infinite for a [dependent column](Self::dependent_columns).
    pub fn standard_errors(&self) -> Array1<F> {
        self.weights().map(|index| narrow(self.standard_error(index))).collect()
    }

    /// The same for the intercept, or for that of each class. It is empty if the model has none.
    pub fn intercept_standard_errors(&self) -> Array1<F> {
        self.intercepts().map(|index| narrow(self.standard_error(index))).collect()
    }

    /// The two-sided p-value of Wald's test that each weight is zero. It is by Student's t for the
    /// classical errors of plain least squares, and by the normal distribution otherwise.
    pub fn p_values(&self) -> Array1<F> {
        self.weights().map(|index| narrow(self.p_value(index))).collect()
    }

    /// The same for the intercepts.
    pub fn intercept_p_values(&self) -> Array1<F> {
        self.intercepts().map(|index| narrow(self.p_value(index))).collect()
    }

    /// A row for each weight, with the ends of its confidence interval at a `level` such as 0.95.
    ///
    /// # Errors
    /// Unless the level is between 0 and 1.
    pub fn intervals(&self, level: F) -> Result<Array2<F>, Error> {
        self.intervals_of(self.weights(), widen(level))
    }

    /// The same for the intercepts.
    ///
    /// # Errors
    /// Unless the level is between 0 and 1.
    pub fn intercept_intervals(&self, level: F) -> Result<Array2<F>, Error> {
        self.intervals_of(self.intercepts(), widen(level))
    }

    /// The covariance of the weights and, after them, of any intercepts. A coefficient that is not
    /// identified has an infinite variance, and its covariances are undefined: NaN.
    pub fn covariance(&self) -> Array2<F> {
        self.chosen().matrix.mapv(narrow)
    }

    /// The estimated variance of a target of weight 1, over what its mean implies: Pearson's χ² over the
    /// residual degrees of freedom for least squares and Tweedie models, and 1 for the others. For
    /// Huber's loss it is the factor of his (1981) covariance.
    pub fn dispersion(&self) -> F {
        narrow(self.inference.dispersion)
    }

    /// The columns that are combinations of each other or of the intercept, as all the dummies of a
    /// factor are. The data does not determine their weights; the others' errors are not affected.
    pub fn dependent_columns(&self) -> Vec<usize> {
        (0..self.columns)
            .filter(|column| self.standard_error(column * self.outputs).is_infinite())
            .collect()
    }

    fn chosen(&self) -> &Covariance {
        if self.is_robust { &self.inference.robust } else { &self.inference.classical }
    }

    fn weights(&self) -> Range<usize> {
        0..self.columns * self.outputs
    }

    fn intercepts(&self) -> Range<usize> {
        self.weights().end..self.inference.estimates.len()
    }

    fn standard_error(&self, index: usize) -> f64 {
        self.chosen().matrix[[index, index]].sqrt()
    }

    fn statistic(&self, index: usize) -> f64 {
        // A perfect fit can have both an estimate and an error of 0.
        match self.inference.estimates[index] {
            0.0 => 0.0,
            estimate => estimate / self.standard_error(index),
        }
    }

    fn p_value(&self, index: usize) -> f64 {
        two_sided_tail(self.statistic(index), self.chosen().freedom)
    }

    fn intervals_of(&self, indices: Range<usize>, level: f64) -> Result<Array2<F>, Error> {
        require("level", "between 0 and 1", level, level > 0.0 && level < 1.0)?;
        let reach = critical_value(1.0 - level, self.chosen().freedom);
        Ok(Array2::from_shape_fn((indices.len(), 2), |(row, side)| {
            let index = indices.start + row;
            narrow(
                self.inference.estimates[index]
                    + [-reach, reach][side] * self.standard_error(index),
            )
        }))
    }

    fn name_of(&self, index: usize) -> String {
        let name = self.names.get(index / self.outputs).map_or("intercept", String::as_str);
        if self.outputs > 1 {
            format!("{name}, class {}", index % self.outputs)
        } else {
            name.to_owned()
        }
    }
}

impl<F: Real> fmt::Display for Summary<F> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Inference { estimates, dispersion, observations, .. } = &*self.inference;
        let (rows, freedom) = (Count(*observations as u64, "row"), self.chosen().freedom);
        let errors = if self.is_robust { "robust" } else { "classical" };
        writeln!(
            out,
            "{} fit to {rows}; {errors} errors; dispersion {:.6}",
            self.model,
            Readable(dispersion)
        )?;
        let indices = self.intercepts().chain(self.weights());
        let width =
            indices.clone().map(|index| self.name_of(index).chars().count()).max().unwrap_or(0);
        write!(out, "{:width$}", "")?;
        let statistic = if freedom.is_finite() { "t" } else { "z" };
        for heading in ["estimate", "std. error", statistic, "p-value", "2.5%", "97.5%"] {
            write!(out, " {heading:>12}")?;
        }
        let reach = critical_value(0.05, freedom);
        for index in indices {
            let (estimate, error) = (estimates[index], self.standard_error(index));
            write!(out, "\n{:width$} {:12.5}", self.name_of(index), Readable(estimate))?;
            if error.is_infinite() {
                write!(out, " {:>12}", "dependent")?;
                continue;
            }
            let (low, high) = (estimate - reach * error, estimate + reach * error);
            for (number, digits) in [
                (error, 5),
                (self.statistic(index), 3),
                (self.p_value(index), 2),
                (low, 5),
                (high, 5),
            ] {
                write!(out, " {:12.digits$}", Readable(number))?;
            }
        }
        let dependent: Vec<&str> =
            self.dependent_columns().into_iter().map(|column| &*self.names[column]).collect();
        if !dependent.is_empty() {
            write!(
                out,
                "\nThe data does not determine the weights of these dependent columns: {}",
                dependent.join(", ")
            )?;
        }
        Ok(())
    }
}
