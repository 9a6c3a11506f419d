//! What a fit asks of a family, and how a loss of one score provides it.

use crate::kernel::vector::{sum, sum_over};
use crate::kernel::vectorised;
use std::ops::Range;

/// Rows that a vectorised loop takes at a time.
const CHUNK: usize = 512;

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

    fn chunk_weights(&self, top: usize) -> &[f64] {
        self.weights.map_or(&[1.0; CHUNK], |weights| &weights[top..])
    }
}

/// A row of weight 0 has no effect, even where its loss overflows.
#[inline(always)]
fn weigh(weight: f64, value: f64) -> f64 {
    // A mask and not a branch, which could keep a loop from being vectorised.
    f64::from_bits((weight * value).to_bits() & u64::from(weight > 0.0).wrapping_neg())
}

/// How a loss's second derivative changes with the score. The duality gap rests on this.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Form {
    /// ℓ″ is constant.
    Quadratic,
    /// ℓ″ is 1 up to a residual of ±`delta`, and 0 beyond.
    Huber { delta: f64 },
    /// ℓ″(z + t) ≥ ℓ″(z)·exp(−|t|), as for every loss with a log or logit link.
    Exponential,
}

/// A convex loss. Scores, slopes and curvatures are row-major, and the last two include the sample weights.
/// The scores of a row without weight are finite.
pub trait Family: Sync {
    /// The number of scores in a row.
    fn outputs(&self) -> usize;

    fn form(&self) -> Form;

    fn loss(&self, rows: Rows<'_>, scores: &[f64]) -> f64;

    /// Writes the first and second derivatives, and returns Σ loss and Σ |loss|.
    ///
    /// With several scores, a row's Hessian is diag(c) − c·cᵀ/Σc for its curvatures c.
    fn derivatives(&self, rows: Rows<'_>, scores: &[f64], out: [&mut [f64]; 2]) -> [f64; 2];

    /// The sum of each row's lowest possible loss.
    fn least_loss(&self, rows: Rows<'_>) -> f64;

    /// +1 or −1 if the loss falls for ever as this score goes that way, and otherwise 0.
    fn escape(&self, target: f64, output: usize) -> f64;

    /// Good intercepts for weights of zero.
    fn intercepts(&self, rows: Rows<'_>, offsets: Option<&[f64]>) -> Vec<f64>;

    /// What the family has subtracted from the targets, and a fit must add to its intercept.
    fn origin(&self) -> f64;
}

/// A loss of one score. Its methods are those of [`Family`].
pub trait RowLoss: Sync {
    fn form(&self) -> Form {
        Form::Exponential
    }

    /// The loss and its two derivatives. It must be `#[inline(always)]` to be vectorised.
    fn terms(&self, score: f64, target: f64) -> [f64; 3];

    fn least_loss(&self, _target: f64) -> f64 {
        0.0
    }

    fn escape(&self, _target: f64) -> f64 {
        0.0
    }

    fn intercept(&self, rows: Rows<'_>, offsets: Option<&[f64]>) -> f64;

    fn origin(&self) -> f64 {
        0.0
    }
}

impl<L: RowLoss> Family for L {
    fn outputs(&self) -> usize {
        1
    }

    fn form(&self) -> Form {
        RowLoss::form(self)
    }

    fn loss(&self, rows: Rows<'_>, scores: &[f64]) -> f64 {
        let (mut losses, mut total) = ([0.0; CHUNK], 0.0);
        for (top, scores) in (0..).step_by(CHUNK).zip(scores.chunks(CHUNK)) {
            let len = scores.len();
            let (targets, weights) = (&rows.targets[top..][..len], &rows.chunk_weights(top)[..len]);
            let losses = &mut losses[..len];
            vectorised!(for (((out, &z), &y), &weight) in
                losses.iter_mut().zip(scores).zip(targets).zip(weights)
            {
                *out = weigh(weight, self.terms(z, y)[0]);
            });
            total += sum(losses);
        }
        total
    }

    fn derivatives(&self, rows: Rows<'_>, scores: &[f64], out: [&mut [f64]; 2]) -> [f64; 2] {
        let (mut losses, mut totals) = ([0.0; CHUNK], [0.0; 2]);
        let [slopes, curvatures] = out;
        for (top, scores) in (0..).step_by(CHUNK).zip(scores.chunks(CHUNK)) {
            let inputs = scores.iter().zip(&rows.targets[top..]).zip(rows.chunk_weights(top));
            let outputs = losses.iter_mut().zip(&mut slopes[top..]).zip(&mut curvatures[top..]);
            vectorised!(
                for (((&z, &y), &weight), ((loss, slope), curvature)) in inputs.zip(outputs) {
                    let terms = self.terms(z, y);
                    *loss = weigh(weight, terms[0]);
                    (*slope, *curvature) = (weigh(weight, terms[1]), weigh(weight, terms[2]));
                }
            );
            let losses = &losses[..scores.len()];
            totals = [
                totals[0] + sum(losses),
                totals[1] + sum_over(losses, losses, |loss, _| loss.abs()),
            ];
        }
        totals
    }

    fn least_loss(&self, rows: Rows<'_>) -> f64 {
        let (mut losses, mut total) = ([0.0; CHUNK], 0.0);
        for (top, targets) in (0..).step_by(CHUNK).zip(rows.targets.chunks(CHUNK)) {
            vectorised!(for ((out, &y), &weight) in
                losses.iter_mut().zip(targets).zip(rows.chunk_weights(top))
            {
                *out = weigh(weight, RowLoss::least_loss(self, y));
            });
            total += sum(&losses[..targets.len()]);
        }
        total
    }

    fn escape(&self, target: f64, _: usize) -> f64 {
        RowLoss::escape(self, target)
    }

    fn intercepts(&self, rows: Rows<'_>, offsets: Option<&[f64]>) -> Vec<f64> {
        vec![self.intercept(rows, offsets)]
    }

    fn origin(&self) -> f64 {
        RowLoss::origin(self)
    }
}
