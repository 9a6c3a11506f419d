//! How a run stands and how it ended, for solvers and model fits alike.

mod readable;
mod watch;

pub(crate) use readable::{Count, Readable};
pub use watch::Progress;
pub(crate) use watch::{Limits, Watch};

use crate::stored::number;
use argmin::core::{ArgminFloat, TerminationReason};
use serde::{Deserialize, Serialize};
use std::fmt;

/// Why a solver stopped. Only [`Converged`](Self::Converged) says that the tolerance was met.
// Binary formats store a variant's position: new variants go last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Stop {
    /// The stopping rule is met.
    Converged,
    /// Rounding hides any further gain, though the stopping rule is not met. The point is often as
    /// good as the cost can tell.
    PrecisionLimit,
    /// No step along the gradient lowers the cost, as happens at a kink or the edge of the domain.
    Stalled,
    /// The cost's own slope is not what the gradient says.
    GradientMismatch,
    /// The cost kept falling, or levelled off without rising again.
    NoMinimum,
    /// The iterations ran out.
    IterationLimit,
    /// The [time limit](crate::Minimizer::with_time_limit) was reached.
    TimeLimit,
    /// The [callback](crate::Minimizer::with_callback) stopped the run.
    Cancelled,
    /// The gradient is zero at the start and nothing lower is near, but the curvature does not show
    /// a minimum either. Start elsewhere, or say that the objective is [convex](crate::Objective::is_convex).
    Stationary,
    /// The constraints are proven to contradict each other.
    Infeasible,
}

impl Stop {
    pub(crate) fn reason(self) -> TerminationReason {
        match self {
            Self::Converged => TerminationReason::SolverConverged,
            other => TerminationReason::SolverExit(other.to_string()),
        }
    }
}

impl fmt::Display for Stop {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Self::Converged => "converged",
            Self::PrecisionLimit => "precision ran out",
            Self::Stalled => "stalled at a kink or the edge of the domain",
            Self::GradientMismatch => "cost and gradient disagree",
            Self::NoMinimum => "no minimum found",
            Self::IterationLimit => "iterations ran out",
            Self::TimeLimit => "time ran out",
            Self::Cancelled => "stopped by the callback",
            Self::Stationary => "the start is stationary, but may be no minimum",
            Self::Infeasible => "the constraints contradict each other",
        })
    }
}

/// How a run of [`minimize`](crate::minimize) or a model fit ended.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(bound = "F: ArgminFloat")]
#[non_exhaustive]
pub struct Report<F = f64> {
    /// Why it stopped.
    pub stop: Stop,
    /// The objective's value at the end.
    #[serde(with = "number")]
    pub value: F,
    /// The number of iterations.
    pub iterations: u64,
    /// The number of costs evaluated, probes along a line included.
    pub cost_queries: u64,
    /// The number of gradients evaluated.
    pub gradient_queries: u64,
}

impl<F> Report<F> {
    /// Whether the tolerance was met.
    pub fn converged(&self) -> bool {
        self.stop == Stop::Converged
    }
}

impl<F: fmt::Display> fmt::Display for Report<F> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { stop, value, iterations, cost_queries, gradient_queries } = self;
        let (value, iterations) = (Readable(value), Count(*iterations, "iteration"));
        let (costs, gradients) =
            (Count(*cost_queries, "cost"), Count(*gradient_queries, "gradient"));
        write!(formatter, "{stop} at {value} after {iterations}, {costs} and {gradients}")
    }
}

/// The result of [`minimize`](crate::minimize).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Minimum<P, F = f64> {
    /// The best point found.
    pub x: P,
    /// The value there, and whether the run converged.
    pub report: Report<F>,
    /// A proven bound on `report.value` minus the minimum, however the run ended. It is infinite
    /// where nothing is proven, as for a closure.
    pub gap: F,
    /// For a constrained problem, the Lagrange multipliers of each constraint, in its shape;
    /// otherwise empty.
    pub multipliers: Vec<ndarray::ArrayD<F>>,
}

impl<P, F: ArgminFloat> Minimum<P, F> {
    /// A result with no gap and no multipliers.
    pub(crate) fn unproven(x: P, report: Report<F>) -> Self {
        Self { x, report, gap: F::infinity(), multipliers: Vec::new() }
    }
}
