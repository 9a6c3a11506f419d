//! The check for several least-squares fits in one pass, with each fit's residuals as its dual point.

use super::gap::{RowSums, Verdict, rough_score_error};
use super::origin::from_user;
use crate::kernel::vectorised;
use crate::models::fit::goal::Goal;
use crate::models::fit::problem::Problem;

/// Fits that are checked together: a whole number of panels for the matrix product.
pub const BATCH: usize = 24;

/// The verdicts on up to [`BATCH`] fits of a quadratic loss. Each is the user's coefficients, for a
/// problem that differs from the others in its penalty alone.
pub fn check_batch(fits: Vec<(Problem<'_>, Vec<f64>)>, tolerance: f64) -> Vec<Verdict> {
    let problem = fits[0].0;
    let own: Vec<Vec<f64>> = fits.iter().map(|fit| from_user(&problem, &fit.1)).collect();
    let entry = |index: usize| own.get(index % BATCH).map_or(0.0, |fit| fit[index / BATCH]);
    let coefficients: Vec<f64> = (0..own[0].len() * BATCH).map(entry).collect();
    let (mut gradients, origin) = (vec![0.0; coefficients.len()], problem.family.origin());
    let pass = problem.pass(BATCH).scoring(&coefficients).correlating(&mut gradients);
    let losses = pass.run([], |rows, [], block| {
        let mut losses = [0.0; BATCH];
        vectorised!(for (row, scores) in rows.zip(block.as_chunks_mut::<BATCH>().0) {
            let weight = problem.rows.weight(row);
            let target =
                problem.rows.targets[row] - origin - problem.offsets.map_or(0.0, |all| all[row]);
            for (score, loss) in scores.iter_mut().zip(&mut losses) {
                let residual = if weight > 0.0 { *score - target } else { 0.0 };
                *score = weight * residual;
                *loss += 0.5 * *score * residual;
            }
        });
        losses
    });
    let curvatures = problem.total_weight();
    let judge = |(k, (problem, coefficients)): (usize, (Problem<'_>, Vec<f64>))| {
        let (weights, misfit) = (&own[k][..problem.weight_count()], losses[k]);
        let value = misfit + problem.penalty.value(weights);
        let score_scale = (2.0 * misfit / curvatures).sqrt();
        let goal = Goal {
            tolerance,
            reference: value,
            misfit,
            floor: 0.0,
            score_scale,
            settled_change: 0.0,
        };
        let sums = RowSums { value, slopes: curvatures * score_scale, curvatures };
        let correlations: Vec<f64> = gradients[k..].iter().step_by(BATCH).copied().collect();
        let scaled_brackets = |scale: f64| (1.0 - scale).powi(2) * misfit;
        let score_error = rough_score_error(&problem, &own[k]);
        let gap = sums.gap((&problem, &goal), [weights, &correlations], 0.0, scaled_brackets)
            + curvatures * score_error.powi(2);
        let is_converged =
            value.is_finite() && gap <= goal.gap() && sums.is_negligible(score_error, &goal);
        Verdict {
            coefficients,
            value,
            gap,
            is_converged,
            blur: sums.slopes * score_error,
            is_blurred: false,
            reference: value,
        }
    };
    fits.into_iter().enumerate().map(judge).collect()
}
