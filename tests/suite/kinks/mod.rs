//! Convex graphs, with kinks and constraints, against optima that are known from elsewhere.

mod constraints;
mod hard;
mod odd;
mod planted;
mod real;

use crate::common::{assert_close, sweep_size};
use argmin::core::CostFunction;
use delta_secant::autodiff::Loss;
use delta_secant::{Minimizer, Minimum, Stop, minimize};
use ndarray::Array1;
use planted::{
    ANY, PIECEWISE_LINEAR, PIECEWISE_QUADRATIC, Planted, planted, planted_with_constraints,
};
use std::ops::Range;

#[track_caller]
fn assert_solves_within(loss: &Loss<'_>, found: &Minimum<Array1<f64>>, optimum: f64) {
    assert!(found.report.converged(), "{}, but the optimum is {optimum}", found.report);
    assert_close(found.report.value, optimum, 1e-8);
    assert_close(found.report.value, loss.cost(&found.x).unwrap(), 1e-14);
}

/// From zeros; returns the minimiser.
#[track_caller]
fn assert_solves(loss: &Loss<'_>, optimum: f64) -> Array1<f64> {
    let found = minimize(loss, loss.zeros()).unwrap();
    assert_solves_within(loss, &found, optimum);
    found.x
}

fn assert_planted_minima_are_found(kinds: Range<usize>, scale: usize, count: u64) {
    let mut failures = Vec::new();
    for seed in 0..count {
        let Planted { loss, minimiser, bounds, start, kinds } = planted(seed, kinds.clone(), scale);
        let mut minimizer = Minimizer::new();
        if let Some((lower, upper)) = &bounds {
            minimizer = minimizer.with_bounds(lower, upper).unwrap();
        }
        let early =
            minimizer.clone().with_max_iterations(1 + seed % 8).minimize(&loss, start.clone());
        let found = minimizer.minimize(&loss, start.clone()).unwrap();
        let [least, reached, first, away] =
            [&minimiser, &found.x, &start, &(&minimiser * 2.0)].map(|x| loss.cost(x).unwrap());
        let label = format!("seed {seed}, {kinds:?}: {}, against {least}", found.report);
        // A minimum of 0 has no relative error.
        let allowed =
            if least == 0.0 { 1e-12 * first.abs().max(away.abs()) } else { 1e-7 * least.abs() };
        for run in [&found, &early.unwrap()] {
            assert!(
                run.report.value - run.gap <= least + 1e-6 * allowed,
                "{label}: {}",
                run.report
            );
        }
        if found.report.converged() {
            assert!((reached - least).abs() <= allowed, "{label}");
            assert!((found.report.value - reached).abs() <= 1e-3 * allowed, "{label}");
        } else {
            failures.push(label);
        }
        for (j, x) in found.x.iter().enumerate() {
            assert!(bounds.as_ref().is_none_or(|(lower, upper)| (lower[j]..=upper[j]).contains(x)));
        }
    }
    assert!(100 * failures.len() as u64 <= count, "{failures:#?}");
}

#[test]
fn random_piecewise_linear_losses() {
    assert_planted_minima_are_found(PIECEWISE_LINEAR, 1, sweep_size(300, 1000));
}

#[test]
fn random_piecewise_quadratic_losses() {
    assert_planted_minima_are_found(PIECEWISE_QUADRATIC, 1, sweep_size(300, 1000));
}

#[test]
fn random_losses_with_norms_and_smooth_functions() {
    assert_planted_minima_are_found(ANY, 1, sweep_size(300, 1000));
}

#[test]
fn random_losses_of_tens_and_hundreds_of_parameters() {
    assert_planted_minima_are_found(PIECEWISE_QUADRATIC, 5, sweep_size(50, 1250));
    assert_planted_minima_are_found(PIECEWISE_QUADRATIC, 50, sweep_size(1, 10));
    assert_planted_minima_are_found(ANY, 50, sweep_size(1, 10));
}

#[test]
fn random_problems_with_constraints_also_stopped_early() {
    let (count, mut failures, mut early_gaps) = (sweep_size(300, 3000), Vec::new(), 0);
    for seed in 0..count {
        let (problem, least, size) = planted_with_constraints(seed);
        let found = problem.solve().unwrap();
        let early = Minimizer::new().with_max_iterations(1 + seed % 6).solve(&problem).unwrap();
        let label = format!("seed {seed}: {}, gap {:e}, against {least}", found.report, found.gap);
        for run in [&found, &early] {
            assert!(run.report.value - run.gap <= least + 1e-14 * size, "{label}: {}", run.report);
            assert!(!matches!(run.report.stop, Stop::Infeasible | Stop::NoMinimum), "{label}");
        }
        early_gaps += u64::from(!early.report.converged() && early.gap.is_finite());
        if found.report.converged() {
            assert!(
                (found.report.value - least).abs() <= 1e-7 * least.abs() + 1e-12 * size,
                "{label}"
            );
        } else {
            failures.push(label);
        }
    }
    assert!(
        100 * failures.len() as u64 <= count && 4 * early_gaps >= count,
        "{early_gaps}, {failures:#?}"
    );
}
