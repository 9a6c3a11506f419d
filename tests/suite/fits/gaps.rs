//! The gap is a bound wherever a fit is stopped, and small where it is not.

use super::harness::{Case, FAMILIES, Family, LAYOUTS, Layout};
use crate::common::{magnitude, seeded, sweep_size};
use delta_secant::Stop;
use ndarray::Array1;
use rand::Rng;
use rand::seq::SliceRandom;

/// Tall or wide, full or mostly zero, scaled or not, with or without each setting.
fn random_case(family: Family, seed: u64, is_large: bool) -> (Case, Layout) {
    let rng = &mut seeded(seed);
    let shapes = if is_large {
        [(1500, 130), (70, 400), (500, 200)]
    } else {
        [(120, 5), (25, 60), (200, 24)]
    };
    let (rows, columns) = *shapes.choose(rng).unwrap();
    let mut case = Case::random(family, rows, columns, 3 * seed);
    if rng.gen_bool(0.4) {
        case.features.mapv_inplace(|x| if rng.gen_bool(0.2) { x } else { 0.0 });
    } else if rng.gen_bool(0.5) {
        let shared = &case.features.column(0) * 3.0 + 2.0;
        case.features.columns_mut().into_iter().for_each(|mut column| column += &shared);
    }
    if rng.gen_bool(0.4) {
        case.features *= &Array1::from_shape_fn(columns, |_| magnitude(rng, -2.0, 3.0));
    }
    if rng.gen_bool(0.2) {
        let first = case.features.column(0).to_owned();
        case.features.column_mut(columns - 1).assign(&first);
    }
    if rng.gen_bool(0.4) {
        case.weights = Some(Array1::from_shape_fn(rows, |row| {
            if row % 7 == 3 { 0.0 } else { magnitude(rng, -1.0, 1.0) }
        }));
    }
    if family != Family::Multinomial && rng.gen_bool(0.3) {
        case.offsets = Some(Array1::from_shape_fn(rows, |_| rng.gen_range(-1.0..2.0)));
    }
    case.intercept = rng.gen_bool(0.8);
    if rng.gen_bool(0.45) {
        case.l1 = case.largest_penalty() * magnitude(rng, -3.0, 0.0);
    }
    if rng.gen_bool(0.5) {
        case.l2 = magnitude(rng, -3.0, 2.0);
    }
    if rng.gen_bool(0.3) {
        let kinds = [
            [0.0, f64::INFINITY],
            [f64::NEG_INFINITY, f64::INFINITY],
            [-0.01, 0.02],
            [f64::NEG_INFINITY, -1e-4],
        ];
        let bounds: Vec<[f64; 2]> = (0..columns).map(|_| *kinds.choose(rng).unwrap()).collect();
        case.bounds = Some([0, 1].map(|side| bounds.iter().map(|bounds| bounds[side]).collect()));
    }
    (case, *LAYOUTS.choose(rng).unwrap())
}

fn check(family: Family, seed: u64, is_large: bool) -> usize {
    let (case, layout) = random_case(family, seed, is_large);
    let (done, name) =
        (case.fit_in::<f64>(layout), format!("seed {seed}, {:?}, {layout:?}", case.features.dim()));
    if done.report.stop == Stop::NoMinimum {
        // Any penalty gives a minimum, and these losses always have one.
        let has_minimum =
            matches!(family, Family::Squares | Family::Huber(_) | Family::Tweedie(2.0));
        assert!(case.l1 + case.l2 == 0.0 && !has_minimum && !done.diverging.is_empty(), "{name}");
    } else {
        case.assert_solved(&done, &name);
    }
    // The optimum is no higher than this, so no gap may be below the distance to it.
    let reached = case.evaluate(&done).0;
    let is_informative = |&iterations: &u64| {
        let early = Case { iterations, ..case.clone() }.fit_in::<f64>(layout);
        let (value, rounding) = (case.evaluate(&early).0, 1e-11 * reached.abs().max(1.0));
        let name =
            format!("{name}, {family:?} after {iterations}: {}, gap {:e}", early.report, early.gap);
        assert!((value - early.report.value).abs() <= 1e-9 * value.abs().max(1.0), "{name}");
        assert!(early.gap >= value - reached - rounding, "{name}, but {reached} is reached");
        !early.report.converged() && early.gap < 100.0 * (value - reached)
    };
    [0, 1, 2, 3, 5, 8].into_iter().filter(is_informative).count()
}

#[test]
fn no_gap_is_below_the_true_excess() {
    for family in FAMILIES {
        let informative: usize = (0..60).map(|seed| check(family, seed, false)).sum();
        assert!(informative >= 60, "{family:?} has only {informative} early gaps near the excess");
    }
}

#[test]
fn nor_on_data_large_enough_for_iterative_and_single_precision_steps() {
    for (family, first) in FAMILIES.into_iter().zip((100..).step_by(5)) {
        (first..first + sweep_size(1, 5)).for_each(|seed| _ = check(family, seed, true));
    }
}

#[test]
fn single_precision_fits_are_proven_too() {
    for (family, seed) in
        FAMILIES.into_iter().flat_map(|family| (0..4).map(move |seed| (family, seed)))
    {
        let mut case = Case {
            l1: 2.0 * (seed % 2) as f64,
            l2: (seed / 2) as f64,
            ..Case::random(family, 300, 12, seed)
        };
        case.features.mapv_inplace(|x| f64::from(x as f32));
        case.targets.mapv_inplace(|y| f64::from(y as f32));
        let (single, optimum) =
            (case.fit_in::<f32>(LAYOUTS[seed as usize]), case.evaluate(&case.fit()).0);
        assert!(single.report.converged() && single.gap <= 2e-7 * optimum.abs(), "{single:?}");
        assert!(
            single.gap >= case.evaluate(&single).0 - optimum - 1e-12 * optimum.abs(),
            "{single:?}"
        );
    }
}
