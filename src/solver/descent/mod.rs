//! Descent: one loop over three kinds of direction. This file is its thin generic face.

mod box_step;
mod conjugate;
mod convergence;
mod diagnosis;
mod direction;
mod lbfgs;
mod newton;
mod run;
mod saddle;
mod settings;
mod stagnation;
mod stepper;
mod stored;
mod survey;
mod verdict;

pub(super) use direction::Direction;
pub use direction::SteepestDirection;
pub use lbfgs::LbfgsDirection;
pub use newton::NewtonDirection;
pub(super) use run::{Advance, Run};
pub use settings::{Lbfgs, Newton, SteepestDescent};

use super::bounds::Bounds;
use super::compiled::Compiled;
use super::queries::Fallible;
use super::state::{SolverState, arrive, counted, forget_evaluations, read, write};
use crate::kernel::Real;
use crate::linesearch::run::report;
use crate::objective::{Over, Vector};
use crate::report::Stop;
use argmin::core::{KV, Problem, Solver, State};
use convergence::Convergence;
use stagnation::Stagnation;
use stepper::Stepper;

/// Descent along the directions `D`, as an argmin `Solver`. Use it as
/// [`SteepestDescent`](crate::SteepestDescent), [`Lbfgs`](crate::Lbfgs) or [`Newton`](crate::Newton).
///
/// It runs on any [`Objective`](crate::Objective) over a [`Vector`], and probes along the
/// objective's own line where it has one. The cost never rises by more than its rounding, and never
/// above the start's. After a direction that leads nowhere it goes on along the gradient. It stops by
/// itself, and [`stop`](Self::stop) says why. Observers get each search's `step`, `gap` and `outcome`.
#[derive(Clone, Debug)]
pub struct Descent<D, F = f64> {
    directions: D,
    stepper: Stepper,
    convergence: Convergence<F>,
    stagnation: Stagnation,
    bounds: Option<Bounds<F>>,
    stop: Option<Stop>,
}

impl<D, F: Real> Descent<D, F> {
    /// Lends the solver to the compiled loop.
    pub(super) fn run<'a, O>(&'a mut self, objective: &'a O) -> Run<'a, F>
    where
        D: Direction<O, F>,
    {
        let Self { directions, stepper, convergence, stagnation, bounds, .. } = self;
        let (directions, bounds) = (directions.lend(objective), bounds.as_ref());
        Run { directions, stepper, convergence, stagnation, bounds, is_checked_by_caller: false }
    }

    fn conclude<P: Vector<F>>(
        &mut self,
        mut state: SolverState<P, F>,
        Advance { to, stop, search }: Advance<F>,
    ) -> (SolverState<P, F>, Option<KV>) {
        if let Some(to) = to {
            arrive(&mut state, to);
        }
        self.stop = stop;
        if let Some(stop) = stop {
            // The last point is the best one, even where rounding gave an earlier one a lower cost.
            // The `Executor` takes it, and tells its observers, only if it beats the best cost.
            if state.best_cost <= state.cost
                && state.best_param.as_ref().map(P::entries) != state.param.as_ref().map(P::entries)
            {
                state.best_cost = F::infinity();
            }
            state = state.terminate_with(stop.reason());
        }
        (state, search.as_ref().map(report))
    }
}

impl<O, P, F, D> Solver<O, SolverState<P, F>> for Descent<D, F>
where
    O: Over<P, F>,
    P: Vector<F>,
    F: Real,
    D: Direction<O, F>,
{
    fn name(&self) -> &str {
        D::NAME
    }

    fn init(
        &mut self,
        problem: &mut Problem<O>,
        mut state: SolverState<P, F>,
    ) -> Fallible<(SolverState<P, F>, Option<KV>)> {
        let (start, advance) = counted(problem, |objective, problem| {
            let mut run = self.run(objective);
            let start = problem.begin(read(&state)?, run.bounds)?;
            let advance = (Compiled::get().start)(&mut run, problem, state.iter, &start)?;
            Ok((start, advance))
        })?;
        write(&mut state, start);
        Ok(self.conclude(state, advance))
    }

    fn next_iter(
        &mut self,
        problem: &mut Problem<O>,
        mut state: SolverState<P, F>,
    ) -> Fallible<(SolverState<P, F>, Option<KV>)> {
        if self.stop.is_some() || !self.convergence.has_started() {
            forget_evaluations(&mut state);
            return self.init(problem, state);
        }
        let advance = counted(problem, |objective, problem| {
            (Compiled::get().step)(&mut self.run(objective), problem, state.iter, &read(&state)?)
        })?;
        Ok(self.conclude(state, advance))
    }
}
