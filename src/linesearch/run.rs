//! Drives a step search on an argmin problem and state.

use super::measure::{Products, measure};
use crate::error::Error;
use crate::precision::widen;
use crate::search::{Outcome, Step, StepSearch, StepSettings};
use argmin::core::{
    ArgminFloat, CostFunction, Gradient, IterState, KV, Problem, TerminationReason,
    TerminationStatus,
};
use argmin_math::{ArgminDot, ArgminMul, ArgminScaledAdd};

pub(super) type LineState<P, G, F> = IterState<P, G, (), (), (), F>;

struct Vectors<'a, P, G> {
    point: &'a P,
    gradient: &'a G,
    direction: &'a G,
}

impl<P, G, F> Products<F> for Vectors<'_, P, G>
where
    P: ArgminDot<P, F> + ArgminDot<G, F>,
    G: ArgminDot<G, F> + ArgminMul<F, G>,
    F: ArgminFloat,
{
    fn point_squared(&self) -> F {
        self.point.dot(self.point)
    }

    fn point_gradient(&self) -> F {
        self.point.dot(self.gradient)
    }

    fn gradient_direction(&self, scale: F) -> F {
        scaled(self.direction, scale, |direction| self.gradient.dot(direction))
    }

    fn direction_squared(&self, scale: F) -> F {
        scaled(self.direction, scale, |direction| direction.dot(direction))
    }

    fn gradient_squared(&self, scale: F) -> F {
        scaled(self.gradient, scale, |gradient| self.gradient.dot(gradient))
    }
}

/// Spares the usual case, a scale of 1, its copy.
fn scaled<G: ArgminMul<F, G>, F: ArgminFloat>(vector: &G, scale: F, with: impl Fn(&G) -> F) -> F {
    if scale == F::one() { with(vector) } else { with(&vector.mul(&scale)) }
}

/// Runs a whole search as one iteration, so that the state only ever holds the start or the best
/// point, and there is no half-done search to checkpoint.
#[inline]
pub(super) fn run<O, P, G, F>(
    settings: &StepSettings,
    direction: Option<&G>,
    problem: &mut Problem<O>,
    state: &mut LineState<P, G, F>,
) -> Result<Step<F>, argmin::core::Error>
where
    O: CostFunction<Param = P, Output = F> + Gradient<Param = P, Gradient = G>,
    P: Clone + ArgminDot<P, F> + ArgminDot<G, F> + ArgminScaledAdd<G, F, P>,
    G: ArgminDot<G, F> + ArgminMul<F, G>,
    F: ArgminFloat,
{
    let direction = direction.ok_or(Error::Missing("the search direction"))?;
    let point = state.param.as_ref().ok_or(Error::Missing("the start point"))?;
    if state.cost == F::infinity() {
        state.cost = problem.cost(point)?;
    }
    let gradient = match &state.grad {
        Some(gradient) => gradient,
        None => state.grad.insert(problem.gradient(point)?),
    };
    let vectors = Vectors { point, gradient, direction };
    let mut search = StepSearch::new(settings, measure(state.cost, &vectors)?)?;

    let (mut lowest, mut lowest_value) = (None, state.cost);
    while let Some(length) = search.ask() {
        let trial = point.scaled_add(&length, direction);
        let value = problem.cost(&trial)?;
        search.tell(value);
        if value < lowest_value {
            (lowest, lowest_value) = (Some((length, trial)), value);
        }
    }
    let step = search.result();
    if step.length > F::zero() {
        let end = match lowest {
            Some((length, trial)) if length == step.length => trial,
            _ => point.scaled_add(&step.length, direction),
        };
        state.prev_param = state.param.replace(end);
        state.prev_grad = state.grad.take();
        (state.prev_cost, state.cost) = (state.cost, step.value);
    }
    state.termination_status = TerminationStatus::Terminated(reason(step.outcome));
    Ok(step)
}

pub(super) fn reason(outcome: Outcome) -> TerminationReason {
    match outcome {
        Outcome::Certified | Outcome::SufficientDecrease | Outcome::Stationary => {
            TerminationReason::SolverConverged
        }
        other => TerminationReason::SolverExit(other.text().to_owned()),
    }
}

/// What observers are told about a step.
pub(crate) fn report<F: ArgminFloat>(step: &Step<F>) -> KV {
    let entries = [
        ("step".to_owned(), widen(step.length).into()),
        ("gap".to_owned(), widen(step.gap).into()),
        ("outcome".to_owned(), step.outcome.text().into()),
    ];
    KV { kv: entries.into() }
}
