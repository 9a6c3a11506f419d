//! Solves a ridge-penalised problem with fewer rows than columns in the space of its rows.
//!
//! The optimal weights are a combination of the rows. With X·Xᵀ = UᵀU, the columns of Xᵀ·U⁻¹ are an
//! orthonormal basis for those, and in it the features are the square matrix Uᵀ.

use super::driver::{Driver, Monitor, Pause};
use super::problem::{Problem, Settings};
use crate::kernel::Floats;
use crate::linalg::cholesky;
use crate::models::design::{Dense, Survey};
use crate::report::Stop;

/// A row that keeps less than this share of its square in `f32`, or in `f64`, is not told from earlier ones.
const LEAST_PIVOT: [f64; 2] = [1e-3, 1e-13];

/// Whether X·Xᵀ is tried in `f32` first. That does for a classifier, but wide data fits other targets so
/// closely that the residuals need all digits of the scores.
fn tries_single(problem: &Problem<'_>) -> bool {
    !problem.design.is_sparse() && problem.family.escape(1.0, 0) != 0.0
}

/// The estimated time of this method; infinite where it does not apply.
pub fn time(problem: &Problem<'_>) -> f64 {
    let penalty = &problem.penalty;
    let applies = penalty.is_smooth() && penalty.l2 > 0.0 && penalty.factors.is_none();
    if applies { problem.sizes().row_space(tries_single(problem)) } else { f64::INFINITY }
}

/// Moves `driver` to the optimum of the reduced problem, and says so if that ends the whole fit.
pub fn solve(driver: &mut Driver<'_>, monitor: Monitor<'_>) -> Option<Pause> {
    let problem = driver.problem;
    let precisions = [true, false].into_iter().skip(usize::from(!tries_single(&problem)));
    let mut factors = precisions.filter_map(|single| row_factor(&problem, single));
    factors.find_map(|factor| solve_with(driver, factor, monitor))
}

fn solve_with(
    driver: &mut Driver<'_>,
    mut factor: Vec<f64>,
    monitor: Monitor<'_>,
) -> Option<Pause> {
    let (problem, count) = (driver.problem, driver.problem.weight_count());
    let (size, outputs) = (problem.design.rows(), problem.outputs());

    let each_output = |values: &mut [f64], solve: &dyn Fn(&mut [f64])| {
        for k in 0..outputs {
            let mut column: Vec<f64> = values[k..].iter().step_by(outputs).copied().collect();
            solve(&mut column);
            values[k..].iter_mut().step_by(outputs).zip(column).for_each(|(out, x)| *out = x);
        }
    };
    let mut coefficients = driver.point.coefficients.clone();
    let intercepts = coefficients.splice(count.., vec![0.0; outputs]).collect::<Vec<f64>>();
    let mut start = vec![0.0; size * outputs];
    problem.pass(outputs).scoring(&coefficients).write_scores(&mut start);
    problem.clear_ignored(0..size, &mut start);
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
    let survey = Survey { norm: problem.survey.norm, ..Survey::default() };
    let settings = Settings { tolerance: 0.25 * driver.settings.tolerance, ..driver.settings };
    let mut reduced =
        Driver::new(Problem { design: &design, survey: &survey, ..problem }, settings, start);
    reduced.counts = driver.counts;
    // The monitor sees the iterations, but the point from which they began.
    let pause = reduced.run(f64::INFINITY, &mut |reduced| {
        driver.counts = reduced.counts;
        monitor(driver)
    });
    let duals = reduced.duals;
    driver.counts = reduced.counts;

    let mut combination = reduced.point.coefficients;
    let intercepts = combination.split_off(size * outputs);
    left_out.iter().for_each(|i| factor[i * size + i] = f64::INFINITY);
    each_output(&mut combination, &|column| cholesky::solve_triangle(&factor, column));
    problem.pass(outputs).correlating(&mut coefficients).read_values(&combination);
    coefficients[count..].copy_from_slice(&intercepts);
    // No later step changes a constant column's weights, so their rounding goes to the intercepts.
    let row = (0..size).find(|&row| problem.rows.weight(row) > 0.0).unwrap_or(0);
    for (&j, k) in problem.survey.constant.iter().flat_map(|j| (0..outputs).map(move |k| (j, k))) {
        let weight = std::mem::take(&mut coefficients[j * outputs + k]);
        coefficients[count + k] += problem.design.entry(row, j) * weight;
    }

    // Columns of very different sizes can cost X·Xᵀ all its digits.
    let (before, value) = (driver.point.coefficients.clone(), driver.value());
    driver.move_to(coefficients);
    if driver.value().total_cmp(&value).is_gt() || driver.value().is_nan() {
        driver.move_to(before);
    }
    driver.duals = duals;
    match pause {
        Pause::Accepted(_) => Some(driver.check(driver.user_coefficients(), false))
            .filter(|verdict| verdict.is_converged)
            .map(Pause::Accepted),
        Pause::Stopped(Stop::PrecisionLimit) => None,
        pause => Some(pause),
    }
}

/// U for X·Xᵀ, in which a row that has no weight or depends on earlier ones has an infinite pivot. `None`
/// if `single` precision is too little.
fn row_factor(problem: &Problem<'_>, single: bool) -> Option<Vec<f64>> {
    let (size, mut matrix) = (problem.design.rows(), problem.design.row_gram(single));
    for row in (0..size).filter(|&row| problem.rows.weight(row) == 0.0) {
        matrix[row * size..][..size].fill(0.0);
        matrix[row..].iter_mut().step_by(size).for_each(|entry| *entry = 0.0);
    }
    let diagonal: Vec<f64> = matrix.iter().step_by(size + 1).copied().collect();
    cholesky::factorise_with(&mut matrix, size, |i, pivot| match pivot / diagonal[i] {
        share if share > LEAST_PIVOT[usize::from(!single)] => Some(pivot.sqrt()),
        _ => (!single || diagonal[i] == 0.0).then_some(f64::INFINITY),
    })?;
    (0..size).for_each(|row| matrix[row * size..][..row].fill(0.0));
    Some(matrix)
}
