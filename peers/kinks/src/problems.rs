//! The benchmark's problems. Features are correlated and unscaled, and the noise has heavy tails.

use crate::model::{Matrix, Model, Shape, Term};
use delta_secant::ndarray::{Array1, Array2, Axis};
use delta_secant::sprs::TriMat;
use ndarray_rand::RandomExt;
use ndarray_rand::rand::{Rng, SeedableRng, rngs::StdRng};
use ndarray_rand::rand_distr::{StandardNormal, StudentT};

const ABSOLUTE: Shape = Shape::Pinball(-1.0, 1.0);
const HINGE: Shape = Shape::Pinball(0.0, 1.0);

fn term(weight: f64, shape: Shape, matrix: Matrix, targets: Array1<f64>) -> Term {
    Term { weight, shape, matrix, targets, labels: None }
}

/// Features with a first column of ones, and noisy scores from a rule that uses ten of them.
pub fn data(
    rows: usize,
    columns: usize,
    outputs: usize,
    rng: &mut StdRng,
) -> (Array2<f64>, Array2<f64>) {
    let mut normal = |shape| Array2::<f64>::random_using(shape, StandardNormal, rng);
    let mut features = normal((rows, columns)) + normal((rows, 1));
    let mut rule = normal((columns, outputs));
    rule.axis_iter_mut(Axis(0)).skip(10).for_each(|mut row| row.fill(0.0));
    let units = normal((1, columns)).exp();
    let noise = Array2::random_using((rows, outputs), StudentT::new(3.0).unwrap(), rng);
    let scores = features.dot(&rule) + noise;
    features = (features + 2.0) * units;
    features.column_mut(0).fill(1.0);
    (features, scores)
}

/// The differences between neighbours in a grid; a signal is a grid of one row.
fn differences(rows: usize, columns: usize) -> Term {
    let size = rows * columns;
    let across = (0..size).filter(|at| at % columns > 0).map(|at| (at, at - 1));
    let pairs: Vec<_> = across.chain((columns..size).map(|at| (at, at - columns))).collect();
    let mut matrix = TriMat::new((pairs.len(), size));
    for (row, &(a, b)) in pairs.iter().enumerate() {
        matrix.add_triplet(row, a, 1.0);
        matrix.add_triplet(row, b, -1.0);
    }
    term(2.0, ABSOLUTE, Matrix::Sparse(matrix.to_csr()), Array1::zeros(pairs.len()))
}

pub fn build(kind: &str, rows: usize, columns: usize, seed: u64) -> Model {
    let rng = &mut StdRng::seed_from_u64(seed);
    let outputs = if kind == "multi-class hinge" { 4 } else { 1 };
    let penalty =
        |weight, shape| term(weight, shape, Matrix::Identity, Array1::zeros(columns * outputs));
    if kind == "total variation" {
        let level = |at: usize| ((at % columns * 7 / columns + at / columns * 3 / rows) % 4) as f64;
        let signal = Array1::from_shape_fn(rows * columns, |at| {
            level(at) + rng.sample::<f64, _>(StandardNormal)
        });
        let terms =
            vec![term(0.5, Shape::Squares, Matrix::Identity, signal), differences(rows, columns)];
        return Model { columns: rows * columns, outputs, terms };
    }
    if kind == "sparse hinge" {
        let mut matrix = TriMat::new((rows, columns));
        for row in 0..rows {
            // Frequent and rare columns, as in text.
            let used = [(); 15].map(|()| (columns as f64).powf(rng.r#gen()) as usize - 1);
            let score: f64 =
                used.iter().map(|&j| (j as f64).sin()).sum::<f64>() + rng.gen_range(-2.0..2.0);
            used.iter().for_each(|&j| matrix.add_triplet(row, j, -score.signum()));
        }
        let hinge = term(1.0, HINGE, Matrix::Sparse(matrix.to_csr()), -Array1::ones(rows));
        return Model { columns, outputs, terms: vec![hinge, penalty(0.5, Shape::Squares)] };
    }
    let (features, scores) = data(rows, columns, outputs, rng);
    let fit = |weight, shape| {
        term(weight, shape, Matrix::Dense(features.clone()), scores.column(0).to_owned())
    };
    let strength = 5.0 * (rows as f64).sqrt();
    let terms = match kind {
        "absolute error" => vec![fit(1.0, ABSOLUTE)],
        "quantile" => vec![fit(1.0, Shape::Pinball(-0.9, 0.1))],
        "minimax" => vec![fit(1.0, Shape::LargestMagnitude)],
        "lasso" => vec![fit(0.5, Shape::Squares), penalty(strength, ABSOLUTE)],
        "group lasso" => vec![fit(0.5, Shape::Squares), penalty(2.0 * strength, Shape::Norms(5))],
        "hinge" => {
            let signed = Matrix::Dense(&features * -scores.signum());
            vec![term(1.0, HINGE, signed, -Array1::ones(rows)), penalty(0.5, Shape::Squares)]
        }
        _ => {
            let best = |row: usize| {
                (0..outputs).max_by(|&a, &b| scores[[row, a]].total_cmp(&scores[[row, b]]))
            };
            let labels: Vec<usize> = (0..rows).filter_map(best).collect();
            let margins = Array1::from_shape_fn(rows * outputs, |at| {
                -f64::from(labels[at / outputs] != at % outputs)
            });
            let hinge = term(1.0, Shape::Maxima(outputs), Matrix::Dense(features.clone()), margins);
            vec![Term { labels: Some(labels), ..hinge }, penalty(0.5, Shape::Squares)]
        }
    };
    Model { columns, outputs, terms }
}
