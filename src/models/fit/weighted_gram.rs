//! The Hessian of the loss as a matrix, on the columns [1, X − centre], with a column's classes side by side.

use super::problem::Problem;
use super::sample::sampled_weights;
use crate::kernel::rows::total;
use crate::kernel::vector::sum;
use crate::models::design::{GramRequest, RowWeight, centre_for, gram};

/// How the matrix is to be formed.
#[derive(Clone, Copy)]
pub struct Recipe<'a> {
    /// The features, ascending; by default all.
    pub columns: Option<&'a [usize]>,
    /// The number of scores in a row that the curvatures are for.
    pub width: usize,
    /// About how many rows to draw, by their curvature, if there is one score; infinite for all.
    pub sample: f64,
    /// Whether the products may be in `f32`.
    pub single: bool,
    /// Whether the columns must be centred even if they are sparse.
    pub is_centred: bool,
}

pub struct WeightedGram<'a> {
    problem: &'a Problem<'a>,
    curvatures: &'a [f64],
    recipe: Recipe<'a>,
    /// What is subtracted from each column; 0 for the first.
    pub centre: Vec<f64>,
    /// The curvatures are divided by this, to keep `f32` in range.
    pub unit: f64,
}

impl<'a> WeightedGram<'a> {
    pub fn new(problem: &'a Problem<'a>, curvatures: &'a [f64], recipe: Recipe<'a>) -> Self {
        let mut unit = [sum(curvatures)];
        problem.add_across(&mut [&mut unit]);
        let (unit, width) = (unit[0].max(1e-290), recipe.width);
        let mut this = Self { problem, curvatures, recipe, centre: Vec::new(), unit };
        let sampled = sampled_weights(curvatures, unit, recipe.sample);
        // For several classes: 1 − Σp², times the row's weight.
        let mixed = |row: usize| {
            let own = &curvatures[row * width..][..width];
            let all = total(own, own, |c, _| c).max(f64::MIN_POSITIVE);
            total(own, own, |c, _| c * ((all - c) / all)) / unit
        };
        this.centre =
            centre_for(problem.design, &this.request(if width == 1 { &sampled } else { &mixed }));
        if problem.across.is_some() {
            // Any centre will do, if all shards have the same.
            let mut has_one = [f64::from(this.centre.iter().any(|entry| *entry != 0.0))];
            problem.add_across(&mut [&mut this.centre, &mut has_one]);
            this.centre.iter_mut().for_each(|entry| *entry /= has_one[0].max(1.0));
        }
        this
    }

    pub fn request<'r>(&self, weight: &'r dyn RowWeight) -> GramRequest<'r>
    where
        'a: 'r,
    {
        let Recipe { columns, single, is_centred, .. } = self.recipe;
        let by_entries =
            !is_centred && columns.is_none() && self.problem.sizes().has_sparse_gram(single);
        GramRequest { columns, weight, intercept: self.problem.intercept, single, by_entries }
    }

    /// The upper triangle, row-major and divided by the unit.
    pub fn matrix(&self) -> Vec<f64> {
        let mut matrix = match self.recipe.width {
            1 => self.gram(&sampled_weights(self.curvatures, self.unit, self.recipe.sample)),
            width => self.of_classes(width),
        };
        self.problem.add_across(&mut [&mut matrix]);
        matrix
    }

    fn gram(&self, weight: &dyn RowWeight) -> Vec<f64> {
        gram(self.problem.design, &self.request(weight), &self.centre)
    }

    /// Each pair k < l adds (eₖ − eₗ)(eₖ − eₗ)ᵀ times a Gram matrix with the weights cₖ·cₗ/Σc, so nothing
    /// cancels on the diagonal.
    fn of_classes(&self, width: usize) -> Vec<f64> {
        let (side, size, curvatures) =
            (self.centre.len(), self.centre.len() * width, self.curvatures);
        let inverses: Vec<f64> = curvatures
            .chunks(width)
            .map(|own| total(own, own, |c, _| c).max(1e-300).recip())
            .collect();
        let mut matrix = vec![0.0; size * size];
        for (k, l) in (0..width).flat_map(|k| (k + 1..width).map(move |l| (k, l))) {
            let pair = self.gram(&|row| {
                curvatures[row * width + k]
                    * inverses[row]
                    * (curvatures[row * width + l] / self.unit)
            });
            for (i, j) in (0..side).flat_map(|i| (i..side).map(move |j| (i, j))) {
                for (a, b, sign) in [(k, k, 1.0), (l, l, 1.0), (k, l, -1.0), (l, k, -1.0)] {
                    matrix[(i * width + a) * size + j * width + b] += sign * pair[i * side + j];
                }
            }
        }
        matrix
    }
}
