//! The stopping rule. Every test is a ratio, so scaling the cost or the point changes nothing.

use crate::kernel::Real;
use crate::kernel::vector::norm;
use crate::precision::{narrow, widen};
use serde::{Deserialize, Serialize};

/// The share of a run's iterations that must have gained next to nothing. On a badly conditioned
/// problem every single step is small, however much is left.
const QUIET_SHARE: u64 = 8;

/// The yardsticks that a run has gathered.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Convergence<F> {
    pub tolerance: f64,
    start_norm: F,
    start_value: F,
    /// The last iteration that brought the cost measurably below the mark before, and that cost.
    mark: (u64, F),
    /// The largest distance ÷ √gain of any step: the flatter the cost along it, the larger.
    flatness: f64,
    /// The largest magnitude that each entry of the gradient has had. Going entry by entry keeps a
    /// steep coordinate from hiding a shallow one that is still far from done.
    peaks: Vec<F>,
}

impl<F: Real> Convergence<F> {
    pub fn new() -> Self {
        // About 4e-11 in f64 and 2e-5 in f32: tight, yet well clear of rounding.
        let tolerance = widen(F::epsilon()).powf(2.0 / 3.0);
        let zero = F::zero();
        Self {
            tolerance,
            start_norm: zero,
            start_value: zero,
            mark: (0, zero),
            flatness: 0.0,
            peaks: Vec::new(),
        }
    }

    pub fn start(&mut self, point: &[F], value: F) {
        (self.start_value, self.mark, self.flatness) = (value, (0, value), 0.0);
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

    /// Whether it has done so even beside a cost that has fallen to a small share of the decrease.
    pub fn is_settled_for(&self, retained: f64, value: F) -> bool {
        let decrease = widen(self.start_value) - widen(value);
        retained * retained * decrease <= self.tolerance * widen(value.abs())
    }

    /// Takes note of an iteration's cost, and returns whether the run has been quiet for long enough.
    pub fn has_been_quiet(&mut self, iteration: u64, value: F, has_moved: bool) -> bool {
        if has_moved && !self.is_negligible_gain(self.mark.1 - value, value) {
            self.mark = (iteration, value);
        }
        iteration.saturating_sub(self.mark.0) >= iteration / QUIET_SHARE
    }

    /// Takes note of how flat the cost was along a step.
    pub fn observe_step(&mut self, distance: F, gain: F) {
        let flatness = widen(distance) / widen(gain).sqrt();
        if flatness.is_finite() {
            self.flatness = self.flatness.max(flatness);
        }
    }

    /// What a gradient would gain on a parabola as flat as the flattest step so far.
    pub fn hidden_gain(&self, gradient: &[F]) -> F {
        narrow((0.5 * widen(norm(gradient)) * self.flatness).powi(2))
    }

    /// Whether a point from which no step is found passes for the minimum. Rounding leaves more of
    /// a gradient than the usual test allows, so this asks for half the digits.
    pub fn accepts_standstill(&self, gradient: &[F], value: F) -> bool {
        widen(self.hidden_gain(gradient)) <= self.tolerance.sqrt() * widen(value.abs())
            || self.is_next_to_zero(value)
    }

    /// Whether what the gradient could gain may be lost among terms that cancel, as in cosh x − 1.
    /// As in the searches, those are taken to be as large as the cost has been, but at most 1.
    pub fn is_lost_in_cancellation(&self, gradient: &[F], value: F) -> bool {
        let terms = (self.start_value - value).min(F::one());
        self.is_next_to_zero(value) && self.is_negligible_gain(self.hidden_gain(gradient), terms)
    }

    /// Whether the cost is nothing beside its decrease, as at a minimum of zero.
    pub fn is_next_to_zero(&self, value: F) -> bool {
        self.is_negligible_gain(value.abs(), self.start_value - value)
    }

    /// What the next step may gain, going by the last one, over which the gradient shrank by this
    /// factor. Only a gain that is already small is near enough to the minimum to extrapolate from.
    pub fn gain_left(&self, gain: F, value: F, shrinkage: f64) -> F {
        let is_near = widen(gain) <= self.tolerance.sqrt() * widen(value.abs());
        if is_near { gain * narrow(shrinkage.min(1.0).powi(2)) } else { gain }
    }

    /// Whether a gain that a step promised and did not bring is too large to be put aside. A cost
    /// near zero may be what is left of larger terms, so the decrease counts as its size too.
    pub fn is_missed(&self, promise: F, value: F) -> bool {
        !self.is_negligible_gain(promise, value.abs().max(self.start_value - value))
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
