//! Binary logistic regression.

use super::checks::{check_both_labels, per_row};
use super::family::{Binomial, Family, Rows};
use super::fitted::Fit;
use super::kind::{Classifier, Definition, Kind, SingleScore, constant_of};
use super::model::Model;
use crate::autodiff::{Expr, Graph};
use crate::data::{Data, VectorLike};
use crate::error::Error;
use crate::kernel::Real;
use ndarray::Array1;

/// Logistic regression: the loss of a row with the score z is ln(1 + exp(−z)) if its label is true,
/// and ln(1 + exp(z)) if not.
///
/// ```
/// use delta_secant::models::Logistic;
/// use delta_secant::ndarray::array;
///
/// let features = array![[0.5, 1200.0], [1.5, 900.0], [2.5, 1100.0], [3.5, 1000.0]];
/// let labels = array![false, false, true, true];
/// let fit = Logistic::new(features.view(), labels.view())?.with_l2(1.0)?.fit()?;
/// assert!(fit.report().converged() && fit.weights()[0] > 0.0);
/// assert_eq!(fit.predict(features.view())?, labels);
/// # Ok::<(), delta_secant::Error>(())
/// ```
pub type Logistic<'a, F = f64> = Model<'a, LogisticKind, F>;

/// A fitted [`Logistic`] model.
pub type LogisticFit<F = f64> = Fit<LogisticKind, F>;

/// The [`Kind`] of [`Logistic`], for writing types such as `Path<LogisticKind>`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct LogisticKind;

impl Kind for LogisticKind {}
impl Classifier for LogisticKind {}
impl SingleScore for LogisticKind {}

impl Definition for LogisticKind {
    const NAME: &'static str = "logistic";
    const IS_CLASSIFIER: bool = true;

    fn family(&self, rows: Rows<'_>, _: bool) -> Result<Box<dyn Family>, Error> {
        check_both_labels(rows)?;
        Ok(Box::new(Binomial))
    }

    fn row_losses<'g, 'a, F: Real>(
        &self,
        graph: &'g Graph<'a, F>,
        scores: Expr<'g, 'a, F>,
        targets: &[f64],
    ) -> Expr<'g, 'a, F> {
        (scores * constant_of(graph, targets.iter().map(|y| 1.0 - 2.0 * y))).softplus()
    }
}

impl<'a, F: Real> Logistic<'a, F> {
    /// A model of `labels` from the rows of a dense or sparse matrix.
    ///
    /// # Errors
    /// If there are no rows, the lengths differ, a feature is not finite, or all labels are the same.
    pub fn new(
        features: impl Into<Data<'a, F>>,
        labels: impl VectorLike<bool>,
    ) -> Result<Self, Error> {
        let model = Self::from_parts(features.into(), |rows| {
            Ok((LogisticKind, per_row("labels", &labels, rows, f64::from)?))
        })?;
        check_both_labels(model.rows()).map(|()| model)
    }

    /// As [`new`](Self::new), for one shard's rows in a [`Sharded`](super::Sharded) model. There may be none,
    /// or only some of the classes.
    ///
    /// # Errors
    /// As there, for the rest.
    pub fn shard(
        features: impl Into<Data<'a, F>>,
        labels: impl VectorLike<bool>,
    ) -> Result<Self, Error> {
        Self::shard_from_parts(features.into(), |rows| {
            Ok((LogisticKind, per_row("labels", &labels, rows, f64::from)?))
        })
    }
}

impl<F: Real> LogisticFit<F> {
    /// The likelier label of each row.
    ///
    /// # Errors
    /// If the number of columns is not the fit's, or a feature is not finite.
    pub fn predict<'a>(&self, features: impl Into<Data<'a, F>>) -> Result<Array1<bool>, Error> {
        Ok(self.scores(&features.into())?.into_iter().map(|score| score > F::zero()).collect())
    }

    /// As [`predict`](Self::predict), with an offset added to each row's score.
    ///
    /// # Errors
    /// Also unless there is one finite offset for each row.
    pub fn predict_with_offsets<'a>(
        &self,
        features: impl Into<Data<'a, F>>,
        offsets: impl VectorLike<F>,
    ) -> Result<Array1<bool>, Error> {
        Ok(self
            .offset_scores(&features.into(), &offsets)?
            .into_iter()
            .map(|score| score > F::zero())
            .collect())
    }

    /// The probability that each row's label is true.
    ///
    /// # Errors
    /// As for [`predict`](Self::predict).
    pub fn probabilities<'a>(&self, features: impl Into<Data<'a, F>>) -> Result<Array1<F>, Error> {
        Ok(self.scores(&features.into())?.into_iter().map(probability).collect())
    }

    /// As [`probabilities`](Self::probabilities), with an offset added to each row's score.
    ///
    /// # Errors
    /// Also unless there is one finite offset for each row.
    pub fn probabilities_with_offsets<'a>(
        &self,
        features: impl Into<Data<'a, F>>,
        offsets: impl VectorLike<F>,
    ) -> Result<Array1<F>, Error> {
        Ok(self.offset_scores(&features.into(), &offsets)?.into_iter().map(probability).collect())
    }
}

fn probability<F: Real>(score: F) -> F {
    (F::one() + (-score).exp()).recip()
}
