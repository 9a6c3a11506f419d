//! One pass over the features, a block of rows at a time, shared between threads.

use super::layout::{Design, Scratch};
use crate::kernel::lines::add_scaled;
use crate::kernel::threads::{map_items, piece_count, share};
use crate::kernel::vector::sum;
use std::ops::Range;

/// Computes Z = X·W + b, lets the caller turn each block of Z into a block of V, and sums [X 1]ᵀ·V.
/// Either product may be left out. A block is read from memory once for both.
pub struct Pass<'a> {
    design: &'a dyn Design,
    outputs: usize,
    coefficients: Option<&'a [f64]>,
    correlations: Option<&'a mut [f64]>,
    squared: bool,
}

impl<'a> Pass<'a> {
    pub fn new(design: &'a dyn Design, outputs: usize) -> Self {
        Self { design, outputs, coefficients: None, correlations: None, squared: false }
    }

    /// Starts each block with the scores of these coefficients.
    pub fn scoring(self, coefficients: &'a [f64]) -> Self {
        Self { coefficients: Some(coefficients), ..self }
    }

    /// Overwrites `out` with [X 1]ᵀ·V.
    pub fn correlating(self, out: &'a mut [f64]) -> Self {
        Self { correlations: Some(out), ..self }
    }

    /// Squares the entries of X in that product.
    pub fn squared(self) -> Self {
        Self { squared: true, ..self }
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
        let Self { design, outputs, coefficients, mut correlations, squared } = self;
        let (split, height) = (design.columns() * outputs, design.block_height(outputs));
        let operand =
            coefficients.map(|all| (design.operand(&all[..split], outputs), &all[split..]));
        // Each piece has its own sum, which must stay small beside the data.
        let per_column = design.entries() / design.columns().max(1);
        let most = (per_column / (32 * outputs)).max(per_column.min(2));
        let count = piece_count(design.pass_nanoseconds(outputs), most.min(design.rows()));
        let len = correlations.as_ref().map_or(0, |out| out.len());
        let mut others = vec![Vec::new(); count - 1];
        let first = correlations.as_deref_mut().map(Total::Shared);
        let totals = [first]
            .into_iter()
            .chain(others.iter_mut().map(|own| (len > 0).then_some(Total::Own(own))));
        let items = pieces(design.rows(), outputs, count, arrays).zip(totals).collect();
        let sums = map_items(items, |((rows, mut arrays), total)| {
            let mut total = total.map(|total| total.zeroed(len));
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
                if let Some(total) = &mut total {
                    let (of_weights, of_intercepts) = total.split_at_mut(split);
                    design.add_correlations(rows, block, squared, of_weights, &mut scratch);
                    add_rows(of_intercepts, block);
                }
            }
            sums
        });
        if let Some(out) = correlations {
            others.iter().for_each(|own| add_scaled(out, 1.0, own));
        }
        sums.into_iter().fold([0.0; M], added)
    }
}

/// Where a piece keeps its sum. The first uses the caller's vector.
enum Total<'a> {
    Shared(&'a mut [f64]),
    Own(&'a mut Vec<f64>),
}

impl<'a> Total<'a> {
    fn zeroed(self, len: usize) -> &'a mut [f64] {
        match self {
            Self::Shared(out) => {
                out.fill(0.0);
                out
            }
            Self::Own(own) => {
                *own = vec![0.0; len];
                own
            }
        }
    }
}

fn repeat(block: &mut [f64], row: &[f64]) {
    match row {
        [entry] => block.fill(*entry),
        _ => block.chunks_exact_mut(row.len()).for_each(|out| out.copy_from_slice(row)),
    }
}

fn add_rows(out: &mut [f64], block: &[f64]) {
    match out {
        [out] => *out += sum(block),
        _ => block.chunks_exact(out.len()).for_each(|row| {
            out.iter_mut().zip(row).for_each(|(out, entry)| *out += entry);
        }),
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

/// As [`Pass::run`], for work on the rows that does not read the features and takes about
/// `nanoseconds` for each score. Returns what `visit` gives for each piece.
pub fn over_rows<const N: usize, T: Send>(
    (rows, outputs): (usize, usize),
    nanoseconds: f64,
    arrays: [&mut [f64]; N],
    visit: impl Fn(Range<usize>, [&mut [f64]; N]) -> T + Sync,
) -> Vec<T> {
    let count = piece_count(nanoseconds * (rows * outputs) as f64, rows);
    map_items(pieces(rows, outputs, count, arrays).collect(), |(rows, arrays)| visit(rows, arrays))
}
