//! Hands a subproblem to the solver for its penalty.

use super::coordinates::{Coordinate, Subproblem};
use super::face::FaceSolver;
use super::group_face::GroupFactor;
use super::groups;
use super::subproblem::{self, Accuracy};
use crate::linalg::cholesky;
use crate::models::fit::problem::Problem;

const MOST_FREE: usize = 256;
/// A free column whose pivot is below this share of its diagonal entry depends on the others.
const LEAST_PIVOT: f64 = 1e-11;

/// The factors that serve from one subproblem to the next.
#[derive(Default)]
pub struct Solvers {
    pub faces: FaceSolver,
    groups: GroupFactor,
}

impl Solvers {
    /// Returns whether the result is accurate enough to try the check with.
    pub fn minimise(&mut self, subproblem: &mut Subproblem<'_>, accuracy: &Accuracy<'_>) -> bool {
        let penalty = &accuracy.problem.penalty;
        let is_accurate = if penalty.is_grouped() {
            groups::minimise(subproblem, &mut self.groups, accuracy)
        } else {
            subproblem::minimise(subproblem, &mut self.faces, accuracy)
        };
        if is_accurate && penalty.l1 > 0.0 && penalty.leaves_some_free() {
            solve_for_free(accuracy.problem, subproblem);
        }
        is_accurate
    }
}

/// The check allows a penalised weight's slope some error, but a free one's only rounding. This is one exact
/// step on the free coefficients alone, if they are few.
fn solve_for_free(problem: &Problem<'_>, subproblem: &mut Subproblem<'_>) {
    let is_free = |place: &usize| {
        let Coordinate { id, term, value, .. } = subproblem.coordinates[*place];
        let is_unpenalised =
            id >= problem.weight_count() || problem.penalty.is_free(id / problem.outputs());
        is_unpenalised && term.smooth_interval(value).is_some()
    };
    let places: Vec<usize> = (0..subproblem.coordinates.len()).filter(is_free).collect();
    if (1..=MOST_FREE).contains(&places.len()) {
        let mut matrix = subproblem.hessian.block(&places, &places);
        let mut moves: Vec<f64> = places.iter().map(|&place| -subproblem.slope(place)).collect();
        cholesky::factorise_with(&mut matrix, places.len(), |i, pivot| {
            let is_clear = pivot > LEAST_PIVOT * subproblem.coordinates[places[i]].curvature;
            Some(if is_clear { pivot.sqrt() } else { f64::INFINITY })
        });
        cholesky::solve(&matrix, &mut moves);
        places.into_iter().zip(moves).for_each(|(place, amount)| subproblem.nudge(place, amount));
    }
}
