//! Every type that format version 2 stored, from JSON and from bincode.

use super::json::{Backtracking, QuasiExact};
use delta_secant::models::{LeastSquaresFit, LogisticFit, MultinomialFit, PoissonFit, TweedieFit};
use delta_secant::solver::{BoxSet, L1Ball, L2Ball, Simplex};
use delta_secant::trace::Trace;
use delta_secant::{
    DeltaSecantSolver, FrankWolfe, Lbfgs, Newton, Outcome, ProbeRule, Report, SteepestDescent, Stop,
};
use ndarray::array;
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;
use std::fmt::Debug;

/// Whether `new` has all that `old` has, apart from the format's version.
fn keeps(new: &Value, old: &Value) -> bool {
    match (new, old) {
        (Value::Object(new), Value::Object(old)) => old
            .iter()
            .all(|(key, old)| key == "format" || new.get(key).is_some_and(|new| keeps(new, old))),
        (Value::Array(new), Value::Array(old)) => {
            new.len() == old.len() && new.iter().zip(old).all(|(new, old)| keeps(new, old))
        }
        _ => new == old,
    }
}

/// Checks that nothing is lost, that both files agree, and that bincode stops at the value's end.
fn open<T: Serialize + DeserializeOwned + Debug>(name: &str) -> T {
    let read = |kind| std::fs::read(super::fixtures(2).join(format!("{name}.{kind}"))).unwrap();
    let value: T = serde_json::from_slice(&read("json")).unwrap();
    let [new, old] = [serde_json::to_vec(&value).unwrap(), read("json")]
        .map(|text| serde_json::from_slice::<Value>(&text).unwrap());
    assert!(keeps(&new, &old), "{name}: {old} became {new}");
    let (binary, next): (T, u8) = bincode::deserialize(&[read("bin"), vec![77]].concat()).unwrap();
    assert_eq!((format!("{binary:?}"), next), (format!("{value:?}"), 77), "{name}");
    value
}

#[test]
fn settings_and_running_solvers_open_whole() {
    open::<QuasiExact>("quasi_exact");
    open::<Backtracking>("backtracking");
    open::<(Simplex, L1Ball, L2Ball)>("sets");
    open::<FrankWolfe<BoxSet>>("frank_wolfe");
    open::<FrankWolfe<L1Ball>>("frank_wolfe_running");
    for state in ["", "_running"] {
        open::<DeltaSecantSolver>(&format!("delta_secant{state}"));
        open::<SteepestDescent>(&format!("steepest_descent{state}"));
        open::<Lbfgs>(&format!("lbfgs{state}"));
        open::<Lbfgs>(&format!("lbfgs_bounded{state}"));
        open::<Newton>(&format!("newton{state}"));
    }
}

#[test]
fn traces_reports_and_every_variant_open_whole() {
    assert_eq!(open::<Trace>("trace").losses(), [f64::INFINITY, 17.0]);
    assert_eq!(open::<Report<f32>>("report").stop, Stop::IterationLimit);
    let (stops, outcomes, _) = open::<(Vec<Stop>, Vec<Outcome>, Vec<ProbeRule>)>("enums");
    assert_eq!((stops[8], outcomes[9]), (Stop::Stationary, Outcome::StrongWolfe));
}

#[test]
fn fits_open_with_their_gaps_and_diverging_columns() -> Result<(), delta_secant::Error> {
    // These were fitted without a penalty, and so predict the mean target of each of two groups.
    let both = array![[0.0], [1.0]];
    let errors = [
        open::<LogisticFit>("logistic").probabilities(&both)? - array![0.5, 0.75],
        &open::<MultinomialFit>("multinomial").probabilities(&both)?.column(1) - array![0.25, 0.5],
        open::<PoissonFit>("poisson").predict(&both)? - array![0.75, 1.0],
        open::<TweedieFit>("tweedie").predict(&both)? - array![0.75, 1.0],
        open::<LeastSquaresFit>("least_squares").predict(&both)? - array![0.75, 1.0],
    ];
    assert!(errors.iter().flatten().all(|error| error.abs() < 1e-6), "{errors:?}");
    let separated = open::<LogisticFit>("separated");
    assert!(separated.gap().is_infinite() && separated.diverging_columns() == [0]);
    let unfinished = open::<TweedieFit<f32>>("unfinished_f32");
    assert!(unfinished.gap() > 0.0 && unfinished.gap().is_finite());
    Ok(())
}
