//! The proof that there is no minimum: a direction along which no row's loss rises, and one falls for
//! ever (Albert and Anderson, 1984).

use crate::kernel::vector::{largest, sum_over};
use crate::models::fit::problem::Problem;
use std::ops::Range;

/// A row falls if it moves by this many times what rounding could explain.
const CLEAR: f64 = 1e3;

/// Turns the changes of some rows' scores into moves that are positive where the loss falls for ever, and
/// negative where it rises in the end. With several scores, each is measured from the target's.
fn constraint_moves(problem: &Problem<'_>, rows: Range<usize>, changes: &mut [f64]) {
    problem.clear_ignored(rows.clone(), changes);
    for (row, &target) in changes.chunks_mut(problem.outputs()).zip(&problem.rows.targets[rows]) {
        let base = if row.len() > 1 { row[target as usize] } else { 0.0 };
        for (output, change) in row.iter_mut().enumerate() {
            *change = match problem.family.escape(target, output) {
                0.0 => -(*change - base).abs(),
                sign => sign * (*change - base),
            };
        }
    }
}

/// Whether the objective falls for ever along `direction`. The rows that rise may do so only by the
/// rounding of their own columns.
pub fn proves_no_minimum(problem: &Problem<'_>, direction: &[f64], moves: &mut [f64]) -> bool {
    let outputs = problem.outputs();
    let is_allowed = |(feature, changes): (usize, &[f64])| {
        let term = problem.penalty.term(feature);
        let is_blocked = |&change: &f64| term.bounds[usize::from(change > 0.0)].is_finite();
        // Any number may be added to a feature's weights for all classes, so one bound alone blocks nothing.
        let is_open = match changes {
            [change] => !is_blocked(change),
            _ => term.bounds.iter().any(|bound| bound.is_infinite()),
        };
        largest(changes) == 0.0 || (problem.penalty.is_free(feature) && is_open)
    };
    let (weights, intercepts) = direction.split_at(problem.weight_count());
    let is_finite = direction.iter().all(|change| change.is_finite());
    if !(is_finite && weights.chunks(outputs).enumerate().all(is_allowed))
        || (!problem.intercept && largest(intercepts) > 0.0)
    {
        return false;
    }
    let pass = problem.pass(outputs).scoring(direction);
    let [rise, fall] = pass.run([moves], |rows, [moves], block| {
        constraint_moves(problem, rows, block);
        moves.copy_from_slice(block);
        [-1.0, 1.0].map(|sign| sum_over(moves, moves, move |m, _| (sign * m).max(0.0).powi(2)))
    });
    let mut squares = vec![0.0; problem.design.columns() + 1];
    problem.pass(1).correlating_squares(&mut squares).run([], |rows, [], block| {
        let rises = |row: usize| moves[row * outputs..][..outputs].iter().any(|m| *m < 0.0);
        block.iter_mut().zip(rows).for_each(|(out, row)| *out = f64::from(rises(row)));
        []
    });
    let terms = direction
        .chunks(outputs)
        .zip(squares)
        .map(|(changes, square)| largest(changes) * square.sqrt());
    let size: f64 = terms.filter(|term| !term.is_nan()).sum();
    let noise = 8.0 * problem.sum_rounding() * size;
    rise.sqrt() <= 8.0 * problem.column_rounding() * size
        && fall.sqrt() > CLEAR * noise.max(rise.sqrt())
}
