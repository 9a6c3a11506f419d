//! Convexity by construction: the usual composition rules, applied node by node.
//!
//! A function counts as convex if every entry is convex where it is defined and the set where it is
//! not NaN is convex too. Each rule must keep both true.

use super::elementwise::Elementwise;
use super::operation::{Node, Operation};
use super::reduction::Reduction;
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
    /// this trend.
    fn times(self, sign: Self) -> Self {
        Self {
            up: self == BOTH || (self.up && sign.up) || (self.down && sign.down),
            down: self == BOTH || (self.down && sign.up) || (self.up && sign.down),
        }
    }
}

#[derive(Clone, Copy, Debug)]
struct Facts {
    bend: Proven,
    sign: Proven,
}

impl Facts {
    /// After a function with its own `bend`, `trend` and `sign`.
    fn through(self, [bend, trend, sign]: [Proven; 3]) -> Self {
        Self { bend: bend.and(self.bend.times(trend)), sign }
    }

    fn times_constant<F: Real>(self, constant: &Data<'_, F>) -> Self {
        // This spares the usual case, data times parameters, a pass over the data.
        if self.bend == BOTH && self.sign == NEITHER {
            return self;
        }
        self.times_sign(Proven::sign_of(constant.values()))
    }

    fn times_sign(self, sign: Proven) -> Self {
        // Zero times a curve is not affine: it keeps the curve's domain, and has to be evaluated.
        let bend = self.bend.times(if sign == BOTH { UP } else { sign });
        Self { bend, sign: self.sign.times(sign) }
    }
}

/// The curvature of every node.
pub(super) fn analyse<F: Real>(nodes: &[Node<'_, F>]) -> Vec<Curvature> {
    let mut facts: Vec<Facts> = Vec::with_capacity(nodes.len());
    let mut curvatures: Vec<Curvature> = Vec::with_capacity(nodes.len());
    for node in nodes {
        let known = facts_of(node, nodes, &facts);
        let lost_earlier = node
            .operands
            .iter()
            .map(|&operand| curvatures[operand])
            .find(|curvature| matches!(curvature, Curvature::Unknown { .. }));
        curvatures.push(match known.bend {
            _ if node.constant().is_some() => Curvature::Constant,
            BOTH => Curvature::Affine,
            UP => Curvature::Convex,
            DOWN => Curvature::Concave,
            _ => lost_earlier.unwrap_or(Curvature::Unknown { operation: node.name }),
        });
        facts.push(known);
    }
    curvatures
}

fn facts_of<F: Real>(node: &Node<'_, F>, nodes: &[Node<'_, F>], facts: &[Facts]) -> Facts {
    let operand = |slot: usize| facts[node.operands[slot]];
    match &node.operation {
        Operation::Parameter => Facts { bend: BOTH, sign: NEITHER },
        Operation::Constant(data) => Facts { bend: BOTH, sign: Proven::sign_of(data.values()) },
        Operation::Scale { factor, shift } => {
            let scaled = operand(0).times_sign(Proven::sign_of(&[*factor]));
            Facts { sign: scaled.sign.and(Proven::sign_of(&[*shift])), ..scaled }
        }
        Operation::Add { sign } => {
            let (x, y) = (operand(0), operand(1).times_sign(Proven::sign_of(&[*sign])));
            Facts { bend: x.bend.and(y.bend), sign: x.sign.and(y.sign) }
        }
        Operation::Multiply | Operation::MatMul { .. } => {
            match [0, 1].map(|slot| nodes[node.operands[slot]].constant()) {
                [Some(constant), _] => operand(1).times_constant(constant),
                [_, Some(constant)] => operand(0).times_constant(constant),
                _ => Facts { bend: NEITHER, sign: operand(0).sign.times(operand(1).sign) },
            }
        }
        Operation::Maximum => {
            let (x, y) = (operand(0), operand(1));
            let sign = Proven { up: x.sign.up || y.sign.up, down: x.sign.down && y.sign.down };
            Facts { bend: UP.and(x.bend).and(y.bend), sign }
        }
        Operation::Gather(_)
        | Operation::Scatter(_)
        | Operation::Select(_)
        | Operation::Pick(_) => operand(0),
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
            })
        }
    }
}

/// The bend, trend and sign of a function on arguments of a given sign.
fn properties<F>(function: &Elementwise<F>, sign: Proven) -> [Proven; 3] {
    match *function {
        Elementwise::Exp | Elementwise::Relu | Elementwise::Softplus => [UP, UP, UP],
        Elementwise::Abs | Elementwise::Huber(_) | Elementwise::Square => [UP, sign, UP],
        Elementwise::Ln => [DOWN, UP, NEITHER],
        Elementwise::XLnX => [UP, NEITHER, NEITHER],
        Elementwise::Sqrt => power_properties(0.5, sign),
        Elementwise::Recip => power_properties(-1.0, sign),
        Elementwise::Power(exponent) => power_properties(exponent, sign),
        Elementwise::Tanh => [NEITHER, UP, sign],
        Elementwise::Sigmoid => [NEITHER, UP, UP],
        Elementwise::Custom(_) => [NEITHER; 3],
    }
}

fn power_properties(exponent: f64, sign: Proven) -> [Proven; 3] {
    let (whole, even) = (exponent.fract() == 0.0, exponent % 2.0 == 0.0);
    let result_sign = if whole && !even { sign } else { UP };
    let [bend, trend] = match exponent {
        // A whole negative power has a second branch below zero; any other is NaN there.
        ..0.0 if whole && !sign.up => [NEITHER; 2],
        ..0.0 => [UP, DOWN],
        ..1.0 => [DOWN, UP],
        _ if even => [UP, sign],
        _ if whole => [if sign.up { UP } else { sign }, UP],
        // Below zero it is NaN, so a convex argument that goes there would split the domain.
        _ => [UP, sign.and(UP)],
    };
    [bend, trend, result_sign]
}
