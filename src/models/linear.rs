//! What every linear model shares: checked data, the objective's graph, and the fit.

use super::coefficients::Coefficients;
use super::origin::choose_origin;
use crate::autodiff::{Data, Expr, Graph, Loss};
use crate::error::Error;
use crate::kernel::Real;
use crate::kernel::threads::inside_pool;
use crate::kernel::vector::add_scaled;
use crate::precision::narrow;
use crate::solver::{FACTORISATION_LIMIT, Minimizer, Newton, NewtonDirection};
use ndarray::{Array1, ArrayView1, s};
use std::sync::Arc;

/// Newton's method needs tens of iterations; this many mean that something is wrong.
const MAX_ITERATIONS: u64 = 1000;

pub(super) fn invalid(
    argument: &'static str,
    row: Option<usize>,
    problem: impl Into<String>,
) -> Error {
    Error::InvalidData { argument, row, problem: problem.into() }
}

/// Checks that features are a matrix of finite numbers.
pub(super) fn check_features<F: Real>(features: &Data<'_, F>) -> Result<(), Error> {
    if features.shape.rank != 2 {
        return Err(invalid(
            "features",
            None,
            format!("must be a matrix, but has shape {}", features.shape),
        ));
    }
    match features.first_non_finite() {
        Some((row, value)) => Err(invalid("features", Some(row), format!("{value} is not finite"))),
        None => Ok(()),
    }
}

/// Σᵢ weightᵢ · loss(xᵢᵀW + b) + (l2/2)·‖W‖², but for the loss of a row.
#[derive(Clone, Debug)]
pub(super) struct Linear<'a, F> {
    pub features: Data<'a, F>,
    /// The number of scores per row, or `None` for one that is not a column of a matrix.
    pub outputs: Option<usize>,
    pub l2: F,
    pub intercept: bool,
    sample_weights: Option<Array1<F>>,
    pub minimizer: Minimizer<NewtonDirection<F>, F>,
}

impl<'a, F: Real> Linear<'a, F> {
    /// Checks the features, and that the argument called `name` has an entry for each row.
    pub fn new(features: Data<'a, F>, name: &'static str, len: usize) -> Result<Self, Error> {
        check_features(&features)?;
        if features.shape.rows == 0 {
            return Err(invalid("features", None, "there are no rows"));
        }
        let minimizer = Minimizer::with_solver(Newton::new()).with_max_iterations(MAX_ITERATIONS);
        let model = Self {
            features,
            outputs: None,
            l2: F::zero(),
            intercept: true,
            sample_weights: None,
            minimizer,
        };
        model.check_rows(name, len).map(|()| model)
    }

    fn check_rows(&self, name: &'static str, len: usize) -> Result<(), Error> {
        let rows = self.features.shape.rows;
        if len == rows {
            return Ok(());
        }
        Err(invalid(
            name,
            Some(len.min(rows)),
            format!("it has {len} rows, but `features` has {rows}"),
        ))
    }

    pub fn set_sample_weights(&mut self, weights: ArrayView1<'_, F>) -> Result<(), Error> {
        self.check_rows("sample_weights", weights.len())?;
        check_entries("sample_weights", weights, true)?;
        if weights.iter().all(|weight| *weight == F::zero()) {
            return Err(invalid("sample_weights", None, "they are all zero"));
        }
        self.sample_weights = Some(weights.iter().copied().collect());
        Ok(())
    }

    /// Each row's weight.
    pub fn weights(&self) -> impl Iterator<Item = F> {
        (0..self.features.shape.rows)
            .map(|row| self.sample_weights.as_ref().map_or(F::one(), |weights| weights[row]))
    }

    /// The weighted mean of one number per row.
    pub fn mean(&self, values: impl IntoIterator<Item = F>) -> F {
        let add =
            |(sum, total): (F, F), (weight, value): (F, F)| (sum + weight * value, total + weight);
        let (sum, total) = self.weights().zip(values).fold((F::zero(), F::zero()), add);
        sum / total
    }

    /// The objective, given the loss of each row as a function of the scores.
    pub fn loss<'s>(
        &'s self,
        features: Data<'s, F>,
        row_losses: impl for<'g> FnOnce(&'g Graph<'s, F>, Expr<'g, 's, F>) -> Expr<'g, 's, F>,
    ) -> Result<Loss<'s, F>, Error> {
        let (graph, columns) = (Graph::new(), self.features.shape.columns);
        let declare = |name: &str, rows: Option<usize>| {
            graph.parameter(name, rows.into_iter().chain(self.outputs).collect::<Vec<usize>>())
        };
        let weights = declare("weights", Some(columns));
        let mut scores = graph.constant(features).dot(weights);
        if self.intercept {
            scores = scores + declare("intercept", None);
        }
        let mut losses = row_losses(&graph, scores);
        if let Some(sample_weights) = &self.sample_weights {
            losses = losses * graph.constant(sample_weights);
        }
        let mut objective = losses.sum();
        if self.l2 > F::zero() {
            objective = objective + weights.square().sum() * (narrow::<F>(0.5) * self.l2);
        }
        graph.loss(objective)
    }

    /// Minimises the objective, which `loss_on` builds for some features, from zero weights and the
    /// best intercepts for those.
    pub fn fit<'s>(
        &'s self,
        loss_on: impl FnOnce(Data<'s, F>) -> Result<Loss<'s, F>, Error>,
        intercepts: &[F],
    ) -> Result<Coefficients<F>, Error> {
        let (columns, outputs) = (self.features.shape.columns, self.outputs.unwrap_or(1));
        let is_factorised = (columns + 1) * outputs <= FACTORISATION_LIMIT;
        let origin = self.intercept.then(|| choose_origin(&self.features, is_factorised));
        let origin = origin.flatten().map(Arc::new);
        let loss = &loss_on(match &origin {
            Some(origin) => self.features.shifted(origin),
            None => self.features.clone(),
        })?;
        let mut start = loss.zeros();
        for (entry, &intercept) in start.iter_mut().skip(columns * outputs).zip(intercepts) {
            *entry = if intercept.is_finite() { intercept } else { F::zero() };
        }
        let found = inside_pool(self.features.values().len(), || {
            self.minimizer.clone().minimize(loss, start)
        })?;
        let mut intercepts = found.x.slice(s![columns * outputs..]).to_vec();
        intercepts.resize(outputs, F::zero());
        let mut weights = found.x.into_raw_vec_and_offset().0;
        weights.truncate(columns * outputs);
        for (row, &origin) in
            weights.chunks(outputs).zip(origin.iter().flat_map(|origin| &origin.row))
        {
            add_scaled(&mut intercepts, -origin, row);
        }
        Ok(Coefficients { weights, intercepts, report: found.report })
    }
}

/// Names the first entry that is not finite or, where that matters, is negative.
pub(super) fn check_entries<F: Real>(
    name: &'static str,
    entries: ArrayView1<'_, F>,
    non_negative: bool,
) -> Result<(), Error> {
    for (row, &entry) in entries.iter().enumerate() {
        if !entry.is_finite() {
            return Err(invalid(name, Some(row), format!("{entry} is not finite")));
        }
        if non_negative && entry < F::zero() {
            return Err(invalid(name, Some(row), format!("{entry} is negative")));
        }
    }
    Ok(())
}

/// Gives a model, which has a field `linear`, the settings that all models share.
macro_rules! settings {
    ($model:ident) => {
        impl<F: Real> $model<'_, F> {
            /// Adds (l2/2)·‖w‖² to the sum of the losses. The intercept is not penalised. The
            /// default is 0.
            ///
            /// # Errors
            /// If it is negative or not finite.
            pub fn with_l2(mut self, l2: F) -> Result<Self, Error> {
                crate::error::non_negative("l2", crate::precision::widen(l2))?;
                self.linear.l2 = l2;
                Ok(self)
            }

            /// Fixes the intercept at 0.
            #[must_use]
            pub fn without_intercept(mut self) -> Self {
                self.linear.intercept = false;
                self
            }

            /// Multiplies each row's loss by its weight.
            ///
            /// # Errors
            /// Unless there is one finite weight for each row, none negative and not all zero.
            pub fn with_sample_weights(
                mut self,
                weights: ArrayView1<'_, F>,
            ) -> Result<Self, Error> {
                self.linear.set_sample_weights(weights).map(|()| self)
            }

            /// The relative accuracy in the objective to aim for; see
            /// [`Descent::with_tolerance`](crate::solver::Descent::with_tolerance).
            ///
            /// # Errors
            /// If it is negative or not finite.
            pub fn with_tolerance(mut self, tolerance: F) -> Result<Self, Error> {
                let minimizer = self.linear.minimizer;
                self.linear.minimizer =
                    minimizer.map_solver(|solver| solver.with_tolerance(tolerance))?;
                Ok(self)
            }

            /// Gives up, unconverged, after this many iterations. The default is 1,000.
            #[must_use]
            pub fn with_max_iterations(mut self, iterations: u64) -> Self {
                self.linear.minimizer = self.linear.minimizer.with_max_iterations(iterations);
                self
            }

            /// Writes a line to standard error about once a second, and the report at the end.
            #[must_use]
            pub fn with_progress(mut self) -> Self {
                self.linear.minimizer = self.linear.minimizer.with_progress();
                self
            }
        }
    };
}
pub(super) use settings;
