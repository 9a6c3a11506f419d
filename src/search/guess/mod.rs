//! Where the minimum probably is, going by the shape of the samples.
//!
//! Each shape is fitted without the newest sample, and the one that predicts it best is believed.

mod nodes;
mod polynomial;
mod power;

use crate::region::{CAPACITY, Gaps, Side, Window};
use nodes::{Frame, Node, Nodes};

/// A shape's minimum, in the frame's units; around it the shape rises as `scale·|Δt|^exponent`.
#[derive(Clone, Copy, Debug)]
struct Fit {
    t: f64,
    height: f64,
    scale: f64,
    exponent: f64,
    /// The shape's height at the point that it was asked about.
    prediction: f64,
}

type Shape = fn(&[Node], f64) -> Option<Fit>;

/// Simplest first.
const SHAPES: [Shape; 7] = [
    polynomial::smooth::<3>,
    polynomial::kink::<2>,
    polynomial::smooth::<4>,
    polynomial::kink::<3>,
    power::symmetric,
    power::one_sided::<true>,
    power::one_sided::<false>,
];

/// The first few shapes have closed forms. The others take microseconds to fit, and save queries
/// only on the way to many digits.
const CLOSED_FORMS: usize = 4;

/// The share of the tolerance below which a gain is not worth a query, nor a miss a better shape.
const NEGLIGIBLE: f64 = 1.0 / 16.0;

/// A predicted minimum.
#[derive(Clone, Copy, Debug)]
pub(super) enum Guess {
    /// At this signed distance from the lowest sample, and worth a query.
    Away { offset: f64 },
    /// As good as at the lowest sample. The function rises by half the tolerance over `basin`.
    Here { basin: f64 },
}

/// The best-supported guess that the region does not rule out.
#[inline]
pub(super) fn guess(
    window: &Window,
    gaps: &Gaps,
    newest_x: f64,
    tolerance: f64,
    thorough: bool,
) -> Option<Guess> {
    let shapes = if thorough { &SHAPES[..] } else { &SHAPES[..CLOSED_FORMS] };
    let frame = Frame::of(window)?;
    let from = |shape: Shape| judge(shape(&frame.nodes, 0.0)?, &frame, window, gaps, tolerance);
    // Two tangents leave no sample to hold out, and the cubic alone uses all four conditions.
    if frame.nodes.len() == 2
        && frame.conditions == 4
        && let Some(guess) = from(polynomial::smooth::<4>)
    {
        return Some(guess);
    }
    let newest = (newest_x - window.lowest().x) * frame.x_unit.recip();
    let held_out = frame.nodes.iter().find(|node| node.t == newest);
    let Some(held_out) = held_out.filter(|_| frame.conditions > 3) else {
        return shapes.iter().copied().find_map(from);
    };
    let mut older = Nodes::<CAPACITY>::new();
    frame.nodes.iter().filter(|node| node.t != newest).for_each(|node| older.push(*node));

    let tolerance_height = tolerance / frame.y_unit;
    let mut best: Option<(f64, Guess)> = None;
    for &shape in shapes {
        let miss = shape(&older, newest).map(|fit| (fit.prediction - held_out.height).abs());
        let miss = miss.filter(|miss| !miss.is_nan()).unwrap_or(f64::INFINITY);
        if best.is_none_or(|(least, _)| miss < least) {
            best = from(shape).map(|guess| (miss, guess)).or(best);
        }
        if best.is_some_and(|(least, _)| least <= NEGLIGIBLE * tolerance_height) {
            break;
        }
    }
    // A shape that missed half of the change that the newest sample brought is no guide. One that
    // had too few samples to be tested gets its chance.
    let lowest_before = older.iter().map(|node| node.height).fold(f64::INFINITY, f64::min);
    let allowed = tolerance_height.max(0.5 * (held_out.height - lowest_before).abs());
    best.filter(|(miss, _)| miss.is_infinite() || *miss <= allowed).map(|(_, guess)| guess)
}

/// What a fit means for the next probe, unless the region contradicts it.
#[inline]
fn judge(fit: Fit, frame: &Frame, window: &Window, gaps: &Gaps, tolerance: f64) -> Option<Guess> {
    if !fit.t.is_finite() || !fit.height.is_finite() {
        return None;
    }
    let (lowest, offset) = (window.lowest().x, fit.t * frame.x_unit);
    let side = Side::of(offset);
    let (edge, end) = (gaps.x_gap[side as usize], window.domain[side as usize]);
    let gain = (-fit.height * frame.y_unit).min(gaps.deepest(side).depth);
    if lowest == end {
        Some(Guess::Here { basin: 0.0 })
    } else if gain.abs() <= NEGLIGIBLE * tolerance {
        let rise = 0.5 * tolerance / frame.y_unit / fit.scale;
        let basin = if fit.exponent == 2.0 { rise.sqrt() } else { rise.powf(fit.exponent.recip()) };
        Some(Guess::Here { basin: basin * frame.x_unit })
    } else {
        let inside = offset.abs() < (edge - lowest).abs() || (edge == end && !window.contains(end));
        (inside && gain > 0.0).then_some(Guess::Away { offset })
    }
}
