//! The quasi-exact search (the paper's Algorithm 3): Δ-Secant on a ray, stopped once the gap is a
//! small share of the decrease.

use super::outcome::{Next, Outcome};
use super::probe::{GROWTH, ProbeRule, midpoint, place};
use super::ray::{Ray, Rises, Step, StepOptions};
use super::tuned::Prober;
use crate::region::{Gaps, Sample, Side, Window};

/// Armijo's constant for lines that are not convex; the customary value.
const SUFFICIENT_SHARE: f64 = 1e-4;
/// On a line that is not convex a large decrease may end on a slope steeper than the first one,
/// which ruins a quasi-Newton update. There the search goes on to near a local minimum.
const NON_CONVEX_C: f64 = 100.0;
/// Exact steps along the gradient settle into a zigzag. Aiming this much short breaks it, and gives
/// up a thousandth of the decrease.
const SHORTFALL: f64 = 1.0 / 32.0;
/// A proven step is not taken on trust if this factor of shorter ones is unexplored.
const UNSEEN_SPAN: f64 = 4096.0;
/// A cost that stays level while the step grows by this factor is taken to stay level for good.
const LEVEL_SPAN: f64 = 1024.0;

#[derive(Clone, Debug)]
pub(super) struct QuasiExact {
    c: f64,
    rule: ProbeRule,
    ray: Ray,
    window: Window,
    prober: Prober,
    longest: f64,
    /// The paper's right end, which grows while the lowest sample is on it.
    reach: f64,
    shortest_tried: f64,
    longest_tried: f64,
    /// The longest step at which a cost that started at 0 was still 0.
    longest_zero: f64,
    met_armijo: bool,
    rises: Rises,
    gap: f64,
}

impl QuasiExact {
    /// The machine and its first probe.
    #[inline]
    pub fn new(c: f64, options: &StepOptions, ray: Ray) -> (Self, f64) {
        let (first, longest) = ray.step_range(options);
        let mut window = Window::new([0.0, options.step_limit], ray.noise());
        window.insert(Sample::new(0.0, ray.value, ray.slope));
        // A loss that cannot be negative has bent away from its tangent by the step at which the
        // tangent reaches zero. For other costs this is merely a probe like any other.
        let to_zero = ray.slope.map(|slope| slope.distance_for(ray.value));
        let mut prober = Prober::new();
        prober.scale_hint = to_zero.filter(|step| *step > 0.0).unwrap_or(f64::NAN);
        prober.shortfall = if ray.may_zigzag { SHORTFALL / c.max(1.0) } else { 0.0 };
        prober.thorough = c > NON_CONVEX_C;
        let search = Self {
            c,
            rule: options.rule,
            ray,
            window,
            prober,
            longest,
            reach: first,
            shortest_tried: f64::INFINITY,
            longest_zero: 0.0,
            met_armijo: false,
            rises: Rises::NONE,
            longest_tried: 0.0,
            gap: f64::INFINITY,
        };
        let half = ray.precision.round(0.5 * first);
        (search, if options.rule == ProbeRule::Paper && half > 0.0 { half } else { first })
    }

    #[inline]
    pub fn tell(&mut self, step: f64, value: f64) -> Next {
        let sample = Sample::new(step, value, None);
        self.prober.observe(&self.window, &sample);
        if value == 0.0 && self.ray.value == 0.0 {
            // A zero has no size to judge its rounding by. One tie may be the far side of a valley,
            // but the shorter of two has lost what the slope promised.
            self.window.noise.admit_cancellation(self.ray.promise(step.min(self.longest_zero)));
            self.longest_zero = self.longest_zero.max(step);
        }
        self.window.insert(sample);
        self.shortest_tried = self.shortest_tried.min(step);
        self.longest_tried = self.longest_tried.max(step);
        self.met_armijo |= self.ray.value - sample.y >= SUFFICIENT_SHARE * self.ray.promise(step);
        self.rises.observe(&self.ray, step, sample.y);

        let gaps = Gaps::of(&self.window);
        // The trial points are rounded too, which tilts the secants a little.
        self.gap = gaps.y_gap() * (1.0 + self.ray.precision.epsilon.sqrt());
        match self.decide(&gaps) {
            Next::Stop(outcome) if !self.window.convex => self.finish_non_convex(outcome),
            next => next,
        }
    }

    pub fn step(&self, queries: usize, outcome: Outcome) -> Step {
        let lowest = self.window.lowest();
        let proven = self.window.convex && outcome != Outcome::NoMinimum;
        let gap = if proven { self.gap } else { f64::INFINITY };
        Step { length: lowest.x, value: lowest.y, gap, queries, outcome }
    }

    #[inline]
    fn decide(&mut self, gaps: &Gaps) -> Next {
        let lowest = *self.window.lowest();
        let decrease = self.ray.value - lowest.y;
        let right = gaps.deepest(Side::Right);
        let unbracketed = right.depth > 0.0 && right.far > self.longest;
        let levelled_off =
            decrease > self.window.resolution() && right.near >= LEVEL_SPAN * lowest.x;
        let c = if self.window.convex { self.c } else { self.c.max(NON_CONVEX_C) };
        if decrease > self.window.resolution() && c * self.gap <= decrease {
            self.second_look(decrease).map_or(Next::Stop(Outcome::Certified), Next::Ask)
        } else if self.gap <= self.window.resolution() {
            self.confirmation().map_or(Next::Stop(self.exhausted()), Next::Ask)
        } else if unbracketed && (levelled_off || right.near >= self.longest) {
            Next::Stop(if decrease > 0.0 { Outcome::NoMinimum } else { self.exhausted() })
        } else {
            let wish = match self.rule {
                ProbeRule::Tuned => self.prober.propose(&self.window, gaps, decrease / c),
                ProbeRule::Paper => self.paper_probe(gaps),
            };
            place(&self.window, gaps, self.ray.precision, wish.min(self.longest))
                .filter(|step| *step <= self.longest)
                .or_else(|| self.confirmation())
                .map_or(Next::Stop(self.exhausted()), Next::Ask)
        }
    }

    /// A probe that is worth making although the step is already proven.
    #[inline]
    fn second_look(&self, decrease: f64) -> Option<f64> {
        let step = self.window.lowest().x;
        // No convex cost gains more than its tangent promises, so this gain may be all noise.
        if decrease > 2.0 * self.ray.promise(step)
            && let Some(step) = self.confirmation()
        {
            return Some(step);
        }
        if step == self.longest_tried && step < self.longest {
            // Nothing has risen, so the proof rests on the step limit, which may be better still.
            return self.window.domain[1].is_finite().then_some(self.longest);
        }
        // Down an exponential and far up a gentle slope gains nearly as much as the minimum, but
        // lands orders of magnitude away from it. Halve the exponents that have not been looked at.
        let knee = self.ray.slope.filter(|_| self.rule == ProbeRule::Tuned)?.distance_for(decrease);
        let known = self.window.neighbour(Side::Left, 1)?.x.max(knee);
        let between = self.ray.precision.round(known.sqrt() * step.sqrt());
        (between > 0.0 && step > UNSEEN_SPAN * known).then_some(between)
    }

    /// A cost with more rounding than its size suggests can rise at a step that is merely too short.
    /// One long step shows that as a dent, before precision is said to have run out.
    fn confirmation(&self) -> Option<f64> {
        let step = self.ray.precision.round(self.ray.telling_step().clamp(0.0, self.longest));
        (!self.rises.beyond_doubt && step > self.longest_tried).then_some(step)
    }

    fn paper_probe(&mut self, gaps: &Gaps) -> f64 {
        self.reach = self.reach.max(self.longest_tried);
        let right = gaps.deepest(Side::Right);
        if gaps.open[1] <= self.reach
            && (self.window.contains(self.reach) || right.far < self.reach)
        {
            return midpoint(&self.window, gaps);
        }
        if self.window.contains(self.reach) {
            self.reach = self.ray.precision.round((GROWTH * self.reach).min(self.longest));
        }
        self.reach
    }

    /// The outcome when nothing measurable is left to gain.
    fn exhausted(&self) -> Outcome {
        let gained = self.ray.value - self.window.lowest().y > self.window.resolution();
        if gained { Outcome::PrecisionLimit } else { self.rises.verdict() }
    }

    /// Without a proof, the step must at least gain as much as one that passes Armijo's test.
    fn finish_non_convex(&self, outcome: Outcome) -> Next {
        let shorter = self.ray.precision.round(self.shortest_tried / GROWTH);
        let measurable = self.ray.promise(shorter) > self.window.noise.at(self.ray.value);
        match outcome {
            _ if !self.met_armijo && measurable && shorter > 0.0 => Next::Ask(shorter),
            Outcome::NoMinimum => Next::Stop(outcome),
            _ => Next::Stop(Outcome::NonConvex),
        }
    }
}
