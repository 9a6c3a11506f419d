//! Small losses with answers in closed form, and inputs that are odd or extreme.

use super::{assert_solves, assert_solves_within};
use crate::common::data::{normal_vector, regression};
use crate::common::{assert_close, assert_names};
use argmin::core::CostFunction;
use delta_secant::autodiff::{Expr, Graph, Loss};
use delta_secant::{Minimizer, Plain, Stop, minimize};
use ndarray::{Array1, Array2, Axis, array};
use std::ops::ControlFlow;

type Node<'g> = Expr<'g, 'static, f64>;
type Build = for<'g> fn(Node<'g>) -> Node<'g>;

fn loss_of(size: usize, build: impl for<'g> Fn(Node<'g>) -> Node<'g>) -> Loss<'static> {
    let graph = Graph::new();
    graph.loss(build(graph.parameter("x", size)).sum()).unwrap()
}

fn entry(x: Node<'_>, index: usize) -> Node<'_> {
    x.index_axis(Axis(0), index)
}

/// The absolute error of a line, whose parameters are the slope and the intercept.
fn line_fit(x: &Array1<f64>, y: &Array1<f64>) -> Loss<'static> {
    loss_of(2, |w| (entry(w, 0) * x.clone() + entry(w, 1) - y.clone()).abs())
}

#[test]
fn a_quantile_loss_on_three_rows() {
    let graph = Graph::new();
    let x = graph.constant(array![[3.0, -1.0], [-3.0, 0.0], [1.0, -1.0]]);
    let e = x.dot(graph.parameter("w", 2)) - array![5.0, 1.0, 5.0];
    let w = assert_solves(&graph.loss((e * 0.9).max(e * -0.1).sum()).unwrap(), 1.0 / 15.0);
    assert_close(w[0], -1.0 / 3.0, 1e-9);
    assert_close(w[1], -16.0 / 3.0, 1e-9);
}

#[test]
fn minima_in_closed_form() {
    let cases: [(Build, f64); 14] = [
        (|x| (x - 3.0).abs() + x.square(), -0.25 * 3.0 + 9.0),
        (|x| (x - 1.0).abs() - 5.0, -15.0),
        (|x| (x - 2.0).abs().exp(), 3.0),
        (|x| ((x - 2.0).abs() + 1.0).powf(1.5), 3.0),
        (|x| -(2.0 - (x - 1.0).abs()).ln(), -3.0 * 2.0_f64.ln()),
        (|x| -(x + 1.0).min(3.0 - x).sqrt(), -3.0 * 2.0_f64.sqrt()),
        (|x| x.exp().max((4.0 - x).exp()), 3.0 * 2.0_f64.exp()),
        (|x| (x.norm_l2() - 1.0).relu() * 10.0 - x.sum(), -(3.0_f64.sqrt())),
        (|x| (x.sum() - 1.0).abs() * 10.0 + x.square().sum(), 1.0 / 3.0),
        (|x| (x - 2.0).abs().huber(1.0) + (x * 0.5).abs(), 3.0 * 0.875),
        (|x| (x.cumsum() - 1.0).norm_l1() + x.norm_l1(), 1.0),
        (|x| (x - 1e6).softplus() + (3e6 - x).softplus() + (x - 2e6).abs(), 6e6),
        (|x| x.square() * 0.5 - x * 1e9 + x.abs(), -1.5 * (1e9 - 1.0) * (1e9 - 1.0)),
        (|x| x.square() * 0.5 - x * 2e-9 + x.abs() * 1e-9, -1.5e-18),
    ];
    for (build, optimum) in cases {
        assert_solves(&loss_of(3, build), optimum);
    }
}

#[test]
fn a_minimum_of_zero_is_met_to_rounding_from_any_start() {
    let cases: [Build; 7] = [
        |x| x.abs(),
        |x| x.norm_l2(),
        |x| x.norm_l1().square(),
        |x| (1.0 - x).relu(),
        |x| (x * 0.7 - 0.3).norm_max(),
        |x| (x - entry(x, 0)).abs(),
        |x| (x.sum() * 0.3 - 1.1).abs() + (entry(x, 1) - 0.1).square(),
    ];
    for (index, build) in cases.into_iter().enumerate() {
        for size in [0.0, 1.0, 1e6] {
            let (loss, start) = (loss_of(3, build), normal_vector(3, 0) * size);
            let report = minimize(&loss, start).unwrap().report;
            assert!(
                report.converged() && report.value <= 1e-14 * (1.0 + size),
                "{index}, {size}: {report}"
            );
        }
    }
}

#[test]
fn one_wild_target_does_not_move_a_median_fit() {
    for wild in [1e6, 1e14, 9.97e36, -1e100] {
        let x = Array1::range(0.0, 21.0, 1.0);
        let mut y: Array1<f64> = &x * 2.0 + 5.0;
        y[10] = wild;
        let found = minimize(&line_fit(&x, &y), array![0.0, 0.0]).unwrap();
        assert!(found.report.converged(), "{wild}: {}", found.report);
        assert_close(found.x[0], 2.0, 1e-6);
        assert_close(found.x[1], 5.0, 1e-6);
    }
}

#[test]
fn units_offsets_and_far_starts_do_not_change_the_optimum() {
    // Whole numbers, so that the changes of units below are exact.
    let (x, y) = regression(200, 1, 0);
    let (x, y) = ((&x.column(0) * 1000.0).round(), (y * 1000.0).round());
    // Some optimal line passes through two of the points.
    let error = |(i, j): (usize, usize)| {
        ((&x - x[i]) * ((y[j] - y[i]) / (x[j] - x[i])) + y[i] - &y).abs().sum()
    };
    let optimum =
        (0..200).flat_map(|i| (0..i).map(move |j| (i, j))).map(error).fold(f64::MAX, f64::min);
    for (x_unit, y_unit) in [(1e-60, 1.0), (1e60, 1.0), (1.0, 1e-60), (1e-30, 1e60)] {
        assert_solves(&line_fit(&(&x * x_unit), &(&y * y_unit)), optimum * y_unit);
    }
    for (x_offset, y_offset) in [(1e6, 0.0), (1.7e9, 0.0), (0.0, 1e9)] {
        assert_solves(&line_fit(&(&x + x_offset), &(&y + y_offset)), optimum);
    }
    let loss = line_fit(&x, &y);
    assert_solves_within(&loss, &minimize(&loss, array![1e30, -1e40]).unwrap(), optimum);
    // Beyond the digits of the Newton matrix, failing is allowed, but not a false claim.
    for offset in [1e11, 1e13, 1e15] {
        let report = minimize(&line_fit(&(&x + offset), &y), array![0.0, 0.0]).unwrap().report;
        assert!(
            !report.converged() || report.value <= optimum * (1.0 + 1e-7),
            "{offset}: {report}"
        );
    }
}

#[test]
fn a_tall_lasso_keeps_its_digits_when_the_residuals_are_tiny() {
    // The columns 1, (1, −1, …) and the noise (1, 1, −1, −1, …) are orthogonal, so the lasso shrinks
    // the slope by λ/400.
    let sign = |period: usize| {
        Array1::from_shape_fn(400, |i| if (i / period).is_multiple_of(2) { 1.0 } else { -1.0 })
    };
    for noise in [1.0_f64, 2.0_f64.powi(-11), 2.0_f64.powi(-20)] {
        let (x, y, strength) =
            (sign(1).insert_axis(Axis(1)), sign(1) * 3.0 + sign(2) * noise + 2.0, noise * noise);
        let graph = Graph::new();
        let w = graph.parameter("w", 1);
        let e = graph.constant(&x).dot(w) + graph.parameter("b", ()) - &y;
        let loss = graph.loss(0.5 * e.square().sum() + strength * w.norm_l1()).unwrap();
        assert_solves(&loss, strength * (200.0 + 3.0 - strength / 800.0));
    }
}

#[test]
fn a_loss_without_a_minimum_says_so() {
    let cases: [Build; 4] = [
        |x| x.abs() - x * 2.0,
        |x| entry(x, 0).abs() + entry(x, 1),
        |x| x.max_entry(),
        |x| (entry(x, 0) - entry(x, 1)).square() + x.norm_l2() - x.sum(),
    ];
    for (index, build) in cases.into_iter().enumerate() {
        let report = minimize(&loss_of(2, build), array![0.0, 0.0]).unwrap().report;
        assert_eq!(report.stop, Stop::NoMinimum, "{index}: {report}");
    }
}

#[test]
fn bounds_are_met_exactly_and_never_crossed() {
    let loss = loss_of(5, |x| (x - array![-1.0, 9.0, 0.5, 7.0, 3.0]).abs());
    let (lower, upper) =
        (vec![0.1, 0.0, 0.0, 2.0, f64::MIN], vec![f64::INFINITY, 0.3, 1.0, 2.0, f64::MAX]);
    let is_inside = |x: &[f64]| (0..5).all(|i| (lower[i]..=upper[i]).contains(&x[i]));
    let minimizer =
        Minimizer::new().with_bounds(&lower, &upper).unwrap().with_callback(|progress| {
            assert!(is_inside(progress.x));
            ControlFlow::Continue(())
        });
    let found = minimizer.minimize(&loss, Array1::from_elem(5, -4.0)).unwrap();
    assert_solves_within(&loss, &found, 1.1 + 8.7 + 5.0);
    assert_eq!(found.x, array![0.1, 0.3, 0.5, 2.0, 3.0]);

    let (slope, far) =
        (loss_of(2, |x| x.abs() * 0.5 - x), Minimizer::new().with_bounds([-1.0; 2], [1e15, 1e3]));
    assert_solves_within(
        &slope,
        &far.unwrap().minimize(&slope, slope.zeros()).unwrap(),
        -0.5 * (1e15 + 1e3),
    );

    let all_fixed = Minimizer::new().with_bounds([1.0; 5], [1.0; 5]).unwrap();
    assert_solves_within(&loss, &all_fixed.minimize(&loss, loss.zeros()).unwrap(), 18.5);
    // The start is on the edge of the domain, where the slope is infinite.
    let entropy = loss_of(2, |x| x.x_ln_x() + (x - 1.0).abs() * 0.5);
    let positive = Minimizer::new().with_bounds([0.0; 2], [f64::INFINITY; 2]).unwrap();
    let optimum = 1.0 - 2.0 * (-0.5_f64).exp();
    assert_solves_within(&entropy, &positive.minimize(&entropy, entropy.zeros()).unwrap(), optimum);
}

#[test]
fn single_precision_reaches_its_own_tolerance() {
    let (x, y) = regression(500, 5, 0);
    let graph = Graph::new();
    let loss =
        graph.loss((graph.constant(&x).dot(graph.parameter("w", 5)) - &y).norm_l1()).unwrap();
    let graph = Graph::new();
    let scores = graph.constant(x.mapv(|x| x as f32)).dot(graph.parameter("w", 5));
    let single = graph.loss((scores - y.mapv(|y| y as f32)).norm_l1()).unwrap();
    let found = minimize(&single, single.zeros()).unwrap();
    assert!(found.report.converged());
    let optimum = minimize(&loss, loss.zeros()).unwrap().report.value;
    assert_close(loss.cost(&found.x.mapv(f64::from)).unwrap(), optimum, 2e-5);
}

#[test]
fn limits_and_mistakes_are_reported() {
    let (x, y) = regression(100, 1, 0);
    let loss = line_fit(&x.column(0).to_owned(), &y);
    for iterations in [0, 2] {
        let found =
            Minimizer::new().with_max_iterations(iterations).minimize(&loss, loss.zeros()).unwrap();
        assert_eq!(
            (found.report.stop, found.report.iterations),
            (Stop::IterationLimit, iterations)
        );
        assert_eq!(found.report.value, loss.cost(&found.x).unwrap());
    }
    let cancelled = Minimizer::new().with_callback(|_| ControlFlow::Break(()));
    assert_eq!(cancelled.minimize(&loss, loss.zeros()).unwrap().report.stop, Stop::Cancelled);
    assert_names(minimize(&loss, array![0.0]), &["[1]", "2 parameters"]);
    assert_names(minimize(&loss_of(1, |x| (x - f64::NAN).abs()), array![0.0]), &["not finite"]);
}

#[test]
fn differentiable_losses_are_left_to_descent() {
    let smooth: [Build; 5] = [
        |x| (1.0 - x).relu().square(),
        |x| (x.min(0.0) * 2.0).powi(2),
        |x| x.abs().powf(2.5),
        |x| x.relu().norm_l2().square(),
        |x| x.norm_l2().huber(1.0),
    ];
    for build in smooth {
        let loss = loss_of(3, |x| build(x).sum() + (x - array![-1.0, 0.5, 2.0]).square().sum());
        // An iteration of the interior-point method takes at least three.
        let first = Minimizer::new().with_max_iterations(1).minimize(&loss, loss.zeros()).unwrap();
        assert_eq!(first.report.gradient_queries, 2);
    }
    // A norm that is not 0 at the minimum costs no more than without its kink known.
    let (x, y): (Array2<f64>, _) = regression(300, 20, 0);
    let loss = loss_of(20, |w| (w.dot(x.t().to_owned()) - y.clone()).norm_l2());
    let [known, plain] =
        [minimize(&loss, loss.zeros()), minimize(&Plain(loss.clone()), loss.zeros())]
            .map(|found| found.unwrap().report);
    assert!(
        known.converged() && known.gradient_queries <= plain.gradient_queries + 1,
        "{known}, {plain}"
    );
}
