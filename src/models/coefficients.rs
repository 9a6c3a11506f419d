//! What every fitted model holds, how it scores new rows, and how it is stored.

use super::linear::{check_features, invalid};
use crate::autodiff::Data;
use crate::error::Error;
use crate::kernel::Real;
use crate::solver::{Report, Stop};
use crate::stored::Format;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use std::borrow::Cow;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Coefficients<F> {
    /// A row for each feature, with an entry for each intercept.
    pub weights: Vec<F>,
    pub intercepts: Vec<F>,
    pub report: Report<F>,
}

#[derive(Serialize, Deserialize)]
#[serde(bound = "F: Real")]
struct Stored<'a, F: Clone> {
    format: Format,
    model: Cow<'a, str>,
    weights: Cow<'a, [F]>,
    intercepts: Cow<'a, [F]>,
    report: Report<F>,
}

impl<F: Real> Coefficients<F> {
    pub fn feature_count(&self) -> usize {
        self.weights.len() / self.intercepts.len()
    }

    /// XW + b, row by row.
    pub fn scores(&self, features: &Data<'_, F>) -> Result<Vec<F>, Error> {
        check_features(features)?;
        let (columns, fitted) = (features.shape.columns, self.feature_count());
        if columns != fitted {
            return Err(invalid(
                "features",
                None,
                format!("it has {columns} columns, but the model was fitted on {fitted}"),
            ));
        }
        let mut scores = self.intercepts.repeat(features.shape.rows);
        features.add_product(false, &mut scores, &self.weights, &mut Vec::new());
        Ok(scores)
    }

    /// Corrects the report of an unpenalised classifier that got every row right: longer weights
    /// would always do better. No row that is wrong has a loss below ln 2.
    pub fn note_separation(&mut self, l2: F, row_weights: impl Iterator<Item = F>) {
        let lightest = row_weights.filter(|weight| *weight > F::zero()).fold(F::infinity(), F::min);
        if l2 == F::zero() && self.report.value + self.report.value < lightest * F::LN_2() {
            self.report.stop = Stop::NoMinimum;
        }
    }

    pub fn store<S: Serializer>(&self, model: &str, serializer: S) -> Result<S::Ok, S::Error> {
        let (weights, intercepts) = (self.weights[..].into(), self.intercepts[..].into());
        Stored { format: Format, model: model.into(), weights, intercepts, report: self.report }
            .serialize(serializer)
    }

    /// Reads a fit of the named model, which has several outputs or just one.
    pub fn load<'de, D: Deserializer<'de>>(
        model: &str,
        several: bool,
        deserializer: D,
    ) -> Result<Self, D::Error> {
        let stored = Stored::<F>::deserialize(deserializer)?;
        let (weights, intercepts) = (stored.weights.into_owned(), stored.intercepts.into_owned());
        let outputs = intercepts.len();
        let problem = if stored.model != model {
            format!("this is a {} fit, not a {model} one", stored.model)
        } else if outputs == 0 || several != (outputs > 1) || weights.len() % outputs != 0 {
            format!("{} weights and {outputs} intercepts do not make a {model} fit", weights.len())
        } else if !weights.iter().chain(&intercepts).all(|entry| entry.is_finite()) {
            "a stored coefficient is not finite".to_owned()
        } else {
            return Ok(Self { weights, intercepts, report: stored.report });
        };
        Err(de::Error::custom(problem))
    }
}

/// Declares a fit, with its report and stored form and, for one output, its coefficients.
macro_rules! fit {
    ($(#[$doc:meta])* $fit:ident, $model:literal) => {
        fit!($(#[$doc])* $fit, $model, several: false);

        impl<F: Real> $fit<F> {
            /// One weight for each feature.
            pub fn weights(&self) -> ArrayView1<'_, F> {
                ArrayView1::from(&self.0.weights)
            }

            /// The intercept; 0 if the model has none.
            pub fn intercept(&self) -> F {
                self.0.intercepts[0]
            }
        }
    };
    ($(#[$doc:meta])* $fit:ident, $model:literal, several: $several:literal) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq)]
        pub struct $fit<F = f64>(Coefficients<F>);

        impl<F: Real> $fit<F> {
            /// The objective's value, and whether the fit converged.
            pub fn report(&self) -> &crate::solver::Report<F> {
                &self.0.report
            }
        }

        impl<F: Real> serde::Serialize for $fit<F> {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                self.0.store($model, serializer)
            }
        }

        impl<'de, F: Real> serde::Deserialize<'de> for $fit<F> {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                Coefficients::load($model, $several, deserializer).map(Self)
            }
        }
    };
}
pub(super) use fit;
