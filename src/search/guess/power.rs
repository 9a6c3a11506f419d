//! The curve `height + scale·|t − centre|^exponent`, for minima that are flatter or sharper than a
//! parabola. Polynomials close in on those only linearly.

use super::Fit;
use super::nodes::{Node, Nodes, lowest_index};

/// From nearly a kink to nearly a wall.
const EXPONENTS: [f64; 2] = [1.01, 16.0];
/// Root finding stops after this many steps; an imprecise fit costs a query, never the proof.
const ROOT_STEPS: usize = 24;

/// Fits the four lowest conditions, on whichever side they are.
pub(super) fn symmetric(nodes: &[Node], test: f64) -> Option<Fit> {
    let lowest = lowest_index(nodes)?;
    let bracket = [nodes.get(lowest.checked_sub(1)?)?.t, nodes.get(lowest + 1)?.t];
    let four = Nodes::<4>::lowest_conditions(nodes)?;
    fit(four, bracket, test)
}

/// Fits the lowest node and those on one side of it, for a minimum whose two sides differ.
pub(super) fn one_sided<const LEFT: bool>(nodes: &[Node], test: f64) -> Option<Fit> {
    let lowest = lowest_index(nodes)?;
    let (arm, beyond) = if LEFT {
        (Nodes::<4>::conditions(nodes[..=lowest].iter().rev()), lowest + 1)
    } else {
        (Nodes::<4>::conditions(&nodes[lowest..]), lowest.checked_sub(1)?)
    };
    fit(arm[..].try_into().ok()?, [nodes[lowest].t, nodes.get(beyond)?.t], test)
}

/// Three conditions fix the centre for a given exponent; the fourth picks the exponent.
fn fit(four: [Node; 4], bracket: [f64; 2], test: f64) -> Option<Fit> {
    let slopes = [0, 1, 2].map(|i| four[i].slope_to(&four[i + 1]));
    let unit_slopes = |centre: f64, exponent: f64| {
        let unit = four.map(|node| {
            let offset = node.t - centre;
            let chord = offset.abs().powf(exponent - 1.0).copysign(offset);
            Node { height: chord * offset, slope: Some(exponent * chord), ..node }
        });
        [0, 1, 2].map(|i| unit[i].slope_to(&unit[i + 1]))
    };
    // The sine of the angle between two measured slopes and the curve's: zero where they agree.
    let mismatch = |unit: [f64; 3], i: usize, j: usize| {
        let norm = |pair: [f64; 3]| pair[i].abs() + pair[j].abs();
        (slopes[i] / norm(slopes)) * (unit[j] / norm(unit))
            - (slopes[j] / norm(slopes)) * (unit[i] / norm(unit))
    };
    let centre_for =
        |exponent: f64| root(|centre| mismatch(unit_slopes(centre, exponent), 0, 1), bracket);
    let steeper = usize::from(slopes[1].abs() > slopes[0].abs());
    // Where no centre in the bracket fits, a sharper curve needs a nearer one, a flatter a further.
    let excess = |exponent: f64| {
        let centre = centre_for(exponent).unwrap_or(bracket[usize::from(exponent >= 2.0)]);
        mismatch(unit_slopes(centre, exponent), steeper, 2)
    };
    let exponent = [[2.0, EXPONENTS[1]], [EXPONENTS[0], 2.0]]
        .into_iter()
        .find_map(|range| root(excess, range))?;
    let centre = centre_for(exponent)?;
    let scale = slopes[steeper] / unit_slopes(centre, exponent)[steeper];
    let rise = |t: f64| scale * (t - centre).abs().powf(exponent);
    let height = four[0].height - rise(four[0].t);
    (scale > 0.0).then(|| Fit {
        t: centre,
        height,
        scale,
        exponent,
        prediction: height + rise(test),
    })
}

/// A root of `function` where it changes sign on `bracket`, by false position. Halving the value at
/// an end that stays put (the Illinois rule) keeps both ends moving.
fn root(function: impl Fn(f64) -> f64, bracket: [f64; 2]) -> Option<f64> {
    let [mut kept, mut last] = bracket;
    let (mut at_kept, mut at_last) = (function(kept), function(last));
    (at_kept * at_last <= 0.0).then_some(())?;
    for _ in 0..ROOT_STEPS {
        let next = last - at_last * (last - kept) / (at_last - at_kept);
        if next.is_nan() || (next - last).abs() <= f64::EPSILON.sqrt() * last.abs() {
            return next.is_finite().then_some(next);
        }
        let at_next = function(next);
        if at_next * at_last < 0.0 {
            (kept, at_kept) = (last, at_last);
        } else {
            at_kept *= 0.5;
        }
        (last, at_last) = (next, at_next);
    }
    Some(last)
}
