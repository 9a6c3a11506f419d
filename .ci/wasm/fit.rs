//! Fits and minimises in WebAssembly, with the clock, the thread pool and a 32-bit `usize` in play.

use delta_secant::autodiff::Graph;
use delta_secant::models::LeastSquares;
use delta_secant::ndarray::{Array1, Array2};
use delta_secant::{Minimizer, Stop, from_cost, minimize};
use std::time::Duration;
use wasm_bindgen::prelude::*;

#[wasm_bindgen]
pub fn run() -> Result<String, JsError> {
    // Enough rows for the kernels to share their work.
    let features = Array2::from_shape_fn((20_000, 16), |(i, j)| ((i * (j + 1)) as f64).sin());
    let weights = Array1::linspace(-1.0, 2.0, 16);
    let fit = LeastSquares::new(&features, features.dot(&weights) + 3.0)?.fit()?;
    assert!(fit.report().converged() && (&weights - &fit.weights()).abs().sum() < 1e-6);

    // The median, by the interior-point method.
    let graph = Graph::new();
    let errors = graph.constant(Array1::from(vec![1.0_f64, 4.0, 9.0])) - graph.parameter("x", ());
    let loss = graph.loss(errors.norm_l1())?;
    assert!((minimize(&loss, loss.zeros())?.x[0] - 4.0).abs() < 1e-6);

    let hurried = Minimizer::new().with_time_limit(Duration::ZERO);
    assert_eq!(hurried.minimize(&from_cost(|x: &f64| x.cosh()), 3.0)?.report.stop, Stop::TimeLimit);
    Ok(fit.report().to_string())
}
