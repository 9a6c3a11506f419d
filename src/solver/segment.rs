//! Driving the two line searches on an objective.

use super::position::Position;
use super::queries::{Fallible, Iterate, Queries};
use crate::kernel::Real;
use crate::kernel::vector::{dot, sum_over};
use crate::linesearch::measure::measure;
use crate::linesearch::products::{Products, slope};
use crate::objective::Line;
use crate::precision::{narrow, widen};
use crate::search::{Ray, SlopeSearch, Step, StepSearch, StepSettings};

/// The ray from a point along a direction, as far as it stays within the bounds.
pub(super) struct Segment<'a, F: Clone> {
    here: &'a Position<'a, F>,
    direction: &'a [F],
    /// The step at which the first variable meets a bound.
    longest: F,
    settings: StepSettings,
    ray: Ray,
}

impl<'a, F: Real> Segment<'a, F> {
    pub fn new(
        here: &'a Position<'a, F>,
        direction: &'a [F],
        mut settings: StepSettings,
    ) -> Fallible<Self> {
        let ray = measure(here.value, &Slices([here.point, here.gradient, direction]))?;
        let longest = here.longest_step(direction);
        settings.options.step_limit = settings.options.step_limit.min(widen(longest));
        Ok(Self { here, direction, longest, settings, ray })
    }

    /// Tries no step beyond `reach` unless the cost has fallen all the way there.
    pub fn keep_within(&mut self, reach: f64) {
        if narrow::<F>(reach).is_normal() {
            self.settings.options.initial_step = self.settings.options.initial_step.min(reach);
            self.ray.reach = reach;
        }
    }

    pub fn at(&self, length: F) -> Vec<F> {
        self.here.moved(length, self.direction)
    }

    /// The search on values, which probes the objective's own line if it has one.
    pub fn search_by_values(&self, problem: &mut Queries<'_, F>) -> Fallible<Step<F>> {
        let line = problem.objective.restrict(self.here.point, self.direction)?;
        self.probe(problem, line)
    }

    /// The same, but `None` unless such probes are far cheaper than a gradient.
    pub fn search_cheap_line(&self, problem: &mut Queries<'_, F>) -> Fallible<Option<Step<F>>> {
        let line = problem.objective.restrict(self.here.point, self.direction)?;
        let is_cheap = line.is_some() || !problem.objective.has_gradient();
        is_cheap.then(|| self.probe(problem, line)).transpose()
    }

    fn probe(
        &self,
        problem: &mut Queries<'_, F>,
        mut line: Option<Box<dyn Line<F> + '_>>,
    ) -> Fallible<Step<F>> {
        let mut search = StepSearch::new(&self.settings, self.ray)?;
        // On a bound the point is placed exactly, where the line's own would be off by a rounding.
        let is_on_line = |length: F| length < self.longest;
        while let Some(length) = search.ask() {
            search.tell(match &mut line {
                Some(line) if is_on_line(length) => {
                    problem.counts.costs += 1;
                    line.cost(length)?
                }
                _ => problem.cost(&self.at(length))?,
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
    pub fn search_with_slopes(
        &self,
        problem: &mut Queries<'_, F>,
        c2: f64,
    ) -> Fallible<(Step<F>, Option<Vec<F>>)> {
        let mut search = SlopeSearch::new(&self.settings, self.ray)?.with_curvature(c2);
        let (direction, mut best) = (self.direction, None);
        let slope_of = |gradient: &Vec<F>| {
            slope(|scale: F| sum_over(gradient, direction, move |g, d| g * (scale * d)))
        };
        while let Some(length) = search.ask() {
            let Iterate { value, gradient, .. } =
                problem.evaluate(self.at(length), self.here.bounds, |value| {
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

/// The point, the gradient and the direction.
struct Slices<'a, F>([&'a [F]; 3]);

impl<F: Real> Products<F> for Slices<'_, F> {
    fn point_squared(&self) -> F {
        dot(self.0[0], self.0[0])
    }

    fn point_gradient(&self) -> F {
        dot(self.0[0], self.0[1])
    }

    fn gradient_direction(&self, scale: F) -> F {
        sum_over(self.0[1], self.0[2], move |g, d| g * (scale * d))
    }

    fn direction_squared(&self, scale: F) -> F {
        sum_over(self.0[2], self.0[2], move |d, _| (scale * d) * (scale * d))
    }

    fn gradient_squared(&self, scale: F) -> F {
        sum_over(self.0[1], self.0[1], move |g, _| g * (scale * g))
    }
}
