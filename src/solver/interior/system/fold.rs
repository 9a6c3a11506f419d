//! From a matrix S over the atoms z = X·u of products to the matrix Xᵀ·S·X over the parameters.

use super::core::Core;
use super::terms::Treatment;
use crate::data::Data;
use crate::objective::convex::{Accumulator, Kind, Rows};
use crate::solver::interior::problem::Problem;
use std::ops::Range;

/// A product stage. Atom i·width + k is row i of X times column k of the input.
pub(super) struct Product<'s> {
    matrix: &'s Data<'s, f64>,
    pub input: &'s Rows,
    pub atoms: Range<usize>,
    pub width: usize,
}

/// The products that have this treatment.
pub(super) fn products<'s>(
    problem: &'s Problem<'_>,
    treatments: &[Treatment],
    wanted: Treatment,
) -> Vec<Product<'s>> {
    let stages =
        problem.stages.iter().zip(treatments).filter(|(_, treatment)| **treatment == wanted);
    let product = |stage: &'s crate::objective::convex::Stage<'_>| match &stage.kind {
        Kind::Product(matrix) => {
            let (atoms, width) = (stage.output.clone(), stage.output.len() / matrix.shape.rows);
            Some(Product { matrix, input: &stage.input, atoms, width })
        }
        _ => None,
    };
    stages.filter_map(|(placed, _)| product(&placed.stage)).collect()
}

impl Product<'_> {
    /// Sets its atoms in `vector` from the parameters there.
    pub fn forward(&self, vector: &mut [f64]) {
        let mut input = vec![0.0; self.input.len()];
        self.input.evaluate(&mut input, vector, 0.0);
        vector[self.atoms.clone()].fill(0.0);
        self.matrix.add_product(false, &mut vector[self.atoms.clone()], &input, &mut Vec::new());
    }

    /// Adds the transposed map of its atoms in `vector` to the parameters there.
    pub fn backward(&self, vector: &mut [f64]) {
        let mut input = vec![0.0; self.input.len()];
        self.matrix.add_product(true, &mut input, &vector[self.atoms.clone()], &mut Vec::new());
        self.input.add_transposed(vector, &input, |c| c);
    }

    /// Adds the diagonal of Xᵀ·D·X to the parameters in `diagonal`, whose atoms hold D.
    pub fn add_diagonal(&self, diagonal: &mut [f64]) {
        let mut squares = vec![0.0; self.input.len()];
        let weights = &diagonal[self.atoms.clone()];
        self.matrix.for_each_entry(|i, j, x| {
            (0..self.width)
                .for_each(|k| squares[j * self.width + k] += x * x * weights[i * self.width + k]);
        });
        self.input.add_transposed(diagonal, &squares, |c| c * c);
    }
}

/// Adds the folded matrix to the core. `column(z)` gives the entries of S from the diagonal on, in the
/// order of the atoms, by their atom or helper; `place` gives the position of those in the core.
pub(super) fn fold<I: Iterator<Item = (usize, f64)>>(
    products: &[Product<'_>],
    column: impl Fn(usize) -> I,
    place: impl Fn(usize) -> Option<usize>,
    core: &mut Core,
) {
    let mut sum = Accumulator::default();
    for product in products {
        let Product { matrix, input, ref atoms, width } = *product;
        let (rows, columns) = (matrix.shape.rows, matrix.shape.columns);
        // The parameters that make up an input, by their position in the core.
        let parameters =
            |row: usize| input.entries(row).filter_map(|(index, c)| Some((place(index)?, c)));
        // Entries within a row of X are the weights of a Gram matrix, one for each pair of outputs.
        let mut gram_weights = vec![Vec::new(); width * width];
        // For each unknown of the core, the sum of the rows of X that other entries couple it with.
        let mut couplings = vec![Vec::new(); core.size];
        for (index, atom) in atoms.clone().enumerate() {
            let (row, k) = (index / width, index % width);
            for (other, value) in column(atom) {
                if (atom..atom - k + width).contains(&other) {
                    let weights: &mut Vec<f64> = &mut gram_weights[k * width + k + other - atom];
                    weights.resize(rows, 0.0);
                    weights[row] = value;
                } else if let Some(at) = place(other) {
                    sum.add(at, value);
                } else {
                    let owner =
                        &products[products.partition_point(|owner| owner.atoms.end <= other)];
                    let index = other - owner.atoms.start;
                    owner.matrix.for_each_in_row(index / owner.width, |j, x| {
                        for (parameter, c) in
                            owner.input.entries(j * owner.width + index % owner.width)
                        {
                            place(parameter).into_iter().for_each(|at| sum.add(at, value * x * c));
                        }
                    });
                }
            }
            for (at, value) in sum.drain() {
                let coupling: &mut Vec<f64> = &mut couplings[at];
                coupling.resize(width * columns, 0.0);
                let coupling = &mut coupling[k * columns..][..columns];
                matrix.update_along_row(row, coupling, |sum, x| sum + value * x);
            }
        }
        for (at, coupling) in couplings.iter().enumerate() {
            for (index, &value) in coupling.iter().enumerate() {
                let row = index % columns * width + index / columns;
                parameters(row).for_each(|(other, c)| core.add_pair(at, other, c * value));
            }
        }
        let mut gram = vec![0.0; columns * columns];
        for (pair, weights) in
            gram_weights.iter().enumerate().filter(|(_, weights)| !weights.is_empty())
        {
            let (k, l) = (pair / width, pair % width);
            gram.fill(0.0);
            matrix.add_gram(&mut gram, columns, weights, &mut Vec::new());
            for (i, j) in (0..columns)
                .flat_map(|i| (if k == l { i } else { 0 }..columns).map(move |j| (i, j)))
            {
                let share = if (i, k) == (j, l) { 0.5 } else { 1.0 };
                let value = share * gram[i.min(j) * columns + i.max(j)];
                for (a, c) in parameters(i * width + k) {
                    parameters(j * width + l).for_each(|(b, d)| core.add_pair(a, b, c * d * value));
                }
            }
        }
    }
}
