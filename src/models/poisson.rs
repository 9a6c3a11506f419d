//! Regression for counts.

use super::coefficients::{Coefficients, fit};
use super::linear::{Linear, check_entries, invalid, settings};
use crate::autodiff::{Data, Loss};
use crate::error::Error;
use crate::kernel::Real;
use ndarray::{Array1, ArrayView1};

/// Poisson regression with a log link: minimises Σᵢ (exp(zᵢ) − yᵢ·zᵢ) + (l2/2)·‖w‖², where
/// zᵢ = xᵢᵀw + b.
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
#[derive(Clone, Debug)]
pub struct Poisson<'a, F = f64> {
    linear: Linear<'a, F>,
    counts: Array1<F>,
}
settings!(Poisson);

impl<'a, F: Real> Poisson<'a, F> {
    /// A model of `counts`, which need not be whole, from the rows of a dense or sparse matrix.
    ///
    /// # Errors
    /// If there are no rows, the lengths differ, an entry is not finite, or a count is negative.
    pub fn new(features: impl Into<Data<'a, F>>, counts: ArrayView1<'_, F>) -> Result<Self, Error> {
        let linear = Linear::new(features.into(), "counts", counts.len())?;
        check_entries("counts", counts, true)?;
        Ok(Self { linear, counts: counts.iter().copied().collect() })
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
            .loss(features, |graph, scores| scores.exp() - scores * graph.constant(&self.counts))
    }

    /// Fits the model. A fit that does not converge is no error: see [`PoissonFit::report`].
    ///
    /// # Errors
    /// If there is an intercept and every count that has weight is zero: no intercept is then low
    /// enough.
    pub fn fit(&self) -> Result<PoissonFit<F>, Error> {
        let mean = self.linear.mean(self.counts.iter().copied());
        if mean == F::zero() && self.linear.intercept {
            return Err(invalid("counts", None, "they are all zero"));
        }
        self.linear.fit(|data| self.loss_on(data), &[mean.ln()]).map(PoissonFit)
    }
}

fit! {
    /// A fitted [`Poisson`] model.
    PoissonFit, "Poisson"
}

impl<F: Real> PoissonFit<F> {
    /// The expected count of each row.
    ///
    /// # Errors
    /// If the number of columns is not the fit's, or a feature is not finite.
    pub fn predict<'a>(&self, features: impl Into<Data<'a, F>>) -> Result<Array1<F>, Error> {
        Ok(self.0.scores(&features.into())?.into_iter().map(F::exp).collect())
    }
}
