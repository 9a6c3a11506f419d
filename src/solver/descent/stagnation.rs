//! Ending a run whose steps slopes alone have found, once the gradient is all rounding too.

use crate::kernel::Real;
use crate::kernel::vector::norm;
use crate::precision::widen;
use crate::solver::position::{Position, is_measurably_lower};
use crate::stored::number;
use serde::{Deserialize, Serialize};

/// The last iteration that measurably lowered the cost or halved the gradient, and what it reached.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Stagnation {
    iteration: u64,
    #[serde(with = "number")]
    value: f64,
    #[serde(with = "number")]
    gradient_norm: f64,
}

impl Default for Stagnation {
    fn default() -> Self {
        Self { iteration: 0, value: f64::INFINITY, gradient_norm: f64::INFINITY }
    }
}

impl Stagnation {
    pub fn observe<F: Real>(&mut self, iteration: u64, here: &Position<'_, F>) {
        let (value, gradient_norm) = (widen(here.value), widen(norm(&here.projected_gradient)));
        if is_measurably_lower::<F>(value, self.value) || gradient_norm < 0.5 * self.gradient_norm {
            *self = Self { iteration, value: value.min(self.value), gradient_norm };
        }
    }

    /// Whether progress is overdue. A slow run takes long to halve its gradient, so the wait grows
    /// with the run.
    pub fn has_set_in(&self, iteration: u64) -> bool {
        iteration.saturating_sub(self.iteration) > 4 + self.iteration / 4
    }
}
