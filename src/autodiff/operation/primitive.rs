//! The few primitive operations that every method of `Expr` comes down to, and their values.

use super::elementwise::Elementwise;
use super::reduction::Reduction;
use super::view::View;
use super::{cumulative, definite};
use crate::data::Data;
use crate::data::Shape;
use crate::kernel::vector::update;
use crate::kernel::{Real, Strided, dense};
use std::sync::Arc;

#[derive(Clone, Debug)]
pub(crate) enum Operation<'a, F> {
    /// A block of the parameter vector.
    Parameter,
    Constant(Data<'a, F>),
    /// `factor · x + shift`
    Scale {
        factor: F,
        shift: F,
    },
    /// `x + sign · y`, for equal shapes, as are the next two.
    Add {
        sign: F,
    },
    Multiply,
    Maximum,
    Gather(View),
    Scatter(View),
    /// These rows of the operand, whose rows are `width` long.
    Select {
        rows: Arc<[usize]>,
        width: usize,
    },
    /// One entry of each row, at these flat positions.
    Pick(Arc<[usize]>),
    /// A constant matrix times the operand.
    Transform(Data<'a, F>),
    /// The product of a `rows` × `inner` operand and an `inner` × `columns` one.
    MatMul {
        rows: usize,
        inner: usize,
        columns: usize,
    },
    Elementwise(Elementwise),
    /// One number for each row of the operand, whose rows are this long.
    Reduce(Reduction, usize),
    /// The entries of one operand, and then those of the other.
    Concatenate,
    /// Along each row of the operand, whose rows are this long, as is the next.
    CumulativeSum(usize),
    CumulativeLogSumExp(usize),
    /// The inverse of the first operand, which is positive definite, times the second.
    Solve,
    LogDet,
}

/// An operation, applied to earlier nodes.
#[derive(Clone, Debug)]
pub(crate) struct Node<'a, F> {
    pub operation: Operation<'a, F>,
    pub operands: Operands,
    pub shape: Shape,
    /// The method that the user called.
    pub name: &'static str,
}

/// The indices of up to two nodes.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Operands {
    indices: [usize; 2],
    count: usize,
}

impl FromIterator<usize> for Operands {
    fn from_iter<I: IntoIterator<Item = usize>>(indices: I) -> Self {
        indices.into_iter().fold(Self::default(), |mut operands, index| {
            operands.indices[operands.count] = index;
            operands.count += 1;
            operands
        })
    }
}

impl std::ops::Deref for Operands {
    type Target = [usize];

    #[inline]
    fn deref(&self) -> &[usize] {
        &self.indices[..self.count]
    }
}

impl<'a, F: Real> Node<'a, F> {
    #[inline]
    pub fn constant(&self) -> Option<&Data<'a, F>> {
        match &self.operation {
            Operation::Constant(data) => Some(data),
            _ => None,
        }
    }
}

impl<F: Real> Operation<'_, F> {
    /// Whether it is nonlinear in an operand of its own, as a product of two is not.
    pub fn is_curved(&self) -> bool {
        matches!(
            self,
            Self::Elementwise(_)
                | Self::Maximum
                | Self::Reduce(..)
                | Self::CumulativeLogSumExp(_)
                | Self::LogDet
        )
    }

    /// Sets `out` to the operation's value. What its derivatives can reuse is left in `slopes`:
    /// the gradient of a reduction or a log-determinant, running weights, or a Cholesky factor.
    #[inline]
    pub fn evaluate(
        &self,
        out: &mut [F],
        [x, y]: [&[F]; 2],
        slopes: &mut Vec<F>,
        scratch: &mut Vec<F>,
    ) {
        match *self {
            Self::Parameter | Self::Constant(_) => {}
            Self::Scale { factor, shift } => update(out, x, x, move |_, x, _| factor * x + shift),
            Self::Add { sign } => update(out, x, y, move |_, x, y| x + sign * y),
            Self::Multiply => update(out, x, y, |_, x, y| x * y),
            Self::Maximum => update(out, x, y, |_, x, y| if x >= y || x.is_nan() { x } else { y }),
            Self::Elementwise(ref function) => function.evaluate::<0, _>(out, x),
            Self::Reduce(reduction, _) => {
                slopes.resize(x.len(), F::zero());
                reduction.evaluate(out, slopes, x);
            }
            Self::MatMul { rows, inner, columns } => {
                out.fill(F::zero());
                let (x, y) =
                    (Strided::row_major(x, rows, inner), Strided::row_major(y, inner, columns));
                dense::add_product(out, x, y, scratch);
            }
            Self::Concatenate => {
                let (first, second) = out.split_at_mut(x.len());
                first.copy_from_slice(x);
                second.copy_from_slice(y);
            }
            Self::CumulativeLogSumExp(width) => {
                slopes.resize(2 * x.len(), F::zero());
                for ((out, weights), row) in
                    out.chunks_mut(width).zip(slopes.chunks_mut(2 * width)).zip(x.chunks(width))
                {
                    cumulative::log_sum_exp(out, weights, row);
                }
            }
            Self::Solve => {
                definite::factorise(slopes, x);
                out.copy_from_slice(y);
                definite::solve(slopes, out);
            }
            Self::LogDet => {
                slopes.resize(x.len(), F::zero());
                out[0] = definite::invert(slopes, x, scratch);
            }
            Self::Gather(_)
            | Self::Scatter(_)
            | Self::Select { .. }
            | Self::CumulativeSum(_)
            | Self::Pick(_)
            | Self::Transform(_) => {
                out.fill(F::zero());
                self.add_linear(false, out, x, scratch);
            }
        }
    }

    /// For the operations that are linear maps of one operand: adds the map, or its transpose,
    /// of `input` to `out`.
    #[inline]
    pub fn add_linear(&self, transpose: bool, out: &mut [F], input: &[F], scratch: &mut Vec<F>) {
        match (self, transpose) {
            (Self::Gather(view), false) | (Self::Scatter(view), true) => view.gather(out, input),
            (Self::Gather(view), true) | (Self::Scatter(view), false) => view.scatter(out, input),
            (Self::Select { rows: positions, width: 1 } | Self::Pick(positions), false) => {
                out.iter_mut().zip(positions.iter()).for_each(|(out, &at)| *out += input[at]);
            }
            (Self::Select { rows: positions, width: 1 } | Self::Pick(positions), true) => {
                input.iter().zip(positions.iter()).for_each(|(&entry, &at)| out[at] += entry);
            }
            (&Self::Select { ref rows, width }, _) => {
                for (position, &row) in rows.iter().enumerate() {
                    let (to, from) = if transpose { (row, position) } else { (position, row) };
                    let entries = out[to * width..][..width].iter_mut().zip(&input[from * width..]);
                    entries.for_each(|(out, &entry)| *out += entry);
                }
            }
            (&Self::CumulativeSum(width), _) => {
                for (out, row) in out.chunks_mut(width).zip(input.chunks(width)) {
                    cumulative::add_sums(transpose, out, row);
                }
            }
            (Self::Transform(matrix), _) => matrix.add_product(transpose, out, input, scratch),
            _ => {}
        }
    }
}
