//! What our solvers ask of a function, beyond argmin's cost and gradient.

mod closures;
pub(crate) mod convex;
mod differences;
mod oracle;
mod vector;
mod wrappers;

pub use closures::{
    FromCost, FromFn, FromFns, FromSharedFn, from_cost, from_fn, from_fns, from_shared_fn,
};
pub(crate) use differences::differences;
pub(crate) use oracle::{HessianOracle, Oracle, Over, Peers, fill_hessian};
pub(crate) use vector::sealed;
pub use vector::{StartsFrom, Vector};
pub use wrappers::Plain;

use argmin::core::{CostFunction, Error, Gradient};
use convex::Symbolic;

/// An argmin problem that our solvers can run on.
///
/// Nothing has to be written: `impl Objective for MyProblem {}` does, and so does wrapping a problem
/// in [`Plain`]. Override [`cost_and_gradient`](Self::cost_and_gradient) where the two share work, and
/// [`restrict`](Self::restrict) where costs along a line are cheaper than costs anywhere. A
/// [`Loss`](crate::autodiff::Loss) does both by itself. For closures, see
/// [`from_fn`](crate::solver::from_fn).
///
/// ```
/// use delta_secant::argmin::core::{CostFunction, Error, Gradient};
/// use delta_secant::ndarray::{Array1, Array2, array};
/// use delta_secant::{Line, Objective, minimize};
///
/// /// ½‖Ax − b‖²
/// struct Residual(Array2<f64>, Array1<f64>);
/// # impl CostFunction for Residual {
/// #     type Param = Array1<f64>;
/// #     type Output = f64;
/// #     fn cost(&self, x: &Array1<f64>) -> Result<f64, Error> {
/// #         Ok(0.5 * (self.0.dot(x) - &self.1).pow2().sum())
/// #     }
/// # }
/// # impl Gradient for Residual {
/// #     type Param = Array1<f64>;
/// #     type Gradient = Array1<f64>;
/// #     fn gradient(&self, x: &Array1<f64>) -> Result<Array1<f64>, Error> {
/// #         Ok(self.0.t().dot(&(self.0.dot(x) - &self.1)))
/// #     }
/// # }
///
/// impl Objective for Residual {
///     fn restrict(
///         &self,
///         point: &Array1<f64>,
///         direction: &Array1<f64>,
///     ) -> Result<Option<Box<dyn Line<f64> + '_>>, Error> {
///         let (start, change) = (self.0.dot(point) - &self.1, self.0.dot(direction));
///         Ok(Some(Box::new(move |step: f64| 0.5 * (&start + step * &change).pow2().sum())))
///     }
/// }
///
/// let problem = Residual(array![[1.0, 0.0], [1.0, 1.0], [1.0, 2.0]], array![0.0, 1.0, 1.0]);
/// assert!(minimize(&problem, array![0.0, 0.0])?.report.converged());
/// # Ok::<(), Error>(())
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not an objective",
    note = "wrap a closure in `from_fn` if it returns the cost and the gradient, or in `from_cost` if only the cost; `from_fns` takes one for each",
    note = "for a type with argmin's `CostFunction` and `Gradient`, add `impl delta_secant::Objective for YourType {{}}`, or wrap it in `delta_secant::Plain`"
)]
pub trait Objective: CostFunction + Gradient {
    /// The cost and the gradient together, where that is cheaper than one after the other. With
    /// `None`, the default, solvers call `cost`, and `gradient` only at points where they need it.
    ///
    /// Outside the domain, return a cost of NaN or +∞; the gradient is then not read.
    ///
    /// # Errors
    /// As the problem's cost.
    #[expect(unused_variables, clippy::type_complexity)]
    fn cost_and_gradient(
        &self,
        point: &<Self as CostFunction>::Param,
    ) -> Result<Option<(Self::Output, Self::Gradient)>, Error> {
        Ok(None)
    }

    /// Whether the cost is known to be convex, so that a zero gradient proves a minimum. With
    /// `false`, the default, solvers check that such a point is no maximum or saddle.
    fn is_convex(&self) -> bool {
        false
    }

    /// The graph of a convex loss with kinks. No solver asks for it, but released programs do.
    #[doc(hidden)]
    fn kinks(&self) -> Option<Box<dyn Symbolic<Self::Output> + '_>> {
        None
    }

    /// The graph of a loss that has one.
    #[doc(hidden)]
    fn symbolic(&self) -> Option<Box<dyn Symbolic<Self::Output> + '_>> {
        None
    }

    /// `false` if the gradient is made of differences, which a solver then takes within its bounds.
    #[doc(hidden)]
    fn has_gradient(&self) -> bool {
        true
    }

    /// The other processes that take part in each query, if there are any.
    #[doc(hidden)]
    fn peers(&self) -> Option<&dyn Peers> {
        None
    }

    /// The cost on the line through `point` along `direction`. With `None`, the default, solvers
    /// form each trial point and call `cost`.
    ///
    /// # Errors
    /// As the problem's cost.
    #[expect(unused_variables)]
    fn restrict(
        &self,
        point: &<Self as CostFunction>::Param,
        direction: &<Self as CostFunction>::Param,
    ) -> Result<Option<Box<dyn Line<Self::Output> + '_>>, Error> {
        Ok(None)
    }
}

/// A cost restricted to a line. Any `FnMut(F) -> F` is one.
pub trait Line<F> {
    /// The cost at `point + step * direction`.
    ///
    /// # Errors
    /// As the problem's cost.
    fn cost(&mut self, step: F) -> Result<F, Error>;

    /// Says that the solver moves by `step` and will ask for the gradient there, so that work done
    /// along the line can be kept.
    #[expect(unused_variables)]
    fn accept(&mut self, step: F) {}
}

impl<F, C: FnMut(F) -> F> Line<F> for C {
    fn cost(&mut self, step: F) -> Result<F, Error> {
        Ok(self(step))
    }
}

/// An objective with second derivatives, for [`Newton`](crate::Newton).
///
/// Only the product is required. The other two methods are short cuts: each fills `out` and returns
/// `true`, or returns `false` if it has nothing to offer.
#[expect(unused_variables)]
pub trait SecondOrder: Objective {
    /// Sets `out` to the Hessian at `point` times `vector`.
    ///
    /// # Errors
    /// As the problem's cost.
    fn hessian_product(
        &self,
        point: &[Self::Output],
        vector: &[Self::Output],
        out: &mut [Self::Output],
    ) -> Result<(), Error>;

    /// Writes the whole Hessian, row by row, where that is cheaper than one product per parameter.
    /// Only the upper triangle is read.
    ///
    /// # Errors
    /// As the problem's cost.
    fn hessian_matrix(
        &self,
        point: &[Self::Output],
        out: &mut [Self::Output],
    ) -> Result<bool, Error> {
        Ok(false)
    }

    /// Writes the Hessian's diagonal or an estimate of it, to precondition conjugate gradients.
    ///
    /// # Errors
    /// As the problem's cost.
    fn hessian_diagonal(
        &self,
        point: &[Self::Output],
        out: &mut [Self::Output],
    ) -> Result<bool, Error> {
        Ok(false)
    }
}
