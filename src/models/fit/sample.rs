//! Samples of the rows that are the same in every run.

/// A number from 0 to 1 for each row, by two rounds of Fibonacci hashing, which no period in the data will
/// match.
#[inline]
pub fn uniform(row: usize) -> f64 {
    let mix = |bits: u64| (bits ^ (bits >> 29)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (mix(mix(row as u64 + 1)) >> 11) as f64 / (1_u64 << 53) as f64
}

/// The weight of each row in a sample of about `size` rows, drawn in proportion to `weights`, whose sum
/// is `total`.
pub fn sampled_weights(weights: &[f64], total: f64, size: f64) -> impl Fn(usize) -> f64 + Sync {
    let (least, inverse) = (total / size, total.recip());
    move |row| {
        if least == 0.0 || uniform(row) * least < weights[row] {
            weights[row].max(least) * inverse
        } else {
            0.0
        }
    }
}
