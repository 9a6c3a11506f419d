//! The linear support vector machine.

use super::checks::{check_both_labels, per_row};
use super::family::{Family, Piecewise, Rows};
use super::fitted::Fit;
use super::kind::{Classifier, Definition, Kind, SingleScore, constant_of};
use super::model::Model;
use crate::autodiff::{Expr, Graph};
use crate::data::{Data, VectorLike};
use crate::error::Error;
use crate::kernel::Real;
use ndarray::Array1;

/// A linear support vector machine: the loss of a row with the score z is the hinge max(0, 1 − y·z), with
/// y = 1 for a true label and −1 for a false one.
///
/// Like every model it has no penalty by default. The usual SVM with the constant C is
/// [`with_l2`](Model::with_l2)`(1/C)`.
///
/// ```
/// use delta_secant::models::Svm;
/// use delta_secant::ndarray::array;
///
/// let (features, labels) = (array![[0.0_f64], [1.0], [5.0], [9.0]], array![false, false, true, true]);
/// let fit = Svm::new(&features, &labels)?.with_l2(1.0)?.fit()?;
/// assert_eq!(fit.predict(&features)?, labels);
/// assert!((fit.weights()[0] - 0.5).abs() < 1e-6); // The margin reaches from 1 to 5.
/// # Ok::<(), delta_secant::Error>(())
/// ```
pub type Svm<'a, F = f64> = Model<'a, SvmKind, F>;

/// A fitted [`Svm`].
pub type SvmFit<F = f64> = Fit<SvmKind, F>;

/// The [`Kind`] of [`Svm`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SvmKind;

impl Kind for SvmKind {}
impl SingleScore for SvmKind {}
impl Classifier for SvmKind {}

impl Definition for SvmKind {
    const NAME: &'static str = "SVM";
    const IS_CLASSIFIER: bool = true;
    const IS_KINKED: bool = true;

    fn family(&self, rows: Rows<'_>, _: bool) -> Result<Box<dyn Family>, Error> {
        check_both_labels(rows)?;
        Ok(Box::new(Piecewise::HINGE))
    }

    fn row_losses<'g, 'a, F: Real>(
        &self,
        graph: &'g Graph<'a, F>,
        scores: Expr<'g, 'a, F>,
        targets: &[f64],
    ) -> Expr<'g, 'a, F> {
        (scores * constant_of(graph, targets.iter().map(|y| -y)) + F::one()).relu()
    }
}

impl<'a, F: Real> Svm<'a, F> {
    /// A model of `labels` from the rows of a dense or sparse matrix.
    ///
    /// # Errors
    /// If there are no rows, the lengths differ, a feature is not finite, or all labels are the same.
    pub fn new(
        features: impl Into<Data<'a, F>>,
        labels: impl VectorLike<bool>,
    ) -> Result<Self, Error> {
        let sign = |label: bool| if label { 1.0 } else { -1.0 };
        let model = Self::from_parts(features.into(), |rows| {
            Ok((SvmKind, per_row("labels", &labels, rows, sign)?))
        })?;
        check_both_labels(model.rows()).map(|()| model)
    }
}

impl<F: Real> SvmFit<F> {
    /// The score xᵀw + b of each row, which is ±1 on the margins.
    ///
    /// # Errors
    /// If the number of columns is not the fit's, or a feature is not finite.
    pub fn decision_function<'a>(
        &self,
        features: impl Into<Data<'a, F>>,
    ) -> Result<Array1<F>, Error> {
        self.scores(&features.into()).map(Array1::from)
    }

    /// The label of each row: whether its score is positive.
    ///
    /// # Errors
    /// As for [`decision_function`](Self::decision_function).
    pub fn predict<'a>(&self, features: impl Into<Data<'a, F>>) -> Result<Array1<bool>, Error> {
        Ok(self.decision_function(features)?.mapv(|score| score > F::zero()))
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
}
