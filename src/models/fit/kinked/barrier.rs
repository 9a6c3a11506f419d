//! Follows the rows' [central path](super::central) until the check accepts a point near its end.

use super::central::{Aim, Iterate};
use super::measures::{Kinks, standing};
use super::squares::Squares;
use super::{Estimate, Run};
use crate::models::fit::check::{Dual, Rounding, check, to_user};
use crate::models::fit::goal::{Goal, Standard};
use crate::models::fit::point::Point;
use crate::models::fit::problem::Problem;
use crate::report::Stop;

/// It takes tens of iterations.
const MOST_ITERATIONS: u32 = 150;
/// The refusals by the check at the end of the path after which it gives up.
const PATIENCE: u32 = 6;
/// The kink is at first rounded off over this share of the mean residual, or of a typical move if that is less.
const FIRST_WIDTH: [f64; 2] = [0.5, 0.3];
/// A step that is cut to this share shows that the rows have further to go, and the width grows by this factor.
const WIDENING: (f64, f64) = (0.03, 20.0);
/// How far residuals may run off, as a multiple of their mean.
const REACH: f64 = 10.0;
/// The least-squares fits are solved to this share of the gap that is left.
const ACCURACY: f64 = 1e-3;

/// Improves the estimate until its gap, as a share of the objective, is `tolerance`. `typical` is how far a
/// score is expected to move. A fit that is rougher than the user's is not checked, and leaves its last
/// iterate but one as the earlier coefficients.
pub fn fit(
    run: &mut Run<'_>,
    problem: &Problem<'_>,
    estimate: &mut Estimate,
    typical: Option<f64>,
    tolerance: f64,
) -> Result<(), Stop> {
    let mut squares = Squares::new(problem, &estimate.coefficients, run.remedies);
    let (residuals, weight) = (&squares.point.scores, problem.total_weight());
    let null = (run.standard.null_reference / weight).max(f64::MIN_POSITIVE.powf(0.25));
    let mean = problem.rows.total(|row, _| residuals[row].abs()) / weight;
    // Rows that are far on the right side of a hinge would widen each start on a path by more.
    let mean = mean.max(ACCURACY * null).min(REACH * REACH * null);
    let (cold, reach) = (FIRST_WIDTH[0] * mean, REACH * mean.max(null));
    let mut width =
        typical.map_or(cold, |size| (FIRST_WIDTH[1] * size).max(ACCURACY * cold).min(cold));
    let mut iterate = Iterate::new(problem, residuals, width, reach);
    let [mut value, ..] = standing(problem, &estimate.coefficients, &estimate.duals, residuals);
    let (mut refusals, mut patience, mut least_gap) = (0, PATIENCE, f64::INFINITY);
    for _ in 0..MOST_ITERATIONS {
        (run.monitor)(run.counts).map_or(Ok(()), Err)?;
        (run.counts.iterations, run.counts.costs) =
            (run.counts.iterations + 1, run.counts.costs + 1);
        run.counts.gradients += std::mem::take(&mut squares.gradients);
        let products = iterate.products(problem, [0.0; 2], &mut squares.scratch);
        let accuracy = (ACCURACY * products / value).max(0.1 * tolerance).min(ACCURACY);
        let goal =
            Goal { tolerance: accuracy, reference: value.max(f64::MIN_POSITIVE), ..Goal::EXACT };
        let previous = squares.point.coefficients.clone();
        squares.prepare(&iterate, 0.01 * tolerance * value);
        solve_for(Aim::PREDICTOR, &mut iterate, &mut squares, &goal);
        std::mem::swap(&mut iterate.predicted, &mut iterate.corrected);

        let Point { coefficients, scores, slopes, .. } = &squares.point;
        let [reached, gap, floor] = standing(problem, coefficients, slopes, scores);
        let target = (tolerance.max(16.0 * f64::EPSILON) * reached).max(floor);
        if !(products > 0.0 && f64::EPSILON * reached <= run.standard.null_reference.max(value)) {
            break;
        } else if reached <= value && refusals == 0 {
            (estimate.coefficients, value) = (coefficients.clone(), reached);
        }
        if gap.min(reached) <= target || products <= 0.01 * target {
            let slopes = iterate.final_slopes(Kinks::of(problem), refusals % 2 == 0);
            let exact = Goal { tolerance: 0.1 * tolerance, ..goal };
            let mut duals = squares.dual_point(slopes, &mut iterate.corrected, &exact);
            let coefficients = squares.point.coefficients.clone();
            if tolerance > run.standard.tolerance {
                *estimate = Estimate { coefficients, duals, earlier: Some(previous) };
                return Ok(());
            }
            let dual =
                Dual { entries: &mut duals, is_slopes: false, rounding: Rounding::OfEntries };
            let (standard, user) =
                (Standard { tolerance, ..run.standard }, to_user(problem, &coefficients));
            let verdict = check((problem, &standard), user, dual, &mut Point::new(problem));
            if verdict.gap < least_gap || verdict.is_converged {
                (*estimate, least_gap) =
                    (Estimate { coefficients, duals, earlier: None }, verdict.gap);
            }
            (refusals, patience) = (refusals + 1, patience - u32::from(products <= target));
            if verdict.is_converged {
                return Ok(());
            } else if patience == 0 {
                break;
            }
        }

        let aim = iterate.aim(problem, products, &mut squares.scratch);
        solve_for(aim, &mut iterate, &mut squares, &goal);
        let length = iterate.advance(aim, &mut squares.scratch);
        if length < WIDENING.0 && width < cold && refusals == 0 {
            width *= WIDENING.1;
            squares.move_to(estimate.coefficients.clone());
            iterate = Iterate::new(problem, &squares.point.scores, width, reach);
        }
    }
    Err(Stop::PrecisionLimit)
}

/// Moves the coefficients to the end of a step, and leaves its change of the slopes as the corrector's.
fn solve_for(aim: Aim, iterate: &mut Iterate, squares: &mut Squares<'_>, goal: &Goal) {
    let mut changes = std::mem::take(&mut iterate.corrected);
    iterate.slope_changes(aim, &squares.point.scores, &mut changes);
    squares.minimise(&iterate.slopes, &mut changes, goal);
    iterate.corrected = changes;
}
