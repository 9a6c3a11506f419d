//! Costs that return anything at all, and something else each time.

use super::runners::{our_runs, scalar_searches};
use crate::common::problems::Case;
use crate::common::{magnitude, seeded};
use argmin::core::Executor;
use delta_secant::solver::L1Ball;
use delta_secant::{
    Error, FrankWolfe, GrowingBacktrackingLineSearch, ProbeRule, QuasiExactLineSearch,
};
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
            let started = settings.with_step_limit(limit).unwrap().start(value, slope);
            assert_eq!(started.is_ok(), value.is_finite() && !slope.is_nan(), "{value} {slope}");
            if let Ok(mut search) = started {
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
fn the_search_with_slopes_stays_within_budget_and_gives_away_only_rounding() {
    let mut moved = 0;
    for seed in 0..40_000 {
        let rng = &mut seeded(seed);
        let (value, slope) = (anything(rng), -anything(rng).abs());
        let settings = QuasiExactLineSearch::new().with_budget(60).unwrap();
        let started = settings.start_with_slopes(value, slope);
        assert_eq!(started.is_ok(), value.is_finite() && !slope.is_nan(), "{value} {slope}");
        let Ok(search) = started else { continue };
        let mut search = if rng.r#gen() { search.with_wolfe_steps() } else { search };
        let mut seen = vec![(0.0, value)];
        while let Some(step) = search.ask() {
            assert!(step > 0.0 && step.is_finite() && seen.len() <= 60, "{step} after {seen:?}");
            seen.push((step, anything(rng)));
            search.tell(seen[seen.len() - 1].1, anything(rng));
        }
        let step = search.result();
        assert!(
            step.value.is_finite() && step.value <= value + 1e-10 * value.abs().max(1.0),
            "{step:?} from {seen:?}"
        );
        assert!(
            step.gap >= 0.0 && seen.contains(&(step.length, step.value)),
            "{step:?} from {seen:?}"
        );
        moved += usize::from(step.value < value);
    }
    assert!(moved > 20_000, "{moved}");
}

#[test]
fn scalar_searches_stay_inside_their_interval_and_budget() {
    let mut answers = 0;
    for seed in 0..3000 {
        let rng = &mut seeded(seed);
        let (a, b, tolerance) = (anything(rng), anything(rng), anything(rng).abs());
        let interval = a.min(b)..=a.max(b);
        let hostile = |x: f64| {
            assert!(x.is_finite() && interval.contains(&x), "{x} outside {interval:?}");
            (anything(rng), anything(rng))
        };
        let is_valid =
            a.min(b) < f64::INFINITY && a.max(b) > f64::NEG_INFINITY && tolerance.is_finite();
        for found in scalar_searches(hostile, interval.clone(), tolerance) {
            let found = match found {
                Ok(found) => found,
                Err(Error::InvalidInterval { .. } | Error::InvalidSetting { .. }) if !is_valid => {
                    continue;
                }
                // Only an interval of a few numbers can fail to show a finite value.
                Err(Error::NoFiniteValue { queries, .. }) if queries <= 3 => continue,
                Err(error) => panic!("seed {seed}: {error}"),
            };
            answers += 1;
            assert!(
                found.value.is_finite() && found.gap >= 0.0 && found.queries <= 5000,
                "seed {seed}: {found:?}"
            );
        }
    }
    assert!(answers > 15_000, "{answers} of 18,000");
}

#[test]
fn solvers_end_at_a_finite_point_no_worse_than_the_start() {
    let mut lowered = 0;
    for seed in 0..1000 {
        let (rng, start) = (RefCell::new(seeded(seed)), array![0.25, -0.5]);
        let origin = start.clone();
        // The start is sound, so no run has a reason to fail.
        let gradient = [(); 2].map(|()| anything(&mut rng.borrow_mut()));
        let gradient =
            array![gradient[0], gradient[1]].mapv(|g| if g.is_finite() { g } else { 1.0 });
        let case = Case::new("hostile", start.clone(), 0.0, move |x| {
            let rng = &mut *rng.borrow_mut();
            if *x == origin {
                (1.5, gradient.clone())
            } else {
                (anything(rng), array![anything(rng), anything(rng)])
            }
        });
        for run in our_runs(&case, &start, 30) {
            let run = run.unwrap_or_else(|error| panic!("seed {seed}: {error}"));
            assert!(
                run.value <= 1.5 && run.value.is_finite() && run.x.iter().all(|x| x.is_finite()),
                "seed {seed}: {run:?}"
            );
            assert!(run.queries <= 30 * 210);
            lowered += usize::from(run.value < 1.5);
        }
        let solver = FrankWolfe::new(L1Ball::new(1.0).unwrap(), 0.0).unwrap().with_pairwise_steps();
        let run = Executor::new(case, solver).configure(|s| s.param(start).max_iters(30)).run();
        let state = run.unwrap_or_else(|error| panic!("seed {seed}: {error}")).state;
        assert!(
            state.cost <= 1.5 && state.param.unwrap().mapv(f64::abs).sum() <= 1.0 + 1e-12,
            "seed {seed}"
        );
    }
    assert!(lowered > 4000, "{lowered} of 5,000");
}
