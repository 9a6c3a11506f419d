//! A finished graph as an argmin problem.

use super::analyse::curvature::Curvature;
use super::analyse::program::{Block, Program};
use super::compiled::Passes;
use super::convex::Written;
use super::evaluate::linear_model::LinearModel;
use super::evaluate::pool::Pool;
use super::evaluate::workspace::{Stage, Workspace};
use crate::data::Data;
use crate::error::{Error, same_length};
use crate::kernel::Real;
use crate::limits::{check_entries, check_memory};
use crate::objective::convex::Symbolic;
use crate::objective::sealed::Entries;
use crate::objective::{Line, Objective, SecondOrder, fill_hessian};
use crate::precision::narrow;
use argmin::core::{CostFunction, Gradient, Hessian};
use ndarray::{Array1, Array2, ArrayViewD, ArrayViewMutD, s};
use rand::{Rng, SeedableRng, rngs::StdRng};
use std::collections::BTreeMap;
use std::sync::Arc;

/// Buffers for each node: values, slopes, adjoints and the tangents of a line,
const FIRST_ORDER_BUFFERS: usize = 4;
/// and, for Hessians, second derivatives and the tangents of the adjoints.
const SECOND_ORDER_BUFFERS: usize = 2;

/// A scalar function of one flat parameter vector, with exact derivatives.
///
/// It implements argmin's `CostFunction`, `Gradient` and `Hessian` on `Array1`, and our
/// [`Objective`] and [`SecondOrder`]. It remembers the last point, so a gradient after a cost there
/// costs only the reverse pass. Clones share the graph and the data.
#[derive(Debug)]
pub struct Loss<'a, F = f64> {
    pub(super) program: Arc<Program<'a, F>>,
    /// The same in other operations, if they prove more about its curvature.
    pub(super) rewritten: Option<Arc<Program<'a, f64>>>,
    /// The position of each block in the program.
    pub(super) names: Arc<BTreeMap<String, usize>>,
    linear_model: Option<LinearModel>,
    pool: Pool<F>,
}

impl<F: Real> Clone for Loss<'_, F> {
    fn clone(&self) -> Self {
        let (program, names) = (self.program.clone(), self.names.clone());
        let (rewritten, linear_model) = (self.rewritten.clone(), self.linear_model);
        Self { program, rewritten, names, linear_model, pool: Pool::new() }
    }
}

impl<'a, F: Real> Loss<'a, F> {
    pub(super) fn new(
        program: Program<'a, F>,
        names: BTreeMap<String, usize>,
    ) -> Result<Self, Error> {
        check_memory::<F>("the graph", program.entry_count().saturating_mul(FIRST_ORDER_BUFFERS))?;
        let is_of_use = |new: &Program<'_, f64>| {
            !new.conditions.is_empty() || !matches!(new.curvature(), Curvature::Unknown { .. })
        };
        Ok(Self {
            rewritten: (Passes::get().rewritten)(&program).filter(is_of_use).map(Arc::new),
            linear_model: (Passes::get().linear_model)(&program),
            program: Arc::new(program),
            names: Arc::new(names),
            pool: Pool::new(),
        })
    }

    /// The length of the parameter vector.
    pub fn parameter_count(&self) -> usize {
        self.program.parameter_count()
    }

    /// A parameter vector of zeros, the usual start.
    pub fn zeros(&self) -> Array1<F> {
        Array1::zeros(self.parameter_count())
    }

    /// A random parameter vector, the same for the same seed: the start for a network or a matrix
    /// factorisation, where zeros are a saddle.
    ///
    /// Entries are uniform with mean 0 and variance 1/n, where n is the length of the block's first
    /// axis. For weights that are used as `inputs.dot(weights)`, that is LeCun's initialisation.
    pub fn random_start(&self, seed: u64) -> Array1<F> {
        let (mut random, mut start) = (StdRng::seed_from_u64(seed), self.zeros());
        for block in &self.program.blocks {
            let inputs = block.shape.axes().first().copied().unwrap_or(1);
            let limit = (3.0 / inputs as f64).sqrt();
            let mut entries = start.slice_mut(s![block.range()]);
            entries.map_inplace(|entry| *entry = narrow(limit * random.gen_range(-1.0..1.0)));
        }
        start
    }

    /// What the composition rules prove about the loss.
    pub fn curvature(&self) -> Curvature {
        self.rewritten.as_ref().map_or(self.program.curvature(), |program| program.curvature())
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
        let block = self.find_block("block", name, parameters.len())?;
        let entries = parameters.slice(s![block.range()]);
        entries.into_shape_with_order(block.shape.axes()).map_err(|_| not_contiguous("block"))
    }

    /// As [`block`](Self::block), to write to: for a start, or for bounds.
    ///
    /// # Errors
    /// As for [`block`](Self::block).
    pub fn block_mut<'p>(
        &self,
        name: &str,
        parameters: &'p mut Array1<F>,
    ) -> Result<ArrayViewMutD<'p, F>, Error> {
        let block = self.find_block("block_mut", name, parameters.len())?;
        let entries = parameters.slice_mut(s![block.range()]);
        entries.into_shape_with_order(block.shape.axes()).map_err(|_| not_contiguous("block_mut"))
    }

    /// Copies a vector or matrix into the block called `name` of a parameter vector.
    ///
    /// ```
    /// use delta_secant::autodiff::Graph;
    /// use delta_secant::ndarray::array;
    ///
    /// let graph = Graph::new();
    /// let loss = graph.loss((graph.parameter("w", (2, 2)) * graph.parameter("scale", ())).sum())?;
    /// let mut start = loss.zeros();
    /// loss.set_block("w", &mut start, &array![[1.0, 2.0], [3.0, 4.0]])?;
    /// loss.block_mut("scale", &mut start)?.fill(0.5);
    /// assert_eq!(start, array![1.0, 2.0, 3.0, 4.0, 0.5]);
    /// # Ok::<(), delta_secant::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`block`](Self::block), and if `values` does not have the block's shape.
    pub fn set_block<'v>(
        &self,
        name: &str,
        parameters: &mut Array1<F>,
        values: impl Into<Data<'v, F>>,
    ) -> Result<(), Error> {
        let (block, values) =
            (self.find_block("set_block", name, parameters.len())?, values.into());
        let (shape, given) = (block.shape, values.shape);
        if (shape.rows, shape.columns) != (given.rows, given.columns) {
            let problem = format!("`{name}` has shape {shape}, but the values have shape {given}");
            return Err(Error::Shape { operation: "set_block", problem });
        }
        values.check_size()?;
        let mut entries = parameters.slice_mut(s![block.range()]);
        entries.fill(F::zero());
        values.for_each_entry(|row, column, value| entries[row * shape.columns + column] = value);
        Ok(())
    }

    fn find_block(&self, operation: &'static str, name: &str, len: usize) -> Result<&Block, Error> {
        self.check(operation, "the parameter vector", len)?;
        let block = self.names.get(name).map(|&position| &self.program.blocks[position]);
        let problem = || format!("no parameter is called `{name}`");
        block.ok_or_else(|| Error::Shape { operation, problem: problem() })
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
        if stage == Stage::SecondOrder && !std::mem::replace(&mut workspace.has_second_order, true)
        {
            let count = self.program.entry_count().saturating_mul(SECOND_ORDER_BUFFERS);
            check_memory::<F>("the graph, with second derivatives,", count)?;
        }
        (Passes::get().prepare)(&mut workspace, &self.program, point, stage);
        let result = read(&mut workspace);
        self.pool.put_back(workspace);
        Ok(result)
    }
}

fn not_contiguous(operation: &'static str) -> Error {
    Error::Shape { operation, problem: "the vector is not contiguous".to_owned() }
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
        check_entries::<F>(format_args!("the Hessian of {size} parameters"), size, size)?;
        let mut hessian = vec![F::zero(); size * size];
        fill_hessian(self, &point.entries(), &mut hessian)?;
        for (i, j) in (0..size).flat_map(|i| (0..i).map(move |j| (i, j))) {
            hessian[i * size + j] = hessian[j * size + i];
        }
        Ok(Array2::from_shape_vec((size, size), hessian)?)
    }
}

impl<F: Real> Objective for Loss<'_, F> {
    fn cost_and_gradient(
        &self,
        point: &Array1<F>,
    ) -> Result<Option<(F, Array1<F>)>, argmin::core::Error> {
        Ok(Some(self.value_and_gradient(point)?))
    }

    fn is_convex(&self) -> bool {
        self.curvature().is_convex()
    }

    fn kinks(&self) -> Option<Box<dyn Symbolic<F> + '_>> {
        let ends = vec![(f64::NEG_INFINITY, f64::INFINITY); self.zeros().len()];
        self.symbolic().filter(|graph| graph.convex(ends).is_some_and(|cost| !cost.is_smooth()))
    }

    fn symbolic(&self) -> Option<Box<dyn Symbolic<F> + '_>> {
        let (program, rewritten) = (&*self.program, self.rewritten.as_ref());
        Some((Passes::get().symbolic)(Written { program, pool: &self.pool, rewritten }))
    }

    fn restrict(
        &self,
        point: &Array1<F>,
        direction: &Array1<F>,
    ) -> Result<Option<Box<dyn Line<F> + '_>>, argmin::core::Error> {
        self.check("restrict", "the parameter vector", point.len())?;
        self.check("restrict", "the direction", direction.len())?;
        let (point, direction) = (point.entries(), direction.entries());
        Ok(Some((Passes::get().line)(&self.program, &self.pool, [&point, &direction])))
    }
}

#[cfg(feature = "ndarray_v0_17")]
mod starts {
    use super::{Array1, Error, Loss, Real};
    use crate::data::IntoNdarray16;
    use crate::objective::StartsFrom;
    use ndarray_v0_17::{ArrayBase, Data, Ix1};

    impl<F: Real, S: Data<Elem = F>> StartsFrom<ArrayBase<S, Ix1>> for Loss<'_, F> {
        fn starting_point(&self, start: ArrayBase<S, Ix1>) -> Result<Array1<F>, Error> {
            self.check("minimize", "the start", start.len()).map(|()| start.into_ndarray_16())
        }
    }

    impl<F: Real, S: Data<Elem = F>> StartsFrom<&ArrayBase<S, Ix1>> for Loss<'_, F> {
        fn starting_point(&self, start: &ArrayBase<S, Ix1>) -> Result<Array1<F>, Error> {
            self.starting_point(start.view())
        }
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
        Ok(self.at("hessian_product", point, Stage::SecondOrder, |workspace| {
            (Passes::get().hessian_product)(workspace, &self.program, vector, out);
        })?)
    }

    fn hessian_matrix(&self, point: &[F], out: &mut [F]) -> Result<bool, argmin::core::Error> {
        let Some(model) = self.linear_model else { return Ok(false) };
        if out.len() != point.len() * point.len() {
            let problem = format!("the output has {} entries, not {}²", out.len(), point.len());
            return Err(Error::Shape { operation: "hessian_matrix", problem }.into());
        }
        Ok(self.at("hessian_matrix", point, Stage::SecondOrder, |workspace| {
            (Passes::get().hessian)(&model, &self.program, workspace, out)
        })?)
    }

    fn hessian_diagonal(&self, point: &[F], out: &mut [F]) -> Result<bool, argmin::core::Error> {
        let Some(model) = self.linear_model else { return Ok(false) };
        self.check("hessian_diagonal", "the output", out.len())?;
        Ok(self.at("hessian_diagonal", point, Stage::SecondOrder, |workspace| {
            (Passes::get().diagonal)(&model, &self.program, workspace, out)
        })?)
    }
}
