//! Regression for counts.

use super::checks::{Domain, check_some_positive, numbers_per_row};
use super::family::{Counts, Family, Rows};
use super::fitted::Fit;
use super::kind::{Definition, Kind, SingleScore, constant_of};
use super::model::Model;
use crate::autodiff::{Expr, Graph};
use crate::data::{Data, VectorLike};
use crate::error::Error;
use crate::kernel::Real;
use ndarray::Array1;

/// Poisson regression with a log link: the loss of a row with the score z is exp(z) − y·z.
///
/// ```
/// use delta_secant::models::Poisson;
/// use delta_secant::ndarray::array;
///
/// let (hours, counts) = (array![[0.0], [1.0], [2.0]], array![100.0, 200.0, 400.0]);
/// let fit = Poisson::new(hours.view(), counts.view())?.fit()?;
/// assert!((fit.weights()[0] - 2.0_f64.ln()).abs() < 1e-8);
/// # Ok::<(), delta_secant::Error>(())
/// ```
pub type Poisson<'a, F = f64> = Model<'a, PoissonKind, F>;

/// A fitted [`Poisson`] model.
pub type PoissonFit<F = f64> = Fit<PoissonKind, F>;

/// The [`Kind`] of [`Poisson`], for writing types such as `Path<PoissonKind>`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct PoissonKind;

impl Kind for PoissonKind {}
impl SingleScore for PoissonKind {}

impl Definition for PoissonKind {
    const NAME: &'static str = "Poisson";

    fn family(&self, rows: Rows<'_>, has_intercept: bool) -> Result<Box<dyn Family>, Error> {
        check_some_positive("counts", rows, has_intercept)?;
        Ok(Box::new(Counts))
    }

    fn row_losses<'g, 'a, F: Real>(
        &self,
        graph: &'g Graph<'a, F>,
        scores: Expr<'g, 'a, F>,
        targets: &[f64],
    ) -> Expr<'g, 'a, F> {
        scores.exp() - scores * constant_of(graph, targets.iter().copied())
    }
}

impl<'a, F: Real> Poisson<'a, F> {
    /// A model of `counts`, which need not be whole, from the rows of a dense or sparse matrix.
    ///
    /// # Errors
    /// If there are no rows, the lengths differ, an entry is not finite, or a count is negative.
    pub fn new(
        features: impl Into<Data<'a, F>>,
        counts: impl VectorLike<F>,
    ) -> Result<Self, Error> {
        Self::from_parts(features.into(), |rows| {
            Ok((PoissonKind, numbers_per_row("counts", &counts, rows, Domain::NonNegative)?))
        })
    }

    /// As [`new`](Self::new), for one shard's rows in a [`Sharded`](super::Sharded) model. There may be none.
    ///
    /// # Errors
    /// As there, for the rest.
    pub fn shard(
        features: impl Into<Data<'a, F>>,
        counts: impl VectorLike<F>,
    ) -> Result<Self, Error> {
        Self::shard_from_parts(features.into(), |rows| {
            Ok((PoissonKind, numbers_per_row("counts", &counts, rows, Domain::NonNegative)?))
        })
    }
}

impl<F: Real> PoissonFit<F> {
    /// The expected count of each row.
    ///
    /// # Errors
    /// If the number of columns is not the fit's, or a feature is not finite.
    pub fn predict<'a>(&self, features: impl Into<Data<'a, F>>) -> Result<Array1<F>, Error> {
        Ok(self.scores(&features.into())?.into_iter().map(F::exp).collect())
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
        Ok(self.offset_scores(&features.into(), &offsets)?.into_iter().map(F::exp).collect())
    }
}
