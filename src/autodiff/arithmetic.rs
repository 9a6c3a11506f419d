//! Operations on two expressions: broadcasting arithmetic and products.

use super::elementwise::Elementwise;
use super::expr::Expr;
use super::operation::Operation;
use super::shape::{Shape, View};
use crate::data::Data;
use crate::kernel::Real;
use std::ops::{Add, Div, Mul, Neg, Sub};

impl<'a, F: Real> Expr<'_, 'a, F> {
    /// The larger of the two, entry by entry. At a tie the slope is that of `self`.
    pub fn max(self, other: Self) -> Self {
        self.zip("max", Operation::Maximum, other)
    }

    /// The smaller of the two, entry by entry. At a tie the slope is that of `self`.
    pub fn min(self, other: Self) -> Self {
        -(-self).zip("min", Operation::Maximum, -other)
    }

    /// The matrix product, for any pairing of vectors and matrices, as ndarray's `dot`.
    pub fn dot(self, other: Self) -> Self {
        let (left, right) = (self.layout(), other.layout());
        let (inner, columns) =
            if right.rank == 1 { (right.columns, 1) } else { (right.rows, right.columns) };
        if let Some(stand_in) = self.refuse_stranger("dot", other) {
            return stand_in;
        }
        if left.rank == 0 || right.rank == 0 || left.columns != inner {
            return self
                .graph
                .fail("dot", format!("shapes {left} and {right} cannot be multiplied"));
        }
        let shape = match (left.rank, right.rank) {
            (1, 1) => return self.multiply("dot", other).sum(),
            (1, _) => Shape::vector(columns),
            (_, 1) => Shape::vector(left.rows),
            _ => Shape::matrix(left.rows, columns),
        };
        let matrix = |expr: Self| expr.as_constant().filter(|data| data.shape.rank == 2);
        match (matrix(self), matrix(other)) {
            (Some(matrix), other_matrix) if !other_matrix.as_ref().is_some_and(Data::is_sparse) => {
                other.apply("dot", Operation::Transform(matrix), shape)
            }
            (_, Some(matrix)) => {
                let flipped =
                    if shape.rank == 2 { Shape::matrix(columns, left.rows) } else { shape };
                self.t().apply("dot", Operation::Transform(matrix.transposed()), flipped).t()
            }
            _ => {
                let operation = Operation::MatMul { rows: left.rows, inner, columns };
                self.graph.apply("dot", operation, &[self.index, other.index], shape)
            }
        }
    }

    pub(super) fn as_constant(self) -> Option<Data<'a, F>> {
        self.graph.node(self.index).constant().cloned()
    }

    pub(super) fn scale(self, name: &'static str, factor: F, shift: F) -> Self {
        self.apply(name, Operation::Scale { factor, shift }, self.layout())
    }

    fn multiply(self, name: &'static str, other: Self) -> Self {
        // As a square, the product is known to be convex.
        if self.index == other.index && std::ptr::eq(self.graph, other.graph) {
            return self.each(name, Elementwise::Square);
        }
        self.zip(name, Operation::Multiply, other)
    }

    fn refuse_stranger(self, name: &'static str, other: Self) -> Option<Self> {
        let is_stranger = !std::ptr::eq(self.graph, other.graph);
        is_stranger
            .then(|| self.graph.fail(name, "the operands belong to different graphs".to_owned()))
    }

    fn zip(self, name: &'static str, operation: Operation<'a, F>, other: Self) -> Self {
        if let Some(stand_in) = self.refuse_stranger(name, other) {
            return stand_in;
        }
        let (left, right) = (self.layout(), other.layout());
        let Some(shape) = left.broadcast(right) else {
            return self.graph.fail(name, format!("shapes {left} and {right} do not broadcast"));
        };
        let stretched = [self, other].map(|expr| match expr.layout() {
            own if own.len() == shape.len() => expr.index,
            own => expr.apply(name, Operation::Gather(View::broadcast(own, shape)), shape).index,
        });
        self.graph.apply(name, operation, &stretched, shape)
    }
}

impl<F: Real> Neg for Expr<'_, '_, F> {
    type Output = Self;

    fn neg(self) -> Self {
        self.scale("-", -F::one(), F::zero())
    }
}

/// Implements an operator between expressions, and with a number on either side.
macro_rules! operator {
    ($trait:ident::$method:ident, |$x:ident, $y:ident, $n:ident| $both:expr, $right:expr, $left:expr) => {
        impl<F: Real> $trait for Expr<'_, '_, F> {
            type Output = Self;

            fn $method(self, $y: Self) -> Self {
                let $x = self;
                $both
            }
        }

        impl<F: Real> $trait<F> for Expr<'_, '_, F> {
            type Output = Self;

            fn $method(self, $n: F) -> Self {
                let $x = self;
                $right
            }
        }

        operator!($trait::$method for f32, |$x, $n| $left);
        operator!($trait::$method for f64, |$x, $n| $left);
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
}

operator!(
    Add::add,
    |x, y, n| x.zip("+", Operation::Add { sign: F::one() }, y),
    x.scale("+", F::one(), n),
    x.scale("+", 1.0, n)
);
operator!(
    Sub::sub,
    |x, y, n| x.zip("-", Operation::Add { sign: -F::one() }, y),
    x.scale("-", F::one(), -n),
    x.scale("-", -1.0, n)
);
operator!(Mul::mul, |x, y, n| x.multiply("*", y), x.scale("*", n, F::zero()), x.scale("*", n, 0.0));
operator!(
    Div::div,
    |x, y, n| x.multiply("/", y.each("/", Elementwise::Recip)),
    x.scale("/", n.recip(), F::zero()),
    x.each("/", Elementwise::Recip).scale("/", n, 0.0)
);
