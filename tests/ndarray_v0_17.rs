//! The arrays of ndarray 0.17 give the same results as those of 0.16, and are not copied.

#[path = "common/allocations.rs"]
mod allocations;
mod common;

use delta_secant::autodiff::Graph;
use delta_secant::models::{LeastSquares, Logistic};
use delta_secant::{IntoNdarray16, IntoNdarray17, Minimizer, from_fn, minimize};
use ndarray_v0_17::{Array1, Array2, ArrayRef2, array, s};

#[test]
fn every_kind_of_array_gives_the_same_results_without_a_copy() {
    let (old_x, old_y) = common::data::classification(2000, 40, 0);
    let (x, y): (Array2<f64>, Array1<bool>) =
        (old_x.view().into_ndarray_17(), old_y.view().into_ndarray_17());
    let expected = Logistic::new(old_x.view(), old_y.view()).unwrap().fit().unwrap();
    let (by_reference, ones): (&ArrayRef2<f64>, _) = (&x, Array1::ones(2000));
    for model in [
        Logistic::new(x.view(), y.view()),
        Logistic::new(&x, &y),
        Logistic::new(by_reference, &*y),
        Logistic::new(x.clone(), &old_y).unwrap().with_sample_weights(&ones),
    ] {
        let fit = model.unwrap().fit().unwrap();
        assert!((&fit.weights() - &expected.weights()).abs().sum() < 1e-9);
        assert_eq!(fit.predict(&x).unwrap(), expected.predict(&old_x).unwrap());
    }
    let strided = LeastSquares::new(x.slice(s![..;2, 1..]), x.slice(s![..;2, 0])).unwrap().fit();
    let old = (old_x.slice(ndarray::s![..;2, 1..]), old_x.slice(ndarray::s![..;2, 0]));
    assert_eq!(
        strided.unwrap().weights(),
        LeastSquares::new(old.0, old.1).unwrap().fit().unwrap().weights()
    );

    let graph = Graph::new();
    let (_, bytes) = allocations::measure(|| {
        [graph.constant(x.view()), graph.constant(x.t()), graph.constant(&x)]
    });
    assert!(bytes < x.len(), "{bytes}");

    let (targets, start) = (array![1.0, -2.0], array![5.0, 5.0]);
    let graph = Graph::new();
    let loss = graph.loss((&targets - graph.parameter("x", 2)).norm_l1()).unwrap();
    assert_eq!(minimize(&loss, start.view()).unwrap().x.into_ndarray_17(), targets);
    assert_eq!(minimize(&loss, &start).unwrap().x.into_ndarray_17(), targets);
    let bounded = Minimizer::new().with_bounds(array![0.0, 0.0], start.view()).unwrap();
    assert_eq!(bounded.minimize(&loss, start.clone()).unwrap().x.to_vec(), [1.0, 0.0]);
    let by_hand = from_fn(|x: &Array1<f64>| ((x - &targets).pow2().sum(), (x - &targets) * 2.0));
    assert!((minimize(&by_hand, start).unwrap().x - &targets).abs().sum() < 1e-9);

    let address = x.as_ptr();
    assert_eq!(x.into_ndarray_16().into_ndarray_17().as_ptr(), address);
    let part = old_x.clone().slice_move(ndarray::s![3..5, ..]);
    assert_eq!(part.clone().into_ndarray_17().into_ndarray_16(), part);
    assert_eq!(part.t().into_dyn().into_ndarray_17()[[7, 1]], old_x[[4, 7]]);
}
