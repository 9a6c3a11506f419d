//! Objectives that stand for another problem.

use super::{Line, Objective, SecondOrder};
use argmin::core::{CostFunction, Error, Gradient};

/// Makes any argmin problem an [`Objective`], with every probe a full cost evaluation.
///
/// Around a [`Loss`](crate::autodiff::Loss) it turns the restriction to a line off.
#[derive(Clone, Copy, Debug)]
pub struct Plain<O>(pub O);

/// Lends a problem to an `Executor`, which wants to own one.
pub struct Lent<'a, O>(pub &'a O);

/// Passes the cost and its derivatives on to field 0.
macro_rules! forward {
    ($wrapper:ty) => {
        impl<O: CostFunction> CostFunction for $wrapper {
            type Param = O::Param;
            type Output = O::Output;

            fn cost(&self, point: &O::Param) -> Result<O::Output, Error> {
                self.0.cost(point)
            }
        }

        impl<O: Gradient> Gradient for $wrapper {
            type Param = O::Param;
            type Gradient = O::Gradient;

            fn gradient(&self, point: &O::Param) -> Result<O::Gradient, Error> {
                self.0.gradient(point)
            }
        }

        impl<F, O: SecondOrder<Output = F>> SecondOrder for $wrapper {
            fn hessian_product(
                &self,
                point: &[F],
                vector: &[F],
                out: &mut [F],
            ) -> Result<(), Error> {
                self.0.hessian_product(point, vector, out)
            }

            fn hessian_matrix(&self, point: &[F], out: &mut [F]) -> Result<bool, Error> {
                self.0.hessian_matrix(point, out)
            }

            fn hessian_diagonal(&self, point: &[F], out: &mut [F]) -> Result<bool, Error> {
                self.0.hessian_diagonal(point, out)
            }
        }
    };
}
forward!(Plain<O>);
forward!(Lent<'_, O>);

impl<O: CostFunction + Gradient> Objective for Plain<O> {}

impl<O: Objective> Objective for Lent<'_, O> {
    fn cost_and_gradient(
        &self,
        point: &<O as CostFunction>::Param,
    ) -> Result<Option<(O::Output, O::Gradient)>, Error> {
        self.0.cost_and_gradient(point)
    }

    fn is_convex(&self) -> bool {
        self.0.is_convex()
    }

    fn restrict(
        &self,
        point: &<O as CostFunction>::Param,
        direction: &<O as CostFunction>::Param,
    ) -> Result<Option<Box<dyn Line<O::Output> + '_>>, Error> {
        self.0.restrict(point, direction)
    }
}
