//! Narrows a fit down to the rows whose side of their kink is in doubt.

use super::measures::{Kinks, median_size, residuals, standing};
use super::rows::{self, Subset};
use super::{Estimate, Run, ascent, barrier};
use crate::kernel::vector::update;
use crate::models::fit::problem::Problem;
use crate::report::Stop;

/// A row may yet cross its kink if it is nearer than this multiple of its latest move plus a typical one: after
/// a fit to a sample or for another penalty, and after a rough fit to the same rows, whose last move is short.
const SAFETY: [f64; 2] = [0.5, 4.0];
/// The multiple doubles whenever rows have crossed, and beyond this no more are merged.
const MOST_SAFETY: f64 = 100.0;
/// A typical move is this multiple of the median one.
const TYPICAL: f64 = 1.5;
/// A rough fit holds for the merged rows too, if they multiply its gap by no more than this.
const CLOSE: f64 = 30.0;

/// A tenth of the share of the objective by which a fit to so many rows misses that to far more.
fn rough_tolerance(problem: &Problem<'_>) -> f64 {
    0.1 * (problem.weight_count() + 1) as f64 / problem.design.rows() as f64
}

/// Improves the estimate until its gap, as a share of the objective, is about `tolerance`.
pub fn fit(
    run: &mut Run<'_>,
    problem: &Problem<'_>,
    estimate: &mut Estimate,
    tolerance: f64,
) -> Result<(), Stop> {
    if ascent::ascend(run, problem, estimate, tolerance)? {
        return Ok(());
    }
    let is_cold = estimate.earlier.is_none();
    for size in problem.sizes().sample_sizes().into_iter().filter(|_| is_cold) {
        let subset = Subset::sample(problem, size);
        let (coefficients, earlier) = (estimate.coefficients.clone(), estimate.earlier.take());
        let mut own = Estimate { coefficients, duals: vec![0.0; subset.len()], earlier };
        let ending = subset.with_problem(problem, |sample| {
            fit_doubtful(run, sample, &mut own, rough_tolerance(sample).max(tolerance))
        });
        match ending {
            Ok(()) | Err(Stop::PrecisionLimit) => {}
            stopped => return stopped,
        }
        estimate.earlier = Some(std::mem::replace(&mut estimate.coefficients, own.coefficients));
    }
    fit_doubtful(run, problem, estimate, tolerance)
}

/// Fits the rows in doubt, and adds those that cross their kink, until none does. If they are many, a rough
/// fit comes first, which leaves far fewer in doubt.
fn fit_doubtful(
    run: &mut Run<'_>,
    problem: &Problem<'_>,
    estimate: &mut Estimate,
    tolerance: f64,
) -> Result<(), Stop> {
    let (sizes, kinks) = (problem.sizes(), Kinks::of(problem));
    let (mut now, mut moves) = (vec![0.0; sizes.rows], vec![0.0; sizes.rows]);
    residuals(problem, &estimate.coefficients, &mut now);
    let mut has_moved =
        estimate.earlier.take().map(|earlier| residuals(problem, &earlier, &mut moves)).is_some();
    let (mut kept, mut safety, mut is_fitted) = (Vec::new(), SAFETY[0], false);
    let mut rough = Some(rough_tolerance(problem)).filter(|rough| *rough > 10.0 * tolerance);
    loop {
        update(&mut moves, &now, &now, |before, now, _| (now - before).abs());
        let typical = median_size(&moves).filter(|_| has_moved).map(|median| TYPICAL * median);
        let choose = |share: f64| {
            rows::choose(problem, &kept, |row| {
                now[row].abs() <= share * (moves[row] + typical.unwrap_or(0.0))
                    || (is_fitted && kinks.has_crossed(row, estimate.duals[row], now[row]))
            })
        };
        // After a fit to merged rows, only those that have crossed their kink, or nearly, are in doubt.
        let share = if kept.is_empty() { safety } else { 0.25 * safety };
        let may_merge = has_moved && safety < MOST_SAFETY;
        let chosen = may_merge.then(|| choose(share).or_else(|| choose(0.5 * share))).flatten();
        rough = rough
            .filter(|_| sizes.is_worth_narrowing(chosen.as_ref().map_or(sizes.rows, Vec::len)));
        let (accuracy, before) = (rough.unwrap_or(tolerance), estimate.coefficients.clone());
        let ending = match &chosen {
            Some(rows) => fit_merged(run, problem, estimate, (rows, &now, typical), accuracy),
            None => barrier::fit(run, problem, estimate, typical, accuracy),
        };
        match ending {
            _ if chosen.is_none() && rough.is_none() => return ending,
            Ok(()) => (kept, has_moved, is_fitted) = (chosen.unwrap_or_default(), true, true),
            Err(Stop::PrecisionLimit) => {
                (estimate.coefficients, has_moved, rough) = (before, false, None);
                continue;
            }
            stopped => return stopped,
        }
        std::mem::swap(&mut now, &mut moves);
        residuals(problem, &estimate.coefficients, &mut now);
        let [value, gap, floor] = standing(problem, &estimate.coefficients, &estimate.duals, &now);
        match (rough, estimate.earlier.take()) {
            (None, _) if gap <= (tolerance * value).max(floor) => return Ok(()),
            (Some(share), Some(earlier)) if gap <= CLOSE * share * value || kept.is_empty() => {
                (kept, safety, rough) = (Vec::new(), SAFETY[1], None);
                residuals(problem, &earlier, &mut moves);
            }
            _ => safety *= 2.0,
        }
    }
}

/// Fits the `kept` rows and the merged others. Their loss is never above that of all rows, and their
/// dual point is one for all rows too.
fn fit_merged(
    run: &mut Run<'_>,
    problem: &Problem<'_>,
    estimate: &mut Estimate,
    (kept, residuals, typical): (&[usize], &[f64], Option<f64>),
    tolerance: f64,
) -> Result<(), Stop> {
    let (subset, duals) = Subset::merged(problem, kept, residuals, &mut estimate.duals);
    let mut own = Estimate { coefficients: estimate.coefficients.clone(), duals, earlier: None };
    let ending = subset.with_problem(problem, |merged| {
        barrier::fit(run, merged, &mut own, typical, 0.8 * tolerance)
    });
    subset.spread(kept, &own.duals, &mut estimate.duals);
    (estimate.coefficients, estimate.earlier) = (own.coefficients, own.earlier);
    ending
}
