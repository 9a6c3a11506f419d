//! The Hessian of a linear model, Xᵀ·D·X plus a diagonal, for graphs that turn out to be one.
//!
//! If each row of the scores XW enters the loss on its own, their Hessian D is block-diagonal, and
//! one product with a column of ones reads it off for all rows at once. Newton's method then needs
//! one weighted Gram matrix, and not one pair of passes over the data per parameter.

use super::workspace::Workspace;
use crate::autodiff::analyse::program::{Block, Program};
use crate::autodiff::operation::primitive::{Node, Operation};
use crate::data::Data;
use crate::kernel::Real;
use crate::kernel::vector::norm;
use crate::precision::{narrow, widen};

/// How a node depends on the weights W.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Dependence {
    Free,
    /// Each entry on the same entry of W.
    Entrywise,
    /// Each row on the same row of the scores.
    Rowwise,
    /// A sum of terms of the two kinds above.
    Total,
}

/// Where the scores and the weights are in a program.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LinearModel {
    scores: usize,
    block: usize,
}

impl LinearModel {
    pub fn find<F: Real>(program: &Program<'_, F>) -> Option<Self> {
        let scores = program
            .nodes
            .iter()
            .position(|node| matches!(node.operation, Operation::Transform(_)))?;
        let weights = program.nodes[scores].operands[0];
        let model =
            Self { scores, block: program.blocks.iter().position(|block| block.node == weights)? };
        let rows = model.parts(program)?.0.shape.rows;
        let mut dependences = Vec::with_capacity(program.nodes.len());
        for (index, node) in program.nodes.iter().enumerate() {
            dependences.push(match index {
                _ if index == weights => Dependence::Entrywise,
                _ if index == scores => Dependence::Rowwise,
                _ => dependence(node, &program.nodes, &dependences, rows)?,
            });
        }
        Some(model)
    }

    fn parts<'s, 'a, F: Real>(
        &self,
        program: &'s Program<'a, F>,
    ) -> Option<(&'s Data<'a, F>, &'s Block)> {
        match &program.nodes[self.scores].operation {
            Operation::Transform(matrix)
                if matrix.shape.len() > 0 && program.blocks[self.block].shape.len() > 0 =>
            {
                Some((matrix, &program.blocks[self.block]))
            }
            _ => None,
        }
    }

    /// Writes the upper triangle of the Hessian, at a point prepared up to second order.
    pub fn hessian<F: Real>(
        &self,
        program: &Program<'_, F>,
        workspace: &mut Workspace<F>,
        out: &mut [F],
    ) -> bool {
        let Some((matrix, block)) = self.parts(program).filter(|(matrix, _)| matrix.has_gram())
        else {
            return false;
        };
        let (size, features) = (program.parameter_count(), matrix.shape.columns);
        let outputs = block.shape.len() / features;
        let position = |feature: usize, output: usize| block.offset + feature * outputs + output;
        out.fill(F::zero());

        let mut gram = Vec::new();
        self.each_row_weights(program, workspace, (outputs, true), |(k, l), weights, scratch| {
            if outputs == 1 && block.offset == 0 {
                return matrix.add_gram(out, size, weights, scratch);
            }
            gram.clear();
            gram.resize(features * features, F::zero());
            matrix.add_gram(&mut gram, features, weights, scratch);
            for (i, j) in (0..features).flat_map(|i| (0..features).map(move |j| (i, j))) {
                let (a, b) = (position(i, k), position(j, l));
                out[a.min(b) * size + a.max(b)] = gram[i.min(j) * features + i.max(j)];
            }
        });
        for (index, &penalty) in block.range().zip(self.penalty(program, workspace, block)) {
            out[index * size + index] += penalty;
        }
        each_other_column(program, workspace, block, |index, column| {
            for (other, &entry) in column.iter().enumerate() {
                out[index.min(other) * size + index.max(other)] = entry;
            }
        });
        true
    }

    /// Writes the diagonal of the Hessian for use as a preconditioner, at a point prepared up to
    /// second order.
    pub fn diagonal<F: Real>(
        &self,
        program: &Program<'_, F>,
        workspace: &mut Workspace<F>,
        out: &mut [F],
    ) -> bool {
        let Some((matrix, block)) = self.parts(program) else { return false };
        let outputs = block.shape.len() / matrix.shape.columns;
        // Each parameter outside the weights costs a pass; beyond a few per output that does not pay.
        if out.len() - block.shape.len() > 4 * outputs {
            return false;
        }
        out.fill(F::zero());
        let mut squares = vec![F::zero(); matrix.shape.columns];
        self.each_row_weights(program, workspace, (outputs, false), |(k, _), weights, _| {
            squares.fill(F::zero());
            matrix.add_gram_diagonal(&mut squares, weights);
            let entries = out[block.range()].iter_mut().skip(k).step_by(outputs);
            entries.zip(&squares).for_each(|(entry, &square)| *entry = square);
        });
        // Softmax scores can all rise together at no cost but the penalty's. With one scale for
        // all classes, conjugate gradients never enter those directions of small curvature.
        if outputs > 1 && self.ignores_common_shift(program, workspace, outputs) {
            for classes in out[block.range()].chunks_mut(outputs) {
                let sum = classes.iter().fold(F::zero(), |sum, &entry| sum + entry);
                classes.fill(sum / narrow(outputs as f64));
            }
        }
        let penalty = self.penalty(program, workspace, block);
        out[block.range()].iter_mut().zip(penalty).for_each(|(entry, &penalty)| *entry += penalty);
        if !penalty.is_empty() {
            level_beyond_rank(&mut out[block.range()], matrix.shape.rows * outputs);
        }
        for other in program.blocks.iter().filter(|other| other.node != block.node) {
            for (within, index) in other.range().enumerate() {
                workspace.tangents.clear();
                workspace.tangents.touch(other.node, other.shape.len())[within] = F::one();
                workspace.differentiate_adjoints(program, Some(self.scores));
                out[index] = workspace
                    .adjoint_tangents
                    .get(other.node)
                    .map_or(F::zero(), |product| product[within]);
            }
        }
        true
    }

    /// Whether the loss has no curvature for raising all of a row's scores together.
    fn ignores_common_shift<F: Real>(
        &self,
        program: &Program<'_, F>,
        workspace: &mut Workspace<F>,
        outputs: usize,
    ) -> bool {
        let [all, one] = [1, outputs].map(|stride| {
            self.multiply_scores_hessian(program, workspace, 0, stride);
            workspace.adjoint_tangents.get(self.scores).map_or(F::zero(), norm)
        });
        all < F::epsilon().sqrt() * one
    }

    /// Multiplies the scores' Hessian by ones in every `stride`th place from `first`.
    fn multiply_scores_hessian<F: Real>(
        &self,
        program: &Program<'_, F>,
        workspace: &mut Workspace<F>,
        first: usize,
        stride: usize,
    ) {
        workspace.tangents.clear();
        let seed = workspace.tangents.touch(self.scores, program.nodes[self.scores].shape.len());
        seed.iter_mut().skip(first).step_by(stride).for_each(|entry| *entry = F::one());
        workspace.differentiate_adjoints(program, Some(self.scores));
    }

    /// Hands `take` the second derivative of each row's loss in outputs k and l, for l = k or, with
    /// `mixed`, for all l ≥ k.
    fn each_row_weights<F: Real>(
        &self,
        program: &Program<'_, F>,
        workspace: &mut Workspace<F>,
        (outputs, mixed): (usize, bool),
        mut take: impl FnMut((usize, usize), &[F], &mut Vec<F>),
    ) {
        let mut weights = Vec::new();
        for k in 0..outputs {
            self.multiply_scores_hessian(program, workspace, k, outputs);
            let Some(product) = workspace.adjoint_tangents.get(self.scores) else { return };
            for l in k..if mixed { outputs } else { k + 1 } {
                weights.clear();
                weights.extend(product.iter().skip(l).step_by(outputs));
                take((k, l), &weights, &mut workspace.scratch);
            }
        }
    }

    /// The diagonal that the weights get from terms other than the scores; empty if there are none.
    fn penalty<'w, F: Real>(
        &self,
        program: &Program<'_, F>,
        workspace: &'w mut Workspace<F>,
        block: &Block,
    ) -> &'w [F] {
        workspace.tangents.clear();
        workspace.tangents.touch(block.node, block.shape.len()).fill(F::one());
        workspace.differentiate_adjoints(program, Some(self.scores));
        workspace.adjoint_tangents.get(block.node).unwrap_or_default()
    }
}

/// Raises all but the `rank` largest entries to one level.
///
/// With more weights than scores, the directions that the data does not see all have the penalty's
/// curvature. Conjugate gradients deal with them in one step, unless scaling spreads them out.
fn level_beyond_rank<F: Real>(diagonal: &mut [F], rank: usize) {
    if let Some(index) = diagonal.len().checked_sub(rank + 1) {
        let order = |a: &F, b: &F| widen(*a).total_cmp(&widen(*b));
        let level = *diagonal.to_vec().select_nth_unstable_by(index, order).1;
        diagonal.iter_mut().for_each(|entry| *entry = entry.max(level));
    }
}

/// Hands `take` the Hessian's column for each parameter outside `weights`, such as an intercept.
fn each_other_column<F: Real>(
    program: &Program<'_, F>,
    workspace: &mut Workspace<F>,
    weights: &Block,
    mut take: impl FnMut(usize, &[F]),
) {
    let size = program.parameter_count();
    let (mut unit, mut column) = (vec![F::zero(); size], vec![F::zero(); size]);
    for index in (0..size).filter(|index| !weights.range().contains(index)) {
        unit[index] = F::one();
        workspace.hessian_product(program, &unit, &mut column);
        unit[index] = F::zero();
        take(index, &column);
    }
}

/// `None` if the node mixes rows, or mixes the scores with the weights.
fn dependence<F: Real>(
    node: &Node<'_, F>,
    nodes: &[Node<'_, F>],
    dependences: &[Dependence],
    rows: usize,
) -> Option<Dependence> {
    let mut tied = node
        .operands
        .iter()
        .map(|&operand| dependences[operand])
        .filter(|d| *d != Dependence::Free);
    let Some(first) = tied.next() else { return Some(Dependence::Free) };
    let second = tied.next();
    if second.is_some_and(|second| second != first) {
        return None;
    }
    // Rows stay where they are if the result has one entry for each row of the operand.
    let input = nodes[node.operands[0]].shape;
    let by_rows = |width: usize| {
        (first == Dependence::Rowwise && node.shape.len() == rows && input.len() == rows * width)
            .then_some(first)
    };
    match node.operation {
        Operation::Scale { .. } | Operation::Add { .. } => Some(first),
        Operation::Multiply if second.is_none() => Some(first),
        Operation::Scatter(_) if node.shape.len() == 1 => Some(Dependence::Total),
        _ if first == Dependence::Total => None,
        Operation::Multiply | Operation::Maximum | Operation::Elementwise(_) => Some(first),
        Operation::Scatter(view) if view.column_stride == 0 => by_rows(view.columns),
        Operation::Reduce(_, width) => by_rows(width),
        Operation::Pick(_) => by_rows(input.columns),
        _ => None,
    }
}
