//! Hard cases for a single line search.

use super::runners::{downhill_searches, noise, one_variable, searches};
use crate::common::assert_names;
use crate::common::problems::{Case, Group};
use delta_secant::Outcome;
use ndarray::array;

fn square(start: f64) -> Case {
    one_variable(start, 0.0, |x| (x * x, 2.0 * x))
}

#[test]
fn at_a_minimum_no_query_is_spent() {
    for step in downhill_searches(&square(0.0)).into_iter().chain(downhill_searches(&one_variable(
        3.0,
        7.0,
        |_| (7.0, 0.0),
    ))) {
        assert_eq!((step.length, step.queries, step.outcome), (0.0, 0, Outcome::Stationary));
    }
}

#[test]
fn an_offset_that_swallows_the_line_ends_soon_and_says_so() {
    for step in
        downhill_searches(&one_variable(0.0, 1e16, |x| (1e16 + (x - 1.0).powi(2), 2.0 * (x - 1.0))))
    {
        assert!(
            step.outcome == Outcome::PrecisionLimit && step.queries <= 8 && step.value <= 1e16,
            "{step:?}"
        );
    }
}

#[test]
fn an_uphill_direction_is_an_error_that_gives_the_slope() {
    for result in searches(&square(1.0), &array![1.0], &array![3.5], f64::INFINITY) {
        assert_names(result, &["uphill", "7e0"]);
    }
}

#[test]
fn a_wrong_gradient_never_raises_the_cost() {
    for factor in [-1.0, 1000.0, 0.001] {
        for step in downhill_searches(&one_variable(3.0, 0.0, move |x| (x * x, factor * 2.0 * x))) {
            assert!(step.value <= 9.0 && step.queries <= 70, "{factor}: {step:?}");
            assert!(
                if factor < 0.0 { step.outcome == Outcome::NoDescent } else { step.value < 9.0 },
                "{factor}: {step:?}"
            );
        }
    }
}

#[test]
fn a_start_or_direction_that_is_not_finite_is_named() {
    let (point, down) = (array![1.0], array![-1.0]);
    let cases = [
        (one_variable(1.0, 0.0, |_| (f64::NAN, 1.0)), &down, ["cost at the start", "NaN"]),
        (one_variable(1.0, 0.0, |_| (f64::INFINITY, 1.0)), &down, ["cost at the start", "inf"]),
        (one_variable(1.0, 0.0, |_| (1.0, f64::NAN)), &down, ["gradient", "NaN"]),
        (square(1.0), &array![f64::NAN], ["direction", "NaN"]),
        (square(1.0), &array![f64::NEG_INFINITY], ["direction", "inf"]),
    ];
    for (case, direction, words) in cases {
        searches(&case, &point, direction, f64::INFINITY)
            .into_iter()
            .for_each(|result| assert_names(result, &words));
    }
}

#[test]
fn a_vertical_start_is_searched_without_its_slope() {
    let case = one_variable(0.0, -0.25, |x| (x - x.sqrt(), 1.0 - 0.5 / x.sqrt()));
    for step in searches(&case, &case.start, &array![3.0], f64::INFINITY) {
        assert!(step.unwrap().value < 0.0);
    }
}

#[test]
fn a_line_without_a_minimum_ends_at_a_finite_point_without_a_certificate() {
    let functions: [fn(f64) -> (f64, f64); 2] = [|x| (-x, -1.0), |x| ((-x).exp(), -(-x).exp())];
    for (index, function) in functions.into_iter().enumerate() {
        // Armijo's test is met on the way down the exponential, which is all that backtracking claims.
        for step in &downhill_searches(&one_variable(0.0, 0.0, function))[..4 - 2 * index] {
            assert!(step.outcome == Outcome::NoMinimum && step.gap == f64::INFINITY, "{step:?}");
            assert!(step.length.is_finite() && step.value < function(0.0).0);
        }
    }
}

#[test]
fn a_step_limit_is_never_passed_and_is_returned_as_a_success() {
    for limit in [1e-3, 0.7, 30.0] {
        let case = one_variable(0.0, 0.0, move |x| {
            assert!(x <= limit);
            ((x - 100.0).powi(2), 2.0 * (x - 100.0))
        });
        for step in
            searches(&case, &case.start, &array![1.0], limit).into_iter().map(Result::unwrap)
        {
            assert!(
                step.length == limit
                    && matches!(step.outcome, Outcome::Certified | Outcome::SufficientDecrease),
                "{step:?}"
            );
        }
    }
}

#[test]
fn a_bumpy_line_gives_its_best_point_and_loses_its_certificate() {
    let bumpy = |x: f64| {
        ((x - 1.0).powi(2) + 0.3 * (40.0 * x).sin(), 2.0 * (x - 1.0) + 12.0 * (40.0 * x).cos())
    };
    let mut withdrawn = 0;
    for start in (0..200).map(|i| f64::from(i) / 100.0 - 1.0) {
        let (value, slope) = bumpy(start);
        let (mut seen, settings) = (vec![(0.0, value)], delta_secant::QuasiExactLineSearch::new());
        let mut search = settings.start(value, -slope.abs()).unwrap();
        while let Some(step) = search.ask() {
            seen.push((step, bumpy(start - step * slope.signum()).0));
            search.tell(seen[seen.len() - 1].1);
        }
        let step = search.result();
        assert_eq!(step.value, seen.iter().map(|sample| sample.1).fold(f64::INFINITY, f64::min));
        assert!(seen[1..].iter().any(|&(step, cost)| value - cost >= 1e-4 * step * slope.abs()));
        seen.sort_by(|a, b| a.0.total_cmp(&b.0));
        let slopes: Vec<f64> =
            seen.windows(2).map(|two| (two[1].1 - two[0].1) / (two[1].0 - two[0].0)).collect();
        if slopes.windows(2).any(|two| two[1] < two[0] - 1e-6) {
            assert_eq!((step.outcome, step.gap), (Outcome::NonConvex, f64::INFINITY), "{seen:?}");
            withdrawn += 1;
        }
    }
    assert!(withdrawn > 20);
}

#[test]
fn steps_on_non_convex_functions_nearly_always_leave_positive_curvature() {
    let cases: Vec<Case> = (0..300).map(|seed| Group::NonConvex.case(seed)).collect();
    let is_positive = |case: &&Case| {
        let gradient = (case.function)(&case.start).1;
        let end = &case.start - downhill_searches(case)[0].length * &gradient;
        ((case.function)(&end).1 - &gradient).dot(&gradient) < 0.0
    };
    // Samples that happen to look convex can hide a steep slope, and no gradient is asked for.
    assert!(cases.iter().filter(is_positive).count() >= 285);
}

#[test]
fn noise_is_not_taken_for_non_convexity() {
    for exponent in 0..90 {
        let start = 1.0 + 0.8_f64.powi(exponent);
        for step in downhill_searches(&one_variable(start, 0.0, |x| {
            ((x - 1.0).powi(2) + 1e-12 * noise(x), 2.0 * (x - 1.0))
        })) {
            assert!(step.outcome != Outcome::NonConvex && step.queries <= 60, "{start}: {step:?}");
        }
    }
}

#[test]
fn hidden_rounding_at_a_step_that_is_too_short_is_not_taken_for_a_rise() {
    for index in 0..200 {
        // The values are a thousand times smaller than the terms whose rounding they carry.
        let case = one_variable(0.04 + 1e-4 * f64::from(index), 0.0, |x| {
            (x.cosh() - 1.0 + 1e-16 * noise(x), x.sinh())
        });
        for step in &searches(&case, &case.start, &array![-1e-17], f64::INFINITY)[..2] {
            assert!(step.as_ref().unwrap().value <= case.cost(&case.start) / 2.0, "{step:?}");
        }
    }
}

#[test]
fn a_flat_bottom_is_reached_and_proven() {
    for start in [1.5, 5.0, 300.0] {
        let case = one_variable(start, 0.0, move |x| {
            ((x.abs() - 1.0).max(0.0), if x.abs() > 1.0 { x.signum() } else { 0.0 })
        });
        let step = downhill_searches(&case)[0];
        assert!(
            step.outcome == Outcome::Certified
                && step.value <= (start - 1.0) / 2.0
                && step.queries <= 8,
            "{step:?}"
        );
    }
}
