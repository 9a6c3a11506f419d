//! Times one Rust solver on one data set at one tolerance, for `compare.py`.
//!
//! `fit FOLDER SOLVER TOLERANCE` prints the seconds and writes the weights, then the intercept, to
//! `FOLDER/fitted`. `wine FOLDER` writes the wine data, which only a crate ships.

mod files;
mod hand_written;

use delta_secant::models::Logistic;
use delta_secant::{Lbfgs, Minimizer, Newton, Plain};
use files::Features;
use linfa::traits::Fit;
use ndarray::Array1;
use std::path::Path;
use std::time::Instant;

type Fallible<T> = Result<T, Box<dyn std::error::Error>>;

const MAX_ITERATIONS: u64 = 1_000_000;

fn main() -> Fallible<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["wine", folder] => {
            let wines = linfa_datasets::winequality();
            files::write(&Path::new(folder).join("values"), wines.records.iter().copied())?;
            files::write(
                &Path::new(folder).join("labels"),
                wines.targets.iter().map(|&q| f64::from(q > 5)),
            )
        }
        ["fit", folder, solver, tolerance] => {
            let (features, labels) = files::read_set(Path::new(folder))?;
            let (mut fastest, started) = (f64::INFINITY, Instant::now());
            // The best of as many runs as fit in a second, as for the Python peers.
            let fitted = loop {
                let run = Instant::now();
                let fitted = fit(&features, &labels, solver, tolerance.parse().ok())?;
                fastest = fastest.min(run.elapsed().as_secs_f64());
                if started.elapsed().as_secs_f64() >= 1.0 {
                    break fitted;
                }
            };
            println!("{fastest}");
            files::write(&Path::new(folder).join("fitted"), fitted)
        }
        _ => Err("usage: wine FOLDER | fit FOLDER SOLVER TOLERANCE".into()),
    }
}

/// Everything from the arrays to the coefficients is timed, checks of the data included.
fn fit(
    features: &Features,
    labels: &Array1<bool>,
    solver: &str,
    tolerance: Option<f64>,
) -> Fallible<Vec<f64>> {
    let model = || match features {
        Features::Dense(matrix) => Logistic::new(matrix, labels.view())?.with_l2(1.0),
        Features::Sparse(matrix) => Logistic::new(matrix, labels.view())?.with_l2(1.0),
    };
    macro_rules! ablation {
        ($solver:ident, $wrap:expr) => {{
            let model = model()?;
            let loss = model.loss()?;
            let start = loss.zeros();
            let minimizer =
                Minimizer::with_solver($solver::new().with_tolerance(tolerance.unwrap_or(0.0))?);
            minimizer.with_max_iterations(MAX_ITERATIONS).minimize(&$wrap(loss), start)?.x.to_vec()
        }};
    }
    Ok(match (solver, features, tolerance) {
        ("delta-secant", ..) => {
            let model = model()?;
            let fit = if let Some(tolerance) = tolerance {
                model.with_tolerance(tolerance)?
            } else {
                model
            }
            .fit()?;
            fit.weights().iter().copied().chain([fit.intercept()]).collect()
        }
        ("lbfgs-line", ..) => ablation!(Lbfgs, std::convert::identity),
        ("lbfgs-plain", ..) => ablation!(Lbfgs, Plain),
        ("newton-line", ..) => ablation!(Newton, std::convert::identity),
        ("newton-plain", ..) => ablation!(Newton, Plain),
        ("linfa-logistic", Features::Dense(matrix), Some(tolerance)) => {
            let settings = linfa_logistic::LogisticRegression::default()
                .alpha(1.0)
                .max_iterations(MAX_ITERATIONS);
            let data = linfa::DatasetBase::new(matrix.view(), labels.view());
            let fit = settings.gradient_tolerance(tolerance).fit(&data)?;
            let sign = if fit.labels().pos.class { 1.0 } else { -1.0 };
            fit.params().iter().chain([&fit.intercept()]).map(|entry| sign * entry).collect()
        }
        ("basin", _, Some(tolerance)) => hand_written::fit_by_basin(features, labels, tolerance)?,
        _ => return Err(format!("{solver} cannot fit this set").into()),
    })
}
