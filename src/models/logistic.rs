//! Binary logistic regression.

use super::coefficients::{Coefficients, fit};
use super::linear::{Linear, invalid, settings};
use crate::autodiff::{Data, Loss};
use crate::error::Error;
use crate::kernel::Real;
use ndarray::{Array1, ArrayView1};

/// Logistic regression: minimises Σᵢ ln(1 + exp(∓(xᵢᵀw + b))) + (l2/2)·‖w‖².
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
#[derive(Clone, Debug)]
pub struct Logistic<'a, F = f64> {
    linear: Linear<'a, F>,
    /// −1 where the label is true and 1 where it is false.
    flips: Array1<F>,
}
settings!(Logistic);

impl<'a, F: Real> Logistic<'a, F> {
    /// A model of `labels` from the rows of a dense or sparse matrix.
    ///
    /// # Errors
    /// If there are no rows, the lengths differ, a feature is not finite, or all labels are the same.
    pub fn new(
        features: impl Into<Data<'a, F>>,
        labels: ArrayView1<'_, bool>,
    ) -> Result<Self, Error> {
        let linear = Linear::new(features.into(), "labels", labels.len())?;
        let flips = labels.iter().map(|&label| if label { -F::one() } else { F::one() }).collect();
        let model = Self { linear, flips };
        model.log_odds().map(|_| model)
    }

    /// The objective, with the blocks `weights` and `intercept`, for a solver of your choice.
    ///
    /// # Errors
    /// None so far; the data was checked when it was given.
    pub fn loss(&self) -> Result<Loss<'_, F>, Error> {
        self.loss_on(self.linear.features.clone())
    }

    fn loss_on<'s>(&'s self, features: Data<'s, F>) -> Result<Loss<'s, F>, Error> {
        self.linear
            .loss(features, |graph, scores| (scores * graph.constant(&self.flips)).softplus())
    }

    /// Fits the model. A fit that does not converge is no error: see [`LogisticFit::report`].
    ///
    /// # Errors
    /// If the sample weights leave only one class.
    pub fn fit(&self) -> Result<LogisticFit<F>, Error> {
        let mut coefficients = self.linear.fit(|data| self.loss_on(data), &[self.log_odds()?])?;
        coefficients.note_separation(self.linear.l2, self.linear.weights());
        Ok(LogisticFit(coefficients))
    }

    fn log_odds(&self) -> Result<F, Error> {
        let share = |flip: F| {
            self.linear
                .mean(self.flips.iter().map(|&own| if own == flip { F::one() } else { F::zero() }))
        };
        let log_odds = share(-F::one()).ln() - share(F::one()).ln();
        if log_odds.is_infinite() {
            let class = log_odds > F::zero();
            return Err(invalid(
                "labels",
                None,
                format!("there is only one class: every row that counts is {class}"),
            ));
        }
        Ok(log_odds)
    }
}

fit! {
    /// A fitted [`Logistic`] model.
    LogisticFit, "logistic"
}

impl<F: Real> LogisticFit<F> {
    /// The likelier label of each row.
    ///
    /// # Errors
    /// If the number of columns is not the fit's, or a feature is not finite.
    pub fn predict<'a>(&self, features: impl Into<Data<'a, F>>) -> Result<Array1<bool>, Error> {
        Ok(self.0.scores(&features.into())?.into_iter().map(|score| score > F::zero()).collect())
    }

    /// The probability that each row's label is true.
    ///
    /// # Errors
    /// As for [`predict`](Self::predict).
    pub fn probabilities<'a>(&self, features: impl Into<Data<'a, F>>) -> Result<Array1<F>, Error> {
        let scores = self.0.scores(&features.into())?;
        Ok(scores.into_iter().map(|score| (F::one() + (-score).exp()).recip()).collect())
    }
}
