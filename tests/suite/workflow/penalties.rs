//! Quantiles, SVMs, groups, factors and class weights, against other solvers and closed forms.

use super::pinned::{assert_all_close, list, survey};
use crate::common::{assert_close, assert_names};
use argmin::core::CostFunction;
use delta_secant::Error;
use delta_secant::models::{
    Fit, Kind, LeastSquares, Logistic, Model, Multinomial, Poisson, Quantile, QuantileFit,
    SingleScore, Svm, SvmFit,
};
use ndarray::{Array1, Array2, Axis, array, concatenate};

const GROUPS: [usize; 5] = [7, 2, 7, 5, 5];

/// Checks the value and the zeros of a single fit, and of the last on a path.
fn assert_optimum<K: Kind>(name: &str, model: Model<'_, K>) -> Result<Fit<K>, Error> {
    let pinned = |part: &str| list(&format!("optima/{name}/{part}"));
    let (l1, value) = (pinned("l1")[0], pinned("value")[0]);
    let model = model.with_standardization().with_sample_weights(list("weights"))?.with_l1(l1)?;
    let (alone, path) = (model.path_at([l1])?, model.path_at([3.0 * l1, 2.0 * l1, l1])?);
    for (path, last) in [(alone, 0), (path, 2)] {
        assert!(path.fits().iter().all(|fit| fit.report().converged()), "{name}: {path}");
        assert_close(path.fits()[last].report().value, value, 1e-7);
        let used = path.weights().row(last).mapv(|w| f64::from(w != 0.0));
        assert!(l1 == 0.0 || used == pinned("used"), "{name}: {used}");
    }
    let fit = model.fit()?;
    assert_close(fit.report().value, value, 1e-7);
    Ok(fit)
}

/// The same, and that the model's graph has that value at the fit.
fn assert_optimum_and_loss<K: SingleScore>(name: &str, model: Model<'_, K>) -> Result<(), Error> {
    let fit = assert_optimum(name, model.clone())?;
    let model = model.with_standardization().with_sample_weights(list("weights"))?;
    let model = model.with_l1(list(&format!("optima/{name}/l1"))[0])?;
    let point = fit.weights().iter().copied().chain([fit.intercept()]).collect();
    assert_close(model.loss()?.cost(&point)?, fit.report().value, 1e-12);
    Ok(())
}

#[test]
fn quantiles_and_svms_agree_with_highs_and_libsvm() -> Result<(), Error> {
    let visits = list("squares/targets");
    let is_frequent = visits.mapv(|count| count > 4.0);
    assert_optimum_and_loss("median", Quantile::new(survey(), &visits, 0.5)?)?;
    assert_optimum_and_loss("sparse quantile", Quantile::new(survey(), &visits, 0.8)?)?;
    assert_optimum_and_loss("svm", Svm::new(survey(), &is_frequent)?.with_l2(5.0)?)?;
    assert_optimum_and_loss("sparse svm", Svm::new(survey(), &is_frequent)?)
}

#[test]
fn group_lassos_agree_with_adelie() -> Result<(), Error> {
    let (visits, labels) = (list("squares/targets"), list("logistic/targets").mapv(|y| y > 0.0));
    assert_optimum_and_loss(
        "grouped squares",
        LeastSquares::new(survey(), &visits)?.with_groups(GROUPS)?,
    )?;
    assert_optimum_and_loss(
        "grouped logistic",
        Logistic::new(survey(), labels)?.with_groups(GROUPS)?,
    )?;
    assert_optimum_and_loss(
        "grouped poisson",
        Poisson::new(survey(), &visits)?.with_groups(GROUPS)?,
    )?;
    let classes = list("multinomial/targets").mapv(|class| class as usize);
    assert_optimum("grouped multinomial", Multinomial::new(survey(), classes)?.with_groups(GROUPS)?)
        .map(drop)
}

#[test]
fn a_path_starts_just_where_the_last_penalised_weight_vanishes() -> Result<(), Error> {
    fn check<K: Kind>(model: Model<'_, K>) -> Result<(), Error> {
        let model = model.with_standardization().with_penalty_factors([1.0, 0.0, 2.0, 0.5, 1.0])?;
        for model in [model.clone().with_groups(GROUPS)?, model] {
            let path = model.path_at(array![1.001, 0.9] * model.max_l1()?)?;
            assert!(
                path.fits()[0].nonzero_count() == 1 && path.fits()[1].nonzero_count() > 1,
                "{path}"
            );
        }
        Ok(())
    }
    // Without ties, the slope of a quantile loss is unique.
    let visits = list("squares/targets") + Array1::linspace(0.0_f64, 0.5, 150).sin();
    check(Poisson::new(survey(), &visits)?)?;
    check(Quantile::new(survey(), &visits, 0.71)?)
}

#[test]
fn a_standardised_constant_column_gets_no_weight() -> Result<(), Error> {
    let x = concatenate![Axis(1), survey(), Array2::from_elem((150, 1), 0.1)];
    let fit = |x: Array2<f64>| {
        Poisson::new(x, list("poisson/targets"))?.with_standardization().with_l1(30.0)?.fit()
    };
    let (with, without) = (fit(x)?, fit(survey())?);
    assert_eq!(with.weights()[5], 0.0);
    assert_close(with.report().value, without.report().value, 1e-9);
    Ok(())
}

#[test]
fn balanced_classes_weigh_the_same_whatever_the_order_of_settings() -> Result<(), Error> {
    let (x, weights) = (Array2::zeros((6, 1)), [1.0, 2.0, 3.0, 0.0, 5.0, 1.0]);
    let model = Multinomial::new(&x, [0, 0, 0, 1, 1, 2])?;
    for (model, total) in [
        (model.clone().with_balanced_class_weights(), 6.0),
        (model.clone().with_balanced_class_weights().with_sample_weights(weights)?, 12.0),
        (model.with_sample_weights(weights)?.with_balanced_class_weights(), 12.0),
    ] {
        let fit = model.fit()?;
        assert_all_close(fit.probabilities(&x)?.row(0), &[1.0 / 3.0; 3], 1e-6, "shares");
        assert_close(fit.report().value, total * 3.0_f64.ln(), 1e-9);
    }
    // Any score from −1 to 1 costs the total weight.
    let svm =
        Svm::new(&x, [true, false, false, false, false, false])?.with_balanced_class_weights();
    assert_close(svm.fit()?.report().value, 6.0, 1e-9);
    Ok(())
}

#[test]
fn the_new_fits_are_stored_and_cross_validated_but_have_no_summary() -> Result<(), Error> {
    let visits = list("squares/targets");
    let median = Quantile::new(survey(), &visits, 0.5)?;
    let svm = Svm::new(survey(), visits.mapv(|count| count > 4.0))?.with_l2(1.0)?;
    let fits = (median.fit()?, svm.fit()?);
    let text = serde_json::to_string(&fits).unwrap();
    assert_eq!(serde_json::from_str::<(QuantileFit, SvmFit)>(&text).unwrap(), fits);
    assert_names(serde_json::from_str::<(SvmFit, SvmFit)>(&text), &["quantile", "SVM"]);
    assert_names(median.summary(&fits.0), &["kink"]);
    assert_names(svm.summary(&fits.1), &["kink"]);

    // The three medians of the other two folds are 3, 2 and 2.
    let constant = Quantile::new(Array2::zeros((7, 1)), [1.0, 2.0, 2.0, 3.0, 9.0, 3.0, 2.0], 0.5)?;
    let validated = constant.cross_validate_at([0, 0, 1, 1, 2, 2, 2], [0.0], [0.0])?;
    assert_close(validated.mean_losses()[0], (3.0 + 1.0 + 8.0) / 14.0, 1e-6);
    Ok(())
}

#[test]
fn bad_settings_are_named() -> Result<(), Error> {
    let (x, y) = (array![[0.0, 1.0], [1.0, 0.0]], [1.0, 2.0]);
    for q in [0.0, 1.0, -0.5, f64::NAN] {
        assert_names(Quantile::new(&x, y, q), &["`q`", "between 0 and 1"]);
    }
    assert_names(Svm::new(&x, [true, true]), &["one class"]);
    let model = || LeastSquares::new(&x, y);
    assert_names(model()?.with_groups([0, 1, 2]), &["groups", "3 entries", "2 columns"]);
    assert_names(model()?.with_penalty_factors([1.0]), &["penalty_factors", "2 columns"]);
    for factor in [-1.0, f64::NAN, f64::INFINITY] {
        assert_names(
            model()?.with_penalty_factors([1.0, factor]),
            &["penalty_factors", "column 1"],
        );
    }
    Ok(())
}
