//! A finished graph: the nodes that the loss needs, and what each pass has to visit.

use super::curvature::{Analysis, Curvature};
use crate::autodiff::operation::derivative::Local;
use crate::autodiff::operation::primitive::Node;
use crate::data::Shape;
use crate::kernel::Real;
use std::ops::Range;

/// A part of the parameter vector.
#[derive(Clone, Debug)]
pub(crate) struct Block {
    pub offset: usize,
    pub shape: Shape,
    pub node: usize,
}

impl Block {
    #[inline]
    pub fn range(&self) -> Range<usize> {
        self.offset..self.offset + self.shape.len()
    }
}

/// A constraint: every entry of a node is 0, or at most 0.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Condition {
    pub node: usize,
    pub is_equality: bool,
}

/// Nodes in an order in which operands come first, so every pass is a plain loop.
#[derive(Clone, Debug)]
pub(crate) struct Program<'a, F> {
    pub nodes: Vec<Node<'a, F>>,
    pub blocks: Vec<Block>,
    pub root: usize,
    pub conditions: Vec<Condition>,
    pub analysis: Analysis,
    /// The operations that are affine in the parameters, and all the others.
    pub affine: Vec<usize>,
    pub nonlinear: Vec<usize>,
    /// The affine nodes that nonlinear ones read. Only these are updated along a line.
    pub frontier: Vec<usize>,
    /// The operations whose tangent a Hessian-vector product reads.
    pub tangent_nodes: Vec<usize>,
}

impl<'a, F: Real> Program<'a, F> {
    pub fn new(
        recorded: &[Node<'a, F>],
        blocks: &[Block],
        root: usize,
        conditions: &[Condition],
    ) -> Self {
        let results = conditions.iter().map(|condition| condition.node).chain([root]);
        let (nodes, renumbered) =
            prune(recorded, blocks.iter().map(|block| block.node).chain(results));
        let root = renumbered[root];
        let blocks =
            blocks.iter().map(|block| Block { node: renumbered[block.node], ..block.clone() });

        let conditions =
            conditions.iter().map(|&old| Condition { node: renumbered[old.node], ..old });

        let mut analysis = Analysis::default();
        analysis.extend(&nodes);
        let is_affine = |index: &usize| analysis.curvatures[*index] == Curvature::Affine;
        let operations = || (0..nodes.len()).filter(|&index| !nodes[index].operands.is_empty());
        let (affine, nonlinear): (Vec<usize>, Vec<usize>) = operations().partition(is_affine);
        let read = nonlinear.iter().flat_map(|&index| nodes[index].operands.iter().copied());
        let mut frontier: Vec<usize> = read.chain([root]).filter(is_affine).collect();
        frontier.sort_unstable();
        frontier.dedup();

        let mut is_read = vec![false; nodes.len()];
        for (index, node) in nodes.iter().enumerate().rev() {
            let varies = |slot: usize| nodes[node.operands[slot]].constant().is_none();
            let mut slots = (0..node.operands.len()).filter(|&slot| varies(slot));
            if is_read[index]
                || slots.any(|slot| Local::coupled_slots(&node.operation, slot).any(varies))
            {
                node.operands.iter().for_each(|&operand| is_read[operand] = true);
            }
        }
        let tangent_nodes = operations().filter(|&index| is_read[index]).collect();
        Self {
            nodes,
            blocks: blocks.collect(),
            root,
            conditions: conditions.collect(),
            analysis,
            affine,
            nonlinear,
            frontier,
            tangent_nodes,
        }
    }

    pub fn curvature(&self) -> Curvature {
        self.analysis.curvatures[self.root]
    }

    /// The number of entries in all nodes but the constants: the size of one pass's buffers.
    pub fn entry_count(&self) -> usize {
        let computed = self.nodes.iter().filter(|node| node.constant().is_none());
        computed.map(|node| node.shape.len()).fold(0, usize::saturating_add)
    }

    #[inline]
    pub fn parameter_count(&self) -> usize {
        self.blocks.last().map_or(0, |block| block.range().end)
    }
}

/// The nodes that `wanted` depend on, and each old index's new one.
fn prune<'a, F: Real>(
    recorded: &[Node<'a, F>],
    wanted: impl Iterator<Item = usize>,
) -> (Vec<Node<'a, F>>, Vec<usize>) {
    let mut needed = vec![false; recorded.len()];
    wanted.for_each(|index| needed[index] = true);
    for (index, node) in recorded.iter().enumerate().rev() {
        if needed[index] {
            node.operands.iter().for_each(|&operand| needed[operand] = true);
        }
    }
    let (mut nodes, mut renumbered) = (Vec::new(), Vec::with_capacity(recorded.len()));
    for (node, needed) in recorded.iter().zip(needed) {
        renumbered.push(nodes.len());
        if needed {
            let operands = node.operands.iter().map(|&operand| renumbered[operand]).collect();
            nodes.push(Node { operands, ..node.clone() });
        }
    }
    (nodes, renumbered)
}
