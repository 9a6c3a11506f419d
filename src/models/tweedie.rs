//! Regression for costs and other amounts that cannot be negative.

use super::checks::{Domain, check_some_positive, numbers_per_row};
use super::family::{Counts, Family, PowerVariance, Rows};
use super::fitted::Fit;
use super::kind::{Definition, Kind, SingleScore, constant_of};
use super::model::Model;
use crate::autodiff::{Expr, Graph};
use crate::data::{Data, VectorLike};
use crate::error::{Error, require};
use crate::kernel::Real;
use crate::precision::{narrow, widen};
use ndarray::Array1;

/// Tweedie regression with a log link, for targets whose variance is proportional to mean^power.
///
/// A power of 1 is Poisson regression and 2 is Gamma regression; those between suit amounts that are
/// often exactly zero, such as insurance claims. The loss of a row with the score z is
/// exp((2 − p)·z)/(2 − p) + y·exp((1 − p)·z)/(p − 1), in which z takes the place of the first term for
/// p = 2, and −y·z that of the second for p = 1. That is half the deviance, up to a constant.
///
/// ```
/// use delta_secant::models::Tweedie;
/// use delta_secant::ndarray::array;
///
/// let is_urban = array![[0.0_f64], [0.0], [1.0], [1.0]];
/// let fit = Tweedie::new(&is_urban, [0.0, 200.0, 600.0, 0.0], 1.5)?.fit()?;
/// assert!((fit.weights()[0].exp() - 3.0).abs() < 1e-6);
/// # Ok::<(), delta_secant::Error>(())
/// ```
pub type Tweedie<'a, F = f64> = Model<'a, TweedieKind, F>;

/// A fitted [`Tweedie`] model.
pub type TweedieFit<F = f64> = Fit<TweedieKind, F>;

/// The [`Kind`] of [`Tweedie`], for writing types such as `Path<TweedieKind>`.
#[derive(Clone, Debug, PartialEq)]
pub struct TweedieKind {
    power: f64,
}

impl Kind for TweedieKind {}
impl SingleScore for TweedieKind {}

impl Definition for TweedieKind {
    const NAME: &'static str = "Tweedie";
    const HAS_DISPERSION: bool = true;

    fn family(&self, rows: Rows<'_>, has_intercept: bool) -> Result<Box<dyn Family>, Error> {
        check_some_positive("targets", rows, has_intercept)?;
        Ok(if self.power == 1.0 {
            Box::new(Counts)
        } else {
            Box::new(PowerVariance { power: self.power })
        })
    }

    fn row_losses<'g, 'a, F: Real>(
        &self,
        graph: &'g Graph<'a, F>,
        scores: Expr<'g, 'a, F>,
        targets: &[f64],
    ) -> Expr<'g, 'a, F> {
        // An antiderivative of exp(rate·z).
        let integral = |rate: f64| match rate {
            0.0 => scores,
            _ => (scores * narrow::<F>(rate)).exp() * narrow::<F>(rate.recip()),
        };
        integral(2.0 - self.power)
            - integral(1.0 - self.power) * constant_of(graph, targets.iter().copied())
    }
}

fn read<F: Real>(
    targets: &impl VectorLike<F>,
    rows: usize,
    power: f64,
) -> Result<(TweedieKind, Vec<f64>), Error> {
    require("power", "from 1 to 2", power, (1.0..=2.0).contains(&power))?;
    let domain = if power == 2.0 { Domain::Positive } else { Domain::NonNegative };
    Ok((TweedieKind { power }, numbers_per_row("targets", targets, rows, domain)?))
}

impl<'a, F: Real> Tweedie<'a, F> {
    /// A model of `targets` from the rows of a dense or sparse matrix.
    ///
    /// # Errors
    /// If `power` is not from 1 to 2, there are no rows, the lengths differ, an entry is not finite, or a
    /// target is negative or, for a power of 2, zero.
    pub fn new(
        features: impl Into<Data<'a, F>>,
        targets: impl VectorLike<F>,
        power: F,
    ) -> Result<Self, Error> {
        Self::from_parts(features.into(), |rows| read(&targets, rows, widen(power)))
    }

    /// As [`new`](Self::new), for one shard's rows in a [`Sharded`](super::Sharded) model. There may be none.
    ///
    /// # Errors
    /// As there, for the rest.
    pub fn shard(
        features: impl Into<Data<'a, F>>,
        targets: impl VectorLike<F>,
        power: F,
    ) -> Result<Self, Error> {
        Self::shard_from_parts(features.into(), |rows| read(&targets, rows, widen(power)))
    }
}

impl<F: Real> TweedieFit<F> {
    /// The expected target of each row.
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
