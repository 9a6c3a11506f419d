//! Minimises cosh x + cosh y from (300, −20), where argmin's own line searches give up.

use delta_secant::QuasiExactLineSearch;
use delta_secant::argmin::core::{CostFunction, Error, Executor, Gradient};
use delta_secant::argmin::solver::quasinewton::LBFGS;

struct Steep;

impl CostFunction for Steep {
    type Param = Vec<f64>;
    type Output = f64;
    fn cost(&self, x: &Vec<f64>) -> Result<f64, Error> {
        Ok(x.iter().map(|x| x.cosh()).sum())
    }
}

impl Gradient for Steep {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;
    fn gradient(&self, x: &Vec<f64>) -> Result<Vec<f64>, Error> {
        Ok(x.iter().map(|x| x.sinh()).collect())
    }
}

fn main() -> Result<(), Error> {
    let solver = LBFGS::new(QuasiExactLineSearch::new(), 10); // was MoreThuenteLineSearch::new()
    let start = vec![300.0, -20.0];
    let run = Executor::new(Steep, solver).configure(|s| s.param(start).max_iters(100)).run()?;
    println!("{run}");
    assert!(run.state.best_cost < 2.0 + 1e-10);
    Ok(())
}
