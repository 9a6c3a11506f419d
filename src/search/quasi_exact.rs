//! The quasi-exact search (the paper's Algorithm 3): Δ-Secant on a ray, stopped once the gap is a
//! small share of the decrease.

use super::curvature::{CURVATURE, CurvatureSearch};
use super::outcome::{Next, Outcome};
use super::probe::{GROWTH, ProbeRule, midpoint, place};
use super::ray::{Ray, Rises, Step, StepOptions};
use super::tuned::{Prober, Tuning};
use crate::region::{Gaps, Sample, Side, Window};

/// Armijo's constant for lines that are not convex; the customary value.
const SUFFICIENT_SHARE: f64 = 1e-4;
/// On a line that is not convex a large decrease may end on a slope steeper than the first one,
/// which ruins a quasi-Newton update. There the search goes on to near a local minimum.
const NON_CONVEX_C: f64 = 100.0;
/// A proven step is not taken on trust if this factor of shorter ones is unexplored.
const UNSEEN_SPAN: f64 = 4096.0;
/// A cost that stays level while the step grows by this factor is taken to stay level for good.
const LEVEL_SPAN: f64 = 1024.0;

/// A rise of this many times the predicted decrease may be far steeper than a parabola.
const WALL: f64 = 16.0;

/// The share by which a step along the gradient aims short, which gives up 1% of its decrease.
///
/// Exact steps settle into a zigzag, and relaxing them at random breaks it (Raydan and Svaiter, 2002).
/// Three in ten stay exact, which conjugate gradients need after a restart. A search has no memory,
/// so the draw is a hash of the starting cost.
fn shortfall(value: f64) -> f64 {
    let draw = value.to_bits().wrapping_mul(0x9E37_79B9_7F4A_7C15);
    if draw <= u64::MAX / 10 * 7 { 0.1 } else { 0.0 }
}

#[derive(Clone, Debug)]
pub(super) struct QuasiExact {
    c: f64,
    rule: ProbeRule,
    ray: Ray,
    window: Window,
    prober: Prober,
    first: f64,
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
        let prober = Prober::new(Tuning {
            scale_hint: to_zero.filter(|step| *step > 0.0).unwrap_or(f64::NAN),
            shortfall: if ray.may_zigzag { shortfall(ray.value) / c.max(1.0) } else { 0.0 },
            thorough: c > NON_CONVEX_C,
        });
        let search = Self {
            c,
            rule: options.rule,
            ray,
            window,
            prober,
            first,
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
    pub fn tell(&mut self, sample: Sample) -> Next {
        let (step, value) = (sample.x, sample.y);
        self.prober.observe(&self.window, &sample);
        if value == 0.0 && self.ray.value == 0.0 {
            // A zero has no size to judge its rounding by. One tie may be the far side of a valley,
            // but the shorter of two has lost its whole predicted decrease.
            self.window
                .noise
                .admit_cancellation(self.ray.predicted_decrease(step.min(self.longest_zero)));
            self.longest_zero = self.longest_zero.max(step);
        }
        self.window.insert(sample);
        self.shortest_tried = self.shortest_tried.min(step);
        self.longest_tried = self.longest_tried.max(step);
        self.met_armijo |= self.passes_armijo(&sample);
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

    /// Whether the lowest sample is below the start by more than noise.
    #[inline]
    pub fn has_gained(&self) -> bool {
        self.ray.value - self.window.lowest().y > self.window.resolution()
    }

    /// Whether a cost is below the lowest so far, or may be but for noise.
    pub fn may_be_lowest(&self, value: f64) -> bool {
        value.is_finite()
            && !self.ray.dwarfs_rounding(value - self.window.lowest().y)
            && (value <= self.window.lowest().y || !self.has_gained())
    }

    /// Whether the lowest sample passes Armijo's test and has |φ′(α)| ≤ `c2`·|φ′(0)|.
    pub fn lowest_is_strong_wolfe(&self, c2: f64) -> bool {
        let lowest = self.window.lowest();
        self.has_gained()
            && self.passes_armijo(lowest)
            && self.ray.slope_ratio(lowest.tangent).abs() <= c2
    }

    /// Whether a cost is so far above the tangent at the start that a parabola may be no guide.
    pub fn is_on_a_wall(&self, step: f64, value: f64) -> bool {
        value.is_finite() && value - self.ray.value > WALL * self.ray.predicted_decrease(step)
    }

    /// Where the wall that the next longer step has hit begins, if it is steeper than a cubic.
    ///
    /// A polynomial through such a sample has its minimum far too near. Let the cost rise above the
    /// lowest sample's tangent by r over the width w, with the slope p·r/w at the end. An exponential
    /// with that slope has its minimum at the share 1 − ln(p·r/d)/p of the width, where d is the
    /// tangent's decrease over it, and a power has it at (p·r/d)^(−1/(p − 1)).
    pub fn foot_of_wall(&self) -> Option<f64> {
        let (low, high) = (self.window.lowest(), self.window.neighbour(Side::Right, 1)?);
        let width = high.x - low.x;
        let decrease = -low.tangent?.over(width);
        let (rise, steepening) = (high.y - low.y + decrease, high.tangent?.over(width) + decrease);
        let (power, logarithm) = (steepening / rise, steepening.ln() - decrease.ln());
        let by_power = (-logarithm / (power - 1.0)).exp().min(power.recip());
        let share = (1.0 - logarithm / power).max(by_power).min(0.9);
        let is_wall = decrease > 0.0 && rise > WALL * decrease && power > 3.0 && power.is_finite();
        Some(self.ray.precision.round(low.x + share * width))
            .filter(|&step| is_wall && step < high.x)
    }

    fn passes_armijo(&self, sample: &Sample) -> bool {
        self.ray.value - sample.y >= SUFFICIENT_SHARE * self.ray.predicted_decrease(sample.x)
    }

    /// Whether a sample's slope shows it to be near the minimum, while its cost shows nothing.
    pub fn is_lost_in_rounding(&self, sample: &Sample) -> bool {
        self.ray.slope_ratio(sample.tangent).abs() <= CURVATURE
            && !self.window.is_clearly_higher(sample)
            && !self.ray.dwarfs_rounding(self.ray.predicted_decrease(sample.x))
    }

    /// Whether a sample's cost differs a little from the start's, but by far more than rounding or the
    /// slopes at either end explain. A cost that was computed in a narrower float does that.
    pub fn is_noise(&self, sample: &Sample) -> bool {
        let (change, ratio) =
            ((sample.y - self.ray.value).abs(), self.ray.slope_ratio(sample.tangent));
        change > WALL * self.ray.predicted_decrease(sample.x) * (1.0 + ratio.abs())
            && self.ray.dwarfs_rounding(change)
            && change <= self.ray.precision.epsilon.cbrt() * self.ray.value.abs()
    }

    /// A search by slopes, for when the values show no gain.
    pub fn search_below_rounding(&self) -> CurvatureSearch {
        let ceiling = self.ray.rounding_ceiling(self.window.noise.at(self.ray.value));
        CurvatureSearch::new(
            self.ray,
            (self.first, self.longest.min(self.ray.reach)),
            ceiling,
            self.window.samples(),
        )
    }

    /// A search by slopes, unless the values prove that the slope at the step is above the first.
    /// For a convex cost they do if the step lies above the first tangent.
    pub fn curvature_search(&self) -> Option<CurvatureSearch> {
        if !self.has_gained() {
            return Some(self.search_below_rounding());
        }
        let lowest = self.window.lowest();
        let above_tangent = self.ray.predicted_decrease(lowest.x) - (self.ray.value - lowest.y);
        let noise = self.window.noise.at(self.ray.value.abs().max(lowest.y.abs()));
        // On a line that is not convex, the search has already gone on to near a local minimum.
        let is_in_doubt = self.window.convex && above_tangent <= 4.0 * noise;
        let beyond = self.window.neighbour(Side::Right, 1).filter(|_| is_in_doubt)?;
        Some(CurvatureSearch::new(self.ray, (lowest.x, self.longest), lowest.y, &[*beyond]))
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
        // No convex cost gains more than its tangent predicts, so this gain may be all noise.
        if decrease > 2.0 * self.ray.predicted_decrease(step)
            && let Some(step) = self.confirmation()
        {
            return Some(step);
        }
        let has_turned = self.ray.slope_ratio(self.window.lowest().tangent) <= 0.0;
        if step == self.longest_tried && step < self.longest && !has_turned {
            // Nothing has risen, so the proof rests on the step limit, which may be better still.
            return self.window.domain[1].is_finite().then_some(self.longest);
        }
        // A certified step can overshoot by orders of magnitude, as on eˣ − 2x, so probe the geometric
        // mean of the steps that have not been looked at.
        let knee = self.ray.slope.filter(|_| self.rule == ProbeRule::Tuned)?.distance_for(decrease);
        let known = self.window.neighbour(Side::Left, 1)?.x.max(knee);
        let between = self.ray.precision.round(known.sqrt() * step.sqrt());
        (between > 0.0 && step > UNSEEN_SPAN * known).then_some(between)
    }

    /// A cost with more rounding than its size suggests can rise at a step that is merely too short.
    /// One long step shows that as a dent, before precision is said to have run out.
    fn confirmation(&self) -> Option<f64> {
        let step = self
            .ray
            .precision
            .round(self.ray.decisive_step().clamp(0.0, self.longest.min(self.ray.reach)));
        (!self.rises.dwarf_rounding && step > self.longest_tried).then_some(step)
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
        if self.has_gained() { Outcome::PrecisionLimit } else { self.rises.verdict() }
    }

    /// The outcome when the slopes lead nowhere either.
    pub fn verdict(&self) -> Outcome {
        if self.window.convex { self.exhausted() } else { Outcome::NonConvex }
    }

    /// Without a proof, the step must at least gain as much as one that passes Armijo's test.
    fn finish_non_convex(&self, outcome: Outcome) -> Next {
        let shorter = self.ray.precision.round(self.shortest_tried / GROWTH);
        let measurable =
            self.ray.predicted_decrease(shorter) > self.window.noise.at(self.ray.value);
        match outcome {
            _ if !self.met_armijo && measurable && shorter > 0.0 => Next::Ask(shorter),
            Outcome::NoMinimum => Next::Stop(outcome),
            _ => Next::Stop(Outcome::NonConvex),
        }
    }
}
