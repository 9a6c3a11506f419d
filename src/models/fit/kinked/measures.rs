//! Where the rows stand against their kinks.

use crate::kernel::vector::{dot, sum, update};
use crate::models::family::{Evaluated, Rows};
use crate::models::fit::point::finish_scores;
use crate::models::fit::problem::Problem;

/// Rows that are evaluated at a time.
const BLOCK: usize = 1024;

/// The slopes on either side of each row's kink. They depend on the sign of its target alone.
#[derive(Clone, Copy)]
pub struct Kinks<'a> {
    rows: Rows<'a>,
    ends: [[f64; 2]; 2],
}

impl<'a> Kinks<'a> {
    pub fn of(problem: &Problem<'a>) -> Self {
        Self { rows: problem.rows, ends: [0.0, 1.0].map(|target| problem.family.kink(target)) }
    }

    /// For a sample weight of 1.
    #[inline]
    pub fn ends(&self, row: usize) -> [f64; 2] {
        self.ends[usize::from(self.rows.targets[row] > 0.0)]
    }

    #[inline]
    pub fn weighted(&self, row: usize) -> [f64; 2] {
        self.ends(row).map(|slope| slope * self.rows.weight(row))
    }

    /// Whether a row is on the other side of its kink than its dual entry says.
    #[inline]
    pub fn has_crossed(&self, row: usize, dual: f64, residual: f64) -> bool {
        let [lowest, highest] = self.weighted(row);
        residual * (dual - 0.5 * (lowest + highest)) < 0.0
    }
}

/// Each row's distance from its kink, with a sign; 0 without weight.
pub fn residuals(problem: &Problem<'_>, coefficients: &[f64], out: &mut [f64]) {
    let origin = problem.family.origin();
    problem.pass(1).scoring(coefficients).run([out], |rows, [out], block| {
        finish_scores(problem, rows.clone(), block);
        update(out, block, &problem.rows.targets[rows.clone()], move |_, z, y| z - (y - origin));
        problem.clear_ignored(rows, out);
        []
    });
}

/// The objective, the rows' part of the gap, and the gap that rounding alone can cause.
pub fn standing(
    problem: &Problem<'_>,
    coefficients: &[f64],
    duals: &[f64],
    residuals: &[f64],
) -> [f64; 3] {
    let (family, origin) = (problem.family, problem.family.origin());
    let [loss, gap, size] = problem.sum_rows([], |all, []| {
        let (mut sums, mut buffers) = ([0.0; 3], [[0.0; BLOCK]; 3]);
        for top in all.clone().step_by(BLOCK) {
            let part = top..all.end.min(top + BLOCK);
            let [scores, slopes, curvatures] =
                buffers.each_mut().map(|buffer| &mut buffer[..part.len()]);
            let rows = problem.rows.part(part.clone());
            update(scores, &residuals[part.clone()], rows.targets, move |_, r, y| r + (y - origin));
            sums[0] += family.derivatives(rows, scores, [slopes, curvatures])[0];
            sums[1] +=
                family.brackets(&Evaluated { rows, scores, slopes, curvatures }, 1.0, &duals[part]);
            update(slopes, scores, rows.targets, move |_, z, y| z.abs().min((y - origin).abs()));
            sums[2] += rows.weights.map_or_else(|| sum(slopes), |all| dot(slopes, all));
        }
        sums
    });
    [
        loss + problem.penalty.value(&coefficients[..problem.weight_count()]),
        gap,
        4.0 * f64::EPSILON * size,
    ]
}

/// About the median magnitude of the entries that are not 0. Wild rows do not move it.
pub fn median_size(entries: &[f64]) -> Option<f64> {
    let some = entries.iter().step_by(entries.len().div_ceil(BLOCK));
    let mut sizes: Vec<f64> = some.map(|entry| entry.abs()).filter(|size| *size > 0.0).collect();
    let middle = sizes.len() / 2;
    (!sizes.is_empty()).then(|| *sizes.select_nth_unstable_by(middle, f64::total_cmp).1)
}

/// Makes Σθ zero if there is an intercept. Each entry inside its interval takes a share of the change that
/// is in proportion to its room.
pub fn balance(problem: &Problem<'_>, duals: &mut [f64]) {
    let kinks = Kinks::of(problem);
    let room = |row: usize, dual: f64| {
        let [lowest, highest] = kinks.weighted(row);
        (dual - lowest).min(highest - dual)
    };
    let (excess, total) =
        (sum(duals), duals.iter().enumerate().map(|(row, &dual)| room(row, dual)).sum::<f64>());
    if problem.intercept && total > excess.abs() {
        duals
            .iter_mut()
            .enumerate()
            .for_each(|(row, dual)| *dual -= excess / total * room(row, *dual));
    }
}
