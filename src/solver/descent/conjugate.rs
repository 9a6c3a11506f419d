//! Preconditioned conjugate gradients, for a matrix that is known by its products.

use crate::kernel::Real;
use crate::kernel::vector::{norm, set_scaled};
use crate::linalg::ConjugateGradients;
use crate::solver::queries::Fallible;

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
        let mut system =
            ConjugateGradients::new(self.gradient.iter().map(|&g| -g / unit).collect());
        let mut work = vec![F::zero(); self.gradient.len()];
        precondition(&mut work, &system.residual);
        let mut energy = system.aim(&work);
        let target = (self.accuracy * self.accuracy * energy).max(self.noise / unit / unit);
        let mut products = 0;
        let ending = loop {
            if energy <= target {
                break Ending::Solved;
            } else if products == self.most_products {
                break Ending::OutOfProducts;
            }
            multiply(&system.search, &mut work)?;
            if system.advance(&work).is_none() {
                break Ending::NotPositive {
                    direction: system.search.clone(),
                    at_once: products == 0,
                };
            }
            precondition(&mut work, &system.residual);
            (energy, products) = (system.aim(&work), products + 1);
        };
        set_scaled(&mut work, unit, if products == 0 { &system.search } else { &system.solution });
        Ok((work, ending))
    }
}
