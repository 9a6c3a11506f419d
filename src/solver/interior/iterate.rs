//! One iteration of Mehrotra's predictor-corrector method (Nocedal and Wright, "Numerical
//! Optimization", chapters 14 and 19).

use super::linearised::{Linearised, NewtonStep};
use super::problem::{Point, Problem};
use super::system::System;
use crate::kernel::vector::{add_scaled, dot};

/// A step goes this share of the way to the edge of a cone.
const TO_BOUNDARY: f64 = 0.99;
/// A Newton system is solved once the energy of its residual is below this share of μ. The error of
/// the step is then small beside the distance to any constraint.
const STEP_ACCURACY: f64 = 1e-4;
/// The share of the predicted decrease that Armijo's condition asks for.
const SUFFICIENT_DECREASE: f64 = 1e-4;
const MOST_HALVINGS: usize = 60;

/// The Newton model at the current point, with its factorisation and multipliers.
pub(super) struct Iteration<'s, 'a> {
    pub model: &'s Linearised<'s, 'a>,
    pub system: &'s mut System,
    pub duals: &'s [f64],
    /// s·y
    pub gap: f64,
}

/// Where an iteration ends.
pub(super) struct Advance {
    pub point: Point,
    pub duals: Vec<f64>,
    /// The shorter of the primal and the dual step length.
    pub length: f64,
    pub evaluations: u64,
}

fn longest_step(problem: &Problem<'_>, from: &[f64], along: &[f64]) -> f64 {
    let mut longest = f64::INFINITY;
    problem.for_each_cell(|cell| {
        longest =
            longest.min(cell.cone.longest_step(&from[cell.slacks.clone()], &along[cell.slacks]));
    });
    longest
}

fn barrier(problem: &Problem<'_>, point: &Point) -> f64 {
    let mut sum = 0.0;
    problem.for_each_cell(|cell| sum += cell.cone.barrier(&point.slacks[cell.slacks]));
    sum
}

impl Iteration<'_, '_> {
    /// The Newton step with y + dy = `target` − Φ·ds.
    fn step_towards(&mut self, target: Vec<f64>) -> NewtonStep {
        let (model, mu) = (self.model, self.gap / self.model.problem.degree);
        let mut step = self.system.step(model, model.gradient(&target, &[]), STEP_ACCURACY, mu);
        add_scaled(&mut step.duals, 1.0, &target);
        add_scaled(&mut step.duals, -1.0, self.duals);
        step
    }

    /// The step that aims at s∘y = 0, and so at the minimum.
    pub fn predict(&mut self) -> NewtonStep {
        self.step_towards(vec![0.0; self.duals.len()])
    }

    /// The longest primal and dual steps, up to 1, that go `share` of the way to the cones' edges.
    pub fn lengths(&self, step: &NewtonStep, share: f64) -> [f64; 2] {
        let Linearised { problem, point, .. } = self.model;
        [(&point.slacks[..], &step.slacks), (self.duals, &step.duals)]
            .map(|(from, along)| (share * longest_step(problem, from, along)).min(1.0))
    }

    /// The μ to aim at: the current one, times the cube of the share of it that `predictor` leaves.
    fn next_mu(&self, predictor: &NewtonStep) -> f64 {
        let Linearised { problem, point, .. } = self.model;
        let [primal, dual] = self.lengths(predictor, 1.0);
        let slacks = point.slacks.iter().zip(&predictor.slacks).map(|(s, ds)| s + primal * ds);
        let duals = self.duals.iter().zip(&predictor.duals).map(|(y, dy)| y + dual * dy);
        let left = (slacks.zip(duals).map(|(s, y)| s * y).sum::<f64>() / self.gap).clamp(0.0, 1.0);
        // The gap must not close faster than Newton's method solves the smooth part.
        let least =
            if problem.is_quadratic() { 0.0 } else { (0.1 * predictor.curvature()).min(self.gap) };
        (left.powi(3) * self.gap).max(least) / problem.degree
    }

    /// `None` if no step can be taken.
    pub fn advance(&mut self, predictor: &NewtonStep) -> Option<Advance> {
        let Linearised { problem, point, scaling, .. } = *self.model;
        let mu = self.next_mu(predictor);
        let mut centre = vec![0.0; problem.slacks];
        problem.for_each_cell(|cell| {
            cell.cone.centre(&point.slacks[cell.slacks.clone()], mu, &mut centre[cell.slacks]);
        });
        let mut target = centre.clone();
        problem.for_each_cell(|cell| {
            let vectors = [&point.slacks, &predictor.slacks, &predictor.duals]
                .map(|v| &v[cell.slacks.clone()]);
            cell.cone.correct(scaling.of(&cell), vectors, &mut target[cell.slacks]);
        });
        let shortest = |lengths: [f64; 2]| lengths[0].min(lengths[1]);
        let slope = |step: &NewtonStep| step.value - dot(&centre, &step.slacks);
        let mut step = self.step_towards(target);
        let mut lengths = self.lengths(&step, TO_BOUNDARY);
        // The correction assumes a full step. Far from the central path it can do harm.
        let is_uphill = !problem.is_quadratic() && slope(&step) >= 0.0;
        if is_uphill || shortest(lengths) < 0.1 {
            let plain = self.step_towards(centre.clone());
            let plain_lengths = self.lengths(&plain, TO_BOUNDARY);
            if is_uphill || shortest(plain_lengths) > shortest(lengths) {
                (step, lengths) = (plain, plain_lengths);
            }
        }
        if problem.has_smooth_stages() {
            lengths = [shortest(lengths); 2];
        }
        let (point, length, evaluations) = self.search(&step, lengths[0], (mu, slope(&step)))?;
        let mut duals = self.duals.to_vec();
        add_scaled(&mut duals, lengths[1], &step.duals);
        Some(Advance { point, duals, length: length.min(lengths[1]), evaluations })
    }

    /// Backtracks on the barrier function, objective + μ·barrier, whose slope is given. Where the
    /// model is exact, any point inside the cones will do.
    fn search(
        &self,
        step: &NewtonStep,
        mut length: f64,
        (mu, slope): (f64, f64),
    ) -> Option<(Point, f64, u64)> {
        let Linearised { problem, point, .. } = *self.model;
        let before = (!problem.is_quadratic()).then(|| barrier(problem, point));
        let terms = problem.objective.entries(0).map(|(atom, c)| (c * point.atoms[atom]).abs());
        let rounding = 64.0 * f64::EPSILON * (terms.sum::<f64>() + point.value.abs());
        for evaluations in 1..=MOST_HALVINGS as u64 {
            let trial = problem.evaluate(self.moved(step, length));
            let rise =
                |before: f64| trial.value - point.value + mu * (barrier(problem, &trial) - before);
            if problem.is_interior(&trial)
                && before.is_none_or(|before| {
                    rise(before) <= SUFFICIENT_DECREASE * length * slope + rounding
                })
            {
                return Some((trial, length, evaluations));
            }
            length *= 0.5;
        }
        None
    }

    /// The variables after a step. Each t keeps the excess that the model predicts, which keeps it
    /// above its kink even if the inputs are curved.
    fn moved(&self, step: &NewtonStep, length: f64) -> Vec<f64> {
        let Linearised { problem, point, .. } = *self.model;
        let (mut variables, mut slacks) = (point.variables.clone(), point.slacks.clone());
        add_scaled(&mut variables, length, &step.variables);
        add_scaled(&mut slacks, length, &step.slacks);
        problem.for_each_cell(|cell| variables[cell.atom] = cell.cone.margin(&slacks[cell.slacks]));
        variables
    }
}
