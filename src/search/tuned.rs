//! The tuned probe rule: interpolate the minimum, close the proof around it, and fall back on the
//! midpoint when that does not shrink the gap.

use super::guess::{Guess, guess};
use super::probe::{GROWTH, midpoint, squared_repeatedly};
use crate::region::{Gaps, Pocket, Sample, Side, Window};

/// Interpolated probes in a row that may fail to halve the x-gap before midpoints take over.
const PATIENCE: u32 = 3;
/// Probes that a search may spend on finding the order of magnitude, beyond its patience.
const SCALE_PROBES: u32 = 16;
/// A pocket this many times wider than the sampled stretch behind it is searched by exponent.
const WIDE: f64 = 16.0;

/// A closing probe aims at this share of the tolerance, so that a slightly wrong interpolant does
/// not cost another query. On a parabola with c = 1 that puts it at 1.8 times the step.
const CLOSING_SHARE: f64 = 0.8;

/// What a probe is for. A search usually passes through these in order.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Phase {
    /// Finding the minimiser's order of magnitude, by strides that grow or shrink ever faster.
    FindScale,
    /// Bisecting the x-gap, when no interpolant can be trusted.
    Bisect,
    /// Going to the minimum of an interpolant.
    Interpolate,
    /// Looking for a rise beside the lowest sample, which bounds the gap.
    CloseProof,
}

/// What a search knows about its function beforehand.
#[derive(Clone, Copy, Debug)]
pub(super) struct Tuning {
    /// A distance worth trying when the samples show no scale; NaN if there is none.
    pub scale_hint: f64,
    /// The share by which interpolated probes nearer than the hint are to fall short.
    pub shortfall: f64,
    /// Whether the search is after enough digits for the costlier interpolants to pay.
    pub thorough: bool,
}

impl Tuning {
    /// For a search on an interval.
    pub const SCALAR: Self = Self { scale_hint: f64::NAN, shortfall: 0.0, thorough: true };
}

/// The safeguard behind the worst-case bound: the x-gap must halve every few probes.
#[derive(Clone, Copy, Debug)]
struct Halving {
    /// The x-gap's width when it last halved.
    width: f64,
    probes_since: u32,
    /// Probes in [`Phase::FindScale`] that did not halve it, and were excused.
    excused: u32,
}

impl Halving {
    /// Takes note of the x-gap's `width` after a probe. Returns whether a halving is overdue.
    #[inline]
    fn is_overdue(&mut self, width: f64, phase: Phase) -> bool {
        if width.is_finite() && width <= 0.5 * self.width {
            (self.width, self.probes_since) = (width, 1);
        } else if width.is_finite() && phase == Phase::FindScale && self.excused < SCALE_PROBES {
            self.excused += 1;
        } else {
            self.probes_since += 1;
        }
        self.probes_since > PATIENCE
    }
}

/// The tuned rule's memory.
#[derive(Clone, Debug)]
pub(super) struct Prober {
    tuning: Tuning,
    /// The phase of the latest probe, and of the one that gave the lowest sample.
    phase: Phase,
    phase_of_lowest: Phase,
    /// Whether a probe that was to close the proof has come out lower instead.
    was_misled: bool,
    newest_x: f64,
    /// Probes so far that were outside the function's domain.
    outside: u32,
    /// The side of the lowest sample that the latest probes were on, and how many of them were leaps.
    side: Side,
    leaps: u32,
    halving: Halving,
}

impl Prober {
    #[inline]
    pub fn new(tuning: Tuning) -> Self {
        Self {
            tuning,
            phase: Phase::Bisect,
            phase_of_lowest: Phase::Bisect,
            was_misled: false,
            newest_x: f64::NAN,
            outside: 0,
            side: Side::Right,
            leaps: 0,
            halving: Halving { width: f64::INFINITY, probes_since: 0, excused: 0 },
        }
    }

    /// Takes note of a sample that is about to enter the window.
    #[inline]
    pub fn observe(&mut self, window: &Window, sample: &Sample) {
        self.newest_x = sample.x;
        self.outside += u32::from(sample.y.is_infinite());
        let side = Side::of(sample.x - window.lowest().x);
        if side != self.side {
            (self.side, self.leaps) = (side, 0);
        }
        if sample.y < window.lowest().y {
            self.was_misled |= self.phase == Phase::CloseProof;
            self.phase_of_lowest = self.phase;
        }
    }

    /// The next probe on the way to a y-gap of `tolerance`; infinite to go as far as is allowed.
    #[inline]
    pub fn propose(&mut self, window: &Window, gaps: &Gaps, tolerance: f64) -> f64 {
        let (width, last_phase) =
            (gaps.open_width(), std::mem::replace(&mut self.phase, Phase::Bisect));
        if self.halving.is_overdue(width, last_phase) {
            let may_leap = self.halving.excused < SCALE_PROBES || width.is_infinite();
            return if may_leap { self.explore(window, gaps) } else { midpoint(window, gaps) };
        }
        let (lowest, tolerance) = (window.lowest().x, tolerance.max(window.resolution()));
        // Next to a steep rise, every interpolant wrongly picks the best sample. Once that has
        // happened, the claim is believed only of a sample that was itself interpolated.
        let trusts_lowest = !self.was_misled || self.phase_of_lowest == Phase::Interpolate;
        let offset = match guess(window, gaps, self.newest_x, tolerance, self.tuning.thorough) {
            Some(Guess::Away { offset }) => {
                self.phase = Phase::Interpolate;
                self.shortened(lowest, offset)
            }
            Some(Guess::Here { basin }) if trusts_lowest => {
                self.phase = Phase::CloseProof;
                let side = gaps.deeper_side();
                let pocket = gaps.deepest(side);
                let distance = closing_distance(pocket, tolerance).max(basin);
                side.sign() * ((pocket.near - lowest).abs() + distance.min(0.5 * pocket.width()))
            }
            _ => return self.explore(window, gaps),
        };
        lowest + offset
    }

    #[inline]
    fn shortened(&self, lowest: f64, offset: f64) -> f64 {
        let cut = self.tuning.shortfall * (lowest + offset);
        let applies = lowest + offset < self.tuning.scale_hint && 2.0 * cut < offset.abs();
        if applies { offset - cut } else { offset }
    }

    /// The probe when the samples fit no interpolant: too few, in line, level or infinite.
    fn explore(&mut self, window: &Window, gaps: &Gaps) -> f64 {
        let side = gaps.deeper_side();
        let pocket = gaps.deepest(side);
        let (sampled, width) = (sampled_behind(window, side, pocket), pocket.width());
        let hint = self.tuning.scale_hint;
        let hint = if hint < 0.5 * width { hint } else { f64::NAN };
        let alone = window.samples().iter().filter(|sample| sample.y.is_finite()).count() == 1;
        let distance = if WIDE * sampled < width {
            self.leap(sampled, width).max(hint)
        } else if alone && self.outside > 0 && pocket.far.is_finite() {
            self.phase = Phase::FindScale;
            (width / squared_repeatedly(2.0, self.outside - 1)).min(hint)
        } else if gaps.open_width().is_finite() {
            return midpoint(window, gaps);
        } else if pocket.far.is_finite() {
            return pocket.middle();
        } else {
            pocket.near.abs().max(1.0)
        };
        pocket.near + side.sign() * distance
    }

    /// A stride of 4, 16, 256, … times the `sampled` stretch, up to its geometric mean with the
    /// pocket's `width`.
    fn leap(&mut self, sampled: f64, width: f64) -> f64 {
        self.phase = Phase::FindScale;
        self.leaps += 1;
        let growth = squared_repeatedly(GROWTH, self.leaps - 1);
        (sampled * growth).min(sampled.sqrt() * width.sqrt())
    }
}

/// How far into a pocket a probe that rises can go and still leave it shallower than `tolerance`.
#[inline]
fn closing_distance(pocket: &Pocket, tolerance: f64) -> f64 {
    let depth = CLOSING_SHARE * tolerance;
    match pocket.entry {
        Some(line) => line.distance_for(depth),
        None => pocket.width() * (depth / pocket.depth),
    }
}

/// The distance from a pocket back to the furthest finite sample; NaN if there is none.
#[inline]
fn sampled_behind(window: &Window, side: Side, pocket: &Pocket) -> f64 {
    let finite = window.samples().iter().filter(|sample| sample.y.is_finite());
    finite
        .map(|sample| side.sign() * (pocket.near - sample.x))
        .filter(|distance| *distance > 0.0)
        .fold(f64::NAN, f64::max)
}
