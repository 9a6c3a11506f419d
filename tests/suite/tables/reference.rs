//! A slow, plain solver: Newton's method in double-double arithmetic along a barrier path.
//!
//! It returns the objective at a feasible point, which is never below the optimum. So where it does
//! badly a test is weaker, but not wrong.

use super::problem::{Family, Jet, Penalty, Problem, softmax};
use super::wide::Wide;
use ndarray::Array2;

/// The share of its diagonal that is added to the Hessian, for the sake of dependent columns.
const DAMPING: f64 = 1e-26;

struct Barrier<'a> {
    problem: &'a Problem,
    penalty: Penalty,
    /// For each column, a weight that moves the predictors by about their own size.
    units: Vec<f64>,
    mu: f64,
    /// The share of δ/|r| that stands in for the missing curvature of Huber's outliers.
    outlier_share: f64,
}

impl Barrier<'_> {
    fn is_fixed(&self, j: usize) -> bool {
        let [lower, upper] = self.problem.bounds_of(j);
        lower == upper || (self.problem.rounded_copy == Some(j) && self.penalty.is_free(j))
    }

    /// μ·(t − ln t) for the distance t from each bound. The linear term keeps free weights finite.
    fn of_bounds(&self, j: usize, weight: f64) -> Jet {
        let mut jet = [0.0; 3];
        for (bound, sign) in self.problem.bounds_of(j).into_iter().zip([1.0, -1.0]) {
            if bound.is_finite() && !self.is_fixed(j) {
                let (distance, unit) = (sign * (weight - bound), self.units[j]);
                jet[0] += self.mu * (distance / unit - (distance / unit).ln());
                jet[1] += self.mu * sign * (1.0 / unit - 1.0 / distance);
                jet[2] += self.mu / (distance * distance);
            }
        }
        jet
    }

    fn value(&self, point: &Array2<f64>) -> f64 {
        let barrier: f64 = point.indexed_iter().map(|((j, _), &w)| self.of_bounds(j, w)[0]).sum();
        self.problem.smoothed(&self.penalty, point, self.mu) + barrier
    }

    /// The slopes of a row's loss by its predictors, and their curvatures.
    fn of_row(&self, point: &Array2<f64>, i: usize, weight: f64) -> (Vec<f64>, Vec<f64>) {
        let (predictors, y) = (self.problem.predictors(point, i).0, self.problem.targets[i]);
        if self.problem.family != Family::Multinomial {
            let [_, slope, mut curvature] =
                self.problem.row_loss(predictors[0], y, weight, self.mu);
            if curvature == 0.0 && matches!(self.problem.family, Family::Huber(_)) {
                curvature = self.outlier_share * slope / (predictors[0].0 - y);
            }
            return (vec![slope], vec![curvature]);
        }
        let (shares, classes) = (softmax(&predictors, y as usize).1, 0..predictors.len());
        let others = |k: usize| classes.clone().filter(|&l| l != k).map(|l| shares[l]).sum::<f64>();
        let slope = |k: usize| weight * if k == y as usize { -others(k) } else { shares[k] };
        // The excess on the diagonal outweighs rounding, as adding to all classes changes nothing.
        let curvature = |(k, l): (usize, usize)| {
            weight * shares[k] * if k == l { others(k) * (1.0 + 1e-14) } else { -shares[l] }
        };
        let pairs = classes.clone().flat_map(|k| classes.clone().map(move |l| (k, l)));
        (classes.clone().map(slope).collect(), pairs.map(curvature).collect())
    }

    /// The gradient, and the lower triangle of the Hessian.
    fn derivatives(&self, point: &Array2<f64>) -> (Vec<Wide>, Vec<Vec<Wide>>) {
        let (size, classes, mu) = (point.len(), point.ncols(), self.mu);
        let (mut gradient, mut hessian) =
            (vec![Wide::default(); size], vec![vec![Wide::default(); size]; size]);
        let add = |sum: &mut Wide, term: f64| *sum = *sum + Wide::new(term);
        for (i, weight) in self.problem.rows() {
            let (slopes, curvatures) = self.of_row(point, i, weight);
            let entries = (0..size).map(|a| (a, Wide::new(self.problem.entry(i, a / classes))));
            let entries: Vec<_> = entries.filter(|(_, x)| x.0 != 0.0).collect();
            for (count, &(a, x)) in entries.iter().enumerate() {
                gradient[a] = gradient[a] + x * Wide::new(slopes[a % classes]);
                for &(b, other) in &entries[..=count] {
                    let curvature = Wide::new(curvatures[a % classes * classes + b % classes]);
                    hessian[a][b] = hessian[a][b] + x * other * curvature;
                }
            }
        }
        for (a, &w) in point.iter().enumerate() {
            let ([_, slope, curvature], ridge) =
                (self.of_bounds(a / classes, w), self.penalty.ridge[a / classes]);
            add(&mut gradient[a], slope + ridge * w);
            add(&mut hessian[a][a], curvature + ridge);
        }
        for norm in &self.penalty.norms {
            let terms: Vec<_> =
                norm.iter().map(|&(j, k, by)| (j * classes + k, by, by * point[[j, k]])).collect();
            let root = terms.iter().map(|term| term.2).fold(mu, f64::hypot);
            for &(a, by, t) in &terms {
                add(&mut gradient[a], by * t / (mu + root));
                let rest: f64 = terms.iter().filter(|o| o.0 != a).map(|o| o.2 * o.2).sum();
                for &(b, other_by, other) in terms.iter().filter(|other| other.0 <= a) {
                    let top = if a == b { rest + mu * (mu + root) } else { -t * other };
                    add(&mut hessian[a][b], by * other_by * top / (root * (mu + root).powi(2)));
                }
            }
        }
        (gradient, hessian)
    }

    /// Newton's step, by an LDLᵀ factorisation, and its decrement.
    fn step(&self, point: &Array2<f64>) -> (Array2<f64>, f64) {
        let (gradient, mut matrix) = self.derivatives(point);
        let (size, mut step) = (gradient.len(), gradient.clone());
        (0..size).for_each(|a| matrix[a][a] = matrix[a][a] + matrix[a][a] * Wide::new(DAMPING));
        let mut used = Vec::new();
        for a in (0..size).filter(|a| !self.is_fixed(a / point.ncols())) {
            if matrix[a][a].0 > 0.0 {
                used.push(a);
                for b in a + 1..size {
                    let ratio = matrix[b][a] / matrix[a][a];
                    step[b] = step[b] - ratio * step[a];
                    (a + 1..=b).for_each(|c| matrix[b][c] = matrix[b][c] - ratio * matrix[c][a]);
                }
            }
        }
        let mut solution = vec![Wide::default(); size];
        for &a in used.iter().rev() {
            let rest = (a + 1..size).fold(step[a], |rest, b| rest - matrix[b][a] * solution[b]);
            solution[a] = rest / matrix[a][a];
        }
        let decrement = (0..size).fold(Wide::default(), |sum, a| sum + gradient[a] * solution[a]);
        let entries = solution.iter().map(|entry| -entry.0).collect();
        (Array2::from_shape_vec(point.dim(), entries).unwrap(), decrement.0)
    }

    fn centre(&self, point: &mut Array2<f64>) {
        let mut value = self.value(point);
        for _ in 0..30 {
            let (step, decrement) = self.step(point);
            if decrement.is_nan() || decrement <= 0.01 * self.mu {
                return;
            }
            let trials = (0..100).map(|halvings| 0.5_f64.powi(halvings)).find_map(|length| {
                let trial = &*point + &step * length;
                let reached = self.value(&trial);
                (reached <= value - 0.1 * length * decrement).then_some((trial, reached))
            });
            match trials {
                Some((trial, reached)) if reached < value => (*point, value) = (trial, reached),
                _ => return,
            }
        }
    }
}

/// The lowest objective found.
pub fn least_value(problem: &Problem) -> f64 {
    let largest = |of: &dyn Fn(usize) -> f64| {
        problem
            .rows()
            .map(|(i, _)| of(i).abs())
            .filter(|&x| x > 0.0)
            .reduce(f64::max)
            .unwrap_or(1.0)
    };
    let reach = match problem.family {
        Family::Squares | Family::Huber(_) | Family::Quantile(_) => {
            largest(&|i| problem.targets[i])
        }
        _ => 1.0,
    };
    let units =
        (0..=problem.columns()).map(|j| reach / largest(&|i| problem.entry(i, j))).collect();
    let mut barrier =
        Barrier { problem, penalty: problem.penalty(), units, mu: 0.0, outlier_share: 1.0 };
    let mut point = problem.start();
    let mut least = problem.value(&point);
    for ((j, _), weight) in point.indexed_iter_mut().filter(|((j, _), _)| !barrier.is_fixed(*j)) {
        let [lower, upper] = problem.bounds_of(j);
        let margin = (0.01 * barrier.units[j]).min((upper - lower) / 4.0);
        *weight = weight.clamp(lower + margin, upper - margin);
    }
    barrier.mu = 0.1 * problem.value(&point).abs().max(1.0);
    for _ in 0..30 {
        barrier.centre(&mut point);
        least = least.min(problem.value(&point));
        if barrier.mu <= 1e-12 * least.abs().max(1e-3) {
            break;
        }
        barrier.mu *= 0.05;
        barrier.outlier_share *= 0.2;
    }
    least
}
