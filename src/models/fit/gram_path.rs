//! A path of least-squares fits to tall data, without a pass over the data for each.
//!
//! The loss is exactly its quadratic model, so one Gram matrix gives every fit: the covariance updates of
//! glmnet (Friedman, Hastie and Tibshirani, 2010). The proofs still come from the data itself, for a whole
//! batch of fits in one pass.

use super::certificate::{self, DualPoint, PrimalPoint};
use super::coordinates::{Coordinate, Subproblem};
use super::face::FaceSolver;
use super::gram_model::GramModel;
use super::newton::Newton;
use super::problem::Problem;
use super::step::{Goal, Round, Solution};
use super::subproblem::{Accuracy, minimise};
use crate::kernel::vector::sum;
use crate::kernel::vectorised;
use crate::models::design::{Pass, gram_nanoseconds};
use crate::models::family::Form;
use crate::models::penalty::Penalty;
use crate::solver::{Report, Stop};

/// Fits that are checked together: a whole number of panels for the matrix product.
pub const BATCH: usize = 24;

pub struct GramPath<'a> {
    problem: Problem<'a>,
    goal: Goal,
    model: GramModel,
    coordinates: Vec<Coordinate>,
    faces: FaceSolver,
    /// The intercept at which the model was built.
    intercept: f64,
    total_weight: f64,
}

impl<'a> GramPath<'a> {
    /// `None` unless this is the faster way to so many fits. The gradient must be current.
    pub fn new(newton: &Newton<'a>, fits: usize) -> Option<Self> {
        let (problem, point, design) = (newton.problem, &newton.point, newton.problem.design);
        let (count, rows) = (design.columns(), design.rows() as f64);
        let is_tall = design.entries() >= 2 * count.saturating_mul(count);
        let pays = gram_nanoseconds(design, (rows, count), false)
            < (fits as f64 - 4.0) * design.pass_nanoseconds(1);
        if problem.family.form() != Form::Quadratic
            || !is_tall
            || !pays
            || newton.settings.max_iterations == 0
        {
            return None;
        }
        let model =
            GramModel::new(&problem, &point.curvatures, (0..count).collect(), f64::INFINITY, false);
        let coordinate = |(place, id)| {
            Coordinate::new(&problem, point, id, model.centre[place], model.diagonal(place))
        };
        let coordinates = [count].into_iter().chain(0..count).enumerate().map(coordinate).collect();
        let (goal, faces, total_weight) =
            (newton.goal(), FaceSolver::default(), sum(&point.curvatures));
        Some(Self {
            problem,
            goal,
            model,
            coordinates,
            faces,
            intercept: point.coefficients[count],
            total_weight,
        })
    }

    /// The fits for up to [`BATCH`] penalties. Those that are not converged are only good starts.
    pub fn solve(&mut self, penalties: &[f64], round: Option<Round<'_>>) -> Vec<Solution> {
        let mut fits: Vec<Vec<f64>> =
            penalties.iter().map(|&l1| self.coefficients_for(l1)).collect();
        let (losses, gradients) = self.evaluate(&fits);
        let mut verdicts = Vec::new();
        for (k, (&l1, fit)) in penalties.iter().zip(&fits).enumerate() {
            let problem = self.problem_for(l1);
            let correlations: Vec<f64> = gradients[k..].iter().step_by(BATCH).copied().collect();
            let (weights, slope_size) =
                (&fit[..fit.len() - 1], (2.0 * losses[k]).sqrt() * self.total_weight.sqrt());
            let primal = PrimalPoint { weights, misfit: losses[k], slope_size };
            let gap = certificate::gap(
                &problem,
                &primal,
                &DualPoint { correlations: &correlations, row_gap: 0.0, entries: None },
                None,
            );
            verdicts.push((losses[k] + problem.penalty.value(weights), gap));
        }
        let rounded_losses = round.map_or(losses, |round| {
            fits.iter_mut().for_each(|fit| round(fit));
            self.evaluate(&fits).0
        });
        let solution = |(k, (coefficients, (unrounded, gap))): (usize, (Vec<f64>, (f64, f64)))| {
            let weights = &coefficients[..coefficients.len() - 1];
            let value = rounded_losses[k] + self.problem_for(penalties[k]).penalty.value(weights);
            let gap = gap + (value - unrounded).max(0.0);
            let stop = if gap <= self.goal.tolerance * value {
                Stop::Converged
            } else {
                Stop::PrecisionLimit
            };
            let report =
                Report { stop, value, iterations: 1, cost_queries: 1, gradient_queries: 1 };
            Solution { coefficients, report, gap, diverging: Vec::new() }
        };
        fits.into_iter().zip(verdicts).enumerate().map(solution).collect()
    }

    fn problem_for(&self, l1: f64) -> Problem<'a> {
        Problem { penalty: Penalty { l1, ..self.problem.penalty }, ..self.problem }
    }

    fn coefficients_for(&mut self, l1: f64) -> Vec<f64> {
        let (problem, mut coordinates) =
            (self.problem_for(l1), std::mem::take(&mut self.coordinates));
        coordinates[1..].iter_mut().for_each(|coordinate| coordinate.term.l1 = l1);
        let mut subproblem = Subproblem { model: &mut self.model, coordinates, gain: 0.0 };
        let goal = Goal { tolerance: 0.01 * self.goal.tolerance, ..self.goal };
        minimise(
            &mut subproblem,
            &mut self.faces,
            &Accuracy { problem: &problem, goal: &goal, of_set: 0.0, of_hessian: 0.0 },
        );
        // A proof needs the best intercept for the weights.
        subproblem.sweep(&[0]);
        self.coordinates = subproblem.coordinates;
        let moves = self
            .coordinates
            .iter()
            .zip(&self.model.centre)
            .map(|(c, centre)| centre * (c.value - c.start));
        let intercept = self.intercept + self.coordinates[0].value - moves.sum::<f64>();
        self.coordinates[1..].iter().map(|coordinate| coordinate.value).chain([intercept]).collect()
    }

    /// The loss of each fit, and their gradients side by side.
    fn evaluate(&self, fits: &[Vec<f64>]) -> ([f64; BATCH], Vec<f64>) {
        let (problem, size) = (&self.problem, fits[0].len());
        let entry = |index: usize| fits.get(index % BATCH).map_or(0.0, |fit| fit[index / BATCH]);
        let (coefficients, mut gradients) =
            ((0..size * BATCH).map(entry).collect::<Vec<f64>>(), vec![0.0; size * BATCH]);
        let pass =
            Pass::new(problem.design, BATCH).scoring(&coefficients).correlating(&mut gradients);
        let origin = problem.family.origin();
        let losses = pass.run([], |rows, [], block| {
            let mut losses = [0.0; BATCH];
            vectorised!(for (row, scores) in rows.zip(block.as_chunks_mut::<BATCH>().0) {
                let (weight, offset) =
                    (problem.rows.weight(row), problem.offsets.map_or(0.0, |all| all[row]));
                let target = problem.rows.targets[row] - origin - offset;
                for (score, loss) in scores.iter_mut().zip(&mut losses) {
                    let residual = if weight > 0.0 { *score - target } else { 0.0 };
                    *score = weight * residual;
                    *loss += 0.5 * *score * residual;
                }
            });
            losses
        });
        (losses, gradients)
    }
}
