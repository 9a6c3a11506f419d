//! What the proof costs on smooth losses that descent solves quickly.

use crate::timed;
use delta_secant::argmin::core::{CostFunction, Error, Gradient};
use delta_secant::autodiff::{Graph, Loss};
use delta_secant::ndarray::{Array1, Array2, Axis};
use delta_secant::{Line, Minimizer, Objective};
use ndarray_rand::RandomExt;
use ndarray_rand::rand::{SeedableRng, rngs::StdRng};
use ndarray_rand::rand_distr::StandardNormal;

type Point = Array1<f64>;

/// A loss that hides its graph, and so gets descent alone.
struct Hidden<'s>(&'s Loss<'s>);

impl CostFunction for Hidden<'_> {
    type Param = Point;
    type Output = f64;

    fn cost(&self, x: &Point) -> Result<f64, Error> {
        self.0.cost(x)
    }
}

impl Gradient for Hidden<'_> {
    type Param = Point;
    type Gradient = Point;

    fn gradient(&self, x: &Point) -> Result<Point, Error> {
        self.0.gradient(x)
    }
}

impl Objective for Hidden<'_> {
    fn cost_and_gradient(&self, x: &Point) -> Result<Option<(f64, Point)>, Error> {
        self.0.cost_and_gradient(x)
    }

    fn is_convex(&self) -> bool {
        true
    }

    fn restrict(&self, x: &Point, along: &Point) -> Result<Option<Box<dyn Line<f64> + '_>>, Error> {
        self.0.restrict(x, along)
    }
}

/// Descent alone is stopped one iteration before its end, which leaves out its own check, and its time
/// is scaled up for that.
pub fn compare() {
    println!(
        "| Loss | Size | Ridge | Iterations | Descent alone, ms | With the proof, ms | Ratio | Gap |"
    );
    let mut logs = Vec::new();
    for (rows, columns) in [(300, 10), (20_000, 20), (5000, 300)] {
        let rng = &mut StdRng::seed_from_u64(0);
        let mut normal = |shape| Array2::<f64>::random_using(shape, StandardNormal, rng);
        let x = (normal((rows, columns)) + normal((rows, 1))) * (normal((1, columns)) * 0.3).exp();
        let scores = x.dot(&normal((columns, 4))) / (columns as f64).sqrt() + normal((rows, 4));
        let best =
            |row: usize| (0..4).max_by(|&a, &b| scores[[row, a]].total_cmp(&scores[[row, b]]));
        let (labels, y): (Vec<usize>, _) =
            ((0..rows).filter_map(best).collect(), scores.column(0).to_owned());
        for (kind, ridge) in ["squares", "logistic", "softmax"]
            .into_iter()
            .flat_map(|kind| [(kind, 0.0), (kind, 1.0)])
        {
            let graph = Graph::new();
            let (w, b) = match kind {
                "softmax" => (graph.parameter("w", (columns, 4)), graph.parameter("b", 4)),
                _ => (graph.parameter("w", columns), graph.parameter("b", ())),
            };
            let z = graph.constant(&x).dot(w) + b;
            let fit = match kind {
                "squares" => (z - &y).square().sum(),
                "logistic" => (z * -y.signum()).softplus().sum(),
                _ => (z.log_sum_exp_axis(Axis(1)) - z.pick(&labels)).sum(),
            };
            let loss =
                graph.loss(if ridge > 0.0 { fit + w.square().sum() * ridge } else { fit }).unwrap();
            let alone = |limit| {
                Minimizer::new()
                    .with_max_iterations(limit)
                    .minimize(&Hidden(&loss.clone()), loss.zeros())
            };
            let iterations = alone(10_000).unwrap().report.iterations;
            let before =
                timed(|| alone(iterations - 1)).1 * (iterations + 1) as f64 / iterations as f64;
            let (found, after) =
                timed(|| delta_secant::minimize(&loss.clone(), loss.zeros()).unwrap());
            assert!(found.report.converged());
            logs.push((after / before).ln());
            println!(
                "| {kind} | {rows} × {columns} | {ridge} | {iterations}, {} | {:.2} | {:.2} | {:.2} | {:.0e} |",
                found.report.iterations,
                1e3 * before,
                1e3 * after,
                after / before,
                found.gap / found.report.value
            );
        }
    }
    println!(
        "Geometric mean of the ratios: {:.2}",
        (logs.iter().sum::<f64>() / logs.len() as f64).exp()
    );
}
