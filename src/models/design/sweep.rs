//! One pass over the features, a block of rows at a time, shared between threads.

use super::exchange::Exchange;
use super::layout::{Design, Scratch};
use crate::kernel::gemv::add_line;
use crate::kernel::rows::{add_rows, repeat};
use crate::kernel::threads::{map_items, piece_count, share};

use std::ops::Range;

/// Elementary operations in evaluating a loss at one score.
const PER_SCORE: usize = 12;

type Visit<'a, const N: usize, const M: usize> =
    &'a (dyn Fn(Range<usize>, [&mut [f64]; N], &mut [f64]) -> [f64; M] + Sync);

/// Computes Z = X·W + b, lets the caller turn each block of Z into a block of V, and sums [X 1]ᵀ·V.
/// Either product may be left out. A block is read from memory once for both.
pub struct Pass<'a> {
    design: &'a dyn Design,
    outputs: usize,
    coefficients: Option<&'a [f64]>,
    correlations: Option<&'a mut [f64]>,
    /// Where to write the same product with the entries of X squared.
    squares: Option<&'a mut [f64]>,
    exchange: Option<&'a dyn Exchange>,
}

impl<'a> Pass<'a> {
    pub fn new(design: &'a dyn Design, outputs: usize) -> Self {
        Self {
            design,
            outputs,
            coefficients: None,
            correlations: None,
            squares: None,
            exchange: None,
        }
    }

    /// Makes all its sums run over the other shards' rows too.
    pub fn across(self, exchange: Option<&'a dyn Exchange>) -> Self {
        Self { exchange, ..self }
    }

    /// Starts each block with the scores of these coefficients.
    pub fn scoring(self, coefficients: &'a [f64]) -> Self {
        Self { coefficients: Some(coefficients), ..self }
    }

    /// Overwrites `out` with [X 1]ᵀ·V.
    pub fn correlating(self, out: &'a mut [f64]) -> Self {
        Self { correlations: Some(out), ..self }
    }

    /// Overwrites `out` with that product for the squares of the entries of X.
    pub fn correlating_squares(self, out: &'a mut [f64]) -> Self {
        Self { squares: Some(out), ..self }
    }

    /// The pass that only writes the scores to `out`.
    pub fn write_scores(self, out: &mut [f64]) {
        self.run([out], |_, [out], block| {
            out.copy_from_slice(block);
            []
        });
    }

    /// The pass in which V is given.
    pub fn read_values(self, values: &[f64]) {
        let outputs = self.outputs;
        self.run([], |rows, [], block| {
            block.copy_from_slice(&values[rows.start * outputs..rows.end * outputs]);
            []
        });
    }

    /// Calls `visit(rows, those rows of the arrays, block)` for each block, and sums what it returns.
    pub fn run<const N: usize, const M: usize>(
        self,
        arrays: [&mut [f64]; N],
        visit: impl Fn(Range<usize>, [&mut [f64]; N], &mut [f64]) -> [f64; M] + Sync,
    ) -> [f64; M] {
        self.run_erased(arrays, &visit)
    }

    /// Compiled once for each number of arrays and sums, not for each caller.
    fn run_erased<const N: usize, const M: usize>(
        self,
        arrays: [&mut [f64]; N],
        visit: Visit<'_, N, M>,
    ) -> [f64; M] {
        let Self { design, outputs, coefficients, correlations, squares, exchange } = self;
        let (split, height) = (design.columns() * outputs, design.block_height(outputs));
        let operand =
            coefficients.map(|all| (design.operand(&all[..split], outputs), &all[split..]));
        // Each piece has its own sums, which must stay small beside the data.
        let per_column = design.entries() / design.columns().max(1);
        let most = (per_column / (64 * outputs)).max(per_column.min(2));
        let per_entry = if design.is_sparse() { 4 + 2 * outputs } else { 1 + outputs / 2 };
        let work =
            (per_entry * design.entries()).saturating_add(PER_SCORE * outputs * design.rows());
        let count = piece_count(work, most.min(design.rows()));
        let mut results = [correlations, squares];
        results.iter_mut().flatten().for_each(|out| out.fill(0.0));
        // The first piece sums into the results themselves.
        let own = |_| results.each_ref().map(|out| out.as_ref().map(|out| vec![0.0; out.len()]));
        let mut others: Vec<[Option<Vec<f64>>; 2]> = (1..count).map(own).collect();
        let totals = [results.each_mut().map(|out| out.as_deref_mut())].into_iter();
        let totals =
            totals.chain(others.iter_mut().map(|own| own.each_mut().map(|out| out.as_deref_mut())));
        let items = pieces(design.rows(), outputs, count, arrays).zip(totals).collect();
        let sums = map_items(items, |((rows, mut arrays), mut totals)| {
            let (mut scratch, mut sums) = (Scratch::default(), [0.0; M]);
            let mut buffer = vec![0.0; height.min(rows.len()) * outputs];
            for top in rows.clone().step_by(height) {
                let rows = top..rows.end.min(top + height);
                let block = &mut buffer[..rows.len() * outputs];
                if let Some((weights, intercepts)) = &operand {
                    repeat(block, intercepts);
                    design.add_scores(rows.clone(), weights, block, &mut scratch);
                }
                let parts = take_front(&mut arrays, block.len());
                sums = added(sums, visit(rows.clone(), parts, block));
                for (total, squared) in totals.iter_mut().zip([false, true]) {
                    let Some(total) = total else { continue };
                    let (of_weights, of_intercepts) = total.split_at_mut(split);
                    design.add_correlations(rows.clone(), block, squared, of_weights, &mut scratch);
                    add_rows(of_intercepts, block);
                }
            }
            sums
        });
        for own in &others {
            results
                .iter_mut()
                .flatten()
                .zip(own.iter().flatten())
                .for_each(|(out, own)| add_line(out, 1.0, own));
        }
        let mut sums = sums.into_iter().fold([0.0; M], added);
        if let Some(exchange) = exchange {
            let [first, second] = results.map(Option::unwrap_or_default);
            exchange.sum_all(&mut [first, second, &mut sums]);
        }
        sums
    }
}

fn added<const M: usize>(a: [f64; M], b: [f64; M]) -> [f64; M] {
    std::array::from_fn(|i| a[i] + b[i])
}

fn take_front<'a, const N: usize>(
    arrays: &mut [&'a mut [f64]; N],
    len: usize,
) -> [&'a mut [f64]; N] {
    arrays.each_mut().map(|array| {
        let front;
        (front, *array) = std::mem::take(array).split_at_mut(len);
        front
    })
}

fn pieces<const N: usize>(
    rows: usize,
    outputs: usize,
    count: usize,
    mut arrays: [&mut [f64]; N],
) -> impl Iterator<Item = (Range<usize>, [&mut [f64]; N])> {
    (0..count).map(move |index| {
        let range = share(rows, count, index);
        (range.clone(), take_front(&mut arrays, range.len() * outputs))
    })
}

type RowVisit<'a, const N: usize, const M: usize> =
    &'a (dyn Fn(Range<usize>, [&mut [f64]; N]) -> [f64; M] + Sync);

/// As [`Pass::run`], for work on the rows that does not read the features. Returns what `visit` gives for
/// each piece.
pub fn over_rows<const N: usize, const M: usize>(
    (rows, outputs): (usize, usize),
    arrays: [&mut [f64]; N],
    visit: RowVisit<'_, N, M>,
) -> Vec<[f64; M]> {
    let count = piece_count(PER_SCORE * rows * outputs, rows);
    map_items(pieces(rows, outputs, count, arrays).collect(), |(rows, arrays)| visit(rows, arrays))
}
