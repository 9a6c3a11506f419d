//! A triangular factor of the Hessian, or of one class's block of it, without the dependent columns.
//!
//! The columns are those of [1, X − centre], with a feature's classes side by side. A shiftable feature
//! keeps its most curved class at 0; for weights that are then centred, its L2 penalty is l2·(I − 11ᵀ/K).

use super::hessian::Hessian;
use crate::linalg::{Semidefinite, cholesky, qr};
use crate::models::design::each_centred_batch;
use crate::models::fit::plan::Factoring;
use crate::models::fit::weighted_gram::{Recipe, WeightedGram};
use std::ops::Range;

/// In an `f32` factor of a likelihood's Hessian, rows below this share of the mean curvature are sampled.
pub const THINNED: f64 = 0.5;
/// Pivots below these shares of their diagonal entry are mostly rounding.
const LEAST_SINGLE_PIVOT: f64 = 2e-5;
const LEAST_DOUBLE_PIVOT: f64 = 1e-11;
/// Small pivots magnify the rounding in later ones. Those above this share are real all the same.
const CLEAR_PIVOT: f64 = 1e-7;
/// A solve on the columns of R that keep this share of their length has rounding in its last digits only.
const LEADING: f64 = 1e-6;

pub struct HessianFactor {
    system: Semidefinite,
    centre: Vec<f64>,
    /// The Hessian was divided by this, to keep `f32` in range.
    unit: f64,
    /// The least share of its diagonal entry that a pivot in use has kept; 0 for QR.
    pub least_pivot: f64,
    /// How many of the first columns of a QR factor are [well apart](LEADING).
    leading: usize,
}

/// What both factorisations need.
struct Builder<'a> {
    hessian: &'a Hessian<'a>,
    /// The scores that the factor is for. The curvatures are theirs alone.
    outputs: Range<usize>,
    gram: WeightedGram<'a>,
}

impl HessianFactor {
    pub fn new(hessian: &Hessian<'_>, outputs: Range<usize>, factoring: Factoring) -> Option<Self> {
        let problem = hessian.problem;
        let sample = match factoring {
            Factoring::Sampled(rows) => rows,
            Factoring::Single if problem.family.is_likelihood() => {
                problem.sizes().rows as f64 / THINNED
            }
            _ => f64::INFINITY,
        };
        let (single, is_centred) =
            (factoring <= Factoring::Single, factoring == Factoring::Orthogonal);
        let recipe = Recipe { columns: None, width: outputs.len(), sample, single, is_centred };
        let builder = Builder {
            hessian,
            outputs,
            gram: WeightedGram::new(problem, hessian.curvatures, recipe),
        };
        if factoring == Factoring::Orthogonal {
            Some(builder.by_qr())
        } else {
            builder.by_cholesky(factoring)
        }
    }

    /// The inverse times `vector`, whose last entries are the intercepts'.
    pub fn solve(&self, vector: Vec<f64>) -> Vec<f64> {
        self.solve_on(vector, usize::MAX)
    }

    /// The same on the well-conditioned columns alone.
    pub fn solve_leading(&self, vector: Vec<f64>) -> Vec<f64> {
        self.solve_on(vector, self.leading)
    }

    fn solve_on(&self, mut vector: Vec<f64>, leading: usize) -> Vec<f64> {
        let width = vector.len() / self.centre.len();
        vector.rotate_right(width);
        for index in (0..vector.len()).rev() {
            vector[index] =
                (vector[index] - self.centre[index / width] * vector[index % width]) / self.unit;
        }
        self.system.solve(&mut vector, leading);
        for index in width..vector.len() {
            vector[index % width] -= self.centre[index / width] * vector[index];
        }
        vector.rotate_left(width);
        vector
    }
}

impl Builder<'_> {
    /// The feature of a column of the factor.
    fn feature(&self, column: usize) -> usize {
        (column / self.outputs.len()).checked_sub(1).unwrap_or(self.gram.centre.len() - 1)
    }

    /// The entry of the L2 penalty's Hessian for two columns of the same feature.
    fn ridge(&self, first: usize, second: usize) -> f64 {
        let (feature, width) = (self.feature(first), self.outputs.len());
        let shared = f64::from(width > 1 && self.hessian.is_shiftable(feature)) / width as f64;
        let l2 = self.hessian.problem.term(feature * self.hessian.problem.outputs()).l2;
        l2 / self.gram.unit * (f64::from(first == second) - shared)
    }

    /// For each column, the length below which what is left of it is rounding; infinite if it is fixed.
    /// `squares` is the diagonal.
    fn noise(&self, squares: &[f64]) -> Vec<f64> {
        let (width, share) = (self.outputs.len(), self.hessian.problem.column_rounding());
        let noise = |column: usize| {
            let (feature, class, first) =
                (self.feature(column), column % width, column / width * width);
            let most_curved =
                || (first..first + width).max_by(|&a, &b| squares[a].total_cmp(&squares[b]));
            let is_fixed = self.hessian.is_fixed(feature, self.outputs.start + class)
                || (width > 1
                    && self.hessian.is_shiftable(feature)
                    && most_curved() == Some(column));
            let uncentred =
                squares[column] + self.gram.centre[column / width].powi(2) * squares[class];
            let of_origin = self.hessian.problem.origin_rounding(feature) * squares[class].sqrt();
            if is_fixed { f64::INFINITY } else { share * uncentred.sqrt() + of_origin }
        };
        (0..squares.len()).map(noise).collect()
    }

    /// `squares` is the diagonal, and `with_ones` gives a column's product with its intercept's.
    fn finish(
        self,
        (order, triangle): (Vec<usize>, Vec<f64>),
        [squares, with_ones, noise]: [&[f64]; 3],
        (least_pivot, leading): (f64, usize),
    ) -> HessianFactor {
        let spread = |j: usize| {
            let ones = squares[j % self.outputs.len()].max(f64::MIN_POSITIVE);
            let variance = squares[j] - with_ones[j] * (with_ones[j] / ones);
            let is_clear = variance > noise[j].powi(2).max(LEAST_DOUBLE_PIVOT * squares[j]);
            if is_clear { variance.sqrt() } else { 0.0 }
        };
        let spreads: Vec<f64> = (0..squares.len()).map(spread).collect();
        let system = Semidefinite::new(triangle, order, &spreads);
        HessianFactor {
            system,
            centre: self.gram.centre,
            unit: self.gram.unit,
            least_pivot,
            leading,
        }
    }

    fn by_cholesky(self, factoring: Factoring) -> Option<HessianFactor> {
        let (width, mut matrix) = (self.outputs.len(), self.gram.matrix());
        let size = self.gram.centre.len() * width;
        for i in width..size {
            (i..(i + 1).next_multiple_of(width))
                .for_each(|j| matrix[i * size + j] += self.ridge(i, j));
        }
        let squares: Vec<f64> = matrix.iter().step_by(size + 1).copied().collect();
        let with_ones: Vec<f64> = (0..size).map(|j| matrix[j % width * size + j]).collect();
        let (noise, mut least_pivot) = (self.noise(&squares), 1.0_f64);
        let rounding = 16.0 * self.hessian.problem.sum_rounding();
        cholesky::factorise_with(&mut matrix, size, |j, pivot| {
            let (share, noise, l2) = (pivot / squares[j], noise[j].powi(2), self.ridge(j, j));
            // The L2 penalty is a part of every pivot that is not rounding.
            let is_sound = match factoring {
                Factoring::Double => {
                    share > CLEAR_PIVOT
                        || (l2 > LEAST_DOUBLE_PIVOT * squares[j] && pivot > 0.5 * l2)
                }
                Factoring::Blocks | Factoring::Lenient => share > LEAST_DOUBLE_PIVOT,
                _ => share > LEAST_SINGLE_PIVOT,
            };
            if is_sound && pivot > noise && pivot.is_finite() {
                least_pivot = least_pivot.min(share);
                return Some(pivot.sqrt());
            }
            let is_dependent = match factoring {
                Factoring::Sampled(_) => noise == f64::INFINITY && squares[j].is_finite(),
                Factoring::Single => squares[j] <= noise && squares[j].is_finite(),
                Factoring::Double => pivot.abs() <= noise.max(rounding * squares[j]),
                _ => true,
            };
            is_dependent.then_some(f64::INFINITY)
        })?;
        Some(self.finish(
            ((0..size).collect(), matrix),
            [&squares, &with_ones, &noise],
            (least_pivot, size),
        ))
    }

    /// With several classes, a row's Hessian is Σₖ cₖ·(eₖ − p)(eₖ − p)ᵀ for p = c/Σc: one row of the
    /// factorised matrix for each class.
    fn by_qr(self) -> HessianFactor {
        let (width, side, curvatures) =
            (self.outputs.len(), self.gram.centre.len(), self.hessian.curvatures);
        let size = side * width;
        let (mut triangle, mut block) = (vec![0.0; size * size], Vec::new());
        // I − 11ᵀ/K is its own square, so the penalty's rows are those of its Hessian, divided by √l2.
        let across = self.hessian.problem.across.map(|across| across.exchange);
        for first in (width..size)
            .step_by(width)
            .filter(|_| across.is_none_or(|exchange| exchange.rank() == 0))
        {
            let root = (self.ridge(first, first) - self.ridge(first, first + 1)).sqrt();
            if width == 1 || root == 0.0 {
                triangle[first * (size + 1)] = self.ridge(first, first).sqrt();
                continue;
            }
            block = vec![0.0; size * width];
            for (a, b) in (0..width).flat_map(|a| (0..width).map(move |b| (a, b))) {
                block[(first + b) * width + a] = self.ridge(first + a, first + b) / root;
            }
            qr::absorb(&mut triangle, size, &mut block);
        }
        let largest =
            |row: usize| curvatures[row * width..][..width].iter().copied().fold(0.0, f64::max);
        let request = self.gram.request(&largest);
        each_centred_batch(
            self.hessian.problem.design,
            &request,
            &self.gram.centre,
            |rows, entries| {
                for k in 0..width {
                    let factor = |row: usize, class: usize| {
                        let own = &curvatures[row * width..][..width];
                        let others = || own[..k].iter().chain(&own[k + 1..]).sum::<f64>();
                        let part = if width == 1 {
                            own[k]
                        } else if class == k {
                            others()
                        } else {
                            -own[class]
                        };
                        (own[k] / self.gram.unit).sqrt() * (part / own.iter().sum::<f64>())
                    };
                    let factors: Vec<Vec<f64>> = (0..width)
                        .map(|class| rows.iter().map(|&row| factor(row, class)).collect())
                        .collect();
                    block.clear();
                    for column in 0..size {
                        let entries = entries[column / width..].iter().step_by(side);
                        block.extend(
                            entries.zip(&factors[column % width]).map(|(x, factor)| x * factor),
                        );
                    }
                    qr::absorb(&mut triangle, size, &mut block);
                }
            },
        );
        if let Some(exchange) = across {
            // Each shard's triangle stands for its rows.
            let own = std::mem::replace(&mut triangle, vec![0.0; size * size]);
            for rank in 0..exchange.count() {
                let entry = |index: usize| {
                    if rank == exchange.rank() {
                        own[index % size * size + index / size]
                    } else {
                        0.0
                    }
                };
                block = (0..size * size).map(entry).collect();
                exchange.sum(&mut block);
                qr::absorb(&mut triangle, size, &mut block);
            }
        }
        let column = |j: usize| triangle[j..].iter().step_by(size);
        let product =
            |i: usize, j: usize| column(i).zip(column(j)).map(|(a, b)| a * b).sum::<f64>();
        let squares: Vec<f64> = (0..size).map(|j| product(j, j)).collect();
        let with_ones: Vec<f64> = (0..size).map(|j| product(j % width, j)).collect();
        let noise = self.noise(&squares);
        let (order, pivoted) = qr::reveal_rank(&triangle, &noise);
        let is_apart = |i: &usize| {
            (LEADING * squares[order[*i]].sqrt()..f64::INFINITY)
                .contains(&pivoted[i * (size + 1)].abs())
        };
        let leading = (0..size).take_while(is_apart).count();
        self.finish((order, pivoted), [&squares, &with_ones, &noise], (0.0, leading))
    }
}
