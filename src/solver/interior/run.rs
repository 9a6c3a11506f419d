//! The loop of the interior-point method.

use super::certificate::{Proof, Standard};
use super::iterate::Iteration;
use super::linearised::{Linearised, Scaling};
use super::problem::{Point, Problem};
use super::start::interior;
use super::system::System;
use crate::kernel::vector::dot;
use crate::report::Stop;

/// A proof is looked for once the gap is below this share of the loss or of the first gap.
const NEARLY_CLOSED: f64 = 1e-4;
/// The run ends after this many iterations in which the gap has not halved, nor the objective fallen
/// by the gap.
const PATIENCE: u64 = 30;
const MOST_ITERATIONS: u64 = 1000;
/// A step is short below this share of the Newton step.
const SHORT: f64 = 0.1;
/// After this many short steps, a form that can be guarded is given up for that.
const MOST_SHORT_STEPS: u64 = 4;
/// A restart multiplies the gap by this.
const WIDENING: f64 = 100.0;
/// A run that fails has found no minimum if the loss has fallen by the first of these multiples of the
/// first gap. At the second it is stopped.
const ENDLESS_FALL: [f64; 2] = [1e8, 1e60];

pub(super) struct Outcome {
    /// `None` if it got stuck without a proof.
    pub stop: Option<Stop>,
    /// The best point, with every excess at 0.
    pub best: Point,
    pub iterations: u64,
    pub evaluations: u64,
    /// Gradients and products with the Newton matrix.
    pub derivatives: u64,
}

impl Outcome {
    fn observe(&mut self, tight: Point) {
        self.evaluations += 1;
        if tight.value < self.best.value && tight.value.is_finite() {
            self.best = tight;
        }
    }
}

/// Tells when a run has stopped making progress, and when it needs a wider gap.
struct Pace {
    /// The last iteration that made progress, with its gap and objective.
    mark: (u64, f64, f64),
    short_steps: u64,
    short_steps_in_a_row: u64,
    /// A restart must have paid before the next one: the loss must be below this.
    restart_below: f64,
}

impl Pace {
    fn note(&mut self, iteration: u64, (gap, objective): (f64, f64), length: f64) {
        if gap < 0.5 * self.mark.1 || objective < self.mark.2 - gap {
            self.mark = (iteration, gap, objective);
        }
        self.short_steps += u64::from(length < SHORT);
        self.short_steps_in_a_row = if length < SHORT { self.short_steps_in_a_row + 1 } else { 0 };
    }

    fn is_stuck(&self, iteration: u64, problem: &Problem<'_>) -> bool {
        iteration >= MOST_ITERATIONS.min(self.mark.0 + PATIENCE)
            || (problem.can_be_guarded && self.short_steps >= MOST_SHORT_STEPS)
    }

    /// Short steps towards a far lower value mean that the gap is too small. A predicted fall of
    /// up to `degree` times the gap can come from unbalanced multipliers alone.
    fn takes_restart(&mut self, gap: f64, (predicted_fall, degree): (f64, f64), loss: f64) -> bool {
        let restarts = self.short_steps_in_a_row >= 2
            && predicted_fall > degree.max(SHORT.recip()) * gap
            && loss < self.restart_below;
        if restarts {
            (self.short_steps_in_a_row, self.restart_below, self.mark.1) =
                (0, loss - gap, f64::INFINITY);
        }
        restarts
    }
}

/// Minimises from `start`, which has every excess at 0. After each iteration, `check` is shown their
/// number and the best point, and may stop the run. `None` if the method cannot start, because the
/// Newton system is too large or the domain has no interior there.
pub(super) fn run(
    problem: &Problem<'_>,
    start: Point,
    mut standard: Standard,
    check: &mut dyn FnMut(u64, &Point) -> Option<Stop>,
) -> Option<Outcome> {
    let (mut point, mut duals) = interior(problem, &start, 0.0)?;
    let (mut system, first_gap, first_loss) =
        (System::new(problem), dot(&point.slacks, &duals), start.value);
    standard.typical = problem.typical_offsets(&point, &duals);
    let mut outcome =
        Outcome { stop: None, best: start, iterations: 0, evaluations: 1, derivatives: 0 };
    let mark = (0, first_gap, point.value);
    let mut pace =
        Pace { mark, short_steps: 0, short_steps_in_a_row: 0, restart_below: f64::INFINITY };
    let mut proven: Option<(Proof, Point)> = None;
    let has_fallen =
        |outcome: &Outcome, factor: f64| first_loss - outcome.best.value > factor * first_gap;
    while !pace.is_stuck(outcome.iterations, problem) && !has_fallen(&outcome, ENDLESS_FALL[1]) {
        let scaling = Scaling::new(problem, &point.slacks, &duals);
        let model = Linearised::new(problem, &point, &scaling, &duals);
        let (gap, magnitudes) = (dot(&point.slacks, &duals), problem.magnitudes(&point, &duals));
        if outcome.iterations == 0 {
            system.plan(&model)?;
        }
        if standard.is_exhausted(gap, &point, &magnitudes)
            || system.factorise(&model, &magnitudes.gradient, gap).is_none()
        {
            break;
        }
        let mut iteration = Iteration { model: &model, system: &mut system, duals: &duals, gap };
        let predictor = iteration.predict();
        if gap <= NEARLY_CLOSED.max(standard.tolerance) * first_gap.max(point.value.abs()) {
            let known = proven.as_ref().map(|proven| proven.0);
            let observe = |point| outcome.observe(point);
            proven =
                iteration.certify(&predictor, (&standard, &magnitudes), known, observe).or(proven);
        }
        (outcome.iterations, outcome.derivatives) =
            (outcome.iterations + 1, outcome.derivatives + 2);
        if let Some((Proof::Complete, point)) = &proven {
            check(outcome.iterations, point);
            break;
        }
        let advance = iteration.advance(&predictor);
        if let Some(advance) = &advance {
            outcome.evaluations += advance.evaluations;
            outcome.observe(problem.tighten(&advance.point));
        }
        outcome.stop = check(outcome.iterations, &outcome.best);
        let (Some(advance), None) = (advance, outcome.stop) else { break };
        (point, duals) = (advance.point, advance.duals);
        pace.note(outcome.iterations, (gap, point.value), advance.length);
        if pace.takes_restart(gap, (-predictor.value, problem.degree), outcome.best.value) {
            (point, duals) =
                interior(problem, &outcome.best, WIDENING * gap).unwrap_or((point, duals));
        }
    }
    outcome.derivatives += system.products;
    match proven {
        Some((Proof::WithinTolerance | Proof::Complete, best)) => {
            (outcome.stop, outcome.best) = (Some(Stop::Converged), best)
        }
        _ if outcome.stop.is_some() => {}
        _ if has_fallen(&outcome, ENDLESS_FALL[0]) => outcome.stop = Some(Stop::NoMinimum),
        Some((Proof::WithinRounding, best)) => {
            (outcome.stop, outcome.best) = (Some(Stop::PrecisionLimit), best)
        }
        None => {}
    }
    Some(outcome)
}
