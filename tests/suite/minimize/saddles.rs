//! Ripples, plateaus, maxima and saddles.

use crate::common::problems::{Case, Point, rippled};
use crate::common::{assert_close, data};
use delta_secant::autodiff::Graph;
use delta_secant::{Minimizer, Newton, Report, Stop, minimize};
use ndarray::{Array1, array};

fn both_solvers(case: &Case) -> [Report; 2] {
    let by_newton = Minimizer::with_solver(Newton::new()).minimize(case, case.start.clone());
    [minimize(case, case.start.clone()), by_newton].map(|found| found.unwrap().report)
}

#[test]
fn a_right_gradient_is_not_blamed_for_ripples() {
    let starts = (0..1000).map(|seed| data::normal_vector(2, seed)).chain([array![0.3, 1.9]]);
    for (index, start) in starts.enumerate() {
        let case = rippled([100.0, 1e4][index % 2], start);
        let report = minimize(&case, case.start.clone()).unwrap().report;
        assert!(report.converged() && report.value <= case.target, "{}: {report}", case.start);
    }
}

#[test]
fn a_long_gradient_does_not_throw_the_first_step_onto_a_plateau() {
    let rates = Array1::range(1.0, 11.0, 1.0);
    let graph = Graph::new();
    let growth = |name: &str| (graph.constant(&rates) * graph.parameter(name, ())).exp();
    let errors = growth("x") + growth("y") - graph.constant(2.0 + 2.0 * &rates);
    let loss = graph.loss(errors.square().sum()).unwrap();
    for start in [array![0.3, 0.4], array![0.5, 0.1], array![0.2, 0.9]] {
        // With the graph's cheap line, and without.
        let plain = minimize(&delta_secant::Plain(loss.clone()), start.clone());
        for found in [minimize(&loss, start), plain] {
            assert_close(found.unwrap().report.value, 124.362, 1e-5);
        }
    }
}

/// (Πxᵢ − 1)², whose gradient vanishes at the origin.
fn product(len: usize) -> Case {
    Case::new("product", Array1::zeros(len), 0.0, move |x| {
        let others = |i: usize| (0..len).filter(|&j| j != i).map(|j| x[j]).product::<f64>();
        let error = x.product() - 1.0;
        (error * error, Array1::from_shape_fn(len, |i| 2.0 * error * others(i)))
    })
}

#[test]
fn a_start_on_a_maximum_or_a_saddle_is_left() {
    let cosines = |start: Point| Case::separable("cosines", start, -2.0, |x| (x.cos(), -x.sin()));
    // One of 30 directions curves downwards.
    let needle = Case::new("needle", Array1::zeros(30), -0.25, |x| {
        let mut gradient = 2.0 * x;
        gradient[7] = 4.0 * x[7].powi(3) - 2.0 * x[7];
        (x.dot(x) - 2.0 * x[7] * x[7] + x[7].powi(4), gradient)
    });
    let inflection = Case::separable("inflection", array![0.0], -27.0 / 256.0, |x| {
        (x.powi(3) + x.powi(4), 3.0 * x * x + 4.0 * x.powi(3))
    });
    // From the second start, descent alone would end on the saddle at (0, π).
    for case in [
        cosines(array![0.0, 0.0]),
        cosines(array![0.0, 1.0]),
        product(2),
        product(3),
        needle,
        inflection,
    ] {
        for report in both_solvers(&case) {
            assert!(report.converged() && report.value <= case.target, "{}: {report}", case.name);
        }
    }
    let case = product(2);
    let minimizer = Minimizer::new().with_bounds([0.0; 2], [5.0; 2]).unwrap();
    assert!(minimizer.minimize(&case, case.start.clone()).unwrap().report.value <= case.target);
}

#[test]
fn newton_leaves_a_saddle_that_symmetry_leads_it_to() {
    // u² + (v² − 1)², with u = x + y and v = x − y, from v = 0.
    let graph = Graph::new();
    let (x, y) = (graph.parameter("x", ()), graph.parameter("y", ()));
    let loss = graph.loss((x + y).square() + ((x - y).square() - 1.0).square()).unwrap();
    let report =
        Minimizer::with_solver(Newton::new()).minimize(&loss, array![1.0, 1.0]).unwrap().report;
    assert!(report.converged() && report.value < 1e-12, "{report}");
}

#[test]
fn a_stationary_start_is_converged_only_if_it_is_shown_to_be_a_minimum() {
    let bowl = Case::separable("bowl", array![0.0, 0.0], 0.0, |x| (x * x, 2.0 * x));
    assert!(both_solvers(&bowl).iter().all(Report::converged));
    // The top of a mesa, which falls away further out than any probe.
    let mesa = Case::separable("mesa", array![0.0], 0.0, |x| {
        let beyond = (x.abs() - 9.0).max(0.0);
        (-beyond * beyond, -2.0 * beyond * x.signum())
    });
    assert!(both_solvers(&mesa).iter().all(|report| report.stop == Stop::Stationary));

    let graph = Graph::<f64>::new();
    let convex = graph.loss(graph.parameter("x", 3).square().square().sum()).unwrap();
    let report = minimize(&convex, convex.zeros()).unwrap().report;
    assert!(report.converged() && report.cost_queries + report.gradient_queries == 2, "{report}");
}
