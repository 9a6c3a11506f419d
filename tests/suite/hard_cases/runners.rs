//! Ways to run one problem through every search and solver.

use crate::common::problems::{Case, Point};
use argmin::core::{CostFunction, Error, Executor, Gradient, LineSearch};
use argmin::solver::{gradientdescent, quasinewton::LBFGS};
use delta_secant::search::{Bisection, DeltaBisection, DeltaSecant, GoldenSection, Step};
use delta_secant::trace::Recorder;
use delta_secant::{
    GrowingBacktrackingLineSearch, Lbfgs, Minimizer, Newton, ProbeRule, QuasiExactLineSearch,
    ScalarMinimum, SecondOrder, SteepestDescent, Stop,
};
use ndarray::array;
use std::ops::RangeInclusive;

pub fn one_variable(
    start: f64,
    minimum: f64,
    function: impl Fn(f64) -> (f64, f64) + 'static,
) -> Case {
    Case::separable("one variable", array![start], minimum, function)
}

pub trait Problem:
    Clone
    + SecondOrder
    + CostFunction<Param = Point, Output = f64>
    + Gradient<Param = Point, Gradient = Point>
{
}
impl<
    O: Clone
        + SecondOrder
        + CostFunction<Param = Point, Output = f64>
        + Gradient<Param = Point, Gradient = Point>,
> Problem for O
{
}

/// One search by each plugin under each rule; the quasi-exact and the tuned ones come first.
pub fn searches(
    problem: &impl Problem,
    start: &Point,
    direction: &Point,
    limit: f64,
) -> Vec<Result<Step, Error>> {
    macro_rules! search {
        ($plugin:ident, $rule:ident) => {{
            let mut search =
                $plugin::new().with_rule(ProbeRule::$rule).with_step_limit(limit).unwrap();
            search.search_direction(direction.clone());
            Executor::new(problem.clone(), search).configure(|s| s.param(start.clone())).run().map(
                |run| {
                    let step = run.solver.last_step().unwrap();
                    assert_eq!(
                        (run.state.param, run.state.cost),
                        (Some(start + step.length * direction), step.value)
                    );
                    step
                },
            )
        }};
    }
    vec![
        search!(QuasiExactLineSearch, Tuned),
        search!(QuasiExactLineSearch, Paper),
        search!(GrowingBacktrackingLineSearch, Tuned),
        search!(GrowingBacktrackingLineSearch, Paper),
    ]
}

/// The same, along the negative gradient and without a limit.
pub fn downhill_searches(case: &Case) -> Vec<Step> {
    let direction = -(case.function)(&case.start).1;
    searches(case, &case.start, &direction, f64::INFINITY).into_iter().map(Result::unwrap).collect()
}

#[derive(Debug)]
pub struct Run {
    pub solver: &'static str,
    pub x: Point,
    pub value: f64,
    pub queries: usize,
    /// Only our own solvers give one.
    pub stop: Option<Stop>,
}

/// Our solvers, to their own end or that of the iterations.
pub fn our_runs(
    problem: &impl Problem,
    start: &Point,
    iterations: u64,
) -> Vec<Result<Run, delta_secant::Error>> {
    macro_rules! run {
        ($solver:expr) => {{
            let recorder = Recorder::new("");
            let minimizer = Minimizer::with_solver($solver).with_max_iterations(iterations);
            minimizer.minimize(&recorder.wrap(problem.clone()), start.clone()).map(|found| {
                let (value, stop) = (found.report.value, Some(found.report.stop));
                Run {
                    solver: stringify!($solver),
                    x: found.x,
                    value,
                    queries: recorder.trace().queries(),
                    stop,
                }
            })
        }};
    }
    vec![
        run!(SteepestDescent::new()),
        run!(SteepestDescent::new().with_line_search(GrowingBacktrackingLineSearch::new())),
        run!(Lbfgs::new()),
        run!(Newton::new()),
        run!(Newton::new().with_factorisation_limit(0)),
    ]
}

pub fn ours(case: &Case) -> Vec<Run> {
    our_runs(case, &case.start, 2000).into_iter().map(Result::unwrap).collect()
}

/// Both plugins under argmin's steepest descent and L-BFGS, until the case's target.
pub fn in_argmin(case: &Case, iterations: u64) -> Vec<Run> {
    macro_rules! run {
        ($solver:expr) => {{
            let recorder = Recorder::new("");
            let run = Executor::new(recorder.wrap(case.clone()), $solver)
                .configure(|s| {
                    s.param(case.start.clone()).max_iters(iterations).target_cost(case.target)
                })
                .run()
                .unwrap();
            // argmin's L-BFGS drops the current point when a search refuses its direction.
            let x = run.state.param.or(run.state.best_param).unwrap();
            Run {
                solver: stringify!($solver),
                x,
                value: run.state.cost,
                queries: recorder.trace().queries(),
                stop: None,
            }
        }};
    }
    vec![
        run!(gradientdescent::SteepestDescent::new(QuasiExactLineSearch::new())),
        run!(gradientdescent::SteepestDescent::new(GrowingBacktrackingLineSearch::new())),
        run!(LBFGS::new(QuasiExactLineSearch::new(), 5)),
        run!(LBFGS::new(GrowingBacktrackingLineSearch::new(), 5)),
    ]
}

pub fn everywhere(case: &Case) -> impl Iterator<Item = Run> {
    in_argmin(case, 200).into_iter().chain(ours(case))
}

/// All six scalar searches; the tuned ones come first.
pub fn scalar_searches(
    mut function: impl FnMut(f64) -> (f64, f64),
    interval: RangeInclusive<f64>,
    tolerance: f64,
) -> Vec<Result<ScalarMinimum, delta_secant::Error>> {
    let mut results = Vec::new();
    for rule in [ProbeRule::Tuned, ProbeRule::Paper] {
        results.push(
            DeltaSecant::new(interval.clone(), tolerance)
                .and_then(|s| s.with_rule(rule).minimize(|x| function(x).0)),
        );
        results.push(
            DeltaBisection::new(interval.clone(), tolerance)
                .and_then(|s| s.with_rule(rule).minimize(&mut function)),
        );
    }
    results.push(
        GoldenSection::new(interval.clone(), tolerance).and_then(|s| s.minimize(|x| function(x).0)),
    );
    results.push(Bisection::new(interval, tolerance).and_then(|s| s.minimize(function)));
    results
}

/// A number in [−1, 1] that depends on every bit of `x`.
pub fn noise(x: f64) -> f64 {
    use rand::Rng;
    crate::common::seeded(x.to_bits()).gen_range(-1.0..1.0)
}
