//! The processes of an MPI communicator as shards.

use super::Shards;
use crate::error::Error;
use mpi::collective::{CommunicatorCollectives, SystemOperation};
use mpi::topology::{CartesianCommunicator, Communicator, SimpleCommunicator};

/// MPI counts the entries of a message in an `i32`.
const LONGEST_MESSAGE: usize = 1 << 28;

macro_rules! shards {
    ($($communicator:ty),*) => {$(
        impl Shards for $communicator {
            fn rank(&self) -> usize {
                Communicator::rank(self) as usize
            }

            fn count(&self) -> usize {
                self.size() as usize
            }

            fn sum(&self, buffer: &mut [f64]) -> Result<(), Error> {
                for piece in buffer.chunks_mut(LONGEST_MESSAGE) {
                    let own = piece.to_vec();
                    self.all_reduce_into(&own[..], piece, SystemOperation::sum());
                }
                Ok(())
            }
        }
    )*};
}
shards!(SimpleCommunicator, CartesianCommunicator);
