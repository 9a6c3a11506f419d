//! What is allocated, and what is not. The counter is global, so this is a single test.

#[path = "common/allocations.rs"]
mod allocations;
mod common;

use allocations::measure;
use argmin::core::{CostFunction, Gradient};
use common::data::{classification, normal_vector};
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

#[test]
fn memory_use() {
    searches_never_allocate();
    a_warm_loss_allocates_only_the_gradient_that_it_returns();
    a_fit_does_not_copy_contiguous_data();
}
