//! Approximate inverses of the Hessian: its diagonal, or a triangular factor for each score.

use super::point::{apply_curvature, entries_of, own_curvatures};
use super::problem::Problem;
use crate::kernel::lines;
use crate::kernel::threads::map_items;
use crate::kernel::vector::{add_scaled, sum, update};
use crate::linalg::{cholesky, qr};
use crate::models::design::{Gram, GramRequest, Pass, triangular_factor};
use crate::models::family::Form;

/// Xᵀ·D·X + l2·I, with a row and a column for each intercept.
#[derive(Clone, Copy)]
pub struct Hessian<'a> {
    pub problem: &'a Problem<'a>,
    pub curvatures: &'a [f64],
    /// Marks features whose weights must not change.
    pub fixed: Option<&'a [bool]>,
}

impl Hessian<'_> {
    /// Writes the product with `direction` to `out`, and the change of the scores to `changes`.
    pub fn multiply(&self, direction: &[f64], out: &mut [f64], changes: &mut [f64]) {
        let (outputs, count) = (self.problem.outputs(), self.problem.weight_count());
        let pass = Pass::new(self.problem.design, outputs).scoring(direction).correlating(out);
        pass.run([changes], |rows, [changes], block| {
            changes.copy_from_slice(block);
            apply_curvature(&self.curvatures[entries_of(&rows, outputs)], outputs, block);
            []
        });
        add_scaled(&mut out[..count], self.problem.penalty.l2, &direction[..count]);
    }

    /// An estimate of the share of the rows that [`Accuracy::Single`] reads.
    pub fn share_that_matters(&self) -> f64 {
        let (rows, outputs) = self.problem.score_shape();
        let some_rows = self.curvatures.chunks(outputs).step_by(rows.div_ceil(256));
        let curvatures: Vec<f64> = some_rows.flatten().copied().collect();
        let mut own = vec![0.0; curvatures.len()];
        own_curvatures(&curvatures, outputs, &mut own);
        let least = THINNED * sum(&own) / own.len() as f64;
        own.iter().map(|curvature| (curvature / least).min(1.0)).sum::<f64>() / own.len() as f64
    }

    fn is_fixed(&self, feature: usize) -> bool {
        self.fixed.is_some_and(|fixed| fixed[feature])
    }
}

/// How a factor is computed, from the cheapest way to the most accurate.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Accuracy {
    /// Cholesky, of a Gram matrix in `f32` over about this many rows, drawn by their curvature.
    Sampled(f64),
    /// The same over all rows that matter.
    Single,
    /// The same in `f64`.
    Double,
    /// The same, but pivots that are not clearly rounding or clearly more do not make it fail.
    Lenient,
    /// QR of the weighted rows.
    Orthogonal,
}

/// In an `f32` factor of a likelihood's Hessian, rows below this share of the mean curvature are sampled.
const THINNED: f64 = 0.5;
/// Pivots below these shares of their diagonal entry are mostly rounding.
const LEAST_SINGLE_PIVOT: f64 = 2e-5;
const LEAST_DOUBLE_PIVOT: f64 = 1e-11;
/// Small pivots magnify the rounding in later ones. Those above this share are real all the same.
const CLEAR_PIVOT: f64 = 1e-7;

pub enum Preconditioner {
    /// The inverse variance and the mean of each column, weighted by each score's curvature.
    Diagonal {
        inverses: Vec<f64>,
        means: Vec<f64>,
    },
    Factors(Vec<Factor>),
}

impl Preconditioner {
    /// `scratch` has an entry for each score.
    pub fn diagonal(hessian: &Hessian<'_>, scratch: &mut [f64]) -> Self {
        let (problem, outputs) = (hessian.problem, hessian.problem.outputs());
        let count = problem.weight_count();
        let (mut inverses, mut means) = (vec![0.0; count + outputs], vec![0.0; count + outputs]);
        own_curvatures(hessian.curvatures, outputs, scratch);
        let pass = Pass::new(problem.design, outputs).correlating_squares(&mut inverses);
        if problem.intercept { pass.correlating(&mut means) } else { pass }.read_values(scratch);
        let invert = |x: f64| if x > f64::MIN_POSITIVE { x.recip() } else { 0.0 };
        let (squares, totals) = inverses.split_at_mut(count);
        totals
            .iter_mut()
            .for_each(|total| *total = if problem.intercept { invert(*total) } else { 0.0 });
        for (feature, (squares, means)) in
            squares.chunks_mut(outputs).zip(means.chunks_mut(outputs)).enumerate()
        {
            for ((square, mean), inverse_total) in squares.iter_mut().zip(means).zip(&*totals) {
                let variance = (*square - *mean * *mean * inverse_total).max(1e-12 * *square);
                *square = if hessian.is_fixed(feature) {
                    0.0
                } else {
                    invert(variance + problem.penalty.l2)
                };
                *mean *= inverse_total;
            }
        }
        Self::Diagonal { inverses, means }
    }

    /// `None` if this accuracy is too low for the columns.
    pub fn factors(hessian: &Hessian<'_>, accuracy: Accuracy, scratch: &mut [f64]) -> Option<Self> {
        let outputs = hessian.problem.outputs();
        let own = if outputs == 1 {
            hessian.curvatures
        } else {
            own_curvatures(hessian.curvatures, outputs, scratch);
            scratch
        };
        let factor = |output: usize| {
            // A copy is read faster than every n-th entry, and it is read several times.
            let copy: Vec<f64> = own[output..]
                .iter()
                .step_by(outputs)
                .take(if outputs == 1 { 0 } else { usize::MAX })
                .copied()
                .collect();
            Factor::new(hessian, if outputs == 1 { own } else { &copy }, accuracy)
        };
        map_items((0..outputs).collect(), factor)
            .into_iter()
            .collect::<Option<_>>()
            .map(Self::Factors)
    }

    /// Writes the approximate inverse times `residual` to `out`.
    pub fn apply(&self, hessian: &Hessian<'_>, residual: &[f64], out: &mut [f64]) {
        let (outputs, count) = (hessian.problem.outputs(), hessian.problem.weight_count());
        match self {
            Self::Diagonal { inverses, means } if outputs == 1 => {
                let of_intercept = residual[count];
                update(out, residual, means, move |_, r, mean| r - mean * of_intercept);
                update(out, inverses, inverses, |r, inverse, _| r * inverse);
                out[count] = of_intercept * inverses[count] - lines::dot(&means[..count], out);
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
            Self::Factors(factors) => {
                let group = if count * count < (1 << 17) * outputs { outputs } else { 1 };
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
        }
    }

    /// The least share of its diagonal entry that a pivot in use has kept; 0 without a factor.
    pub fn least_pivot(&self) -> f64 {
        match self {
            Self::Diagonal { .. } => 0.0,
            Self::Factors(all) => all.iter().map(|factor| factor.least_pivot).fold(1.0, f64::min),
        }
    }

    /// The typical size of Σⱼ|xᵢⱼ·directionⱼ|, which sets the rounding in a score.
    pub fn score_size(&self, direction: &[f64]) -> f64 {
        let Self::Factors(factors) = self else { return 0.0 };
        let of_output = |(k, factor): (usize, &Factor)| {
            let weights = direction[k..].iter().step_by(factors.len());
            factor.column_sizes[1..]
                .iter()
                .zip(weights)
                .map(|(size, w)| size * w.abs())
                .sum::<f64>()
        };
        factors.iter().enumerate().map(of_output).fold(0.0, f64::max)
    }
}

/// U with UᵀU ≈ [1, X − centre]ᵀ·D·[1, X − centre] + l2·I, without the dependent columns.
pub struct Factor {
    triangle: Vec<f64>,
    /// The columns of the triangle, if they are not all columns in order.
    order: Option<Vec<usize>>,
    centre: Vec<f64>,
    /// The weighted root mean square of each column.
    column_sizes: Vec<f64>,
    /// The weights were divided by this, to keep `f32` in range.
    unit: f64,
    least_pivot: f64,
}

/// The weight of each row in a sample of about `size` rows, drawn in proportion to `weights`, whose sum
/// is `total`. The draw depends on the row's number alone.
pub fn sampled_weights(weights: &[f64], total: f64, size: f64) -> impl Fn(usize) -> f64 + Sync {
    let (least, inverse) = (total / size, total.recip());
    move |row| {
        // Two rounds of Fibonacci hashing, which no period in the data will match.
        let mix = |bits: u64| (bits ^ (bits >> 29)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let is_drawn = || {
            (mix(mix(row as u64 + 1)) >> 11) as f64 * least < weights[row] * (1_u64 << 53) as f64
        };
        if least == 0.0 || is_drawn() { weights[row].max(least) * inverse } else { 0.0 }
    }
}

impl Factor {
    fn new(hessian: &Hessian<'_>, curvatures: &[f64], accuracy: Accuracy) -> Option<Self> {
        let (problem, size) = (hessian.problem, hessian.problem.design.columns() + 1);
        let unit = sum(curvatures).max(1e-290);
        let sample = match accuracy {
            Accuracy::Sampled(rows) => rows,

            Accuracy::Single if problem.family.form() == Form::Exponential => {
                curvatures.len() as f64 / THINNED
            }
            _ => f64::INFINITY,
        };
        let (weight, l2) = (sampled_weights(curvatures, unit, sample), problem.penalty.l2 / unit);
        let single = accuracy < Accuracy::Double;
        let request =
            GramRequest { columns: None, weight: &weight, intercept: problem.intercept, single };
        let is_fixed = |j: usize| j > 0 && hessian.is_fixed(j - 1);
        if accuracy == Accuracy::Orthogonal {
            let Gram { matrix, centre } = triangular_factor(problem.design, &request, l2.sqrt());
            let squares = |j: usize| matrix[j..].iter().step_by(size).map(|x| x * x).sum::<f64>();
            let column_sizes: Vec<f64> =
                (0..size).map(|j| (squares(j) + centre[j].powi(2)).sqrt()).collect();
            let noise = |j: usize| {
                if is_fixed(j) {
                    f64::INFINITY
                } else {
                    problem.column_rounding() * column_sizes[j]
                }
            };
            let (order, triangle) =
                qr::reveal_rank(&matrix, &(0..size).map(noise).collect::<Vec<_>>());
            return Some(Self {
                triangle,
                order: Some(order),
                centre,
                column_sizes,
                unit,
                least_pivot: 0.0,
            });
        }
        let Gram { mut matrix, centre } = Gram::new(problem.design, &request);
        (1..size).for_each(|j| matrix[j * size + j] += l2);
        let diagonal: Vec<f64> = matrix.iter().step_by(size + 1).copied().collect();
        let column_sizes: Vec<f64> =
            (0..size).map(|j| (diagonal[j] + centre[j].powi(2)).sqrt()).collect();
        let mut least_pivot = 1.0_f64;
        cholesky::factorise_with(&mut matrix, size, |j, pivot| {
            let noise = (problem.column_rounding() * column_sizes[j]).powi(2);
            let share = pivot / diagonal[j];
            // The L2 penalty is a part of every pivot that is not rounding.
            let is_sound = match accuracy {
                Accuracy::Double => {
                    share > CLEAR_PIVOT
                        || (l2 > LEAST_DOUBLE_PIVOT * diagonal[j] && pivot > 0.5 * l2)
                }
                Accuracy::Lenient => share > LEAST_DOUBLE_PIVOT,
                _ => share > LEAST_SINGLE_PIVOT,
            };
            if is_fixed(j) || (j == 0 && !problem.intercept) {
                return Some(f64::INFINITY);
            } else if is_sound && pivot > noise && pivot.is_finite() {
                least_pivot = least_pivot.min(share);
                return Some(pivot.sqrt());
            }
            let is_dependent = match accuracy {
                Accuracy::Sampled(_) => false,
                Accuracy::Single => diagonal[j] <= noise && noise.is_finite(),
                Accuracy::Double => {
                    pivot.abs() <= noise.max(16.0 * problem.sum_rounding() * diagonal[j])
                }
                _ => true,
            };
            is_dependent.then_some(f64::INFINITY)
        })?;
        Some(Self { triangle: matrix, order: None, centre, column_sizes, unit, least_pivot })
    }

    /// The inverse times `vector`, whose last entry is the intercept's.
    fn solve(&self, mut vector: Vec<f64>) -> Vec<f64> {
        vector.rotate_right(1);
        let of_intercept = vector[0];
        vector
            .iter_mut()
            .zip(&self.centre)
            .for_each(|(r, centre)| *r = (*r - centre * of_intercept) / self.unit);
        if let Some(order) = &self.order {
            let mut kept: Vec<f64> = order.iter().map(|&j| vector[j]).collect();
            if !kept.is_empty() {
                cholesky::solve(&self.triangle, &mut kept);
            }
            vector.fill(0.0);
            order.iter().zip(kept).for_each(|(&j, x)| vector[j] = x);
        } else {
            cholesky::solve(&self.triangle, &mut vector);
        }
        vector[0] -= lines::dot(&self.centre, &vector);
        vector.rotate_left(1);
        vector
    }
}
