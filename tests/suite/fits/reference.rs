//! Fits to real data against independent optima.
//!
//! The expected objectives are from scikit-learn 1.9.1 and, for Huber's loss, SciPy 1.17:
//! `fixtures/reference_fits.py` prints them.

use crate::common::{assert_close, data};
use delta_secant::Report;
use delta_secant::autodiff::Curvature;
use delta_secant::models::{LeastSquares, Logistic, Multinomial, Poisson};
use ndarray::{Array1, Axis, array};
use sprs::CsMat;

#[track_caller]
fn assert_optimal(report: &Report, optimum: f64) {
    assert!(report.converged(), "{report}");
    assert_close(report.value, optimum, 1e-10);
}

#[test]
fn logistic_matches_scikit_learn() {
    let (features, quality) = data::wine();
    let labels = quality.mapv(|quality| quality > 5);
    let model = Logistic::new(features.view(), labels.view()).unwrap();
    assert_eq!(model.loss().unwrap().curvature(), Curvature::Convex);
    assert_optimal(model.fit().unwrap().report(), 827.8125149297553);

    let fit = model.clone().with_l2(1.0).unwrap().fit().unwrap();
    assert_optimal(fit.report(), 839.083217251801);
    let weights = array![
        0.09024714,
        -2.85593565,
        -0.84039168,
        0.02292574,
        -1.2580913,
        0.02395967,
        -0.0164988,
        -0.01214761,
        -0.35366919,
        2.06757338,
        0.92634423
    ];
    assert!(
        (&fit.weights() - &weights).iter().all(|error| error.abs() < 1e-6),
        "{}",
        fit.weights()
    );
    assert_close(fit.intercept(), -8.17663924, 1e-6);
    let scores = features.dot(&fit.weights()) + fit.intercept();
    assert_eq!(fit.predict(&features).unwrap(), scores.mapv(|score| score > 0.0));
    // With a free intercept, the probabilities add up to the number of true labels.
    assert_close(fit.probabilities(&features).unwrap().sum(), labels.mapv(f64::from).sum(), 1e-8);

    let cycle = Array1::from_shape_fn(labels.len(), |row| 0.5 * (row % 4) as f64);
    let weighted = model
        .with_l2(10.0)
        .unwrap()
        .without_intercept()
        .with_sample_weights(cycle.view())
        .unwrap()
        .fit()
        .unwrap();
    assert_optimal(weighted.report(), 679.8360668538229);
    assert_eq!(weighted.intercept(), 0.0);
}

#[test]
fn logistic_works_in_f32() {
    let (features, quality) = data::wine();
    let fit = Logistic::new(features.mapv(|x| x as f32), quality.mapv(|q| q > 5).view())
        .unwrap()
        .with_l2(1.0)
        .unwrap()
        .fit()
        .unwrap();
    assert!(fit.report().converged());
    assert_close(fit.report().value.into(), 839.083217251801, 2e-5);
}

#[test]
fn multinomial_matches_scikit_learn() {
    let ((irises, species), (wines, quality)) = (data::iris(), data::wine());
    for (features, labels, optimum) in
        [(irises, species, 28.90408440290795), (wines, quality - 3, 1517.3839846450956)]
    {
        let fit = Multinomial::new(&features, labels.view())
            .unwrap()
            .with_l2(1.0)
            .unwrap()
            .fit()
            .unwrap();
        assert_optimal(fit.report(), optimum);
        let shares = fit.probabilities(&features).unwrap();
        let losses: f64 =
            labels.iter().enumerate().map(|(row, &label)| -shares[[row, label]].ln()).sum();
        assert_close(losses + fit.weights().pow2().sum() / 2.0, optimum, 1e-10);
        assert!(fit.intercept().sum().abs() < 1e-10);
        let best = shares.map_axis(Axis(1), |row| row.fold(0.0, |a: f64, &b| a.max(b)));
        assert!(
            fit.predict(&features)
                .unwrap()
                .iter()
                .enumerate()
                .all(|(row, &class)| shares[[row, class]] == best[row])
        );
    }
}

#[test]
fn poisson_matches_scikit_learn() {
    let (features, quality) = data::wine();
    let counts = quality.mapv(|quality| quality as f64);
    let fit = Poisson::new(&features, counts.view()).unwrap().with_l2(1.0).unwrap().fit().unwrap();
    assert_optimal(fit.report(), -6604.2842084236345);
    assert_close(fit.predict(&features).unwrap().sum(), counts.sum(), 1e-8);
}

#[test]
fn least_squares_matches_scikit_learn_and_huber_scipy() {
    let (features, progression) = data::diabetes();
    let model = LeastSquares::new(&features, progression.view()).unwrap();
    let ridge = model.clone().with_l2(0.1).unwrap().fit().unwrap();
    assert_optimal(ridge.report(), 669540.4809787198);
    assert_close(ridge.predict(&features).unwrap().sum(), progression.sum(), 1e-10);
    assert_optimal(model.with_huber(20.0).unwrap().fit().unwrap().report(), 299921.7128554762);
}

#[test]
fn results_do_not_depend_on_the_number_of_threads() {
    let ((tall, labels), (wide, few_labels)) =
        (data::classification(30_000, 24, 0), data::classification(900, 300, 1));
    let sparse = CsMat::csr_from_dense(data::normal_matrix(900, 1500, 2).view(), 1.5);
    let classes = Array1::from_shape_fn(900, |row| row % 5);
    let fits = || {
        (
            Logistic::new(&tall, labels.view()).unwrap().fit().unwrap(),
            Logistic::new(&wide, few_labels.view()).unwrap().with_l2(1.0).unwrap().fit().unwrap(),
            Logistic::new(&sparse, few_labels.view()).unwrap().with_l2(1.0).unwrap().fit().unwrap(),
            Multinomial::new(&wide, classes.view()).unwrap().with_l2(100.0).unwrap().fit().unwrap(),
        )
    };
    let [one, three] = [1, 3].map(|threads| {
        rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(fits)
    });
    assert!(one.2.report().converged() && one.3.report().converged());
    assert!(one == three);
}
