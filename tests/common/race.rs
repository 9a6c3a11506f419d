//! Runs a line search inside one of argmin's own solvers, and counts every query.

use super::problems::{Case, Group, Point, least_squares};
use argmin::core::{CostFunction, Error, Executor, Gradient, Hessian, Jacobian, Operator};
use argmin::solver::conjugategradient::{NonlinearConjugateGradient, beta::PolakRibierePlus};
use argmin::solver::gaussnewton::GaussNewtonLS;
use argmin::solver::gradientdescent::SteepestDescent;
use argmin::solver::linesearch::{
    BacktrackingLineSearch, HagerZhangLineSearch, MoreThuenteLineSearch, condition::ArmijoCondition,
};
use argmin::solver::newton::NewtonCG;
use argmin::solver::quasinewton::{BFGS, DFP, LBFGS, SR1};
use delta_secant::{GrowingBacktrackingLineSearch, QuasiExactLineSearch, SecondOrder};
use nalgebra::{DMatrix, DVector};
use ndarray::Array2;
use std::cell::RefCell;
use std::ops::Range;

/// A problem without a known minimum is solved where the gradient is this short, or this share of a
/// cost above 1.
const STATIONARY: f64 = 1e-5;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Method {
    Steepest,
    ConjugateGradient,
    Bfgs,
    Lbfgs,
    Dfp,
    Sr1,
    NewtonCg,
    GaussNewton,
}

impl Method {
    pub const ALL: [Method; 8] = {
        use Method::*;
        [Steepest, ConjugateGradient, Bfgs, Lbfgs, Dfp, Sr1, NewtonCg, GaussNewton]
    };

    pub fn title(self) -> &'static str {
        match self {
            Self::Steepest => "Steepest descent",
            Self::ConjugateGradient => "Nonlinear CG",
            Self::Bfgs => "BFGS",
            Self::Lbfgs => "L-BFGS",
            Self::Dfp => "DFP",
            Self::Sr1 => "SR1",
            Self::NewtonCg => "Newton-CG",
            Self::GaussNewton => "Gauss-Newton",
        }
    }

    /// Six convex problems for each seed, group by group. Gauss-Newton needs sums of squares.
    pub fn convex_cases(self, seeds: Range<u64>) -> Vec<Case> {
        let case = |group: Group, seed: u64| match self {
            Self::GaussNewton => least_squares(6 * seed + group as u64),
            _ => group.case(seed),
        };
        let of_group = |group| seeds.clone().map(move |seed| case(group, seed));
        Group::CONVEX.into_iter().flat_map(of_group).collect()
    }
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

/// Residuals count as costs and Jacobians as gradients. Hessians are not counted.
#[derive(Clone, Copy, Debug, Default)]
pub struct Counts {
    pub costs: usize,
    pub gradients: usize,
    /// Gradients at the point of the gradient before: argmin asks again for what a search had.
    pub repeats: usize,
    /// Distinct points, where a repeat of one of the last three does not count.
    pub points: usize,
}

impl Counts {
    pub fn total(self) -> usize {
        self.costs + self.gradients
    }

    pub fn without_repeats(self) -> usize {
        self.total() - self.repeats
    }
}

#[derive(Default)]
struct Tally {
    counts: Counts,
    recent: [Vec<f64>; 3],
    last_gradient_at: Vec<f64>,
    is_stationary: bool,
}

/// Counts, and ends the run with an error at the budget, since some searches never return.
struct Counted<'a> {
    case: &'a Case,
    tally: &'a RefCell<Tally>,
    budget: usize,
}

impl Counted<'_> {
    fn count(&self, x: &[f64], is_gradient: bool) -> Result<(), Error> {
        let tally = &mut *self.tally.borrow_mut();
        if tally.counts.total() >= self.budget || tally.is_stationary {
            return Err(Error::msg("the race is over"));
        }
        if !tally.recent.iter().any(|recent| recent == x) {
            tally.recent[tally.counts.points % 3] = x.to_vec();
            tally.counts.points += 1;
        }
        if is_gradient {
            tally.counts.gradients += 1;
            tally.counts.repeats += usize::from(tally.last_gradient_at == x);
            tally.last_gradient_at = x.to_vec();
        } else {
            tally.counts.costs += 1;
        }
        Ok(())
    }

    fn residuals(&self, x: &DVector<f64>) -> (Point, Array2<f64>) {
        self.case.residuals.as_ref().unwrap()(&x.iter().copied().collect())
    }
}

impl CostFunction for Counted<'_> {
    type Param = Point;
    type Output = f64;

    fn cost(&self, x: &Point) -> Result<f64, Error> {
        self.count(x.as_slice().unwrap(), false).map(|()| self.case.cost(x))
    }
}

impl Gradient for Counted<'_> {
    type Param = Point;
    type Gradient = Point;

    fn gradient(&self, x: &Point) -> Result<Point, Error> {
        self.count(x.as_slice().unwrap(), true)?;
        let (value, gradient) = (self.case.function)(x);
        if self.case.target == f64::NEG_INFINITY
            && gradient.dot(&gradient).sqrt() <= STATIONARY * value.abs().max(1.0)
        {
            self.tally.borrow_mut().is_stationary = value <= self.case.cost(&self.case.start);
        }
        Ok(gradient)
    }
}

impl Hessian for Counted<'_> {
    type Param = Point;
    type Hessian = Array2<f64>;

    fn hessian(&self, x: &Point) -> Result<Array2<f64>, Error> {
        let (mut hessian, units) = (Array2::zeros((x.len(), x.len())), Array2::eye(x.len()));
        for (mut row, unit) in hessian.rows_mut().into_iter().zip(units.rows()) {
            self.case.hessian_product(&x.to_vec(), &unit.to_vec(), row.as_slice_mut().unwrap())?;
        }
        // argmin's inner conjugate gradients have no limit, and never end on a matrix that is not
        // symmetric or whose products overflow.
        if !hessian.pow2().pow2().sum().is_finite() {
            return Err(Error::msg("the race is over"));
        }
        Ok((&hessian + &hessian.t()) / 2.0)
    }
}

impl Operator for Counted<'_> {
    type Param = DVector<f64>;
    type Output = DVector<f64>;

    fn apply(&self, x: &DVector<f64>) -> Result<DVector<f64>, Error> {
        self.count(x.as_slice(), false).map(|()| self.residuals(x).0.to_vec().into())
    }
}

impl Jacobian for Counted<'_> {
    type Param = DVector<f64>;
    type Jacobian = DMatrix<f64>;

    fn jacobian(&self, x: &DVector<f64>) -> Result<DMatrix<f64>, Error> {
        self.count(x.as_slice(), true)?;
        let jacobian = self.residuals(x).1;
        Ok(DMatrix::from_row_iterator(jacobian.nrows(), jacobian.ncols(), jacobian))
    }
}

/// How a run in one of argmin's solvers ended.
#[derive(Clone, Debug)]
pub enum Ending {
    /// With a point of this cost.
    At(f64),
    /// With an error, which loses the point.
    Lost(String),
    /// At the harness's budget.
    CutOff,
}

/// The queries until an iterate solves the problem, or `None` if none does within the budget. The
/// solvers' own tolerances are off, so that every run has to reach the same accuracy.
pub fn race(case: &Case, method: Method, search: Search, budget: usize) -> Option<Counts> {
    let (ending, tally) = run(case, method, search, budget, false);
    let reached = matches!(ending, Ending::At(cost) if cost <= case.target);
    (reached || tally.is_stationary).then_some(tally.counts)
}

/// A run as users set it up: argmin's default tolerances, no target, at most 1,000 iterations.
pub fn run_to_own_stop(case: &Case, method: Method, search: Search) -> Ending {
    run(case, method, search, 50_000, true).0
}

impl Ending {
    /// Whether it ended within 1e-8 of the minimum, relative above 1.
    pub fn solves(&self, case: &Case) -> bool {
        matches!(self, Self::At(cost) if *cost <= case.target + 1e-8 * case.target.abs().max(1.0))
    }
}

fn run(
    case: &Case,
    method: Method,
    search: Search,
    budget: usize,
    own_stop: bool,
) -> (Ending, Tally) {
    let tally = RefCell::default();
    let problem = Counted { case, tally: &tally, budget };
    let (start, identity) = (case.start.clone(), Array2::<f64>::eye(case.start.len()));
    let (iterations, target) =
        if own_stop { (1000, f64::NEG_INFINITY) } else { (u64::MAX, case.target) };
    // These are argmin's defaults.
    let [on_gradient, on_cost] =
        if own_stop { [f64::EPSILON.sqrt(), f64::EPSILON] } else { [f64::MIN_POSITIVE; 2] };
    macro_rules! run {
        ($solver:expr, $start:expr, $target:expr $(, $setting:ident($value:expr))?) => {
            Executor::new(problem, $solver)
                .configure(|s| s.param($start).max_iters(iterations).target_cost($target)$(.$setting($value))?)
                .ctrlc(false)
                .run()
                .and_then(|run| match run.state.param {
                    Some(_) => Ok(run.state.get_best_cost()),
                    // L-BFGS turns a search's error into an exit, without the current point.
                    None => Err(Error::msg(run.state.termination_status.to_string())),
                })
        };
    }
    macro_rules! with_tolerances {
        ($solver:expr) => {
            $solver.with_tolerance_grad(on_gradient).unwrap().with_tolerance_cost(on_cost).unwrap()
        };
    }
    macro_rules! under_method {
        ($search:expr) => {
            match method {
                Method::Steepest => run!(SteepestDescent::new($search), start, target),
                Method::ConjugateGradient => {
                    let solver = NonlinearConjugateGradient::new($search, PolakRibierePlus::new());
                    run!(solver.restart_orthogonality(0.2), start, target)
                }
                Method::Bfgs => {
                    run!(with_tolerances!(BFGS::new($search)), start, target, inv_hessian(identity))
                }
                Method::Lbfgs => run!(with_tolerances!(LBFGS::new($search, 10)), start, target),
                Method::Dfp => {
                    let solver = DFP::new($search).with_tolerance_grad(on_gradient).unwrap();
                    run!(solver, start, target, inv_hessian(identity))
                }
                Method::Sr1 => {
                    run!(with_tolerances!(SR1::new($search)), start, target, inv_hessian(identity))
                }
                Method::NewtonCg => {
                    run!(NewtonCG::new($search).with_tolerance(on_cost).unwrap(), start, target)
                }
                Method::GaussNewton => {
                    // Its cost is ‖r‖ and the case's is ½‖r‖². Its default tolerance is √ε.
                    let solver = GaussNewtonLS::new($search).with_tolerance(on_gradient).unwrap();
                    let target = if own_stop { target } else { (2.0 * target).sqrt() };
                    run!(solver, DVector::from(start.to_vec()), target).map(|r| 0.5 * r * r)
                }
            }
        };
    }
    let result = match search {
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
    let ending = match result.map_err(|error| error.to_string()) {
        Ok(cost) => Ending::At(cost),
        Err(message) if message.contains("the race is over") => Ending::CutOff,
        Err(message) => Ending::Lost(message),
    };
    (ending, tally.into_inner())
}
