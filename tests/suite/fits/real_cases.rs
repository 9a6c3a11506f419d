//! Hard cases 46 to 54: small tables, shrunk from real ones, on which a solver that judges itself goes wrong.

use super::harness::{Case, Family, Fitted, LAYOUTS, Layout};
use crate::common::assert_close;
use crate::common::data::{iris, normal_matrix, normal_vector};
use delta_secant::Stop;
use delta_secant::models::{LeastSquares, Quantile};
use nalgebra::{DMatrix, DVector};
use ndarray::{Array1, Array2, Axis, array, stack};

fn case(family: Family, columns: &[Array1<f64>], targets: Array1<f64>) -> Case {
    let views: Vec<_> = columns.iter().map(Array1::view).collect();
    Case::new(family, stack(Axis(1), &views).unwrap(), targets)
}

fn non_negative(case: Case) -> Case {
    let bounds =
        Some([0.0, f64::INFINITY].map(|bound| Array1::from_elem(case.features.ncols(), bound)));
    Case { bounds, ..case }
}

/// The objective at the returned coefficients is `optimum` in every layout, and is what the report says.
#[track_caller]
fn assert_reaches(case: &Case, optimum: f64) {
    for layout in LAYOUTS {
        let fit = case.fit_in::<f64>(layout);
        let value = case.evaluate(&fit).0;
        assert!(fit.report.converged(), "{layout:?}: {fit:?}");
        assert!((value - optimum).abs() <= 1e-6 * optimum.abs(), "{layout:?}: {value}, {fit:?}");
        assert!(
            (value - fit.report.value).abs() <= 1e-8 * value.abs(),
            "{layout:?}: {value}, {fit:?}"
        );
    }
}

#[track_caller]
fn assert_no_minimum(case: &Case) {
    let single = case.fit_in::<f32>(Layout::Rows);
    for fit in LAYOUTS.map(|layout| case.fit_in::<f64>(layout)).into_iter().chain([single]) {
        assert!(fit.report.stop == Stop::NoMinimum && !fit.diverging.is_empty(), "{fit:?}");
    }
}

#[test]
fn a_constant_column_beside_the_intercept_changes_nothing() {
    let (steps, y) =
        (Array1::range(0.0, 9.0, 1.0), array![3.0, 6.0, 5.0, 2.0, 3.0, 7.0, 5.0, 5.0, 3.0]);
    assert_reaches(
        &non_negative(case(Family::Squares, &[Array1::ones(9), steps.clone()], y.clone())),
        10.966667,
    );
    for family in [Family::Squares, Family::Huber(1.0), Family::Poisson, Family::Logistic] {
        let y = if family == Family::Logistic { y.mapv(|y| f64::from(y > 4.0)) } else { y.clone() };
        let plain = non_negative(case(family, std::slice::from_ref(&steps), y.clone()));
        for entry in [1.0, 0.1, -7e9] {
            let padded = case(family, &[Array1::from_elem(9, entry), steps.clone()], y.clone());
            assert_reaches(&non_negative(padded), plain.evaluate(&plain.fit()).0);
        }
    }
}

#[test]
fn years_that_separate_are_found_under_bounds() {
    let labels = Array1::from_shape_fn(8, |i| f64::from(i >= 3));
    let columns = [Array1::ones(8), Array1::range(2000.0, 2008.0, 1.0)];
    assert_no_minimum(&non_negative(case(Family::Logistic, &columns, labels)));
}

#[test]
fn all_the_dummies_and_a_column_of_ones_give_the_group_means() {
    for levels in [20, 200, 1500] {
        let entry = |(i, j): (usize, usize)| f64::from(j == 0 || j == 1 + i % levels);
        let targets = Array1::from_shape_fn(3 * levels, |i| (1 + i * i % 7) as f64);
        let groups = targets.to_shape((3, levels)).unwrap();
        let optimum = 0.5 * (&groups - &groups.mean_axis(Axis(0)).unwrap()).pow2().sum();
        let case = Case::new(
            Family::Squares,
            Array2::from_shape_fn((3 * levels, levels + 1), entry),
            targets,
        );
        if levels < 1000 {
            assert_reaches(&case, optimum);
        }
        let fit = case.fit_in::<f64>(Layout::SparseRows);
        let largest = fit.weights.fold(0.0, |most: f64, weight| most.max(weight.abs()));
        assert!(fit.report.converged() && largest < 7.0, "{levels}: {}, {largest}", fit.report);
        assert_close(case.evaluate(&fit).0, optimum, 1e-9);
    }
}

#[test]
fn of_many_optimal_weights_least_squares_returns_the_shortest_for_unit_columns() {
    for (rows, columns) in [(20, 100), (3, 5), (60, 900)] {
        let features = normal_matrix(rows, columns, 0) * Array1::logspace(10.0, -1.0, 2.0, columns);
        let (targets, lengths) = (normal_vector(rows, 1), features.pow2().sum_axis(Axis(0)).sqrt());
        let unit = DMatrix::from_fn(rows, columns, |i, j| features[[i, j]] / lengths[j]);
        let shortest = unit.pseudo_inverse(1e-12).unwrap() * DVector::from_vec(targets.to_vec());
        let case = Case { intercept: false, ..Case::new(Family::Squares, features, targets) };
        for fit in LAYOUTS.map(|layout| case.fit_in::<f64>(layout)) {
            let errors = fit
                .weights
                .iter()
                .zip(&lengths)
                .zip(&shortest)
                .map(|((w, length), best)| (w * length - best).abs());
            assert!(fit.report.converged() && errors.fold(0.0, f64::max) < 1e-6, "{rows}: {fit:?}");
        }
    }
}

#[test]
fn a_skewed_column_hides_no_separation_of_classes() {
    let x = [array![3.0, 10.0, 10.0, 20.0, 200.0], array![2.0, 3.0, 1000.0, 2000.0, 10000.0]];
    let y = [array![0.0, 1.0, 0.0, 0.0, 2.0], array![0.0, 1.0, 1.0, 1.0, 2.0]];
    for (x, y) in x.into_iter().zip(y) {
        for scale in [1.0, 1e-4, 1e5] {
            assert_no_minimum(&case(Family::Multinomial, &[&x * scale], y.clone()));
        }
    }
}

#[test]
fn skewed_columns_do_not_stop_a_multinomial_fit() {
    let columns = [array![2e7, 2e5, 100.0, 1e5, 2000.0], array![300.0, 1e9, 3e7, 3.0, 1.0]];
    let ridge =
        Case { l2: 1.0, ..case(Family::Multinomial, &columns, array![1.0, 2.0, 0.0, 0.0, 1.0]) };
    let value = |fit: &Fitted| ridge.evaluate(fit).0;
    for fit in LAYOUTS.map(|layout| ridge.fit_in::<f64>(layout)) {
        assert!(fit.report.converged() && value(&fit) <= 1.4035, "{fit:?}");
    }
    let stopped = |iterations: u64| value(&Case { iterations, ..ridge.clone() }.fit());
    assert!((1..30).all(|iterations| stopped(iterations) <= stopped(0)));

    let x = array![10000.0, 20000.0, 2000.0, 10.0, 3.0];
    assert_reaches(&case(Family::Multinomial, &[x], array![1.0, 2.0, 2.0, 0.0, 2.0]), 3.606387);
}

#[test]
fn every_fit_on_a_huber_path_converges() {
    let (years, y) = (array![[1967.0], [1970.0], [2000.0]], array![100.0, 200.0, 500.0]);
    let path = LeastSquares::new(&years, &y).unwrap().with_huber(1.35).unwrap().path().unwrap();
    assert!(path.fits().iter().all(|fit| fit.report().converged()));
    assert_reaches(&Case { l1: 3.87473, ..Case::new(Family::Huber(1.35), years, y) }, 131.0602);
}

#[test]
fn right_answers_find_their_proof() {
    let identity = Array2::from_shape_fn((5, 3), |(i, j)| f64::from(i == j + 2));
    let prices = array![7860.0, 7770.0, 36500.0, 22000.0, 51800.0];
    assert_reaches(&non_negative(Case::new(Family::Squares, identity, prices)), 2025.0);
    let lasso = case(Family::Squares, &[array![6e6, 1e7]], array![2000.0, 1000.0]);
    assert_reaches(&Case { l1: 1.0, ..lasso }, 2.5e-4);
    let ridge = case(Family::Logistic, &[array![3e8, 2e8, 3e8, 3e8]], array![1.0, 1.0, 0.0, 0.0]);
    assert_reaches(&Case { l2: 1.0, ..ridge }, 1.9095425);
}

#[test]
fn a_multinomial_path_may_end_without_an_l1_penalty() {
    let (features, species) = iris();
    let ridge = Case {
        l2: 0.5,
        ..Case::new(Family::Multinomial, features, species.mapv(|class| class as f64))
    };
    ridge.assert_solved(
        &ridge.run(Layout::Rows, Some(&[8.0, 1.0, 0.0])).unwrap()[2],
        "after a lasso",
    );
}

#[test]
fn groups_of_one_column_give_the_lasso_on_nearly_equal_columns() {
    // Populations by year: each column is the one before, a little grown.
    let mut features = normal_matrix(120, 24, 5).mapv(|x| 1.02 + 1e-3 * x);
    features.column_mut(0).assign(&normal_vector(120, 6).mapv(|x| 1e6 * (2.0 * x).exp()));
    features.accumulate_axis_inplace(Axis(1), |before, growth| *growth *= before);
    let (years, targets) = (features.slice(ndarray::s![.., ..23]).to_owned(), features.column(23));
    let model = || Quantile::new(&years, targets, 0.25).unwrap().with_l1(1e3).unwrap();
    let objective = |model: Quantile<'_, f64>| {
        let fit = model.fit().unwrap();
        assert!(fit.report().converged() && fit.report().iterations < 60, "{fit}");
        let residuals = &targets - &years.dot(&fit.weights()) - fit.intercept();
        residuals.mapv(|r| (0.25 * r).max(-0.75 * r)).sum() + 1e3 * fit.weights().abs().sum()
    };
    let each_alone: Vec<usize> = (0..23).collect();
    assert_close(objective(model().with_groups(&each_alone).unwrap()), objective(model()), 1e-8);
}
