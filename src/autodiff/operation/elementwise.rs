//! Functions of one number, each with its first two derivatives.

use crate::kernel::Real;
use crate::kernel::math::{digamma, exp, ln, ln_1p_of_unit, trigamma};
use crate::kernel::vector::update_at_cost;
use crate::precision::{narrow, widen};
use std::fmt;
use std::sync::Arc;

/// What an exponential costs, in elementary operations.
const TRANSCENDENTAL_COST: usize = 8;

/// A user's function, which returns its value and two derivatives.
#[derive(Clone)]
pub(crate) struct Custom<F>(pub Arc<dyn Fn(F) -> [F; 3] + Send + Sync>);

impl<F> fmt::Debug for Custom<F> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Custom")
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Elementwise<F> {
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
    Abs,
    Relu,
    Tanh,
    Sigmoid,
    Softplus,
    Huber(f64),
    Custom(Custom<F>),
}

impl<F: Real> Elementwise<F> {
    /// The same function in `f64`, if it is one that a convex graph can hold.
    pub fn widened(&self) -> Option<Elementwise<f64>> {
        macro_rules! same {
            ($($name:ident $(($setting:ident))?),*) => {
                match *self {
                    $(Self::$name $(($setting))? => Some(Elementwise::$name $(($setting))?),)*
                    Self::Sin | Self::Cos | Self::Tanh | Self::Sigmoid | Self::Custom(_) => None,
                }
            };
        }
        same! {
            Exp, Ln, ExpM1, Ln1P, LnGamma, XLnX, Sqrt, Square, Recip, Power(p), Abs, Relu, Softplus,
            Huber(delta)
        }
    }

    /// Sets `out` to the derivative of this `ORDER` at `input`. Every function passes NaN on, which
    /// is what lets the convexity rules treat NaN as "outside the domain".
    pub fn evaluate<const ORDER: usize>(&self, out: &mut [F], input: &[F]) {
        // The compiler drops the two derivatives that are not asked for.
        macro_rules! each {
            ($cost:expr, |$x:ident| $all_orders:expr) => {
                update_at_cost(
                    out,
                    [input, input],
                    $cost,
                    #[inline(always)]
                    move |_, x, _| {
                        let $x = widen(x);
                        narrow($all_orders[ORDER])
                    },
                )
            };
        }
        const SLOW: usize = TRANSCENDENTAL_COST;
        match *self {
            Self::Exp => each!(SLOW, |x| [exp(x); 3]),
            Self::Ln => each!(SLOW, |x| [ln(x), 1.0 / x, -1.0 / (x * x)]),
            Self::ExpM1 => each!(4 * SLOW, |x| [x.exp_m1(), exp(x), exp(x)]),
            Self::Ln1P => {
                each!(4 * SLOW, |x| [x.ln_1p(), 1.0 / (1.0 + x), -1.0 / ((1.0 + x) * (1.0 + x))])
            }
            Self::LnGamma => each!(4 * SLOW, |x| {
                let derivative = [libm::lgamma, digamma, trigamma][ORDER];
                [if x >= 0.0 { derivative(x) } else { f64::NAN }; 3]
            }),
            Self::Sin => each!(4 * SLOW, |x| [x.sin(), x.cos(), -x.sin()]),
            Self::Cos => each!(4 * SLOW, |x| [x.cos(), -x.sin(), -x.cos()]),
            Self::XLnX => {
                each!(SLOW, |x| [if x == 0.0 { 0.0 } else { x * ln(x) }, ln(x) + 1.0, 1.0 / x])
            }
            Self::Sqrt => each!(2, |x| [x.sqrt(), 0.5 / x.sqrt(), -0.25 / (x * x.sqrt())]),
            Self::Square => each!(2, |x| [x * x, 2.0 * x, 2.0]),
            Self::Recip => each!(2, |x| [1.0 / x, -1.0 / (x * x), 2.0 / (x * x * x)]),
            Self::Power(p) => each!(4 * SLOW, |x| power::<ORDER>(x, p)),
            Self::Abs => each!(2, |x| [x.abs(), if x == 0.0 { 0.0 } else { x.signum() }, 0.0]),
            Self::Relu => each!(2, |x| [positive_part(x), f64::from(x > 0.0), 0.0]),
            Self::Tanh => each!(4 * SLOW, |x| {
                let slope = 4.0 * sigmoid(2.0 * x)[1];
                [x.tanh(), slope, -2.0 * x.tanh() * slope]
            }),
            Self::Sigmoid => each!(SLOW, |x| sigmoid(x)),
            Self::Softplus => each!(SLOW, |x| {
                let [slope, curvature, _] = sigmoid(x);
                [positive_part(x) + ln_1p_of_unit(exp(-x.abs())), slope, curvature]
            }),
            Self::Huber(delta) => each!(2, |x| {
                let slope = if x.abs() > delta { delta.copysign(x) } else { x };
                [slope * (x - 0.5 * slope), slope, f64::from(x.abs() <= delta)]
            }),
            Self::Custom(Custom(ref function)) => {
                out.iter_mut().zip(input).for_each(|(out, &x)| *out = function(x)[ORDER]);
            }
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
