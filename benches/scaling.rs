//! How near a pass over the data comes to the memory's bandwidth, and how a fit grows with the rows.

#[path = "../tests/common/allocations.rs"]
mod allocations;
mod common;
#[path = "../tests/common/mod.rs"]
mod support;

use argmin::core::{CostFunction, Gradient};
use delta_secant::autodiff::Graph;
use delta_secant::models::Logistic;
use ndarray::{Array2, ArrayView1};
use rayon::prelude::*;
use support::data::{classification, normal_vector};

const COLUMNS: usize = 200;

/// Products with the matrix and its transpose, against ndarray's sum over it on as many threads.
fn bandwidth(features: &Array2<f64>) {
    let graph = Graph::new();
    let loss = graph
        .loss(graph.constant(features).dot(graph.parameter("weights", COLUMNS)).sum())
        .unwrap();
    let (entries, mut point) = (features.as_slice().unwrap(), normal_vector(COLUMNS, 1));
    let mut other = -&point;
    let [sum, forward, both] = common::fastest(
        15,
        1,
        [
            &mut || entries.par_chunks(1 << 18).map(|piece| ArrayView1::from(piece).sum()).sum(),
            &mut || {
                point[0] += 1.0;
                loss.cost(&point).unwrap()
            },
            &mut || {
                other[0] += 1.0;
                loss.gradient(&other).unwrap()[0]
            },
        ],
    );
    let (threads, gigabytes) = (rayon::current_num_threads(), 8e-9 * entries.len() as f64);
    println!(
        "| {threads} | {:.0} | {:.0}% | {:.0}% |",
        gigabytes / sum,
        100.0 * sum / forward,
        100.0 * sum / (both - forward)
    );
}

fn main() {
    let sets = [100_000, 1_000_000].map(|rows| classification(rows, COLUMNS, 0));
    println!("| Threads | Plain sum, GB/s | X·w | Xᵀ·r |\n|---|---|---|---|");
    bandwidth(&sets[1].0);
    common::on_threads(1, || bandwidth(&sets[1].0));

    let fit = |set: usize| {
        let fit = Logistic::new(&sets[set].0, sets[set].1.view())
            .unwrap()
            .with_l2(1.0)
            .unwrap()
            .fit()
            .unwrap();
        assert!(fit.report().converged());
        fit.report().iterations as f64
    };
    let seconds = common::fastest(3, 1, [&mut || fit(0), &mut || fit(1)]);
    let data = [0, 1].map(|set| 8.0 * sets[set].0.len() as f64);
    let peaks = [0, 1].map(|set| data[set] + allocations::measure(|| fit(set)).1 as f64);
    println!(
        "\n| Rows | Iterations | Seconds | Peak memory, MB | Peak ÷ data |\n|---|---|---|---|---|"
    );
    for set in [0, 1] {
        let (rows, peak) = (sets[set].0.nrows(), peaks[set]);
        println!(
            "| {rows} | {} | {:.2} | {:.0} | {:.2} |",
            fit(set),
            seconds[set],
            peak / 1e6,
            peak / data[set]
        );
    }
    println!("| ratio | | {:.1} | {:.1} | |", seconds[1] / seconds[0], peaks[1] / peaks[0]);
}
