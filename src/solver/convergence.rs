//! The stopping rule. Every test is a ratio, so scaling the cost or the point changes nothing.

use crate::kernel::Real;
use crate::kernel::vector::norm;
use crate::precision::{narrow, widen};
use serde::{Deserialize, Serialize};

/// The yardsticks that a run has gathered.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Convergence<F> {
    pub tolerance: f64,
    start_norm: F,
    /// The largest magnitude that each entry of the gradient has had. Going entry by entry keeps a
    /// steep coordinate from hiding a shallow one that is still far from done.
    peaks: Vec<F>,
}

impl<F: Real> Convergence<F> {
    pub fn new() -> Self {
        // About 4e-11 in f64 and 2e-5 in f32: tight, yet well clear of rounding.
        let tolerance = widen(F::epsilon()).powf(2.0 / 3.0);
        Self { tolerance, start_norm: F::zero(), peaks: Vec::new() }
    }

    pub fn start(&mut self, point: &[F]) {
        self.start_norm = norm(point).min(F::max_value());
        self.peaks.clear();
    }

    /// Takes note of a gradient, and returns the largest share of its peak that an entry retains.
    pub fn observe(&mut self, gradient: &[F]) -> f64 {
        self.peaks.resize(gradient.len(), F::zero());
        let mut retained = F::zero();
        for (peak, entry) in self.peaks.iter_mut().zip(gradient) {
            *peak = peak.max(entry.abs());
            if entry.abs() > retained * *peak {
                retained = entry.abs() / *peak;
            }
        }
        widen(retained)
    }

    /// Whether the gradient has all but vanished. Near a minimum the gain left goes as its square.
    pub fn is_settled(&self, retained: f64) -> bool {
        retained <= self.tolerance.sqrt()
    }

    /// What the next step may gain, going by the last one, over which the gradient shrank by this
    /// factor. Only a gain that is already small is near enough to the minimum to extrapolate from.
    pub fn gain_left(&self, gain: F, value: F, shrinkage: f64) -> F {
        let is_near = widen(gain) <= self.tolerance.sqrt() * widen(value.abs());
        if is_near { gain * narrow(shrinkage.min(1.0).powi(2)) } else { gain }
    }

    pub fn is_negligible_gain(&self, gain: F, value: F) -> bool {
        widen(gain) <= self.tolerance * widen(value.abs())
    }

    /// This covers a minimum of zero, beside which no gain is negligible. For a minimiser at zero
    /// as well, the start gives the scale.
    pub fn is_negligible_move(&self, distance: F, point: &[F]) -> bool {
        let scale = widen(norm(point)).max(self.tolerance * widen(self.start_norm));
        widen(distance) <= self.tolerance * scale
    }
}
