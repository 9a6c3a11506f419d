//! The graph against hand-written ndarray code, on the logistic loss.

#[path = "../tests/common/allocations.rs"]
mod allocations;
mod common;
#[path = "../tests/common/mod.rs"]
mod support;

use argmin::core::CostFunction;
use delta_secant::Objective;
use delta_secant::autodiff::{Graph, Loss};
use ndarray::{Array1, Array2, Zip};
use support::data::{classification, normal_vector};

/// A row's loss and its slope in the score, from one exponential.
fn row_loss(score: f64, flip: f64) -> (f64, f64) {
    let (z, tail) = (flip * score, (-score.abs()).exp());
    (z.max(0.0) + tail.ln_1p(), flip * if z < 0.0 { tail } else { 1.0 } / (1.0 + tail))
}

/// In array notation, as most people write it.
fn by_arrays(
    features: &Array2<f64>,
    flips: &Array1<f64>,
    weights: &Array1<f64>,
) -> (f64, Array1<f64>) {
    let (mut value, mut slopes) = (0.5 * weights.dot(weights), features.dot(weights));
    Zip::from(&mut slopes).and(flips).for_each(|entry, &flip| {
        let (loss, slope) = row_loss(*entry, flip);
        (value, *entry) = (value + loss, slope);
    });
    (value, features.t().dot(&slopes) + weights)
}

/// Row by row, which reads the data only once.
fn by_rows(
    features: &Array2<f64>,
    flips: &Array1<f64>,
    weights: &Array1<f64>,
) -> (f64, Array1<f64>) {
    let (mut value, mut gradient) = (0.5 * weights.dot(weights), weights.clone());
    Zip::from(features.rows()).and(flips).for_each(|row, &flip| {
        let (loss, slope) = row_loss(row.dot(weights), flip);
        value += loss;
        gradient.scaled_add(slope, &row);
    });
    (value, gradient)
}

fn by_graph<'a>(features: &'a Array2<f64>, flips: &'a Array1<f64>) -> Loss<'a> {
    let graph = Graph::new();
    let weights = graph.parameter("weights", features.ncols());
    let losses = (graph.constant(features).dot(weights) * graph.constant(flips)).softplus();
    graph.loss(losses.sum() + weights.square().sum() * 0.5).unwrap()
}

fn compare(rows: usize, columns: usize) {
    let (features, labels) = classification(rows, columns, 0);
    let flips = labels.mapv(|label| if label { -1.0 } else { 1.0 });
    let points = [1, 2].map(|seed| normal_vector(columns, seed) / (columns as f64).sqrt());
    let (_, bytes) =
        allocations::measure(|| by_graph(&features, &flips).value_and_gradient(&points[0]));
    let (loss, lined) = (by_graph(&features, &flips), by_graph(&features, &flips));
    let (ours, theirs) =
        (loss.value_and_gradient(&points[0]).unwrap(), by_arrays(&features, &flips, &points[0]));
    support::assert_close(ours.0, theirs.0, 1e-12);
    support::assert_close(ours.1.sum(), theirs.1.sum(), 1e-9);

    // Points and steps take turns, so that nothing is answered from the last evaluation.
    let turn = std::cell::Cell::new(0);
    let next = || turn.replace(1 - turn.get());
    let mut line = lined.restrict(&points[0], &points[1]).unwrap().unwrap();
    let [arrays, fused, graph, cost, probe] = common::fastest(
        20,
        2 * (200_000 / (rows * columns)).max(1),
        [
            &mut || by_arrays(&features, &flips, &points[next()]).0,
            &mut || by_rows(&features, &flips, &points[next()]).0,
            &mut || loss.value_and_gradient(&points[next()]).unwrap().0,
            &mut || loss.cost(&points[next()]).unwrap(),
            &mut || line.cost(1.0 + next() as f64).unwrap(),
        ],
    );
    println!(
        "| {rows} × {columns} | {} | {:.1} | {:.2} | {:.2} | {:.2} | {:.1} |",
        rayon::current_num_threads(),
        1e6 * graph,
        graph / arrays,
        graph / fused,
        probe / cost,
        bytes as f64 / 8.0 / (rows + columns) as f64
    );
}

fn main() {
    println!(
        "| Size | Threads | Graph, µs | ÷ array code | ÷ one-pass loop | Probe ÷ cost | Numbers held ÷ (rows + columns) |"
    );
    println!("|---|---|---|---|---|---|---|");
    compare(100_000, 200);
    common::on_threads(1, || compare(100_000, 200));
    compare(10, 100);
}
