//! Counts the points that basin's solvers need, with their own searches and with ours.

use crate::common::geometric_mean;
use crate::common::problems::{Case, Point};
use basin_v4::{
    Backtracking, Bfgs, CostFunction, Executor, FirstOrderState, Gradient, GradientDescent,
    HagerZhang, Lbfgs, MoreThuente, NonlinearCg, Wolfe,
};
use delta_secant::BasinLineSearch;
use std::cell::RefCell;

const BUDGET: usize = 10_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Method {
    Lbfgs,
    Bfgs,
    ConjugateGradients,
    GradientDescent,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Search {
    Ours,
    MoreThuente,
    Wolfe,
    HagerZhang,
    Backtracking,
}

/// Each solver with its default search. Gradient descent has a fixed step, so it gets basin's usual one.
pub const DEFAULTS: [(Method, Search); 4] = [
    (Method::Lbfgs, Search::MoreThuente),
    (Method::Bfgs, Search::Wolfe),
    (Method::ConjugateGradients, Search::HagerZhang),
    (Method::GradientDescent, Search::Backtracking),
];

/// Ends the run with the number of points at the target, or with `None` past the budget.
struct Counted<'a>(&'a Case, RefCell<(Vec<f64>, usize)>);

impl Counted<'_> {
    fn at(&self, x: &[f64]) -> Result<(f64, Point), Option<usize>> {
        let (last, points) = &mut *self.1.borrow_mut();
        *points += usize::from(last != x);
        *last = x.to_vec();
        match (self.0.function)(&x.to_vec().into()) {
            (value, _) if value <= self.0.target => Err(Some(*points)),
            _ if *points >= BUDGET => Err(None),
            both => Ok(both),
        }
    }
}

impl CostFunction for Counted<'_> {
    type Param = Vec<f64>;
    type Output = f64;
    type Error = Option<usize>;

    fn cost(&self, x: &Vec<f64>) -> Result<f64, Self::Error> {
        Ok(self.at(x)?.0)
    }
}

impl Gradient for Counted<'_> {
    type Gradient = Vec<f64>;

    fn gradient(&self, x: &Vec<f64>) -> Result<Vec<f64>, Self::Error> {
        Ok(self.at(x)?.1.to_vec())
    }

    fn cost_and_gradient(&self, x: &Vec<f64>) -> Result<(f64, Vec<f64>), Self::Error> {
        self.at(x).map(|(value, gradient)| (value, gradient.to_vec()))
    }
}

/// The points to the case's target, if it is reached.
pub fn points(case: &Case, method: Method, search: Search) -> Option<usize> {
    macro_rules! run {
        ($solver:expr) => {{
            let (problem, start) =
                (Counted(case, RefCell::default()), FirstOrderState::new(case.start.to_vec()));
            Executor::new(problem, $solver, start).max_iter(BUDGET as u64).run().err()?
        }};
    }
    macro_rules! with {
        ($search:expr) => {
            match method {
                Method::Lbfgs => run!(
                    Lbfgs::with_line_search($search)
                        .with_absolute_gradient_infinity_tolerance(None)
                ),
                Method::Bfgs => run!(Bfgs::with_line_search($search)),
                Method::ConjugateGradients => run!(NonlinearCg::with_line_search($search)),
                Method::GradientDescent => run!(GradientDescent::with_line_search($search)),
            }
        };
    }
    match search {
        Search::Ours => with!(BasinLineSearch::new()),
        Search::MoreThuente => with!(MoreThuente::new()),
        Search::Wolfe => with!(Wolfe::new()),
        Search::HagerZhang => with!(HagerZhang::new()),
        Search::Backtracking => with!(Backtracking::new()),
    }
}

/// How many cases each side solves, and the geometric mean of our points over theirs where both do.
pub fn compare(ours: &[Option<usize>], theirs: &[Option<usize>]) -> ([usize; 2], f64) {
    let ratios = ours
        .iter()
        .zip(theirs)
        .filter_map(|(ours, theirs)| Some((*ours)? as f64 / (*theirs)? as f64));
    ([ours, theirs].map(|points| points.iter().flatten().count()), geometric_mean(ratios))
}
