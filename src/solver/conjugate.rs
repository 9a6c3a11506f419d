//! Preconditioned conjugate gradients on Hessian-vector products.

use super::iterate::Fallible;
use crate::kernel::Real;
use crate::kernel::vector::{add_scaled, dot, norm, update};
use crate::objective::SecondOrder;
use argmin::core::Problem;

/// The Newton equation H·d = −g at a point, and the share of its residual that may remain.
pub(super) struct NewtonSystem<'a, F> {
    pub point: &'a [F],
    pub gradient: &'a [F],
    pub accuracy: F,
    /// A residual that promises no more gain than this is rounding, and is left too.
    pub noise: F,
}

impl<F: Real> NewtonSystem<'_, F> {
    /// A downhill direction after at most `limit` products, and whether it is accurate. Negative
    /// curvature ends it early. `precondition(out, residual)` applies an approximate inverse.
    pub fn solve<O: SecondOrder<Output = F>>(
        &self,
        problem: &mut Problem<O>,
        limit: usize,
        precondition: impl Fn(&mut [F], &[F]),
    ) -> Fallible<(Vec<F>, bool)> {
        // Solving for a unit gradient keeps the squares below in range.
        let unit = norm(self.gradient);
        let mut residual: Vec<F> = self.gradient.iter().map(|&entry| -entry / unit).collect();
        let [mut solution, mut search, mut work] =
            [(); 3].map(|()| vec![F::zero(); residual.len()]);
        precondition(&mut search, &residual);
        let mut progress = dot(&residual, &search);
        let target = (self.accuracy * self.accuracy * progress).max(self.noise / unit / unit);
        if progress <= target {
            search.iter_mut().for_each(|entry| *entry *= unit);
            return Ok((search, true));
        }
        for iteration in 0..limit {
            problem.problem("hessian_product_count", |o| {
                o.hessian_product(self.point, &search, &mut work)
            })?;
            let length = progress / dot(&search, &work);
            if !(length.is_finite() && length > F::zero()) {
                return Ok((if iteration == 0 { search } else { solution }, false));
            }
            add_scaled(&mut solution, length * unit, &search);
            add_scaled(&mut residual, -length, &work);
            precondition(&mut work, &residual);
            let remaining = dot(&residual, &work);
            if remaining <= target {
                return Ok((solution, true));
            }
            let kept = remaining / progress;
            update(&mut search, &work, &work, move |search, fresh, _| fresh + kept * search);
            progress = remaining;
        }
        Ok((solution, false))
    }
}

/// The reciprocal of the Hessian's diagonal, which takes out the scale of each variable.
pub(super) fn diagonal_scales<F: Real>(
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
