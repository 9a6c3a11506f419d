//! Hard cases for whole runs: our solvers, and the plugins inside argmin's.

use super::runners::{everywhere, in_argmin, noise, one_variable, our_runs, ours, searches};
use crate::common::problems::{Case, Point, rosenbrock, steep};
use crate::common::{assert_close, assert_names};
use argmin::core::{CostFunction, Error, Executor, Gradient};
use delta_secant::autodiff::Graph;
use delta_secant::solver::BoxSet;
use delta_secant::{
    DeltaSecantSolver, FrankWolfe, Lbfgs, Minimizer, Newton, Objective, SecondOrder,
    SteepestDescent, Stop,
};
use ndarray::array;
use std::cell::Cell;

#[track_caller]
fn assert_solved_everywhere(case: &Case) {
    for run in everywhere(case) {
        assert!(run.value <= case.target && run.value == case.cost(&run.x), "{run:?}");
        assert!(matches!(run.stop, None | Some(Stop::Converged)), "{run:?}");
    }
}

#[test]
fn a_start_at_the_minimum_is_left_alone() {
    let case = Case { target: -1.0, ..one_variable(0.0, 0.0, |x| (x * x, 2.0 * x)) };
    // One cost and one gradient for each of argmin's iterations, and none for the search.
    assert!(in_argmin(&case, 3).iter().all(|run| run.x == case.start && run.queries <= 6));
    // Ours spend two gradients and two costs more to see that it is no maximum.
    assert!(
        ours(&case).iter().all(|run| run.x == case.start
            && run.queries == 6
            && run.stop == Some(Stop::Converged))
    );
}

#[test]
fn running_out_of_precision_is_quick_and_is_said() {
    for run in ours(&one_variable(0.0, 1e16, |x| (1e16 + (x - 1.0).powi(2), 2.0 * (x - 1.0)))) {
        assert!(run.queries <= 20 && run.value <= 1e16, "{run:?}");
        assert!(run.stop == Some(Stop::PrecisionLimit) || (run.x[0] - 1.0).abs() < 1e-4, "{run:?}");
    }
    let case = Case::separable("past convergence", array![3.0, -1.0], -1.0, |x| {
        (x.exp() - 2.0 * x, x.exp() - 2.0)
    });
    for run in &in_argmin(&case, 500)[..2] {
        assert_close(run.value, 4.0 - 4.0 * 2.0_f64.ln(), 1e-14);
        assert!(run.queries <= 500 * 12, "{run:?}");
    }

    let graph = Graph::<f32>::new();
    let x = graph.parameter("x", 3) * graph.constant(array![1.0_f32, 3.0, 0.3]);
    let loss = graph.loss((x.exp() - x * 2.0).sum()).unwrap();
    let reports = [
        Minimizer::with_solver(SteepestDescent::new().with_tolerance(0.0).unwrap())
            .minimize(&loss, loss.zeros()),
        Minimizer::with_solver(Lbfgs::new().with_tolerance(0.0).unwrap())
            .minimize(&loss, loss.zeros()),
        Minimizer::with_solver(Newton::new().with_tolerance(0.0).unwrap())
            .minimize(&loss, loss.zeros()),
    ];
    for report in reports.map(|found| found.unwrap().report) {
        assert!(
            matches!(report.stop, Stop::PrecisionLimit | Stop::Converged)
                && report.iterations < 500,
            "{report}"
        );
        assert_close(report.value.into(), 6.0 - 6.0 * 2.0_f64.ln(), 1e-5);
    }
}

#[test]
fn a_newton_direction_that_goes_uphill_is_replaced() {
    // Negative curvature at the start points the plain Newton step at the maximum.
    let well = one_variable(0.1, -0.25, |x| (x.powi(4) / 4.0 - x * x / 2.0, x.powi(3) - x));
    assert!(
        ours(&well).iter().all(|run| run.value <= well.target && run.stop == Some(Stop::Converged))
    );
    for run in &ours(&rosenbrock(array![0.0, 1.0, -1.0]))[2..] {
        assert!(run.value < 1e-10 && run.stop == Some(Stop::Converged), "{run:?}");
    }
}

#[test]
fn a_wrong_gradient_is_reported() {
    for factor in [-1.0, 1000.0, 0.001] {
        let case = Case::separable("wrong", array![3.0, -1.0], 0.0, move |x| {
            (x.cosh(), factor * x.sinh())
        });
        for run in ours(&case) {
            assert!(run.value <= case.cost(&case.start) && run.queries <= 100, "{factor}: {run:?}");
            assert_eq!(run.stop, Some(Stop::GradientMismatch), "{factor}: {run:?}");
        }
        assert!(
            in_argmin(&case, 20)
                .iter()
                .all(|run| run.value <= case.cost(&case.start) && run.queries <= 20 * 102)
        );
        let solver = FrankWolfe::new(BoxSet::new([-4.0..=4.0, -4.0..=4.0]).unwrap(), 1e-6).unwrap();
        let run = Executor::new(case.clone(), solver)
            .configure(|s| s.param(case.start.clone()).max_iters(50))
            .run()
            .unwrap();
        assert!(run.state.cost <= case.cost(&case.start));
    }
}

#[test]
fn a_wall_is_approached_from_inside() {
    for start in [5.0, 0.37] {
        for run in everywhere(&one_variable(start, 1.0, |x| {
            (if x >= 0.0 { 1.0 + x } else { f64::INFINITY }, 1.0)
        }))
        .filter(|run| !run.solver.starts_with("LBFGS"))
        {
            assert!(
                (0.0..=1e-9).contains(&run.x[0]) && run.stop != Some(Stop::Converged),
                "{run:?}"
            );
        }
    }
    // argmin's L-BFGS divides by the change of the gradient, which is 0 here; its first step is ours.
    let case = one_variable(5.0, 0.0, |x| (if x >= 0.0 { x } else { f64::INFINITY }, 1.0));
    assert!(in_argmin(&case, 1).iter().all(|run| (0.0..=2.5).contains(&run.x[0])));
}

#[test]
fn nan_counts_as_outside_the_domain() {
    assert_solved_everywhere(&one_variable(50.0, 1.0, |x| (x - x.ln(), 1.0 - 1.0 / x)));
    assert_solved_everywhere(&one_variable(9.0, -0.25, |x| (x - x.sqrt(), 1.0 - 0.5 / x.sqrt())));
}

#[test]
fn a_start_that_is_not_finite_is_named() {
    let cases = [
        (one_variable(f64::NAN, 0.0, |_| (1.0, 1.0)), "the start point is"),
        (one_variable(1.0, 0.0, |_| (f64::INFINITY, 1.0)), "the cost at the start"),
        (one_variable(1.0, 0.0, |_| (1.0, f64::NAN)), "the gradient at the start"),
    ];
    for (case, words) in cases {
        our_runs(&case, &case.start, 10)
            .into_iter()
            .for_each(|result| assert_names(result, &[words]));
    }
}

#[test]
fn without_a_minimum_a_run_ends_at_a_finite_point_and_says_so() {
    let functions: [fn(f64) -> (f64, f64); 2] = [|x| (-x, -1.0), |x| ((-x).exp(), -(-x).exp())];
    for function in functions {
        let case = one_variable(0.0, f64::MIN, function);
        for run in ours(&case) {
            assert!(
                run.stop == Some(Stop::NoMinimum) && run.x[0].is_finite() && run.value.is_finite(),
                "{run:?}"
            );
        }
        assert!(
            in_argmin(&case, 1).iter().all(|run| run.x[0].is_finite() && run.value.is_finite())
        );
    }
}

#[test]
fn noise_is_descended_to_its_floor() {
    let case = one_variable(-4.0, 0.0, |x| ((x - 1.0).powi(2) + 1e-12 * noise(x), 2.0 * (x - 1.0)));
    for run in everywhere(&case) {
        assert!(
            run.value <= 1e-10
                && matches!(run.stop, None | Some(Stop::Converged | Stop::PrecisionLimit)),
            "{run:?}"
        );
    }
}

#[test]
fn a_flat_bottom_ends_the_run() {
    let case = one_variable(5.0, 0.0, |x| {
        ((x.abs() - 1.0).max(0.0), if x.abs() > 1.0 { x.signum() } else { 0.0 })
    });
    assert!(
        ours(&case)
            .iter()
            .all(|run| run.value == 0.0 && run.stop == Some(Stop::Converged) && run.queries <= 30)
    );
}

#[test]
fn the_scale_of_a_problem_costs_only_a_few_queries() {
    let bowl = Case::new("bowl", array![3.0, -2.0], 1.0, |x| {
        (1.0 + 0.7 * x[0] * x[0] + 3.1 * x[1] * x[1], array![1.4 * x[0], 6.2 * x[1]])
    });
    for scale in [1e-150, 1e150] {
        let case = bowl.clone().scaled(scale);
        for (run, plain) in ours(&case).iter().zip(ours(&bowl)) {
            assert!(run.value <= case.target && run.stop == Some(Stop::Converged), "{run:?}");
            assert!(run.queries <= 2 * plain.queries + 20, "{run:?} against {plain:?}");
        }
        // argmin's L-BFGS has absolute tolerances of its own.
        assert!(in_argmin(&case, 200)[..2].iter().all(|run| run.value <= case.target));
    }
    for run in in_argmin(&steep(4.0), 200).into_iter().take(2).chain(ours(&steep(4.0))) {
        assert!(run.value <= 2.0 + 1e-10 && run.queries <= 400, "{run:?}");
    }
}

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("the disk is full")]
struct DiskFull;

/// A parabola whose third cost fails.
#[derive(Clone, Default)]
struct Failing<P>(Cell<usize>, std::marker::PhantomData<P>);

impl<P> Failing<P> {
    fn at(&self, x: f64) -> Result<f64, Error> {
        if self.0.replace(self.0.get() + 1) == 2 {
            Err(DiskFull.into())
        } else {
            Ok((x - 30.0).powi(4))
        }
    }
}

impl CostFunction for Failing<f64> {
    type Param = f64;
    type Output = f64;

    fn cost(&self, x: &f64) -> Result<f64, Error> {
        self.at(*x)
    }
}

impl CostFunction for Failing<Point> {
    type Param = Point;
    type Output = f64;

    fn cost(&self, x: &Point) -> Result<f64, Error> {
        self.at(x[0])
    }
}

impl Gradient for Failing<Point> {
    type Param = Point;
    type Gradient = Point;

    fn gradient(&self, x: &Point) -> Result<Point, Error> {
        Ok(x.mapv(|x| 4.0 * (x - 30.0).powi(3)))
    }
}

impl Objective for Failing<Point> {}

impl SecondOrder for Failing<Point> {
    fn hessian_product(&self, point: &[f64], vector: &[f64], out: &mut [f64]) -> Result<(), Error> {
        out[0] = 12.0 * (point[0] - 30.0).powi(2) * vector[0];
        Ok(())
    }
}

#[test]
fn the_users_error_comes_back_unchanged() {
    let (problem, start) = (Failing::<Point>::default(), array![0.0]);
    let mut errors: Vec<Error> = searches(&problem, &start, &array![1.0], f64::INFINITY)
        .into_iter()
        .map(Result::unwrap_err)
        .collect();
    for result in our_runs(&problem, &start, 10) {
        let Err(delta_secant::Error::Problem(error)) = result else { panic!("{result:?}") };
        errors.push(error);
    }
    let constrained = FrankWolfe::new(BoxSet::new([0.0..=100.0]).unwrap(), 1e-6).unwrap();
    errors.extend(Executor::new(problem, constrained).configure(|s| s.param(start)).run().err());
    errors.extend(
        Executor::new(
            Failing::<f64>::default(),
            DeltaSecantSolver::new(0.0..=100.0, 1e-6).unwrap(),
        )
        .run()
        .err(),
    );
    assert_eq!(errors.iter().filter(|error| error.downcast_ref() == Some(&DiskFull)).count(), 11);
}

#[test]
fn equal_gradients_far_out_on_a_huber_loss_do_no_harm() {
    let huber =
        |x: f64| if x.abs() <= 1.0 { (x * x / 2.0, x) } else { (x.abs() - 0.5, x.signum()) };
    let case = Case::separable("Huber", array![1e4, -3e3, 50.0], 0.0, huber);
    assert!(ours(&case).iter().all(|run| run.value <= 1e-10 && run.stop == Some(Stop::Converged)));
    // With a step limit, the first moves certainly change no gradient.
    let short_steps = Lbfgs::new()
        .with_line_search(delta_secant::QuasiExactLineSearch::new().with_step_limit(10.0).unwrap());
    let found = Minimizer::with_solver(short_steps).minimize(&case, case.start.clone()).unwrap();
    assert!(found.report.value <= 1e-10 && found.report.converged(), "{}", found.report);
}

#[test]
fn a_gentle_slope_behind_an_exponential_is_not_climbed_for_orders_of_magnitude() {
    for start in [20.0, 60.0, 300.0] {
        let minimum = 6.0 - 6.0 * 2.0_f64.ln();
        let case = Case::separable("Poisson", array![start, -3.0, 0.0], minimum, |x| {
            (x.exp() - 2.0 * x, x.exp() - 2.0)
        });
        assert!(in_argmin(&case, 1000)[0].value <= case.target, "{start}");
        assert!(ours(&case)[2].value <= case.target, "{start}");
    }
}

#[test]
fn a_stall_at_a_kink_is_not_called_convergence() {
    let case = Case::new("valley", array![5.0, 1.0], 0.0, |x| {
        (x[0].abs() + 30.0 * x[1].abs(), array![x[0].signum(), 30.0 * x[1].signum()])
    });
    for run in ours(&case) {
        assert!(run.stop != Some(Stop::Converged) || run.value <= 1e-10, "{run:?}");
        assert_ne!(run.stop, Some(Stop::GradientMismatch), "{run:?}");
    }
    let cut_short = our_runs(&rosenbrock(array![-1.2, 1.0]), &array![-1.2, 1.0], 2);
    assert!(cut_short.into_iter().all(|run| run.unwrap().stop == Some(Stop::IterationLimit)));
}
