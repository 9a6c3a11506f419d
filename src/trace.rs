//! Counting the queries of any argmin problem, and recording the loss after each.
//!
//! ```
//! use delta_secant::models::SoftmaxLoss;
//! use delta_secant::trace::Recorder;
//!
//! let loss = SoftmaxLoss::new(0);
//! let recorder = Recorder::new("L-BFGS").with_budget(500);
//! let outcome = delta_secant::minimize(&recorder.wrap(loss.clone()), loss.start());
//!
//! let trace = recorder.trace();
//! assert!(outcome.is_ok() || trace.queries() == 500);
//! assert!(trace.losses()[trace.queries() - 1] < 1e18);
//! ```

use crate::error::Error;
use crate::objective::convex::Symbolic;
use crate::objective::{Line, Objective, Peers, SecondOrder};
use crate::precision::widen;
use crate::stored::{Format, Number};
use argmin::core::{ArgminFloat, CostFunction, Gradient, Hessian, Jacobian, Operator};
use serde::{Deserialize, Serialize};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

type Fallible<T> = Result<T, argmin::core::Error>;

/// The lowest loss seen after each query of a run.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(into = "Stored", try_from = "Stored")]
pub struct Trace {
    label: String,
    losses: Vec<f64>,
    cost_queries: usize,
    gradient_queries: usize,
    failure: Option<String>,
}

impl Trace {
    /// The name of the run.
    pub fn label(&self) -> &str {
        &self.label
    }

    /// For each query, the lowest finite cost seen up to it; +∞ until there is one.
    pub fn losses(&self) -> &[f64] {
        &self.losses
    }

    /// The number of queries of every kind, Hessians and Jacobians included.
    pub fn queries(&self) -> usize {
        self.losses.len()
    }

    /// The number of costs evaluated.
    pub fn cost_queries(&self) -> usize {
        self.cost_queries
    }

    /// The number of gradients evaluated.
    pub fn gradient_queries(&self) -> usize {
        self.gradient_queries
    }

    /// Marks the run as failed, which a plot shows.
    #[must_use]
    pub fn with_failure(self, reason: impl ToString) -> Self {
        Self { failure: Some(reason.to_string()), ..self }
    }

    /// Why the run failed, if it was marked so.
    pub fn failure(&self) -> Option<&str> {
        self.failure.as_deref()
    }
}

#[derive(Serialize, Deserialize)]
struct Stored {
    format: Format,
    label: String,
    losses: Vec<Number>,
    cost_queries: usize,
    gradient_queries: usize,
    failure: Option<String>,
}

impl From<Trace> for Stored {
    fn from(Trace { label, losses, cost_queries, gradient_queries, failure }: Trace) -> Self {
        let losses = losses.into_iter().map(Number).collect();
        Self { format: Format, label, losses, cost_queries, gradient_queries, failure }
    }
}

impl TryFrom<Stored> for Trace {
    type Error = &'static str;

    fn try_from(stored: Stored) -> Result<Self, Self::Error> {
        let Stored { label, losses, cost_queries, gradient_queries, failure, .. } = stored;
        if cost_queries.saturating_add(gradient_queries) > losses.len() {
            return Err("the trace counts more queries than it has losses");
        }
        let losses = losses.into_iter().map(|loss| loss.0).collect();
        Ok(Self { label, losses, cost_queries, gradient_queries, failure })
    }
}

/// Keeps a [`Trace`] outside the problem, so that it outlives an `Executor` that fails.
#[derive(Clone, Debug)]
pub struct Recorder {
    trace: Arc<Mutex<Trace>>,
    budget: usize,
}

impl Recorder {
    /// A recorder for a run called `label`.
    pub fn new(label: impl Into<String>) -> Self {
        let trace = Trace {
            label: label.into(),
            losses: Vec::new(),
            cost_queries: 0,
            gradient_queries: 0,
            failure: None,
        };
        Self { trace: Arc::new(Mutex::new(trace)), budget: usize::MAX }
    }

    /// Makes problems wrapped from now on answer [`Error::BudgetSpent`] once this many queries are
    /// recorded, which ends even a search that would never return.
    #[must_use]
    pub fn with_budget(self, queries: usize) -> Self {
        Self { budget: queries, ..self }
    }

    /// The same problem, reporting to this recorder.
    pub fn wrap<O>(&self, problem: O) -> Recorded<O> {
        Recorded { problem, recorder: self.clone() }
    }

    /// What has been recorded so far.
    pub fn trace(&self) -> Trace {
        self.lock().clone()
    }

    fn lock(&self) -> MutexGuard<'_, Trace> {
        self.trace.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Counts a query before it is made, so that one that fails counts too.
    fn count(&self) -> Result<MutexGuard<'_, Trace>, Error> {
        let mut trace = self.lock();
        if trace.queries() >= self.budget {
            return Err(Error::BudgetSpent(self.budget));
        }
        let lowest = trace.losses.last().copied().unwrap_or(f64::INFINITY);
        trace.losses.push(lowest);
        Ok(trace)
    }

    fn cost<F: ArgminFloat>(&self, query: impl FnOnce() -> Fallible<F>) -> Fallible<F> {
        self.count()?.cost_queries += 1;
        let cost = query()?;
        if let Some(lowest) = self.lock().losses.last_mut().filter(|_| cost.is_finite()) {
            *lowest = lowest.min(widen(cost));
        }
        Ok(cost)
    }
}

/// A problem whose queries go to a [`Recorder`]. It has whichever of argmin's and our problem traits
/// the problem has. The interior-point method reads a graph itself, and so makes no query here.
#[derive(Clone, Debug)]
pub struct Recorded<O> {
    problem: O,
    recorder: Recorder,
}

impl<O: CostFunction<Output: ArgminFloat>> CostFunction for Recorded<O> {
    type Param = O::Param;
    type Output = O::Output;

    fn cost(&self, point: &O::Param) -> Fallible<O::Output> {
        self.recorder.cost(|| self.problem.cost(point))
    }
}

impl<O: Gradient> Gradient for Recorded<O> {
    type Param = O::Param;
    type Gradient = O::Gradient;

    fn gradient(&self, point: &O::Param) -> Fallible<O::Gradient> {
        self.recorder.count()?.gradient_queries += 1;
        self.problem.gradient(point)
    }
}

/// Passes on a query that is neither a cost nor a gradient.
macro_rules! counted {
    ($trait:ident, $method:ident, $output:ident) => {
        impl<O: $trait> $trait for Recorded<O> {
            type Param = O::Param;
            type $output = O::$output;

            fn $method(&self, point: &O::Param) -> Fallible<O::$output> {
                drop(self.recorder.count()?);
                self.problem.$method(point)
            }
        }
    };
}
counted!(Hessian, hessian, Hessian);
counted!(Jacobian, jacobian, Jacobian);
counted!(Operator, apply, Output);

struct RecordedLine<'a, F> {
    line: Box<dyn Line<F> + 'a>,
    recorder: &'a Recorder,
}

impl<F: ArgminFloat> Line<F> for RecordedLine<'_, F> {
    fn cost(&mut self, step: F) -> Fallible<F> {
        self.recorder.cost(|| self.line.cost(step))
    }

    fn accept(&mut self, step: F) {
        self.line.accept(step);
    }
}

impl<O: Objective<Output: ArgminFloat>> Objective for Recorded<O> {
    fn cost_and_gradient(
        &self,
        point: &<O as CostFunction>::Param,
    ) -> Fallible<Option<(O::Output, O::Gradient)>> {
        // Without room for both, the solver's separate queries run into the budget.
        if self.recorder.lock().queries() + 2 > self.recorder.budget {
            return Ok(None);
        }
        let both = self.problem.cost_and_gradient(point)?;
        if let Some((cost, _)) = &both {
            self.recorder.cost(|| Ok(*cost))?;
            self.recorder.count()?.gradient_queries += 1;
        }
        Ok(both)
    }

    fn is_convex(&self) -> bool {
        self.problem.is_convex()
    }

    fn peers(&self) -> Option<&dyn Peers> {
        self.problem.peers()
    }

    fn has_gradient(&self) -> bool {
        self.problem.has_gradient()
    }

    fn kinks(&self) -> Option<Box<dyn Symbolic<O::Output> + '_>> {
        self.problem.kinks()
    }

    fn symbolic(&self) -> Option<Box<dyn Symbolic<O::Output> + '_>> {
        self.problem.symbolic()
    }

    fn restrict(
        &self,
        point: &<O as CostFunction>::Param,
        direction: &<O as CostFunction>::Param,
    ) -> Fallible<Option<Box<dyn Line<O::Output> + '_>>> {
        let line = self.problem.restrict(point, direction)?;
        Ok(line.map(|line| Box::new(RecordedLine { line, recorder: &self.recorder }) as _))
    }
}

impl<F: ArgminFloat, O: SecondOrder<Output = F>> SecondOrder for Recorded<O> {
    fn hessian_product(&self, point: &[F], vector: &[F], out: &mut [F]) -> Fallible<()> {
        drop(self.recorder.count()?);
        self.problem.hessian_product(point, vector, out)
    }

    fn hessian_matrix(&self, point: &[F], out: &mut [F]) -> Fallible<bool> {
        Ok(self.problem.hessian_matrix(point, out)? && self.recorder.count().map(|_| true)?)
    }

    fn hessian_diagonal(&self, point: &[F], out: &mut [F]) -> Fallible<bool> {
        Ok(self.problem.hessian_diagonal(point, out)? && self.recorder.count().map(|_| true)?)
    }
}
