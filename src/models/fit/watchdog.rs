//! Notices when iterations have stopped helping, and sets the damping.

use super::goal::Goal;

/// Iterations without progress, with no remedy left, after which a fit gives up.
const PATIENCE: u32 = 4;
/// Iterations in which the predicted decrease must reach a new low, unless it is large.
const SLOW_ITERATIONS: u32 = 20;
/// Newton's method needs tens of iterations. This many count as a stall, whatever they gain.
const OVERDUE: u32 = 75;
/// A step that the line search cuts to this share shows that the curvatures are misleading.
pub const SHORT_STEP: f64 = 1e-3;
/// The same for a smooth loss, whose steps are seldom cut at all.
pub const SHORT_SMOOTH_STEP: f64 = 0.03;
/// After such a step the restraint is at least this. It grows by the first factor after each further one,
/// and shrinks by the second after a good step.
const LEAST_RESTRAINT: f64 = 1e-12;
const RESTRAINT_FACTORS: [f64; 2] = [1e3, 0.1];
/// Separated rows move by about 1 in each step. That is suspected once the gain is this share of the null
/// model's misfit, and some score still moves by this much.
const DRIFT: [f64; 2] = [1e-8, 0.1];

/// What one iteration did.
pub struct Taken {
    /// The multiple of the Newton step.
    pub length: f64,
    /// ΔᵀHΔ, which is twice the decrease that the whole step predicts.
    pub gain: f64,
    pub largest_change: f64,
    pub is_accurate: bool,
    /// Whether the line search had to cut the step far shorter than is usual for the loss.
    pub is_misled: bool,
}

/// What a check found that did not accept the fit.
#[derive(Clone, Copy)]
pub struct Failure {
    pub gap: f64,
    /// Whether no check has found a lower value.
    pub is_lowest: bool,
}

pub struct Watchdog {
    iterations: u32,
    least_gap: f64,
    least_gain: f64,
    largest_gain: f64,
    since_least_gain: u32,
    stalls: u32,
    next_drift_report: u32,
    damping: f64,
    needs_damping: bool,
    restraint: f64,
    has_tried_harder: bool,
    /// Whether there is known to be no minimum.
    is_diverging: bool,
}

impl Default for Watchdog {
    fn default() -> Self {
        Self {
            iterations: 0,
            least_gap: f64::INFINITY,
            least_gain: f64::INFINITY,
            largest_gain: 0.0,
            since_least_gain: 0,
            stalls: 0,
            next_drift_report: 0,
            damping: 1.0,
            needs_damping: false,
            restraint: 0.0,
            has_tried_harder: false,
            is_diverging: false,
        }
    }
}

impl Watchdog {
    /// For a fit that is known to have no minimum. It ends once little is left to gain, and saturated scores
    /// are restrained, since their curvature would sink below the Hessian's rounding.
    pub fn expect_divergence(&mut self) {
        self.is_diverging = true;
    }

    /// Whether this iteration was in vain.
    pub fn is_stalled(&mut self, taken: &Taken, failure: Option<Failure>, goal: &Goal) -> bool {
        (self.iterations, self.since_least_gain) = (self.iterations + 1, self.since_least_gain + 1);
        self.largest_gain = self.largest_gain.max(taken.gain).max(goal.reference);
        self.damping = (taken.gain / self.largest_gain).clamp(1e-10, 0.1);
        self.needs_damping = taken.length < SHORT_STEP || (failure.is_some() && self.stalls > 0);
        let is_misled = taken.is_misled && (taken.gain > goal.gap() || taken.gain.is_nan());
        self.restraint = match self.restraint {
            old if is_misled => (old * RESTRAINT_FACTORS[0]).clamp(LEAST_RESTRAINT, 1.0),
            old if old > LEAST_RESTRAINT && taken.gain > goal.gap() => old * RESTRAINT_FACTORS[1],
            _ => 0.0,
        };
        let is_large = taken.gain > (1e-4 * goal.reference).max(1e4 * goal.floor);
        if taken.gain < 0.9 * self.least_gain || is_large {
            (self.least_gain, self.since_least_gain) = (taken.gain, 0);
        }
        let is_stuck = failure.is_some_and(|Failure { gap, is_lowest }| {
            let is_halved = gap < 0.5 * self.least_gap;
            self.least_gap = self.least_gap.min(gap);
            !is_halved && (taken.gain <= goal.gap() || !is_lowest)
        });
        is_stuck
            || (taken.length == 0.0
                && !(is_misled && self.restraint < 1.0 && self.has_tried_harder))
            || self.since_least_gain >= SLOW_ITERATIONS
            || self.iterations.is_multiple_of(OVERDUE)
    }

    /// Whether the gain is below the last digit of the objective, and has stopped falling.
    pub fn is_rounding(&self, taken: &Taken, goal: &Goal) -> bool {
        taken.gain <= f64::EPSILON * goal.reference && taken.gain >= 0.5 * self.least_gain
    }

    /// A better method gets a fresh start.
    pub fn note_remedy(&mut self, is_new_method: bool) {
        if is_new_method {
            (self.has_tried_harder, self.since_least_gain, self.least_gain) =
                (true, 0, f64::INFINITY);
        }
    }

    pub fn has_tried_harder(&self) -> bool {
        self.has_tried_harder
    }

    /// Counts a stall for which there is no remedy.
    pub fn gives_up(&mut self) -> bool {
        self.stalls += 1;
        self.stalls >= PATIENCE
    }

    /// Looking for separation is slow, so each report waits a quarter longer than the last.
    pub fn is_drifting(&mut self, taken: &Taken, null_reference: f64) -> bool {
        let is_drifting = taken.gain <= DRIFT[0] * null_reference
            && (self.is_diverging || taken.largest_change > DRIFT[1]);
        let is_due = is_drifting && self.iterations >= self.next_drift_report;
        if is_due {
            self.next_drift_report = self.iterations * 5 / 4 + 2;
        }
        is_due
    }

    pub fn needs_damping(&self) -> bool {
        self.needs_damping
    }

    /// The share of the mean curvature to add to every row's.
    pub fn restraint(&self) -> f64 {
        self.restraint.max(f64::from(self.is_diverging) * LEAST_RESTRAINT)
    }

    pub fn damping(&self) -> f64 {
        self.damping
    }
}
