//! A fit's problem, and its objective from the manual's formulas. Nothing here uses the crate.
//!
//! Coefficients have a row for each feature and a last one of intercepts, and a column for each class.

use super::wide::Wide;
use ndarray::{Array1, Array2};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Family {
    Squares,
    Huber(f64),
    Logistic,
    Multinomial,
    Poisson,
    Tweedie(f64),
    Quantile(f64),
    Svm,
}

#[derive(Clone, Debug)]
pub struct Problem {
    pub family: Family,
    pub features: Array2<f64>,
    pub targets: Array1<f64>,
    pub sample_weights: Option<Array1<f64>>,
    pub offsets: Option<Array1<f64>>,
    pub l1: f64,
    pub l2: f64,
    pub bounds: Option<Vec<[f64; 2]>>,
    pub factors: Option<Array1<f64>>,
    pub groups: Option<Vec<usize>>,
    pub standardizes: bool,
    pub intercept: bool,
    /// A column that is another in other units, up to rounding, and has the same settings. The
    /// manual counts it as dependent.
    pub rounded_copy: Option<usize>,
}

/// A function's value and two derivatives.
pub type Jet = [f64; 3];

/// |t|, smoothed by the logarithmic barrier of its epigraph with the weight `mu`, which may be 0.
pub fn smooth_abs(t: f64, mu: f64) -> Jet {
    if mu == 0.0 {
        return [t.abs(), t.signum(), 0.0];
    }
    let root = t.hypot(mu);
    [root - mu * (1.0 + root / mu).ln(), t / (mu + root), mu / (root * (mu + root))]
}

/// The penalties, column by column.
pub struct Penalty {
    /// The L1 penalty is a sum of norms, each of some (column, class, multiplier).
    pub norms: Vec<Vec<(usize, usize, f64)>>,
    /// The L2 penalty is Σ ridge·w²/2.
    pub ridge: Vec<f64>,
}

impl Penalty {
    pub fn is_free(&self, column: usize) -> bool {
        self.ridge[column] == 0.0
            && !self.norms.iter().flatten().any(|&(j, _, by)| j == column && by > 0.0)
    }
}

impl Problem {
    pub fn columns(&self) -> usize {
        self.features.ncols()
    }

    pub fn classes(&self) -> usize {
        match self.family {
            Family::Multinomial => self.targets.fold(0, |most, &y| most.max(y as usize)) + 1,
            _ => 1,
        }
    }

    /// The rows that count, with their weights.
    pub fn rows(&self) -> impl Iterator<Item = (usize, f64)> {
        let weight = |i: usize| self.sample_weights.as_ref().map_or(1.0, |all| all[i]);
        (0..self.targets.len()).map(move |i| (i, weight(i))).filter(|&(_, weight)| weight > 0.0)
    }

    /// The entry of the features, which the intercept's column follows.
    pub fn entry(&self, row: usize, column: usize) -> f64 {
        if column < self.columns() { self.features[[row, column]] } else { self.intercept.into() }
    }

    pub fn bounds_of(&self, column: usize) -> [f64; 2] {
        let bounds = self.bounds.as_ref().and_then(|all| all.get(column));
        bounds.copied().unwrap_or([f64::NEG_INFINITY, f64::INFINITY])
    }

    /// The coefficients nearest to zero.
    pub fn start(&self) -> Array2<f64> {
        Array2::from_shape_fn((self.columns() + 1, self.classes()), |(j, _)| {
            0.0_f64.clamp(self.bounds_of(j)[0], self.bounds_of(j)[1])
        })
    }

    /// What a column is divided by before it is penalised.
    fn scale(&self, j: usize) -> f64 {
        if !self.standardizes {
            return 1.0;
        }
        let first = self.features[[self.rows().next().unwrap().0, j]];
        let average = |of: &dyn Fn(f64) -> f64| {
            let terms = self.rows().map(|(i, weight)| weight * of(self.features[[i, j]] - first));
            terms.sum::<f64>() / self.rows().map(|row| row.1).sum::<f64>()
        };
        let mean = average(&|x| x);
        average(&|x| (x - mean).powi(2)).sqrt()
    }

    pub fn penalty(&self) -> Penalty {
        let factor = |j: usize| self.factors.as_ref().map_or(1.0, |all| all[j]);
        let group = |j: usize| self.groups.as_ref().map_or(j, |all| all[j]);
        let (columns, mut norms) = (0..self.columns(), Vec::new());
        for first in
            columns.clone().filter(|&j| self.l1 > 0.0 && (0..j).all(|i| group(i) != group(j)))
        {
            let members: Vec<usize> =
                columns.clone().filter(|&j| group(j) == group(first)).collect();
            let l1 = self.l1 * (members.len() as f64).sqrt();
            let of_class = |k: usize| -> Vec<(usize, usize, f64)> {
                members.iter().map(|&j| (j, k, l1 * factor(j) * self.scale(j))).collect()
            };
            // A group spans all classes.
            match self.groups {
                Some(_) => norms.push((0..self.classes()).flat_map(of_class).collect()),
                None => norms.extend((0..self.classes()).map(of_class)),
            }
        }
        let ridge = columns.map(|j| self.l2 * factor(j) * self.scale(j).powi(2));
        Penalty { norms, ridge: ridge.chain([0.0]).collect() }
    }

    /// A row's linear predictors, and the largest sum of their terms' sizes.
    pub fn predictors(&self, coefficients: &Array2<f64>, row: usize) -> (Vec<Wide>, f64) {
        let (offset, mut largest) = (self.offsets.as_ref().map_or(0.0, |all| all[row]), 0.0_f64);
        let mut predictors = Vec::with_capacity(coefficients.ncols());
        for k in 0..coefficients.ncols() {
            let (mut sum, mut size) = (Wide::new(offset), offset.abs());
            for j in 0..=self.columns() {
                let term = Wide::new(self.entry(row, j)) * Wide::new(coefficients[[j, k]]);
                (sum, size) = (sum + term, size + term.0.abs());
            }
            predictors.push(sum);
            largest = largest.max(size);
        }
        (predictors, largest)
    }

    /// The weighted loss of a row with one predictor. A kink is smoothed by `mu`.
    pub fn row_loss(&self, predictor: Wide, y: f64, weight: f64, mu: f64) -> Jet {
        let (z, residual, sign) = (predictor.0, (predictor - Wide::new(y)).0, 2.0 * y - 1.0);
        // max(low·t, high·t) is a linear term plus an absolute value.
        let kink = |t: f64, low: f64, high: f64| {
            let (mean, half) = ((high + low) / 2.0, (high - low) / 2.0);
            let [value, slope, curvature] = smooth_abs(half * t, mu / weight);
            [mean * t + value, mean + half * slope, half * half * curvature]
        };
        let jet = match self.family {
            Family::Huber(delta) if residual.abs() > delta => {
                [delta * (residual.abs() - delta / 2.0), delta * residual.signum(), 0.0]
            }
            Family::Squares | Family::Huber(_) => [residual * residual / 2.0, residual, 1.0],
            Family::Logistic => {
                let (margin, tail) = (sign * z, (-z.abs()).exp());
                let slope = -sign / (1.0 + margin.exp());
                [(-margin).max(0.0) + tail.ln_1p(), slope, tail / (1.0 + tail).powi(2)]
            }
            Family::Poisson => [z.exp() - y * z, z.exp() - y, z.exp()],
            Family::Tweedie(p) => {
                let rising = ((2.0 - p) * z).exp();
                let falling = if y > 0.0 { y * ((1.0 - p) * z).exp() } else { 0.0 };
                let first = if p == 2.0 { z } else { rising / (2.0 - p) };
                let curvature = (2.0 - p) * rising + (p - 1.0) * falling;
                [first + falling / (p - 1.0), rising - falling, curvature]
            }
            Family::Quantile(q) => kink(residual, -q, 1.0 - q),
            Family::Svm => {
                let [low, high] = if y > 0.0 { [-1.0, 0.0] } else { [0.0, 1.0] };
                kink((predictor - Wide::new(sign)).0, low, high)
            }
            Family::Multinomial => unreachable!("it has several predictors"),
        };
        jet.map(|entry| weight * entry)
    }

    /// The weighted loss of any row.
    fn loss_at(&self, predictors: &[Wide], y: f64, weight: f64, mu: f64) -> f64 {
        match self.family {
            Family::Multinomial => weight * softmax(predictors, y as usize).0,
            _ => self.row_loss(predictors[0], y, weight, mu)[0],
        }
    }

    /// The objective, with its kinks smoothed by `mu`.
    pub fn smoothed(&self, penalty: &Penalty, coefficients: &Array2<f64>, mu: f64) -> f64 {
        let losses = self.rows().map(|(i, weight)| {
            self.loss_at(&self.predictors(coefficients, i).0, self.targets[i], weight, mu)
        });
        let norms = penalty.norms.iter().map(|norm| {
            let length =
                norm.iter().map(|&(j, k, by)| by * coefficients[[j, k]]).fold(0.0, f64::hypot);
            smooth_abs(length, mu)[0]
        });
        let ridge = coefficients.indexed_iter().map(|((j, _), w)| penalty.ridge[j] * w * w / 2.0);
        losses.chain(norms).chain(ridge).sum()
    }

    pub fn value(&self, coefficients: &Array2<f64>) -> f64 {
        self.smoothed(&self.penalty(), coefficients, 0.0)
    }

    /// How far the losses can move if they, and each term of a predictor, are off by this share.
    pub fn rounding(&self, coefficients: &Array2<f64>, share: f64) -> f64 {
        let of_row = |(i, weight): (usize, f64)| {
            let ((predictors, size), y) = (self.predictors(coefficients, i), self.targets[i]);
            let moved = |by: f64| {
                let mut predictors = predictors.clone();
                let own = if predictors.len() > 1 { y as usize } else { 0 };
                predictors[own] = predictors[own] + Wide::new(by * share * (size + 1.0));
                self.loss_at(&predictors, y, weight, 0.0)
            };
            let loss = moved(0.0);
            (moved(1.0) - loss).abs().max((moved(-1.0) - loss).abs()) + share * loss.abs()
        };
        self.rows().map(of_row).sum()
    }
}

/// The cross-entropy of a row, and the probability of each class.
pub fn softmax(predictors: &[Wide], label: usize) -> (f64, Vec<f64>) {
    let leads: Vec<f64> = predictors.iter().map(|&z| (z - predictors[label]).0).collect();
    let top = (0..leads.len()).max_by(|&a, &b| leads[a].total_cmp(&leads[b])).unwrap();
    let rest = (0..leads.len()).filter(|&k| k != top).map(|k| (leads[k] - leads[top]).exp());
    let tail = rest.sum::<f64>().ln_1p();
    (leads[top] + tail, leads.iter().map(|lead| (lead - leads[top] - tail).exp()).collect())
}
