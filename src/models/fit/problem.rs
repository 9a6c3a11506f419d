//! What is to be minimised, and how accurately.

use super::plan::Sizes;
use crate::kernel::vector::{largest, sum};
use crate::models::design::{Design, Exchange, Pass, Survey, over_rows};
use crate::models::family::{Family, Rows};
use crate::models::penalty::{Penalty, Term};
use crate::search::StepSettings;
use std::ops::Range;

#[derive(Clone, Copy)]
pub struct Problem<'a> {
    pub design: &'a dyn Design,
    pub survey: &'a Survey,
    pub family: &'a dyn Family,
    pub rows: Rows<'a>,
    pub offsets: Option<&'a [f64]>,
    pub penalty: Penalty<'a>,
    pub intercept: bool,
    pub across: Option<&'a Across<'a>>,
}

/// What makes a problem one shard of a larger one. Its sums over rows then run over all shards, and all else
/// is done alike on each.
pub struct Across<'a> {
    pub exchange: &'a dyn Exchange,
    /// The rows and the stored entries of all shards.
    pub rows: usize,
    pub entries: usize,
    /// A few rows with their offsets, whose weighted means are those of all.
    pub means: (Rows<'a>, &'a [f64]),
    /// Whether a clock may stop the fit, on which the shards must then agree.
    pub is_timed: bool,
}

impl<'a> Problem<'a> {
    /// A pass over the features, with so many scores in a row.
    pub fn pass(&self, outputs: usize) -> Pass<'a> {
        Pass::new(self.design, outputs).across(self.across.map(|across| across.exchange))
    }

    /// Adds the other shards' parts to sums over this one's rows.
    pub fn add_across(&self, sums: &mut [&mut [f64]]) {
        self.across.inspect(|across| across.exchange.sum_all(sums));
    }

    /// The same, together with some maxima.
    pub fn combine_across(&self, sums: &mut [f64], maxima: &mut [f64]) {
        self.across.inspect(|across| across.exchange.combine(sums, maxima));
    }

    pub fn outputs(&self) -> usize {
        self.family.outputs()
    }

    pub fn sizes(&self) -> Sizes {
        let design = self.design;
        let (rows, entries) =
            self.across.map_or((design.rows(), design.entries()), |all| (all.rows, all.entries));
        let (columns, outputs) = (design.columns(), self.outputs());
        // Without an L2 penalty, elimination would magnify rounding along the dummies' null space.
        let has_ridge = |feature: usize| self.penalty.term(feature).l2 > 0.0;
        let block = &self.survey.dummies;
        let dummies = if block.clone().all(has_ridge) { block.len() } else { 0 };
        Sizes {
            rows,
            columns,
            entries,
            outputs,
            is_sparse: design.is_sparse(),
            dummies,
            is_sharded: self.across.is_some(),
        }
    }

    /// The number of weights. Among the coefficients, the intercepts follow them.
    pub fn weight_count(&self) -> usize {
        self.design.columns() * self.outputs()
    }

    /// The penalty on the coefficient at `index`.
    pub fn term(&self, index: usize) -> Term {
        if index < self.weight_count() {
            self.penalty.term(index / self.outputs())
        } else {
            Term::FREE
        }
    }

    /// Whether no step should change this feature's weights, since the intercept does all that they can.
    pub fn is_constant(&self, feature: usize) -> bool {
        self.survey.constant.binary_search(&feature).is_ok()
    }

    /// Sums what `visit` returns for pieces of the rows, and of `arrays`, which have an entry for each
    /// score. Every sum over the rows that does not read the features goes through here.
    pub fn sum_rows<const N: usize, const M: usize>(
        &self,
        arrays: [&mut [f64]; N],
        visit: impl Fn(Range<usize>, [&mut [f64]; N]) -> [f64; M] + Sync,
    ) -> [f64; M] {
        let parts = over_rows((self.design.rows(), self.outputs()), arrays, &visit);
        let mut sums = std::array::from_fn(|i| parts.iter().map(|part| part[i]).sum());
        self.add_across(&mut [&mut sums]);
        sums
    }

    /// The largest magnitude in an array with an entry for each score.
    pub fn largest(&self, per_score: &[f64]) -> f64 {
        let mut most = [largest(per_score)];
        self.combine_across(&mut [], &mut most);
        most[0]
    }

    pub fn may_lack_minimum(&self) -> bool {
        self.family.is_likelihood() && self.penalty.leaves_some_free()
    }

    /// Whether the user's numbers are `f32`.
    pub fn is_single(&self) -> bool {
        self.design.epsilon() > f64::EPSILON
    }

    pub fn total_weight(&self) -> f64 {
        let rows = self.across.map_or(self.rows, |across| across.means.0);
        rows.weights.map_or(self.design.rows() as f64, sum)
    }

    /// Zeroes the entries of those `rows` that have no weight, whose features may overflow.
    pub fn clear_ignored(&self, rows: Range<usize>, per_score: &mut [f64]) {
        let weights = self.rows.part(rows).weights.unwrap_or(&[]);
        let rows = per_score.chunks_exact_mut(self.outputs()).zip(weights);
        rows.filter(|(_, weight)| **weight == 0.0).for_each(|(row, _)| row.fill(0.0));
    }

    /// The relative rounding to expect of a sum over the rows.
    pub fn sum_rounding(&self) -> f64 {
        f64::EPSILON * (16.0 + (self.sizes().rows as f64).sqrt())
    }

    /// The share of its length by which a column must differ from a combination of the others to
    /// count as independent.
    pub fn column_rounding(&self) -> f64 {
        self.sum_rounding().max(self.survey.precision)
    }

    /// The last digit of a far column's entries, which the subtraction of its origin lays bare.
    pub fn origin_rounding(&self, feature: usize) -> f64 {
        let origin = self.survey.origin.get(feature).map_or(0.0, |origin| origin.abs());
        origin * self.survey.precision.max(f64::EPSILON)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub tolerance: f64,
    pub line_search: StepSettings,
}

impl Default for Settings {
    fn default() -> Self {
        Self { tolerance: 1e-9, line_search: StepSettings::quasi_exact(4.0) }
    }
}
