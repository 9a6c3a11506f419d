//! Converts between the user's coefficients and the solver's, whose columns and targets are measured from
//! an origin. Only the intercepts differ: by the targets' origin less Σⱼ originⱼ·wⱼ.

use crate::kernel::wide::Wide;
use crate::models::fit::problem::Problem;

/// How many floats on either side of a weight are tried, to make an intercept round well.
const NEIGHBOURS: i32 = 64;

/// The intercept of one score, plus `sign` times the difference between the user's and the solver's.
pub fn moved(problem: &Problem<'_>, coefficients: &[f64], output: usize, sign: f64) -> Wide {
    let own = Wide::new(coefficients[problem.weight_count() + output]);
    let weights = coefficients[output..].iter().step_by(problem.outputs());
    let terms = problem.survey.origin.iter().zip(weights);
    terms.fold(own.plus(sign, problem.family.origin()), |sum, (&x, &w)| sum.plus(-sign * x, w))
}

/// The solver's coefficients that have the same scores as the user's, however much cancels in them.
pub fn from_user(problem: &Problem<'_>, user: &[f64]) -> Vec<f64> {
    let intercepts = (0..problem.outputs()).map(|k| moved(problem, user, k, -1.0).0);
    user[..problem.weight_count()].iter().copied().chain(intercepts).collect()
}

pub fn to_user(problem: &Problem<'_>, coefficients: &[f64]) -> Vec<f64> {
    rounded(problem, coefficients, |x| x, f64::EPSILON)
}

/// The user's coefficients, each a value of `f32`.
pub fn rounded_to_single(problem: &Problem<'_>, coefficients: &[f64]) -> Vec<f64> {
    rounded(problem, coefficients, |x| f64::from(x as f32), f32::EPSILON.into())
}

/// Beside a far column the intercept is huge, and rounding it shifts every score. Changing that column's
/// weight in its last digits does no harm but leaves another rounding error, so the least is picked.
fn rounded(problem: &Problem<'_>, all: &[f64], round: fn(f64) -> f64, epsilon: f64) -> Vec<f64> {
    let (count, outputs, origin) =
        (problem.weight_count(), problem.outputs(), &problem.survey.origin);
    let mut user: Vec<f64> = all[..count].iter().map(|&weight| round(weight)).collect();
    user.extend(&all[count..]);
    for output in 0..outputs {
        let mut intercept = moved(problem, &user, output, 1.0);
        let places = (output..count).step_by(outputs).zip(origin);
        let movable = places.filter(|&(id, &x)| {
            x * user[id] != 0.0 && problem.term(id).smooth_interval(user[id]).is_some()
        });
        let size = |&(id, x): &(usize, &f64)| (x * user[id]).abs();
        if let Some((id, &x)) = movable.max_by(|a, b| size(a).total_cmp(&size(b))) {
            let near = |k: i32| round(user[id] * (1.0 + f64::from(k) * epsilon));
            let candidates = (-NEIGHBOURS..=NEIGHBOURS).map(|k| {
                let weight = problem.term(id).clamp(near(k));
                let sum = intercept.plus(x, user[id] - weight);
                (sum.plus(-1.0, round(sum.0)).0.abs(), weight, sum)
            });
            if let Some((_, weight, sum)) = candidates.min_by(|a, b| a.0.total_cmp(&b.0)) {
                (user[id], intercept) = (weight, sum);
            }
        }
        user[count + output] = round(intercept.0);
    }
    user
}
