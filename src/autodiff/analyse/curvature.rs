//! Convexity by construction: the usual composition rules, applied node by node.
//!
//! A function counts as convex if every entry is convex where it is defined and the set where it is
//! not NaN is convex too. Each rule must keep both true.

use crate::autodiff::operation::elementwise::Elementwise;
use crate::autodiff::operation::primitive::{Node, Operation};
use crate::autodiff::operation::reduction::{Perspective, Reduction};
use crate::data::Data;
use crate::kernel::Real;

/// What the composition rules prove about a loss.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Curvature {
    /// It does not depend on the parameters.
    Constant,
    /// A linear function of the parameters, plus a constant.
    Affine,
    /// Convex in the parameters, so the searches' certificates hold.
    Convex,
    /// Concave in the parameters.
    Concave,
    /// The rules prove nothing. The loss may still be convex.
    #[non_exhaustive]
    Unknown {
        /// The operation at which the proof was lost.
        operation: &'static str,
    },
}

impl Curvature {
    /// Whether it is proven convex, as constant and affine functions also are.
    pub fn is_convex(self) -> bool {
        matches!(self, Self::Constant | Self::Affine | Self::Convex)
    }
}

/// Which of two opposite properties are proven: not negative and not positive, convex and concave,
/// or never falling and never rising.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Proven {
    up: bool,
    down: bool,
}

const UP: Proven = Proven { up: true, down: false };
const DOWN: Proven = Proven { up: false, down: true };
const BOTH: Proven = Proven { up: true, down: true };
const NEITHER: Proven = Proven { up: false, down: false };

impl Proven {
    fn sign_of<F: Real>(values: &[F]) -> Self {
        let all = |test: fn(&F) -> bool| values.iter().all(test);
        Self { up: all(|x| *x >= F::zero()), down: all(|x| *x <= F::zero()) }
    }

    /// What holds of a sum.
    fn and(self, other: Self) -> Self {
        Self { up: self.up && other.up, down: self.down && other.down }
    }

    /// What holds after multiplying by something of this sign, or passing through a function with
    /// this monotonicity.
    fn times(self, sign: Self) -> Self {
        Self {
            up: self == BOTH || (self.up && sign.up) || (self.down && sign.down),
            down: self == BOTH || (self.down && sign.up) || (self.up && sign.down),
        }
    }
}

#[derive(Clone, Copy, Debug)]
struct Facts {
    convexity: Proven,
    sign: Proven,
}

impl Facts {
    /// What holds of both, and so of their sum.
    fn and(self, other: Self) -> Self {
        Self { convexity: self.convexity.and(other.convexity), sign: self.sign.and(other.sign) }
    }

    /// After a function with its own `convexity`, `monotonicity` and `sign`.
    fn through(self, [convexity, monotonicity, sign]: [Proven; 3]) -> Self {
        Self { convexity: convexity.and(self.convexity.times(monotonicity)), sign }
    }

    fn times_constant<F: Real>(self, constant: &Data<'_, F>) -> Self {
        // This spares the usual case, data times parameters, a pass over the data.
        if self.convexity == BOTH && self.sign == NEITHER {
            return self;
        }
        self.times_sign(Proven::sign_of(constant.values()))
    }

    fn times_sign(self, sign: Proven) -> Self {
        // Zero times a nonlinear function is not affine: it keeps that domain, and has to be evaluated.
        let convexity = self.convexity.times(if sign == BOTH { UP } else { sign });
        Self { convexity, sign: self.sign.times(sign) }
    }
}

/// What the rules prove about the sign of every entry of a node.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Sign {
    NonNegative,
    NonPositive,
    Unknown,
}

/// What the rules prove about each of a list of nodes.
#[derive(Clone, Debug, Default)]
pub(crate) struct Analysis {
    facts: Vec<Facts>,
    pub curvatures: Vec<Curvature>,
}

impl Analysis {
    /// Takes in the nodes that have been added to the list.
    pub fn extend<F: Real>(&mut self, nodes: &[Node<'_, F>]) {
        for node in &nodes[self.facts.len()..] {
            let known = facts_of(node, nodes, &self.facts);
            let mut operands = node.operands.iter().map(|&operand| self.curvatures[operand]);
            let lost_earlier =
                operands.find(|earlier| matches!(earlier, Curvature::Unknown { .. }));
            self.curvatures.push(match known.convexity {
                _ if node.constant().is_some() => Curvature::Constant,
                BOTH => Curvature::Affine,
                UP => Curvature::Convex,
                DOWN => Curvature::Concave,
                _ => lost_earlier.unwrap_or(Curvature::Unknown { operation: node.name }),
            });
            self.facts.push(known);
        }
    }

    pub fn sign(&self, node: usize) -> Sign {
        match self.facts[node].sign {
            NEITHER => Sign::Unknown,
            DOWN => Sign::NonPositive,
            _ => Sign::NonNegative,
        }
    }

    pub fn is_affine(&self, node: usize) -> bool {
        self.facts[node].convexity == BOTH
    }
}

/// The nodes a and b that the operand of a perspective interleaves.
pub(crate) fn perspective_parts<F>(node: &Node<'_, F>, nodes: &[Node<'_, F>]) -> [usize; 2] {
    let joined = &nodes[nodes[node.operands[0]].operands[0]];
    [joined.operands[0], joined.operands[1]]
}

fn facts_of<F: Real>(node: &Node<'_, F>, nodes: &[Node<'_, F>], facts: &[Facts]) -> Facts {
    let operand = |slot: usize| facts[node.operands[slot]];
    match &node.operation {
        Operation::Parameter => Facts { convexity: BOTH, sign: NEITHER },
        Operation::Constant(data) => {
            Facts { convexity: BOTH, sign: Proven::sign_of(data.values()) }
        }
        Operation::Scale { factor, shift } => {
            let scaled = operand(0).times_sign(Proven::sign_of(&[*factor]));
            Facts { sign: scaled.sign.and(Proven::sign_of(&[*shift])), ..scaled }
        }
        Operation::Add { sign } => operand(0).and(operand(1).times_sign(Proven::sign_of(&[*sign]))),
        Operation::Multiply | Operation::MatMul { .. } => {
            match [0, 1].map(|slot| nodes[node.operands[slot]].constant()) {
                [Some(constant), _] => operand(1).times_constant(constant),
                [_, Some(constant)] => operand(0).times_constant(constant),
                _ => Facts { convexity: NEITHER, sign: operand(0).sign.times(operand(1).sign) },
            }
        }
        Operation::Maximum => {
            let (x, y) = (operand(0), operand(1));
            let sign = Proven { up: x.sign.up || y.sign.up, down: x.sign.down && y.sign.down };
            Facts { convexity: UP.and(x.convexity).and(y.convexity), sign }
        }
        Operation::Gather(_)
        | Operation::Scatter(_)
        | Operation::Select { .. }
        | Operation::CumulativeSum(_)
        | Operation::Pick(_) => operand(0),
        Operation::Concatenate => operand(0).and(operand(1)),
        Operation::CumulativeLogSumExp(_) => operand(0).through([UP, UP, operand(0).sign.and(UP)]),
        Operation::LogDet => operand(0).through([DOWN, NEITHER, NEITHER]),
        // With a constant matrix it is recorded as a product.
        Operation::Solve => Facts { convexity: NEITHER, sign: NEITHER },
        Operation::Transform(matrix) => operand(0).times_constant(matrix),
        Operation::Elementwise(function) => {
            operand(0).through(properties(function, operand(0).sign))
        }
        Operation::Reduce(reduction, _) => {
            let sign = operand(0).sign;
            operand(0).through(match reduction {
                Reduction::LogSumExp => [UP, UP, sign.and(UP)],
                Reduction::Max => [UP, UP, sign],
                Reduction::Norm => [UP, sign, UP],
                Reduction::Perspective(function) => {
                    let [a, b] = perspective_parts(node, nodes).map(|part| facts[part]);
                    let in_a = match function {
                        Perspective::Square => [UP, a.sign, UP],
                        Perspective::Entropy => [UP, NEITHER, NEITHER],
                    };
                    return a.through(in_a).and(b.through([UP, DOWN, UP]));
                }
            })
        }
    }
}

/// The convexity, monotonicity and sign of a function on arguments of a given sign.
fn properties(function: &Elementwise, sign: Proven) -> [Proven; 3] {
    match *function {
        Elementwise::Exp | Elementwise::Relu | Elementwise::Softplus => [UP, UP, UP],
        Elementwise::Abs | Elementwise::Huber(_) | Elementwise::Square => [UP, sign, UP],
        Elementwise::Ln => [DOWN, UP, NEITHER],
        Elementwise::ExpM1 => [UP, UP, sign],
        Elementwise::Ln1P => [DOWN, UP, sign],
        Elementwise::XLnX | Elementwise::LnGamma => [UP, NEITHER, NEITHER],
        Elementwise::Sqrt => power_properties(0.5, sign),
        Elementwise::Recip => power_properties(-1.0, sign),
        Elementwise::Power(exponent) => power_properties(exponent, sign),
        Elementwise::PositivePower(..0.0) => [UP, DOWN, UP],
        Elementwise::PositivePower(_) => [UP, UP, UP],
        Elementwise::Tanh => [NEITHER, UP, sign],
        Elementwise::Sigmoid => [NEITHER, UP, UP],
        Elementwise::Sin | Elementwise::Cos | Elementwise::Custom(_) => [NEITHER; 3],
    }
}

fn power_properties(exponent: f64, sign: Proven) -> [Proven; 3] {
    let (whole, even) = (exponent.fract() == 0.0, exponent % 2.0 == 0.0);
    let result_sign = if whole && !even { sign } else { UP };
    let [convexity, monotonicity] = match exponent {
        // A whole negative power has a second branch below zero; any other is NaN there.
        ..0.0 if whole && !sign.up => [NEITHER; 2],
        ..0.0 => [UP, DOWN],
        ..1.0 => [DOWN, UP],
        _ if even => [UP, sign],
        _ if whole => [if sign.up { UP } else { sign }, UP],
        // Below zero it is NaN, so a convex argument that goes there would split the domain.
        _ => [UP, sign.and(UP)],
    };
    [convexity, monotonicity, result_sign]
}
