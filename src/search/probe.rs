//! Where to probe next. A bad choice here costs a query, never correctness.

use crate::precision::Precision;
use crate::region::{Gaps, Side, Window};
use serde::{Deserialize, Serialize};

/// How a search chooses its probes. The stopping rule, and so the proof, is the same for both.
// Binary formats store a variant's position: new variants go last.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ProbeRule {
    /// Guesses the minimum from the shape of the samples, and finds a step of any magnitude in a few
    /// queries. Falls back on the paper's rule when the gap shrinks too slowly.
    #[default]
    Tuned,
    /// The rule as published: the middle of the x-gap, and growth by a fixed factor.
    Paper,
}

/// The paper's ε: a midpoint keeps this share of the way to the x-gap's end from the lowest sample.
const REPULSION: f64 = 1.0 / 128.0;
/// The paper's growth factor.
pub(super) const GROWTH: f64 = 4.0;

/// The paper's probe: the middle of the x-gap, pushed away from the lowest sample.
pub(super) fn midpoint(window: &Window, gaps: &Gaps) -> f64 {
    let lowest = window.lowest().x;
    let middle = 0.5 * gaps.open[0] + 0.5 * gaps.open[1];
    let side = Side::of(middle - lowest);
    let least = REPULSION * gaps.open[side as usize] - REPULSION * lowest;
    let probe = if (middle - lowest).abs() < least.abs() { lowest + least } else { middle };
    // Among ties the middle may fall on a stretch that is already proven flat.
    let pocket = gaps.deepest(side);
    let flat = side.sign() * (probe - pocket.near) <= 0.0 || pocket.depth <= window.resolution();
    if flat { gaps.deepest(gaps.deeper_side()).middle() } else { probe }
}

/// Turns a wish into a new point of the caller's float type inside the region, if there is one.
#[inline]
pub(super) fn place(window: &Window, gaps: &Gaps, precision: Precision, wish: f64) -> Option<f64> {
    let is_new = |x: &f64| {
        x.is_finite() && (gaps.x_gap[0]..=gaps.x_gap[1]).contains(x) && !window.contains(*x)
    };
    Some(precision.round(wish)).filter(is_new).or_else(|| {
        let deeper = gaps.deeper_side();
        let pockets = [deeper, deeper.opposite()].map(|side| gaps.deepest(side));
        pockets.into_iter().filter(|pocket| pocket.depth > window.resolution()).find_map(|pocket| {
            let beside = precision.next_towards(pocket.near, pocket.far);
            let too_close = precision.round(wish) == pocket.near;
            let inside = if pocket.far.is_finite() {
                pocket.middle()
            } else {
                pocket.near + pocket.near.copysign(pocket.far)
            };
            let first = if too_close { beside } else { precision.round(inside) };
            [first, beside].into_iter().find(is_new)
        })
    })
}

/// `base`, squared `count` times: ten squarings span the exponents of `f64`.
pub(super) fn squared_repeatedly(base: f64, count: u32) -> f64 {
    (0..count.min(64)).fold(base, |factor, _| factor * factor)
}
