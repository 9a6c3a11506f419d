//! The penalty on one weight: l1·|w| + (l2/2)·w², within bounds.

/// The lowest and the highest value of a weight.
pub type Interval = [f64; 2];

pub const UNBOUNDED: Interval = [f64::NEG_INFINITY, f64::INFINITY];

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
