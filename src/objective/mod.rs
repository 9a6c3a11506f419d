//! What our solvers ask of a function, beyond argmin's cost and gradient.

use crate::kernel::Real;
use argmin::core::{CostFunction, Error, Gradient};
use ndarray::Array1;
use std::borrow::Cow;

/// An argmin problem that our solvers can run on.
///
/// Nothing has to be written: `impl Objective for MyProblem {}` does, and so does wrapping a problem
/// in [`Plain`]. Override [`restrict`](Self::restrict) where costs along a line are cheaper than
/// costs anywhere. A [`Loss`](crate::autodiff::Loss) does that by itself.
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
    note = "add `impl delta_secant::Objective for {Self} {{}}`, or wrap it in `delta_secant::Plain`"
)]
pub trait Objective: CostFunction + Gradient {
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

/// Writes at least the upper triangle of the Hessian, by the short cut if there is one.
pub(crate) fn fill_hessian<F: Real>(
    objective: &impl SecondOrder<Output = F>,
    point: &[F],
    out: &mut [F],
) -> Result<(), Error> {
    if !objective.hessian_matrix(point, out)? {
        let mut unit = vec![F::zero(); point.len()];
        for (index, row) in out.chunks_mut(point.len().max(1)).enumerate() {
            unit[index] = F::one();
            objective.hessian_product(point, &unit, row)?;
            unit[index] = F::zero();
        }
    }
    Ok(())
}

/// Makes any argmin problem an [`Objective`], with every probe a full cost evaluation.
///
/// Around a [`Loss`](crate::autodiff::Loss) it turns the restriction to a line off.
#[derive(Clone, Copy, Debug)]
pub struct Plain<O>(pub O);

/// Lends a problem to an `Executor`, which wants to own one.
pub struct Lent<'a, O>(pub &'a O);

/// Passes all but `restrict` on to field 0.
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
    fn restrict(
        &self,
        point: &<O as CostFunction>::Param,
        direction: &<O as CostFunction>::Param,
    ) -> Result<Option<Box<dyn Line<O::Output> + '_>>, Error> {
        self.0.restrict(point, direction)
    }
}

/// A parameter vector that our solvers work on: `Array1<F>`, `Vec<F>` or a single `F`.
pub trait Vector<F: Real>: Clone + sealed::Entries<F> {}

impl<F: Real> Vector<F> for Array1<F> {}
impl<F: Real> Vector<F> for Vec<F> {}
impl<F: Real> Vector<F> for F {}

pub(crate) mod sealed {
    use super::{Array1, Cow, Real};

    pub trait Entries<F: Real> {
        /// Borrowed, unless the array is strided.
        fn entries(&self) -> Cow<'_, [F]>;
        fn from_entries(entries: Vec<F>) -> Self;
    }

    impl<F: Real> Entries<F> for Array1<F> {
        fn entries(&self) -> Cow<'_, [F]> {
            self.as_slice().map_or_else(|| self.to_vec().into(), Cow::Borrowed)
        }

        fn from_entries(entries: Vec<F>) -> Self {
            entries.into()
        }
    }

    impl<F: Real> Entries<F> for Vec<F> {
        fn entries(&self) -> Cow<'_, [F]> {
            Cow::Borrowed(self)
        }

        fn from_entries(entries: Vec<F>) -> Self {
            entries
        }
    }

    impl<F: Real> Entries<F> for F {
        fn entries(&self) -> Cow<'_, [F]> {
            Cow::Borrowed(std::slice::from_ref(self))
        }

        fn from_entries(entries: Vec<F>) -> Self {
            entries[0]
        }
    }
}
