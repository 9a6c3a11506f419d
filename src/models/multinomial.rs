//! Logistic regression for several classes.

use super::coefficients::{Coefficients, fit};
use super::linear::{Linear, invalid, settings};
use crate::autodiff::{Data, Loss};
use crate::error::Error;
use crate::kernel::Real;
use crate::precision::narrow;
use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis};

/// Multinomial logistic regression: minimises the sum of the softmax cross-entropies
/// + (l2/2)·‖W‖², with a column of W and an intercept for each class.
///
/// ```
/// use delta_secant::models::Multinomial;
/// use delta_secant::ndarray::array;
///
/// let features = array![[0.0], [1.0], [5.0], [6.0], [10.0], [11.0]];
/// let labels = array![0, 0, 1, 1, 2, 2];
/// let fit = Multinomial::new(features.view(), labels.view())?.with_l2(0.1)?.fit()?;
/// assert_eq!(fit.predict(features.view())?, labels);
/// # Ok::<(), delta_secant::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Multinomial<'a, F = f64> {
    linear: Linear<'a, F>,
    labels: Vec<usize>,
}
settings!(Multinomial);

impl<'a, F: Real> Multinomial<'a, F> {
    /// A model of `labels`, which number the classes from 0, from the rows of a dense or sparse
    /// matrix.
    ///
    /// # Errors
    /// If there are no rows, the lengths differ, a feature is not finite, there is only one class,
    /// or a class below the largest label has no row.
    pub fn new(
        features: impl Into<Data<'a, F>>,
        labels: ArrayView1<'_, usize>,
    ) -> Result<Self, Error> {
        let linear = Linear::new(features.into(), "labels", labels.len())?;
        let mut model = Self { linear, labels: labels.to_vec() };
        model.linear.outputs = Some(model.class_weights()?.len());
        Ok(model)
    }

    /// The objective, with the blocks `weights` and `intercept`, for a solver of your choice.
    ///
    /// # Errors
    /// None so far; the data was checked when it was given.
    pub fn loss(&self) -> Result<Loss<'_, F>, Error> {
        self.loss_on(self.linear.features.clone())
    }

    fn loss_on<'s>(&'s self, features: Data<'s, F>) -> Result<Loss<'s, F>, Error> {
        self.linear.loss(features, |_, scores| {
            scores.log_sum_exp_axis(Axis(1)) - scores.pick(&self.labels)
        })
    }

    /// Fits the model. A fit that does not converge is no error: see [`MultinomialFit::report`].
    ///
    /// # Errors
    /// If the sample weights leave a class empty.
    pub fn fit(&self) -> Result<MultinomialFit<F>, Error> {
        let priors: Vec<F> = self.class_weights()?.into_iter().map(F::ln).collect();
        let mut coefficients = self.linear.fit(|data| self.loss_on(data), &priors)?;
        coefficients.note_separation(self.linear.l2, self.linear.weights());
        // Adding a number to every class's score changes nothing, so the centred fit is chosen.
        let Coefficients { weights, intercepts, .. } = &mut coefficients;
        for row in weights.chunks_mut(priors.len()).chain([&mut intercepts[..]]) {
            let mean =
                row.iter().fold(F::zero(), |sum, &entry| sum + entry) / narrow(row.len() as f64);
            row.iter_mut().for_each(|entry| *entry -= mean);
        }
        Ok(MultinomialFit(coefficients))
    }

    /// The total weight of each class.
    fn class_weights(&self) -> Result<Vec<F>, Error> {
        let largest = self.labels.iter().copied().max().unwrap_or(0);
        if self.labels.iter().all(|&label| label == largest) {
            return Err(invalid(
                "labels",
                None,
                format!("there is only one class: every row is {largest}"),
            ));
        }
        // With more classes than rows one is empty, so a huge label needs no huge table.
        let mut totals = vec![F::zero(); largest.min(self.labels.len()) + 1];
        for (&label, weight) in self.labels.iter().zip(self.linear.weights()) {
            if let Some(total) = totals.get_mut(label) {
                *total += weight;
            }
        }
        let Some(empty) = totals.iter().position(|total| *total == F::zero()) else {
            return Ok(totals);
        };
        let row = self.labels.iter().position(|&label| label >= empty);
        Err(invalid(
            "labels",
            row,
            format!("no row that counts has class {empty}; number the classes from 0 without gaps"),
        ))
    }
}

fit! {
    /// A fitted [`Multinomial`] model. Its intercepts, and each feature's weights, sum to zero over
    /// the classes.
    MultinomialFit, "multinomial", several: true
}

impl<F: Real> MultinomialFit<F> {
    /// A row for each feature and a column for each class.
    pub fn weights(&self) -> ArrayView2<'_, F> {
        let shape = (self.0.feature_count(), self.0.intercepts.len());
        ArrayView2::from_shape(shape, &self.0.weights)
            .expect("fitting and loading both keep whole rows")
    }

    /// One intercept for each class; zeros if the model has none.
    pub fn intercept(&self) -> ArrayView1<'_, F> {
        ArrayView1::from(&self.0.intercepts)
    }

    /// The likeliest class of each row.
    ///
    /// # Errors
    /// If the number of columns is not the fit's, or a feature is not finite.
    pub fn predict<'a>(&self, features: impl Into<Data<'a, F>>) -> Result<Array1<usize>, Error> {
        let likeliest = |row: &[F]| {
            (1..row.len()).fold(0, |top, class| if row[class] > row[top] { class } else { top })
        };
        Ok(self
            .0
            .scores(&features.into())?
            .chunks(self.0.intercepts.len())
            .map(likeliest)
            .collect())
    }

    /// The probability of each class (columns) for each row.
    ///
    /// # Errors
    /// As for [`predict`](Self::predict).
    pub fn probabilities<'a>(&self, features: impl Into<Data<'a, F>>) -> Result<Array2<F>, Error> {
        let (scores, classes) = (self.0.scores(&features.into())?, self.0.intercepts.len());
        let mut shares = Array2::from_shape_fn((scores.len() / classes, classes), |(i, k)| {
            scores[i * classes + k]
        });
        for mut row in shares.rows_mut() {
            let top = row.fold(F::neg_infinity(), |top, &score| top.max(score));
            row.mapv_inplace(|score| (score - top).exp());
            row /= row.sum();
        }
        Ok(shares)
    }
}
