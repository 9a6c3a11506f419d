//! The L-BFGS direction (Nocedal, 1980), and which pairs it keeps.

mod matrix;
mod pair;
mod scaling;

use super::box_step::box_step;
use super::direction::Memory;
use super::survey::{Secant, narrowed};
use crate::kernel::Real;
use crate::kernel::vector::add_scaled;
use crate::limits::check_memory;
use crate::precision::narrow;
use crate::solver::position::{Move, Position};
use crate::solver::queries::Fallible;
use matrix::{Matrix, apply_inverse};
use pair::Pair;
use scaling::initial_inverse;
use serde::{Deserialize, Serialize};

/// Stands for "as many pairs as the size of the problem allows".
pub(super) const AUTOMATIC_MEMORY: usize = u32::MAX as usize;
/// A convex quadratic keeps the [cross product](Pair::cross_product) within ±1. A pair that is
/// this far outside dates from a place with far more curvature, and would hold the steps back.
const OUTDATED: f64 = 3.0;

/// The direction of [`Lbfgs`](crate::Lbfgs): a quasi-Newton step from the last few moves.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LbfgsDirection<F = f64> {
    pub(super) memory: usize,
    /// Oldest first.
    pairs: Vec<Pair<F>>,
}

impl<F> Default for LbfgsDirection<F> {
    fn default() -> Self {
        Self { memory: AUTOMATIC_MEMORY, pairs: Vec::new() }
    }
}

impl<F: Real> LbfgsDirection<F> {
    /// The number m of correction pairs to keep for n variables. The default is 50, since more save
    /// no evaluations (see docs/benchmarks.md). It is cut, but not below 10, to 2n and to what keeps
    /// an iteration's own work, m·n or with bounds m²·n, near a millisecond.
    fn capacity(&self, here: &Position<'_, F>) -> usize {
        if self.memory != AUTOMATIC_MEMORY {
            return self.memory;
        }
        let len = here.point.len().max(1);
        let affordable =
            if here.bounds.is_some() { ((1 << 21) / len).isqrt() } else { (1 << 18) / len };
        affordable.min(2 * len).clamp(10, 50)
    }
}

impl<F: Real> Memory<F> for LbfgsDirection<F> {
    const NAME: &'static str = "L-BFGS";

    fn is_consistent(&self) -> bool {
        let len = self.pairs.first().map_or(0, |pair| pair.step.len());
        self.memory > 0
            && self.pairs.iter().all(|pair| pair.step.len() == len && pair.change.len() == len)
    }
}

impl<F: Real> LbfgsDirection<F> {
    pub(super) fn forget(&mut self) {
        self.pairs.clear();
    }

    pub(super) fn adopt(&mut self, secants: &[Secant]) {
        let pair =
            |secant: &Secant| Pair::new(F::one(), narrowed(&secant.step), narrowed(&secant.change));
        self.pairs.extend(secants.iter().filter_map(pair).take(self.memory));
    }

    pub(super) fn learn(&mut self, taken: &Move<'_, F>) {
        let mut change = taken.to.gradient.to_vec();
        add_scaled(&mut change, -F::one(), taken.from.gradient);
        let Some(mut pair) = Pair::new(taken.length, taken.direction.to_vec(), change) else {
            return;
        };
        self.pairs.retain(|older| {
            older.step.len() == pair.step.len() && pair.cross_product(older).abs() <= OUTDATED
        });
        if let Some(conjugate) = self.pairs.last().and_then(|last| pair.conjugate_to(last)) {
            pair = conjugate;
        }
        // The next step starts at this one's end, so it needs the curvature there and not the mean.
        pair.ratio /= narrow(taken.final_curvature_share().clamp(0.5, 2.0));
        self.pairs.push(pair);
        self.pairs.drain(..self.pairs.len().saturating_sub(self.capacity(taken.to)));
    }

    pub(super) fn propose(&self, here: &Position<'_, F>) -> Fallible<Option<Vec<F>>> {
        let Some(newest) = self.pairs.last().filter(|pair| pair.step.len() == here.point.len())
        else {
            return Ok(None);
        };
        if self.pairs.len() == 1 {
            let vectors = self.capacity(here).min(50) * if here.bounds.is_some() { 5 } else { 2 };
            check_memory::<F>("the memory of L-BFGS", here.point.len().saturating_mul(vectors))?;
        }
        let initial = initial_inverse(&self.pairs, newest);
        if let Some(bounds) = here.bounds {
            return box_step(&mut Matrix::new(&self.pairs, &initial), here, bounds).map(Some);
        }
        let mut direction: Vec<F> = here.gradient.iter().map(|&entry| -entry).collect();
        apply_inverse(&self.pairs, &initial, &mut direction);
        Ok(Some(direction))
    }
}
