//! Ridge regression on wide data, by conjugate gradients on the dual: (X·Xᵀ + l2/weight)·α = y − b, with
//! w = Xᵀα and Σα = 0.
//!
//! With θ = −l2·α, the gap is half the weighted square of their residual. That needs fewer iterations than a
//! proof from w does.

use super::conjugate::{is_worth, iterations_left};
use super::newton::Newton;
use super::row_space::{adopt, row_factor};
use crate::kernel::vector::{add_scaled, dot, set_scaled, sum, sum_over, update};
use crate::linalg::cholesky;
use crate::models::design::Pass;

/// Starts from zero weights. If iterations look slower than a factor of X·Xᵀ in `f32`, which takes
/// `factor_time` nanoseconds, they start again with that as the preconditioner.
///
/// Returns whether the fit is proven; if not, its gradient is current.
pub fn solve(newton: &mut Newton<'_>, factor_time: f64) -> bool {
    let (problem, l2) = (newton.problem, newton.problem.penalty.l2);
    let weights = newton.point.curvatures.clone();
    let by_weights =
        |vector: &mut [f64]| update(vector, &weights, &weights, |entry, weight, _| entry * weight);
    let found = (factor_time > 0.0)
        .then(|| iterate(newton, &by_weights, factor_time))
        .flatten()
        .or_else(|| {
            let factor = row_factor(&problem, true, l2)?;
            iterate(
                newton,
                &|vector| cholesky::solve(&factor, vector),
                factor_time.max(10.0 * problem.design.pass_nanoseconds(1)),
            )
        });
    let Some((coefficients, alphas)) = found else { return false };
    newton.counts.iterations += 1;
    set_scaled(&mut newton.work.duals, -l2, &alphas);
    adopt(newton, coefficients, true)
}

/// The coefficients and α, unless a method that takes `alternative` nanoseconds looks better.
fn iterate(
    newton: &Newton<'_>,
    precondition: &dyn Fn(&mut [f64]),
    alternative: f64,
) -> Option<(Vec<f64>, Vec<f64>)> {
    let (problem, count, point) = (newton.problem, newton.problem.weight_count(), &newton.point);
    let (weights, l2, time) =
        (&point.curvatures, problem.penalty.l2, problem.design.pass_nanoseconds(1));
    let [mut residual, mut alphas, mut search, mut image] =
        [(); 4].map(|()| vec![0.0; weights.len()]);
    update(
        &mut residual,
        &point.slopes,
        weights,
        |_, slope, weight| if weight > 0.0 { -slope / weight } else { 0.0 },
    );
    let mut of_ones = vec![1.0; weights.len()];
    precondition(&mut of_ones);
    let (mut coefficients, mut direction) =
        (point.coefficients.clone(), point.coefficients.clone());
    let (mut gaps, mut dual_value, mut previous_energy) = (Vec::new(), 0.0, f64::INFINITY);
    loop {
        let shift = if problem.intercept { dot(&residual, weights) / sum(weights) } else { 0.0 };
        residual.iter_mut().for_each(|entry| *entry -= shift);
        coefficients[count] += shift;
        let gap = 0.5 * sum_over(&residual, weights, |r, weight| weight * r * r);
        gaps.push(gap);
        let (excess, done) =
            (2.0 * gap / (newton.settings.tolerance.max(1e-20) * dual_value), gaps.len() as f64);
        if excess <= 1.0 {
            return Some((coefficients, alphas));
        }
        if !gap.is_normal()
            || (done > 3.0
                && is_worth(alternative, done * time, iterations_left(&gaps, excess) * time))
        {
            return None;
        }
        image.copy_from_slice(&residual);
        precondition(&mut image);
        let imbalance = if problem.intercept { sum(&image) / sum(&of_ones) } else { 0.0 };
        add_scaled(&mut image, -imbalance, &of_ones);
        let energy = dot(&residual, &image);
        update(&mut search, &image, &image, move |old, new, _| {
            new + energy / previous_energy * old
        });
        Pass::new(problem.design, 1).correlating(&mut direction).read_values(&search);
        direction[count] = 0.0;
        Pass::new(problem.design, 1).scoring(&direction).write_scores(&mut image);
        update(
            &mut image,
            &search,
            weights,
            move |z, p, weight| if weight > 0.0 { z + l2 * p / weight } else { 0.0 },
        );
        let length = energy / dot(&search, &image);
        add_scaled(&mut alphas, length, &search);
        add_scaled(&mut coefficients, length, &direction);
        add_scaled(&mut residual, -length, &image);
        (dual_value, previous_energy) = (dual_value + 0.5 * l2 * length * energy, energy);
    }
}
