//! A point on or near the central path to start from.
//!
//! Nothing here has a unit: each margin is set so that it raises the objective by about μ.

use super::problem::{Point, Problem};
use crate::objective::convex::Cone;

/// Margins shrink by this factor, this many times at most, until the point is inside the domain.
const SHRINK: (f64, usize) = (0.25, 40);
/// Below a function that is flat at the start, an excess above this many typical ones is not trusted.
const WIDEST: f64 = 1e6;

pub(super) fn is_usable(size: f64) -> bool {
    size > 0.0 && size.is_finite()
}

/// The mean size of the inputs of each constraint's stage, as its excess.
fn typical_excesses(problem: &Problem<'_>, tight: &Point) -> Vec<f64> {
    let mut excesses = vec![0.0; problem.atoms];
    for placed in &problem.stages {
        let inputs = &tight.inputs[placed.inputs.clone()];
        let mean = inputs.iter().map(|u| u.abs()).sum::<f64>() / inputs.len() as f64;
        let kinks = placed.cells().filter(|cell| cell.cone != Cone::NonNegative);
        kinks.for_each(|cell| excesses[cell.atom] = if is_usable(mean) { mean } else { 1.0 });
    }
    excesses
}

/// The first point from `tight` along `shift` that passes the test.
fn shrink_until(
    problem: &Problem<'_>,
    tight: &Point,
    shift: &[f64],
    passes: impl Fn(&Point) -> bool,
) -> Option<Point> {
    let at = |share: f64| {
        problem.evaluate(tight.variables.iter().zip(shift).map(|(v, d)| v + share * d).collect())
    };
    std::iter::successors(Some(1.0), |share| Some(share * SHRINK.0))
        .take(SHRINK.1)
        .map(at)
        .find(passes)
}

/// The problem's start with every excess at 0, moved off the bounds if the loss is not regular there.
pub(super) fn first_point(problem: &Problem<'_>) -> Option<Point> {
    let tight = problem.evaluate(problem.start.clone());
    let mut shift = vec![0.0; problem.atoms];
    for ((shift, &x), &(lower, upper)) in shift.iter_mut().zip(&problem.start).zip(&problem.ends) {
        let margin = x.abs().max(1.0).min(0.5 * upper - 0.5 * lower);
        *shift = if x == lower { margin } else { -margin * f64::from(x == upper) };
    }
    match shift.iter().any(|shift| *shift != 0.0) {
        _ if tight.is_regular() => Some(tight),
        true => shrink_until(problem, &tight, &shift, Point::is_regular),
        false => None,
    }
}

/// A point above `tight`, with multipliers that share the derivative of each kink equally between its
/// pieces; and the magnitudes of those derivatives.
pub(super) fn loosened(
    problem: &Problem<'_>,
    tight: &Point,
) -> Option<(Point, Vec<f64>, Vec<f64>)> {
    let typical = typical_excesses(problem, tight);
    let loose = shrink_until(problem, tight, &typical, |point| point.value.is_finite())?;
    let slopes: Vec<f64> = problem.shared_derivatives(&loose).into_iter().map(f64::abs).collect();
    let mut duals = vec![0.0; problem.slacks];
    problem.for_each_cell(|cell| {
        duals[cell.slacks].fill(slopes[cell.atom] / cell.cone.degree() as f64)
    });
    Some((loose, duals, slopes))
}

/// A strictly feasible point near `tight`, and multipliers with s∘y = μ. The first duality gap is
/// about what the loss might fall by, and at least `least_gap`.
pub(super) fn interior(
    problem: &Problem<'_>,
    tight: &Point,
    least_gap: f64,
) -> Option<(Point, Vec<f64>)> {
    let (loose, mut duals, slopes) = loosened(problem, tight)?;
    let mut spread = 0.0_f64;
    for placed in &problem.stages {
        // The mean of s∘y in this stage. With a smaller μ, its multipliers would fall short of that.
        let (mut sum, mut degree) = (0.0, 0);
        for cell in placed.cells() {
            let share = duals[cell.slacks.start];
            sum += share * tight.slacks[cell.slacks].iter().take(cell.cone.degree()).sum::<f64>();
            degree += cell.cone.degree();
        }
        spread = spread.max(sum / degree.max(1) as f64 * problem.degree);
    }
    let gap = (tight.value - problem.objective.offsets[0]).abs().max(spread).max(least_gap);
    let gap = if is_usable(gap) { gap } else { 1.0 };
    let mu = gap / problem.degree;

    let mut shift = vec![0.0; problem.atoms];
    for placed in &problem.stages {
        // Below another function, a small slope can grow quickly.
        let own = &slopes[placed.stage.output.clone()];
        let least = if placed.is_nested { own.iter().sum::<f64>() / own.len() as f64 } else { 0.0 };
        for cell in placed.cells().filter(|cell| cell.cone != Cone::NonNegative) {
            let excess = mu * cell.cone.degree() as f64 / slopes[cell.atom].max(least);
            let is_too_wide = placed.is_nested && excess > WIDEST * loose.variables[cell.atom];
            shift[cell.atom] =
                if is_usable(excess) && !is_too_wide { excess } else { loose.variables[cell.atom] };
        }
    }
    if problem.ends.iter().any(|(lower, upper)| lower.is_finite() || upper.is_finite()) {
        let rates = problem.magnitudes(&loose, &duals).gradient;
        for (index, &(lower, upper)) in
            problem.ends.iter().enumerate().filter(|(_, ends)| ends.0 < ends.1)
        {
            let x = tight.variables[index];
            let margin = Some(mu / rates[index]).filter(|margin| is_usable(*margin)).unwrap_or(1.0);
            let margin = margin.max(f64::EPSILON.sqrt() * x.abs()).min(0.5 * upper - 0.5 * lower);
            shift[index] = x.max(lower + margin).min(upper - margin) - x;
        }
    }
    // A curved loss can rise far faster than its slopes say.
    let highest = tight.value + 4.0 * gap;
    let point = shrink_until(problem, tight, &shift, |point| {
        point.value <= highest && problem.is_interior(point)
    })?;
    problem.for_each_cell(|cell| {
        cell.cone.centre(&point.slacks[cell.slacks.clone()], mu, &mut duals[cell.slacks]);
    });
    Some((point, duals))
}
