//! A whole fit or path: the start, the driver's pauses, and the result as the check states it.

use super::check::{BATCH, Verdict, from_user};
use super::driver::{Counts, Driver, Earlier, Monitor, Pause};
use super::problem::{Across, Problem, Settings};
use super::proximal::GramPath;
use super::separation::{self, Existence};
use super::step::Buffers;
use super::{kinked, row_space};
use crate::error::{Error, finite};
use crate::kernel::rows::centre_rows;
use crate::report::{Limits, Readable, Report, Stop, Watch};
use std::ops::ControlFlow;

/// Newton's method needs tens of iterations; this many mean that something is wrong.
pub const MOST_ITERATIONS: u64 = 1000;

pub struct Solution {
    /// The user's: the weights, and then the intercepts.
    pub coefficients: Vec<f64>,
    pub report: Report<f64>,
    pub gap: f64,
    pub diverging: Vec<usize>,
}

/// Fits a problem, and fits it again for other L1 penalties from where the last fit ended.
pub struct Solver<'a> {
    driver: Driver<'a>,
    /// Why the watch has ended a whole path.
    halt: Option<Stop>,
    /// On a path, the fit before the driver's point.
    earlier: Option<Earlier>,
    /// The features that were proven to diverge under an L1 penalty, and so do under any other above 0.
    diverging: Option<Vec<usize>>,
}

/// The least weights that the bounds allow, with good intercepts.
pub fn cold_start(problem: &Problem<'_>) -> Vec<f64> {
    let (count, outputs) = (problem.weight_count(), problem.outputs());
    let mut start: Vec<f64> =
        (0..count + outputs).map(|index| problem.term(index).clamp(0.0)).collect();
    if let Some(&Across { means: (rows, offsets), .. }) =
        problem.across.filter(|_| problem.intercept)
    {
        start[count..].copy_from_slice(&problem.family.intercepts(rows, Some(offsets)));
    } else if problem.intercept {
        let mut scores = Vec::new();
        if outputs == 1 && start.iter().any(|&weight| weight != 0.0) {
            scores.resize(problem.design.rows(), 0.0);
            problem.pass(1).scoring(&start).write_scores(&mut scores);
            super::point::finish_scores(problem, 0..scores.len(), &mut scores);
        }
        let offsets = if scores.is_empty() { problem.offsets } else { Some(&scores[..]) };
        start[count..].copy_from_slice(&problem.family.intercepts(problem.rows, offsets));
    }
    start
}

/// The nearest to the user's coefficients that the problem allows, as the solver's.
fn warm_start(problem: &Problem<'_>, user: &[f64]) -> Vec<f64> {
    let (count, outputs, mut start) = (problem.weight_count(), problem.outputs(), user.to_vec());
    if outputs > 1 && problem.penalty.is_smooth() {
        centre_rows(&mut start, outputs);
    }
    for (index, weight) in start.iter_mut().enumerate() {
        let is_unused =
            if index < count { problem.is_constant(index / outputs) } else { !problem.intercept };
        *weight = problem.term(index).clamp(if is_unused { 0.0 } else { *weight });
    }
    from_user(problem, &start)
}

impl<'a> Solver<'a> {
    /// Starts from the user's coefficients if they are better than zero weights with good intercepts.
    ///
    /// # Errors
    /// If the objective overflows at the start.
    pub fn new(
        problem: Problem<'a>,
        settings: Settings,
        start: Option<&[f64]>,
    ) -> Result<Self, Error> {
        let mut driver = Driver::new(problem, settings, cold_start(&problem));
        if let Some(start) = start {
            let (cold, value) = (driver.point.coefficients.clone(), driver.value());
            driver.move_to(warm_start(&problem, start));
            if driver.value() > value || !driver.value().is_finite() {
                driver.move_to(cold);
            }
        }
        finite("the cost at the start point", driver.value())?;
        Ok(Self { driver, halt: None, earlier: None, diverging: None })
    }

    /// The gradient of the loss, for a problem whose bounds fix the weights that are penalised.
    pub fn gradient_at_optimum(mut self) -> Vec<f64> {
        let problem = &self.driver.problem;
        // For zero weights without offsets, the start is exact unless the loss's curvature jumps.
        let is_exact = problem.offsets.is_none()
            && problem.across.is_none()
            && !problem.family.has_curvature_jumps()
            && (0..problem.design.columns()).all(|j| problem.penalty.term(j).bounds == [0.0; 2]);
        if !is_exact {
            let limits = Limits { iterations: MOST_ITERATIONS, ..Limits::NONE };
            self.solve(&mut Watch::new(limits, &mut |_| ControlFlow::Continue(())));
        }
        if self.driver.problem.family.is_kinked() {
            // On a kink the slope is what the dual point says.
            self.driver.check_thoroughly();
            return self.driver.point.gradient;
        }
        self.driver.gradient().to_vec()
    }

    /// The solutions for these L1 penalties in order, up to the one in which the watch ends the run.
    pub fn solve_path(&mut self, penalties: &[f64], watch: &mut Watch<'_, f64>) -> Vec<Solution> {
        let mut fits = Vec::new();
        let (problem, driver) = (self.driver.problem, &mut self.driver);
        let pays = problem.family.is_quadratic() && problem.sizes().has_gram_path(penalties.len());
        let mut batches =
            (pays && agreed(&problem, watch.check(0, &[], 0.0)).is_none()).then(|| {
                driver.gradient();
                GramPath::new(problem, &driver.point, driver.goal())
            });
        'path: for (first, batch) in (0..).step_by(BATCH).zip(penalties.chunks(BATCH)) {
            let mut found = batches.as_mut().map(|path| path.solve(batch).into_iter());
            for (number, &l1) in (first + 1..).zip(batch) {
                let place = format!("penalty {number} of {}", penalties.len());
                let verdict = found.as_mut().and_then(Iterator::next);
                let fit = match verdict {
                    Some(verdict) if verdict.is_converged && self.halt.is_none() => {
                        let counts = Counts { iterations: 1, costs: 1, gradients: 1 };
                        self.announce(
                            &verdict,
                            counts,
                            &format!("{place}: one Gram matrix"),
                            watch,
                        );
                        solution(verdict, Stop::Converged, counts, Vec::new())
                    }
                    unproven => {
                        let earlier = self.go_on_to(l1, number > 1 && unproven.is_none());
                        if let Some(verdict) =
                            unproven.filter(|verdict| verdict.value < self.driver.value())
                        {
                            self.driver
                                .move_to(from_user(&self.driver.problem, &verdict.coefficients));
                        }
                        self.solve_at(&format!("{place}: "), earlier, watch)
                    }
                };
                // A path that is cut between two fits ends with the start of the next, which says why.
                let is_last = self.halt == Some(fit.report.stop);
                fits.push(fit);
                if is_last {
                    break 'path;
                }
            }
        }
        let converged = fits.iter().filter(|fit| fit.report.converged()).count();
        watch.say(&format_args!("{converged} of {} fits on the path converged", penalties.len()));
        fits
    }

    pub fn solve(&mut self, watch: &mut Watch<'_, f64>) -> Solution {
        let found = self.solve_at("", None, watch);
        let (gap, method) = (Readable(found.gap), &self.driver.method);
        watch.say(&format_args!("{}, within {gap:.2} of the optimum; {method}", found.report));
        found
    }

    /// Prepares the driver for the next penalty. If it `is_fitted` for the last one, the start is extrapolated
    /// from the last two fits. Returns the coefficients of the earlier of those.
    fn go_on_to(&mut self, l1: f64, is_fitted: bool) -> Option<Vec<f64>> {
        let (driver, last) = (&mut self.driver, self.earlier.take());
        let (problem, point) = (driver.problem, &driver.point);
        // A quadratic loss is solved in one step from anywhere, and one with a kink moves in jumps.
        let is_curved = !(problem.family.is_quadratic() || problem.family.is_kinked());
        let scores = if is_curved && is_fitted { point.scores.clone() } else { Vec::new() };
        self.earlier = is_fitted.then(|| Earlier {
            l1: problem.penalty.l1,
            coefficients: point.coefficients.clone(),
            scores,
        });
        driver.restart(l1);
        if self.diverging.is_some() {
            driver.watchdog.expect_divergence();
        }
        let last = last.filter(|_| is_fitted)?;
        let share = (l1 - problem.penalty.l1) / (problem.penalty.l1 - last.l1);
        if is_curved && share > 0.0 && l1 > 0.0 {
            driver.extrapolate(&last, share.min(2.0));
        }
        Some(last.coefficients)
    }

    /// Shows a finished fit to the watch, which may end the path.
    fn announce(
        &mut self,
        verdict: &Verdict,
        counts: Counts,
        detail: &str,
        watch: &mut Watch<'_, f64>,
    ) {
        let stop = watch.check_with_gap(
            counts.iterations,
            &verdict.coefficients,
            verdict.value,
            verdict.gap,
            &detail,
        );
        self.halt = self
            .halt
            .or(agreed(&self.driver.problem, stop).filter(|stop| *stop != Stop::IterationLimit));
    }

    /// `place` begins the progress line.
    fn solve_at(
        &mut self,
        place: &str,
        mut earlier: Option<Vec<f64>>,
        watch: &mut Watch<'_, f64>,
    ) -> Solution {
        let (mut alternative, mut shown) = (row_space::time(&self.driver.problem), None);
        let mut halt = self.halt;
        let mut monitor = |driver: &Driver<'_>| {
            if halt.is_some() {
                return halt;
            }
            let (iterations, detail) =
                (driver.counts.iterations, format_args!("{place}{}", driver.method));
            // A driver that goes on after a pause asks again.
            if shown.replace(iterations) == Some(iterations) {
                return None;
            }
            let (coefficients, value) = (driver.user_coefficients(), driver.value());
            let stop =
                watch.check_with_gap(iterations, &coefficients, value, f64::INFINITY, &detail);
            let stop = agreed(&driver.problem, stop);
            halt = stop.filter(|stop| *stop != Stop::IterationLimit);
            stop
        };
        let (mut stop, mut verdict, existence) = loop {
            let pause = match run(&mut self.driver, earlier.take(), alternative, &mut monitor) {
                Pause::Overtaken => {
                    alternative = f64::INFINITY;
                    let Some(pause) = row_space::solve(&mut self.driver, &mut monitor) else {
                        continue;
                    };
                    pause
                }
                pause => pause,
            };
            match pause {
                Pause::Accepted(verdict) => {
                    let existence = self.existence();
                    let (stop, verdict) = self.driver.stored(verdict);
                    break (stop, verdict, existence);
                }
                Pause::Stopped(stop) => {
                    let is_given_up = stop == Stop::PrecisionLimit;
                    let existence = if is_given_up { self.existence() } else { Existence::Minimum };
                    let verdict = self.driver.last_verdict(stop);
                    let is_accepted = is_given_up && verdict.is_converged;
                    break (if is_accepted { Stop::Converged } else { stop }, verdict, existence);
                }
                _ => {
                    if let found @ Existence::NoMinimum(_) = self.existence() {
                        break (Stop::NoMinimum, self.driver.last_verdict(Stop::NoMinimum), found);
                    }
                }
            }
        };
        let mut diverging = Vec::new();
        verdict = verdict.sharpened(&self.driver.problem);
        match existence {
            Existence::Minimum => {}
            Existence::NoMinimum(features) => {
                (stop, verdict.gap, diverging) = (Stop::NoMinimum, f64::INFINITY, features)
            }
            Existence::Unknown => stop = Stop::PrecisionLimit,
        }
        match stop {
            // The watch's word holds for the path, even if this fit has turned out to be done.
            _ if halt.is_some() => self.halt = halt,
            Stop::IterationLimit => {}
            _ => self.announce(
                &verdict,
                self.driver.counts,
                &format!("{place}{}", self.driver.method),
                watch,
            ),
        }
        solution(verdict, stop, self.driver.counts, diverging)
    }

    fn existence(&mut self) -> Existence {
        let Driver { problem, point, changes, duals, .. } = &mut self.driver;
        if !problem.may_lack_minimum() {
            return Existence::Minimum;
        }
        let has_lasso = problem.penalty.l1 > 0.0;
        if let Some(features) = self.diverging.clone().filter(|_| has_lasso) {
            return Existence::NoMinimum(features);
        }
        let found = separation::search(problem, point, Buffers { changes, scratch: duals });
        duals.copy_from_slice(&point.slopes);
        if let (Existence::NoMinimum(features), true) = (&found, has_lasso) {
            self.diverging = Some(features.clone());
        }
        found
    }
}

/// The watch's verdict, on which shards with a time limit agree.
fn agreed(problem: &Problem<'_>, stop: Option<Stop>) -> Option<Stop> {
    let mut late = [f64::from(stop == Some(Stop::TimeLimit))];
    if problem.across.is_some_and(|across| across.is_timed) {
        problem.add_across(&mut [&mut late]);
    }
    stop.or((late[0] > 0.0).then_some(Stop::TimeLimit))
}

/// Iterates by the method for the driver's loss. `earlier` is the fit before the driver's point on a path.
pub fn run(
    driver: &mut Driver<'_>,
    earlier: Option<Vec<f64>>,
    alternative: f64,
    monitor: Monitor<'_>,
) -> Pause {
    if driver.problem.family.is_kinked() {
        kinked::solve(driver, earlier, monitor)
    } else {
        driver.run(alternative, monitor)
    }
}

fn solution(verdict: Verdict, stop: Stop, counts: Counts, diverging: Vec<usize>) -> Solution {
    let (Verdict { coefficients, value, gap, .. }, Counts { iterations, costs, gradients }) =
        (verdict, counts);
    let report =
        Report { stop, value, iterations, cost_queries: costs, gradient_queries: gradients };
    Solution { coefficients, report, gap, diverging }
}
