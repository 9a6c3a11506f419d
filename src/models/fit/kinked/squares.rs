//! The weighted least-squares fits under the whole penalty that are the steps of the interior-point method.
//! The smooth fits' methods solve them, so weights are exactly zero or at their bounds.

use super::central::Iterate;
use super::measures::{balance, residuals};
use crate::kernel::vector::{add_scaled, dot, update};
use crate::models::family::Piecewise;
use crate::models::fit::check::{rough_score_error, term_sizes};
use crate::models::fit::driver::method_for;
use crate::models::fit::goal::Goal;
use crate::models::fit::point::Point;
use crate::models::fit::problem::Problem;
use crate::models::fit::step::{Buffers, Demand, StepMethod};

/// The most steps for one fit, whose working set may have to grow.
const MOST_STEPS: u32 = 12;
/// A step that gains less than this share of all before it is rounding.
const NEGLIGIBLE: f64 = 1e-12;

pub struct Squares<'a> {
    /// The problem with the kink, and the same with a quadratic loss.
    problem: &'a Problem<'a>,
    quadratic: Problem<'a>,
    pub method: Box<dyn StepMethod>,
    /// Its scores are the residuals. Those near the kink are small, so they keep their digits as steps
    /// are added to them.
    pub point: Point,
    /// The curvatures for a sample weight of 1.
    curvatures: Vec<f64>,
    term_sizes: Vec<f64>,
    changes: Vec<f64>,
    pub scratch: Vec<f64>,
    /// The gradients so far.
    pub gradients: u64,
    /// A bound on the rounding that steps have added to the residuals.
    drift: f64,
}

fn weigh(problem: &Problem<'_>, entries: &mut [f64]) {
    if let Some(weights) = problem.rows.weights {
        update(entries, weights, weights, |entry, weight, _| entry * weight);
    }
}

impl<'a> Squares<'a> {
    pub fn new(problem: &'a Problem<'a>, coefficients: &[f64], remedies: u32) -> Self {
        let quadratic = Problem { family: &Piecewise::SQUARES, ..*problem };
        let (mut method, point) = (method_for(&quadratic), Point::new(problem));
        method.renew();
        for _ in 0..remedies {
            method.try_harder(&quadratic);
        }
        let [curvatures, changes, scratch] = [(); 3].map(|()| vec![0.0; point.scores.len()]);
        let term_sizes = term_sizes(problem, &point, &Goal::EXACT);
        let mut this = Self {
            problem,
            quadratic,
            method,
            point,
            curvatures,
            term_sizes,
            changes,
            scratch,
            gradients: 0,
            drift: 0.0,
        };
        this.move_to(coefficients.to_vec());
        this
    }

    pub fn move_to(&mut self, coefficients: Vec<f64>) {
        residuals(self.problem, &coefficients, &mut self.point.scores);
        (self.point.coefficients, self.drift) = (coefficients, 0.0);
    }

    /// Takes the iterate's curvatures. It first computes the residuals afresh if long steps have left more
    /// rounding in them than that does, and enough to change the objective by `negligible`.
    pub fn prepare(&mut self, iterate: &Iterate, negligible: f64) {
        let fresh = rough_score_error(self.problem, &self.point.coefficients);
        if self.drift > 2.0 * fresh && self.drift * self.problem.total_weight() > negligible {
            self.move_to(self.point.coefficients.clone());
        }
        iterate.curvatures(&mut self.curvatures);
        self.point.curvatures.copy_from_slice(&self.curvatures);
        weigh(self.problem, &mut self.point.curvatures);
        self.method.renew();
    }

    /// Moves to the minimum of the model whose slopes are `slopes` + `slope_changes`, and adds their change
    /// on the way to the latter.
    pub fn minimise(&mut self, slopes: &[f64], slope_changes: &mut [f64], goal: &Goal) {
        let (problem, point) = (&self.quadratic, &mut self.point);
        let demand =
            Demand { goal, term_sizes: Some(&self.term_sizes), alternative: f64::INFINITY };
        let (mut is_accurate, mut total) = (false, 0.0);
        update(&mut point.slopes, slopes, slope_changes, |_, slope, change| slope + change);
        weigh(problem, &mut point.slopes);
        for _ in 0..MOST_STEPS {
            point.evaluate_gradient(problem);
            self.gradients += 1;
            let weights = point.weights(problem);
            if is_accurate && !problem.penalty.would_enter(weights, &point.gradient, goal.tolerance)
            {
                break;
            }
            let buffers = Buffers { changes: &mut self.changes, scratch: &mut self.scratch };
            let step = self.method.find(problem, point, &demand, buffers);
            problem.clear_ignored(0..slopes.len(), &mut self.changes);
            update(&mut self.scratch, &self.changes, &point.curvatures, |_, change, c| c * change);
            let gain = dot(&self.scratch, &self.changes);
            if !gain.is_finite() {
                break;
            }
            self.drift += rough_score_error(problem, &step.direction);
            point.move_coefficients(problem, &step.direction, 1.0);
            add_scaled(&mut point.scores, 1.0, &self.changes);
            add_scaled(&mut point.slopes, 1.0, &self.scratch);
            update(slope_changes, &self.changes, &self.curvatures, |old, change, c| {
                old + c * change
            });
            (is_accurate, total) = (step.is_accurate, total + gain);
            if gain <= NEGLIGIBLE * total || (is_accurate && problem.penalty.is_smooth()) {
                break;
            }
        }
    }

    /// A dual point near these slopes, which are for a sample weight of 1. The rows on their kink make up for
    /// what it lacks.
    pub fn dual_point(
        &mut self,
        mut duals: Vec<f64>,
        changes: &mut [f64],
        goal: &Goal,
    ) -> Vec<f64> {
        let (coefficients, residuals) =
            (self.point.coefficients.clone(), self.point.scores.clone());
        changes.fill(0.0);
        self.minimise(&duals, changes, goal);
        add_scaled(&mut duals, 1.0, changes);
        weigh(self.problem, &mut duals);
        balance(self.problem, &mut duals);
        (self.point.coefficients, self.point.scores) = (coefficients, residuals);
        duals
    }
}
