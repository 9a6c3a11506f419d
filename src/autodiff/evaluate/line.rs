//! A loss restricted to a line: X(w + αd) = Xw + α·Xd, and likewise for every affine node.

use super::pool::Pool;
use super::workspace::{Stage, Workspace};
use crate::autodiff::analyse::program::Program;
use crate::error::Error;
use crate::kernel::Real;
use crate::kernel::vector::{add_scaled, norm, set_along};
use crate::objective::Line;
use crate::precision::narrow;

/// Affine nodes are updated step by step, and recomputed before the rounding errors of that can exceed
/// about this many units in the last place of their norm. That is one extra pass in as many iterations.
const DRIFT_LIMIT: f64 = 64.0;

pub(crate) struct Restriction<'s, 'a, F: Real> {
    program: &'s Program<'a, F>,
    pool: &'s Pool<F>,
    /// `None` once it has gone back to the pool.
    workspace: Option<Workspace<F>>,
    /// The step at which the workspace's values stand.
    at: F,
}

impl<'s, 'a, F: Real> Restriction<'s, 'a, F> {
    pub fn new(
        program: &'s Program<'a, F>,
        pool: &'s Pool<F>,
        point: &[F],
        direction: &[F],
    ) -> Self {
        let mut workspace = pool.take(program);
        workspace.prepare(program, point, Stage::Values);
        workspace.seed(program, direction);
        workspace.push_forward(program, program.affine.iter().copied());
        for (&node, (origin, _)) in program.frontier.iter().zip(&mut workspace.origins) {
            origin.clone_from(&workspace.evaluation.values[node]);
        }
        Self { program, pool, workspace: Some(workspace), at: F::zero() }
    }

    fn move_to(&mut self, step: F) -> Option<&mut Workspace<F>> {
        let workspace = self.workspace.as_mut()?;
        if step != self.at {
            for (&node, (origin, _)) in self.program.frontier.iter().zip(&workspace.origins) {
                let value = &mut workspace.evaluation.values[node];
                match workspace.tangents.get(node) {
                    Some(tangent) if step != F::zero() => set_along(value, origin, step, tangent),
                    _ => value.copy_from_slice(origin),
                }
            }
            workspace.evaluate(self.program, &self.program.nonlinear);
            (workspace.stage, self.at) = (Stage::Values, step);
        }
        Some(workspace)
    }
}

impl<F: Real> Line<F> for Restriction<'_, '_, F> {
    fn cost(&mut self, step: F) -> Result<F, argmin::core::Error> {
        let program = self.program;
        let missing = Error::Missing("a line that has not yet accepted a step");
        Ok(self.move_to(step).ok_or(missing)?.loss(program))
    }

    fn accept(&mut self, step: F) {
        let program = self.program;
        self.move_to(step);
        let Some(mut workspace) = self.workspace.take() else { return };
        if step != F::zero() {
            carry(program, &mut workspace, step);
        }
        self.pool.put_back(workspace);
    }
}

impl<F: Real> Drop for Restriction<'_, '_, F> {
    fn drop(&mut self) {
        if let Some(mut workspace) = self.workspace.take() {
            if self.at != F::zero() {
                workspace.stage = Stage::Nothing;
            }
            self.pool.put_back(workspace);
        }
    }
}

/// Makes the end of the step the workspace's point, unless rounding errors may have added up.
fn carry<F: Real>(program: &Program<'_, F>, workspace: &mut Workspace<F>, step: F) {
    let values = &mut workspace.evaluation.values;
    for block in
        program.blocks.iter().filter(|block| program.frontier.binary_search(&block.node).is_err())
    {
        if let Some(direction) = workspace.tangents.get(block.node) {
            add_scaled(&mut values[block.node], step, direction);
        }
    }
    for (&node, (origin, summed)) in program.frontier.iter().zip(&mut workspace.origins) {
        // Parameters are exact by definition.
        if program.nodes[node].operands.is_empty() {
            continue;
        }
        let size = norm(&values[node]);
        *summed += size.max(norm(origin));
        if !size.is_finite() || *summed > narrow::<F>(DRIFT_LIMIT) * size {
            workspace.stage = Stage::Nothing;
        }
    }
}
