//! The fits for a series of L1 penalties.

use super::fitted::Fit;
use super::kind::Kind;
use crate::kernel::Real;
use ndarray::Array2;

/// The fits for a series of L1 penalties, from [`Model::path`](super::Model::path).
#[derive(Clone, Debug, PartialEq)]
pub struct Path<K, F = f64> {
    penalties: Vec<F>,
    fits: Vec<Fit<K, F>>,
}

impl<K: Kind, F: Real> Path<K, F> {
    /// There is at least one fit, and a penalty for each.
    pub(super) fn new(fits: Vec<Fit<K, F>>, penalties: Vec<F>) -> Self {
        Self { penalties, fits }
    }

    /// The L1 penalties.
    pub fn penalties(&self) -> &[F] {
        &self.penalties
    }

    /// The fit for each penalty, with its own report and gap.
    pub fn fits(&self) -> &[Fit<K, F>] {
        &self.fits
    }

    /// A row of weights for each penalty. With several classes, a feature's weights are side by side.
    pub fn weights(&self) -> Array2<F> {
        let shape = (self.fits.len(), self.fits[0].weights.len());
        Array2::from_shape_fn(shape, |(fit, weight)| self.fits[fit].weights[weight])
    }
}
