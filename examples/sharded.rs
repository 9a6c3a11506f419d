//! Fits a logistic regression to rows that are spread over MPI processes, and compares the result
//! with a fit in one process.
//!
//! ```sh
//! cargo build --release --features mpi --example sharded
//! mpirun -n 3 target/release/examples/sharded [rows]
//! ```

use delta_secant::minimize;
use delta_secant::models::{Logistic, Sharded};
use delta_secant::ndarray::{Array1, Array2};
use delta_secant::shards::{Shards, Sum, agree};
use rand::{Rng, SeedableRng, rngs::StdRng};
use std::time::Instant;

const COLUMNS: usize = 50;
const L2: f64 = 1.0;

/// Stands for reading some rows from a file.
fn read(rows: std::ops::Range<usize>) -> (Array2<f64>, Array1<bool>) {
    let (mut features, mut labels) = (Array2::zeros((rows.len(), COLUMNS)), Vec::new());
    for (index, mut row) in rows.zip(features.rows_mut()) {
        let rng = &mut StdRng::seed_from_u64(index as u64);
        let common: f64 = rng.gen_range(-1.0..1.0);
        row.map_inplace(|x| *x = common + rng.gen_range(-1.0..1.0));
        labels.push(row[0] - row[1] + 0.1 * row.sum() > rng.gen_range(-3.0..3.0));
    }
    (features, labels.into())
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let universe = mpi::initialize().ok_or("MPI is already running")?;
    let world = universe.world();
    let (rank, count) = (world.rank(), world.count());
    let rows: usize = std::env::args().nth(1).map_or(Ok(30_000), |rows| rows.parse())?;

    // Each process has its own rows. An error on one is an error on all.
    let (features, labels) = read(rank * rows / count..(rank + 1) * rows / count);
    let own = || Logistic::shard(&features, labels.view());
    let started = Instant::now();
    let fit = Sharded::new(&world, own().and_then(|model| model.with_l2(L2)))?.fit()?;
    let fit_time = started.elapsed();

    // Any smooth objective can be summed too. Here each process takes its share of the penalty.
    let model = agree(&world, own().and_then(|model| model.with_l2(L2 / count as f64)))?;
    let loss = Sum::new(&world, agree(&world, model.loss())?)?;
    let started = Instant::now();
    let found = minimize(&loss, loss.part().zeros())?;

    if rank == 0 {
        println!("minimize on {count} processes: {} in {:.2?}", found.report, started.elapsed());
        println!("fit on {count} processes: {} in {fit_time:.2?}", fit.report());
        let (features, labels) = read(0..rows);
        let whole = Logistic::new(&features, labels.view())?.with_l2(L2)?;
        let alone = whole.fit()?;
        println!("fit on one process: {}", alone.report());

        // Each result is evaluated afresh on all the rows, which has a rounding error of its own.
        let loss = whole.loss()?;
        let excess = |x: &Array1<f64>| {
            loss.value_and_gradient(x).map(|(value, _)| (value - alone.report().value).abs())
        };
        let rounding = 1e-14 * alone.report().value;
        let coefficients = fit.weights().iter().copied().chain([fit.intercept()]).collect();
        assert!(fit.report().converged());
        assert!(excess(&coefficients)? <= fit.gap() + alone.gap() + rounding);
        // `minimize` proves no gap here, so its tolerance stands in for one.
        assert!(found.report.converged());
        assert!(excess(&found.x)? <= alone.gap() + 4e-11 * alone.report().value);
    }
    Ok(())
}
