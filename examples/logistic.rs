//! The paper's loss-per-query figure, and our defaults beside argmin's line searches.
//!
//! Usage: `cargo run --example logistic [-- [SEED] [OUTPUT.svg]]`

use argmin::core::{Error, Executor, IterState, Solver};
use argmin::solver::gradientdescent::SteepestDescent as ArgminDescent;
use argmin::solver::linesearch::{
    BacktrackingLineSearch, HagerZhangLineSearch, MoreThuenteLineSearch, condition::ArmijoCondition,
};
use delta_secant::LineSearchSettings;
use delta_secant::models::SoftmaxLoss;
use delta_secant::trace::{Recorded, Recorder, Trace};
use delta_secant::{
    GrowingBacktrackingLineSearch, ProbeRule, QuasiExactLineSearch, SteepestDescent,
};
use ndarray::Array1;
use std::process::ExitCode;

const QUERIES: usize = 2000;
const USAGE: &str = "usage: cargo run --example logistic [-- [SEED] [OUTPUT.svg]]";

type State = IterState<Array1<f64>, Array1<f64>, (), (), (), f64>;

fn main() -> ExitCode {
    let (mut seed, mut path) = (0, "plots/logistic.svg".to_owned());
    for argument in std::env::args().skip(1) {
        match argument.parse() {
            Ok(number) => seed = number,
            Err(_) if argument.ends_with(".svg") => path = argument,
            Err(_) if argument == "--help" || argument == "-h" => {
                println!("{USAGE}");
                return ExitCode::SUCCESS;
            }
            Err(_) => {
                eprintln!(
                    "`{argument}` is neither a whole number nor a path ending in .svg\n{USAGE}"
                );
                return ExitCode::FAILURE;
            }
        }
    }
    match compare(&SoftmaxLoss::new(seed), &path) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("{error}");
            ExitCode::FAILURE
        }
    }
}

fn compare(loss: &SoftmaxLoss, path: &str) -> Result<(), Error> {
    // The ordering in the paper's caption appears when every search restarts at step 1.
    let as_published = |label: String, search: LineSearchSettings| {
        run(loss, &label, SteepestDescent::new().with_line_search(search).without_step_reuse())
    };
    let mut paper = Vec::new();
    for c in [0.1, 1.0, 10.0, 100.0] {
        let search = QuasiExactLineSearch::new().with_rule(ProbeRule::Paper).with_c(c)?;
        paper.push(as_published(format!("quasi-exact, c = {c}"), search.into()));
    }
    for epsilon in [0.001, 0.01, 0.1, 0.5] {
        let search = GrowingBacktrackingLineSearch::new()
            .with_rule(ProbeRule::Paper)
            .with_epsilon(epsilon)?;
        paper.push(as_published(format!("backtracking, ε = {epsilon}"), search.into()));
    }

    let armijo = BacktrackingLineSearch::new(ArmijoCondition::new(1e-4)?);
    let defaults = [
        run(loss, "quasi-exact (ours)", ArgminDescent::new(QuasiExactLineSearch::new())),
        run(
            loss,
            "growing backtracking (ours)",
            ArgminDescent::new(GrowingBacktrackingLineSearch::new()),
        ),
        run(loss, "quasi-exact in our SteepestDescent", SteepestDescent::new()),
        run(loss, "Backtracking (argmin)", ArgminDescent::new(armijo)),
        run(loss, "Moré-Thuente (argmin)", ArgminDescent::new(MoreThuenteLineSearch::new())),
        run(loss, "Hager-Zhang (argmin)", ArgminDescent::new(HagerZhangLineSearch::new())),
    ];

    let panels = [
        ("The paper's experiment", &paper[..]),
        ("Defaults, in argmin's steepest descent", &defaults[..]),
    ];
    for (title, traces) in panels {
        println!("{title:<38} {:>9} {:>9} {:>9}", "after 200", "500", QUERIES);
        traces.iter().for_each(print_row);
    }
    delta_secant::plot::plot_panels(path, &panels)?;
    println!("wrote {path}");
    Ok(())
}

fn run(
    loss: &SoftmaxLoss,
    label: &str,
    solver: impl Solver<Recorded<SoftmaxLoss>, State>,
) -> Trace {
    let recorder = Recorder::new(label).with_budget(QUERIES);
    let executor = Executor::new(recorder.wrap(loss.clone()), solver);
    match executor.configure(|state| state.param(loss.start())).run() {
        Err(error)
            if !matches!(error.downcast_ref(), Some(delta_secant::Error::BudgetSpent(_))) =>
        {
            recorder.trace().with_failure(error)
        }
        _ => recorder.trace(),
    }
}

fn print_row(trace: &Trace) {
    let after = |queries: usize| trace.losses()[queries.min(trace.queries()) - 1];
    match trace.failure() {
        Some(_) => println!("  {:<36} failed after {} queries", trace.label(), trace.queries()),
        None => println!(
            "  {:<36} {:>9.1e} {:>9.1e} {:>9.1e}",
            trace.label(),
            after(200),
            after(500),
            after(QUERIES)
        ),
    }
}
