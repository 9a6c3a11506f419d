//! Backtracking that also grows its step (the paper's Algorithm 4).

use super::curvature::CurvatureSearch;
use super::outcome::{Next, Outcome};
use super::probe::{GROWTH, ProbeRule, squared_repeatedly};
use super::ray::{Ray, Rises, Step, StepOptions};
use crate::error::{Error, require};
use crate::region::Sample;
use serde::{Deserialize, Serialize};

/// The constants of Armijo's test and of the steps that it is put to.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Armijo {
    pub epsilon: f64,
    pub tau: f64,
    pub growth: f64,
}

impl Default for Armijo {
    fn default() -> Self {
        // The largest ε that the paper quotes as customary; it still accepts a Newton step.
        Self { epsilon: 0.3, tau: 0.5, growth: GROWTH }
    }
}

impl Armijo {
    pub fn checked(self) -> Result<Self, Error> {
        for (name, share) in [("epsilon", self.epsilon), ("tau", self.tau)] {
            require(name, "between 0 and 1, both excluded", share, share > 0.0 && share < 1.0)?;
        }
        let grows = self.growth > 1.0 && self.growth.is_finite();
        require("growth", "above 1 and finite", self.growth, grows)?;
        Ok(self)
    }
}

#[derive(Clone, Debug)]
pub(super) struct Backtracking {
    armijo: Armijo,
    rule: ProbeRule,
    ray: Ray,
    first: f64,
    longest: f64,
    limit: f64,
    /// The longest step that passed the test, with its cost.
    accepted: Option<(f64, f64)>,
    /// The longest step that passed or was too short to tell, and the shortest that failed.
    short: f64,
    long: f64,
    long_value: f64,
    /// Probes in a row on the same side of that bracket.
    streak: u32,
    lowest: (f64, f64),
    rises: Rises,
}

impl Backtracking {
    /// The machine and its first probe.
    pub fn new(armijo: Armijo, options: &StepOptions, ray: Ray) -> (Self, f64) {
        let (first, longest) = ray.step_range(options);
        let search = Self {
            armijo,
            rule: options.rule,
            ray,
            first,
            longest,
            limit: options.step_limit,
            accepted: None,
            short: 0.0,
            long: f64::INFINITY,
            long_value: f64::INFINITY,
            streak: 0,
            lowest: (0.0, ray.value),
            rises: Rises::NONE,
        };
        (search, first)
    }

    pub fn tell(&mut self, step: f64, value: f64) -> Next {
        let value = if value.is_finite() { value } else { f64::INFINITY };
        if value < self.lowest.1 {
            self.lowest = (step, value);
        }
        let (gained, predicted) = (self.ray.value - value, self.ray.predicted_decrease(step));
        let noise = self.ray.noise().at(self.ray.value);
        // A vertical slope predicts an infinite decrease, so there any decrease has to do.
        let demand = if self.ray.slope.is_some() { self.armijo.epsilon * predicted } else { 0.0 };
        if gained > 0.0 && gained >= demand {
            (self.accepted, self.short) = (Some((step, value)), step);
        } else if demand <= noise && !self.ray.dwarfs_rounding(-gained) {
            self.short = step;
        } else {
            (self.long, self.long_value) = (step, value);
        }
        self.rises.observe(&self.ray, step, value);
        self.streak += 1;
        match self.next_step().map(|step| self.ray.precision.round(step)) {
            Some(step) if self.short < step && step < self.long => Next::Ask(step),
            _ => Next::Stop(self.outcome()),
        }
    }

    fn next_step(&self) -> Option<f64> {
        let Armijo { tau, growth, .. } = self.armijo;
        let tuned = self.rule == ProbeRule::Tuned;
        // The first two moves are the paper's; after them the factor is squared each time.
        let hurry = if tuned { self.streak.saturating_sub(2) } else { 0 };
        if self.long.is_infinite() {
            return Some((self.short * squared_repeatedly(growth, hurry)).min(self.longest));
        }
        if self.short == 0.0 {
            let shorter = self.long * squared_repeatedly(tau, hurry);
            return Some(shorter.max(self.ray.precision.smallest));
        }
        if !tuned {
            return Some(self.long * tau);
        }
        // Armijo's test holds on an interval if the cost is convex, so its end can be bisected.
        let close_enough =
            self.long * tau <= self.short * (1.0 + self.ray.precision.epsilon.sqrt());
        (!close_enough).then(|| self.short.sqrt() * self.long.sqrt())
    }

    fn outcome(&self) -> Outcome {
        let gained = self.ray.value - self.lowest.1 > self.ray.noise().at(self.ray.value);
        match self.accepted {
            Some(_) if self.long.is_infinite() && self.short < self.limit => Outcome::NoMinimum,
            Some(_) => Outcome::SufficientDecrease,
            None if !gained => self.rises.verdict(),
            None if self.ray.dwarfs_rounding(self.ray.value - self.lowest.1) => Outcome::NonConvex,
            None => Outcome::PrecisionLimit,
        }
    }

    /// A search by slopes, unless the values show that the step lies above the first tangent.
    pub fn curvature_search(&self) -> Option<CurvatureSearch> {
        let ((step, value), noise) = (self.lowest, self.ray.noise().at(self.ray.value));
        let (gained, beyond) =
            (self.ray.value - value, Sample::new(self.long, self.long_value, None));
        let beyond = self.long.is_finite().then_some(beyond);
        let (first, ceiling) = if gained <= 8.0 * noise {
            (self.first, self.ray.rounding_ceiling(noise))
        } else if self.ray.predicted_decrease(step) - gained <= 4.0 * noise && beyond.is_some() {
            (step, value)
        } else {
            return None;
        };
        Some(CurvatureSearch::new(self.ray, (first, self.longest), ceiling, beyond.as_slice()))
    }

    pub fn step(&self, queries: usize, outcome: Outcome) -> Step {
        // The paper returns the step that passed, even where one that failed was lower.
        let as_published = self.rule == ProbeRule::Paper && outcome == Outcome::SufficientDecrease;
        let (length, value) = self.accepted.filter(|_| as_published).unwrap_or(self.lowest);
        Step { length, value, gap: f64::INFINITY, queries, outcome }
    }
}
