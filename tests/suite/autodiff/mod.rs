//! The graph against num-dual's hyper-dual numbers, which give exact first and second derivatives.

mod limits;
mod twins;

use crate::common::data::{classification, normal_matrix, normal_vector};
use crate::common::problems::Case;
use crate::common::{assert_close, assert_names};
use argmin::core::{CostFunction, Executor, Gradient, Hessian};
use argmin::solver::{linesearch::MoreThuenteLineSearch, quasinewton::LBFGS};
use delta_secant::autodiff::{Curvature, Graph, check_gradient};
use delta_secant::models::SoftmaxLoss;
use delta_secant::{Objective, SecondOrder, minimize};
use ndarray::{Array1, Axis, array};
use twins::{Composition, Node, assert_near, operations, sparse, table};

#[test]
fn every_operation_matches_dual_numbers() {
    for twin in &operations() {
        for seed in 0..5 {
            assert!(
                Composition(vec![(twin, 0, 1)]).assert_matches_reference(seed),
                "{}",
                twin.name
            );
        }
    }
}

#[test]
fn random_compositions_match_dual_numbers_and_their_own_lines() {
    let operations = operations();
    let compared = (0..1500)
        .filter(|&seed| Composition::random(&operations, seed).assert_matches_reference(seed));
    assert!(compared.count() > 700);
}

#[test]
fn whatever_is_reported_convex_or_concave_passes_midpoint_tests() {
    let (operations, mut tested) = (operations(), 0);
    for seed in 0..6000 {
        let composition = Composition::random(&operations, seed);
        let loss = composition.loss();
        let signs: &[f64] = match loss.curvature() {
            Curvature::Convex => &[1.0],
            Curvature::Concave => &[-1.0],
            Curvature::Unknown { .. } => continue,
            _ => &[1.0, -1.0],
        };
        for pair in 0..30 {
            // Half of the pairs are positive, to lie inside the domains of logarithms and roots.
            let ends = [0, 1].map(|end| {
                normal_vector(18, 100 * seed + 2 * pair + end)
                    .mapv(|x| if pair % 2 == 0 { x } else { x.exp() })
            });
            let [left, right, middle] =
                [&ends[0], &ends[1], &((&ends[0] + &ends[1]) / 2.0)].map(|x| loss.cost(x).unwrap());
            if left.is_finite() && right.is_finite() {
                let slack = 1e-10 * (1.0 + left.abs() + right.abs());
                assert!(
                    signs.iter().all(|sign| sign * (middle - (left + right) / 2.0) <= slack),
                    "{}",
                    composition.name()
                );
                tested += 1;
            }
        }
    }
    assert!(tested > 20_000, "{tested}");
}

fn curvature_of(build: for<'g> fn(Node<'g>) -> Node<'g>) -> Curvature {
    let graph = Graph::new();
    graph.loss(build(graph.parameter("x", 3)).sum()).unwrap().curvature()
}

#[test]
fn the_usual_rules_are_known_and_a_lost_proof_names_its_operation() {
    assert_eq!(curvature_of(|x| x * 2.0 - 1.0), Curvature::Affine);
    assert_eq!(
        curvature_of(|x| (-x).relu().square() + x.dot(x) + x.norm_l2().powi(3)),
        Curvature::Convex
    );
    assert_eq!(curvature_of(|x| 1.0 / x.sqrt() - (1.0 - x.exp()).ln()), Curvature::Convex);
    assert_eq!(curvature_of(|x| x.sqrt().min(x.ln())), Curvature::Concave);
    let lost_at = |build| match curvature_of(build) {
        Curvature::Unknown { operation, .. } => operation,
        proven => panic!("{proven:?}"),
    };
    assert_eq!(lost_at(|x| x.tanh().exp()), "tanh");
    assert_eq!(lost_at(|x| x.exp() - x.square()), "-");
    assert_eq!(lost_at(|x| (x.square() - 1.0).square()), "square");
    // These two are convex wherever they are defined, but on two separate pieces.
    assert_eq!(lost_at(|x| (x.square() - 1.0).powf(1.5)), "powf");
    assert_eq!(lost_at(|x| x.powi(-2)), "powi");
}

#[test]
fn extremes_are_stable_and_kinks_have_their_stated_slopes() {
    let at = |build: for<'g> fn(Node<'g>) -> Node<'g>, point: Array1<f64>| {
        let graph = Graph::new();
        let loss = graph.loss(build(graph.parameter("x", point.len())).sum()).unwrap();
        assert!(
            loss.hessian_vector_product(&point, &point.mapv(|_| 1.0))
                .unwrap()
                .iter()
                .all(|x| !x.is_nan())
        );
        loss.value_and_gradient(&point).unwrap()
    };
    assert_eq!(at(|x| x.softplus(), array![800.0, -800.0]), (800.0, array![1.0, 0.0]));
    assert_close(at(|x| x.softplus(), array![-50.0]).0, (-50.0_f64).exp(), 1e-14);
    assert_eq!(at(|x| x.sigmoid() + x.tanh(), array![800.0, -800.0]), (1.0, array![0.0, 0.0]));
    assert_eq!(at(|x| x.log_sum_exp(), array![1e300, -1e300, 0.0]), (1e300, array![1.0, 0.0, 0.0]));
    for unit in [1e200, 1e-200] {
        assert_close(at(|x| x.norm_l2(), array![3.0 * unit, 4.0 * unit]).0, 5.0 * unit, 1e-15);
    }
    assert_eq!(at(|x| x.abs() + x.relu() + x.norm_l2(), array![0.0, 0.0]), (0.0, array![0.0, 0.0]));
    assert_eq!(at(|x| x.relu().sqrt(), array![-1.0]), (0.0, array![0.0]));
    assert_eq!(at(|x| x.max_entry(), array![2.0, 2.0]), (2.0, array![1.0, 0.0]));
    assert_eq!(at(|x| (x * 2.0).max(x * 3.0), array![0.0]), (0.0, array![2.0]));
}

#[test]
fn a_smooth_function_of_a_norm_has_its_hessian_at_zero() {
    type Build = for<'g> fn(Node<'g>) -> Node<'g>;
    let cases: [(Build, f64); 9] = [
        (|x| x.norm_l2().square(), 2.0),
        (|x| (x.norm_l2() * 3.0).powi(2), 18.0),
        (|x| x.norm_l2() * x.norm_l2(), 2.0),
        (|x| x.norm_l2().huber(1.0), 1.0),
        (|x| x.norm_l2().cos(), -1.0),
        (|x| x.norm_l2().powi(4), 0.0),
        (|x| x.abs().square().sum(), 2.0),
        (|x| x.abs().norm_l2().square(), 2.0),
        (|x| x.reshape((2, 2)).norm_l2_axis(Axis(0)).square().sum(), 2.0),
    ];
    for (index, (build, curvature)) in cases.into_iter().enumerate() {
        let graph = Graph::new();
        let loss = graph.loss(build(graph.parameter("x", 4))).unwrap();
        let expected = ndarray::Array2::<f64>::eye(4) * curvature;
        assert_eq!(loss.hessian(&loss.zeros()).unwrap(), expected, "case {index}");
    }
}

#[test]
fn ln_gamma_matches_scipy() {
    // x, then scipy.special's gammaln, digamma and polygamma(1, ·).
    let table = [
        [1e-08, 18.42068073818021, -100000000.57721564, 1e+16],
        [0.3, 1.0957979948180756, -3.502524222200133, 12.245364546107734],
        [2.5, 0.2846828704729192, 0.7031566406452432, 0.4903577561002349],
        [11.9, 17.25847745059552, 2.4339335368825377, 0.08766320119000418],
        [12.1, 17.74700727079874, 2.4513143481743374, 0.08615364647098629],
        [1000000.0, 12815504.569147611, 13.81551005796419, 1.0000005000001667e-06],
    ];
    let graph = Graph::new();
    let loss = graph.loss(graph.parameter("x", ()).ln_gamma()).unwrap();
    assert_eq!(loss.curvature(), Curvature::Convex);
    for [x, value, slope, curvature] in table {
        let (ours, gradient) = loss.value_and_gradient(&array![x]).unwrap();
        assert_close(ours, value, 1e-14);
        assert_close(gradient[0], slope, 1e-14);
        assert_close(loss.hessian(&array![x]).unwrap()[[0, 0]], curvature, 1e-14);
    }
    assert!(loss.cost(&array![-1.5]).unwrap().is_nan());
}

#[test]
fn running_sums_and_softmax_survive_extremes_and_indefinite_matrices_give_nan() {
    let at = |build: for<'g> fn(Node<'g>) -> Node<'g>, point: Array1<f64>| {
        let graph = Graph::new();
        let loss = graph.loss(build(graph.parameter("x", point.len())).sum()).unwrap();
        loss.value_and_gradient(&point).unwrap()
    };
    let extremes = array![-2000.0, 0.0, 3000.0, 5.0];
    assert_eq!(at(|x| x.cum_log_sum_exp(), extremes), (4000.0, array![1.0, 1.0, 2.0, 0.0]));
    assert_eq!(at(|x| x.softmax().select(&[0]), array![1e300, 1e300]), (0.5, array![0.25, -0.25]));
    assert_eq!(at(|x| x.ln_1p() + x.exp_m1(), array![1e-30]), (2e-30, array![2.0]));
    // The determinant of −I is positive.
    let negative = array![-1.0, 0.0, 0.0, -1.0];
    assert!(at(|x| x.reshape((2, 2)).log_det(), negative.clone()).0.is_nan());
    assert!(at(|x| x.reshape((2, 2)).solve(array![1.0, 1.0]), negative).0.is_nan());
}

#[test]
fn the_softmax_loss_matches_its_hand_written_gradient_and_is_convex() {
    let by_hand = SoftmaxLoss::new(3);
    let graph = Graph::new();
    let scores = graph.constant(by_hand.coefficients()) * graph.parameter("x", 100);
    let log_loss = (scores.log_sum_exp_axis(Axis(1)) - scores.pick(by_hand.labels())).sum();
    for (expression, by_hand) in
        [(log_loss.exp(), by_hand.clone()), (log_loss, by_hand.clone().logarithm())]
    {
        let (loss, point) = (graph.loss(expression).unwrap(), by_hand.start());
        assert_eq!(loss.curvature(), Curvature::Convex);
        assert_close(loss.cost(&point).unwrap(), by_hand.cost(&point).unwrap(), 1e-12);
        assert_near(
            &loss.gradient(&point).unwrap(),
            &by_hand.gradient(&point).unwrap(),
            1e-12,
            "softmax",
        );
    }
}

#[test]
fn a_two_layer_network_learns_exclusive_or_and_is_not_called_convex() {
    let graph = Graph::new();
    let inputs = graph.constant(array![[0.0, 0.0], [0.0, 1.0], [1.0, 0.0], [1.0, 1.0]]);
    let hidden =
        (inputs.dot(graph.parameter("first", (2, 6))) + graph.parameter("biases", 6)).tanh();
    let errors =
        hidden.dot(graph.parameter("second", 6)) - graph.constant(array![0.0, 1.0, 1.0, 0.0]);
    let loss = graph.loss(errors.square().sum()).unwrap();
    assert!(matches!(loss.curvature(), Curvature::Unknown { operation: "tanh", .. }));
    let start = normal_vector(24, 0);
    let found = minimize(&loss, start.clone()).unwrap();
    assert!(found.report.value < 1e-12, "{}", found.report);
    assert_eq!(loss.block("first", &found.x).unwrap().shape(), [2, 6]);
    assert_eq!(loss.block("second", &found.x).unwrap()[[5]], found.x[23]);
    let in_argmin = Executor::new(loss, LBFGS::new(MoreThuenteLineSearch::new(), 10));
    assert!(
        in_argmin.configure(|s| s.param(start).max_iters(200)).run().unwrap().state.best_cost
            < 1e-8
    );
}

#[test]
fn a_chain_of_100_000_operations_is_no_trouble() {
    // Anything quadratic would take 1e10 steps here, and recursion would overflow a test's stack.
    let graph = Graph::new();
    let x = graph.parameter("x", ());
    let end = (0..50_000).fold(x, |chain, _| chain.abs() + x);
    let loss = graph.loss(end.square()).unwrap();
    assert_eq!(
        loss.value_and_gradient(&array![1.0]).unwrap(),
        (50_001.0 * 50_001.0, array![2.0 * 50_001.0 * 50_001.0])
    );
    assert_eq!(
        loss.hessian_vector_product(&array![1.0], &array![1.0]).unwrap()[0],
        2.0 * 50_001.0 * 50_001.0
    );
}

#[test]
fn a_gradient_after_a_cost_reuses_the_forward_pass() {
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
    static CALLS: AtomicUsize = AtomicUsize::new(0);
    let graph = Graph::new();
    let counted = graph.parameter("x", ()).map("counted", |x: f64| {
        CALLS.fetch_add(1, Relaxed);
        [x * x, 2.0 * x, 2.0]
    });
    let loss = graph.loss(counted).unwrap();
    let answers = (
        loss.cost(&array![3.0]).unwrap(),
        loss.gradient(&array![3.0]).unwrap(),
        loss.cost(&array![3.0]).unwrap(),
    );
    // Once for the value and once for the slope.
    assert_eq!((answers, CALLS.load(Relaxed)), ((9.0, array![6.0], 9.0), 2));
}

#[test]
fn carried_values_do_not_drift_even_after_a_long_way_out_and_back() {
    let (features, _) = classification(50, 8, 0);
    let graph = Graph::new();
    let loss = graph
        .loss(
            (graph.constant(&features).dot(graph.parameter("w", 8)) + graph.parameter("b", ()))
                .softplus()
                .sum(),
        )
        .unwrap();
    let mut point = normal_vector(9, 1);
    for index in 0..5000 {
        let direction = if index % 500 == 1 {
            normal_vector(9, index) - &point
        } else {
            normal_vector(9, index)
        };
        let step = [1e12, 1.0, 0.01][(index % 500).min(2) as usize];
        let mut line = loss.restrict(&point, &direction).unwrap().unwrap();
        line.cost(2.0 * step).unwrap();
        line.accept(step);
        drop(line);
        point = &point + step * &direction;
        let (carried, fresh) = (
            loss.value_and_gradient(&point).unwrap(),
            loss.clone().value_and_gradient(&point).unwrap(),
        );
        assert_close(carried.0, fresh.0, 1e-13);
        assert_near(&carried.1, &fresh.1, 1e-12, "carried");
    }
}

#[test]
fn large_products_and_hessians_match_ndarray_in_both_precisions_and_layouts() {
    for (rows, columns, outputs) in [
        (1, 1, 1),
        (7, 5, 2),
        (130, 61, 3),
        (9000, 37, 1),
        (700, 203, 1),
        (3001, 53, 5),
        (300, 20, 27),
    ] {
        let (features, weights) =
            (normal_matrix(rows, columns, 0), normal_matrix(columns, outputs, 1) / 8.0);
        let (point, vector) = (weights.flatten().to_owned(), normal_matrix(columns, outputs, 2));
        let scores = features.dot(&weights).mapv(f64::exp);
        let gradient = features.t().dot(&scores).flatten().to_owned();
        let product = features.t().dot(&(&scores * &features.dot(&vector))).flatten().to_owned();
        let diagonal = features.mapv(|x| x * x).t().dot(&scores).flatten().to_owned();
        macro_rules! check {
            ($float:ty, $tolerance:expr) => {
                let by_rows = features.mapv(|x| x as $float);
                let by_columns = by_rows.t().as_standard_layout().into_owned();
                for matrix in [by_rows.view(), by_columns.t()] {
                    let graph = Graph::new();
                    let loss = graph
                        .loss(
                            graph
                                .constant(matrix)
                                .dot(graph.parameter("w", (columns, outputs)))
                                .exp()
                                .sum(),
                        )
                        .unwrap();
                    let (point, mut entries) =
                        (point.mapv(|x| x as $float), vec![0.0; point.len()]);
                    assert_near(
                        &loss.gradient(&point).unwrap().mapv(f64::from),
                        &gradient,
                        $tolerance,
                        "gradient",
                    );
                    assert_near(
                        &loss.hessian(&point).unwrap().mapv(f64::from).dot(&vector.flatten()),
                        &product,
                        $tolerance,
                        "Hessian",
                    );
                    assert!(
                        loss.hessian_diagonal(point.as_slice().unwrap(), &mut entries).unwrap()
                    );
                    assert_near(
                        &Array1::from(entries).mapv(f64::from),
                        &diagonal,
                        $tolerance,
                        "diagonal",
                    );
                }
            };
        }
        check!(f64, 1e-12);
        check!(f32, 1e-4);
    }
}

#[test]
fn the_hessian_short_cut_is_taken_for_linear_models_only() {
    type Build = for<'g> fn(Node<'g>, Node<'g>) -> Node<'g>;
    let cases: [(Build, bool); 6] = [
        (|z, w| (z.log_sum_exp_axis(Axis(1)) - z.pick(&[0, 2, 1])).sum() + w.powi(4).sum(), true),
        (|z, _| (z.sum_axis(Axis(1)).exp() * z.norm_l2_axis(Axis(1))).mean(), true),
        (|z, _| z.log_sum_exp_axis(Axis(0)).sum(), false),
        (|z, _| z.exp().sum().ln(), false),
        (|z, w| (z * w).exp().sum(), false),
        (|z, w| z.exp().sum() + w.norm_l2(), false),
    ];
    for (build, is_linear_model) in cases {
        let graph = Graph::new();
        let (bias, weights) = (graph.parameter("b", 3), graph.parameter("w", (3, 3)));
        let loss = graph.loss(build(graph.constant(table()).dot(weights) + bias, weights)).unwrap();
        let (point, vector) = (normal_vector(12, 0), normal_vector(12, 1));
        assert_eq!(
            loss.hessian_matrix(point.as_slice().unwrap(), &mut [0.0; 144]).unwrap(),
            is_linear_model
        );
        assert_near(
            &loss.hessian(&point).unwrap().dot(&vector),
            &loss.hessian_vector_product(&point, &vector).unwrap(),
            1e-12,
            "Hessian",
        );
    }
}

#[test]
fn mistakes_name_the_operation_and_the_shapes() {
    type Build = for<'g> fn(&'g Graph<'static>, Node<'g>) -> Node<'g>;
    let cases: [(Build, &[&str]); 17] = [
        (|_, x| x.log_det(), &["`log_det`", "[2, 3]", "square"]),
        (|_, x| x.dot(x.t()).solve(x.t()).sum(), &["`solve`", "[2, 2] and [3, 2]"]),
        (|_, x| x.select(&[2]).sum(), &["`select`", "index 2", "[2, 3]"]),
        (|g, x| g.concatenate(Axis(0), &[x, x.t()]).sum(), &["`concatenate`", "[2, 3] and [3, 2]"]),
        (|_, x| x.sum().cumsum(), &["`cumsum`", "no axis"]),
        (|g, x| (x + g.parameter("y", 4)).exp().sum(), &["`+`", "[2, 3]", "[4]"]),
        (|_, x| x.dot(x).sum(), &["`dot`", "[2, 3] and [2, 3]"]),
        (|_, x| x.exp(), &["scalar", "[2, 3]"]),
        (|_, x| x.pick(&[0, 3]).sum(), &["`pick`", "label 3", "row 1", "[2, 3]"]),
        (|_, x| x.pick(&[0]).sum(), &["`pick`", "1 labels"]),
        (|_, x| x.reshape((4, 2)).sum(), &["`reshape`", "[2, 3]", "[4, 2]"]),
        (|_, x| x.sum_axis(Axis(2)).sum(), &["`sum_axis`", "axis 2"]),
        (|_, x| x.slice_axis(Axis(1), 2..5).sum(), &["`slice_axis`", "2..5"]),
        (|_, x| x.slice_axis(Axis(1), 3..).mean(), &["`mean`", "[2, 0]"]),
        (|g, _| g.constant(sparse()).exp().sum(), &["`exp`", "sparse"]),
        (|g, _| g.parameter("x", ()), &["twice"]),
        (|g, _| g.parameter("cube", (2, 2, 2)), &["[2, 2, 2]"]),
    ];
    for (build, words) in cases {
        let graph = Graph::new();
        assert_names(graph.loss(build(&graph, graph.parameter("x", (2, 3)))), words);
    }
    let (graph, other) = (Graph::<f64>::new(), Graph::new());
    let x = graph.parameter("x", 2);
    let loss = graph.loss(x.sum()).unwrap();
    assert_names(loss.cost(&array![1.0]), &["`cost`", "[1]", "2 parameters"]);
    assert_names(loss.block("y", &loss.zeros()), &["`y`"]);
    assert_names(graph.loss((x * other.parameter("x", 2)).sum()), &["different graphs"]);
}

#[test]
fn the_checker_passes_right_gradients_and_names_the_worst_coordinate_of_wrong_ones() {
    let softmax = SoftmaxLoss::new(0);
    assert!(check_gradient(&softmax, &softmax.start()).unwrap().passed());
    for case in crate::common::problems::classics() {
        assert!(check_gradient(&case, &case.start).unwrap().passed(), "{}", case.name);
    }
    let slipped = Case::new("slip", array![1e-4, 2.0, 3.0], 0.0, |x| {
        (x.mapv(f64::ln).sum(), x.mapv(f64::recip) * array![1.0, 1.01, 1.001])
    });
    let check = check_gradient(&slipped, &slipped.start).unwrap();
    assert!(!check.passed() && check.coordinate == 1, "{check}");
    assert_close(check.measured, 0.5, 1e-6);
}

#[test]
fn the_inverse_hessian_gives_the_variances_of_a_line_or_says_why_not() {
    let t = array![2001.0, 2002.0, 2004.0, 2009.0];
    let graph = Graph::new();
    let (level, slopes) = (graph.parameter("level", ()), graph.parameter("slopes", 1));
    let errors = level + slopes * &t - array![1.0, 3.0, 2.0, 7.0];
    let at_zero = |cost| {
        let loss = graph.loss(cost).unwrap();
        loss.inverse_hessian(&loss.zeros())
    };
    // The mean of t is 2004, and its squared deviations add up to 38.
    let expected =
        array![[0.25 + 2004.0 * 2004.0 / 38.0, -2004.0 / 38.0], [-2004.0 / 38.0, 1.0 / 38.0]];
    let inverse = at_zero(errors.square().sum() * 0.5).unwrap();
    inverse.iter().zip(expected).for_each(|(&entry, expected)| assert_close(entry, expected, 1e-8));
    assert_names(at_zero(errors.norm_l1()), &["kink", "`abs`"]);
    assert_names(
        at_zero((level * 0.1 + slopes * 0.3).exp().sum()),
        &["singular", "entry 0 of `slopes`"],
    );
    assert_names(at_zero(level.cos() + slopes.dot(slopes)), &["`level`", "no minimum"]);
    assert_names(at_zero(level.x_ln_x()), &["not finite"]);
}
