//! Fits a loss with a kink, such as the quantile loss or the hinge, as a series of weighted least-squares fits.
//!
//! At the optimum only about as many rows as there are weights lie on their kink. Most others are clearly
//! on one side of it long before, and are merged into two rows (Portnoy and Koenker, 1997). Tall data starts
//! from fits to samples of its rows, which tell the sides for a start.

mod ascent;
mod barrier;
mod central;
mod measures;
mod narrowing;
mod rows;
mod squares;

use super::check::{Verdict, from_user};
use super::driver::{Counts, Driver, Monitor, Pause};
use super::goal::Standard;
use super::solver::cold_start;
use crate::report::Stop;

/// How many times a fit is begun.
const ATTEMPTS: u32 = 4;

/// An estimate of the solution for some rows.
pub struct Estimate {
    coefficients: Vec<f64>,
    /// The slope of each row's loss, including its sample weight.
    duals: Vec<f64>,
    /// Earlier coefficients, whose distance tells how far the scores may still move.
    earlier: Option<Vec<f64>>,
}

/// What the fits to all sets of rows share.
struct Run<'m> {
    standard: Standard,
    /// How often the method for the least-squares fits is to try harder.
    remedies: u32,
    counts: Counts,
    monitor: &'m mut dyn FnMut(Counts) -> Option<Stop>,
}

/// Fits the driver's problem from its point. `earlier` is the fit before that one on a path.
pub fn solve(driver: &mut Driver<'_>, earlier: Option<Vec<f64>>, monitor: Monitor<'_>) -> Pause {
    let (problem, standard) = (driver.problem, driver.standard);
    let tolerance = 0.5 * standard.tolerance;
    let mut duals = std::mem::take(&mut driver.duals);
    if earlier.is_none() {
        duals.fill(0.0);
    }
    let mut estimate = Estimate { coefficients: driver.point.coefficients.clone(), duals, earlier };
    for attempt in 0..ATTEMPTS {
        if attempt == 2 {
            // The weights may have drifted far along dependent columns, and would not come back.
            estimate.coefficients = cold_start(&problem);
        }
        let counts = driver.counts;
        let mut show = |counts: Counts| {
            driver.counts = counts;
            monitor(driver)
        };
        let mut run =
            Run { standard, remedies: attempt.saturating_sub(1), counts, monitor: &mut show };
        // Merged rows have their own rounding, so later attempts go without them.
        let ending = match attempt {
            0 => narrowing::fit(&mut run, &problem, &mut estimate, tolerance),
            _ => barrier::fit(&mut run, &problem, &mut estimate, None, tolerance),
        };
        driver.counts = run.counts;
        driver.point.coefficients.clone_from(&estimate.coefficients);
        driver.duals = std::mem::take(&mut estimate.duals);
        let verdict = driver.check_thoroughly();
        match ending {
            _ if verdict.is_converged => return Pause::Accepted(simplest(driver, verdict)),
            Err(stop) if stop != Stop::PrecisionLimit => return Pause::Stopped(stop),
            _ if verdict.value < driver.best.1 => {
                driver.best = (verdict.coefficients, verdict.value)
            }
            _ => estimate.coefficients = from_user(&problem, &driver.best.0),
        }
        estimate.duals = driver.duals.clone();
    }
    Pause::Stopped(Stop::PrecisionLimit)
}

/// Where many weights are optimal, an interior point lies amid them. This is the verdict on the start if that
/// is as good, or else on the fit without the traces that such a point leaves in weights that belong at zero.
fn simplest(driver: &mut Driver<'_>, accepted: Verdict) -> Verdict {
    let (problem, found) = (driver.problem, driver.point.coefficients.clone());
    let least = driver.settings.tolerance * accepted.reference;
    let is_trace = |feature: usize, weight: f64| {
        feature < problem.weight_count()
            && (f64::MIN_POSITIVE..least).contains(&(problem.penalty.lasso(feature) * weight.abs()))
            && problem.term(feature).clamp(0.0) == 0.0
    };
    let cleaned = found.iter().enumerate().map(|(j, &w)| if is_trace(j, w) { 0.0 } else { w });
    let start =
        (driver.best.1 <= accepted.value + least).then(|| from_user(&problem, &driver.best.0));
    for candidate in start.into_iter().chain([cleaned.collect(), found]) {
        if candidate == driver.point.coefficients {
            break;
        }
        driver.point.coefficients = candidate;
        let verdict = driver.check_thoroughly();
        if verdict.is_converged {
            return verdict;
        }
    }
    accepted
}
