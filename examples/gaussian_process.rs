//! The hyperparameters of a Gaussian process, by maximising the marginal likelihood, on two features of
//! the diabetes data of Efron et al. (2004).

use delta_secant::autodiff::Graph;
use delta_secant::ndarray::{Array2, Axis, s};
use delta_secant::{Error, minimize};
use std::f64::consts::TAU;

fn main() -> Result<(), Error> {
    let (data, count) = (linfa_datasets::diabetes(), 100);
    let points = data.records.slice(s![..count, ..]).select(Axis(1), &[2, 8]);
    let values = data.targets.slice(s![..count]);
    let values = (&values - values.sum() / count as f64) / values.std(0.0);
    let squared_distances = Array2::from_shape_fn((count, count), |(i, j)| {
        (&points.row(i) - &points.row(j)).pow2().sum()
    });

    // The parameters are logarithms, which keeps the three positive.
    let graph = Graph::<f64>::new();
    let [signal, length, noise] =
        ["signal", "length", "noise"].map(|name| graph.parameter(name, ()).exp());
    let correlations = (-0.5 / length.square() * &squared_distances).exp();
    let covariance = signal * correlations + noise * Array2::<f64>::eye(count);
    let fit = covariance.solve(&values).dot(&values);
    let loss = graph.loss(0.5 * (fit + covariance.log_det() + count as f64 * TAU.ln()))?;

    let mut start = loss.zeros();
    loss.block_mut("length", &mut start)?.fill(0.1_f64.ln());
    let found = minimize(&loss, start)?;
    println!("{}\nsignal variance, length and noise variance: {:.4}", found.report, found.x.exp());

    // scikit-learn's `GaussianProcessRegressor`: see tests/fixtures/reference_examples.py.
    assert!(found.report.converged() && (found.report.value - 123.342_356_726).abs() < 1e-6);
    Ok(())
}
