//! The first and second derivatives of each operation, as products with vectors.

use super::cumulative;
use super::definite::{self, Solved};
use super::primitive::Operation;
use crate::kernel::vector::{add_scaled, update};
use crate::kernel::{Real, Strided, dense};
use std::ops::Range;

/// An operation at the point where it was last evaluated.
pub(crate) struct Local<'s, 'a, F> {
    pub operation: &'s Operation<'a, F>,
    pub operands: [&'s [F]; 2],
    pub value: &'s [F],
    /// An elementwise function's derivative, or what `Operation::evaluate` left.
    pub slopes: &'s [F],
}

/// A product for the chain rule, in which 0·∞ = 0: a derivative of 0 stays 0, even through the
/// infinite slope of a square root at 0.
#[inline(always)]
pub(crate) fn chain<F: Real>(a: F, b: F) -> F {
    if a == F::zero() || b == F::zero() { F::zero() } else { a * b }
}

#[inline]
fn add_chained<F: Real>(out: &mut [F], a: &[F], b: &[F]) {
    update(out, a, b, |out, a, b| out + chain(a, b));
}

impl<F: Real> Local<'_, '_, F> {
    /// Adds J·input to `out`, or Jᵀ·input, where J is the Jacobian for the operand in `slot`.
    #[inline]
    pub fn add_jacobian(
        &self,
        slot: usize,
        transpose: bool,
        out: &mut [F],
        input: &[F],
        scratch: &mut Vec<F>,
    ) {
        let other = self.operands[1 - slot];
        match *self.operation {
            Operation::Scale { factor, .. } => add_scaled(out, factor, input),
            Operation::Add { sign } => {
                add_scaled(out, if slot == 0 { F::one() } else { sign }, input)
            }
            Operation::Multiply => add_chained(out, input, other),
            Operation::Elementwise(_) => add_chained(out, input, self.slopes),
            Operation::Maximum => {
                let [x, y] = self.operands;
                let passed = (0..out.len()).filter(|&i| (x[i] >= y[i]) == (slot == 0));
                passed.for_each(|i| out[i] += input[i]);
            }
            Operation::Reduce(..) | Operation::LogDet if transpose => {
                let width = self.reduced_width();
                for ((out, slopes), &factor) in
                    out.chunks_mut(width).zip(self.slopes.chunks(width)).zip(input)
                {
                    out.iter_mut()
                        .zip(slopes)
                        .for_each(|(out, &slope)| *out += chain(factor, slope));
                }
            }
            Operation::Reduce(..) | Operation::LogDet => {
                let width = self.reduced_width();
                for ((out, slopes), row) in
                    out.iter_mut().zip(self.slopes.chunks(width)).zip(input.chunks(width))
                {
                    *out = slopes
                        .iter()
                        .zip(row)
                        .fold(*out, |sum, (&slope, &t)| sum + chain(slope, t));
                }
            }
            Operation::MatMul { rows, inner, columns } => {
                let matrix = Strided::row_major;
                let (left, right) = match (slot, transpose) {
                    (0, false) => (matrix(input, rows, inner), matrix(other, inner, columns)),
                    (0, true) => {
                        (matrix(input, rows, columns), matrix(other, inner, columns).transposed())
                    }
                    (_, false) => (matrix(other, rows, inner), matrix(input, inner, columns)),
                    (_, true) => {
                        (matrix(other, rows, inner).transposed(), matrix(input, rows, columns))
                    }
                };
                dense::add_product(out, left, right, scratch);
            }
            Operation::Concatenate => {
                let (start, len) = (slot * self.operands[0].len(), self.operands[slot].len());
                match transpose {
                    true => add_scaled(out, F::one(), &input[start..][..len]),
                    false => add_scaled(&mut out[start..][..len], F::one(), input),
                }
            }
            Operation::CumulativeLogSumExp(width) => {
                for ((out, weights), row) in out
                    .chunks_mut(width)
                    .zip(self.slopes.chunks(2 * width))
                    .zip(input.chunks(width))
                {
                    cumulative::add_jacobian(transpose, out, weights, row);
                }
            }
            Operation::Solve if transpose => self.solved().add_adjoint(slot, out, input, scratch),
            Operation::Solve => {
                add_scaled(out, F::one(), &self.solved().tangent(slot, input, scratch));
            }
            _ => self.operation.add_linear(transpose, out, input, scratch),
        }
    }

    fn reduced_width(&self) -> usize {
        (self.slopes.len() / self.value.len().max(1)).max(1)
    }

    fn solved(&self) -> Solved<'_, F> {
        Solved { factor: self.slopes, solution: self.value }
    }

    /// The operands whose tangents change the Jacobian for the operand in `slot`.
    #[inline]
    pub fn coupled_slots(operation: &Operation<'_, F>, slot: usize) -> Range<usize> {
        match operation {
            Operation::Elementwise(_)
            | Operation::Reduce(..)
            | Operation::CumulativeLogSumExp(_)
            | Operation::LogDet => 0..1,
            Operation::Multiply | Operation::MatMul { .. } => 1 - slot..2 - slot,
            Operation::Solve => 0..2 - slot,
            _ => 0..0,
        }
    }

    /// Adds to `out` the change of Jᵀ·adjoint for operand `slot`, along a tangent of operand `by`.
    ///
    /// `second_derivatives` holds an elementwise function's second derivative times the adjoint. For
    /// a norm it is empty, or holds the curvature of the loss around each row that is zero.
    pub fn add_second_order(
        &self,
        (slot, by): (usize, usize),
        out: &mut [F],
        [adjoint, second_derivatives, tangent]: [&[F]; 3],
        scratch: &mut Vec<F>,
    ) {
        match *self.operation {
            Operation::Elementwise(_) => add_chained(out, second_derivatives, tangent),
            Operation::Reduce(reduction, width) => {
                let rows =
                    out.chunks_mut(width).zip(self.slopes.chunks(width)).zip(tangent.chunks(width));
                for (i, ((out, slopes), tangent)) in rows.enumerate() {
                    let rows = [&self.operands[0][i * width..], slopes, tangent];
                    reduction.add_second_order(out, adjoint[i], self.value[i], rows);
                    if let Some(&curvature) = second_derivatives.get(i) {
                        add_scaled(out, curvature, tangent);
                    }
                }
            }
            Operation::CumulativeLogSumExp(width) => {
                for (i, out) in out.chunks_mut(width).enumerate() {
                    let rows = [adjoint, tangent].map(|all| &all[i * width..][..width]);
                    cumulative::add_second_order(out, &self.slopes[2 * i * width..], rows, scratch);
                }
            }
            Operation::LogDet => {
                definite::add_between_inverses(out, -adjoint[0], [self.slopes, tangent], scratch);
            }
            Operation::Solve => {
                self.solved().add_second_order((slot, by), out, [adjoint, tangent], scratch);
            }
            // A product's Jacobian is linear in the other operand.
            _ => Local { operands: [tangent; 2], ..*self }
                .add_jacobian(slot, true, out, adjoint, scratch),
        }
    }
}
