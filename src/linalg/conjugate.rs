//! The recurrence of preconditioned conjugate gradients (Hestenes and Stiefel, 1952).

use crate::kernel::Real;
use crate::kernel::vector::{add_scaled, dot, update};

/// Solves H·x = b from x = 0. The caller alternates [`aim`](Self::aim) and [`advance`](Self::advance),
/// and so owns the products, the preconditioner M and the stopping rule.
pub(crate) struct ConjugateGradients<F = f64> {
    pub solution: Vec<F>,
    /// b − H·x. The caller may project it on a subspace before it aims.
    pub residual: Vec<F>,
    /// The direction p of the next move.
    pub search: Vec<F>,
    energy: F,
}

impl<F: Real> ConjugateGradients<F> {
    pub fn new(right_side: Vec<F>) -> Self {
        let zeros = vec![F::zero(); right_side.len()];
        Self { solution: zeros.clone(), residual: right_side, search: zeros, energy: F::infinity() }
    }

    /// Chooses the next direction from M⁻¹r, and returns the energy rᵀM⁻¹r.
    pub fn aim(&mut self, preconditioned: &[F]) -> F {
        let energy = dot(&self.residual, preconditioned);
        let momentum = energy / std::mem::replace(&mut self.energy, energy);
        update(&mut self.search, preconditioned, preconditioned, move |old, new, _| {
            new + momentum * old
        });
        energy
    }

    /// Moves to the minimum along p, given H·p, and returns the multiple of p that it took. The move
    /// adds that length times the energy to xᵀHx. `None`, and no move, unless pᵀHp is positive.
    pub fn advance(&mut self, image: &[F]) -> Option<F> {
        let length = self.energy / dot(&self.search, image);
        (length > F::zero() && length.is_finite()).then(|| {
            add_scaled(&mut self.solution, length, &self.search);
            add_scaled(&mut self.residual, -length, image);
            length
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn solves_a_system_in_as_many_moves_as_it_has_rows() {
        // The second differences of (1, 4, 9, 16), with zeros beyond both ends.
        let mut system = ConjugateGradients::new(vec![-2.0_f64, -2.0, -2.0, 23.0]);
        for _ in 0..4 {
            system.aim(&system.residual.iter().map(|r| r / 2.0).collect::<Vec<_>>());
            let at = |i: usize| system.search.get(i).copied().unwrap_or(0.0);
            let image = [0_usize, 1, 2, 3].map(|i| 2.0 * at(i) - at(i + 1) - at(i.wrapping_sub(1)));
            system.advance(&image).unwrap();
        }
        for (found, expected) in system.solution.iter().zip([1.0, 4.0, 9.0, 16.0]) {
            assert!((found - expected).abs() < 1e-12);
        }
    }

    #[test]
    fn stays_put_without_positive_curvature() {
        let mut system = ConjugateGradients::new(vec![1.0_f32, 1.0]);
        system.aim(&[1.0, 1.0]);
        assert_eq!((system.advance(&[1.0, -1.0]), system.advance(&[1.0, -2.0])), (None, None));
        assert_eq!(system.solution, [0.0; 2]);
    }
}
