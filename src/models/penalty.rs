//! P(w) = Σ l1ⱼ·|wⱼ| + (l2ⱼ/2)·wⱼ², within bounds on each feature's weights.

use crate::kernel::vector::{add_scaled, sum_over};

/// The lowest and the highest value of a weight.
pub type Interval = [f64; 2];

pub const UNBOUNDED: Interval = [f64::NEG_INFINITY, f64::INFINITY];

/// The penalty on one weight.
#[derive(Clone, Copy, Debug)]
pub struct Term {
    pub l1: f64,
    pub l2: f64,
    pub bounds: Interval,
}

impl Term {
    /// An intercept's.
    pub const FREE: Self = Self { l1: 0.0, l2: 0.0, bounds: UNBOUNDED };

    #[inline]
    pub fn clamp(&self, weight: f64) -> f64 {
        weight.max(self.bounds[0]).min(self.bounds[1])
    }

    /// The v that minimises slope·v + (curvature/2)·v² + P(v): the proximal step. It is infinite if
    /// there is none.
    #[inline]
    pub fn minimiser(&self, slope: f64, curvature: f64) -> f64 {
        let excess = slope.abs() - self.l1;
        self.clamp(if excess > 0.0 { -excess.copysign(slope) / (curvature + self.l2) } else { 0.0 })
    }

    /// P(to) − P(from) + slope·(to − from), arranged so that it keeps its digits near a minimum.
    #[inline]
    pub fn change(&self, from: f64, to: f64, slope: f64) -> f64 {
        let sign = if from == 0.0 { to.signum() } else { from.signum() };
        let mean_slope = slope + self.l1 * sign + 0.5 * self.l2 * (from + to);
        (to - from) * mean_slope + self.l1 * (to.abs() - sign * to)
    }

    /// The derivative of P at `weight` along `direction`.
    #[inline]
    pub fn slope_along(&self, weight: f64, direction: f64) -> f64 {
        let sign = if weight == 0.0 { direction.signum() } else { weight.signum() };
        direction * (self.l1 * sign + self.l2 * weight)
    }

    /// The slope of the loss nearest to `slope` at which `weight` would be optimal.
    #[inline]
    pub fn nearest_optimal_slope(&self, weight: f64, slope: f64) -> f64 {
        let highest =
            if weight <= self.bounds[0] { f64::INFINITY } else { self.slope_along(weight, -1.0) };
        let lowest = if weight >= self.bounds[1] {
            f64::NEG_INFINITY
        } else {
            -self.slope_along(weight, 1.0)
        };
        slope.max(lowest).min(highest)
    }

    /// The interval around `weight` on which P is smooth, or `None` at a kink or a bound.
    #[inline]
    pub fn smooth_interval(&self, weight: f64) -> Option<Interval> {
        let [mut lower, mut upper] = self.bounds;
        if self.l1 > 0.0 {
            (lower, upper) =
                if weight > 0.0 { (lower.max(0.0), upper) } else { (lower, upper.min(0.0)) };
        }
        (lower < weight && weight < upper).then_some([lower, upper])
    }

    /// P(w) + P*(−r) + w·r for a correlation r: this weight's share of the duality gap.
    #[inline]
    pub fn gap(&self, weight: f64, correlation: f64) -> f64 {
        let best = self.minimiser(correlation, 0.0);
        let gap = -self.change(weight, best, correlation);
        if best.is_finite() && correlation.is_finite() && !gap.is_nan() {
            gap.max(0.0)
        } else {
            f64::INFINITY
        }
    }
}

/// The penalty on all weights, of which each feature has `outputs`.
#[derive(Clone, Copy, Debug)]
pub struct Penalty<'a> {
    pub l1: f64,
    pub l2: f64,
    pub outputs: usize,
    /// One interval for each feature.
    pub bounds: Option<&'a [Interval]>,
    /// What each feature's l1 and l2 are multiplied by.
    pub factors: Option<&'a [[f64; 2]]>,
}

impl Penalty<'_> {
    pub fn is_smooth(&self) -> bool {
        self.l1 == 0.0 && self.bounds.is_none()
    }

    /// Whether some feature has neither penalty.
    pub fn leaves_some_free(&self) -> bool {
        let is_free = |&[a, b]: &[f64; 2]| self.l1 * a + self.l2 * b == 0.0;
        self.factors.unwrap_or(&[[1.0; 2]]).iter().any(is_free)
    }

    #[inline]
    pub fn term(&self, feature: usize) -> Term {
        let [a, b] = self.factors.map_or([1.0; 2], |all| all[feature]);
        let bounds = self.bounds.map_or(UNBOUNDED, |all| all[feature]);
        Term { l1: self.l1 * a, l2: self.l2 * b, bounds }
    }

    /// The term of each of `count` weights.
    #[inline]
    pub fn terms(&self, count: usize) -> impl Iterator<Item = Term> + Clone {
        let outputs = self.outputs;
        (0..count).map(move |index| self.term(if outputs == 1 { index } else { index / outputs }))
    }

    /// Σ `rule(term, a, b)` over the weights, for a rule that ignores the bounds.
    #[inline]
    pub fn sum(
        &self,
        [a, b]: [&[f64]; 2],
        rule: impl Fn(Term, f64, f64) -> f64 + Sync + Copy,
    ) -> f64 {
        if self.factors.is_some() {
            return self
                .terms(a.len())
                .zip(a)
                .zip(b)
                .map(|((term, &a), &b)| rule(term, a, b))
                .sum();
        }
        let term = Term { l1: self.l1, l2: self.l2, ..Term::FREE };
        sum_over(a, b, move |a, b| rule(term, a, b))
    }

    /// The value at weights within the bounds.
    pub fn value(&self, weights: &[f64]) -> f64 {
        self.sum([weights; 2], |term, w, _| (term.l1 + 0.5 * term.l2 * w.abs()) * w.abs())
    }

    /// The derivative at `weights + length·direction`: from the right at 0, and otherwise from the left.
    pub fn slope_along(&self, weights: &[f64], direction: &[f64], length: f64) -> f64 {
        let side = if length > 0.0 { -1.0 } else { 1.0 };
        self.sum([weights, direction], move |term, w, d| {
            side * term.slope_along(w + length * d, side * d)
        })
    }

    /// Adds `scale` times the L2 penalty's gradient at `weights` to `out`.
    pub fn add_ridge(&self, out: &mut [f64], scale: f64, weights: &[f64]) {
        if self.factors.is_none() {
            return add_scaled(&mut out[..weights.len()], scale * self.l2, weights);
        }
        let terms = self.terms(weights.len()).zip(weights);
        out.iter_mut().zip(terms).for_each(|(out, (term, w))| *out += scale * term.l2 * w);
    }

    /// The largest ratio of the objective's rate of descent to the L1 penalty's rate of ascent, from the
    /// weights nearest to zero, where the loss has these `slopes`.
    pub fn steepest_descent(&self, slopes: &[f64]) -> f64 {
        let ratio = |(term, slope): (Term, &f64)| {
            let weight = term.clamp(0.0);
            let slope = slope + term.l2 * weight;
            let has_room =
                if slope < 0.0 { weight < term.bounds[1] } else { weight > term.bounds[0] };
            if has_room && term.l1 > 0.0 { slope.abs() / term.l1 } else { 0.0 }
        };
        self.terms(slopes.len()).zip(slopes).map(ratio).fold(0.0, f64::max)
    }

    /// Moves each correlation by up to `slack(index)` towards one at which its weight is optimal.
    pub fn forgive(&self, weights: &[f64], correlations: &mut [f64], slack: impl Fn(usize) -> f64) {
        let terms = self.terms(weights.len()).zip(weights).zip(correlations).enumerate();
        for (index, ((term, &weight), r)) in terms.filter(|(_, (_, r))| r.is_finite()) {
            *r = term
                .nearest_optimal_slope(weight, *r)
                .max(*r - slack(index))
                .min(*r + slack(index));
        }
    }

    /// P(w) + P*(−r) + w·r for r = `scale`·`correlations`, and the largest multiple of r, up to 1, at
    /// which the L1 penalty alone keeps P* finite.
    pub fn gap(&self, weights: &[f64], correlations: &[f64], scale: f64) -> (f64, f64) {
        let (mut gap, mut overshoot) = (0.0, 1.0_f64);
        for ((term, &weight), &r) in self.terms(weights.len()).zip(weights).zip(correlations) {
            let r = scale * r;
            // Most weights of a sparse model are zero and rightly so.
            if !(weight == 0.0 && r.abs() <= term.l1) {
                gap += term.gap(weight, r);
                if term.l1 > 0.0 && term.bounds[usize::from(r < 0.0)].is_infinite() {
                    overshoot = overshoot.max(r.abs() / term.l1 * (1.0 + 4.0 * f64::EPSILON));
                }
            }
        }
        (gap, overshoot.recip())
    }
}
