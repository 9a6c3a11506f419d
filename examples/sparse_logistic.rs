//! Sparse logistic regression by Frank-Wolfe on an L1 ball: which measurements of a red wine (Cortez
//! et al., 2009) say most about its quality?

use argmin::core::{Error, Executor, State};
use delta_secant::{FrankWolfe, models::Logistic, solver::L1Ball};
use ndarray::Axis;

fn main() -> Result<(), Error> {
    let wines = linfa_datasets::winequality();
    let names = wines.feature_names();
    // A ball treats all weights alike, so the features must share a scale.
    let centred = &wines.records - wines.records.sum_axis(Axis(0)) / wines.records.nrows() as f64;
    let features = centred / wines.records.std_axis(Axis(0), 0.0);
    let is_good = wines.targets.mapv(|quality| quality > 5);
    let model = Logistic::new(features.view(), is_good.view())?.without_intercept();
    let loss = model.loss()?;

    for radius in [0.5, 1.0, 2.0] {
        let solver = FrankWolfe::new(L1Ball::new(radius)?, 1e-3)?.with_pairwise_steps();
        let executor = Executor::new(loss.clone(), solver);
        let run = executor.configure(|state| state.param(loss.zeros()).max_iters(10_000)).run()?;
        let (cost, gap, iterations) = (run.state.cost, run.solver.duality_gap(), run.state.iter);
        println!(
            "radius {radius}: loss {cost:.3}, at most {gap:.1e} above the best, in {iterations} iterations"
        );
        let weights = run.state.get_param().into_iter().flatten();
        for (name, weight) in names.iter().zip(weights).filter(|(_, weight)| **weight != 0.0) {
            println!("  {weight:+.3}  {name}");
        }
    }
    Ok(())
}
