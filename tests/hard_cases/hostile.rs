//! Costs that return anything at all, and something else each time.

use crate::common::problems::Case;
use crate::common::{magnitude, seeded};
use crate::runners::{our_runs, scalar_searches};
use argmin::core::Executor;
use delta_secant::solver::L1Ball;
use delta_secant::{FrankWolfe, GrowingBacktrackingLineSearch, ProbeRule, QuasiExactLineSearch};
use ndarray::array;
use rand::Rng;
use rand::rngs::StdRng;
use std::cell::RefCell;

fn anything(rng: &mut StdRng) -> f64 {
    let specials = [
        f64::NAN,
        f64::INFINITY,
        f64::NEG_INFINITY,
        0.0,
        -0.0,
        5e-324,
        f64::MAX,
        f64::MIN,
        1.0,
        1.0 + f64::EPSILON,
    ];
    match rng.gen_range(0..4) {
        0 => specials[rng.gen_range(0..specials.len())],
        1 => magnitude(rng, -320.0, 308.0) * if rng.r#gen() { 1.0 } else { -1.0 },
        _ => rng.gen_range(-2.0..2.0),
    }
}

#[test]
fn line_searches_stay_within_budget_and_never_return_a_worse_point() {
    macro_rules! abuse {
        ($plugin:ident, $float:ty, $rng:expr) => {
            let rule = if $rng.r#gen() { ProbeRule::Tuned } else { ProbeRule::Paper };
            let (value, slope, limit) = (
                anything($rng) as $float,
                -(anything($rng) as $float).abs(),
                (anything($rng) as $float).abs(),
            );
            let settings = $plugin::new().with_rule(rule).with_budget(60).unwrap();
            let limit = if limit > 0.0 { limit } else { <$float>::INFINITY };
            if let Ok(mut search) = settings.with_step_limit(limit).unwrap().start(value, slope) {
                let mut seen = vec![(0.0, value)];
                while let Some(step) = search.ask() {
                    assert!(
                        step > 0.0 && step <= limit && step.is_finite() && seen.len() <= 60,
                        "{step} after {seen:?}"
                    );
                    seen.push((step, anything($rng) as $float));
                    search.tell(seen[seen.len() - 1].1);
                }
                let step = search.result();
                assert!(
                    step.value.is_finite() && step.value <= value && step.gap >= 0.0,
                    "{step:?} from {seen:?}"
                );
                assert!(seen.contains(&(step.length, step.value)), "{step:?} from {seen:?}");
            }
        };
    }
    for seed in 0..20_000 {
        let rng = &mut seeded(seed);
        abuse!(QuasiExactLineSearch, f64, rng);
        abuse!(QuasiExactLineSearch, f32, rng);
        abuse!(GrowingBacktrackingLineSearch, f64, rng);
        abuse!(GrowingBacktrackingLineSearch, f32, rng);
    }
}

#[test]
fn scalar_searches_stay_inside_their_interval_and_budget() {
    for seed in 0..3000 {
        let rng = &mut seeded(seed);
        let (a, b, tolerance) = (anything(rng), anything(rng), anything(rng).abs());
        let interval = a.min(b)..=a.max(b);
        let hostile = |x: f64| {
            assert!(x.is_finite() && interval.contains(&x), "{x} outside {interval:?}");
            (anything(rng), anything(rng))
        };
        for found in scalar_searches(hostile, interval.clone(), tolerance).into_iter().flatten() {
            assert!(
                found.value.is_finite() && found.gap >= 0.0 && found.queries <= 5000,
                "seed {seed}: {found:?}"
            );
        }
    }
}

#[test]
fn solvers_end_at_a_finite_point_no_worse_than_the_start() {
    for seed in 0..1000 {
        let (rng, start) = (RefCell::new(seeded(seed)), array![0.25, -0.5]);
        let origin = start.clone();
        let case = Case::new("hostile", start.clone(), 0.0, move |x| {
            let rng = &mut *rng.borrow_mut();
            (if *x == origin { 1.5 } else { anything(rng) }, array![anything(rng), anything(rng)])
        });
        for run in our_runs(&case, &start, 30).into_iter().flatten() {
            assert!(
                run.value <= 1.5 && run.value.is_finite() && run.x.iter().all(|x| x.is_finite()),
                "seed {seed}: {run:?}"
            );
            assert!(run.queries <= 30 * 210);
        }
        let solver = FrankWolfe::new(L1Ball::new(1.0).unwrap(), 0.0).unwrap().with_pairwise_steps();
        if let Ok(run) =
            Executor::new(case, solver).configure(|s| s.param(start).max_iters(30)).run()
        {
            assert!(
                run.state.cost <= 1.5
                    && run.state.param.unwrap().mapv(f64::abs).sum() <= 1.0 + 1e-12,
                "seed {seed}"
            );
        }
    }
}
