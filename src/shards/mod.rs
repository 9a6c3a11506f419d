//! Rows in shards: each process holds some of the data, and all run the same program.
//!
//! All that passes between them is sums, through [`Shards`]. The feature `mpi` implements that for
//! the communicators of the `mpi` crate. [`Sum`] makes one objective of the shards' own.
//! `examples/sharded.rs` is a whole program.

#[cfg(feature = "mpi")]
mod mpi;
mod sum;

pub use sum::Sum;

use crate::error::{Error, require};

/// The processes or threads that share a problem, as one of them sees it.
pub trait Shards {
    /// Which of them this is, counted from 0.
    fn rank(&self) -> usize;

    /// How many there are.
    fn count(&self) -> usize;

    /// Replaces `buffer` with its sum over all shards, as `MPI_Allreduce` does. All call this in the
    /// same order and with equal lengths, and must get the very same bits.
    ///
    /// # Errors
    /// If the transport fails.
    fn sum(&self, buffer: &mut [f64]) -> Result<(), Error>;
}

/// Passes each shard's `result` on if none has failed. All shards must call it.
///
/// Use it on whatever can fail on one shard alone, such as reading its rows. A shard that returned
/// early would leave the others waiting.
///
/// # Errors
/// The same on all shards: [`Error::Problem`], with the rank and the message of the first that failed.
pub fn agree<T, E: std::fmt::Display>(
    shards: &dyn Shards,
    result: Result<T, E>,
) -> Result<T, Error> {
    let message = result.as_ref().err().map(|error| format!("shard {}: {error}", shards.rank()));
    let lengths = gather(shards, message.as_ref().map_or(0.0, |message| message.len() as f64))?;
    let first = lengths.iter().position(|&length| length > 0.0);
    let first = match (first, result) {
        (None, Ok(value)) => return Ok(value),
        (first, _) => first.unwrap_or(shards.rank()),
    };
    let mut bytes: Vec<f64> = match message.filter(|_| first == shards.rank()) {
        Some(message) => message.bytes().map(f64::from).collect(),
        None => vec![0.0; lengths[first] as usize],
    };
    shards.sum(&mut bytes)?;
    let bytes: Vec<u8> = bytes.into_iter().map(|byte| byte as u8).collect();
    Err(Error::Problem(argmin::core::Error::msg(String::from_utf8_lossy(&bytes).into_owned())))
}

/// Each shard's `value`, by rank.
pub(crate) fn gather(shards: &dyn Shards, value: f64) -> Result<Vec<f64>, Error> {
    let (rank, count) = (shards.rank(), shards.count());
    require("rank", "below the number of shards", rank as f64, rank < count)?;
    let mut values = vec![0.0; count];
    values[rank] = value;
    shards.sum(&mut values).map(|()| values)
}
