//! Convex graphs on which a solver's own judgement goes wrong, each with others of its kind.

use super::assert_solves_within;
use crate::common::data::{classification, normal_matrix, normal_vector};
use crate::common::{assert_close, sweep_size};
use delta_secant::autodiff::{Curvature, Expr, Graph, Loss};
use delta_secant::{Minimizer, Plain, Stop, minimize};
use ndarray::{Array1, Array2, Axis, array};

type Node<'g> = Expr<'g, 'static, f64>;
type Build = for<'g> fn(Node<'g>) -> Node<'g>;

fn loss_of(size: usize, build: impl for<'g> Fn(Node<'g>) -> Node<'g>) -> Loss<'static> {
    let graph = Graph::new();
    graph.loss(build(graph.parameter("x", size)).sum()).unwrap()
}

fn entry(x: Node<'_>, index: usize) -> Node<'_> {
    x.index_axis(Axis(0), index)
}

fn differences(x: Node<'_>) -> Node<'_> {
    x.slice_axis(Axis(0), 1..) - x.slice_axis(Axis(0), ..x.shape()[0] - 1)
}

/// For an optimum that is known to this relative accuracy. Returns the iterations.
#[track_caller]
fn assert_reaches(loss: &Loss<'_>, start: Array1<f64>, optimum: f64, accuracy: f64) -> u64 {
    let found = minimize(loss, start).unwrap();
    let label = format!("{}, gap {:e}, but the optimum is {optimum}", found.report, found.gap);
    let allowed = accuracy * optimum.abs().max(1e-8);
    assert!(found.report.converged() && (found.report.value - optimum).abs() <= allowed, "{label}");
    assert!(found.gap <= 1e-7 * optimum.abs().max(1e-8), "{label}");
    found.report.iterations
}

#[test]
fn a_steep_start_does_not_make_a_large_loss_count_as_zero() {
    for distance in [10.0, 30.0, 100.0, 600.0, 1e4] {
        assert_reaches(&loss_of(1, |x| (x - distance).abs().exp()), array![0.0], 1.0, 1e-9);
        let both_sides = loss_of(1, |x| (x - distance).exp() + (distance - x).exp());
        assert_reaches(&both_sides, array![0.0], 2.0, 1e-9);
    }
}

#[test]
fn a_line_through_time_stamps() {
    for (first, step) in [(1.7e9, 60.0), (1.7e12, 6e5), (202_401.0, 1.0)] {
        let t = array![0.0, 1.0, 2.0] * step + first;
        let loss = loss_of(2, |w| {
            (entry(w, 0) + entry(w, 1) * t.clone() - array![1.0, 3.0, 2.0]).square()
        });
        assert_reaches(&loss, loss.zeros(), 1.5, 1e-7);
    }
}

#[test]
fn a_stiff_smoother_takes_few_iterations() {
    let t = Array1::from_shape_fn(100, |i| (i as f64 - 50.0).abs());
    let loss = loss_of(100, |z| {
        (z - t.clone()).square().sum() + differences(differences(z)).square().sum() * 1e7
    });
    assert!(assert_reaches(&loss, loss.zeros(), 20436.2689, 1e-8) < 100);
}

#[test]
fn a_start_or_a_minimum_may_be_on_the_edge_of_the_domain() {
    let e = std::f64::consts::E;
    let cases: [(Build, f64, f64); 9] = [
        (|y| y.powf(1.5) + (y - array![-1.0, 2.0]).abs() * 3.0, 1.0, 3.0 + 8.0_f64.sqrt()),
        (|y| y.powf(1.5) + y + 1.0, 1.0, 2.0),
        (|y| y.abs() - y.sqrt(), 0.0, -0.5),
        (|y| y.x_ln_x(), 0.0, -2.0 / e),
        (|y| y - y.ln(), 0.0, 2.0),
        (|y| y.square().sum() - y.sum().sqrt() * 4.0, 0.0, -3.0 * 2.0_f64.cbrt()),
        (|y| y.sum().powf(2.5) + (y + 1.0).square().sum(), 3.0, 2.0),
        (|y| y - (y - 5.0).ln_1p(), 0.0, 10.0),
        (|y| y.ln_gamma() + y * 0.577_215_664_901_532_9, 0.0, 2.0 * 0.577_215_664_901_532_9),
    ];
    for (index, (build, start, optimum)) in cases.into_iter().enumerate() {
        println!("case {index}");
        assert_reaches(&loss_of(2, build), array![start, start], optimum, 1e-9);
    }
    let (entropy, unit_box) =
        (loss_of(2, |y| y.x_ln_x()), Minimizer::new().with_bounds([0.0; 2], [1.0; 2]));
    assert_solves_within(
        &entropy,
        &unit_box.unwrap().minimize(&entropy, entropy.zeros()).unwrap(),
        -2.0 / e,
    );
}

#[test]
fn a_kink_of_known_sign_is_no_kink() {
    let cases: [(Build, f64); 4] = [
        (|x| (x - 1.0).square().norm_l1(), 0.0),
        (|x| (x - 1.0).square().norm_l2(), 0.0),
        (|x| (-x.exp()).abs() - x, 1.0),
        (|x| x.exp().relu().max_entry() - x, 1.0),
    ];
    for (build, optimum) in cases {
        assert_reaches(&loss_of(1, build), array![-2.0], optimum, 1e-8);
    }
}

#[test]
fn a_log_sum_exp_far_from_its_curved_part() {
    let loss = loss_of(2, |y| {
        let scores = y.dot(array![[-300.0, 100.0, 200.0], [-300.0, 300.0, -200.0]]) - 1.0;
        scores.relu().log_sum_exp() + y.dot(array![300.0, -300.0]) + y.dot(y) * 0.01
    });
    assert_reaches(&loss, loss.zeros(), -2_769_231.15, 1e-8);
}

#[test]
fn a_singular_graphical_lasso_and_a_long_norm_are_proven() {
    let z = array![[2.0, 2.0, 0.0], [2.0, -2.0, -1.0], [0.0, -1.0, 1.0], [-2.0, 2.0, -1.0]];
    let loss = loss_of(16, |t| {
        let t = t.reshape((4, 4));
        (t * z.dot(&z.t())).sum() - t.log_det() + t.norm_l1() * 0.001
    });
    for start in [Array2::<f64>::eye(4).into_flat(), loss.zeros()] {
        assert_reaches(&loss, start, 4.259_282_6, 1e-7);
    }
    let slopes = Array1::from_shape_fn(600, |i| 3.0 * (i as f64).sin());
    let loss =
        loss_of(600, |z| z.norm_l2() - z.dot(slopes.clone()) + (z.norm_l1() - 1.0).relu() * 10.0);
    assert_reaches(&loss, loss.zeros(), -2.870_734_8, 1e-7);
}

#[test]
fn a_quadratic_form_is_convex_if_its_matrix_is_semidefinite() {
    for rows in [3, 40] {
        let x = normal_matrix(rows, 6, 0) * array![1e-3, 1.0, 1e4, 1.0, 2.0, 1.0];
        let (q, target) = (x.t().dot(&x), normal_vector(6, 1));
        let graph = Graph::new();
        let w = graph.parameter("w", 6);
        let (matrix, data, column) = (graph.constant(&q), graph.constant(&x), w.reshape((6, 1)));
        let kink = (w - &target).norm_l1();
        let squares = graph.loss(data.dot(w).square().sum() + kink).unwrap();
        let optimum = minimize(&squares, squares.zeros()).unwrap().report.value;
        let forms = [
            w.dot(matrix.dot(w)),
            w.dot(&q).dot(w),
            (0.5 * w).dot(matrix.dot(w)) * 2.0,
            (w * matrix.dot(w)).sum(),
            column.t().dot(matrix).dot(column).sum(),
            w.dot(data.t().dot(data.dot(w))),
        ];
        for form in forms {
            let loss = graph.loss(form + kink).unwrap();
            assert_reaches(&loss, loss.zeros(), optimum, 1e-7);
            assert_eq!(graph.loss(-form).unwrap().curvature(), Curvature::Concave);
        }
    }
    let curvature = |q: Array2<f64>| loss_of(2, |w| w.dot(q.clone()).dot(w)).curvature();
    assert_eq!(curvature(array![[1.0, 5.0], [-5.0, 0.0]]), Curvature::Convex);
    assert_eq!(curvature(array![[-1.0, 1.0], [1.0, -1.0]]), Curvature::Concave);
    for q in [
        array![[1.0, 1.0], [1.0, 0.999_999]],
        array![[0.0, 1e-9], [1e-9, 1.0]],
        array![[1e9, 0.0], [0.0, -1e-9]],
    ] {
        assert!(matches!(curvature(q), Curvature::Unknown { operation: "dot", .. }));
    }
}

#[test]
fn the_laplacian_of_a_long_chain_stays_sparse() {
    let (size, graph) = (5000, Graph::new());
    let mut laplacian = sprs::TriMat::new((size, size));
    for i in 1..size {
        for (row, column, value) in
            [(i, i, 1.0), (i - 1, i - 1, 1.0), (i, i - 1, -1.0), (i - 1, i, -1.0)]
        {
            laplacian.add_triplet(row, column, value);
        }
    }
    let (laplacian, z) = (laplacian.to_csr::<usize>(), graph.parameter("z", size));
    let energy = z.dot(graph.constant(&laplacian).dot(z));
    let ends = [z.index_axis(Axis(0), 0).equals(0.0), z.index_axis(Axis(0), size - 1).equals(1.0)];
    let found = graph.constrained(energy, &ends).unwrap().solve().unwrap();
    assert!(found.report.converged(), "{}", found.report);
    assert_close(found.report.value, 1.0 / 4999.0, 1e-8);
}

#[test]
fn quotients_and_odd_powers_are_convex_only_where_a_sign_is_known() {
    let cases: [(Build, f64); 6] = [
        (|x| (entry(x, 0) + 3.0).square() / entry(x, 1) + entry(x, 1), 6.0),
        (|x| (entry(x, 0).square() + 4.0) / entry(x, 1) + entry(x, 1), 4.0),
        (
            |x| entry(x, 0) * (entry(x, 0) / entry(x, 1)).ln() + (entry(x, 1) - 1.0).abs(),
            -(-1.0_f64).exp(),
        ),
        (|x| 4.0 / x + x, 8.0),
        (|x| x.powi(-2) + x * 2.0, 6.0),
        (|x| x.powi(3) + (x - 2.0).abs() * 3.0, 8.0),
    ];
    for (index, (build, optimum)) in cases.into_iter().enumerate() {
        let loss = loss_of(2, build);
        assert!(!loss.curvature().is_convex());
        let positive = Minimizer::new().with_bounds([0.0; 2], [f64::INFINITY; 2]).unwrap();
        let found = positive.minimize(&loss, loss.zeros()).unwrap();
        assert!(found.gap < 1e-8, "{index}: {}", found.report);
        assert_solves_within(&loss, &found, optimum);
        let wider =
            Minimizer::new().with_bounds([-1.0; 2], [9.0; 2]).unwrap().with_max_iterations(3);
        assert_eq!(wider.minimize(&loss, array![1.0, 2.0]).unwrap().gap, f64::INFINITY);
    }
    // A logarithm keeps its operand positive: this is the likelihood of a normal mean and precision.
    let known: [Build; 3] = [
        |x| (entry(x, 0) - 1.0).square() / entry(x, 1) - entry(x, 1).ln(),
        |x| x * (x / array![0.3, 0.7]).ln(),
        |x| entry(x, 0) * (entry(x, 0).ln() - entry(x, 1).ln()),
    ];
    assert!(known.into_iter().all(|build| loss_of(2, build).curvature() == Curvature::Convex));
}

#[test]
fn only_a_proof_gives_a_gap_and_separable_classes_have_no_minimum() {
    let (x, labels) = classification(200, 5, 0);
    let logistic = |signs: Array1<f64>, ridge: f64| {
        let graph = Graph::new();
        let w = graph.parameter("w", 5);
        let margins = (graph.constant(x.clone()).dot(w) + graph.parameter("b", ())) * signs;
        graph.loss((-margins).softplus().sum() + w.dot(w) * ridge).unwrap()
    };
    for ridge in [0.0, 1.0] {
        let loss = logistic(labels.mapv(|label| if label { 1.0 } else { -1.0 }), ridge);
        let found = minimize(&loss, loss.zeros()).unwrap();
        assert!(found.report.converged() && found.gap <= 1e-10 * found.report.value);
        assert_eq!(minimize(&Plain(loss.clone()), loss.zeros()).unwrap().gap, f64::INFINITY);
        let early = Minimizer::new().with_max_iterations(4).minimize(&loss, loss.zeros()).unwrap();
        let excess = early.report.value - found.report.value;
        assert!(excess > 0.0 && early.gap >= excess && (ridge == 0.0 || early.gap.is_finite()));
    }
    let separable = logistic(x.column(0).signum(), 0.0);
    assert_eq!(minimize(&separable, separable.zeros()).unwrap().report.stop, Stop::NoMinimum);
}

#[test]
fn a_long_row_in_a_large_sparse_matrix_is_ordered_without_overflow() {
    // The indices in the level's row add up to more than 2³².
    let (size, tied) = sweep_size((7000, 80), (700_000, 8000));
    let graph = Graph::new();
    let (z, level) = (graph.parameter("z", size), graph.parameter("level", ()));
    let fit = (z - normal_vector(size, 0)).square().sum() + differences(z).norm_l1();
    let loss = graph.loss(fit + (z.slice_axis(Axis(0), size - tied..) - level).norm_l1()).unwrap();
    let found = Minimizer::new().with_max_iterations(1).minimize(&loss, loss.zeros()).unwrap();
    assert_eq!(found.report.stop, Stop::IterationLimit);
}

#[test]
fn expressions_are_evaluated_and_summed() {
    let graph = Graph::<f64>::new();
    let (w, table) = (graph.parameter("w", 2), array![[1.0, 2.0], [3.0, 4.0]]);
    let at = |expr| graph.evaluate(expr, &array![1.0, -2.0]).unwrap();
    let (terms, none): (Node<'_>, Node<'_>) = ((1..4).map(|p| w.powi(p)).sum(), [].iter().sum());
    assert_eq!(at(terms), array![3.0, -6.0].into_dyn());
    assert_eq!(at((none + 1.0) * w - none.max(w)), array![0.0, -2.0].into_dyn());
    assert_eq!((at(none).ndim(), graph.loss(none).unwrap().curvature()), (0, Curvature::Constant));
    assert_eq!(at(graph.constant(table.clone()).t()), table.t().into_dyn());
    assert!(graph.evaluate(w, &array![1.0]).is_err());
}
