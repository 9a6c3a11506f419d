//! Replacing a tall sum of squares by a short one.
//!
//! Σ cᵢ·(Aᵢ·x + bᵢ)² is ‖U·(x, 1)‖², where UᵀU is the Gram matrix of [A b] with weights c. A lasso
//! then costs one pass over its data. Forming that matrix squares the cancellation in the residuals,
//! so the check may fail, and the caller then falls back on the data.

use crate::data::{Data, Shape};
use crate::kernel::vector::dot;
use crate::linalg::cholesky;
use crate::objective::convex::{Epigraph, Kind, Rows, Stage, Structure};
use std::ops::Range;

/// It pays from this many rows for each column, and up to this many columns.
const ROWS_PER_COLUMN: usize = 4;
const MOST_COLUMNS: usize = 1000;
/// The most parameters, such as an intercept, that the rows may have beside the product.
const MOST_EXTRAS: usize = 8;

/// A sum of squares as it was written, which is what the check needs slopes for.
struct Tall<'a> {
    matrix: Data<'a, f64>,
    columns: Rows,
    /// The atoms of the product.
    atoms: Range<usize>,
    residuals: Rows,
    weights: Vec<f64>,
    first_dual: usize,
}

#[derive(Default)]
pub(super) struct Compressed<'a>(Vec<Tall<'a>>);

impl Compressed<'_> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Sets the slopes of the squares at these parameters. With an `offset_factor` of 0 and not 1,
    /// they are a step, and the slopes their change.
    pub fn set_slopes(&self, duals: &mut [f64], parameters: &[f64], offset_factor: f64) {
        for Tall { matrix, columns, atoms, residuals, weights, first_dual } in &self.0 {
            let (mut input, mut all) = (vec![0.0; columns.len()], parameters.to_vec());
            columns.evaluate(&mut input, parameters, offset_factor);
            all.resize(atoms.end, 0.0);
            matrix.add_product(false, &mut all[atoms.clone()], &input, &mut Vec::new());
            let slopes = &mut duals[*first_dual..][..weights.len()];
            residuals.evaluate(slopes, &all, offset_factor);
            slopes.iter_mut().zip(weights).for_each(|(slope, weight)| *slope *= 2.0 * weight);
        }
    }
}

/// Compresses each product that is read only by a stage that squares it row by row, and is itself
/// read only by the objective.
pub(super) fn compress<'a>(epigraph: &mut Epigraph<'a>, parameters: usize) -> Compressed<'a> {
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
        if is_private && let Some(tall) = shorten([product, square], &mut weights, parameters) {
            compressed.0.push(tall);
            let kept = product.output.len();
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
fn shorten<'a>(
    [product, square]: [&mut Stage<'a>; 2],
    weights: &mut [f64],
    parameters: usize,
) -> Option<Tall<'a>> {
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
    // A pivot that has lost half its digits could hide a direction in which the loss falls.
    cholesky::factorise(&mut gram, size).filter(|&weak_pivots| weak_pivots == 0)?;
    gram.chunks_mut(size).enumerate().for_each(|(i, row)| row[..i].fill(0.0));

    let (first, first_square) = (product.output.start, square.output.start);
    let kind = Kind::Product(Data::owned(Shape::matrix(size, size), gram));
    let tall = Tall {
        matrix: matrix.clone(),
        columns: std::mem::replace(&mut product.input, input),
        atoms: std::mem::replace(&mut product.output, first..first + size),
        residuals: std::mem::take(&mut square.input),
        weights: c.to_vec(),
        first_dual: std::mem::take(&mut square.links)[0].0,
    };
    product.kind = kind;
    product.output.clone().for_each(|atom| square.input.push([(atom, 1.0)], 0.0));
    square.output = first_square..first_square + size;
    weights[square.output.clone()].fill(1.0);
    Some(tall)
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
