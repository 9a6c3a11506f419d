//! The Hessian on a working set as an explicit matrix, for data with far more rows than columns. No
//! column is copied, and a coordinate's update costs the size of the working set, not the rows.

use super::coordinates::{Coordinate, WorkingHessian};
use crate::kernel::gemv::{add_line, line_dot};
use crate::models::fit::plan::{DENSE_ENTRY, LINE, LOOKUP};
use crate::models::fit::point::Point;
use crate::models::fit::problem::Problem;
use crate::models::fit::weighted_gram::{Recipe, WeightedGram};

/// The rounding of a Gram matrix in `f32`. Adding this share to its diagonal keeps it positive.
pub const SINGLE_ROUNDING: f64 = 1e-6;

/// The first coordinates are the intercepts, and the others are the `features`' weights.
pub struct GramHessian {
    pub features: Vec<usize>,
    /// What each coordinate's column is measured from.
    pub centre: Vec<f64>,
    matrix: Vec<f64>,
    /// H·Δ
    image: Vec<f64>,
}

impl GramHessian {
    /// Over a sample of about `sample` rows, which may be infinite.
    pub fn new(
        problem: &Problem<'_>,
        curvatures: &[f64],
        features: Vec<usize>,
        sample: f64,
        single: bool,
    ) -> Self {
        let (width, columns) = (
            problem.outputs(),
            Some(&features[..]).filter(|some| some.len() < problem.design.columns()),
        );
        let gram = WeightedGram::new(
            problem,
            curvatures,
            Recipe { columns, width, sample, single, is_centred: false },
        );
        let (mut matrix, unit, size) = (gram.matrix(), gram.unit, (features.len() + 1) * width);
        let centre = (0..size).map(|index| gram.centre[index / width]).collect();
        for i in 0..size {
            for j in i..size {
                matrix[i * size + j] *= unit;
                matrix[j * size + i] = matrix[i * size + j];
            }
            matrix[i * size + i] *= if single { 1.0 + SINGLE_ROUNDING } else { 1.0 };
        }
        Self { features, centre, matrix, image: vec![0.0; size] }
    }

    /// Its coordinates, for a step from `point`.
    pub fn coordinates(&self, problem: &Problem<'_>, point: &Point) -> Vec<Coordinate> {
        let (features, width) = (
            [problem.design.columns()].into_iter().chain(self.features.iter().copied()),
            problem.outputs(),
        );
        let ids = features.flat_map(|feature| feature * width..(feature + 1) * width);
        ids.enumerate()
            .map(|(i, id)| Coordinate::new(problem, point, id, self.centre[i], self.row(i)[i]))
            .collect()
    }

    /// Starts a new step.
    pub fn reset(&mut self) {
        self.image.fill(0.0);
    }

    fn row(&self, index: usize) -> &[f64] {
        &self.matrix[index * self.image.len()..][..self.image.len()]
    }
}

impl WorkingHessian for GramHessian {
    fn slope(&self, index: usize) -> f64 {
        self.image[index]
    }

    fn shift(&mut self, index: usize, amount: f64) {
        let size = self.image.len();
        add_line(&mut self.image, amount, &self.matrix[index * size..][..size]);
    }

    fn multiply(&mut self, face: &[usize], vector: &[f64]) -> Vec<f64> {
        let mut spread = vec![0.0; self.image.len()];
        face.iter().zip(vector).for_each(|(&index, &entry)| spread[index] = entry);
        face.iter().map(|&index| line_dot(self.row(index), &spread)).collect()
    }

    fn block(&mut self, rows: &[usize], columns: &[usize]) -> Vec<f64> {
        rows.iter()
            .flat_map(|&i| columns.iter().map(move |&j| (i, j)))
            .map(|(i, j)| self.row(i)[j])
            .collect()
    }

    fn product_time(&self, size: usize) -> f64 {
        size as f64 * (LINE + DENSE_ENTRY * self.image.len() as f64)
    }

    fn entry_time(&self) -> f64 {
        LOOKUP
    }
}
