//! The three descent solvers by name, their settings, and their stored form.

use super::bounds::Bounds;
use super::convergence::Convergence;
use super::descent::Descent;
use super::direction::{Memory, SteepestDirection};
use super::lbfgs::LbfgsDirection;
use super::newton::NewtonDirection;
use super::report::Stop;
use crate::error::{Error, at_least_one, non_negative, positive};
use crate::kernel::Real;
use crate::linesearch::LineSearchSettings;
use crate::precision::widen;
use crate::search::StepSettings;
use crate::stored::{Extended, Format};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use std::borrow::{Borrow, Cow};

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
    /// A solver with the default quasi-exact search and tolerance.
    pub fn new() -> Self {
        Self {
            directions: D::default(),
            line_search: StepSettings::quasi_exact(1.0),
            reuse_step: true,
            bounds: None,
            convergence: Convergence::new(),
            previous_step: None,
            stop: None,
        }
    }

    /// Searches as this [`QuasiExactLineSearch`](crate::QuasiExactLineSearch) or
    /// [`GrowingBacktrackingLineSearch`](crate::GrowingBacktrackingLineSearch) would.
    #[must_use]
    pub fn with_line_search(mut self, line_search: impl Into<LineSearchSettings<F>>) -> Self {
        self.line_search = line_search.into().settings;
        self
    }

    /// The relative accuracy in the objective to aim for. The default is ε^⅔: about 4e-11 in `f64`
    /// and 2e-5 in `f32`. With 0 the solver runs until precision runs out.
    ///
    /// The run has converged when every entry of the gradient is down to √tolerance of the largest
    /// that it has been, and both the gradient and the latest steps leave at most this share of the
    /// cost to gain. With a freshly factorised Hessian it is enough that the next Newton step would
    /// gain or move that little. These are estimates, not proofs.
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
        self.reuse_step = false;
        self
    }
}

impl<F: Real> Lbfgs<F> {
    /// How many moves to remember; each takes two vectors. The default is 10.
    ///
    /// # Errors
    /// If it is 0.
    pub fn with_memory(mut self, pairs: usize) -> Result<Self, Error> {
        self.directions.memory = at_least_one("memory", pairs)?;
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

/// The settings, and just what a resumed run needs to take the same steps.
#[derive(Serialize, Deserialize)]
#[serde(bound(serialize = "D: Serialize", deserialize = "D: Deserialize<'de>"))]
struct Stored<'a, D: Clone, F: Real> {
    format: Format,
    solver: Cow<'a, str>,
    line_search: StepSettings,
    reuse_step: bool,
    convergence: Cow<'a, Convergence<F>>,
    previous_step: Option<f64>,
    stop: Option<Stop>,
    directions: Cow<'a, D>,
    #[serde(default = "Option::default")]
    bounds: Option<Bounds<F>>,
}

impl<D: Memory<F> + Clone + Serialize, F: Real> Serialize for Descent<D, F> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let stored = Stored {
            format: Format,
            solver: D::NAME.into(),
            line_search: self.line_search,
            reuse_step: self.reuse_step,
            convergence: Cow::Borrowed(&self.convergence),
            previous_step: self.previous_step,
            stop: self.stop,
            directions: Cow::Borrowed(&self.directions),
            bounds: self.bounds.clone(),
        };
        stored.serialize(serializer)
    }
}

impl<'de, D: Memory<F> + Clone + Deserialize<'de>, F: Real> Deserialize<'de> for Descent<D, F> {
    fn deserialize<E: Deserializer<'de>>(deserializer: E) -> Result<Self, E::Error> {
        let stored = Stored::<D, F>::deserialize(Extended::new(deserializer, 8))?;
        if stored.solver != D::NAME || !stored.directions.is_consistent() {
            let problem =
                format!("the stored {} solver is not a sound {} solver", stored.solver, D::NAME);
            return Err(de::Error::custom(problem));
        }
        non_negative("tolerance", stored.convergence.tolerance).map_err(de::Error::custom)?;
        positive("previous step", stored.previous_step.unwrap_or(1.0))
            .map_err(de::Error::custom)?;
        Ok(Self {
            directions: stored.directions.into_owned(),
            line_search: stored.line_search,
            reuse_step: stored.reuse_step,
            convergence: stored.convergence.into_owned(),
            previous_step: stored.previous_step,
            stop: stored.stop,
            bounds: stored.bounds,
        })
    }
}
