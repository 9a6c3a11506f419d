//! Problems and harnesses that the tests and the benchmarks share.

// Each test or benchmark target uses a part.
#![allow(dead_code)]

pub mod audit;
pub mod curves;
pub mod data;
pub mod problems;
pub mod race;
pub mod shards;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

/// The size of a seeded sweep: `short` by default, and `long` if the environment variable
/// `LONG_SWEEPS` is set, as it is in `.ci/run`.
pub fn sweep_size<T>(short: T, long: T) -> T {
    if std::env::var_os("LONG_SWEEPS").is_some() { long } else { short }
}

pub fn seeded(seed: u64) -> StdRng {
    StdRng::seed_from_u64(seed)
}

/// A number between 10^`low` and 10^`high`, uniform in its exponent.
pub fn magnitude(rng: &mut StdRng, low: f64, high: f64) -> f64 {
    10.0_f64.powf(rng.gen_range(low..high))
}

pub fn geometric_mean(ratios: impl IntoIterator<Item = f64>) -> f64 {
    let logs: Vec<f64> = ratios.into_iter().map(f64::ln).collect();
    (logs.iter().sum::<f64>() / logs.len() as f64).exp()
}

#[track_caller]
pub fn assert_close(actual: f64, expected: f64, relative: f64) {
    let allowed = relative * expected.abs();
    assert!(
        (actual - expected).abs() <= allowed,
        "{actual:e} is not within {allowed:e} of {expected:e}"
    );
}

/// Asserts that `result` is an error whose message has every one of `words`.
#[track_caller]
pub fn assert_names<T, E: std::fmt::Display>(result: Result<T, E>, words: &[&str]) {
    let Err(error) = result else { panic!("expected an error that names {words:?}") };
    let message = error.to_string();
    assert!(words.iter().all(|word| message.contains(word)), "{message:?} lacks one of {words:?}");
}
