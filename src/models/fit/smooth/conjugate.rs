//! When conjugate gradients on a Newton system may stop, and a forecast of how long they will take.

use super::hessian::Hessian;
use super::preconditioner::Preconditioner;
use crate::kernel::vector::add_scaled;
use crate::linalg::ConjugateGradients;
use crate::models::fit::problem::Problem;
use crate::models::fit::step::{Buffers, Demand, NewtonStep};

/// After this many iterations the residual is computed afresh, in the next Newton step.
const MOST_ITERATIONS: usize = 2000;
/// Below this share of the first residual, the recurrence no longer describes the true one.
const LEAST_SHARE: f64 = 1e-12;
/// The largest shares of the first residual at which a step is taken, and at which it is checked.
const ROUGH: f64 = 0.3;
const ACCURATE: f64 = 0.1;
/// The same for a step with Huber's loss, whose damping needs a good estimate of the dual point.
const ROUGH_WITH_JUMPS: f64 = 0.03;

/// The iterations done, and those forecast for the rest of the whole fit.
pub struct Effort {
    pub done: usize,
    pub left: f64,
}

/// The iterations until the last of `energies` has fallen by `factor`, at about the rate of the later half.
fn iterations_left(energies: &[f64], factor: f64) -> f64 {
    let (last, middle) = (energies.len() - 1, (energies.len() - 1) / 2);
    // The energy can rise for a few iterations, so the lowest so far counts.
    let lowest = |end: usize| energies[..=end].iter().copied().fold(f64::INFINITY, f64::min);
    let rate_from = |first: usize| (lowest(first) / lowest(last)).ln() / (last - first) as f64;
    let rate = rate_from(middle).max(0.5 * rate_from(0));
    factor.ln().max(0.0) / rate.max(0.01)
}

/// Solves Hessian·direction = `residual`, unless it `gives_up`.
pub fn solve(
    (hessian, preconditioner): (&Hessian<'_>, &Preconditioner),
    residual: Vec<f64>,
    demand: &Demand<'_>,
    gives_up: &dyn Fn(&Effort) -> bool,
    Buffers { changes, scratch }: &mut Buffers<'_>,
) -> (NewtonStep, Effort) {
    let [mut scaled, mut image] = [(); 2].map(|()| vec![0.0; residual.len()]);
    let mut system = ConjugateGradients::new(residual);
    // rᵀM⁻¹r for each residual so far, and ΔᵀHΔ, which is twice the predicted decrease.
    let (mut energies, mut gain) = (Vec::new(), 0.0);
    let mut effort = Effort { done: 0, left: 0.0 };
    changes.fill(0.0);
    let is_accurate = loop {
        if !matches!(preconditioner, Preconditioner::Whole(_)) {
            hessian.centre(&mut system.residual);
        }
        preconditioner.apply(hessian, &system.residual, &mut scaled);
        let energy = system.aim(&scaled);
        energies.push(energy);
        let share = (energy / energies[0]).sqrt();
        if !(share > LEAST_SHARE && energy.is_finite())
            || is_rounding(hessian, &system.residual, demand)
        {
            effort.left = 0.0;
            break true;
        }
        if effort.done > 0 {
            effort.left =
                iterations_left(&energies, gain * share * share / (0.01 * demand.goal.gap()));
            if let Some(is_accurate) =
                verdict(hessian.problem, [share, gain], [&system.residual, changes], demand)
            {
                break is_accurate;
            } else if effort.done == MOST_ITERATIONS || (effort.done >= 3 && gives_up(&effort)) {
                break false;
            }
        }
        hessian.multiply(&system.search, &mut image, scratch);
        let Some(length) = system.advance(&image) else { break true };
        add_scaled(changes, length, scratch);
        (gain, effort.done) = (gain + length * energy, effort.done + 1);
    };
    (NewtonStep { direction: system.solution, is_accurate }, effort)
}

/// How far an entry of the residual is beyond what its rounding explains.
fn beyond_rounding(problem: &Problem<'_>, demand: &Demand<'_>, index: usize, entry: f64) -> f64 {
    let noise = demand.term_sizes.map_or(0.0, |sizes| 0.25 * problem.sum_rounding() * sizes[index]);
    (entry.abs() - noise).max(0.0)
}

/// With dependent columns, iterating on a residual that is all rounding makes the weights grow without bound.
fn is_rounding(hessian: &Hessian<'_>, residual: &[f64], demand: &Demand<'_>) -> bool {
    let outputs = hessian.problem.outputs();
    let is_explained = |(index, &entry): (usize, &f64)| {
        beyond_rounding(hessian.problem, demand, index, entry) == 0.0
            || hessian.is_fixed(index / outputs, index % outputs)
    };
    residual.iter().enumerate().all(is_explained)
}

/// `Some` if the iterations can stop at this `share` of the first residual, with whether the step is
/// accurate enough for the check.
fn verdict(
    problem: &Problem<'_>,
    [share, gain]: [f64; 2],
    [residual, changes]: [&[f64]; 2],
    demand: &Demand<'_>,
) -> Option<bool> {
    let (goal, family) = (demand.goal, problem.family);
    if share > ROUGH {
        return None;
    }
    // The forcing term of an inexact Newton method (Dembo, Eisenstat and Steihaug, 1982): there is no use
    // in solving the model more accurately than it describes the loss.
    let forcing = (gain / goal.reference).sqrt();
    let change = if goal.settled_change.is_finite() { problem.largest(changes) } else { 0.0 };
    if change > goal.settled_change {
        return (share <= forcing.max(0.2 * goal.settled_change / change)).then_some(false);
    } else if family.has_curvature_jumps() && gain > goal.gap() {
        return (share <= forcing.min(ROUGH_WITH_JUMPS)).then_some(false);
    }
    // Twice the residual's part of the duality gap is Σ r²/l2.
    let (residual, penalty) = (&residual[..problem.weight_count()], &problem.penalty);
    let part = |r: f64, l2: f64| if r == 0.0 { 0.0 } else { r * r / l2 };
    let parts = match demand.term_sizes {
        None => penalty.sum([residual; 2], move |term, r, _| part(r, term.l2)),
        Some(_) => (residual.iter().zip(penalty.terms(residual.len())).enumerate())
            .map(|(index, (&r, term))| part(beyond_rounding(problem, demand, index, r), term.l2))
            .sum(),
    };
    (share <= ACCURATE && parts <= goal.gap_after(0.5 * gain)).then_some(true)
}
