//! L1 penalties, bounds, offsets, warm starts and paths, against closed forms and other libraries.

use super::harness::{Case, FAMILIES, Family, LAYOUTS};
use crate::common::assert_close;
use crate::common::data::{classification, diabetes, normal_vector};
use delta_secant::models::{LeastSquares, Logistic, Poisson, Tweedie};
use ndarray::{Array1, Array2, Axis, array, concatenate, s};
use serde_json::Value;

#[test]
fn orthogonal_columns_give_the_soft_threshold_within_the_bounds() {
    // Columns of a Hadamard matrix, which are also orthogonal to the intercept's, each with its own scale.
    let scales = Array1::logspace(10.0, -1.0, 2.0, 15);
    let sign = |(i, j): (usize, usize)| 1.0 - 2.0 * f64::from((i & (j + 1)).count_ones() % 2);
    let (features, targets) =
        (Array2::from_shape_fn((16, 15), sign) * &scales, normal_vector(16, 0));
    let correlations = features.t().dot(&targets);
    for (l1, l2, [lower, upper]) in [
        (3.0, 0.0, [f64::MIN, f64::MAX]),
        (1.0, 5.0, [-0.05, 0.1]),
        (0.0, 0.0, [0.0, f64::INFINITY]),
    ] {
        let bounds = Some([lower, upper].map(|bound| Array1::from_elem(15, bound)));
        let case = Case {
            l1,
            l2,
            bounds,
            ..Case::new(Family::Squares, features.clone(), targets.clone())
        };
        for fit in LAYOUTS.map(|layout| case.fit_in::<f64>(layout)) {
            assert!(fit.report.converged(), "{}", fit.report);
            for ((&weight, correlation), scale) in
                fit.weights.iter().zip(&correlations).zip(&scales)
            {
                let shrunk = (correlation.abs() - l1).max(0.0).copysign(*correlation);
                assert_close(
                    weight,
                    (shrunk / (16.0 * scale * scale + l2)).clamp(lower, upper),
                    1e-10,
                );
            }
        }
    }
}

#[test]
fn the_penalty_moves_two_groups_towards_each_other_by_its_size() {
    // At the optimum, each group's fitted total is l1 away from its observed one.
    let (group, l1) = (array![[0.0], [0.0], [0.0], [0.0], [1.0], [1.0], [1.0], [1.0]], 0.5);
    let labels = [true, false, false, false, true, true, true, false];
    let logistic = Logistic::new(&group, labels).unwrap().with_l1(l1).unwrap().fit().unwrap();
    let counts = Poisson::new(&group, [1.0, 0.0, 0.0, 0.0, 0.0, 2.0, 1.0, 0.0])
        .unwrap()
        .with_l1(l1)
        .unwrap();
    for means in
        [logistic.probabilities(&group).unwrap(), counts.fit().unwrap().predict(&group).unwrap()]
    {
        assert_close(means[0], 1.5 / 4.0, 1e-8);
        assert_close(means[4], 2.5 / 4.0, 1e-8);
    }
    assert_close(counts.max_l1().unwrap(), 1.0, 1e-14);
}

/// The fixture is written by `fixtures/reference_sparse_fits.py`, from scikit-learn and glum.
#[test]
fn weights_and_zeros_match_scikit_learn_and_glum() {
    let fixture: Value =
        serde_json::from_str(include_str!("../../fixtures/reference_sparse_fits.json")).unwrap();
    let numbers =
        |value: &Value| serde_json::from_value::<Vec<f64>>(value.clone()).ok().map(Array1::from);
    let sample_weights = numbers(&fixture["sample_weights"]).unwrap();
    let rows = sample_weights.len();
    let features =
        numbers(&fixture["features"]).unwrap().into_shape_with_order((rows, 10)).unwrap();
    for reference in fixture["fits"].as_array().unwrap() {
        let number = |key: &str| reference[key].as_f64().unwrap();
        let name = reference["family"].as_str().unwrap();
        let family = FAMILIES.into_iter().find(|family| format!("{family:?}") == name).unwrap();
        let case = Case {
            l1: number("l1"),
            l2: number("l2"),
            weights: Some(sample_weights.clone()),
            offsets: numbers(&fixture["offsets"]).filter(|_| reference["is_bounded"] == true),
            bounds: (reference["is_bounded"] == true)
                .then(|| ["lower", "upper"].map(|side| numbers(&fixture[side]).unwrap())),
            ..Case::new(family, features.clone(), numbers(&fixture["targets"][name]).unwrap())
        };
        // Without an L2 penalty, only the sum of the weights of the two equal columns is determined.
        let merged = |mut weights: Array2<f64>| {
            if case.l2 == 0.0 {
                let twin = weights.row(9).to_owned();
                weights.row_mut(0).scaled_add(1.0, &twin);
                weights.row_mut(9).fill(0.0);
            }
            weights
        };
        let expected = numbers(&reference["weights"]).unwrap();
        let expected = merged(expected.to_shape((10, expected.len() / 10)).unwrap().to_owned());
        assert!(
            expected.slice(s![..9, ..]).iter().any(|&weight| weight == 0.0),
            "{name} has no zero to find"
        );
        for fit in LAYOUTS.map(|layout| case.fit_in::<f64>(layout)) {
            case.assert_solved(&fit, name);
            for (&ours, &theirs) in merged(fit.weights).iter().zip(&expected) {
                assert!(
                    (ours - theirs).abs() <= 1e-5 * theirs.abs(),
                    "{name}, l2 {}: {ours} against {theirs}",
                    case.l2
                );
            }
        }
    }
}

#[test]
fn a_zero_penalty_and_infinite_bounds_change_nothing() {
    let (features, labels) = classification(200, 6, 0);
    let model = Logistic::new(&features, &labels).unwrap();
    let same =
        model.clone().with_l1(0.0).unwrap().with_bounds([f64::NEG_INFINITY; 6], [f64::INFINITY; 6]);
    assert_eq!(same.unwrap().fit().unwrap(), model.fit().unwrap());
}

#[test]
fn the_graph_of_a_model_has_the_value_of_its_fit() {
    let case = Case::random(Family::Tweedie(2.0), 60, 4, 0);
    for power in [1.0, 1.3, 2.0] {
        let model = Tweedie::new(&case.features, &case.targets, power)
            .unwrap()
            .with_l1(4.0)
            .unwrap()
            .with_l2(1.0)
            .unwrap();
        let model = model
            .with_offsets(normal_vector(60, 5))
            .unwrap()
            .with_sample_weights(normal_vector(60, 6).mapv(|x| x.max(0.0)))
            .unwrap();
        let fit = model.fit().unwrap();
        let point = concatenate![Axis(0), fit.weights(), array![fit.intercept()]];
        assert_close(
            model.loss().unwrap().value_and_gradient(&point).unwrap().0,
            fit.report().value,
            1e-12,
        );
    }
}

#[test]
fn a_warm_start_saves_iterations_and_a_bad_one_does_no_harm() {
    let (features, labels) = classification(400, 20, 0);
    for l1 in [0.0, 3.0] {
        let model = Logistic::new(&features + 1e6, &labels).unwrap().with_l1(l1).unwrap();
        let cold = model.fit().unwrap();
        let wrong =
            Logistic::new(&features * 1e-3, labels.mapv(|label| !label)).unwrap().fit().unwrap();
        let [warm, misled] = [&cold, &wrong]
            .map(|start| *model.clone().with_warm_start(start).unwrap().fit().unwrap().report());
        assert!(
            warm.converged() && warm.iterations <= 2 && cold.report().iterations >= 4,
            "{warm}"
        );
        assert!(misled.converged(), "{misled}");
        [warm, misled]
            .iter()
            .for_each(|report| assert_close(report.value, cold.report().value, 1e-9));
    }
}

#[test]
fn the_diabetes_path_starts_empty_and_admits_columns_in_the_order_of_lars() {
    let (features, progression) = diabetes();
    let path = LeastSquares::new(&features, &progression).unwrap().path().unwrap();
    let largest = features
        .t()
        .dot(&(&progression - progression.mean().unwrap()))
        .fold(0.0, |most, c| c.abs().max(most));
    assert_close(path.penalties()[0], largest, 1e-12);
    assert_close(path.penalties()[99], largest / 1000.0, 1e-12);
    assert_eq!(
        (path.fits().len(), path.fits()[0].nonzero_count(), path.fits()[1].nonzero_count()),
        (100, 0, 2)
    );
    let (weights, mut order) = (path.weights(), (0..10).collect::<Vec<usize>>());
    order.sort_by_key(|&column| weights.column(column).iter().position(|&weight| weight != 0.0));
    // scikit-learn's `lars_path` gives this order.
    assert_eq!(order[..7], [2, 8, 3, 6, 1, 9, 4]);
}

#[test]
fn every_fit_on_a_path_is_solved() {
    for (index, family) in FAMILIES.into_iter().enumerate() {
        for (variant, (rows, columns)) in [(40, 90), (600, 12), (1200, 100)].into_iter().enumerate()
        {
            let mut case = Case {
                l2: (index % 2) as f64,
                ..Case::random(family, rows, columns, index as u64)
            };
            let first = case.features.column(0).to_owned();
            case.features.column_mut(1).assign(&first);
            case.weights = Some(Array1::from_shape_fn(rows, |row| (row % 3) as f64));
            case.offsets = (family != Family::Multinomial).then(|| normal_vector(rows, 9) * 0.1);
            // It falls, repeats a penalty, and rises again.
            let shares = Array1::geomspace(1.5, 0.01, 12).unwrap().into_iter().chain([0.01, 0.3]);
            let largest = case.largest_penalty();
            let penalties: Vec<f64> = shares.map(|share| share * largest).collect();
            let fits = case.run(LAYOUTS[(index + variant) % 4], Some(&penalties)).unwrap();
            fits.iter()
                .zip(penalties)
                .for_each(|(fit, l1)| Case { l1, ..case.clone() }.assert_solved(fit, "path"));
        }
    }
}

#[test]
fn working_sets_with_more_columns_than_rows_take_few_iterations() {
    // On the way to a fit that uses nearly a column for each row, the Hessian of those in use is singular.
    for seed in [0, 3, 6] {
        let case = Case::random(Family::Squares, 200, 2000, seed);
        let case = Case { l1: case.largest_penalty() / 200.0, ..case };
        let fit = case.fit();
        case.assert_solved(&fit, &format!("seed {seed}"));
        assert!(fit.report.iterations <= 14, "seed {seed}: {}", fit.report);
    }
}
