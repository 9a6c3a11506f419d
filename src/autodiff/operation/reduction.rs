//! Nonlinear functions of a whole row, each with its first two derivatives.

use crate::kernel::Real;
use crate::kernel::math::{exp, ln};
use crate::kernel::vector::{dot, norm, sum, update_at_cost};
use crate::precision::{narrow, widen};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Reduction {
    LogSumExp,
    Norm,
    Max,
    /// The perspective b·f(a/b) of a row (a, b), which is NaN unless b > 0.
    Perspective(Perspective),
}

/// The f of a perspective, which is convex in a and b together.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Perspective {
    /// a²/b
    Square,
    /// a·ln(a/b), for a > 0.
    Entropy,
}

impl Perspective {
    /// The value and the derivatives by a and b.
    fn evaluate(self, a: f64, b: f64) -> [f64; 3] {
        let ratio = if b > 0.0 { a / b } else { f64::NAN };
        match self {
            Self::Square => [a * ratio, 2.0 * ratio, -ratio * ratio],
            Self::Entropy => [a * ratio.ln(), ratio.ln() + 1.0, -ratio],
        }
    }

    /// The h and the r of the Hessian h·(1, −r)·(1, −r)ᵀ.
    pub fn hessian(self, a: f64, b: f64) -> [f64; 2] {
        [if self == Self::Square { 2.0 / b } else { 1.0 / a }, a / b]
    }
}

impl Reduction {
    /// Sets `out` to the function of each row of `input`, and `slopes` to its gradient.
    pub fn evaluate<F: Real>(self, out: &mut [F], slopes: &mut [F], input: &[F]) {
        if out.is_empty() {
            return;
        }
        let width = input.len() / out.len();
        if self == Self::LogSumExp {
            return log_sum_exp(out, slopes, input, width);
        }
        for ((out, slopes), row) in
            out.iter_mut().zip(slopes.chunks_mut(width)).zip(input.chunks(width))
        {
            slopes.fill(F::zero());
            if let Self::Perspective(function) = self {
                [*out, slopes[0], slopes[1]] =
                    function.evaluate(widen(row[0]), widen(row[1])).map(narrow);
            } else if self == Self::Max {
                let top = position_of_max(row);
                (*out, slopes[top]) = (row[top], F::one());
            } else {
                *out = norm(row);
                if *out != F::zero() {
                    slopes.iter_mut().zip(row).for_each(|(slope, &x)| *slope = x / *out);
                }
            }
        }
    }

    /// Adds `factor` times a row's Hessian times `tangent` to `out`.
    pub fn add_second_order<F: Real>(
        self,
        out: &mut [F],
        factor: F,
        value: F,
        [row, slopes, tangent]: [&[F]; 3],
    ) {
        let along = dot(slopes, tangent);
        let entries = out.iter_mut().zip(slopes).zip(tangent);
        match self {
            Self::LogSumExp => entries.for_each(|((out, &p), &t)| *out += factor * p * (t - along)),
            Self::Norm if value != F::zero() => {
                entries.for_each(|((out, &unit), &t)| *out += factor * (t - unit * along) / value);
            }
            Self::Perspective(function) => {
                let [h, r] = function.hessian(widen(row[0]), widen(row[1])).map(narrow::<F>);
                let change = factor * h * (tangent[0] - r * tangent[1]);
                (out[0], out[1]) = (out[0] + change, out[1] - r * change);
            }
            Self::Norm | Self::Max => {}
        }
    }
}

/// The first largest entry; a NaN counts as larger than anything.
#[inline]
fn position_of_max<F: Real>(row: &[F]) -> usize {
    (1..row.len()).fold(0, |top, i| if row[i] > row[top] || row[i].is_nan() { i } else { top })
}

/// In passes over all rows at once, so that the exponentials vectorise however short a row is.
fn log_sum_exp<F: Real>(out: &mut [F], softmax: &mut [F], input: &[F], width: usize) {
    for ((top, shifted), row) in
        out.iter_mut().zip(softmax.chunks_mut(width)).zip(input.chunks(width))
    {
        *top = row[position_of_max(row)];
        // The test keeps ∞ − ∞ out.
        let shift = |x: F| if x == *top { F::zero() } else { x - *top };
        shifted.iter_mut().zip(row).for_each(|(shifted, &x)| *shifted = shift(x));
    }
    update_at_cost(
        softmax,
        [input, input],
        8,
        #[inline(always)]
        |x, _, _| narrow(exp(widen(x))),
    );
    for (out, row) in out.iter_mut().zip(softmax.chunks_mut(width)) {
        let total = sum(row);
        *out += narrow::<F>(ln(widen(total)));
        let share = total.recip();
        row.iter_mut().for_each(|entry| *entry *= share);
    }
}
