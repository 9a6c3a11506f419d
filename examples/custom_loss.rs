//! A loss of a few lines, with no derivative written: a smooth 90th-percentile regression on the
//! diabetes data of Efron et al. (2004).

use delta_secant::autodiff::Graph;
use delta_secant::{Error, minimize};

fn main() -> Result<(), Error> {
    let data = linfa_datasets::diabetes();
    let (features, progression) = (&data.records, &data.targets);

    let graph = Graph::new();
    let (weights, bias) =
        (graph.parameter("weights", features.ncols()), graph.parameter("bias", ()));
    let excess = graph.constant(progression) - (graph.constant(features).dot(weights) + bias);
    let pinball = excess.softplus() * 0.9 + (-excess).softplus() * 0.1;
    let loss = graph.loss(pinball.sum() + weights.square().sum() * 1e-3)?;

    let found = minimize(&loss, loss.zeros())?;
    println!("the loss is {:?}\n{}", loss.curvature(), found.report);
    let (weights, bias) = (loss.block("weights", &found.x)?, loss.block("bias", &found.x)?.sum());
    println!("weights {weights:.1}, bias {bias:.1}");

    let predicted = (features * &weights).sum_axis(ndarray::Axis(1)) + bias;
    let below =
        progression.iter().zip(&predicted).filter(|(actual, bound)| actual <= bound).count();
    println!("{below} of {} patients are below the fitted bound", progression.len());
    Ok(())
}
