//! Copies of some rows, as a problem of their own.

use super::measures::Kinks;
use crate::kernel::vectorised;
use crate::models::design::{CopiedRows, Survey};
use crate::models::family::Rows;
use crate::models::fit::problem::Problem;
use crate::models::fit::sample::uniform;

pub struct Subset {
    features: CopiedRows,
    targets: Vec<f64>,
    weights: Vec<f64>,
    offsets: Vec<f64>,
    /// The sum of the dual entries that each merged row stands for: the negative ones, and the positive.
    merged: Vec<f64>,
}

/// The rows with weight that are `kept` or `in_doubt`, ascending, unless they are too many to be worth a copy.
pub fn choose(
    problem: &Problem<'_>,
    kept: &[usize],
    in_doubt: impl Fn(usize) -> bool,
) -> Option<Vec<usize>> {
    let (most, mut kept) = (problem.sizes().most_kept_rows(), kept.iter().copied().peekable());
    let is_chosen = |row: &usize| {
        (kept.next_if_eq(row).is_some() || in_doubt(*row)) && problem.rows.weight(*row) > 0.0
    };
    let chosen: Vec<usize> = (0..problem.design.rows()).filter(is_chosen).take(most + 1).collect();
    (1..=most).contains(&chosen.len()).then_some(chosen)
}

impl Subset {
    fn new(problem: &Problem<'_>, rows: &[usize], scale: f64) -> Self {
        let each = |entry: &dyn Fn(usize) -> f64| rows.iter().map(|&row| entry(row)).collect();
        Self {
            features: problem.design.copy_rows(rows),
            targets: each(&|row| problem.rows.targets[row]),
            weights: each(&|row| scale * problem.rows.weight(row)),
            offsets: each(&|row| problem.offsets.map_or(0.0, |all| all[row])),
            merged: Vec::new(),
        }
    }

    /// About `size` rows that weigh as much as all. A larger sample has the rows of a smaller one.
    pub fn sample(problem: &Problem<'_>, size: usize) -> Self {
        let (all, has_weight) =
            (problem.design.rows(), |row: &usize| problem.rows.weight(*row) > 0.0);
        let (share, first) = (size as f64 / all as f64, (0..all).find(has_weight));
        let is_drawn = |row: &usize| uniform(*row) < share || Some(*row) == first;
        Self::new(
            problem,
            &(0..all).filter(is_drawn).filter(has_weight).collect::<Vec<_>>(),
            share.recip(),
        )
    }

    /// The `kept` rows, and the weighted mean of the others that have a negative slope, and of those with a
    /// positive one. Returns the dual entries of all these, and sets those of the others to their slopes.
    pub fn merged(
        problem: &Problem<'_>,
        kept: &[usize],
        residuals: &[f64],
        duals: &mut [f64],
    ) -> (Self, Vec<f64>) {
        let (mut subset, rows, kinks) =
            (Self::new(problem, kept, 1.0), problem.rows, Kinks::of(problem));
        let mut own: Vec<f64> = kept.iter().map(|&row| duals[row]).collect();
        for (row, (dual, residual)) in duals.iter_mut().zip(residuals).enumerate() {
            *dual = kinks.weighted(row)[usize::from(*residual > 0.0)];
        }
        kept.iter().for_each(|&row| duals[row] = 0.0);
        for sign in [-1.0, 1.0] {
            let mut sums = vec![0.0; problem.weight_count() + 1];
            let [weight, target, offset, dual] =
                problem.pass(1).correlating(&mut sums).run([], |part, [], block| {
                    let mut totals = [0.0; 4];
                    for (row, out) in part.zip(block) {
                        let is_merged = f64::from(sign * duals[row] > 0.0);
                        *out = is_merged * rows.weight(row);
                        let offset = problem.offsets.map_or(0.0, |all| all[row]);
                        let terms =
                            [*out, *out * rows.targets[row], *out * offset, is_merged * duals[row]];
                        totals = std::array::from_fn(|i| totals[i] + terms[i]);
                    }
                    totals
                });
            if weight > 0.0 {
                subset.features.push(sums[..problem.weight_count()].iter().map(|sum| sum / weight));
                subset.targets.push(target / weight);
                subset.offsets.push(offset / weight);
                subset.weights.push(weight);
                subset.merged.push(dual);
                own.push(dual);
            }
        }
        (subset, own)
    }

    /// Shares out the subset's dual entries among all rows.
    pub fn spread(&self, kept: &[usize], own: &[f64], duals: &mut [f64]) {
        // The members of a merged row are marked by their sign.
        let mut shares = [1.0; 2];
        for (before, after) in self.merged.iter().zip(&own[kept.len()..]) {
            shares[usize::from(*before > 0.0)] = (after / before).max(0.0);
        }
        let [negative, positive] = shares;
        vectorised!(
            duals
                .iter_mut()
                .for_each(|dual| *dual *= if *dual > 0.0 { positive } else { negative })
        );
        kept.iter().zip(own).for_each(|(&row, &dual)| duals[row] = dual);
    }

    pub fn len(&self) -> usize {
        self.targets.len()
    }

    /// Hands `task` the `whole` problem on these rows alone.
    pub fn with_problem<T>(&self, whole: &Problem<'_>, task: impl FnOnce(&Problem<'_>) -> T) -> T {
        let rows = Rows { targets: &self.targets, weights: Some(&self.weights) };
        // A merged row has many dummies.
        let survey = &Survey {
            dummies: if self.merged.is_empty() { whole.survey.dummies.clone() } else { 0..0 },
            ..whole.survey.clone()
        };
        task(&Problem {
            survey,
            design: &*self.features.design(),
            rows,
            offsets: Some(&self.offsets),
            ..*whole
        })
    }
}
