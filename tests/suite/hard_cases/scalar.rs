//! Hard cases for the scalar searches.

use super::runners::{noise, scalar_searches};
use crate::common::assert_names;
use delta_secant::search::DeltaSecant;
use delta_secant::{Outcome, ScalarMinimum, minimize_scalar, minimize_scalar_from};
use std::ops::RangeInclusive;

fn all(
    function: impl FnMut(f64) -> (f64, f64),
    interval: RangeInclusive<f64>,
    tolerance: f64,
) -> Vec<ScalarMinimum> {
    scalar_searches(function, interval, tolerance).into_iter().map(Result::unwrap).collect()
}

#[track_caller]
fn assert_proven(results: &[ScalarMinimum], minimum: f64, tolerance: f64) {
    for found in results {
        assert!(
            found.outcome == Outcome::Certified && found.value - minimum <= tolerance,
            "{found:?}"
        );
    }
}

#[test]
fn an_offset_that_swallows_the_function_ends_soon_and_says_so() {
    for found in all(|x| (1e16 + (x - 1.0).powi(2), 2.0 * (x - 1.0)), -3.0..=4.0, 1e-10) {
        assert!(found.queries <= 8 && found.value <= 1e16 + found.gap.max(2.0), "{found:?}");
        assert!(found.outcome == Outcome::PrecisionLimit || found.x == 1.0, "{found:?}");
    }
    let found = minimize_scalar(|x: f32| 1.0 + (x - 1.0).powi(2), -3.0..=4.0, 1e-20).unwrap();
    assert!(
        found.outcome == Outcome::PrecisionLimit && found.queries <= 12 && found.value == 1.0,
        "{found:?}"
    );
}

#[test]
fn a_wall_is_approached_from_inside() {
    for found in all(|x| (if x >= 0.0 { x } else { f64::INFINITY }, 1.0), -3.0..=5.0, 1e-9) {
        assert!(
            found.outcome == Outcome::Certified && (0.0..=1e-9).contains(&found.x),
            "{found:?}"
        );
    }
}

#[test]
fn nan_counts_as_outside_the_domain() {
    assert_proven(&all(|x| (x - x.ln(), 1.0 - 1.0 / x), -200.0..=50.0, 1e-10), 1.0, 1e-10);
    assert_proven(&all(|x| (x - x.sqrt(), 1.0 - 0.5 / x.sqrt()), -9.0..=9.0, 1e-10), -0.25, 1e-10);
    // Neither end, nor the middle, nor zero is inside this domain.
    let slit = |x: f64| (-(x - 7.0).ln() - (8.0 - x).ln(), 1.0 / (8.0 - x) - 1.0 / (x - 7.0));
    assert_proven(&all(slit, -10.0..=10.0, 1e-10), 4.0_f64.ln(), 1e-10);
    assert_proven(&[minimize_scalar_from(|x: f64| x - x.ln(), -50.0, 1e-10).unwrap()], 1.0, 1e-10);
    scalar_searches(|_| (f64::NAN, 0.0), 0.0..=1.0, 1e-10)
        .into_iter()
        .for_each(|result| assert_names(result, &["NaN"]));
}

#[test]
fn a_function_without_a_minimum_gets_no_certificate() {
    // Without its slope, which underflows to a zero that rightly proves the infimum reached.
    let functions: [fn(f64) -> (f64, f64); 2] = [|x| (-x, -1.0), |x| ((-x).exp(), f64::NAN)];
    for found in
        functions.into_iter().flat_map(|function| all(function, 0.0..=f64::INFINITY, 1e-10))
    {
        assert!(
            found.outcome == Outcome::NoMinimum
                && found.gap == f64::INFINITY
                && found.x.is_finite(),
            "{found:?}"
        );
    }
    let found = minimize_scalar(f64::ln, 0.0..=1.0, 1e-10).unwrap();
    assert!(
        found.outcome != Outcome::Certified
            && found.gap == f64::INFINITY
            && found.value.is_finite(),
        "{found:?}"
    );
}

#[test]
fn bumps_withdraw_the_certificate_and_the_best_point_is_returned() {
    let bumpy = |x: f64| (x - 1.0).powi(2) + 0.3 * (40.0 * x).sin();
    let mut lowest = f64::INFINITY;
    let watched = |x: f64| {
        lowest = lowest.min(bumpy(x));
        bumpy(x)
    };
    let found = minimize_scalar(watched, 0.0..=3.0, 1e-10).unwrap();
    assert_eq!(
        (found.value, found.gap, found.outcome),
        (lowest, f64::INFINITY, Outcome::NonConvex)
    );
}

#[test]
fn noise_is_not_taken_for_non_convexity() {
    for tolerance in [1e-10, 1e-14, 0.0] {
        for found in
            all(|x| ((x - 1.0).powi(2) + 1e-12 * noise(x), 2.0 * (x - 1.0)), -2.0..=3.0, tolerance)
        {
            assert!(
                found.outcome != Outcome::NonConvex
                    && found.value <= tolerance.max(1e-11)
                    && found.queries <= 100,
                "{found:?}"
            );
        }
    }
}

#[test]
fn flat_parts_are_proven_at_once() {
    for found in all(|_| (7.0, 0.0), -5.0..=5.0, 1e-10) {
        assert!(found.outcome == Outcome::Certified && found.queries <= 3, "{found:?}");
    }
    for found in all(
        |x| ((x.abs() - 1.0).max(0.0), if x.abs() > 1.0 { x.signum() } else { 0.0 }),
        -7.0..=4.0,
        1e-10,
    ) {
        assert!(
            found.outcome == Outcome::Certified && found.value == 0.0 && found.queries <= 12,
            "{found:?}"
        );
    }
}

#[test]
fn the_scale_of_a_function_costs_no_queries() {
    let scaled = |scale: f64| {
        all(
            move |x| (scale * (x - 1.0).powi(2), scale * 2.0 * (x - 1.0)),
            -20.0..=7.0,
            1e-10 * scale,
        )
    };
    for scale in [1e-150, 1e150] {
        assert_proven(&scaled(scale), 0.0, 1e-10 * scale);
        assert!(
            scaled(scale)
                .iter()
                .zip(scaled(1.0))
                .all(|(found, plain)| found.queries <= plain.queries + 2)
        );
    }
    assert_proven(
        &all(|x| (2.0 * (4.0 * x).cosh(), 8.0 * (4.0 * x).sinh()), -300.0..=100.0, 1e-10),
        2.0,
        1e-10,
    );
}

#[test]
fn reversed_and_nan_intervals_are_errors_and_other_odd_ones_are_not() {
    let square = |x: f64| ((x - 1.0).powi(2), 2.0 * (x - 1.0));
    for (lower, upper) in
        [(2.0, 1.0), (f64::NAN, 1.0), (0.0, f64::NAN), (f64::INFINITY, f64::INFINITY)]
    {
        scalar_searches(square, lower..=upper, 1e-10)
            .into_iter()
            .for_each(|result| assert_names(result, &["interval"]));
    }
    for tolerance in [-1.0, f64::NAN] {
        scalar_searches(square, 0.0..=1.0, tolerance)
            .into_iter()
            .for_each(|result| assert_names(result, &["tolerance"]));
    }
    assert_names(DeltaSecant::new(0.0..=1.0, 0.1).unwrap().with_guess(2.0), &["guess"]);
    assert!(
        all(square, 3.0..=3.0, 0.0)
            .iter()
            .all(|found| (found.x, found.gap, found.queries) == (3.0, 0.0, 1))
    );
    for function in [square as fn(f64) -> (f64, f64), |x| ((x - 1.0).abs(), (x - 1.0).signum())] {
        let widest = all(function, -1e308..=1e308, 1e-10);
        assert_proven(&widest, 0.0, 1e-10);
        assert!(widest[0].queries <= 100, "{:?}", widest[0]);
        for found in all(function, -20.0..=7.0, 0.0) {
            assert!(found.value <= 1e-15 && found.queries <= 200, "{found:?}");
        }
    }
}
