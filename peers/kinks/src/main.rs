//! `minimize` beside Clarabel on convex losses with kinks.
//!
//! With no arguments it prints the table of `docs/kinks.md`. `KIND ROWS COLUMNS [SEED]` runs one problem.

mod model;
mod problems;

use clarabel::solver::SolverStatus;
use delta_secant::argmin::core::CostFunction;
use std::time::Instant;

const TABLE: [(&str, usize, usize); 19] = [
    ("absolute error", 1000, 10),
    ("absolute error", 10_000, 50),
    ("absolute error", 100_000, 50),
    ("quantile", 10_000, 20),
    ("quantile", 100_000, 50),
    ("hinge", 1000, 10),
    ("hinge", 100_000, 50),
    ("multi-class hinge", 10_000, 20),
    ("minimax", 1000, 10),
    ("minimax", 100_000, 50),
    ("lasso", 1000, 10),
    ("lasso", 100_000, 50),
    ("lasso", 200, 2000),
    ("group lasso", 10_000, 50),
    ("group lasso", 100_000, 50),
    ("sparse hinge", 5000, 5000),
    ("total variation", 1, 1000),
    ("total variation", 1, 10_000),
    ("total variation", 100, 100),
];

/// The result and the fastest time, of as many runs as fit in a third of a second.
fn timed<T>(job: impl Fn() -> T) -> (T, f64) {
    let (began, mut fastest) = (Instant::now(), f64::INFINITY);
    loop {
        let started = Instant::now();
        let result = job();
        fastest = fastest.min(started.elapsed().as_secs_f64());
        if began.elapsed().as_secs_f64() > 0.33 {
            return (result, fastest);
        }
    }
}

/// Our time includes building the graph. Clarabel's includes its set-up, but not building its matrices,
/// except the Gram matrix of a least-squares term; it is that of the faster of its two linear solvers.
fn compare(kind: &str, rows: usize, columns: usize, seed: u64) {
    let model = problems::build(kind, rows, columns, seed);
    let (report, ours) = timed(|| {
        let loss = model.loss();
        delta_secant::minimize(&loss, loss.zeros()).unwrap().report
    });
    let (program, building) = timed(|| model.program());
    let gram = if kind.contains("lasso") && rows >= columns { building } else { 0.0 };
    let runs = ["qdldl", "faer"].map(|method| timed(program.job(method)));
    let ((mut x, status), theirs) = runs
        .into_iter()
        .min_by_key(|((_, status), time)| (*status != SolverStatus::Solved, time.to_bits()))
        .unwrap();
    x.truncate(model.columns * model.outputs);
    let excess = model.loss().cost(&x.into()).unwrap() / report.value - 1.0;
    let theirs = theirs + gram;
    println!(
        "| {kind} | {rows} × {columns} | {:.1} | {:.1} | {:.2} | {excess:.0e} | {:?}, {status} |",
        1e3 * ours,
        1e3 * theirs,
        theirs / ours,
        report.stop
    );
}

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let number = |at: usize| arguments.get(at).map_or(0, |text| text.parse().expect("a number"));
    if let Some(kind) = arguments.first() {
        return compare(kind, number(1), number(2), number(3) as u64);
    }
    println!(
        "| Loss | Size | Ours, ms | Clarabel, ms | Ratio | Clarabel's loss above ours | Statuses |"
    );
    println!("|---|---|--:|--:|--:|--:|---|");
    TABLE.into_iter().for_each(|(kind, rows, columns)| compare(kind, rows, columns, 0));
}
