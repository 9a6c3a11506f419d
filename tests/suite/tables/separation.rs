//! Whether a minimum exists, by the simplex method.
//!
//! There is none just if some direction of the unpenalised weights, within their bounds, raises no
//! row's loss and lowers one (Albert and Anderson, 1984). Write that as A·d ≥ 0 and B·d ≥ 0 with
//! A·d ≠ 0. By Farkas' lemma there is no such d just if Aᵀ(1 + u) + Bᵀv = 0 for some u, v ≥ 0.

use super::problem::{Family, Problem};
use super::wide::Wide;

const PRIME: u128 = (1 << 61) - 1;

/// A rational number, as an approximation that gives its sign, and as its residue modulo a prime,
/// which tells whether it is exactly zero. Separation often hangs on ties.
#[derive(Clone, Copy, Default)]
struct Exact(Wide, u128);

impl Exact {
    fn new(number: f64) -> Self {
        if number == 0.0 {
            return Self::default();
        }
        let bits = number.abs().to_bits();
        // The exponent's bias is 1075, and 2⁶¹ is 1.
        let shift = ((bits >> 52) as i32 - 1075).rem_euclid(61);
        let residue = (u128::from(bits & ((1 << 52) - 1) | 1 << 52) << shift) % PRIME;
        Self(Wide::new(number), if number < 0.0 { PRIME - residue } else { residue })
    }

    /// self − a·b.
    fn minus(self, a: Self, b: Self) -> Self {
        match (self.1 + PRIME - a.1 * b.1 % PRIME) % PRIME {
            0 => Self::default(),
            residue => Self(self.0 - a.0 * b.0, residue),
        }
    }

    /// −1/self, by Fermat's little theorem.
    fn negative_inverse(self) -> Self {
        let power = (0..61).rev().fold(1, |power, bit| {
            power * power % PRIME * if (PRIME - 2) >> bit & 1 == 1 { self.1 } else { 1 } % PRIME
        });
        Self(Wide::new(-1.0) / self.0, PRIME - power)
    }

    fn is_positive(self) -> bool {
        self.0.0 > 0.0
    }
}

/// Whether Σ xₖ·columnₖ = target for some x ≥ 0: the simplex method's first phase, by Bland's rule.
fn is_in_cone(columns: &[Vec<f64>], target: &[Exact]) -> bool {
    let (zero, last) = (Exact::default(), columns.len());
    let row_of = |(i, &target): (usize, &Exact)| -> Vec<Exact> {
        let sign = Exact::new(if target.is_positive() { -1.0 } else { 1.0 });
        let entries = columns.iter().map(|column| Exact::new(column[i])).chain([target]);
        entries.map(|entry| zero.minus(sign, entry)).collect()
    };
    let mut rows: Vec<Vec<Exact>> = target.iter().enumerate().map(row_of).collect();
    // The column that is basic in each row; none while that is the row's artificial variable.
    let mut basis: Vec<Option<usize>> = vec![None; rows.len()];
    for _ in 0..10_000 {
        let total = |k: usize| {
            let artificial = rows.iter().zip(&basis).filter(|(_, basic)| basic.is_none());
            artificial.fold(zero, |sum, (row, _)| sum.minus(Exact::new(-1.0), row[k]))
        };
        if !total(last).is_positive() {
            return true;
        }
        let Some(k) = (0..last).find(|&k| total(k).is_positive()) else { return false };
        let blocks_sooner = |a: usize, b: usize| {
            let first = zero.minus(rows[a][last], rows[b][k]);
            let lead = first.minus(zero.minus(Exact::new(1.0), rows[b][last]), rows[a][k]);
            if lead.1 == 0 { basis[a] < basis[b] } else { lead.is_positive() }
        };
        let candidates = (0..rows.len()).filter(|&i| rows[i][k].is_positive());
        let pivot = candidates.reduce(|a, b| if blocks_sooner(a, b) { a } else { b }).unwrap();
        let scale = rows[pivot][k].negative_inverse();
        let scaled: Vec<Exact> =
            rows[pivot].iter().map(|&entry| zero.minus(scale, entry)).collect();
        for row in &mut rows {
            let multiple = row[k];
            row.iter_mut().zip(&scaled).for_each(|(entry, &by)| *entry = entry.minus(multiple, by));
        }
        (rows[pivot], basis[pivot]) = (scaled, Some(k));
    }
    panic!("the simplex method cycles")
}

pub fn has_minimum(problem: &Problem) -> bool {
    let (penalty, classes) = (problem.penalty(), problem.classes());
    let free: Vec<(usize, usize)> = (0..=problem.columns())
        .filter(|&j| penalty.is_free(j) && problem.rounded_copy != Some(j))
        .flat_map(|j| (0..classes).map(move |k| (j, k)))
        .collect();
    let (mut gains, mut limits): (Vec<Vec<f64>>, Vec<Vec<f64>>) = Default::default();
    for (i, _) in problem.rows() {
        let y = problem.targets[i];
        let row = |sign: &dyn Fn(usize) -> f64| -> Vec<f64> {
            free.iter().map(|&(j, k)| sign(k) * problem.entry(i, j)).collect()
        };
        match problem.family {
            Family::Logistic => gains.push(row(&|_| 2.0 * y - 1.0)),
            Family::Multinomial => gains.extend(
                (0..classes)
                    .filter(|&other| other != y as usize)
                    .map(|other| row(&|k| f64::from(k == y as usize) - f64::from(k == other))),
            ),
            Family::Poisson | Family::Tweedie(_) if y == 0.0 => gains.push(row(&|_| -1.0)),
            Family::Poisson | Family::Tweedie(_) => limits.extend([row(&|_| 1.0), row(&|_| -1.0)]),
            // These losses are piecewise quadratic and bounded below.
            Family::Squares | Family::Huber(_) | Family::Quantile(_) | Family::Svm => return true,
        }
    }
    for (at, &(j, _)) in free.iter().enumerate() {
        for (bound, sign) in problem.bounds_of(j).into_iter().zip([1.0, -1.0]) {
            if bound.is_finite() {
                limits.push((0..free.len()).map(|a| if a == at { sign } else { 0.0 }).collect());
            }
        }
    }
    let negated_sum = |a: usize| {
        gains
            .iter()
            .fold(Exact::default(), |sum, row| sum.minus(Exact::new(1.0), Exact::new(row[a])))
    };
    let target: Vec<Exact> = (0..free.len()).map(negated_sum).collect();
    is_in_cone(&[gains, limits].concat(), &target)
}
