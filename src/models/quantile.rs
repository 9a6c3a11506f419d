//! Quantile regression.

use super::checks::{Domain, numbers_per_row};
use super::family::{Family, Piecewise, Rows};
use super::fitted::Fit;
use super::kind::{Definition, Kind, SingleScore, constant_of};
use super::model::Model;
use crate::autodiff::{Expr, Graph};
use crate::data::{Data, VectorLike};
use crate::error::{Error, require};
use crate::kernel::Real;
use crate::precision::{narrow, widen};
use ndarray::Array1;

/// Quantile regression (Koenker and Bassett, 1978): the loss of a row with the residual r = y − z is
/// max(q·r, (q − 1)·r). For q = 0.5 it fits the median, and is half the absolute error.
///
/// ```
/// use delta_secant::models::Quantile;
/// use delta_secant::ndarray::array;
///
/// let features = array![[0.0_f64], [1.0], [2.0], [3.0], [4.0]];
/// let fit = Quantile::new(&features, [1.0, 3.0, 500.0, 7.0, 9.0], 0.5)?.fit()?;
/// assert!(fit.report().converged() && (fit.predict(&features)?[2] - 5.0).abs() < 1e-6);
/// # Ok::<(), delta_secant::Error>(())
/// ```
pub type Quantile<'a, F = f64> = Model<'a, QuantileKind, F>;

/// A fitted [`Quantile`] model.
pub type QuantileFit<F = f64> = Fit<QuantileKind, F>;

/// The [`Kind`] of [`Quantile`].
#[derive(Clone, Debug, PartialEq)]
pub struct QuantileKind {
    q: f64,
}

impl Kind for QuantileKind {}
impl SingleScore for QuantileKind {}

impl Definition for QuantileKind {
    const NAME: &'static str = "quantile";
    const IS_KINKED: bool = true;

    fn family(&self, rows: Rows<'_>, has_intercept: bool) -> Result<Box<dyn Family>, Error> {
        Ok(Box::new(Piecewise::quantile(self.q, rows, has_intercept)))
    }

    fn row_losses<'g, 'a, F: Real>(
        &self,
        graph: &'g Graph<'a, F>,
        scores: Expr<'g, 'a, F>,
        targets: &[f64],
    ) -> Expr<'g, 'a, F> {
        let residuals = constant_of(graph, targets.iter().copied()) - scores;
        residuals.relu() + residuals * narrow::<F>(self.q - 1.0)
    }
}

impl<'a, F: Real> Quantile<'a, F> {
    /// A model of the `q`-quantile of `targets`, from the rows of a dense or sparse matrix.
    ///
    /// # Errors
    /// If `q` is not strictly between 0 and 1, there are no rows, the lengths differ, or an entry is not
    /// finite.
    pub fn new(
        features: impl Into<Data<'a, F>>,
        targets: impl VectorLike<F>,
        q: F,
    ) -> Result<Self, Error> {
        let q = require("q", "strictly between 0 and 1", widen(q), q > F::zero() && q < F::one())?;
        Self::from_parts(features.into(), |rows| {
            Ok((QuantileKind { q }, numbers_per_row("targets", &targets, rows, Domain::Any)?))
        })
    }
}

impl<F: Real> QuantileFit<F> {
    /// The predicted quantile of each row.
    ///
    /// # Errors
    /// If the number of columns is not the fit's, or a feature is not finite.
    pub fn predict<'a>(&self, features: impl Into<Data<'a, F>>) -> Result<Array1<F>, Error> {
        self.scores(&features.into()).map(Array1::from)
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
        self.offset_scores(&features.into(), &offsets).map(Array1::from)
    }
}
