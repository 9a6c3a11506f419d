//! Solves the subproblem of a proximal Newton step, no more accurately than is of use.

use super::coordinates::Subproblem;
use super::face::FaceSolver;
use crate::models::fit::goal::Goal;
use crate::models::fit::problem::Problem;
use crate::models::fit::sample::shuffle;

const MOST_ROUNDS: usize = 300;
/// A step that is wrong by this share anyway is left to coordinate descent alone, for this many sweeps.
const ROUGH: (f64, usize) = (0.05, 12);
/// A factor from an earlier Hessian gains a digit or more in a round, unless columns nearly depend on
/// each other. If the subproblem is unsolved after this many rounds, the factor is dropped.
const ROUNDS_WITH_OLD_FACTOR: usize = 10;

/// What decides how accurately a subproblem is solved.
pub struct Accuracy<'a> {
    pub problem: &'a Problem<'a>,
    pub goal: &'a Goal,
    /// The share of the step that is likely to be wrong because weights outside the working set are fixed.
    pub of_set: f64,
    /// The same for the error of the model's Hessian.
    pub of_hessian: f64,
}

impl Accuracy<'_> {
    /// The share of a step that is wrong however well its subproblem is solved.
    pub fn forcing(&self, gain: f64) -> f64 {
        let (family, root) = (self.problem.family, (gain / self.goal.reference).sqrt());
        let of_loss = match family {
            _ if family.is_quadratic() => 0.0,
            _ if family.has_curvature_jumps() => 0.01 * root,
            _ => 0.3 * root,
        };
        (self.of_set + of_loss + self.of_hessian).clamp(1e-14, 0.1)
    }

    /// Whether the check may pass after a step with this gain, which `is_solved` to the tolerance or only
    /// as far as is of use.
    pub fn is_enough(&self, is_solved: bool, gain: f64) -> bool {
        let share = if is_solved { self.of_hessian } else { self.forcing(gain) };
        share * (gain / self.goal.reference).sqrt() <= 3.0 * self.goal.tolerance.max(1e-15)
    }
}

/// Alternates coordinate descent, which finds the zeros, with steps on the face, which converge.
/// Returns whether the result is accurate enough to try a proof with.
pub fn minimise(
    subproblem: &mut Subproblem<'_>,
    faces: &mut FaceSolver,
    accuracy: &Accuracy<'_>,
) -> bool {
    let goal = accuracy.goal;
    let mut order: Vec<usize> = (0..subproblem.coordinates.len()).collect();
    let (mut previous_gain, mut least_gain, mut stalls) = (f64::INFINITY, f64::INFINITY, 0);
    // A factor that is already there usually needs few changes, and leaves the sweep little to do.
    if faces.has_factor() && accuracy.of_set < ROUGH.0 {
        faces.improve(subproblem, 0.1);
    }
    let has_old_factor = faces.has_factor() && !accuracy.problem.family.is_quadratic();
    for round in 0..MOST_ROUNDS {
        if has_old_factor && round == ROUNDS_WITH_OLD_FACTOR {
            faces.forget();
        }
        shuffle(&mut order, round);
        // After a Cholesky solve the nonzero weights are optimal until another enters, so they go first, and
        // those that are still optimal are not moved.
        if faces.has_factor() {
            order.sort_by_key(|&place| subproblem.coordinates[place].value == 0.0);
        }
        let settled = f64::from(faces.has_factor()) * 0.1 * goal.tolerance;
        let sweep = subproblem.sweep_beyond(&order, settled);
        let forcing = accuracy.forcing(subproblem.gain);
        let remaining = (sweep.violation / (0.3 * goal.tolerance))
            .min((sweep.squares / (0.1 * goal.gap())).sqrt());
        let is_provable = sweep.gain == 0.0
            || (remaining <= 1.0 && sweep.gain <= 1e-4 * subproblem.gain.max(goal.gap()));
        (least_gain, stalls) =
            if sweep.gain < least_gain { (sweep.gain, 0) } else { (least_gain, stalls + 1) };
        let is_noise = stalls >= 2 && sweep.gain <= 1e-6 * goal.gap();
        if is_provable || is_noise || sweep.gain <= forcing * forcing * subproblem.gain {
            return is_noise || accuracy.is_enough(is_provable, subproblem.gain);
        }
        if accuracy.of_set >= ROUGH.0 {
            if round == ROUGH.1 {
                break;
            }
            continue;
        }
        let (is_fast, is_unsettled) =
            (sweep.gain < 0.1 * previous_gain, 20 * sweep.switches > order.len());
        previous_gain = sweep.gain;
        faces.pay_rent(subproblem.hessian.product_time(order.len()));
        if (is_fast && !faces.has_factor()) || (is_unsettled && round % 8 < 7) {
            continue;
        }
        let needed = (forcing * (subproblem.gain / sweep.gain).sqrt()).max(remaining.recip());
        faces.improve(subproblem, (0.3 * needed).clamp(1e-6, 0.3));
        previous_gain = 0.0;
    }
    false
}
