//! Between the solvers' own vectors and the state and problem of an argmin `Executor`.

use super::queries::{Counts, Fallible, Iterate, Queries};
use crate::error::Error;
use crate::kernel::Real;
use crate::objective::{Oracle, Vector};
use argmin::core::{IterState, Problem};

pub(super) type SolverState<P, F> = IterState<P, P, (), (), (), F>;

/// Runs `work` on the problem's objective, and adds its queries to the problem's counts.
pub(super) fn counted<O: Oracle<F>, F: Real, T>(
    problem: &mut Problem<O>,
    work: impl FnOnce(&O, &mut Queries<'_, F>) -> Fallible<T>,
) -> Fallible<T> {
    let objective = problem.problem.as_ref().ok_or(Error::Missing("the problem"))?;
    let mut queries = Queries::new(objective);
    let result = work(objective, &mut queries);
    let Counts { costs, gradients, hessians, hessian_products } = queries.counts;
    let names = ["cost_count", "gradient_count", "hessian_count", "hessian_product_count"];
    for (name, count) in names.into_iter().zip([costs, gradients, hessians, hessian_products]) {
        if count > 0 {
            *problem.counts.entry(name).or_default() += count;
        }
    }
    result
}

pub(super) fn read<P: Vector<F>, F: Real>(state: &SolverState<P, F>) -> Result<Iterate<F>, Error> {
    let entries = |vector: &P| vector.entries().into_owned();
    let point = state.param.as_ref().map(entries).ok_or(Error::Missing("the start point"))?;
    Ok(Iterate { point, value: state.cost, gradient: state.grad.as_ref().map(entries) })
}

/// Overwrites the state's point.
pub(super) fn write<P: Vector<F>, F: Real>(state: &mut SolverState<P, F>, iterate: Iterate<F>) {
    state.param = Some(P::from_entries(iterate.point));
    (state.cost, state.grad) = (iterate.value, iterate.gradient.map(P::from_entries));
}

/// Moves the state, which keeps its last point as the previous one.
pub(super) fn arrive<P: Vector<F>, F: Real>(state: &mut SolverState<P, F>, iterate: Iterate<F>) {
    (state.prev_param, state.prev_grad) = (state.param.take(), state.grad.take());
    state.prev_cost = state.cost;
    write(state, iterate);
}

/// Keeps only the point of a state from another run, which may have had another objective. An
/// `Executor` hands a solver such a state without calling `init`.
pub(super) fn forget_evaluations<P, F: Real>(state: &mut SolverState<P, F>) {
    // A state that the user has filled in has no best point yet.
    if state.best_param.is_some() {
        (state.cost, state.best_cost, state.grad) = (F::infinity(), F::infinity(), None);
    }
}
