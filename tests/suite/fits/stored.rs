//! Fits in format versions 1 and 2.

use crate::common::assert_names;
use delta_secant::models::{Logistic, LogisticFit, PoissonFit, Tweedie, TweedieFit};
use delta_secant::{Report, Stop};
use ndarray::array;
use serde_json::{from_str, to_string};

#[test]
fn the_gap_and_the_diverging_columns_survive_json_and_bincode() {
    let features = array![[0.0], [0.0], [1.0]];
    let separated: LogisticFit =
        Logistic::new(&features, [false, true, true]).unwrap().fit().unwrap();
    assert!(separated.gap().is_infinite() && separated.diverging_columns() == [0]);
    assert_eq!(from_str::<LogisticFit>(&to_string(&separated).unwrap()).unwrap(), separated);
    assert_eq!(
        bincode::deserialize::<LogisticFit>(&bincode::serialize(&separated).unwrap()).unwrap(),
        separated
    );
    let early = Tweedie::new(features.mapv(|x| x as f32), [1.0, 2.0, 9.0], 1.5)
        .unwrap()
        .with_max_iterations(1)
        .fit()
        .unwrap();
    assert!(early.gap() > 0.0 && early.gap().is_finite());
    assert_eq!(from_str::<TweedieFit<f32>>(&to_string(&early).unwrap()).unwrap(), early);
}

#[test]
fn version_1_opens_whole_with_an_infinite_gap() {
    let fit: PoissonFit = from_str(include_str!("../../fixtures/v1/poisson.json")).unwrap();
    assert!(fit.gap() == f64::INFINITY && fit.report().converged());
    // In bincode, a struct is its fields in order. What follows the fit must still be read.
    let fields = (1_u32, "Poisson", fit.weights().to_vec(), vec![fit.intercept()], *fit.report());
    let bytes = bincode::serialize(&(fields, *fit.report())).unwrap();
    assert_eq!(
        bincode::deserialize::<(PoissonFit, Report)>(&bytes).unwrap(),
        (fit.clone(), *fit.report())
    );
}

#[test]
fn version_2_opens_and_a_senseless_gap_does_not() {
    let stored = r#"{"format":2,"model":"logistic","weights":[1.5],"intercepts":[-1.0],"report":{"stop":"IterationLimit","value":3.0,"iterations":1,"cost_queries":2,"gradient_queries":2},"gap":0.25,"diverging_columns":[]}"#;
    let fit: LogisticFit = from_str(stored).unwrap();
    assert_eq!((fit.gap(), fit.weights()[0], fit.report().stop), (0.25, 1.5, Stop::IterationLimit));
    assert_eq!(to_string(&fit).unwrap(), stored);
    assert_names(from_str::<LogisticFit>(&stored.replace("0.25", "-0.25")), &["gap"]);
    assert_names(from_str::<LogisticFit>(&stored.replace("[]", "[1]")), &["diverging column"]);
}
