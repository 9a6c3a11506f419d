//! The settings of a model without its data, and fitting them to arrays.

use super::fitted::Fitted;
use crate::error::{Error, non_negative, positive};
use crate::kernel::Real;
use crate::models::{
    Fit, Kind, LeastSquares, LeastSquaresKind, Logistic, LogisticKind, Model, Multinomial,
    MultinomialKind, Poisson, PoissonKind, Tweedie, TweedieKind,
};
use crate::precision::{narrow, widen};
use ndarray::{Array1, ArrayView1, ArrayView2};
use std::collections::BTreeSet;
use std::marker::PhantomData;

/// The settings of a [`Model`], without data. Each has the meaning and the default that it has there.
#[derive(Clone, Debug)]
pub struct Params<K, F = f64> {
    l1: F,
    l2: F,
    has_intercept: bool,
    is_non_negative: bool,
    tolerance: Option<F>,
    max_iterations: Option<u64>,
    /// Huber's δ, or Tweedie's power.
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

    /// `weights` is empty if a data set has none.
    fn fit_model<L>(
        &self,
        model: Model<'_, K, F>,
        weights: ArrayView1<'_, f32>,
        classes: Vec<L>,
    ) -> Result<Fitted<K, F, L>, Error> {
        let mut model = model.with_l1(self.l1)?.with_l2(self.l2)?;
        if !weights.is_empty() {
            model = model.with_sample_weights(weights.mapv(|weight| narrow::<F>(weight.into())))?;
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
params!(LeastSquaresKind, LogisticKind, MultinomialKind, PoissonKind);

impl<F: Real> Tweedie<'_, F> {
    /// The default settings for this `power`, for linfa's `Fit`; see
    /// [`estimators`](crate::estimators). The power is checked in the fit.
    pub fn params(power: F) -> Params<TweedieKind, F> {
        Params::new(Some(power))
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
regressor!(LeastSquaresKind, |x, y, delta| {
    delta.into_iter().try_fold(LeastSquares::new(x, y)?, LeastSquares::with_huber)
});

/// The distinct labels in order, and each row's position among them.
fn number_classes<L: Ord + Clone>(labels: ArrayView1<'_, L>) -> (Vec<L>, Array1<usize>) {
    let classes: Vec<L> = BTreeSet::from_iter(&labels).into_iter().cloned().collect();
    let numbers = labels.map(|label| classes.partition_point(|class| class < label));
    (classes, numbers)
}

fn two_classes<'a, F: Real>(
    x: ArrayView2<'a, F>,
    numbers: Array1<usize>,
    count: usize,
) -> Result<Logistic<'a, F>, Error> {
    if count != 2 {
        let problem =
            format!("`Logistic` needs 2 classes, but there are {count}; `Multinomial` takes more");
        return Err(Error::InvalidData { argument: "targets", row: None, problem });
    }
    Logistic::new(x, numbers.mapv(|class| class == 1))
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
                params.fit_model($model(x, numbers, classes.len())?, weights, classes)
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
classifier!(LogisticKind, two_classes);
classifier!(MultinomialKind, |x, numbers, _| Multinomial::new(x, numbers));
