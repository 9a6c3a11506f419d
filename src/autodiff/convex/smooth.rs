//! The graph's smooth operations as stages of an epigraph form.

use crate::autodiff::operation::derivative::{Local, chain};
use crate::autodiff::operation::elementwise::Elementwise;
use crate::autodiff::operation::primitive::Operation;
use crate::autodiff::operation::reduction::Reduction;
use crate::objective::convex::{Evaluated, Smooth, Structure};

fn local<'s, 'a>(operation: &'s Operation<'a, f64>, at: Evaluated<'s>) -> Local<'s, 'a, f64> {
    Local { operation, operands: [at.input; 2], value: at.output, slopes: at.slopes }
}

impl Smooth for Operation<'_, f64> {
    fn structure(&self) -> Structure {
        match *self {
            Self::Elementwise(Elementwise::Square) => Structure::Square,
            Self::Elementwise(_) => Structure::Entrywise,
            Self::Reduce(Reduction::Perspective(_), _) => Structure::Perspective,
            Self::Reduce(_, width) => Structure::LogSumExp(width),
            _ => Structure::Dense,
        }
    }

    fn is_barrier(&self) -> bool {
        matches!(self, Self::LogDet)
    }

    fn evaluate(&self, output: &mut [f64], slopes: &mut Vec<f64>, input: &[f64]) {
        Operation::evaluate(self, output, [input; 2], slopes, &mut Vec::new());
        if let Self::Elementwise(function) = self {
            slopes.resize(input.len(), 0.0);
            function.evaluate::<1, _>(slopes, input);
        }
    }

    fn add_jacobian(&self, at: Evaluated<'_>, transpose: bool, out: &mut [f64], vector: &[f64]) {
        local(self, at).add_jacobian(0, transpose, out, vector, &mut Vec::new());
    }

    fn diagonal(&self, at: Evaluated<'_>, weights: &[f64], out: &mut [f64]) {
        match self {
            Self::Elementwise(function) => {
                function.evaluate::<2, _>(out, at.input);
                out.iter_mut().zip(weights).for_each(|(d, &weight)| *d = chain(*d, weight).abs());
            }
            Self::Reduce(Reduction::Perspective(function), _) => {
                for ((d, row), weight) in out.chunks_mut(2).zip(at.input.chunks(2)).zip(weights) {
                    let [curvature, ratio] = function.hessian(row[0], row[1]);
                    (d[0], d[1]) = (chain(curvature, weight.abs()), ratio);
                }
            }
            // The slopes are the inverse B, and the Hessian is B ⊗ B.
            Self::LogDet => {
                let size = out.len().isqrt();
                let inverse = |i: usize| at.slopes[i * (size + 1)];
                for (entry, d) in out.iter_mut().enumerate() {
                    *d = weights[0].abs() * inverse(entry / size) * inverse(entry % size);
                }
            }
            // The Hessian of a log-sum-exp is diag p − p·pᵀ, where p is its gradient.
            _ => {
                let weights: Vec<f64> = weights.iter().map(|weight| weight.abs()).collect();
                self.add_jacobian(at, true, out, &weights);
            }
        }
    }

    fn add_hessian_product(
        &self,
        at: Evaluated<'_>,
        [weights, diagonal, tangent]: [&[f64]; 3],
        out: &mut [f64],
    ) {
        let sign = if matches!(self, Self::LogDet) { -1.0 } else { 1.0 };
        let signed = || weights.iter().map(|weight| weight.copysign(sign)).collect();
        let (adjoint, second_derivatives): (Vec<f64>, &[f64]) = match self {
            Self::Elementwise(_) => (Vec::new(), diagonal),
            _ => (signed(), &[]),
        };
        let inputs = [&adjoint[..], second_derivatives, tangent];
        local(self, at).add_second_order((0, 0), out, inputs, &mut Vec::new());
    }
}
