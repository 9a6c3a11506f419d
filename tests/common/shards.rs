//! Shards on threads, which count what they exchange.

use delta_secant::Error;
use delta_secant::shards::Shards;
use std::cell::Cell;
use std::sync::mpsc::{Receiver, Sender, channel};

/// One thread's end. If another thread has returned, a sum panics where MPI would hang.
pub struct Thread {
    rank: usize,
    to: Vec<Sender<Vec<f64>>>,
    from: Vec<Receiver<Vec<f64>>>,
    /// The length of each buffer that was added up.
    pub rounds: Cell<Vec<usize>>,
}

impl Shards for Thread {
    fn rank(&self) -> usize {
        self.rank
    }

    fn count(&self) -> usize {
        self.to.len()
    }

    fn sum(&self, buffer: &mut [f64]) -> Result<(), Error> {
        self.to.iter().for_each(|to| to.send(buffer.to_vec()).expect("a shard has left"));
        buffer.fill(0.0);
        for from in &self.from {
            let part = from.recv().expect("a shard has left");
            assert_eq!(part.len(), buffer.len(), "the shards are out of step");
            buffer.iter_mut().zip(part).for_each(|(sum, part)| *sum += part);
        }
        let mut rounds = self.rounds.take();
        rounds.push(buffer.len());
        self.rounds.set(rounds);
        Ok(())
    }
}

/// What `program` returns on each of `count` threads.
pub fn on_threads<T: Send>(count: usize, program: impl Fn(&Thread) -> T + Sync) -> Vec<T> {
    let new = |rank| Thread { rank, to: Vec::new(), from: Vec::new(), rounds: Cell::default() };
    let mut threads: Vec<Thread> = (0..count).map(new).collect();
    for (sender, receiver) in (0..count).flat_map(|i| (0..count).map(move |j| (i, j))) {
        let (to, from) = channel();
        threads[sender].to.push(to);
        threads[receiver].from.push(from);
    }
    std::thread::scope(|scope| {
        let program = &program;
        let running: Vec<_> =
            threads.into_iter().map(|t| scope.spawn(move || program(&t))).collect();
        running.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}
