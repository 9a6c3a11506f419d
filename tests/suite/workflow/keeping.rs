//! Results can be printed, named in a struct, and stored.

use crate::common::assert_names;
use delta_secant::models::{LeastSquares, LeastSquaresKind, Logistic, Path, PoissonKind};
use ndarray::{Array2, array};
use serde::{Deserialize, Serialize};
use serde_json::{Value, from_value, json, to_value};

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Study {
    path: Path<LeastSquaresKind>,
    year: u32,
}

/// With orthonormal columns, the lasso shrinks 3 and 1 by l1.
fn study() -> Study {
    let model = LeastSquares::new(Array2::eye(2), [3.0, 1.0]).unwrap().without_intercept();
    Study { path: model.path_at([2.0, 0.5]).unwrap(), year: 2025 }
}

#[test]
fn a_path_survives_json_and_bincode_and_a_damaged_one_is_refused() {
    let study = study();
    assert_eq!(from_value::<Study>(to_value(&study).unwrap()).unwrap(), study);
    assert_eq!(bincode::deserialize::<Study>(&bincode::serialize(&study).unwrap()).unwrap(), study);
    let edited = |at: &str, to: Value| {
        let mut stored = to_value(&study.path).unwrap();
        *stored.pointer_mut(at).unwrap() = to;
        from_value::<Path<LeastSquaresKind>>(stored)
    };
    assert_names(edited("/fits", json!([])), &["2 penalties and 0 fits"]);
    assert_names(edited("/penalties/1", json!(-1.0)), &["negative"]);
    assert_names(edited("/fits/1/weights", json!([1.0])), &["shape"]);
    assert_names(edited("/format", json!(99)), &["newer"]);
    assert_names(from_value::<Path<PoissonKind>>(to_value(&study.path).unwrap()), &["Poisson"]);
}

#[test]
fn fits_and_paths_print_what_a_person_looks_for() -> Result<(), delta_secant::Error> {
    let words = |text: String| -> Vec<String> {
        text.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect()
    };
    let path = study().path;
    let table = words(path.to_string());
    assert_eq!(table[..2], ["least-squares path of 2 fits", "l1 nonzero value gap stop"]);
    assert!(table[2].starts_with("2 1 4.5 ") && table[3].starts_with("0.5 2 1.75 "), "{path}");
    let fit = words(path.fits()[0].to_string());
    assert!(fit[0].starts_with("least-squares fit: converged at 4.5 "), "{fit:?}");
    assert_eq!(fit[1..], ["intercept 0", "column 0 1", "1 of 2 columns in use"]);

    let wide = LeastSquares::new(Array2::eye(100), vec![1.0; 100])?.without_intercept().fit()?;
    assert_eq!(
        [format!("{wide}"), format!("{wide:#}")].map(|text| text.lines().count()),
        [34, 102]
    );
    let separated = Logistic::new(array![[0.0], [1.0]], [false, true])?.fit()?;
    assert!(separated.to_string().contains("diverging columns: [0]"));
    Ok(())
}
