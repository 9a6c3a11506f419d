//! Newton steps for a smooth penalty: by a factorisation where that is cheap, and otherwise by
//! preconditioned conjugate gradients.
//!
//! A better preconditioner is built once the iterations forecast without it would cost more.

use super::conjugate::{self, Demand};
use super::preconditioner::{Accuracy, Hessian, Preconditioner};
use super::problem::Problem;
use super::step::{Step, Workspace};
use crate::limits::check_memory;
use crate::models::design::{Pass, gram_nanoseconds};
use crate::models::family::Form;

/// The most entries in the triangular factors together: 512 MB.
const MOST_ENTRIES: usize = 1 << 26;
/// Once a score has moved this far, the curvatures are no longer those that were factorised.
const STALE_CHANGE: f64 = 0.25;
/// A solve with pivots above this is accurate to nine digits without refinement.
const SOUND_PIVOT: f64 = 1e-6;

pub struct Smooth {
    preconditioner: Option<Preconditioner>,
    /// The accuracy of the present factors or, if there are none, of the first.
    accuracy: Accuracy,
    /// Estimated nanoseconds of iterations since the factors were built.
    spent: f64,
    /// The same for those still to come, at the latest rate of convergence.
    forecast: f64,
    /// The largest change of a score in the latest step.
    latest_change: f64,
    /// The share of the rows that have curvature to speak of.
    share_that_matters: f64,
    /// Iterations since the preconditioner was built.
    iterations: usize,
    /// The sum of the largest changes of a score since the preconditioner was built.
    drift: f64,
}

fn pass_time(problem: &Problem<'_>) -> f64 {
    problem.design.pass_nanoseconds(problem.outputs())
}

fn build_time(problem: &Problem<'_>, accuracy: Accuracy) -> f64 {
    let (design, outputs) = (problem.design, problem.outputs());
    let (rows, size) = (design.rows() as f64, design.columns() + 1);
    let entries = size.saturating_mul(size).saturating_mul(outputs);
    if entries > MOST_ENTRIES || check_memory::<f64>("", entries + 3 * size * size).is_err() {
        return f64::INFINITY;
    }
    let (gram, cube) =
        (|rows, single| gram_nanoseconds(design, (rows, size), single), (size as f64).powi(3));
    outputs as f64
        * match accuracy {
            Accuracy::Sampled(sample) => 4.0 * rows + gram(sample, true) + 0.02 * cube,
            Accuracy::Single => gram(rows, true) + 0.02 * cube,
            Accuracy::Double | Accuracy::Lenient => gram(rows, false) + 0.02 * cube,
            Accuracy::Orthogonal => 0.2 * rows * (size * size) as f64 + 0.3 * cube,
        }
}

/// Whether an exact factor costs no more than the few iterations that any other method would need.
fn is_direct(problem: &Problem<'_>) -> bool {
    build_time(problem, Accuracy::Double) <= 5.0 * pass_time(problem) + 50e3
}

fn sample_or_all(problem: &Problem<'_>, rows: f64) -> Accuracy {
    if rows < 0.4 * problem.design.rows() as f64 {
        Accuracy::Sampled(rows)
    } else {
        Accuracy::Single
    }
}

impl Smooth {
    pub fn new(problem: &Problem<'_>) -> Self {
        let (design, size) = (problem.design, problem.design.columns() + 1);
        // A sample would miss the rare columns of sparse data.
        let accuracy = if is_direct(problem) || design.is_sparse() {
            Accuracy::Double
        } else {
            // A fixed Hessian is worth a larger sample than one that will be replaced.
            let passes = if problem.family.form() == Form::Quadratic { 1.5 } else { 0.7 };
            let per_row = problem.outputs() as f64 * gram_nanoseconds(design, (1.0, size), true);
            sample_or_all(problem, (passes * pass_time(problem) / per_row).max(4.0 * size as f64))
        };
        Self {
            preconditioner: None,
            accuracy,
            spent: 0.0,
            forecast: 0.0,
            latest_change: 0.0,
            share_that_matters: 1.0,
            iterations: 0,
            drift: 0.0,
        }
    }

    /// Takes note that the curvatures have changed by a factor of up to exp(`change`).
    pub fn note_change(&mut self, change: f64) {
        (self.drift, self.latest_change) = (self.drift + change, change);
    }

    /// Moves to a more accurate factorisation, if there is one.
    pub fn try_harder(&mut self, problem: &Problem<'_>) -> bool {
        let next = match self.accuracy {
            Accuracy::Orthogonal => return false,
            Accuracy::Double | Accuracy::Lenient if self.has_factors() => Accuracy::Orthogonal,
            _ => Accuracy::Double,
        };
        let is_possible = build_time(problem, next).is_finite();
        if is_possible {
            (self.accuracy, self.preconditioner, self.spent) = (next, None, f64::INFINITY);
        }
        is_possible
    }

    /// Whether the columns have proved too nearly dependent for Cholesky.
    pub fn is_ill_conditioned(&self) -> bool {
        self.accuracy > Accuracy::Double
    }

    fn has_factors(&self) -> bool {
        matches!(self.preconditioner, Some(Preconditioner::Factors(_)))
    }

    /// The accuracy of factors that would be better than the present preconditioner.
    fn upgrade(&self, problem: &Problem<'_>) -> Option<Accuracy> {
        match self.accuracy {
            same if !self.has_factors() || self.drift > STALE_CHANGE => Some(same),
            Accuracy::Sampled(rows) => Some(sample_or_all(problem, 4.0 * rows)),
            // With several scores, iterations are needed for the terms between them.
            _ if problem.outputs() > 1 => None,
            Accuracy::Single => Some(Accuracy::Double),
            same if self.drift > 0.0 => Some(same),
            Accuracy::Double | Accuracy::Lenient => Some(Accuracy::Orthogonal),
            Accuracy::Orthogonal => None,
        }
    }

    /// Whether a method that takes this long is better than going on.
    pub fn would_gain_from(&self, nanoseconds: f64) -> bool {
        conjugate::is_worth(nanoseconds, self.spent, self.forecast)
    }

    /// The time that the upgrade must save to be worth building.
    fn upgrade_price(&self, problem: &Problem<'_>) -> f64 {
        let rows = self.share_that_matters * problem.design.rows() as f64;
        let time = match self.upgrade(problem) {
            Some(Accuracy::Single) => build_time(problem, Accuracy::Sampled(rows)),
            next => next.map_or(f64::INFINITY, |next| build_time(problem, next)),
        };
        // While the curvatures change much, factors are soon stale, and iterations slower than they will be.
        let time = time * if self.latest_change > 2.0 && !self.has_factors() { 2.5 } else { 1.0 };
        // Better factors save a smaller share of the iterations than the first ones, above all if most
        // iterations are for the terms between classes.
        time * if !self.has_factors() {
            1.0
        } else if problem.outputs() == 1 {
            1.5
        } else {
            3.0
        }
    }

    fn prepare(&mut self, hessian: &Hessian<'_>, scratch: &mut [f64]) {
        let problem = hessian.problem;
        if self.accuracy <= Accuracy::Single && problem.family.form() == Form::Exponential {
            self.share_that_matters = hessian.share_that_matters();
        }
        let price = self.upgrade_price(problem);
        // A diagonal takes two passes to make, and several more to find out how good it is.
        let is_first_cheap = self.preconditioner.is_none()
            && (is_direct(problem) || price <= 10.0 * pass_time(problem));
        let next = if is_direct(problem) && problem.outputs() == 1 && self.drift > 0.0 {
            Some(self.accuracy)
        } else {
            self.upgrade(problem).filter(|_| is_first_cheap || self.would_gain_from(price))
        };
        if let Some(next) = next {
            (self.accuracy, self.preconditioner) = (next, None);
            while self.preconditioner.is_none() {
                self.preconditioner = Preconditioner::factors(hessian, self.accuracy, scratch);
                self.accuracy = match self.accuracy {
                    same if self.preconditioner.is_some() => same,
                    Accuracy::Sampled(_) => Accuracy::Single,
                    Accuracy::Single => Accuracy::Double,
                    // Where QR would take long, Cholesky gets a try first.
                    _ if build_time(problem, Accuracy::Orthogonal) > 1e9 => Accuracy::Lenient,
                    _ => Accuracy::Orthogonal,
                };
            }
            (self.spent, self.forecast, self.iterations, self.drift) = (0.0, 0.0, 0, 0.0);
        } else if self.preconditioner.is_none()
            || (!self.has_factors() && self.drift > 1.0 && self.iterations >= 6)
        {
            self.preconditioner = Some(Preconditioner::diagonal(hessian, scratch));
            (self.iterations, self.drift) = (0, 0.0);
        }
    }

    /// Solves Hessian·direction = `residual`, and writes the change of the scores to the workspace.
    /// It ends early once another method, which takes `alternative` nanoseconds, looks better.
    pub fn solve(
        &mut self,
        hessian: &Hessian<'_>,
        residual: Vec<f64>,
        (demand, alternative): (&Demand<'_>, f64),
        work: &mut Workspace,
    ) -> Step {
        let (problem, outputs, size) = (hessian.problem, hessian.problem.outputs(), residual.len());
        self.prepare(hessian, &mut work.duals);
        let mut step = Step { direction: vec![0.0; size], is_accurate: true, score_rounding: None };
        let Some(preconditioner) = &self.preconditioner else { return step };
        let is_exact = outputs == 1 && self.drift == 0.0 && self.accuracy >= Accuracy::Double;
        if is_exact && preconditioner.least_pivot() > SOUND_PIVOT {
            preconditioner.apply(hessian, &residual, &mut step.direction);
            Pass::new(problem.design, outputs)
                .scoring(&step.direction)
                .write_scores(&mut work.changes);
            return step;
        }

        let solves = if self.has_factors() { 0.3 * (size * size / outputs) as f64 } else { 0.0 };
        let (time, price) =
            (pass_time(problem) + solves, self.upgrade_price(problem).min(alternative));
        let gives_up = |done: usize, left: f64| {
            conjugate::is_worth(price, self.spent + done as f64 * time, left * time)
        };
        let (iterations, left) = conjugate::solve(
            (hessian, preconditioner),
            residual,
            (demand, &gives_up),
            &mut step,
            work,
        );
        if self.accuracy == Accuracy::Orthogonal {
            step.score_rounding =
                Some(4.0 * f64::EPSILON * preconditioner.score_size(&step.direction));
        }
        // One iteration would be needed with any preconditioner.
        self.spent += iterations.saturating_sub(1) as f64 * time;
        (self.forecast, self.iterations) = (left * time, self.iterations + iterations);
        step
    }
}
