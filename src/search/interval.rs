//! The one machine behind all four scalar searches.

use super::outcome::{Next, Outcome};
use super::probe::{GROWTH, ProbeRule, midpoint, place};
use super::signs::SignBracket;
use super::tuned::{Prober, Tuning};
use crate::precision::Precision;
use crate::region::{Gaps, Noise, Sample, Side, Slope, Window};

/// Enough for the paper's rules to cross every exponent of `f64`.
pub(super) const DEFAULT_BUDGET: usize = 5000;
/// A certificate survives errors of this share of the tolerance in every value. That covers
/// functions such as `cosh(x) - 1`, whose small values carry the rounding of larger terms.
const MARGIN: f64 = 1.0 / 1024.0;
/// Points tried in search of a finite value before giving up.
const SCAN_LIMIT: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Method {
    DeltaSecant,
    DeltaBisection,
    GoldenSection,
    Bisection,
}

/// Minimises on an interval until the y-gap is within a tolerance.
#[derive(Clone, Debug)]
pub(super) struct IntervalSearch {
    method: Method,
    precision: Precision,
    pub tolerance: f64,
    /// The width of the minimiser's interval at which to stop too.
    width: Option<f64>,
    pub rule: ProbeRule,
    pub budget: usize,
    pub start: Option<f64>,
    pub window: Window,
    prober: Prober,
    signs: SignBracket,
    /// Every point tried while none was finite: the nearest two will bound the domain.
    outside: Vec<f64>,
    pub queries: usize,
    next: Next,
}

impl IntervalSearch {
    pub fn new(method: Method, precision: Precision, domain: [f64; 2], tolerance: f64) -> Self {
        let mut search = Self {
            method,
            precision,
            tolerance,
            width: None,
            signs: SignBracket::OPEN,
            rule: ProbeRule::default(),
            budget: DEFAULT_BUDGET,
            start: None,
            window: Window::new(domain, Noise::new(precision).with_margin(MARGIN * tolerance)),
            prober: Prober::new(Tuning::SCALAR),
            outside: Vec::new(),
            queries: 0,
            next: Next::Stop(Outcome::Unfinished),
        };
        search.next = search.decide();
        search
    }

    pub fn start_at(&mut self, x: f64) {
        self.start = Some(x);
        if self.queries == 0 {
            self.next = self.decide();
        }
    }

    pub fn stop_at_width(&mut self, width: f64) {
        self.width = Some(width);
        self.next = self.decide();
    }

    /// An interval that is proven to hold a minimiser: the x-gap, cut by the signs of the slopes.
    pub fn interval(&self) -> [f64; 2] {
        let domain = self.window.domain;
        if !self.is_proven() {
            return domain;
        }
        let (x_gap, by_signs) = (Gaps::of(&self.window).x_gap, self.signs.interval(domain));
        let both = [x_gap[0].max(by_signs[0]), x_gap[1].min(by_signs[1])];
        if both[0] <= both[1] { both } else { by_signs }
    }

    /// The lowest sample, unless a search for the minimiser's place has found that to be by rounding.
    pub fn best(&self) -> Sample {
        let (lowest, [lower, upper]) = (*self.window.lowest(), self.interval());
        let is_outside = self.width.is_some() && !(lower..=upper).contains(&lowest.x);
        self.signs.flattest().filter(|_| is_outside).unwrap_or(lowest)
    }

    fn is_proven(&self) -> bool {
        self.window.convex && self.next.outcome() != Outcome::NoMinimum
    }

    pub fn next(&self) -> Next {
        self.next.within_budget(self.queries, self.budget)
    }

    /// The proven bound on the best value minus the minimum.
    pub fn gap(&self) -> f64 {
        let gap = Gaps::of(&self.window).y_gap() + (self.best().y - self.window.lowest().y);
        if self.is_proven() { gap } else { f64::INFINITY }
    }

    pub fn tell(&mut self, value: f64, slope: f64) {
        if let Some(x) = self.next().point() {
            self.record(x, value, slope);
        }
    }

    /// Takes the value at `x`, which need not be the point asked about.
    pub fn record(&mut self, x: f64, value: f64, slope: f64) {
        self.queries += 1;
        let sample = Sample::new(x, value, Slope::new(slope));
        self.signs.observe(sample, slope);
        if !self.window.has_finite_value() {
            self.open_with(sample);
        } else if value == f64::NEG_INFINITY {
            self.next = Next::Stop(Outcome::NoMinimum);
            return;
        } else if !self.window.contains(x) {
            self.prober.observe(&self.window, &sample);
            self.window.insert(sample);
        }
        self.next = self.decide();
    }

    fn open_with(&mut self, sample: Sample) {
        if sample.y.is_infinite() {
            self.outside.push(sample.x);
            return;
        }
        self.window.insert(sample);
        let outside = || self.outside.iter().copied();
        let left = outside().filter(|x| *x < sample.x).reduce(f64::max);
        let right = outside().filter(|x| *x > sample.x).reduce(f64::min);
        for x in left.into_iter().chain(right) {
            let wall = Sample::new(x, f64::INFINITY, None);
            self.prober.observe(&self.window, &wall);
            self.window.insert(wall);
        }
    }

    fn decide(&mut self) -> Next {
        if !self.window.has_finite_value() {
            return self.scan().map_or(Next::Stop(Outcome::BudgetExhausted), Next::Ask);
        }
        let gaps = Gaps::of(&self.window);
        let mut next = if gaps.y_gap() <= self.tolerance {
            Next::Stop(Outcome::Certified)
        } else if gaps.y_gap() <= self.window.resolution() {
            Next::Stop(Outcome::PrecisionLimit)
        } else {
            self.probe(&gaps)
        };
        if let Some(width) = self.width {
            next = self.narrow_to(width, next);
        }
        match next {
            Next::Stop(_) if !self.window.convex => Next::Stop(Outcome::NonConvex),
            next => next,
        }
    }

    /// Stops at this `width` of the interval, and goes on by slopes where the values would stop before.
    fn narrow_to(&mut self, width: f64, by_values: Next) -> Next {
        let [lower, upper] = self.interval();
        let has_slopes = self.signs.flattest().is_some() && (upper - lower).is_finite();
        match by_values {
            _ if upper - lower <= width => Next::Stop(Outcome::Certified),
            Next::Stop(Outcome::PrecisionLimit) if has_slopes => {
                let wishes = [self.signs.probe([lower, upper], width), 0.5 * lower + 0.5 * upper];
                let is_new = |x: &f64| lower < *x && *x < upper && !self.window.contains(*x);
                Next::ask_if_any(wishes.map(|x| self.precision.round(x)).into_iter().find(is_new))
            }
            next => next,
        }
    }

    fn probe(&mut self, gaps: &Gaps) -> Next {
        let side = gaps.deeper_side();
        let pocket = gaps.deepest(side);
        // Far enough for any minimum, near enough for differences to stay finite.
        let horizon = self.precision.largest / 4.0;
        if pocket.far.is_infinite() && side.sign() * pocket.near >= horizon {
            return Next::Stop(Outcome::NoMinimum);
        }
        let tuned = self.rule == ProbeRule::Tuned
            && matches!(self.method, Method::DeltaSecant | Method::DeltaBisection);
        let wish = match self.opening(gaps) {
            Some(x) => x,
            None if tuned => self.prober.propose(&self.window, gaps, self.tolerance),
            None if pocket.far.is_infinite() => {
                pocket.near + side.sign() * ((GROWTH - 1.0) * pocket.near.abs()).max(1.0)
            }
            None if self.method == Method::GoldenSection => self.golden_cut(),
            None if self.method == Method::Bisection => {
                0.5 * self.window.lowest().x + 0.5 * self.bracket_end(side)
            }
            None => midpoint(&self.window, gaps),
        };
        let [lower, upper] = self.window.domain;
        let limit = |end: f64| if end.is_finite() { end } else { horizon.copysign(end) };
        let wish = wish.max(limit(lower)).min(limit(upper));
        // The baselines probe where their own bracket says, even outside the region.
        let baseline = matches!(self.method, Method::GoldenSection | Method::Bisection);
        let rounded = self.precision.round(wish);
        if baseline && !self.window.contains(rounded) {
            return Next::Ask(rounded);
        }
        Next::ask_if_any(place(&self.window, gaps, self.precision, wish))
    }

    /// The paper's first queries: the left end, then the right one. Δ-Secant looks at the middle in
    /// between, since a rise there makes the right end pointless ("Saving one query").
    fn opening(&self, gaps: &Gaps) -> Option<f64> {
        let [lower, upper] = self.window.domain;
        if self.start.is_some() {
            let length = self.window.lowest().x.abs().max(1.0);
            let second = self.window.lowest().x + gaps.deeper_side().sign() * length;
            return (self.window.samples().len() == 1).then_some(second);
        }
        if lower.is_infinite() || gaps.x_gap[1] < upper || self.window.contains(upper) {
            return None;
        }
        let middle_first = self.method == Method::DeltaSecant && self.queries == 1;
        Some(if middle_first { 0.5 * lower + 0.5 * upper } else { upper }).filter(|x| x.is_finite())
    }

    /// The sample beside the lowest one, or the end of the interval.
    fn bracket_end(&self, side: Side) -> f64 {
        self.window.neighbour(side, 1).map_or(self.window.domain[side as usize], |sample| sample.x)
    }

    fn golden_cut(&self) -> f64 {
        let lowest = self.window.lowest().x;
        let [left, right] = Side::BOTH.map(|side| self.bracket_end(side));
        let end = if lowest - left > right - lowest { left } else { right };
        let share = 0.5 * (3.0 - 5.0_f64.sqrt());
        (1.0 - share) * lowest + share * end
    }

    /// The next place to look for any finite value: the start, the ends, zero, and then by turns an
    /// ever finer grid and ever more extreme magnitudes.
    fn scan(&self) -> Option<f64> {
        let [lower, upper] = self.window.domain;
        let across = |share: f64| (1.0 - share) * lower + share * upper;
        let zero = 0.0_f64.clamp(lower, upper);
        let first = [self.start.unwrap_or(lower), across(0.5), zero, lower, upper];
        let later = (2..SCAN_LIMIT as u32).flat_map(|index| {
            let grid = f64::from(index.reverse_bits()) / 2.0_f64.powi(32);
            let exponent = if index % 2 == 0 { index as i32 / 2 - 1 } else { -(index as i32 / 2) };
            let offset = GROWTH.powi(exponent);
            let centre = self.start.unwrap_or(zero);
            [across(grid), centre + offset, centre - offset]
        });
        let mut points = first.into_iter().chain(later).map(|x| self.precision.round(x));
        points
            .find(|x| x.is_finite() && (lower..=upper).contains(x) && !self.outside.contains(x))
            .filter(|_| self.queries < SCAN_LIMIT)
    }
}
