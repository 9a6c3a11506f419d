//! The Newton direction: which way to solve the Newton system, and what to keep for next time.

mod systems;

use super::box_step::{QuadraticModel, box_step};
use super::conjugate::Ending;
use super::convergence::Convergence;
use super::direction::Memory;
use super::saddle::test_curvature;
use crate::kernel::Real;
use crate::kernel::vector::{add_scaled, dot};
use crate::objective::HessianOracle;
use crate::precision::{narrow, widen};
use crate::solver::position::{Move, Position};
use crate::solver::queries::{Counts, Fallible};
use serde::{Deserialize, Serialize};
use systems::{Diagonal, FEW, Factor, Hessian, OldFactor};

/// The default for the most parameters to factorise for. That takes 8 MB and some milliseconds.
const FACTORISATION_LIMIT: usize = 1024;

/// The direction of [`Newton`](crate::Newton).
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NewtonDirection<F = f64> {
    pub(super) factorisation_limit: usize,
    /// Where the factor was formed, if it is costly enough to keep. A resumed run forms it again.
    #[serde(rename = "anchor")]
    factor_point: Vec<F>,
    #[serde(skip, default = "Solve::none")]
    last_solve: Solve<F>,
}

/// How the latest Newton system was solved.
#[derive(Clone, Debug)]
enum Solve<F> {
    /// By a factor formed for it, over these free variables; empty without bounds.
    Direct(Factor<F>, Vec<bool>),
    /// By conjugate gradients with the factor from `factor_point`.
    OldFactor(Factor<F>),
    /// By conjugate gradients with the diagonal, or not yet.
    Diagonal,
}

impl<F> Solve<F> {
    fn none() -> Self {
        Self::Diagonal
    }
}

impl<F> Default for NewtonDirection<F> {
    fn default() -> Self {
        Self {
            factorisation_limit: FACTORISATION_LIMIT,
            factor_point: Vec::new(),
            last_solve: Solve::none(),
        }
    }
}

impl<F: Real> NewtonDirection<F> {
    /// Takes the factor from `factor_point`, if there is one.
    fn old_factor(
        &mut self,
        oracle: &dyn HessianOracle<F>,
        counts: &mut Counts,
        size: usize,
    ) -> Fallible<Option<Factor<F>>> {
        Ok(match std::mem::replace(&mut self.last_solve, Solve::none()) {
            _ if self.factor_point.len() != size => None,
            Solve::Direct(factor, _) | Solve::OldFactor(factor) => Some(factor),
            Solve::Diagonal => {
                Hessian { oracle, counts, point: &self.factor_point, free: Vec::new() }
                    .matrix(self.factorisation_limit)?
                    .and_then(|matrix| Factor::new(matrix, size, &[]))
            }
        })
    }
}

impl<F: Real> Memory<F> for NewtonDirection<F> {
    const NAME: &'static str = "Newton";
}

impl<F: Real> NewtonDirection<F> {
    pub(super) fn forget(&mut self) -> bool {
        self.factor_point.clear();
        matches!(self.last_solve, Solve::OldFactor(_))
    }

    /// A full step that all but wiped out the gradient shows that the Hessian hardly changed over
    /// it. The same factor then gives the next step, which can confirm convergence.
    pub(super) fn next_step(&self, taken: &Move<'_, F>) -> Option<Vec<F>> {
        let Solve::Direct(factor, free) = &self.last_solve else { return None };
        let was_full = (0.5..=2.0).contains(&widen(taken.length));
        let is_same_face = free.is_empty() || taken.to.free() == *free;
        (was_full && is_same_face && factor.is_accurate()).then_some(())?;
        let next = factor.step(&taken.to.projected_gradient);
        let left = dot(&next, taken.to.gradient) / dot(taken.direction, taken.from.gradient);
        (widen(left) <= 0.01).then_some(next)
    }

    pub(super) fn propose(
        &mut self,
        oracle: &dyn HessianOracle<F>,
        counts: &mut Counts,
        here: &Position<'_, F>,
        convergence: &Convergence<F>,
    ) -> Fallible<Option<Vec<F>>> {
        // Solving more exactly as the gradient vanishes makes convergence superlinear.
        let accuracy = narrow(
            convergence.gradient_ratio(here).sqrt().clamp(widen(F::epsilon()).powf(0.25), 0.1),
        );
        let old_factor = self.old_factor(oracle, counts, here.point.len())?;
        let mut hessian = Hessian { oracle, counts, point: here.point, free: Vec::new() };
        if let Some(factor) = old_factor
            && let Some(step) = OldFactor(&factor).step(&mut hessian, here.gradient, accuracy)?
        {
            self.last_solve = Solve::OldFactor(factor);
            return Ok(Some(step));
        }
        let matrix = hessian.matrix(self.factorisation_limit)?;
        let mut model =
            Model { hessian, matrix, value: here.value, accuracy, solve: Solve::none() };
        let step = match here.bounds {
            Some(bounds) => box_step(&mut model, here, bounds)?,
            None => model.newton_step(&[], here.gradient)?,
        };
        self.factor_point.clear();
        if matches!(model.solve, Solve::Direct(..)) && here.bounds.is_none() && step.len() > FEW {
            self.factor_point.extend_from_slice(here.point);
        }
        self.last_solve = model.solve;
        Ok(Some(step))
    }

    pub(super) fn negative_curvature(
        &self,
        oracle: &dyn HessianOracle<F>,
        counts: &mut Counts,
        here: &Position<'_, F>,
    ) -> Fallible<Option<Vec<F>>> {
        if matches!(self.last_solve, Solve::Direct(..)) {
            return Ok(None);
        }
        let free = here.free();
        let mut hessian = Hessian { oracle, counts, point: here.point, free: free.clone() };
        Ok(match test_curvature(&free, |vector, out| hessian.multiply(vector, out))? {
            Ending::NotPositive { direction, .. } => Some(direction),
            _ => None,
        })
    }
}

/// The quadratic model at one point.
struct Model<'a, F> {
    hessian: Hessian<'a, F>,
    /// Its upper triangle, if that was formed.
    matrix: Option<Vec<F>>,
    value: F,
    accuracy: F,
    solve: Solve<F>,
}

impl<F: Real> QuadraticModel<F> for Model<'_, F> {
    fn multiply(&mut self, vector: &[F], out: &mut [F]) -> Fallible<()> {
        let Some(matrix) = &self.matrix else {
            self.hessian.free.clear();
            return self.hessian.multiply(vector, out);
        };
        out.fill(F::zero());
        for (i, row) in matrix.chunks(vector.len()).enumerate() {
            out[i] += dot(&row[i..], &vector[i..]);
            add_scaled(&mut out[i + 1..], vector[i], &row[i + 1..]);
        }
        Ok(())
    }

    fn newton_step(&mut self, free: &[bool], gradient: &[F]) -> Fallible<Vec<F>> {
        self.hessian.free = free.to_vec();
        // Without bounds this is the only solve, so the factor can take the matrix's place.
        let matrix = if free.is_empty() { self.matrix.take() } else { self.matrix.clone() };
        let Some(mut factor) = matrix.and_then(|matrix| Factor::new(matrix, gradient.len(), free))
        else {
            self.solve = Solve::Diagonal;
            return Diagonal::new(&self.hessian)?.step(&mut self.hessian, gradient, self.accuracy);
        };
        let step = factor.refined_step(&mut self.hessian, gradient, self.value)?;
        self.solve = Solve::Direct(factor, free.to_vec());
        Ok(step)
    }
}
