//! Driving the two line searches on an objective.

use super::iterate::{Fallible, Over, Slices, evaluate, objective};
use super::position::Position;
use crate::kernel::Real;
use crate::kernel::vector::sum_over;
use crate::linesearch::measure::measure;
use crate::linesearch::products::slope;
use crate::objective::{Line, Vector};
use crate::precision::widen;
use crate::search::{Ray, SlopeSearch, Step, StepSearch, StepSettings};
use argmin::core::Problem;

/// The ray from a point along a direction, as far as it stays within the bounds.
pub(super) struct Segment<'a, P, F: Clone> {
    /// The point of `here`, as the objective takes it.
    point: &'a P,
    here: &'a Position<'a, F>,
    direction: &'a P,
    /// The step at which the first variable meets a bound.
    longest: F,
    settings: StepSettings,
    ray: Ray,
}

impl<'a, P: Vector<F>, F: Real> Segment<'a, P, F> {
    pub fn new(
        point: &'a P,
        here: &'a Position<'a, F>,
        direction: &'a P,
        mut settings: StepSettings,
    ) -> Fallible<Self> {
        let entries = direction.entries();
        let ray = measure(here.value, &Slices([&here.point, &here.gradient, &entries]))?;
        let longest = here.longest_step(&entries);
        settings.options.step_limit = settings.options.step_limit.min(widen(longest));
        Ok(Self { point, here, direction, longest, settings, ray })
    }

    pub fn at(&self, length: F) -> P {
        self.here.moved(length, &self.direction.entries())
    }

    /// The search on values, which probes the objective's own line if it has one.
    pub fn search_by_values<O: Over<P, F>>(&self, problem: &mut Problem<O>) -> Fallible<Step<F>> {
        let objective = objective(problem)?;
        let step = self.probe(objective, objective.restrict(self.point, self.direction)?)?;
        Ok(counted(problem, step))
    }

    /// The same, but `None` if it has none.
    pub fn search_cheap_line<O: Over<P, F>>(
        &self,
        problem: &mut Problem<O>,
    ) -> Fallible<Option<Step<F>>> {
        let objective = objective(problem)?;
        let line = objective.restrict(self.point, self.direction)?;
        let step = line.map(|line| self.probe(objective, Some(line))).transpose()?;
        Ok(step.map(|step| counted(problem, step)))
    }

    fn probe<O: Over<P, F>>(
        &self,
        objective: &O,
        mut line: Option<Box<dyn Line<F> + '_>>,
    ) -> Fallible<Step<F>> {
        let mut search = StepSearch::new(&self.settings, self.ray)?;
        // On a bound the point is placed exactly, where the line's own would be off by a rounding.
        let is_on_line = |length: F| length < self.longest;
        while let Some(length) = search.ask() {
            search.tell(match &mut line {
                Some(line) if is_on_line(length) => line.cost(length)?,
                _ => objective.cost(&self.at(length))?,
            });
        }
        let step = search.result();
        if let Some(mut line) = line.filter(|_| is_on_line(step.length)) {
            line.accept(step.length);
        }
        Ok(step)
    }

    /// The search on values and slopes, which accepts a strong Wolfe step with this `c2`. Returns the
    /// gradient at the step too, if that is at hand.
    pub fn search_with_slopes<O: Over<P, F>>(
        &self,
        problem: &mut Problem<O>,
        c2: f64,
    ) -> Fallible<(Step<F>, Option<P>)> {
        let mut search = SlopeSearch::new(&self.settings, self.ray)?.with_curvature(c2);
        let (direction, mut best) = (self.direction.entries(), None);
        let slope_of = |gradient: &P| {
            let gradient = gradient.entries();
            slope(|scale: F| sum_over(&gradient, &direction, move |g, d| g * (scale * d)))
        };
        while let Some(length) = search.ask() {
            let (value, gradient) =
                evaluate(problem, &self.at(length), self.here.bounds, |value| {
                    search.needs_slope(value)
                })?;
            // A point without a finite gradient is no place to go on from.
            let is_outside = gradient.is_none() && search.needs_slope(value);
            let tangent = gradient.as_ref().map(slope_of).filter(|slope| slope.rise.is_finite());
            search.tell_tangent(if is_outside { f64::INFINITY } else { widen(value) }, tangent);
            if search.result().length == length {
                best = gradient.map(|gradient| (length, gradient));
            }
        }
        let step = search.result();
        Ok((step, best.filter(|best| best.0 == step.length).map(|best| best.1)))
    }
}

fn counted<O, F>(problem: &mut Problem<O>, step: Step<F>) -> Step<F> {
    *problem.counts.entry("cost_count").or_default() += step.queries as u64;
    step
}
