//! Entry-by-entry operations on two operands, with broadcasting.

use super::expr::Expr;
use super::operand::{Operand, Term};
use super::tape::Tape;
use crate::autodiff::operation::elementwise::Elementwise;
use crate::autodiff::operation::primitive::Operation;
use crate::autodiff::operation::view::View;
use crate::kernel::Real;
use crate::limits::check_entries;
use std::iter::Sum;
use std::ops::{Add, AddAssign, Div, DivAssign, Mul, MulAssign, Neg, Sub, SubAssign};

impl<'g, 'a, F: Real> Expr<'g, 'a, F> {
    /// The larger of the two, entry by entry. At a tie the slope is that of `self`.
    pub fn max(self, other: impl Operand<'g, 'a, F>) -> Self {
        let (x, y) = self.pair("max", other.into_term());
        x.zip("max", Operation::Maximum, y)
    }

    /// The smaller of the two, entry by entry. At a tie the slope is that of `self`.
    pub fn min(self, other: impl Operand<'g, 'a, F>) -> Self {
        let (x, y) = self.pair("min", other.into_term());
        -(-x).zip("min", Operation::Maximum, -y)
    }

    pub(super) fn multiply(self, name: &'static str, other: Self) -> Self {
        // As a square, the product is known to be convex.
        if self.index == other.index {
            return self.each(name, Elementwise::Square);
        }
        self.zip(name, Operation::Multiply, other)
    }

    /// `self + sign · other`
    pub(super) fn add_signed(self, name: &'static str, sign: F, other: Self) -> Self {
        self.zip(name, Operation::Add { sign }, other)
    }

    fn zip(self, name: &'static str, operation: Operation<'a, F>, other: Self) -> Self {
        let (left, right) = (self.layout(), other.layout());
        let Some(shape) = left.broadcast(right) else {
            return self.fail(name, format!("shapes {left} and {right} do not broadcast"));
        };
        let what =
            format_args!("`{name}` on shapes {left} and {right}, which broadcast to {shape},");
        if let Err(error) = check_entries::<F>(what, shape.rows, shape.columns) {
            return self.at(self.tape.refuse(error));
        }
        let stretched = [self, other].map(|expr| match expr.layout() {
            own if own.len() == shape.len() => expr,
            own => expr.apply(name, Operation::Gather(View::broadcast(own, shape)), shape),
        });
        stretched[0].apply_with(name, operation, stretched[1], shape)
    }
}

impl<F: Real> Neg for Expr<'_, '_, F> {
    type Output = Self;

    fn neg(self) -> Self {
        self.scale("-", -F::one(), F::zero())
    }
}

/// Adds expressions up, as `+` does. The sum of none is a scalar 0 that fits into any graph; as it has
/// no graph to live in, it takes a few hundred bytes that are never freed.
impl<F: Real> Sum for Expr<'_, '_, F> {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.reduce(Add::add).unwrap_or_else(|| {
            Self { tape: Box::leak(Box::new(Tape::detached())), index: 0 }.number(F::zero())
        })
    }
}

impl<'e, F: Real> Sum<&'e Self> for Expr<'_, '_, F> {
    fn sum<I: Iterator<Item = &'e Self>>(terms: I) -> Self {
        terms.copied().sum()
    }
}

/// Implements an operator and its assigning form. The three rules are for two expressions, for a
/// number on the right, and for a number on the left.
macro_rules! operator {
    (
        $name:literal, $trait:ident::$method:ident, $assign:ident::$assign_method:ident,
        |$x:ident, $y:ident, $n:ident| $both:expr, $right:expr, $left:expr
    ) => {
        impl<'g, 'a, F: Real, R: Operand<'g, 'a, F>> $trait<R> for Expr<'g, 'a, F> {
            type Output = Self;

            fn $method(self, other: R) -> Self {
                let $x = self;
                match other.into_term() {
                    Term::Number($n) => $right,
                    term => {
                        let ($x, $y) = self.pair($name, term);
                        $both
                    }
                }
            }
        }

        impl<'g, 'a, F: Real, R: Operand<'g, 'a, F>> $assign<R> for Expr<'g, 'a, F> {
            fn $assign_method(&mut self, other: R) {
                *self = $trait::$method(*self, other);
            }
        }

        operator!($trait::$method for f32, |$x, $n| $left);
        operator!($trait::$method for f64, |$x, $n| $left);
        operator!($name, $trait::$method for ndarray);
        #[cfg(feature = "ndarray_v0_17")]
        operator!($name, $trait::$method for ndarray_v0_17);
    };
    ($trait:ident::$method:ident for $float:ty, |$x:ident, $n:ident| $left:expr) => {
        impl<'g, 'a> $trait<Expr<'g, 'a, $float>> for $float {
            type Output = Expr<'g, 'a, $float>;

            fn $method(self, $x: Self::Output) -> Self::Output {
                let $n = self;
                $left
            }
        }
    };
    ($name:literal, $trait:ident::$method:ident for $ndarray:ident) => {
        operator!($name, $trait::$method, $ndarray, ['b] &'b $ndarray::ArrayBase<S, D>);
        operator!($name, $trait::$method, $ndarray, ['b] $ndarray::ArrayBase<S, D>);
    };
    ($name:literal, $trait:ident::$method:ident, $ndarray:ident, [$borrow:lifetime] $array:ty) => {
        impl<'g, 'a, $borrow, F: Real, S: $ndarray::Data<Elem = F>, D> $trait<Expr<'g, 'a, F>>
            for $array
        where
            Self: Operand<'g, 'a, F>,
        {
            type Output = Expr<'g, 'a, F>;

            fn $method(self, expr: Expr<'g, 'a, F>) -> Expr<'g, 'a, F> {
                $trait::$method(expr.adopt($name, self.into_term()), expr)
            }
        }
    };
}

operator!(
    "+",
    Add::add,
    AddAssign::add_assign,
    |x, y, n| x.add_signed("+", F::one(), y),
    x.scale("+", F::one(), n),
    x.scale("+", 1.0, n)
);
operator!(
    "-",
    Sub::sub,
    SubAssign::sub_assign,
    |x, y, n| x.add_signed("-", -F::one(), y),
    x.scale("-", F::one(), -n),
    x.scale("-", -1.0, n)
);
operator!(
    "*",
    Mul::mul,
    MulAssign::mul_assign,
    |x, y, n| x.multiply("*", y),
    x.scale("*", n, F::zero()),
    x.scale("*", n, 0.0)
);
operator!(
    "/",
    Div::div,
    DivAssign::div_assign,
    |x, y, n| x.multiply("/", y.each("/", Elementwise::Recip)),
    x.scale("/", n.recip(), F::zero()),
    x.each("/", Elementwise::Recip).scale("/", n, 0.0)
);
