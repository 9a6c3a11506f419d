//! The check of a convex graph: a lower bound on its minimum, from a point and a dual point.
//!
//! One reverse pass, as for a gradient, starts from the Lagrangian cost + Σ λ·constraint. But each
//! nonlinear operation passes on the slopes θ that the dual point gives it, in place of its derivative.
//! That replaces it by a line below it, so the Lagrangian is above an affine function of the parameters.
//! If the slope r of that function is 0, its value is a lower bound, and
//!
//! gap = Σ [w·f(u) + w·f*(θ/w) − θ·u] − Σ λ·constraint.
//!
//! A bound on a parameter, or a term that squares it, makes up for a slope that is not 0.
//!
//! The check evaluates the graph itself, and takes nothing from a solver but the two points.

use super::conjugate::{self, ratio};
use super::form::Form;
use crate::autodiff::analyse::curvature::{Curvature, perspective_parts};
use crate::autodiff::analyse::rewrite::QUADRATIC_FORM;
use crate::autodiff::evaluate::workspace::{Stage, Workspace};
use crate::autodiff::operation::derivative::{Local, chain};
use crate::autodiff::operation::elementwise::Elementwise;
use crate::autodiff::operation::primitive::Operation;
use crate::autodiff::operation::reduction::Reduction;
use crate::data::{Data, Storage};
use crate::kernel::vector::{add_scaled, sum, sum_over};
use crate::objective::convex::{Checked, STATIONARY};

/// A violation below this is none, whatever the size of the constraint's terms, which may be 0.
const LEAST_VIOLATION: f64 = 64.0 * f64::EPSILON;

/// A graph, evaluated at a point.
pub(super) struct Check<'s, 'a> {
    pub form: &'s Form<'a>,
    pub point: Vec<f64>,
    pub workspace: Workspace<f64>,
    /// NaN outside the domain.
    pub cost: f64,
}

/// The derivatives of the Lagrangian by a node, and the sums of the magnitudes of their terms.
#[derive(Clone, Default)]
struct Adjoint {
    slopes: Vec<f64>,
    magnitudes: Vec<f64>,
}

impl Adjoint {
    fn sized(&mut self, len: usize) -> &mut Self {
        self.slopes.resize(len, 0.0);
        self.magnitudes.resize(len, 0.0);
        self
    }
}

/// The terms that square a parameter: their curvature κ, and by how much their θ raise its slope and
/// the gap, compared with their derivatives.
#[derive(Clone, Copy, Default)]
struct Squares {
    curvature: f64,
    slope: f64,
    gap: f64,
}

/// Σ a·b, where 0·∞ is 0.
fn weighted(a: &[f64], b: &[f64]) -> f64 {
    sum_over(a, b, chain)
}

/// Σ a·|b|, where 0·∞ is 0.
fn weighted_sizes(a: &[f64], b: &[f64]) -> f64 {
    sum_over(a, b, |a, b| chain(a, b.abs()))
}

fn absolute(values: &[f64]) -> Vec<f64> {
    values.iter().map(|value| value.abs()).collect()
}

impl<'s, 'a> Check<'s, 'a> {
    /// Fenchel's inequality holds whatever number stands for f(u). So a value outside the domain is
    /// replaced by 0, and a lower bound can still be found.
    pub fn new(form: &'s Form<'a>, point: &[f64]) -> Self {
        let (program, mut is_inside) = (&*form.program, true);
        let mut workspace = Workspace::new(program);
        for block in &program.blocks {
            workspace.evaluation.values[block.node].copy_from_slice(&point[block.range()]);
        }
        for &node in program.affine.iter().chain(&program.nonlinear) {
            workspace.evaluate(program, &[node]);
            let values = &mut workspace.evaluation.values[node];
            if program.nodes[node].operation.is_curved() && !sum(values).is_finite() {
                is_inside = false;
                values.iter_mut().filter(|value| !value.is_finite()).for_each(|value| *value = 0.0);
            }
        }
        workspace.stage = Stage::Values;
        let cost = if is_inside { workspace.loss(program) } else { f64::NAN };
        Self { form, point: point.to_vec(), workspace, cost }
    }

    pub fn values(&self, node: usize) -> &[f64] {
        self.workspace.evaluation.value(&self.form.program, node)
    }

    pub fn bound(&self, duals: &mut [f64]) -> Checked {
        let (form, program) = (self.form, &*self.form.program);
        let mut adjoints = vec![Adjoint::default(); program.nodes.len()];
        adjoints[program.root] = Adjoint { slopes: vec![1.0], magnitudes: vec![1.0] };
        let (mut priced, mut priced_size, mut multipliers) = (0.0, 0.0, duals.iter_mut());
        for condition in &program.conditions {
            let values = self.values(condition.node);
            let adjoint = adjoints[condition.node].sized(values.len());
            for ((i, &value), lambda) in values.iter().enumerate().zip(&mut multipliers) {
                *lambda = if condition.is_equality { *lambda } else { lambda.max(0.0) };
                adjoint.slopes[i] += *lambda;
                adjoint.magnitudes[i] += lambda.abs();
                priced += chain(*lambda, value);
                priced_size += chain(*lambda, value).abs();
            }
        }

        let (mut gap, mut terms, mut constants) = (0.0, 0.0, 0.0);
        let mut squares = vec![Squares::default(); self.point.len()];
        for (index, node) in program.nodes.iter().enumerate().rev() {
            if adjoints[index].slopes.is_empty() {
                continue;
            }
            let size = weighted_sizes(&adjoints[index].magnitudes, self.values(index));
            let is_copy = matches!(
                node.operation,
                Operation::Gather(_)
                    | Operation::Select { .. }
                    | Operation::Pick(_)
                    | Operation::Concatenate
            );
            terms += if is_copy { 0.0 } else { size };
            if node.operands.is_empty() {
                constants += if node.constant().is_some() { size } else { 0.0 };
                continue;
            }
            let mut own = std::mem::take(&mut adjoints[index]);
            if node.operation.is_curved() {
                let thetas = &mut duals[form.slopes(index)];
                let [part, size] = self.pass_curved(index, &mut own, thetas, &mut adjoints);
                (gap, terms) = (gap + part, terms + size + self.written_terms(index, &own));
                self.note_squares(index, &own.slopes, thetas, &mut squares);
            } else {
                constants += self.pass_linear(index, &own, &mut adjoints);
            }
        }

        let [mut residual, mut magnitudes] = [(); 2].map(|()| vec![0.0; self.point.len()]);
        for block in &program.blocks {
            let adjoint = adjoints[block.node].sized(block.shape.len());
            residual[block.range()].copy_from_slice(&adjoint.slopes);
            magnitudes[block.range()].copy_from_slice(&adjoint.magnitudes);
        }
        for (j, &(lower, upper)) in form.ends.iter().enumerate() {
            gap += self.fall(j, (residual[j], magnitudes[j]), squares[j]);
            let of_bounds = if lower == upper { -residual[j] } else { duals[form.first_bound + j] };
            (residual[j], magnitudes[j]) =
                (residual[j] + of_bounds, magnitudes[j] + of_bounds.abs());
        }
        let gap = if gap.is_nan() || !terms.is_finite() { f64::INFINITY } else { gap.max(0.0) };
        Checked {
            value: self.cost,
            gap: if self.cost.is_finite() { gap + priced_size } else { f64::INFINITY },
            lower: self.values(program.root)[0] + priced - gap,
            terms,
            constants,
            violation: self.violation(),
            residual,
            magnitudes,
        }
    }

    /// The most that the affine function can fall by a move δ of parameter j within its bounds, where
    /// the squares are put back: the largest −r·δ − κ·δ²/2.
    fn fall(&self, j: usize, (slope, magnitude): (f64, f64), squares: Squares) -> f64 {
        let ((lower, upper), x) = (self.form.ends[j], self.point[j]);
        let r = slope - squares.slope;
        let delta = ratio(-r, squares.curvature).max(lower - x).min(upper - x);
        let fall = -chain(delta, r + 0.5 * chain(squares.curvature, delta)) - squares.gap;
        let fall = if slope.is_finite() && !fall.is_nan() { fall } else { f64::INFINITY };
        if slope.abs() <= STATIONARY * magnitude { fall.min((slope * x).abs()) } else { fall }
    }

    /// The user's xᵀ·Q·x is rounded relative to ‖|U|·|x|‖², which may be far more than ‖U·x‖² is; and UᵀU
    /// differs from Q by as much again.
    fn written_terms(&self, index: usize, own: &Adjoint) -> f64 {
        let nodes = &self.form.program.nodes;
        let image = &nodes[nodes[index].operands[0]];
        let (QUADRATIC_FORM, Operation::Transform(root)) = (nodes[index].name, &image.operation)
        else {
            return 0.0;
        };
        let mut sizes = vec![0.0; image.shape.len()];
        add_absolute_product(root, false, &mut sizes, &absolute(self.values(image.operands[0])));
        sum_over(&own.magnitudes, &sizes, |weight, size| 2.0 * weight * size * size)
    }

    fn note_squares(&self, node: usize, weights: &[f64], thetas: &[f64], squares: &mut [Squares]) {
        let operand = self.values(self.form.program.nodes[node].operands[0]);
        for (i, j, c) in self.form.squared_parameters(node).filter(|entry| weights[entry.0] > 0.0) {
            let error = thetas[i] - 2.0 * weights[i] * operand[i];
            squares[j].curvature += 2.0 * weights[i] * c * c;
            squares[j].slope += c * error;
            squares[j].gap += 0.25 * error * (error / weights[i]);
        }
    }

    /// Passes the adjoint of a linear operation on; returns the magnitude of its constant terms.
    fn pass_linear(&self, index: usize, own: &Adjoint, adjoints: &mut [Adjoint]) -> f64 {
        let program = &*self.form.program;
        let (node, local) =
            (&program.nodes[index], self.workspace.evaluation.local(program, index));
        let mut constants = match node.operation {
            Operation::Scale { shift, .. } if shift != 0.0 => {
                chain(shift.abs(), sum(&own.magnitudes))
            }
            _ => 0.0,
        };
        for (slot, &operand) in node.operands.iter().enumerate() {
            if program.nodes[operand].constant().is_none() {
                let target = adjoints[operand].sized(program.nodes[operand].shape.len());
                local.add_jacobian(slot, true, &mut target.slopes, &own.slopes, &mut Vec::new());
                add_magnitudes(&local, slot, true, &mut target.magnitudes, &own.magnitudes);
            } else if matches!(node.operation, Operation::Add { .. }) {
                constants += weighted_sizes(&own.magnitudes, local.operands[slot]);
            }
        }
        constants
    }

    /// Passes the slopes of a nonlinear operation on. Returns its part of the gap, and the magnitude of
    /// the terms that only the gap has.
    fn pass_curved(
        &self,
        index: usize,
        own: &mut Adjoint,
        thetas: &mut [f64],
        adjoints: &mut [Adjoint],
    ) -> [f64; 2] {
        let program = &*self.form.program;
        let (node, local) =
            (&program.nodes[index], self.workspace.evaluation.local(program, index));
        let above = weighted(&own.slopes, local.value);
        let is_concave = match &node.operation {
            Operation::Elementwise(function) => conjugate::is_concave(function),
            operation => matches!(operation, Operation::LogDet),
        };
        if is_concave {
            own.slopes.iter_mut().for_each(|weight| *weight = -*weight);
        }
        if own.slopes.iter().any(|weight| *weight < 0.0) {
            return [f64::INFINITY, 0.0];
        }
        self.keep_monotone(index, thetas);
        let (conjugates, magnitudes, size) = price(&local, own, thetas);
        let (mut below, count) = (-sum(&conjugates), node.operands.len());
        for (slot, &operand) in node.operands.iter().enumerate() {
            let part = |all: &[f64]| all.iter().skip(slot).step_by(count).copied().collect();
            let parts: Option<[Vec<f64>; 2]> =
                (count > 1).then(|| [part(thetas), part(&magnitudes)]);
            let [thetas, magnitudes] = match &parts {
                Some([thetas, magnitudes]) => [&thetas[..], magnitudes],
                None => [&*thetas, &magnitudes],
            };
            below += weighted(thetas, local.operands[slot]);
            let target = adjoints[operand].sized(thetas.len());
            add_scaled(&mut target.slopes, 1.0, thetas);
            add_scaled(&mut target.magnitudes, 1.0, magnitudes);
        }
        [above - below, size + conjugates.iter().map(|term| term.abs()).sum::<f64>()]
    }

    /// A convex operand needs a weight that is not negative, and a concave one the opposite.
    fn keep_monotone(&self, index: usize, thetas: &mut [f64]) {
        let program = &*self.form.program;
        let node = &program.nodes[index];
        let (operand, stride) = match node.operation {
            Operation::Reduce(Reduction::Perspective(_), _) => {
                (perspective_parts(node, &program.nodes)[0], 2)
            }
            Operation::Maximum => return,
            _ => (node.operands[0], 1),
        };
        let entries = thetas.iter_mut().step_by(stride);
        match program.analysis.curvatures[operand] {
            Curvature::Convex => entries.for_each(|theta| *theta = theta.max(0.0)),
            Curvature::Concave => entries.for_each(|theta| *theta = theta.min(0.0)),
            _ => {}
        }
    }

    /// The largest violation of a constraint, over the sum of the magnitudes of its terms.
    fn violation(&self) -> f64 {
        let program = &*self.form.program;
        let Some(last) = program.conditions.iter().map(|condition| condition.node).max() else {
            return 0.0;
        };
        let mut is_needed = vec![false; last + 1];
        program.conditions.iter().for_each(|condition| is_needed[condition.node] = true);
        for index in (0..=last).rev() {
            let is_read = is_needed[index];
            program.nodes[index].operands.iter().for_each(|&at| is_needed[at] |= is_read);
        }
        let mut sizes = vec![Vec::new(); last + 1];
        for index in (0..=last).filter(|&index| is_needed[index]) {
            sizes[index] = self.term_sizes(index, &sizes);
        }
        let violations = program.conditions.iter().flat_map(|condition| {
            self.values(condition.node).iter().zip(&sizes[condition.node]).map(|(&value, size)| {
                match if condition.is_equality { value.abs() } else { value } {
                    ..=LEAST_VIOLATION => 0.0,
                    excess if excess.is_finite() => excess / size.max(excess),
                    _ => f64::INFINITY,
                }
            })
        });
        violations.fold(0.0, f64::max)
    }

    /// The sum of the magnitudes of the terms in each entry of a node. A smooth function of one number
    /// is one term, since its slope has no limit.
    fn term_sizes(&self, index: usize, sizes: &[Vec<f64>]) -> Vec<f64> {
        let program = &*self.form.program;
        let node = &program.nodes[index];
        let mut out = match node.operation {
            Operation::Scale { shift, .. } => vec![shift.abs(); node.shape.len()],
            Operation::Elementwise(Elementwise::Abs | Elementwise::Relu) => {
                return sizes[node.operands[0]].clone();
            }
            Operation::Reduce(Reduction::Norm, width) => {
                return sizes[node.operands[0]].chunks(width).map(sum).collect();
            }
            Operation::Parameter
            | Operation::Constant(_)
            | Operation::Elementwise(_)
            | Operation::LogDet
            | Operation::Reduce(Reduction::Perspective(_), _) => {
                return absolute(self.values(index));
            }
            _ => vec![0.0; node.shape.len()],
        };
        let local = self.workspace.evaluation.local(program, index);
        let is_product = matches!(node.operation, Operation::Multiply | Operation::MatMul { .. });
        for (slot, &operand) in node.operands.iter().enumerate() {
            if !is_product || program.nodes[operand].constant().is_none() {
                add_magnitudes(&local, slot, false, &mut out, &sizes[operand]);
            }
        }
        out
    }
}

/// Moves the slopes of an operation with these weights into the domain of its conjugate. Returns the
/// terms w·f*(θ/w), the magnitudes of the slopes, and that of any rounding which the terms hide.
///
/// A slope is as uncertain as its weight, and the operand's rounding acts through the derivative. So its
/// magnitude is that of the weight, times the larger of θ/w and the derivative.
fn price(
    local: &Local<'_, '_, f64>,
    own: &Adjoint,
    thetas: &mut [f64],
) -> (Vec<f64>, Vec<f64>, f64) {
    let (weights, [x, y]) = (&own.slopes[..], local.operands);
    let (width, mut derivatives) = (thetas.len() / weights.len(), vec![0.0; thetas.len()]);
    let mut each_row = |rule: &dyn Fn(f64, &mut [f64])| {
        thetas.chunks_mut(width).zip(weights).for_each(|(row, &weight)| rule(weight, row));
        Vec::new()
    };
    let mut hidden = 0.0;
    let conjugates = match *local.operation {
        Operation::Elementwise(ref function) => {
            match function {
                Elementwise::Abs => derivatives.fill(1.0),
                // These have a slope of 0 somewhere, which θ may have where the derivative has not.
                Elementwise::Relu | Elementwise::Huber(_) => {
                    function.evaluate::<1, _>(&mut derivatives, x)
                }
                _ if function.exponent() > Some(1.0) => {
                    function.evaluate::<1, _>(&mut derivatives, x)
                }
                Elementwise::XLnX | Elementwise::LnGamma => derivatives.fill(1.0),
                _ => {}
            }
            conjugate::entrywise(function, weights, thetas)
        }
        Operation::Maximum => {
            (0..x.len()).for_each(|i| derivatives[2 * i + usize::from(x[i] < y[i])] = 1.0);
            each_row(&conjugate::onto_simplex)
        }
        Operation::Reduce(Reduction::Max, _) => {
            derivatives.copy_from_slice(local.slopes);
            each_row(&conjugate::onto_simplex)
        }
        Operation::Reduce(Reduction::LogSumExp, _) => {
            each_row(&conjugate::onto_simplex);
            hidden = sum(weights);
            conjugate::log_sum_exp(weights, thetas, width)
        }
        Operation::Reduce(Reduction::Norm, _) => {
            derivatives.fill(1.0);
            each_row(&conjugate::into_ball)
        }
        Operation::Reduce(Reduction::Perspective(function), _) => {
            derivatives.copy_from_slice(local.slopes);
            each_row(&|weight, row| conjugate::perspective(function, weight, row))
        }
        Operation::CumulativeLogSumExp(width) => {
            let rows = weights.chunks(width).zip(thetas.chunks_mut(width));
            let conjugates: Vec<f64> = rows
                .zip(derivatives.chunks_mut(width))
                .map(|((weights, row), totals)| {
                    conjugate::running_log_sum_exp(weights, row, totals)
                })
                .collect();
            // Each slope is a share of the weight that has been carried to it.
            let carried = sum(&derivatives);
            return (conjugates, derivatives, carried);
        }
        _ => {
            // An entry of a positive-definite matrix is as uncertain as its two diagonal entries.
            let size = x.len().isqrt();
            let root = |i: usize| ratio(thetas[i * (size + 1)], weights[0]).abs().sqrt();
            derivatives =
                (0..x.len()).map(|entry| root(entry / size) * root(entry % size)).collect();
            vec![conjugate::log_det(weights[0], thetas)]
        }
    };
    let magnitude = |derivative: &mut f64, theta: f64, (&weight, &size): (&f64, &f64)| {
        let own = if weight > 0.0 { theta.abs() * (size / weight) } else { theta.abs() };
        *derivative = own.max(size * derivative.abs());
    };
    let rows = weights.iter().zip(&own.magnitudes);
    if width == 1 {
        derivatives
            .iter_mut()
            .zip(&*thetas)
            .zip(rows)
            .for_each(|((d, &t), row)| magnitude(d, t, row));
    } else {
        for ((derivatives, thetas), row) in
            derivatives.chunks_mut(width).zip(thetas.chunks(width)).zip(rows)
        {
            derivatives.iter_mut().zip(thetas).for_each(|(d, &t)| magnitude(d, t, row));
        }
    }
    (conjugates, derivatives, hidden)
}

/// As [`Local::add_jacobian`], with the magnitude of each entry of the Jacobian.
fn add_magnitudes(
    local: &Local<'_, '_, f64>,
    slot: usize,
    transpose: bool,
    out: &mut [f64],
    input: &[f64],
) {
    match local.operation {
        Operation::Scale { factor, .. } => add_scaled(out, factor.abs(), input),
        Operation::Add { .. } => add_scaled(out, 1.0, input),
        Operation::Transform(matrix) => add_absolute_product(matrix, transpose, out, input),
        Operation::Multiply | Operation::MatMul { .. } => {
            let other = absolute(local.operands[1 - slot]);
            Local { operands: [&other; 2], ..*local }.add_jacobian(
                slot,
                transpose,
                out,
                input,
                &mut Vec::new(),
            );
        }
        _ => local.add_jacobian(slot, transpose, out, input, &mut Vec::new()),
    }
}

/// `out += |X|·input`, or |X|ᵀ·input. One pass serves all columns of the input, by the largest.
fn add_absolute_product(matrix: &Data<'_>, transpose: bool, out: &mut [f64], input: &[f64]) {
    let (rows, columns) = (matrix.shape.rows, matrix.shape.columns);
    let (outer, inner) = if transpose { (columns, rows) } else { (rows, columns) };
    if out.is_empty() || inner == 0 {
        return;
    }
    let width = input.len() / inner;
    let largest: Vec<f64> =
        input.chunks(width).map(|row| row.iter().fold(0.0, |a, &b| b.max(a))).collect();
    let mut sums = vec![0.0; outer];
    match matrix.storage() {
        // Whether the stored lines run along the result, or across it.
        Storage::Dense(dense)
            if (dense.column_stride == 1 && dense.row_stride == columns) == transpose =>
        {
            crate::kernel::vectorised!(for (line, &factor) in
                matrix.values().chunks(outer).zip(&largest)
            {
                for (sum, x) in sums.iter_mut().zip(line) {
                    *sum += x.abs() * factor;
                }
            });
        }
        Storage::Dense(_) => {
            sums =
                matrix.values().chunks(inner).map(|line| weighted_sizes(&largest, line)).collect();
        }
        _ if transpose => matrix.for_each_entry(|i, j, x| sums[j] += x.abs() * largest[i]),
        _ => matrix.for_each_entry(|i, j, x| sums[i] += x.abs() * largest[j]),
    }
    out.chunks_mut(width)
        .zip(sums)
        .for_each(|(row, sum)| row.iter_mut().for_each(|out| *out += sum));
}
