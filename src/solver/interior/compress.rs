//! Replacing a tall sum of squares by a short one.
//!
//! Σ cᵢ·(Aᵢ·x + bᵢ)² is ‖U·(x, 1)‖², where UᵀU is the Gram matrix of [A b] with weights c. A lasso
//! then costs one pass over its data. Forming that matrix squares the cancellation in the residuals,
//! so the result is checked, and the caller falls back on the data.

use crate::data::{Data, Shape};
use crate::kernel::vector::dot;
use crate::linalg::cholesky;
use crate::objective::kinks::{Epigraph, Kind, Rows, Stage, Structure};
use std::ops::Range;

/// It pays from this many rows for each column, and up to this many columns.
const ROWS_PER_COLUMN: usize = 4;
const MOST_COLUMNS: usize = 1000;
/// The most parameters, such as an intercept, that the rows may have beside the product.
const MOST_EXTRAS: usize = 8;

/// What bounds the rounding of the compressed sums: the columns of each [A b] as affine functions of
/// the parameters, each scaled by its norm.
#[derive(Default)]
pub(super) struct Compressed(Vec<Rows>);

impl Compressed {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// About how much rounding may have changed the loss at these parameters.
    pub fn error(&self, parameters: &[f64]) -> f64 {
        let error = |columns: &Rows| {
            let mut sizes = vec![0.0; columns.len()];
            columns.evaluate(&mut sizes, parameters, 1.0);
            4.0 * f64::EPSILON * dot(&sizes, &sizes)
        };
        self.0.iter().map(error).sum()
    }
}

/// Compresses each product that is read only by a stage that squares it row by row, and is itself
/// read only by the objective.
pub(super) fn compress(epigraph: &mut Epigraph<'_>, parameters: usize) -> Compressed {
    let mut weights = vec![0.0; epigraph.atoms];
    epigraph.objective.add_transposed(&mut weights, &[1.0], |c| c);
    let mut readers = vec![0_u32; epigraph.atoms];
    epigraph
        .stages
        .iter()
        .flat_map(|stage| stage.input.indices())
        .for_each(|&atom| readers[atom as usize] += 1);

    let (mut compressed, mut old_atoms) = (Compressed::default(), Vec::new());
    for index in 1..epigraph.stages.len() {
        let (earlier, later) = epigraph.stages.split_at_mut(index);
        let square = &mut later[0];
        let Some(&atom) = square.input.indices().iter().max() else { continue };
        let owner = earlier.partition_point(|stage| stage.output.start <= atom as usize);
        let Some(product) =
            earlier[..owner].last_mut().filter(|stage| stage.output.len() == square.output.len())
        else {
            continue;
        };
        let is_private =
            product.output.clone().all(|atom| readers[atom] == 1 && weights[atom] == 0.0)
                && square.output.clone().all(|atom| readers[atom] == 0);
        let atoms = [product.output.clone(), square.output.clone()];
        if is_private && let Some(columns) = shorten([product, square], &mut weights, parameters) {
            compressed.0.push(columns);
            let kept = compressed.0[compressed.0.len() - 1].len();
            old_atoms.extend(atoms.map(|atoms| atoms.start + kept..atoms.end));
        }
    }
    if !compressed.is_empty() {
        old_atoms.sort_by_key(|atoms| atoms.start);
        remove_atoms(epigraph, &old_atoms, &weights);
    }
    compressed
}

/// Rewrites the two stages, and the objective's `weights`, on the first of their atoms.
fn shorten(
    [product, square]: [&mut Stage<'_>; 2],
    weights: &mut [f64],
    parameters: usize,
) -> Option<Rows> {
    let (Kind::Product(matrix), Kind::Smooth(function)) = (&product.kind, &square.kind) else {
        return None;
    };
    let (rows, columns) = (matrix.shape.rows, matrix.shape.columns);
    let is_tall = columns <= MOST_COLUMNS && rows >= ROWS_PER_COLUMN * (columns + MOST_EXTRAS);
    if function.structure() != Structure::Square
        || !is_tall
        || [product.output.len(), square.output.len()] != [rows; 2]
    {
        return None;
    }
    // Row i is factors[i]·zᵢ, plus a column for each further parameter, plus the offset.
    let (mut factors, mut extras) = (vec![0.0; rows], Vec::<(usize, Vec<f64>)>::new());
    for (row, factor) in factors.iter_mut().enumerate() {
        for (atom, c) in square.input.entries(row) {
            match extras.iter().position(|extra| extra.0 == atom) {
                _ if atom == product.output.start + row => *factor = c,
                Some(at) => extras[at].1[row] = c,
                None if atom < parameters && extras.len() < MOST_EXTRAS => {
                    extras
                        .push((atom, (0..rows).map(|i| if i == row { c } else { 0.0 }).collect()));
                }
                None => return None,
            }
        }
    }
    let others: Vec<&[f64]> =
        extras.iter().map(|extra| &extra.1[..]).chain([&square.input.offsets[..]]).collect();
    let times =
        |a: &[f64], b: &[f64]| -> Vec<f64> { a.iter().zip(b).map(|(a, b)| a * b).collect() };
    let (c, size) = (&weights[square.output.clone()], columns + others.len());
    let (mut gram, scaled) = (vec![0.0; size * size], times(c, &factors));
    matrix.add_gram(&mut gram, size, &times(&scaled, &factors), &mut Vec::new());
    for (k, other) in others.iter().enumerate() {
        let (mut column, weighted) = (vec![0.0; columns], times(c, other));
        matrix.add_product(true, &mut column, &times(&scaled, other), &mut Vec::new());
        column.extend(others[..=k].iter().map(|earlier| dot(earlier, &weighted)));
        column.into_iter().enumerate().for_each(|(j, entry)| gram[j * size + columns + k] = entry);
    }

    let mut input = product.input.clone();
    extras.iter().for_each(|extra| input.push([(extra.0, 1.0)], 0.0));
    input.push([], 1.0);
    let mut scaled_columns = Rows::default();
    for j in 0..size {
        let norm = gram[j * size + j].sqrt();
        scaled_columns
            .push(input.entries(j).map(|(index, c)| (index, norm * c)), norm * input.offsets[j]);
    }
    // A pivot that has lost half its digits could hide a direction in which the loss falls.
    cholesky::factorise(&mut gram, size).filter(|&weak_pivots| weak_pivots == 0)?;
    gram.chunks_mut(size).enumerate().for_each(|(i, row)| row[..i].fill(0.0));

    let (first, first_square) = (product.output.start, square.output.start);
    let kind = Kind::Product(Data::owned(Shape::matrix(size, size), gram));
    *product = Stage { kind, input, output: first..first + size };
    square.input.clear();
    product.output.clone().for_each(|atom| square.input.push([(atom, 1.0)], 0.0));
    square.output = first_square..first_square + size;
    weights[square.output.clone()].fill(1.0);
    Some(scaled_columns)
}

/// Renumbers the atoms without the `removed` ones, and gives the objective these weights.
fn remove_atoms(epigraph: &mut Epigraph<'_>, removed: &[Range<usize>], weights: &[f64]) {
    let renumbered = |atom: usize| {
        atom - removed.iter().take_while(|range| range.end <= atom).map(Range::len).sum::<usize>()
    };
    let is_kept = |atom: &usize| !removed.iter().any(|range| range.contains(atom));
    let mut objective = Rows::default();
    let mut is_read = vec![false; epigraph.atoms];
    epigraph.objective.entries(0).for_each(|(atom, _)| is_read[atom] = true);
    let entries =
        (0..epigraph.atoms).filter(|&atom| is_read[atom] || weights[atom] != 0.0).filter(is_kept);
    objective
        .push(entries.map(|atom| (renumbered(atom), weights[atom])), epigraph.objective.offsets[0]);
    for stage in &mut epigraph.stages {
        let (old, start) = (std::mem::take(&mut stage.input), renumbered(stage.output.start));
        for row in 0..old.len() {
            stage
                .input
                .push(old.entries(row).map(|(atom, c)| (renumbered(atom), c)), old.offsets[row]);
        }
        stage.output = start..start + stage.output.len();
    }
    (epigraph.objective, epigraph.atoms) = (objective, renumbered(epigraph.atoms));
}
