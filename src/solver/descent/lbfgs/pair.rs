//! One correction pair of L-BFGS.

use crate::kernel::Real;
use crate::kernel::vector::{add_scaled, dot, norm, sum_over};
use crate::precision::widen;
use serde::{Deserialize, Serialize};

/// A step s and the change y of the gradient over it. Both are kept at unit length, so that no
/// product of them overflows or underflows whatever the scale of the problem.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Pair<F> {
    pub step: Vec<F>,
    pub change: Vec<F>,
    /// ‖s‖ / ‖y‖
    pub ratio: F,
    /// sᵀy / (‖s‖·‖y‖)
    pub cosine: F,
}

impl<F: Real> Pair<F> {
    /// The pair with s = `factor`·`step`, if its curvature sᵀy is positive. Any other would make
    /// the model useless or divide by zero.
    pub fn new(factor: F, mut step: Vec<F>, mut change: Vec<F>) -> Option<Self> {
        let (step_norm, change_norm) = (norm(&step), norm(&change));
        step.iter_mut().for_each(|entry| *entry /= step_norm);
        change.iter_mut().for_each(|entry| *entry /= change_norm);
        let (ratio, cosine) = (factor * step_norm / change_norm, dot(&step, &change));
        // Measured entry by entry, the rounding of sᵀy does not depend on the units of the variables.
        let rounding = F::epsilon() * sum_over(&step, &change, |s, y| (s * y).abs());
        (ratio.is_normal() && cosine > rounding && (cosine * cosine).is_normal()).then_some(Self {
            step,
            change,
            ratio,
            cosine,
        })
    }

    /// sᵀy′ / √(sᵀy·s′ᵀy′) for an `other` pair (s′, y′). On a quadratic it is symmetric: the cosine of
    /// the angle between the two steps, as the Hessian measures it.
    pub fn cross_product(&self, other: &Self) -> f64 {
        let balance = widen(self.ratio).sqrt() / widen(other.ratio).sqrt();
        let unit = (widen(self.cosine) * widen(other.cosine)).sqrt();
        widen(dot(&self.step, &other.change)) * balance / unit
    }

    /// This pair less the multiple of the `last` one that makes their steps conjugate, if the two
    /// could come from one quadratic (after Vlček and Lukšan, 2012).
    ///
    /// Its update then leaves the last secant equation intact. On a quadratic, steps of length 1 do
    /// as well as exact line searches would.
    pub fn conjugate_to(&self, last: &Self) -> Option<Self> {
        let (forwards, backwards) = (self.cross_product(last), last.cross_product(self));
        // The share of sᵀy that the subtraction leaves. The asymmetry must be small beside it.
        let kept = 1.0 - forwards * backwards;
        (kept > 1e-4 && (forwards - backwards).abs() <= 0.1 * kept.sqrt()).then_some(())?;
        let (mut step, mut change) = (self.step.clone(), self.change.clone());
        add_scaled(&mut step, -dot(&self.step, &last.change) / last.cosine, &last.step);
        add_scaled(&mut change, -dot(&last.step, &self.change) / last.cosine, &last.change);
        Self::new(self.ratio, step, change)
    }
}
