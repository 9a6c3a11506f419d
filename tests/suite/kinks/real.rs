//! Unscaled real data, against the optima that `tests/fixtures/reference_kinks.py` prints.

use super::{assert_solves, assert_solves_within};
use crate::common::data::{diabetes, iris, wine};
use delta_secant::autodiff::Graph;
use delta_secant::{Minimizer, minimize};
use ndarray::{Array1, Array2, Axis, concatenate, s};

/// Ten losses of a linear model. The classes of the classifiers are split at `threshold`.
fn assert_regressions(x: &Array2<f64>, y: &Array1<f64>, threshold: f64, optima: [f64; 10]) {
    let (graph, size) = (Graph::new(), x.ncols());
    let (w, b) = (graph.parameter("w", size), graph.parameter("b", ()));
    let scores = graph.constant(x).dot(w) + b;
    let (e, margins) = (scores - y, scores * y.mapv(|y| if y > threshold { 1.0 } else { -1.0 }));
    let group = |first: usize| w.slice_axis(Axis(0), first..size.min(first + 2)).norm_l2();
    let groups = (0..size).step_by(2).map(group).reduce(|a, b| a + b).unwrap();
    let losses = [
        e.abs().sum(),
        (e * 0.1).max(e * -0.9).sum(),
        (1.0 - margins).relu().sum() + 0.5 * w.square().sum(),
        0.5 * e.square().sum() + 20.0 * w.norm_l1(),
        0.5 * e.square().sum() + 50.0 * groups,
        e.norm_max(),
        (-margins).softplus().sum() + w.norm_l1(),
        e.norm_l2() + 0.1 * w.norm_l1(),
        e.huber(0.5).sum() + w.norm_l1(),
    ];
    for (loss, optimum) in losses.into_iter().zip(optima) {
        assert_solves(&graph.loss(loss).unwrap(), optimum);
    }
    let (mut lower, mut upper) = (vec![0.0; size + 1], vec![0.25; size + 1]);
    (lower[size], upper[size]) = (f64::NEG_INFINITY, f64::INFINITY);
    let (loss, minimizer) =
        (graph.loss(losses[0]).unwrap(), Minimizer::new().with_bounds(lower, upper));
    let found = minimizer.unwrap().minimize(&loss, loss.zeros()).unwrap();
    assert_solves_within(&loss, &found, optima[9]);
    let is_on_or_clear = |w: &f64| *w == 0.0 || *w == 0.25 || (1e-6..0.25 - 1e-6).contains(w);
    assert!(found.x.iter().take(size).all(is_on_or_clear), "{}", found.x);
}

#[test]
fn linear_models_of_wine() {
    let (x, y) = wine();
    let optima = [
        789.50422439,
        176.10446551,
        947.178299321,
        375.765531109,
        402.422157836,
        1.97917644421,
        839.167939606,
        26.2304797081,
        246.506875541,
        890.876813725,
    ];
    assert_regressions(&x, &y.mapv(|y| y as f64), 5.5, optima);
}

#[test]
fn linear_models_of_diabetes() {
    let (x, y) = diabetes();
    let optima = [
        18971.3286067,
        4003.24963169,
        319.909737233,
        674520.420362,
        713724.887123,
        125.781522216,
        257.364141674,
        1292.25395195,
        11281.5637554,
        28725.5044403,
    ];
    assert_regressions(&x, &y, 140.0, optima);
}

#[test]
fn linear_models_of_iris() {
    let (x, y) = iris();
    let optima = [
        24.4877571009,
        5.0444607995,
        15.7598718995,
        13.3476842912,
        22.5445240337,
        0.521878213184,
        20.9602871026,
        2.73514367811,
        4.40100461142,
        30.0260869565,
    ];
    assert_regressions(&x, &y.mapv(|y| y as f64), 1.5, optima);
}

#[test]
fn multi_class_hinges_also_with_a_separable_class_and_no_penalty() {
    let (quality, species) = (wine().1 - 3, iris().1);
    for (x, labels, l2, optimum) in
        [(iris().0, species, 0.0, 5.6), (wine().0, quality, 0.5, 1406.29040711)]
    {
        let (graph, classes) = (Graph::new(), labels.iter().max().unwrap() + 1);
        let w = graph.parameter("w", (x.ncols(), classes));
        let scores = graph.constant(&x).dot(w) + graph.parameter("b", classes);
        let margins =
            Array2::from_shape_fn((x.nrows(), classes), |(i, k)| f64::from(labels[i] != k));
        let hinge = (scores + margins).max_axis(Axis(1)) - scores.pick(&labels);
        assert_solves(&graph.loss(hinge.sum() + l2 * w.square().sum()).unwrap(), optimum);
    }
}

#[test]
fn total_variation_of_a_signal_and_an_image() {
    let (graph, alcohol) = (Graph::new(), wine().0.column(10).to_owned());
    let u = graph.parameter("u", alcohol.len());
    let steps = u.slice_axis(Axis(0), 1..) - u.slice_axis(Axis(0), ..1598);
    let turns = steps.slice_axis(Axis(0), 1..) - steps.slice_axis(Axis(0), ..1597);
    let part =
        |rows, columns| u.reshape((39, 41)).slice_axis(Axis(0), rows).slice_axis(Axis(1), columns);
    let changes = [part(0..38, 1..41), part(1..39, 0..40)]
        .map(|next| (next - part(0..38, 0..40)).reshape((1, 38 * 40)));
    let edges = graph.concatenate(Axis(0), &changes).norm_l2_axis(Axis(0));
    let fit = 0.5 * (u - &alcohol).square().sum();
    assert_solves(&graph.loss(fit + 2.0 * steps.norm_l1()).unwrap(), 690.980936055);
    assert_solves(
        &graph.loss((u - &alcohol).norm_l1() + 10.0 * turns.norm_l1()).unwrap(),
        1134.84441244,
    );
    assert_solves(&graph.loss(fit + 0.5 * edges.sum()).unwrap(), 653.049278838);
}

#[test]
fn more_columns_than_rows_in_every_layout() {
    let (x, y) = (wine().0.slice_move(s![..60, ..]), wine().1.slice(s![..60]).mapv(|y| y as f64));
    let products = Array2::from_shape_fn((60, 121), |(i, j)| x[[i, j / 11]] * x[[i, j % 11]]);
    let roots = Array2::from_shape_fn((60, 121), |(i, j)| (x[[i, j / 11]] + x[[i, j % 11]]).sqrt());
    let wide = concatenate![Axis(1), products, roots];
    let (by_rows, sparse) =
        (wide.as_standard_layout(), sprs::CsMat::csr_from_dense(wide.view(), 0.0));
    for data in [
        (&wide).into(),
        (&by_rows).into(),
        sparse.to_csc().into(),
        delta_secant::autodiff::Data::from(&sparse),
    ] {
        let graph = Graph::new();
        let w = graph.parameter("w", 242);
        let e = graph.constant(data).dot(w) - &y;
        assert_solves(
            &graph.loss(0.5 * e.square().sum() + 0.5 * w.norm_l1()).unwrap(),
            5.00316257426,
        );
        assert_solves(&graph.loss(e.norm_l1() + 0.5 * w.norm_l1()).unwrap(), 12.9405213207);
    }
}

#[test]
fn the_graphical_lasso() {
    let x = wine().0;
    let standardised = (&x - &x.mean_axis(Axis(0)).unwrap()) / x.std_axis(Axis(0), 0.0);
    let correlations = standardised.t().dot(&standardised) / x.nrows() as f64;
    let graph = Graph::new();
    let precision = graph.parameter("precision", (11, 11));
    let fit = (precision * &correlations).sum() - precision.log_det();
    let loss = graph.loss(fit + 0.1 * precision.norm_l1()).unwrap();
    let found = minimize(&loss, Array2::<f64>::eye(11).into_flat()).unwrap();
    assert_solves_within(&loss, &found, 10.1905951897);
}

#[test]
fn a_cox_model_with_a_lasso_penalty_has_exact_zeros() {
    let ((x, time), mut order) = (diabetes(), (0..100).collect::<Vec<usize>>());
    order.sort_by(|&a, &b| time[b].total_cmp(&time[a]));
    let graph = Graph::new();
    let w = graph.parameter("w", 10);
    let scores = graph.constant(&x).dot(w).select(&order);
    let loss = graph.loss((scores.cum_log_sum_exp() - scores).sum() + 0.3 * w.norm_l1()).unwrap();
    let weights = assert_solves(&loss, 345.492426155);
    assert!(
        weights.iter().any(|w| *w == 0.0) && weights.iter().all(|w| *w == 0.0 || w.abs() > 1e-3)
    );
}
