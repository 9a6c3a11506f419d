//! Loops over vectors of equal length.

use super::threads::{fill_pieces, sum_pieces};
use super::{Real, vectorised};

/// Separate running sums. They fill the vector units, and make a sum more accurate too.
const LANES: usize = 16;
/// Terms that each lane takes before it is emptied, which keeps long `f32` sums accurate.
const BLOCK: usize = 256 * LANES;

/// Σ `term(a[i], b[i])`, for use inside `vectorised!`.
#[inline(always)]
fn fold_lanes<F: Real>(a: &[F], b: &[F], term: impl Fn(F, F) -> F) -> F {
    let (a_lanes, a_rest) = a.as_chunks::<LANES>();
    let (b_lanes, b_rest) = b[..a.len()].as_chunks::<LANES>();
    let mut total = F::zero();
    if !a_lanes.is_empty() {
        let mut sums = [F::zero(); LANES];
        for (a, b) in a_lanes.iter().zip(b_lanes) {
            for lane in 0..LANES {
                sums[lane] += term(a[lane], b[lane]);
            }
        }
        // Lending `sums` itself would keep it in memory, where it might alias the inputs, and the loop
        // would not be vectorised.
        total = across(&std::array::from_fn(|i| sums[i] + sums[i + LANES / 2]));
    }
    for (&a, &b) in a_rest.iter().zip(b_rest) {
        total += term(a, b);
    }
    total
}

/// Out of line, because seeing this tree makes the compiler narrow the loop that fills the lanes.
#[inline(never)]
fn across<F: Real>(sums: &[F; LANES / 2]) -> F {
    let four: [F; 4] = std::array::from_fn(|i| sums[i] + sums[i + 4]);
    (four[0] + four[2]) + (four[1] + four[3])
}

/// Σ `term(a[i], b[i])`
#[inline]
pub(crate) fn sum_over<F: Real>(a: &[F], b: &[F], term: impl Fn(F, F) -> F + Sync + Copy) -> F {
    sum_pieces(a.len(), |range| {
        vectorised!({
            let mut total = F::zero();
            for (a, b) in a[range.clone()].chunks(BLOCK).zip(b[range].chunks(BLOCK)) {
                total += fold_lanes(a, b, term);
            }
            total
        })
    })
}

#[inline]
pub(crate) fn dot<F: Real>(a: &[F], b: &[F]) -> F {
    sum_over(a, b, |a, b| a * b)
}

#[inline]
pub(crate) fn sum<F: Real>(a: &[F]) -> F {
    sum_over(a, a, |a, _| a)
}

/// The largest magnitude; NaN entries are passed over.
pub(crate) fn largest<F: Real>(a: &[F]) -> F {
    let larger = |most: F, x: &F| if x.abs() > most { x.abs() } else { most };
    let ((lanes, rest), mut most) = (a.as_chunks::<LANES>(), [F::zero(); LANES]);
    vectorised!(for entries in lanes {
        for lane in 0..LANES {
            most[lane] = larger(most[lane], &entries[lane]);
        }
    });
    most.iter().chain(rest).fold(F::zero(), larger)
}

/// The Euclidean norm, also where the squares overflow or underflow.
pub(crate) fn norm<F: Real>(a: &[F]) -> F {
    let squares = dot(a, a);
    if squares.is_nan()
        || (squares.is_finite() && squares >= F::min_positive_value() / F::epsilon())
    {
        return squares.sqrt();
    }
    match largest(a) {
        unit if unit == F::zero() || unit.is_infinite() => unit,
        unit => unit * sum_over(a, a, move |a, _| (a / unit) * (a / unit)).sqrt(),
    }
}

/// `out[i] = rule(out[i], a[i], b[i])`, where the rule takes about `cost` operations.
#[inline]
pub(crate) fn update_at_cost<F: Real>(
    out: &mut [F],
    [a, b]: [&[F]; 2],
    cost: usize,
    rule: impl Fn(F, F, F) -> F + Sync + Copy,
) {
    debug_assert!(a.len() == out.len() && b.len() == out.len());
    fill_pieces(out, LANES, cost, |start, out| {
        vectorised!(for ((out, &a), &b) in out.iter_mut().zip(&a[start..]).zip(&b[start..]) {
            *out = rule(*out, a, b);
        })
    });
}

/// `out[i] = rule(out[i], a[i], b[i])`, for a rule of a few operations.
#[inline]
pub(crate) fn update<F: Real>(
    out: &mut [F],
    a: &[F],
    b: &[F],
    rule: impl Fn(F, F, F) -> F + Sync + Copy,
) {
    update_at_cost(out, [a, b], 2, rule);
}

/// `out += factor · a`
#[inline]
pub(crate) fn add_scaled<F: Real>(out: &mut [F], factor: F, a: &[F]) {
    update(out, a, a, move |out, a, _| out + factor * a);
}

/// `out = factor · a`
#[inline]
pub(crate) fn set_scaled<F: Real>(out: &mut [F], factor: F, a: &[F]) {
    update(out, a, a, move |_, a, _| factor * a);
}

/// `out = point + step · direction`. Solvers and lines all move by this one formula, so they agree
/// on where a step ends to the last bit.
#[inline]
pub(crate) fn set_along<F: Real>(out: &mut [F], point: &[F], step: F, direction: &[F]) {
    update(out, point, direction, move |_, x, d| x + step * d);
}
