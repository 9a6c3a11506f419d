//! The buffers of one evaluation, and the passes over the graph that fill them.

use crate::autodiff::analyse::program::Program;
use crate::autodiff::operation::derivative::{Local, chain};
use crate::autodiff::operation::elementwise::Elementwise;
use crate::autodiff::operation::primitive::Operation;
use crate::autodiff::operation::reduction::Reduction;
use crate::kernel::Real;
use crate::kernel::vector::update;

/// How deep norms can be nested for their Hessian at zero to be found.
const NESTED_NORMS: usize = 3;

/// A derivative for each node. Most passes reach only some nodes; the others are zero without
/// being stored or visited.
#[derive(Debug)]
pub(crate) struct Field<F> {
    buffers: Vec<Vec<F>>,
    reached: Vec<bool>,
}

impl<F: Real> Field<F> {
    fn new(nodes: usize) -> Self {
        Self { buffers: vec![Vec::new(); nodes], reached: vec![false; nodes] }
    }

    #[inline]
    pub fn clear(&mut self) {
        self.reached.fill(false);
    }

    #[inline]
    pub fn get(&self, node: usize) -> Option<&[F]> {
        self.reached[node].then(|| &self.buffers[node][..])
    }

    /// The node's buffer, zeroed if this pass has not reached it yet.
    #[inline]
    pub fn touch(&mut self, node: usize, len: usize) -> &mut [F] {
        let buffer = &mut self.buffers[node];
        if !std::mem::replace(&mut self.reached[node], true) {
            buffer.clear();
            buffer.resize(len, F::zero());
        }
        buffer
    }

    #[inline]
    fn set(&mut self, node: usize, entries: &[F]) {
        self.reached[node] = true;
        self.buffers[node].clear();
        self.buffers[node].extend_from_slice(entries);
    }

    /// Lets `add` add to the buffer of `to` from that of `from`, if the pass has reached `from`.
    #[inline]
    fn pass(&mut self, from: usize, (to, len): (usize, usize), add: impl FnOnce(&mut [F], &[F])) {
        if self.reached[from] {
            let source = std::mem::take(&mut self.buffers[from]);
            add(self.touch(to, len), &source);
            self.buffers[from] = source;
        }
    }

    /// Lays the parameters' entries end to end.
    #[inline]
    pub fn copy_parameters(&self, program: &Program<'_, F>, out: &mut [F]) {
        for block in &program.blocks {
            match self.get(block.node) {
                Some(entries) => out[block.range()].copy_from_slice(entries),
                None => out[block.range()].fill(F::zero()),
            }
        }
    }
}

/// How much is known at the point that the parameter nodes hold.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(crate) enum Stage {
    Nothing,
    Values,
    Gradient,
    SecondOrder,
}

/// Every node's value and the slopes of the nonlinear ones.
#[derive(Debug)]
pub(crate) struct Evaluation<F> {
    pub values: Vec<Vec<F>>,
    slopes: Vec<Vec<F>>,
}

impl<F: Real> Evaluation<F> {
    #[inline]
    pub fn value<'s>(&'s self, program: &'s Program<'_, F>, node: usize) -> &'s [F] {
        program.nodes[node].constant().map_or(&self.values[node], |data| data.values())
    }

    #[inline]
    fn operands<'s>(&'s self, program: &'s Program<'_, F>, node: usize) -> [&'s [F]; 2] {
        let operands = &program.nodes[node].operands;
        [self.value(program, operands[0]), self.value(program, operands[operands.len() - 1])]
    }

    #[inline]
    pub fn local<'s, 'a>(&'s self, program: &'s Program<'a, F>, node: usize) -> Local<'s, 'a, F> {
        Local {
            operation: &program.nodes[node].operation,
            operands: self.operands(program, node),
            value: &self.values[node],
            slopes: &self.slopes[node],
        }
    }
}

/// Buffers are sized on first use and kept, so later passes allocate nothing.
#[derive(Debug)]
pub(crate) struct Workspace<F> {
    pub stage: Stage,
    /// Whether the memory for second derivatives has been checked.
    pub has_second_order: bool,
    pub evaluation: Evaluation<F>,
    pub adjoints: Field<F>,
    /// Second derivatives of the elementwise functions, times their adjoints.
    second_derivatives: Vec<Vec<F>>,
    pub tangents: Field<F>,
    /// The change of the adjoints along the tangents.
    pub adjoint_tangents: Field<F>,
    /// For each frontier node: its value where the line starts, and the magnitudes that have been
    /// added into it since it was last computed afresh.
    pub origins: Vec<(Vec<F>, F)>,
    /// The nodes that reverse passes leave out; empty if there are none.
    pub skipped: Vec<bool>,
    pub scratch: Vec<F>,
}

impl<F: Real> Workspace<F> {
    pub fn new(program: &Program<'_, F>) -> Self {
        let count = program.nodes.len();
        let stored = |index: usize| match program.nodes[index].constant() {
            Some(_) => Vec::new(),
            None => vec![F::zero(); program.nodes[index].shape.len()],
        };
        Self {
            stage: Stage::Nothing,
            has_second_order: false,
            evaluation: Evaluation {
                values: (0..count).map(stored).collect(),
                slopes: vec![Vec::new(); count],
            },
            adjoints: Field::new(count),
            second_derivatives: vec![Vec::new(); count],
            tangents: Field::new(count),
            adjoint_tangents: Field::new(count),
            origins: vec![(Vec::new(), F::zero()); program.frontier.len()],
            skipped: Vec::new(),
            scratch: Vec::new(),
        }
    }

    #[inline]
    pub fn loss(&self, program: &Program<'_, F>) -> F {
        self.evaluation.value(program, program.root)[0]
    }

    /// Does whatever is still missing for `stage` at `point`.
    pub fn prepare(&mut self, program: &Program<'_, F>, point: &[F], stage: Stage) {
        let values = &mut self.evaluation.values;
        let moved =
            || program.blocks.iter().any(|block| values[block.node] != point[block.range()]);
        if self.stage == Stage::Nothing || moved() {
            program
                .blocks
                .iter()
                .for_each(|block| values[block.node].copy_from_slice(&point[block.range()]));
            self.origins.iter_mut().for_each(|origin| origin.1 = F::zero());
            self.evaluate(program, &program.affine);
            self.evaluate(program, &program.nonlinear);
            self.stage = Stage::Values;
        }
        if self.stage < Stage::Gradient && stage >= Stage::Gradient {
            self.find_adjoints(program);
        }
        if self.stage < Stage::SecondOrder && stage >= Stage::SecondOrder {
            self.find_second_derivatives(program);
        }
        self.stage = if stage > self.stage { stage } else { self.stage };
    }

    pub fn evaluate(&mut self, program: &Program<'_, F>, nodes: &[usize]) {
        let evaluation = &mut self.evaluation;
        for &node in nodes {
            let mut out = std::mem::take(&mut evaluation.values[node]);
            let mut slopes = std::mem::take(&mut evaluation.slopes[node]);
            let operands = evaluation.operands(program, node);
            program.nodes[node].operation.evaluate(
                &mut out,
                operands,
                &mut slopes,
                &mut self.scratch,
            );
            (evaluation.values[node], evaluation.slopes[node]) = (out, slopes);
        }
    }

    fn find_adjoints(&mut self, program: &Program<'_, F>) {
        let Evaluation { values, slopes } = &mut self.evaluation;
        for &index in &program.nonlinear {
            let node = &program.nodes[index];
            if let Operation::Elementwise(function) = &node.operation {
                slopes[index].resize(node.shape.len(), F::zero());
                function.evaluate::<1, _>(&mut slopes[index], &values[node.operands[0]]);
            }
        }
        self.adjoints.clear();
        self.adjoints.touch(program.root, 1)[0] = F::one();
        for node in backwards(program, &self.skipped) {
            pull_back(program, &self.evaluation, node, &mut self.adjoints, &mut self.scratch);
        }
    }

    fn find_second_derivatives(&mut self, program: &Program<'_, F>) {
        for &index in &program.nonlinear {
            let node = &program.nodes[index];
            if let (Operation::Elementwise(function), Some(adjoint)) =
                (&node.operation, self.adjoints.get(index))
            {
                let second_derivatives = &mut self.second_derivatives[index];
                second_derivatives.resize(node.shape.len(), F::zero());
                function.evaluate::<2, _>(
                    second_derivatives,
                    &self.evaluation.values[node.operands[0]],
                );
                update(second_derivatives, adjoint, adjoint, |own, adjoint, _| chain(own, adjoint));
            }
        }
        self.find_curvature_at_zero_norms(program);
    }

    /// A loss φ(‖u‖) with φ′(0) = 0, such as a squared norm, has the Hessian φ″(0)·I at u = 0. The
    /// chain rule gives 0 there, as the norm's slope is taken to be 0. So φ″(0) is measured, by a
    /// tangent of 1 in each such norm or absolute value.
    fn find_curvature_at_zero_norms(&mut self, program: &Program<'_, F>) {
        let mut zeros: Vec<(usize, usize)> = Vec::new();
        for &node in &program.nonlinear {
            match program.nodes[node].operation {
                Operation::Reduce(Reduction::Norm, _) => self.second_derivatives[node].clear(),
                Operation::Elementwise(Elementwise::Abs) => {}
                _ => continue,
            }
            let adjoints = self.adjoints.get(node).unwrap_or_default();
            let entries = self.evaluation.values[node].iter().zip(adjoints).enumerate();
            let flat = entries.filter(|(_, (value, adjoint))| value.is_zero() && adjoint.is_zero());
            zeros.extend(flat.map(|(entry, _)| (node, entry)));
        }
        let (Some(first), Some(last)) = (zeros.first(), zeros.last()) else { return };
        // A norm of norms passes its curvature on to them in the next round.
        for _ in 0..if first.0 == last.0 { 1 } else { NESTED_NORMS } {
            self.tangents.clear();
            for &(node, entry) in &zeros {
                self.tangents.touch(node, program.nodes[node].shape.len())[entry] = F::one();
            }
            self.differentiate_adjoints(program, None);
            for &(node, entry) in &zeros {
                let curvatures = &mut self.second_derivatives[node];
                curvatures.resize(program.nodes[node].shape.len(), F::zero());
                curvatures[entry] =
                    self.adjoint_tangents.get(node).map_or(F::zero(), |all| all[entry]);
            }
        }
    }

    /// Starts the tangents from a direction in the parameters. Blocks in which it is zero stay
    /// unreached, along with all that depends on them alone.
    pub fn seed(&mut self, program: &Program<'_, F>, direction: &[F]) {
        self.tangents.clear();
        for block in &program.blocks {
            let entries = &direction[block.range()];
            if entries.iter().any(|entry| *entry != F::zero()) {
                self.tangents.set(block.node, entries);
            }
        }
    }

    /// Carries the tangents forward through `nodes`.
    pub fn push_forward(
        &mut self,
        program: &Program<'_, F>,
        nodes: impl IntoIterator<Item = usize>,
    ) {
        for node in nodes {
            let (local, len) =
                (self.evaluation.local(program, node), program.nodes[node].shape.len());
            for (slot, &operand) in program.nodes[node].operands.iter().enumerate() {
                self.tangents.pass(operand, (node, len), |out, tangent| {
                    local.add_jacobian(slot, false, out, tangent, &mut self.scratch);
                });
            }
        }
    }

    /// Finds the change of every adjoint along the seeded tangents (forward over reverse). Nothing passes through
    /// the node `cut`, either way.
    pub fn differentiate_adjoints(&mut self, program: &Program<'_, F>, cut: Option<usize>) {
        let is_open = |node: &usize| Some(*node) != cut;
        self.push_forward(program, program.tangent_nodes.iter().copied().filter(is_open));
        self.adjoint_tangents.clear();
        for node in backwards(program, &self.skipped).filter(is_open) {
            pull_back(
                program,
                &self.evaluation,
                node,
                &mut self.adjoint_tangents,
                &mut self.scratch,
            );
            let (local, operands) =
                (self.evaluation.local(program, node), &program.nodes[node].operands);
            for (slot, &operand) in operands.iter().enumerate() {
                let target = &program.nodes[operand];
                for by in Local::coupled_slots(local.operation, slot) {
                    if let (Some(tangent), Some(adjoint), None) = (
                        self.tangents.get(operands[by]),
                        self.adjoints.get(node),
                        target.constant(),
                    ) {
                        let out = self.adjoint_tangents.touch(operand, target.shape.len());
                        let inputs = [adjoint, &self.second_derivatives[node], tangent];
                        local.add_second_order((slot, by), out, inputs, &mut self.scratch);
                    }
                }
            }
        }
    }

    /// Adds what a node passes back to one of its operands, or with `changes`, the change of that along
    /// the tangents. The pass that it is part of must have been made.
    pub fn add_operand_adjoint(
        &mut self,
        program: &Program<'_, F>,
        (node, slot): (usize, usize),
        changes: bool,
        out: &mut [F],
    ) {
        let local = self.evaluation.local(program, node);
        if let Some(own) = (if changes { &self.adjoint_tangents } else { &self.adjoints }).get(node)
        {
            local.add_jacobian(slot, true, out, own, &mut self.scratch);
        }
        for by in Local::coupled_slots(local.operation, slot).filter(|_| changes) {
            let tangent = self.tangents.get(program.nodes[node].operands[by]);
            if let (Some(tangent), Some(adjoint)) = (tangent, self.adjoints.get(node)) {
                let inputs = [adjoint, &self.second_derivatives[node], tangent];
                local.add_second_order((slot, by), out, inputs, &mut self.scratch);
            }
        }
    }

    /// The Hessian times `vector`, at a point prepared up to second order.
    pub fn hessian_product(&mut self, program: &Program<'_, F>, vector: &[F], out: &mut [F]) {
        self.seed(program, vector);
        self.differentiate_adjoints(program, None);
        self.adjoint_tangents.copy_parameters(program, out);
    }
}

/// The operations in the order of a reverse pass.
fn backwards<F>(program: &Program<'_, F>, skipped: &[bool]) -> impl Iterator<Item = usize> {
    let nodes = program.nonlinear.iter().rev().chain(program.affine.iter().rev());
    nodes.copied().filter(|&node| skipped.get(node) != Some(&true))
}

/// Passes a node's entry of `field` on to its operands.
#[inline]
fn pull_back<F: Real>(
    program: &Program<'_, F>,
    evaluation: &Evaluation<F>,
    node: usize,
    field: &mut Field<F>,
    scratch: &mut Vec<F>,
) {
    let local = evaluation.local(program, node);
    for (slot, &operand) in program.nodes[node].operands.iter().enumerate() {
        let target = &program.nodes[operand];
        if target.constant().is_none() {
            field.pass(node, (operand, target.shape.len()), |out, adjoint| {
                local.add_jacobian(slot, true, out, adjoint, scratch);
            });
        }
    }
}
