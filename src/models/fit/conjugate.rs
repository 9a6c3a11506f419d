//! Preconditioned conjugate gradients for a Newton step, and a forecast of how long they will take.

use super::certificate::Rounding;
use super::preconditioner::{Hessian, Preconditioner};
use super::problem::Problem;
use super::step::{Goal, Step, Workspace};
use crate::kernel::rows::centre_rows;
use crate::kernel::vector::{add_scaled, dot, largest, sum_over, update};
use crate::models::family::Form;

/// After this many iterations the residual is computed afresh, in the next Newton step.
const MOST_ITERATIONS: usize = 2000;

/// When conjugate gradients may stop.
pub struct Demand<'a> {
    pub goal: &'a Goal,
    pub rounding: Option<Rounding<'a>>,
}

/// Whether to pay `price` for a method that ends the iterations, which have taken `spent` and are forecast
/// to take `forecast` more. An early forecast is only partly believed, and what is spent counts too, as in
/// the ski-rental problem, so that a wrong one cannot cost more than a small factor.
pub fn is_worth(price: f64, spent: f64, forecast: f64) -> bool {
    price.is_finite() && 0.8 * forecast.min(10.0 * spent) + 0.3 * spent >= price
}

/// The iterations until the last of `energies` has fallen by `factor`, at about the rate of the later half.
pub fn iterations_left(energies: &[f64], factor: f64) -> f64 {
    let (last, middle) = (energies.len() - 1, (energies.len() - 1) / 2);
    // The energy can rise for a few iterations, so the lowest so far counts.
    let lowest = |end: usize| energies[..=end].iter().copied().fold(f64::INFINITY, f64::min);
    let rate_from = |first: usize| (lowest(first) / lowest(last)).ln() / (last - first) as f64;
    let rate = rate_from(middle).max(0.5 * rate_from(0));
    factor.ln().max(0.0) / rate.max(0.01)
}

/// Solves Hessian·direction = `residual`, unless `gives_up(iterations done, iterations left)`. Returns the
/// last such pair, in which the iterations left are those of the whole fit.
pub fn solve(
    (hessian, preconditioner): (&Hessian<'_>, &Preconditioner),
    mut residual: Vec<f64>,
    (demand, gives_up): (&Demand<'_>, &dyn Fn(usize, f64) -> bool),
    step: &mut Step,
    work: &mut Workspace,
) -> (usize, f64) {
    let (problem, outputs) = (hessian.problem, hessian.problem.outputs());
    let [mut scaled, mut search, mut image] = [(); 3].map(|()| vec![0.0; residual.len()]);
    let (mut progress, mut left) = (Progress { energies: Vec::new(), gain: 0.0 }, 0.0);
    // Adding a number to a feature's weights for all classes changes no probability. The optimum has none
    // of that, and neither should a step.
    let centre = |vector: &mut [f64]| {
        if outputs > 1 {
            centre_rows(vector, outputs)
        }
    };
    work.changes.fill(0.0);
    for done in 0.. {
        centre(&mut residual);
        preconditioner.apply(hessian, &residual, &mut scaled);
        centre(&mut scaled);
        let energy = dot(&residual, &scaled);
        let momentum = progress.energies.last().map_or(0.0, |previous| energy / previous);
        progress.energies.push(energy);
        if !(energy > 1e-28 * progress.energies[0] && energy.is_finite()) {
            return (done, 0.0);
        }
        if done > 0 {
            let error = progress.gain * energy / progress.energies[0];
            left = iterations_left(&progress.energies, error / (0.01 * demand.goal.gap()));
            let is_over = done == MOST_ITERATIONS || (done >= 3 && gives_up(done, left));
            let verdict = progress.verdict(problem, &residual, &work.changes, demand);
            if let Some(is_accurate) = verdict.or(is_over.then_some(false)) {
                step.is_accurate = is_accurate;
                break;
            }
        }
        update(&mut search, &scaled, &scaled, move |old, new, _| new + momentum * old);
        hessian.multiply(&search, &mut image, &mut work.duals);
        let length = energy / dot(&search, &image);
        if !(length > 0.0 && length.is_finite()) {
            break;
        }
        add_scaled(&mut step.direction, length, &search);
        add_scaled(&mut work.changes, length, &work.duals);
        add_scaled(&mut residual, -length, &image);
        progress.gain += length * energy;
    }
    (progress.energies.len() - 1, left)
}

struct Progress {
    /// rᵀM⁻¹r for each residual so far.
    energies: Vec<f64>,
    /// ΔᵀHΔ, which is twice the predicted decrease.
    gain: f64,
}

impl Progress {
    /// `Some` if the iterations can stop, with whether the step is accurate enough for a proof.
    fn verdict(
        &self,
        problem: &Problem<'_>,
        residual: &[f64],
        changes: &[f64],
        demand: &Demand<'_>,
    ) -> Option<bool> {
        let (goal, share) =
            (demand.goal, (self.energies[self.energies.len() - 1] / self.energies[0]).sqrt());
        if share > 0.3 {
            return None;
        }
        // The forcing term of an inexact Newton method (Dembo, Eisenstat and Steihaug, 1982): there is
        // no use in solving the model more accurately than it describes the loss.
        let forcing = (self.gain / goal.reference).sqrt();
        match problem.family.form() {
            Form::Exponential => {
                let change = largest(changes);
                if change > goal.settled_change {
                    return (share <= forcing.max(0.2 * goal.settled_change / change))
                        .then_some(false);
                }
            }
            Form::Huber { .. } if self.gain > goal.gap() => {
                return (share <= forcing.min(0.03)).then_some(false);
            }
            Form::Quadratic if share <= 1e-12 => return Some(true),
            Form::Huber { .. } | Form::Quadratic => {}
        }
        // The residual's share of the duality gap is ‖r‖²/(2·l2), beyond what rounding explains.
        let residual = &residual[..problem.weight_count()];
        let squares = match demand.rounding {
            Some(Rounding { sizes, share }) => sum_over(residual, sizes, move |r, size| {
                (r.abs() - 0.25 * share * size).max(0.0).powi(2)
            }),
            None => dot(residual, residual),
        };
        (share <= 0.1 && squares <= problem.penalty.l2 * goal.gap_after(0.5 * self.gain))
            .then_some(true)
    }
}
