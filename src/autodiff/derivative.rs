//! The first and second derivatives of each operation, as products with vectors.

use super::operation::Operation;
use crate::kernel::vector::{add_scaled, update};
use crate::kernel::{Real, Strided, dense};

/// An operation at the point where it was last evaluated.
pub(super) struct Local<'s, 'a, F> {
    pub operation: &'s Operation<'a, F>,
    pub operands: [&'s [F]; 2],
    pub value: &'s [F],
    /// The derivative of an elementwise function or a reduction, entry by entry.
    pub slopes: &'s [F],
}

/// A product in which zero wins over infinity: a path that carries nothing adds nothing, even
/// through the vertical tangent of a square root.
#[inline(always)]
pub(super) fn chain<F: Real>(a: F, b: F) -> F {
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
            Operation::Reduce(_, width) if transpose => {
                for ((out, slopes), &factor) in
                    out.chunks_mut(width).zip(self.slopes.chunks(width)).zip(input)
                {
                    out.iter_mut()
                        .zip(slopes)
                        .for_each(|(out, &slope)| *out += chain(factor, slope));
                }
            }
            Operation::Reduce(_, width) => {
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
            _ => self.operation.add_linear(transpose, out, input, scratch),
        }
    }

    /// The operand whose tangent changes the Jacobian for `slot`; `None` where nothing does.
    #[inline]
    pub fn bent_by(operation: &Operation<'_, F>, slot: usize) -> Option<usize> {
        match operation {
            Operation::Elementwise(_) | Operation::Reduce(..) => Some(0),
            Operation::Multiply | Operation::MatMul { .. } => Some(1 - slot),
            _ => None,
        }
    }

    /// Adds the change of Jᵀ·adjoint along `tangent` to `out`. `bends` holds an elementwise
    /// function's second derivative times the adjoint.
    pub fn add_bend(
        &self,
        slot: usize,
        out: &mut [F],
        [adjoint, bends, tangent]: [&[F]; 3],
        scratch: &mut Vec<F>,
    ) {
        match *self.operation {
            Operation::Elementwise(_) => add_chained(out, bends, tangent),
            Operation::Reduce(reduction, width) => {
                let rows =
                    out.chunks_mut(width).zip(self.slopes.chunks(width)).zip(tangent.chunks(width));
                for (i, ((out, slopes), tangent)) in rows.enumerate() {
                    reduction.add_bend(out, adjoint[i], self.value[i], slopes, tangent);
                }
            }
            // A product's Jacobian is linear in the other operand.
            _ => Local { operands: [tangent; 2], ..*self }
                .add_jacobian(slot, true, out, adjoint, scratch),
        }
    }
}
