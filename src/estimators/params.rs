//! The settings of a model without its data, and fitting them to arrays.

use super::fitted::Fitted;
use crate::data::VectorLike;
use crate::error::{Error, non_negative, positive};
use crate::kernel::Real;
use crate::limits::check_parameters;
use crate::models::{
    Classifier, Fit, Kind, LeastSquares, LeastSquaresKind, Logistic, LogisticKind, Model,
    Multinomial, MultinomialKind, Poisson, PoissonKind, Quantile, QuantileKind, Svm, SvmKind,
    Tweedie, TweedieKind,
};
use crate::precision::{narrow, widen};
use ndarray::{Array1, ArrayView1, ArrayView2};
use std::collections::BTreeSet;
use std::marker::PhantomData;
use std::time::Duration;

/// The settings of a [`Model`], without data. Each has the meaning and the default that it has there.
#[derive(Clone, Debug)]
pub struct Params<K, F = f64> {
    l1: F,
    l2: F,
    has_intercept: bool,
    is_non_negative: bool,
    tolerance: Option<F>,
    max_iterations: Option<u64>,
    standardizes: bool,
    penalty_factors: Option<Vec<F>>,
    groups: Option<Vec<usize>>,
    time_limit: Duration,
    prints_progress: bool,
    is_balanced: bool,
    /// Huber's δ, Tweedie's power, or the quantile.
    family: Option<F>,
    kind: PhantomData<K>,
}

impl<K: Kind, F: Real> Params<K, F> {
    fn new(family: Option<F>) -> Self {
        Self {
            l1: F::zero(),
            l2: F::zero(),
            has_intercept: true,
            is_non_negative: false,
            tolerance: None,
            max_iterations: None,
            standardizes: false,
            penalty_factors: None,
            groups: None,
            time_limit: Duration::MAX,
            prints_progress: false,
            is_balanced: false,
            family,
            kind: PhantomData,
        }
    }

    /// As [`Model::with_l1`].
    ///
    /// # Errors
    /// If it is negative or not finite.
    pub fn with_l1(self, l1: F) -> Result<Self, Error> {
        non_negative("l1", widen(l1)).map(|_| Self { l1, ..self })
    }

    /// As [`Model::with_l2`].
    ///
    /// # Errors
    /// If it is negative or not finite.
    pub fn with_l2(self, l2: F) -> Result<Self, Error> {
        non_negative("l2", widen(l2)).map(|_| Self { l2, ..self })
    }

    /// As [`Model::without_intercept`].
    #[must_use]
    pub fn without_intercept(self) -> Self {
        Self { has_intercept: false, ..self }
    }

    /// As [`Model::with_non_negative_weights`].
    #[must_use]
    pub fn with_non_negative_weights(self) -> Self {
        Self { is_non_negative: true, ..self }
    }

    /// As [`Model::with_tolerance`].
    ///
    /// # Errors
    /// If it is negative or not finite.
    pub fn with_tolerance(self, tolerance: F) -> Result<Self, Error> {
        non_negative("tolerance", widen(tolerance))
            .map(|_| Self { tolerance: Some(tolerance), ..self })
    }

    /// As [`Model::with_max_iterations`].
    #[must_use]
    pub fn with_max_iterations(self, iterations: u64) -> Self {
        Self { max_iterations: Some(iterations), ..self }
    }

    /// As [`Model::with_standardization`].
    #[must_use]
    pub fn with_standardization(self) -> Self {
        Self { standardizes: true, ..self }
    }

    /// As [`Model::with_penalty_factors`]. Their number is checked in the fit.
    ///
    /// # Errors
    /// If a factor is negative or not finite.
    pub fn with_penalty_factors(self, factors: impl VectorLike<F>) -> Result<Self, Error> {
        check_parameters("`penalty_factors`", factors.entry_count())?;
        let factors = factors.as_entries().into_owned();
        factors
            .iter()
            .try_for_each(|&factor| non_negative("penalty_factors", widen(factor)).map(drop))?;
        Ok(Self { penalty_factors: Some(factors), ..self })
    }

    /// As [`Model::with_groups`]. Their number is checked in the fit.
    ///
    /// # Errors
    /// If the list is past the [`limits`](crate::limits).
    pub fn with_groups(self, group_of_each_column: impl VectorLike<usize>) -> Result<Self, Error> {
        check_parameters("`groups`", group_of_each_column.entry_count())?;
        Ok(Self { groups: Some(group_of_each_column.as_entries().into_owned()), ..self })
    }

    /// As [`Model::with_time_limit`].
    #[must_use]
    pub fn with_time_limit(self, limit: Duration) -> Self {
        Self { time_limit: limit, ..self }
    }

    /// As [`Model::with_progress`].
    #[must_use]
    pub fn with_progress(self) -> Self {
        Self { prints_progress: true, ..self }
    }

    /// `weights` is empty if a data set has none.
    fn fit_model<L>(
        &self,
        model: Model<'_, K, F>,
        weights: ArrayView1<'_, f32>,
        classes: Vec<L>,
    ) -> Result<Fitted<K, F, L>, Error> {
        let mut model = model.with_l1(self.l1)?.with_l2(self.l2)?.with_time_limit(self.time_limit);
        if !weights.is_empty() {
            model = model.with_sample_weights(weights.mapv(|weight| narrow::<F>(weight.into())))?;
        }
        model = self.penalty_factors.iter().try_fold(model, Model::with_penalty_factors)?;
        model = self.groups.iter().try_fold(model, Model::with_groups)?;
        if self.standardizes {
            model = model.with_standardization();
        }
        if self.prints_progress {
            model = model.with_progress();
        }
        if !self.has_intercept {
            model = model.without_intercept();
        }
        if self.is_non_negative {
            model = model.with_non_negative_weights();
        }
        if let Some(tolerance) = self.tolerance {
            model = model.with_tolerance(tolerance)?;
        }
        if let Some(iterations) = self.max_iterations {
            model = model.with_max_iterations(iterations);
        }
        Ok(Fitted { fit: model.fit()?, classes })
    }
}

impl<K: Classifier, F: Real> Params<K, F> {
    /// As [`Model::with_balanced_class_weights`].
    #[must_use]
    pub fn with_balanced_class_weights(self) -> Self {
        Self { is_balanced: true, ..self }
    }
}

impl<F: Real> Params<LeastSquaresKind, F> {
    /// As [`LeastSquares::with_huber`].
    ///
    /// # Errors
    /// Unless it is positive and finite.
    pub fn with_huber(self, delta: F) -> Result<Self, Error> {
        positive("delta", widen(delta)).map(|_| Self { family: Some(delta), ..self })
    }
}

macro_rules! params {
    ($($kind:ident),*) => {$(
        impl<F: Real> Model<'_, $kind, F> {
            /// The default settings, for linfa's `Fit`; see [`estimators`](crate::estimators).
            pub fn params() -> Params<$kind, F> {
                Params::new(None)
            }
        }
    )*};
}
params!(LeastSquaresKind, LogisticKind, MultinomialKind, PoissonKind, SvmKind);

impl<F: Real> Tweedie<'_, F> {
    /// The default settings for this `power`, for linfa's `Fit`; see
    /// [`estimators`](crate::estimators). The power is checked in the fit.
    pub fn params(power: F) -> Params<TweedieKind, F> {
        Params::new(Some(power))
    }
}

impl<F: Real> Quantile<'_, F> {
    /// The default settings for the quantile `q`, for linfa's `Fit`; see
    /// [`estimators`](crate::estimators). The quantile is checked in the fit.
    pub fn params(q: F) -> Params<QuantileKind, F> {
        Params::new(Some(q))
    }
}

/// The records, targets and weights of a data set.
pub type Arrays<'d, F, T> = (ArrayView2<'d, F>, ArrayView1<'d, T>, ArrayView1<'d, f32>);

/// A kind of model that can be fitted to targets of type `T`, and can predict them.
pub trait Estimator<F, T>: Kind {
    /// `T` for a classifier, and `()` for the others.
    type Label;

    fn fit(
        params: &Params<Self, F>,
        arrays: Arrays<'_, F, T>,
    ) -> Result<Fitted<Self, F, Self::Label>, Error>;
}

/// A fit that predicts targets of type `T`.
pub trait Predictor<F, T> {
    fn predictions(&self, records: ArrayView2<'_, F>) -> Result<Array1<T>, Error>;

    /// Any value of `T`.
    fn placeholder(&self) -> T;
}

macro_rules! regressor {
    ($kind:ident, |$x:ident, $y:ident, $family:pat_param| $model:expr) => {
        impl<F: Real> Estimator<F, F> for $kind {
            type Label = ();

            fn fit(
                params: &Params<Self, F>,
                arrays: Arrays<'_, F, F>,
            ) -> Result<Fitted<Self, F>, Error> {
                let (($x, $y, weights), $family) = (arrays, params.family);
                params.fit_model($model?, weights, Vec::new())
            }
        }

        impl<F: Real> Predictor<F, F> for Fitted<$kind, F> {
            fn predictions(&self, records: ArrayView2<'_, F>) -> Result<Array1<F>, Error> {
                Fit::<$kind, F>::predict(self, records)
            }

            fn placeholder(&self) -> F {
                F::zero()
            }
        }
    };
}
regressor!(PoissonKind, |x, y, _| Poisson::new(x, y));
regressor!(TweedieKind, |x, y, power| Tweedie::new(x, y, power.unwrap_or_else(F::nan)));
regressor!(QuantileKind, |x, y, q| Quantile::new(x, y, q.unwrap_or_else(F::nan)));
regressor!(LeastSquaresKind, |x, y, delta| {
    delta.into_iter().try_fold(LeastSquares::new(x, y)?, LeastSquares::with_huber)
});

/// The distinct labels in order, and each row's position among them.
fn number_classes<L: Ord + Clone>(labels: ArrayView1<'_, L>) -> (Vec<L>, Array1<usize>) {
    let classes: Vec<L> = BTreeSet::from_iter(&labels).into_iter().cloned().collect();
    let numbers = labels.map(|label| classes.partition_point(|class| class < label));
    (classes, numbers)
}

fn two_classes(model: &str, numbers: Array1<usize>, count: usize) -> Result<Array1<bool>, Error> {
    if count != 2 {
        let problem =
            format!("`{model}` needs 2 classes, but there are {count}; `Multinomial` takes more");
        return Err(Error::InvalidData { argument: "targets", row: None, problem });
    }
    Ok(numbers.mapv(|class| class == 1))
}

macro_rules! classifier {
    ($kind:ident, $model:expr) => {
        impl<F: Real, L: Ord + Clone> Estimator<F, L> for $kind {
            type Label = L;

            fn fit(
                params: &Params<Self, F>,
                (x, y, weights): Arrays<'_, F, L>,
            ) -> Result<Fitted<Self, F, L>, Error> {
                let (classes, numbers) = number_classes(y);
                let model: Model<'_, Self, F> = $model(x, numbers, classes.len())?;
                let model =
                    if params.is_balanced { model.with_balanced_class_weights() } else { model };
                params.fit_model(model, weights, classes)
            }
        }

        impl<F: Real, L: Clone> Predictor<F, L> for Fitted<$kind, F, L> {
            fn predictions(&self, records: ArrayView2<'_, F>) -> Result<Array1<L>, Error> {
                let numbers = Fit::<$kind, F>::predict(self, records)?;
                Ok(numbers.mapv(|class| self.classes[usize::from(class)].clone()))
            }

            fn placeholder(&self) -> L {
                self.classes[0].clone()
            }
        }
    };
}
classifier!(LogisticKind, |x, numbers, count| Logistic::new(
    x,
    two_classes("Logistic", numbers, count)?
));
classifier!(SvmKind, |x, numbers, count| Svm::new(x, two_classes("Svm", numbers, count)?));
classifier!(MultinomialKind, |x, numbers, _| Multinomial::new(x, numbers));
