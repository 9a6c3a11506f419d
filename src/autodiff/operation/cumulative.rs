//! Running sums and running log-sum-exps along a row.
//!
//! The log-sum-exp obeys cᵢ = ln(exp cᵢ₋₁ + exp xᵢ), so dcᵢ = kᵢ·dcᵢ₋₁ + qᵢ·dxᵢ with the weights
//! qᵢ = exp(xᵢ − cᵢ) and kᵢ = 1 − qᵢ. Both lie in [0, 1], so no pass can overflow. A row's `weights`
//! hold the pairs (qᵢ, kᵢ).

use crate::kernel::Real;

/// Adds the running sums of `input` to `out`; the transposed map runs from the end.
pub(super) fn add_sums<F: Real>(transpose: bool, out: &mut [F], input: &[F]) {
    let add = |sum: F, (out, &entry): (&mut F, &F)| {
        *out += sum + entry;
        sum + entry
    };
    let entries = out.iter_mut().zip(input);
    let _ =
        if transpose { entries.rev().fold(F::zero(), add) } else { entries.fold(F::zero(), add) };
}

pub(super) fn log_sum_exp<F: Real>(out: &mut [F], weights: &mut [F], input: &[F]) {
    // The sum so far is exp(top)·sum, with `top` the largest entry so far.
    let (mut top, mut sum) = (F::neg_infinity(), F::zero());
    for ((out, weights), &x) in out.iter_mut().zip(weights.chunks_mut(2)).zip(input) {
        // The first test keeps ∞ − ∞ out.
        let (new, old) = match x {
            _ if x == top => (F::one(), sum),
            _ if x > top => (F::one(), sum * (top - x).exp()),
            _ => ((x - top).exp(), sum),
        };
        (top, sum) = (top.max(x), new + old);
        (*out, weights[0], weights[1]) = (top + sum.ln(), new / sum, old / sum);
    }
}

/// Adds J·input to `out`, or Jᵀ·input.
pub(super) fn add_jacobian<F: Real>(transpose: bool, out: &mut [F], weights: &[F], input: &[F]) {
    let (entries, mut carried) = (out.iter_mut().zip(weights.chunks(2)).zip(input), F::zero());
    if transpose {
        for ((out, weights), &adjoint) in entries.rev() {
            *out += weights[0] * (carried + adjoint);
            carried = weights[1] * (carried + adjoint);
        }
    } else {
        for ((out, weights), &tangent) in entries {
            carried = weights[1] * carried + weights[0] * tangent;
            *out += carried;
        }
    }
}

/// Adds the change of Jᵀ·adjoint along `tangent` to `out`, by dqᵢ = −dkᵢ = qᵢkᵢ·(dxᵢ − dcᵢ₋₁).
pub(super) fn add_second_order<F: Real>(
    out: &mut [F],
    weights: &[F],
    [adjoint, tangent]: [&[F]; 2],
    changes: &mut Vec<F>,
) {
    changes.clear();
    changes.resize(out.len(), F::zero());
    add_jacobian(false, changes, weights, tangent);
    let (mut carried, mut carried_change) = (F::zero(), F::zero());
    for i in (0..out.len()).rev() {
        let (q, k, total) = (weights[2 * i], weights[2 * i + 1], carried + adjoint[i]);
        let dq = if i == 0 { F::zero() } else { q * k * (tangent[i] - changes[i - 1]) };
        out[i] += dq * total + q * carried_change;
        (carried, carried_change) = (k * total, k * carried_change - dq * total);
    }
}
