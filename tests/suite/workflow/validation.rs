//! Cross-validation, against glum and against fits to copies of the rows.

use super::pinned::{assert_all_close, for_each_family, list, survey};
use crate::common::data::{diabetes, iris};
use crate::common::{assert_close, assert_names};
use delta_secant::models::{
    Folds, LeastSquares, Logistic, Model, Multinomial, Poisson, SingleScore,
};
use delta_secant::plot::plot_cross_validation;
use delta_secant::{Error, csr_from_dense};
use ndarray::{Array1, Axis, array};

#[test]
fn standardised_and_weighted_paths_and_their_folds_agree_with_glum() -> Result<(), Error> {
    fn check<K: SingleScore>(name: &str, model: Model<'_, K>) -> Result<(), Error> {
        let pinned = |part: &str| list(&format!("{name}/validation/{part}"));
        let model =
            model.with_standardization().with_penalty_factors(list("factors"))?.with_l2(2.0)?;
        let path = model.path_at(pinned("l1"))?;
        let coefficients =
            path.fits().iter().map(|fit| [fit.weights().to_vec(), vec![fit.intercept()]]);
        assert_all_close(
            &coefficients.flatten().flatten().collect::<Vec<f64>>(),
            &pinned("path"),
            1e-4,
            name,
        );
        let folds = list("folds").mapv(|fold| fold as usize);
        let validated = model.cross_validate_at(folds, pinned("l1"), [2.0])?;
        assert_all_close(validated.mean_losses(), &pinned("means"), 1e-5, name);
        assert_all_close(validated.standard_errors(), &pinned("errors"), 1e-4, name);
        Ok(())
    }
    for_each_family!(check);
    Ok(())
}

#[test]
fn a_grid_agrees_with_fits_to_copies_of_the_rows_in_every_layout() -> Result<(), Error> {
    let ((x, y), l1, l2) = (iris(), [8.0, 1.0, 0.1], [0.5, 20.0]);
    let labels: Vec<usize> = (0..150).map(|row| [70, 3, 3, 12, 70][row % 5]).collect();
    let mut means = Vec::new();
    for (l2, l1) in l2.into_iter().flat_map(|l2| l1.map(|l1| (l2, l1))) {
        let mut total = 0.0;
        for fold in [3, 12, 70] {
            let (held, kept): (Vec<usize>, Vec<usize>) =
                (0..150).partition(|&row| labels[row] == fold);
            let share = kept.len() as f64 / 150.0;
            let model = Multinomial::new(x.select(Axis(0), &kept), y.select(Axis(0), &kept))?;
            let shares =
                model.with_l1(share * l1)?.with_l2(share * l2)?.fit()?.probabilities(&x)?;
            total -= held.iter().map(|&row| shares[[row, y[row]]].ln()).sum::<f64>();
        }
        means.push(total / 150.0);
    }
    let (by_columns, sparse) = (x.t().as_standard_layout().into_owned(), csr_from_dense(&x)?);
    for model in [
        Multinomial::new(&x, &y)?,
        Multinomial::new(by_columns.t(), &y)?,
        Multinomial::new(&sparse, &y)?,
        Multinomial::new(sparse.to_csc(), &y)?,
    ] {
        let validated = model.cross_validate_at(&labels, l1, l2)?;
        assert_all_close(validated.mean_losses(), &means, 1e-4, "means");
        assert_eq!((validated.penalties()[4], validated.l2_penalties()[4]), (1.0, 20.0));
        assert_eq!((validated.best_index(), validated.unconverged_count()), (2, 0));
        assert_close(
            validated.best_fit().report().value,
            model.with_l1(0.1)?.with_l2(0.5)?.fit()?.report().value,
            1e-8,
        );
    }
    Ok(())
}

#[test]
fn the_two_choices_follow_their_rules_and_are_fitted_to_all_rows() -> Result<(), Error> {
    let (x, y) = diabetes();
    let model = LeastSquares::new(&x, &y)?;
    let (validated, path) = (model.cross_validate(5)?, model.path()?);
    assert_eq!(validated.penalties(), path.penalties());
    let (means, best, simple) =
        (validated.mean_losses(), validated.best_index(), validated.one_standard_error_index());
    let limit = means[best] + validated.standard_errors()[best];
    assert!(means.iter().all(|&mean| mean >= means[best]) && simple < best);
    assert_eq!(means.iter().position(|&mean| mean <= limit), Some(simple));
    for (index, fit) in [(best, validated.best_fit()), (simple, validated.one_standard_error_fit())]
    {
        assert_close(fit.report().value, path.fits()[index].report().value, 1e-8);
    }
    assert_eq!(validated.to_string().lines().count(), 4);

    let folder = tempfile::tempdir().unwrap();
    let ridge = model.cross_validate_at(3, [0.0], [1.0, 0.1, 0.0])?;
    for (validated, axis) in [(validated, "L1 penalty"), (ridge, "L2 penalty")] {
        let file = folder.path().join("loss.svg");
        plot_cross_validation(&file, "Diabetes", &validated)?;
        let svg = std::fs::read_to_string(file).unwrap();
        assert!(svg.contains(axis) && svg.contains("one standard error") && !svg.contains("NaN"));
    }
    Ok(())
}

#[test]
fn random_folds_are_seeded_even_and_stratified() -> Result<(), Error> {
    let labels: Array1<bool> = (0..150).map(|row| row % 15 == 0).collect();
    let model = Logistic::new(survey(), &labels)?;
    let folds = |folds: Folds| {
        Ok::<_, Error>(model.cross_validate_at(folds, [0.0], [1.0])?.folds().to_vec())
    };
    let first = folds(5.into())?;
    assert!(first == folds(Folds::random(5, 0))? && first != folds(Folds::random(5, 1))?);
    for fold in 0..5 {
        let count =
            |label| (0..150).filter(|&row| first[row] == fold && labels[row] == label).count();
        assert_eq!((count(true), count(false)), (2, 28));
    }
    Ok(())
}

#[test]
fn leaving_one_out_of_a_mean_has_its_closed_form() -> Result<(), Error> {
    // The row of weight 0 is in no fold, and a mean far from zero must not cost digits.
    let model =
        LeastSquares::new(array![[0.0], [0.0], [0.0], [0.0]], array![1.0, 2.0, 6.0, 1e9] + 1e6)?;
    let validated = model.with_sample_weights([1.0, 1.0, 1.0, 0.0])?.cross_validate(3)?;
    let losses = array![9.0, 2.25, 20.25] / 2.0;
    assert_close(validated.mean_losses()[0], losses.mean().unwrap(), 1e-9);
    assert_close(validated.standard_errors()[0], losses.std(1.0) / 3.0_f64.sqrt(), 1e-9);
    Ok(())
}

#[test]
fn bad_folds_and_penalties_are_named() -> Result<(), Error> {
    let x = array![[0.0], [1.0], [2.0], [3.0]];
    let model = Multinomial::new(&x, [0, 1, 0, 2])?;
    assert_names(model.cross_validate(1), &["folds", "at least 2"]);
    assert_names(model.cross_validate(5), &["5 folds", "4 rows"]);
    assert_names(model.cross_validate(usize::MAX), &["4 rows"]);
    assert_names(model.cross_validate([0, 1, 0]), &["3 rows", "has 4"]);
    assert_names(model.cross_validate([7; 4]), &["one fold"]);
    assert_names(model.cross_validate([8, 9, 9, 8]), &["fold 8", "class 2"]);
    assert_names(model.cross_validate_at(2, [1.0], [0.0; 0]), &["l2", "no penalties"]);
    assert_names(model.cross_validate_at(2, [-1.0], [0.0]), &["l1"]);
    assert_names(Poisson::new(&x, [0.0, 0.0, 0.0, 5.0])?.cross_validate(2), &["fold", "all zero"]);
    let hurried = Poisson::new(survey(), list("poisson/targets"))?.with_max_iterations(0);
    assert_eq!(hurried.cross_validate_at(3, [1.0, 0.0], [0.0])?.unconverged_count(), 6);
    Ok(())
}

#[test]
fn penalties_that_the_time_does_not_reach_are_not_chosen() -> Result<(), Error> {
    let model = Poisson::new(survey(), list("poisson/targets"))?;
    let validated = model.with_time_limit(std::time::Duration::ZERO).cross_validate(3)?;
    assert!(validated.mean_losses()[99].is_infinite() && validated.unconverged_count() > 200);
    assert!(validated.mean_losses()[validated.best_index()].is_finite());
    Ok(())
}
