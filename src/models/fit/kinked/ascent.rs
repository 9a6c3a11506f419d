//! Coordinate ascent on the dual (Hsieh, Chang, Lin, Keerthi and Sundararajan, 2008), for a loss with a kink
//! under an L2 penalty and with too many columns for cheap Newton steps.
//!
//! With w = −Xᵀθ/l2, the dual is a quadratic in θ within a box, whose derivatives are the residuals. The
//! intercept is the multiplier of Σθ = 0, in an augmented Lagrangian.

use super::measures::{Kinks, balance, residuals, standing};
use super::{Estimate, Run};
use crate::kernel::vector::sum;
use crate::linalg::ConjugateGradients;
use crate::models::design::{Design, Pass};
use crate::models::fit::problem::Problem;
use crate::models::fit::sample::shuffle;
use crate::report::Stop;

/// The sweeps of a round read about this many times as many rows as there are.
const ROUND: usize = 4;
/// The most conjugate gradients in one step on the free rows.
const MOST_PRODUCTS: usize = 50;

/// A row whose dual entry may change.
#[derive(Clone, Copy)]
struct Entry {
    row: usize,
    dual: f64,
    ends: [f64; 2],
    /// The score at the kink, less the offset.
    target: f64,
    /// ‖x‖²/l2, plus the intercept's stiffness.
    curvature: f64,
}

struct Ascent<'a> {
    design: &'a dyn Design,
    weights: Vec<f64>,
    intercept: f64,
    l2: f64,
    /// How far the intercept moves against Σθ; 0 without one.
    stiffness: f64,
    /// The rows read so far.
    reads: usize,
}

/// Improves the estimate, and returns whether its gap has reached `tolerance`. It gives up once it has
/// taken about as long as Newton's method would.
pub fn ascend(
    run: &mut Run<'_>,
    problem: &Problem<'_>,
    estimate: &mut Estimate,
    tolerance: f64,
) -> Result<bool, Stop> {
    let (sizes, penalty, count) = (problem.sizes(), &problem.penalty, problem.weight_count());
    let Some(budget) = sizes
        .dual_sweeps()
        .filter(|_| penalty.is_smooth() && penalty.l2 > 0.0 && penalty.factors.is_none())
    else {
        return Ok(false);
    };
    let copy = (!problem.design.is_by_rows())
        .then(|| problem.design.copy_rows(&(0..sizes.rows).collect::<Vec<_>>()));
    let copy = copy.as_ref().map(|copy| copy.design());
    let design = copy.as_deref().unwrap_or(problem.design);
    let squares: Vec<f64> =
        (0..sizes.rows)
            .map(|row| {
                if problem.rows.weight(row) > 0.0 {
                    design.row_square(row) / penalty.l2
                } else {
                    0.0
                }
            })
            .collect();
    let stiffness = f64::from(problem.intercept) * 0.1 * sum(&squares) / sizes.rows as f64;
    let mut ascent =
        Ascent { design, weights: Vec::new(), intercept: 0.0, l2: penalty.l2, stiffness, reads: 0 };
    let (mut now, mut multiplier) = (vec![0.0; sizes.rows], estimate.coefficients[count]);
    let (start, origin) = (estimate.coefficients.clone(), problem.family.origin());
    let (mut gaps, kinks) = (Vec::<f64>::new(), Kinks::of(problem));
    for round in 0.. {
        // The weights are computed afresh, so that they fit the dual entries to rounding.
        Pass::new(design, 1).correlating(&mut estimate.coefficients).read_values(&estimate.duals);
        let imbalance = estimate.coefficients[count];
        estimate.coefficients.iter_mut().for_each(|entry| *entry /= -penalty.l2);
        estimate.coefficients[count] = multiplier - stiffness * imbalance;
        problem.survey.constant.iter().for_each(|&j| estimate.coefficients[j] = 0.0);
        residuals(problem, &estimate.coefficients, &mut now);
        let [value, gap, floor] = standing(problem, &estimate.coefficients, &estimate.duals, &now);
        let gap = gap
            + 4.0
                * (imbalance * stiffness * imbalance)
                    .max(f64::from(problem.intercept) * tolerance.sqrt() * imbalance.abs());
        gaps.push(gap.min(*gaps.last().unwrap_or(&f64::INFINITY)));
        if gap <= (tolerance * value).max(floor) {
            balance(problem, &mut estimate.duals);
            return Ok(true);
        } else if !gap.is_finite() {
            estimate.duals.fill(0.0);
            estimate.coefficients = start;
            break;
        } else if is_too_slow(&gaps, gap / (tolerance * value), ascent.reads / sizes.rows, budget) {
            break;
        } else if let Some(stop) = (run.monitor)(run.counts) {
            return Err(stop);
        }
        run.counts.iterations += u64::from(round % 4 == 0);
        (run.counts.costs, run.counts.gradients) = (run.counts.costs + 1, run.counts.gradients + 1);
        let entry = |row: usize| Entry {
            row,
            dual: estimate.duals[row],
            ends: kinks.weighted(row),
            target: problem.rows.targets[row]
                - origin
                - problem.offsets.map_or(0.0, |all| all[row]),
            curvature: squares[row] + stiffness,
        };
        let reach = (0..sizes.rows).map(|row| entry(row).violation(now[row])).fold(0.0, f64::max);
        let is_active = |entry: &Entry| {
            entry.ends[0] < entry.ends[1] && !entry.is_settled(now[entry.row], reach)
        };
        let mut entries: Vec<Entry> = (0..sizes.rows).map(entry).filter(is_active).collect();
        (ascent.weights, ascent.intercept) =
            (estimate.coefficients[..count].to_vec(), estimate.coefficients[count]);
        ascent.reads += 2 * sizes.rows;
        ascent.improve(&mut entries, reach, ROUND * sizes.rows, &mut estimate.duals);
        multiplier = ascent.intercept;
    }
    Ok(false)
}

/// Whether the gap, at the rate of the later half of the rounds, would need more than `budget` sweeps in all
/// to fall by `factor`. That is believed once a fiftieth of them is spent.
fn is_too_slow(gaps: &[f64], factor: f64, sweeps: usize, budget: usize) -> bool {
    let rate = (gaps[gaps.len() / 2] / gaps[gaps.len() - 1]).ln() / (0.5 * sweeps as f64);
    sweeps > budget
        || (50 * sweeps > budget && gaps.len() > 8 && factor.ln() > rate * budget as f64)
}

impl Entry {
    /// The part of the residual that the box leaves room to act on.
    fn violation(&self, residual: f64) -> f64 {
        if self.dual == self.ends[usize::from(residual > 0.0)] { 0.0 } else { residual.abs() }
    }

    /// Whether it is at an end, and pressed against it by more than `reach`.
    fn is_settled(&self, residual: f64, reach: f64) -> bool {
        residual.abs() > reach && self.violation(residual) == 0.0
    }
}

impl Ascent<'_> {
    fn residual(&self, entry: &Entry) -> f64 {
        self.design.dot_row(entry.row, &self.weights) + self.intercept - entry.target
    }

    fn set(&mut self, entry: &mut Entry, dual: f64) {
        let change = dual - std::mem::replace(&mut entry.dual, dual);
        if change != 0.0 {
            self.design.add_row(entry.row, -change / self.l2, &mut self.weights);
            self.intercept -= self.stiffness * change;
        }
    }

    /// Sweeps in random order, and drops the entries that have settled.
    fn improve(
        &mut self,
        entries: &mut Vec<Entry>,
        mut reach: f64,
        reads: usize,
        duals: &mut [f64],
    ) {
        let (end, first_reach) = (self.reads + reads, reach);
        while self.reads < end && reach > 1e-3 * first_reach {
            shuffle(entries, self.reads);
            self.reads += entries.len();
            let (mut largest, mut switches) = (0.0_f64, 0);
            entries.retain_mut(|entry| {
                let residual = self.residual(entry);
                let (violation, is_settled) =
                    (entry.violation(residual), entry.is_settled(residual, reach));
                if violation > 0.0 {
                    let dual = (entry.dual + residual / entry.curvature)
                        .max(entry.ends[0])
                        .min(entry.ends[1]);
                    switches +=
                        usize::from(entry.ends.contains(&dual) || entry.ends.contains(&entry.dual));
                    self.set(entry, dual);
                    largest = largest.max(violation);
                }
                if is_settled {
                    duals[entry.row] = entry.dual;
                }
                !is_settled
            });
            reach = largest;
            if 20 * switches <= entries.len() {
                self.face_step(entries);
            }
        }
        entries.iter().for_each(|entry| duals[entry.row] = entry.dual);
    }

    /// The change of the weights and the intercept, negated, if these entries change by `changes`.
    fn effect(&self, entries: &[&mut Entry], changes: &[f64]) -> (Vec<f64>, f64) {
        let mut weights = vec![0.0; self.weights.len()];
        entries.iter().zip(changes).for_each(|(entry, change)| {
            self.design.add_row(entry.row, change / self.l2, &mut weights)
        });
        (weights, self.stiffness * sum(changes))
    }

    fn multiply(&mut self, entries: &[&mut Entry], changes: &[f64]) -> Vec<f64> {
        let (weights, intercept) = self.effect(entries, changes);
        self.reads += entries.len();
        entries.iter().map(|entry| self.design.dot_row(entry.row, &weights) + intercept).collect()
    }

    /// Sweeps crawl where rows are correlated. This is conjugate gradients on the entries inside their
    /// intervals, and a search along the projection of their step (Moré and Toraldo, 1991).
    fn face_step(&mut self, entries: &mut [Entry]) {
        let mut free: Vec<&mut Entry> =
            entries.iter_mut().filter(|entry| !entry.ends.contains(&entry.dual)).collect();
        free.sort_unstable_by_key(|entry| entry.row);
        let residuals: Vec<f64> = free.iter().map(|entry| self.residual(entry)).collect();
        let (mut system, mut best_gain) = (ConjugateGradients::new(residuals.clone()), 0.0_f64);
        let projected = |entry: &Entry, change: f64| {
            (entry.dual + change).max(entry.ends[0]).min(entry.ends[1])
        };
        for _ in 0..MOST_PRODUCTS {
            let scaled: Vec<f64> =
                system.residual.iter().zip(&free).map(|(r, entry)| r / entry.curvature).collect();
            let energy = system.aim(&scaled);
            let Some(length) = system.advance(&self.multiply(&free, &system.search)) else { break };
            best_gain = best_gain.max(length * energy);
            let outside = free
                .iter()
                .zip(&system.solution)
                .filter(|(entry, change)| projected(entry, **change) != entry.dual + **change);
            if length * energy < 1e-6 * best_gain || 50 * outside.count() > free.len() {
                break;
            }
        }
        for share in [1.0, 0.5, 0.2, 0.05] {
            let targets: Vec<f64> = free
                .iter()
                .zip(&system.solution)
                .map(|(entry, change)| projected(entry, share * change))
                .collect();
            let changes: Vec<f64> =
                targets.iter().zip(&free).map(|(target, entry)| target - entry.dual).collect();
            let image = self.multiply(&free, &changes);
            if changes
                .iter()
                .zip(&image)
                .zip(&residuals)
                .map(|((change, curved), r)| change * (r - 0.5 * curved))
                .sum::<f64>()
                > 0.0
            {
                return free
                    .into_iter()
                    .zip(targets)
                    .for_each(|(entry, dual)| self.set(entry, dual));
            }
        }
    }
}
