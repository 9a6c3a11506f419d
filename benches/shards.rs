//! What a fit and `minimize` exchange between shards, beside L-BFGS with a Wolfe search on the same shards.

#[path = "../tests/common/mod.rs"]
mod common;

use argmin::core::{CostFunction, Error, Executor, Gradient};
use argmin::solver::{linesearch::MoreThuenteLineSearch, quasinewton::LBFGS};
use common::data;
use common::problems::Point;
use common::shards::{Thread, on_threads};
use delta_secant::autodiff::Loss;
use delta_secant::models::{Logistic, Sharded};
use delta_secant::shards::{Shards, Sum};
use delta_secant::{Minimizer, Objective};
use ndarray::{Array1, s};
use std::cell::RefCell;
use std::ops::ControlFlow;

const SHARDS: usize = 4;
/// A sum over 100 machines takes 2·⌈log₂ 100⌉ messages in turn and moves its bytes twice
/// (Rabenseifner, 2004). These are the seconds for a message and for a byte.
const NETWORKS: [(&str, f64, f64); 2] =
    [("10 Gb/s, 25 µs", 25e-6, 8e-10), ("100 Gb/s, 2 µs", 2e-6, 8e-11)];

/// Gives argmin's L-BFGS the cost and the gradient of a point from one round, however often it asks.
struct Joint<'a>(&'a Sum<'a, Loss<'a, f64>>, RefCell<(Point, f64, Point)>);

impl Joint<'_> {
    fn at(&self, x: &Point) -> Result<(f64, Point), Error> {
        let last = &mut *self.1.borrow_mut();
        if last.0 != x {
            let (value, gradient) = self.0.cost_and_gradient(x)?.expect("a sum offers both");
            *last = (x.clone(), value, gradient);
        }
        Ok((last.1, last.2.clone()))
    }
}

impl CostFunction for Joint<'_> {
    type Param = Point;
    type Output = f64;

    fn cost(&self, x: &Point) -> Result<f64, Error> {
        Ok(self.at(x)?.0)
    }
}

impl Gradient for Joint<'_> {
    type Param = Point;
    type Gradient = Point;

    fn gradient(&self, x: &Point) -> Result<Point, Error> {
        Ok(self.at(x)?.1)
    }
}

/// The lengths of the sums that each method needs to reach `target`.
fn race(shards: &Thread, loss: Loss<'_, f64>, target: f64) -> Result<[Vec<usize>; 3], Error> {
    let (start, sum) = (loss.zeros(), Sum::new(shards, loss)?);
    shards.rounds.take();
    let minimizer = Minimizer::new().with_callback(|progress| match progress.value <= target {
        true => ControlFlow::Break(()),
        false => ControlFlow::Continue(()),
    });
    assert!(minimizer.minimize(&sum, start.clone())?.report.value <= target);
    let ours = shards.rounds.take();
    let wolfe = |memory: usize| {
        let executor = Executor::new(
            Joint(&sum, RefCell::default()),
            LBFGS::new(MoreThuenteLineSearch::new(), memory),
        );
        let run = executor
            .configure(|s| s.param(start.clone()).target_cost(target).max_iters(20_000))
            .run()?;
        assert!(run.state.best_cost <= target);
        Ok::<_, Error>(shards.rounds.take())
    };
    Ok([ours, wolfe(10)?, wolfe(50)?])
}

fn main() -> Result<(), Error> {
    let (wines, quality) = data::wine();
    let (wide, labels) = data::classification(400, 20_000, 0);
    let (uneven, classes) = data::classification(4000, 500, 1);
    let problems = [
        ("Wine, raw", wines, quality.mapv(|quality| quality > 5)),
        ("Uneven columns", uneven * Array1::logspace(10.0, -1.0, 1.0, 500), classes),
        ("Wide", wide, labels),
    ];
    println!(
        "| Logistic loss | Weights | Method | Rounds | Kilobytes | {} | {} |",
        NETWORKS[0].0, NETWORKS[1].0
    );
    println!("|---|---|---|---|---|---|---|");
    for (name, features, labels) in problems {
        let minimum = Logistic::new(&features, labels.view())?.with_l2(1.0)?.fit()?.report().value;
        let results = on_threads(SHARDS, |shards| {
            let rows = shards.rank()..labels.len();
            let (features, labels) =
                (features.slice(s![rows.clone();SHARDS, ..]), labels.slice(s![rows;SHARDS]));
            let model = Logistic::new(features, labels)?.with_l2(1.0 / SHARDS as f64)?;
            let [ours, short, long] = race(shards, model.loss()?, (1.0 + 1e-8) * minimum)?;
            assert!(Sharded::new(shards, model.with_l2(1.0))?.fit()?.report().converged());
            Ok::<_, Error>([shards.rounds.take(), ours, short, long])
        });
        let methods =
            ["`Sharded::fit`, with its proof", "`minimize`", "Wolfe, 10 pairs", "Wolfe, 50 pairs"];
        for (method, rounds) in
            methods.into_iter().zip(results.into_iter().next().expect("a shard")?)
        {
            let (count, bytes) = (rounds.len(), 8.0 * rounds.iter().sum::<usize>() as f64);
            let [slow, fast] = NETWORKS.map(|(_, message, byte)| {
                1e3 * (14.0 * count as f64 * message + 2.0 * bytes * byte)
            });
            println!(
                "| {name} | {} | {method} | {count} | {:.0} | {slow:.1} ms | {fast:.1} ms |",
                features.ncols(),
                bytes / 1e3
            );
        }
    }
    Ok(())
}
