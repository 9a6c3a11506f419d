//! The three descent solvers by name, and their settings.

use super::Descent;
use super::convergence::Convergence;
use super::direction::{Memory, SteepestDirection};
use super::lbfgs::{AUTOMATIC_MEMORY, LbfgsDirection};
use super::newton::NewtonDirection;
use super::stagnation::Stagnation;
use super::stepper::Stepper;
use crate::error::{Error, at_least_one, non_negative};
use crate::kernel::Real;
use crate::linesearch::LineSearchSettings;
use crate::precision::widen;
use crate::report::Stop;
use crate::solver::bounds::Bounds;
use std::borrow::Borrow;

/// Gradient descent as in the paper's Algorithms 3 and 4: each search starts from the previous step,
/// and no cost is asked for twice.
///
/// ```
/// use delta_secant::argmin::core::Executor;
/// use delta_secant::autodiff::Graph;
/// use delta_secant::ndarray::array;
/// use delta_secant::{QuasiExactLineSearch, SteepestDescent, Stop};
///
/// let graph = Graph::new();
/// let x = graph.parameter("x", 2);
/// let loss = graph.loss((x.exp() - x * 2.0).sum())?;
///
/// let solver = SteepestDescent::new().with_line_search(QuasiExactLineSearch::new().with_c(4.0)?);
/// let run = Executor::new(loss, solver).configure(|s| s.param(array![50.0, -3.0])).run()?;
/// assert_eq!(run.solver.stop(), Some(Stop::Converged));
/// # Ok::<(), delta_secant::argmin::core::Error>(())
/// ```
pub type SteepestDescent<F = f64> = Descent<SteepestDirection, F>;

/// Limited-memory BFGS: the solver to pick for a smooth objective with only a gradient. A pair
/// without positive curvature is skipped.
///
/// It is used as [`SteepestDescent`] is, and is what [`minimize`](crate::minimize) runs.
pub type Lbfgs<F = f64> = Descent<LbfgsDirection<F>, F>;

/// Newton's method, for a [`SecondOrder`](crate::SecondOrder) objective. It does not care how the
/// variables are scaled.
///
/// It factorises the Hessian when there are at most 128 parameters, or at most 1,024 and the
/// objective can form the Hessian directly, as a linear model's [`Loss`](crate::autodiff::Loss) can.
/// Otherwise it runs conjugate gradients, preconditioned by the diagonal if the objective gives it.
///
/// ```
/// use delta_secant::autodiff::Graph;
/// use delta_secant::ndarray::array;
/// use delta_secant::{Minimizer, Newton};
///
/// let graph = Graph::new();
/// let scaled = graph.parameter("x", 2) * graph.constant(array![1e6, 1e-3]);
/// let loss = graph.loss((scaled.exp() - scaled * 2.0).sum())?;
/// let found = Minimizer::with_solver(Newton::new()).minimize(&loss, loss.zeros())?;
/// assert!((found.x[1] - 1e3 * 2.0_f64.ln()).abs() < 1e-4);
/// # Ok::<(), delta_secant::Error>(())
/// ```
pub type Newton<F = f64> = Descent<NewtonDirection<F>, F>;

impl<D: Memory<F>, F: Real> Descent<D, F> {
    /// A solver that picks its own line search, with the default tolerance.
    pub fn new() -> Self {
        let (convergence, stagnation) = (Convergence::new(), Stagnation::default());
        let (directions, stepper) = (D::default(), Stepper::new());
        Self { directions, stepper, convergence, stagnation, bounds: None, stop: None }
    }

    /// Searches as this [`QuasiExactLineSearch`](crate::QuasiExactLineSearch) or
    /// [`GrowingBacktrackingLineSearch`](crate::GrowingBacktrackingLineSearch) would, on values alone.
    ///
    /// Without it, [`Lbfgs`] and [`Newton`] run the quasi-exact search where the objective has a
    /// [cheap line](crate::Objective::restrict), and a [`SlopeSearch`](crate::search::SlopeSearch) that
    /// accepts Wolfe steps otherwise.
    #[must_use]
    pub fn with_line_search(mut self, line_search: impl Into<LineSearchSettings<F>>) -> Self {
        self.stepper.settings = line_search.into().settings;
        self.stepper.picks_search = false;
        self
    }

    /// The relative accuracy in the objective to aim for. The default is ε^⅔: about 4e-11 in `f64`
    /// and 2e-5 in `f32`. With 0 the solver runs until precision runs out.
    ///
    /// The run has converged when every entry of the gradient is down to √tolerance of the largest
    /// that it has been, the last step was small, and the curvature seen leaves less than this share
    /// of the cost to gain. That is an estimate, not a proof; `docs/solvers.md` has the formulas.
    ///
    /// # Errors
    /// If it is negative or not finite.
    pub fn with_tolerance(mut self, tolerance: F) -> Result<Self, Error> {
        self.convergence.tolerance = non_negative("tolerance", widen(tolerance))?;
        Ok(self)
    }

    /// Why the solver stopped; `None` if it is still running or was stopped by its `Executor`.
    pub fn stop(&self) -> Option<Stop> {
        self.stop
    }
}

impl<D, F: Real> Descent<D, F> {
    /// Keeps each variable between its bounds, given as `Vec`s, slices or ndarray vectors. A bound
    /// may be infinite, and two equal ones fix their variable.
    ///
    /// Nothing is evaluated outside the box. A start outside it is moved to the nearest point
    /// inside, and a variable that a bound holds back ends exactly on that bound.
    ///
    /// # Errors
    /// If a bound is NaN, two are crossed, or the lengths differ. The message names the index.
    pub fn with_bounds(
        mut self,
        lower: impl IntoIterator<Item: Borrow<F>>,
        upper: impl IntoIterator<Item: Borrow<F>>,
    ) -> Result<Self, Error> {
        let lower = lower.into_iter().map(|bound| *bound.borrow()).collect();
        let upper = upper.into_iter().map(|bound| *bound.borrow()).collect();
        self.bounds = Some(Bounds::new(lower, upper)?);
        Ok(self)
    }
}

impl<D: Memory<F>, F: Real> Default for Descent<D, F> {
    fn default() -> Self {
        Self::new()
    }
}

impl<F: Real> SteepestDescent<F> {
    /// Starts every search from step 1, as the runs in the paper's Table 3 do.
    #[must_use]
    pub fn without_step_reuse(mut self) -> Self {
        self.stepper.reuses_step = false;
        self
    }
}

impl<F: Real> Lbfgs<F> {
    /// How many moves to remember; each takes two vectors. The default is up to 50, and falls to 10 for
    /// problems of tens of thousands of variables.
    ///
    /// # Errors
    /// If it is 0.
    pub fn with_memory(mut self, pairs: usize) -> Result<Self, Error> {
        self.directions.memory = at_least_one("memory", pairs)?.min(AUTOMATIC_MEMORY - 1);
        Ok(self)
    }
}

impl<F: Real> Newton<F> {
    /// Uses conjugate gradients above this many parameters. The default is 1,024.
    #[must_use]
    pub fn with_factorisation_limit(mut self, parameters: usize) -> Self {
        self.directions.factorisation_limit = parameters;
        self
    }
}
