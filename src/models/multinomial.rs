//! Logistic regression for several classes.

use super::checks::{invalid, per_row};
use super::family::{Categorical, Family, Rows};
use super::fitted::Fit;
use super::kind::{Classifier, Definition, Kind};
use super::model::Model;
use crate::autodiff::{Expr, Graph};
use crate::data::{Data, VectorLike};
use crate::error::Error;
use crate::kernel::Real;
use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis};

/// More classes than this need two rows each on average. With fewer, the labels are surely identifiers.
const MANY_CLASSES: usize = 1 << 10;

/// Multinomial logistic regression: the loss of a row is the softmax cross-entropy of its scores. Each
/// class has a column of weights and an intercept.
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
pub type Multinomial<'a, F = f64> = Model<'a, MultinomialKind, F>;

/// A fitted [`Multinomial`] model. Its intercepts sum to zero. Without an L1 penalty or bounds, so do
/// each feature's weights.
pub type MultinomialFit<F = f64> = Fit<MultinomialKind, F>;

/// The [`Kind`] of [`Multinomial`], for writing types such as `Path<MultinomialKind>`.
#[derive(Clone, Debug, PartialEq)]
pub struct MultinomialKind {
    classes: usize,
}

impl Kind for MultinomialKind {}
impl Classifier for MultinomialKind {}

impl Definition for MultinomialKind {
    const NAME: &'static str = "multinomial";
    const IS_CLASSIFIER: bool = true;
    const HAS_CLASSES: bool = true;

    fn outputs(&self) -> usize {
        self.classes
    }

    fn with_outputs(&self, classes: usize) -> Self {
        Self { classes }
    }

    fn family(&self, rows: Rows<'_>, _: bool) -> Result<Box<dyn Family>, Error> {
        match first_empty_class(rows, self.classes) {
            Some(class) => Err(invalid(
                "sample_weights",
                None,
                format!("every row of class {class} has weight 0"),
            )),
            None => Ok(Box::new(Categorical { classes: self.classes })),
        }
    }

    fn row_losses<'g, 'a, F: Real>(
        &self,
        _: &'g Graph<'a, F>,
        scores: Expr<'g, 'a, F>,
        targets: &[f64],
    ) -> Expr<'g, 'a, F> {
        let labels: Vec<usize> = targets.iter().map(|&label| label as usize).collect();
        scores.log_sum_exp_axis(Axis(1)) - scores.pick(&labels)
    }
}

/// The first class below `classes` that has no row with weight.
fn first_empty_class(rows: Rows<'_>, classes: usize) -> Option<usize> {
    // With more classes than rows one is empty, so a huge label needs no huge table.
    let mut occurs = vec![false; classes.min(rows.targets.len() + 1)];
    for (row, &label) in rows.targets.iter().enumerate() {
        if let Some(occurs) = occurs.get_mut(label as usize) {
            *occurs |= rows.weight(row) > 0.0;
        }
    }
    occurs.iter().position(|occurs| !occurs)
}

fn count_classes(labels: &[f64]) -> Result<usize, Error> {
    let largest = labels.iter().copied().fold(0.0, f64::max);
    if labels.iter().all(|&label| label == largest) {
        return Err(invalid(
            "labels",
            None,
            format!("there is only one class: every row is {largest}"),
        ));
    }
    let classes = (largest as usize).saturating_add(1);
    if let Some(empty) = first_empty_class(Rows { targets: labels, weights: None }, classes) {
        let row = labels.iter().position(|&label| label as usize > empty);
        return Err(invalid(
            "labels",
            row,
            format!("no row has class {empty}; number the classes from 0 without gaps"),
        ));
    }
    let limit = MANY_CLASSES.max(labels.len() / 2);
    if classes > limit {
        let what = format!("the number of classes in the `labels` of {} rows", labels.len());
        return Err(Error::TooLarge { what, unit: "classes", size: classes, limit });
    }
    Ok(classes)
}

impl<'a, F: Real> Multinomial<'a, F> {
    /// A model of `labels`, which number the classes from 0, from the rows of a dense or sparse
    /// matrix.
    ///
    /// # Errors
    /// If there are no rows, the lengths differ, a feature is not finite, there is only one class, a
    /// class below the largest label has no row, or there are over 1,024 classes with fewer than two
    /// rows each on average.
    pub fn new(
        features: impl Into<Data<'a, F>>,
        labels: impl VectorLike<usize>,
    ) -> Result<Self, Error> {
        Self::from_parts(features.into(), |rows| {
            let labels = per_row("labels", &labels, rows, |label| label as f64)?;
            Ok((MultinomialKind { classes: count_classes(&labels)? }, labels))
        })
    }

    /// As [`new`](Self::new), for one shard's rows in a [`Sharded`](super::Sharded) model. There may be none,
    /// or only some of the classes.
    ///
    /// # Errors
    /// As there, for the rest.
    pub fn shard(
        features: impl Into<Data<'a, F>>,
        labels: impl VectorLike<usize>,
    ) -> Result<Self, Error> {
        Self::shard_from_parts(features.into(), |rows| {
            let labels = per_row("labels", &labels, rows, |label| label as f64)?;
            let classes = (labels.iter().copied().fold(1.0, f64::max) as usize).saturating_add(1);
            Ok((MultinomialKind { classes }, labels))
        })
    }
}

impl<F: Real> MultinomialFit<F> {
    /// A row for each feature and a column for each class.
    pub fn weights(&self) -> ArrayView2<'_, F> {
        ArrayView2::from_shape(self.shape(), &self.weights)
            .expect("fitting and loading both keep whole rows")
    }

    /// One intercept for each class; zeros if the model has none.
    pub fn intercept(&self) -> ArrayView1<'_, F> {
        ArrayView1::from(&self.intercepts)
    }

    /// The likeliest class of each row.
    ///
    /// # Errors
    /// If the number of columns is not the fit's, or a feature is not finite.
    pub fn predict<'a>(&self, features: impl Into<Data<'a, F>>) -> Result<Array1<usize>, Error> {
        let likeliest = |row: &[F]| {
            (1..row.len()).fold(0, |top, class| if row[class] > row[top] { class } else { top })
        };
        Ok(self.scores(&features.into())?.chunks(self.intercepts.len()).map(likeliest).collect())
    }

    /// The probability of each class (columns) for each row.
    ///
    /// # Errors
    /// As for [`predict`](Self::predict).
    pub fn probabilities<'a>(&self, features: impl Into<Data<'a, F>>) -> Result<Array2<F>, Error> {
        let (scores, classes) = (self.scores(&features.into())?, self.intercepts.len());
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
