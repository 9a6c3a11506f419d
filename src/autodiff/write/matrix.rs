//! Linear algebra: products, and the solve and log-determinant of a positive-definite matrix.

use super::expr::Expr;
use super::operand::Operand;
use crate::autodiff::compiled::Passes;
use crate::autodiff::operation::primitive::Operation;
use crate::data::{Data, Shape};
use crate::kernel::Real;
use crate::limits::check_memory;

impl<'g, 'a, F: Real> Expr<'g, 'a, F> {
    /// The matrix product, for any pairing of vectors and matrices, as ndarray's `dot`.
    pub fn dot(self, other: impl Operand<'g, 'a, F>) -> Self {
        self.product("dot", self.adopt("dot", other.into_term()))
    }

    fn product(self, name: &'static str, other: Self) -> Self {
        let (left, right) = (self.layout(), other.layout());
        let (inner, columns) =
            if right.rank == 1 { (right.columns, 1) } else { (right.rows, right.columns) };
        if left.rank == 0 || right.rank == 0 || left.columns != inner {
            return self.fail(name, format!("shapes {left} and {right} cannot be multiplied"));
        }
        let shape = match (left.rank, right.rank) {
            (1, 1) => return self.multiply(name, other).sum(),
            (1, _) => Shape::vector(columns),
            (_, 1) => Shape::vector(left.rows),
            _ => Shape::matrix(left.rows, columns),
        };
        let matrix = |expr: Self| expr.as_constant().filter(|data| data.shape.rank == 2);
        match (matrix(self), matrix(other)) {
            (Some(matrix), other_matrix) if !other_matrix.as_ref().is_some_and(Data::is_sparse) => {
                other.apply(name, Operation::Transform(matrix), shape)
            }
            (_, Some(matrix)) => {
                let flipped =
                    if shape.rank == 2 { Shape::matrix(columns, left.rows) } else { shape };
                self.t().apply(name, Operation::Transform(matrix.transposed()), flipped).t()
            }
            _ => {
                let operation = Operation::MatMul { rows: left.rows, inner, columns };
                self.apply_with(name, operation, other, shape)
            }
        }
    }

    /// A⁻¹·`right` for a positive-definite matrix A and a vector or matrix `right`, by Cholesky
    /// factorisation. A is taken to be (self + selfᵀ)/2; the result is NaN if that is not positive
    /// definite.
    ///
    /// ```
    /// use delta_secant::autodiff::Graph;
    /// use delta_secant::ndarray::{Array2, array};
    ///
    /// // The variance that makes a sample most likely is its mean square.
    /// let sample = array![1.0, -3.0];
    /// let graph = Graph::new();
    /// let covariance = graph.parameter("log_variance", ()).exp() * Array2::<f64>::eye(2);
    /// let loss = graph.loss(covariance.solve(&sample).dot(&sample) + covariance.log_det())?;
    /// let found = delta_secant::minimize(&loss, loss.zeros())?;
    /// assert!((found.x[0].exp() - 5.0).abs() < 1e-4);
    /// # Ok::<(), delta_secant::Error>(())
    /// ```
    pub fn solve(self, right: impl Operand<'g, 'a, F>) -> Self {
        let right = self.adopt("solve", right.into_term());
        self.on_square_matrix("solve", |size| {
            let shape = right.layout();
            if shape.axes().first() != Some(&size) {
                let problem = format!("shapes {} and {shape} do not fit", self.layout());
                return self.fail("solve", problem);
            }
            match self.as_constant().filter(|matrix| !matrix.is_sparse()) {
                // A product with a constant is factorised once, and is known to be linear.
                Some(matrix) if right.as_constant().is_none() => {
                    let mut inverse = vec![F::zero(); size * size];
                    (Passes::get().invert)(&mut inverse, matrix.values(), &mut Vec::new());
                    self.constant(Data::owned(matrix.shape, inverse)).product("solve", right)
                }
                _ => self.apply_with("solve", Operation::Solve, right, shape),
            }
        })
    }

    /// ln det A for a positive-definite matrix, which is concave in A. A is taken to be
    /// (self + selfᵀ)/2; the result is NaN if that is not positive definite.
    pub fn log_det(self) -> Self {
        self.on_square_matrix("log_det", |_| {
            self.apply("log_det", Operation::LogDet, Shape::SCALAR)
        })
    }

    fn on_square_matrix(self, name: &'static str, build: impl FnOnce(usize) -> Self) -> Self {
        let own = self.layout();
        if own.rank != 2 || own.rows != own.columns || own.rows == 0 {
            return self.fail(name, format!("shape {own} is not that of a square matrix"));
        }
        let what = format_args!("`{name}` on shape {own}");
        match check_memory::<F>(what, own.len().saturating_mul(2)) {
            Ok(()) => build(own.rows),
            Err(error) => self.at(self.tape.refuse(error)),
        }
    }
}
