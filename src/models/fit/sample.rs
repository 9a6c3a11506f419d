//! Samples and orders that are the same in every run.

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
        let is_drawn = least == 0.0 || uniform(row) * least < weights[row];
        if is_drawn { weights[row].max(least) * inverse } else { 0.0 }
    }
}

/// A fixed pseudo-random permutation. In their given order, correlated neighbours undo each other.
pub fn shuffle<T>(order: &mut [T], seed: usize) {
    let mut state = seed as u64;
    for last in 1..order.len() {
        // Knuth's linear congruential generator for MMIX.
        state =
            state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        order.swap(last, (((state >> 32) * (last as u64 + 1)) >> 32) as usize);
    }
}
