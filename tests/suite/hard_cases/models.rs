//! Hard cases for the model fits.

use crate::common::data::{classification, normal_matrix, regression};
use crate::common::{assert_close, assert_names};
use delta_secant::autodiff::Data;
use delta_secant::models::{LeastSquares, Logistic, Multinomial, Poisson};
use delta_secant::{Error, Report, Stop};
use ndarray::{Array1, Array2, Axis, ShapeBuilder, array, concatenate, s};

/// Every model, fitted to targets that follow from the same scores.
pub fn fits<'a>(
    features: impl Into<Data<'a>>,
    scores: &Array1<f64>,
    l2: f64,
    iterations: u64,
) -> [Result<Report, Error>; 5] {
    let features = features.into();
    macro_rules! fit {
        ($model:expr) => {
            $model
                .and_then(|model| model.with_l2(l2)?.with_max_iterations(iterations).fit())
                .map(|fit| *fit.report())
        };
    }
    [
        fit!(Logistic::new(features.clone(), scores.mapv(|z| z > 0.0).view())),
        fit!(Multinomial::new(
            features.clone(),
            scores.mapv(|z| usize::from(z > -0.5) + usize::from(z > 0.5)).view()
        )),
        fit!(Poisson::new(features.clone(), scores.mapv(|z| z.exp().round()).view())),
        fit!(LeastSquares::new(features.clone(), scores.view())),
        fit!(LeastSquares::new(features, scores.view()).and_then(|model| model.with_huber(0.3))),
    ]
}

#[track_caller]
pub fn assert_same_optima(
    actual: [Result<Report, Error>; 5],
    expected: [Result<Report, Error>; 5],
) {
    for (actual, expected) in actual.into_iter().zip(expected) {
        let (actual, expected) = (actual.unwrap(), expected.unwrap());
        assert!(actual.converged() && expected.converged(), "{actual}; {expected}");
        assert_close(actual.value, expected.value, 1e-9);
    }
}

#[test]
fn unscaled_constant_and_repeated_columns_do_not_change_the_optimum() {
    // With the larger number, Newton's method reuses its factor.
    [10, 140].into_iter().for_each(check_unscaled);
}

fn check_unscaled(columns: usize) {
    let rows = 30 * columns;
    // Without a penalty, the optimum depends only on the space that the columns span.
    let (features, scores) = regression(rows, columns, 0);
    let scaled = (&features + 5.0) * Array1::logspace(10.0, -3.0, 6.0, columns);
    let constants = Array2::from_shape_fn((rows, 2), |(_, column)| 7.0 * column as f64);
    let padded = concatenate![Axis(1), scaled, constants, scaled.slice(s![.., -2..])];
    assert_same_optima(fits(&padded, &scores, 0.0, 1000), fits(&features, &scores, 0.0, 1000));
    // With one, two equal columns act as one that is √2 times as long.
    let twice = concatenate![Axis(1), scaled, scaled, constants];
    assert_same_optima(
        fits(&twice, &scores, 1.0, 1000),
        fits(scaled * 2.0_f64.sqrt(), &scores, 1.0, 1000),
    );
}

#[test]
fn unscaled_columns_do_not_stop_conjugate_gradients_either() {
    let (features, scores) = regression(400, 10, 0);
    let scaled = &features * Array1::logspace(10.0, -3.0, 6.0, 10);
    let too_wide_to_factorise = sprs::CsMat::csr_from_dense(
        concatenate![Axis(1), scaled, Array2::zeros((400, 1100))].view(),
        0.0,
    );
    assert_same_optima(
        fits(&too_wide_to_factorise, &scores, 0.0, 1000),
        fits(&features, &scores, 0.0, 1000),
    );
}

#[test]
fn extreme_margins_and_counts_stay_finite_and_converge() {
    let (features, labels) =
        (array![[800.0_f64], [-800.0], [1.0], [-1.0]], array![true, false, false, true]);
    let model = Logistic::new(&features, labels.view()).unwrap();
    let loss = model.loss().unwrap();
    assert_eq!(loss.value_and_gradient(&array![-1.0, 0.0]).unwrap().0.round(), 1601.0);
    for weight in [-1.0, 1.0] {
        assert!(
            loss.value_and_gradient(&array![weight, 0.0])
                .unwrap()
                .1
                .iter()
                .all(|entry: &f64| entry.is_finite())
        );
        assert!(delta_secant::minimize(&loss, array![weight, 0.0]).unwrap().report.converged());
    }
    assert!(model.fit().unwrap().report().converged());

    let features = normal_matrix(200, 2, 3);
    let counts = features.dot(&array![0.3, -0.2]).mapv(|z| 1e6 * z.exp());
    let fit = Poisson::new(&features, counts.view()).unwrap().fit().unwrap();
    assert!(fit.report().converged());
    assert_close(fit.weights()[0], 0.3, 1e-6);
    assert_close(fit.intercept(), 1e6_f64.ln(), 1e-8);
    let through_origin =
        Poisson::new(&features + 3.0, counts.view()).unwrap().without_intercept().fit().unwrap();
    assert!(through_origin.report().converged());
}

#[test]
fn separable_data_without_a_penalty_has_no_minimum() {
    let features = normal_matrix(100, 3, 4);
    let [logistic, multinomial, ..] =
        fits(&features, &features.dot(&array![1.0, -1.0, 0.5]), 0.0, 1000);
    for report in [logistic.unwrap(), multinomial.unwrap()] {
        assert!(
            report.stop == Stop::NoMinimum && report.value.is_finite() && report.iterations < 100,
            "{report}"
        );
    }
}

#[test]
fn an_exact_fit_converges_although_its_loss_is_zero() {
    let features = normal_matrix(50, 4, 5);
    let [.., plain, huber] =
        fits(&features, &(features.dot(&array![1.0, -2.0, 0.3, 0.0]) + 0.7), 0.0, 1000);
    assert!(
        [plain.unwrap(), huber.unwrap()]
            .iter()
            .all(|report| report.converged() && report.value < 1e-20)
    );
}

#[test]
fn a_fit_that_runs_out_of_iterations_is_not_converged() {
    let (features, scores) = regression(300, 10, 0);
    assert!(
        fits(&features, &scores, 1.0, 0)
            .into_iter()
            .all(|report| report.unwrap().stop == Stop::IterationLimit)
    );
    let [logistic, ..] = fits(&features, &scores, 1.0, 1);
    assert!(!logistic.unwrap().converged());
}

#[test]
fn every_layout_gives_the_same_fit() {
    let (features, scores) = regression(120, 7, 0);
    let mut by_columns = Array2::zeros((120, 7).f());
    by_columns.assign(&features);
    let wide = concatenate![Axis(1), features, features].as_standard_layout().into_owned();
    let backwards = features.slice(s![..;-1, ..;-1]).as_standard_layout().into_owned();
    let (by_rows, mut owned_part) = (
        sprs::CsMat::csr_from_dense(features.view(), 0.0),
        concatenate![Axis(0), backwards, features],
    );
    owned_part.slice_collapse(s![120.., ..]);
    let taller = sprs::vstack(&[by_rows.view(), by_rows.view()]);
    let layouts: [Data<'_>; 8] = [
        by_columns.view().into(),
        by_columns.clone().into(),
        wide.slice(s![.., 7..]).into(),
        backwards.slice(s![..;-1, ..;-1]).into(),
        owned_part.into(),
        by_rows.view().into(),
        by_rows.to_csc().into(),
        taller.slice_outer(120..).into(),
    ];
    for layout in layouts {
        assert_same_optima(fits(layout, &scores, 0.5, 1000), fits(&features, &scores, 0.5, 1000));
    }
    let fit = |labels| Logistic::new(&features, labels).unwrap().fit().unwrap();
    let (labels, reversed) =
        (scores.mapv(|z| z > 0.0), scores.iter().rev().map(|&z| z > 0.0).collect::<Array1<bool>>());
    assert_eq!(fit(reversed.slice(s![..;-1])), fit(labels.view()));
}

#[test]
fn bad_data_is_named_with_its_first_bad_row() {
    let (mut features, scores) = regression(20, 3, 0);
    fits(features.slice(s![..0, ..]), &array![], 0.0, 9)
        .into_iter()
        .for_each(|result| assert_names(result, &["features", "no rows"]));
    fits(features.slice(s![..15, ..]), &scores, 0.0, 9)
        .into_iter()
        .for_each(|result| assert_names(result, &["20 rows", "has 15"]));
    fits(&features, &scores, -1.0, 9).into_iter().for_each(|result| assert_names(result, &["l2"]));
    let [logistic, multinomial, ..] = fits(&features, &Array1::ones(20), 0.0, 9);
    [logistic, multinomial]
        .into_iter()
        .for_each(|result| assert_names(result, &["labels", "one class"]));

    let mut targets = Array1::ones(20);
    (targets[4], targets[9]) = (-1.0, f64::NAN);
    assert_names(Poisson::new(&features, targets.view()), &["counts", "row 4", "negative"]);
    assert_names(LeastSquares::new(&features, targets.view()), &["targets", "row 9", "NaN"]);
    let model = || Logistic::new(&features, classification(20, 3, 0).1.view()).unwrap();
    assert_names(
        model().with_sample_weights(targets.view()),
        &["sample_weights", "row 4", "negative"],
    );
    assert_names(
        model().with_sample_weights(Array1::zeros(20).view()),
        &["sample_weights", "zero"],
    );
    assert_names(
        model().with_sample_weights(Array1::ones(3).view()),
        &["sample_weights", "3 rows"],
    );
    assert_names(
        model().with_l2(1.0).unwrap().fit().unwrap().predict(normal_matrix(2, 5, 0)),
        &["features", "5 columns", "3"],
    );
    let gap = Array1::from_shape_fn(20, |row| if row == 6 { usize::MAX } else { row % 2 });
    assert_names(Multinomial::new(&features, gap.view()), &["labels", "row 6", "class 2"]);

    (features[[11, 0]], features[[7, 2]]) = (f64::NAN, f64::INFINITY);
    let (by_columns, sparse) = (
        features.t().to_owned().as_standard_layout().into_owned(),
        sprs::CsMat::csr_from_dense(features.view(), 0.0),
    );
    for layout in
        [Data::from(&features), by_columns.t().into(), sparse.view().into(), sparse.to_csc().into()]
    {
        fits(layout, &scores, 0.0, 9)
            .into_iter()
            .for_each(|result| assert_names(result, &["features", "row 7", "inf"]));
    }
}
