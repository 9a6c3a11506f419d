//! One ask-and-tell face for both step searches.

use super::backtracking::{Armijo, Backtracking};
use super::curvature::CurvatureSearch;
use super::outcome::{Next, Outcome};
use super::quasi_exact::QuasiExact;
use super::ray::{Ray, Step, StepOptions};
use crate::error::{Error, positive};
use crate::precision::{narrow, widen};
use crate::region::Sample;
use crate::stored::Format;
use argmin::core::ArgminFloat;
use serde::{Deserialize, Serialize};
use std::marker::PhantomData;

/// When a step is good enough.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Criterion {
    QuasiExact { c: f64 },
    Backtracking(Armijo),
}

/// The settings of either step search.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(into = "Stored", try_from = "Stored")]
pub(crate) struct StepSettings {
    pub(crate) criterion: Criterion,
    pub(crate) options: StepOptions,
}

impl StepSettings {
    pub(crate) fn quasi_exact(c: f64) -> Self {
        Self { criterion: Criterion::QuasiExact { c }, options: StepOptions::default() }
    }

    pub(crate) fn checked(self) -> Result<Self, Error> {
        match self.criterion {
            Criterion::QuasiExact { c } => positive("c", c).map(drop)?,
            Criterion::Backtracking(armijo) => armijo.checked().map(drop)?,
        }
        self.options.checked().map(|_| self)
    }
}

#[derive(Serialize, Deserialize)]
struct Stored {
    format: Format,
    criterion: Criterion,
    options: StepOptions,
}

impl From<StepSettings> for Stored {
    fn from(StepSettings { criterion, options }: StepSettings) -> Self {
        Self { format: Format, criterion, options }
    }
}

impl TryFrom<Stored> for StepSettings {
    type Error = Error;

    fn try_from(Stored { criterion, options, .. }: Stored) -> Result<Self, Error> {
        Self { criterion, options }.checked()
    }
}

// Boxing the larger variant would cost every search an allocation.
#[expect(clippy::large_enum_variant)]
#[derive(Clone, Debug)]
enum Machine {
    QuasiExact(QuasiExact),
    Backtracking(Backtracking),
}

/// A line search in progress, for costs that are computed elsewhere.
///
/// It names step lengths α and is told φ(α) = f(x + αd); it never sees x or d.
///
/// ```
/// use delta_secant::{Outcome, QuasiExactLineSearch};
///
/// let along_line = |step: f64| (step - 30.0).powi(2);
/// let mut search = QuasiExactLineSearch::new().start(along_line(0.0), -60.0)?;
/// while let Some(step) = search.ask() {
///     search.tell(along_line(step));
/// }
/// assert_eq!(search.result().outcome, Outcome::Certified);
/// assert!(search.result().value <= 0.5 * along_line(0.0));
/// # Ok::<(), delta_secant::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct StepSearch<F = f64> {
    machine: Machine,
    queries: usize,
    budget: usize,
    /// Whether a cost was −∞.
    bottomless: bool,
    next: Next,
    float: PhantomData<F>,
}

impl<F: ArgminFloat> StepSearch<F> {
    #[inline]
    pub(crate) fn new(settings: &StepSettings, ray: Ray) -> Result<Self, Error> {
        let (machine, first) = match settings.criterion {
            Criterion::QuasiExact { c } => {
                let (search, first) = QuasiExact::new(c, &settings.options, ray);
                (Machine::QuasiExact(search), first)
            }
            Criterion::Backtracking(armijo) => {
                let (search, first) = Backtracking::new(armijo, &settings.options, ray);
                (Machine::Backtracking(search), first)
            }
        };
        let (next, budget) = (ray.first_move(first)?, settings.options.budget());
        Ok(Self { machine, queries: 0, budget, bottomless: false, next, float: PhantomData })
    }

    /// The step length to evaluate next, or `None` once the search has stopped.
    #[inline]
    pub fn ask(&self) -> Option<F> {
        self.next.point().map(narrow)
    }

    /// Gives the cost at the step that [`ask`](Self::ask) names. NaN and +∞ mean "outside the
    /// domain". Does nothing once the search has stopped.
    #[inline]
    pub fn tell(&mut self, value: F) {
        let Some(step) = self.next.point() else { return };
        let value = widen(value);
        self.queries += 1;
        // Such a value is no place to move to, but it rules out any certificate.
        self.bottomless |= value == f64::NEG_INFINITY;
        if self.bottomless && self.result().length > F::zero() {
            self.next = Next::Stop(Outcome::NoMinimum);
            return;
        }
        let next = match &mut self.machine {
            Machine::QuasiExact(search) => search.tell(Sample::new(step, value, None)),
            Machine::Backtracking(search) => search.tell(step, value),
        };
        self.next = match next.within_budget(self.queries, self.budget) {
            Next::Stop(_) if self.bottomless => Next::Stop(Outcome::NoMinimum),
            next => next,
        };
    }

    /// The best step so far, and what is proven about it.
    #[inline]
    pub fn result(&self) -> Step<F> {
        self.step().narrow()
    }

    /// For a search that has stopped: a search by slopes, if the values leave in doubt whether its
    /// step has sᵀy > 0.
    pub(crate) fn curvature_search(&self) -> Option<CurvatureSearch> {
        use Outcome::{BudgetExhausted, NoMinimum};
        if self.queries == 0 || matches!(self.next.outcome(), NoMinimum | BudgetExhausted) {
            return None;
        }
        match &self.machine {
            Machine::QuasiExact(search) => search.curvature_search(),
            Machine::Backtracking(search) => search.curvature_search(),
        }
    }

    #[inline]
    pub(crate) fn step(&self) -> Step {
        let outcome = self.next.outcome();
        match &self.machine {
            Machine::QuasiExact(search) => search.step(self.queries, outcome),
            Machine::Backtracking(search) => search.step(self.queries, outcome),
        }
    }
}
