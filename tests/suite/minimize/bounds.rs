//! Bounds on the variables.

use super::sets::{self, Task, degenerate_quadratic};
use crate::common::problems::{Case, Point, rosenbrock};
use crate::common::{assert_close, assert_names, data};
use argmin::core::Executor;
use delta_secant::autodiff::Graph;
use delta_secant::from_fn;
use delta_secant::{Lbfgs, Minimizer, Minimum, Newton, SteepestDescent, Stop};
use ndarray::{Array1, array};

const INFINITY: f64 = f64::INFINITY;

/// L-BFGS, and Newton's method with and without a factorisation.
fn runs(case: &Case, lower: &Point, upper: &Point) -> [Minimum<Point>; 3] {
    let by_newton = |limit: usize| {
        let solver =
            Newton::new().with_factorisation_limit(limit).with_bounds(lower, upper.view())?;
        Minimizer::with_solver(solver).minimize(case, case.start.clone())
    };
    let minimizer = Minimizer::new().with_bounds(lower.to_vec(), upper.clone()).unwrap();
    [minimizer.minimize(case, case.start.clone()), by_newton(1024), by_newton(0)]
        .map(Result::unwrap)
}

#[test]
fn the_nearest_point_of_a_box_is_found_exactly_from_a_start_outside() {
    let (lower, upper) =
        (array![0.1, -INFINITY, 0.7, -1.0, -INFINITY], array![0.3, 0.2, 0.7, 1.0, INFINITY]);
    let centre = array![-2.0, 3.0, 5.0, 0.25, -4.0];
    let case = Case::new("distance", array![9.0, -9.0, 9.0, 9.0, 9.0], 0.0, move |x| {
        ((x - &centre).mapv(f64::cosh).sum(), (x - &centre).mapv(f64::sinh))
    });
    for Minimum { x, report, .. } in runs(&case, &lower, &upper) {
        assert!(report.converged() && x.to_vec()[..3] == [0.1, 0.2, 0.7], "{report} at {x}");
        assert!((x[3] - 0.25).abs() < 1e-7 && (x[4] + 4.0).abs() < 1e-7, "{x}");
    }
}

#[test]
fn degenerate_quadratics_end_at_their_minimum() {
    for Task { case, bounds } in (100..130).map(degenerate_quadratic) {
        let (lower, upper) = bounds.unwrap();
        for Minimum { x, report, .. } in runs(&case, &lower, &upper) {
            assert!(report.converged() && report.value <= case.target, "{}: {report}", case.name);
            assert!(x.iter().skip(1).step_by(3).all(|&x| x == 0.0), "{}: {x}", case.name);
        }
    }
}

#[test]
fn every_run_on_the_bounded_sets_ends_where_the_projected_gradient_vanishes() {
    let tasks = sets::all().into_iter().flat_map(|set| set.tasks);
    let (mut count, mut converged) = (0, 0);
    for (case, (lower, upper)) in tasks.filter_map(|task| Some((task.case, task.bounds?))) {
        let first = (case.function)(&case.start).1.fold(1.0, |most: f64, g| most.max(g.abs()));
        for Minimum { x, report, .. } in runs(&case, &lower, &upper) {
            let gradient = (case.function)(&x).1;
            let left =
                (0..x.len()).map(|i| ((x[i] - gradient[i]).clamp(lower[i], upper[i]) - x[i]).abs());
            assert!(
                !report.converged() || left.fold(0.0, f64::max) <= 1e-5 * first,
                "{}: {report}",
                case.name
            );
            (count, converged) = (count + 1, converged + usize::from(report.converged()));
        }
    }
    assert!(count >= 3 * 30 && converged * 100 >= count * 95, "{converged} of {count}");
}

#[test]
fn a_linear_cost_reaches_its_corner_in_a_few_steps() {
    let slopes = data::normal_vector(200, 0) * Array1::logspace(10.0, -3.0, 3.0, 200);
    let corner = slopes.mapv(|slope| -slope.signum());
    let case =
        Case::new("linear", Array1::zeros(200), 0.0, move |x| (slopes.dot(x), slopes.clone()));
    for Minimum { x, report, .. } in runs(&case, &-Array1::ones(200), &Array1::ones(200)) {
        assert!(report.converged() && x == corner && report.iterations <= 30, "{report}");
    }
}

#[test]
fn an_infinite_slope_on_a_bound_is_kept_away_from_or_rested_on() {
    // x·ln x + 3x is least at e⁻⁴, and √y at 0.
    let objective = from_fn(|p: &Vec<f64>| {
        assert!(p[0] >= 0.0 && p[1] >= 0.0);
        let entropy = if p[0] > 0.0 { p[0] * p[0].ln() } else { 0.0 };
        (entropy + 3.0 * p[0] + p[1].sqrt(), vec![p[0].ln() + 4.0, 0.5 / p[1].sqrt()])
    });
    let found = Minimizer::new()
        .with_bounds([0.0; 2], [9.0; 2])
        .unwrap()
        .minimize(&objective, vec![5.0, 0.1])
        .unwrap();
    assert!(found.report.converged() && found.x[1] == 0.0, "{found:?}");
    assert_close(found.x[0], (-4.0_f64).exp(), 1e-6);
}

#[test]
fn non_negative_least_squares_on_a_graph_meets_the_optimality_conditions() {
    let (features, targets) = data::diabetes();
    let graph = Graph::new();
    let errors = graph.constant(&features).dot(graph.parameter("w", 10)) - graph.constant(&targets);
    let loss = graph.loss(errors.square().sum()).unwrap();
    let (lower, upper) = (vec![0.0; 10], vec![INFINITY; 10]);
    let by_newton = Minimizer::with_solver(Newton::new()).with_bounds(&lower, &upper).unwrap();
    let by_lbfgs = Minimizer::new().with_bounds(&lower, &upper).unwrap();
    for found in [by_newton.minimize(&loss, loss.zeros()), by_lbfgs.minimize(&loss, loss.zeros())] {
        let Minimum { x, report, .. } = found.unwrap();
        let gradient = features.t().dot(&(features.dot(&x) - &targets));
        let is_optimal =
            |(&x, &g): (&f64, &f64)| if x == 0.0 { g > 0.0 } else { x > 0.0 && g.abs() < 1e-3 };
        assert!(report.converged() && x.iter().zip(&gradient).all(is_optimal), "{x} {gradient}");
        assert!(x.iter().any(|&x| x == 0.0));
    }
}

#[test]
fn bounds_work_in_an_executor_and_survive_json() {
    // With x ≤ ½ the valley's floor is cut off at (½, ¼).
    let case = rosenbrock(array![3.0, 1.0]);
    let solver = Lbfgs::new().with_bounds([-INFINITY; 2], [0.5, INFINITY]).unwrap();
    let solver: Lbfgs = serde_json::from_str(&serde_json::to_string(&solver).unwrap()).unwrap();
    let run = Executor::new(case.clone(), solver)
        .configure(|s| s.param(case.start.clone()))
        .run()
        .unwrap();
    assert_eq!((run.solver.stop(), run.state.best_param.unwrap()[0]), (Some(Stop::Converged), 0.5));
    assert_close(run.state.best_cost, 0.25, 1e-10);
    let steepest = SteepestDescent::new().with_bounds([-INFINITY; 2], [0.5, INFINITY]).unwrap();
    let found = Minimizer::with_solver(steepest).minimize(&case, case.start.clone()).unwrap();
    assert_close(found.report.value, 0.25, 1e-10);
}

#[test]
fn bad_bounds_are_named_with_their_index() {
    let bounded =
        |lower: &[f64], upper: &[f64]| Minimizer::<_, f64>::new().with_bounds(lower, upper);
    assert_names(bounded(&[0.0, f64::NAN], &[1.0, 1.0]), &["index 1", "lower", "NaN"]);
    assert_names(bounded(&[0.0, 0.0], &[f64::NAN, 1.0]), &["index 0", "upper", "NaN"]);
    assert_names(bounded(&[0.0, 0.0, 2.0], &[1.0; 3]), &["index 2", "crossed"]);
    assert_names(bounded(&[0.0, INFINITY], &[INFINITY; 2]), &["index 1", "no finite number"]);
    assert_names(bounded(&[0.0; 3], &[1.0; 2]), &["index 2", "length 2", "length 3"]);
    let case = rosenbrock(array![0.0, 0.0]);
    let too_many = bounded(&[0.0; 3], &[1.0; 3]).unwrap().minimize(&case, case.start.clone());
    assert_names(too_many, &["index 2", "start point"]);
}
