//! Functions of one number, each with its first two derivatives.

use crate::kernel::math::{digamma, exp, ln, ln_1p_of_unit, trigamma};
use crate::kernel::threads::fill_pieces;
use crate::kernel::{Real, vectorised};
use crate::precision::{narrow, widen};
use std::any::Any;
use std::fmt;
use std::sync::Arc;

/// An `f32` array is widened this many entries at a time.
const CHUNK: usize = 256;

type Kernel<F> = fn(&Elementwise, &mut [F], &[F]);

/// A user's function, which returns its value and two derivatives.
#[derive(Clone)]
pub(crate) struct Custom(pub Arc<dyn Fn(f64) -> [f64; 3] + Send + Sync>);

impl fmt::Debug for Custom {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Custom")
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Elementwise {
    Exp,
    Ln,
    ExpM1,
    Ln1P,
    LnGamma,
    Sin,
    Cos,
    XLnX,
    Sqrt,
    Square,
    Recip,
    Power(f64),
    /// A whole power of what is not negative. Below 0 it is 0, or NaN for a negative exponent.
    PositivePower(f64),
    Abs,
    Relu,
    Tanh,
    Sigmoid,
    Softplus,
    Huber(f64),
    Custom(Custom),
}

impl Elementwise {
    /// Sets `out` to the derivative of this `ORDER` at `input`. Every function passes NaN on, which
    /// is what lets the convexity rules treat NaN as "outside the domain".
    pub fn evaluate<const ORDER: usize, F: Real>(&self, out: &mut [F], input: &[F]) {
        let double: Kernel<f64> = Self::kernel::<ORDER>;
        let own = (&double as &dyn Any).downcast_ref::<Kernel<F>>();
        fill_pieces(out, CHUNK, self.cost(), |start, out| match own {
            Some(kernel) => kernel(self, out, &input[start..]),
            None => {
                let [mut wide, mut result] = [[0.0; CHUNK]; 2];
                for (out, input) in out.chunks_mut(CHUNK).zip(input[start..].chunks(CHUNK)) {
                    wide.iter_mut().zip(input).for_each(|(wide, &x)| *wide = widen(x));
                    double(self, &mut result[..out.len()], &wide);
                    out.iter_mut().zip(result).for_each(|(out, y)| *out = narrow(y));
                }
            }
        });
    }

    /// The p of a power xᵖ.
    pub fn exponent(&self) -> Option<f64> {
        match *self {
            Self::Sqrt => Some(0.5),
            Self::Square => Some(2.0),
            Self::Recip => Some(-1.0),
            Self::Power(p) | Self::PositivePower(p) => Some(p),
            _ => None,
        }
    }

    /// The number below which the function is NaN.
    pub fn edge(&self) -> Option<f64> {
        match self {
            Self::Ln | Self::LnGamma | Self::XLnX | Self::Sqrt | Self::PositivePower(..0.0) => {
                Some(0.0)
            }
            Self::Power(p) if p.fract() != 0.0 => Some(0.0),
            Self::Ln1P => Some(-1.0),
            _ => None,
        }
    }

    /// The elementary operations for one entry. A user's function stays on the calling thread.
    fn cost(&self) -> usize {
        match self {
            Self::Custom(_) => 0,
            Self::Sqrt | Self::Square | Self::Recip | Self::Abs | Self::Relu | Self::Huber(_) => 2,
            Self::Exp | Self::Ln | Self::XLnX | Self::Sigmoid | Self::Softplus => 8,
            _ => 32,
        }
    }

    fn kernel<const ORDER: usize>(&self, out: &mut [f64], input: &[f64]) {
        // The compiler drops the two derivatives that are not asked for.
        macro_rules! each {
            (|$x:ident| $all_orders:expr) => {
                for (out, &$x) in out.iter_mut().zip(input) {
                    *out = $all_orders[ORDER];
                }
            };
        }
        macro_rules! lanes {
            ($($rule:tt)*) => { vectorised!(each!($($rule)*)) };
        }
        match *self {
            Self::Exp => lanes!(|x| [exp(x); 3]),
            Self::Ln => lanes!(|x| [ln(x), 1.0 / x, -1.0 / (x * x)]),
            Self::ExpM1 => lanes!(|x| [x.exp_m1(), exp(x), exp(x)]),
            Self::Ln1P => each!(|x| [x.ln_1p(), 1.0 / (1.0 + x), -1.0 / ((1.0 + x) * (1.0 + x))]),
            Self::LnGamma => each!(|x| {
                let derivative = [libm::lgamma, digamma, trigamma][ORDER];
                [if x >= 0.0 { derivative(x) } else { f64::NAN }; 3]
            }),
            Self::Sin => each!(|x| [x.sin(), x.cos(), -x.sin()]),
            Self::Cos => each!(|x| [x.cos(), -x.sin(), -x.cos()]),
            Self::XLnX => {
                lanes!(|x| [if x == 0.0 { 0.0 } else { x * ln(x) }, ln(x) + 1.0, 1.0 / x])
            }
            Self::Sqrt => lanes!(|x| [x.sqrt(), 0.5 / x.sqrt(), -0.25 / (x * x.sqrt())]),
            Self::Square => lanes!(|x| [x * x, 2.0 * x, 2.0]),
            Self::Recip => lanes!(|x| [1.0 / x, -1.0 / (x * x), 2.0 / (x * x * x)]),
            Self::Power(p) => each!(|x| power::<ORDER>(x, p)),
            Self::PositivePower(p) => each!(|x| match x < 0.0 {
                true => [if p < 0.0 { f64::NAN } else { 0.0 }; 3],
                false => power::<ORDER>(x.abs(), p),
            }),
            Self::Abs => lanes!(|x| [x.abs(), if x == 0.0 { 0.0 } else { x.signum() }, 0.0]),
            Self::Relu => lanes!(|x| [positive_part(x), f64::from(x > 0.0), 0.0]),
            Self::Tanh if ORDER == 1 => lanes!(|x| [4.0 * sigmoid(2.0 * x)[1]; 3]),
            Self::Tanh => each!(|x| [x.tanh(), 0.0, -8.0 * x.tanh() * sigmoid(2.0 * x)[1]]),
            Self::Sigmoid => lanes!(|x| sigmoid(x)),
            Self::Softplus => lanes!(|x| {
                let [slope, curvature, _] = sigmoid(x);
                [positive_part(x) + ln_1p_of_unit(exp(-x.abs())), slope, curvature]
            }),
            Self::Huber(delta) => lanes!(|x| {
                let slope = if x.abs() > delta { delta.copysign(x) } else { x };
                [slope * (x - 0.5 * slope), slope, f64::from(x.abs() <= delta)]
            }),
            Self::Custom(Custom(ref function)) => each!(|x| function(x)),
        }
    }
}

#[inline(always)]
fn positive_part(x: f64) -> f64 {
    if x < 0.0 { 0.0 } else { x }
}

/// Through exp(−|x|), which cannot overflow and keeps both tails accurate.
#[inline(always)]
fn sigmoid(x: f64) -> [f64; 3] {
    let tail = exp(-x.abs());
    let larger = 1.0 / (1.0 + tail);
    let smaller = tail * larger;
    let (value, complement) = if x < 0.0 { (smaller, larger) } else { (larger, smaller) };
    [value, value * complement, value * complement * (complement - value)]
}

/// Only entry `ORDER` is right, since `powf` is a call that the compiler does not drop.
#[inline(always)]
fn power<const ORDER: usize>(x: f64, p: f64) -> [f64; 3] {
    [[1.0, p, p * (p - 1.0)][ORDER] * x.powf(p - ORDER as f64); 3]
}
