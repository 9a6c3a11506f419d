//! Chooses methods from the sizes of a problem alone, so that results are reproducible. All estimates
//! of time are here. They are in nanoseconds on one core with AVX2, and only their ratios matter.

use crate::limits::check_memory;

/// For an entry of X in a product with X and one with Xᵀ: once, and again for each score.
const DENSE_PASS: [f64; 2] = [0.3, 0.13];
const SPARSE_PASS: [f64; 2] = [1.5, 0.5];
/// For a score and for a weight in such a pass.
const PER_SCORE: f64 = 4.0;
const PER_WEIGHT: f64 = 2.0;
/// For copying an entry into the panels of a dense Gram matrix.
const PACKING: f64 = 0.6;
/// For each of the rows·columns² terms of a dense Gram matrix in `f64`; half as much in `f32`.
const GRAM: f64 = 0.028;
/// The same for each pair of entries in a sparse row.
const SPARSE_GRAM: f64 = 0.6;
/// For each of the size³ terms of a Cholesky factorisation.
const CHOLESKY: f64 = 0.02;
/// For each of the rows·size² terms of a QR factorisation, and of the size³ that reveal its rank.
const QR: [f64; 2] = [0.2, 0.3];
/// For an entry of a triangular factor in a solve, and in adding or removing one of its rows.
const SOLVE: f64 = 0.3;
const UPDATE: f64 = 0.1;
/// For an entry of a copied column, or of a matrix in the cache, in a dot product.
pub const DENSE_ENTRY: f64 = 0.2;
pub const SPARSE_ENTRY: f64 = 0.8;
/// For starting on a column or a row of such a matrix.
pub const LINE: f64 = 20.0;
/// For fetching an entry of a stored matrix, and for a term of a dense block of the Hessian.
pub const LOOKUP: f64 = 3.0;
pub const BLOCK_TERM: f64 = 2.0 * GRAM;
/// A method that takes no longer than this is not worth avoiding.
const TRIFLE: f64 = 50e3;
/// QR is put off while Cholesky may still do, if it takes longer than this.
const SLOW_QR: f64 = 1e9;

/// The most entries in the triangular factors together: 512 MB.
const MOST_ENTRIES: usize = 1 << 26;
/// The most rows whose products with each other are stored: 512 MB.
const MOST_ROWS: usize = 1 << 13;
/// The most columns whose Gram matrix is stored even if it is larger than the data: 32 MB.
const SMALL_GRAM: usize = 1 << 11;
/// The most weights in use whose factor is kept up to date: 64 MB.
const LARGEST_FACE: usize = 1 << 12;

#[derive(Clone, Copy, Debug)]
pub struct Sizes {
    pub rows: usize,
    pub columns: usize,
    /// The stored entries of X.
    pub entries: usize,
    /// The scores in each row.
    pub outputs: usize,
    pub is_sparse: bool,
    /// How many columns have a diagonal block in the Hessian.
    pub dummies: usize,
    /// Whether the rows are in shards. That rules out all methods that need whole columns.
    pub is_sharded: bool,
}

/// How the Hessian is factorised for a smooth penalty, from the cheapest way to the most accurate.
/// The first three make a factor for each score, and so leave out the terms between classes.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Factoring {
    /// Cholesky, of a Gram matrix in `f32` over about this many rows, drawn by their curvature.
    Sampled(f64),
    /// The same over all rows that matter.
    Single,
    /// The same in `f64`, only for several scores.
    Blocks,
    /// Cholesky of what is left when the dummies of one factor are eliminated, only for one score.
    Eliminated,
    /// Cholesky of the whole Hessian, which fails if a pivot is neither clearly rounding nor clearly more.
    Double,
    /// The same, but such a pivot counts as rounding.
    Lenient,
    /// QR of the weighted rows.
    Orthogonal,
}

/// How the Hessian is held for a proximal step, from the fastest way on tall data to the most accurate.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Storage {
    SingleGram,
    DoubleGram,
    Columns,
}

/// Whether to pay `price` for a method that ends some iterations, which have taken `spent` and are
/// forecast to take `forecast` more. An early forecast is only partly believed, and what is spent counts
/// too, as in the ski-rental problem, so that a wrong one cannot cost more than a small factor.
pub fn is_worth(price: f64, spent: f64, forecast: f64) -> bool {
    price.is_finite() && 0.8 * forecast.min(10.0 * spent) + 0.3 * spent >= price
}

/// The time to factorise a face of `size` weights afresh, and that to add and remove some rows instead,
/// if an entry of the Hessian takes `entry`.
pub fn face_factor(size: usize, [added, removed]: [usize; 2], entry: f64) -> [f64; 2] {
    if size > LARGEST_FACE {
        return [f64::INFINITY; 2];
    }
    let (size, added, removed) = (size as f64, added as f64, removed as f64);
    let afresh = 0.5 * size * size * entry + CHOLESKY * size.powi(3);
    [afresh, added * size * entry + UPDATE * (added + removed) * size * size]
}

impl Sizes {
    /// One product with X and one with Xᵀ.
    pub fn pass(&self) -> f64 {
        let ([once, each], outputs) =
            (if self.is_sparse { SPARSE_PASS } else { DENSE_PASS }, self.outputs as f64);
        (once + each * outputs) * self.entries as f64
            + outputs * (PER_SCORE * self.rows as f64 + PER_WEIGHT * self.columns as f64)
    }

    fn dense_gram_row(columns: usize, single: bool) -> f64 {
        // Panels are padded.
        let size = columns as f64 + 8.0;
        size * (PACKING + size * if single { 0.5 * GRAM } else { GRAM })
    }

    fn sparse_gram_row(&self) -> f64 {
        let len = self.entries as f64 / self.rows as f64 + 2.0;
        if self.is_sparse { SPARSE_GRAM * len * len } else { f64::INFINITY }
    }

    /// Whether the Gram matrix of all columns is faster entry by entry than by dense panels.
    pub fn has_sparse_gram(&self, single: bool) -> bool {
        self.sparse_gram_row() < Self::dense_gram_row(self.columns, single)
    }

    /// A Gram matrix of so many rows and columns.
    pub fn gram(&self, rows: f64, columns: usize, single: bool) -> f64 {
        rows * Self::dense_gram_row(columns, single).min(self.sparse_gram_row())
    }

    /// The Gram matrix of all the data, in passes.
    pub fn gram_passes(&self, single: bool) -> f64 {
        self.gram(self.rows as f64, self.columns, single) / self.pass()
    }

    /// The entries of the factors.
    fn factor_entries(&self, factoring: Factoring) -> usize {
        let blocks = if factoring < Factoring::Double { 1 } else { self.outputs };
        let eliminated = if factoring == Factoring::Eliminated { self.dummies } else { 0 };
        (self.columns + 1 - eliminated)
            .saturating_pow(2)
            .saturating_mul(blocks)
            .saturating_mul(self.outputs)
    }

    /// Building the factors; infinite if they are too large.
    pub fn factor(&self, factoring: Factoring) -> f64 {
        let entries = self.factor_entries(factoring);
        if entries > MOST_ENTRIES
            || (!self.is_sharded && check_memory::<f64>("", 4 * entries).is_err())
        {
            return f64::INFINITY;
        }
        let (rows, size, outputs) = (self.rows as f64, self.columns + 1, self.outputs as f64);
        let (block, whole) = ((size as f64).powi(3), (size as f64 * outputs).powi(3));
        let blocks = |gram: f64| outputs * (gram + CHOLESKY * block);
        match factoring {
            Factoring::Sampled(sample) => blocks(PER_SCORE * rows + self.gram(sample, size, true)),
            Factoring::Single => blocks(self.gram(rows, size, true)),
            Factoring::Blocks => blocks(self.gram(rows, size, false)),
            Factoring::Eliminated => {
                // A dummy meets about one other column in each of its rows.
                let (dummies, rest) = (self.dummies as f64, (size - self.dummies) as f64);
                let meets = (rows / dummies + self.entries as f64 / rows).min(rest);
                3.0 * self.pass()
                    + self.gram(rows, size, false)
                    + SPARSE_GRAM * dummies * meets * meets
                    + CHOLESKY * rest.powi(3)
            }
            Factoring::Double | Factoring::Lenient => {
                let pairs = (0.5 * outputs * (outputs - 1.0)).max(1.0);
                pairs * self.gram(rows, size, false) + CHOLESKY * whole
            }
            Factoring::Orthogonal => QR[0] * rows * outputs * entries as f64 + QR[1] * whole,
        }
    }

    /// One iteration of conjugate gradients with these factors.
    pub fn iteration(&self, factoring: Option<Factoring>) -> f64 {
        self.pass() + SOLVE * factoring.map_or(0, |factoring| self.factor_entries(factoring)) as f64
    }

    /// Whether an exact factor costs no more than the few iterations that any other method would need.
    pub fn is_direct(&self) -> bool {
        self.factor(Factoring::Double) <= 5.0 * self.pass() + TRIFLE
    }

    /// Whether factors that take `price` are worth building before any iteration. A diagonal takes two
    /// passes to make, and several more to find out how good it is.
    pub fn is_first_factor_cheap(&self, price: f64) -> bool {
        self.is_direct() || price <= 10.0 * self.pass()
    }

    fn has_elimination(&self) -> bool {
        self.dummies > 0
            && self.outputs == 1
            && 2.0 * self.factor(Factoring::Eliminated) < self.factor(Factoring::Double)
    }

    /// The cheapest factors that are in `f64` and of all rows.
    pub fn exact_factoring(&self) -> Factoring {
        if self.has_elimination() { Factoring::Eliminated } else { Factoring::Double }
    }

    /// A sample of so many rows, unless that is about as slow as all of them.
    pub fn sample_or_all(&self, rows: f64) -> Factoring {
        if rows < 0.4 * self.rows as f64 { Factoring::Sampled(rows) } else { Factoring::Single }
    }

    /// The first factors to build, if any are. A Hessian that `is_fixed` is worth a larger sample than
    /// one that will be replaced.
    pub fn first_factoring(&self, is_fixed: bool) -> Factoring {
        if self.is_direct() {
            return Factoring::Double;
        } else if self.has_elimination() {
            return Factoring::Eliminated;
        } else if self.is_sparse {
            // A sample would miss the rare columns.
            return self.more_accurate(Factoring::Single);
        }
        let (size, passes) = (self.columns + 1, if is_fixed { 1.5 } else { 0.7 });
        let per_row = self.outputs as f64 * self.gram(1.0, size, true);
        self.sample_or_all((passes * self.pass() / per_row).max(4.0 * size as f64))
    }

    /// What to try after a factorisation has failed.
    pub fn more_accurate(&self, failed: Factoring) -> Factoring {
        match failed {
            Factoring::Sampled(_) => Factoring::Single,
            Factoring::Single if self.outputs > 1 => Factoring::Blocks,
            Factoring::Single | Factoring::Blocks | Factoring::Eliminated => Factoring::Double,
            Factoring::Double if self.factor(Factoring::Orthogonal) > SLOW_QR => Factoring::Lenient,
            _ => Factoring::Orthogonal,
        }
    }

    /// Whether X has this many times the entries of its Gram matrix.
    fn is_tall(&self, times: usize) -> bool {
        self.entries >= self.columns.saturating_pow(2).saturating_mul(times)
    }

    /// Whether a Gram matrix of all columns is too cheap to bother with choosing some.
    fn is_gram_cheap(&self, single: bool) -> bool {
        self.gram_passes(single) <= 4.0
    }

    /// 0 for a Gram matrix that takes many passes, 1 for a few, and 2 for about one Newton step's.
    pub fn gram_cheapness(&self, single: bool) -> usize {
        usize::from(self.is_gram_cheap(single)) + usize::from(self.gram_passes(single) <= 2.0)
    }

    /// Whether a Gram matrix should have all columns, when so many are wanted. Reading some entries of a
    /// row costs nearly as much as reading all.
    pub fn takes_all_columns(&self, wanted: usize, single: bool) -> bool {
        let is_small = self.outputs == 1 && self.is_tall(4);
        (is_small && (self.is_gram_cheap(single) || self.is_sparse))
            || 10 * wanted >= 7 * self.columns
    }

    /// The rows for a rough Gram matrix of so many columns, if they are far fewer than all.
    pub fn early_sample(&self, columns: usize) -> Option<f64> {
        let sample = (10 * columns).max(self.rows / 16).max(1000);
        (2 * sample < self.rows).then_some(sample as f64)
    }

    /// For least squares, a Gram matrix in `f64` saves the last iteration, which is two passes.
    pub fn is_exact_gram_worth(&self, columns: usize) -> bool {
        0.5 * self.gram(self.rows as f64, columns, false) <= 2.0 * self.pass()
    }

    /// Whether the whole Hessian for several scores takes no longer than the sweeps that it saves.
    fn has_gram_of_classes(&self) -> bool {
        let is_small = self.outputs > 1 && self.is_tall(4 * self.outputs);
        is_small && self.factor(Factoring::Double) <= 20.0 * self.pass()
    }

    pub fn storage(&self) -> Storage {
        match (self.is_tall(4) && self.outputs == 1, self.is_gram_cheap(false)) {
            (true, true) => Storage::DoubleGram,
            (true, false) if !self.is_sparse => Storage::SingleGram,
            _ if self.is_sharded || self.has_gram_of_classes() => Storage::DoubleGram,
            _ => Storage::Columns,
        }
    }

    /// Whether one Gram matrix is faster than a pass for each of so many least-squares fits.
    pub fn has_gram_path(&self, fits: usize) -> bool {
        (self.is_tall(2) || (self.columns <= self.rows && self.columns <= SMALL_GRAM))
            && self.gram_passes(false) < fits as f64 - 4.0
    }

    /// The sizes of the samples that a fit with a kink starts from, ascending. The smallest still has
    /// several rows for each weight.
    pub fn sample_sizes(&self) -> Vec<usize> {
        let sizes = std::iter::successors(Some(self.rows / 8), |size| Some(size / 8));
        let mut sizes: Vec<usize> =
            sizes.take_while(|size| *size >= (10 * self.columns).max(200)).collect();
        sizes.reverse();
        sizes
    }

    /// The sweeps of dual coordinate ascent that take about as long as the Newton steps of a fit with a kink,
    /// unless those are cheap.
    pub fn dual_sweeps(&self) -> Option<usize> {
        let step = self.factor(self.exact_factoring()) / self.pass();
        (step > 8.0).then_some((50.0 * step.min(300.0)) as usize)
    }

    /// The most rows near their kink that are worth a copy, so that the others can be merged.
    pub fn most_kept_rows(&self) -> usize {
        if self.pass() < 0.2 * TRIFLE || self.has_elimination() { 0 } else { self.rows / 3 }
    }

    /// Whether a fit to so many of the rows is so slow that a rough one should first rule out most of them.
    pub fn is_worth_narrowing(&self, rows: usize) -> bool {
        self.most_kept_rows() > 0 && rows > (20 * self.columns).max(1000)
    }

    /// Solving in the space of the rows: 0 if that is faster than the fewest iterations that conjugate
    /// gradients could need, and infinite where the data is not wide.
    pub fn row_space(&self, single: bool) -> f64 {
        let is_wide =
            3 * self.rows <= 2 * self.columns && self.rows <= MOST_ROWS && !self.is_sharded;
        if !is_wide || check_memory::<f64>("", (4 + self.outputs) * self.rows.pow(2)).is_err() {
            return f64::INFINITY;
        }
        let (rows, entries) = (self.rows as f64, self.entries as f64);
        let per_entry = match (self.is_sparse, single) {
            (true, _) => 10.0 + entries / self.columns as f64,
            (false, true) => 1.0 + rows * 0.5 * GRAM,
            (false, false) => 1.0 + rows * GRAM,
        };
        let time = entries * per_entry + CHOLESKY * rows.powi(3) * (1 + 3 * self.outputs) as f64;
        if time < 12.0 * self.pass() { 0.0 } else { time }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn dense(rows: usize, columns: usize) -> Sizes {
        Sizes {
            rows,
            columns,
            entries: rows * columns,
            outputs: 1,
            is_sparse: false,
            dummies: 0,
            is_sharded: false,
        }
    }

    #[test]
    fn each_shape_of_data_gets_its_method() {
        let (narrow, tall, wide) = (dense(20_000, 9), dense(100_000, 500), dense(300, 8000));
        let text = Sizes { entries: 1_000_000, is_sparse: true, ..dense(20_000, 50_000) };
        assert_eq!(narrow.first_factoring(false), Factoring::Double);
        assert!(matches!(tall.first_factoring(false), Factoring::Sampled(_)));
        assert_eq!(text.factor(Factoring::Single), f64::INFINITY);
        assert!(wide.row_space(false).is_finite() && tall.row_space(false).is_infinite());
        let storages = [Storage::DoubleGram, Storage::SingleGram, Storage::Columns];
        assert_eq!([narrow, tall, wide].map(|sizes| sizes.storage()), storages);
        assert!(tall.has_gram_path(100) && !tall.has_gram_path(3) && !wide.has_gram_path(100));
    }

    #[test]
    fn every_failed_factorisation_leads_on_to_qr() {
        for outputs in [1, 4] {
            let sizes = Sizes { outputs, ..dense(1000, 30) };
            let next = |failed: &Factoring| Some(sizes.more_accurate(*failed));
            let chain: Vec<_> =
                std::iter::successors(Some(Factoring::Sampled(9.0)), next).take(6).collect();
            assert!(chain.is_sorted() && chain[5] == Factoring::Orthogonal);
            assert_eq!(chain.contains(&Factoring::Blocks), outputs > 1);
        }
    }

    #[test]
    fn a_forecast_alone_buys_nothing() {
        assert!(!is_worth(100.0, 1.0, f64::INFINITY) && is_worth(100.0, 400.0, 0.0));
    }
}
