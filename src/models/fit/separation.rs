//! Finds out whether the objective has a minimum.
//!
//! It has none just if some direction of the unpenalised weights moves a few scores the way in which their
//! loss falls for ever, and no other score at all. After some Newton steps those scores are saturated:
//! their slopes are nearly zero. All others are *held*. The search holds ever more scores that no such
//! direction can move, until none is left or the check accepts a direction.

use super::check::proves_no_minimum;
use super::driver::{Driver, Pause};
use super::goal::Goal;
use super::margins::Margins;
use super::point::{Point, apply_curvature, entries_of, own_curvatures};
use super::problem::{Problem, Settings};
use super::smooth::{Hessian, Smooth};
use super::step::{Buffers, Demand, StepMethod};
use crate::kernel::vector::{add_scaled, dot, largest, sum_over};
use crate::models::family::Rows;
use crate::models::penalty::{Interval, Penalty, UNBOUNDED};
use crate::report::Stop;

/// A slope below this share of the mean, for the same sample weight, is saturated.
const SATURATED: f64 = 1e-5;
/// How often the set of held scores may grow, and a projection be repeated.
const ROUNDS: usize = 30;
/// If a projection leaves less than this share of a score's move, the held scores determine that score.
const DETERMINED: f64 = 1e-11;
/// A part of a direction below this share of the largest is rounding.
const NEGLIGIBLE: f64 = 1e-8;
/// The same for a slope of [`Margins`], whose unit is the margin.
const LEAST_SLOPE: f64 = 1e-6;
/// The most iterations on [`Margins`].
const MOST_ITERATIONS: u64 = 200;

pub enum Existence {
    Minimum,
    /// The features whose weights grow without bound.
    NoMinimum(Vec<usize>),
    Unknown,
}

struct Search<'a> {
    /// The user's problem, and the same without its penalty.
    problem: &'a Problem<'a>,
    plain: Problem<'a>,
    /// The directions that each feature's weights can take for ever, at no cost.
    cone: Vec<Interval>,
    /// 1 for each score that must not move, and 0 for the others.
    held: Vec<f64>,
    /// The length of each column, and of the intercept's.
    norms: Vec<f64>,
    buffers: Buffers<'a>,
}

pub fn search<'a>(problem: &'a Problem<'a>, point: &Point, buffers: Buffers<'a>) -> Existence {
    let Some(held) = held_scores(problem, point) else { return Existence::Minimum };
    let ways = |feature: usize| match problem.penalty.term(feature) {
        _ if !problem.penalty.is_free(feature) || problem.is_constant(feature) => [0.0; 2],
        // Any number may be added to a feature's weights for all classes, so one bound alone blocks nothing.
        term if problem.outputs() > 1 && term.bounds.iter().any(|bound| bound.is_infinite()) => {
            UNBOUNDED
        }
        term => term.bounds.map(|bound| if bound.is_finite() { 0.0 } else { bound }),
    };
    let cone = (0..problem.design.columns()).map(ways).collect();
    let penalty =
        Penalty { l1: 0.0, l2: 0.0, bounds: None, factors: None, groups: None, ..problem.penalty };
    let plain = Problem { penalty, offsets: None, ..*problem };
    let norms = column_norms(problem, |row| f64::from(problem.rows.weight(row) > 0.0));
    let mut search = Search { problem, plain, cone, held, norms, buffers };
    for round in 0..ROUNDS {
        if !search.hold_determined() {
            return Existence::Minimum;
        }
        // The weights that the fit has reached usually point the way.
        let first = (round == 0).then(|| search.try_direction(point.coefficients.clone()));
        if let Some(found) =
            first.flatten().map(Existence::NoMinimum).or_else(|| search.fit_margins())
        {
            return found;
        }
    }
    Existence::Unknown
}

/// `None` if no score is saturated.
fn held_scores(problem: &Problem<'_>, point: &Point) -> Option<Vec<f64>> {
    let (outputs, rows, weight) = (problem.outputs(), problem.rows, problem.total_weight());
    let [slopes, targets] = problem.sum_rows([], |part, []| {
        let at = point.evaluated(problem, part);
        [sum_over(at.slopes, at.slopes, |slope, _| slope.abs()), at.rows.total(|_, target| target)]
    });
    // Counts have a scale of their own. For labels, this is the share of true ones, or near 1.
    let typical = (slopes / weight).max(if outputs > 1 { 1.0 } else { targets / weight }).max(1e-3);
    let mut held = vec![0.0; point.slopes.len()];
    let [saturated] = problem.sum_rows([&mut held], |part, [held]| {
        let mut count = 0.0;
        for (row, held) in part.zip(held.chunks_mut(outputs)) {
            for (k, held) in held.iter_mut().enumerate() {
                let is_saturated = point.slopes[row * outputs + k].abs()
                    < SATURATED * typical * rows.weight(row)
                    && problem.family.escape(rows.targets[row], k) != 0.0;
                *held = f64::from(rows.weight(row) > 0.0 && !is_saturated);
                count += f64::from(is_saturated);
            }
        }
        [count]
    });
    (saturated > 0.0).then_some(held)
}

/// √(Σᵢ weightᵢ·xᵢⱼ²) for each feature, and for the intercept.
fn column_norms(problem: &Problem<'_>, weight: impl Fn(usize) -> f64 + Sync) -> Vec<f64> {
    let mut squares = vec![0.0; problem.design.columns() + 1];
    problem.pass(1).correlating_squares(&mut squares).run([], |rows, [], block| {
        block.iter_mut().zip(rows).for_each(|(out, row)| *out = weight(row));
        []
    });
    squares.into_iter().map(f64::sqrt).collect()
}

impl Search<'_> {
    /// Holds the scores that cannot move unless a held one does: those that a projection takes an
    /// arbitrary move away from. Returns whether any score is still free.
    fn hold_determined(&mut self) -> bool {
        let (problem, outputs, held_norms) =
            (self.problem, self.problem.outputs(), self.held_norms());
        let arbitrary = |index: usize| {
            let norms = [held_norms[index / outputs], self.norms[index / outputs], 1.0];
            // The fractional parts of multiples of the golden ratio, squared so that they follow no line.
            let size = 1.0 + (index as f64 * 0.618_033_988_749_895 + 0.3).fract().powi(2);
            size / norms.into_iter().find(|norm| *norm > 0.0).unwrap_or(1.0)
        };
        let fixed: Vec<bool> =
            (0..problem.weight_count()).map(|i| self.cone[i / outputs] == [0.0; 2]).collect();
        let is_free = |index: usize| fixed.get(index).map_or(problem.intercept, |fixed| !fixed);
        let start: Vec<f64> = (0..fixed.len() + outputs)
            .map(|index| if is_free(index) { arbitrary(index) } else { 0.0 })
            .collect();
        self.project(start.clone(), &fixed);
        let (after, rows) = (&*self.buffers.changes, problem.rows);
        let pass = problem.pass(outputs).scoring(&start);
        let [free] = pass.run([&mut self.held], |part, [held], before| {
            let (after, mut free) = (&after[entries_of(&part, outputs)], 0.0);
            for (i, row) in part.enumerate().filter(|(_, row)| rows.weight(*row) > 0.0) {
                let [before, after] = [&*before, after].map(|all| &all[i * outputs..][..outputs]);
                let base = if outputs > 1 { after[rows.targets[row] as usize] } else { 0.0 };
                for (held, after) in held[i * outputs..].iter_mut().zip(after) {
                    *held =
                        held.max(f64::from((after - base).abs() <= DETERMINED * largest(before)));
                    free += 1.0 - *held;
                }
            }
            [free]
        });
        free > 0.0
    }

    /// The length of each column on the rows that hold something.
    fn held_norms(&mut self) -> Vec<f64> {
        let (outputs, own) = (self.problem.outputs(), &mut *self.buffers.scratch);
        own_curvatures(&self.held, outputs, own);
        column_norms(self.problem, |row| {
            own[row * outputs..][..outputs].iter().copied().fold(0.0, f64::max)
        })
    }

    /// Takes out of `direction` what moves a held score, and leaves the result's scores in the buffers.
    fn project(&mut self, mut direction: Vec<f64>, fixed: &[bool]) -> Vec<f64> {
        let (outputs, norms) = (self.problem.outputs(), self.held_norms());
        let hessian = Hessian { problem: &self.plain, curvatures: &self.held, fixed: Some(fixed) };
        let (mut system, mut image) = (Smooth::new(&self.plain), vec![0.0; direction.len()]);
        // The size of the terms that have to cancel in the held scores.
        let size: f64 =
            direction.chunks(outputs).zip(&norms).map(|(row, norm)| largest(row) * norm).sum();
        let share = f64::EPSILON / self.plain.sum_rounding();
        let sizes: Vec<f64> =
            norms.iter().flat_map(|norm| vec![share * norm * size; outputs]).collect();
        let demand =
            Demand { goal: &Goal::EXACT, term_sizes: Some(&sizes), alternative: f64::INFINITY };
        let mut previous = f64::INFINITY;
        for round in 0..=ROUNDS {
            let Buffers { changes, scratch } = &mut self.buffers;
            hessian.multiply(&direction, &mut image, changes);
            let [squares] = self.plain.sum_rows([scratch], |rows, [held_moves]| {
                let part = entries_of(&rows, outputs);
                held_moves.copy_from_slice(&changes[part.clone()]);
                apply_curvature(&self.held[part], outputs, held_moves);
                [dot(held_moves, held_moves)]
            });
            let (error, is_slow) = (squares.sqrt(), squares.sqrt() > 0.1 * previous);
            let is_done = error <= 8.0 * self.plain.sum_rounding() * size && round >= 2;
            if is_done
                || round == ROUNDS
                || error == 0.0
                || (is_slow && !system.try_harder(&self.plain))
            {
                break;
            }
            let step = system.solve(&hessian, image.clone(), &demand, &mut self.buffers);
            add_scaled(&mut direction, -1.0, &step.direction);
            previous = error;
        }
        direction
    }

    /// Moves `direction` into the cone, and says which weights are on its edge.
    fn clamp(&self, direction: &mut [f64]) -> Vec<bool> {
        let clamp = |(index, change): (usize, &mut f64)| {
            let [lower, upper] = self.cone[index / self.problem.outputs()];
            *change = change.max(lower).min(upper);
            *change == lower || *change == upper
        };
        direction[..self.problem.weight_count()].iter_mut().enumerate().map(clamp).collect()
    }

    /// The diverging features, if the check accepts what is left of `direction` in the cone once no held
    /// score moves. If not, the buffers have its moves.
    fn try_direction(&mut self, mut direction: Vec<f64>) -> Option<Vec<usize>> {
        let outputs = self.problem.outputs();
        let fixed = self.clamp(&mut direction);
        let mut direction = self.project(direction, &fixed);
        let sizes: Vec<f64> = direction
            .chunks(outputs)
            .zip(&self.norms)
            .map(|(row, norm)| largest(row) * norm)
            .collect();
        let is_real = |feature: &usize| sizes[*feature] > NEGLIGIBLE * largest(&sizes);
        let is_real: Vec<bool> = (0..sizes.len()).map(|feature| is_real(&feature)).collect();
        let cleaned = (0..direction.len())
            .map(|i| if is_real[i / outputs] { direction[i] } else { 0.0 })
            .collect();
        // The projection may have left the cone by rounding.
        self.clamp(&mut direction);
        let mut tries = [cleaned, direction].into_iter();
        tries
            .any(|direction| proves_no_minimum(self.problem, &direction, self.buffers.changes))
            .then(|| (0..sizes.len() - 1).filter(|&feature| is_real[feature]).collect())
    }

    /// Minimises [`Margins`]. That either decides the matter, or holds more scores.
    fn fit_margins(&mut self) -> Option<Existence> {
        let (problem, outputs, rows) = (self.problem, self.problem.outputs(), self.problem.rows);
        let escape = |(i, held): (usize, &f64)| {
            (1.0 - held) * problem.family.escape(rows.targets[i / outputs], i % outputs)
        };
        let escapes: Vec<f64> = self.held.iter().enumerate().map(escape).collect();
        let numbers: Vec<f64> = (0..rows.targets.len()).map(|row| row as f64).collect();
        let weights: Vec<f64> =
            (0..numbers.len()).map(|row| f64::from(rows.weight(row) > 0.0)).collect();
        let bounds = self.cone.iter().any(|ways| *ways != UNBOUNDED).then_some(&self.cone[..]);
        let hinge = Problem {
            family: &Margins { outputs, escapes: &escapes },
            rows: Rows { targets: &numbers, weights: Some(&weights) },
            penalty: Penalty { bounds, ..self.plain.penalty },
            ..self.plain
        };
        let mut driver =
            Driver::new(hinge, Settings::default(), vec![0.0; problem.weight_count() + outputs]);
        let pause = driver.run(f64::INFINITY, &mut |driver| match driver.value() {
            value if value < 0.5 * LEAST_SLOPE.powi(2) => Some(Stop::Converged),
            _ => (driver.counts.iterations >= MOST_ITERATIONS).then_some(Stop::IterationLimit),
        });
        let Point { coefficients, slopes, .. } = driver.point;
        let (is_solved, least) = (
            !matches!(pause, Pause::Stopped(Stop::IterationLimit)),
            LEAST_SLOPE * problem.largest(&slopes).max(1.0),
        );
        if is_solved && self.hold(|i| slopes[i].abs() > least) {
            return None;
        } else if let Some(features) = self.try_direction(coefficients) {
            return Some(Existence::NoMinimum(features));
        }
        // What is left of the direction is rounding for the scores that it does not clearly move.
        let moves = self.buffers.changes.to_vec();
        (!(is_solved && self.hold(|i| moves[i] < 0.5))).then_some(Existence::Unknown)
    }

    /// Holds the free scores that are `chosen`, and returns whether there were any.
    fn hold(&mut self, chosen: impl Fn(usize) -> bool + Sync) -> bool {
        let (outputs, rows) = (self.problem.outputs(), self.problem.rows);
        let [count] = self.problem.sum_rows([&mut self.held], |part, [held]| {
            let scores = entries_of(&part, outputs).zip(held);
            let new = scores
                .filter(|(i, held)| **held == 0.0 && rows.weight(i / outputs) > 0.0 && chosen(*i));
            [new.map(|(_, held)| *held = 1.0).count() as f64]
        });
        count > 0.0
    }
}
