//! The duality gap: a proven bound on the objective minus its minimum.
//!
//! For Σ ℓᵢ(zᵢ) + P(w), with z = Xw + b, and any θ with Σθᵢ = 0, the excess is at most
//!
//! Σ [ℓᵢ(zᵢ) + ℓᵢ*(θᵢ) − θᵢzᵢ] + [P(w) + P*(−Xᵀθ) + wᵀXᵀθ],
//!
//! where * is the convex conjugate. Every bracket is at least 0, so nothing large cancels. The solver only
//! suggests w, b and θ. One pass over the data gives z and Xᵀθ.

use super::origin::from_user;
use super::value::precise_value;
use crate::kernel::vector::{largest, norm, sum, sum_over, update};
use crate::models::family::Evaluated;
use crate::models::fit::goal::{Goal, Standard};
use crate::models::fit::point::{Point, finish_scores};
use crate::models::fit::problem::Problem;

/// A value that rounding leaves fewer digits than these is not called converged.
const LEAST_DIGITS: f64 = 1e-7;

/// At a kink, rounding counts at first order. It may add this many times as much in `f32`.
const KINK_ROUNDING: f64 = 100.0;

/// The multiples of the null model's rounding that an exact fit with a kink may keep: in any case, and as
/// long as that is below the tolerance itself.
const EXACT_AT_KINK: [f64; 2] = [256.0, 1.6e5];

/// The share of max(R, |value|) that rounding the coefficients to `f32` may add to a converged fit's gap.
const SINGLE_ROUNDING: f64 = 1e-6;

/// The dual point θ that the solver suggests.
pub struct Dual<'a> {
    /// It is moved into the domain of the conjugates.
    pub entries: &'a mut [f64],
    /// Whether the entries are to be replaced by the slopes of the loss.
    pub is_slopes: bool,
    pub rounding: Rounding,
}

/// By how much an entry of Xᵀθ may be off. Each level proves the gap for data that differs from the user's
/// by rounding: a share (16 + √rows)·ε of each column's length.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Rounding {
    /// As the next, but only if some weight has no penalty, since it takes a pass.
    IfNeeded,
    /// By that share of its terms, with far columns measured from their origin.
    OfSums,
    /// Also by the last digit of a far column's entries.
    OfEntries,
}

#[derive(Clone)]
pub struct Verdict {
    /// The user's coefficients, which the rest is about.
    pub coefficients: Vec<f64>,
    pub value: f64,
    pub gap: f64,
    pub is_converged: bool,
    /// The rounding to expect of the value.
    pub blur: f64,
    /// Whether that, or the rounding at kinks, is a large share of the value.
    pub is_blurred: bool,
    /// As in [`Goal`].
    pub reference: f64,
}

impl Verdict {
    /// The same, with the value computed more slowly if rounding may have left it few digits.
    pub fn sharpened(self, problem: &Problem<'_>) -> Self {
        let precise = self.is_blurred.then(|| precise_value(problem, &self.coefficients));
        Self { value: precise.filter(|value| value.is_finite()).unwrap_or(self.value), ..self }
    }

    /// The verdict on coefficients that were rounded to `f32` from the `exact` ones, whose lower bound on
    /// the optimum holds for any point.
    pub fn rounded_from(self, exact: &Self, null_reference: f64, is_kinked: bool) -> Self {
        let gap =
            self.gap.min(exact.gap + (self.value - exact.value).abs() + self.blur + exact.blur);
        let allowed = SINGLE_ROUNDING * exact.reference.max(exact.value.abs())
            + f64::from(f32::EPSILON) * null_reference;
        let allowed = allowed * if is_kinked { KINK_ROUNDING } else { 1.0 };
        Self { gap, is_converged: exact.is_converged && gap <= exact.gap + allowed, ..self }
    }
}

/// Evaluates the objective and the gap at the user's `coefficients`. It overwrites `point` with the fresh
/// scores and derivatives, and its gradient with [X 1]ᵀθ; it reads nothing that was there.
pub fn check(
    (problem, standard): (&Problem<'_>, &Standard),
    coefficients: Vec<f64>,
    dual: Dual<'_>,
    point: &mut Point,
) -> Verdict {
    let (family, Dual { entries: duals, is_slopes, rounding }) = (problem.family, dual);
    point.coefficients = from_user(problem, &coefficients);
    let pass = problem.pass(problem.outputs()).scoring(&point.coefficients);
    let arrays = [&mut point.scores[..], &mut point.slopes, &mut point.curvatures, duals];
    let [loss, magnitude, brackets, slope_sum, curvature_sum] =
        pass.correlating(&mut point.gradient).run(arrays, |rows, arrays, block| {
            let [scores, slopes, curvatures, duals] = arrays;
            finish_scores(problem, rows.clone(), block);
            scores.copy_from_slice(block);
            let rows = problem.rows.part(rows);
            let [loss, magnitude] = family.derivatives(rows, scores, [slopes, curvatures]);
            let (at, mut brackets) = (Evaluated { rows, scores, slopes, curvatures }, 0.0);
            if is_slopes {
                duals.copy_from_slice(slopes);
            } else {
                family.limit_duals(&at, 0.5, duals);
                brackets = family.brackets(&at, 1.0, duals);
            }
            block.copy_from_slice(duals);
            [loss, magnitude, brackets, sum_over(slopes, slopes, |s, _| s.abs()), sum(curvatures)]
        });
    (point.loss, point.magnitude) = (loss, magnitude);

    let (goal, weights) = (standard.at(problem, point), point.weights(problem));
    let value = point.value(problem);
    // At a kink, a row's dual entry may be any slope up to about its weight.
    let kink_weight = if family.is_kinked() { problem.total_weight() } else { 0.0 };
    let sums = RowSums { value, slopes: slope_sum + kink_weight, curvatures: curvature_sum };
    let mut score_error = rough_score_error(problem, &point.coefficients);
    let (mut correlations, mut forgiven) = (point.gradient.clone(), 0.0);
    let needs_sizes = problem.penalty.leaves_some_free()
        || kink_weight > 0.0
        || !sums.is_negligible(score_error, &goal);
    if rounding > Rounding::IfNeeded || needs_sizes {
        let (sizes, outputs) = (term_sizes(problem, point, &goal), problem.outputs());
        let slack = |index: usize| match rounding {
            Rounding::OfEntries => {
                problem.column_rounding() * sizes[index]
                    + problem.origin_rounding(index / outputs)
                        * sizes[weights.len() + index % outputs]
            }
            _ => problem.sum_rounding() * sizes[index],
        };
        problem.penalty.forgive(weights, &mut correlations, slack);
        let moves = point.gradient.iter().zip(&correlations).map(|(from, to)| to - from);
        forgiven = moves.zip(weights).map(|(change, weight)| (change * weight).abs()).sum();
        score_error = score_error.min(typical_score_error(problem, &point.coefficients, &sizes));
    }
    let scaled_brackets = |scale: f64| {
        problem.sum_rows([], |rows, []| {
            let part = rows.start * problem.outputs()..rows.end * problem.outputs();
            [family.brackets(&point.evaluated(problem, rows), scale, &duals[part])]
        })[0]
    };
    let gap = sums.gap((problem, &goal), [weights, &correlations], brackets, scaled_brackets);

    // The rounding of the scores adds to the excess at second order, and to the value at first order.
    let on_kink =
        if family.is_kinked() { weight_on_kink(problem, point, score_error) } else { 0.0 };
    let hidden = curvature_sum * score_error.powi(2) + on_kink * score_error;
    // An exact fit is as exact as its intercept can be stored.
    let stored_error = score_error + f64::EPSILON * largest(&coefficients[weights.len()..]);
    let resolution = f64::EPSILON * standard.null_reference;
    let [least, most] = EXACT_AT_KINK.map(|multiple| multiple * resolution);
    let floor = goal.floor
        + match kink_weight {
            0.0 => 16.0 * (curvature_sum * stored_error.powi(2)).min(resolution),
            _ => (16.0 * kink_weight * stored_error).min(most.min(goal.tolerance).max(least)),
        };
    let blur = slope_sum * score_error / (problem.sizes().rows as f64).sqrt();
    let has_digits = blur <= LEAST_DIGITS * goal.reference.max(value.abs()) + floor;
    let gap = gap + hidden + if has_digits { 0.0 } else { blur };
    let is_converged = has_digits && value.is_finite() && gap <= goal.gap().max(floor);
    // With a kink, treating some of Xᵀθ as rounding can hide up to Σ|wⱼ|·|changeⱼ| of the gap. That is added
    // to the reported gap, as far as a converged fit stays within its tolerance.
    let most = if is_converged { 0.5 * goal.gap() } else { f64::INFINITY };
    let most = most.min(goal.misfit + problem.penalty.value(weights));
    let gap = if kink_weight > 0.0 && gap < most { (gap + forgiven).min(most) } else { gap };
    Verdict {
        coefficients,
        value,
        gap: if gap.is_nan() { f64::INFINITY } else { gap },
        is_converged,
        blur,
        is_blurred: blur + hidden > 0.01 * LEAST_DIGITS * value.abs(),
        reference: goal.reference,
    }
}

/// The weight of the rows whose side of their kink is in doubt if a typical score is off by `score_error`. Ties
/// do not count: those beyond one row for each coefficient are as likely to cancel as to add.
fn weight_on_kink(problem: &Problem<'_>, point: &Point, score_error: f64) -> f64 {
    let (rows, origin) = (problem.sizes().rows as f64, problem.family.origin());
    let is_near =
        |row: usize, y: f64| (point.scores[row] - (y - origin)).abs() <= rows * score_error;
    let most = problem.total_weight() * point.gradient.len() as f64 / rows;
    problem.rows.total(|row, y| f64::from(is_near(row, y))).min(most)
}

/// What a pass over the rows has found.
pub struct RowSums {
    pub value: f64,
    /// Σ|ℓᵢ′| and Σℓᵢ″.
    pub slopes: f64,
    pub curvatures: f64,
}

impl RowSums {
    /// Whether an error of this size in every score is too small to matter.
    pub fn is_negligible(&self, score_error: f64, goal: &Goal) -> bool {
        self.curvatures * score_error.powi(2) <= 0.01 * goal.gap()
            && self.slopes * score_error <= LEAST_DIGITS * goal.reference.max(self.value.abs())
    }

    /// The least of the bounds for θ, for the multiple of it that the L1 penalty allows, and for 0.
    /// `brackets` is the rows' part for θ, and `scaled_brackets` gives that for a multiple.
    pub fn gap(
        &self,
        (problem, goal): (&Problem<'_>, &Goal),
        [weights, correlations]: [&[f64]; 2],
        brackets: f64,
        scaled_brackets: impl FnOnce(f64) -> f64,
    ) -> f64 {
        let (correlations, sums) = correlations.split_at(weights.len());
        let at_zero = goal.misfit + problem.penalty.value(weights);
        let allowed = problem.sum_rounding() * (self.slopes + self.curvatures * goal.score_scale);
        if problem.intercept && !sums.iter().all(|sum| sum.abs() <= allowed) {
            return at_zero;
        }
        let (of_weights, scale) = problem.penalty.gap(weights, correlations, 1.0);
        let plain = (brackets + of_weights).min(at_zero);
        if scale == 1.0 || plain <= goal.gap() {
            return plain;
        }
        let by_convexity = scale * brackets + (1.0 - scale) * goal.misfit;
        let of_rows = scaled_brackets(scale).min(by_convexity);
        plain.min(of_rows + problem.penalty.gap(weights, correlations, scale).0)
    }
}

/// A bound on the rounding of a score, ε·Σⱼ|xᵢⱼ·wⱼ|, that needs no pass.
pub fn rough_score_error(problem: &Problem<'_>, coefficients: &[f64]) -> f64 {
    let (weights, intercepts) = coefficients.split_at(problem.weight_count());
    let of_weights = Some(norm(weights)).filter(|norm| *norm != 0.0);
    f64::EPSILON * (of_weights.map_or(0.0, |norm| norm * problem.survey.norm) + largest(intercepts))
}

/// The same for a typical row, from the root mean square of each column.
pub fn typical_score_error(problem: &Problem<'_>, coefficients: &[f64], sizes: &[f64]) -> f64 {
    let of_ones = largest(&sizes[problem.weight_count()..]).max(f64::MIN_POSITIVE);
    f64::EPSILON * sum_over(coefficients, sizes, move |w, size| w.abs() * (size / of_ones))
}

/// For each coefficient, √rows·‖xⱼ ∘ m‖ ≥ Σᵢ|xᵢⱼ|·mᵢ, where mᵢ is the size of row i's slope and of its
/// change over a typical residual.
pub fn term_sizes(problem: &Problem<'_>, point: &Point, goal: &Goal) -> Vec<f64> {
    let (mut sizes, scale) = (vec![0.0; point.gradient.len()], goal.score_scale);
    let kink = f64::from(problem.family.is_kinked());
    let size = move |slope: f64, curvature: f64| slope.abs() + curvature * scale;
    // In units of their sum, so that the squares stay in range.
    let [unit] = problem.sum_rows([], |rows, []| {
        let at = point.evaluated(problem, rows);
        [sum_over(at.slopes, at.curvatures, size) + f64::MIN_POSITIVE]
    });
    let unit = unit + kink * problem.total_weight();
    let pass = problem.pass(problem.outputs()).correlating_squares(&mut sizes);
    pass.run([], |rows, [], block| {
        let at = point.evaluated(problem, rows);
        if problem.family.is_kinked() {
            block
                .iter_mut()
                .enumerate()
                .for_each(|(row, out)| *out = (at.rows.weight(row) / unit).powi(2));
        } else {
            update(block, at.slopes, at.curvatures, move |_, slope, c| {
                (size(slope, c) / unit).powi(2)
            });
        }
        []
    });
    for entry in &mut sizes {
        let size = unit * (problem.sizes().rows as f64 * *entry).sqrt();
        *entry = if size.is_finite() { size } else { 0.0 };
    }
    sizes
}
