//! Runs fits for the Python scripts: a line of JSON in, a line of JSON out. Arrays travel as files.

mod files;
#[cfg(feature = "others")]
mod others;
mod ours;

use serde::{Deserialize, Serialize};
use std::path::PathBuf;
use std::time::Instant;

type Fallible<T> = Result<T, Box<dyn std::error::Error>>;

/// See `Problem` in `problem.py`.
#[derive(Deserialize)]
struct Request {
    folder: PathBuf,
    shape: (usize, usize),
    layout: String,
    single: bool,
    family: String,
    parameter: f64,
    /// One for a fit, several for a path, none for the default path.
    penalties: Vec<f64>,
    l2: f64,
    intercept: bool,
    non_negative: bool,
    standardize: bool,
    solver: String,
    /// For the peers only: our fits run at their defaults.
    #[cfg(feature = "others")]
    tolerance: f64,
    repeat: bool,
}

/// The coefficients go to the file `fitted`: each fit's weights, then its intercepts.
#[derive(Default, Serialize)]
struct Reply {
    seconds: f64,
    stops: Vec<String>,
    iterations: u64,
    /// The L1 penalty, the value and the gap of each fit. JSON has no infinity, so they are text.
    claims: Vec<[String; 3]>,
    #[serde(skip)]
    coefficients: Vec<f64>,
}

/// The last result, and the best time of three runs and 0.3 seconds, or of two seconds.
fn timed<T>(repeat: bool, mut run: impl FnMut() -> Fallible<T>) -> Fallible<(T, f64)> {
    let (mut fastest, mut runs, started) = (f64::INFINITY, 0, Instant::now());
    loop {
        let before = Instant::now();
        let result = run()?;
        (fastest, runs) = (fastest.min(before.elapsed().as_secs_f64()), runs + 1);
        if !repeat || started.elapsed().as_secs_f64() >= if runs >= 3 { 0.3 } else { 2.0 } {
            return Ok((result, fastest));
        }
    }
}

fn answer(line: &str) -> Fallible<String> {
    let request: Request = serde_json::from_str(line)?;
    let reply = match request.solver.as_str() {
        #[cfg(feature = "others")]
        "basin" | "linfa-logistic" => others::fit(&request)?,
        _ if request.single => ours::fit::<f32>(&request)?,
        _ => ours::fit::<f64>(&request)?,
    };
    files::write(&request.folder.join("fitted"), &reply.coefficients)?;
    Ok(serde_json::to_string(&reply)?)
}

fn main() -> Fallible<()> {
    for line in std::io::stdin().lines() {
        let refusal = |error| serde_json::json!({ "error": format!("{error}") }).to_string();
        println!("{}", answer(&line?).unwrap_or_else(refusal));
    }
    Ok(())
}
