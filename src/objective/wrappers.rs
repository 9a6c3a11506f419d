//! Objectives that stand for another problem.

use super::{Objective, SecondOrder};
use argmin::core::{CostFunction, Error, Gradient};

/// Makes any argmin problem an [`Objective`], with every probe a full cost evaluation.
///
/// Around a [`Loss`](crate::autodiff::Loss) it turns the restriction to a line off.
#[derive(Clone, Copy, Debug)]
pub struct Plain<O>(pub O);

impl<O: CostFunction> CostFunction for Plain<O> {
    type Param = O::Param;
    type Output = O::Output;

    fn cost(&self, point: &O::Param) -> Result<O::Output, Error> {
        self.0.cost(point)
    }
}

impl<O: Gradient> Gradient for Plain<O> {
    type Param = O::Param;
    type Gradient = O::Gradient;

    fn gradient(&self, point: &O::Param) -> Result<O::Gradient, Error> {
        self.0.gradient(point)
    }
}

impl<F, O: SecondOrder<Output = F>> SecondOrder for Plain<O> {
    fn hessian_product(&self, point: &[F], vector: &[F], out: &mut [F]) -> Result<(), Error> {
        self.0.hessian_product(point, vector, out)
    }

    fn hessian_matrix(&self, point: &[F], out: &mut [F]) -> Result<bool, Error> {
        self.0.hessian_matrix(point, out)
    }

    fn hessian_diagonal(&self, point: &[F], out: &mut [F]) -> Result<bool, Error> {
        self.0.hessian_diagonal(point, out)
    }
}

impl<O: CostFunction + Gradient> Objective for Plain<O> {}
