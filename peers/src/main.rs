//! Times one Rust solver on one job, for `compare.py`.
//!
//! `fit FOLDER FAMILY L2 SOLVER TOLERANCE REPEAT` fits for each L1 penalty in `FOLDER/penalties`. It
//! prints the seconds and our gaps, and writes each fit's weights, then its intercepts, to
//! `FOLDER/fitted`. `wine FOLDER` writes the wine data, which only a crate ships.

mod files;
mod hand_written;

use delta_secant::GrowingBacktrackingLineSearch;
use delta_secant::autodiff::Data;
use delta_secant::models::{
    Fit, Kind, LeastSquares, Logistic, Model, Multinomial, Poisson, SingleScore,
};
use files::Features;
use linfa::traits::Fit as _;
use ndarray::Array1;
use std::path::Path;
use std::time::Instant;

type Fallible<T> = Result<T, Box<dyn std::error::Error>>;

const MAX_ITERATIONS: u64 = 1_000_000;

struct Job<'a> {
    features: Features,
    family: &'a str,
    targets: Vec<f64>,
    labels: Array1<bool>,
    classes: Vec<usize>,
    penalties: Vec<f64>,
    l2: f64,
}

#[derive(Default)]
struct Fitted {
    coefficients: Vec<f64>,
    gaps: Vec<f64>,
}

fn main() -> Fallible<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["wine", folder] => {
            let wines = linfa_datasets::winequality();
            files::write(&Path::new(folder).join("values"), wines.records.iter().copied())?;
            files::write(
                &Path::new(folder).join("quality"),
                wines.targets.iter().map(|&q| q as f64),
            )
        }
        ["fit", folder, family, l2, solver, tolerance, repeat] => {
            let (folder, tolerance) = (Path::new(folder), tolerance.parse()?);
            let job = Job::read(folder, family, l2.parse()?)?;
            let (mut fastest, mut runs, started) = (f64::INFINITY, 0, Instant::now());
            // The best of at least three runs and 0.3 seconds, as for the Python peers.
            let fitted = loop {
                let run = Instant::now();
                let fitted = job.fit(solver, tolerance)?;
                (fastest, runs) = (fastest.min(run.elapsed().as_secs_f64()), runs + 1);
                if repeat == "0" || (runs >= 3 && started.elapsed().as_secs_f64() >= 0.3) {
                    break fitted;
                }
            };
            [fastest].iter().chain(&fitted.gaps).for_each(|number| println!("{number:e}"));
            files::write(&folder.join("fitted"), fitted.coefficients)
        }
        _ => Err("usage: wine FOLDER | fit FOLDER FAMILY L2 SOLVER TOLERANCE REPEAT".into()),
    }
}

impl<'a> Job<'a> {
    fn read(folder: &Path, family: &'a str, l2: f64) -> Fallible<Self> {
        let targets = files::read_numbers(&folder.join(family))?;
        Ok(Self {
            features: files::read_features(folder)?,
            labels: targets.iter().map(|&target| target > 0.0).collect(),
            classes: targets.iter().map(|&target| target as usize).collect(),
            penalties: files::read_numbers(&folder.join("penalties"))?,
            family,
            targets,
            l2,
        })
    }

    /// Everything from the arrays to the coefficients is timed, checks of the data included.
    fn fit(&self, solver: &str, tolerance: f64) -> Fallible<Fitted> {
        let data: Data<'_> = match &self.features {
            Features::Dense(matrix) => matrix.into(),
            Features::Sparse(matrix) => matrix.into(),
        };
        let coefficients = match (solver, self.family, &self.features) {
            ("basin", ..) => hand_written::fit_by_basin(&self.features, &self.labels, tolerance)?,
            ("linfa-logistic", _, Features::Dense(matrix)) => {
                let settings = linfa_logistic::LogisticRegression::default().alpha(self.l2);
                let data = linfa::DatasetBase::new(matrix.view(), self.labels.view());
                let fit = settings
                    .max_iterations(MAX_ITERATIONS)
                    .gradient_tolerance(tolerance)
                    .fit(&data)?;
                let sign = if fit.labels().pos.class { 1.0 } else { -1.0 };
                fit.params().iter().chain([&fit.intercept()]).map(|entry| sign * entry).collect()
            }
            (_, "logistic", _) => {
                return self.ours(Logistic::new(data, &self.labels)?, solver, single);
            }
            (_, "poisson", _) => {
                return self.ours(Poisson::new(data, &self.targets)?, solver, single);
            }
            (_, "squares", _) => {
                return self.ours(LeastSquares::new(data, &self.targets)?, solver, single);
            }
            _ => {
                return self.ours(Multinomial::new(data, &self.classes)?, solver, |fit, out| {
                    out.extend(fit.weights().iter().chain(&fit.intercept()));
                });
            }
        };
        Ok(Fitted { coefficients, gaps: Vec::new() })
    }

    fn ours<K: Kind>(
        &self,
        model: Model<'_, K>,
        solver: &str,
        write: fn(&Fit<K>, &mut Vec<f64>),
    ) -> Fallible<Fitted> {
        let model = match solver {
            "delta-secant" => model,
            // Armijo's rule from a step of 1, halving and never growing.
            "backtracking" => {
                model.with_line_search(GrowingBacktrackingLineSearch::new().with_step_limit(1.0)?)
            }
            _ => return Err(format!("{solver} cannot do this job").into()),
        };
        let (model, mut fitted) = (model.with_l2(self.l2)?, Fitted::default());
        let mut record = |fit: &Fit<K>| {
            write(fit, &mut fitted.coefficients);
            fitted.gaps.push(if fit.report().converged() { fit.gap() } else { f64::INFINITY });
        };
        match self.penalties[..] {
            [l1] => record(&model.with_l1(l1)?.fit()?),
            _ => model.path_at(&self.penalties)?.fits().iter().for_each(record),
        }
        Ok(fitted)
    }
}

fn single<K: SingleScore>(fit: &Fit<K>, out: &mut Vec<f64>) {
    out.extend(fit.weights().iter().chain([&fit.intercept()]));
}
