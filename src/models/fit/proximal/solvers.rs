//! Hands a subproblem to the solver for its penalty.

use super::coordinates::Subproblem;
use super::face::FaceSolver;
use super::groups::{self, GroupFactor};
use super::subproblem::{self, Accuracy};

/// The factors that serve from one subproblem to the next.
#[derive(Default)]
pub struct Solvers {
    pub faces: FaceSolver,
    groups: GroupFactor,
}

impl Solvers {
    /// Returns whether the result is accurate enough to try the check with.
    pub fn minimise(&mut self, subproblem: &mut Subproblem<'_>, accuracy: &Accuracy<'_>) -> bool {
        if accuracy.problem.penalty.is_grouped() {
            groups::minimise(subproblem, &mut self.groups, accuracy)
        } else {
            subproblem::minimise(subproblem, &mut self.faces, accuracy)
        }
    }
}
