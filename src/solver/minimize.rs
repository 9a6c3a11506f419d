//! Minimising in one call, without setting up an `Executor`.

use super::descent::Descent;
use super::direction::Direction;
use super::iterate::SolverState;
use super::lbfgs::LbfgsDirection;
use super::settings::Lbfgs;
use super::stop::{Report, Stop};
use crate::error::Error;
use crate::kernel::Real;
use crate::objective::{Lent, Objective, Vector};
use argmin::core::observers::{Observe, ObserverMode};
use argmin::core::{CostFunction, Executor, Gradient, KV};
use std::io::Write;
use std::time::{Duration, Instant};

/// The result of [`minimize`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Minimum<P, F = f64> {
    /// The best point found.
    pub x: P,
    /// The value there, and whether the run converged.
    pub report: Report<F>,
}

/// Minimises `objective` from `start`, by L-BFGS with the quasi-exact search.
///
/// A run that does not converge is no error: look at [`Minimum::report`]. [`Minimizer`] has the
/// settings, and the [`autodiff`](crate::autodiff) module an example.
///
/// # Errors
/// If the start, its cost or its gradient is not finite, or if the objective fails; its own error
/// comes back as [`Error::Problem`].
pub fn minimize<O, P, F>(objective: &O, start: P) -> Result<Minimum<P, F>, Error>
where
    O: Objective + CostFunction<Param = P, Output = F> + Gradient<Param = P, Gradient = P>,
    P: Vector<F>,
    F: Real,
{
    Minimizer::new().minimize(objective, start)
}

/// [`minimize`] with settings.
///
/// ```
/// use delta_secant::Minimizer;
/// use delta_secant::autodiff::Graph;
///
/// let graph = Graph::new();
/// let x = graph.parameter("x", 3);
/// let loss = graph.loss((x - 1.0_f64).square().sum() + x.log_sum_exp())?;
/// let found = Minimizer::new().with_max_iterations(50).with_progress().minimize(&loss, loss.zeros())?;
/// assert!(found.report.converged());
/// # Ok::<(), delta_secant::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Minimizer<D = LbfgsDirection, F = f64> {
    solver: Descent<D, F>,
    max_iterations: u64,
    progress: bool,
}

impl<F: Real> Minimizer<LbfgsDirection<F>, F> {
    /// L-BFGS, for at most 10,000 iterations, in silence.
    pub fn new() -> Self {
        Self::with_solver(Lbfgs::new())
    }
}

impl<F: Real> Default for Minimizer<LbfgsDirection<F>, F> {
    fn default() -> Self {
        Self::new()
    }
}

impl<D, F: Real> Minimizer<D, F> {
    /// Runs this solver, with its own tolerance and line search.
    pub fn with_solver(solver: Descent<D, F>) -> Self {
        Self { solver, max_iterations: 10_000, progress: false }
    }

    /// Stops with [`Stop::IterationLimit`] after this many iterations.
    #[must_use]
    pub fn with_max_iterations(mut self, iterations: u64) -> Self {
        self.max_iterations = iterations;
        self
    }

    /// Writes a line to standard error about once a second, and the report at the end.
    #[must_use]
    pub fn with_progress(mut self) -> Self {
        self.progress = true;
        self
    }

    pub(crate) fn map_solver(
        self,
        change: impl FnOnce(Descent<D, F>) -> Result<Descent<D, F>, Error>,
    ) -> Result<Self, Error> {
        Ok(Self { solver: change(self.solver)?, ..self })
    }

    /// Minimises `objective` from `start`.
    ///
    /// # Errors
    /// As for [`minimize`].
    pub fn minimize<'o, O, P>(self, objective: &'o O, start: P) -> Result<Minimum<P, F>, Error>
    where
        O: Objective + CostFunction<Param = P, Output = F> + Gradient<Param = P, Gradient = P>,
        P: Vector<F>,
        D: Direction<Lent<'o, O>, F>,
    {
        let mut executor = Executor::new(Lent(objective), self.solver)
            .configure(|state| state.param(start).max_iters(self.max_iterations))
            .ctrlc(false);
        if self.progress {
            let progress = Progress { started: Instant::now(), due: Duration::ZERO };
            executor = executor.add_observer(progress, ObserverMode::Always);
        }
        let run = executor.run()?;
        let count = |name: &str| run.problem.counts.get(name).copied().unwrap_or(0);
        let report = Report {
            stop: run.solver.stop().unwrap_or(Stop::IterationLimit),
            value: run.state.cost,
            iterations: run.state.iter,
            cost_queries: count("cost_count"),
            gradient_queries: count("gradient_count"),
        };
        if self.progress {
            tell_user(format_args!("{report}"));
        }
        Ok(Minimum { x: run.state.param.ok_or(Error::Missing("the final point"))?, report })
    }
}

struct Progress {
    started: Instant,
    due: Duration,
}

impl<P: Clone, F: Real> Observe<SolverState<P, F>> for Progress {
    fn observe_iter(
        &mut self,
        state: &SolverState<P, F>,
        _: &KV,
    ) -> Result<(), argmin::core::Error> {
        let elapsed = self.started.elapsed();
        if elapsed >= self.due {
            self.due = elapsed + Duration::from_secs(1);
            let (iteration, seconds) = (state.iter + 1, elapsed.as_secs_f64());
            tell_user(format_args!(
                "iteration {iteration:>6}  cost {:.10e}  {seconds:.1} s",
                state.cost
            ));
        }
        Ok(())
    }
}

/// A closed standard error is no reason to lose a run.
fn tell_user(line: std::fmt::Arguments<'_>) {
    let _ = writeln!(std::io::stderr(), "{line}");
}
