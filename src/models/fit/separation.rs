//! Finds out whether the objective has no minimum.
//!
//! Without a penalty that happens just if some direction moves a few scores the way in which their loss
//! falls for ever, and no other score at all (Albert and Anderson, 1984). After some Newton steps those
//! scores are saturated: their slopes are nearly zero. The part of the coefficients that affects
//! saturated scores alone is then such a direction, which is checked row by row.

use super::certificate::Rounding;
use super::conjugate::Demand;
use super::point::{Point, apply_curvature, clear_ignored_rows, own_curvatures};
use super::preconditioner::Hessian;
use super::problem::Problem;
use super::smooth::Smooth;
use super::step::{Goal, Workspace};
use crate::kernel::vector::{add_scaled, dot, largest, sum, sum_over};
use crate::models::design::Pass;
use crate::models::family::Form;

/// A slope below this share of the mean, for the same sample weight, is saturated.
const SATURATED: f64 = 1e-5;
/// How often the guess of which scores run off is narrowed.
const ROUNDS: usize = 12;
/// A saturated score is about ten from where it began. A move below this is not what took it there.
const LEAST_MOVE: f64 = 0.1;

/// Whether the problem is of a kind that can lack a minimum.
pub fn is_possible(problem: &Problem<'_>) -> bool {
    problem.penalty.l1 == 0.0
        && problem.penalty.l2 == 0.0
        && problem.family.form() == Form::Exponential
}

/// The features whose weights grow without bound, if the objective has no minimum.
pub fn diverging_features(
    problem: &Problem<'_>,
    point: &Point,
    work: &mut Workspace,
) -> Option<Vec<usize>> {
    let outputs = problem.outputs();
    // 1 for each score that must not move, and 0 for those that may run off.
    let mut held = held_scores(problem, point)?;
    let is_bounded = |feature: usize, weights: &[f64]| {
        let bounds = problem.penalty.term(feature).bounds;
        weights.iter().any(|&weight| weight != 0.0 && bounds[usize::from(weight > 0.0)].is_finite())
    };
    let is_pinned =
        |feature: usize| problem.penalty.term(feature).bounds.iter().all(|bound| bound.is_finite());
    let mut fixed: Vec<bool> = (0..problem.design.columns()).map(is_pinned).collect();
    for _ in 0..ROUNDS {
        let hessian = Hessian { problem, curvatures: &held, fixed: Some(&fixed) };
        let direction = free_part(&hessian, &point.coefficients, work)?;
        let mut is_valid = true;
        for (score, change) in escapes(problem, &work.changes).enumerate() {
            if held[score] == 0.0 && change < -1e-8 * (1.0 + point.scores[score].abs()) {
                (held[score], is_valid) = (1.0, false);
            }
        }
        let sizes = column_norms(problem, |row| f64::from(problem.rows.weight(row) > 0.0));
        let least = 1e-6 * LEAST_MOVE;
        let mut diverging = Vec::new();
        for (feature, weights) in direction[..problem.weight_count()].chunks(outputs).enumerate() {
            if largest(weights) * sizes[feature] > least {
                diverging.push(feature);
                // With several classes, any number may be added to all of a feature's weights.
                if outputs == 1 && is_bounded(feature, weights) {
                    (fixed[feature], is_valid) = (true, false);
                }
            }
        }
        if is_valid {
            return Some(diverging);
        }
    }
    None
}

/// `None` if no score is saturated.
fn held_scores(problem: &Problem<'_>, point: &Point) -> Option<Vec<f64>> {
    let (outputs, rows) = (problem.outputs(), problem.rows);
    let total_weight = rows.weights.map_or(rows.targets.len() as f64, sum);
    // Counts have a scale of their own. For labels, this is the share of true ones, or near 1.
    let scale = if outputs > 1 { 1.0 } else { rows.total(|_, target| target) / total_weight };
    let typical =
        (sum_over(&point.slopes, &point.slopes, |slope, _| slope.abs()) / total_weight).max(scale);
    let is_saturated = |row: usize, output: usize| {
        point.slopes[row * outputs + output].abs()
            < SATURATED * typical.max(1e-3) * rows.weight(row)
            && problem.family.escape(rows.targets[row], output) != 0.0
    };
    let scores =
        (0..rows.targets.len()).flat_map(|row| (0..outputs).map(move |output| (row, output)));
    scores.clone().any(|(row, output)| is_saturated(row, output)).then(|| {
        scores
            .map(|(row, output)| f64::from(rows.weight(row) > 0.0 && !is_saturated(row, output)))
            .collect()
    })
}

/// How far each score moves in the direction in which its loss falls; for classes, against the label's.
fn escapes<'a>(problem: &'a Problem<'_>, changes: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
    let rows = changes.chunks(problem.outputs()).zip(problem.rows.targets);
    rows.flat_map(move |(row, &target)| {
        let base = if row.len() > 1 { row[target as usize] } else { 0.0 };
        row.iter()
            .enumerate()
            .map(move |(k, change)| problem.family.escape(target, k) * (change - base))
    })
}

/// √(Σᵢ weightᵢ·xᵢⱼ²) for each feature, and for the intercept.
fn column_norms(problem: &Problem<'_>, weight: impl Fn(usize) -> f64 + Sync) -> Vec<f64> {
    let mut squares = vec![0.0; problem.design.columns() + 1];
    Pass::new(problem.design, 1).correlating_squares(&mut squares).run([], |rows, [], block| {
        block.iter_mut().zip(rows).for_each(|(out, row)| *out = weight(row));
        []
    });
    squares.into_iter().map(f64::sqrt).collect()
}

/// Projects the coefficients on the null space of `hessian`, and leaves the scores of the result in the
/// workspace's changes. `None` if they are too small to matter.
fn free_part(
    hessian: &Hessian<'_>,
    coefficients: &[f64],
    work: &mut Workspace,
) -> Option<Vec<f64>> {
    let (problem, outputs) = (hessian.problem, hessian.problem.outputs());
    let mut direction = coefficients.to_vec();
    let features = direction.chunks_mut(outputs).zip(hessian.fixed.unwrap_or(&[]));
    features.filter(|(_, fixed)| **fixed).for_each(|(weights, _)| weights.fill(0.0));
    own_curvatures(hessian.curvatures, outputs, &mut work.duals);
    let norms = column_norms(problem, |row| largest(&work.duals[row * outputs..][..outputs]));
    // The size of the terms that have to cancel in the scores that are held.
    let size: f64 =
        direction.chunks(outputs).zip(&norms).map(|(row, norm)| largest(row) * norm).sum();
    let sizes: Vec<f64> = norms.iter().flat_map(|norm| vec![norm * size; outputs]).collect();

    let goal = Goal {
        tolerance: 0.0,
        reference: 1.0,
        floor: 0.0,
        score_scale: 1.0,
        settled_change: f64::INFINITY,
    };
    let rounding = Some(Rounding { sizes: &sizes, share: f64::EPSILON });
    let demand = Demand { goal: &goal, rounding };
    let (mut system, mut image) = (Smooth::new(problem), vec![0.0; direction.len()]);
    let (mut previous_move, mut previous_error) = (f64::INFINITY, f64::INFINITY);
    for _ in 0..ROUNDS {
        hessian.multiply(&direction, &mut image, &mut work.changes);
        clear_ignored_rows(problem, &mut work.changes);
        let free = escapes(problem, &work.changes)
            .zip(hessian.curvatures)
            .filter(|(_, held)| **held == 0.0);
        let furthest = free.map(|(change, _)| change).fold(0.0, f64::max);
        work.duals.copy_from_slice(&work.changes);
        apply_curvature(hessian.curvatures, outputs, &mut work.duals);
        let error = dot(&work.duals, &work.duals).sqrt();
        if furthest < LEAST_MOVE && previous_move.is_finite() {
            return None;
        }
        // A move that is left over from an inexact projection shrinks when it is repeated.
        if error <= 8.0 * problem.column_rounding() * size && furthest > 0.99 * previous_move {
            return Some(direction);
        }
        if error > 0.1 * previous_error {
            system.try_harder(problem);
        }
        let step = system.solve(hessian, image.clone(), (&demand, f64::INFINITY), work);
        add_scaled(&mut direction, -1.0, &step.direction);
        (previous_move, previous_error) = (furthest, error);
    }
    None
}
