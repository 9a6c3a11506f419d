//! The efficient frontier of a long-only portfolio: the least variance for each target return.

use delta_secant::Stop;
use delta_secant::autodiff::Graph;
use delta_secant::ndarray::{Axis, array};

fn main() -> Result<(), delta_secant::Error> {
    // Made-up yearly returns and risks of bills, bonds, shares and gold.
    let (means, risks) = (array![0.02, 0.04, 0.09, 0.05], array![0.01, 0.06, 0.18, 0.16]);
    let correlations = array![
        [1.0, 0.2, 0.0, 0.0],
        [0.2, 1.0, 0.1, 0.2],
        [0.0, 0.1, 1.0, 0.05],
        [0.0, 0.2, 0.05, 1.0]
    ];
    let covariance = correlations * &risks * risks.view().insert_axis(Axis(1));

    let graph = Graph::<f64>::new();
    let weights = graph.parameter("weights", 4);
    let variance = weights.dot(&covariance).dot(weights);
    for target in [0.03, 0.05, 0.07, 0.085, 0.1] {
        let constraints = [
            weights.sum().equals(1.0),
            weights.at_least(0.0),
            weights.dot(&means).at_least(target),
        ];
        let problem = graph.constrained(variance, &constraints)?;
        let found = problem.solve()?;
        if found.report.stop == Stop::Infeasible {
            println!("return {target:.3}: no portfolio reaches it");
            continue;
        }
        // The multiplier is the derivative of the least variance by the target.
        println!(
            "return {target:.3}: risk {:.4}, weights {:.3}, multiplier {:.3}, {} with a gap of {:.0e}",
            found.report.value.sqrt(),
            problem.block("weights", &found.x)?,
            found.multipliers[2],
            found.report.stop,
            found.gap
        );
    }
    Ok(())
}
