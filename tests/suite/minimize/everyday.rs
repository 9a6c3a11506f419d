//! Closures, limits and callbacks, and what the slopes add.

use crate::common::problems::{Case, Group, Point, rosenbrock, steep};
use crate::common::{assert_close, data, magnitude, seeded};
use argmin::core::Error;
use delta_secant::trace::Recorder;
use delta_secant::{Lbfgs, Minimizer, Newton, QuasiExactLineSearch, Stop, minimize};
use delta_secant::{from_fn, from_fns};
use ndarray::{Array1, array};
use std::ops::ControlFlow;
use std::time::Duration;

#[test]
fn a_joint_closure_is_called_once_for_each_point() -> Result<(), Error> {
    let (case, mut points) = (rosenbrock(array![-1.2, 1.0]), Vec::new());
    let recorder = Recorder::new("");
    let joint = from_fn(|x: &Point| {
        assert!(!points.contains(x));
        points.push(x.clone());
        (case.function)(x)
    });
    let report = minimize(&recorder.wrap(joint), case.start.clone())?.report;
    assert!(report.converged() && report.value <= case.target);
    assert_eq!(report.cost_queries, points.len() as u64);
    assert_eq!(recorder.trace().queries() as u64, report.cost_queries + report.gradient_queries);
    Ok(())
}

#[test]
fn a_separate_gradient_is_never_asked_for_outside_the_domain() -> Result<(), Error> {
    let gradient = |x: &Vec<f32>| {
        assert!(x[0] > 0.0);
        vec![100.0 - 1.0 / x[0]]
    };
    let found = minimize(&from_fns(|x: &Vec<f32>| 100.0 * x[0] - x[0].ln(), gradient), vec![7.0])?;
    assert!(found.report.converged() && (found.x[0] - 0.01).abs() < 1e-5, "{found:?}");
    Ok(())
}

#[test]
fn a_callback_or_a_time_limit_stops_the_run_at_its_best_point() -> Result<(), Error> {
    let (case, mut seen) = (rosenbrock(array![-1.2, 1.0]), Vec::new());
    let minimizer = Minimizer::new().with_callback(|progress| {
        seen.push((progress.x.to_vec(), progress.value));
        if progress.iterations == 5 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    let found = minimizer.minimize(&case, case.start.clone())?;
    assert_eq!((found.report.stop, found.report.iterations, seen.len()), (Stop::Cancelled, 5, 5));
    assert_eq!(seen[4], (found.x.to_vec(), case.cost(&found.x)));
    assert!(seen.is_sorted_by(|a, b| a.1 > b.1));

    let found =
        Minimizer::new().with_time_limit(Duration::ZERO).minimize(&case, case.start.clone())?;
    assert_eq!((found.report.stop, &found.x), (Stop::TimeLimit, &case.start));
    Ok(())
}

#[test]
fn slopes_take_the_gradient_far_below_what_the_cost_can_show() -> Result<(), Error> {
    for case in (0..20).map(|seed| Group::Easy.case(seed)) {
        let left = |solver: Lbfgs| -> Result<f64, Error> {
            let found = Minimizer::with_solver(solver.with_tolerance(0.0)?)
                .minimize(&case, case.start.clone())?;
            assert!(found.report.iterations < 200, "{}", found.report);
            Ok((case.function)(&found.x).1.pow2().sum().sqrt())
        };
        assert!(left(Lbfgs::new())? < 1e-12, "{}", case.name);
    }
    Ok(())
}

#[test]
fn a_line_search_that_is_asked_for_takes_one_gradient_an_iteration() -> Result<(), Error> {
    let case = rosenbrock(array![-1.2, 1.0]);
    let solver = Lbfgs::new().with_line_search(QuasiExactLineSearch::new());
    let report = Minimizer::with_solver(solver)
        .with_max_iterations(10)
        .minimize(&case, case.start.clone())?
        .report;
    assert!(report.gradient_queries == 11 && report.cost_queries >= 21, "{report}");
    Ok(())
}

#[test]
fn an_exponential_is_not_descended_one_unit_at_a_time() -> Result<(), Error> {
    let cosh = Case::separable("cosh", array![300.0, -20.0], 2.0, |x| (x.cosh(), x.sinh()));
    let poisson =
        Case::separable("Poisson", array![300.0, -3.0, 0.0], 6.0 - 6.0 * 2.0_f64.ln(), |x| {
            (x.exp() - 2.0 * x, x.exp() - 2.0)
        });
    for case in [steep(3.0), steep(4.0), cosh, poisson] {
        let report = minimize(&case, case.start.clone())?.report;
        assert!(report.converged() && report.value <= case.target, "{}: {report}", case.name);
        assert!(report.cost_queries <= 160, "{}: {report}", case.name);
    }
    Ok(())
}

#[test]
fn scaling_the_cost_or_the_point_by_a_power_of_two_changes_no_step() -> Result<(), Error> {
    for case in (0..10).map(|seed| Group::Easy.case(seed)) {
        let run = |of_cost: f64, of_point: f64| {
            let scaled = from_fn(|x: &Point| {
                let (value, gradient) = (case.function)(&(x / of_point));
                (of_cost * value, gradient * (of_cost / of_point))
            });
            let found = minimize(&scaled, &case.start * of_point).unwrap();
            (found.x / of_point, found.report.stop)
        };
        let (x, stop) = run(1.0, 1.0);
        for (of_cost, of_point) in
            [(2.0_f64.powi(-100), 1.0), (2.0_f64.powi(60), 2.0_f64.powi(-40))]
        {
            let (scaled_x, scaled_stop) = run(of_cost, of_point);
            assert!(scaled_stop == stop && (scaled_x - &x).abs().sum() < 1e-9, "{}", case.name);
        }
    }
    Ok(())
}

#[test]
fn an_entry_of_the_gradient_that_is_rounding_from_the_start_does_not_prevent_convergence()
-> Result<(), Error> {
    // With centred data, the intercept starts at its best value.
    let (mut features, targets) = data::regression(200, 5, 0);
    features -= &features.mean_axis(ndarray::Axis(0)).unwrap();
    features.column_mut(0).fill(1.0);
    let targets = &targets - targets.mean().unwrap();
    let case = Case::new("centred", Array1::zeros(5), 0.0, move |w| {
        let errors = features.dot(w) - &targets;
        (0.5 * errors.dot(&errors), errors.dot(&features))
    });
    let by_newton = Minimizer::with_solver(Newton::new()).minimize(&case, case.start.clone())?;
    let by_lbfgs = minimize(&case, case.start.clone())?;
    assert!(by_newton.report.converged() && by_lbfgs.report.converged());
    assert_close(by_lbfgs.report.value, by_newton.report.value, 1e-12);
    Ok(())
}

#[test]
fn a_shallow_variable_beside_a_steep_one_is_not_overlooked() -> Result<(), Error> {
    for weight in [1e-8_f64, 1e-14, 1e-20] {
        let case = Case::new("shallow", array![3.0, 0.0], 1.0, move |x| {
            let offset = x[1] - weight.sqrt().recip();
            (x[0].cosh() + weight * offset * offset, array![x[0].sinh(), 2.0 * weight * offset])
        });
        let report = minimize(&case, case.start.clone())?.report;
        assert!(report.converged() && report.value <= case.target, "{weight}: {report}");
    }
    Ok(())
}

#[test]
fn a_stop_on_a_hand_written_kink_is_a_stall() -> Result<(), Error> {
    for seed in 0..60 {
        // Quantile regression, alone or with a ridge, whose minimum is on a kink.
        let (features, targets) = data::regression(30, 1 + seed as usize % 6, seed);
        let (scale, l2) = (magnitude(&mut seeded(seed), -3.0, 3.0), (seed % 2) as f64 * 0.1);
        let case = Case::new("quantile", Array1::zeros(features.ncols()), 0.0, move |w| {
            let errors = features.dot(w) - &targets;
            let slopes = errors.mapv(|e| if e > 0.0 { 0.7 } else { -0.3 });
            (
                scale * (errors.dot(&slopes) + 0.5 * l2 * w.dot(w)),
                scale * (slopes.dot(&features) + l2 * w),
            )
        });
        let by_values = Lbfgs::new().with_line_search(QuasiExactLineSearch::new());
        for solver in [Lbfgs::new(), by_values] {
            let report = Minimizer::with_solver(solver).minimize(&case, case.start.clone())?.report;
            assert_eq!(report.stop, Stop::Stalled, "seed {seed}: {report}");
        }
    }
    Ok(())
}
