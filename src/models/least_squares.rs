//! Linear regression, plain and robust.

use super::checks::{Domain, numbers_per_row};
use super::family::{Family, Piecewise, Rows};
use super::fitted::Fit;
use super::kind::{Definition, Kind, SingleScore, constant_of};
use super::model::Model;
use crate::autodiff::{Expr, Graph};
use crate::data::{Data, VectorLike};
use crate::error::{Error, positive};
use crate::kernel::Real;
use crate::precision::{narrow, widen};
use ndarray::Array1;

/// Least squares, ridge regression and the lasso: the loss of a row with the score z is (z − y)²/2, or
/// Huber's loss of z − y.
///
/// ```
/// use delta_secant::models::LeastSquares;
/// use delta_secant::ndarray::array;
///
/// let features = array![[0.0_f64], [1.0], [2.0], [3.0], [4.0]];
/// let targets = array![1.0, 3.0, 500.0, 7.0, 9.0];
/// let fit = LeastSquares::new(features.view(), targets.view())?.with_huber(0.1)?.fit()?;
/// assert!((fit.weights()[0] - 2.0).abs() < 1e-6 && (fit.intercept() - 1.0).abs() < 0.1);
/// # Ok::<(), delta_secant::Error>(())
/// ```
pub type LeastSquares<'a, F = f64> = Model<'a, LeastSquaresKind, F>;

/// A fitted [`LeastSquares`] model.
pub type LeastSquaresFit<F = f64> = Fit<LeastSquaresKind, F>;

/// The [`Kind`] of [`LeastSquares`], for writing types such as `Path<LeastSquaresKind>`.
#[derive(Clone, Debug, PartialEq)]
pub struct LeastSquaresKind {
    /// Huber's δ; the plain loss is the limit of an infinite one.
    delta: f64,
}

impl Kind for LeastSquaresKind {}
impl SingleScore for LeastSquaresKind {}

impl Definition for LeastSquaresKind {
    const NAME: &'static str = "least-squares";
    const HAS_DISPERSION: bool = true;

    fn family(&self, rows: Rows<'_>, has_intercept: bool) -> Result<Box<dyn Family>, Error> {
        Ok(Box::new(Piecewise::huber(self.delta, rows, has_intercept)))
    }

    fn row_losses<'g, 'a, F: Real>(
        &self,
        graph: &'g Graph<'a, F>,
        scores: Expr<'g, 'a, F>,
        targets: &[f64],
    ) -> Expr<'g, 'a, F> {
        (scores - constant_of(graph, targets.iter().copied())).huber(narrow(self.delta))
    }
}

fn read<F: Real>(
    targets: &impl VectorLike<F>,
    rows: usize,
) -> Result<(LeastSquaresKind, Vec<f64>), Error> {
    Ok((
        LeastSquaresKind { delta: f64::INFINITY },
        numbers_per_row("targets", targets, rows, Domain::Any)?,
    ))
}

impl<'a, F: Real> LeastSquares<'a, F> {
    /// A model of `targets` from the rows of a dense or sparse matrix.
    ///
    /// # Errors
    /// If there are no rows, the lengths differ, or an entry is not finite.
    pub fn new(
        features: impl Into<Data<'a, F>>,
        targets: impl VectorLike<F>,
    ) -> Result<Self, Error> {
        Self::from_parts(features.into(), |rows| read(&targets, rows))
    }

    /// As [`new`](Self::new), for one shard's rows in a [`Sharded`](super::Sharded) model. There may be none.
    ///
    /// # Errors
    /// As there, for the rest.
    pub fn shard(
        features: impl Into<Data<'a, F>>,
        targets: impl VectorLike<F>,
    ) -> Result<Self, Error> {
        Self::shard_from_parts(features.into(), |rows| read(&targets, rows))
    }

    /// Lets the loss grow only linearly for residuals beyond `delta`, so that outliers count less.
    ///
    /// # Errors
    /// If `delta` is not positive and finite.
    pub fn with_huber(mut self, delta: F) -> Result<Self, Error> {
        self.kind.delta = positive("delta", widen(delta))?;
        Ok(self)
    }
}

impl<F: Real> LeastSquaresFit<F> {
    /// The predicted target of each row.
    ///
    /// # Errors
    /// If the number of columns is not the fit's, or a feature is not finite.
    pub fn predict<'a>(&self, features: impl Into<Data<'a, F>>) -> Result<Array1<F>, Error> {
        Ok(self.scores(&features.into())?.into_iter().collect())
    }

    /// As [`predict`](Self::predict), with an offset added to each row's score.
    ///
    /// # Errors
    /// Also unless there is one finite offset for each row.
    pub fn predict_with_offsets<'a>(
        &self,
        features: impl Into<Data<'a, F>>,
        offsets: impl VectorLike<F>,
    ) -> Result<Array1<F>, Error> {
        Ok(self.offset_scores(&features.into(), &offsets)?.into_iter().collect())
    }
}
