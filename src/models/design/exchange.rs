//! Sums across the shards that hold the other rows.

/// Every shard must make the same calls, in the same order.
pub trait Exchange: Sync {
    fn rank(&self) -> usize;

    fn count(&self) -> usize;

    /// Replaces each number by its sum over the shards; by NaN if the transport has failed.
    fn sum(&self, buffer: &mut [f64]);

    /// The same for several buffers, in one round.
    fn sum_all(&self, buffers: &mut [&mut [f64]]) {
        let mut joined = buffers.concat();
        if !joined.is_empty() {
            self.sum(&mut joined);
        }
        let mut sums = joined.into_iter();
        buffers
            .iter_mut()
            .flat_map(|buffer| buffer.iter_mut())
            .zip(&mut sums)
            .for_each(|(out, sum)| *out = sum);
    }

    /// Adds up `sums`, and replaces each of `maxima`, which are not negative, by the largest. In one round.
    fn combine(&self, sums: &mut [f64], maxima: &mut [f64]) {
        let (len, mut all) = (maxima.len(), vec![0.0; maxima.len() * self.count()]);
        all[self.rank() * len..][..len].copy_from_slice(maxima);
        self.sum_all(&mut [sums, &mut all]);
        for (index, largest) in maxima.iter_mut().enumerate() {
            *largest = all[index..].iter().step_by(len).copied().fold(0.0, f64::max);
        }
    }
}
