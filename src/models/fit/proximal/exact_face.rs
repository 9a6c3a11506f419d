//! Finishes a proximal step on its face with the accuracy of QR. This is the last resort, for weights in
//! use whose columns are nearly dependent, and for a dual point with more digits than the weights have.

use super::face::first_end;
use crate::kernel::vector::add_scaled;
use crate::models::fit::goal::Goal;
use crate::models::fit::point::Point;
use crate::models::fit::problem::Problem;
use crate::models::fit::smooth::{Hessian, Smooth};
use crate::models::fit::step::{Buffers, Demand, StepMethod};
use crate::models::penalty::{Interval, UNBOUNDED};

/// The most weights that may leave the face in one step. Each costs a factorisation.
const MOST_CHANGES: usize = 32;

/// Moves the end of the step `direction` towards the minimum on its face, leaving each weight that reaches
/// a zero or a bound there. Returns whether it got to the minimum, and whether that was by QR.
pub fn finish(
    (problem, point): (&Problem<'_>, &Point),
    demand: &Demand<'_>,
    direction: &mut [f64],
    buffers: &mut Buffers<'_>,
) -> [bool; 2] {
    let (count, start) = (problem.weight_count(), &point.coefficients);
    let goal = Goal { tolerance: 0.0, settled_change: f64::INFINITY, ..*demand.goal };
    let (mut residual, mut outcome) = (vec![0.0; direction.len()], [false; 2]);
    let interval = |index: usize, change: f64| {
        let term = problem.term(index);
        let is_at_end = term.bounds.iter().any(|bound| change == bound - start[index]);
        term.smooth_interval(start[index] + change).filter(|_| !is_at_end)
    };
    if !direction.iter().all(|change| change.is_finite()) {
        direction.fill(0.0);
    }
    for _ in 0..MOST_CHANGES {
        let intervals: Vec<Option<Interval>> =
            (0..count).map(|i| interval(i, direction[i])).collect();
        let fixed: Vec<bool> = intervals.iter().map(Option::is_none).collect();
        let hessian = Hessian { problem, curvatures: &point.curvatures, fixed: Some(&fixed) };
        hessian.multiply(direction, &mut residual, buffers.changes);
        for (i, entry) in residual.iter_mut().enumerate() {
            let term = problem.term(i);
            let of_penalty = term.l1 * (start[i] + direction[i]).signum() + term.l2 * start[i];
            *entry = if i < count && fixed[i] {
                0.0
            } else {
                -(point.gradient[i] + of_penalty) - *entry
            };
        }
        let mut system = Smooth::new(problem);
        while system.try_harder(problem) {}
        let step =
            system.solve(&hessian, residual.clone(), &Demand { goal: &goal, ..*demand }, buffers);
        let positions =
            (0..count).map(|i| (start[i] + direction[i], intervals[i].unwrap_or(UNBOUNDED)));
        let end = first_end(positions.zip(step.direction.iter().copied()));
        add_scaled(direction, end.map_or(1.0, |end| end.0), &step.direction);
        outcome = [end.is_none(), system.reveals_rank()];
        let Some((_, index, end)) = end else { break };
        direction[index] = end - start[index];
    }
    problem.pass(problem.outputs()).scoring(direction).write_scores(buffers.changes);
    outcome
}
