//! Data on which a small gradient or a small change of the cost says little.

use super::harness::{Case, FAMILIES, Family, Fitted, LAYOUTS, Layout};
use crate::common::data::{iris, normal_matrix, normal_vector};
use crate::common::{assert_close, assert_names, sweep_size};
use delta_secant::Stop;
use nalgebra::{DMatrix, DVector};
use ndarray::{Array1, Array2, Axis, array, concatenate, s};

fn on_one_column(family: Family, column: Array1<f64>, targets: Array1<f64>) -> Case {
    Case::new(family, column.insert_axis(Axis(1)), targets)
}

/// The fit in every layout, and in `f32`.
fn all_ways(case: &Case) -> Vec<Fitted> {
    LAYOUTS
        .map(|layout| case.fit_in::<f64>(layout))
        .into_iter()
        .chain([case.fit_in::<f32>(Layout::Rows)])
        .collect()
}

#[track_caller]
fn assert_diverges(case: &Case, columns: &[usize]) {
    for fit in all_ways(case) {
        assert!(
            fit.report.stop == Stop::NoMinimum && fit.gap == f64::INFINITY,
            "{:?}: {}",
            case.family,
            fit.report
        );
        assert!(
            fit.diverging == columns && fit.report.iterations < 100,
            "{:?}: {fit:?}",
            case.family
        );
    }
    let penalised = Case { l2: 1e-6, ..case.clone() };
    penalised.assert_solved(&penalised.fit(), "with a penalty");
}

#[test]
fn partly_separated_data_has_no_minimum() {
    assert_diverges(
        &on_one_column(Family::Logistic, array![0.0, 0.0, 1.0], array![0.0, 1.0, 1.0]),
        &[0],
    );
    for family in [Family::Poisson, Family::Tweedie(1.5)] {
        assert_diverges(&on_one_column(family, array![0.0, 0.0, 1.0], array![1.0, 2.0, 0.0]), &[0]);
        assert_diverges(&on_one_column(family, array![7.0, 7.0, 3.0], array![1.0, 2.0, 0.0]), &[0]);
    }
    let (features, species) = iris();
    assert_diverges(
        &Case::new(Family::Multinomial, features, species.mapv(|class| class as f64)),
        &[0, 1, 2, 3],
    );
}

#[test]
fn the_columns_that_separate_a_few_rows_are_named() {
    for family in [Family::Logistic, Family::Poisson, Family::Multinomial] {
        for (rows, columns) in [(300, 5), sweep_size((600, 30), (3000, 110))] {
            // An indicator of three rows, and the difference of two columns that agree on all other rows.
            let mut case = Case::random(family, rows, columns, 1);
            case.targets.slice_mut(s![..6]).fill(0.0);
            case.features
                .column_mut(1)
                .assign(&Array1::from_shape_fn(rows, |row| 1e-3 * f64::from(row < 3)));
            assert_diverges(&case, &[1]);
            let mut twin = case.features.column(2).to_owned();
            twin.slice_mut(s![3..6]).mapv_inplace(|x| x + 1.0);
            case.features.column_mut(4).assign(&twin);
            assert_diverges(&case, &[1, 2, 4]);
        }
    }
}

#[test]
fn a_bound_or_a_far_row_is_not_taken_for_separation() {
    let separated = on_one_column(Family::Logistic, array![0.0, 0.0, 1.0], array![0.0, 1.0, 1.0]);
    let bounded = |lower: f64, upper: f64| Case {
        bounds: Some([array![lower], array![upper]]),
        ..separated.clone()
    };
    assert_eq!(bounded(0.0, f64::INFINITY).fit().report.stop, Stop::NoMinimum);
    let fit = bounded(0.0, 14.0).fit();
    assert!(fit.report.converged() && fit.weights[[0, 0]] == 14.0, "{fit:?}");
    // The odds are 1/2 at 0 and 2 at 1, and the far row agrees.
    for far in [30.0, 1e4, 1e12] {
        let column = array![0.0, 0.0, 0.0, 1.0, 1.0, 1.0, far];
        for fit in all_ways(&on_one_column(
            Family::Logistic,
            column,
            array![0.0, 0.0, 1.0, 0.0, 1.0, 1.0, 1.0],
        )) {
            assert!(fit.report.converged(), "{far}: {fit:?}");
            assert_close(fit.weights[[0, 0]], 4.0_f64.ln(), 1e-6);
        }
    }
}

#[test]
fn a_small_group_beside_a_huge_one_gets_its_own_mean() {
    for (huge, small) in
        [1e6, 1e8, 1e10, 1e12].into_iter().flat_map(|huge| [(huge, 0.0), (huge, 1.0)])
    {
        let column = array![1.0 - small, 1.0 - small, small, small];
        let by_counts = on_one_column(
            Family::Poisson,
            column.clone(),
            array![0.9 * huge, 1.1 * huge, 1.0, 3.0],
        );
        let weights = Some(array![huge, huge, 1.0, 1.0]);
        let by_weights =
            Case { weights, ..on_one_column(Family::Poisson, column, array![9.0, 11.0, 1.0, 3.0]) };
        for fit in all_ways(&by_counts).into_iter().chain(all_ways(&by_weights)) {
            assert!(fit.report.converged(), "{huge:e}, {small}: {fit:?}");
            assert_close((fit.intercepts[0] + small * fit.weights[[0, 0]]).exp(), 2.0, 1e-4);
        }
    }
}

#[test]
fn one_wild_target_does_not_move_a_huber_fit() {
    for wild in [1e3_f64, 1e14, 9.97e36, -1e30] {
        let column = Array1::range(0.0, 21.0, 1.0);
        let targets = column.mapv(|x| if x == 10.0 { wild } else { 5.0 + 2.0 * x });
        for fit in all_ways(&on_one_column(Family::Huber(1.35), column, targets)) {
            assert!(fit.report.converged(), "{wild:e}: {fit:?}");
            assert_close(fit.weights[[0, 0]], 2.0, 1e-6);
            assert_close(fit.intercepts[0], 5.0 + wild.signum() * 1.35 / 20.0, 1e-6);
        }
    }
}

#[test]
fn huber_converges_where_almost_no_row_has_curvature() {
    for (seed, rows, noise) in [(0, 1000, 5e4), (1, 1000, 5e4), (2, 300, 1e7), (3, 5000, 1e3)] {
        let scales = Array1::from_shape_fn(30, |column| [3.0, 1500.0, 40.0][column % 3]);
        let features = (normal_matrix(rows, 30, seed) * 0.3 + 1.0) * &scales;
        let prices = features.dot(&(normal_vector(30, seed + 10) * 3e4 / scales))
            + normal_vector(rows, seed + 20) * noise;
        for l2 in [0.0, 1e-6] {
            let case =
                Case { l2, ..Case::new(Family::Huber(1.35), features.clone(), &prices + 3e5) };
            let fit = case.fit();
            case.assert_solved(&fit, "prices");
            assert!(fit.report.iterations < 60, "{}", fit.report);
        }
    }
}

#[test]
fn a_row_of_weight_zero_has_no_effect() {
    let counts =
        on_one_column(Family::Poisson, array![0.0, 1.0, 2.0, 9999.0], array![1.0, 2.0, 4.0, 0.0]);
    for fit in all_ways(&Case { weights: Some(array![1.0, 1.0, 1.0, 0.0]), ..counts }) {
        assert!(fit.report.converged(), "{fit:?}");
        assert_close(fit.weights[[0, 0]], 2.0_f64.ln(), 1e-6);
    }
    for (family, (columns, l1, l2)) in FAMILIES
        .into_iter()
        .flat_map(|f| [(4, 0.0, 0.0), (40, 2.0, 0.0), (150, 0.0, 1.0)].map(|s| (f, s)))
    {
        let plain = Case { l1, l2, ..Case::random(family, 80, columns, 2) };
        let features =
            concatenate![Axis(0), Array2::from_elem((1, columns), -1.7e308), plain.features];
        let targets = concatenate![Axis(0), array![1.0], plain.targets];
        let weights = Some(Array1::from_shape_fn(81, |row| f64::from(row > 0)));
        for layout in LAYOUTS {
            let fit = Case {
                features: features.clone(),
                targets: targets.clone(),
                weights: weights.clone(),
                ..plain.clone()
            }
            .fit_in::<f64>(layout);
            plain.assert_solved(&fit, &format!("an ignored row, {layout:?}"));
        }
    }
}

#[test]
fn a_class_without_weight_is_blamed_on_the_weights() {
    for (family, class) in [(Family::Multinomial, "class 1"), (Family::Logistic, "true")] {
        let case = Case::random(family, 30, 2, 0);
        let weights = Some(case.targets.mapv(|label| f64::from(label != 1.0)));
        assert_names(
            Case { weights, ..case }.run::<f64>(Layout::Rows, None),
            &["sample_weights", class],
        );
    }
}

#[test]
fn ill_conditioned_columns_get_the_digits_of_qr_in_every_layout() {
    for (power, rows, columns) in [(2, 400, 128), (3, 400, 128), (3, 900, 60), (5, 200, 30)] {
        let spline = |(i, j): (usize, usize)| {
            ((i + 1) as f64 / rows as f64 - j as f64 / columns as f64).max(0.0).powi(power)
        };
        let features = Array2::from_shape_fn((rows, columns), spline);
        let targets = Array1::from_shape_fn(rows, |i| ((i * i) as f64).sin());
        let q =
            DMatrix::from_fn(
                rows,
                columns + 1,
                |i, j| if j < columns { features[[i, j]] } else { 1.0 },
            )
            .qr()
            .q();
        let y = DVector::from_iterator(rows, targets.iter().copied());
        let optimum = 0.5 * (&y - &q * q.tr_mul(&y)).norm_squared();
        for layout in LAYOUTS {
            let fit =
                Case::new(Family::Squares, features.clone(), targets.clone()).fit_in::<f64>(layout);
            assert!(
                fit.report.converged() && fit.report.iterations <= 12,
                "{power}, {layout:?}: {}",
                fit.report
            );
            assert!(fit.gap <= 1e-8 * optimum, "{power}, {layout:?}: {:e}", fit.gap);
            assert_close(fit.report.value, optimum, 1e-7);
        }
    }
}

#[test]
fn hundreds_of_classes_take_no_more_iterations_than_a_few() {
    for classes in [5, 300] {
        let features = normal_matrix(1500, 8, 0);
        let labels = Array1::from_shape_fn(1500, |row| {
            ((row + usize::from(features[[row, 0]] > 0.0) * (row % 3)) % classes) as f64
        });
        let case = Case { l2: 1.0, ..Case::new(Family::Multinomial, features, labels) };
        let fit = case.fit();
        case.assert_solved(&fit, "many classes");
        assert!(fit.report.iterations <= 12, "{}", fit.report);
    }
}
