//! Closing in on a minimiser by the signs of the slopes, where the values are lost in rounding.

use crate::region::Sample;

/// The nearest samples on either side of the minimiser, by their slopes.
#[derive(Clone, Copy, Debug)]
pub(super) struct SignBracket {
    /// With its slope: negative on the left and positive on the right. A zero slope is both.
    ends: [Option<(Sample, f64)>; 2],
    /// The interval's width two probes ago, and one.
    widths: [f64; 2],
}

impl SignBracket {
    pub const OPEN: Self = Self { ends: [None; 2], widths: [f64::INFINITY; 2] };

    pub fn observe(&mut self, sample: Sample, slope: f64) {
        let [left, right] = &mut self.ends;
        if sample.y.is_finite() && slope <= 0.0 && left.is_none_or(|(end, _)| sample.x > end.x) {
            *left = Some((sample, slope));
        }
        if sample.y.is_finite() && slope >= 0.0 && right.is_none_or(|(end, _)| sample.x < end.x) {
            *right = Some((sample, slope));
        }
    }

    /// What the slopes leave of the `domain`. On a flat bottom the ends may have crossed.
    pub fn interval(&self, domain: [f64; 2]) -> [f64; 2] {
        let [left, right] = [0, 1].map(|side| self.ends[side].map_or(domain[side], |end| end.0.x));
        [left.min(right), right]
    }

    /// The end with the smaller slope.
    pub fn flattest(&self) -> Option<Sample> {
        self.ends
            .into_iter()
            .flatten()
            .min_by(|a, b| a.1.abs().total_cmp(&b.1.abs()))
            .map(|end| end.0)
    }

    /// The next probe on the way to an interval of this `width`: the root of the secant through both
    /// slopes, or the middle if two probes have not halved the interval.
    pub fn probe(&mut self, [lower, upper]: [f64; 2], width: f64) -> f64 {
        let is_overdue = upper - lower > 0.5 * self.widths[0];
        self.widths = [self.widths[1], upper - lower];
        match self.ends {
            [Some((left, fall)), Some((right, rise))]
                if !is_overdue && (rise - fall).is_normal() =>
            {
                // Keeping clear of an end puts the root between it and the probe.
                let margin = (0.5 * width).max(f64::EPSILON * lower.abs().max(upper.abs()));
                (left.x - fall / (rise - fall) * (right.x - left.x))
                    .max(lower + margin)
                    .min(upper - margin)
            }
            _ => 0.5 * lower + 0.5 * upper,
        }
    }
}
