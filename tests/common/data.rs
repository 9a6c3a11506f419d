//! Real and synthetic data sets.

use super::seeded;
use ndarray::{Array1, Array2};
use ndarray_rand::RandomExt;
use ndarray_rand::rand_distr::StandardNormal;
use std::sync::LazyLock;

/// Red wines (Cortez et al., 2009): 1,599 × 11, unscaled, with their quality from 3 to 8.
pub fn wine() -> (Array2<f64>, Array1<usize>) {
    static DATA: LazyLock<(Array2<f64>, Array1<usize>)> = LazyLock::new(|| {
        let data = linfa_datasets::winequality();
        (data.records, data.targets)
    });
    DATA.clone()
}

/// Fisher's irises: 150 × 4, in three classes.
pub fn iris() -> (Array2<f64>, Array1<usize>) {
    static DATA: LazyLock<(Array2<f64>, Array1<usize>)> = LazyLock::new(|| {
        let data = linfa_datasets::iris();
        (data.records, data.targets)
    });
    DATA.clone()
}

/// Diabetes progression (Efron et al., 2004).
pub fn diabetes() -> (Array2<f64>, Array1<f64>) {
    static DATA: LazyLock<(Array2<f64>, Array1<f64>)> = LazyLock::new(|| {
        let data = linfa_datasets::diabetes();
        (data.records, data.targets)
    });
    DATA.clone()
}

pub fn normal_matrix(rows: usize, columns: usize, seed: u64) -> Array2<f64> {
    Array2::random_using((rows, columns), StandardNormal, &mut seeded(seed))
}

pub fn normal_vector(len: usize, seed: u64) -> Array1<f64> {
    Array1::random_using(len, StandardNormal, &mut seeded(seed))
}

/// Normal features, and noisy scores from a linear rule.
pub fn regression(rows: usize, columns: usize, seed: u64) -> (Array2<f64>, Array1<f64>) {
    let features = normal_matrix(rows, columns, seed);
    let scores = features.dot(&normal_vector(columns, seed + 1)) / (columns as f64).sqrt();
    (features, scores + normal_vector(rows, seed + 2))
}

/// The same features, labelled by the sign of their score.
pub fn classification(rows: usize, columns: usize, seed: u64) -> (Array2<f64>, Array1<bool>) {
    let (features, scores) = regression(rows, columns, seed);
    (features, scores.mapv(|score| score > 0.0))
}
