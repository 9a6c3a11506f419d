//! Standard errors, against statsmodels, NIST and closed forms.

use super::pinned::{assert_all_close, for_each_family, list, matrix, survey};
use crate::common::{assert_close, assert_names};
use delta_secant::models::{Kind, LeastSquares, Logistic, Model, Multinomial, Poisson, Summary};
use delta_secant::{Error, csr_from_dense};
use ndarray::{Array1, Array2, Axis, array, concatenate, s};

fn summarise<K: Kind>(model: &Model<'_, K>) -> Result<Summary, Error> {
    model.summary(&model.fit()?)
}

fn assert_pinned(summary: &Summary, path: &str) -> Result<(), Error> {
    let intervals = [summary.intervals(0.9)?, summary.intercept_intervals(0.9)?];
    let lists: [(&str, Vec<f64>); 4] = [
        (
            "errors",
            summary
                .standard_errors()
                .into_iter()
                .chain(summary.intercept_standard_errors())
                .collect(),
        ),
        ("p_values", summary.p_values().into_iter().chain(summary.intercept_p_values()).collect()),
        ("intervals", intervals.into_iter().flatten().collect()),
        ("covariance", summary.covariance().into_iter().collect()),
    ];
    for (name, ours) in lists {
        let path = format!("{path}/{name}");
        assert_all_close(&ours, &list(&path), 1e-7, &path);
    }
    Ok(())
}

#[test]
fn every_family_agrees_with_statsmodels() -> Result<(), Error> {
    fn check<K: Kind>(name: &str, model: Model<'_, K>) -> Result<(), Error> {
        let summary = summarise(&model)?;
        assert_pinned(&summary, &format!("{name}/classical"))?;
        assert_pinned(&summary.robust(), &format!("{name}/robust"))
    }
    for_each_family!(check);
    let huber = LeastSquares::new(survey(), list("squares/targets"))?.with_huber(4.0)?;
    assert_pinned(&summarise(&huber)?, "huber")
}

#[test]
fn differences_between_classes_agree_with_statsmodels() -> Result<(), Error> {
    let classes = list("multinomial/targets").mapv(|class| class as usize);
    let summary = summarise(&Multinomial::new(survey(), classes)?)?;
    // Theirs are by class, and ours by column.
    let contrasts = Array2::from_shape_fn((12, 18), |(theirs, ours)| {
        let (class, column) = (theirs / 6 + 1, theirs % 6);
        f64::from(ours == 3 * column + class) - f64::from(ours == 3 * column)
    });
    for (name, summary) in [("robust", summary.robust()), ("classical", summary)] {
        let ours = contrasts.dot(&summary.covariance()).dot(&contrasts.t());
        assert_all_close(&ours, &list(&format!("multinomial/{name}")), 1e-7, name);
    }
    Ok(())
}

#[test]
fn longley_has_nists_certified_values_in_every_layout() -> Result<(), Error> {
    let (x, y) = (matrix("longley/features", 6), list("longley/targets"));
    let certified = [
        84.9149257747669,
        0.0334910077722432,
        0.488399681651699,
        0.214274163161675,
        0.226073200069370,
        455.478499142212,
    ];
    let (by_columns, sparse) = (x.t().as_standard_layout().into_owned(), csr_from_dense(&x)?);
    for model in [
        LeastSquares::new(&x, &y)?,
        LeastSquares::new(by_columns.t(), &y)?,
        LeastSquares::new(&sparse, &y)?,
        LeastSquares::new(sparse.to_csc(), &y)?,
    ] {
        let summary = summarise(&model)?;
        assert_all_close(&summary.standard_errors(), &certified, 1e-12, "weights");
        assert_close(summary.intercept_standard_errors()[0], 890420.383607373, 1e-12);
        assert_close(summary.dispersion(), 92936.0061673238, 1e-12);
    }
    Ok(())
}

#[test]
fn group_means_have_their_closed_forms() -> Result<(), Error> {
    // Many sparse dummies, no intercept, and a last row without weight.
    let x = Array2::from_shape_fn((41, 20), |(row, column)| f64::from(row % 20 == column));
    let (y, weights) =
        ((1..42).map(f64::from).collect::<Array1<f64>>(), [vec![1.0; 40], vec![0.0]].concat());
    let model =
        Poisson::new(csr_from_dense(&x)?, &y)?.with_sample_weights(&weights)?.without_intercept();
    let summary = summarise(&model)?;
    let totals = &y.slice(s![..20]) + &y.slice(s![20..40]);
    assert_all_close(&summary.standard_errors(), &totals.powf(-0.5), 1e-9, "classical");
    assert_all_close(
        &summary.robust().standard_errors(),
        &(200.0_f64.sqrt() / totals),
        1e-9,
        "robust",
    );
    assert!(
        summary.intercept_standard_errors().is_empty() && summary.covariance().dim() == (20, 20)
    );

    // With l2 = 2, each mean is shrunk by half, and takes half a degree of freedom.
    let ridge = LeastSquares::new(&x, &y)?
        .with_sample_weights(&weights)?
        .without_intercept()
        .with_l2(2.0)?;
    let residuals = &y - &ridge.fit()?.predict(&x)?;
    let variance = residuals.slice(s![..40]).pow2().sum() / 30.0;
    assert_all_close(
        &summarise(&ridge)?.standard_errors(),
        &[(variance / 4.0).sqrt(); 20],
        1e-9,
        "ridge",
    );
    Ok(())
}

#[test]
fn a_standardised_ridge_has_the_errors_of_one_on_scaled_columns() -> Result<(), Error> {
    let (x, y) = (survey(), list("poisson/targets"));
    let deviations = x.std_axis(Axis(0), 0.0);
    let ours = summarise(&Poisson::new(&x, &y)?.with_standardization().with_l2(500.0)?)?;
    let scaled = summarise(&Poisson::new(&x / &deviations, &y)?.with_l2(500.0)?)?;
    assert_all_close(
        &(ours.standard_errors() * deviations),
        &scaled.standard_errors(),
        1e-8,
        "errors",
    );
    Ok(())
}

#[test]
fn two_classes_are_a_logistic_fit_with_half_the_penalty() -> Result<(), Error> {
    let labels = list("logistic/targets");
    let binary = summarise(&Logistic::new(survey(), labels.mapv(|y| y > 0.0))?.with_l2(3.0)?)?;
    let halves =
        summarise(&Multinomial::new(survey(), labels.mapv(|y| y as usize))?.with_l2(6.0)?)?;
    let doubled = &halves.standard_errors().slice(s![..;2]) * 2.0;
    assert_all_close(&doubled, &binary.standard_errors(), 1e-8, "errors");
    Ok(())
}

#[test]
fn dependent_columns_are_named_and_leave_the_others_alone() -> Result<(), Error> {
    let (x, y) = (survey(), list("poisson/targets"));
    let stamps = Array1::from_shape_fn(150, |row| 1.7e9 + 60.0 * (row * row % 37) as f64);
    let with = |extra: &[Array1<f64>]| {
        let extra = extra.iter().map(|column| column.view().insert_axis(Axis(1)));
        concatenate(Axis(1), &[x.view()].into_iter().chain(extra).collect::<Vec<_>>()).unwrap()
    };
    let plain = summarise(&Poisson::new(with(&[&stamps - 1.7e9]), &y)?)?;
    for (extra, dependent) in [
        (1.0 - &x.column(4), vec![4, 6]),
        (&x.column(3) * 2.54, vec![3, 6]),
        (&stamps + &x.column(2), vec![2, 5, 6]),
        (Array1::ones(150), vec![6]),
        (Array1::zeros(150), vec![6]),
    ] {
        let summary = summarise(&Poisson::new(with(&[stamps.clone(), extra]), &y)?)?;
        for (summary, plain) in [(summary.robust(), plain.robust()), (summary, plain.clone())] {
            assert_eq!(summary.dependent_columns(), dependent);
            assert_eq!((summary.standard_errors()[6], summary.p_values()[6]), (f64::INFINITY, 1.0));
            for column in (0..6).filter(|column| !dependent.contains(column)) {
                assert_close(
                    summary.standard_errors()[column],
                    plain.standard_errors()[column],
                    1e-7,
                );
            }
        }
    }
    let names = ["age", "chronic", "school", "income", "male", "female"];
    let table = summarise(&Poisson::new(with(&[1.0 - &x.column(4)]), &y)?)?.with_names(names)?;
    assert!(table.to_string().ends_with("dependent columns: male, female"), "{table}");
    Ok(())
}

#[test]
fn the_table_is_short_and_aligned() -> Result<(), Error> {
    // The rates are 1/10 and 3/10, and the variances of their logarithms 1/30 and 1/45.
    let model = Poisson::new(array![[0.0_f32], [1.0]], [30.0, 45.0])?;
    let model = model.with_offsets(array![300.0_f32, 150.0].ln())?;
    let summary = model.summary(&model.fit()?)?.with_names(["young"])?;
    let table = "\
Poisson fit to 2 rows; classical errors; dispersion 1
              estimate   std. error            z      p-value         2.5%        97.5%
intercept      -2.3026      0.18257        -12.6      1.8e-36      -2.6604      -1.9447
young           1.0986       0.2357         4.66       3.1e-6      0.63664       1.5606";
    assert_eq!(summary.to_string(), table);
    assert_names(summary.intervals(95.0), &["level", "between 0 and 1"]);
    assert_names(summary.clone().with_names(0..), &["names", "1 columns"]);
    assert_names(summary.with_names([""; 0]), &["0 names"]);
    Ok(())
}

#[test]
fn where_classical_errors_do_not_hold_the_error_says_why() -> Result<(), Error> {
    let model = Poisson::new(survey(), list("poisson/targets"))?;
    let lasso = model.clone().with_l1(50.0)?;
    assert_names(summarise(&lasso), &["L1"]);
    assert_names(model.summary(&lasso.fit()?), &["not this model's minimum"]);
    assert_names(
        summarise(&model.clone().with_max_iterations(0)),
        &["not converged", "iterations"],
    );
    assert_names(
        summarise(&model.clone().with_bounds([-9.0; 5], [9.0, 0.01, 9.0, 9.0, 9.0])?),
        &["column 1", "bound"],
    );
    assert_names(model.clone().without_intercept().summary(&model.fit()?), &["intercept"]);
    let loose = summarise(&model.clone().with_bounds([-9.0; 5], [9.0; 5])?)?;
    assert_all_close(
        &loose.standard_errors(),
        &summarise(&model)?.standard_errors(),
        1e-8,
        "loose bounds",
    );

    let x = array![[0.0], [1.0]];
    assert_names(model.summary(&Poisson::new(&x, [1.0, 2.0])?.fit()?), &["shape"]);
    assert_names(summarise(&Logistic::new(&x, [false, true])?), &["no minimum", "[0]"]);
    assert_names(summarise(&LeastSquares::new(&x, [1.0, 2.0])?), &["too few rows"]);
    Ok(())
}
