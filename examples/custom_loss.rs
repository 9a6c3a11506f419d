//! A loss of a few lines, with no derivative written and no smoothing: a 90th-percentile regression on
//! the diabetes data of Efron et al. (2004).

use delta_secant::autodiff::Graph;
use delta_secant::{Error, minimize};

fn main() -> Result<(), Error> {
    let data = linfa_datasets::diabetes();
    let (features, progression) = (&data.records, &data.targets);

    let graph = Graph::new();
    let (weights, bias) =
        (graph.parameter("weights", features.ncols()), graph.parameter("bias", ()));
    let excess = progression - (graph.constant(features).dot(weights) + bias);
    let pinball = (0.9 * excess).max(-0.1 * excess);
    let loss = graph.loss(pinball.sum())?;

    let found = minimize(&loss, loss.zeros())?;
    println!("the loss is {:?}\n{}", loss.curvature(), found.report);
    let (weights, bias) = (loss.block("weights", &found.x)?, loss.block("bias", &found.x)?.sum());
    println!("weights {weights:.1}, bias {bias:.1}");

    let predicted = (features * &weights).sum_axis(ndarray::Axis(1)) + bias;
    let above = (progression - predicted).iter().filter(|excess| **excess > 1e-6).count();
    println!("{above} of {} patients are above the fitted bound", progression.len());
    Ok(())
}
