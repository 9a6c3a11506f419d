//! Logistic regression on the unscaled red-wine data of Cortez et al. (2009), by argmin's L-BFGS
//! with our search and with Moré-Thuente.

use argmin::core::{Error, Executor};
use argmin::solver::{linesearch::MoreThuenteLineSearch, quasinewton::LBFGS};
use delta_secant::trace::{Recorder, Trace};
use delta_secant::{QuasiExactLineSearch, models::Logistic};

/// The optimum by scikit-learn 1.9's newton-cholesky.
const OPTIMUM: f64 = 839.083217251801;

fn main() -> Result<(), Error> {
    let wines = linfa_datasets::winequality();
    let is_good = wines.targets.mapv(|quality| quality > 5);
    let model = Logistic::new(wines.records.view(), is_good.view())?.with_l2(1.0)?;
    let loss = model.loss()?;

    println!(
        "{:<14} {:>12} {:>7} {:>10} {:>24}",
        "line search", "objective", "costs", "gradients", "queries to within 1e-8"
    );
    macro_rules! fit {
        ($label:literal, $search:expr) => {
            let recorder = Recorder::new($label).with_budget(100_000);
            let executor = Executor::new(recorder.wrap(loss.clone()), LBFGS::new($search, 10));
            let run = executor.configure(|state| state.param(loss.zeros())).run()?;
            print_row(&recorder.trace(), run.state.best_cost);
        };
    }
    fit!("quasi-exact", QuasiExactLineSearch::new());
    fit!("Moré-Thuente", MoreThuenteLineSearch::new());
    println!("Logistic::fit, by Newton's method: {:.6}", model.fit()?.report().value);
    Ok(())
}

fn print_row(trace: &Trace, objective: f64) {
    let reached = trace.losses().iter().position(|&loss| loss <= OPTIMUM * (1.0 + 1e-8));
    let reached = reached.map_or("never".to_owned(), |index| (index + 1).to_string());
    let (costs, gradients) = (trace.cost_queries(), trace.gradient_queries());
    println!("{:<14} {objective:>12.6} {costs:>7} {gradients:>10} {reached:>24}", trace.label());
}
