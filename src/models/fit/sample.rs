//! Samples of the rows that are the same in every run.

/// The weight of each row in a sample of about `size` rows, drawn in proportion to `weights`, whose sum
/// is `total`. The draw depends on the row's number alone.
pub fn sampled_weights(weights: &[f64], total: f64, size: f64) -> impl Fn(usize) -> f64 + Sync {
    let (least, inverse) = (total / size, total.recip());
    move |row| {
        // Two rounds of Fibonacci hashing, which no period in the data will match.
        let mix = |bits: u64| (bits ^ (bits >> 29)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let is_drawn = || {
            (mix(mix(row as u64 + 1)) >> 11) as f64 * least < weights[row] * (1_u64 << 53) as f64
        };
        if least == 0.0 || is_drawn() { weights[row].max(least) * inverse } else { 0.0 }
    }
}
