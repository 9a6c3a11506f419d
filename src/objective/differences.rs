//! A gradient by central differences of the cost.

use crate::kernel::Real;
use crate::precision::{narrow, widen};
use argmin::core::Error;

/// A width that does not suit its variable is changed at most this often, by at most this factor.
const RETRIES: (usize, f64) = (8, 1e3);

/// The gradient at `point`, where the cost is `value`. Variable i stays within `ends(i)`.
///
/// The width h starts at ε^⅓·|xᵢ|, which balances rounding and truncation if |xᵢ| is the variable's
/// scale. The second difference f(x + h) + f(x − h) − 2f(x) should then be near ε^⅔·|f|. Where it is
/// far from that, as for a variable near zero or the weight of a date, it gives a better width.
pub(crate) fn differences<F: Real>(
    cost: &mut dyn FnMut(&[F]) -> Result<F, Error>,
    point: &[F],
    value: F,
    ends: &dyn Fn(usize) -> (F, F),
) -> Result<Vec<F>, Error> {
    let (epsilon, value, mut probe) = (widen(F::epsilon()), widen(value), point.to_vec());
    let (aim, leap) = (epsilon.powf(2.0 / 3.0) * value.abs(), RETRIES.1);
    let mut slope = |index: usize| -> Result<F, Error> {
        let (x, (lower, upper)) = (widen(point[index]), ends(index));
        let room = [x - widen(lower), widen(upper) - x];
        let mut width = epsilon.cbrt() * if x.is_normal() { x.abs() } else { 1.0 };
        let (least, most) = (epsilon.sqrt() * x.abs(), epsilon.powf(0.25) * x.abs().max(1.0));
        let mut slope = if lower == upper { 0.0 } else { f64::NAN };
        let (mut short, mut long) = (0.0, f64::INFINITY);
        for _ in (0..=RETRIES.0).filter(|_| lower < upper) {
            // Beside a bound both points lie on the side with more room.
            let offsets = match room {
                [below, above] if below.min(above) >= width => [-width, width],
                [below, above] if above >= below => {
                    [0.5, 1.0].map(|share| share * width.min(above))
                }
                [below, _] => [0.5, 1.0].map(|share| -share * width.min(below)),
            };
            let mut chords = [(0.0, 0.0); 2];
            for (chord, offset) in chords.iter_mut().zip(offsets) {
                probe[index] = narrow::<F>(x + offset).max(lower).min(upper);
                let run = widen(probe[index]) - x;
                *chord = (run, (widen(cost(&probe)?) - value) / run);
            }
            // The first and second differences of the parabola through the three points.
            let [(a, to_a), (b, to_b)] = chords;
            slope = Some(to_a * (b / (b - a)) - to_b * (a / (b - a)))
                .filter(|slope| slope.is_finite())
                .unwrap_or(slope);
            let (first, second) =
                ((slope * width).abs(), (2.0 * (to_b - to_a) * width * (width / (b - a))).abs());
            let factor = if !second.is_finite() {
                leap.recip()
            } else if second > leap * aim + epsilon.powf(0.25) * first {
                (aim / second).sqrt().max(leap.recip())
            } else if leap * second < aim && first < epsilon.sqrt() * value.abs() {
                (aim / second).sqrt().min(leap)
            } else {
                break;
            };
            if factor > 1.0 {
                short = width
            } else {
                long = width
            }
            // A variable that is zero but for rounding gives no hint of its scale.
            let is_lost = first.max(second) <= epsilon * value.abs();
            let next = if is_lost { (factor * width).max(epsilon.cbrt()) } else { factor * width };
            let next = if short < next && next < long { next } else { (short * long).sqrt() }
                .clamp(least, most);
            if next == width || long < 16.0 * short {
                break;
            }
            width = next;
        }
        probe[index] = point[index];
        Ok(narrow(slope))
    };
    (0..point.len()).map(&mut slope).collect()
}
