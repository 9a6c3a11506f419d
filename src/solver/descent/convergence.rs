//! The stopping test. It compares costs with costs and gradients with gradients, so it gives the
//! same answer if the cost, or all the variables, are multiplied by a constant.

use crate::kernel::Real;
use crate::kernel::vector::{largest, norm, sum_over, update};
use crate::precision::{narrow, widen};
use crate::solver::position::{Move, Position};
use crate::solver::queries::Queries;
use serde::{Deserialize, Serialize};

/// A blind probe moves no variable by more than this many times its scale. Far out, a cost often
/// cancels to noise or levels off.
const REACH: f64 = 10.0;

/// What the test keeps from earlier iterations. Here g is the projected gradient.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Convergence<F> {
    pub tolerance: f64,
    /// ‖x₀‖
    pub start_norm: F,
    /// f₀
    pub start_value: F,
    /// The last iteration by which the cost had fallen by more than the allowance, and that cost.
    #[serde(rename = "mark")]
    last_decrease: (u64, F),
    /// √(2/μ), where μ is the least curvature sᵀy/sᵀs of any step.
    flatness: f64,
    /// The largest magnitude that each entry of g has had.
    peaks: Vec<F>,
}

impl<F: Real> Convergence<F> {
    /// The test after a step. `newton_decrease` is ½gᵀH⁻¹g, where that is known.
    pub fn is_met(
        &self,
        iteration: u64,
        taken: &Move<'_, F>,
        newton_decrease: Option<f64>,
    ) -> bool {
        let here = taken.to;
        let (allowance, remaining) =
            (self.allowance(here, self.tolerance), self.remaining_decrease(here));
        // Without a Hessian, a flatter direction may hide behind the rest of the gradient. So go on
        // until the estimate has twice the digits, or a good many steps have found nothing.
        let little_is_left = match newton_decrease {
            Some(remaining) => remaining <= allowance,
            None if self.has_long_gained_little(iteration) || self.has_vanished(here) => {
                remaining <= allowance
            }
            None => remaining <= self.tolerance * allowance,
        };
        // The curvature along a step that changed the cost a lot says nothing about its end.
        let last_step_was_small = taken.decrease() <= self.allowance(here, self.tolerance.sqrt());
        here.is_stationary()
            || (little_is_left && last_step_was_small && self.gradient_has_fallen(here))
    }

    /// Whether a step is small enough for a full survey to be worth its probes.
    pub fn is_slow(&self, iteration: u64, taken: &Move<'_, F>) -> bool {
        let allowance = self.allowance(taken.to, self.tolerance);
        let is_small = taken.decrease() <= allowance
            || (self.remaining_decrease(taken.to) <= allowance
                && taken.decrease() <= self.allowance(taken.to, self.tolerance.sqrt()));
        is_small && !self.is_zero(taken.to) && iteration <= self.last_decrease.0 + 1
    }

    /// Whether the wait since the last gain has become long, or has doubled again since.
    pub fn is_overdue(&self, iteration: u64) -> bool {
        let (wait, long) =
            (iteration.saturating_sub(self.last_decrease.0), 16 + self.last_decrease.0 / 4);
        wait.is_multiple_of(long) && (wait / long).is_power_of_two()
    }

    /// Whether a `gain` that a survey predicts, and no search finds, is small enough to be noise.
    pub fn is_lost_in_noise(&self, here: &Position<'_, F>, gain: f64) -> bool {
        let size = widen(here.value.abs());
        gain <= self.allowance(here, self.tolerance).max(self.tolerance.powf(2.0 / 3.0) * size)
            || (self.is_zero(here) && gain >= 0.01 * size)
    }

    /// Whether the cost has come down to zero, as far as the tolerance can tell.
    pub fn has_vanished(&self, here: &Position<'_, F>) -> bool {
        self.is_zero(here) && widen(here.value.abs()) <= self.allowance(here, self.tolerance)
    }

    /// Beside a minimum of zero, no estimate is ever small.
    fn is_zero(&self, here: &Position<'_, F>) -> bool {
        widen(here.value.abs()) <= self.tolerance * widen(self.start_value - here.value)
    }

    /// The test where no step can be found. Rounding leaves more of a gradient than
    /// [`is_met`](Self::is_met) allows, so this uses √tolerance.
    pub fn is_nearly_met(&self, here: &Position<'_, F>, newton_decrease: Option<f64>) -> bool {
        let allowance = self.allowance(here, self.tolerance.sqrt());
        newton_decrease.is_some_and(|remaining| remaining <= self.allowance(here, self.tolerance))
            || (self.gradient_has_fallen(here)
                && (newton_decrease.unwrap_or(self.remaining_decrease(here)) <= allowance
                    || self.is_zero(here)))
    }

    /// tolerance·(|f| + Σ|gᵢxᵢ|): the decrease that is not worth going on for.
    ///
    /// The sum is what a relative change of each variable does to the cost, and takes over at a
    /// minimum of zero. For a minimiser at zero too, |xᵢ| counts as at least tolerance·‖x₀‖.
    pub fn allowance(&self, here: &Position<'_, F>, tolerance: f64) -> f64 {
        let share = if self.is_zero(here) { narrow(tolerance) } else { F::zero() };
        let least = share * self.start_norm.max(norm(here.point));
        let weighted = sum_over(&here.projected_gradient, here.point, move |g, x| {
            g.abs() * x.abs().max(least)
        });
        let allowance = tolerance * (widen(here.value.abs()) + widen(weighted));
        if allowance.is_finite() { allowance } else { 0.0 }
    }

    /// ‖g‖²/(2μ), which bounds f − f* if the curvature is nowhere below μ.
    fn remaining_decrease(&self, here: &Position<'_, F>) -> f64 {
        (0.5 * widen(norm(&here.projected_gradient)) * self.flatness).powi(2)
    }

    /// Whether the last 10 + k/8 of k iterations together gained less than the allowance. On a badly
    /// conditioned problem every single step is small, however much is left.
    fn has_long_gained_little(&self, iteration: u64) -> bool {
        iteration.saturating_sub(self.last_decrease.0) >= 10 + iteration / 8
    }

    /// Whether each |gᵢ| is at most √tolerance of its own peak, or the tolerance of the highest
    /// peak, since an entry that was rounding from the start never falls.
    /// Going entry by entry keeps a steep variable from hiding a shallow one.
    fn gradient_has_fallen(&self, here: &Position<'_, F>) -> bool {
        let (share, highest) = (narrow::<F>(self.tolerance.sqrt()), largest(&self.peaks));
        let has_fallen = |(&g, &peak): (&F, &F)| g.abs() <= share * peak.max(share * highest);
        here.projected_gradient.iter().zip(&self.peaks).all(has_fallen)
    }

    pub fn peaks(&self) -> Vec<f64> {
        self.peaks.iter().map(|&peak| widen(peak)).collect()
    }

    /// A guess at each variable's scale: its size, or near zero the distance over which its steepest
    /// slope would make up the cost, but no more than the size of the largest variable.
    pub fn scales(&self, here: &Position<'_, F>) -> Vec<F> {
        let cost = here.value.abs() + (self.start_value - here.value).abs();
        let most = Some(largest(here.point)).filter(|most| most.is_normal()).unwrap_or(F::one());
        let mut scales = vec![F::zero(); here.point.len()];
        update(&mut scales, here.point, &self.peaks, move |_, x, peak| {
            let scale = x.abs().max((cost / peak).min(most));
            if scale >= F::min_positive_value() { scale } else { most }
        });
        scales
    }

    /// The multiple of `direction` that moves some variable by [`REACH`] times its scale.
    pub fn reach(&self, here: &Position<'_, F>, direction: &[F]) -> f64 {
        let mut shares = self.scales(here);
        update(&mut shares, direction, direction, |scale, entry, _| entry / scale);
        REACH / widen(largest(&shares))
    }

    /// Whether a step beside a minimum of zero is too short for a gradient by differences to guide it.
    /// Such steps wander in the cost's noise, which is all that is left of it.
    pub fn is_blurred(
        &self,
        problem: &Queries<'_, F>,
        here: &Position<'_, F>,
        length: F,
        direction: &[F],
    ) -> bool {
        !problem.objective.has_gradient()
            && self.is_zero(here)
            && widen(length) * REACH
                <= 64.0 * widen(F::epsilon().sqrt()) * self.reach(here, direction)
    }

    /// Which entries of g have been zero all along.
    pub fn zero_entries(&self) -> impl Iterator<Item = bool> {
        self.peaks.iter().map(|&peak| peak == F::zero())
    }

    /// The largest |gᵢ| / peakᵢ.
    pub fn gradient_ratio(&self, here: &Position<'_, F>) -> f64 {
        let ratios =
            here.projected_gradient.iter().zip(&self.peaks).map(|(&g, &peak)| g.abs() / peak);
        widen(ratios.fold(F::zero(), F::max))
    }
}

/// Keeping the record.
impl<F: Real> Convergence<F> {
    /// About 4e-11 in `f64` and 2e-5 in `f32`: tight, yet well clear of rounding.
    pub fn default_tolerance() -> f64 {
        widen(F::epsilon()).powf(2.0 / 3.0)
    }

    pub fn new() -> Self {
        let (tolerance, zero) = (Self::default_tolerance(), F::zero());
        Self {
            tolerance,
            start_norm: zero,
            start_value: zero,
            last_decrease: (0, zero),
            flatness: 0.0,
            peaks: Vec::new(),
        }
    }

    pub fn start(&mut self, iteration: u64, here: &Position<'_, F>) {
        (self.start_norm, self.start_value) = (norm(here.point).min(F::max_value()), here.value);
        (self.last_decrease, self.flatness) = ((iteration, here.value), 0.0);
        self.peaks.clear();
        self.observe_gradient(here);
    }

    pub fn has_started(&self) -> bool {
        !self.peaks.is_empty()
    }

    pub fn observe_gradient(&mut self, here: &Position<'_, F>) {
        self.peaks.resize(here.point.len(), F::zero());
        let gradient = &here.projected_gradient;
        update(&mut self.peaks, gradient, gradient, |peak, g, _| peak.max(g.abs()));
    }

    pub fn observe_step(&mut self, iteration: u64, taken: &Move<'_, F>) {
        // A step along a straight piece has sᵀy = 0, which would rule out convergence for good. It
        // counts as the least that the curvature condition allows.
        let [before, after] = taken.slopes;
        let curvature = (after - before).max(-0.1 * before);
        let flatness = widen(taken.length * norm(taken.direction)) * (2.0 / curvature).sqrt();
        if flatness.is_finite() {
            self.flatness = self.flatness.max(flatness);
        }
        if widen(self.last_decrease.1 - taken.to.value) > self.allowance(taken.from, self.tolerance)
        {
            self.last_decrease = (iteration, taken.to.value);
        }
        self.observe_gradient(taken.to);
    }
}
