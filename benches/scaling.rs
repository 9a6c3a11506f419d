//! How near a pass over the data comes to the memory's bandwidth, and how fits grow with the rows, the
//! classes and the penalties on a path.

#[path = "../tests/common/allocations.rs"]
mod allocations;
mod common;
#[path = "../tests/common/mod.rs"]
mod support;

use argmin::core::{CostFunction, Gradient};
use delta_secant::Error;
use delta_secant::autodiff::Graph;
use delta_secant::models::{Kind, LeastSquares, Logistic, Model, Multinomial, Quantile, Svm};
use ndarray::{Array2, ArrayView1, Axis};
use rayon::prelude::*;
use support::data::{classification, normal_matrix, normal_vector, regression};

const COLUMNS: usize = 200;
const ROWS: [usize; 2] = [100_000, 1_000_000];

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

/// Prints the cost of a small fit and of one ten times its size. `fit` gives the number of scores.
fn growth(name: &str, fit: impl Fn(usize) -> f64) {
    let seconds = common::fastest(3, 1, [&mut || fit(0), &mut || fit(1)]);
    let mut scores = 0.0;
    let bytes = allocations::measure(|| scores = fit(1)).1 as f64;
    let [small, large] = seconds.map(|seconds| 1e3 * seconds);
    println!(
        "| {name} | {small:.0} | {large:.0} | {:.1} | {:.1} |",
        large / small,
        bytes / 8.0 / scores
    );
}

/// `fit` fits one of the two sets, and says whether it converged.
fn growth_with_rows(name: &str, fit: impl Fn(usize) -> Result<bool, Error>) {
    growth(&format!("{name}: 100,000 and 1,000,000 rows"), |set| {
        assert!(fit(set).unwrap());
        ROWS[set] as f64
    });
}

fn growth_of_narrow_models() {
    let sets = ROWS.map(|rows| regression(rows, 20, 0));
    let labels = [0, 1].map(|set| sets[set].1.mapv(|target| target > 0.0));
    growth_with_rows("Quantile 0.9, 20 columns", |set| {
        Ok(Quantile::new(&sets[set].0, &sets[set].1, 0.9)?.fit()?.report().converged())
    });
    growth_with_rows("SVM, 20 columns", |set| {
        Ok(Svm::new(&sets[set].0, &labels[set])?.with_l2(1.0)?.fit()?.report().converged())
    });
    growth_with_rows("Logistic group lasso, 20 columns", |set| {
        let groups: Vec<usize> = (0..20).map(|column| column / 4).collect();
        let model = Logistic::new(&sets[set].0, &labels[set])?.with_groups(groups)?;
        Ok(model.with_l1(1e-3 * ROWS[set] as f64)?.fit()?.report().converged())
    });
}

fn growth_with_classes() {
    let features = normal_matrix(10_000, 20, 0);
    let labels = [50, 500].map(|classes| {
        let scores =
            features.dot(&normal_matrix(20, classes, 1)) * 0.3 + normal_matrix(10_000, classes, 2);
        let mut labels = scores.map_axis(Axis(1), |row| {
            (0..classes).max_by(|&a, &b| row[a].total_cmp(&row[b])).unwrap()
        });
        // No class is left empty.
        (0..classes).for_each(|class| labels[class] = class);
        labels
    });
    growth("Multinomial, 10,000 × 20: 50 and 500 classes", |set| {
        let fit =
            Multinomial::new(&features, &labels[set]).unwrap().with_l2(1.0).unwrap().fit().unwrap();
        assert!(fit.report().converged());
        (features.nrows() * fit.intercept().len()) as f64
    });
}

/// Prints the time of the default path, and of a cold fit at its last penalty.
fn path_cost<'a, K: Kind>(name: &str, model: impl Fn() -> Model<'a, K>) {
    let path = model().path().unwrap();
    assert!(path.fits().iter().all(|fit| fit.report().converged()));
    let mut cold = || model().with_l1(path.penalties()[99]).unwrap().fit().unwrap().gap();
    let [cold, path] =
        common::fastest(3, 1, [&mut cold, &mut || model().path().unwrap().penalties()[0]]);
    println!("| {name} | {:.1} | {:.0} | {:.1} |", 1e3 * cold, 1e3 * path, path / cold);
}

fn main() {
    let large = ROWS.map(|rows| classification(rows, COLUMNS, 0));
    println!("| Threads | Plain sum, GB/s | X·w | Xᵀ·r |\n|---|---|---|---|");
    bandwidth(&large[1].0);
    common::on_threads(1, || bandwidth(&large[1].0));

    println!(
        "\n| Fits | Small, ms | Large, ms | Ratio | Numbers held for each score |\n|---|---|---|---|---|"
    );
    growth_with_rows("Logistic, 200 columns", |set| {
        Ok(Logistic::new(&large[set].0, &large[set].1)?.with_l2(1.0)?.fit()?.report().converged())
    });
    drop(large);
    growth_of_narrow_models();
    growth_with_classes();

    println!("\n| Model | Cold fit, ms | Path, ms | Ratio |\n|---|---|---|---|");
    for (rows, columns) in [(300, 3000), (10_000, 300)] {
        let (features, scores) = regression(rows, columns, 0);
        let labels = scores.mapv(|score| score > 0.0);
        path_cost(&format!("Lasso, {rows} × {columns}"), || {
            LeastSquares::new(&features, &scores).unwrap()
        });
        path_cost(&format!("Logistic, {rows} × {columns}"), || {
            Logistic::new(&features, &labels).unwrap()
        });
    }
}
