//! A finished graph as an argmin problem.

use super::curvature::Curvature;
use super::line::Restriction;
use super::linear_model::LinearModel;
use super::pool::Pool;
use super::program::Program;
use super::workspace::{Stage, Workspace};
use crate::error::{Error, same_length};
use crate::kernel::Real;
use crate::objective::sealed::Entries;
use crate::objective::{Line, Objective, SecondOrder, fill_hessian};
use argmin::core::{CostFunction, Gradient, Hessian};
use ndarray::{Array1, Array2, ArrayViewD, s};
use std::sync::Arc;

/// A scalar function of one flat parameter vector, with exact derivatives.
///
/// It implements argmin's `CostFunction`, `Gradient` and `Hessian` on `Array1`, and our
/// [`Objective`] and [`SecondOrder`]. It remembers the last point, so a gradient after a cost there
/// costs only the reverse pass. Clones share the graph and the data.
#[derive(Debug)]
pub struct Loss<'a, F = f64> {
    program: Arc<Program<'a, F>>,
    linear_model: Option<LinearModel>,
    pool: Pool<F>,
}

impl<F: Real> Clone for Loss<'_, F> {
    fn clone(&self) -> Self {
        Self { program: self.program.clone(), linear_model: self.linear_model, pool: Pool::new() }
    }
}

impl<'a, F: Real> Loss<'a, F> {
    pub(super) fn new(program: Program<'a, F>) -> Self {
        Self {
            linear_model: LinearModel::find(&program),
            program: Arc::new(program),
            pool: Pool::new(),
        }
    }

    /// The length of the parameter vector.
    pub fn parameter_count(&self) -> usize {
        self.program.parameter_count()
    }

    /// A parameter vector of zeros, the usual start.
    pub fn zeros(&self) -> Array1<F> {
        Array1::zeros(self.parameter_count())
    }

    /// What the composition rules prove about the loss.
    pub fn curvature(&self) -> Curvature {
        self.program.curvature
    }

    /// The block called `name` within a parameter vector or a gradient, in its declared shape.
    ///
    /// # Errors
    /// If there is no such block, or the vector has the wrong length.
    pub fn block<'p>(
        &self,
        name: &str,
        parameters: &'p Array1<F>,
    ) -> Result<ArrayViewD<'p, F>, Error> {
        self.check("block", "the parameter vector", parameters.len())?;
        let fail = |problem: String| Error::Shape { operation: "block", problem };
        let block = self.program.blocks.iter().find(|block| block.name == name);
        let block = block.ok_or_else(|| fail(format!("no parameter is called `{name}`")))?;
        let entries = parameters.slice(s![block.range()]);
        entries
            .into_shape_with_order(block.shape.axes())
            .map_err(|_| fail("the vector is not contiguous".to_owned()))
    }

    /// The loss and its gradient, from one forward and one reverse pass.
    ///
    /// # Errors
    /// If `point` has the wrong length.
    pub fn value_and_gradient(&self, point: &Array1<F>) -> Result<(F, Array1<F>), Error> {
        self.at("gradient", &point.entries(), Stage::Gradient, |workspace| {
            let mut gradient = vec![F::zero(); point.len()];
            workspace.adjoints.copy_parameters(&self.program, &mut gradient);
            (workspace.loss(&self.program), gradient.into())
        })
    }

    /// The Hessian at `point` times `vector`, without forming the Hessian.
    ///
    /// # Errors
    /// If either has the wrong length.
    pub fn hessian_vector_product(
        &self,
        point: &Array1<F>,
        vector: &Array1<F>,
    ) -> Result<Array1<F>, Error> {
        let mut product = vec![F::zero(); self.parameter_count()];
        self.hessian_product(&point.entries(), &vector.entries(), &mut product)?;
        Ok(product.into())
    }

    #[inline]
    fn check(&self, operation: &'static str, what: &str, len: usize) -> Result<(), Error> {
        same_length(operation, what, len, self.parameter_count())
    }

    #[inline]
    fn at<T>(
        &self,
        operation: &'static str,
        point: &[F],
        stage: Stage,
        read: impl FnOnce(&mut Workspace<F>) -> T,
    ) -> Result<T, Error> {
        self.check(operation, "the parameter vector", point.len())?;
        let mut workspace = self.pool.take(&self.program);
        workspace.prepare(&self.program, point, stage);
        let result = read(&mut workspace);
        self.pool.put_back(workspace);
        Ok(result)
    }
}

impl<F: Real> CostFunction for Loss<'_, F> {
    type Param = Array1<F>;
    type Output = F;

    fn cost(&self, point: &Array1<F>) -> Result<F, argmin::core::Error> {
        Ok(self.at("cost", &point.entries(), Stage::Values, |workspace| {
            workspace.loss(&self.program)
        })?)
    }
}

impl<F: Real> Gradient for Loss<'_, F> {
    type Param = Array1<F>;
    type Gradient = Array1<F>;

    fn gradient(&self, point: &Array1<F>) -> Result<Array1<F>, argmin::core::Error> {
        Ok(self.value_and_gradient(point)?.1)
    }
}

impl<F: Real> Hessian for Loss<'_, F> {
    type Param = Array1<F>;
    type Hessian = Array2<F>;

    fn hessian(&self, point: &Array1<F>) -> Result<Array2<F>, argmin::core::Error> {
        let size = self.parameter_count();
        self.check("hessian", "the parameter vector", point.len())?;
        let mut upper = vec![F::zero(); size * size];
        fill_hessian(self, &point.entries(), &mut upper)?;
        Ok(Array2::from_shape_fn((size, size), |(i, j)| upper[i.min(j) * size + i.max(j)]))
    }
}

impl<F: Real> Objective for Loss<'_, F> {
    fn restrict(
        &self,
        point: &Array1<F>,
        direction: &Array1<F>,
    ) -> Result<Option<Box<dyn Line<F> + '_>>, argmin::core::Error> {
        self.check("restrict", "the parameter vector", point.len())?;
        self.check("restrict", "the direction", direction.len())?;
        Ok(Some(Box::new(Restriction::new(
            &self.program,
            &self.pool,
            &point.entries(),
            &direction.entries(),
        ))))
    }
}

impl<F: Real> SecondOrder for Loss<'_, F> {
    fn hessian_product(
        &self,
        point: &[F],
        vector: &[F],
        out: &mut [F],
    ) -> Result<(), argmin::core::Error> {
        self.check("hessian_product", "the vector", vector.len())?;
        self.check("hessian_product", "the output", out.len())?;
        Ok(self.at("hessian_product", point, Stage::Bends, |workspace| {
            workspace.hessian_product(&self.program, vector, out);
        })?)
    }

    fn hessian_matrix(&self, point: &[F], out: &mut [F]) -> Result<bool, argmin::core::Error> {
        let Some(model) = self.linear_model else { return Ok(false) };
        if out.len() != point.len() * point.len() {
            let problem = format!("the output has {} entries, not {}²", out.len(), point.len());
            return Err(Error::Shape { operation: "hessian_matrix", problem }.into());
        }
        Ok(self.at("hessian_matrix", point, Stage::Bends, |workspace| {
            model.hessian(&self.program, workspace, out)
        })?)
    }

    fn hessian_diagonal(&self, point: &[F], out: &mut [F]) -> Result<bool, argmin::core::Error> {
        let Some(model) = self.linear_model else { return Ok(false) };
        self.check("hessian_diagonal", "the output", out.len())?;
        Ok(self.at("hessian_diagonal", point, Stage::Bends, |workspace| {
            model.diagonal(&self.program, workspace, out)
        })?)
    }
}
