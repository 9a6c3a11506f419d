//! The diagonal matrix H₀ from which L-BFGS starts its updates.

use super::pair::Pair;
use crate::kernel::Real;
use crate::kernel::vector::{largest, sum, sum_over, update};
use crate::precision::{narrow, widen};

/// The variables' scales are estimated from up to 10 of the newest pairs, and no fewer than 4.
const PAIRS: std::ops::RangeInclusive<usize> = 4..=10;

/// A variable is stiff if its curvature is this many times the median.
const STIFF: f64 = 1e8;

/// H₀ = γ·D, for `pairs` that end with the `newest`.
pub(super) fn initial_inverse<F: Real>(pairs: &[Pair<F>], newest: &Pair<F>) -> Vec<F> {
    let mut diagonal =
        variable_scales(pairs, newest).unwrap_or_else(|| vec![F::one(); newest.step.len()]);
    // The usual γ = sᵀy/yᵀDy is the least inverse curvature that the pair supports, and sᵀD⁻¹s/sᵀy is
    // the greatest. Too small a γ is slow to correct, so go a quarter of the way in the exponent.
    let least = newest.cosine / sum_over(&newest.change, &diagonal, |y, d| y * y * d);
    let greatest = sum_over(&newest.step, &diagonal, |s, d| s * s / d) / newest.cosine;
    let gamma = newest.ratio * least * (greatest / least).sqrt().sqrt();
    diagonal.iter_mut().for_each(|entry| *entry *= gamma);
    diagonal
}

/// The diagonal D that best satisfies the secant equations D·y = s, if the variables differ in scale.
///
/// The misfit Σₖ (sₖᵀD⁻¹sₖ + yₖᵀDyₖ)/sₖᵀyₖ is least at Dᵢ = √(Sᵢ/Yᵢ), where Sᵢ = Σₖ sₖᵢ²/sₖᵀyₖ and
/// Yᵢ = Σₖ yₖᵢ²/sₖᵀyₖ. It is then 2·Σ√(SᵢYᵢ), against 2·√(ΣSᵢ·ΣYᵢ) for the best scalar.
fn variable_scales<F: Real>(pairs: &[Pair<F>], newest: &Pair<F>) -> Option<Vec<F>> {
    let [mut steps, mut changes] = [(); 2].map(|()| vec![F::zero(); newest.step.len()]);
    for pair in pairs.iter().rev().take(*PAIRS.end()) {
        let ratio = pair.ratio / newest.ratio;
        let (of_step, of_change) = (ratio / pair.cosine, (ratio * pair.cosine).recip());
        update(&mut steps, &pair.step, &pair.step, move |sum, s, _| sum + of_step * s * s);
        update(&mut changes, &pair.change, &pair.change, move |sum, y, _| sum + of_change * y * y);
    }
    if let Some(scales) = against_stiff_variables(&changes) {
        return Some(scales);
    }
    (pairs.len() >= *PAIRS.start()).then_some(())?;
    let (per_step, per_change) = (sum(&steps).recip(), sum(&changes).recip());
    let against_scalar =
        sum_over(&steps, &changes, move |s, y| (s * per_step * (y * per_change)).sqrt());
    // The misfit is 2 a pair if D is exact, and 2/cos if the scaled s and y are at an angle.
    let count = pairs.len().min(*PAIRS.end()) as f64;
    let cosine = count * widen(per_step.sqrt() * per_change.sqrt() / against_scalar);
    // A penalty gives wide data many equal eigenvalues, which a scalar deals with in one step and a
    // diagonal spreads out. So D must fit at all, and the worse it fits, the more it must beat a scalar.
    (widen(against_scalar) < 0.7 * cosine.min(1.0) && cosine > 0.2).then_some(())?;
    // The floor keeps a variable that has not moved, or whose slope has not, at a finite scale.
    let floor = F::epsilon() / narrow(steps.len() as f64);
    let scale = move |s: F, y: F, _| ((s * per_step + floor) / (y * per_change + floor)).sqrt();
    update(&mut steps, &changes, &changes, scale);
    is_widely_spread(&steps).then_some(steps)
}

/// Dᵢ = 1/Yᵢ, up to that of the median variable, if some variable is stiff.
///
/// The weight of a date column is. Steps then move that weight alone, so they cannot show the other
/// variables' scales. The gradient can, since yᵢ²/sᵀy ≤ Hᵢᵢ for any step.
fn against_stiff_variables<F: Real>(changes: &[F]) -> Option<Vec<F>> {
    let sample = changes.iter().step_by(1 + changes.len() / 64).map(|&sum| widen(sum));
    let mut sample: Vec<f64> = sample.filter(|&sum| sum > 0.0).collect();
    let middle = sample.len().checked_sub(1)? / 2;
    let median = narrow::<F>(*sample.select_nth_unstable_by(middle, f64::total_cmp).1);
    (widen(largest(changes) / median) > STIFF)
        .then(|| changes.iter().map(|&sum| median / sum.max(median)).collect())
}

/// Whether scales differ throughout, by the mean absolute deviation of their logarithms. A few odd
/// variables, such as an intercept, are better left to the pairs.
fn is_widely_spread<F: Real>(scales: &[F]) -> bool {
    let sample = scales.iter().step_by(1 + scales.len() / 1024);
    let logarithms: Vec<f64> = sample.map(|&scale| widen(scale).ln()).collect();
    let mean = sum(&logarithms) / logarithms.len() as f64;
    let deviation = sum_over(&logarithms, &logarithms, move |log, _| (log - mean).abs());
    deviation > 0.5 * logarithms.len() as f64
}
