//! A path of least-squares fits to tall data, without a pass over the data for each.
//!
//! The loss is exactly its quadratic model, so one Gram matrix gives every fit: the covariance updates of
//! glmnet (Friedman, Hastie and Tibshirani, 2010). The check still reads the data itself, for a whole
//! batch of fits in one pass.

use super::coordinates::{Coordinate, Subproblem};
use super::gram::GramHessian;
use super::solvers::Solvers;
use super::subproblem::Accuracy;
use crate::models::fit::check::{Verdict, check_batch, rounded_to_single, to_user};
use crate::models::fit::goal::Goal;
use crate::models::fit::point::Point;
use crate::models::fit::problem::Problem;
use crate::models::penalty::Penalty;

pub struct GramPath<'a> {
    problem: Problem<'a>,
    goal: Goal,
    hessian: GramHessian,
    coordinates: Vec<Coordinate>,
    solvers: Solvers,
    /// The intercept at which the Hessian was built.
    intercept: f64,
}

impl<'a> GramPath<'a> {
    /// The gradient at `point` must be current.
    pub fn new(problem: Problem<'a>, point: &Point, goal: Goal) -> Self {
        let all = (0..problem.design.columns()).collect();
        let hessian = GramHessian::new(&problem, &point.curvatures, all, f64::INFINITY, false);
        let (coordinates, solvers) = (hessian.coordinates(&problem, point), Solvers::default());
        Self {
            problem,
            goal,
            hessian,
            coordinates,
            solvers,
            intercept: point.coefficients[problem.weight_count()],
        }
    }

    /// The fits for a batch of penalties. Those that are not converged are only good starts.
    pub fn solve(&mut self, penalties: &[f64]) -> Vec<Verdict> {
        let mut fit_for = |l1: f64| {
            let problem =
                Problem { penalty: Penalty { l1, ..self.problem.penalty }, ..self.problem };
            (problem, self.coefficients_for(&problem))
        };
        let fits: Vec<_> = penalties.iter().map(|&l1| fit_for(l1)).collect();
        let check = |stored: fn(&Problem<'_>, &[f64]) -> Vec<f64>| {
            check_batch(
                fits.iter().map(|(problem, fit)| (*problem, stored(problem, fit))).collect(),
                self.goal.tolerance,
            )
        };
        let verdicts = check(to_user);
        if !self.problem.is_single() {
            return verdicts;
        }
        check(rounded_to_single)
            .into_iter()
            .zip(verdicts)
            .map(|(rounded, exact)| rounded.rounded_from(&exact, 0.0, false))
            .collect()
    }

    fn coefficients_for(&mut self, problem: &Problem<'_>) -> Vec<f64> {
        let mut coordinates = std::mem::take(&mut self.coordinates);
        coordinates
            .iter_mut()
            .for_each(|coordinate| coordinate.term.l1 = problem.term(coordinate.id).l1);
        let mut subproblem = Subproblem::new(problem, &mut self.hessian, coordinates);
        let goal = Goal { tolerance: 0.01 * self.goal.tolerance, ..self.goal };
        self.solvers.minimise(
            &mut subproblem,
            &Accuracy { problem, goal: &goal, of_set: 0.0, of_hessian: 0.0 },
        );
        // The residuals are a dual point only with the best intercept for the weights.
        subproblem.sweep(&[0]);
        self.coordinates = subproblem.coordinates;
        let moves =
            self.coordinates.iter().zip(&self.hessian.centre).map(|(c, centre)| centre * c.step());
        let intercept = self.intercept + self.coordinates[0].value - moves.sum::<f64>();
        self.coordinates[1..].iter().map(|coordinate| coordinate.value).chain([intercept]).collect()
    }
}
