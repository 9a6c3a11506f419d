//! The Hessian on a working set as an explicit matrix, for data with far more rows than columns. No
//! column is copied, and a coordinate's update costs the size of the working set, not the rows.

use super::coordinates::Model;
use super::preconditioner::sampled_weights;
use super::problem::Problem;
use crate::kernel::lines::{add_scaled, dot};
use crate::kernel::vector::sum;
use crate::models::design::{Gram, GramRequest};

/// The rounding of a Gram matrix in `f32`. Adding this share to its diagonal keeps it positive.
pub const SINGLE_ROUNDING: f64 = 1e-6;

/// Coordinate 0 is the intercept, and the others are the `features`.
pub struct GramModel {
    pub features: Vec<usize>,
    /// What each coordinate's column is measured from.
    pub centre: Vec<f64>,
    matrix: Vec<f64>,
    /// H·Δ
    image: Vec<f64>,
}

impl GramModel {
    /// Over a sample of about `sample` rows, which may be infinite.
    pub fn new(
        problem: &Problem<'_>,
        curvatures: &[f64],
        features: Vec<usize>,
        sample: f64,
        single: bool,
    ) -> Self {
        let (size, unit) = (features.len() + 1, sum(curvatures).max(1e-290));
        let weight = sampled_weights(curvatures, unit, sample);
        let columns = (features.len() < problem.design.columns()).then_some(&features[..]);
        let request =
            GramRequest { columns, weight: &weight, intercept: problem.intercept, single };
        let Gram { mut matrix, centre } = Gram::new(problem.design, &request);
        for i in 0..size {
            for j in i..size {
                matrix[i * size + j] *= unit;
                matrix[j * size + i] = matrix[i * size + j];
            }
            matrix[i * size + i] *= if single { 1.0 + SINGLE_ROUNDING } else { 1.0 };
        }
        Self { features, centre, matrix, image: vec![0.0; size] }
    }

    pub fn diagonal(&self, index: usize) -> f64 {
        self.row(index)[index]
    }

    /// Starts a new step.
    pub fn reset(&mut self) {
        self.image.fill(0.0);
    }

    fn row(&self, index: usize) -> &[f64] {
        &self.matrix[index * self.image.len()..][..self.image.len()]
    }
}

impl Model for GramModel {
    fn slope(&self, index: usize) -> f64 {
        self.image[index]
    }

    fn shift(&mut self, index: usize, amount: f64) {
        let size = self.image.len();
        add_scaled(&mut self.image, amount, &self.matrix[index * size..][..size]);
    }

    fn multiply(&mut self, face: &[usize], vector: &[f64]) -> Vec<f64> {
        let mut spread = vec![0.0; self.image.len()];
        face.iter().zip(vector).for_each(|(&index, &entry)| spread[index] = entry);
        face.iter().map(|&index| dot(self.row(index), &spread)).collect()
    }

    fn block(&mut self, rows: &[usize], columns: &[usize]) -> Vec<f64> {
        rows.iter()
            .flat_map(|&i| columns.iter().map(move |&j| (i, j)))
            .map(|(i, j)| self.row(i)[j])
            .collect()
    }

    fn product_time(&self, size: usize) -> f64 {
        size as f64 * (20.0 + 0.2 * self.image.len() as f64)
    }

    fn entry_time(&self) -> f64 {
        3.0
    }
}
