//! The scalar searches beside Brent's method and golden-section search.

use crate::profile::Panel;
use crate::support::curves::{Curve, Family};
use argmin::core::{CostFunction, Error, Executor, IterState, Solver};
use argmin::solver::{brent::BrentOpt, goldensectionsearch::GoldenSectionSearch};
use delta_secant::search::{DeltaBisection, DeltaSecant};
use delta_secant::{Outcome, ProbeRule};
use std::cell::Cell;

const SEEDS: u64 = 200;
const TOLERANCE: f64 = 1e-10;
const NAMES: [&str; 4] = ["Δ-Secant", "Δ-Secant, paper's rule", "BrentOpt", "GoldenSectionSearch"];

/// Counts queries, and notes the first that comes within the tolerance of the true minimum.
struct Watched<'a> {
    curve: &'a Curve,
    queries: Cell<usize>,
    first_hit: Cell<Option<usize>>,
}

impl<'a> Watched<'a> {
    fn new(curve: &'a Curve) -> Self {
        Self { curve, queries: Cell::new(0), first_hit: Cell::new(None) }
    }

    fn value(&self, x: f64) -> f64 {
        let value = self.curve.value(x);
        self.queries.set(self.queries.get() + 1);
        if value - self.curve.minimum() <= TOLERANCE && self.first_hit.get().is_none() {
            self.first_hit.set(Some(self.queries.get()));
        }
        // argmin's solvers cope with +∞ better than with NaN.
        if value.is_nan() { f64::INFINITY } else { value }
    }
}

impl CostFunction for &Watched<'_> {
    type Param = f64;
    type Output = f64;

    fn cost(&self, x: &f64) -> Result<f64, Error> {
        Ok(self.value(*x))
    }
}

/// A peer proves nothing, so it is stopped for free at its first point that is good enough.
fn first_hit<S>(curve: &Curve, solver: S) -> Option<usize>
where
    S: for<'a, 'b> Solver<&'a Watched<'b>, IterState<f64, (), (), (), (), f64>>,
{
    let (watched, middle) =
        (Watched::new(curve), 0.5 * (curve.interval.start() + curve.interval.end()));
    Executor::new(&watched, solver)
        .configure(|state| state.param(middle).max_iters(500))
        .run()
        .ok()?;
    watched.first_hit.get()
}

/// The queries to the first point that is good enough, and to the proof.
fn secant(curve: &Curve, rule: ProbeRule) -> [Option<usize>; 2] {
    let watched = Watched::new(curve);
    let search = DeltaSecant::new(curve.interval.clone(), TOLERANCE).unwrap().with_rule(rule);
    let proven = search.minimize(|x| watched.value(x)).unwrap().outcome == Outcome::Certified;
    [watched.first_hit.get(), proven.then_some(watched.queries.get())]
}

fn bisection(curve: &Curve, rule: ProbeRule) -> Option<usize> {
    let search = DeltaBisection::new(curve.interval.clone(), TOLERANCE).unwrap().with_rule(rule);
    let found = search.minimize(|x| curve.value_and_slope(x)).unwrap();
    (found.outcome == Outcome::Certified).then_some(found.queries)
}

fn measure(curve: &Curve) -> [Option<usize>; 8] {
    let (lower, upper) = curve.interval.clone().into_inner();
    let ([tuned_hit, tuned], [paper_hit, paper]) =
        (secant(curve, ProbeRule::Tuned), secant(curve, ProbeRule::Paper));
    // Their default tolerances stop them short of 1e-10 at a kink.
    let brent = first_hit(curve, BrentOpt::new(lower, upper).set_tolerance(f64::EPSILON, 1e-14));
    let golden = GoldenSectionSearch::new(lower, upper)
        .and_then(|solver| solver.with_tolerance(f64::EPSILON));
    let golden = first_hit(curve, golden.unwrap());
    [
        tuned_hit,
        paper_hit,
        brent,
        golden,
        tuned,
        paper,
        bisection(curve, ProbeRule::Tuned),
        bisection(curve, ProbeRule::Paper),
    ]
}

fn print_row(name: &str, rows: &[[Option<usize>; 8]]) {
    let mean = |column: usize| {
        let counts: Vec<usize> = rows.iter().filter_map(|row| row[column]).collect();
        counts.iter().sum::<usize>() as f64 / counts.len() as f64
    };
    let cell = |column: usize| match rows.iter().filter(|row| row[column].is_none()).count() {
        0 => format!("{:.1}", mean(column)),
        failures => format!("{:.1} ({failures} fail)", mean(column)),
    };
    let (secant, bisection) = (mean(4) / mean(5), mean(6) / mean(7));
    println!(
        "| {name} | {} | {} | {} | {} | {secant:.2} | {} | {bisection:.2} |",
        cell(0),
        cell(2),
        cell(3),
        cell(4),
        cell(6)
    );
}

pub fn compare() -> Panel {
    println!(
        "\n| Family | Δ-Secant, to hit | BrentOpt | GoldenSectionSearch | Δ-Secant, to prove | ÷ paper's rule | Δ-Bisection, to prove | ÷ paper's rule |"
    );
    println!("|---|---|---|---|---|---|---|---|");
    let mut all = Vec::new();
    for family in Family::ALL {
        // Other seeds than the tests use.
        let rows: Vec<_> =
            (0..SEEDS).map(|seed| measure(&Curve::random(family, 1_000_000 + seed))).collect();
        print_row(&format!("{family:?}"), &rows);
        all.extend(rows);
    }
    print_row("All", &all);
    let queries = all.iter().map(|row| row[..NAMES.len()].to_vec()).collect();
    Panel { title: "One variable".to_owned(), names: NAMES.to_vec(), queries }
}
