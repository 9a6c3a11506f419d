//! A line search's own time per query, on functions that cost next to nothing.

mod common;

use argmin::core::{CostFunction, Error, Executor, Gradient, LineSearch};
use argmin::solver::linesearch::MoreThuenteLineSearch;
use delta_secant::QuasiExactLineSearch;
use std::cell::Cell;
use std::hint::black_box;

/// Σ (scale·x²/2 + quartic·x⁴/4)
#[derive(Clone, Copy)]
struct Bowl<'a> {
    scale: f64,
    quartic: f64,
    queries: &'a Cell<usize>,
}

impl CostFunction for Bowl<'_> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, x: &Vec<f64>) -> Result<f64, Error> {
        self.queries.set(self.queries.get() + 1);
        Ok(x.iter().map(|x| x * x * (0.5 * self.scale + 0.25 * self.quartic * x * x)).sum())
    }
}

impl Gradient for Bowl<'_> {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    fn gradient(&self, x: &Vec<f64>) -> Result<Vec<f64>, Error> {
        self.queries.set(self.queries.get() + 1);
        Ok(x.iter().map(|x| x * (self.scale + self.quartic * x * x)).collect())
    }
}

fn main() {
    println!(
        "| Line | Variables | Ours, ns a query | Moré-Thuente | Ratio | Ratio a search |\n|---|---|---|---|---|---|"
    );
    for (name, scale, quartic) in
        [("step 1 is right", 1.0, 0.0), ("step 1 overshoots", 7.9, 0.0), ("quartic", 1.0, 5.0)]
    {
        for len in [2, 10_000] {
            let queries = Cell::new(0);
            let bowl = Bowl { scale, quartic, queries: &queries };
            let start: Vec<f64> = (0..len).map(|i| 1.0 + f64::from(i % 2)).collect();
            let (cost, gradient) = (bowl.cost(&start).unwrap(), bowl.gradient(&start).unwrap());
            let direction: Vec<f64> = gradient.iter().map(|entry| -entry).collect();
            // One search as argmin's solvers run it. It returns its number of queries.
            macro_rules! one_search {
                ($search:expr) => {
                    || {
                        queries.set(0);
                        let mut search = $search;
                        search.search_direction(direction.clone());
                        let executor = Executor::new(black_box(bowl), search).ctrlc(false);
                        let run = executor
                            .configure(|s| {
                                s.param(start.clone()).gradient(gradient.clone()).cost(cost)
                            })
                            .run();
                        black_box(run.unwrap());
                        queries.get() as f64
                    }
                };
            }
            let (mut ours, mut theirs) = (
                one_search!(QuasiExactLineSearch::new()),
                one_search!(MoreThuenteLineSearch::new()),
            );
            let [our_time, their_time] =
                common::fastest(50, 200_000 / (len as usize + 200), [&mut ours, &mut theirs]);
            let (our_query, their_query) = (1e9 * our_time / ours(), 1e9 * their_time / theirs());
            println!(
                "| {name} | {len} | {our_query:.0} | {their_query:.0} | {:.2} | {:.2} |",
                our_query / their_query,
                our_time / their_time
            );
        }
    }
}
