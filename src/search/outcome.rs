//! Why a search stopped.

use serde::{Deserialize, Serialize};
use std::fmt;

/// Why a search stopped. Only [`Certified`](Self::Certified) says that the accuracy asked for was
/// proven; with every other outcome the point returned is still no worse than the start, up to
/// rounding.
// Binary formats store a variant's position: new variants go last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Outcome {
    /// The gap is within the tolerance, or the minimiser's interval within its width. In a line search,
    /// the gap is at most 1/c of the decrease.
    Certified,
    /// The step passes Armijo's test, which is all that backtracking asks.
    SufficientDecrease,
    /// The slope at the start is zero, so there is nothing to search.
    Stationary,
    /// Rounding or noise in the values hides any further gain.
    PrecisionLimit,
    /// The samples contradict convexity, or the slope given. Nothing is proven.
    NonConvex,
    /// The function kept falling, or levelled off, as far as the search could look.
    NoMinimum,
    /// The slope predicts a decrease that the cost does not show: a kink, the edge of the domain or
    /// a wrong gradient.
    NoDescent,
    /// The query budget ran out.
    BudgetExhausted,
    /// The search has not stopped: it still has a point to ask about.
    Unfinished,
    /// The step meets the strong Wolfe conditions, and a proof would have cost another point.
    StrongWolfe,
}

impl Outcome {
    /// The short phrase that observers and `Display` show.
    pub(crate) fn text(self) -> &'static str {
        match self {
            Self::Certified => "certified",
            Self::SufficientDecrease => "sufficient decrease",
            Self::Stationary => "stationary start",
            Self::PrecisionLimit => "precision ran out",
            Self::NonConvex => "not convex",
            Self::NoMinimum => "no minimum found",
            Self::NoDescent => "no descent along the direction",
            Self::BudgetExhausted => "query budget ran out",
            Self::Unfinished => "unfinished",
            Self::StrongWolfe => "strong Wolfe conditions",
        }
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.text())
    }
}

/// What a machine does after it is told a value.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Next {
    Ask(f64),
    Stop(Outcome),
}

impl Next {
    /// Asks about `x`; having no new point to ask about means that precision ran out.
    #[inline]
    pub fn ask_if_any(x: Option<f64>) -> Self {
        x.map_or(Next::Stop(Outcome::PrecisionLimit), Next::Ask)
    }

    #[inline]
    pub fn within_budget(self, queries: usize, budget: usize) -> Self {
        match self {
            Next::Ask(_) if queries >= budget => Next::Stop(Outcome::BudgetExhausted),
            next => next,
        }
    }

    #[inline]
    pub fn point(self) -> Option<f64> {
        match self {
            Next::Ask(x) => Some(x),
            Next::Stop(_) => None,
        }
    }

    #[inline]
    pub fn outcome(self) -> Outcome {
        match self {
            Next::Ask(_) => Outcome::Unfinished,
            Next::Stop(outcome) => outcome,
        }
    }
}
