//! The L-BFGS direction (Nocedal, 1980).

use super::direction::{Direction, Memory, Move, Proposal};
use super::iterate::Fallible;
use crate::kernel::Real;
use crate::kernel::vector::{add_scaled, dot, norm, set_scaled, update};
use argmin::core::Problem;
use serde::{Deserialize, Serialize};
use std::collections::VecDeque;

/// A step s and the change y of the gradient over it. Both are kept at unit length, so that no
/// product of them overflows or underflows whatever the scale of the problem.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Pair<F> {
    step: Vec<F>,
    change: Vec<F>,
    /// ‖s‖ / ‖y‖
    ratio: F,
    /// sᵀy / (‖s‖·‖y‖)
    cosine: F,
}

/// The direction of [`Lbfgs`](crate::Lbfgs): a quasi-Newton step from the last few moves.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LbfgsDirection<F = f64> {
    pub(super) memory: usize,
    pairs: VecDeque<Pair<F>>,
}

impl<F> Default for LbfgsDirection<F> {
    fn default() -> Self {
        Self { memory: 10, pairs: VecDeque::new() }
    }
}

impl<F: Real> Memory<F> for LbfgsDirection<F> {
    const NAME: &'static str = "L-BFGS";

    fn forget(&mut self) -> bool {
        self.pairs.clear();
        false
    }

    fn learn(&mut self, taken: &Move<'_, F>) -> Option<Vec<F>> {
        let mut change = taken.new_gradient.to_vec();
        add_scaled(&mut change, -F::one(), taken.old_gradient);
        let (direction_norm, change_norm) = (norm(taken.direction), norm(&change));
        let mut step = vec![F::zero(); change.len()];
        set_scaled(&mut step, direction_norm.recip(), taken.direction);
        update(&mut change, &step, &step, move |change, _, _| change / change_norm);
        let (ratio, cosine) = (taken.length * direction_norm / change_norm, dot(&step, &change));
        // A pair without positive curvature would make the model useless or divide by zero.
        if ratio.is_normal() && cosine > F::epsilon() {
            self.pairs.push_back(Pair { step, change, ratio, cosine });
            self.pairs.drain(..self.pairs.len().saturating_sub(self.memory));
        }
        None
    }

    fn is_consistent(&self) -> bool {
        let len = self.pairs.front().map_or(0, |pair| pair.step.len());
        self.memory > 0
            && self.pairs.iter().all(|pair| pair.step.len() == len && pair.change.len() == len)
    }
}

impl<O, F: Real> Direction<O, F> for LbfgsDirection<F> {
    fn propose(
        &mut self,
        _: &mut Problem<O>,
        _: &[F],
        _: F,
        gradient: &[F],
        _: f64,
    ) -> Fallible<Option<Proposal<F>>> {
        let Some(newest) = self.pairs.back().filter(|pair| pair.step.len() == gradient.len())
        else {
            return Ok(None);
        };
        let mut direction: Vec<F> = gradient.iter().map(|&entry| -entry).collect();
        let mut weights = Vec::with_capacity(self.pairs.len());
        for pair in self.pairs.iter().rev() {
            let weight = dot(&pair.step, &direction) / pair.cosine;
            add_scaled(&mut direction, -weight, &pair.change);
            weights.push(weight);
        }
        let scale = newest.ratio * newest.cosine;
        direction.iter_mut().for_each(|entry| *entry *= scale);
        for (pair, weight) in self.pairs.iter().zip(weights.into_iter().rev()) {
            let correction = dot(&pair.change, &direction) / pair.cosine;
            add_scaled(&mut direction, weight * pair.ratio - correction, &pair.step);
        }
        Ok(Some(Proposal { direction, exact: false }))
    }
}
