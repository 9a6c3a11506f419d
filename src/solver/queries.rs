//! Asking an objective for costs and gradients, and counting the queries.

use super::bounds::Bounds;
use super::position::Position;
use crate::error::{Error, finite, same_length};
use crate::kernel::Real;
use crate::kernel::vector::sum_over;
use crate::objective::{Oracle, differences};
use crate::precision::widen;
use std::collections::VecDeque;

pub(super) type Fallible<T> = Result<T, argmin::core::Error>;

/// At most this many answers are remembered, and at most this many entries of their points.
const REMEMBERED: (usize, usize) = (64, 1 << 14);

/// A point with its cost, and its gradient if that is known and finite.
#[derive(Clone)]
pub(super) struct Iterate<F> {
    pub point: Vec<F>,
    pub value: F,
    pub gradient: Option<Vec<F>>,
}

impl<F: Real> Iterate<F> {
    /// A point at which nothing is known yet: argmin writes a missing cost as +∞.
    pub fn unevaluated(point: Vec<F>) -> Self {
        Self { point, value: F::infinity(), gradient: None }
    }

    pub fn position<'a>(&'a self, bounds: Option<&'a Bounds<F>>) -> Result<Position<'a, F>, Error> {
        let gradient = self.gradient.as_ref().ok_or(Error::Missing("the current gradient"))?;
        same_length("gradient", "the gradient", gradient.len(), self.point.len())?;
        Ok(Position::new(&self.point, self.value, gradient, bounds))
    }
}

/// The number of queries of each kind.
#[derive(Clone, Copy, Default)]
pub(super) struct Counts {
    pub costs: u64,
    pub gradients: u64,
    pub hessians: u64,
    pub hessian_products: u64,
}

/// An objective, with the queries made so far.
pub(super) struct Queries<'a, F> {
    pub objective: &'a dyn Oracle<F>,
    pub counts: Counts,
    /// The latest answers, oldest first. Near the limit of precision, different steps round to one point.
    recent: VecDeque<Iterate<F>>,
}

impl<'a, F: Real> Queries<'a, F> {
    pub fn new(objective: &'a dyn Oracle<F>) -> Self {
        Self { objective, counts: Counts::default(), recent: VecDeque::new() }
    }

    /// Checks the start, moves it into the box, and evaluates what it lacks.
    pub fn begin(
        &mut self,
        mut start: Iterate<F>,
        bounds: Option<&Bounds<F>>,
    ) -> Fallible<Iterate<F>> {
        all_finite("the start point", &start.point)?;
        let inside = bounds.map(|bounds| bounds.projected(&start.point)).transpose()?;
        if let Some(inside) = inside.filter(|inside| *inside != start.point) {
            start = Iterate::unevaluated(inside);
        }
        let Iterate { point, mut value, mut gradient } = start;
        if value == F::infinity() {
            let both = if gradient.is_none() { self.joint(&point)? } else { None };
            match both {
                Some(both) => (value, gradient) = (both.0, Some(both.1)),
                None => value = self.cost(&point)?,
            }
        }
        finite("the cost at the start point", widen(value))?;
        let gradient = gradient.map_or_else(|| self.raw_gradient(&point, bounds), Ok)?;
        let gradient = Self::checked(&point, gradient, bounds)?;
        all_finite("the gradient at the start point", &gradient)?;
        Ok(self.remember(Iterate { point, value, gradient: Some(gradient) }))
    }

    pub fn cost(&mut self, point: &[F]) -> Fallible<F> {
        if let Some(known) = self.recall(point) {
            return Ok(known.value);
        }
        self.counts.costs += 1;
        let value = self.objective.cost(point)?;
        if !self.objective.has_gradient() {
            // Differences will need it again.
            self.remember(Iterate { point: point.to_vec(), value, gradient: None });
        }
        Ok(value)
    }

    /// `None` if it is not finite, as on the edge of a domain.
    pub fn gradient(
        &mut self,
        point: &[F],
        bounds: Option<&Bounds<F>>,
    ) -> Fallible<Option<Vec<F>>> {
        if let Some(Iterate { gradient: Some(known), .. }) = self.recall(point) {
            return Ok(Some(known.clone()));
        }
        let gradient = self.raw_gradient(point, bounds)?;
        Ok(Some(Self::checked(point, gradient, bounds)?).filter(|gradient| is_finite(gradient)))
    }

    /// The cost at a point, and its gradient if that is finite and either comes with the cost or is
    /// `needed` at such a cost.
    pub fn evaluate(
        &mut self,
        point: Vec<F>,
        bounds: Option<&Bounds<F>>,
        needed: impl FnOnce(F) -> bool,
    ) -> Fallible<Iterate<F>> {
        if let Some(Iterate { value, gradient, .. }) = self.recall(&point).cloned() {
            let is_missing = gradient.is_none() && value.is_finite() && needed(value);
            let gradient = if is_missing { self.gradient(&point, bounds)? } else { gradient };
            return Ok(Iterate { point, value, gradient });
        }
        let (value, gradient) = match self.joint(&point)? {
            Some((value, _)) if !value.is_finite() => (value, None),
            Some((value, gradient)) => (
                value,
                Some(Self::checked(&point, gradient, bounds)?)
                    .filter(|gradient| is_finite(gradient)),
            ),
            None => {
                let value = self.cost(&point)?;
                (value, if needed(value) { self.gradient(&point, bounds)? } else { None })
            }
        };
        Ok(self.remember(Iterate { point, value, gradient }))
    }

    fn recall(&self, point: &[F]) -> Option<&Iterate<F>> {
        self.recent.iter().rev().find(|known| known.point == point)
    }

    fn remember(&mut self, answer: Iterate<F>) -> Iterate<F> {
        let capacity = REMEMBERED.0.min(REMEMBERED.1 / answer.point.len().max(1));
        if self.recent.len() < capacity {
            self.recent.push_back(answer.clone());
        } else if let Some(mut oldest) = self.recent.pop_front() {
            oldest.point.clone_from(&answer.point);
            oldest.gradient.clone_from(&answer.gradient);
            self.recent.push_back(Iterate { value: answer.value, ..oldest });
        }
        answer
    }

    fn raw_gradient(&mut self, point: &[F], bounds: Option<&Bounds<F>>) -> Fallible<Vec<F>> {
        if !self.objective.has_gradient() {
            let (value, anywhere) = (self.cost(point)?, (F::neg_infinity(), F::infinity()));
            let ends = |index: usize| {
                bounds.map_or(anywhere, |bounds| (bounds.lower[index], bounds.upper[index]))
            };
            let cost = &mut |probe: &[F]| {
                self.counts.costs += 1;
                self.objective.cost(probe)
            };
            return differences(cost, point, value, &ends);
        }
        self.counts.gradients += 1;
        self.objective.gradient(point)
    }

    /// The cost and the gradient from one call, if the objective offers that.
    fn joint(&mut self, point: &[F]) -> Fallible<Option<(F, Vec<F>)>> {
        let both = self.objective.cost_and_gradient(point)?;
        self.counts.costs += u64::from(both.is_some());
        self.counts.gradients += u64::from(both.is_some());
        Ok(both)
    }

    /// Checks a gradient's length. An infinite slope against a bound, as of √x at 0, only says that
    /// the bound holds, so it is made finite.
    fn checked(point: &[F], gradient: Vec<F>, bounds: Option<&Bounds<F>>) -> Result<Vec<F>, Error> {
        same_length("gradient", "the gradient", gradient.len(), point.len())?;
        let Some(bounds) = bounds.filter(|_| !is_finite(&gradient)) else { return Ok(gradient) };
        let entry = |(&g, is_free): (&F, bool)| match g {
            _ if is_free || g.is_finite() => g,
            _ if g.is_nan() => F::zero(),
            _ => g.signum(),
        };
        Ok(gradient.iter().zip(bounds.free(point, &gradient)).map(entry).collect())
    }
}

pub(super) fn is_finite<F: Real>(entries: &[F]) -> bool {
    sum_over(entries, entries, |x, _| x * F::zero()) == F::zero()
}

pub(super) fn all_finite<F: Real>(what: &'static str, entries: &[F]) -> Result<(), Error> {
    entries.iter().try_for_each(|&entry| finite(what, widen(entry)).map(drop))
}
