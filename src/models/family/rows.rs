//! The targets and sample weights of some rows.

use std::ops::Range;

/// Rows that a vectorised loop takes at a time.
pub const CHUNK: usize = 512;

/// The targets and sample weights of some rows.
#[derive(Clone, Copy)]
pub struct Rows<'a> {
    pub targets: &'a [f64],
    pub weights: Option<&'a [f64]>,
}

impl Rows<'_> {
    pub fn part(self, rows: Range<usize>) -> Self {
        Self { weights: self.weights.map(|all| &all[rows.clone()]), targets: &self.targets[rows] }
    }

    #[inline(always)]
    pub fn weight(self, row: usize) -> f64 {
        self.weights.map_or(1.0, |weights| weights[row])
    }

    /// Σ weightᵢ·term(i, targetᵢ), over the rows that have weight.
    pub fn total(self, term: impl Fn(usize, f64) -> f64) -> f64 {
        let mut total = 0.0;
        for (top, targets) in (0..).step_by(CHUNK).zip(self.targets.chunks(CHUNK)) {
            let terms = (top..).zip(targets).map(|(row, &target)| term(row, target));
            total += match self.weights {
                None => terms.sum::<f64>(),
                Some(all) => {
                    terms.zip(&all[top..]).map(|(term, &weight)| weigh(weight, term)).sum()
                }
            };
        }
        total
    }

    pub fn chunk_weights(&self, top: usize) -> &[f64] {
        self.weights.map_or(&[1.0; CHUNK], |weights| &weights[top..])
    }
}

/// Some rows with their scores, and the loss's first and second derivatives there. The three arrays are
/// row-major, and the derivatives include the sample weights.
#[derive(Clone, Copy)]
pub struct Evaluated<'a> {
    pub rows: Rows<'a>,
    pub scores: &'a [f64],
    pub slopes: &'a [f64],
    pub curvatures: &'a [f64],
}

/// A row of weight 0 has no effect, even where its loss overflows.
#[inline(always)]
pub fn weigh(weight: f64, value: f64) -> f64 {
    // A mask and not a branch, which could keep a loop from being vectorised.
    f64::from_bits((weight * value).to_bits() & u64::from(weight > 0.0).wrapping_neg())
}
