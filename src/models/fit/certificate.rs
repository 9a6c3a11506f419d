//! The duality gap: a proven bound on the objective minus its minimum.
//!
//! For Σ ℓᵢ(zᵢ) + P(w), with z = Xw + b, and any θ with Σθᵢ = 0, the excess is at most
//!
//! Σ [ℓᵢ(zᵢ) + ℓᵢ*(θᵢ) − θᵢzᵢ] + [P(w) + P*(−Xᵀθ) + wᵀXᵀθ],
//!
//! where * is the convex conjugate. Every bracket is at least 0, so nothing large cancels. The solver
//! only suggests θ; Xᵀθ is computed here, so a bad step can spoil a proof but not fake one.
//!
//! Write θᵢ = ℓᵢ′ + δᵢ. A row's bracket is at most δᵢ²/ℓᵢ″, provided that |δᵢ| ≤ ℓᵢ″ for a loss of
//! [`Form::Exponential`], or that θᵢ stays among the loss's slopes for Huber's. For the softmax this is
//! the bound of the Kullback-Leibler divergence by χ².

use super::point::{Point, apply_curvature, entries_of};
use super::problem::Problem;
use super::step::Goal;
use crate::kernel::rows::{add_rows, repeat};
use crate::kernel::vector::{add_scaled, dot, sum, sum_over, update};
use crate::models::design::{Pass, over_rows};
use crate::models::family::Form;

/// A point θ of the dual problem.
pub struct DualPoint<'a> {
    /// [X 1]ᵀθ
    pub correlations: &'a [f64],
    /// The sum of the rows' brackets.
    pub row_gap: f64,
    /// θ itself, and the point whose rows it belongs to. A quadratic loss needs neither.
    pub entries: Option<(&'a [f64], &'a Point)>,
}

impl DualPoint<'_> {
    /// A bound on the sum of the rows' brackets for `scale`·θ. `misfit` is that sum for θ = 0.
    fn scaled_row_gap(&self, form: Form, scale: f64, misfit: f64) -> f64 {
        let by_convexity = scale * self.row_gap + (1.0 - scale) * misfit;
        // These are of second order in 1 − scale, and so far smaller near the optimum.
        let by_curvature = match (form, self.entries) {
            // The root of the sum is a weighted norm of δ, to which the triangle inequality applies.
            (Form::Quadratic, _) => (self.row_gap.sqrt() + (1.0 - scale) * misfit.sqrt()).powi(2),
            (Form::Exponential, Some((duals, point))) => {
                let rows = duals.iter().zip(&point.slopes).zip(&point.curvatures);
                let bracket = |((dual, slope), &c): ((&f64, &f64), &f64)| {
                    let shift = (dual - slope) - (1.0 - scale) * dual;
                    if shift.abs() <= c {
                        shift * (shift / c.max(f64::MIN_POSITIVE))
                    } else {
                        f64::INFINITY
                    }
                };
                rows.map(bracket).sum()
            }
            _ => f64::INFINITY,
        };
        by_convexity.min(by_curvature)
    }
}

/// How far each entry of Xᵀθ may be off by rounding: `share` of its entry in `sizes`.
#[derive(Clone, Copy)]
pub struct Rounding<'a> {
    pub sizes: &'a [f64],
    pub share: f64,
}

/// For each coefficient, √rows·‖xⱼ ∘ m‖ ≥ Σᵢ|xᵢⱼ|·mᵢ, where mᵢ is the size of row i's slope and of its
/// change over a typical residual.
pub fn correlation_sizes(problem: &Problem<'_>, point: &Point, goal: &Goal) -> Vec<f64> {
    let (outputs, mut sizes) = (problem.outputs(), vec![0.0; point.gradient.len()]);
    let size = |(slope, curvature): (&f64, &f64)| slope.abs() + curvature * goal.score_scale;
    // In units of the largest, so that the squares stay in range.
    let unit =
        point.slopes.iter().zip(&point.curvatures).map(size).fold(f64::MIN_POSITIVE, f64::max);
    Pass::new(problem.design, outputs).correlating_squares(&mut sizes).run(
        [],
        |rows, [], block| {
            let part = entries_of(&rows, outputs);
            let terms = point.slopes[part.clone()].iter().zip(&point.curvatures[part]);
            block.iter_mut().zip(terms).for_each(|(out, term)| *out = (size(term) / unit).powi(2));
            []
        },
    );
    for entry in &mut sizes {
        let size = unit * (problem.design.rows() as f64 * *entry).sqrt();
        *entry = if size.is_finite() { size } else { 0.0 };
    }
    sizes
}

/// Moves the estimate in `duals` to where the bound holds and Σθ = 0, and writes [X 1]ᵀθ to
/// `correlations`. Returns the sum of the rows' brackets.
pub fn make_feasible(
    problem: &Problem<'_>,
    point: &Point,
    duals: &mut [f64],
    correlations: &mut [f64],
) -> f64 {
    let (outputs, form) = (problem.outputs(), problem.family.form());
    // Limits the δ of some rows to a share of what the bound allows.
    let limit = |rows: std::ops::Range<usize>, shifts: &mut [f64], share: f64| {
        let part = entries_of(&rows, outputs);
        let (slopes, curvatures) = (&point.slopes[part.clone()], &point.curvatures[part]);
        match form {
            Form::Quadratic => {
                update(
                    shifts,
                    curvatures,
                    curvatures,
                    |shift, c, _| if c > 0.0 { shift } else { 0.0 },
                )
            }
            Form::Exponential => update(shifts, curvatures, curvatures, move |shift, c, _| {
                shift.max(-share * c).min(share * c)
            }),
            Form::Huber { delta } => update(shifts, slopes, curvatures, move |shift, slope, c| {
                if c > 0.0 { shift.max(-c * delta - slope).min(c * delta - slope) } else { 0.0 }
            }),
        }
        if outputs > 1 {
            // A row's probabilities must still sum to 1. This at most doubles the share.
            for (shifts, curvatures) in shifts.chunks_mut(outputs).zip(curvatures.chunks(outputs)) {
                let excess = shifts.iter().sum::<f64>()
                    / curvatures.iter().sum::<f64>().max(f64::MIN_POSITIVE);
                shifts.iter_mut().zip(curvatures).for_each(|(shift, c)| *shift -= excess * c);
            }
        }
    };
    over_rows(problem.score_shape(), 2.0, [duals], |rows, [shifts]| {
        add_scaled(shifts, -1.0, &point.slopes[entries_of(&rows, outputs)]);
        limit(rows, shifts, 0.125);
    });
    let balance = if problem.intercept {
        balancing_intercepts(point, duals, outputs)
    } else {
        vec![0.0; outputs]
    };
    let pass = Pass::new(problem.design, outputs).correlating(correlations);
    let [row_gap] = pass.run([duals], |rows, [shifts], block| {
        let part = entries_of(&rows, outputs);
        let (slopes, curvatures) = (&point.slopes[part.clone()], &point.curvatures[part]);
        curved_intercepts(curvatures, &balance, block);
        add_scaled(shifts, 1.0, block);
        limit(rows, shifts, if outputs > 1 { 0.5 } else { 1.0 });
        let gap = sum_over(
            shifts,
            curvatures,
            |shift, c| if c > 0.0 { shift * (shift / c) } else { 0.0 },
        );
        add_scaled(shifts, 1.0, slopes);
        block.copy_from_slice(shifts);
        [gap]
    });
    row_gap
}

/// The change of the slopes when the intercepts change.
fn curved_intercepts(curvatures: &[f64], intercepts: &[f64], out: &mut [f64]) {
    repeat(out, intercepts);
    apply_curvature(curvatures, intercepts.len(), out);
}

/// The change of the intercepts whose predicted effect makes `slopes + shifts` sum to zero.
fn balancing_intercepts(point: &Point, shifts: &[f64], outputs: usize) -> Vec<f64> {
    if outputs == 1 {
        let (excess, total) =
            (sum_over(&point.slopes, shifts, |a, b| a + b), sum(&point.curvatures));
        return vec![if total > 0.0 { -excess / total } else { 0.0 }];
    }
    // Conjugate gradients on the intercepts' block of the Hessian, preconditioned by the class totals.
    let zeros = || vec![0.0; outputs];
    let (mut residual, mut totals, mut solution, mut direction) =
        (zeros(), zeros(), zeros(), zeros());
    add_rows(&mut residual, &point.slopes);
    add_rows(&mut residual, shifts);
    add_rows(&mut totals, &point.curvatures);
    let (mut block, mut previous) = (vec![0.0; 64 * outputs], f64::INFINITY);
    let noise = (f64::EPSILON * sum_over(&point.slopes, shifts, |slope, _| slope.abs())).powi(2)
        / sum(&totals);
    for _ in 0..2 * outputs.min(50) {
        // The same change in every class has no effect, and the residual has only rounding that way.
        let drift = sum(&residual) / sum(&totals);
        add_scaled(&mut residual, -drift, &totals);
        let scaled: Vec<f64> = residual.iter().zip(&totals).map(|(r, total)| r / total).collect();
        let energy = dot(&residual, &scaled);
        if energy.is_nan() || energy <= noise {
            break;
        }
        update(&mut direction, &scaled, &scaled, move |old, new, _| new + energy / previous * old);
        let mut image = zeros();
        for curvatures in point.curvatures.chunks(block.len()) {
            curved_intercepts(curvatures, &direction, &mut block[..curvatures.len()]);
            add_rows(&mut image, &block[..curvatures.len()]);
        }
        let length = energy / dot(&direction, &image);
        if !length.is_finite() {
            break;
        }
        add_scaled(&mut solution, -length, &direction);
        add_scaled(&mut residual, -length, &image);
        previous = energy;
    }
    solution
}

/// What the gap needs to know of the coefficients that it is for.
pub struct PrimalPoint<'a> {
    pub weights: &'a [f64],
    /// The loss less its lowest possible value, which is the sum of the rows' brackets for θ = 0.
    pub misfit: f64,
    /// Σᵢ mᵢ, with mᵢ as in [`correlation_sizes`].
    pub slope_size: f64,
}

pub fn gap(
    problem: &Problem<'_>,
    primal: &PrimalPoint<'_>,
    dual: &DualPoint<'_>,
    rounding: Option<Rounding<'_>>,
) -> f64 {
    let (penalty, &PrimalPoint { weights, misfit, slope_size }) = (&problem.penalty, primal);
    let (correlations, sums) = dual.correlations.split_at(weights.len());
    let at_zero = misfit + penalty.value(weights);
    let is_balanced = sums.iter().all(|sum| sum.abs() <= problem.sum_rounding() * slope_size);
    if (problem.intercept && !is_balanced) || dual.row_gap.is_nan() {
        return at_zero;
    }
    // A correlation is taken to be as near to optimal as its rounding allows.
    let terms = penalty.terms(problem.outputs()).zip(weights).zip(correlations).enumerate().map(
        |(index, ((term, &weight), &correlation))| match rounding {
            Some(Rounding { sizes, share }) if correlation.is_finite() => {
                let (ideal, slack) =
                    (term.nearest_optimal_slope(weight, correlation), share * sizes[index]);
                (term, weight, ideal.max(correlation - slack).min(correlation + slack))
            }
            _ => (term, weight, correlation),
        },
    );
    // Most weights of a sparse model are zero and rightly so.
    let terms = terms.filter(|(term, weight, r)| !(*weight == 0.0 && r.abs() <= term.l1));
    let (mut plain, mut largest) = (dual.row_gap, 0.0_f64);
    for (term, weight, correlation) in terms.clone() {
        plain += term.gap(weight, correlation);
        if term.bounds[usize::from(correlation < 0.0)].is_infinite() {
            largest = largest.max(correlation.abs());
        }
    }
    if penalty.l1 == 0.0 || largest <= penalty.l1 {
        return plain.min(at_zero);
    }
    // Scaling θ by s brings ‖Xᵀθ‖∞ down to l1.
    let scale = penalty.l1 / largest * (1.0 - 2.0 * f64::EPSILON);
    let of_weights: f64 = terms.map(|(term, weight, r)| term.gap(weight, scale * r)).sum();
    (dual.scaled_row_gap(problem.family.form(), scale, misfit) + of_weights).min(plain).min(at_zero)
}
