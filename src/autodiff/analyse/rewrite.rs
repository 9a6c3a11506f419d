//! The same graph in `f64`, written so that the composition rules see more of its convexity.
//!
//! | As written | Becomes |
//! |---|---|
//! | xᵀ·Q·x | ±‖U·x‖², if Q is semidefinite |
//! | a²/b and a·ln(a/b), with positive b | A perspective |
//! | A whole power of what is positive | A power that is convex everywhere |
//! | A kink on a side that its operand never reaches | The other side |
//!
//! The two graphs agree at every feasible point.

use super::curvature::{Analysis, Curvature, Sign};
use super::program::{Block, Condition, Program};
use super::quadratic::{LARGEST_ORDER, dense_root, sparse_root};
use super::ranges::non_negative;
use crate::autodiff::operation::elementwise::Elementwise;
use crate::autodiff::operation::primitive::{Node, Operation};
use crate::autodiff::operation::reduction::{Perspective, Reduction};
use crate::autodiff::operation::view::View;
use crate::data::{Data, Shape};
use crate::kernel::Real;
use crate::limits::check_entries;
use crate::precision::widen;
use std::any::Any;
use std::cell::OnceCell;

/// The name of the squares that stand for a quadratic form.
pub(crate) const QUADRATIC_FORM: &str = "quadratic form";
/// Patterns are looked for this many operations deep, which bounds the work for each node.
const DEPTH: usize = 8;
/// In a graph of up to this many nodes, what is known of one also holds for a copy written elsewhere.
const MOST_COMPARED: usize = 4096;

/// Whether the first operation that loses the proof is one that rewriting may replace.
pub(crate) fn may_become_convex<F: Real>(program: &Program<'_, F>) -> bool {
    let is_lost = |curvature: &Curvature| matches!(curvature, Curvature::Unknown { .. });
    let lost = program.analysis.curvatures.iter().position(is_lost);
    lost.is_some_and(|node| match &program.nodes[node].operation {
        Operation::Multiply | Operation::MatMul { rows: 1, columns: 1, .. } => true,
        Operation::Elementwise(function) => function.exponent().is_some(),
        // The difference of two logarithms.
        Operation::Add { .. } => program.nodes.iter().any(|node| node.name == "ln"),
        _ => false,
    })
}

/// `ends` are the bounds of the parameters, and may be empty. `None` if there is no memory for it.
pub(crate) fn rewrite<'a, F: Real>(
    program: &Program<'a, F>,
    ends: &[(f64, f64)],
) -> Option<Program<'a, f64>> {
    let nodes: Vec<_> = program.nodes.iter().map(widened).collect::<Option<_>>()?;
    let wide = Program::new(&nodes, &program.blocks, program.root, &program.conditions);
    Some(rewrite_wide(&wide, ends, widen(F::epsilon())))
}

fn widened<'a, F: Real>(node: &Node<'a, F>) -> Option<Node<'a, f64>> {
    type Cast<F> = for<'s, 'a> fn(&'s Node<'a, F>) -> &'s Node<'a, f64>;
    let identity: Cast<f64> = |node| node;
    if let Some(cast) = (&identity as &dyn Any).downcast_ref::<Cast<F>>() {
        return Some(cast(node).clone());
    }
    macro_rules! widened {
        ($($name:ident $(($($field:ident),*))? $({$($named:ident),*})?),*) => {
            match node.operation.clone() {
                Operation::Constant(data) => Operation::Constant(data.widened_rows().ok()?),
                Operation::Transform(data) => Operation::Transform(data.widened_rows().ok()?),
                Operation::Add { sign } => Operation::Add { sign: widen(sign) },
                Operation::Scale { factor, shift } => {
                    Operation::Scale { factor: widen(factor), shift: widen(shift) }
                }
                $(Operation::$name $(($($field),*))? $({$($named),*})? => {
                    Operation::$name $(($($field),*))? $({$($named),*})?
                })*
            }
        };
    }
    let operation = widened! {
        Parameter, Multiply, Maximum, Gather(view), Scatter(view), Select { rows, width },
        Pick(positions), MatMul { rows, inner, columns }, Elementwise(function), Reduce(kind, width),
        Concatenate, CumulativeSum(width), CumulativeLogSumExp(width), Solve, LogDet
    };
    Some(Node { operation, operands: node.operands, shape: node.shape, name: node.name })
}

fn rewrite_wide<'a>(old: &Program<'a, f64>, ends: &[(f64, f64)], epsilon: f64) -> Program<'a, f64> {
    let mut rewriter = Rewriter {
        old,
        ends,
        epsilon,
        non_negative: OnceCell::new(),
        nodes: Vec::new(),
        analysis: Analysis::default(),
        renumbered: Vec::new(),
        name: "",
    };
    for (index, node) in old.nodes.iter().enumerate() {
        rewriter.name = node.name;
        let operands: Vec<usize> =
            node.operands.iter().map(|&at| rewriter.renumbered[at]).collect();
        let mut new = rewriter.simplified(node, &operands);
        if matches!(rewriter.analysis.curvatures[new], Curvature::Unknown { .. }) {
            new = rewriter.recognised(index).unwrap_or(new);
        }
        rewriter.renumbered.push(new);
    }
    let new = &rewriter.renumbered;
    let blocks: Vec<_> = old.blocks.iter().map(|b| Block { node: new[b.node], ..*b }).collect();
    let conditions: Vec<_> =
        old.conditions.iter().map(|&c| Condition { node: new[c.node], ..c }).collect();
    Program::new(&rewriter.nodes, &blocks, new[old.root], &conditions)
}

/// A node of the old graph, read through views one after the other, to a whole power.
#[derive(Clone)]
struct Base {
    node: usize,
    views: Vec<(View, Shape)>,
    power: i32,
}

/// Constants times a product of powers, entry by entry.
#[derive(Clone)]
struct Monomial {
    coefficients: Vec<f64>,
    bases: Vec<Base>,
}

impl Monomial {
    fn raised_to(mut self, power: i32) -> Self {
        self.coefficients.iter_mut().for_each(|c| *c = c.powi(power));
        self.bases.iter_mut().for_each(|base| base.power *= power);
        self
    }

    fn through(mut self, view: View, shape: Shape) -> Self {
        let entries = (0..shape.len()).map(|entry| self.coefficients[view.position(entry)]);
        self.coefficients = entries.collect();
        self.bases.iter_mut().for_each(|base| base.views.push((view, shape)));
        self
    }

    /// The bases, if they are as many as `powers` and have these, which differ.
    fn with_powers<const N: usize>(&self, powers: [i32; N]) -> Option<[&Base; N]> {
        let found = powers.iter().filter_map(|&p| self.bases.iter().find(|base| base.power == p));
        found.collect::<Vec<_>>().try_into().ok().filter(|_| self.bases.len() == N)
    }
}

struct Rewriter<'s, 'a> {
    old: &'s Program<'a, f64>,
    ends: &'s [(f64, f64)],
    /// That of the user's float.
    epsilon: f64,
    /// For each old node; found when it is first needed.
    non_negative: OnceCell<Vec<bool>>,
    nodes: Vec<Node<'a, f64>>,
    analysis: Analysis,
    /// The new node for each old one.
    renumbered: Vec<usize>,
    /// The name of the node that is being rewritten.
    name: &'static str,
}

/// Writing the new graph.
impl<'a> Rewriter<'_, 'a> {
    fn push(&mut self, operation: Operation<'a, f64>, operands: &[usize], shape: Shape) -> usize {
        let operands = operands.iter().copied().collect();
        self.nodes.push(Node { operation, operands, shape, name: self.name });
        self.analysis.extend(&self.nodes);
        self.nodes.len() - 1
    }

    fn each(&mut self, function: Elementwise, x: usize) -> usize {
        self.push(Operation::Elementwise(function), &[x], self.nodes[x].shape)
    }

    fn scale(&mut self, factor: f64, x: usize, shape: Shape) -> usize {
        self.push(Operation::Scale { factor, shift: 0.0 }, &[x], shape)
    }

    fn constant(&mut self, values: Vec<f64>, shape: Shape) -> usize {
        self.push(Operation::Constant(Data::owned(shape, values)), &[], shape)
    }

    fn times(&mut self, coefficients: Vec<f64>, x: usize, shape: Shape) -> usize {
        let constant = self.constant(coefficients, shape);
        self.push(Operation::Multiply, &[constant, x], shape)
    }

    fn base(&mut self, base: &Base) -> usize {
        let first = self.renumbered[base.node];
        base.views
            .iter()
            .fold(first, |x, &(view, shape)| self.push(Operation::Gather(view), &[x], shape))
    }

    fn perspective(&mut self, function: Perspective, parts: [usize; 2]) -> usize {
        let shape = self.nodes[parts[0]].shape;
        let (len, pairs) = (shape.len(), Shape::matrix(shape.len(), 2));
        let joined = self.push(Operation::Concatenate, &parts, Shape::vector(2 * len));
        let view = View { columns: 2, offset: 0, row_stride: 1, column_stride: len };
        let rows = self.push(Operation::Gather(view), &[joined], pairs);
        self.push(Operation::Reduce(Reduction::Perspective(function), 2), &[rows], shape)
    }

    /// The node on new operands, without a kink that its operand never crosses.
    fn simplified(&mut self, node: &Node<'a, f64>, operands: &[usize]) -> usize {
        let (shape, Some(&x)) = (node.shape, operands.first()) else {
            return self.push(node.operation.clone(), operands, node.shape);
        };
        let (absolute, sign) = (Operation::Elementwise(Elementwise::Abs), self.analysis.sign(x));
        let operation = match node.operation {
            Operation::Reduce(Reduction::Norm, 1) => &absolute,
            Operation::Reduce(_, 1) => return self.scale(1.0, x, shape),
            _ => &node.operation,
        };
        match (operation, sign) {
            (Operation::Elementwise(Elementwise::Abs | Elementwise::Relu), Sign::NonNegative) => {
                self.scale(1.0, x, shape)
            }
            (Operation::Elementwise(Elementwise::Abs), Sign::NonPositive) => {
                self.scale(-1.0, x, shape)
            }
            // Every whole power but an even, positive one is convex or concave on one side only.
            (Operation::Elementwise(function), Sign::NonNegative | Sign::NonPositive) => {
                let Some(p) = function.exponent().filter(is_one_sided) else {
                    return self.push(operation.clone(), operands, shape);
                };
                let side = if sign == Sign::NonNegative { 1.0 } else { -1.0_f64 };
                let size = self.scale(side, x, shape);
                let power = self.each(Elementwise::PositivePower(p), size);
                self.scale(side.powf(p), power, shape)
            }
            _ => self.push(operation.clone(), operands, shape),
        }
    }
}

fn is_one_sided(exponent: &f64) -> bool {
    exponent.fract() == 0.0 && (*exponent < 0.0 || exponent % 2.0 != 0.0)
}

/// Reading the old graph.
impl Rewriter<'_, '_> {
    /// The node without the reshapes and transposes that leave its entries in their order.
    fn bare(&self, mut index: usize) -> usize {
        while let Node { operation: Operation::Gather(view), operands, shape, .. } =
            &self.old.nodes[index]
            && self.old.nodes[operands[0]].shape.len() == shape.len()
            && (0..shape.len()).all(|entry| view.position(entry) == entry)
        {
            index = operands[0];
        }
        index
    }

    /// Whether two nodes are the same expression, which may have been written twice.
    fn is_same(&self, pair: [usize; 2], depth: usize) -> bool {
        let [i, j] = pair.map(|index| self.bare(index));
        let (x, y) = (&self.old.nodes[i], &self.old.nodes[j]);
        if i == j || depth == 0 || x.shape.len() != y.shape.len() {
            return i == j;
        }
        let is_alike = match (&x.operation, &y.operation) {
            (Operation::Constant(a), Operation::Constant(b)) => a.values() == b.values(),
            (Operation::Transform(a), Operation::Transform(b)) => {
                // A square matrix shares its entries and its shape with its transpose.
                std::ptr::eq(a.values(), b.values())
                    && a.shape == b.shape
                    && a.shape.rows != a.shape.columns
            }
            (Operation::Gather(a), Operation::Gather(b))
            | (Operation::Scatter(a), Operation::Scatter(b)) => a == b,
            (Operation::Select { rows: a, .. }, Operation::Select { rows: b, .. })
            | (Operation::Pick(a), Operation::Pick(b)) => a == b,
            (Operation::Add { sign: a }, Operation::Add { sign: b }) => a == b,
            (Operation::Scale { factor: a, shift: b }, Operation::Scale { factor, shift }) => {
                (a, b) == (factor, shift)
            }
            (Operation::Multiply, Operation::Multiply) => true,
            _ => false,
        };
        is_alike
            && x.operands.iter().zip(&*y.operands).all(|(&a, &b)| self.is_same([a, b], depth - 1))
    }

    fn is_same_base(&self, a: &Base, b: &Base) -> bool {
        let len =
            |base: &Base| base.views.last().map_or(self.old.nodes[base.node].shape, |v| v.1).len();
        let source =
            |base: &Base, entry| base.views.iter().rev().fold(entry, |at, v| v.0.position(at));
        self.is_same([a.node, b.node], DEPTH)
            && len(a) == len(b)
            && (0..len(a)).all(|entry| source(a, entry) == source(b, entry))
    }

    fn is_non_negative(&self, node: usize) -> bool {
        let known = self.non_negative.get_or_init(|| non_negative(self.old, self.ends));
        let mut others = (0..known.len()).filter(|&other| known[other]);
        known[node]
            || (known.len() <= MOST_COMPARED
                && others.any(|other| self.is_same([node, other], DEPTH)))
    }

    fn product(&self, mut x: Monomial, y: Monomial) -> Monomial {
        x.coefficients.iter_mut().zip(y.coefficients).for_each(|(c, other)| *c *= other);
        for base in y.bases {
            match x.bases.iter_mut().find(|own| self.is_same_base(own, &base)) {
                // Powers of opposite signs are not cancelled, as that would change the domain.
                Some(own) if (own.power > 0) == (base.power > 0) => own.power += base.power,
                _ => x.bases.push(base),
            }
        }
        x
    }

    fn monomial(&self, index: usize, depth: usize) -> Monomial {
        let Node { operation, operands, shape, .. } = &self.old.nodes[index];
        let part = |slot: usize| self.monomial(operands[slot], depth - 1);
        let number =
            |value: f64| Monomial { coefficients: vec![value; shape.len()], bases: vec![] };
        let whole = || Monomial {
            bases: vec![Base { node: index, views: vec![], power: 1 }],
            ..number(1.0)
        };
        match *operation {
            Operation::Constant(ref data) => {
                Monomial { coefficients: data.values().to_vec(), bases: Vec::new() }
            }
            _ if depth == 0 => whole(),
            Operation::Scale { factor, shift: 0.0 } => self.product(part(0), number(factor)),
            Operation::Multiply => self.product(part(0), part(1)),
            Operation::Elementwise(ref function @ (Elementwise::Square | Elementwise::Recip)) => {
                // What is proven convex or concave stays whole.
                let inner = self.analysis.curvatures[self.renumbered[operands[0]]];
                let is_proven = matches!(inner, Curvature::Convex | Curvature::Concave);
                let power = if matches!(function, Elementwise::Square) { 2 } else { -1 };
                self.monomial(operands[0], if is_proven { 0 } else { depth - 1 }).raised_to(power)
            }
            // A part of an affine node stays whole, since its sign may be known where the rest's is not.
            Operation::Gather(view) if !self.old.analysis.is_affine(index) => {
                part(0).through(view, *shape)
            }
            _ => whole(),
        }
    }

    /// The m of a node that is ln m.
    fn exponentiated(&self, index: usize, depth: usize) -> Option<Monomial> {
        let Node { operation, operands, shape, .. } = &self.old.nodes[index];
        let part = |slot: usize| self.exponentiated(operands[slot], depth.checked_sub(1)?);
        let of = |logs: Vec<f64>| {
            let coefficients: Vec<f64> = logs.into_iter().map(f64::exp).collect();
            coefficients
                .iter()
                .all(|c| c.is_normal())
                .then_some(Monomial { coefficients, bases: vec![] })
        };
        match *operation {
            Operation::Elementwise(Elementwise::Ln) => Some(self.monomial(operands[0], DEPTH)),
            Operation::Constant(ref data) => of(data.values().to_vec()),
            Operation::Scale { factor: 1.0, shift } => {
                Some(self.product(part(0)?, of(vec![shift; shape.len()])?))
            }
            Operation::Add { sign } => {
                Some(self.product(part(0)?, part(1)?.raised_to(sign as i32)))
            }
            Operation::Gather(view) => Some(part(0)?.through(view, *shape)),
            _ => None,
        }
    }

    /// The matrix M, by rows, of a node that is M times the node `of`, which has `size` rows.
    fn matrix(&self, index: usize, (of, size): (usize, usize), depth: usize) -> Option<Vec<f64>> {
        if self.is_same([index, of], DEPTH) {
            return Some((0..size * size).map(|at| f64::from(at % (size + 1) == 0)).collect());
        }
        let Node { operation, operands, shape, .. } = &self.old.nodes[self.bare(index)];
        let part = |slot: usize| self.matrix(operands[slot], (of, size), depth.checked_sub(1)?);
        let width = self.old.nodes[of].shape.len() / size;
        check_entries::<f64>("a quadratic form", shape.len() / width, size).ok()?;
        let mut out = vec![0.0; shape.len() / width * size];
        match *operation {
            Operation::Transform(ref matrix) if matrix.shape.rows * width != shape.len() => {
                return None;
            }
            Operation::Transform(ref matrix) if self.is_same([operands[0], of], DEPTH) => {
                matrix.for_each_entry(|i, j, value| out[i * size + j] += value);
            }
            Operation::Transform(ref matrix) => {
                matrix.add_product(false, &mut out, &part(0)?, &mut Vec::new());
            }
            Operation::Scale { shift: 0.0, .. } | Operation::Add { .. } => {
                let (x, y) = (part(0)?, if operands.len() > 1 { part(1)? } else { Vec::new() });
                operation.evaluate(&mut out, [&x, &y], &mut Vec::new(), &mut Vec::new());
            }
            Operation::Multiply if width == 1 => {
                let constant = |slot: usize| self.old.nodes[operands[slot]].constant();
                let slot = (0..2).find(|&slot| constant(slot).is_some())?;
                out = part(1 - slot)?;
                for (row, factor) in out.chunks_mut(size).zip(constant(slot)?.values()) {
                    row.iter_mut().for_each(|entry| *entry *= factor);
                }
            }
            _ => return None,
        }
        Some(out)
    }
}

/// The patterns.
impl Rewriter<'_, '_> {
    /// A new node for an old one that the rules prove nothing about, if it fits a pattern.
    fn recognised(&mut self, index: usize) -> Option<usize> {
        let old = self.old;
        let Node { operation, operands, shape, .. } = &old.nodes[index];
        match operation {
            _ if shape.len() == 0 => None,
            Operation::Elementwise(function) => {
                let (p, x) = (function.exponent().filter(is_one_sided)?, operands[0]);
                let power = Elementwise::PositivePower(p);
                self.is_non_negative(x).then(|| self.each(power, self.renumbered[x]))
            }
            Operation::Multiply => {
                let monomial = self.monomial(index, DEPTH);
                let new = self.quotient(&monomial, DEPTH).or_else(|| self.entropy(&monomial))?;
                Some(self.times(monomial.coefficients, new, *shape))
            }
            Operation::Scatter(_) if shape.len() == 1 => {
                self.quadratic_form(self.monomial(operands[0], DEPTH), *shape)
            }
            Operation::MatMul { rows: 1, columns: 1, .. } => {
                let [x, y] = [0, 1].map(|slot| self.monomial(operands[slot], DEPTH));
                self.quadratic_form(self.product(x, y), *shape)
            }
            _ => None,
        }
    }

    /// The product of the bases, if it is a², a²/b, or a sum of squares over b.
    fn quotient(&mut self, monomial: &Monomial, depth: usize) -> Option<usize> {
        if let Some([a]) = monomial.with_powers([2]) {
            let a = self.base(a);
            return Some(self.each(Elementwise::Square, a));
        }
        let [a, b] = monomial.with_powers([2, -1]).or(monomial.with_powers([1, -1]))?;
        let divisor = self.is_non_negative(b.node).then(|| self.base(b))?;
        let coefficients = vec![1.0; monomial.coefficients.len()];
        self.squares_over(Monomial { coefficients, bases: vec![a.clone()] }, divisor, depth)
    }

    /// A sum of squares and constants, divided term by term by the new node `b`.
    fn squares_over(&mut self, sum: Monomial, b: usize, depth: usize) -> Option<usize> {
        let (old, shape, depth) = (self.old, self.nodes[b].shape, depth.checked_sub(1)?);
        let quotient = if sum.bases.is_empty() {
            self.each(Elementwise::PositivePower(-1.0), b)
        } else if let Some([a]) = sum.with_powers([2]) {
            let a = self.base(a);
            self.perspective(Perspective::Square, [a, b])
        } else {
            let [base] = sum.with_powers([1]).filter(|[base]| base.views.is_empty())?;
            let Node { operation, operands, .. } = &old.nodes[base.node];
            let term = |this: &mut Self, slot: usize, b: usize| {
                this.squares_over(this.monomial(operands[slot], DEPTH), b, depth)
            };
            match *operation {
                Operation::Add { .. } => {
                    let terms = [term(self, 0, b)?, term(self, 1, b)?];
                    self.push(operation.clone(), &terms, shape)
                }
                Operation::Scale { factor, shift } => {
                    let (own, inverse) = (term(self, 0, b)?, Elementwise::PositivePower(-1.0));
                    let inverse = self.each(inverse, b);
                    let terms = [self.scale(factor, own, shape), self.scale(shift, inverse, shape)];
                    self.push(Operation::Add { sign: 1.0 }, &terms, shape)
                }
                Operation::Scatter(view) => {
                    let spread =
                        self.push(Operation::Gather(view), &[b], old.nodes[operands[0]].shape);
                    let terms = term(self, 0, spread)?;
                    self.push(operation.clone(), &[terms], shape)
                }
                _ => return None,
            }
        };
        Some(self.times(sum.coefficients, quotient, shape))
    }

    /// The product of the bases, if it is ±a·ln(a/b) for a positive b, which may be constant.
    fn entropy(&mut self, monomial: &Monomial) -> Option<usize> {
        let [x @ Base { power: 1, .. }, y @ Base { power: 1, .. }] = &monomial.bases[..] else {
            return None;
        };
        let (a, ratio, sign) = [(x, y), (y, x)].into_iter().find_map(|(a, log)| {
            let ratio = self.exponentiated(log.node, DEPTH)?;
            let ratio = log.views.iter().fold(ratio, |m, &(view, shape)| m.through(view, shape));
            let sign = ratio.bases.iter().find(|base| self.is_same_base(base, a))?.power;
            (sign.abs() == 1).then(|| (a, ratio.raised_to(sign), sign))
        })?;
        let divisors: Vec<f64> = ratio.coefficients.iter().map(|c| c.recip()).collect();
        let shape = Shape::vector(divisors.len());
        let b = match ratio.with_powers([1, -1]) {
            _ if !divisors.iter().all(|&divisor| divisor > 0.0) => return None,
            None if ratio.bases.len() == 1 => self.constant(divisors, shape),
            // Where the logarithm is defined, a and b have the same sign.
            Some([_, b]) if self.is_non_negative(a.node) || self.is_non_negative(b.node) => {
                let b = self.base(b);
                self.times(divisors, b, shape)
            }
            _ => return None,
        };
        let a = self.base(a);
        let entropy = self.perspective(Perspective::Entropy, [a, b]);
        Some(self.scale(f64::from(sign), entropy, shape))
    }

    /// The sum of the entries of a monomial that is x times a linear map of x.
    fn quadratic_form(&mut self, monomial: Monomial, shape: Shape) -> Option<usize> {
        let ([x, y], &factor) = (&monomial.bases[..], monomial.coefficients.first()?) else {
            return None;
        };
        let is_plain = |base: &Base| base.power == 1 && base.views.is_empty();
        if !is_plain(x) || !is_plain(y) || monomial.coefficients.iter().any(|&c| c != factor) {
            return None;
        }
        let (x, root, sign) =
            [(x.node, y.node), (y.node, x.node)].into_iter().find_map(|(x, y)| {
                let own = self.old.nodes[self.bare(x)].shape;
                let is_vector = own.rows == 1 || own.columns == 1;
                let size = if is_vector { own.len() } else { own.rows };
                let Node { operation, operands, .. } = &self.old.nodes[self.bare(y)];
                let sparse = match operation {
                    Operation::Transform(matrix) if self.is_same([operands[0], x], DEPTH) => {
                        Some(matrix)
                    }
                    _ => None,
                };
                let sparse =
                    sparse.filter(|matrix| matrix.is_sparse() && matrix.shape.rows == size);
                let dense = OnceCell::new();
                [1.0, -1.0].into_iter().find_map(|sign| {
                    let root =
                        sparse.and_then(|matrix| sparse_root(matrix, sign * factor, self.epsilon));
                    let root = root.or_else(|| {
                        let find = || self.matrix(y, (x, size), DEPTH);
                        let matrix =
                            dense.get_or_init(|| (size <= LARGEST_ORDER).then(find).flatten());
                        dense_root(matrix.as_ref()?, (sign * factor, size), self.epsilon)
                    });
                    Some((x, root?, sign))
                })
            })?;
        let width = self.old.nodes[x].shape.len() / root.shape.columns;
        let rows = Shape::matrix(root.shape.rows, width);
        let image = self.push(Operation::Transform(root), &[self.renumbered[x]], rows);
        self.name = QUADRATIC_FORM;
        let squares = self.each(Elementwise::Square, image);
        let sum =
            self.push(Operation::Scatter(View::broadcast(Shape::SCALAR, rows)), &[squares], shape);
        Some(self.scale(sign, sum, shape))
    }
}
