//! Sizes past the limits get a quick error, and large graphs within them take linear time.

use crate::common::assert_names;
use argmin::core::{CostFunction, Hessian};
use delta_secant::autodiff::Graph;
use delta_secant::limits::{MAX_ENTRIES, MAX_PARAMETERS};
use delta_secant::models::{LeastSquares, Logistic, Multinomial, SoftmaxLoss};
use delta_secant::{Error, csr_from_dense, minimize};
use ndarray::{Array1, Array2, ArrayView2, Axis, ShapeBuilder, array};
use sprs::{CsMat, CsMatI};

const BILLION: usize = 1_000_000_000;

#[track_caller]
fn assert_past<T>(result: Result<T, Error>, limit: usize) {
    assert!(matches!(result, Err(Error::TooLarge { .. })), "{:?}", result.err());
    assert_names(result, &["too large", &limit.to_string()]);
}

#[test]
fn targets_in_a_column_do_not_broadcast_to_a_square() {
    let (x, y) = (Array2::<f64>::ones((100_000, 2)), Array2::zeros((100_000, 1)));
    let graph = Graph::new();
    let residuals = graph.constant(&x).dot(graph.parameter("w", 2)) - &y;
    assert_names(graph.loss(residuals.square().sum()), &["`-`", "[100000]", "[100000, 1]"]);
}

#[test]
fn huge_parameters_and_results_are_refused() {
    for shape in [vec![1000 * BILLION], vec![usize::MAX], vec![usize::MAX, 2], vec![MAX_PARAMETERS]]
    {
        let graph = Graph::<f64>::new();
        let total = graph.parameter("first", ()) + graph.parameter("x", shape).sum();
        assert_past(graph.loss(total), MAX_PARAMETERS);
    }
    let graph = Graph::<f64>::new();
    let tall = graph.parameter("tall", (100_000, 1));
    let square = graph.loss(tall.square().sum()).unwrap();
    assert_past(square.hessian(&square.zeros()).map_err(Error::from), MAX_ENTRIES);
    assert_past(graph.loss(tall.dot(tall.t()).sum()), MAX_ENTRIES);

    let graph = Graph::<f64>::new();
    let empty = graph.parameter("empty", (0, usize::MAX));
    assert_past(graph.loss(empty.sum_axis(Axis(0)).sum()), MAX_ENTRIES);
    let graph = Graph::<f64>::new();
    assert_past(
        graph.loss(graph.parameter("x", 1).select(std::iter::repeat(&0)).sum()),
        MAX_ENTRIES,
    );
}

#[test]
fn views_that_repeat_their_entries_are_checked_before_they_are_copied() {
    let (row, labels) = (array![1.0, 2.0], array![true, false]);
    let repeated = row.broadcast((BILLION, 2)).unwrap();
    assert_names(Logistic::new(repeated, &labels), &["1000000000"]);
    let graph = Graph::new();
    assert_past(graph.loss(graph.constant(repeated).sum()), MAX_ENTRIES);
    assert_past(csr_from_dense(repeated), MAX_ENTRIES);

    let signal = vec![1.0; 200_000];
    let windows = ArrayView2::from_shape((100_000, 100_000).strides((1, 1)), &signal).unwrap();
    let graph = Graph::new();
    assert_past(graph.loss(graph.constant(windows).sum()), MAX_ENTRIES);

    let (graph, column) = (Graph::new(), array![[1.0], [10.0], [100.0]]);
    let product =
        graph.constant(row.broadcast((3, 2)).unwrap()) * column.broadcast((3, 2)).unwrap();
    assert_eq!(graph.loss(product.sum()).unwrap().cost(&Array1::zeros(0)).unwrap(), 333.0);
}

#[test]
fn huge_models_are_refused() {
    assert_past(SoftmaxLoss::with_size(1_000_000, 1_000_000, 0), MAX_ENTRIES);
    let (x, row_numbers) = (Array2::<f64>::ones((100_000, 2)), Array1::from_iter(0..100_000));
    assert_names(
        Multinomial::new(&x, &row_numbers).and_then(|model| model.fit()),
        &["100000 classes", "limit"],
    );
    let empty = CsMat::<f64>::new((2, BILLION), vec![0; 3], vec![], vec![]);
    assert_past(Logistic::new(&empty, [true, false]).and_then(|model| model.fit()), MAX_PARAMETERS);
}

#[test]
fn a_hundred_thousand_blocks_are_no_trouble() {
    // Anything quadratic would take 1e10 steps here.
    let (graph, names) = (Graph::new(), (0..100_000).map(|i| format!("x{i}")));
    let mut total = graph.scalar(0.0);
    names.clone().for_each(|name| total += (graph.parameter(&name, ()) - 1.0).square());
    let loss = graph.loss(total).unwrap();
    let found = minimize(&loss, loss.zeros()).unwrap();
    assert!(
        names
            .into_iter()
            .all(|name| (loss.block(&name, &found.x).unwrap().sum() - 1.0_f64).abs() < 1e-9)
    );
}

#[test]
fn sparse_matrices_of_every_index_type_give_the_dense_fit() {
    let (x, y) = crate::common::data::regression(60, 7, 0);
    let x = x.mapv(|x| x.max(0.0));
    let expected = LeastSquares::new(&x, &y).unwrap().fit().unwrap();
    let by_rows = csr_from_dense(&x).unwrap();
    assert_eq!(by_rows, csr_from_dense(x.t()).unwrap().transpose_into().to_csr());
    for wide in [by_rows.to_csc(), by_rows] {
        let (narrow, mixed): (CsMatI<f64, u32>, CsMatI<f64, u32, usize>) =
            (wide.to_other_types(), wide.to_other_types());
        let signed: CsMatI<f64, i32> = wide.to_other_types();
        for model in [
            LeastSquares::new(&wide, &y),
            LeastSquares::new(narrow.view(), &y),
            LeastSquares::new(&mixed, &y),
            LeastSquares::new(&signed, &y),
            LeastSquares::new(signed.clone(), &y),
        ] {
            assert!(
                (&model.unwrap().fit().unwrap().weights() - &expected.weights()).abs().sum() < 1e-9
            );
        }
    }
    // The type of the offsets is left to inference here.
    let triplets = sprs::TriMat::from_triplets((1, 2), vec![0], vec![1], vec![1.0]);
    assert_eq!(Graph::new().constant(triplets.to_csr()).shape(), [1, 2]);
}
