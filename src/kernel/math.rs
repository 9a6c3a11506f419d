//! Special functions. `exp` and `ln` have no branches or calls, so that loops over them vectorise,
//! and are within a few units in the last place.

use std::f64::consts::{LN_2, LOG2_E, SQRT_2};

/// Adding this rounds a small number to an integer, and leaves that integer in the low bits.
const ROUNDER: f64 = (3_u64 << 51) as f64;
/// ln 2 with its low bits cleared, so that small multiples of it are exact, and the remainder.
const LN_2_HIGH: f64 = f64::from_bits(LN_2.to_bits() & !0xffff_ffff);
const LN_2_LOW: f64 = (LN_2 - LN_2_HIGH) + 2.319_046_813_846_299_6e-17;

/// 1/2!, 1/3!, …: enough of exp's series for |x| ≤ ln 2 / 2.
const EXP_SERIES: [f64; 12] = {
    let mut terms = [0.5; 12];
    let mut i = 1;
    while i < terms.len() {
        terms[i] = terms[i - 1] / (i + 2) as f64;
        i += 1;
    }
    terms
};

/// 1/3, 1/5, …: enough of atanh's series for |x| ≤ 3 − 2√2.
const ATANH_SERIES: [f64; 10] = {
    let mut terms = [0.0; 10];
    let mut i = 0;
    while i < terms.len() {
        terms[i] = 1.0 / (2 * i + 3) as f64;
        i += 1;
    }
    terms
};

/// Horner's rule on pairs of terms, which halves the chain of dependent operations.
#[inline(always)]
fn series<const N: usize>(terms: &[f64; N], x: f64) -> f64 {
    let square = x * x;
    let mut sum = terms[N - 2] + terms[N - 1] * x;
    let mut i = N - 2;
    while i > 0 {
        i -= 2;
        sum = sum * square + (terms[i] + terms[i + 1] * x);
    }
    sum
}

/// 2 to the power of an integer within the range of normal exponents.
#[inline(always)]
fn power_of_two(exponent: f64) -> f64 {
    f64::from_bits((exponent + (ROUNDER + 1023.0)).to_bits() << 52)
}

#[inline(always)]
pub(crate) fn exp(x: f64) -> f64 {
    let x = x.clamp(-750.0, 750.0);
    let exponent = (x * LOG2_E + ROUNDER) - ROUNDER;
    let rest = (x - exponent * LN_2_HIGH) - exponent * LN_2_LOW;
    let mantissa = 1.0 + (rest + rest * rest * series(&EXP_SERIES, rest));
    // In two halves, so that overflow and gradual underflow happen as they should.
    let half = (0.5 * exponent + ROUNDER) - ROUNDER;
    mantissa * power_of_two(half) * power_of_two(exponent - half)
}

/// ln((1 + s)/(1 − s)) for |s| ≤ 3 − 2√2.
#[inline(always)]
fn twice_atanh(s: f64) -> f64 {
    2.0 * (s + s * (s * s) * series(&ATANH_SERIES, s * s))
}

#[inline(always)]
pub(crate) fn ln(x: f64) -> f64 {
    let subnormal = x < f64::MIN_POSITIVE;
    let bits = if subnormal { x * (1_u64 << 54) as f64 } else { x }.to_bits();
    let mantissa = f64::from_bits((bits & ((1 << 52) - 1)) | 1.0_f64.to_bits());
    let biased = f64::from_bits(ROUNDER.to_bits() | (bits >> 52)) - ROUNDER;
    let exponent = biased - if subnormal { 1023.0 + 54.0 } else { 1023.0 };
    let (mantissa, exponent) =
        if mantissa > SQRT_2 { (0.5 * mantissa, exponent + 1.0) } else { (mantissa, exponent) };
    let rest = twice_atanh((mantissa - 1.0) / (mantissa + 1.0));
    let regular = exponent * LN_2_HIGH + (rest + exponent * LN_2_LOW);
    let special = if x == 0.0 {
        f64::NEG_INFINITY
    } else if x < 0.0 {
        f64::NAN
    } else {
        x
    };
    if x > 0.0 && x < f64::INFINITY { regular } else { special }
}

/// ln(1 + x) for x in [0, 1], accurate however small x is.
#[inline(always)]
pub(crate) fn ln_1p_of_unit(x: f64) -> f64 {
    let (above, below, whole) =
        if x > SQRT_2 - 1.0 { (x - 1.0, x + 3.0, LN_2) } else { (x, x + 2.0, 0.0) };
    whole + twice_atanh(above / below)
}

/// From here on, the asymptotic series below are accurate to rounding.
const ASYMPTOTIC: f64 = 12.0;
/// The Bernoulli numbers B₂, B₄, …, B₁₄.
const BERNOULLI: [f64; 7] =
    [1.0 / 6.0, -1.0 / 30.0, 1.0 / 42.0, -1.0 / 30.0, 5.0 / 66.0, -691.0 / 2730.0, 7.0 / 6.0];

/// ψ(x) = (ln Γ)′(x) for x ≥ 0, by ψ(x) = ψ(x + 1) − 1/x and ψ(x) ≈ ln x − 1/2x − Σ B₂ₖ/(2k·x²ᵏ).
pub(crate) fn digamma(mut x: f64) -> f64 {
    let mut sum = 0.0;
    while (0.0..ASYMPTOTIC).contains(&x) {
        (sum, x) = (sum - 1.0 / x, x + 1.0);
    }
    let terms = BERNOULLI.iter().enumerate().rev();
    let tail = terms.fold(0.0, |tail, (k, b)| (tail + b / (2 * k + 2) as f64) / (x * x));
    sum + x.ln() - 0.5 / x - tail
}

/// ψ′(x) for x ≥ 0, by ψ′(x) = ψ′(x + 1) + 1/x² and ψ′(x) ≈ (1 + 1/2x + Σ B₂ₖ/x²ᵏ)/x.
pub(crate) fn trigamma(mut x: f64) -> f64 {
    let mut sum = 0.0;
    while (0.0..ASYMPTOTIC).contains(&x) {
        (sum, x) = (sum + 1.0 / (x * x), x + 1.0);
    }
    let tail = BERNOULLI.iter().rev().fold(0.0, |tail, b| (tail + b) / (x * x));
    sum + (1.0 + 0.5 / x + tail) / x
}

#[cfg(test)]
mod tests {
    use super::*;

    #[track_caller]
    fn assert_agrees(ours: f64, reference: f64, x: f64) {
        let allowed = 3.0 * f64::EPSILON * reference.abs() + 2.0 * f64::from_bits(1);
        let same = ours == reference || (ours.is_nan() && reference.is_nan());
        let close = reference.is_finite() && (ours - reference).abs() <= allowed;
        assert!(same || close, "at {x:e}: {ours:e} against {reference:e}");
    }

    #[test]
    fn exp_and_ln_match_the_standard_library_over_the_whole_range() {
        let edges = [0.0, -0.0, -1.0, f64::NAN, f64::INFINITY, f64::NEG_INFINITY, f64::MAX, 5e-324];
        let sweep = (-200_000..200_000).map(|i| f64::from(i) * 0.003_83);
        for x in sweep.clone().chain(sweep.map(f64::exp)).chain(edges) {
            assert_agrees(exp(x), x.exp(), x);
            assert_agrees(ln(x), x.ln(), x);
            if (0.0..=1.0).contains(&x) {
                assert_agrees(ln_1p_of_unit(x), x.ln_1p(), x);
            }
        }
    }
}
