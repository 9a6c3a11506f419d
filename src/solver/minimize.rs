//! Minimising in one call, without setting up an `Executor`.

use super::descent::Descent;
use super::direction::Direction;
use super::iterate::{SolverState, all_finite};
use super::kinks;
use super::lbfgs::LbfgsDirection;
use super::report::{Minimum, Report};
use super::settings::Lbfgs;
use super::watch::{Limits, Progress, Watch};
use crate::error::Error;
use crate::kernel::Real;
use crate::objective::sealed::Entries;
use crate::objective::{Lent, Objective, StartsFrom, Vector};
use argmin::core::{CostFunction, Gradient, Problem, Solver, State};
use std::borrow::Borrow;
use std::ops::ControlFlow;
use std::time::Duration;

type Point<O> = <O as CostFunction>::Param;

/// Minimises `objective` from `start`, by [`Lbfgs`]. A convex
/// [`Loss`](crate::autodiff::Loss) with kinks is minimised by an interior-point method.
///
/// A run that does not converge is no error: look at [`Minimum::report`]. [`Minimizer`] has the
/// settings, and the [`autodiff`](crate::autodiff) module an example.
///
/// # Errors
/// If the start, its cost or its gradient is not finite, or if the objective fails; its own error
/// comes back as [`Error::Problem`].
pub fn minimize<O, P, F>(objective: &O, start: P) -> Result<Minimum<Point<O>, F>, Error>
where
    O: Objective + StartsFrom<P, Output = F> + Gradient<Param = Point<O>, Gradient = Point<O>>,
    Point<O>: Vector<F>,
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
pub struct Minimizer<D = LbfgsDirection, F = f64, C = fn(&Progress<'_, F>) -> ControlFlow<()>> {
    solver: Descent<D, F>,
    limits: Limits,
    callback: C,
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
    /// Runs this solver, with its own tolerance, bounds and line search.
    pub fn with_solver(solver: Descent<D, F>) -> Self {
        let limits = Limits { iterations: 10_000, time: Duration::MAX, prints_progress: false };
        Self { solver, limits, callback: |_| ControlFlow::Continue(()) }
    }
}

impl<D, F: Real, C: FnMut(&Progress<'_, F>) -> ControlFlow<()>> Minimizer<D, F, C> {
    /// Stops with [`Stop::IterationLimit`](crate::Stop::IterationLimit) after this many iterations.
    #[must_use]
    pub fn with_max_iterations(mut self, iterations: u64) -> Self {
        self.limits.iterations = iterations;
        self
    }

    /// Stops with [`Stop::TimeLimit`](crate::Stop::TimeLimit) and the best point so far, at the end
    /// of the iteration in which the time runs out.
    #[must_use]
    pub fn with_time_limit(mut self, limit: Duration) -> Self {
        self.limits.time = limit;
        self
    }

    /// Calls `callback` after each iteration. If it returns `Break`, the run stops with
    /// [`Stop::Cancelled`](crate::Stop::Cancelled) and the best point so far.
    ///
    /// ```
    /// use delta_secant::{Minimizer, Stop, from_fn};
    /// use std::ops::ControlFlow;
    ///
    /// let mut losses = Vec::new();
    /// let minimizer = Minimizer::new().with_callback(|progress| {
    ///     losses.push(progress.value);
    ///     if progress.value < 1.0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    /// });
    /// let found = minimizer.minimize(&from_fn(|x: &f64| (x.powi(4), 4.0 * x.powi(3))), 7.3)?;
    /// assert_eq!((found.report.stop, Some(&found.report.value)), (Stop::Cancelled, losses.last()));
    /// # Ok::<(), delta_secant::Error>(())
    /// ```
    #[must_use]
    pub fn with_callback<N>(self, callback: N) -> Minimizer<D, F, N>
    where
        N: FnMut(&Progress<'_, F>) -> ControlFlow<()>,
    {
        Minimizer { solver: self.solver, limits: self.limits, callback }
    }

    /// Keeps each variable between its bounds; see [`Descent::with_bounds`].
    ///
    /// ```
    /// use delta_secant::{Minimizer, from_fn};
    ///
    /// let distance = from_fn(|x: &Vec<f64>| {
    ///     let (a, b) = (x[0] + 1.0, x[1] - 2.0);
    ///     (a * a + b * b, vec![2.0 * a, 2.0 * b])
    /// });
    /// let non_negative = Minimizer::new().with_bounds(vec![0.0; 2], vec![f64::INFINITY; 2])?;
    /// let found = non_negative.minimize(&distance, vec![3.0, -5.0])?;
    /// assert!(found.report.converged() && found.x[0] == 0.0 && (found.x[1] - 2.0).abs() < 1e-5);
    /// # Ok::<(), delta_secant::Error>(())
    /// ```
    ///
    /// # Errors
    /// If a bound is NaN, two are crossed, or the lengths differ. The message names the index.
    pub fn with_bounds(
        self,
        lower: impl IntoIterator<Item: Borrow<F>>,
        upper: impl IntoIterator<Item: Borrow<F>>,
    ) -> Result<Self, Error> {
        Ok(Self { solver: self.solver.with_bounds(lower, upper)?, ..self })
    }

    /// Writes a line to standard error about once a second, and the report at the end.
    #[must_use]
    pub fn with_progress(mut self) -> Self {
        self.limits.prints_progress = true;
        self
    }

    /// Minimises `objective` from `start`.
    ///
    /// # Errors
    /// As for [`minimize`], and if there are bounds of another length than the start's.
    pub fn minimize<'o, O, P>(
        mut self,
        objective: &'o O,
        start: P,
    ) -> Result<Minimum<Point<O>, F>, Error>
    where
        O: Objective + StartsFrom<P, Output = F> + Gradient<Param = Point<O>, Gradient = Point<O>>,
        Point<O>: Vector<F>,
        D: Direction<Lent<'o, O>, F>,
    {
        let start = objective.starting_point(start)?;
        let mut watch = Watch::new(self.limits, &mut self.callback);
        all_finite("the start point", &start.entries())?;
        let bounds = self.solver.bounds.as_ref();
        let start = match bounds {
            Some(bounds) => Point::<O>::from_entries(bounds.projected(&start.entries())?),
            None => start,
        };
        let tolerance = self.solver.run.convergence.tolerance;
        let found = match objective.kinks() {
            Some(loss) => {
                let (entries, bounds) = (start.entries().into_owned(), bounds.cloned());
                let from = (&entries[..], bounds.as_ref());
                let Minimum { x, report } =
                    kinks::minimize(&*loss, from, tolerance, &mut watch, |watch| {
                        let Minimum { x, report } =
                            descend(self.solver, Lent(objective), start, watch)?;
                        Ok(Minimum { x: x.entries().into_owned(), report })
                    })?;
                Minimum { x: Point::<O>::from_entries(x), report }
            }
            None => descend(self.solver, Lent(objective), start, &mut watch)?,
        };
        watch.finish(&found.report);
        Ok(found)
    }
}

/// What an `Executor` does, without its copies of the best point.
fn descend<O, P, F, D>(
    mut solver: Descent<D, F>,
    objective: O,
    start: P,
    watch: &mut Watch<'_, F>,
) -> Result<Minimum<P, F>, Error>
where
    O: Objective + CostFunction<Param = P, Output = F> + Gradient<Param = P, Gradient = P>,
    P: Vector<F>,
    F: Real,
    D: Direction<O, F>,
{
    let mut problem = Problem::new(objective);
    let mut state = solver.init(&mut problem, SolverState::new().param(start))?.0;
    loop {
        let x = state.param.take().ok_or(Error::Missing("the current point"))?;
        let from_outside = watch.check(state.iter, &x.entries(), state.cost);
        if let Some(stop) = solver.stop.or(from_outside) {
            let count = |name: &str| problem.counts.get(name).copied().unwrap_or(0);
            let report = Report {
                stop,
                value: state.cost,
                iterations: state.iter,
                cost_queries: count("cost_count"),
                gradient_queries: count("gradient_count"),
            };
            return Ok(Minimum { x, report });
        }
        state.param = Some(x);
        state = solver.next_iter(&mut problem, state)?.0;
        state.iter += 1;
    }
}
