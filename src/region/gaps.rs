//! The geometry: how deep, and how wide, the region is on each side of the lowest sample.
//!
//! Between two neighbouring samples a convex function lies above the line that arrives from each
//! end. Heights are taken from the lowest value and lengths as shares of the stretch, so that large
//! offsets cancel before anything is multiplied. Every line is lowered by the noise in the values
//! that define it, and a line through an infinite value is left out: the gap errs on the large side.

use super::sample::{Sample, Side, Slope};
use super::window::Window;

/// The part of the region that lies between two neighbouring samples.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pocket {
    /// The end nearer to the lowest sample: that sample, or one that ties with it.
    pub near: f64,
    /// Where the region ends.
    pub far: f64,
    /// How far below the lowest value the function may go here.
    pub depth: f64,
    /// The line that enters at `near`, with its run pointing outwards.
    pub entry: Option<Slope>,
}

impl Pocket {
    #[inline]
    pub fn width(&self) -> f64 {
        (self.far - self.near).abs()
    }

    #[inline]
    pub fn middle(&self) -> f64 {
        0.5 * self.near + 0.5 * self.far
    }
}

/// The optimality region, summed up by side.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Gaps {
    lowest_x: f64,
    deepest: [Pocket; 2],
    /// The paper's Δˣ.
    pub x_gap: [f64; 2],
    /// Δˣ without the pockets that are only as deep as the noise.
    pub open: [f64; 2],
}

impl Gaps {
    #[inline]
    pub fn of(window: &Window) -> Self {
        let x = window.lowest().x;
        let empty = Pocket { near: x, far: x, depth: 0.0, entry: None };
        let mut gaps = Self { lowest_x: x, deepest: [empty; 2], x_gap: [x; 2], open: [x; 2] };
        for side in Side::BOTH {
            gaps.walk_outwards(window, side);
        }
        gaps
    }

    /// The paper's |Δʸ|: a bound on the lowest value minus the minimum.
    #[inline]
    pub fn y_gap(&self) -> f64 {
        self.deepest[0].depth.max(self.deepest[1].depth)
    }

    #[inline]
    pub fn deepest(&self, side: Side) -> &Pocket {
        &self.deepest[side as usize]
    }

    /// The side that holds the y-gap. Of two bottomless sides it is the wider, and of two endless
    /// ones the less explored.
    #[inline]
    pub fn deeper_side(&self) -> Side {
        let rank = |side: Side| {
            let pocket = self.deepest(side);
            (pocket.depth, pocket.width(), -side.sign() * (pocket.near - self.lowest_x))
        };
        if rank(Side::Left) > rank(Side::Right) { Side::Left } else { Side::Right }
    }

    #[inline]
    pub fn open_width(&self) -> f64 {
        self.open[1] - self.open[0]
    }

    #[inline(always)]
    fn walk_outwards(&mut self, window: &Window, side: Side) {
        let mut count = 0;
        while let Some(inner) = window.neighbour(side, count) {
            if count > 0 && window.is_clearly_higher(inner) {
                break;
            }
            let pocket = pocket(window, side, count, inner);
            if pocket.depth > 0.0 {
                self.x_gap[side as usize] = pocket.far;
            }
            if pocket.depth > window.resolution() {
                self.open[side as usize] = pocket.far;
            }
            if pocket.depth > self.deepest(side).depth {
                self.deepest[side as usize] = pocket;
            }
            count += 1;
        }
    }
}

/// The pocket that starts at `inner`, which is `count` samples from the lowest.
#[inline(always)]
fn pocket(window: &Window, side: Side, count: isize, inner: &Sample) -> Pocket {
    let outer = window.neighbour(side, count + 1);
    let end = outer.map_or(window.domain[side as usize], |sample| sample.x);
    let width = (end - inner.x).abs();
    if width == 0.0 {
        return Pocket { near: end, far: end, depth: 0.0, entry: None };
    }
    let height = |sample: &Sample| (sample.y - window.lowest().y) - window.noise.at(sample.y);
    let entry = line_leaving(window, side, count);
    let start = if count == 0 { 0.0 } else { height(inner) };
    let fall = entry.map_or(f64::INFINITY, |line| -line.over(width));
    let mut pocket = Pocket { near: inner.x, far: end, depth: fall.max(0.0) - start, entry };

    let exit = line_leaving(window, side.opposite(), -count - 1);
    if let (Some(outer), Some(exit)) = (outer, exit) {
        let top = height(outer);
        let drop = -exit.over(width);
        let bottom = top - drop;
        // A line above the inner sample is what showed non-convexity; it bounds nothing.
        if bottom.is_finite() && (window.convex || bottom <= start) {
            let crossing = crossing_depth(start, fall, bottom, top);
            pocket.depth = pocket.depth.min(-bottom.min(top)).min(crossing);
            if top > 0.0 && drop > 0.0 && width.is_finite() {
                pocket.far = inner.x + side.sign() * width * (-bottom / drop).clamp(0.0, 1.0);
            }
        }
    }
    pocket.depth = if pocket.depth.is_nan() { f64::INFINITY } else { pocket.depth.max(0.0) };
    pocket
}

/// The depth at which a line that falls from `start` by `fall` meets one that rises from `bottom`
/// to `top`; infinite if they do not cross that way.
#[inline]
fn crossing_depth(start: f64, fall: f64, bottom: f64, top: f64) -> f64 {
    let lead = start - bottom;
    let closing = fall + (top - bottom);
    if fall > 0.0 && lead > 0.0 && top > bottom && closing.is_finite() {
        // fall · lead / closing, in the order that neither overflows nor underflows.
        fall.min(lead) * (fall.max(lead) / closing) - start
    } else {
        f64::INFINITY
    }
}

/// The highest line known to stay below the function from the sample at `count` on towards `side`.
#[inline(always)]
fn line_leaving(window: &Window, side: Side, count: isize) -> Option<Slope> {
    let anchor = window.neighbour(side, count).filter(|sample| sample.y.is_finite())?;
    let noise = &window.noise;
    if let Some(Slope { rise, run }) = anchor.tangent {
        return Some(Slope { rise: side.sign() * rise - noise.tangent_share() * rise.abs(), run });
    }
    let mut best: Option<Slope> = None;
    let mut back = 1;
    while let Some(behind) = window.neighbour(side, count - back) {
        let error = noise.at(anchor.y) + noise.at(behind.y);
        let line = Slope { rise: anchor.y - behind.y - error, run: (anchor.x - behind.x).abs() };
        if !line.rise.is_finite() || !line.run.is_finite() {
            break;
        }
        if best.is_none_or(|best| line.rise > best.over(line.run)) {
            best = Some(line);
        }
        // The nearest secant is the best one, unless noise makes up much of it.
        if line.rise.abs() > 16.0 * error {
            break;
        }
        back += 1;
    }
    best
}
