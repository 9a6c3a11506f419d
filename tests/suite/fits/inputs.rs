//! Bad settings, sizes past the limits, and data at the edge of what makes sense.

use super::harness::{Case, FAMILIES, Family, LAYOUTS};
use crate::common::assert_names;
use delta_secant::Error;
use delta_secant::models::{LeastSquares, Logistic, Multinomial, Poisson, SoftmaxLoss, Tweedie};
use ndarray::{Array1, Array2, array, s};
use sprs::CsMat;

#[test]
fn bad_settings_are_named() {
    let features = array![[0.0, 1.0], [1.0, 0.0], [2.0, 2.0]];
    let model = || Poisson::new(&features, [1.0, 0.0, 4.0]).unwrap();
    for penalty in [-1.0, f64::NAN, f64::INFINITY] {
        assert_names(model().with_l1(penalty), &["l1"]);
        assert_names(model().path_at([1.0, penalty]), &["l1"]);
    }
    assert_names(model().path_at([]), &["penalties", "none"]);
    assert_names(
        model().with_bounds([0.0, 2.0], [1.0, 1.0]),
        &["bounds", "column 1", "lower bound 2"],
    );
    assert_names(model().with_bounds([f64::NAN, 0.0], [1.0, 1.0]), &["bounds", "column 0", "NaN"]);
    assert_names(
        model().with_bounds([f64::INFINITY; 2], [f64::INFINITY; 2]),
        &["bounds", "column 0"],
    );
    assert_names(model().with_bounds([0.0], [1.0, 1.0]), &["bounds", "2 columns"]);
    assert_names(model().with_offsets([0.0, f64::NEG_INFINITY, 0.0]), &["offsets", "row 1"]);
    assert_names(
        model().with_offsets([0.0, 1e4, 0.0]).unwrap().without_intercept().fit(),
        &["not finite"],
    );
    let narrow = Poisson::new(features.slice(s![.., ..1]), [1.0, 0.0, 4.0]).unwrap().fit().unwrap();
    assert_names(model().with_warm_start(&narrow), &["warm start", "(1, 1)", "(2, 1)"]);
    assert_names(
        narrow.predict_with_offsets(features.slice(s![.., ..1]), [0.0]),
        &["offsets", "has 3"],
    );
    for power in [0.5, 2.1, f64::NAN] {
        assert_names(Tweedie::new(&features, [1.0; 3], power), &["power", "1 to 2"]);
    }
    assert_names(
        Tweedie::new(&features, [1.0, 0.0, 4.0], 2.0),
        &["targets", "row 1", "not positive"],
    );
    assert_names(Tweedie::new(&features, [1.0, 0.0, -4.0], 1.5), &["targets", "row 2", "negative"]);
    assert_names(Tweedie::new(&features, [0.0; 3], 1.5).unwrap().fit(), &["targets", "all zero"]);
}

#[track_caller]
fn assert_too_large<T>(result: Result<T, Error>) {
    assert!(matches!(result, Err(Error::TooLarge { .. })));
    assert_names(result, &["limit"]);
}

#[test]
fn sizes_past_the_limits_are_quick_errors() {
    const BILLION: usize = 1_000_000_000;
    assert_too_large(SoftmaxLoss::with_size(1_000_000, 1_000_000, 0));
    assert_too_large(SoftmaxLoss::with_size(usize::MAX, usize::MAX, 0));
    for rows in [5_000, 100_000] {
        assert_too_large(Multinomial::new(
            Array2::<f64>::ones((rows, 1)),
            Array1::from_iter(0..rows),
        ));
    }
    let pairs = Array1::from_shape_fn(100_000, |row| row / 2);
    assert_too_large(Multinomial::new(Array2::<f64>::ones((100_000, 1)), pairs).unwrap().fit());

    let (row, target) = (array![[1.0, 2.0]], array![1.0]);
    let many_rows = row.broadcast((BILLION, 2)).unwrap();
    assert_names(Logistic::new(many_rows, [true, false]), &["labels", "2 rows", "1000000000"]);
    assert_too_large(LeastSquares::new(many_rows, target.broadcast(BILLION).unwrap()));
    assert_too_large(LeastSquares::new(&row, &target).unwrap().fit().unwrap().predict(many_rows));
    let empty_columns = CsMat::<f64>::new((2, BILLION), vec![0, 0, 0], vec![], vec![]);
    assert_too_large(Logistic::new(&empty_columns, [true, false]));
}

#[test]
fn columns_without_information_leave_the_intercept_alone() {
    for (family, columns) in
        FAMILIES.into_iter().flat_map(|family| [0, 1, 70].map(|columns| (family, columns)))
    {
        for (entry, l1, l2) in
            [(0.0, 0.0, 0.0), (0.1, 0.0, 0.0), (0.1, 0.0, 1.0), (0.1, 1.0, 0.0), (0.0, 1.0, 1.0)]
        {
            let case = Case {
                features: Array2::from_elem((21, columns), entry),
                l1,
                l2,
                ..Case::random(family, 21, 1, 0)
            };
            for fit in LAYOUTS.map(|layout| case.fit_in::<f64>(layout)) {
                case.assert_solved(&fit, &format!("{columns} columns of {entry}"));
                assert!(
                    fit.weights.iter().all(|weight| weight.abs() < 1e-6),
                    "{family:?}: {fit:?}"
                );
            }
        }
    }
}

#[test]
fn extreme_scales_are_solved_or_not_called_converged() {
    for family in FAMILIES {
        let plain = Case::random(family, 60, 3, 1);
        let optimum = plain.fit().report.value;
        for scale in [1e-300, 1e-170, 1e-100, 1e100, 1e170, 1e300] {
            let by_columns =
                Case { features: &plain.features * &array![1.0, scale, 1.0], ..plain.clone() };
            let by_weights = Case { weights: Some(Array1::from_elem(60, scale)), ..plain.clone() };
            for (fit, unit) in [(by_columns.fit(), 1.0), (by_weights.fit(), scale)] {
                let (excess, name) =
                    (fit.report.value / unit - optimum, format!("{family:?}, {scale:e}: {fit:?}"));
                assert!(fit.weights.iter().all(|weight| weight.is_finite()), "{name}");
                assert!(excess <= fit.gap / unit + 1e-10 * optimum.abs(), "{name}");
                let is_solved = fit.report.converged() && excess <= 1e-8 * optimum.abs();
                assert!(
                    is_solved || (!fit.report.converged() && scale.log10().abs() > 150.0),
                    "{name}"
                );
            }
        }
    }
}

#[test]
fn one_row_and_targets_far_from_zero_are_fitted() {
    let single = Case::new(Family::Squares, array![[2.0, 3.0]], array![5.0]);
    single.assert_solved(&single.fit(), "one row");
    let mut case = Case::random(Family::Squares, 50, 3, 0);
    case.targets.mapv_inplace(|y| (64.0 * y).round() / 64.0);
    let (near, far) = (case.fit(), Case { targets: &case.targets + 1e13, ..case }.fit());
    assert!(far.report.converged() && (far.weights - near.weights).abs().sum() < 1e-12);
}
