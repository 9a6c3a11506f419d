//! The augmented Lagrangian method (Hestenes; Powell; Rockafellar, 1976) on a loss with a kink.
//!
//! The loss is the largest θ·r over an interval of slopes. Subtracting (width/2)·(θ − θ₀)² there makes it
//! Huber's loss of r + width·θ₀. The slopes at the minimum of that are the next θ₀, and a dual point.

use super::{Estimate, Run};
use crate::kernel::vector::{sum_over, update as update_each};
use crate::models::family::Evaluated;
use crate::models::fit::driver::{Driver, Pause};
use crate::models::fit::problem::Problem;
use crate::report::Stop;

/// Rows that are evaluated at a time.
const BLOCK: usize = 1024;

/// The objective, the rows' part of the gap, and the gap that rounding alone can cause.
pub fn standing(problem: &Problem<'_>, estimate: &Estimate, residuals: &[f64]) -> [f64; 3] {
    let (family, origin) = (problem.family, problem.family.origin());
    let [loss, gap, size] = problem.sum_rows([], |all, []| {
        let (mut sums, mut buffers) = ([0.0; 3], [[0.0; BLOCK]; 3]);
        for top in all.clone().step_by(BLOCK) {
            let part = top..all.end.min(top + BLOCK);
            let [scores, slopes, curvatures] =
                buffers.each_mut().map(|buffer| &mut buffer[..part.len()]);
            let rows = problem.rows.part(part.clone());
            update_each(scores, &residuals[part.clone()], rows.targets, move |_, r, y| {
                r + (y - origin)
            });
            sums[0] += family.derivatives(rows, scores, [slopes, curvatures])[0];
            sums[1] += family.brackets(
                &Evaluated { rows, scores, slopes, curvatures },
                1.0,
                &estimate.duals[part],
            );
            sums[2] += rows.weights.map_or_else(
                || sum_over(scores, scores, |z, _| z.abs()),
                |all| sum_over(scores, all, |z, w| z.abs() * w),
            );
        }
        sums
    });
    [
        loss + problem.penalty.value(&estimate.coefficients[..problem.weight_count()]),
        gap,
        4.0 * f64::EPSILON * size,
    ]
}

/// Whether a row is on the other side of its kink than its dual entry says.
pub fn has_crossed(problem: &Problem<'_>, estimate: &Estimate, row: usize, residual: f64) -> bool {
    let [lowest, highest] = problem.family.kink(problem.rows.targets[row]);
    residual * (estimate.duals[row] - 0.5 * problem.rows.weight(row) * (lowest + highest)) < 0.0
}

/// The median distance from the kink, which wild targets do not move, or `most` if that is less.
pub fn first_width(problem: &Problem<'_>, residuals: &[f64], most: Option<f64>) -> f64 {
    let some = residuals.iter().step_by(problem.design.rows().div_ceil(BLOCK));
    let mut sizes: Vec<f64> =
        some.map(|residual| residual.abs()).filter(|size| *size > 0.0).collect();
    if sizes.is_empty() {
        sizes.push(problem.largest(residuals).max(f64::MIN_POSITIVE.sqrt()));
    }
    let middle = sizes.len() / 2;
    sizes.select_nth_unstable_by(middle, f64::total_cmp).1.min(most.unwrap_or(f64::INFINITY))
}

/// One update of the multipliers. The smooth fit stops once a step gains less than an `Ok` accuracy, or
/// once its own check proves an `Err` one.
pub fn update(
    run: &mut Run<'_>,
    problem: &Problem<'_>,
    estimate: &mut Estimate,
    width: f64,
    accuracy: Result<f64, f64>,
) -> Result<(), Stop> {
    let shift = |row: usize| {
        if problem.rows.weight(row) > 0.0 {
            width * estimate.duals[row] / problem.rows.weight(row)
        } else {
            0.0
        }
    };
    let offsets: Vec<f64> = (0..estimate.duals.len())
        .map(|row| shift(row) + problem.offsets.map_or(0.0, |all| all[row]))
        .collect();
    let family = problem.family.smoothed(width).ok_or(Stop::PrecisionLimit)?;
    let smooth = Problem { family: &*family, offsets: Some(&offsets), ..*problem };
    let mut driver = Driver::new(smooth, run.settings, estimate.coefficients.clone());
    let (Ok(gap) | Err(gap)) = accuracy;
    driver.standard.tolerance = (gap / driver.goal().reference).min(1e-2);
    driver.counts = run.counts;
    let pause = driver.run(f64::INFINITY, &mut |driver| {
        let is_enough = accuracy.is_ok_and(|gain| driver.latest_gain() <= gain);
        if is_enough { Some(Stop::Converged) } else { (run.monitor)(driver.counts) }
    });
    let is_accepted = matches!(pause, Pause::Accepted(_));
    run.counts = driver.counts;
    estimate.duals = if is_accepted { driver.duals } else { driver.point.slopes };
    estimate.coefficients = driver.point.coefficients;
    match pause {
        Pause::Stopped(stop) if stop != Stop::Converged => Err(stop),
        _ => Ok(()),
    }
}
