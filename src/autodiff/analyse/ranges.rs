//! Which nodes cannot be negative, given the bounds, the constraints and the domains of functions.
//!
//! Each entry has an interval. What is known of a node is passed back to the entries that it copies,
//! and then forward by interval arithmetic.

use super::curvature::Sign;
use super::program::Program;
use crate::autodiff::operation::derivative::chain;
use crate::autodiff::operation::primitive::{Node, Operation};

type Interval = (f64, f64);

const ANY: Interval = (f64::NEG_INFINITY, f64::INFINITY);

/// NaN says nothing.
fn tighten(known: &mut Interval, (lower, upper): Interval) {
    *known = (known.0.max(lower), known.1.min(upper));
}

/// factor·x + shift
fn image((lower, upper): Interval, (factor, shift): (f64, f64)) -> Interval {
    let [a, b] = [lower, upper].map(|end| chain(factor, end) + shift);
    if factor < 0.0 { (b, a) } else { (a, b) }
}

/// An entry that is factor·x + shift for one entry x of an operand.
pub(crate) struct Link {
    pub node: usize,
    pub entry: usize,
    pub factor: f64,
    pub shift: f64,
}

/// `None` if the entry depends on several entries, or is not affine in one.
pub(crate) fn link(nodes: &[Node<'_, f64>], node: usize, entry: usize) -> Option<Link> {
    let operands = &nodes[node].operands;
    let constant = |slot: usize| nodes[operands[slot]].constant().map(|data| data.values()[entry]);
    let (slot, entry, factor, shift) = match nodes[node].operation {
        Operation::Scale { factor, shift } => (0, entry, factor, shift),
        Operation::Add { sign } => match constant(0) {
            Some(left) => (1, entry, sign, left),
            None => (0, entry, 1.0, sign * constant(1)?),
        },
        Operation::Multiply => match constant(0) {
            Some(left) => (1, entry, left, 0.0),
            None => (0, entry, constant(1)?, 0.0),
        },
        Operation::Gather(view) => (0, view.position(entry), 1.0, 0.0),
        Operation::Select { ref rows, width } => {
            (0, rows[entry / width] * width + entry % width, 1.0, 0.0)
        }
        Operation::Pick(ref positions) => (0, positions[entry], 1.0, 0.0),
        _ => return None,
    };
    Some(Link { node: operands[slot], entry, factor, shift })
}

/// For each node, whether no entry is negative at any feasible point. `ends` are the bounds of the
/// parameters, and may be empty.
pub(super) fn non_negative(program: &Program<'_, f64>, ends: &[Interval]) -> Vec<bool> {
    let nodes = &program.nodes;
    let first = |(index, node): (usize, &Node<'_, f64>)| match node.constant() {
        Some(data) => data.values().iter().map(|&value| (value, value)).collect(),
        None if program.analysis.sign(index) == Sign::NonNegative => {
            vec![(0.0, ANY.1); node.shape.len()]
        }
        None => vec![ANY; node.shape.len()],
    };
    let mut ranges: Vec<Vec<Interval>> = nodes.iter().enumerate().map(first).collect();
    for block in program.blocks.iter().filter(|_| !ends.is_empty()) {
        ranges[block.node].copy_from_slice(&ends[block.range()]);
    }
    for condition in &program.conditions {
        let allowed = (if condition.is_equality { 0.0 } else { ANY.0 }, 0.0);
        ranges[condition.node].iter_mut().for_each(|range| tighten(range, allowed));
    }
    for (index, node) in nodes.iter().enumerate().rev() {
        if let Operation::Elementwise(function) = &node.operation
            && let Some(edge) = function.edge()
        {
            ranges[node.operands[0]].iter_mut().for_each(|range| tighten(range, (edge, ANY.1)));
        }
        let links = (0..node.shape.len()).map_while(|entry| link(nodes, index, entry));
        for (entry, from) in links.enumerate().filter(|(_, from)| from.factor != 0.0) {
            let unshifted = image(ranges[index][entry], (1.0, -from.shift));
            tighten(
                &mut ranges[from.node][from.entry],
                image(unshifted, (from.factor.recip(), 0.0)),
            );
        }
    }
    for index in 0..nodes.len() {
        let implied = implied(nodes, index, &ranges);
        ranges[index].iter_mut().zip(implied).for_each(|(range, implied)| tighten(range, implied));
    }
    ranges.iter().map(|ranges| ranges.iter().all(|range| range.0 >= 0.0)).collect()
}

/// The intervals that follow from those of the operands; empty if none do.
fn implied(nodes: &[Node<'_, f64>], index: usize, ranges: &[Vec<Interval>]) -> Vec<Interval> {
    let Node { operation, operands, shape, .. } = &nodes[index];
    let links = (0..shape.len()).map_while(|entry| link(nodes, index, entry));
    let linked: Vec<Interval> =
        links.map(|from| image(ranges[from.node][from.entry], (from.factor, from.shift))).collect();
    let is_monotone = match operation {
        Operation::Add { .. } | Operation::Scatter(_) | Operation::Concatenate => true,
        Operation::CumulativeSum(_) => true,
        Operation::Transform(matrix) => matrix.values().iter().all(|&value| value >= 0.0),
        _ => false,
    };
    if !is_monotone || !linked.is_empty() {
        return linked;
    }
    let subtracts = matches!(operation, Operation::Add { sign: ..0.0 });
    let [lower, upper] = [false, true].map(|is_upper| {
        let ends = |operand: usize, is_upper: bool| -> Vec<f64> {
            ranges[operand].iter().map(|range| if is_upper { range.1 } else { range.0 }).collect()
        };
        let x = ends(operands[0], is_upper);
        let y = ends(operands[operands.len() - 1], is_upper != subtracts);
        let mut out = vec![0.0; shape.len()];
        operation.evaluate(&mut out, [&x, &y], &mut Vec::new(), &mut Vec::new());
        out
    });
    lower.into_iter().zip(upper).collect()
}
