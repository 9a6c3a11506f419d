//! The length of a step. A probe costs a few operations for each score, and never reads the features.

use super::point::{Point, apply_curvature, entries_of};
use super::problem::Problem;
use crate::kernel::vector::{add_scaled, dot, largest, set_along, sum_over, update};
use crate::models::design::over_rows;
use crate::models::family::{Form, Rows};
use crate::models::penalty::Term;
use crate::precision::Precision;
use crate::search::{Ray, StepSearch, StepSettings};

/// Scores that a probe evaluates at a time.
const BLOCK: usize = 1024;
/// The longest multiple of a Newton step. On nearly separable data a far longer one gains too, but it leaves
/// the misfitted rows without curvature, and the next steps pay for that.
const LONGEST: f64 = 2.0;
/// The same for Huber's loss, whose steps are shortened by the curvature that outliers are given.
const LONGEST_FOR_HUBER: f64 = 16.0;
/// A decrease below this share of Σ|lossᵢ| is too near rounding for values to guide the search.
const MEASURABLE: f64 = 1e-11;

/// A number from some rows, their scores at a probe, and the changes of those scores.
type BlockTerm<'a> = &'a (dyn Fn(Rows<'_>, &[f64], &[f64]) -> f64 + Sync);

/// The objective along a step.
pub struct Line<'a> {
    problem: &'a Problem<'a>,
    point: &'a Point,
    direction: &'a [f64],
    changes: &'a [f64],
    /// The derivative at the start.
    slope: f64,
    /// ΔᵀHΔ, which is twice the decrease that an exact Newton step predicts.
    pub gain: f64,
    /// The largest change of a score that has any curvature.
    pub largest_change: f64,
    /// The number of probes so far.
    pub probes: u64,
}

impl<'a> Line<'a> {
    /// Also writes the slopes that the quadratic model predicts for the whole step to `duals`.
    pub fn new(
        problem: &'a Problem<'a>,
        point: &'a Point,
        direction: &'a [f64],
        changes: &'a [f64],
        duals: &mut [f64],
    ) -> Self {
        let outputs = problem.outputs();
        let parts = over_rows(problem.score_shape(), 2.0, [duals], |rows, [duals]| {
            let (mut sums, mut buffer) =
                ([0.0; 3], vec![0.0; duals.len().min(BLOCK.next_multiple_of(outputs))]);
            let tops = entries_of(&rows, outputs).step_by(BLOCK.next_multiple_of(outputs));
            for (top, duals) in tops.zip(duals.chunks_mut(BLOCK.next_multiple_of(outputs))) {
                let part = top..top + duals.len();
                let (slopes, curvatures) =
                    (&point.slopes[part.clone()], &point.curvatures[part.clone()]);
                let changes = &changes[part];
                duals.copy_from_slice(changes);
                apply_curvature(curvatures, outputs, duals);
                // With several scores, this is each one's change against the mean of its row.
                let relative = &mut buffer[..duals.len()];
                update(
                    relative,
                    duals,
                    curvatures,
                    |_, curved, c| if c > 0.0 { curved / c } else { 0.0 },
                );
                let change = largest(relative);
                sums = [
                    sums[0] + dot(slopes, changes),
                    sums[1] + dot(duals, changes),
                    change.max(sums[2]),
                ];
                add_scaled(duals, 1.0, slopes);
            }
            sums
        });
        let moves = &direction[..problem.weight_count()];
        let ridge =
            if problem.penalty.l2 > 0.0 { problem.penalty.l2 * dot(moves, moves) } else { 0.0 };
        let gain = parts.iter().map(|part| part[1]).sum::<f64>() + ridge;
        let largest_change = parts.iter().map(|part| part[2]).fold(0.0, f64::max);
        let line = Self {
            problem,
            point,
            direction,
            changes,
            slope: 0.0,
            gain,
            largest_change,
            probes: 0,
        };
        Self {
            slope: parts.iter().map(|part| part[0]).sum::<f64>() + line.penalty_slope(0.0),
            ..line
        }
    }

    /// The multiple of the step to take; 0 if none is known to gain. A step whose gain is below
    /// `negligible` is taken whole, since only rounding could tell against it.
    pub fn length(&mut self, settings: &StepSettings, negligible: f64) -> f64 {
        // At a share t of the step, the curvature has grown by at most exp(t·m). So the loss is below the
        // parabola whose curvature is 2·(eᵐ − 1 − m)/m² ≤ exp(m/2.5) times that at the start, for m up to 1.3.
        let spread = self.largest_change * if self.problem.outputs() > 1 { 2.0 } else { 1.0 };
        let growth = match self.problem.family.form() {
            Form::Quadratic => 1.0,
            Form::Exponential if spread <= 1.3 => (spread / 2.5).exp(),
            _ => f64::INFINITY,
        };
        // Past the end of a proximal step lie bounds, and zeros that it has just reached.
        let longest = match self.problem.family.form() {
            _ if !self.problem.penalty.is_smooth() => 1.0,
            Form::Huber { .. } => LONGEST_FOR_HUBER,
            _ => LONGEST,
        };
        if !(self.slope.is_finite() && self.gain.is_finite()) {
            return 0.0;
        }
        if growth * self.gain <= -1.7 * self.slope
            || (growth * self.gain <= negligible && self.slope <= negligible)
        {
            return 1.0;
        }
        if self.slope >= 0.0 {
            return 0.0;
        }
        let is_measurable = -self.slope > MEASURABLE * self.point.magnitude;
        let by_values = is_measurable.then(|| self.search_by_values(settings, longest)).flatten();
        by_values.unwrap_or_else(|| self.search_by_slopes(longest))
    }

    fn search_by_values(&mut self, settings: &StepSettings, longest: f64) -> Option<f64> {
        let mut settings = *settings;
        settings.options.step_limit = settings.options.step_limit.min(longest);
        let ray =
            Ray::new(Precision::of::<f64>(), self.point.value(self.problem), self.slope).ok()?;
        let mut search = StepSearch::<f64>::new(&settings, ray).ok()?;
        let (problem, count) = (self.problem, self.problem.weight_count());
        let mut weights = vec![0.0; count];
        while let Some(length) = search.ask() {
            set_along(
                &mut weights,
                &self.point.coefficients[..count],
                length,
                &self.direction[..count],
            );
            let loss = self.sum_at(length, &|rows, scores, _| problem.family.loss(rows, scores));
            search.tell(loss + problem.penalty.value(&weights));
        }
        Some(search.result().length).filter(|length| *length > 0.0)
    }

    /// Bisects on the sign of the derivative, to which the huge constant losses of a few rows add nothing.
    fn search_by_slopes(&mut self, longest: f64) -> f64 {
        let (mut short, mut long, mut length) = (0.0, f64::INFINITY, 1.0);
        let problem = self.problem;
        for _ in 0..64 {
            let of_rows = self.sum_at(length, &|rows, scores, changes| {
                let (mut slopes, mut curvatures) = (scores.to_vec(), scores.to_vec());
                problem.family.derivatives(rows, scores, [&mut slopes, &mut curvatures]);
                dot(&slopes, changes)
            });
            let remaining = (of_rows + self.penalty_slope(length)) / self.slope;
            if (-1e-3..=0.1).contains(&remaining) || (remaining > 0.0 && length == longest) {
                return length;
            }
            *(if remaining > 0.0 { &mut short } else { &mut long }) = length;
            length = match (short, long) {
                (0.0, _) => long * long.clamp(1e-4, 0.5),
                (_, f64::INFINITY) => longest.min(2.0 * short),
                _ if long < 1.001 * short => break,
                _ => short.sqrt() * long.sqrt(),
            };
        }
        short
    }

    /// The penalty's derivative just after the start, or just before any other point.
    fn penalty_slope(&self, length: f64) -> f64 {
        let (penalty, weights) = (&self.problem.penalty, self.point.weights(self.problem));
        let side = if length > 0.0 { -1.0 } else { 1.0 };
        let term = Term { l1: penalty.l1, l2: penalty.l2, ..Term::FREE };
        sum_over(weights, self.direction, move |w, d| {
            side * term.slope_along(w + length * d, side * d)
        })
    }

    /// Sums `term` over blocks of rows.
    fn sum_at(&mut self, length: f64, term: BlockTerm<'_>) -> f64 {
        self.probes += 1;
        let (outputs, height) = (self.problem.outputs(), BLOCK.div_ceil(self.problem.outputs()));
        let sums = over_rows(self.problem.score_shape(), 4.0, [], |rows, []| {
            let mut buffer = vec![0.0; height.min(rows.len()) * outputs];
            let block = |top: usize| {
                let rows = top..rows.end.min(top + height);
                let part = entries_of(&rows, outputs);
                let (scores, changes) = (&mut buffer[..part.len()], &self.changes[part.clone()]);
                set_along(scores, &self.point.scores[part], length, changes);
                term(self.problem.rows.part(rows), scores, changes)
            };
            rows.clone().step_by(height).map(block).sum::<f64>()
        });
        sums.into_iter().sum()
    }
}
