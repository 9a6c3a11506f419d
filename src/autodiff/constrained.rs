//! A convex cost with constraints.

use super::analyse::curvature::Curvature;
use super::analyse::program::Program;
use super::loss::Loss;
use super::operation::primitive::Node;
use crate::error::Error;
use crate::kernel::Real;
use ndarray::{Array1, ArrayD, ArrayViewD};

/// A convex problem with constraints, from [`Graph::constrained`](super::Graph::constrained).
///
/// [`solve`](Self::solve) needs no start. [`Minimizer::solve`](crate::Minimizer::solve) adds limits and
/// a callback. It is no `CostFunction`, so that no solver can ignore its constraints.
///
/// ```
/// use delta_secant::autodiff::Graph;
/// use delta_secant::ndarray::array;
///
/// // The nearest point of the probability simplex.
/// let graph = Graph::<f64>::new();
/// let p = graph.parameter("p", 3);
/// let distance = (p - array![1.0, 0.5, -1.0]).square().sum();
/// let problem = graph.constrained(distance, &[p.sum().equals(1.0), p.at_least(0.0)])?;
/// let found = problem.solve()?;
/// assert!(found.report.converged() && found.gap < 1e-9);
/// assert!((problem.block("p", &found.x)?[0] - 0.75).abs() < 1e-6);
/// assert!((found.multipliers[0].sum() - 0.5).abs() < 1e-6);
/// # Ok::<(), delta_secant::Error>(())
/// ```
#[derive(Debug)]
pub struct Constrained<'a, F = f64> {
    /// Its program has the constraints too.
    pub(crate) loss: Loss<'a, F>,
}

impl<F: Real> Clone for Constrained<'_, F> {
    fn clone(&self) -> Self {
        Self { loss: self.loss.clone() }
    }
}

impl<'a, F: Real> Constrained<'a, F> {
    pub(super) fn new(loss: Loss<'a, F>) -> Result<Self, Error> {
        match &loss.rewritten {
            Some(program) => require_convex(program),
            None => require_convex(&loss.program),
        }?;
        Ok(Self { loss })
    }

    /// The length of the parameter vector.
    pub fn parameter_count(&self) -> usize {
        self.loss.parameter_count()
    }

    /// The block called `name` within a parameter vector, in its declared shape.
    ///
    /// # Errors
    /// If there is no such block, or the vector has the wrong length.
    pub fn block<'p>(
        &self,
        name: &str,
        parameters: &'p Array1<F>,
    ) -> Result<ArrayViewD<'p, F>, Error> {
        self.loss.block(name, parameters)
    }

    /// Cuts the multipliers of all entries into an array for each constraint; 0 where there are none.
    pub(crate) fn shaped(&self, multipliers: Vec<F>) -> Vec<ArrayD<F>> {
        let (program, mut entries) = (&self.loss.program, multipliers.into_iter());
        let shapes =
            program.conditions.iter().map(|condition| program.nodes[condition.node].shape.axes());
        shapes
            .map(|axes| ArrayD::from_shape_simple_fn(axes, || entries.next().unwrap_or(F::zero())))
            .collect()
    }
}

fn require_convex<F: Real>(program: &Program<'_, F>) -> Result<(), Error> {
    let constraints =
        program.conditions.iter().enumerate().map(|(i, c)| (Some(i), c.node, c.is_equality));
    for (constraint, node, is_equality) in
        [(None, program.root, false)].into_iter().chain(constraints)
    {
        let operation = match program.analysis.curvatures[node] {
            Curvature::Constant | Curvature::Affine => continue,
            Curvature::Convex if !is_equality => continue,
            Curvature::Unknown { operation } => operation,
            Curvature::Convex | Curvature::Concave => outermost_curve(program, node),
        };
        let requirement = if is_equality { "affine" } else { "convex" };
        return Err(Error::NotConvex { constraint, requirement, operation });
    }
    Ok(())
}

/// The name of a nonlinear operation of which a node is a linear function.
fn outermost_curve<F: Real>(program: &Program<'_, F>, index: usize) -> &'static str {
    let inner = |node: &&Node<'_, F>| {
        let operand =
            node.operands.iter().find(|&&operand| !program.analysis.is_affine(operand))?;
        (!node.operation.is_curved()).then(|| &program.nodes[*operand])
    };
    std::iter::successors(Some(&program.nodes[index]), inner).last().map_or("", |node| node.name)
}
