//! Preconditioned conjugate gradients, for a matrix that is known by its products.

use super::iterate::Fallible;
use crate::kernel::Real;
use crate::kernel::vector::{add_scaled, dot, norm, update};

/// The equation H·d = −g, and when a solution is good enough.
#[derive(Clone, Copy)]
pub(super) struct NewtonSystem<'a, F> {
    pub gradient: &'a [F],
    /// The share of the residual that may remain.
    pub accuracy: F,
    /// A residual that predicts no more decrease than this is rounding, and may remain too.
    pub noise: F,
    pub most_products: usize,
}

/// Why conjugate gradients stopped.
pub(super) enum Ending<F> {
    Solved,
    OutOfProducts,
    /// The `direction` p has pᵀHp ≤ 0, or not finite. If that was so `at_once`, the solution is
    /// merely the preconditioned gradient.
    NotPositive {
        direction: Vec<F>,
        at_once: bool,
    },
}

impl<F: Real> NewtonSystem<'_, F> {
    /// A downhill direction, however it ends. `multiply(v, out)` gives H·v, and
    /// `precondition(out, residual)` applies an approximate inverse of H.
    pub fn solve(
        &self,
        mut multiply: impl FnMut(&[F], &mut [F]) -> Fallible<()>,
        precondition: impl Fn(&mut [F], &[F]),
    ) -> Fallible<(Vec<F>, Ending<F>)> {
        // Solving for a unit gradient keeps the squares below in range.
        let unit = norm(self.gradient).max(F::min_positive_value());
        let mut residual: Vec<F> = self.gradient.iter().map(|&entry| -entry / unit).collect();
        let [mut solution, mut search, mut work] =
            [(); 3].map(|()| vec![F::zero(); residual.len()]);
        precondition(&mut search, &residual);
        let mut progress = dot(&residual, &search);
        let target = (self.accuracy * self.accuracy * progress).max(self.noise / unit / unit);
        if progress <= target {
            add_scaled(&mut solution, unit, &search);
            return Ok((solution, Ending::Solved));
        }
        for iteration in 0..self.most_products {
            multiply(&search, &mut work)?;
            let length = progress / dot(&search, &work);
            if !(length.is_finite() && length > F::zero()) {
                if iteration == 0 {
                    add_scaled(&mut solution, unit, &search);
                }
                return Ok((
                    solution,
                    Ending::NotPositive { direction: search, at_once: iteration == 0 },
                ));
            }
            add_scaled(&mut solution, length * unit, &search);
            add_scaled(&mut residual, -length, &work);
            precondition(&mut work, &residual);
            let remaining = dot(&residual, &work);
            if remaining <= target {
                return Ok((solution, Ending::Solved));
            }
            let kept = remaining / progress;
            update(&mut search, &work, &work, move |search, fresh, _| fresh + kept * search);
            progress = remaining;
        }
        Ok((solution, Ending::OutOfProducts))
    }
}
