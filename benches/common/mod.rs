//! Timing and memory measurement for the benchmarks.

// Each benchmark uses a part.
#![allow(dead_code)]

use std::hint::black_box;
use std::time::Instant;

/// The fastest time of each job in seconds. They take turns, so that all meet the same machine.
pub fn fastest<const N: usize>(
    rounds: usize,
    repeats: usize,
    mut jobs: [&mut dyn FnMut() -> f64; N],
) -> [f64; N] {
    let mut best = [f64::INFINITY; N];
    for _ in 0..rounds {
        for (job, best) in jobs.iter_mut().zip(&mut best) {
            let started = Instant::now();
            for _ in 0..repeats {
                black_box(job());
            }
            *best = best.min(started.elapsed().as_secs_f64() / repeats as f64);
        }
    }
    best
}

pub fn on_threads<T: Send>(threads: usize, job: impl FnOnce() -> T + Send) -> T {
    rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(job)
}
