//! A whole fit: the start, the choice of method, and the result in the caller's float type.

use super::gram_path::{self, GramPath};
use super::newton::{Counts, Newton};
use super::problem::{Problem, Settings};
use super::step::{Round, Solution};
use super::{dual_ridge, row_space};
use crate::error::{Error, finite};
use crate::kernel::rows::centre_rows;
use crate::kernel::vector::largest;
use crate::models::family::Form;
use crate::solver::{Report, Stop};

/// Fits a problem, and fits it again for other L1 penalties from where the last fit ended.
pub struct Solver<'a> {
    newton: Newton<'a>,
    has_gradient: bool,
}

impl<'a> Solver<'a> {
    /// Starts from these coefficients if they are better than zero weights with good intercepts.
    ///
    /// # Errors
    /// If the objective overflows at the start.
    pub fn new(
        problem: Problem<'a>,
        settings: Settings,
        warm_start: Option<Vec<f64>>,
    ) -> Result<Self, Error> {
        let (count, outputs) = (problem.weight_count(), problem.outputs());
        let intercepts =
            problem.intercept.then(|| problem.family.intercepts(problem.rows, problem.offsets));
        let mut cold = vec![0.0; count];
        cold.extend(intercepts.unwrap_or(vec![0.0; outputs]));
        let feasible = |mut start: Vec<f64>| {
            if problem.penalty.bounds.is_some() {
                start
                    .iter_mut()
                    .enumerate()
                    .for_each(|(index, w)| *w = problem.term(index).clamp(*w));
            } else if outputs > 1 && problem.penalty.is_smooth() {
                centre_rows(&mut start, outputs);
            }
            start
        };
        let cold = feasible(cold);
        let mut newton = Newton::new(problem, settings, cold.clone());
        if let Some(start) = warm_start {
            let cold_value = newton.point.value(&problem);
            newton.move_to(feasible(start));
            let value = newton.point.value(&problem);
            if value > cold_value || !value.is_finite() {
                newton.move_to(cold);
            }
            newton.evaluate_gradient();
        }
        finite("the cost at the start point", newton.point.value(&problem))?;
        Ok(Self { newton, has_gradient: true })
    }

    /// The gradient of the loss for each weight, at the latest fit.
    fn gradient(&mut self) -> &[f64] {
        if !std::mem::replace(&mut self.has_gradient, true) {
            self.newton.evaluate_gradient();
        }
        &self.newton.point.gradient[..self.newton.problem.weight_count()]
    }

    /// The same for a problem whose bounds fix all weights.
    pub fn gradient_at_best_intercepts(&mut self) -> &[f64] {
        let problem = self.newton.problem;
        // For zero weights without offsets, the start is exact but for Huber's loss.
        let is_exact = problem.offsets.is_none()
            && !matches!(problem.family.form(), Form::Huber { .. })
            && largest(self.newton.point.weights(&problem)) == 0.0;
        if problem.intercept && !is_exact {
            self.newton.settings.tolerance = 0.0;
            self.solve(None);
        }
        self.gradient()
    }

    /// The solutions for these L1 penalties, handed to `take` in order.
    pub fn solve_path(
        &mut self,
        penalties: &[f64],
        round: Option<Round<'_>>,
        take: &mut dyn FnMut(Solution),
    ) {
        let mut batches = GramPath::new(&self.newton, penalties.len());
        for penalties in penalties.chunks(gram_path::BATCH) {
            let mut found = batches.as_mut().map(|path| path.solve(penalties, round).into_iter());
            for &l1 in penalties {
                match found.as_mut().and_then(Iterator::next) {
                    Some(solution) if solution.report.converged() => {
                        take(solution);
                        continue;
                    }
                    Some(unproven) if unproven.report.value.is_finite() => {
                        self.newton.move_to(unproven.coefficients);
                        self.has_gradient = false;
                    }
                    _ => {}
                }
                (self.newton.problem.penalty.l1, self.newton.counts) = (l1, Counts::default());
                take(self.solve(round));
            }
        }
    }

    /// `round` replaces coefficients by the nearest that the caller can store, if that is not `f64`.
    pub fn solve(&mut self, round: Option<Round<'_>>) -> Solution {
        self.gradient();
        let newton = &mut self.newton;
        let (mut stop, has_gradient) = minimise(newton);
        self.has_gradient = has_gradient;

        let (problem, goal) = (newton.problem, newton.goal());
        let (mut value, mut gap) = (newton.point.value(&problem), newton.gap);
        let mut coefficients = newton.point.coefficients.clone();
        if problem.outputs() > 1 {
            centre_rows(&mut coefficients[problem.weight_count()..], problem.outputs());
        }
        if round.map(|round| round(&mut coefficients)).is_some() || newton.is_ill_conditioned() {
            // The report must hold for the coefficients as they are returned.
            newton.move_to(coefficients.clone());
            let rise = newton.point.value(&problem) - value;
            (value, gap) = (value + rise, gap + rise.max(0.0));
            let allowed = goal
                .gap()
                .max(problem.design.epsilon().cbrt() * 1e-2 * goal.reference.max(value.abs()));
            let noise = goal.floor * (problem.design.epsilon() / f64::EPSILON).powi(2)
                + problem.design.epsilon() * newton.first_reference;
            if stop == Stop::Converged && (rise.is_nan() || rise.abs() > allowed.max(noise)) {
                stop = Stop::PrecisionLimit;
            }
            self.has_gradient = false;
        }
        let Counts { iterations, costs, gradients } = newton.counts;
        let report =
            Report { stop, value, iterations, cost_queries: costs, gradient_queries: gradients };
        let gap = if gap.is_nan() { f64::INFINITY } else { gap };
        Solution { coefficients, report, gap, diverging: std::mem::take(&mut newton.diverging) }
    }
}

/// Chooses between the space of the columns and that of the rows. Also returns whether the gradient is current.
fn minimise(newton: &mut Newton<'_>) -> (Stop, bool) {
    let problem = newton.problem;
    let is_quadratic = problem.family.form() == Form::Quadratic;
    let mut reduction = row_space::nanoseconds(&problem);
    let is_cold =
        largest(newton.point.weights(&problem)) == 0.0 && newton.settings.max_iterations > 0;
    if reduction < 12.0 * problem.design.pass_nanoseconds(problem.outputs()) {
        reduction = 0.0;
    }
    if reduction.is_finite() && is_quadratic && is_cold && !problem.design.is_sparse() {
        if dual_ridge::solve(newton, reduction) {
            return (Stop::Converged, false);
        }
        reduction = 0.0;
    }
    // Conjugate gradients are often done before X·Xᵀ would be, so they go first.
    match newton.run(reduction) {
        Some(stop) => (stop, is_quadratic),
        None if row_space::solve(newton) => (Stop::Converged, false),
        None => (newton.run(f64::INFINITY).unwrap_or(Stop::IterationLimit), is_quadratic),
    }
}
