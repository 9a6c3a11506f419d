//! The handle that losses are written with, and its elementwise functions.

use super::tape::Tape;
use crate::autodiff::operation::elementwise::{Custom, Elementwise};
use crate::autodiff::operation::primitive::Operation;
use crate::data::{Data, Shape};
use crate::kernel::Real;
use crate::precision::{narrow, widen};
use std::fmt;
use std::sync::Arc;

/// A scalar, vector or matrix in a [`Graph`](crate::autodiff::Graph). It is a cheap handle: copy it
/// freely.
///
/// `+`, `-`, `*` and `/` work entry by entry, with any [`Operand`](crate::autodiff::Operand) on
/// either side, and broadcast as in ndarray; so do `+=` and its kin. Mistakes are reported by
/// [`Graph::loss`](crate::autodiff::Graph::loss).
#[derive(Clone, Copy)]
#[must_use]
pub struct Expr<'g, 'a, F = f64> {
    pub(crate) tape: &'g Tape<'a, F>,
    pub(crate) index: usize,
}

impl<F: Real> fmt::Debug for Expr<'_, '_, F> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Expr({}, shape {})", self.tape.node(self.index).name, self.layout())
    }
}

impl<'a, F: Real> Expr<'_, 'a, F> {
    /// The length of each axis: none for a scalar, one for a vector, two for a matrix.
    pub fn shape(self) -> Vec<usize> {
        self.layout().axes()
    }

    pub(super) fn layout(self) -> Shape {
        self.tape.node(self.index).shape
    }

    /// Another node of the same graph.
    pub(super) fn at(self, index: usize) -> Self {
        Self { index, ..self }
    }

    pub(super) fn fail(self, name: &'static str, problem: String) -> Self {
        self.at(self.tape.fail(name, problem))
    }

    pub(super) fn constant(self, data: Data<'a, F>) -> Self {
        self.at(self.tape.constant(data))
    }

    pub(super) fn number(self, value: F) -> Self {
        self.constant(Data::owned(Shape::SCALAR, vec![value]))
    }

    pub(super) fn as_constant(self) -> Option<Data<'a, F>> {
        self.tape.node(self.index).constant().cloned()
    }

    pub(super) fn apply(
        self,
        name: &'static str,
        operation: Operation<'a, F>,
        shape: Shape,
    ) -> Self {
        self.at(self.tape.apply(name, operation, &[self.index], shape))
    }

    pub(super) fn apply_with(
        self,
        name: &'static str,
        operation: Operation<'a, F>,
        other: Self,
        shape: Shape,
    ) -> Self {
        self.at(self.tape.apply(name, operation, &[self.index, other.index], shape))
    }

    pub(super) fn scale(self, name: &'static str, factor: F, shift: F) -> Self {
        self.apply(name, Operation::Scale { factor, shift }, self.layout())
    }

    pub(super) fn each(self, name: &'static str, function: Elementwise) -> Self {
        self.apply(name, Operation::Elementwise(function), self.layout())
    }

    /// eˣ
    pub fn exp(self) -> Self {
        self.each("exp", Elementwise::Exp)
    }

    /// The natural logarithm; NaN below 0.
    pub fn ln(self) -> Self {
        self.each("ln", Elementwise::Ln)
    }

    /// eˣ − 1, accurate near 0.
    pub fn exp_m1(self) -> Self {
        self.each("exp_m1", Elementwise::ExpM1)
    }

    /// ln(1 + x), accurate near 0; NaN below −1.
    pub fn ln_1p(self) -> Self {
        self.each("ln_1p", Elementwise::Ln1P)
    }

    /// ln Γ(x), which is convex; +∞ at 0 and NaN below.
    pub fn ln_gamma(self) -> Self {
        self.each("ln_gamma", Elementwise::LnGamma)
    }

    /// The sine, of radians.
    pub fn sin(self) -> Self {
        self.each("sin", Elementwise::Sin)
    }

    /// The cosine, of radians.
    pub fn cos(self) -> Self {
        self.each("cos", Elementwise::Cos)
    }

    /// x·ln x, which is 0 at 0 and NaN below. Unlike `x * x.ln()`, it can reach 0.
    pub fn x_ln_x(self) -> Self {
        self.each("x_ln_x", Elementwise::XLnX)
    }

    /// √x; NaN below 0.
    pub fn sqrt(self) -> Self {
        self.each("sqrt", Elementwise::Sqrt)
    }

    /// x²
    pub fn square(self) -> Self {
        self.each("square", Elementwise::Square)
    }

    /// x to a whole power.
    pub fn powi(self, exponent: i32) -> Self {
        self.power("powi", f64::from(exponent))
    }

    /// x to any finite power; NaN below 0 unless the exponent is whole.
    pub fn powf(self, exponent: F) -> Self {
        self.power("powf", widen(exponent))
    }

    fn power(self, name: &'static str, exponent: f64) -> Self {
        match exponent {
            0.0 => self.scale(name, F::zero(), F::one()),
            1.0 => self,
            2.0 => self.each(name, Elementwise::Square),
            -1.0 => self.each(name, Elementwise::Recip),
            _ if exponent.is_finite() => self.each(name, Elementwise::Power(exponent)),
            _ => self.fail(name, format!("the exponent must be finite, but is {exponent}")),
        }
    }

    /// |x|, with slope 0 at 0.
    pub fn abs(self) -> Self {
        self.each("abs", Elementwise::Abs)
    }

    /// max(x, 0), with slope 0 at 0.
    pub fn relu(self) -> Self {
        self.each("relu", Elementwise::Relu)
    }

    /// The hyperbolic tangent.
    pub fn tanh(self) -> Self {
        self.each("tanh", Elementwise::Tanh)
    }

    /// 1 / (1 + e⁻ˣ)
    pub fn sigmoid(self) -> Self {
        self.each("sigmoid", Elementwise::Sigmoid)
    }

    /// ln(1 + eˣ), without overflow. Of minus a margin, it is the logistic loss.
    pub fn softplus(self) -> Self {
        self.each("softplus", Elementwise::Softplus)
    }

    /// x²/2 for |x| ≤ `delta`, and `delta`·(|x| − `delta`/2) beyond.
    pub fn huber(self, delta: F) -> Self {
        if delta > F::zero() {
            self.each("huber", Elementwise::Huber(widen(delta)))
        } else {
            self.fail("huber", format!("delta must be positive, but is {delta}"))
        }
    }

    /// A function of your own, which returns its value and its first and second derivative. The
    /// convexity proof stops at it, under `name`.
    ///
    /// ```
    /// use delta_secant::autodiff::Graph;
    /// use delta_secant::ndarray::array;
    ///
    /// let graph = Graph::new();
    /// let cosh = graph.parameter("x", ()).map("cosh", |x: f64| [x.cosh(), x.sinh(), x.cosh()]);
    /// let (_, gradient) = graph.loss(cosh)?.value_and_gradient(&array![1.0])?;
    /// assert_eq!(gradient[0], 1.0_f64.sinh());
    /// # Ok::<(), delta_secant::Error>(())
    /// ```
    pub fn map(
        self,
        name: &'static str,
        function: impl Fn(F) -> [F; 3] + Send + Sync + 'static,
    ) -> Self {
        let widened = move |x: f64| function(narrow(x)).map(widen);
        self.each(name, Elementwise::Custom(Custom(Arc::new(widened))))
    }
}
