//! The Hessian of the loss and the L2 penalty, as an operator.

use crate::kernel::rows::centre_rows;
use crate::models::fit::point::{apply_curvature, entries_of};
use crate::models::fit::problem::Problem;
use crate::models::penalty::UNBOUNDED;

/// Xᵀ·D·X + diag(l2), with a row and a column for each intercept.
#[derive(Clone, Copy)]
pub struct Hessian<'a> {
    pub problem: &'a Problem<'a>,
    pub curvatures: &'a [f64],
    /// Marks weights that must not change.
    pub fixed: Option<&'a [bool]>,
}

impl Hessian<'_> {
    /// Writes the product with `direction` to `out`, and the change of the scores to `changes`.
    pub fn multiply(&self, direction: &[f64], out: &mut [f64], changes: &mut [f64]) {
        let (outputs, count) = (self.problem.outputs(), self.problem.weight_count());
        let pass = self.problem.pass(outputs).scoring(direction).correlating(out);
        pass.run([changes], |rows, [changes], block| {
            changes.copy_from_slice(block);
            apply_curvature(&self.curvatures[entries_of(&rows, outputs)], outputs, block);
            []
        });
        self.problem.penalty.add_ridge(out, 1.0, &direction[..count]);
    }

    /// Whether the coefficient of `feature` for this score must not change. The intercepts' feature comes last.
    pub fn is_fixed(&self, feature: usize, output: usize) -> bool {
        if feature == self.problem.design.columns() {
            return !self.problem.intercept;
        }
        let index = feature * self.problem.outputs() + output;
        self.problem.is_constant(feature) || self.fixed.is_some_and(|fixed| fixed[index])
    }

    /// Adding a number to a feature's weights for all classes changes no probability. This says whether
    /// nothing else tells against that either, so that the weights may as well sum to zero.
    pub fn is_shiftable(&self, feature: usize) -> bool {
        let outputs = self.problem.outputs();
        let term = self.problem.term(feature * outputs);
        let is_free = (0..outputs).all(|output| !self.is_fixed(feature, output));
        outputs > 1 && is_free && term.l1 == 0.0 && term.bounds == UNBOUNDED
    }

    /// Makes the entries of each [shiftable](Self::is_shiftable) feature sum to zero.
    pub fn centre(&self, vector: &mut [f64]) {
        match self.problem.outputs() {
            1 => {}
            outputs if self.fixed.is_none() => centre_rows(vector, outputs),
            outputs => {
                let features = vector.chunks_mut(outputs).enumerate();
                features
                    .filter(|(j, _)| self.is_shiftable(*j))
                    .for_each(|(_, row)| centre_rows(row, outputs));
            }
        }
    }
}
