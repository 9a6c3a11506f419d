//! Curve fits and likelihoods as users write them: raw units, dates, and starts at round numbers.

use crate::common::problems::{Case, Point};
use crate::common::{data, magnitude, seeded};
use ndarray::Array1;
use num_dual::{Dual64, DualNum};
use rand::Rng;
use rand::seq::SliceRandom;

/// A cost whose gradient comes from dual numbers. Its minimum is not known.
pub fn by_duals(name: &str, start: &[f64], cost: impl Fn(&[Dual64]) -> Dual64 + 'static) -> Case {
    Case::new(name, Array1::from(start.to_vec()), f64::NAN, move |x| {
        let mut point: Vec<Dual64> = x.iter().map(|&x| x.into()).collect();
        let mut slope = |index: usize| {
            point[index].eps = 1.0;
            let slope = cost(&point).eps;
            point[index].eps = 0.0;
            slope
        };
        let gradient = (0..x.len()).map(&mut slope).collect();
        (cost(&point).re, gradient)
    })
}

pub type Curve = fn(&[Dual64], f64) -> Dual64;

pub fn squared_errors(name: &str, curve: Curve, [t, y]: [&[f64]; 2], start: &[f64]) -> Case {
    let rows: Vec<(f64, f64)> = t.iter().copied().zip(y.iter().copied()).collect();
    by_duals(name, start, move |p| rows.iter().map(|&(t, y)| (curve(p, t) - y).powi(2)).sum())
}

/// Each curve with the units of its parameters: `y` as the data, `t` as time, `r` as a rate, `q` as a
/// rate squared, and `1` for a pure number.
pub const CURVES: [(&str, &str, Curve); 14] = [
    ("exponential decay", "yr", |p, t| p[0] * (-p[1] * t).exp()),
    ("exponential growth", "yr", |p, t| p[0] * (p[1] * t).exp()),
    ("decay to a floor", "yry", |p, t| p[0] * (-p[1] * t).exp() + p[2]),
    ("saturation", "yr", |p, t| p[0] - p[0] * (-p[1] * t).exp()),
    ("Michaelis-Menten", "yt", |p, t| p[0] * t / (p[1] + t)),
    ("Hill", "yt1", |p, t| p[0] / ((p[1] / t).powd(p[2]) + 1.0)),
    ("logistic", "yrt", |p, t| p[0] / ((p[1] * (p[2] - t)).exp() + 1.0)),
    ("Gompertz", "y1r", |p, t| p[0] * (-p[1] * (-p[2] * t).exp()).exp()),
    ("Weibull", "yt1", |p, t| p[0] - p[0] * (-(p[1].recip() * t).powd(p[2])).exp()),
    ("von Bertalanffy", "yrt", |p, t| p[0] - p[0] * (-p[1] * (p[2] + t)).exp()),
    ("power law", "y1", |p, t| p[0] * (p[1] * t.ln()).exp()),
    ("Gaussian decay", "yq", |p, t| p[0] * (-p[1] * t * t).exp()),
    ("Ricker", "yr", |p, t| p[0] * p[1] * t * (-p[1] * t).exp()),
    ("two exponentials", "yryr", |p, t| p[0] * (-p[1] * t).exp() + p[2] * (-p[3] * t * 5.0).exp()),
];

/// A curve through data with 1 to 10% of noise, and the parameters that made the data.
pub fn curve_fit(seed: u64) -> (Case, Point) {
    let (rng, (name, units, curve)) = (&mut seeded(seed), CURVES[seed as usize % CURVES.len()]);
    let (height, span) = (magnitude(rng, -1.0, 4.0), magnitude(rng, 0.0, 3.5));
    let unit = |letter: char| match letter {
        'y' => height,
        't' => 0.2 * span,
        'r' => 2.0 / span,
        'q' => 2.0 / (span * span),
        _ => 1.0,
    };
    let truth: Point = units.chars().map(|letter| unit(letter) * rng.gen_range(0.7..2.0)).collect();
    let (rows, noise) = (rng.gen_range(6..25), magnitude(rng, -2.0, -1.0));
    let t = Array1::linspace(span / rows as f64, span, rows);
    let parameters: Vec<Dual64> = truth.iter().map(|&x| x.into()).collect();
    let y = t.mapv(|t| curve(&parameters, t).re) * (1.0 + noise * data::normal_vector(rows, seed));
    // All ones, or each parameter within a decade or two.
    let round = |x: &f64| match seed / CURVES.len() as u64 % 3 {
        0 => 1.0,
        _ => 10.0_f64.powf(x.log10().round() + [-1.0, 0.0, 0.0, 1.0].choose(rng).unwrap()),
    };
    let start: Vec<f64> = truth.iter().map(round).collect();
    let data = [t.as_slice().unwrap(), y.as_slice().unwrap()];
    let mut case = squared_errors(&format!("{name}, seed {seed}"), curve, data, &start);
    // A start at which the cost overflows is refused, so its user would try smaller numbers.
    while !case.cost(&case.start).is_finite() {
        case.start /= 10.0;
    }
    (case, truth)
}

/// The first date, and the time between rows: years, yyyymm, yyyymmdd, Julian days, and Unix time in
/// seconds and milliseconds.
const DATES: [(f64, f64); 7] = [
    (1990.0, 1.0),
    (202_401.0, 0.25),
    (20_240_101.0, 1.0),
    (2_460_000.0, 7.0),
    (1.7e9, 2_592_000.0),
    (1.7e9, 3600.0),
    (1.7e12, 8.64e7),
];

/// The loss of a linear predictor z, with its slope, for a standard normal `score`.
fn likelihood(family: u64, z: f64, score: f64) -> (f64, f64) {
    match family {
        0 => {
            let count = (1.0 + 0.5 * score).exp().round();
            (z.exp() - count * z, z.exp() - count)
        }
        1 => {
            let y = f64::from(u8::from(score > 0.0));
            (z.max(0.0) + (-z.abs()).exp().ln_1p() - y * z, 1.0 / (1.0 + (-z).exp()) - y)
        }
        2 => (z + (score - z).exp(), 1.0 - (score - z).exp()),
        _ => (0.5 * (z - 10.0 - score).powi(2), z - 10.0 - score),
    }
}

/// A Poisson, logistic, exponential or normal likelihood with an intercept, a date and `others` more
/// columns. The second case has the dates standardised: an easy problem with the same minimum.
pub fn dated(seed: u64, others: usize) -> [Case; 2] {
    let (rng, (first, spacing)) = (&mut seeded(seed), DATES[seed as usize % DATES.len()]);
    let (rows, family) = (rng.gen_range(30..60) + 8 * others, seed / DATES.len() as u64 % 4);
    let mut design = data::normal_matrix(rows, 2 + others, seed);
    let trend = Array1::linspace(-1.0, 1.0, rows);
    let scores = data::normal_vector(rows, seed + 1) + rng.gen_range(-1.0..1.0) * &trend;
    design.column_mut(0).fill(1.0);
    [Array1::from_shape_fn(rows, |row| first + spacing * row as f64), trend].map(|dates| {
        let (mut design, scores) = (design.clone(), scores.clone());
        design.column_mut(1).assign(&dates);
        let name = format!("family {family}, dates from {first:e} by {spacing}, seed {seed}");
        Case::new(&name, Array1::zeros(2 + others), f64::NAN, move |w| {
            let (mut value, mut gradient) = (0.0, Array1::zeros(w.len()));
            for (row, &score) in design.rows().into_iter().zip(&scores) {
                let (loss, slope) = likelihood(family, row.dot(w), score);
                value += loss;
                gradient.scaled_add(slope, &row);
            }
            (value, gradient)
        })
    })
}

/// ln Γ(x) by Stirling's series, after 12 steps of Γ(x + 1) = x·Γ(x).
fn ln_gamma(x: Dual64) -> Dual64 {
    let (z, steps) = (x + 12.0, (0..12).map(|step| (x + f64::from(step)).ln()).sum::<Dual64>());
    let terms = [(1, 12.0), (3, -360.0), (5, 1260.0), (7, -1680.0), (9, 1188.0)];
    let series: Dual64 = terms.iter().map(|&(power, divisor)| z.powi(-power) / divisor).sum();
    (z - 0.5) * z.ln() - z + 0.5 * std::f64::consts::TAU.ln() + series - steps
}

/// The negative binomial likelihood with mean e^(a + bi) and size eᶜ. For a large size it cancels to noise.
pub fn negative_binomial(counts: Vec<f64>, start: &[f64]) -> Case {
    by_duals("negative binomial", start, move |p| {
        let term = |(row, &y): (usize, &f64)| {
            let (mean, size) = ((p[0] + p[1] * row as f64).exp(), p[2].exp());
            let ways = ln_gamma(size + y) - ln_gamma(size) - ln_gamma((y + 1.0).into());
            -(ways + size * (size / (size + mean)).ln() + (mean / (size + mean)).ln() * y)
        };
        counts.iter().enumerate().map(term).sum()
    })
}

/// The dual of optimal transport between `len` points and their shifts, with an entropy of weight `blur`.
pub fn transport(len: usize, blur: f64, shift: f64) -> Case {
    Case::new("transport", Array1::zeros(2 * len), f64::NAN, move |x| {
        let share = 1.0 / len as f64;
        let (mut value, mut gradient) = (-share * x.sum(), Array1::from_elem(2 * len, -share));
        for (i, j) in (0..len).flat_map(|i| (0..len).map(move |j| (i, j))) {
            let distance = 3.0 * share * (i as f64 - j as f64) - shift;
            let mass = share * share * ((x[i] + x[len + j] - distance * distance) / blur).exp();
            value += blur * mass;
            gradient[i] += mass;
            gradient[len + j] += mass;
        }
        (value, gradient)
    })
}
