//! What `.ci/install` builds in a new project, on the newest ndarray and sprs.

use delta_secant::models::Logistic;
use delta_secant::{Error, IntoNdarray17};
use ndarray::{Array1, array};
use sprs::CsMatI;

fn main() -> Result<(), Error> {
    let features = array![[1.0, 0.0], [0.0, 2.0], [3.0, 0.0], [0.0, 1.0], [2.0, 1.0]];
    let labels = array![true, false, true, true, false];
    let dense = Logistic::new(features.view(), labels.view())?.with_l2(1.0)?.fit()?;
    let expected: Array1<f64> = dense.weights().into_ndarray_17();

    let narrow = CsMatI::<f64, u32>::csr_from_dense(features.view(), 0.0);
    let from_our_ndarray = delta_secant::ndarray::Array2::from_shape_fn((5, 2), |at| features[at]);
    let wide = delta_secant::csr_from_dense(from_our_ndarray.view())?;
    for model in [Logistic::new(&narrow, &labels)?, Logistic::new(&wide, &labels)?] {
        let sparse = model.with_l2(1.0)?.fit()?;
        let difference = (sparse.weights().into_ndarray_17() - &expected).abs().sum();
        assert!(dense.report().converged() && sparse.report().converged() && difference < 1e-8);
    }
    println!("dense and sparse weights: {expected}");
    Ok(())
}
