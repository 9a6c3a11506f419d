//! The inverse of a loss's Hessian.

use super::analyse::kinks::find_kinks;
use super::loss::Loss;
use crate::error::{Error, finite};
use crate::kernel::Real;
use crate::linalg::cholesky;
use crate::precision::{narrow, widen};
use argmin::core::Hessian;
use ndarray::{Array1, Array2};

impl<F: Real> Loss<'_, F> {
    /// The inverse of the Hessian at `point`. At the minimum of a negative log-likelihood it estimates the
    /// covariance of the parameters, and the roots of its diagonal are their standard errors. For a sum of
    /// squared errors, multiply it by 2·loss/(rows − parameters).
    ///
    /// ```
    /// use delta_secant::autodiff::Graph;
    /// use delta_secant::ndarray::array;
    ///
    /// // The logarithm of a Poisson rate has the variance 1/Σ counts.
    /// let graph = Graph::<f64>::new();
    /// let log_rate = graph.parameter("log_rate", ());
    /// let loss = graph.loss((log_rate.exp() - log_rate * array![3.0, 7.0, 6.0]).sum())?;
    /// let found = delta_secant::minimize(&loss, loss.zeros())?;
    /// assert!((loss.inverse_hessian(&found.x)?[[0, 0]].sqrt() - 0.25).abs() < 1e-5);
    /// # Ok::<(), delta_secant::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::NoInverse`] if the loss has a kink anywhere, or the Hessian is not positive definite; it
    /// names the operation or the parameter. Also if `point` has the wrong length, or the Hessian is too
    /// large or not finite.
    pub fn inverse_hessian(&self, point: &Array1<F>) -> Result<Array2<F>, Error> {
        if let Some(&node) = find_kinks(&self.program).first() {
            let name = self.program.nodes[node].name;
            return Err(Error::NoInverse(format!("the loss has a kink, at `{name}`")));
        }
        let (size, hessian) = (point.len(), self.hessian(point)?);
        let mut matrix: Vec<f64> = hessian.into_iter().map(widen).collect();
        let name = |index: usize| {
            let block = |position: usize| &self.program.blocks[position];
            let owner = self.names.iter().find(|(_, at)| block(**at).range().contains(&index));
            owner.map_or_else(String::new, |(name, &at)| match block(at).shape.rank {
                0 => format!("`{name}`"),
                _ => format!("entry {} of `{name}`", index - block(at).offset),
            })
        };
        let inverse = invert(&mut matrix, size, widen(F::epsilon()), &name)?;
        Ok(Array2::from_shape_fn((size, size), |(i, j)| {
            narrow(inverse[i.min(j) * size + i.max(j)])
        }))
    }
}

/// A pivot counts as 0 if it is within the rounding of its own diagonal entry, so the units of the
/// parameters do not matter.
fn invert(
    matrix: &mut [f64],
    size: usize,
    epsilon: f64,
    name: &dyn Fn(usize) -> String,
) -> Result<Vec<f64>, Error> {
    matrix.iter().try_for_each(|&entry| finite("the Hessian", entry).map(drop))?;
    let share = epsilon.powf(0.8) * (size as f64).sqrt();
    let least: Vec<f64> =
        matrix.iter().step_by(size + 1).map(|entry| share * entry.abs()).collect();
    let mut last = (0, 0.0);
    let root = |index: usize, pivot: f64| {
        last = (index, pivot);
        (pivot > least[index]).then(|| pivot.sqrt())
    };
    if cholesky::factorise_with(matrix, size, root).is_none() {
        let (name, is_negative) = (name(last.0), last.1 < -least[last.0]);
        return Err(Error::NoInverse(if is_negative {
            format!("it is not positive definite at {name}, so the point is no minimum")
        } else {
            format!(
                "it is singular: {name} has no effect that the parameters before it do not have"
            )
        }));
    }
    let mut inverse = vec![0.0; size * size];
    for (index, row) in inverse.chunks_mut(size.max(1)).enumerate() {
        row[index] = 1.0;
        cholesky::solve(matrix, row);
    }
    Ok(inverse)
}
