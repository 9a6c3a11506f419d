//! Objectives as trait objects over slices, so that the solvers are compiled once for each float.

use super::convex::Symbolic;
use super::{Line, Objective, SecondOrder, Vector};
use crate::kernel::Real;
use crate::report::Stop;
use argmin::core::{CostFunction, Error, Gradient};

/// An objective whose point and gradient are both a `P`.
pub trait Over<P, F>:
    Objective + CostFunction<Param = P, Output = F> + Gradient<Param = P, Gradient = P>
{
}

impl<O, P, F> Over<P, F> for O where
    O: Objective + CostFunction<Param = P, Output = F> + Gradient<Param = P, Gradient = P>
{
}

/// Processes that run in step. One that decided anything by itself would leave the others waiting.
pub trait Peers {
    /// Checks that all start a run with the same `fingerprint` of its inputs.
    fn begin(&self, fingerprint: u64) -> Result<(), crate::error::Error>;

    /// Passes on this one's `wish` to stop, and says whether all stop now.
    fn agree_to_stop(&self, wish: Option<Stop>) -> Option<Stop>;
}

/// An [`Objective`], whatever the type of its point.
pub trait Oracle<F> {
    fn cost(&self, point: &[F]) -> Result<F, Error>;
    fn gradient(&self, point: &[F]) -> Result<Vec<F>, Error>;
    fn cost_and_gradient(&self, point: &[F]) -> Result<Option<(F, Vec<F>)>, Error>;
    fn restrict(
        &self,
        point: &[F],
        direction: &[F],
    ) -> Result<Option<Box<dyn Line<F> + '_>>, Error>;
    fn is_convex(&self) -> bool;
    fn peers(&self) -> Option<&dyn Peers>;
    fn has_gradient(&self) -> bool;
    fn symbolic(&self) -> Option<Box<dyn Symbolic<F> + '_>>;
}

impl<O: Over<P, F> + CostFunction<Param = P>, P: Vector<F>, F: Real> Oracle<F> for O {
    fn cost(&self, point: &[F]) -> Result<F, Error> {
        CostFunction::cost(self, &P::from_entries(point.to_vec()))
    }

    fn gradient(&self, point: &[F]) -> Result<Vec<F>, Error> {
        Gradient::gradient(self, &P::from_entries(point.to_vec())).map(P::into_entries)
    }

    fn cost_and_gradient(&self, point: &[F]) -> Result<Option<(F, Vec<F>)>, Error> {
        let both = Objective::cost_and_gradient(self, &P::from_entries(point.to_vec()))?;
        Ok(both.map(|(cost, gradient)| (cost, gradient.into_entries())))
    }

    fn restrict(
        &self,
        point: &[F],
        direction: &[F],
    ) -> Result<Option<Box<dyn Line<F> + '_>>, Error> {
        let [point, direction] =
            [point, direction].map(|entries| P::from_entries(entries.to_vec()));
        Objective::restrict(self, &point, &direction)
    }

    fn is_convex(&self) -> bool {
        Objective::is_convex(self)
    }

    fn peers(&self) -> Option<&dyn Peers> {
        Objective::peers(self)
    }

    fn has_gradient(&self) -> bool {
        Objective::has_gradient(self)
    }

    fn symbolic(&self) -> Option<Box<dyn Symbolic<F> + '_>> {
        Objective::symbolic(self)
    }
}

/// The methods of [`SecondOrder`].
pub trait HessianOracle<F> {
    fn product(&self, point: &[F], vector: &[F], out: &mut [F]) -> Result<(), Error>;
    fn matrix(&self, point: &[F], out: &mut [F]) -> Result<bool, Error>;
    fn diagonal(&self, point: &[F], out: &mut [F]) -> Result<bool, Error>;
}

impl<O: SecondOrder<Output = F>, F> HessianOracle<F> for O {
    fn product(&self, point: &[F], vector: &[F], out: &mut [F]) -> Result<(), Error> {
        self.hessian_product(point, vector, out)
    }

    fn matrix(&self, point: &[F], out: &mut [F]) -> Result<bool, Error> {
        self.hessian_matrix(point, out)
    }

    fn diagonal(&self, point: &[F], out: &mut [F]) -> Result<bool, Error> {
        self.hessian_diagonal(point, out)
    }
}

/// Writes at least the upper triangle of the Hessian, by the short cut if there is one.
pub(crate) fn fill_hessian<F: Real>(
    objective: &dyn HessianOracle<F>,
    point: &[F],
    out: &mut [F],
) -> Result<(), Error> {
    if !objective.matrix(point, out)? {
        let mut unit = vec![F::zero(); point.len()];
        for (index, row) in out.chunks_mut(point.len().max(1)).enumerate() {
            unit[index] = F::one();
            objective.product(point, &unit, row)?;
            unit[index] = F::zero();
        }
    }
    Ok(())
}
