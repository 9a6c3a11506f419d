//! The twelve functions of the paper's Tables 1 and 2, with its figures.

use delta_secant::search::{Bisection, DeltaBisection, DeltaSecant, GoldenSection};
use delta_secant::{Error, ProbeRule, ScalarMinimum};
use std::ops::RangeInclusive;

pub const TOLERANCE: f64 = 1e-10;

pub struct Row {
    pub name: &'static str,
    /// The value and a subgradient.
    pub function: fn(f64) -> (f64, f64),
    pub interval: RangeInclusive<f64>,
    /// Table 1: iterations of bisection and of Δ-Bisection.
    pub paper_iterations: [usize; 2],
    /// Table 2: queries of Δ-Secant and of golden-section search.
    pub paper_queries: [usize; 2],
}

impl Row {
    pub fn bisection(&self) -> Result<ScalarMinimum, Error> {
        Bisection::new(self.interval.clone(), TOLERANCE)?.minimize(self.function)
    }

    pub fn delta_bisection(&self, rule: ProbeRule) -> Result<ScalarMinimum, Error> {
        DeltaBisection::new(self.interval.clone(), TOLERANCE)?
            .with_rule(rule)
            .minimize(self.function)
    }

    pub fn delta_secant(&self, rule: ProbeRule) -> Result<ScalarMinimum, Error> {
        let search = DeltaSecant::new(self.interval.clone(), TOLERANCE)?.with_rule(rule);
        search.minimize(|x| (self.function)(x).0)
    }

    pub fn golden_section(&self) -> Result<ScalarMinimum, Error> {
        GoldenSection::new(self.interval.clone(), TOLERANCE)?.minimize(|x| (self.function)(x).0)
    }
}

/// Table 1 does not count the two ends.
pub fn iterations(found: ScalarMinimum) -> usize {
    found.queries.saturating_sub(2)
}

fn higher(first: (f64, f64), second: (f64, f64)) -> (f64, f64) {
    if first.0 >= second.0 { first } else { second }
}

#[rustfmt::skip]
pub fn rows() -> [Row; 12] {
    let row = |name, function, interval, paper_iterations, paper_queries| {
        Row { name, function, interval, paper_iterations, paper_queries }
    };
    let uneven: fn(f64) -> (f64, f64) = |x| higher((-x, -1.0), (2.0 * x, 2.0));
    [
        row("-x", (|x| (-x, -1.0)) as fn(f64) -> (f64, f64), -20.0..=7.0, [0, 0], [3, 3]),
        row("|x|", |x| (x.abs(), x.signum()), -20.0..=7.0, [37, 1], [7, 50]),
        row("max(-x, 2x)", uneven, -20.0..=7.0, [37, 19], [23, 50]),
        row("max(-x, 2x)", uneven, -0.01..=100.0, [37, 14], [18, 52]),
        row("|x|^1.1", |x| (x.abs().powf(1.1), 1.1 * x.abs().powf(0.1).copysign(x)), -20.0..=7.0, [34, 11], [28, 50]),
        row("x^2", |x| (x * x, 2.0 * x), -20.0..=7.0, [20, 12], [27, 33]),
        row("sqrt(1 + x^2)", |x| ((1.0 + x * x).sqrt(), x / (1.0 + x * x).sqrt()), -1000.0..=900.0, [27, 19], [23, 41]),
        row("x ln x - x", |x| (x * x.ln() - x, x.ln()), 0.001..=20.0, [20, 12], [23, 32]),
        row("max(x^2, (x-3)^2)", |x| higher((x * x, 2.0 * x), ((x - 3.0).powi(2), 2.0 * (x - 3.0))), -5.0..=55.0, [38, 9], [18, 60]),
        row("max(x^2, (x/2-3)^2)", |x| higher((x * x, 2.0 * x), ((x / 2.0 - 3.0).powi(2), x / 2.0 - 3.0)), -5.0..=55.0, [39, 21], [26, 58]),
        row("x^4", |x| (x.powi(4), 4.0 * x.powi(3)), -20.0..=7.0, [11, 8], [18, 21]),
        row("1/x^2 + x^2", |x| (1.0 / (x * x) + x * x, 2.0 * x - 2.0 / x.powi(3)), 0.001..=100.0, [23, 18], [31, 36]),
    ]
}
