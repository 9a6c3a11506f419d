//! Linear regression, plain and robust.

use super::coefficients::{Coefficients, fit};
use super::linear::{Linear, check_entries, settings};
use crate::autodiff::{Data, Loss};
use crate::error::{Error, positive};
use crate::kernel::Real;
use crate::precision::widen;
use ndarray::{Array1, ArrayView1};

/// Least squares: minimises Σᵢ ½(xᵢᵀw + b − yᵢ)² + (l2/2)·‖w‖², or the same with Huber's loss.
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
#[derive(Clone, Debug)]
pub struct LeastSquares<'a, F = f64> {
    linear: Linear<'a, F>,
    targets: Array1<F>,
    /// Huber's δ; the plain loss is the limit of an infinite one.
    delta: F,
}
settings!(LeastSquares);

impl<'a, F: Real> LeastSquares<'a, F> {
    /// A model of `targets` from the rows of a dense or sparse matrix.
    ///
    /// # Errors
    /// If there are no rows, the lengths differ, or an entry is not finite.
    pub fn new(
        features: impl Into<Data<'a, F>>,
        targets: ArrayView1<'_, F>,
    ) -> Result<Self, Error> {
        let linear = Linear::new(features.into(), "targets", targets.len())?;
        check_entries("targets", targets, false)?;
        Ok(Self { linear, targets: targets.iter().copied().collect(), delta: F::infinity() })
    }

    /// Lets the loss grow only linearly for residuals beyond `delta`, so that outliers count less.
    ///
    /// # Errors
    /// If `delta` is not positive and finite.
    pub fn with_huber(mut self, delta: F) -> Result<Self, Error> {
        positive("delta", widen(delta))?;
        self.delta = delta;
        Ok(self)
    }

    /// The objective, with the blocks `weights` and `intercept`, for a solver of your choice.
    ///
    /// # Errors
    /// None so far; the data was checked when it was given.
    pub fn loss(&self) -> Result<Loss<'_, F>, Error> {
        self.loss_on(self.linear.features.clone())
    }

    fn loss_on<'s>(&'s self, features: Data<'s, F>) -> Result<Loss<'s, F>, Error> {
        self.linear.loss(features, |graph, scores| {
            (scores - graph.constant(&self.targets)).huber(self.delta)
        })
    }

    /// Fits the model. A fit that does not converge is no error: see [`LeastSquaresFit::report`].
    ///
    /// # Errors
    /// If the objective overflows at the start.
    pub fn fit(&self) -> Result<LeastSquaresFit<F>, Error> {
        let mean = self.linear.mean(self.targets.iter().copied());
        self.linear.fit(|data| self.loss_on(data), &[mean]).map(LeastSquaresFit)
    }
}

fit! {
    /// A fitted [`LeastSquares`] model.
    LeastSquaresFit, "least-squares"
}

impl<F: Real> LeastSquaresFit<F> {
    /// The predicted target of each row.
    ///
    /// # Errors
    /// If the number of columns is not the fit's, or a feature is not finite.
    pub fn predict<'a>(&self, features: impl Into<Data<'a, F>>) -> Result<Array1<F>, Error> {
        self.0.scores(&features.into()).map(Array1::from)
    }
}
