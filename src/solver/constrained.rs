//! Solving a problem with constraints in one call.

use super::compiled::Compiled;
use super::descent::LbfgsDirection;
use super::minimize::Minimizer;
use super::route::Setting;
use crate::autodiff::Constrained;
use crate::error::Error;
use crate::kernel::Real;
use crate::objective::Objective;
use crate::report::{Minimum, Progress, Watch};
use ndarray::Array1;
use std::ops::ControlFlow;

impl<F: Real> Constrained<'_, F> {
    /// The minimum, with a multiplier for each entry of each constraint.
    ///
    /// A run that does not converge is no error, and nor are constraints that contradict each other:
    /// look at [`Minimum::report`].
    ///
    /// # Errors
    /// If no point is found at which the cost is finite, or the problem is too large for the
    /// interior-point method.
    pub fn solve(&self) -> Result<Minimum<Array1<F>, F>, Error> {
        Minimizer::new().solve(self)
    }
}

impl<F: Real, C: FnMut(&Progress<'_, F>) -> ControlFlow<()>> Minimizer<LbfgsDirection<F>, F, C> {
    /// [`Constrained::solve`] with these limits, callback, bounds and tolerance. The points that the
    /// callback sees need not be feasible.
    ///
    /// # Errors
    /// As for [`Constrained::solve`], and if there are bounds of another length than the parameters.
    pub fn solve(mut self, problem: &Constrained<'_, F>) -> Result<Minimum<Array1<F>, F>, Error> {
        let graph = problem.loss.symbolic().ok_or(Error::Missing("a graph"))?;
        let run = self.solver.run(&problem.loss);
        let setting = Setting {
            parameters: problem.parameter_count(),
            bounds: run.bounds,
            tolerance: run.tolerance(),
        };
        let watch = &mut Watch::new(self.limits, &mut self.callback);
        let (Minimum { x, report, gap, .. }, multipliers) =
            (Compiled::get().solve)(&*graph, setting, watch)?;
        Ok(Minimum { x: x.into(), report, gap, multipliers: problem.shaped(multipliers) })
    }
}
