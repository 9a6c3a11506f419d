//! The graph against num-dual's hyper-dual numbers, which give exact first and second derivatives.

mod common;

use argmin::core::{CostFunction, Executor, Gradient, Hessian};
use argmin::solver::{linesearch::MoreThuenteLineSearch, quasinewton::LBFGS};
use common::data::{classification, normal_matrix, normal_vector};
use common::problems::Case;
use common::{assert_close, assert_names, seeded};
use delta_secant::autodiff::{Curvature, Expr, Graph, Loss, check_gradient};
use delta_secant::models::SoftmaxLoss;
use delta_secant::{Objective, SecondOrder, minimize};
use ndarray::{Array1, Array2, ArrayView1, Axis, array, s};
use num_dual::{DualNum, HyperDual64};
use rand::Rng;
use sprs::CsMat;

type Node<'g> = Expr<'g, 'static, f64>;
/// Vectors and scalars are kept as one row.
type Duals = Array2<HyperDual64>;

/// An operation on two 3 × 3 matrices, in the graph and in the reference.
struct Twin {
    name: &'static str,
    graph: for<'g> fn(&'g Graph<'static>, Node<'g>, Node<'g>) -> Node<'g>,
    reference: fn(&Duals, &Duals) -> Duals,
}

fn real(x: f64) -> HyperDual64 {
    x.into()
}

fn table() -> Array2<f64> {
    array![[0.5, -1.0, 0.0], [0.0, 0.3, 0.8], [-0.4, 0.0, 1.1]]
}

fn sparse() -> CsMat<f64> {
    CsMat::csr_from_dense(table().view(), 0.0)
}

fn product(a: &Duals, b: &Duals) -> Duals {
    Array2::from_shape_fn((a.nrows(), b.ncols()), |(i, j)| {
        (0..a.ncols()).map(|k| a[[i, k]] * b[[k, j]]).sum()
    })
}

fn row(a: &Duals, index: usize) -> Duals {
    a.slice(s![index..=index, ..]).to_owned()
}

fn flipped(a: &Duals) -> Duals {
    a.t().to_owned()
}

fn along(a: &Duals, axis: usize, reduce: fn(Vec<HyperDual64>) -> HyperDual64) -> Duals {
    a.map_axis(Axis(axis), |lane: ArrayView1<'_, _>| reduce(lane.to_vec())).insert_axis(Axis(0))
}

fn whole(a: &Duals, reduce: fn(Vec<HyperDual64>) -> HyperDual64) -> Duals {
    array![[reduce(a.iter().copied().collect())]]
}

fn total(entries: Vec<HyperDual64>) -> HyperDual64 {
    entries.into_iter().sum()
}

fn log_sum_exp(entries: Vec<HyperDual64>) -> HyperDual64 {
    entries.iter().map(DualNum::exp).sum::<HyperDual64>().ln()
}

fn length(entries: Vec<HyperDual64>) -> HyperDual64 {
    entries.iter().map(|x| x * x).sum::<HyperDual64>().sqrt()
}

fn larger(a: HyperDual64, b: HyperDual64) -> HyperDual64 {
    if a.re >= b.re || a.re.is_nan() { a } else { b }
}

fn top(entries: Vec<HyperDual64>) -> HyperDual64 {
    entries.into_iter().reduce(larger).unwrap()
}

fn magnitude(x: HyperDual64) -> HyperDual64 {
    larger(x, -x)
}

macro_rules! twins {
    (|$g:ident, $a:ident, $b:ident| $($graph:expr => $reference:expr;)*) => {
        vec![$(Twin { name: stringify!($graph), graph: |$g, $a, $b| $graph, reference: |$a, $b| $reference }),*]
    };
}

#[rustfmt::skip]
#[expect(unused_variables)]
fn operations() -> Vec<Twin> {
    twins! { |g, a, b|
        a + b => a + b;
        a - b => a - b;
        a * b => a * b;
        a * a => a * a;
        a / b => a / b;
        -a => a.mapv(|x| -x);
        (a + 1.5) * 0.5 - 2.0 => a.mapv(|x| (x + 1.5) * 0.5 - 2.0);
        2.0 - 0.5 * (1.0 + a / 4.0) => a.mapv(|x| -(x / 4.0 + 1.0) * 0.5 + 2.0);
        3.0 / a => a.mapv(|x| x.recip() * 3.0);
        a * 0.0 => a.mapv(|x| x * 0.0);
        a * g.constant(table()) => a * table().mapv(real);
        g.constant(table()).t().abs() * a => a * table().t().mapv(|x| real(x.abs()));
        a.max(g.scalar(0.1)) => a.mapv(|x| larger(x, real(0.1)));
        a.max(b * 0.9) => ndarray::Zip::from(a).and(b).map_collect(|&x, &y| larger(x, y * 0.9));
        a.min(b * 0.9) => ndarray::Zip::from(a).and(b).map_collect(|&x, &y| -larger(-x, -y * 0.9));
        a * b.index_axis(Axis(0), 1) => a * &row(b, 1);
        a - b.slice_axis(Axis(1), 2..) => a - &b.slice(s![.., 2..]);
        a.slice_axis(Axis(1), ..1) * b.slice_axis(Axis(0), 1..=1) => &a.slice(s![.., ..1]) * &row(b, 1);
        a.exp() => a.mapv(|x| x.exp());
        a.ln() => a.mapv(|x| x.ln());
        a.x_ln_x() => a.mapv(|x| x * x.ln());
        a.sqrt() => a.mapv(|x| x.sqrt());
        a.square() => a * a;
        a.powi(3) => a * a * a;
        a.powi(4) => a * a * a * a;
        a.powi(-2) => a.mapv(|x| (x * x).recip());
        a.powf(1.5) => a.mapv(|x| x * x.sqrt());
        a.powf(0.3) => a.mapv(|x| (x.ln() * 0.3).exp());
        a.powf(-0.5) => a.mapv(|x| x.sqrt().recip());
        (a - 1.0).abs() => a.mapv(|x| magnitude(x - 1.0));
        (a - 1.0).relu() => a.mapv(|x| larger(x - 1.0, real(0.0)));
        a.tanh() => a.mapv(|x| x.tanh());
        (a - 1.0).sigmoid() => a.mapv(|x| ((-x + 1.0).exp() + 1.0).recip());
        (a - 1.0).softplus() => a.mapv(|x| (x - 1.0).exp().ln_1p());
        (a - 1.0).huber(0.3) => a.mapv(|x| if (x.re - 1.0).abs() <= 0.3 { (x - 1.0) * (x - 1.0) * 0.5 } else { (magnitude(x - 1.0) - 0.15) * 0.3 });
        a.map("sin", |x| [x.sin(), x.cos(), -x.sin()]) => a.mapv(|x| x.sin());
        a.t() => flipped(a);
        a.t().reshape(9).reshape((3, 3)) => flipped(a);
        a.dot(b) => product(a, b);
        a.dot(a) => product(a, a);
        a.dot(b.index_axis(Axis(0), 0)) => product(&row(b, 0), &flipped(a));
        a.index_axis(Axis(0), 2).dot(b) => product(&row(a, 2), b);
        a.index_axis(Axis(0), 2).dot(b.index_axis(Axis(1), 1)) => product(&row(a, 2), &flipped(&row(&flipped(b), 1)));
        g.constant(table()).dot(a) => product(&table().mapv(real), a);
        g.constant(table()).abs().dot(a) => product(&table().mapv(|x| real(x.abs())), a);
        g.constant(table()).t().dot(a.index_axis(Axis(0), 0)) => product(&row(a, 0), &table().mapv(real));
        g.constant(array![1.0, -2.0, 0.5]).dot(a) => product(&array![[1.0, -2.0, 0.5]].mapv(real), a);
        a.dot(g.constant(table())) => product(a, &table().mapv(real));
        g.constant(sparse()).dot(a) => product(&table().mapv(real), a);
        g.constant(sparse().to_csc()).dot(a.index_axis(Axis(0), 0)) => product(&row(a, 0), &flipped(&table().mapv(real)));
        a.dot(g.constant(sparse())) => product(a, &table().mapv(real));
        a.sum() => whole(a, total);
        a.mean() => whole(a, total).mapv(|x| x / 9.0);
        a.sum_axis(Axis(0)) => along(a, 0, total);
        a.mean_axis(Axis(1)) => along(a, 1, total).mapv(|x| x / 3.0);
        a.log_sum_exp() => whole(a, log_sum_exp);
        a.log_sum_exp_axis(Axis(0)) => along(a, 0, log_sum_exp);
        a.log_sum_exp_axis(Axis(1)) => along(a, 1, log_sum_exp);
        a.max_entry() => whole(a, top);
        a.max_axis(Axis(1)) => along(a, 1, top);
        a.norm_l1() => whole(&a.mapv(magnitude), total);
        a.norm_l2() => whole(a, length);
        a.norm_l2_axis(Axis(0)) => along(a, 0, length);
        a.norm_max() => whole(&a.mapv(magnitude), top);
        a.pick(&[2, 0, 2]) => array![[a[[0, 2]], a[[1, 0]], a[[2, 2]]]];
        a.reshape(9).select(&[7, 1, 7]) => array![[a[[2, 1]], a[[0, 1]], a[[2, 1]]]];
    }
}

/// Operations applied in turn, each to two earlier results, stretched back to 3 × 3.
struct Composition<'t>(Vec<(&'t Twin, usize, usize)>);

impl<'t> Composition<'t> {
    fn random(operations: &'t [Twin], seed: u64) -> Self {
        let rng = &mut seeded(seed);
        let count = rng.gen_range(2..6);
        Self(
            (0..count)
                .map(|i| {
                    (
                        &operations[rng.gen_range(0..operations.len())],
                        i + 1,
                        rng.gen_range(0..i + 2),
                    )
                })
                .collect(),
        )
    }

    /// The result's entries, with positive weights.
    fn weights() -> Array2<f64> {
        Array2::from_shape_fn((3, 3), |(i, j)| 0.3 + 0.1 * (3 * i + j) as f64)
    }

    fn loss(&self) -> Loss<'static> {
        let graph = Graph::new();
        let mut results = vec![graph.parameter("a", (3, 3)), graph.parameter("b", (3, 3))];
        for (twin, a, b) in &self.0 {
            results.push(
                (twin.graph)(&graph, results[*a], results[*b])
                    + graph.constant(Array2::zeros((3, 3))),
            );
        }
        graph.loss((results[results.len() - 1] * graph.constant(Self::weights())).sum()).unwrap()
    }

    /// The value, the gradient, and the Hessian times `vector`; `None` near a pole or outside the domain.
    fn reference(
        &self,
        point: &Array1<f64>,
        vector: &Array1<f64>,
    ) -> Option<(f64, Array1<f64>, Array1<f64>)> {
        let along_axis = |axis: usize| {
            let entry = |i: usize| HyperDual64::new(point[i], f64::from(i == axis), vector[i], 0.0);
            let mut results: Vec<Duals> = [0, 9]
                .map(|first| Array2::from_shape_fn((3, 3), |(i, j)| entry(first + 3 * i + j)))
                .to_vec();
            for (twin, a, b) in &self.0 {
                results.push(
                    (twin.reference)(&results[*a], &results[*b])
                        .broadcast((3, 3))
                        .unwrap()
                        .to_owned(),
                );
            }
            let is_tame =
                results.iter().flatten().all(|x| x.re.abs() < 50.0 && x.eps1eps2.abs() < 1e4);
            is_tame.then(|| {
                whole(&(&results[results.len() - 1] * &Self::weights().mapv(real)), total)[[0, 0]]
            })
        };
        let duals = (0..18).map(along_axis).collect::<Option<Array1<HyperDual64>>>()?;
        Some((duals[0].re, duals.mapv(|x| x.eps1), duals.mapv(|x| x.eps1eps2)))
    }

    fn name(&self) -> String {
        format!("{:?}", self.0.iter().map(|(twin, a, b)| (twin.name, a, b)).collect::<Vec<_>>())
    }

    /// Returns whether the point was one where they can be compared.
    fn assert_matches_reference(&self, seed: u64) -> bool {
        let (point, vector) =
            (normal_vector(18, seed).mapv(|x| 1.0 + 0.5 * x.tanh()), normal_vector(18, seed + 1));
        let Some((value, gradient, product)) = self.reference(&point, &vector) else {
            return false;
        };
        let loss = self.loss();
        let ours = loss.value_and_gradient(&point).unwrap();
        assert_near(&array![ours.0], &array![value], 1e-11, &self.name());
        assert_near(&ours.1, &gradient, 1e-10, &self.name());
        assert_near(
            &loss.hessian_vector_product(&point, &vector).unwrap(),
            &product,
            1e-9,
            &self.name(),
        );
        assert_near(&loss.hessian(&point).unwrap().dot(&vector), &product, 1e-9, &self.name());

        let mut line = loss.restrict(&point, &vector).unwrap().unwrap();
        for step in [1e-3, 0.0, -1e-4] {
            let full = loss.cost(&(&point + step * &vector)).unwrap();
            if full.is_finite() {
                assert_near(&array![line.cost(step).unwrap()], &array![full], 1e-9, &self.name());
            }
        }
        true
    }
}

#[track_caller]
fn assert_near(actual: &Array1<f64>, expected: &Array1<f64>, tolerance: f64, label: &str) {
    let (error, size) = ((actual - expected).mapv(f64::abs).sum(), expected.mapv(f64::abs).sum());
    assert!(error <= tolerance * size.max(1.0), "{label}:\n{actual}\n{expected}");
}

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
    for (rows, columns, outputs) in
        [(1, 1, 1), (7, 5, 2), (130, 61, 3), (9000, 37, 1), (700, 203, 1), (300, 20, 27)]
    {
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
    let cases: [(Build, &[&str]); 12] = [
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
    for case in common::problems::classics() {
        assert!(check_gradient(&case, &case.start).unwrap().passed(), "{}", case.name);
    }
    let slipped = Case::new("slip", array![1e-4, 2.0, 3.0], 0.0, |x| {
        (x.mapv(f64::ln).sum(), x.mapv(f64::recip) * array![1.0, 1.01, 1.001])
    });
    let check = check_gradient(&slipped, &slipped.start).unwrap();
    assert!(!check.passed() && check.coordinate == 1, "{check}");
    assert_close(check.measured, 0.5, 1e-6);
}
