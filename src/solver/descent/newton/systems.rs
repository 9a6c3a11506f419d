//! The three ways to solve the Newton system H·d = −g.

use crate::kernel::Real;
use crate::kernel::vector::{dot, update};
use crate::limits::check_entries;
use crate::linalg::cholesky;
use crate::objective::{HessianOracle, fill_hessian};
use crate::solver::bounds::keep_only;
use crate::solver::descent::conjugate::{Ending, NewtonSystem};
use crate::solver::queries::{Counts, Fallible};

/// Up to this many parameters, one product for each costs no more than a solve by conjugate
/// gradients on a badly conditioned problem.
pub(super) const FEW: usize = 128;
/// Forming a Hessian costs about one product for this many parameters, since its arithmetic runs
/// from the cache and theirs from memory.
const PARAMETERS_PER_PRODUCT: usize = 24;
/// A solve is cut off here, so that the run gets to take a step and report.
const MOST_PRODUCTS: usize = 1000;

/// The Hessian at a point, as far as it acts on the free variables.
pub(super) struct Hessian<'a, F> {
    pub oracle: &'a dyn HessianOracle<F>,
    pub counts: &'a mut Counts,
    pub point: &'a [F],
    /// Empty if all are free.
    pub free: Vec<bool>,
}

impl<F: Real> Hessian<'_, F> {
    pub fn multiply(&mut self, vector: &[F], out: &mut [F]) -> Fallible<()> {
        self.counts.hessian_products += 1;
        self.oracle.product(self.point, vector, out)?;
        keep_only(&self.free, out);
        Ok(())
    }

    /// The upper triangle for all variables, if there are at most `limit` and it is cheap to form.
    pub fn matrix(&mut self, limit: usize) -> Fallible<Option<Vec<F>>> {
        let size = self.point.len();
        if size > limit {
            return Ok(None);
        }
        check_entries::<F>("the Hessian", size, size)?;
        let mut matrix = vec![F::zero(); size * size];
        if size <= FEW {
            fill_hessian(self.oracle, self.point, &mut matrix)?;
        } else if !self.oracle.matrix(self.point, &mut matrix)? {
            return Ok(None);
        }
        self.counts.hessians += 1;
        Ok(Some(matrix))
    }
}

/// A direct solve, by the Cholesky factor of the Hessian at the current point.
#[derive(Clone, Debug)]
pub(super) struct Factor<F> {
    upper: Vec<F>,
    /// How many pivots have lost half their digits, unless that has proved harmless.
    weak_pivots: usize,
}

impl<F: Real> Factor<F> {
    /// The factor of the `matrix` on the `free` variables; `None` if it has negative curvature there.
    pub fn new(mut matrix: Vec<F>, size: usize, free: &[bool]) -> Option<Self> {
        // The identity on the other variables leaves their zeros in the gradient as they are.
        for fixed in (0..free.len()).filter(|&index| !free[index]) {
            matrix[fixed * size..][..size].fill(F::zero());
            matrix.iter_mut().skip(fixed).step_by(size).for_each(|entry| *entry = F::zero());
            matrix[fixed * size + fixed] = F::one();
        }
        cholesky::factorise(&mut matrix, size)
            .map(|weak_pivots| Self { upper: matrix, weak_pivots })
    }

    pub fn is_accurate(&self) -> bool {
        self.weak_pivots == 0
    }

    fn apply_inverse(&self, out: &mut [F], vector: &[F]) {
        out.copy_from_slice(vector);
        cholesky::solve(&self.upper, out);
    }

    pub fn step(&self, gradient: &[F]) -> Vec<F> {
        let mut step: Vec<F> = gradient.iter().map(|&entry| -entry).collect();
        cholesky::solve(&self.upper, &mut step);
        step
    }

    /// After tiny pivots, refines the step by conjugate gradients: Hessian-vector products resolve
    /// curvature that forming XᵀDX loses.
    pub fn refined_step(
        &mut self,
        hessian: &mut Hessian<'_, F>,
        gradient: &[F],
        value: F,
    ) -> Fallible<Vec<F>> {
        let direct = self.step(gradient);
        if self.is_accurate() {
            return Ok(direct);
        }
        let (accuracy, noise) = (F::epsilon().sqrt(), F::epsilon() * value.abs());
        // In exact arithmetic each weak pivot would take one product.
        let most_products = (4 * (self.weak_pivots + 1)).min(MOST_PRODUCTS);
        let (step, ending) = NewtonSystem { gradient, accuracy, noise, most_products }
            .solve(|v, out| hessian.multiply(v, out), |out, r| self.apply_inverse(out, r))?;
        let (slope, direct_slope) = (dot(gradient, &step), dot(gradient, &direct));
        if matches!(ending, Ending::Solved)
            && (slope - direct_slope).abs() <= accuracy * slope.abs()
        {
            self.weak_pivots = 0;
        }
        Ok(step)
    }
}

/// Conjugate gradients, preconditioned by the factor from an earlier point.
pub(super) struct OldFactor<'a, F>(pub &'a Factor<F>);

impl<F: Real> OldFactor<'_, F> {
    /// `None` if it takes longer than forming a new factor would.
    pub fn step(
        &self,
        hessian: &mut Hessian<'_, F>,
        gradient: &[F],
        accuracy: F,
    ) -> Fallible<Option<Vec<F>>> {
        let most_products = gradient.len() / PARAMETERS_PER_PRODUCT;
        let (step, ending) =
            NewtonSystem { gradient, accuracy, noise: F::zero(), most_products }
                .solve(|v, out| hessian.multiply(v, out), |out, r| self.0.apply_inverse(out, r))?;
        Ok(matches!(ending, Ending::Solved).then_some(step))
    }
}

/// Conjugate gradients, preconditioned by the reciprocal of the Hessian's diagonal, which takes out
/// the scale of each variable. Negative curvature ends the solve early.
pub(super) struct Diagonal<F>(Vec<F>);

impl<F: Real> Diagonal<F> {
    pub fn new(hessian: &Hessian<'_, F>) -> Fallible<Self> {
        let mut scales = vec![F::one(); hessian.point.len()];
        if !hessian.oracle.diagonal(hessian.point, &mut scales)? {
            scales.fill(F::one());
        }
        let is_usable = |entry: &F| entry.is_normal() && *entry > F::zero();
        let spare = scales.iter().copied().filter(is_usable).reduce(F::min).unwrap_or(F::one());
        scales
            .iter_mut()
            .for_each(|entry| *entry = if is_usable(entry) { *entry } else { spare }.recip());
        Ok(Self(scales))
    }

    pub fn step(
        &self,
        hessian: &mut Hessian<'_, F>,
        gradient: &[F],
        accuracy: F,
    ) -> Fallible<Vec<F>> {
        // Exact arithmetic would end within one product for each variable.
        let most_products = (2 * gradient.len()).min(MOST_PRODUCTS);
        let precondition =
            |out: &mut [F], r: &[F]| update(out, r, &self.0, |_, r, scale| r * scale);
        let system = NewtonSystem { gradient, accuracy, noise: F::zero(), most_products };
        let (mut step, ending) = system.solve(|v, out| hessian.multiply(v, out), precondition)?;
        // Such a step has no natural length, so a search along it would meet one bound at a time.
        // Without it the solver follows the projected gradient, which meets many.
        if !hessian.free.is_empty() && matches!(ending, Ending::NotPositive { at_once: true, .. }) {
            step.fill(F::zero());
        }
        Ok(step)
    }
}
