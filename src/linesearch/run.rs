//! Drives a step search on an argmin problem and state.

use super::measure::measure;
use super::products::{Products, slope};
use crate::error::Error;
use crate::precision::{narrow, widen};
use crate::search::{Criterion, Outcome, ProbeRule, Step, StepSearch, StepSettings};
use argmin::core::{
    ArgminFloat, CostFunction, Gradient, IterState, KV, Problem, TerminationReason,
    TerminationStatus,
};
use argmin_math::{ArgminDot, ArgminMul, ArgminScaledAdd};

pub(super) type LineState<P, G, F> = IterState<P, G, (), (), (), F>;

/// The proof takes two probes in any case. With the first this far past a natural step of 1, the
/// second can go to the interpolated minimum, so the same two give a nearly exact step.
const PAST_NATURAL_STEP: f64 = 1.5;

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
    // argmin's solvers all supply the gradient; a caller who runs one search by hand need not.
    let is_in_a_solver = state.grad.is_some();
    let gradient = match &state.grad {
        Some(gradient) => gradient,
        None => state.grad.insert(problem.gradient(point)?),
    };
    let line = Vectors { point, gradient, direction };
    let found = match start(*settings, state.cost, &line, is_in_a_solver) {
        Err(_) if is_in_a_solver && !line.is_the_gradient() => None,
        started => Some(line.search(problem, settings, started?)?),
    };
    let (step, end) = match found {
        Some(found) if found.1.is_some() || !is_in_a_solver || !line.leaves_a_choice(&found.0) => {
            found
        }
        // The solver's model has broken down. An error would lose the point, so restart along the
        // negative gradient, as a quasi-Newton method itself would.
        _ => {
            let line = Vectors { direction: &gradient.mul(&-F::one()), ..line };
            let (step, end) = line.search(
                problem,
                settings,
                start(*settings, state.cost, &line, is_in_a_solver)?,
            )?;
            (Step { queries: step.queries + found.map_or(0, |found| found.0.queries), ..step }, end)
        }
    };
    if let Some(end) = end {
        state.prev_param = state.param.replace(end);
        state.prev_grad = state.grad.take();
        (state.prev_cost, state.cost) = (state.cost, step.value);
    }
    state.termination_status = TerminationStatus::Terminated(reason(step.outcome));
    Ok(step)
}

/// Starts a search. In a solver, a direction other than the gradient has a natural step of 1.
#[inline]
fn start<F: ArgminFloat>(
    mut settings: StepSettings,
    value: F,
    line: &impl Products<F>,
    is_in_a_solver: bool,
) -> Result<StepSearch<F>, Error> {
    let ray = measure(value, line)?;
    let options = &mut settings.options;
    if is_in_a_solver
        && matches!(settings.criterion, Criterion::QuasiExact { .. })
        && (options.rule, options.initial_step) == (ProbeRule::Tuned, 1.0)
        && !ray.follows_gradient
    {
        options.initial_step = PAST_NATURAL_STEP;
    }
    StepSearch::new(&settings, ray)
}

impl<P, G> Vectors<'_, P, G> {
    /// Whether d = +∇f, which is a slip of the sign and no breakdown of a solver.
    fn is_the_gradient<F: ArgminFloat>(&self) -> bool
    where
        Self: Products<F>,
    {
        let product = self.gradient_direction(F::one());
        product.is_finite()
            && product == self.direction_squared(F::one())
            && product == self.gradient_squared(F::one())
    }

    /// Whether the negative gradient may gain where this direction gave no `step`.
    fn leaves_a_choice<F: ArgminFloat>(&self, step: &Step<F>) -> bool
    where
        Self: Products<F>,
    {
        let squared = self.gradient_squared(F::one());
        step.outcome != Outcome::BudgetExhausted
            && squared > F::zero()
            && self.gradient_direction(F::one()) != -squared
    }

    /// The step, and the point that it leads to unless its length is 0.
    #[inline]
    fn search<O, F>(
        &self,
        problem: &mut Problem<O>,
        settings: &StepSettings,
        mut search: StepSearch<F>,
    ) -> Result<(Step<F>, Option<P>), argmin::core::Error>
    where
        O: CostFunction<Param = P, Output = F> + Gradient<Param = P, Gradient = G>,
        P: ArgminScaledAdd<G, F, P>,
        G: ArgminDot<G, F> + ArgminMul<F, G>,
        F: ArgminFloat,
    {
        let at = |length: f64| self.point.scaled_add(&narrow(length), self.direction);
        let mut lowest = None;
        while let Some(length) = search.ask().map(widen) {
            let trial = at(length);
            search.tell(problem.cost(&trial)?);
            if search.step().length == length {
                lowest = Some((length, trial));
            }
        }
        let mut step = search.step();
        // The solver asks for the gradient again, so each one here is a query more. The paper's
        // rule spends none that the paper does not.
        let by_slopes =
            search.curvature_search().filter(|_| settings.options.rule == ProbeRule::Tuned);
        if let Some(mut search) = by_slopes {
            while let Some(length) =
                search.ask().filter(|_| step.queries < settings.options.budget())
            {
                let (trial, is_new) = (at(length), length != step.length);
                let value = if is_new { widen(problem.cost(&trial)?) } else { step.value };
                step.queries += usize::from(is_new);
                let gradient =
                    search.needs_slope(value).then(|| problem.gradient(&trial)).transpose()?;
                let along =
                    |gradient: G| slope(|scale| scaled(self.direction, scale, |d| gradient.dot(d)));
                search.tell(
                    length,
                    value,
                    gradient.map(along).filter(|slope| slope.rise.is_finite()),
                );
            }
            step = step.moved_to(search.accepted());
        }
        let end = match lowest {
            Some((length, trial)) if length == step.length => Some(trial),
            _ => (step.length > 0.0).then(|| at(step.length)),
        };
        Ok((step.narrow(), end))
    }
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
