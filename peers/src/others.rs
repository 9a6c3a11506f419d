//! The peers in Rust, for logistic fits with l2 = 1. Their tolerance is an absolute gradient norm.
//!
//! basin has solvers but no models, so it gets the objective as its user would write it, with the
//! cost and the gradient sharing their pass over the data.

use crate::files::Features;
use crate::{Fallible, Reply, Request, timed};
use basin::{CostFunction, Executor, FirstOrderState, Gradient, Lbfgs};
use linfa::traits::Fit;
use ndarray::{Array1, Zip, s};
use std::convert::Infallible;

const MAX_ITERATIONS: u64 = 1_000_000;

struct Objective<'a> {
    features: &'a Features,
    labels: &'a Array1<bool>,
}

impl CostFunction for Objective<'_> {
    type Param = Array1<f64>;
    type Output = f64;
    type Error = Infallible;

    fn cost(&self, point: &Array1<f64>) -> Result<f64, Infallible> {
        Ok(self.cost_and_gradient(point)?.0)
    }
}

impl Gradient for Objective<'_> {
    type Gradient = Array1<f64>;

    fn gradient(&self, point: &Array1<f64>) -> Result<Array1<f64>, Infallible> {
        Ok(self.cost_and_gradient(point)?.1)
    }

    fn cost_and_gradient(&self, point: &Array1<f64>) -> Result<(f64, Array1<f64>), Infallible> {
        let (weights, intercept) = (point.slice(s![..-1]), point[point.len() - 1]);
        let mut slopes: Array1<f64> = match self.features {
            Features::Dense(matrix) => matrix.dot(&weights),
            Features::Sparse(matrix) => matrix * &weights,
        };
        let mut value = 0.5 * weights.dot(&weights);
        Zip::from(&mut slopes).and(self.labels).for_each(|entry, &label| {
            let flip = if label { -1.0 } else { 1.0 };
            let z = flip * (*entry + intercept);
            let tail = (-z.abs()).exp();
            value += z.max(0.0) + tail.ln_1p();
            *entry = flip * if z < 0.0 { tail } else { 1.0 } / (1.0 + tail);
        });
        let mut gradient = point.clone();
        gradient[point.len() - 1] = slopes.sum();
        let mut of_weights = gradient.slice_mut(s![..-1]);
        match self.features {
            Features::Dense(matrix) => Zip::from(matrix.rows())
                .and(&slopes)
                .for_each(|row, &slope| of_weights.scaled_add(slope, &row)),
            Features::Sparse(matrix) => of_weights += &(&matrix.transpose_view() * &slopes),
        }
        Ok((value, gradient))
    }
}

fn fit_by_basin(features: &Features, labels: &Array1<bool>, tolerance: f64) -> Fallible<Vec<f64>> {
    let columns = match features {
        Features::Dense(matrix) => matrix.ncols(),
        Features::Sparse(matrix) => matrix.cols(),
    };
    let solver = Lbfgs::new().with_absolute_gradient_l2_tolerance(tolerance);
    let start = FirstOrderState::new(Array1::zeros(columns + 1));
    let run =
        Executor::new(Objective { features, labels }, solver, start).max_iter(MAX_ITERATIONS).run();
    Ok(run.map_err(|error| format!("{error:?}"))?.param().to_vec())
}

pub fn fit(request: &Request) -> Fallible<Reply> {
    let (features, tolerance) = (request.features()?, request.tolerance);
    let labels = Array1::from(request.read("targets", |target| target > 0.0).unwrap_or_default());
    let (coefficients, seconds) =
        timed(request.repeat, || match (request.solver.as_str(), &features) {
            ("linfa-logistic", Features::Dense(matrix)) => {
                let fit = linfa_logistic::LogisticRegression::default()
                    .max_iterations(MAX_ITERATIONS)
                    .gradient_tolerance(tolerance)
                    .fit(&linfa::DatasetBase::new(matrix.view(), labels.view()))?;
                let sign = if fit.labels().pos.class { 1.0 } else { -1.0 };
                Ok(fit
                    .params()
                    .iter()
                    .chain([&fit.intercept()])
                    .map(|entry| sign * entry)
                    .collect())
            }
            _ => fit_by_basin(&features, &labels, tolerance),
        })?;
    Ok(Reply { seconds, coefficients, ..Reply::default() })
}
