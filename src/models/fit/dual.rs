//! Turns the slopes that a Newton step predicts into a point of the dual problem, for the check.

use super::point::{Point, apply_curvature, entries_of};
use super::problem::Problem;
use crate::kernel::rows::{add_rows, repeat};
use crate::kernel::vector::{add_scaled, sum, sum_over};
use crate::linalg::ConjugateGradients;

/// How much of the room that the loss's conjugate allows a prediction may take. The rest is for balancing.
const ROOM: f64 = 0.125;
/// Scores that are handled at a time.
const BLOCK: usize = 1024;

/// Moves `duals` into the domain of the conjugates. With an intercept, it then makes them sum to zero, by
/// the change of the slopes that a change of the intercepts would make.
pub fn make_feasible(problem: &Problem<'_>, point: &Point, duals: &mut [f64]) {
    let outputs = problem.outputs();
    problem.sum_rows([duals], |rows, [duals]| {
        problem.family.limit_duals(&point.evaluated(problem, rows), ROOM, duals);
        []
    });
    if problem.intercept {
        let change = balancing_intercepts(problem, point, duals);
        problem.sum_rows([duals], |rows, [duals]| {
            let curvatures = &point.curvatures[entries_of(&rows, outputs)];
            each_response(curvatures, &change, |top, response| {
                add_scaled(&mut duals[top..][..response.len()], -1.0, response);
            });
            []
        });
    }
}

/// Hands `take` the change of the slopes when the intercepts change, a block at a time with its start.
fn each_response(curvatures: &[f64], change: &[f64], mut take: impl FnMut(usize, &[f64])) {
    let len = BLOCK.next_multiple_of(change.len());
    let mut block = vec![0.0; len.min(curvatures.len())];
    for (top, curvatures) in (0..).step_by(len).zip(curvatures.chunks(len)) {
        let block = &mut block[..curvatures.len()];
        repeat(block, change);
        apply_curvature(curvatures, change.len(), block);
        take(top, block);
    }
}

/// Solves the intercepts' block of the Hessian for Σθ, by conjugate gradients that are preconditioned by
/// each class's total curvature.
fn balancing_intercepts(problem: &Problem<'_>, point: &Point, duals: &[f64]) -> Vec<f64> {
    let outputs = problem.outputs();
    let (mut excess, mut totals) = (vec![0.0; outputs], vec![0.0; outputs]);
    add_rows(&mut excess, duals);
    add_rows(&mut totals, &point.curvatures);
    let mut size = [if outputs > 1 { sum_over(duals, duals, |dual, _| dual.abs()) } else { 0.0 }];
    problem.add_across(&mut [&mut excess, &mut totals, &mut size]);
    if outputs == 1 {
        return vec![if totals[0] > 0.0 { excess[0] / totals[0] } else { 0.0 }];
    }
    let noise = (f64::EPSILON * size[0]).powi(2) / sum(&totals);
    let mut system = ConjugateGradients::new(excess);
    for _ in 0..2 * outputs.min(50) {
        // The same change in every class has no effect, and the residual has only rounding that way.
        let drift = sum(&system.residual) / sum(&totals);
        add_scaled(&mut system.residual, -drift, &totals);
        let scaled: Vec<f64> = system.residual.iter().zip(&totals).map(|(r, c)| r / c).collect();
        let energy = system.aim(&scaled);
        if energy.is_nan() || energy <= noise {
            break;
        }
        let mut image = vec![0.0; outputs];
        each_response(&point.curvatures, &system.search, |_, block| add_rows(&mut image, block));
        problem.add_across(&mut [&mut image]);
        if system.advance(&image).is_none() {
            break;
        }
    }
    system.solution
}
