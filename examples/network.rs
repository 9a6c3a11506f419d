//! A network with one hidden layer on Fisher's irises.

use delta_secant::autodiff::Graph;
use delta_secant::ndarray::Axis;
use delta_secant::{Error, minimize};

fn main() -> Result<(), Error> {
    let data = linfa_datasets::iris();
    let (features, species) = (&data.records, &data.targets);

    let graph = Graph::new();
    let inputs = graph.constant(features);
    let (first, second) = (graph.parameter("first", (4, 2)), graph.parameter("second", (2, 3)));
    let centred = inputs - inputs.mean_axis(Axis(0));
    let hidden = (centred.dot(first) + graph.parameter("first bias", 2)).tanh();
    let scores = hidden.dot(second) + graph.parameter("second bias", 3);
    let cross_entropy = scores.log_sum_exp_axis(Axis(1)) - scores.pick(species);
    let penalty = 0.5 * (first.square().sum() + second.square().sum());
    let loss = graph.loss(cross_entropy.sum() + penalty)?;

    // Zeros are a saddle of a network.
    let found = minimize(&loss, loss.random_start(0))?;
    println!("{}", found.report);
    println!("first layer\n{:.2}", loss.block("first", &found.x)?);

    // scikit-learn's `MLPClassifier` ends here too: see tests/fixtures/reference_examples.py.
    assert!(found.report.converged() && (found.report.value - 24.814_344_5_f64).abs() < 1e-6);
    Ok(())
}
