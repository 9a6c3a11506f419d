//! The augmented Lagrangian method (Hestenes; Powell; Rockafellar, 1976) on a loss with a kink.
//!
//! The loss is the largest θ·r over an interval of slopes. Subtracting (width/2)·(θ − θ₀)² there makes it
//! Huber's loss of r + width·θ₀. The slopes at the minimum of that are the next θ₀, and a dual point.

use super::{Estimate, Run};
use crate::kernel::vector::{sum, sum_over, update as update_each};
use crate::models::family::{Evaluated, Rows};
use crate::models::fit::driver::{Driver, Pause};
use crate::models::fit::goal::Goal;
use crate::models::fit::problem::Problem;
use crate::report::Stop;

/// A gain that has stopped falling is rounding if it is within this factor of the least to expect.
const NOISE: f64 = 1e6;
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

/// About the median magnitude of the entries that are not 0. Wild rows do not move it.
pub fn median_size(entries: &[f64]) -> Option<f64> {
    let some = entries.iter().step_by(entries.len().div_ceil(BLOCK));
    let mut sizes: Vec<f64> = some.map(|entry| entry.abs()).filter(|size| *size > 0.0).collect();
    let middle = sizes.len() / 2;
    (!sizes.is_empty()).then(|| *sizes.select_nth_unstable_by(middle, f64::total_cmp).1)
}

/// The median distance from the kink, or `most` if that is less.
pub fn first_width(problem: &Problem<'_>, residuals: &[f64], most: Option<f64>) -> f64 {
    let distance = median_size(residuals)
        .unwrap_or_else(|| problem.largest(residuals).max(f64::MIN_POSITIVE.sqrt()));
    distance.min(most.unwrap_or(f64::INFINITY))
}

/// One update of the multipliers. The smooth fit stops once a step gains less than `accuracy`, or only
/// rounding.
///
/// Its scores are the residuals themselves. Those near the kink are small, so they keep their digits as
/// steps are added to them, and their slopes become a dual point to the last digit.
pub fn update(
    run: &mut Run<'_>,
    problem: &Problem<'_>,
    estimate: &mut Estimate,
    width: f64,
    accuracy: f64,
) -> Result<(), Stop> {
    let (rows, origin) = (problem.rows, problem.family.origin());
    let offset = |(row, (dual, target)): (usize, (&f64, &f64))| {
        let shift = if rows.weight(row) > 0.0 { width * dual / rows.weight(row) } else { 0.0 };
        shift + problem.offsets.map_or(0.0, |all| all[row]) - (target - origin)
    };
    let offsets: Vec<f64> =
        estimate.duals.iter().zip(rows.targets).enumerate().map(offset).collect();
    // Of the targets only the signs are left, on which the slopes may depend.
    let signs: Vec<f64> =
        rows.targets.iter().map(|&y| f64::from(y > 0.0) * f64::MIN_POSITIVE).collect();
    let family = problem.family.smoothed(width).ok_or(Stop::PrecisionLimit)?;
    let smooth = Problem {
        family: &*family,
        rows: Rows { targets: &signs, ..rows },
        offsets: Some(&offsets),
        ..*problem
    };
    let mut driver = Driver::new(smooth, run.settings, estimate.coefficients.clone());
    let Goal { reference, floor, .. } = driver.goal();
    driver.standard.tolerance = (accuracy / reference).min(1e-2);
    (driver.counts, driver.is_checked) = (run.counts, false);
    let (first, mut previous) = (run.counts.iterations, f64::INFINITY);
    let pause = driver.run(f64::INFINITY, &mut |driver| {
        let (gain, floor) = (driver.latest_gain(), floor.max(f64::EPSILON.powi(2) * reference));
        let is_rounding = gain <= floor
            || (gain <= NOISE * floor && gain >= std::mem::replace(&mut previous, gain));
        // The first step is heavily damped, and says little about what is left.
        let is_enough = driver.counts.iterations > first + 1 && (gain <= accuracy || is_rounding);
        if is_enough { Some(Stop::Converged) } else { (run.monitor)(driver.counts) }
    });
    run.counts = driver.counts;
    (estimate.duals, estimate.coefficients) = (driver.point.slopes, driver.point.coefficients);
    balance(problem, &mut estimate.duals);
    match pause {
        Pause::Stopped(stop) if stop != Stop::Converged => Err(stop),
        _ => Ok(()),
    }
}

/// Makes Σθ zero if there is an intercept. Each entry inside its interval takes a share of the change that
/// is in proportion to its room.
pub fn balance(problem: &Problem<'_>, duals: &mut [f64]) {
    let room = |row: usize, dual: f64| {
        let [lowest, highest] = problem
            .family
            .kink(problem.rows.targets[row])
            .map(|slope| slope * problem.rows.weight(row));
        (dual - lowest).min(highest - dual)
    };
    let (excess, total) =
        (sum(duals), duals.iter().enumerate().map(|(row, &dual)| room(row, dual)).sum::<f64>());
    if problem.intercept && total > excess.abs() {
        duals
            .iter_mut()
            .enumerate()
            .for_each(|(row, dual)| *dual -= excess / total * room(row, *dual));
    }
}
