//! The length of a step. A probe costs a few operations for each score, and never reads the features.

use super::point::{Point, apply_curvature, entries_of};
use super::problem::Problem;
use crate::kernel::vector::{add_scaled, dot, largest, set_along, sum, update};
use crate::models::design::over_rows;
use crate::models::family::Rows;
use crate::precision::Precision;
use crate::search::{Ray, StepSearch, StepSettings};

/// Scores that a probe evaluates at a time.
const BLOCK: usize = 1024;
/// The longest multiple of a Newton step. On nearly separable data a far longer one gains too, but it leaves
/// the misfitted rows without curvature, and the next steps pay for that.
const LONGEST: f64 = 2.0;
/// The same for Huber's loss, whose steps are shortened by the curvature that outliers are given.
const LONGEST_DAMPED: f64 = 16.0;
/// A curvature below this has lost digits to underflow.
const TINY: f64 = 1e-305;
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
    pub slope: f64,
    /// ΔᵀHΔ, which is twice the decrease that an exact Newton step predicts.
    pub gain: f64,
    /// The largest change of a score that has any curvature.
    pub largest_change: f64,
    /// The same over all scores. One whose curvature has underflowed may be on its way back.
    reach: f64,
    /// The number of probes so far.
    pub probes: u64,
}

impl<'a> Line<'a> {
    /// Also writes the slopes that the quadratic model predicts for the whole step to `duals`. For a
    /// quadratic loss, it first gives the step the best intercept, after which the slopes sum to zero.
    pub fn new(
        problem: &'a Problem<'a>,
        point: &'a Point,
        direction: &'a mut [f64],
        changes: &'a mut [f64],
        duals: &mut [f64],
    ) -> Self {
        let (outputs, count) = (problem.outputs(), problem.weight_count());
        problem.clear_ignored(0..problem.design.rows(), changes);
        if problem.family.is_quadratic() && problem.intercept {
            let [slope, curvature] = problem.sum_rows([changes], |rows, [changes]| {
                let at = point.evaluated(problem, rows);
                [sum(at.slopes) + dot(at.curvatures, changes), sum(at.curvatures)]
            });
            changes.iter_mut().for_each(|change| *change -= slope / curvature);
            direction[count] -= slope / curvature;
        }
        let (direction, changes, len) = (&*direction, &*changes, BLOCK.next_multiple_of(outputs));
        let parts = over_rows((problem.design.rows(), outputs), [duals], &|rows, [duals]| {
            let (mut sums, mut buffer) = ([0.0; 4], vec![0.0; duals.len().min(len)]);
            for (top, duals) in entries_of(&rows, outputs).step_by(len).zip(duals.chunks_mut(len)) {
                let [slopes, curvatures, changes] = [&point.slopes, &point.curvatures, changes]
                    .map(|all| &all[top..][..duals.len()]);
                duals.copy_from_slice(changes);
                apply_curvature(curvatures, outputs, duals);
                // With several scores, this is each one's change against the mean of its row.
                let relative = &mut buffer[..duals.len()];
                update(
                    relative,
                    duals,
                    curvatures,
                    |_, curved, c| if c > TINY { curved / c } else { 0.0 },
                );
                sums[2] = largest(relative).max(sums[2]);
                sums[3] = largest(changes).max(sums[3]);
                (sums[0], sums[1]) =
                    (sums[0] + dot(slopes, changes), sums[1] + dot(duals, changes));
                add_scaled(duals, 1.0, slopes);
            }
            sums
        });
        let mut sums = [0, 1].map(|i| parts.iter().map(|part| part[i]).sum::<f64>());
        let mut maxima = [2, 3].map(|i| parts.iter().map(|part| part[i]).fold(0.0, f64::max));
        problem.combine_across(&mut sums, &mut maxima);
        let ([slope, gain], [largest_change, reach]) = (sums, maxima);
        let (penalty, moves) = (&problem.penalty, &direction[..count]);
        let slope = slope + penalty.slope_along(point.weights(problem), moves, 0.0);
        let gain = gain + penalty.sum([moves; 2], |term, change, _| term.l2 * change * change);
        Self { problem, point, direction, changes, slope, gain, largest_change, reach, probes: 0 }
    }

    /// The multiple of the step to take; 0 if none is known to gain. A step whose gain is below
    /// `negligible` is taken whole, since only rounding could tell against it.
    pub fn length(&mut self, settings: &StepSettings, negligible: f64) -> f64 {
        let family = self.problem.family;
        // At a share t of the step, the curvature has grown by at most exp(t·m). So the loss is below the
        // parabola whose curvature is 2·(eᵐ − 1 − m)/m² ≤ exp(m/2.5) times that at the start, for m up to 1.3.
        let spread = family.curvature_rate() * self.reach;
        let growth = if spread <= 1.3 { (spread / 2.5).exp() } else { f64::INFINITY };
        let longest = match family {
            // Past the end of a proximal step lie bounds, and zeros that it has just reached.
            _ if !self.problem.penalty.is_smooth() => 1.0,
            family if family.has_curvature_jumps() => LONGEST_DAMPED,
            _ => LONGEST,
        };
        if !(self.slope.is_finite() && self.gain.is_finite()) {
            return 0.0;
        }
        let most_gain = growth * self.gain;
        if most_gain <= -1.7 * self.slope || (most_gain <= negligible && self.slope <= negligible) {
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
            let weights = self.point.weights(problem);
            let of_penalty = problem.penalty.slope_along(weights, self.direction, length);
            let remaining = (of_rows + of_penalty) / self.slope;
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

    /// Sums `term` over blocks of rows.
    fn sum_at(&mut self, length: f64, term: BlockTerm<'_>) -> f64 {
        self.probes += 1;
        let (outputs, height) = (self.problem.outputs(), BLOCK.div_ceil(self.problem.outputs()));
        let [total] = self.problem.sum_rows([], |rows, []| {
            let mut buffer = vec![0.0; height.min(rows.len()) * outputs];
            let block = |top: usize| {
                let rows = top..rows.end.min(top + height);
                let part = entries_of(&rows, outputs);
                let (scores, changes) = (&mut buffer[..part.len()], &self.changes[part.clone()]);
                set_along(scores, &self.point.scores[part], length, changes);
                term(self.problem.rows.part(rows), scores, changes)
            };
            [rows.clone().step_by(height).map(block).sum()]
        });
        total
    }
}
