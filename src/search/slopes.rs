//! The quasi-exact search on values and slopes: the paper's Δ-Bisection (Algorithm 1) on a ray.

use super::curvature::{CURVATURE, CurvatureSearch};
use super::outcome::{Next, Outcome};
use super::quasi_exact::QuasiExact;
use super::ray::{Ray, Step};
use super::step::{Criterion, StepSettings};
use crate::error::Error;
use crate::precision::{narrow, widen};
use crate::region::{Sample, Slope};
use argmin::core::ArgminFloat;
use std::marker::PhantomData;

/// A line search in progress that is told φ(α) = f(x + αd) and the slope φ′(α) = ∇f(x + αd)·d.
///
/// It proves what [`QuasiExactLineSearch`](crate::QuasiExactLineSearch) proves, from fewer points:
/// on a parabola, one probe at 1 to 1.5 times the best step is enough. Where rounding hides the
/// change in the cost it goes on by slopes alone, and ends with [`Outcome::PrecisionLimit`] at a step
/// whose cost may be a rounding error above the start's.
///
/// ```
/// use delta_secant::{Outcome, QuasiExactLineSearch};
///
/// let along_line = |step: f64| ((step - 0.8).powi(2), 2.0 * (step - 0.8));
/// let (value, slope) = along_line(0.0);
/// let mut search = QuasiExactLineSearch::new().start_with_slopes(value, slope)?;
/// while let Some(step) = search.ask() {
///     let (value, slope) = along_line(step);
///     search.tell(value, slope);
/// }
/// assert_eq!((search.result().outcome, search.result().queries), (Outcome::Certified, 1));
/// # Ok::<(), delta_secant::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct SlopeSearch<F = f64> {
    by_values: QuasiExact,
    /// Takes over when the values show no gain.
    by_slopes: Option<CurvatureSearch>,
    /// Wolfe's c₂, if such steps are accepted.
    wolfe: Option<f64>,
    queries: usize,
    budget: usize,
    next: Next,
    float: PhantomData<F>,
}

impl<F: ArgminFloat> SlopeSearch<F> {
    pub(crate) fn new(
        StepSettings { criterion, options }: &StepSettings,
        ray: Ray,
    ) -> Result<Self, Error> {
        let c = if let Criterion::QuasiExact { c } = *criterion { c } else { 1.0 };
        let (by_values, first) = QuasiExact::new(c, options, Ray { may_zigzag: false, ..ray });
        let (next, budget) = (ray.first_move(first)?, options.budget());
        Ok(Self {
            by_values,
            by_slopes: None,
            wolfe: None,
            queries: 0,
            budget,
            next,
            float: PhantomData,
        })
    }

    /// Where a proof would cost another point, stops with [`Outcome::StrongWolfe`] at a step that
    /// meets the strong Wolfe conditions with c₁ = 1e-4 and c₂ = 0.9. That is all that a
    /// quasi-Newton method needs.
    #[must_use]
    pub fn with_wolfe_steps(self) -> Self {
        self.with_curvature(CURVATURE)
    }

    pub(crate) fn with_curvature(self, c2: f64) -> Self {
        Self { wolfe: Some(c2), ..self }
    }

    /// The step length to evaluate next, or `None` once the search has stopped.
    #[inline]
    pub fn ask(&self) -> Option<F> {
        self.next.point().map(narrow)
    }

    /// Whether the slope is needed at a step of this cost. If not, the step is too long to be taken,
    /// and a slope that would cost a query of its own can be given as NaN.
    pub fn needs_slope(&self, value: F) -> bool {
        match &self.by_slopes {
            Some(search) => search.needs_slope(widen(value)),
            None => {
                self.by_values.may_be_lowest(widen(value))
                    || self
                        .wolfe
                        .and(self.next.point())
                        .is_some_and(|step| self.by_values.is_on_a_wall(step, widen(value)))
            }
        }
    }

    /// Gives the cost and the slope at the step that [`ask`](Self::ask) names. A cost of NaN or +∞
    /// means "outside the domain". Does nothing once the search has stopped.
    pub fn tell(&mut self, value: F, slope: F) {
        self.tell_tangent(widen(value), Slope::new(widen(slope)));
    }

    pub(crate) fn tell_tangent(&mut self, value: f64, slope: Option<Slope>) {
        let Some(step) = self.next.point() else { return };
        self.queries += 1;
        let next = match &mut self.by_slopes {
            _ if value == f64::NEG_INFINITY => Next::Stop(Outcome::NoMinimum),
            Some(search) => {
                search.tell(step, value, slope);
                self.go_on_by_slopes()
            }
            None => self.go_on_by_values(Sample::new(step, value, slope)),
        };
        self.next = next.within_budget(self.queries, self.budget);
    }

    fn go_on_by_values(&mut self, sample: Sample) -> Next {
        let next =
            match (self.by_values.tell(sample), self.wolfe.and(self.by_values.foot_of_wall())) {
                (Next::Ask(step), Some(foot)) => Next::Ask(step.max(foot)),
                (next, _) => next,
            };
        match next {
            Next::Stop(Outcome::Certified | Outcome::NoMinimum) => next,
            _ if self.wolfe.is_some_and(|c2| self.by_values.lowest_is_strong_wolfe(c2)) => {
                Next::Stop(Outcome::StrongWolfe)
            }
            _ if self.wolfe.is_some() && self.by_values.is_noise(&sample) => {
                Next::Stop(Outcome::PrecisionLimit)
            }
            _ if self.by_values.has_gained() => next,
            Next::Ask(_) if !self.by_values.is_lost_in_rounding(&sample) => next,
            _ => {
                self.by_slopes = Some(self.by_values.search_below_rounding());
                self.go_on_by_slopes()
            }
        }
    }

    fn go_on_by_slopes(&self) -> Next {
        match self.by_slopes.as_ref().map(|search| (search.ask(), search.accepted())) {
            Some((Some(step), _)) => Next::Ask(step),
            Some((None, Some(_))) => Next::Stop(Outcome::PrecisionLimit),
            _ => Next::Stop(self.by_values.verdict()),
        }
    }

    /// The best step so far, and what is proven about it.
    pub fn result(&self) -> Step<F> {
        let step = self.by_values.step(self.queries, self.next.outcome());
        step.moved_to(self.by_slopes.as_ref().and_then(CurvatureSearch::accepted)).narrow()
    }
}
