//! The loop of Newton steps: damp, find a step, take it, and ask the check.

use super::check::{
    Dual, Rounding, Verdict, check, from_user, rough_score_error, term_sizes, to_user,
    typical_score_error,
};
use super::dual::make_feasible;
use super::goal::{Goal, Standard};
use super::line::Line;
use super::point::Point;
use super::problem::{Problem, Settings};
use super::proximal::Proximal;
use super::smooth::Smooth;
use super::step::{Buffers, Demand, StepMethod};
use super::watchdog::{Failure, SHORT_SMOOTH_STEP, SHORT_STEP, Taken, Watchdog};
use crate::kernel::rows::centre_rows;
use crate::kernel::vector::{add_scaled, largest, sum, sum_over, update};
use crate::models::family::Evaluated;
use crate::report::Stop;

/// Scores that were this many times larger still carry the rounding of that time, and are computed afresh.
const SHRUNK: f64 = 64.0;

/// A step is refused if its entries cancel so far that rounding is this share of the change in the scores;
/// or this share, if it came from QR. It would lead to huge weights along dependent columns.
const MOST_ROUNDING: [f64; 2] = [1e-8, 1e-3];

/// The work of a fit, for its report.
#[derive(Clone, Copy, Default)]
pub struct Counts {
    pub iterations: u64,
    pub costs: u64,
    pub gradients: u64,
}

/// Why [`Driver::run`] has returned. It can go on after any of these.
pub enum Pause {
    /// The check has accepted the gap.
    Accepted(Verdict),
    /// Some scores keep moving for ever less gain, as separated rows do.
    Drifting,
    /// The alternative method looks faster.
    Overtaken,
    Stopped(Stop),
}

/// A fit earlier on a path.
pub struct Earlier {
    pub l1: f64,
    pub coefficients: Vec<f64>,
    pub scores: Vec<f64>,
}

/// Says before each iteration whether to stop.
pub type Monitor<'m> = &'m mut dyn FnMut(&Driver<'_>) -> Option<Stop>;

pub struct Driver<'a> {
    pub problem: Problem<'a>,
    pub settings: Settings,
    pub standard: Standard,
    pub point: Point,
    /// The change of each score in the latest step.
    pub changes: Vec<f64>,
    /// The slopes that the latest step predicted: the estimate of the dual solution.
    pub duals: Vec<f64>,
    pub counts: Counts,
    pub method: Box<dyn StepMethod>,
    /// The user's coefficients with the lowest value that was computed afresh, and that value.
    pub best: (Vec<f64>, f64),
    pub watchdog: Watchdog,
    has_gradient: bool,
    /// Whether the point's gradient is at least one from nearby.
    may_screen: bool,
    /// As in [`Demand`]. They take a pass, so they are found only where they are needed.
    term_sizes: Option<Vec<f64>>,
    /// The same from an earlier point, to tell quickly that a step has little rounding.
    old_sizes: Option<Vec<f64>>,
    /// The largest score since the scores were last computed afresh.
    score_range: f64,
}

pub fn method_for(problem: &Problem<'_>) -> Box<dyn StepMethod> {
    if problem.penalty.is_smooth() {
        Box::new(Smooth::new(problem))
    } else {
        Box::new(Proximal::new(problem))
    }
}

impl<'a> Driver<'a> {
    /// Starts at the coefficients of the model without features, or as near as the bounds allow.
    pub fn new(problem: Problem<'a>, settings: Settings, coefficients: Vec<f64>) -> Self {
        let point = Point::new(&problem);
        let [least_loss] =
            problem.sum_rows([], |rows, []| [problem.family.least_loss(problem.rows.part(rows))]);
        let mut driver = Self {
            standard: Standard { tolerance: settings.tolerance, least_loss, null_reference: 0.0 },
            changes: vec![0.0; point.scores.len()],
            duals: vec![0.0; point.scores.len()],
            counts: Counts::default(),
            method: method_for(&problem),
            best: (Vec::new(), f64::INFINITY),
            watchdog: Watchdog::default(),
            has_gradient: false,
            may_screen: false,
            term_sizes: None,
            old_sizes: None,
            score_range: 0.0,
            problem,
            settings,
            point,
        };
        driver.move_to(coefficients);
        let Goal { reference, misfit, .. } = driver.goal();
        driver.standard.null_reference =
            if problem.family.is_likelihood() { reference } else { misfit };
        driver
    }

    /// Begins another fit from the present point, with another L1 penalty.
    pub fn restart(&mut self, l1: f64) {
        let was_smooth = self.problem.penalty.is_smooth();
        self.problem.penalty.l1 = l1;
        if was_smooth != self.problem.penalty.is_smooth() || self.watchdog.has_tried_harder() {
            self.method = method_for(&self.problem);
        }
        if !was_smooth && self.problem.penalty.is_smooth() && self.problem.outputs() > 1 {
            // Smooth steps keep the sum of a feature's weights over the classes, which must now be 0.
            let mut centred = self.point.coefficients.clone();
            centre_rows(&mut centred, self.problem.outputs());
            self.move_to(centred);
        }
        (self.counts, self.watchdog) = Default::default();
        self.best = (self.user_coefficients(), self.value());
    }

    /// Moves on by `share` times the way from an `earlier` point, or until a weight reaches zero or a bound,
    /// if that lowers the objective. It reads no features, since the scores move likewise.
    pub fn extrapolate(&mut self, earlier: &Earlier, share: f64) {
        let (problem, before) = (self.problem, self.value());
        let (now, mut length) = (&self.point.coefficients, share);
        let direction: Vec<f64> =
            now.iter().zip(&earlier.coefficients).map(|(now, then)| now - then).collect();
        for (index, (&weight, &change)) in
            now.iter().zip(&direction).enumerate().filter(|(_, (_, change))| **change != 0.0)
        {
            let is_dropped = problem.penalty.is_grouped() && weight == 0.0;
            let ends = problem
                .term(index)
                .smooth_interval(weight)
                .filter(|_| !is_dropped)
                .unwrap_or([weight; 2]);
            length = length.min(0.99 * (ends[usize::from(change > 0.0)] - weight) / change);
        }
        if length > 0.1 * share {
            update(&mut self.changes, &self.point.scores, &earlier.scores, |_, now, then| {
                now - then
            });
            self.note_change(length * problem.largest(&self.changes));
            for length in [length, -length] {
                self.advance(&direction, length);
                self.evaluate_rows();
                if self.value() <= before {
                    break;
                }
            }
        }
    }

    /// Moves to other coefficients, and evaluates the rows there.
    pub fn move_to(&mut self, coefficients: Vec<f64>) {
        (self.point.coefficients, self.may_screen) = (coefficients, false);
        self.point.compute_scores(&self.problem);
        (self.score_range, self.term_sizes) = (largest(&self.point.scores), None);
        self.note_change(f64::INFINITY);
        self.evaluate_rows();
        self.duals.copy_from_slice(&self.point.slopes);
        if self.value() < self.best.1 {
            self.best = (self.user_coefficients(), self.value());
        }
    }

    pub fn value(&self) -> f64 {
        self.point.value(&self.problem)
    }

    pub fn goal(&self) -> Goal {
        self.standard.at(&self.problem, &self.point)
    }

    /// With several scores, the intercepts sum to zero.
    pub fn user_coefficients(&self) -> Vec<f64> {
        let (mut user, outputs) = (self.point.coefficients.clone(), self.problem.outputs());
        if outputs > 1 {
            centre_rows(&mut user[self.problem.weight_count()..], outputs);
        }
        to_user(&self.problem, &user)
    }

    /// The gradient of the loss.
    pub fn gradient(&mut self) -> &[f64] {
        if !std::mem::replace(&mut self.has_gradient, true) {
            self.counts.gradients += 1;
            self.point.evaluate_gradient(&self.problem);
        }
        &self.point.gradient
    }

    /// Iterates until it has to pause. `alternative` is the estimated time of another method.
    pub fn run(&mut self, alternative: f64, monitor: Monitor<'_>) -> Pause {
        let mut goal = self.goal();
        loop {
            if let Some(stop) = monitor(self) {
                return Pause::Stopped(stop);
            } else if self.method.would_gain_from(alternative) {
                return Pause::Overtaken;
            }
            let taken = self.step(&goal, alternative);
            let verdict =
                self.is_worth_checking(&taken, &goal).then(|| self.check_step(&taken, &goal));
            let failure = match verdict {
                Some(verdict) if verdict.is_converged => return Pause::Accepted(verdict),
                Some(verdict) => Some(self.recover_from(&verdict, &goal)),
                None => {
                    self.evaluate_rows();
                    None
                }
            };
            goal = self.goal();
            self.update_term_sizes(&taken, &goal);
            if self.watchdog.is_stalled(&taken, failure, &goal)
                && !self.try_harder(&goal)
                && self.watchdog.gives_up()
            {
                return Pause::Stopped(Stop::PrecisionLimit);
            }
            if self.problem.may_lack_minimum()
                && self.watchdog.is_drifting(&taken, self.standard.null_reference)
            {
                return Pause::Drifting;
            }
        }
    }

    /// Finds a step and moves along it. The rows' derivatives are still those from before.
    fn step(&mut self, goal: &Goal, alternative: f64) -> Taken {
        self.counts.iterations += 1;
        if !(self.may_screen && self.method.screens()) {
            self.gradient();
        }
        self.may_screen = true;
        if self.problem.family.has_curvature_jumps() || self.watchdog.needs_damping() {
            self.damp(self.watchdog.damping());
        }
        if self.watchdog.restraint() > 0.0 {
            self.restrain(self.watchdog.restraint());
        }
        let (problem, point) = (&self.problem, &self.point);
        let demand = Demand { goal, term_sizes: self.term_sizes.as_deref(), alternative };
        let buffers = Buffers { changes: &mut self.changes, scratch: &mut self.duals };
        let mut step = self.method.find(problem, point, &demand, buffers);
        let rounding = self.rounding_of(&step.direction, goal);
        let (problem, point) = (&self.problem, &self.point);
        let mut line =
            Line::new(problem, point, &mut step.direction, &mut self.changes, &mut self.duals);
        let allowed = MOST_ROUNDING[usize::from(self.method.reveals_rank())].powi(2) * line.gain;
        let is_noise = rounding > allowed.max(1e-3 * goal.gap());
        let length =
            if is_noise { 0.0 } else { line.length(&self.settings.line_search, goal.gap()) };
        let Line { gain, slope, largest_change, probes, .. } = line;
        self.counts.costs += probes;
        if length > 0.0 {
            self.advance(&step.direction, length);
        }
        self.note_change(length * largest_change);
        let short =
            if self.problem.family.has_curvature_jumps() { SHORT_STEP } else { SHORT_SMOOTH_STEP };
        let is_misled = length < short;
        if is_misled && self.watchdog.restraint() > 0.0 {
            // Levenberg-Marquardt damping has not helped, so an old or `f32` Hessian may be at fault.
            self.method.renew();
        }
        // Along dependent columns, the penalty can fall without any change of the scores.
        let gain = if -slope > gain { -slope } else { gain };
        Taken { length, gain, largest_change, is_accurate: step.is_accurate, is_misled }
    }

    /// Σc·e², for the rounding e in the change of a typical score. It takes a pass only if it may matter.
    fn rounding_of(&mut self, direction: &[f64], goal: &Goal) -> f64 {
        let (problem, point) = (&self.problem, &self.point);
        let is_harmless = |error: f64| error <= MOST_ROUNDING[0] * goal.score_scale;
        let error = |sizes: &[f64]| typical_score_error(problem, direction, sizes);
        if is_harmless(rough_score_error(problem, direction))
            || self.old_sizes.as_deref().map(error).is_some_and(is_harmless)
        {
            return 0.0;
        }
        let [curvature] =
            problem.sum_rows([], |rows, []| [sum(point.evaluated(problem, rows).curvatures)]);
        curvature * error(self.old_sizes.insert(term_sizes(problem, point, goal))).powi(2)
    }

    fn damp(&mut self, damping: f64) {
        let (problem, point) = (&self.problem, &mut self.point);
        let arrays =
            [&mut point.scores[..], &mut point.slopes, &mut point.curvatures, &mut self.duals];
        problem.sum_rows(arrays, |rows, [scores, slopes, curvatures, duals]| {
            let at = Evaluated { rows: problem.rows.part(rows), scores, slopes, curvatures };
            problem.family.damp(&at, damping, duals);
            curvatures.copy_from_slice(duals);
            []
        });
        self.note_change(f64::INFINITY);
    }

    /// Adds this share of the mean curvature to every row's: Levenberg and Marquardt's damping, with a step
    /// measured by the change of the scores.
    fn restrain(&mut self, share: f64) {
        let (problem, point) = (&self.problem, &mut self.point);
        let [total] = problem.sum_rows([], |rows, []| {
            let at = point.evaluated(problem, rows);
            let is_likelihood = problem.family.is_likelihood();
            [sum_over(
                at.slopes,
                at.curvatures,
                move |s, c| if is_likelihood { c.min(s.abs()) } else { c },
            )]
        });
        let (added, outputs) = (share * total / problem.total_weight(), problem.outputs());
        for (index, curvature) in point.curvatures.iter_mut().enumerate() {
            *curvature += added * problem.rows.weight(index / outputs);
        }
        self.note_change(f64::INFINITY);
    }

    fn advance(&mut self, direction: &[f64], length: f64) {
        let (problem, point) = (&self.problem, &mut self.point);
        point.move_coefficients(problem, direction, length);
        add_scaled(&mut point.scores, length, &self.changes);
        let range = largest(&point.scores);
        self.score_range = self.score_range.max(range);
        if self.score_range > SHRUNK * range {
            point.compute_scores(problem);
            self.score_range = range;
        }
    }

    fn evaluate_rows(&mut self) {
        (self.counts.costs, self.has_gradient) = (self.counts.costs + 1, false);
        self.point.evaluate_rows(&self.problem);
    }

    /// Tells the method that the scores have changed by up to `change`.
    fn note_change(&mut self, change: f64) {
        match self.problem.family {
            family if family.is_quadratic() => {}
            family if family.has_curvature_jumps() => self.method.note_change(f64::INFINITY),
            _ => self.method.note_change(change),
        }
    }

    fn is_worth_checking(&self, taken: &Taken, goal: &Goal) -> bool {
        let is_negligible = taken.gain <= goal.gap();
        match self.problem.family {
            // The check gives the gradient too, so it costs little more than going on.
            family if family.is_quadratic() => {
                taken.is_accurate || is_negligible || self.problem.penalty.is_smooth()
            }
            _ if !(taken.is_accurate || taken.gain <= goal.floor) => false,
            family if family.has_curvature_jumps() => is_negligible,
            // Scores that have almost no curvature may never settle, but the gain ends in rounding.
            _ => {
                taken.largest_change <= goal.settled_change
                    || self.watchdog.is_rounding(taken, goal)
            }
        }
    }

    /// The slopes that a step predicts are a better dual point than those at its end, which carry the
    /// rounding of the scores. For a quadratic loss that is the only difference.
    fn check_step(&mut self, taken: &Taken, goal: &Goal) -> Verdict {
        let is_slopes = self.problem.family.is_quadratic() && taken.gain > goal.gap();
        self.check(self.user_coefficients(), is_slopes)
    }

    /// Moves to the user's `coefficients`, and checks them with the dual estimate or their own slopes.
    pub fn check(&mut self, coefficients: Vec<f64>, is_slopes: bool) -> Verdict {
        let problem = &self.problem;
        if !is_slopes {
            make_feasible(problem, &self.point, &mut self.duals);
        }
        let rounding = match self.term_sizes {
            None => Rounding::IfNeeded,
            Some(_) if self.method.reveals_rank() => Rounding::OfEntries,
            Some(_) => Rounding::OfSums,
        };
        let dual = Dual { entries: &mut self.duals, is_slopes, rounding };
        let verdict = check((problem, &self.standard), coefficients, dual, &mut self.point);
        (self.counts.costs, self.counts.gradients) =
            (self.counts.costs + 1, self.counts.gradients + 1);
        (self.has_gradient, self.score_range) = (is_slopes, largest(&self.point.scores));
        verdict
    }

    /// Checks the present coefficients with a dual point that is feasible already, and forgives all rounding.
    pub fn check_thoroughly(&mut self) -> Verdict {
        let (coefficients, entries) = (self.user_coefficients(), &mut self.duals[..]);
        let dual = Dual { entries, is_slopes: false, rounding: Rounding::OfEntries };
        (self.counts.costs, self.counts.gradients) =
            (self.counts.costs + 1, self.counts.gradients + 1);
        self.has_gradient = false;
        check((&self.problem, &self.standard), coefficients, dual, &mut self.point)
    }

    /// Goes back to the best point if a check has found that the carried scores were wrong.
    fn recover_from(&mut self, verdict: &Verdict, goal: &Goal) -> Failure {
        let is_lowest = verdict.value < self.best.1;
        if is_lowest {
            self.best = (verdict.coefficients.clone(), verdict.value);
        } else if verdict.value.is_nan()
            || verdict.value > self.best.1 + 1e-6 * self.best.1.abs() + goal.gap()
        {
            self.move_to(from_user(&self.problem, &self.best.0));
            self.try_harder(goal);
        }
        Failure { gap: verdict.gap, is_lowest }
    }

    /// Without a penalty, conjugate gradients must know when their residual is only rounding.
    fn update_term_sizes(&mut self, taken: &Taken, goal: &Goal) {
        if taken.length * taken.gain > 0.1 * goal.reference.max(goal.misfit) {
            self.term_sizes = None;
        }
        let is_near = self.problem.family.is_quadratic() || taken.gain <= 1e-2 * goal.reference;
        if is_near && self.term_sizes.is_none() && self.problem.penalty.leaves_some_free() {
            self.term_sizes = Some(term_sizes(&self.problem, &self.point, goal));
        }
    }

    /// Turns to the next remedy for a stall, if one is left.
    fn try_harder(&mut self, goal: &Goal) -> bool {
        let had_sizes = self.term_sizes.is_some();
        self.term_sizes = Some(term_sizes(&self.problem, &self.point, goal));
        let has_remedy = !had_sizes || self.method.try_harder(&self.problem);
        self.watchdog.note_remedy(had_sizes && has_remedy);
        has_remedy
    }
}
