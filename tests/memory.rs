//! What is allocated, and what is not. The counter is global, so this is a single test.

#[path = "common/allocations.rs"]
mod allocations;
mod common;

use allocations::measure;
use argmin::core::{CostFunction, Gradient};
use common::data::{classification, normal_vector};
use delta_secant::autodiff::Data;
use delta_secant::models::{Logistic, Multinomial};
use delta_secant::{Objective, QuasiExactLineSearch, minimize_scalar};

fn searches_never_allocate() {
    let scalar = || minimize_scalar(|x: f64| x.abs().powf(1.3) + x.exp(), -9.0..=7.0, 1e-10);
    let line = || {
        let mut search = QuasiExactLineSearch::new()
            .with_c(1e6)
            .unwrap()
            .start(9.0_f64.cosh(), -(9.0_f64.sinh()))
            .unwrap();
        while let Some(step) = search.ask() {
            search.tell((9.0 - step).cosh());
        }
    };
    assert_eq!((measure(scalar).0, measure(line).0), (0, 0));
}

fn a_warm_loss_allocates_only_the_gradient_that_it_returns() {
    let (features, _) = classification(200, 30, 0);
    let labels = ndarray::Array1::from_shape_fn(200, |row| row % 4);
    let model = Multinomial::new(&features, labels.view()).unwrap().with_l2(1.0).unwrap();
    let (loss, points) = (model.loss().unwrap(), [1, 2, 3].map(|seed| normal_vector(124, seed)));
    loss.gradient(&points[0]).unwrap();
    assert_eq!(measure(|| loss.cost(&points[1])).0, 0);
    assert_eq!(measure(|| loss.gradient(&points[2])), (1, 8 * 124));
    let mut line = loss.restrict(&points[0], &points[1]).unwrap().unwrap();
    assert_eq!(measure(|| line.cost(0.5)).0, 0);
}

fn a_fit_does_not_copy_contiguous_data() {
    let (features, labels) = classification(10_000, 200, 0);
    let by_columns = features.t().as_standard_layout().into_owned();
    for view in [features.view(), by_columns.t()] {
        let (_, bytes) = measure(|| {
            Logistic::new(view, labels.view()).unwrap().with_l2(1.0).unwrap().fit().unwrap()
        });
        assert!(bytes as f64 <= 0.3 * 8.0 * features.len() as f64, "{bytes}");
    }
}

fn a_fit_holds_at_most_eight_numbers_for_each_row_and_score() {
    let (rows, classes) = (60_000, 4);
    let (features, labels) = classification(rows, 6, 0);
    let (weights, many) =
        (normal_vector(rows, 1).abs(), ndarray::Array1::from_shape_fn(rows, |row| row % classes));
    let by_columns = sprs::CsMat::csc_from_dense(features.view(), 0.5);
    for data in [Data::from(&features), Data::from(&by_columns)] {
        let model =
            || Logistic::new(data.clone(), &labels).unwrap().with_sample_weights(&weights).unwrap();
        let binary = measure(|| model().fit().unwrap()).1;
        let multinomial =
            measure(|| Multinomial::new(data.clone(), &many).unwrap().fit().unwrap()).1;
        // The buffers of the Newton system do not grow with the rows.
        let (allowed, buffers) = (8 * 8 * rows, 1 << 20);
        assert!(
            binary <= allowed + buffers && multinomial <= allowed * classes + buffers,
            "{binary}, {multinomial}"
        );
    }
}

#[test]
fn memory_use() {
    searches_never_allocate();
    a_warm_loss_allocates_only_the_gradient_that_it_returns();
    a_fit_does_not_copy_contiguous_data();
    a_fit_holds_at_most_eight_numbers_for_each_row_and_score();
}
