//! The convex conjugates of the nonlinear operations.
//!
//! An operation f with a weight w ≥ 0 lies above a line: w·f(u) ≥ θ·u − w·f*(θ/w) for every u. This is
//! Fenchel's inequality (Boyd and Vandenberghe, "Convex Optimization", section 3.3). A concave function
//! is taken as −f. Each function here moves θ to where the conjugate is finite, and gives w·f*(θ/w).

use crate::autodiff::operation::definite;
use crate::autodiff::operation::elementwise::Elementwise;
use crate::autodiff::operation::reduction::Perspective;
use crate::kernel::math::{digamma, trigamma};
use crate::kernel::vector::norm;

const INFINITY: f64 = f64::INFINITY;

/// θ/w, where 0/0 is 0.
#[inline]
pub(super) fn ratio(theta: f64, weight: f64) -> f64 {
    if theta == 0.0 { 0.0 } else { theta / weight }
}

fn x_ln_x(values: &[f64]) -> Vec<f64> {
    let mut out = vec![0.0; values.len()];
    Elementwise::XLnX.evaluate::<0, _>(&mut out, values);
    out
}

pub(super) fn is_concave(function: &Elementwise) -> bool {
    matches!(function, Elementwise::Ln | Elementwise::Ln1P)
        || function.exponent().is_some_and(|p| (0.0..1.0).contains(&p))
}

/// The least and the greatest slope of the function, or of minus a concave one.
fn slopes(function: &Elementwise) -> (f64, f64) {
    match *function {
        Elementwise::Exp | Elementwise::ExpM1 | Elementwise::PositivePower(1.0..) => {
            (0.0, INFINITY)
        }
        Elementwise::Relu | Elementwise::Softplus => (0.0, 1.0),
        Elementwise::Abs => (-1.0, 1.0),
        Elementwise::Huber(delta) => (-delta, delta),
        _ if is_concave(function) || function.exponent().is_some_and(|p| p < 0.0) => {
            (-INFINITY, 0.0)
        }
        _ => (-INFINITY, INFINITY),
    }
}

/// Entry by entry. With a weight of 0, only the function's domain is left of it.
pub(super) fn entrywise(function: &Elementwise, weights: &[f64], thetas: &mut [f64]) -> Vec<f64> {
    let ((least, most), edge) = (slopes(function), function.edge());
    let clamp = |(theta, &w): (&mut f64, &f64)| {
        if w == 0.0 {
            *theta = if edge.is_some() { theta.min(0.0) } else { 0.0 };
            return 0.0;
        }
        *theta = theta.max(least * w).min(most * w);
        (*theta / w).min(most)
    };
    let slopes: Vec<f64> = thetas.iter_mut().zip(weights).map(clamp).collect();
    let each = |rule: &dyn Fn(f64) -> f64| slopes.iter().map(|&g| rule(g)).collect();
    let mut conjugates: Vec<f64> = match *function {
        Elementwise::Abs | Elementwise::Relu => vec![0.0; slopes.len()],
        Elementwise::Square => slopes.iter().map(|g| 0.25 * g * g).collect(),
        Elementwise::Huber(_) => slopes.iter().map(|g| 0.5 * g * g).collect(),
        Elementwise::Exp | Elementwise::ExpM1 => {
            let shift = f64::from(matches!(function, Elementwise::ExpM1));
            x_ln_x(&slopes).into_iter().zip(&slopes).map(|(term, g)| term - g + shift).collect()
        }
        Elementwise::Softplus => {
            // Near 0, the rounding of 1 − g would swamp (1 − g)·ln(1 − g), so its series is used.
            let series =
                |g: f64| g * (g * (0.5 + g * (1.0 / 6.0 + g * (1.0 / 12.0 + g / 20.0))) - 1.0);
            let rest: Vec<f64> = slopes.iter().map(|g| 1.0 - g).collect();
            let terms = x_ln_x(&slopes).into_iter().zip(x_ln_x(&rest)).zip(&slopes);
            terms.map(|((own, rest), &g)| own + if g < 1e-3 { series(g) } else { rest }).collect()
        }
        Elementwise::Ln => each(&|g| -1.0 - (-g).ln()),
        Elementwise::Ln1P => each(&|g| -1.0 - (-g).ln() - g),
        Elementwise::XLnX => each(&|g| (g - 1.0).exp()),
        Elementwise::LnGamma => each(&ln_gamma),
        _ => each(&|g| function.exponent().map_or(INFINITY, |p| power(p, edge.is_some(), g))),
    };
    for ((conjugate, &w), theta) in conjugates.iter_mut().zip(weights).zip(thetas) {
        *conjugate = if w == 0.0 { *theta * edge.unwrap_or(0.0) } else { w * *conjugate };
    }
    conjugates
}

/// g·v − f(v) at the v with f′(v) = g, for f = ±vᵖ.
fn power(p: f64, is_one_sided: bool, g: f64) -> f64 {
    if (p > 1.0 && is_one_sided && g <= 0.0) || (p < 0.0 && g == 0.0) {
        return 0.0;
    }
    let size = (g / p).abs().powf(p / (p - 1.0));
    if p < 0.0 { (p - 1.0) * size } else { (p - 1.0).abs() * size }
}

/// Solves ψ(v) = g by Newton's method, from the start in Minka, "Estimating a Dirichlet
/// distribution", 2000.
fn ln_gamma(g: f64) -> f64 {
    let first = if g >= -2.22 { g.exp() + 0.5 } else { (digamma(1.0) - g).recip() };
    let v = (0..6).fold(first, |v, _| v - (digamma(v) - g) / trigamma(v));
    g * v - libm::lgamma(v)
}

/// For a maximum or a log-sum-exp: makes the slopes non-negative, with the weight as their sum.
pub(super) fn onto_simplex(weight: f64, thetas: &mut [f64]) {
    thetas.iter_mut().for_each(|theta| *theta = theta.max(0.0));
    let (sum, count) = (thetas.iter().sum::<f64>(), thetas.len() as f64);
    let share = |theta: f64| if sum > 0.0 { theta / sum } else { count.recip() };
    thetas.iter_mut().for_each(|theta| *theta = weight * share(*theta));
}

/// w·Σ g·ln g for each row, whose slopes are on the simplex.
pub(super) fn log_sum_exp(weights: &[f64], thetas: &[f64], width: usize) -> Vec<f64> {
    let rows = thetas.chunks(width).zip(weights);
    let shares: Vec<f64> =
        rows.flat_map(|(row, &w)| row.iter().map(move |&t| ratio(t, w))).collect();
    x_ln_x(&shares).chunks(width).zip(weights).map(|(row, w)| w * row.iter().sum::<f64>()).collect()
}

/// For a norm: makes the slopes no longer than the weight.
pub(super) fn into_ball(weight: f64, thetas: &mut [f64]) {
    let length = norm(thetas);
    if length > weight {
        thetas.iter_mut().for_each(|theta| *theta *= weight / length);
    }
}

/// The slope by b must be at most −w·f*(slope by a), and the conjugate is then 0.
pub(super) fn perspective(function: Perspective, weight: f64, thetas: &mut [f64]) {
    let most = match function {
        Perspective::Square if weight > 0.0 => -0.25 * thetas[0] * (thetas[0] / weight),
        Perspective::Entropy if weight > 0.0 => -weight * (thetas[0] / weight - 1.0).exp(),
        _ => {
            thetas[0] = if function == Perspective::Entropy { thetas[0].min(0.0) } else { 0.0 };
            0.0
        }
    };
    thetas[1] = thetas[1].min(most);
}

/// One row, as the chain cᵢ = log_sum_exp(cᵢ₋₁, xᵢ). What xᵢ does not take of the weight of cᵢ goes
/// to cᵢ₋₁. Sets `totals` to those weights.
pub(super) fn running_log_sum_exp(weights: &[f64], thetas: &mut [f64], totals: &mut [f64]) -> f64 {
    let (mut carried, mut shares) = (0.0, vec![0.0; 2 * weights.len()]);
    for i in (0..weights.len()).rev() {
        totals[i] = weights[i] + carried;
        thetas[i] = if i == 0 { totals[i] } else { thetas[i].max(0.0).min(totals[i]) };
        carried = totals[i] - thetas[i];
        (shares[2 * i], shares[2 * i + 1]) = (thetas[i], carried);
    }
    log_sum_exp(totals, &shares, 2).iter().sum()
}

/// For −ln det: −n − ln det G, where G = −θ/w is symmetric and positive definite.
pub(super) fn log_det(weight: f64, thetas: &mut [f64]) -> f64 {
    let size = thetas.len().isqrt();
    for (i, j) in (0..size).flat_map(|i| (0..=i).map(move |j| (i, j))) {
        let mean = 0.5 * (thetas[i * size + j] + thetas[j * size + i]);
        let mean = if weight == 0.0 { 0.0 } else { mean };
        (thetas[i * size + j], thetas[j * size + i]) = (mean, mean);
    }
    if weight == 0.0 {
        return 0.0;
    }
    let (matrix, mut factor): (Vec<f64>, _) =
        (thetas.iter().map(|t| -t / weight).collect(), vec![]);
    definite::factorise(&mut factor, &matrix);
    -weight * factor.iter().step_by(size + 1).map(|root| 1.0 + 2.0 * root.ln()).sum::<f64>()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The line for the slope at v touches the function at v, and is below it elsewhere.
    #[test]
    fn each_conjugate_gives_a_tangent() {
        use Elementwise::*;
        let powers =
            [Sqrt, Square, Power(4.0), Power(1.5), Power(0.3), Power(-0.5), PositivePower(3.0)];
        let others = [Exp, ExpM1, Ln, Ln1P, LnGamma, XLnX, Abs, Relu, Softplus, Huber(0.7)];
        let points = [-9.0, -0.4, 1e-3, 0.5, 1.0, 3.0, 40.0];
        for function in powers.into_iter().chain(others).chain([PositivePower(-1.0)]) {
            let weight = if is_concave(&function) { -2.5 } else { 2.5 };
            let [mut values, mut slopes] = [[0.0_f64; 7]; 2];
            function.evaluate::<0, _>(&mut values, &points);
            function.evaluate::<1, _>(&mut slopes, &points);
            for touch in (0..7).filter(|&i| values[i].is_finite()) {
                let mut theta = [weight * slopes[touch]];
                let conjugate = entrywise(&function, &[2.5], &mut theta)[0];
                for i in (0..7).filter(|&i| values[i].is_finite()) {
                    let above = weight * values[i] - (theta[0] * points[i] - conjugate);
                    let rounding = 1e-13 * (conjugate.abs() + (theta[0] * points[i]).abs());
                    let holds = above >= -rounding && (i != touch || above <= rounding);
                    assert!(holds, "{function:?}, touching at {touch}, at {i}: {above}");
                }
            }
        }
    }
}
