//! Solves a ridge-penalised problem with fewer rows than columns in the space of its rows.
//!
//! The optimal weights are a combination of the rows. With X·Xᵀ = UᵀU, the columns of Xᵀ·U⁻¹ are an
//! orthonormal basis for those, and in it the features are the square matrix Uᵀ.

use super::newton::Newton;
use super::point::clear_ignored_rows;
use super::problem::{Problem, Settings};

use crate::kernel::Floats;
use crate::limits::check_memory;
use crate::linalg::cholesky;
use crate::models::design::{Dense, Pass};

use crate::models::family::Form;
use crate::solver::Stop;

/// Whether X·Xᵀ is tried in `f32` first. That does for a classifier, but wide data fits other targets so
/// closely that the residuals need all digits of the scores.
fn tries_single(problem: &Problem<'_>) -> bool {
    !problem.design.is_sparse() && problem.family.escape(1.0, 0) != 0.0
}

/// The estimated nanoseconds of this method; infinite where it does not apply.
pub fn nanoseconds(problem: &Problem<'_>) -> f64 {
    let (design, penalty) = (problem.design, &problem.penalty);
    let (rows, columns) = (design.rows(), design.columns());
    let applies =
        penalty.is_smooth() && penalty.l2 > 0.0 && 3 * rows <= 2 * columns && rows <= 8192;
    if !applies || check_memory::<f64>("", (4 + problem.outputs()) * rows * rows).is_err() {
        return f64::INFINITY;
    }
    let (rows, entries) = (rows as f64, design.entries() as f64);
    let per_entry = if design.is_sparse() {
        10.0 + entries / columns as f64
    } else {
        1.0 + rows
            * if tries_single(problem) || problem.family.form() == Form::Quadratic {
                0.014
            } else {
                0.028
            }
    };
    entries * per_entry + 0.02 * rows.powi(3) * (1.0 + 3.0 * problem.outputs() as f64)
}

/// Moves `newton` to the optimum of the reduced problem. Returns whether that is proven to solve the
/// whole one; if not, its gradient is current.
pub fn solve(newton: &mut Newton<'_>) -> bool {
    let problem = newton.problem;
    let factors = [true, false].into_iter().skip(usize::from(!tries_single(&problem)));
    factors
        .filter_map(|single| row_factor(&problem, single, 0.0))
        .any(|factor| solve_with(newton, factor))
}

fn solve_with(newton: &mut Newton<'_>, mut factor: Vec<f64>) -> bool {
    let (problem, count) = (newton.problem, newton.problem.weight_count());
    let (size, outputs) = problem.score_shape();

    let each_output = |values: &mut [f64], solve: &dyn Fn(&mut [f64])| {
        for k in 0..outputs {
            let mut column: Vec<f64> = values[k..].iter().step_by(outputs).copied().collect();
            solve(&mut column);
            values[k..].iter_mut().step_by(outputs).zip(column).for_each(|(out, x)| *out = x);
        }
    };
    let mut coefficients = newton.point.coefficients.clone();
    let intercepts = coefficients.splice(count.., vec![0.0; outputs]).collect::<Vec<f64>>();
    let mut start = vec![0.0; size * outputs];
    Pass::new(problem.design, outputs).scoring(&coefficients).write_scores(&mut start);
    clear_ignored_rows(&problem, &mut start);
    each_output(&mut start, &|column| cholesky::solve_transposed(&factor, column));
    start.extend(intercepts);

    let left_out: Vec<usize> = (0..size).filter(|i| factor[i * size + i].is_infinite()).collect();
    left_out.iter().for_each(|i| factor[i * size + i] = 0.0);
    let design = Dense {
        values: Floats::Double(&factor),
        rows: size,
        columns: size,
        by_columns: true,
        origin: None,
    };
    let settings = Settings { tolerance: 0.25 * newton.settings.tolerance, ..newton.settings };
    let mut reduced = Newton::new(Problem { design: &design, ..problem }, settings, start);
    reduced.counts = newton.counts;
    let is_settled = reduced.run(f64::INFINITY) == Some(Stop::Converged);
    (newton.counts, newton.work.duals) = (reduced.counts, reduced.work.duals);

    let mut combination = reduced.point.coefficients;
    let intercepts = combination.split_off(size * outputs);
    left_out.iter().for_each(|i| factor[i * size + i] = f64::INFINITY);
    each_output(&mut combination, &|column| cholesky::solve_triangle(&factor, column));
    Pass::new(problem.design, outputs).correlating(&mut coefficients).read_values(&combination);
    coefficients[count..].copy_from_slice(&intercepts);
    adopt(newton, coefficients, is_settled)
}

/// Moves to these coefficients unless they are worse, and returns whether the dual estimate proves them.
pub fn adopt(newton: &mut Newton<'_>, coefficients: Vec<f64>, is_settled: bool) -> bool {
    let problem = newton.problem;
    let (before, value) = (newton.point.coefficients.clone(), newton.point.value(&problem));
    newton.move_to(coefficients);
    let goal = newton.goal();
    newton.gap = newton.prove(&goal, None, false);
    if is_settled && newton.gap <= goal.gap() {
        return true;
    }
    // Columns of very different sizes can cost X·Xᵀ all its digits.
    if newton.point.value(&problem).total_cmp(&value).is_gt() || newton.point.loss.is_nan() {
        newton.move_to(before);
    }
    newton.evaluate_gradient();
    false
}

/// U for X·Xᵀ + `ridge`/weight, in which a row that has no weight or depends on earlier ones has an infinite pivot. `None` if
/// `single` precision is too little.
pub fn row_factor(problem: &Problem<'_>, single: bool, ridge: f64) -> Option<Vec<f64>> {
    let (size, mut matrix) = (problem.design.rows(), problem.design.row_gram(single));
    for row in (0..size).filter(|&row| problem.rows.weight(row) == 0.0) {
        matrix[row * size..][..size].fill(0.0);
        matrix[row..].iter_mut().step_by(size).for_each(|entry| *entry = 0.0);
    }
    for row in (0..size).filter(|&row| problem.rows.weight(row) > 0.0) {
        matrix[row * size + row] += ridge / problem.rows.weight(row);
    }
    let diagonal: Vec<f64> = matrix.iter().step_by(size + 1).copied().collect();
    cholesky::factorise_with(&mut matrix, size, |i, pivot| match pivot / diagonal[i] {
        share if share > if single { 1e-3 } else { 1e-13 } => Some(pivot.sqrt()),
        _ => (!single || diagonal[i] == 0.0).then_some(f64::INFINITY),
    })?;
    (0..size).for_each(|row| matrix[row * size..][..row].fill(0.0));
    Some(matrix)
}
