//! Δ-Secant as an argmin solver.

use super::run::reason;
use crate::error::Error;
use crate::precision::widen;
use crate::search::{DeltaSecant, ProbeRule, Resumable, ScalarMinimum};
use argmin::core::{ArgminFloat, CostFunction, IterState, KV, Problem, Solver, State};
use argmin::kv;
use serde::{Deserialize, Serialize};
use std::ops::RangeInclusive;

type ScalarState<F> = IterState<F, (), (), (), (), F>;

/// [`DeltaSecant`] as an argmin `Solver`, for wherever `BrentOpt` is used.
///
/// Each iteration is one cost query, and observers get the `gap` and the `outcome`. A parameter in
/// the initial state is taken as the starting guess if it lies in the interval. A finished solver
/// starts afresh when it is run again.
///
/// ```
/// use delta_secant::DeltaSecantSolver;
/// use delta_secant::argmin::core::{CostFunction, Error, Executor};
///
/// struct Kink;
/// impl CostFunction for Kink {
///     type Param = f64;
///     type Output = f64;
///     fn cost(&self, x: &f64) -> Result<f64, Error> {
///         Ok((x - 2.0).abs())
///     }
/// }
///
/// let run = Executor::new(Kink, DeltaSecantSolver::new(-20.0..=7.0, 1e-10)?).run()?;
/// assert!(run.state.best_cost <= 1e-10 && run.solver.result()?.gap <= 1e-10);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(transparent, bound = "F: ArgminFloat")]
pub struct DeltaSecantSolver<F = f64> {
    search: Resumable<F>,
}

impl<F: ArgminFloat> DeltaSecantSolver<F> {
    /// A solver that stops once the gap on `interval` is at most `tolerance`.
    ///
    /// # Errors
    /// As for [`DeltaSecant::new`].
    pub fn new(interval: RangeInclusive<F>, tolerance: F) -> Result<Self, Error> {
        Ok(Self { search: Resumable::new(DeltaSecant::new(interval, tolerance)?) })
    }

    /// Chooses between the tuned probes (the default) and the paper's midpoints.
    #[must_use]
    pub fn with_rule(mut self, rule: ProbeRule) -> Self {
        self.search.machine = self.search.machine.with_rule(rule);
        self
    }

    /// The best point so far, and what is proven about it.
    ///
    /// # Errors
    /// If no finite cost has been seen.
    pub fn result(&self) -> Result<ScalarMinimum<F>, Error> {
        self.search.machine.result()
    }
}

impl<O, F> Solver<O, ScalarState<F>> for DeltaSecantSolver<F>
where
    O: CostFunction<Param = F, Output = F>,
    F: ArgminFloat,
{
    fn name(&self) -> &str {
        "Delta-Secant"
    }

    fn init(
        &mut self,
        problem: &mut Problem<O>,
        state: ScalarState<F>,
    ) -> Result<(ScalarState<F>, Option<KV>), argmin::core::Error> {
        // argmin resumes a checkpoint without this call, so old samples may be of another cost. Only
        // an unfinished search whose newest sample still holds goes on.
        let goes_on = match self.search.newest().filter(|_| self.search.machine.ask().is_some()) {
            Some((x, value)) => problem.cost(&x)? == value,
            None => self.search.is_fresh(),
        };
        if !goes_on {
            self.search = self.search.restarted()?;
        }
        let guess = state.param.filter(|_| self.search.is_fresh());
        if let Some(Ok(guided)) = guess.map(|guess| self.search.machine.clone().with_guess(guess)) {
            self.search.machine = guided;
        }
        self.next_iter(problem, state)
    }

    fn next_iter(
        &mut self,
        problem: &mut Problem<O>,
        state: ScalarState<F>,
    ) -> Result<(ScalarState<F>, Option<KV>), argmin::core::Error> {
        if let Some(x) = self.search.machine.ask() {
            self.search.record(x, problem.cost(&x)?);
        }
        let finished = self.search.machine.ask().is_none();
        let best = match self.result() {
            Ok(best) => best,
            Err(_) if !finished => return Ok((state, None)),
            Err(error) => return Err(error.into()),
        };
        let state = state.param(best.x).cost(best.value);
        let state = if finished { state.terminate_with(reason(best.outcome)) } else { state };
        Ok((state, Some(kv!("gap" => widen(best.gap); "outcome" => best.outcome.text();))))
    }
}
