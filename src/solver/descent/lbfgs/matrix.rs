//! Products with the L-BFGS matrix and with its inverse.

use super::pair::Pair;
use crate::kernel::Real;
use crate::kernel::vector::{add_scaled, dot, update};
use crate::precision::narrow;
use crate::solver::bounds::keep_only;
use crate::solver::descent::box_step::QuadraticModel;
use crate::solver::descent::conjugate::NewtonSystem;
use crate::solver::queries::Fallible;

/// Overwrites `vector` with H times it, where H is the diagonal `initial` after a BFGS update for
/// each of the `pairs`: the two-loop recursion (Nocedal, 1980).
pub(super) fn apply_inverse<F: Real>(pairs: &[Pair<F>], initial: &[F], vector: &mut [F]) {
    let mut weights = Vec::with_capacity(pairs.len());
    for pair in pairs.iter().rev() {
        let weight = dot(&pair.step, vector) / pair.cosine;
        add_scaled(vector, -weight, &pair.change);
        weights.push(weight);
    }
    update(vector, initial, initial, |entry, scale, _| entry * scale);
    for (pair, weight) in pairs.iter().zip(weights.into_iter().rev()) {
        let correction = dot(&pair.change, vector) / pair.cosine;
        add_scaled(vector, weight * pair.ratio - correction, &pair.step);
    }
}

/// B = H⁻¹ = B₀ + Σ (yₖyₖᵀ / sₖᵀyₖ − aₖaₖᵀ), with aₖ = Bₖsₖ / √(sₖᵀBₖsₖ). Only bounds need it.
pub(super) struct Matrix<'a, F> {
    pairs: &'a [Pair<F>],
    initial: &'a [F],
    /// Each aₖ. They take O(pairs²) vector operations, so they are formed at the first product.
    removed: Vec<Vec<F>>,
}

impl<'a, F: Real> Matrix<'a, F> {
    pub fn new(pairs: &'a [Pair<F>], initial: &'a [F]) -> Self {
        Self { pairs, initial, removed: Vec::new() }
    }

    /// The product after as many updates as there are `removed` vectors.
    fn apply(&self, vector: &[F], out: &mut [F]) {
        update(out, vector, self.initial, |_, entry, scale| entry / scale);
        for (pair, removed) in self.pairs.iter().zip(&self.removed) {
            add_scaled(out, -dot(removed, vector), removed);
            add_scaled(out, dot(&pair.change, vector) / pair.cosine / pair.ratio, &pair.change);
        }
    }
}

impl<F: Real> QuadraticModel<F> for Matrix<'_, F> {
    fn multiply(&mut self, vector: &[F], out: &mut [F]) -> Fallible<()> {
        for pair in &self.pairs[self.removed.len()..] {
            self.apply(&pair.step, out);
            let root = dot(&pair.step, out).sqrt();
            let scale = if root > F::zero() { root.recip() } else { F::zero() };
            self.removed.push(out.iter().map(|&entry| entry * scale).collect());
        }
        self.apply(vector, out);
        Ok(())
    }

    fn newton_step(&mut self, free: &[bool], gradient: &[F]) -> Fallible<Vec<F>> {
        let (pairs, initial) = (self.pairs, self.initial);
        if free.iter().all(|&is_free| is_free) {
            let mut step: Vec<F> = gradient.iter().map(|&entry| -entry).collect();
            apply_inverse(pairs, initial, &mut step);
            return Ok(step);
        }
        // The pairs' free entries give the exact inverse if no step has moved another variable, and
        // otherwise a good preconditioner.
        let on_free = |pair: &Pair<F>| {
            let [mut step, mut change] = [pair.step.clone(), pair.change.clone()];
            keep_only(free, &mut step);
            keep_only(free, &mut change);
            Pair::new(pair.ratio, step, change)
        };
        let free_pairs: Vec<Pair<F>> = pairs.iter().filter_map(on_free).collect();
        let precondition = |out: &mut [F], residual: &[F]| {
            out.copy_from_slice(residual);
            apply_inverse(&free_pairs, initial, out);
        };
        let multiply =
            |vector: &[F], out: &mut [F]| self.multiply(vector, out).map(|()| keep_only(free, out));
        // The two matrices differ by a rank of at most two for each pair.
        let most_products = 2 * pairs.len() + 1;
        let system =
            NewtonSystem { gradient, accuracy: narrow(1e-3), noise: F::zero(), most_products };
        Ok(system.solve(multiply, precondition)?.0)
    }
}
