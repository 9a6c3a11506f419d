//! Newton steps for a smooth penalty: by a factorisation where that is cheap, and otherwise by
//! preconditioned conjugate gradients.
//!
//! The preconditioner is chosen as in the ski-rental problem: a better one is built once the
//! iterations spent with the present one have cost a fixed share of building it.

use super::certificate::Rounding;
use super::preconditioner::{Accuracy, Hessian, Preconditioner};
use super::problem::Problem;
use super::step::{Goal, Step, Workspace};
use crate::kernel::vector::{add_scaled, dot, largest, sum_over, update};
use crate::limits::check_memory;
use crate::models::design::{Pass, gram_nanoseconds};
use crate::models::family::Form;

/// The share of a better preconditioner's cost that is spent before it is built.
const RENT: f64 = 0.3;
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
    /// Estimated nanoseconds since the factors were built, and in all.
    rent: f64,
    pub spent: f64,
    /// The sum of the largest changes of a score since the preconditioner was built.
    drift: f64,
}

/// When conjugate gradients may stop.
pub struct Demand<'a> {
    pub goal: &'a Goal,
    pub rounding: Option<Rounding<'a>>,
    /// Estimated nanoseconds after which to give up.
    pub budget: f64,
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
            Accuracy::Double => gram(rows, false) + 0.02 * cube,
            Accuracy::Orthogonal => 0.2 * rows * (size * size) as f64 + 0.3 * cube,
        }
}

/// Whether an exact factor costs no more than the few iterations that any other method would need.
fn is_direct(problem: &Problem<'_>) -> bool {
    build_time(problem, Accuracy::Double) <= 5.0 * pass_time(problem) + 50e3
}

fn sample_or_all(problem: &Problem<'_>, rows: f64) -> Accuracy {
    if rows < problem.design.rows() as f64 { Accuracy::Sampled(rows) } else { Accuracy::Single }
}

impl Smooth {
    pub fn new(problem: &Problem<'_>) -> Self {
        let (design, size) = (problem.design, problem.design.columns() + 1);
        // A sample would miss the rare columns of sparse data.
        let accuracy = if is_direct(problem) || design.is_sparse() {
            Accuracy::Double
        } else {
            let per_row = problem.outputs() as f64 * gram_nanoseconds(design, (1.0, size), true);
            sample_or_all(problem, (1.5 * pass_time(problem) / per_row).max(4.0 * size as f64))
        };
        Self { preconditioner: None, accuracy, rent: 0.0, spent: 0.0, drift: 0.0 }
    }

    /// Takes note that the curvatures have changed by a factor of up to exp(`change`).
    pub fn note_change(&mut self, change: f64) {
        self.drift += change;
    }

    /// Moves to a more accurate factorisation, if there is one.
    pub fn try_harder(&mut self, problem: &Problem<'_>) -> bool {
        let next = match self.accuracy {
            Accuracy::Orthogonal => return false,
            Accuracy::Double if self.has_factors() => Accuracy::Orthogonal,
            _ => Accuracy::Double,
        };
        let is_possible = build_time(problem, next).is_finite();
        if is_possible {
            (self.accuracy, self.preconditioner, self.rent) = (next, None, f64::INFINITY);
        }
        is_possible
    }

    /// Whether the columns have proved too nearly dependent for Cholesky.
    pub fn is_ill_conditioned(&self) -> bool {
        self.accuracy == Accuracy::Orthogonal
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
            Accuracy::Double => Some(Accuracy::Orthogonal),
            Accuracy::Orthogonal => None,
        }
    }

    /// The time that may still be spent before the upgrade is due.
    fn credit(&self, problem: &Problem<'_>) -> f64 {
        let time = self.upgrade(problem).map_or(f64::INFINITY, |next| build_time(problem, next));
        if time.is_finite() { RENT * time - self.rent } else { time }
    }

    fn prepare(&mut self, hessian: &Hessian<'_>, scratch: &mut [f64]) {
        let problem = hessian.problem;
        let must_be_fresh = is_direct(problem) && problem.outputs() == 1;
        // A diagonal takes two passes to make, and some to use.
        let head_start = if self.preconditioner.is_none() { 3.0 * pass_time(problem) } else { 0.0 };
        let next = if must_be_fresh && self.drift > 0.0 {
            Some(self.accuracy)
        } else {
            self.upgrade(problem).filter(|_| {
                self.credit(problem) <= head_start || (is_direct(problem) && !self.has_factors())
            })
        };
        if let Some(next) = next {
            (self.accuracy, self.preconditioner) = (next, None);
            while self.preconditioner.is_none() {
                self.spent += build_time(problem, self.accuracy);
                self.preconditioner = Preconditioner::factors(hessian, self.accuracy, scratch);
                self.accuracy = match self.accuracy {
                    same if self.preconditioner.is_some() => same,
                    Accuracy::Sampled(_) => Accuracy::Single,
                    _ => Accuracy::Double,
                };
            }
            (self.rent, self.drift) = (0.0, 0.0);
        } else if self.preconditioner.is_none() || (!self.has_factors() && self.drift > 1.0) {
            (self.preconditioner, self.drift) =
                (Some(Preconditioner::diagonal(hessian, scratch)), 0.0);
        }
    }

    /// Solves Hessian·direction = `residual`, and writes the change of the scores to the workspace.
    pub fn solve(
        &mut self,
        hessian: &Hessian<'_>,
        mut residual: Vec<f64>,
        demand: &Demand<'_>,
        work: &mut Workspace,
    ) -> Step {
        let (problem, outputs) = (hessian.problem, hessian.problem.outputs());
        self.prepare(hessian, &mut work.duals);
        let zeros = || vec![0.0; problem.weight_count() + outputs];
        let mut step = Step { direction: zeros(), is_accurate: true, score_rounding: None };
        let Some(preconditioner) = &self.preconditioner else { return step };
        let is_exact = outputs == 1 && self.drift == 0.0 && self.accuracy >= Accuracy::Double;
        if is_exact && preconditioner.least_pivot() > SOUND_PIVOT {
            preconditioner.apply(hessian, &residual, &mut step.direction);
            Pass::new(problem.design, outputs)
                .scoring(&step.direction)
                .write_scores(&mut work.changes);
            return step;
        }

        let solves = if self.has_factors() {
            0.4 * (residual.len() * residual.len() / outputs) as f64
        } else {
            0.0
        };
        let time = pass_time(problem) + solves;
        let most = (self.credit(problem).min(demand.budget - self.spent) / time)
            .ceil()
            .clamp(4.0, 2000.0) as usize;
        let (mut scaled, mut search, mut image) = (zeros(), zeros(), zeros());
        let mut progress = Progress { first_energy: 0.0, energy: f64::INFINITY, gain: 0.0 };
        work.changes.fill(0.0);
        let mut iterations = 0;
        loop {
            centre_rows(&mut residual, outputs);
            preconditioner.apply(hessian, &residual, &mut scaled);
            centre_rows(&mut scaled, outputs);
            let energy = dot(&residual, &scaled);
            let momentum = energy / progress.energy;
            (progress.energy, progress.first_energy) =
                (energy, if iterations == 0 { energy } else { progress.first_energy });
            if !(energy > 1e-28 * progress.first_energy && energy.is_finite()) {
                break;
            }
            let verdict = (iterations > 0)
                .then(|| progress.verdict(problem, &residual, &work.changes, demand));
            if let Some(is_accurate) = verdict.flatten().or((iterations == most).then_some(false)) {
                step.is_accurate = is_accurate;
                break;
            }
            update(&mut search, &scaled, &scaled, move |old, new, _| new + momentum * old);
            hessian.multiply(&search, &mut image, &mut work.duals);
            let length = energy / dot(&search, &image);
            if !(length > 0.0 && length.is_finite()) {
                break;
            }
            add_scaled(&mut step.direction, length, &search);
            add_scaled(&mut work.changes, length, &work.duals);
            add_scaled(&mut residual, -length, &image);
            (progress.gain, iterations) = (progress.gain + length * energy, iterations + 1);
        }
        if self.accuracy == Accuracy::Orthogonal {
            step.score_rounding =
                Some(4.0 * f64::EPSILON * preconditioner.score_size(&step.direction));
        }
        // One iteration would be needed with any preconditioner.
        self.rent += iterations.saturating_sub(1) as f64 * time;
        self.spent += iterations as f64 * time;
        step
    }
}

/// With several classes, subtracts each row's mean. Adding a number to a feature's weights for all classes
/// changes no probability, so a smooth penalty's optimum has none of that, and neither should a step.
pub fn centre_rows(coefficients: &mut [f64], outputs: usize) {
    if outputs > 1 {
        for row in coefficients.chunks_exact_mut(outputs) {
            let mean = row.iter().sum::<f64>() / outputs as f64;
            row.iter_mut().for_each(|entry| *entry -= mean);
        }
    }
}

struct Progress {
    /// rᵀM⁻¹r for the first residual and for the latest.
    first_energy: f64,
    energy: f64,
    /// ΔᵀHΔ, which is twice the predicted decrease.
    gain: f64,
}

impl Progress {
    /// `Some` if the iterations can stop, with whether the step is accurate enough for a proof.
    fn verdict(
        &self,
        problem: &Problem<'_>,
        residual: &[f64],
        changes: &[f64],
        demand: &Demand<'_>,
    ) -> Option<bool> {
        let (goal, share) = (demand.goal, (self.energy / self.first_energy).sqrt());
        if share > 0.3 {
            return None;
        }
        // The forcing term of an inexact Newton method (Dembo, Eisenstat and Steihaug, 1982): there is
        // no use in solving the model more accurately than it describes the loss.
        let forcing = (self.gain / goal.reference).sqrt();
        match problem.family.form() {
            Form::Exponential => {
                let change = largest(changes);
                if change > goal.settled_change {
                    return (share <= forcing.max(0.2 * goal.settled_change / change))
                        .then_some(false);
                }
            }
            Form::Huber { .. } if self.gain > goal.gap() => {
                return (share <= forcing.min(0.03)).then_some(false);
            }
            Form::Quadratic if share <= 1e-12 => return Some(true),
            Form::Huber { .. } | Form::Quadratic => {}
        }
        // The residual's share of the duality gap is ‖r‖²/(2·l2), beyond what rounding explains.
        let residual = &residual[..problem.weight_count()];
        let squares = match demand.rounding {
            Some(Rounding { sizes, share }) => sum_over(residual, sizes, move |r, size| {
                (r.abs() - 0.25 * share * size).max(0.0).powi(2)
            }),
            None => dot(residual, residual),
        };
        (share <= 0.1 && squares <= problem.penalty.l2 * goal.gap_after(0.5 * self.gain))
            .then_some(true)
    }
}
