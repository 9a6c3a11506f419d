//! Runs a line search inside one of argmin's own solvers, and counts every query.

use super::problems::{Case, Point};
use argmin::core::{CostFunction, Error, Executor, Gradient};
use argmin::solver::conjugategradient::{NonlinearConjugateGradient, beta::PolakRibierePlus};
use argmin::solver::gradientdescent::SteepestDescent;
use argmin::solver::linesearch::{
    BacktrackingLineSearch, HagerZhangLineSearch, MoreThuenteLineSearch, condition::ArmijoCondition,
};
use argmin::solver::quasinewton::{BFGS, LBFGS};
use delta_secant::{GrowingBacktrackingLineSearch, QuasiExactLineSearch};
use ndarray::Array2;
use std::cell::Cell;

/// A problem without a known minimum is solved where the gradient is this short, or this share of a
/// cost above 1.
const STATIONARY: f64 = 1e-5;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Method {
    Steepest,
    ConjugateGradient,
    Bfgs,
    Lbfgs,
}

impl Method {
    pub const ALL: [Method; 4] = [Self::Steepest, Self::ConjugateGradient, Self::Bfgs, Self::Lbfgs];
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Search {
    QuasiExact,
    /// With c = 100, for conjugate gradients; the default is 1.
    StrictQuasiExact,
    GrowingBacktracking,
    MoreThuente,
    /// With the curvature constant 0.1 that conjugate gradients call for; the default is 0.9.
    StrictMoreThuente,
    HagerZhang,
    Backtracking,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Counts {
    pub costs: usize,
    pub gradients: usize,
}

impl Counts {
    pub fn total(self) -> usize {
        self.costs + self.gradients
    }
}

/// Counts, and ends the run with an error at the budget, since some searches never return.
struct Counted<'a> {
    case: &'a Case,
    counts: &'a Cell<Counts>,
    stationary: &'a Cell<bool>,
    budget: usize,
}

impl Counted<'_> {
    fn count(&self, costs: usize, gradients: usize) -> Result<(), Error> {
        let before = self.counts.get();
        if before.total() >= self.budget || self.stationary.get() {
            return Err(Error::msg("the race is over"));
        }
        self.counts
            .set(Counts { costs: before.costs + costs, gradients: before.gradients + gradients });
        Ok(())
    }
}

impl CostFunction for Counted<'_> {
    type Param = Point;
    type Output = f64;

    fn cost(&self, x: &Point) -> Result<f64, Error> {
        self.count(1, 0).map(|()| self.case.cost(x))
    }
}

impl Gradient for Counted<'_> {
    type Param = Point;
    type Gradient = Point;

    fn gradient(&self, x: &Point) -> Result<Point, Error> {
        self.count(0, 1)?;
        let (value, gradient) = (self.case.function)(x);
        if self.case.target == f64::NEG_INFINITY
            && gradient.dot(&gradient).sqrt() <= STATIONARY * value.abs().max(1.0)
        {
            self.stationary.set(value <= self.case.cost(&self.case.start));
        }
        Ok(gradient)
    }
}

/// The queries until an iterate solves the problem, or `None` if none does within the budget. The
/// solvers' own tolerances are off, so that every run has to reach the same accuracy.
pub fn race(case: &Case, method: Method, search: Search, budget: usize) -> Option<Counts> {
    let (counts, stationary) = (Cell::default(), Cell::new(false));
    let problem = Counted { case, counts: &counts, stationary: &stationary, budget };
    macro_rules! run {
        ($solver:expr $(, $setting:ident($value:expr))?) => {
            Executor::new(problem, $solver)
                .configure(|state| {
                    state.param(case.start.clone()).target_cost(case.target)$(.$setting($value))?
                })
                .run()
                .is_ok_and(|run| run.state.get_best_cost() <= case.target)
        };
    }
    macro_rules! under_method {
        ($search:expr) => {
            match method {
                Method::Steepest => run!(SteepestDescent::new($search)),
                Method::ConjugateGradient => {
                    let solver = NonlinearConjugateGradient::new($search, PolakRibierePlus::new());
                    run!(solver.restart_orthogonality(0.2))
                }
                Method::Bfgs => {
                    let solver = BFGS::new($search).with_tolerance_grad(0.0).unwrap();
                    run!(
                        solver.with_tolerance_cost(0.0).unwrap(),
                        inv_hessian(Array2::eye(case.start.len()))
                    )
                }
                Method::Lbfgs => {
                    let solver = LBFGS::new($search, 10).with_tolerance_grad(0.0).unwrap();
                    run!(solver.with_tolerance_cost(0.0).unwrap())
                }
            }
        };
    }
    let reached = match search {
        Search::QuasiExact => under_method!(QuasiExactLineSearch::new()),
        Search::StrictQuasiExact => {
            under_method!(QuasiExactLineSearch::new().with_c(100.0).unwrap())
        }
        Search::GrowingBacktracking => under_method!(GrowingBacktrackingLineSearch::new()),
        Search::MoreThuente => under_method!(MoreThuenteLineSearch::new()),
        Search::StrictMoreThuente => {
            under_method!(MoreThuenteLineSearch::new().with_c(1e-4, 0.1).unwrap())
        }
        Search::HagerZhang => under_method!(HagerZhangLineSearch::new()),
        Search::Backtracking => {
            under_method!(BacktrackingLineSearch::new(ArmijoCondition::new(1e-4).unwrap()))
        }
    };
    (reached || stationary.get()).then(|| counts.get())
}
