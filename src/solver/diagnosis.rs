//! A few extra queries that tell apart the reasons for stopping.

use super::iterate::{Fallible, Iterate, Over};
use super::report::Stop;
use crate::kernel::Real;
use crate::kernel::vector::{dot, sum_over};
use crate::objective::Vector;
use crate::precision::{narrow, widen};
use crate::search::{Outcome, Step};
use argmin::core::Problem;

/// A first step that gains this many times more or less than the slope promised gets checked.
const SUSPICIOUS: f64 = 64.0;

/// Whether a step's gain is far enough from its promise to be worth two queries. Steep functions
/// do that too, so it proves nothing.
pub(super) fn is_suspicious<P: Vector<F>, F: Real>(
    here: &Iterate<'_, P, F>,
    direction: &P,
    step: &Step<F>,
) -> bool {
    let promise = -widen(step.length) * widen(dot(&here.gradient.entries(), &direction.entries()));
    let ratio = widen(here.value - step.value) / promise;
    promise.is_normal() && !(SUSPICIOUS.recip()..=SUSPICIOUS).contains(&ratio)
}

/// Whether the cost is straight around the point, at a slope that is not the gradient's.
///
/// A convex function's slope lies between its backward and forward differences. At a kink those two
/// differ, and nothing is concluded.
pub(super) fn gradient_disagrees<O: Over<P, F>, P: Vector<F>, F: Real>(
    problem: &mut Problem<O>,
    here: &Iterate<'_, P, F>,
    direction: &P,
    taken: F,
) -> Fallible<bool> {
    let gradient = here.gradient.entries();
    let slope = widen(dot(&gradient, &direction.entries()));
    let size = here.value.abs() + sum_over(&gradient, &here.point.entries(), |g, x| (g * x).abs());
    let root_epsilon = widen(F::epsilon().sqrt());
    let measurable = root_epsilon * widen(size);
    let width = match widen(taken) {
        0.0 if measurable == 0.0 => root_epsilon,
        0.0 => SUSPICIOUS * measurable / slope.abs(),
        taken => taken / SUSPICIOUS,
    };
    if !width.is_normal() {
        return Ok(false);
    }
    let forward = widen(problem.cost(&here.moved(narrow(width), direction))? - here.value);
    let backward = widen(here.value - problem.cost(&here.moved(narrow(-width), direction))?);
    let straight = forward.abs() > measurable && (forward - backward).abs() <= forward.abs() / 8.0;
    Ok(straight && forward.is_finite() && !(0.5..=2.0).contains(&(forward / (width * slope))))
}

/// Whether a gradient that has vanished after backtracking has merely underflowed, on a slope that
/// never rises again. The quasi-exact search finds that out by itself.
pub(super) fn has_levelled_off<O: Over<P, F>, P: Vector<F>, F: Real>(
    problem: &mut Problem<O>,
    here: &Iterate<'_, P, F>,
    direction: &P,
    step: &Step<F>,
    new_gradient: &P,
) -> Fallible<bool> {
    let has_vanished = || new_gradient.entries().iter().all(|entry| *entry == F::zero());
    if step.outcome != Outcome::SufficientDecrease || !has_vanished() {
        return Ok(false);
    }
    Ok(problem.cost(&here.moved(step.length * narrow(SUSPICIOUS), direction))? <= step.value)
}

/// Why no step along the gradient was found.
pub(super) fn explain_standstill<O: Over<P, F>, P: Vector<F>, F: Real>(
    problem: &mut Problem<O>,
    here: &Iterate<'_, P, F>,
    direction: &P,
    step: &Step<F>,
    is_settled: bool,
) -> Fallible<Stop> {
    let is_rounding =
        matches!(step.outcome, Outcome::PrecisionLimit | Outcome::NonConvex | Outcome::Stationary);
    Ok(match step.outcome {
        _ if is_rounding && is_settled => Stop::Converged,
        Outcome::NoMinimum => Stop::NoMinimum,
        Outcome::PrecisionLimit => Stop::PrecisionLimit,
        _ if gradient_disagrees(problem, here, direction, F::zero())? => Stop::GradientMismatch,
        _ if is_rounding => Stop::PrecisionLimit,
        _ => Stop::Stalled,
    })
}
