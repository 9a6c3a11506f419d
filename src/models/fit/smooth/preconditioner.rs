//! Approximate inverses of the Hessian: its diagonal, a factor for each score, or a factor of all of it.

use super::elimination::Elimination;
use super::factor::HessianFactor;
use super::hessian::Hessian;
use crate::kernel::threads::{map_items, worth_sharing};
use crate::kernel::vector::{dot, update};
use crate::models::fit::plan::Factoring;
use crate::models::fit::point::own_curvatures;

/// A variance below this share of the mean square is mostly rounding.
const LEAST_VARIANCE: f64 = 1e-12;

pub enum Preconditioner {
    /// The inverse variance and the mean of each column, weighted by each score's curvature.
    Diagonal {
        inverses: Vec<f64>,
        means: Vec<f64>,
    },
    Blocks(Vec<HessianFactor>),
    Eliminated(Elimination),
    Whole(HessianFactor),
}

impl Preconditioner {
    /// `scratch` has an entry for each score.
    pub fn diagonal(hessian: &Hessian<'_>, scratch: &mut [f64]) -> Self {
        let (problem, outputs) = (hessian.problem, hessian.problem.outputs());
        let count = problem.weight_count();
        let (mut inverses, mut means) = (vec![0.0; count + outputs], vec![0.0; count + outputs]);
        own_curvatures(hessian.curvatures, outputs, scratch);
        let pass = problem.pass(outputs).correlating_squares(&mut inverses);
        if problem.intercept { pass.correlating(&mut means) } else { pass }.read_values(scratch);
        let invert = |x: f64| if x > f64::MIN_POSITIVE { x.recip() } else { 0.0 };
        let (squares, totals) = inverses.split_at_mut(count);
        totals
            .iter_mut()
            .for_each(|total| *total = if problem.intercept { invert(*total) } else { 0.0 });
        for (feature, (squares, means)) in
            squares.chunks_mut(outputs).zip(means.chunks_mut(outputs)).enumerate()
        {
            for (k, ((square, mean), inverse_total)) in
                squares.iter_mut().zip(means).zip(&*totals).enumerate()
            {
                let variance =
                    (*square - *mean * *mean * inverse_total).max(LEAST_VARIANCE * *square);
                *square = if hessian.is_fixed(feature, k) {
                    0.0
                } else {
                    invert(variance + problem.penalty.term(feature).l2)
                };
                *mean *= inverse_total;
            }
        }
        Self::Diagonal { inverses, means }
    }

    /// `None` if this way is not accurate enough for the columns.
    pub fn factors(
        hessian: &Hessian<'_>,
        factoring: Factoring,
        scratch: &mut [f64],
    ) -> Option<Self> {
        let outputs = hessian.problem.outputs();
        if factoring == Factoring::Eliminated {
            return Some(Self::Eliminated(Elimination::new(
                hessian,
                hessian.problem.survey.dummies.clone(),
            )));
        } else if outputs == 1 || factoring >= Factoring::Double {
            return HessianFactor::new(hessian, 0..outputs, factoring).map(Self::Whole);
        }
        own_curvatures(hessian.curvatures, outputs, scratch);
        let block = |output: usize| {
            // A copy is read faster than every n-th entry, and it is read several times.
            let own: Vec<f64> = scratch.iter().skip(output).step_by(outputs).copied().collect();
            HessianFactor::new(
                &Hessian { curvatures: &own, ..*hessian },
                output..output + 1,
                factoring,
            )
        };
        // Shards must make their sums in the same order.
        let blocks = match hessian.problem.across {
            Some(_) => (0..outputs).map(block).collect(),
            None => map_items((0..outputs).collect(), block),
        };
        blocks.into_iter().collect::<Option<_>>().map(Self::Blocks)
    }

    /// Writes the approximate inverse times `residual` to `out`.
    pub fn apply(&self, hessian: &Hessian<'_>, residual: &[f64], out: &mut [f64]) {
        let (outputs, count) = (hessian.problem.outputs(), hessian.problem.weight_count());
        match self {
            Self::Diagonal { inverses, means } if outputs == 1 => {
                let of_intercept = residual[count];
                update(out, residual, means, move |_, r, mean| r - mean * of_intercept);
                update(out, inverses, inverses, |r, inverse, _| r * inverse);
                out[count] = of_intercept * inverses[count] - dot(&means[..count], out);
            }
            Self::Diagonal { inverses, means } => {
                let (weights, intercepts) = out.split_at_mut(count);
                update(intercepts, &residual[count..], &inverses[count..], |_, r, inverse| {
                    r * inverse
                });
                for (top, weights) in (0..).step_by(outputs).zip(weights.chunks_exact_mut(outputs))
                {
                    for (k, weight) in weights.iter_mut().enumerate() {
                        *weight = (residual[top + k] - means[top + k] * residual[count + k])
                            * inverses[top + k];
                        intercepts[k] -= means[top + k] * *weight;
                    }
                }
            }
            Self::Blocks(factors) => {
                let group = if worth_sharing(2 * count.saturating_mul(count / outputs)) {
                    1
                } else {
                    outputs
                };
                let solve = |first: usize| {
                    let column =
                        |k: usize| residual[k..].iter().step_by(outputs).copied().collect();
                    (first..first + group).map(|k| factors[k].solve(column(k))).collect::<Vec<_>>()
                };
                let solved = map_items((0..outputs).step_by(group).collect(), solve);
                for (k, column) in solved.into_iter().flatten().enumerate() {
                    out[k..].iter_mut().step_by(outputs).zip(column).for_each(|(out, x)| *out = x);
                }
            }
            Self::Eliminated(factor) => factor.apply(residual, out),
            Self::Whole(factor) => out.copy_from_slice(&factor.solve(residual.to_vec())),
        }
        hessian.centre(out);
    }
}
