//! The weights ρ of the ties.
//!
//! A penalty ρ·max(u, 0) or ρ·|u| is exact once ρ exceeds the constraint's multiplier (Nocedal and
//! Wright, "Numerical Optimization", section 17.2). It needs no feasible start and no interior, and a
//! constraint may be repeated. Each ρ is changed between iterations, in a way that keeps the point.

use super::linearised::{Linearised, NewtonStep, Scaling};
use super::problem::{Cell, Point, Problem};
use super::start::{is_usable, loosened};
use crate::kernel::vector::norm;
use crate::objective::convex::Tie;

/// A weight starts at this multiple of a guess at its multiplier, is raised by this factor, and is not
/// lowered below this multiple of the multiplier's last change.
pub(super) const FACTOR: f64 = 10.0;
/// The weight of an equality falls with this power of μ. Below ½, the violation falls faster than μ.
const FALL_OF_WEIGHT: f64 = 0.35;

/// Sets each weight from the length of the cost's gradient over that of the constraint's.
pub(super) fn set_first(problem: &mut Problem<'_>, tight: &Point) -> Option<()> {
    if problem.ties.is_empty() {
        return Some(());
    }
    let (loose, duals, _) = loosened(problem, tight)?;
    let mut rates = problem.magnitudes(&loose, &duals).gradient;
    problem.for_each_cell(|cell| rates[cell.atom] = 0.0);
    let gradient = [norm(&rates), tight.value.abs()].into_iter().find(|&size| is_usable(size));

    // The slope of a constraint along a direction of independent entries is about its gradient's length.
    let mut centre = vec![0.0; problem.slacks];
    problem.for_each_cell(|cell| {
        cell.cone.centre(&loose.slacks[cell.slacks.clone()], 1.0, &mut centre[cell.slacks])
    });
    let scaling = Scaling::new(problem, &loose.slacks, &centre);
    let model = Linearised::new(problem, &loose, &scaling, &duals);
    let slopes = [1.0, 2.0, 3.0].map(|frequency: f64| {
        let mut step = NewtonStep::zero(problem);
        let free = problem.stages.iter().filter(|placed| placed.stage.input.len() == 0);
        for atom in
            (0..problem.parameters()).chain(free.flat_map(|placed| placed.stage.output.clone()))
        {
            step.variables[atom] = (frequency * ((atom + 1) as f64).powi(2)).sin();
        }
        model.propagate(&mut step);
        step.inputs
    });
    let weight = |row: usize| {
        let sizes = [norm(&slopes.each_ref().map(|slopes| slopes[row])), tight.inputs[row].abs()];
        FACTOR * gradient.unwrap_or(1.0)
            / sizes.into_iter().find(|&size| is_usable(size)).unwrap_or(1.0)
    };
    let weights: Vec<f64> =
        problem.ties.iter().map(|(_, cell)| weight(cell.inputs.start)).collect();
    problem.penalties().copy_from_slice(&weights);
    Some(())
}

/// For each tie, whether it is violated, and the step towards the minimum leaves half of that.
pub(super) fn stay_violated(
    problem: &Problem<'_>,
    point: &Point,
    predictor: &NewtonStep,
) -> Vec<bool> {
    let stays = |(tie, cell): &(Tie, Cell)| {
        let (u, du) = (point.inputs[cell.inputs.start], predictor.inputs[cell.inputs.start]);
        (u > 0.0 || *tie == Tie::Equal) && (u + du) / u > 0.5
    };
    problem.ties.iter().map(stays).collect()
}

/// Raises the weight of each tie that `stays_violated` with its multiplier near that weight, and
/// counts that in `raises`; returns whether there was one. `fall` is the factor by which the gap has just fallen.
///
/// An equality adds ρ²/μ to the Newton matrix, which would drown the rest as μ falls. So its multiplier
/// is moved into a linear term, as in the method of multipliers. The weight then has to exceed only
/// the multiplier's next change, and can fall with μ.
pub(super) fn adapt(
    problem: &mut Problem<'_>,
    (variables, duals): (&mut [f64], &mut [f64]),
    (inputs, stays_violated): (&[f64], &[bool]),
    (fall, raises): (f64, &mut [u8]),
) -> bool {
    let (mut weights, mut is_raised) = (problem.penalties().to_vec(), false);
    for (index, (tie, cell)) in problem.ties.iter().enumerate() {
        let (y, violation) = (&mut duals[cell.slacks.clone()], inputs[cell.inputs.start].abs());
        let (sum, multiplier, excess) = (y[0] + y[1], tie.multiplier(y), &mut variables[cell.atom]);
        if stays_violated[index] && multiplier.abs() > 0.75 * sum {
            let (change, share) =
                ((FACTOR - 1.0) * sum, if *tie == Tie::Equal { 0.5 } else { 0.0 });
            (y[0], y[1]) = (y[0] + share * change, y[1] + (1.0 - share) * change);
            (weights[index], is_raised) = (weights[index] * FACTOR, true);
            raises[index] += 1;
        } else if *tie == Tie::Equal && !stays_violated[index] {
            let factor = (FACTOR * multiplier.abs() / sum).max(fall.powf(FALL_OF_WEIGHT)).min(1.0);
            problem.estimates[index] += multiplier;
            y.fill(0.5 * factor * sum);
            *excess = (*excess + violation) / factor - violation;
            weights[index] *= factor;
        }
    }
    problem.penalties().copy_from_slice(&weights);
    is_raised
}
