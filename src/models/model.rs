//! The data and the settings that all models share.

use super::checks::{Domain, check_shape, check_values, invalid, numbers_per_row};
use super::family::Rows;
use super::fit::{MOST_ITERATIONS, Settings};
use super::fitted::Fit;
use super::kind::{Classifier, Kind, SingleScore};
use super::penalty::{Interval, UNBOUNDED};
use crate::data::{Data, VectorLike};
use crate::error::{Error, non_negative};
use crate::kernel::Real;
use crate::limits::check_parameters;
use crate::linesearch::LineSearchSettings;
use crate::precision::widen;
use crate::report::Limits;
use std::time::Duration;

/// A linear model of some kind, with its data and settings. It is made by the `new` of
/// [`LeastSquares`](super::LeastSquares), [`Logistic`](super::Logistic),
/// [`Multinomial`](super::Multinomial), [`Poisson`](super::Poisson), [`Tweedie`](super::Tweedie),
/// [`Quantile`](super::Quantile) or [`Svm`](super::Svm).
///
/// It minimises Σᵢ weightᵢ·loss(xᵢᵀw + b + offsetᵢ) + l1·‖w‖₁ + (l2/2)·‖w‖².
#[derive(Clone, Debug)]
pub struct Model<'a, K, F = f64> {
    pub(super) kind: K,
    pub(super) features: Data<'a, F>,
    /// √Σx² over all features.
    pub(super) norm: f64,
    pub(super) targets: Vec<f64>,
    pub(super) sample_weights: Option<Vec<f64>>,
    /// Whether the sample weights are kept balanced between the classes.
    pub(super) is_balanced: bool,
    /// Whether the rows are only a part of the data.
    pub(super) is_shard: bool,
    pub(super) offsets: Option<Vec<f64>>,
    pub(super) l1: f64,
    pub(super) l2: f64,
    pub(super) standardizes: bool,
    pub(super) penalty_factors: Option<Vec<f64>>,
    pub(super) groups: Option<Vec<usize>>,
    pub(super) bounds: Option<Vec<Interval>>,
    pub(super) intercept: bool,
    /// The weights and then the intercepts of an earlier fit.
    pub(super) warm_start: Option<Vec<f64>>,
    pub(super) settings: Settings,
    pub(super) limits: Limits,
}

impl<'a, K: Kind, F: Real> Model<'a, K, F> {
    /// Checks the features, and has `read` check the targets against their number of rows. Sizes are
    /// compared before any entry is read.
    pub(super) fn from_parts(
        features: Data<'a, F>,
        read: impl FnOnce(usize) -> Result<(K, Vec<f64>), Error>,
    ) -> Result<Self, Error> {
        check_shape(&features)?;
        if features.shape.rows == 0 {
            return Err(invalid("features", None, "there are no rows"));
        }
        Ok(Self { is_shard: false, ..Self::shard_from_parts(features, read)? })
    }

    /// The same for some of the rows, which may be none.
    pub(super) fn shard_from_parts(
        features: Data<'a, F>,
        read: impl FnOnce(usize) -> Result<(K, Vec<f64>), Error>,
    ) -> Result<Self, Error> {
        check_shape(&features)?;
        let (kind, targets) = read(features.shape.rows)?;
        check_parameters(
            "the model",
            features.shape.columns.saturating_add(1).saturating_mul(kind.outputs()),
        )?;
        Ok(Self {
            norm: check_values(&features)?,
            kind,
            features,
            targets,
            sample_weights: None,
            offsets: None,
            l1: 0.0,
            l2: 0.0,
            standardizes: false,
            penalty_factors: None,
            is_balanced: false,
            is_shard: true,
            groups: None,
            bounds: None,
            intercept: true,
            warm_start: None,
            settings: Settings::default(),
            limits: Limits { iterations: MOST_ITERATIONS, ..Limits::NONE },
        })
    }

    pub(super) fn rows(&self) -> Rows<'_> {
        Rows { targets: &self.targets, weights: self.sample_weights.as_deref() }
    }

    /// Adds l1·‖w‖₁ to the sum of the losses, which makes some weights exactly zero: the lasso or,
    /// together with [`with_l2`](Self::with_l2), the elastic net. The intercept is not penalised. The
    /// default is 0.
    ///
    /// # Errors
    /// If it is negative or not finite.
    pub fn with_l1(self, l1: F) -> Result<Self, Error> {
        Ok(Self { l1: non_negative("l1", widen(l1))?, ..self })
    }

    /// Adds (l2/2)·‖w‖² to the sum of the losses. The intercept is not penalised. The default is 0.
    ///
    /// # Errors
    /// If it is negative or not finite.
    pub fn with_l2(self, l2: F) -> Result<Self, Error> {
        Ok(Self { l2: non_negative("l2", widen(l2))?, ..self })
    }

    /// Keeps each feature's weight, in every class, between its entries of `lower` and `upper`, which
    /// may be infinite. The intercept stays free.
    ///
    /// ```
    /// use delta_secant::models::LeastSquares;
    /// use delta_secant::ndarray::array;
    ///
    /// let model = LeastSquares::new(array![[1.0, 0.0], [0.0, 1.0]], [3.0, -2.0])?.without_intercept();
    /// let fit = model.with_bounds([0.0, -1.0], [f64::INFINITY, 1.0])?.fit()?;
    /// assert_eq!(fit.weights(), array![3.0, -1.0]);
    /// # Ok::<(), delta_secant::Error>(())
    /// ```
    ///
    /// # Errors
    /// Unless each has an entry for each feature, and each pair has a finite number between it.
    pub fn with_bounds(
        self,
        lower: impl VectorLike<F>,
        upper: impl VectorLike<F>,
    ) -> Result<Self, Error> {
        let columns = self.features.shape.columns;
        if let Some(len) =
            [lower.entry_count(), upper.entry_count()].into_iter().find(|len| *len != columns)
        {
            let problem = format!("there are {len} bounds, but `features` has {columns} columns");
            return Err(invalid("bounds", None, problem));
        }
        let (lower, upper) = (lower.as_entries(), upper.as_entries());
        let bounds: Vec<Interval> =
            lower.iter().zip(&*upper).map(|(&a, &b)| [widen(a), widen(b)]).collect();
        let holds_a_number =
            |&[a, b]: &Interval| a <= b && a < f64::INFINITY && b > f64::NEG_INFINITY;
        if let Some(j) = bounds.iter().position(|bounds| !holds_a_number(bounds)) {
            let (lower, upper) = (lower[j], upper[j]);
            let problem = format!(
                "no finite weight lies between the lower bound {lower} and the upper bound {upper} of column {j}"
            );
            return Err(invalid("bounds", None, problem));
        }
        Ok(Self {
            bounds: bounds.iter().any(|bounds| *bounds != UNBOUNDED).then_some(bounds),
            ..self
        })
    }

    /// Keeps every weight at zero or above, as in non-negative least squares. It replaces any
    /// [bounds](Self::with_bounds).
    #[must_use]
    pub fn with_non_negative_weights(self) -> Self {
        Self { bounds: Some(vec![[0.0, f64::INFINITY]; self.features.shape.columns]), ..self }
    }

    /// Fixes the intercept at 0.
    #[must_use]
    pub fn without_intercept(self) -> Self {
        Self { intercept: false, ..self }
    }

    /// Multiplies each row's loss by its weight. A row of weight 0 has no effect at all.
    ///
    /// # Errors
    /// Unless there is one finite weight for each row, none negative and not all zero.
    pub fn with_sample_weights(self, weights: impl VectorLike<F>) -> Result<Self, Error> {
        let weights =
            numbers_per_row("sample_weights", &weights, self.targets.len(), Domain::NonNegative)?;
        if !self.is_shard && weights.iter().all(|&weight| weight == 0.0) {
            return Err(invalid("sample_weights", None, "they are all zero"));
        }
        Ok(self.weighted(weights))
    }

    pub(super) fn weighted(self, mut weights: Vec<f64>) -> Self {
        if self.is_balanced {
            let (class, mut totals) = (
                |row: usize| self.targets[row].max(0.0) as usize,
                vec![0.0; self.kind.outputs().max(2)],
            );
            weights.iter().enumerate().for_each(|(row, weight)| totals[class(row)] += weight);
            let share = totals.iter().sum::<f64>() / totals.len() as f64;
            let counted = weights.iter_mut().enumerate().filter(|(_, weight)| **weight > 0.0);
            counted.for_each(|(row, weight)| *weight *= share / totals[class(row)]);
        }
        Self { sample_weights: Some(weights), ..self }
    }

    /// Starts from an earlier fit, such as one with another penalty or on fewer rows. It changes how
    /// long the fit takes, not what it finds, and is passed over if zero weights are better.
    ///
    /// # Errors
    /// If the fit has another number of features or classes.
    pub fn with_warm_start(self, fit: &Fit<K, F>) -> Result<Self, Error> {
        let (theirs, ours) = (fit.shape(), (self.features.shape.columns, self.kind.outputs()));
        if theirs != ours {
            let problem = format!(
                "the warm start's weights have shape {theirs:?}, but the model's have {ours:?}"
            );
            return Err(invalid("warm_start", None, problem));
        }
        Ok(Self { warm_start: Some(fit.coefficients().map(widen).collect()), ..self })
    }

    /// The [gap](Fit::gap) to reach, as a share of the objective. The default is 1e-9, in `f32` too.
    /// With 0 the fit runs until precision runs out.
    ///
    /// # Errors
    /// If it is negative or not finite.
    pub fn with_tolerance(mut self, tolerance: F) -> Result<Self, Error> {
        self.settings.tolerance = non_negative("tolerance", widen(tolerance))?;
        Ok(self)
    }

    /// Gives up, unconverged, after this many iterations. The default is 1,000.
    #[must_use]
    pub fn with_max_iterations(mut self, iterations: u64) -> Self {
        self.limits.iterations = iterations;
        self
    }

    /// Stops with [`Stop::TimeLimit`](crate::Stop::TimeLimit) and the best weights so far, with their
    /// gap, at the end of the iteration in which the time runs out. A path has this time in all, and ends
    /// with that fit.
    #[must_use]
    pub fn with_time_limit(mut self, limit: Duration) -> Self {
        self.limits.time = limit;
        self
    }

    /// Chooses step lengths as this [`QuasiExactLineSearch`](crate::QuasiExactLineSearch) or
    /// [`GrowingBacktrackingLineSearch`](crate::GrowingBacktrackingLineSearch) would. The default is the
    /// quasi-exact search with c = 4.
    #[must_use]
    pub fn with_line_search(mut self, line_search: impl Into<LineSearchSettings<F>>) -> Self {
        self.settings.line_search = line_search.into().settings;
        self
    }

    /// Writes a line to standard error about once a second, and the report at the end. Each says by which
    /// method the steps are found and, on a path, for which penalty.
    #[must_use]
    pub fn with_progress(mut self) -> Self {
        self.limits.prints_progress = true;
        self
    }
}

impl<K: Classifier, F: Real> Model<'_, K, F> {
    /// Scales the sample weights of each class, so that all classes weigh the same and the total stays as
    /// it is. Without sample weights, a row gets rows/(classes · rows of its class), as with scikit-learn's
    /// `class_weight="balanced"`.
    #[must_use]
    pub fn with_balanced_class_weights(mut self) -> Self {
        let weights = self.sample_weights.take().unwrap_or_else(|| vec![1.0; self.targets.len()]);
        Self { is_balanced: true, ..self }.weighted(weights)
    }
}

impl<K: SingleScore, F: Real> Model<'_, K, F> {
    /// Adds a known number to each row's score. With a log link, the logarithm of a row's exposure
    /// makes the model one of rates. Predict with `predict_with_offsets`.
    ///
    /// ```
    /// use delta_secant::models::Poisson;
    /// use delta_secant::ndarray::array;
    ///
    /// let (is_young, claims, years) = (array![[0.0], [1.0]], [3.0, 4.0], array![30.0_f64, 10.0]);
    /// let fit = Poisson::new(&is_young, claims)?.with_offsets(years.ln())?.fit()?;
    /// assert!((fit.weights()[0].exp() - 4.0).abs() < 1e-6);
    /// assert!((fit.predict_with_offsets(&is_young, years.ln())?[0] - 3.0).abs() < 1e-6);
    /// # Ok::<(), delta_secant::Error>(())
    /// ```
    ///
    /// # Errors
    /// Unless there is one finite offset for each row.
    pub fn with_offsets(self, offsets: impl VectorLike<F>) -> Result<Self, Error> {
        Ok(Self {
            offsets: Some(numbers_per_row("offsets", &offsets, self.targets.len(), Domain::Any)?),
            ..self
        })
    }
}
