//! A point with its cost and gradient, and the line search that leads to the next one.

use crate::error::{Error, finite, same_length};
use crate::kernel::Real;
use crate::kernel::vector::{dot, set_along, sum_over};
use crate::linesearch::measure::{Products, measure};
use crate::objective::{Objective, Vector};
use crate::precision::widen;
use crate::search::{Step, StepSearch, StepSettings};
use argmin::core::{CostFunction, Gradient, IterState, Problem};

pub(super) type SolverState<P, F> = IterState<P, P, (), (), (), F>;
pub(super) type Fallible<T> = Result<T, argmin::core::Error>;

/// An objective whose point and gradient are both a `P`.
pub trait Over<P, F>:
    Objective + CostFunction<Param = P, Output = F> + Gradient<Param = P, Gradient = P>
{
}

impl<O, P, F> Over<P, F> for O where
    O: Objective + CostFunction<Param = P, Output = F> + Gradient<Param = P, Gradient = P>
{
}

/// Evaluates what the initial state lacks, and checks the start.
pub(super) fn begin<O: Over<P, F>, P: Vector<F>, F: Real>(
    problem: &mut Problem<O>,
    state: &mut SolverState<P, F>,
) -> Fallible<()> {
    let point = state.param.as_ref().ok_or(Error::Missing("the start point"))?;
    all_finite("the start point", &point.entries())?;
    if state.cost == F::infinity() {
        state.cost = problem.cost(point)?;
    }
    finite("the cost at the start point", widen(state.cost))?;
    let gradient = state.grad.take().map_or_else(|| problem.gradient(point), Ok)?;
    same_length("gradient", "the gradient", gradient.entries().len(), point.entries().len())?;
    all_finite("the gradient at the start point", &gradient.entries())?;
    state.grad = Some(gradient);
    Ok(())
}

pub(super) fn is_finite<F: Real>(entries: &[F]) -> bool {
    sum_over(entries, entries, |x, _| x * F::zero()) == F::zero()
}

pub(super) fn all_finite<F: Real>(what: &'static str, entries: &[F]) -> Result<(), Error> {
    entries.iter().try_for_each(|&entry| finite(what, widen(entry)).map(drop))
}

/// Where a solver stands.
pub(super) struct Iterate<'a, P, F> {
    pub point: &'a P,
    pub value: F,
    pub gradient: &'a P,
}

impl<'a, P: Vector<F>, F: Real> Iterate<'a, P, F> {
    pub fn of(state: &'a SolverState<P, F>) -> Result<Self, Error> {
        let point = state.param.as_ref().ok_or(Error::Missing("the current point"))?;
        let gradient = state.grad.as_ref().ok_or(Error::Missing("the current gradient"))?;
        same_length("gradient", "the gradient", gradient.entries().len(), point.entries().len())?;
        Ok(Self { point, value: state.cost, gradient })
    }

    pub fn moved(&self, step: F, direction: &P) -> P {
        let point = self.point.entries();
        let mut moved = vec![F::zero(); point.len()];
        set_along(&mut moved, &point, step, &direction.entries());
        P::from_entries(moved)
    }

    /// Searches along `direction`, on the objective's own line if it has one.
    pub fn search<O: Over<P, F>>(
        &self,
        problem: &mut Problem<O>,
        direction: &P,
        settings: &StepSettings,
    ) -> Fallible<Step<F>> {
        let slices =
            Slices([&self.point.entries(), &self.gradient.entries(), &direction.entries()]);
        let mut search = StepSearch::new(settings, measure(self.value, &slices)?)?;
        if search.ask().is_none() {
            return Ok(search.result());
        }
        let objective = objective(problem)?;
        let mut line = objective.restrict(self.point, direction)?;
        while let Some(length) = search.ask() {
            search.tell(match &mut line {
                Some(line) => line.cost(length)?,
                None => objective.cost(&self.moved(length, direction))?,
            });
        }
        let step = search.result();
        if let Some(mut line) = line.take() {
            line.accept(step.length);
        }
        drop(line);
        *problem.counts.entry("cost_count").or_default() += step.queries as u64;
        Ok(step)
    }
}

pub(super) fn objective<O>(problem: &Problem<O>) -> Result<&O, Error> {
    problem.problem.as_ref().ok_or(Error::Missing("the problem"))
}

/// The gradient at a new point; `None` if it is not finite, as on the edge of a domain.
pub(super) fn gradient_at<O: Over<P, F>, P: Vector<F>, F: Real>(
    problem: &mut Problem<O>,
    point: &P,
) -> Fallible<Option<P>> {
    let gradient = problem.gradient(point)?;
    same_length("gradient", "the gradient", gradient.entries().len(), point.entries().len())?;
    Ok(is_finite(&gradient.entries()).then_some(gradient))
}

/// Moves the state, leaving it without a gradient if there is none.
pub(super) fn arrive<P: Vector<F>, F: Real>(
    state: &mut SolverState<P, F>,
    point: P,
    value: F,
    gradient: Option<P>,
) {
    state.prev_param = state.param.replace(point);
    state.prev_grad = std::mem::replace(&mut state.grad, gradient);
    state.prev_cost = std::mem::replace(&mut state.cost, value);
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
