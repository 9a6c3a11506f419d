//! The Newton direction, by a factorisation or by conjugate gradients.

use super::conjugate::{NewtonSystem, diagonal_scales};
use super::direction::{Direction, Memory, Move, Proposal};
use super::iterate::{Fallible, objective};
use crate::kernel::vector::{dot, update};
use crate::kernel::{Real, cholesky};
use crate::objective::{SecondOrder, fill_hessian};
use crate::precision::{narrow, widen};
use argmin::core::Problem;
use serde::{Deserialize, Serialize};

/// Up to this many parameters, one product for each costs no more than a solve by conjugate
/// gradients on a badly conditioned problem.
const FEW: usize = 128;
/// Forming a Hessian costs about one product for this many parameters, since its arithmetic runs
/// from the cache and theirs from memory.
const PARAMETERS_PER_PRODUCT: usize = 24;
/// A solve is cut off here, so that the run gets to take a step and report.
const MOST_PRODUCTS: usize = 1000;

/// The default for the most parameters to factorise for. That takes 8 MB and some milliseconds.
pub(crate) const FACTORISATION_LIMIT: usize = 1024;

/// The direction of [`Newton`](crate::Newton).
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NewtonDirection<F = f64> {
    pub(super) factorisation_limit: usize,
    /// Where the factor was formed, if it is costly enough to keep. A resumed run forms it again.
    anchor: Vec<F>,
    /// Whether that was in this iteration.
    #[serde(skip)]
    is_fresh: bool,
    /// How many of its pivots have lost half their digits, unless that has proved harmless.
    #[serde(skip)]
    weak_pivots: usize,
    /// The latest Cholesky factor.
    #[serde(skip, default = "Vec::new")]
    factor: Vec<F>,
}

impl<F> Default for NewtonDirection<F> {
    fn default() -> Self {
        Self {
            factorisation_limit: FACTORISATION_LIMIT,
            anchor: Vec::new(),
            is_fresh: false,
            weak_pivots: 0,
            factor: Vec::new(),
        }
    }
}

impl<F: Real> NewtonDirection<F> {
    /// Whether the Hessian was small enough, cheap enough, and had no negative curvature.
    fn factorise<O: SecondOrder<Output = F>>(
        &mut self,
        problem: &mut Problem<O>,
        point: &[F],
    ) -> Fallible<bool> {
        let size = point.len();
        if size > self.factorisation_limit {
            return Ok(false);
        }
        self.factor.resize(size * size, F::zero());
        if size <= FEW {
            fill_hessian(objective(problem)?, point, &mut self.factor)?;
        } else if !objective(problem)?.hessian_matrix(point, &mut self.factor)? {
            return Ok(false);
        }
        *problem.counts.entry("hessian_count").or_default() += 1;
        let weak = cholesky::factorise(&mut self.factor, size);
        self.weak_pivots = weak.unwrap_or(0);
        Ok(weak.is_some())
    }

    /// Whether there is a factor from an earlier iteration to precondition with.
    fn recall<O: SecondOrder<Output = F>>(
        &mut self,
        problem: &mut Problem<O>,
        size: usize,
    ) -> Fallible<bool> {
        Ok(self.anchor.len() == size
            && (!self.factor.is_empty() || self.factorise(problem, &self.anchor.clone())?))
    }

    /// A weak pivot may stand for no curvature, or for very little and a long way to go. Products
    /// keep twice the factor's digits, and tell which.
    fn solve_by_fresh_factor<O: SecondOrder<Output = F>>(
        &mut self,
        problem: &mut Problem<O>,
        system: NewtonSystem<'_, F>,
        value: F,
    ) -> Fallible<Proposal<F>> {
        let direct = self.solve(system.gradient);
        if self.weak_pivots == 0 {
            return Ok(Proposal { direction: direct, exact: true });
        }
        let (accuracy, noise) = (F::epsilon().sqrt(), F::epsilon() * value.abs());
        let system = NewtonSystem { accuracy, noise, ..system };
        let by_factor = |out: &mut [F], residual: &[F]| self.precondition(out, residual);
        // In exact arithmetic each would take one product.
        let limit = (4 * (self.weak_pivots + 1)).min(MOST_PRODUCTS);
        let (direction, exact) = system.solve(problem, limit, by_factor)?;
        let (slope, direct_slope) =
            (dot(system.gradient, &direction), dot(system.gradient, &direct));
        if exact && (slope - direct_slope).abs() <= accuracy * slope.abs() {
            self.weak_pivots = 0;
        }
        Ok(Proposal { direction, exact })
    }

    fn precondition(&self, out: &mut [F], residual: &[F]) {
        out.copy_from_slice(residual);
        cholesky::solve(&self.factor, out);
    }

    fn solve(&self, gradient: &[F]) -> Vec<F> {
        let mut direction: Vec<F> = gradient.iter().map(|&entry| -entry).collect();
        cholesky::solve(&self.factor, &mut direction);
        direction
    }
}

impl<F: Real> Memory<F> for NewtonDirection<F> {
    const NAME: &'static str = "Newton";
    const KNOWS_CURVATURE: bool = true;

    fn forget(&mut self) -> bool {
        let was_old = !self.is_fresh && !self.anchor.is_empty();
        self.anchor.clear();
        self.is_fresh = false;
        was_old
    }

    /// A full step that all but wiped out the gradient shows that the Hessian hardly changed over
    /// it. The old factor can then confirm convergence, which saves forming a new one.
    fn learn(&mut self, taken: &Move<'_, F>) -> Option<Vec<F>> {
        let was_full = (0.5..=2.0).contains(&widen(taken.length));
        let next = (was_full && self.is_fresh && self.weak_pivots == 0)
            .then(|| self.solve(taken.new_gradient))?;
        let left = dot(&next, taken.new_gradient) / dot(taken.direction, taken.old_gradient);
        (widen(left) <= 0.01).then_some(next)
    }
}

impl<O: SecondOrder<Output = F>, F: Real> Direction<O, F> for NewtonDirection<F> {
    fn propose(
        &mut self,
        problem: &mut Problem<O>,
        point: &[F],
        value: F,
        gradient: &[F],
        retained: f64,
    ) -> Fallible<Option<Proposal<F>>> {
        // Solving more exactly as the gradient vanishes makes convergence superlinear.
        let accuracy = narrow(retained.sqrt().clamp(widen(F::epsilon()).powf(0.25), 0.1));
        let (system, size) =
            (NewtonSystem { point, gradient, accuracy, noise: F::zero() }, point.len());
        self.is_fresh = false;
        if self.recall(problem, size)? {
            let by_old_factor = |out: &mut [F], residual: &[F]| self.precondition(out, residual);
            if let (direction, true) =
                system.solve(problem, size / PARAMETERS_PER_PRODUCT, by_old_factor)?
            {
                return Ok(Some(Proposal { direction, exact: false }));
            }
        }
        self.forget();
        if self.factorise(problem, point)? {
            self.is_fresh = true;
            self.anchor.extend_from_slice(if size > FEW { point } else { &[] });
            return self.solve_by_fresh_factor(problem, system, value).map(Some);
        }
        let scales = diagonal_scales(objective(problem)?, point)?;
        let by_diagonal =
            |out: &mut [F], residual: &[F]| update(out, residual, &scales, |_, r, scale| r * scale);
        // Exact arithmetic would end within `size` products.
        let (direction, _) = system.solve(problem, (2 * size).min(MOST_PRODUCTS), by_diagonal)?;
        Ok(Some(Proposal { direction, exact: false }))
    }
}
