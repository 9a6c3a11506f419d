//! A convex program with its bounds, and the layout of its dual points.

use crate::autodiff::analyse::curvature::Curvature;
use crate::autodiff::analyse::kinks::find_kinks;
use crate::autodiff::analyse::program::Program;
use crate::autodiff::analyse::ranges::link;
use crate::autodiff::operation::elementwise::Elementwise;
use crate::autodiff::operation::primitive::Operation;
use crate::data::Data;
use std::ops::Range;
use std::sync::Arc;

pub(super) struct Form<'a> {
    pub program: Arc<Program<'a, f64>>,
    pub ends: Vec<(f64, f64)>,
    /// The nodes that have kinks.
    pub kinks: Vec<usize>,
    /// Where the multipliers of the bounds begin in a dual point.
    pub first_bound: usize,
    /// Where the slopes of each node begin there, and where the last end.
    starts: Vec<usize>,
}

impl<'a> Form<'a> {
    pub fn new(program: Arc<Program<'a, f64>>, ends: Vec<(f64, f64)>) -> Self {
        let len = |node: usize| program.nodes[node].shape.len();
        let first_bound = program.conditions.iter().map(|condition| len(condition.node)).sum();
        let mut starts = vec![first_bound + ends.len()];
        for (index, node) in program.nodes.iter().enumerate() {
            let read = node.operands.iter().filter(|_| node.operation.is_curved());
            starts.push(starts[index] + read.map(|&operand| len(operand)).sum::<usize>());
        }
        Self { kinks: find_kinks(&program), program, ends, first_bound, starts }
    }

    /// The length of a dual point.
    pub fn duals(&self) -> usize {
        self.starts[self.program.nodes.len()]
    }

    /// Where the slopes for a node's operands are in a dual point. Those of a maximum of two alternate.
    pub fn slopes(&self, node: usize) -> Range<usize> {
        self.starts[node]..self.starts[node + 1]
    }

    /// Each data matrix that has rows, with the number of columns that it multiplies.
    pub fn data(&self) -> impl Iterator<Item = (&Data<'a>, usize)> {
        self.program.nodes.iter().filter_map(|node| match &node.operation {
            Operation::Transform(matrix) => {
                Some((matrix, node.shape.len().checked_div(matrix.shape.rows)?))
            }
            _ => None,
        })
    }

    /// The least value that an entrywise function allows its operand, if that is a constraint. A
    /// convex operand is known to be above it, or the function would not be convex.
    pub fn edge(&self, index: usize) -> Option<f64> {
        let node = &self.program.nodes[index];
        let Operation::Elementwise(function) = &node.operation else { return None };
        function
            .edge()
            .filter(|_| self.program.analysis.curvatures[node.operands[0]] != Curvature::Convex)
    }

    /// For a node that squares: each entry that is (c·xⱼ + b)² for a parameter xⱼ, with j and c. Such
    /// terms, as in a ridge penalty, make the cost strongly convex in xⱼ.
    pub fn squared_parameters(&self, index: usize) -> impl Iterator<Item = (usize, usize, f64)> {
        let Program { nodes, blocks, .. } = &*self.program;
        let is_square =
            matches!(nodes[index].operation, Operation::Elementwise(Elementwise::Square));
        let trace = move |first: usize| {
            let (mut node, mut entry, mut factor) = (nodes[index].operands[0], first, 1.0);
            while !nodes[node].operands.is_empty() {
                let from = link(nodes, node, entry)?;
                (node, entry, factor) = (from.node, from.entry, factor * from.factor);
            }
            let block = blocks.binary_search_by_key(&node, |block| block.node).ok()?;
            Some((first, blocks[block].offset + entry, factor))
        };
        (0..if is_square { nodes[index].shape.len() } else { 0 }).map_while(trace)
    }
}
