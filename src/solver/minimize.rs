//! Minimising in one call, without setting up an `Executor`.

use super::compiled::Compiled;
use super::descent::{Descent, Direction, Lbfgs, LbfgsDirection};
use crate::error::Error;
use crate::kernel::Real;
use crate::objective::sealed::Entries;
use crate::objective::{Objective, StartsFrom, Vector};
use crate::report::{Limits, Minimum, Progress, Watch};
use argmin::core::{CostFunction, Gradient};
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
    pub(super) solver: Descent<D, F>,
    pub(super) limits: Limits,
    pub(super) callback: C,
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
        let limits = Limits { iterations: 10_000, ..Limits::NONE };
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
    pub fn minimize<O, P>(mut self, objective: &O, start: P) -> Result<Minimum<Point<O>, F>, Error>
    where
        O: Objective + StartsFrom<P, Output = F> + Gradient<Param = Point<O>, Gradient = Point<O>>,
        Point<O>: Vector<F>,
        D: Direction<O, F>,
    {
        let start = objective.starting_point(start)?.into_entries();
        let run = self.solver.run(objective);
        if let Some(peers) = objective.peers() {
            peers.begin(run.fingerprint(&start, self.limits.iterations))?;
        }
        let watch = &mut Watch::new(self.limits, &mut self.callback);
        let Minimum { x, report, gap, multipliers } =
            (Compiled::get().minimize)(run, objective, start, watch)?;
        Ok(Minimum { x: Point::<O>::from_entries(x), report, gap, multipliers })
    }
}
