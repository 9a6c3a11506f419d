//! A point with its cost and gradient, and how they are asked for.

use super::bounds::Bounds;
use super::position::Position;
use crate::error::{Error, finite, same_length};
use crate::kernel::Real;
use crate::kernel::vector::{dot, sum_over};
use crate::linesearch::products::Products;
use crate::objective::{Objective, Vector};
use crate::precision::widen;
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

/// Checks the start, moves it into the box, and evaluates what the initial state lacks.
pub(super) fn begin<O: Over<P, F>, P: Vector<F>, F: Real>(
    problem: &mut Problem<O>,
    state: &mut SolverState<P, F>,
    bounds: Option<&Bounds<F>>,
) -> Fallible<()> {
    let point = state.param.as_mut().ok_or(Error::Missing("the start point"))?;
    all_finite("the start point", &point.entries())?;
    let inside = bounds.map(|bounds| bounds.projected(&point.entries())).transpose()?;
    if let Some(inside) = inside.filter(|inside| *inside != *point.entries()) {
        (*point, state.cost, state.grad) = (P::from_entries(inside), F::infinity(), None);
    }
    let point = &*point;
    if state.cost == F::infinity() {
        let both = if state.grad.is_none() { joint(problem, point)? } else { None };
        match both {
            Some((cost, gradient)) => (state.cost, state.grad) = (cost, Some(gradient)),
            None => state.cost = problem.cost(point)?,
        }
    }
    finite("the cost at the start point", widen(state.cost))?;
    let gradient = state.grad.take().map_or_else(|| problem.gradient(point), Ok)?;
    let gradient = checked(point, gradient, bounds)?;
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

    pub fn position(&self, bounds: Option<&'a Bounds<F>>) -> Position<'a, F> {
        Position::new(self.point, self.value, self.gradient, bounds)
    }

    pub fn moved(&self, step: F, direction: &P) -> P {
        self.position(None).moved(step, &direction.entries())
    }
}

pub(super) fn objective<O>(problem: &Problem<O>) -> Result<&O, Error> {
    problem.problem.as_ref().ok_or(Error::Missing("the problem"))
}

/// The cost and the gradient from one call, if the objective offers that.
fn joint<O: Over<P, F>, P, F>(problem: &mut Problem<O>, point: &P) -> Fallible<Option<(F, P)>> {
    let both = objective(problem)?.cost_and_gradient(point)?;
    for name in ["cost_count", "gradient_count"].into_iter().filter(|_| both.is_some()) {
        *problem.counts.entry(name).or_default() += 1;
    }
    Ok(both)
}

/// Checks a gradient's length. An infinite slope against a bound, as of √x at 0, only says that the
/// bound holds, so it is made finite.
fn checked<P: Vector<F>, F: Real>(
    point: &P,
    gradient: P,
    bounds: Option<&Bounds<F>>,
) -> Result<P, Error> {
    let (point, entries) = (point.entries(), gradient.entries());
    same_length("gradient", "the gradient", entries.len(), point.len())?;
    let Some(bounds) = bounds.filter(|_| !is_finite(&entries)) else {
        drop(entries);
        return Ok(gradient);
    };
    let held = entries.iter().zip(bounds.free(&point, &entries));
    let entry = |(&g, is_free): (&F, bool)| match g {
        _ if is_free || g.is_finite() => g,
        _ if g.is_nan() => F::zero(),
        _ => g.signum(),
    };
    Ok(P::from_entries(held.map(entry).collect()))
}

/// The gradient at a new point; `None` if it is not finite, as on the edge of a domain.
pub(super) fn gradient_at<O: Over<P, F>, P: Vector<F>, F: Real>(
    problem: &mut Problem<O>,
    point: &P,
    bounds: Option<&Bounds<F>>,
) -> Fallible<Option<P>> {
    let gradient = checked(point, problem.gradient(point)?, bounds)?;
    Ok(is_finite(&gradient.entries()).then_some(gradient))
}

/// The cost at a point, and its gradient if that is finite and either comes with the cost or is
/// `needed` at such a cost.
pub(super) fn evaluate<O: Over<P, F>, P: Vector<F>, F: Real>(
    problem: &mut Problem<O>,
    point: &P,
    bounds: Option<&Bounds<F>>,
    needed: impl FnOnce(F) -> bool,
) -> Fallible<(F, Option<P>)> {
    Ok(match joint(problem, point)? {
        Some((value, _)) if !value.is_finite() => (value, None),
        Some((value, gradient)) => (
            value,
            Some(checked(point, gradient, bounds)?)
                .filter(|gradient| is_finite(&gradient.entries())),
        ),
        None => {
            let value = problem.cost(point)?;
            (value, if needed(value) { gradient_at(problem, point, bounds)? } else { None })
        }
    })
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
pub(super) struct Slices<'a, F>(pub [&'a [F]; 3]);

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
