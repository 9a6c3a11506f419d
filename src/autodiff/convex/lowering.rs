//! From a convex graph to its epigraph form. Each node becomes a list of affine functions of atoms.

use super::check::Check;
use super::conjugate::is_concave;
use super::form::Form;
use crate::autodiff::analyse::curvature::Sign;
use crate::autodiff::operation::elementwise::Elementwise;
use crate::autodiff::operation::primitive::Operation;
use crate::autodiff::operation::reduction::{Perspective, Reduction};
use crate::data::Data;
use crate::limits::check_entries;
use crate::objective::convex::{Accumulator, Cone, Epigraph, Kind, Rows, Stage, Tie};

/// The numbers that the solver keeps for each coefficient of the form, roughly.
const NUMBERS_PER_ENTRY: usize = 8;
/// Bounds that are closer than this share of their size leave no room for a start between them.
const NARROWEST: f64 = 1e-8;

/// A guarded running log-sum-exp takes the square of its length.
const LONGEST_GUARDED: usize = 64;

/// A source of a linear combination: the rows of an operand, one of them, and its factor.
type Source<'r> = (&'r Rows, usize, f64);
type Links = Vec<(usize, f64)>;

struct Lowering<'s, 'a> {
    form: &'a Form<'a>,
    /// The graph at the start, if the form is to be guarded.
    guard: Option<&'s Check<'s, 's>>,
    epigraph: Epigraph<'a>,
    sum: Accumulator,
    /// Where the dual point has the slopes of the node at hand.
    first_dual: usize,
    /// The size of the stages so far, and the size up to which there is known to be room.
    size: usize,
    room: usize,
}

pub(super) fn lower<'a>(
    form: &'a Form<'a>,
    start: &[f64],
    guard: Option<&Check<'_, '_>>,
) -> Option<Epigraph<'a>> {
    let (program, nodes) = (&*form.program, &form.program.nodes);
    let epigraph = Epigraph {
        atoms: start.len(),
        stages: Vec::new(),
        objective: Rows::default(),
        ends: form.ends.clone(),
        start: start.to_vec(),
        duals: form.duals(),
        can_be_guarded: false,
    };
    let (sum, size) = (Accumulator::default(), start.len());
    let mut lowering = Lowering { form, guard, epigraph, sum, first_dual: 0, size, room: 0 };
    let mut last_reader = vec![0; nodes.len()];
    for (index, node) in nodes.iter().enumerate() {
        node.operands.iter().for_each(|&operand| last_reader[operand] = index);
    }
    let results = program.conditions.iter().map(|condition| condition.node).chain([program.root]);
    results.for_each(|node| last_reader[node] = nodes.len());
    let mut lowered = vec![Rows::default(); nodes.len()];
    lowering.make_room(0)?;
    for block in &program.blocks {
        for (index, &(lower, upper)) in block.range().zip(&form.ends[block.range()]) {
            let entry = (lower < upper).then_some((index, 1.0));
            lowered[block.node].push(entry, if lower < upper { 0.0 } else { lower });
        }
    }
    for (index, node) in nodes.iter().enumerate() {
        lowering.make_room(node.shape.len())?;
        lowering.first_dual = form.slopes(index).start;
        lowered[index] = match (&node.operation, &node.operands[..]) {
            (Operation::Parameter, _) => continue,
            (Operation::Constant(data), _) => constant_rows(data.values().iter().copied()),
            // A total that grows term by term is extended in place, and so in linear time.
            (&Operation::Add { sign }, &[total, term])
                if node.shape.len() == 1 && last_reader[total] == index && total != term =>
            {
                let mut rows = std::mem::take(&mut lowered[total]);
                rows.add_to_last(sign, &lowered[term]);
                rows
            }
            (_, operands) => {
                let ends = [operands[0], operands[operands.len() - 1]];
                lowering.node(index, ends.map(|at| &lowered[at]))?
            }
        };
        for &operand in node.operands.iter().filter(|&&operand| last_reader[operand] == index) {
            lowered[operand] = Rows::default();
        }
    }
    lowering.first_dual = 0;
    for condition in &program.conditions {
        let tie = if condition.is_equality { Tie::Equal } else { Tie::AtMost };
        lowering.constraint(&lowered[condition.node], tie)?;
        lowering.first_dual += lowered[condition.node].len();
    }
    lowering.bounds();
    lowering.epigraph.objective = lowering.combine(1, |_| [(&lowered[program.root], 0, 1.0)])?;
    Some(lowering.epigraph)
}

fn constant_rows(values: impl IntoIterator<Item = f64>) -> Rows {
    let mut rows = Rows::default();
    values.into_iter().for_each(|value| rows.push([], value));
    rows
}

impl<'a> Lowering<'_, 'a> {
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
    fn stage(&mut self, kind: Kind<'a>, input: Rows, len: usize, links: Links) -> Rows {
        let (epigraph, mut rows) = (&mut self.epigraph, Rows::default());
        let output = epigraph.atoms..epigraph.atoms + len;
        output.clone().for_each(|atom| rows.push([(atom, 1.0)], 0.0));
        epigraph.atoms = output.end;
        self.size += len + 2 * input.len() + input.indices().len();
        if len > 0 {
            epigraph.stages.push(Stage { kind, input, output, links, tie: None });
        }
        rows
    }

    /// New variables, which start at these values.
    fn free(&mut self, values: Vec<f64>) -> Rows {
        self.epigraph.start.resize(self.epigraph.atoms, 0.0);
        self.epigraph.start.extend(&values);
        self.stage(Kind::Free, Rows::default(), values.len(), Vec::new())
    }

    /// Links for `len` inputs that are the entries of the operand, in their order.
    fn in_order(&self, len: usize) -> Links {
        (0..len).map(|i| (self.first_dual + i, 1.0)).collect()
    }

    /// A function of the operand itself.
    fn direct(&mut self, kind: Kind<'a>, x: &Rows, len: usize) -> Rows {
        self.stage(kind, x.clone(), len, self.in_order(x.len()))
    }

    /// max(a·x, b·x) for the entries of `x` that stand for the operand's entries `of`.
    fn larger(&mut self, x: &Rows, factors: [f64; 2], of: &dyn Fn(usize) -> usize) -> Option<Rows> {
        let source = |i: usize| (factors[i % 2] != 0.0).then_some((x, i / 2, factors[i % 2]));
        let input = self.combine(2 * x.len(), source)?;
        let links = (0..input.len()).map(|i| (self.first_dual + of(i / 2), factors[i % 2]));
        Some(self.stage(Kind::Cone(Cone::Max(2)), input, x.len(), links.collect()))
    }

    /// Ties sign·x to 0, for the entries of `x` that stand for the operand's entries `of`.
    fn tie(
        &mut self,
        x: &Rows,
        (tie, sign): (Tie, f64),
        of: &dyn Fn(usize) -> usize,
    ) -> Option<()> {
        let kinks = self.larger(x, [sign, if tie == Tie::Equal { -sign } else { 0.0 }], of)?;
        if let Some(stage) = self.epigraph.stages.last_mut().filter(|_| kinks.len() > 0) {
            stage.tie = Some(tie);
        }
        Some(())
    }

    /// Keeps sign·x + shift positive at every iterate, for these entries of `x`.
    fn barrier(
        &mut self,
        x: &Rows,
        entries: &[usize],
        (sign, shift): (f64, f64),
        is_linked: bool,
    ) -> Option<()> {
        let mut input = self.combine(entries.len(), |i| [(x, entries[i], sign)])?;
        input.offsets.iter_mut().for_each(|offset| *offset += shift);
        let links = entries.iter().filter(|_| is_linked).map(|&i| (self.first_dual + i, sign));
        self.stage(Kind::Cone(Cone::NonNegative), input, entries.len(), links.collect());
        Some(())
    }

    /// If sign·x + shift ≥ 0 bounds a single parameter in this row, and leaves it room, notes that.
    fn narrows(&mut self, x: &Rows, row: usize, (sign, shift): (f64, f64)) -> bool {
        let Some((index, c)) = x.entries(row).next().filter(|_| x.span(row).len() == 1) else {
            return false;
        };
        let Some(ends) = self.epigraph.ends.get_mut(index).filter(|_| c != 0.0) else {
            return false;
        };
        let end = -(sign * x.offsets[row] + shift) / (sign * c) + 0.0;
        let (lower, upper) =
            if sign * c > 0.0 { (ends.0.max(end), ends.1) } else { (ends.0, ends.1.min(end)) };
        let has_room = end.is_finite() && upper - lower > NARROWEST * lower.abs().min(upper.abs());
        *ends = if has_room { (lower, upper) } else { *ends };
        has_room
    }

    /// A bound on a single parameter always holds. The other rows are ties.
    fn constraint(&mut self, x: &Rows, tie: Tie) -> Option<()> {
        let is_void = |&i: &usize| tie == Tie::AtMost && x.offsets[i] == f64::NEG_INFINITY;
        let rows = (0..x.len()).filter(|i| !is_void(i));
        let (bounds, tied): (Vec<usize>, Vec<usize>) =
            rows.partition(|&i| tie == Tie::AtMost && self.narrows(x, i, (-1.0, 0.0)));
        let rest = self.combine(tied.len(), |i| [(x, tied[i], 1.0)])?;
        self.tie(&rest, (tie, 1.0), &|i| tied[i])?;
        self.barrier(x, &bounds, (-1.0, 0.0), true)
    }

    /// The user's bounds.
    fn bounds(&mut self) {
        let (mut input, mut links) = (Rows::default(), Vec::new());
        for (index, &(lower, upper)) in self.form.ends.iter().enumerate() {
            for (sign, end) in [(1.0, lower), (-1.0, upper)] {
                if end.is_finite() && lower < upper {
                    input.push([(index, sign)], -sign * end);
                    links.push((self.form.first_bound + index, sign));
                }
            }
        }
        self.stage(Kind::Cone(Cone::NonNegative), input, links.len(), links);
    }

    fn node(&mut self, index: usize, [x, y]: [&Rows; 2]) -> Option<Rows> {
        let nodes = &self.form.program.nodes;
        let (node, len) = (&nodes[index], nodes[index].shape.len());
        let is_constant = [0, node.operands.len() - 1]
            .map(|slot| nodes[node.operands[slot]].constant().is_some());
        let smooth = || Kind::Smooth(Box::new(node.operation.clone()));
        match node.operation {
            Operation::Scale { factor, shift } => {
                let mut rows = self.combine(len, |i| [(x, i, factor)])?;
                rows.offsets.iter_mut().for_each(|offset| *offset += shift);
                Some(rows)
            }
            Operation::Add { sign } => self.combine(len, |i| [(x, i, 1.0), (y, i, sign)]),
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
            _ if len == 0 => Some(Rows::default()),
            Operation::Maximum => {
                let pairs = self.combine(2 * len, |i| [([x, y][i % 2], i / 2, 1.0)])?;
                Some(self.direct(Kind::Cone(Cone::Max(2)), &pairs, len))
            }
            Operation::Elementwise(ref function) => self.elementwise(index, function, x),
            Operation::Reduce(Reduction::Max, width) => {
                Some(self.direct(Kind::Cone(Cone::Max(width)), x, len))
            }
            Operation::Reduce(Reduction::Norm, width) => {
                Some(self.direct(Kind::Cone(Cone::Norm(width)), x, len))
            }
            Operation::Reduce(Reduction::LogSumExp, width) if self.guards() => {
                self.log_sum_exp(x, width, &|i| i)
            }
            Operation::Reduce(Reduction::Perspective(function), _) => {
                let parts = [(0, Tie::Equal), (1, Tie::AtMost)];
                let positive = &parts[usize::from(function == Perspective::Square)..];
                let mut input = None;
                for &(first, tie) in positive {
                    let entries = (first..x.len()).step_by(2).collect();
                    let rows = input.as_ref().unwrap_or(x);
                    input = self.inside_domain(index, rows, entries, (0.0, tie))?.or(input);
                }
                Some(self.on_replaced(smooth(), x, input, len))
            }
            Operation::CumulativeLogSumExp(width @ ..=LONGEST_GUARDED) if self.guards() => {
                self.prefixes(x, width)
            }
            Operation::LogDet if self.guards() => self.log_det(index, x),
            Operation::Reduce(..) | Operation::CumulativeLogSumExp(_) | Operation::LogDet => {
                Some(self.direct(smooth(), x, len))
            }
            // The rest are never part of a convex graph.
            _ => None,
        }
    }

    fn product(&mut self, matrix: &Data<'a>, x: &Rows, len: usize) -> Option<Rows> {
        if len == 0 || x.len() == 0 {
            return Some(constant_rows(std::iter::repeat_n(0.0, len)));
        }
        if x.indices().iter().all(|&atom| (atom as usize) < self.form.ends.len()) {
            return Some(self.stage(
                Kind::Product(matrix.widened_rows().ok()?),
                x.clone(),
                len,
                Vec::new(),
            ));
        }
        let (width, mut list) = (len / matrix.shape.rows, Vec::new());
        self.make_room(matrix.values().len().saturating_mul(width))?;
        matrix.for_each_entry(|row, column, value| {
            let entries = (0..width).map(|k| (row * width + k, column * width + k, value));
            list.extend(entries.filter(|entry| entry.2 != 0.0));
        });
        self.combine_listed(len, x, list)
    }

    /// Whether a function that can be guarded is to be.
    fn guards(&mut self) -> bool {
        self.epigraph.can_be_guarded = self.guard.is_none();
        self.guard.is_some()
    }

    /// The operand of a node at the start. Only for a guarded form.
    fn first_values(&self, node: usize) -> &[f64] {
        self.guard.map_or(&[], |start| start.values(self.form.program.nodes[node].operands[0]))
    }

    /// Keeps these entries of `x` above the edge of a domain. In a guarded form, those that are more
    /// than a bound on a parameter are replaced by variables v, and the new rows are returned. The tie
    /// v ≤ x is enough if a larger operand is always better.
    fn inside_domain(
        &mut self,
        node: usize,
        x: &Rows,
        mut entries: Vec<usize>,
        (edge, tie): (f64, Tie),
    ) -> Option<Option<Rows>> {
        entries.retain(|&i| !x.span(i).is_empty());
        let (mut kept, lifted): (Vec<usize>, Vec<usize>) =
            entries.into_iter().partition(|&i| self.narrows(x, i, (1.0, -edge)));
        if lifted.is_empty() || !self.guards() {
            kept.extend(lifted);
            return self.barrier(x, &kept, (1.0, -edge), true).map(|()| None);
        }
        self.barrier(x, &kept, (1.0, -edge), true)?;
        // Entries outside the domain start as far inside it as the others are from its edge.
        let values = self.first_values(node);
        let mean =
            lifted.iter().map(|&i| (values[i] - edge).abs()).sum::<f64>() / lifted.len() as f64;
        let least = edge + if mean.is_normal() { mean } else { 1.0 };
        let values = lifted.iter().map(|&i| values[i].max(least)).collect();
        let v = self.free(values);
        let rest = self.combine(lifted.len(), |i| [(x, lifted[i], 1.0), (&v, i, -1.0)])?;
        self.tie(&rest, (tie, -1.0), &|i| lifted[i])?;
        let replaced = self.combine(x.len(), |i| {
            [lifted.binary_search(&i).map_or((x, i, 1.0), |at| (&v, at, 1.0))]
        })?;
        self.barrier(&replaced, &lifted, (1.0, -edge), false)?;
        Some(Some(replaced))
    }

    /// A function of `x`, or of rows in which some entries are `replaced` and have their links elsewhere.
    fn on_replaced(
        &mut self,
        kind: Kind<'a>,
        x: &Rows,
        replaced: Option<Rows>,
        len: usize,
    ) -> Rows {
        let Some(input) = replaced else { return self.direct(kind, x, len) };
        let is_kept = |i: usize| input.entries(i).map(|e| e.0).eq(x.entries(i).map(|e| e.0));
        let links = (0..x.len()).map(|i| (self.first_dual + i, f64::from(is_kept(i)))).collect();
        self.stage(kind, input, len, links)
    }

    /// The least value over v of factor·function(v) + max(low·(x − v), high·(x − v)).
    fn convolution(
        &mut self,
        (function, factor): (Elementwise, f64),
        slopes: [f64; 2],
        x: &Rows,
    ) -> Option<Rows> {
        let (len, v) = (x.len(), self.free(vec![0.0; x.len()]));
        let rest = self.combine(len, |i| [(x, i, 1.0), (&v, i, -1.0)])?;
        let kink = self.larger(&rest, slopes, &|i| i)?;
        let kind = Kind::Smooth(Box::new(Operation::Elementwise(function)));
        let smooth = self.stage(kind, v, len, Vec::new());
        self.combine(len, |i| [(&smooth, i, factor), (&kink, i, 1.0)])
    }

    /// lse(u) = min over v of lse(v) + max(u − v). A common shift of v changes nothing, so v₀ = 0.
    fn log_sum_exp(&mut self, x: &Rows, width: usize, of: &dyn Fn(usize) -> usize) -> Option<Rows> {
        let (len, operation) = (x.len() / width, Operation::Reduce(Reduction::LogSumExp, width));
        let free = self.free(vec![0.0; x.len() - len]);
        let v =
            self.combine(x.len(), |i| (i % width > 0).then(|| (&free, i - i / width - 1, 1.0)))?;
        let rest = self.combine(x.len(), |i| [(x, i, 1.0), (&v, i, -1.0)])?;
        let links = (0..x.len()).map(|i| (self.first_dual + of(i), 1.0)).collect();
        let kink = self.stage(Kind::Cone(Cone::Max(width)), rest, len, links);
        let smooth = self.stage(Kind::Smooth(Box::new(operation)), v, len, Vec::new());
        self.combine(len, |i| [(&smooth, i, 1.0), (&kink, i, 1.0)])
    }

    /// Each running log-sum-exp on its own.
    fn prefixes(&mut self, x: &Rows, width: usize) -> Option<Rows> {
        // The first entry stays as it is, and the check finds its slope from the others.
        let mut columns = vec![self.combine(x.len() / width, |i| [(x, i * width, 1.0)])?];
        for len in 2..=width {
            let of = |i: usize| i / len * width + i % len;
            let part = self.combine(x.len() / width * len, |i| [(x, of(i), 1.0)])?;
            columns.push(self.log_sum_exp(&part, len, &of)?);
        }
        self.combine(x.len(), |i| [(&columns[i % width], i / width, 1.0)])
    }

    /// eˣ is the least z > 0 with x ≤ ln z. The barrier of that form is self-concordant, and unlike eˣ
    /// itself it bounds a step from far to the left (Nesterov and Nemirovskii, 1994, section 5.3).
    fn exp(&mut self, x: &Rows) -> Option<Rows> {
        let (len, z) = (x.len(), self.free(vec![1.0; x.len()]));
        self.barrier(&z, &(0..len).collect::<Vec<_>>(), (1.0, 0.0), false)?;
        let ln = Kind::Smooth(Box::new(Operation::Elementwise(Elementwise::Ln)));
        let logs = self.stage(ln, z.clone(), len, Vec::new());
        let rest = self.combine(len, |i| [(x, i, 1.0), (&logs, i, -1.0)])?;
        self.tie(&rest, (Tie::AtMost, 1.0), &|i| i).map(|()| z)
    }

    /// ln det(A + s·I) with the tie s ≤ 0. At first s makes the diagonal dominant.
    fn log_det(&mut self, node: usize, x: &Rows) -> Option<Rows> {
        let (size, values) = (x.len().isqrt(), self.first_values(node));
        let largest = values.iter().fold(0.0, |most, value| value.abs().max(most));
        let shift =
            self.free(vec![if largest.is_normal() { (size + 1) as f64 * largest } else { 1.0 }]);
        self.tie(&shift, (Tie::AtMost, 1.0), &|_| 0)?;
        self.epigraph.stages.last_mut()?.links.clear();
        let on_diagonal = |i: usize| i.is_multiple_of(size + 1).then_some((&shift, 0, 1.0));
        let input = self.combine(x.len(), |i| on_diagonal(i).into_iter().chain([(x, i, 1.0)]))?;
        Some(self.direct(Kind::Smooth(Box::new(Operation::LogDet)), &input, 1))
    }

    fn elementwise(&mut self, node: usize, function: &Elementwise, x: &Rows) -> Option<Rows> {
        let (program, all) = (&self.form.program, || (0..x.len()).collect::<Vec<_>>());
        let operand = program.nodes[node].operands[0];
        let replaced = match (function, self.form.edge(node)) {
            (Elementwise::Abs, _) => return self.larger(x, [1.0, -1.0], &|i| i),
            (Elementwise::Relu, _) => return self.larger(x, [1.0, 0.0], &|i| i),
            // huber(u) = min over v of v²/2 + δ·|u − v|
            (&Elementwise::Huber(delta), _) if delta.is_finite() && self.guards() => {
                // An operand of known sign may be curved. Only the piece on its side is then convex.
                let slopes = match program.analysis.sign(operand) {
                    Sign::NonNegative => [delta, 0.0],
                    Sign::NonPositive => [-delta, 0.0],
                    Sign::Unknown => [delta, -delta],
                };
                return self.convolution((Elementwise::Square, 0.5), slopes, x);
            }
            // softplus(u) = min over v of softplus(v) + max(u − v, 0)
            (Elementwise::Softplus, _) if self.guards() => {
                return self.convolution((Elementwise::Softplus, 1.0), [1.0, 0.0], x);
            }
            (Elementwise::Exp | Elementwise::ExpM1, _) if self.guards() => {
                let mut rows = self.exp(x)?;
                let shift = f64::from(matches!(function, Elementwise::ExpM1));
                rows.offsets.fill(-shift);
                return Some(rows);
            }
            (_, Some(edge)) => {
                let is_monotone =
                    is_concave(function) || function.exponent().is_some_and(|p| p < 0.0);
                let tie = if is_monotone { Tie::AtMost } else { Tie::Equal };
                self.inside_domain(node, x, all(), (edge, tie))?
            }
            _ => None,
        };
        let kind = Kind::Smooth(Box::new(Operation::Elementwise(function.clone())));
        Some(self.on_replaced(kind, x, replaced, x.len()))
    }
}
