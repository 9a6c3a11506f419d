//! Finding the nodes at which a loss is not differentiable.

use super::program::Program;
use crate::autodiff::operation::elementwise::Elementwise;
use crate::autodiff::operation::primitive::Operation;
use crate::autodiff::operation::reduction::Reduction;
use crate::kernel::Real;

/// The nodes that put a kink in the loss. One whose value is 0 on its kink puts none if it is read
/// only by functions with slope 0 at 0: `relu` squared is differentiable.
pub(crate) fn find_kinks<F: Real>(program: &Program<'_, F>) -> Vec<usize> {
    let nodes = &program.nodes;
    let mut is_flattened = vec![true; nodes.len()];
    is_flattened[program.root] = false;
    let mut kinks = Vec::new();
    for (index, node) in nodes.iter().enumerate().rev() {
        let constants = || node.operands.iter().filter_map(|&operand| nodes[operand].constant());
        let is_beside_zero = || constants().any(|data| data.values().iter().all(F::is_zero));
        // Whether it has a kink, and whether an operand of 0 gives a result of 0.
        let (has_kink, keeps_zero) = match node.operation {
            Operation::Elementwise(Elementwise::Abs | Elementwise::Relu)
            | Operation::Reduce(Reduction::Norm, _) => (true, true),
            Operation::Maximum => (true, is_beside_zero()),
            Operation::Reduce(Reduction::Max, width) => (width > 1, false),
            Operation::Scale { shift, .. } => (false, shift.is_zero()),
            Operation::Multiply => (false, constants().count() == 1),
            Operation::Gather(_)
            | Operation::Select { .. }
            | Operation::Pick(_)
            | Operation::Concatenate => (false, true),
            _ => (false, false),
        };
        let flattens = match node.operation {
            Operation::Elementwise(Elementwise::Square | Elementwise::Huber(_)) => true,
            Operation::Elementwise(
                Elementwise::Power(exponent) | Elementwise::PositivePower(exponent),
            ) => exponent > 1.0,
            _ => keeps_zero && is_flattened[index],
        };
        if has_kink && !flattens && node.shape.len() > 0 {
            kinks.push(index);
        }
        node.operands.iter().for_each(|&operand| is_flattened[operand] &= flattens);
    }
    kinks
}
