//! From a convex graph to its epigraph form. Each node becomes a list of affine functions of atoms.

use crate::autodiff::analyse::curvature::{Sign, signs};
use crate::autodiff::analyse::program::Program;
use crate::autodiff::operation::elementwise::Elementwise;
use crate::autodiff::operation::primitive::{Node, Operation};
use crate::autodiff::operation::reduction::Reduction;
use crate::data::Data;
use crate::kernel::Real;
use crate::limits::check_entries;
use crate::objective::kinks::{Accumulator, Cone, Epigraph, Kind, Rows, Stage};
use crate::precision::widen;

/// The numbers that the solver keeps for each coefficient of the form, roughly.
const NUMBERS_PER_ENTRY: usize = 8;

/// A source of a linear combination: the rows of an operand, one of them, and its factor.
type Source<'r> = (&'r Rows, usize, f64);

struct Lowering<'a> {
    parameters: usize,
    atoms: usize,
    stages: Vec<Stage<'a>>,
    sum: Accumulator,
    guarded: bool,
    can_be_guarded: bool,
    /// The size of the stages so far, and the size up to which there is known to be room.
    size: usize,
    room: usize,
}

pub(super) fn lower<'a, F: Real>(
    program: &'a Program<'_, F>,
    fixed: &[Option<f64>],
    guarded: bool,
) -> Option<Epigraph<'a>> {
    let (nodes, atoms) = (&program.nodes, fixed.len());
    let (stages, sum) = (Vec::new(), Accumulator::default());
    let mut lowering = Lowering {
        parameters: atoms,
        atoms,
        stages,
        sum,
        guarded,
        can_be_guarded: false,
        size: atoms,
        room: 0,
    };
    let mut last_reader = vec![0; nodes.len()];
    for (index, node) in nodes.iter().enumerate() {
        node.operands.iter().for_each(|&operand| last_reader[operand] = index);
    }
    let mut lowered = vec![Rows::default(); nodes.len()];
    lowering.make_room(0)?;
    for block in &program.blocks {
        for index in block.range() {
            let entry = fixed[index].is_none().then_some((index, 1.0));
            lowered[block.node].push(entry, fixed[index].unwrap_or(0.0));
        }
    }
    let known_signs = signs(nodes);
    for (index, node) in nodes.iter().enumerate() {
        lowering.make_room(node.shape.len())?;
        lowered[index] = match (&node.operation, &node.operands[..]) {
            (Operation::Parameter, _) => continue,
            (Operation::Constant(data), _) => {
                constant_rows(data.values().iter().map(|&x| widen(x)))
            }
            // A total that grows term by term is extended in place, and so in linear time.
            (&Operation::Add { sign }, &[total, term])
                if node.shape.len() == 1 && last_reader[total] == index && total != term =>
            {
                let mut rows = std::mem::take(&mut lowered[total]);
                rows.add_to_last(widen(sign), &lowered[term]);
                rows
            }
            (_, operands) => {
                let rows = [operands[0], operands[operands.len() - 1]].map(|at| &lowered[at]);
                let is_constant =
                    [0, operands.len() - 1].map(|slot| nodes[operands[slot]].constant().is_some());
                lowering.node(node, rows, is_constant, known_signs[operands[0]])?
            }
        };
        for &operand in node.operands.iter().filter(|&&operand| last_reader[operand] == index) {
            lowered[operand] = Rows::default();
        }
    }
    let objective = lowering.combine(1, |_| [(&lowered[program.root], 0, 1.0)])?;
    let Lowering { atoms, stages, can_be_guarded, .. } = lowering;
    Some(Epigraph { atoms, stages, objective, can_be_guarded })
}

fn constant_rows(values: impl IntoIterator<Item = f64>) -> Rows {
    let mut rows = Rows::default();
    values.into_iter().for_each(|value| rows.push([], value));
    rows
}

impl<'a> Lowering<'a> {
    fn make_room(&mut self, more: usize) -> Option<()> {
        let size = self.size.saturating_add(more);
        if size > self.room {
            self.room = size.saturating_add(size / 4);
            check_entries::<f64>("the epigraph form", self.room, NUMBERS_PER_ENTRY).ok()?;
        }
        Some(())
    }

    /// `len` rows, each of which is the sum of its sources.
    fn combine<'r, S: IntoIterator<Item = Source<'r>>>(
        &mut self,
        len: usize,
        sources: impl Fn(usize) -> S,
    ) -> Option<Rows> {
        let mut result = Rows::default();
        for index in 0..len {
            let mut offset = 0.0;
            for (rows, row, factor) in sources(index) {
                rows.entries(row).for_each(|(atom, c)| self.sum.add(atom, factor * c));
                offset += factor * rows.offsets[row];
            }
            result.push(self.sum.drain(), offset);
            self.make_room(result.indices().len())?;
        }
        Some(result)
    }

    /// `len` rows, from a list of (row of the result, row of `x`, factor).
    fn combine_listed(
        &mut self,
        len: usize,
        x: &Rows,
        mut list: Vec<(usize, usize, f64)>,
    ) -> Option<Rows> {
        list.sort_by_key(|entry| entry.0);
        self.combine(len, |index| {
            let own = list[list.partition_point(|entry| entry.0 < index)..].iter();
            own.take_while(move |entry| entry.0 == index).map(|&(_, row, factor)| (x, row, factor))
        })
    }

    /// Adds a stage with `len` outputs, and returns them as rows.
    fn stage(&mut self, kind: Kind<'a>, input: Rows, len: usize) -> Rows {
        let (output, mut rows) = (self.atoms..self.atoms + len, Rows::default());
        output.clone().for_each(|atom| rows.push([(atom, 1.0)], 0.0));
        (self.atoms, self.size) =
            (output.end, self.size + len + input.len() + input.indices().len());
        if len > 0 {
            self.stages.push(Stage { kind, input, output });
        }
        rows
    }

    fn smooth(&mut self, operation: Operation<'a, f64>, x: &Rows, len: usize) -> Rows {
        self.stage(Kind::Smooth(Box::new(operation)), x.clone(), len)
    }

    /// max(a·x, b·y), entry by entry.
    fn larger(&mut self, pieces: [(&Rows, f64); 2]) -> Option<Rows> {
        let len = pieces[0].0.len();
        let source = |index: usize| {
            let (rows, factor) = pieces[index % 2];
            (factor != 0.0).then_some((rows, index / 2, factor))
        };
        let input = self.combine(2 * len, source)?;
        Some(self.stage(Kind::Cone(Cone::Max(2)), input, len))
    }

    fn node<F: Real>(
        &mut self,
        node: &'a Node<'_, F>,
        [x, y]: [&Rows; 2],
        is_constant: [bool; 2],
        sign: Sign,
    ) -> Option<Rows> {
        let len = node.shape.len();
        match node.operation {
            Operation::Scale { factor, shift } => {
                let mut rows = self.combine(len, |i| [(x, i, widen(factor))])?;
                rows.offsets.iter_mut().for_each(|offset| *offset += widen(shift));
                Some(rows)
            }
            Operation::Add { sign } => self.combine(len, |i| [(x, i, 1.0), (y, i, widen(sign))]),
            Operation::Multiply if is_constant[0] => self.combine(len, |i| [(y, i, x.offsets[i])]),
            Operation::Multiply if is_constant[1] => self.combine(len, |i| [(x, i, y.offsets[i])]),
            Operation::MatMul { inner, columns, .. } if is_constant[0] || is_constant[1] => self
                .combine(len, |i| {
                    (0..inner).map(move |k| {
                        match (i / columns * inner + k, k * columns + i % columns) {
                            (left, right) if is_constant[0] => (y, right, x.offsets[left]),
                            (left, right) => (x, left, y.offsets[right]),
                        }
                    })
                }),
            Operation::Gather(view) => self.combine(len, |i| [(x, view.position(i), 1.0)]),
            Operation::Scatter(view) => self.combine_listed(
                len,
                x,
                (0..x.len()).map(|i| (view.position(i), i, 1.0)).collect(),
            ),
            Operation::Select { ref rows, width } => {
                self.combine(len, |i| [(x, rows[i / width] * width + i % width, 1.0)])
            }
            Operation::Pick(ref positions) => self.combine(len, |i| [(x, positions[i], 1.0)]),
            Operation::Concatenate => self.combine(len, |i| {
                [i.checked_sub(x.len()).map_or((x, i, 1.0), |row| (y, row, 1.0))]
            }),
            Operation::CumulativeSum(width) => {
                self.combine(len, |i| (i - i % width..=i).map(|row| (x, row, 1.0)))
            }
            Operation::Transform(ref matrix) => self.product(matrix, x, len),
            Operation::Maximum => self.larger([(x, 1.0), (y, 1.0)]),
            Operation::Elementwise(ref function) => self.elementwise(function.clone(), x, sign),
            Operation::Reduce(Reduction::Max | Reduction::LogSumExp, 1) => Some(x.clone()),
            Operation::Reduce(Reduction::Norm, 1) => self.elementwise(Elementwise::Abs, x, sign),
            Operation::Reduce(Reduction::Max, width) => {
                Some(self.stage(Kind::Cone(Cone::Max(width)), x.clone(), len))
            }
            Operation::Reduce(Reduction::Norm, width) => {
                Some(self.stage(Kind::Cone(Cone::Norm(width)), x.clone(), len))
            }
            Operation::Reduce(Reduction::LogSumExp, width) => self.log_sum_exp(x, width),
            Operation::CumulativeLogSumExp(width) => {
                Some(self.smooth(Operation::CumulativeLogSumExp(width), x, len))
            }
            Operation::LogDet => Some(self.smooth(Operation::LogDet, x, len)),
            // The rest are never part of a convex graph.
            _ => None,
        }
    }

    fn product<F: Real>(&mut self, matrix: &'a Data<'_, F>, x: &Rows, len: usize) -> Option<Rows> {
        if len == 0 || x.len() == 0 {
            return Some(constant_rows(std::iter::repeat_n(0.0, len)));
        }
        if x.indices().iter().all(|&atom| (atom as usize) < self.parameters) {
            return Some(self.stage(Kind::Product(matrix.widened_rows().ok()?), x.clone(), len));
        }
        let (width, mut list) = (len / matrix.shape.rows, Vec::new());
        self.make_room(matrix.values().len().saturating_mul(width))?;
        matrix.for_each_entry(|row, column, value| {
            let entries = (0..width).map(|k| (row * width + k, column * width + k, widen(value)));
            list.extend(entries.filter(|entry| entry.2 != 0.0));
        });
        self.combine_listed(len, x, list)
    }

    /// Whether a function that can be guarded is to be.
    fn guards(&mut self) -> bool {
        self.can_be_guarded = !self.guarded;
        self.guarded
    }

    /// The least value over v of factor·function(v) + max(low·(x − v), high·(x − v)).
    fn convolution(
        &mut self,
        (function, factor): (Elementwise, f64),
        [low, high]: [f64; 2],
        x: &Rows,
    ) -> Option<Rows> {
        let (len, v) = (x.len(), self.stage(Kind::Free, Rows::default(), x.len()));
        let rest = self.combine(len, |i| [(x, i, 1.0), (&v, i, -1.0)])?;
        let kink = self.larger([(&rest, high), (&rest, low)])?;
        let smooth = self.smooth(Operation::Elementwise(function), &v, len);
        self.combine(len, |i| [(&smooth, i, factor), (&kink, i, 1.0)])
    }

    fn log_sum_exp(&mut self, x: &Rows, width: usize) -> Option<Rows> {
        let (len, operation) = (x.len() / width, Operation::Reduce(Reduction::LogSumExp, width));
        if !self.guards() {
            return Some(self.smooth(operation, x, len));
        }
        // lse(u) = min over v of lse(v) + max(u − v). A common shift of v changes nothing, so v₀ = 0.
        let free = self.stage(Kind::Free, Rows::default(), x.len() - len);
        let v =
            self.combine(x.len(), |i| (i % width > 0).then(|| (&free, i - i / width - 1, 1.0)))?;
        let rest = self.combine(x.len(), |i| [(x, i, 1.0), (&v, i, -1.0)])?;
        let kink = self.stage(Kind::Cone(Cone::Max(width)), rest, len);
        let smooth = self.smooth(operation, &v, len);
        self.combine(len, |i| [(&smooth, i, 1.0), (&kink, i, 1.0)])
    }

    fn elementwise(&mut self, function: Elementwise, x: &Rows, sign: Sign) -> Option<Rows> {
        let len = x.len();
        // An operand of known sign may be curved. Only the piece on its side is then convex.
        let side = match sign {
            Sign::NonNegative => Some(1.0),
            Sign::NonPositive => Some(-1.0),
            Sign::Unknown => None,
        };
        match (function, side) {
            (Elementwise::Abs, Some(side)) => self.combine(len, |i| [(x, i, side)]),
            (Elementwise::Abs, None) => self.larger([(x, 1.0), (x, -1.0)]),
            (Elementwise::Relu, _) => self.larger([(x, 1.0), (x, 0.0)]),
            // huber(u) = min over v of v²/2 + δ·|u − v|
            (Elementwise::Huber(delta), _) if delta.is_finite() && self.guards() => {
                let slopes = [if side.is_some() { 0.0 } else { -delta }, delta];
                let x = self.combine(len, |i| [(x, i, side.unwrap_or(1.0))])?;
                self.convolution((Elementwise::Square, 0.5), slopes, &x)
            }
            // softplus(u) = min over v of softplus(v) + max(u − v, 0)
            (Elementwise::Softplus, _) if self.guards() => {
                self.convolution((Elementwise::Softplus, 1.0), [0.0, 1.0], x)
            }
            (function, _) => Some(self.smooth(Operation::Elementwise(function), x, len)),
        }
    }
}
