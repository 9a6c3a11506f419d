//! Fits a loss with a kink, such as the quantile loss or the hinge, as a series of smooth fits.
//!
//! At the optimum only about as many rows as there are weights lie on their kink. Most others are clearly
//! on one side of it long before, and are merged into two rows (Portnoy and Koenker, 1997). Tall data starts
//! from fits to samples of its rows, which tell the sides for a start.

mod ascent;
mod lagrangian;
mod rows;

use super::check::Verdict;
use super::driver::{Counts, Driver, Monitor, Pause};
use super::plan::Sizes;
use super::point::finish_scores;
use super::problem::{Problem, Settings};
use crate::kernel::vector::update;
use crate::report::Stop;
use rows::Subset;

/// A row may yet cross its kink if it is nearer than this multiple of its latest move plus a typical one.
const SAFETY: f64 = 0.7;
/// A typical move is this multiple of the median one.
const TYPICAL: f64 = 1.5;
/// The smoothing starts at this share of a typical move, and shrinks by this factor in each round.
const FIRST_WIDTH: f64 = 0.5;
const NARROWING: f64 = 0.1;
/// The least width, as a share of the mean loss. The slopes lose as many digits.
const LEAST_WIDTH: f64 = 1e-6;
/// A smooth fit is solved to this share of the gap that is left.
const INNER_ACCURACY: f64 = 1e-3;
/// The rounds without a smaller gap after which a fit gives up.
const PATIENCE: u32 = 5;

/// An estimate of the solution for some rows.
pub struct Estimate {
    coefficients: Vec<f64>,
    /// The slope of each row's loss, including its sample weight.
    duals: Vec<f64>,
    /// Earlier coefficients, whose distance tells how far the scores may still move.
    earlier: Option<Vec<f64>>,
    /// The range of residuals over which a kink is rounded off; `None` to choose it from the data.
    width: Option<f64>,
}

/// What all the smooth fits of one run share.
struct Run<'m> {
    settings: Settings,
    counts: Counts,
    monitor: &'m mut dyn FnMut(Counts) -> Option<Stop>,
}

/// Fits the driver's problem from its point. `earlier` is the fit before that one on a path.
pub fn solve(driver: &mut Driver<'_>, earlier: Option<Vec<f64>>, monitor: Monitor<'_>) -> Pause {
    let (problem, tolerance) = (driver.problem, driver.settings.tolerance);
    let is_cold = earlier.is_none();
    let mut duals = std::mem::take(&mut driver.duals);
    if is_cold {
        duals.fill(0.0);
    }
    let mut estimate =
        Estimate { coefficients: driver.point.coefficients.clone(), duals, earlier, width: None };
    // Merged rows and carried scores have their own rounding, so a second try goes without the former.
    // Narrow smoothing costs the slopes digits, so the last try widens it again.
    for attempt in 0..3 {
        let may_merge = attempt == 0;
        let tolerance = tolerance * if may_merge { 0.5 } else { 0.05 };
        if attempt == 2 {
            estimate.width = estimate.width.map(|width| width / LEAST_WIDTH.sqrt());
        }
        let (settings, counts) = (driver.settings, driver.counts);
        let mut show = |counts: Counts| {
            driver.counts = counts;
            monitor(driver)
        };
        let mut run = Run { settings, counts, monitor: &mut show };
        let ending = if may_merge {
            run.first_try(&problem, &mut estimate, tolerance, is_cold)
        } else {
            run.fit(&problem, &mut estimate, tolerance, false)
        };
        driver.counts = run.counts;
        driver.point.coefficients.clone_from(&estimate.coefficients);
        driver.duals = std::mem::take(&mut estimate.duals);
        let verdict = driver.check_thoroughly();
        let verdict = if verdict.is_converged {
            without_traces(driver, &verdict).unwrap_or(verdict)
        } else {
            verdict
        };
        match ending {
            _ if verdict.is_converged => return Pause::Accepted(verdict),
            Err(stop) if stop != Stop::PrecisionLimit => return Pause::Stopped(stop),
            _ => (estimate.duals, estimate.earlier) = (driver.duals.clone(), None),
        }
    }
    Pause::Stopped(Stop::PrecisionLimit)
}

/// Where the optimum is degenerate, smoothing leaves traces in weights that belong at zero. This is the
/// verdict without them, if there are any and the check still accepts the fit.
fn without_traces(driver: &mut Driver<'_>, verdict: &Verdict) -> Option<Verdict> {
    let (problem, before) = (driver.problem, driver.point.coefficients.clone());
    let least = driver.settings.tolerance * verdict.reference;
    let mut has_traces = false;
    for (feature, weight) in
        driver.point.coefficients[..problem.weight_count()].iter_mut().enumerate()
    {
        let is_trace = *weight != 0.0
            && (f64::MIN_POSITIVE..least)
                .contains(&(problem.penalty.lasso(feature) * weight.abs()));
        if is_trace && problem.penalty.term(feature).clamp(0.0) == 0.0 {
            (*weight, has_traces) = (0.0, true);
        }
    }
    let cleaned = has_traces.then(|| driver.check_thoroughly())?;
    if !cleaned.is_converged {
        driver.point.coefficients = before;
        driver.check_thoroughly();
    }
    cleaned.is_converged.then_some(cleaned)
}

/// Each row's distance from its kink, with a sign; 0 without weight.
fn residuals(problem: &Problem<'_>, coefficients: &[f64], out: &mut [f64]) {
    let origin = problem.family.origin();
    problem.pass(1).scoring(coefficients).run([out], |rows, [out], block| {
        finish_scores(problem, rows.clone(), block);
        update(out, block, &problem.rows.targets[rows.clone()], move |_, z, y| z - (y - origin));
        problem.clear_ignored(rows, out);
        []
    });
}

impl Run<'_> {
    fn first_try(
        &mut self,
        problem: &Problem<'_>,
        estimate: &mut Estimate,
        tolerance: f64,
        is_cold: bool,
    ) -> Result<(), Stop> {
        if ascent::ascend(self, problem, estimate, tolerance)? {
            return Ok(());
        } else if is_cold {
            estimate.duals.fill(0.0);
            self.start_from_samples(problem, estimate)?;
        }
        self.fit(problem, estimate, tolerance, true)
    }

    /// Fits ever larger samples, each about as accurately as it describes all rows.
    fn start_from_samples(
        &mut self,
        problem: &Problem<'_>,
        estimate: &mut Estimate,
    ) -> Result<(), Stop> {
        for size in problem.sizes().sample_sizes() {
            let subset = Subset::sample(problem, size);
            let mut own = Estimate {
                coefficients: estimate.coefficients.clone(),
                duals: vec![0.0; subset.len()],
                earlier: estimate.earlier.take(),
                width: None,
            };
            let tolerance = (0.1 * (problem.weight_count() + 1) as f64 / size as f64)
                .max(self.settings.tolerance);
            match subset.with_problem(problem, |sample| self.fit(sample, &mut own, tolerance, true))
            {
                Ok(()) | Err(Stop::PrecisionLimit) => {}
                stopped => return stopped,
            }
            estimate.earlier =
                Some(std::mem::replace(&mut estimate.coefficients, own.coefficients));
        }
        Ok(())
    }

    /// Improves the estimate until its gap, as a share of the objective, is about `tolerance`.
    fn fit(
        &mut self,
        problem: &Problem<'_>,
        estimate: &mut Estimate,
        tolerance: f64,
        may_merge: bool,
    ) -> Result<(), Stop> {
        let sizes: Sizes = problem.sizes();
        let (mut now, mut moves) = (vec![0.0; sizes.rows], vec![0.0; sizes.rows]);
        residuals(problem, &estimate.coefficients, &mut now);
        let mut has_moved = estimate
            .earlier
            .take()
            .map(|earlier| residuals(problem, &earlier, &mut moves))
            .is_some();
        let (mut kept, mut safety) = (Vec::new(), SAFETY);
        let (mut is_feasible, mut least_gap, mut stalls) = (false, f64::INFINITY, 0);
        loop {
            let [value, gap, floor] = lagrangian::standing(problem, estimate, &now);
            let target = (tolerance * value).max(floor);
            (least_gap, stalls) = if gap < 0.9 * least_gap || !is_feasible {
                (gap, stalls * u32::from(!is_feasible))
            } else {
                (least_gap, stalls + 1)
            };
            if is_feasible && gap <= target {
                return Ok(());
            } else if stalls >= PATIENCE || !value.is_finite() {
                return Err(Stop::PrecisionLimit);
            }
            update(&mut moves, &now, &now, |before, now, _| (now - before).abs());
            let typical = has_moved
                .then(|| lagrangian::median_size(&moves).map(|median| TYPICAL * median))
                .flatten();
            let width = *estimate.width.get_or_insert_with(|| {
                lagrangian::first_width(problem, &now, typical.map(|typical| FIRST_WIDTH * typical))
            });
            // After a fit to merged rows, only those that have crossed their kink, or nearly, are in doubt.
            let share = if kept.is_empty() { safety } else { 0.25 * safety };
            let in_doubt = |row: usize| {
                let reach = share * (moves[row] + typical.unwrap_or(0.0)) + width;
                now[row].abs() <= reach
                    || (is_feasible && lagrangian::has_crossed(problem, estimate, row, now[row]))
            };
            let chosen =
                (may_merge && has_moved).then(|| rows::choose(problem, &kept, in_doubt)).flatten();
            let ending = match chosen {
                Some(rows) => {
                    (kept, safety) = (rows, 2.0 * safety);
                    is_feasible = true;
                    self.fit_merged(problem, estimate, (&kept, &now), tolerance)
                }
                None => {
                    kept.clear();
                    let accuracy = INNER_ACCURACY * gap.min(value);
                    is_feasible = accuracy <= 10.0 * target;
                    let is_final = is_feasible && tolerance <= self.settings.tolerance;
                    let least_width =
                        (LEAST_WIDTH * value).max(1e3 * floor) / problem.total_weight();
                    estimate.width = Some((NARROWING * width).max(least_width).min(width));
                    // A smooth fit that could still gain g leaves a gap of up to g times its condition number.
                    let ridge = (0..sizes.columns)
                        .map(|j| problem.penalty.term(j).l2)
                        .fold(f64::INFINITY, f64::min);
                    let stiffness = problem.survey.norm.powi(2) * problem.total_weight()
                        / sizes.rows as f64
                        / width;
                    let accuracy = if is_final {
                        target * (ridge / stiffness).min(INNER_ACCURACY)
                    } else {
                        accuracy
                    };
                    lagrangian::update(self, problem, estimate, width, accuracy)
                }
            };
            match ending {
                Err(Stop::PrecisionLimit) => stalls += 1,
                other => other?,
            }
            std::mem::swap(&mut now, &mut moves);
            residuals(problem, &estimate.coefficients, &mut now);
            has_moved = true;
            if !kept.is_empty() {
                // The smoothing must be wide enough for the rows that have crossed to feel it.
                let crossed = (0..sizes.rows)
                    .filter(|&row| lagrangian::has_crossed(problem, estimate, row, now[row]));
                let (count, total) = crossed
                    .fold((0.0, 0.0), |(count, total), row| (count + 1.0, total + now[row].abs()));
                estimate.width =
                    estimate.width.map(|width| width.max(NARROWING * total / f64::max(count, 1.0)));
            }
        }
    }

    /// Fits the `kept` rows and the merged others. Their loss is never above that of all rows, and their
    /// dual point is one for all rows too.
    fn fit_merged(
        &mut self,
        problem: &Problem<'_>,
        estimate: &mut Estimate,
        (kept, residuals): (&[usize], &[f64]),
        tolerance: f64,
    ) -> Result<(), Stop> {
        let (subset, duals) = Subset::merged(problem, kept, residuals, &mut estimate.duals);
        let mut own = Estimate {
            coefficients: estimate.coefficients.clone(),
            duals,
            earlier: None,
            width: estimate.width,
        };
        let ending = subset
            .with_problem(problem, |merged| self.fit(merged, &mut own, 0.8 * tolerance, true));
        subset.spread(kept, &own.duals, &mut estimate.duals);
        (estimate.coefficients, estimate.width) = (own.coefficients, own.width);
        ending
    }
}
