//! `minimize` on a sum over shards, on threads.

use crate::common::shards::on_threads;
use crate::common::{assert_close, assert_names, data};
use argmin::core::{CostFunction, Gradient};
use delta_secant::autodiff::Graph;
use delta_secant::models::Logistic;
use delta_secant::shards::{Shards, Sum, agree};
use delta_secant::{Error, Minimizer, Newton, Plain, Stop, from_cost, from_fn, minimize};
use ndarray::s;
use std::ops::ControlFlow;
use std::time::Duration;

fn all_equal<T: PartialEq + std::fmt::Debug>(mut results: Vec<T>) -> T {
    assert!(results.iter().all(|result| *result == results[0]), "{results:?}");
    results.swap_remove(0)
}

#[test]
fn uneven_shards_reach_the_fit_of_one_process_and_probe_with_one_number() -> Result<(), Error> {
    // Sorted by class, so that two shards hold one class only. One is empty.
    let (features, labels) = data::classification(300, 12, 0);
    let mut order: Vec<usize> = (0..300).collect();
    order.sort_by_key(|&row| labels[row]);
    let (features, labels) =
        (features.select(ndarray::Axis(0), &order), labels.select(ndarray::Axis(0), &order));
    let signed =
        &features * &labels.mapv(|y| if y { -1.0 } else { 1.0 }).insert_axis(ndarray::Axis(1));
    let whole = Logistic::new(&features, labels.view())?.without_intercept().with_l2(2.0)?.fit()?;

    let (found, rounds) = all_equal(on_threads(4, |shards| {
        let cuts = [0, 20, 20, 290, 300];
        let rows = signed.slice(s![cuts[shards.rank()]..cuts[shards.rank() + 1], ..]);
        let graph = Graph::new();
        let weights = graph.parameter("w", 12);
        let mut cost = weights.square().sum() * 0.25;
        if !rows.is_empty() {
            cost += graph.constant(rows).dot(weights).softplus().sum();
        }
        let sum = Sum::new(shards, graph.loss(cost).unwrap()).unwrap();
        let by_newton = Minimizer::with_solver(Newton::new()).minimize(&sum, sum.part().zeros());
        shards.rounds.take();
        ([by_newton.unwrap(), minimize(&sum, sum.part().zeros()).unwrap()], shards.rounds.take())
    }));
    for found in &found {
        assert!(found.report.converged(), "{}", found.report);
        assert_close(found.report.value, whole.report().value, 1e-10);
    }
    let (report, count) =
        (found[1].report, |len: usize| rounds.iter().filter(|&&l| l == len).count() as u64);
    assert_eq!((count(12 + 3), count(4)), (report.gradient_queries, 1));
    assert!(count(1) >= report.iterations && rounds.len() as u64 == count(1) + count(12 + 3) + 1);
    Ok(())
}

#[test]
fn closures_with_or_without_a_gradient_and_with_a_domain_are_added_up() {
    // Σ (x − k·ln x) for k = 0, 1, 5 is least at 2.
    let found = all_equal(on_threads(3, |shards| {
        let k = [0.0, 1.0, 5.0][shards.rank()];
        let cost = |x: &f64| if k == 0.0 { *x } else { x - k * x.ln() };
        let joint = Sum::new(shards, from_fn(|x: &f64| (cost(x), 1.0 - k / x))).unwrap();
        let alone = Sum::new(shards, from_cost(cost)).unwrap();
        [minimize(&joint, 900.0).unwrap(), minimize(&alone, 900.0).unwrap()]
    }));
    assert!(
        found.iter().all(|found| found.report.converged() && (found.x - 2.0).abs() < 1e-5),
        "{found:?}"
    );
}

/// cosh, until it fails at one query.
struct Failing(std::cell::Cell<i32>);

impl Failing {
    fn answer(&self, value: f64) -> Result<f64, argmin::core::Error> {
        self.0.set(self.0.get() - 1);
        if self.0.get() == 0 {
            Err(argmin::core::Error::msg("the disk is full"))
        } else {
            Ok(value)
        }
    }
}

impl CostFunction for Failing {
    type Param = f64;
    type Output = f64;

    fn cost(&self, x: &f64) -> Result<f64, argmin::core::Error> {
        self.answer(x.cosh())
    }
}

impl Gradient for Failing {
    type Param = f64;
    type Gradient = f64;

    fn gradient(&self, x: &f64) -> Result<f64, argmin::core::Error> {
        self.answer(x.sinh())
    }
}

#[test]
fn a_failure_on_one_shard_is_the_same_error_on_all() {
    for query in 1..10 {
        let errors = on_threads(3, |shards| {
            let part = Plain(Failing((if shards.rank() == 1 { query } else { -1 }).into()));
            minimize(&Sum::new(shards, part).unwrap(), 7.3).map_err(|error| error.to_string())
        });
        assert_eq!(all_equal(errors), Err("shard 1: the disk is full".to_owned()));
    }
    for start in [vec![f64::NAN], vec![1.0, 2.0], vec![0.5]] {
        let errors = on_threads(3, |shards| {
            let sum =
                Sum::new(shards, from_fn(|x: &Vec<f64>| (x[0].cosh(), vec![x[0].sinh()]))).unwrap();
            minimize(&sum, if shards.rank() == 2 { start.clone() } else { vec![1.0] })
                .map_err(|e| e.to_string())
        });
        assert_names(all_equal(errors), &["shard 2", "another start"]);
    }
    let loaded = on_threads(3, |shards| {
        agree(shards, ["1", "é", "x"][shards.rank()].parse::<u8>())
            .map_err(|error| error.to_string())
    });
    assert_names(all_equal(loaded), &["shard 1", "invalid digit"]);
}

#[test]
fn a_callback_or_a_time_limit_on_one_shard_stops_all() {
    for (iterations, stop) in
        [(100, Stop::Cancelled), (100, Stop::TimeLimit), (2, Stop::IterationLimit)]
    {
        let reports = on_threads(2, |shards| {
            let is_impatient = shards.rank() == 1;
            let time = if is_impatient && stop == Stop::TimeLimit {
                Duration::ZERO
            } else {
                Duration::MAX
            };
            let minimizer = Minimizer::new().with_max_iterations(iterations).with_time_limit(time);
            let minimizer = minimizer.with_callback(|progress| {
                match is_impatient && progress.iterations == 2 {
                    true => ControlFlow::Break(()),
                    false => ControlFlow::Continue(()),
                }
            });
            let sum =
                Sum::new(shards, crate::common::problems::rosenbrock(ndarray::array![-1.2, 1.0]))
                    .unwrap();
            minimizer.minimize(&sum, sum.part().start.clone()).unwrap().report
        });
        let report = all_equal(reports);
        assert!(report.stop == stop && report.iterations <= 3, "{report}");
    }
}
