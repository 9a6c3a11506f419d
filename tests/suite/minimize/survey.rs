//! The check of a black box: valleys, plateaus, noise and walls.

use super::curves::{
    CURVES, by_duals, curve_fit, dated, negative_binomial, squared_errors, transport,
};
use crate::common::problems::{Case, Point};
use crate::common::{assert_close, data, geometric_mean, sweep_size};
use delta_secant::{Minimizer, Minimum, Newton, Stop, from_fn, minimize};
use ndarray::array;
use num_dual::{Dual64, DualNum};

/// The result of `minimize` on one closure, and every point that it was called at.
fn logged(case: &Case, start: &Point, lower: f64) -> (Minimum<Point>, Vec<Point>) {
    let (mut points, mut minimizer) = (Vec::new(), Minimizer::new().with_max_iterations(500));
    if lower.is_finite() {
        minimizer = minimizer.with_bounds([lower], [f64::INFINITY]).unwrap();
    }
    let objective = from_fn(|x: &Point| {
        points.push(x.clone());
        (case.function)(x)
    });
    (minimizer.minimize(&objective, start.clone()).unwrap(), points)
}

fn run(case: &Case) -> (Minimum<Point>, Vec<Point>) {
    logged(case, &case.start, f64::NEG_INFINITY)
}

#[track_caller]
fn assert_reaches(case: &Case, minimum: f64, most_points: usize) {
    let (found, points) = run(case);
    assert!(found.report.converged(), "{}: {}", case.name, found.report);
    assert!(points.len() <= most_points, "{}: {} points", case.name, points.len());
    assert_close(case.cost(&found.x), minimum, 1e-6);
}

/// Σ (mean(z) − yz) for z = a + bt, from zeros.
fn regression(integral: fn(Dual64) -> Dual64, t: Vec<f64>, y: Vec<f64>) -> Case {
    by_duals("regression", &[0.0; 2], move |w| {
        t.iter().zip(&y).map(|(&t, &y)| integral(w[0] + w[1] * t) - (w[0] + w[1] * t) * y).sum()
    })
}

#[test]
fn a_date_column_is_fitted_as_well_as_the_same_column_standardised() {
    // With two rows the fit is exact: Σ (y − y·ln y).
    let months = regression(|z| z.exp(), vec![202_401.0, 202_406.0], vec![3.0, 9.0]);
    assert_reaches(&months, 12.0 - 21.0 * 3.0_f64.ln(), 77);
    let stamps = (0..5).map(|i| 1.7e9 + 2_592_000.0 * f64::from(i)).collect();
    assert_reaches(
        &regression(|z| z.exp().ln_1p(), stamps, vec![0.0, 1.0, 0.0, 1.0, 1.0]),
        2.421967,
        77,
    );

    for (others, count) in [(0, 280), (3, 140), (12, 56), (40, 28)] {
        for seed in 0..sweep_size(count / 5, count) {
            let [raw, standardised] = dated(seed, others);
            let by_newton =
                Minimizer::with_solver(Newton::new()).minimize(&standardised, raw.start.clone());
            assert_reaches(&raw, by_newton.unwrap().report.value, 100 + 10 * others);
        }
    }
}

#[test]
fn after_a_curve_fit_has_converged_a_restart_gains_nothing() {
    let (count, mut at_best) = (sweep_size(210, 840), 0);
    for (case, truth) in (0..count).map(curve_fit) {
        let (found, _) = run(&case);
        if found.report.converged() {
            let (value, again) = (case.cost(&found.x), logged(&case, &found.x, f64::NAN).0);
            assert!(value - case.cost(&again.x) <= 1e-6 * value, "{}: {}", case.name, again.report);
            at_best +=
                u64::from(value <= (1.0 + 1e-6) * logged(&case, &truth, f64::NAN).0.report.value);
        }
    }
    // The others end on a plateau, in a valley without end, or at another local minimum.
    assert!(100 * at_best >= 85 * count, "{at_best} of {count}");
}

#[test]
fn a_plateau_is_left_or_is_not_called_a_minimum() {
    let demand = [&[1.0, 2.0, 3.0, 5.0, 10.0][..], &[110.0, 150.0, 160.0, 190.0, 220.0]];
    for start in [[1.0, 0.01], [1.0, 1.0], [100.0, 50.0], [100.0, 1e3], [150.0, 1e6]] {
        assert_reaches(&squared_errors("saturation", CURVES[3].2, demand, &start), 670.1535, 200);
    }
    let growth = [&[10.0, 20.0, 50.0, 100.0, 200.0][..], &[3.0, 9.0, 35.0, 100.0, 280.0]];
    for start in [[1.0, 3.0], [10.0, 5.0], [1.0, -20.0], [-1.0, 1.0]] {
        let report = run(&squared_errors("power law", CURVES[10].2, growth, &start)).0.report;
        assert!(!report.converged() || report.value < 0.38472, "{start:?}: {report}");
    }
}

#[test]
fn a_variable_that_runs_away_is_no_minimum_but_a_flat_bottom_is_one() {
    let tails: [fn(Dual64) -> Dual64; 3] =
        [|x| (-x).exp(), |x| (-x).exp().ln_1p(), |x| (x * x + 1.0).recip()];
    for (tail, len) in tails.into_iter().flat_map(|tail| [2, 5, 30].map(|len| (tail, len))) {
        let case = by_duals("tail", &vec![0.5; len], move |x| {
            tail(x[0]) + x[1..].iter().map(|&x| (x - 2.0).cosh()).sum::<Dual64>()
        });
        assert_eq!(run(&case).0.report.stop, Stop::NoMinimum, "{len} variables");
    }
    // A hinge, a variable that is not used, and two that count only by their sum or their product.
    let bottoms: [fn(&[Dual64]) -> Dual64; 4] = [
        |x| (x[0] - 2.0).cosh() + if x[1].re < 3.0 { (x[1] - 3.0).powi(2) } else { 0.0.into() },
        |x| (x[0] - 2.0).cosh(),
        |x| (x[0] + x[1] * 3.0 - 2.0).cosh(),
        |x| (x[0] * x[1] - 2.0).cosh(),
    ];
    for (bottom, start) in
        bottoms.into_iter().flat_map(|b| [[0.5, 0.7], [4.0, 9.0]].map(|s| (b, s)))
    {
        assert_reaches(&by_duals(&format!("bottom from {start:?}"), &start, bottom), 1.0, 150);
    }
}

#[test]
fn a_start_at_the_minimum_stays_there_and_probes_nearby() {
    let known = negative_binomial(
        vec![1.0, 0.0, 3.0, 0.0, 1.0, 11.0],
        &[-0.74564882, 0.51592916, 0.39408882],
    );
    assert_reaches(&known, 11.153459, 20);
    let others = (0..20).map(|seed| {
        let counts = data::normal_vector(12, seed).mapv(|z| (1.0 + 1.5 * z).exp().floor());
        let case = negative_binomial(counts.to_vec(), &[0.0; 3]);
        // As a user copies it from a printout.
        let start = run(&case).0.x.mapv(|x| (1e8 * x).round() / 1e8);
        Case { start, ..case }
    });
    for case in others.chain([known]) {
        let (found, points) = run(&case);
        let distance = |x: &Point| (x - &case.start).abs().sum() / case.start.abs().sum();
        assert!(found.report.converged() && distance(&found.x) < 1e-5, "{}", found.report);
        assert!(
            points.len() <= 25 && points.iter().all(|x| distance(x) < 100.0),
            "{:?}",
            points.iter().map(distance).collect::<Vec<_>>()
        );
    }
}

#[test]
fn a_smooth_minimum_is_no_kink_whatever_the_units() {
    for unit in [1e-3, 1.0, 1e3, 1e6] {
        let rows = [&[unit, 2.0 * unit, 3.0 * unit][..], &[9.0, 6.0, 2.0]];
        let case = squared_errors("Gaussian decay", CURVES[11].2, rows, &[10.0, 0.0]);
        assert_reaches(&case, 0.39405222, 100);
        assert_reaches(&Case { start: run(&case).0.x, ..case }, 0.39405222, 50);
    }
}

#[test]
fn a_step_that_hits_a_steep_wall_costs_few_points() {
    for (start, lower) in [(3000.0, 1e-12), (30.0, 1e-6), (1e5, 1e-12), (100.0, 1e-100)] {
        let (found, points) = logged(
            &by_duals("pole", &[start], |x| x[0] + x[0].recip() * 4.0),
            &array![start],
            lower,
        );
        assert!(found.report.converged() && (found.x[0] - 2.0).abs() < 1e-5, "{}", found.report);
        assert!(points.len() <= 22, "from {start}: {} points", points.len());
    }
    // SciPy's L-BFGS-B with its tolerances at 0: the minimum, and its points to 1e-10 and to its end.
    let cases = [
        (transport(20, 0.03, 1.0), -1.0393723311436611, [66, 84]),
        (transport(10, 0.1, 0.5), -0.3234547978200861, [23, 31]),
        (transport(30, 0.05, 1.0), -1.0536991820032302, [50, 61]),
        (transport(20, 0.01, 0.3), -0.1081339603595233, [85, 125]),
        (transport(40, 0.03, 1.5), -2.2895484213154753, [103, 116]),
    ];
    let ratios = cases.map(|(case, minimum, [to_solve, to_end])| {
        assert_reaches(&case, minimum, to_end + to_end / 4);
        let solved_at = run(&case).1.iter().position(|x| case.cost(x) < minimum + 1e-10).unwrap();
        (solved_at + 1) as f64 / to_solve as f64
    });
    assert!(geometric_mean(ratios) <= 1.1, "{ratios:?}");
}

#[test]
fn a_cost_computed_in_single_precision_ends_promptly_and_no_point_is_asked_for_twice() {
    let rows = (0..60).map(|seed| {
        let [t, y] = [0, 100].map(|shift| data::normal_vector(5 + seed as usize, seed + shift));
        t.iter()
            .zip(&y)
            .map(|(t, y)| ((5.0 + 2.0 * t).round() as f32, (1.0 + 0.6 * y).exp().round() as f32))
            .collect()
    });
    let counts = rows
        .chain([vec![(5.0, 2.0), (4.0, 1.0), (6.0, 4.0), (5.0, 8.0), (8.0, 3.0)]])
        .map(|rows: Vec<(f32, f32)>| {
            let (t, y) = rows.iter().map(|&(t, y)| (f64::from(t), f64::from(y))).unzip();
            let exact = regression(|z| z.exp(), t, y);
            let noisy = Case::new("noisy", array![0.0, 0.0], f64::NAN, move |w| {
                let sums = rows.iter().fold([0.0_f32; 3], |[value, a, b], (t, y)| {
                    let z = w[0] as f32 + w[1] as f32 * t;
                    [value + z.exp() - y * z, a + z.exp() - y, b + (z.exp() - y) * t]
                });
                (sums[0].into(), array![sums[1].into(), sums[2].into()])
            });
            let ((found, points), best) =
                (run(&noisy), minimize(&exact, exact.start.clone()).unwrap());
            assert!(
                matches!(found.report.stop, Stop::Converged | Stop::PrecisionLimit),
                "{}",
                found.report
            );
            assert!(
                exact.cost(&found.x) - best.report.value <= 1e-5 * best.report.value.abs().max(1.0)
            );
            assert!((1..points.len()).all(|index| !points[..index].contains(&points[index])));
            points.len() as f64
        });
    let counts: Vec<f64> = counts.collect();
    assert!(counts[60] <= 30.0 && geometric_mean(counts.clone()) <= 30.0, "{counts:?}");
}
