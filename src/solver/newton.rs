//! The Newton direction, by a factorisation or by conjugate gradients.

use super::direction::{Direction, Memory, Move, Proposal};
use super::iterate::{Fallible, objective};
use crate::kernel::vector::{add_scaled, dot, norm, sum_over, update};
use crate::kernel::{Real, cholesky};
use crate::objective::{SecondOrder, fill_hessian};
use crate::precision::{narrow, widen};
use argmin::core::Problem;
use serde::{Deserialize, Serialize};

/// Up to this many parameters, one product for each costs no more than a solve by conjugate
/// gradients on a badly conditioned problem.
const FEW: usize = 128;

/// The direction of [`Newton`](crate::Newton).
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NewtonDirection<F = f64> {
    pub(super) factorisation_limit: usize,
    /// This iteration's Cholesky factor, if it has one.
    #[serde(skip, default = "Vec::new")]
    factor: Vec<F>,
}

impl<F> Default for NewtonDirection<F> {
    fn default() -> Self {
        // A factor of this size takes 8 MB and some milliseconds.
        Self { factorisation_limit: 1024, factor: Vec::new() }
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
        Ok(cholesky::factorise(&mut self.factor, size))
    }

    fn solve(&self, gradient: &[F]) -> Vec<F> {
        let mut direction: Vec<F> = gradient.iter().map(|&entry| -entry).collect();
        cholesky::solve(&self.factor, &mut direction);
        direction
    }
}

impl<F: Real> Memory<F> for NewtonDirection<F> {
    const NAME: &'static str = "Newton";

    fn forget(&mut self) {
        self.factor.clear();
    }

    /// A full step that all but wiped out the gradient shows that the Hessian hardly changed over
    /// it. The old factor can then confirm convergence, which saves forming a new one.
    fn learn(&mut self, taken: &Move<'_, F>) -> Option<Vec<F>> {
        let was_full = (0.5..=2.0).contains(&widen(taken.length));
        let next = (was_full && !self.factor.is_empty()).then(|| self.solve(taken.new_gradient))?;
        let left = dot(&next, taken.new_gradient) / dot(taken.direction, taken.old_gradient);
        (widen(left) <= 0.01).then_some(next)
    }
}

impl<O: SecondOrder<Output = F>, F: Real> Direction<O, F> for NewtonDirection<F> {
    fn propose(
        &mut self,
        problem: &mut Problem<O>,
        point: &[F],
        gradient: &[F],
        retained: f64,
    ) -> Fallible<Option<Proposal<F>>> {
        if self.factorise(problem, point)? {
            return Ok(Some(Proposal { direction: self.solve(gradient), exact: true }));
        }
        self.factor.clear();
        // Solving more exactly as the gradient vanishes makes convergence superlinear.
        let accuracy = retained.sqrt().clamp(widen(F::epsilon()).powf(0.25), 0.1);
        let direction = conjugate_gradients(problem, point, gradient, narrow(accuracy))?;
        Ok(Some(Proposal { direction, exact: false }))
    }
}

/// Solves H·d = −g until the residual is down to `accuracy` of itself or curvature turns negative.
fn conjugate_gradients<O: SecondOrder<Output = F>, F: Real>(
    problem: &mut Problem<O>,
    point: &[F],
    gradient: &[F],
    accuracy: F,
) -> Fallible<Vec<F>> {
    let size = point.len();
    let scales = preconditioner(objective(problem)?, point)?;
    // Solving for a unit gradient keeps the squares below in range.
    let unit = norm(gradient);
    let mut residual: Vec<F> = gradient.iter().map(|&entry| -entry / unit).collect();
    let [mut solution, mut search, mut product] = [(); 3].map(|()| vec![F::zero(); size]);
    update(&mut search, &residual, &scales, |_, r, scale| r * scale);
    let mut progress = dot(&residual, &search);
    let target = accuracy * accuracy * progress;
    // Exact arithmetic would end within `size` steps.
    for iteration in 0..(2 * size).min(1000) {
        problem.problem("hessian_product_count", |o| {
            o.hessian_product(point, &search, &mut product)
        })?;
        let length = progress / dot(&search, &product);
        if !(length.is_finite() && length > F::zero()) {
            return Ok(if iteration == 0 { search } else { solution });
        }
        add_scaled(&mut solution, length * unit, &search);
        add_scaled(&mut residual, -length, &product);
        let remaining = sum_over(&residual, &scales, |r, scale| r * r * scale);
        if remaining <= target {
            break;
        }
        let kept = remaining / progress;
        update(&mut search, &residual, &scales, move |search, r, scale| r * scale + kept * search);
        progress = remaining;
    }
    Ok(solution)
}

/// The reciprocal of the Hessian's diagonal, which takes out the scale of each variable.
fn preconditioner<F: Real>(
    objective: &impl SecondOrder<Output = F>,
    point: &[F],
) -> Fallible<Vec<F>> {
    let mut scales = vec![F::one(); point.len()];
    if !objective.hessian_diagonal(point, &mut scales)? {
        scales.fill(F::one());
    }
    let is_usable = |entry: F| entry.is_normal() && entry > F::zero();
    let spare =
        scales.iter().copied().filter(|&entry| is_usable(entry)).reduce(F::min).unwrap_or(F::one());
    scales
        .iter_mut()
        .for_each(|entry| *entry = if is_usable(*entry) { *entry } else { spare }.recip());
    Ok(scales)
}
