//! The objective at coefficients that cancel in the scores, with twice the digits in those sums.

use super::origin::moved;
use crate::kernel::wide::Wide;
use crate::models::fit::problem::Problem;

/// The rows are copied in this many parts, which bounds the memory needed.
const PARTS: usize = 32;

/// The objective at the user's `coefficients`. It takes as long as some tens of passes.
pub fn precise_value(problem: &Problem<'_>, coefficients: &[f64]) -> f64 {
    let (rows, outputs) = (problem.design.rows(), problem.outputs());
    let intercepts: Vec<Wide> =
        (0..outputs).map(|k| moved(problem, coefficients, k, -1.0)).collect();
    let (height, mut loss) = (rows.div_ceil(PARTS).max(1), [0.0]);
    for part in (0..rows).step_by(height).map(|top| top..rows.min(top + height)) {
        let copies = problem.design.copy_rows(&part.clone().collect::<Vec<_>>());
        let score = |index: usize| {
            let (row, k) = (index / outputs, index % outputs);
            let offset = problem.offsets.map_or(0.0, |all| all[part.start + row]);
            let add = |sum: Wide, (j, x): (usize, f64)| sum.plus(x, coefficients[j * outputs + k]);
            copies.entries(row).fold(intercepts[k].plus(offset, 1.0), add).0
        };
        let mut scores: Vec<f64> = (0..part.len() * outputs).map(score).collect();
        problem.clear_ignored(part.clone(), &mut scores);
        loss[0] += problem.family.loss(problem.rows.part(part), &scores);
    }
    problem.add_across(&mut [&mut loss]);
    loss[0] + problem.penalty.value(&coefficients[..problem.weight_count()])
}
