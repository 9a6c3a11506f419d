//! Closures without a gradient, and arrays as points.

use super::curves::{curve_fit, dated};
use crate::common::problems::{Group, Point};
use crate::common::{assert_close, geometric_mean, sweep_size};
use argmin::core::Gradient;
use delta_secant::trace::Recorder;
use delta_secant::{Error, Minimizer, from_cost, from_fn, minimize};

#[test]
fn differences_suit_each_variables_scale() {
    let scales = [1e-9, 1e-3, 1.0, 1e6];
    let objective = from_cost(|x: &[f64; 4]| (0..4).map(|i| (x[i] / scales[i]).exp()).sum::<f64>());
    for share in [0.0, 1e-9, 0.3, -2.0] {
        let gradient = objective.gradient(&scales.map(|scale| share * scale)).unwrap();
        (0..4).for_each(|i| assert_close(gradient[i] * scales[i], f64::exp(share), 1e-5));
    }
}

#[test]
fn a_cost_alone_is_minimised_with_every_call_counted() -> Result<(), Error> {
    let groups =
        [Group::Easy, Group::Smooth, Group::Steep, Group::BadlyScaled, Group::BoundedDomain];
    let mut calls_per_gradient = Vec::new();
    for case in groups
        .into_iter()
        .flat_map(|group| (0..sweep_size(6, 30)).map(move |seed| group.case(seed)))
    {
        let (mut calls, recorder) = (0, Recorder::new(""));
        let objective = from_cost(|x: &Point| {
            calls += 1;
            case.cost(x)
        });
        let found = minimize(&recorder.wrap(objective), case.start.clone())?;
        let report = found.report;
        assert!(case.cost(&found.x) <= case.target, "{}: {report}", case.name);
        assert_eq!((report.cost_queries, report.gradient_queries), (calls, 0));
        assert_eq!(recorder.trace().cost_queries() as u64, calls);
        calls_per_gradient
            .push(calls as f64 / (2 * case.start.len() as u64 * (report.iterations + 1)) as f64);
    }
    assert!(geometric_mean(calls_per_gradient.clone()) < 2.5, "{calls_per_gradient:?}");
    Ok(())
}

#[test]
fn without_a_gradient_converged_still_means_that_a_restart_gains_nothing() -> Result<(), Error> {
    let curves = (0..sweep_size(70, 420)).map(|seed| curve_fit(seed).0);
    let cases = curves
        .chain((0..sweep_size(28, 112)).map(|seed| dated(seed, seed as usize % 3)[0].clone()));
    let (mut runs, mut converged) = (0, 0);
    for case in cases {
        let minimizer = || Minimizer::new().with_max_iterations(300);
        let found =
            minimizer().minimize(&from_cost(|x: &Point| case.cost(x)), case.start.clone())?;
        if found.report.converged() {
            // Deep on a plateau, dual numbers give no gradient.
            let value = case.cost(&found.x);
            let exact =
                minimizer().minimize(&case, found.x).map_or(found.report, |found| found.report);
            assert!(
                value - exact.value <= 1e-6 * value.abs(),
                "{}: {value}, then {exact}",
                case.name
            );
        }
        (runs, converged) = (runs + 1, converged + usize::from(found.report.converged()));
    }
    assert!(100 * converged >= 85 * runs, "{converged} of {runs}");
    Ok(())
}

#[test]
fn differences_stay_within_the_bounds() -> Result<(), Error> {
    let (lower, upper) = ([0.0, -1.0, 2.0, 0.0], [f64::INFINITY, 0.5, 2.0, 1e-9]);
    let objective = from_cost(|x: &[f64; 4]| {
        assert!((0..4).all(|i| (lower[i]..=upper[i]).contains(&x[i])), "{x:?}");
        x[0].sqrt().powi(3) + x[0] + (x[1] - 1.0).powi(2) + x[2] - 1e9 * x[3]
    });
    let found =
        Minimizer::new().with_bounds(lower, upper)?.minimize(&objective, [3.0, -1.0, 0.0, 0.0])?;
    assert_eq!((found.report.converged(), found.x), (true, [0.0, 0.5, 2.0, 1e-9]));
    Ok(())
}

#[test]
fn arrays_of_either_float_are_points() -> Result<(), Error> {
    let joint =
        from_fn(|&[a, b]: &[f32; 2]| (a.cosh() + (b - 2.0).powi(2), [a.sinh(), 2.0 * (b - 2.0)]));
    let alone = from_cost(|&[a, b]: &[f32; 2]| a.cosh() + (b - 2.0).powi(2));
    for found in [minimize(&joint, [3.0, 0.0])?, minimize(&alone, [3.0, 0.0])?] {
        assert!(
            found.report.converged() && found.x[0].abs() + (found.x[1] - 2.0).abs() < 1e-2,
            "{found:?}"
        );
    }
    Ok(())
}
