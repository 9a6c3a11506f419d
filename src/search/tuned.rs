//! The tuned probe rule: guess the minimum, close the certificate around it, and fall back on the
//! midpoint when that does not shrink the gap.

use super::guess::{Guess, guess};
use super::probe::{GROWTH, midpoint, squared_repeatedly};
use crate::region::{Gaps, Pocket, Sample, Side, Window};

/// Guesses in a row that may fail to halve the x-gap before midpoints take over.
const PATIENCE: u32 = 3;
/// Probes that a search may spend on finding the order of magnitude, beyond its patience.
const SCALE_PROBES: u32 = 16;
/// A pocket this many times wider than the ground behind it is searched by exponent.
const WIDE: f64 = 16.0;

/// A closing probe aims at this share of the tolerance, so that a slightly wrong guess does not
/// cost another query. On a parabola with c = 1 that puts it at 1.8 times the step.
const CLOSING_SHARE: f64 = 0.8;

/// What a probe is for.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Aim {
    Coverage,
    Minimum,
    Proof,
}

/// The tuned rule's memory.
#[derive(Clone, Debug)]
pub(super) struct Prober {
    /// A distance worth trying when the samples show no scale; NaN if there is none.
    pub scale_hint: f64,
    /// The share by which guesses nearer than the hint are to fall short.
    pub shortfall: f64,
    /// Whether the search is after enough digits for the costlier shapes to pay.
    pub thorough: bool,
    newest_x: f64,
    /// What the pending probe and the lowest sample were for.
    aim: Aim,
    lowest_aim: Aim,
    /// Whether a probe that was to close the proof has come out lower.
    misled: bool,
    /// Probes in a row that went further towards `heading` without finding a rise, and how many of
    /// them were leaps.
    advances: u32,
    leaps: u32,
    heading: Side,
    /// Probes so far that were outside the function's domain.
    walls: u32,
    /// The x-gap's width when it last halved, and the probes since.
    milestone: f64,
    since_milestone: u32,
    /// Whether the last probe looked for the order of magnitude, and how many such did not halve it.
    sought_scale: bool,
    scale_probes: u32,
}

impl Prober {
    #[inline]
    pub fn new() -> Self {
        Self {
            scale_hint: f64::NAN,
            shortfall: 0.0,
            thorough: true,
            newest_x: f64::NAN,
            aim: Aim::Coverage,
            lowest_aim: Aim::Coverage,
            misled: false,
            advances: 0,
            leaps: 0,
            heading: Side::Right,
            walls: 0,
            milestone: f64::INFINITY,
            since_milestone: 0,
            sought_scale: false,
            scale_probes: 0,
        }
    }

    /// Takes note of a sample that is about to enter the window.
    #[inline]
    pub fn observe(&mut self, window: &Window, sample: &Sample) {
        self.newest_x = sample.x;
        self.walls += u32::from(sample.y.is_infinite());
        let side = Side::of(sample.x - window.lowest().x);
        let advanced = !window.is_clearly_higher(sample);
        if side != self.heading {
            (self.advances, self.leaps) = (0, 0);
        }
        self.advances = if advanced { self.advances + 1 } else { 0 };
        self.heading = side;
        if sample.y < window.lowest().y {
            self.misled |= self.aim == Aim::Proof;
            self.lowest_aim = self.aim;
        }
        self.aim = Aim::Coverage;
    }

    /// The next probe on the way to a y-gap of `tolerance`; infinite to go as far as is allowed.
    #[inline]
    pub fn propose(&mut self, window: &Window, gaps: &Gaps, tolerance: f64) -> f64 {
        let width = gaps.open_width();
        let sought_scale = std::mem::take(&mut self.sought_scale) && width.is_finite();
        if width <= 0.5 * self.milestone && width.is_finite() {
            (self.milestone, self.since_milestone) = (width, 1);
        } else if sought_scale && self.scale_probes < SCALE_PROBES {
            self.scale_probes += 1;
        } else {
            self.since_milestone += 1;
        }
        if self.since_milestone > PATIENCE {
            let may_leap = self.scale_probes < SCALE_PROBES || width.is_infinite();
            return if may_leap { self.explore(window, gaps) } else { midpoint(window, gaps) };
        }
        let tolerance = tolerance.max(window.resolution());
        let lowest = window.lowest().x;
        let (side, distance) = match guess(window, gaps, self.newest_x, tolerance, self.thorough) {
            None => return self.explore(window, gaps),
            Some(Guess::Away { offset }) => {
                self.aim = Aim::Minimum;
                (Side::of(offset), self.shortened(lowest, offset).abs())
            }
            // Beside a cliff every shape has its minimum at the lowest sample. Once that has proved
            // false, it is believed only of a sample that was aimed at the minimum.
            Some(Guess::Here { .. }) if self.misled && self.lowest_aim != Aim::Minimum => {
                return self.explore(window, gaps);
            }
            Some(Guess::Here { basin }) => {
                self.aim = Aim::Proof;
                let side = gaps.deeper_side();
                let pocket = gaps.deepest(side);
                let distance = closing_distance(pocket, tolerance).max(basin);
                (side, (pocket.near - lowest).abs() + distance.min(0.5 * pocket.width()))
            }
        };
        // Guesses that keep falling short without converging are crawling down an exponential.
        if side == self.heading && self.advances >= PATIENCE {
            let pocket = gaps.deepest(side);
            let [stride, covered] = ground_behind(window, side, pocket);
            if distance >= 0.5 * stride {
                let leap = (pocket.near - lowest).abs() + self.leap(covered, pocket.width());
                return lowest + side.sign() * distance.max(leap);
            }
        }
        lowest + side.sign() * distance
    }

    #[inline]
    fn shortened(&self, lowest: f64, offset: f64) -> f64 {
        let cut = self.shortfall * (lowest + offset);
        let applies = lowest + offset < self.scale_hint && 2.0 * cut < offset.abs();
        if applies { offset - cut } else { offset }
    }

    /// The probe when the samples suggest no shape: too few, in line, level or infinite.
    fn explore(&mut self, window: &Window, gaps: &Gaps) -> f64 {
        let side = gaps.deeper_side();
        let pocket = gaps.deepest(side);
        let ([_, covered], width) = (ground_behind(window, side, pocket), pocket.width());
        let hint = if self.scale_hint < 0.5 * width { self.scale_hint } else { f64::NAN };
        let alone = window.samples().iter().filter(|sample| sample.y.is_finite()).count() == 1;
        let distance = if WIDE * covered < width {
            self.leap(covered, width).max(hint)
        } else if alone && self.walls > 0 && pocket.far.is_finite() {
            self.sought_scale = true;
            (width / squared_repeatedly(2.0, self.walls - 1)).min(hint)
        } else if gaps.open_width().is_finite() {
            return midpoint(window, gaps);
        } else if pocket.far.is_finite() {
            return pocket.middle();
        } else {
            pocket.near.abs().max(1.0)
        };
        pocket.near + side.sign() * distance
    }

    /// A stride that grows doubly exponentially, up to the middle of the pocket's exponents.
    fn leap(&mut self, covered: f64, width: f64) -> f64 {
        if WIDE * covered >= width {
            return 0.5 * width;
        }
        self.sought_scale = true;
        self.leaps += 1;
        (covered * squared_repeatedly(GROWTH, self.leaps - 1)).min(covered.sqrt() * width.sqrt())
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

/// The distances from a pocket back to the nearest and the furthest finite sample; NaN if there is
/// none.
#[inline]
fn ground_behind(window: &Window, side: Side, pocket: &Pocket) -> [f64; 2] {
    let finite = window.samples().iter().filter(|sample| sample.y.is_finite());
    finite
        .map(|sample| side.sign() * (pocket.near - sample.x))
        .filter(|distance| *distance > 0.0)
        .fold([f64::NAN; 2], |[near, far], distance| [near.min(distance), far.max(distance)])
}
