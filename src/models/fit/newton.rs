//! The loop of Newton steps, and when it stops.

use super::certificate::{
    self, DualPoint, PrimalPoint, Rounding, correlation_sizes, make_feasible,
};
use super::conjugate::Demand;
use super::line::Line;
use super::point::{Point, clear_ignored_rows};
use super::preconditioner::Hessian;
use super::problem::{Problem, Settings};
use super::proximal::Proximal;
use super::separation;
use super::smooth::Smooth;
use super::step::{Goal, Step, Workspace};
use crate::kernel::vector::{add_scaled, dot, largest, sum, sum_over, update};
use crate::models::family::Form;
use crate::solver::Stop;
use std::io::Write;
use std::time::Instant;

/// Iterations without progress, at the highest accuracy, after which a fit gives up.
const PATIENCE: u32 = 3;
/// Iterations in which the predicted decrease must reach a new low.
const SLOW_ITERATIONS: u32 = 20;

/// The work of a fit, for its report.
#[derive(Clone, Copy, Default)]
pub struct Counts {
    pub iterations: u64,
    pub costs: u64,
    pub gradients: u64,
}

pub struct Newton<'a> {
    pub problem: Problem<'a>,
    pub settings: Settings,
    pub point: Point,
    pub work: Workspace,
    pub counts: Counts,
    /// The latest bound on the objective minus its minimum.
    pub gap: f64,
    /// The features whose weights grow without bound, after [`Stop::NoMinimum`].
    pub diverging: Vec<usize>,
    smooth: Smooth,
    proximal: Proximal,
    least_loss: f64,
    total_weight: f64,
    /// What the rounding of Xᵀθ is a share of. It takes a pass, so it is found only where it is needed.
    correlation_sizes: Option<Vec<f64>>,
    /// The largest reference that a run has started with.
    pub first_reference: f64,
    /// The largest score since the scores were last computed afresh.
    score_range: f64,
}

/// What one iteration did.
struct Taken {
    length: f64,
    gain: f64,
    largest_change: f64,
    is_accurate: bool,
    score_rounding: Option<f64>,
}

/// Notices when iterations have stopped helping.
struct Watchdog {
    least_gap: f64,
    least_gain: f64,
    largest_gain: f64,
    since_least_gain: u32,
    stalls: u32,
}

impl Watchdog {
    const NEW: Self = Self {
        least_gap: f64::INFINITY,
        least_gain: f64::INFINITY,
        largest_gain: 0.0,
        since_least_gain: 0,
        stalls: 0,
    };

    /// Whether this iteration was in vain. `gap` is that of a proof that was tried and failed.
    fn is_stalled(&mut self, taken: &Taken, gap: Option<f64>, goal: &Goal) -> bool {
        self.largest_gain = self.largest_gain.max(taken.gain);
        self.since_least_gain += 1;
        if taken.gain < 0.9 * self.least_gain
            || taken.gain > (1e-4 * goal.reference).max(1e4 * goal.floor)
        {
            (self.least_gain, self.since_least_gain) = (taken.gain, 0);
        }
        let is_stuck =
            gap.is_some_and(|gap| gap >= 0.5 * self.least_gap) && taken.gain <= goal.gap();
        self.least_gap = self.least_gap.min(gap.unwrap_or(f64::INFINITY));
        is_stuck || taken.length == 0.0 || self.since_least_gain >= SLOW_ITERATIONS
    }
}

impl<'a> Newton<'a> {
    pub fn new(problem: Problem<'a>, settings: Settings, coefficients: Vec<f64>) -> Self {
        let point = Point::new(&problem, coefficients);
        let per_score = || vec![0.0; point.scores.len()];
        let mut newton = Self {
            work: Workspace { changes: per_score(), duals: per_score() },
            counts: Counts::default(),
            gap: f64::INFINITY,
            diverging: Vec::new(),
            smooth: Smooth::new(&problem),
            proximal: Proximal::new(&problem),
            least_loss: problem.family.least_loss(problem.rows),
            total_weight: problem.rows.weights.map_or(problem.design.rows() as f64, sum),
            correlation_sizes: None,
            first_reference: 0.0,
            score_range: largest(&point.scores),
            problem,
            settings,
            point,
        };
        newton.evaluate_rows();
        newton.evaluate_gradient();
        newton
    }

    /// Moves to other coefficients, and evaluates the rows but not the gradient.
    pub fn move_to(&mut self, coefficients: Vec<f64>) {
        self.point.coefficients = coefficients;
        self.point.compute_scores(&self.problem);
        (self.score_range, self.correlation_sizes) = (largest(&self.point.scores), None);
        if self.problem.family.form() != Form::Quadratic {
            self.note_change(f64::INFINITY);
        }
        self.evaluate_rows();
    }

    fn evaluate_rows(&mut self) {
        self.counts.costs += 1;
        self.point.evaluate_rows(&self.problem);
    }

    pub fn evaluate_gradient(&mut self) {
        self.counts.gradients += 1;
        self.point.evaluate_gradient(&self.problem);
    }

    pub fn is_ill_conditioned(&self) -> bool {
        self.smooth.is_ill_conditioned()
    }

    fn note_change(&mut self, change: f64) {
        self.smooth.note_change(change);
        self.proximal.note_change(change);
    }

    /// The loss less its lowest possible value, rounded up.
    fn misfit(&self) -> f64 {
        let rounding =
            if self.least_loss == 0.0 { 0.0 } else { 4.0 * f64::EPSILON * self.point.magnitude };
        (self.point.loss - self.least_loss).max(0.0) + rounding
    }

    pub fn goal(&self) -> Goal {
        let (problem, point) = (&self.problem, &self.point);
        let (form, tolerance) = (problem.family.form(), self.settings.tolerance);
        let penalty = problem.penalty.value(point.weights(problem));
        // A few rows with huge losses must not set the scale for the rest. So an outlier counts as if it
        // were at Huber's threshold, and a log-likelihood for at most 1 a row.
        let misfit = match form {
            Form::Huber { .. } => {
                0.5 * problem
                    .rows
                    .total(|row, _| (point.slopes[row] / problem.rows.weight(row)).powi(2))
            }
            _ => self.misfit(),
        };
        let reference = (misfit + penalty).min((point.loss + penalty).abs().max(1.0));
        let (reference, score_scale, settled_change, least_score) = match form {
            // Newton's method converges quadratically, so the next change would be about the square.
            Form::Exponential => {
                (reference.min(self.total_weight), 1.0, (0.1 * tolerance.max(1e-20)).cbrt(), 1.0)
            }
            _ => (reference, (2.0 * misfit / self.total_weight).sqrt(), f64::INFINITY, 0.0),
        };
        let floor = sum_over(&point.curvatures, &point.scores, move |c, z| {
            c * (16.0 * f64::EPSILON * (z.abs() + least_score)).powi(2)
        });
        Goal { tolerance, reference, floor, score_scale, settled_change }
    }

    /// Iterates until the fit stops, or returns `None` once another method, which takes `alternative`
    /// nanoseconds, looks better.
    /// The gradient must be current.
    pub fn run(&mut self, alternative: f64) -> Option<Stop> {
        let (form, started) = (self.problem.family.form(), Instant::now());
        let (mut watchdog, mut next_line, mut goal) = (Watchdog::NEW, 0.0, self.goal());
        let mut next_separation_check = 0;
        self.first_reference = self.first_reference.max(goal.reference);
        let (mut damping, mut needs_damping) = (1.0, false);
        self.work.duals.copy_from_slice(&self.point.slopes);
        let stop = loop {
            if self.counts.iterations >= self.settings.max_iterations {
                break Stop::IterationLimit;
            }
            if self.smooth.would_gain_from(alternative) {
                return None;
            }
            self.counts.iterations += 1;
            match form {
                Form::Huber { delta } => self.give_outliers_curvature(delta, damping),
                Form::Exponential if needs_damping => self.give_misfits_curvature(),
                _ => {}
            }
            let taken = self.take_step(&goal, alternative);
            goal = self.goal();
            if taken.gain > 0.1 * goal.reference {
                self.correlation_sizes = None;
            }
            let is_settled = match form {
                Form::Quadratic => true,
                Form::Huber { .. } => taken.gain <= goal.gap(),
                Form::Exponential => taken.largest_change <= goal.settled_change,
            };
            let gap = self.prove_or_differentiate(&taken, is_settled, &goal);
            let is_proven = gap.is_some_and(|gap| gap <= goal.gap());
            if self.settings.progress && started.elapsed().as_secs_f64() >= next_line {
                let (seconds, value) =
                    (started.elapsed().as_secs_f64(), self.point.value(&self.problem));
                next_line = seconds + 1.0;
                // A closed standard error is no reason to lose a fit.
                let _ = writeln!(
                    std::io::stderr(),
                    "iteration {:>6}  cost {value:.10e}  {seconds:.1} s",
                    self.counts.iterations
                );
            }

            // Separated rows keep moving by about 1 in each step, for ever less gain.
            let is_drifting =
                taken.gain <= 1e-8 * self.first_reference && taken.largest_change > 0.1;
            let is_due = is_drifting && self.counts.iterations >= next_separation_check;
            if (is_proven || is_due) && self.has_no_minimum() {
                return Some(Stop::NoMinimum);
            }
            if is_due {
                next_separation_check = self.counts.iterations * 5 / 4 + 2;
            }
            if is_proven {
                return Some(Stop::Converged);
            }
            if watchdog.is_stalled(&taken, gap, &goal) && !self.try_harder(&goal) {
                watchdog.stalls += 1;
                if watchdog.stalls >= PATIENCE {
                    break Stop::PrecisionLimit;
                }
            }
            needs_damping = taken.length < 1e-3 || (gap.is_some() && watchdog.stalls > 0);
            damping = (taken.gain / watchdog.largest_gain).clamp(1e-10, 0.1);
        };
        self.gap = self.prove(&goal, None, true);
        Some(if stop == Stop::PrecisionLimit && self.has_no_minimum() {
            Stop::NoMinimum
        } else {
            stop
        })
    }

    fn take_step(&mut self, goal: &Goal, alternative: f64) -> Taken {
        let mut step = self.find_step(goal, alternative);
        let (problem, form) = (self.problem, self.problem.family.form());
        let Workspace { changes, duals } = &mut self.work;
        clear_ignored_rows(&problem, changes);
        if form == Form::Quadratic && problem.intercept {
            // With the best intercept, the slopes after the step sum to zero, as a dual point must.
            let shift = -(sum(&self.point.slopes) + dot(&self.point.curvatures, changes))
                / self.total_weight;
            changes.iter_mut().for_each(|change| *change += shift);
            step.direction[problem.weight_count()] += shift;
        }
        let mut line = Line::new(&problem, &self.point, &step.direction, changes, duals);
        let length = line.length(&self.settings.line_search, goal.gap());
        let Line { gain, largest_change, probes, .. } = line;
        self.counts.costs += probes;
        if length > 0.0 {
            self.advance(&step.direction, length);
        }
        match form {
            Form::Quadratic => {}
            Form::Huber { .. } => self.note_change(f64::INFINITY),
            Form::Exponential => self.note_change(length * largest_change),
        }
        self.evaluate_rows();
        Taken {
            length,
            gain,
            largest_change,
            is_accurate: step.is_accurate,
            score_rounding: step.score_rounding,
        }
    }

    fn find_step(&mut self, goal: &Goal, alternative: f64) -> Step {
        let (problem, point) = (&self.problem, &self.point);
        if !problem.penalty.is_smooth() {
            return self.proximal.solve(problem, point, goal, &mut self.work);
        }
        let mut residual: Vec<f64> = point.gradient.iter().map(|slope| -slope).collect();
        add_scaled(
            &mut residual[..problem.weight_count()],
            -problem.penalty.l2,
            point.weights(problem),
        );
        let rounding = self
            .correlation_sizes
            .as_deref()
            .map(|sizes| Rounding { sizes, share: problem.sum_rounding() });
        let hessian = Hessian { problem, curvatures: &point.curvatures, fixed: None };
        self.smooth.solve(
            &hessian,
            residual,
            (&Demand { goal, rounding }, alternative),
            &mut self.work,
        )
    }

    fn advance(&mut self, direction: &[f64], length: f64) {
        let (problem, point) = (&self.problem, &mut self.point);
        if problem.penalty.bounds.is_none() {
            add_scaled(&mut point.coefficients, length, direction);
        } else {
            for (index, (weight, change)) in
                point.coefficients.iter_mut().zip(direction).enumerate()
            {
                // A step that was meant to end on a bound does so exactly.
                let term = problem.term(index);
                let bound =
                    term.bounds.into_iter().find(|bound| length * change == bound - *weight);
                *weight = bound.unwrap_or(term.clamp(*weight + length * change));
            }
        }
        add_scaled(&mut point.scores, length, &self.work.changes);
        // Scores that were once far larger still carry the rounding of that time.
        let range = largest(&point.scores);
        self.score_range = self.score_range.max(range);
        if self.score_range > 64.0 * range {
            point.compute_scores(problem);
            self.score_range = range;
        }
    }

    /// Tries a proof if the step allows one. Unless that succeeds, it finds the gradient for the next step.
    fn prove_or_differentiate(
        &mut self,
        taken: &Taken,
        is_settled: bool,
        goal: &Goal,
    ) -> Option<f64> {
        let is_quadratic = self.problem.family.form() == Form::Quadratic;
        let is_negligible = taken.gain <= goal.gap();
        let is_unpenalised = self.problem.penalty.l1 == 0.0 && self.problem.penalty.l2 == 0.0;
        if is_unpenalised && (is_quadratic || taken.gain <= 1e-2 * goal.reference) {
            self.find_correlation_sizes(goal);
        }
        if is_quadratic {
            // The slopes themselves are a dual point here, so the gradient is all that a proof needs.
            self.evaluate_gradient();
            let dual =
                DualPoint { correlations: &self.point.gradient, row_gap: 0.0, entries: None };
            self.gap = self.gap_for(&dual, goal, None);
            if self.gap <= goal.gap() {
                self.work.duals.copy_from_slice(&self.point.slopes);
            } else if is_negligible {
                self.gap = self.gap.min(self.prove(goal, taken.score_rounding, false));
            }
            return (is_negligible || self.gap <= goal.gap()).then_some(self.gap);
        }
        let gap = (is_settled && (taken.is_accurate || taken.gain <= goal.floor))
            .then(|| self.prove(goal, taken.score_rounding, false));
        self.gap = gap.unwrap_or(f64::INFINITY);
        let is_partial = gap.is_none()
            && !self.problem.penalty.is_smooth()
            && self.proximal.update_gradient(&mut self.point);
        if self.gap > goal.gap() && !is_partial {
            self.evaluate_gradient();
        }
        gap
    }

    fn find_correlation_sizes(&mut self, goal: &Goal) {
        self.correlation_sizes
            .get_or_insert_with(|| correlation_sizes(&self.problem, &self.point, goal));
    }

    /// The gap from the dual estimate in the workspace.
    pub fn prove(&mut self, goal: &Goal, score_rounding: Option<f64>, is_last_try: bool) -> f64 {
        let mut correlations = vec![0.0; self.point.gradient.len()];
        let row_gap =
            make_feasible(&self.problem, &self.point, &mut self.work.duals, &mut correlations);
        self.counts.gradients += 1;
        let gap = |newton: &Self| {
            let entries = Some((&newton.work.duals[..], &newton.point));
            let dual = DualPoint { correlations: &correlations, row_gap, entries };
            newton.gap_for(&dual, goal, score_rounding)
        };
        if is_last_try && gap(self) > goal.gap() {
            self.find_correlation_sizes(goal);
        }
        gap(self)
    }

    fn gap_for(&self, dual: &DualPoint<'_>, goal: &Goal, score_rounding: Option<f64>) -> f64 {
        // Only QR tells dependent columns from nearly dependent ones, so only its steps are trusted as
        // far as the rounding of the columns and of the step's own product.
        let share = score_rounding.map_or(self.problem.sum_rounding(), |rounding| {
            self.problem.column_rounding() + (rounding / goal.score_scale).min(1e-6)
        });
        let rounding = self.correlation_sizes.as_deref().map(|sizes| Rounding { sizes, share });
        let (point, scale) = (&self.point, goal.score_scale);
        let slope_size =
            sum_over(&point.slopes, &point.curvatures, move |slope, c| slope.abs() + c * scale);
        let primal = PrimalPoint {
            weights: point.weights(&self.problem),
            misfit: self.misfit(),
            slope_size,
        };
        certificate::gap(&self.problem, &primal, dual, rounding)
    }

    /// Turns to the next remedy for a stall, if one is left.
    fn try_harder(&mut self, goal: &Goal) -> bool {
        if self.correlation_sizes.is_none() {
            self.find_correlation_sizes(goal);
            true
        } else if self.problem.penalty.is_smooth() {
            self.smooth.try_harder(&self.problem)
        } else {
            self.proximal.try_harder()
        }
    }

    fn has_no_minimum(&mut self) -> bool {
        let found = separation::is_possible(&self.problem)
            .then(|| separation::diverging_features(&self.problem, &self.point, &mut self.work));
        let Some(features) = found.flatten() else { return false };
        (self.diverging, self.gap) = (features, f64::INFINITY);
        true
    }

    /// The primal-dual Newton method of Chan, Golub and Mulet (1999). An outlier gets the curvature
    /// (δ − θ·sign r)/|r|, where θ is its dual estimate, and at least `least` times δ/|r|. This starts as
    /// reweighted least squares, and ends as Newton's method.
    fn give_outliers_curvature(&mut self, delta: f64, least: f64) {
        let (rows, origin, point) =
            (self.problem.rows, self.problem.family.origin(), &mut self.point);
        for (row, curvature) in point.curvatures.iter_mut().enumerate() {
            if *curvature == 0.0 && point.slopes[row] != 0.0 {
                let slack = (1.0 - self.work.duals[row] / point.slopes[row]).max(least).min(2.0);
                let residual = point.scores[row] - (rows.targets[row] - origin);
                *curvature = slack * rows.weight(row) * delta / residual.abs();
            }
        }
    }

    /// Far on the linear side of its loss, a row has a slope but no curvature, and Newton's step is
    /// useless. This gives it the curvature of a parabola with its minimum near a score of 0.
    fn give_misfits_curvature(&mut self) {
        let point = &mut self.point;
        update(&mut point.curvatures, &point.slopes, &point.scores, |c, slope, z| {
            c.max(slope.abs() / (1.0 + z.abs()))
        });
        self.note_change(f64::INFINITY);
    }
}
