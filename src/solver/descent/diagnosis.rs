//! A few extra queries that tell apart the reasons for stopping.

use super::convergence::Convergence;
use crate::kernel::Real;
use crate::kernel::vector::{dot, norm, sum_over};
use crate::precision::{narrow, widen};
use crate::solver::bounds::keep_only;
use crate::solver::position::{Move, Position};
use crate::solver::queries::{Fallible, Queries};

/// The factor between one width of a finite difference and the next.
const WIDENING: f64 = 16.0;
/// The narrowest difference is meant to change the cost by this many roundings.
const ROUNDINGS: f64 = 4096.0;
const WIDTHS: i32 = 6;
/// Enough to come down from the size of the point to its rounding.
const KINK_ATTEMPTS: usize = 5;

/// Whether a step gained 64 times more or less than its slope predicted, which makes the gradient
/// worth checking. Steep functions do that too, so it proves nothing.
pub(super) fn is_surprising<F: Real>(taken: &Move<'_, F>) -> bool {
    taken.slopes[0].is_normal()
        && !(1.0 / 64.0..=64.0).contains(&(-taken.decrease() / taken.slopes[0]))
}

/// Whether a gradient that has vanished in one step has merely underflowed, on a slope that never
/// rises again.
pub(super) fn has_levelled_off<F: Real>(
    problem: &mut Queries<'_, F>,
    taken: &Move<'_, F>,
) -> Fallible<bool> {
    let Move { from, to, length, direction, .. } = *taken;
    let has_vanished = norm(to.gradient) <= F::epsilon() * norm(from.gradient);
    let is_long = length * norm(direction) > F::epsilon().sqrt() * norm(from.point);
    Ok(has_vanished
        && is_long
        && taken.has_clear_decrease()
        && from.longest_step(direction).is_infinite()
        && problem.cost(&from.moved(length * narrow(64.0), direction))? <= to.value)
}

/// The unit vector along the negative gradient, and the slope along it.
fn steepest<F: Real>(gradient: &[F]) -> (Vec<F>, f64) {
    let length = norm(gradient);
    (gradient.iter().map(|&entry| -entry / length).collect(), -widen(length))
}

/// The size of the terms whose rounding a cost carries: |f| + Σ|gᵢxᵢ|.
fn size<F: Real>(here: &Position<'_, F>) -> f64 {
    widen(here.value.abs() + sum_over(&here.projected_gradient, here.point, |g, x| (g * x).abs()))
}

/// Whether the cost is straight around the point, at a slope that is not the gradient's.
///
/// Differences start as narrow as rounding allows, where no ripple can mislead them. The gradient is
/// cleared by any one that agrees with it. It is blamed only if forward and backward differences
/// agree with each other at two widths in a row, which they do not at a kink or in noise.
pub(super) fn gradient_disagrees<F: Real>(
    problem: &mut Queries<'_, F>,
    convergence: &Convergence<F>,
    here: &Position<'_, F>,
) -> Fallible<bool> {
    let mut gradient = here.projected_gradient.to_vec();
    if let Some(bounds) = here.bounds {
        keep_only(&bounds.interior(here.point), &mut gradient);
    }
    let ((direction, slope), epsilon) = (steepest(&gradient), widen(F::epsilon()));
    let narrowest = (ROUNDINGS * epsilon * size(here) / -slope).max(if size(here) == 0.0 {
        ROUNDINGS * epsilon
    } else {
        0.0
    });
    let widest = convergence.reach(here, &direction) / WIDENING;
    let is_near = |a: f64, b: f64| (a - b).abs() <= 0.125 * a.abs();
    let mut straight_before = f64::NAN;
    for width in (0..WIDTHS)
        .map(|index| narrowest * WIDENING.powi(index))
        .take_while(|&width| width <= widest)
    {
        let fits = |signed: F| {
            here.bounds.is_none_or(|bounds| bounds.holds_at(here.point, signed, &direction))
        };
        if !(narrow::<F>(width).is_normal() && fits(narrow(width)) && fits(narrow(-width))) {
            break;
        }
        let mut difference = |signed: f64| -> Fallible<f64> {
            Ok(widen(problem.cost(&here.moved(narrow(signed), &direction))? - here.value) / signed)
        };
        let forward = difference(width)?;
        if (0.5..=2.0).contains(&(forward / slope)) || !forward.is_finite() {
            break;
        }
        let is_measurable = (forward * width).abs() > 64.0 * epsilon * size(here);
        let is_straight = is_measurable && is_near(forward, difference(-width)?);
        if is_straight && is_near(forward, straight_before) {
            return Ok(true);
        }
        straight_before = if is_straight { forward } else { f64::NAN };
    }
    Ok(false)
}

/// Whether the slope jumps, or the domain ends, right beside a point where the gradient is not zero.
///
/// On a smooth cost the slope changes in proportion to the distance. Across a kink it has changed
/// nearly as much at a tiny distance as at 16 times that. So it has where a smooth cost saturates,
/// which for a variable of small scale is a tiny distance too. But then the cost has changed a lot,
/// and the test is repeated nearer by.
pub(super) fn is_at_a_kink<F: Real>(
    problem: &mut Queries<'_, F>,
    convergence: &Convergence<F>,
    here: &Position<'_, F>,
) -> Fallible<bool> {
    let ((direction, slope), epsilon) = (steepest(&here.projected_gradient), widen(F::epsilon()));
    let (scales, fall) = (convergence.scales(here), widen(convergence.start_value - here.value));
    // Neither a cost nor a slope that is all but zero can show a kink.
    if widen(here.value.abs()) <= epsilon.powi(3) * fall
        || widen(sum_over(&here.projected_gradient, &scales, |g, scale| (g * scale).abs()))
            <= epsilon.sqrt() * size(here)
    {
        return Ok(false);
    }
    // The kink is within the rounding of the point, or too near for the cost to show the way there.
    let length = widen(convergence.start_norm).max(1.0);
    let unseen = (ROUNDINGS * epsilon * size(here) / -slope).min(epsilon.sqrt() * length);
    let rounding = epsilon.sqrt() * widen(sum_over(&direction, here.point, |d, x| (d * x).abs()));
    let mut distance = unseen.max(rounding).max(epsilon * epsilon * length);
    let mut change_at = |distance: f64| -> Fallible<f64> {
        let probe =
            problem.evaluate(here.moved(narrow(distance), &direction), here.bounds, |value| {
                value.is_finite()
            })?;
        Ok(probe
            .gradient
            .map_or(f64::INFINITY, |gradient| widen(dot(&gradient, &direction)) - slope))
    };
    for attempt in 0..KINK_ATTEMPTS {
        let change = change_at(distance)?;
        if change.is_finite() {
            // A jump that lies beyond the nearer probe leaves the slope as it was.
            if attempt > 0 && change.abs() < -0.01 * slope {
                return Ok(true);
            }
            let further = change_at(WIDENING * distance)?;
            let has_jumped = change > -0.5 * slope && further < 2.0 * change;
            if !has_jumped || change * distance <= epsilon.cbrt() * size(here) {
                return Ok(has_jumped || (further.is_infinite() && change.abs() < -0.01 * slope));
            }
        }
        distance /= WIDENING.powi(3);
    }
    Ok(true)
}
