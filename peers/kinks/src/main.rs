//! Convex graphs beside Clarabel.
//!
//! With no arguments it prints the table of `docs/benchmarks.md`. `KIND ROWS COLUMNS [SEED]` runs one
//! problem, and `gallery` those that have constraints or are smooth. `random COUNT [FIRST SEED]` compares
//! the answers on random problems, and `smooth` times the proof on easy ones.

mod gallery;
mod model;
mod problems;
mod random;
mod smooth;
mod twin;

use clarabel::solver::SolverStatus;
use delta_secant::Report;
use delta_secant::argmin::core::CostFunction;
use delta_secant::ndarray::Array1;
use model::Program;
use std::process::ExitCode;
use std::time::Instant;
use twin::with_writer;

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

/// Clarabel's point, status and time, with the faster of its two linear solvers. The time includes its
/// set-up, but not building its matrices.
fn clarabel(program: &Program, parameters: usize) -> (Array1<f64>, SolverStatus, f64) {
    let runs = ["qdldl", "faer"].map(|method| timed(program.job(method)));
    let ((mut x, status), time) = runs
        .into_iter()
        .min_by_key(|((_, status), time)| (*status != SolverStatus::Solved, time.to_bits()))
        .unwrap();
    x.truncate(parameters);
    (x.into(), status, time)
}

/// Our report and time, which includes building the graph; and Clarabel's cost, status and time.
type Results = ((Report, f64), (f64, SolverStatus, f64));

/// Clarabel's time includes the Gram matrix of a least-squares term.
fn with_kinks(kind: &str, rows: usize, columns: usize, seed: u64) -> Results {
    let model = problems::build(kind, rows, columns, seed);
    let ours = timed(|| {
        let loss = model.loss();
        delta_secant::minimize(&loss, loss.zeros()).unwrap().report
    });
    let (program, building) = timed(|| model.program());
    let gram = if kind.contains("lasso") && rows >= columns { building } else { 0.0 };
    let (x, status, time) = clarabel(&program, model.columns * model.outputs);
    (ours, (model.loss().cost(&x).unwrap(), status, time + gram))
}

fn from_gallery(kind: &str, rows: usize, columns: usize, seed: u64) -> Results {
    let input = gallery::input(rows, columns, seed);
    let (found, time) = timed(|| {
        with_writer(false, |writer| {
            gallery::write(writer, kind, input);
            random::solve(writer, 10_000).unwrap()
        })
    });
    let theirs = with_writer(true, |writer| {
        gallery::write(writer, kind, input);
        let (x, status, time) = clarabel(&writer.program.as_ref().unwrap().borrow(), found.x.len());
        (writer.graph.evaluate(writer.cost(), &x).unwrap().sum(), status, time)
    });
    ((found.report, time), theirs)
}

/// Prints a row of the table, and returns Clarabel's time over ours.
fn compare((kind, rows, columns): (&str, usize, usize), seed: u64) -> f64 {
    let run = if TABLE.iter().any(|row| row.0 == kind) { with_kinks } else { from_gallery };
    let ((report, ours), (cost, status, theirs)) = run(kind, rows, columns, seed);
    println!(
        "| {kind} | {rows} × {columns} | {:.2} | {:.2} | {:.2} | {:.0e} | {:?} in {}, {status} |",
        1e3 * ours,
        1e3 * theirs,
        theirs / ours,
        (cost - report.value) / report.value.abs(),
        report.stop,
        report.iterations
    );
    theirs / ours
}

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let number = |at: usize| arguments.get(at).map_or(0, |text| text.parse().expect("a number"));
    let table = match arguments.first().map(String::as_str) {
        None => [TABLE, gallery::TABLE].concat(),
        Some("gallery") => gallery::TABLE.to_vec(),
        Some("smooth") => {
            smooth::compare();
            return ExitCode::SUCCESS;
        }
        Some("random") => {
            let seeds = number(2) as u64..(number(1) + number(2)) as u64;
            return if random::compare(seeds) { ExitCode::SUCCESS } else { ExitCode::FAILURE };
        }
        Some(kind) => vec![(kind, number(1), number(2))],
    };
    println!(
        "| Problem | Size | Ours, ms | Clarabel, ms | Ratio | Clarabel's cost above ours | Stops |"
    );
    println!("|---|---|--:|--:|--:|--:|---|");
    let logs: f64 = table.iter().map(|&row| compare(row, number(3) as u64).ln()).sum();
    println!("Geometric mean of the ratios: {:.2}", (logs / table.len() as f64).exp());
    ExitCode::SUCCESS
}
