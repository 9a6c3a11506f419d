//! Settings, traces and fits in JSON.

use crate::common::assert_names;
use argmin::core::{CostFunction, Gradient};
use delta_secant::models::{
    LeastSquares, LeastSquaresFit, Logistic, LogisticFit, Multinomial, MultinomialFit, Poisson,
    PoissonFit,
};
use delta_secant::solver::{BoxSet, L1Ball, L2Ball, Simplex};
use delta_secant::trace::Recorder;
use delta_secant::{
    DeltaSecantSolver, FrankWolfe, GrowingBacktrackingLineSearch, Lbfgs, Newton, ProbeRule,
    QuasiExactLineSearch, SteepestDescent, Stop,
};
use ndarray::array;
use serde::{Serialize, de::DeserializeOwned};
use serde_json::from_str;
use std::fmt::Debug;

pub type QuasiExact = QuasiExactLineSearch<Vec<f64>, Vec<f64>, f64>;
pub type Backtracking = GrowingBacktrackingLineSearch<Vec<f64>, Vec<f64>, f64>;

fn fixture(name: &str) -> String {
    std::fs::read_to_string(super::fixtures(1).join(format!("{name}.json"))).unwrap()
}

/// Checks the round trip, and that a truncated or newer text is refused. `Debug` shows every field.
fn assert_round_trips<T: Serialize + DeserializeOwned + Debug>(value: &T, name: &str) {
    let text = serde_json::to_string(value).unwrap();
    assert_eq!(format!("{:?}", from_str::<T>(&text).unwrap()), format!("{value:?}"), "{name}");
    assert_names(from_str::<T>(&text[..text.len() / 2]), &["EOF"]);
    assert_names(
        from_str::<T>(&text.replacen(r#""format":2"#, r#""format":3"#, 1)),
        &["version 3", "newer"],
    );
}

/// The same, and that the version-1 fixture reads as this very value.
fn assert_stored<T: Serialize + DeserializeOwned + Debug>(value: T, name: &str) {
    assert_round_trips(&value, name);
    assert_eq!(
        format!("{:?}", from_str::<T>(&fixture(name)).unwrap()),
        format!("{value:?}"),
        "{name}"
    );
}

#[test]
fn settings_round_trip_with_their_infinite_limits() -> Result<(), delta_secant::Error> {
    assert_stored(QuasiExact::new().with_c(2.5)?.with_budget(40)?, "quasi_exact");
    let backtracking = Backtracking::new().with_epsilon(0.25)?.with_tau(0.75)?.with_growth(3.0)?;
    assert_stored(backtracking.with_step_limit(8.0)?.with_rule(ProbeRule::Paper), "backtracking");
    assert_stored(DeltaSecantSolver::new(f64::NEG_INFINITY..=3.0, 1e-6)?, "delta_secant");
    assert_stored(
        SteepestDescent::new().with_tolerance(1e-9)?.without_step_reuse(),
        "steepest_descent",
    );
    assert_stored(Lbfgs::new().with_tolerance(1e-9)?.with_memory(7)?, "lbfgs");
    assert_stored(Newton::new().with_tolerance(1e-9)?.with_factorisation_limit(50), "newton");
    assert_stored(
        FrankWolfe::new(BoxSet::new([0.0..=1.0, -2.0..=2.0])?, 1e-3)?.with_c(2.0)?,
        "frank_wolfe",
    );
    assert_stored((Simplex::new(1.0)?, L1Ball::new(2.0)?, L2Ball::new(3.0)?), "sets");
    Ok(())
}

#[test]
fn a_trace_round_trips_with_its_infinite_losses() {
    let recorder = Recorder::new("run");
    let problem = recorder.wrap(crate::common::problems::classics().remove(2));
    problem.gradient(&array![1.0, 2.0]).unwrap();
    problem.cost(&array![1.0, 2.0]).unwrap();
    assert_eq!(recorder.trace().losses(), [f64::INFINITY, 17.0]);
    assert_stored(recorder.trace().with_failure("gave up"), "trace");
}

#[test]
fn fits_round_trip_and_version_1_fits_still_predict() -> Result<(), Box<dyn std::error::Error>> {
    // At each of the two feature values, an unpenalised fit predicts the targets' own mean.
    let features = array![[0.0], [0.0], [0.0], [0.0], [1.0], [1.0], [1.0], [1.0]];
    let (classes, both) = (array![0, 0, 1, 2, 0, 1, 1, 2], array![[0.0], [1.0]]);
    let (labels, numbers) = (classes.mapv(|class| class > 0), classes.mapv(|class| class as f64));
    assert_round_trips(&Logistic::new(&features, labels.view())?.fit()?, "logistic");
    assert_round_trips(&Multinomial::new(&features, classes.view())?.fit()?, "multinomial");
    assert_round_trips(&Poisson::new(&features, numbers.view())?.fit()?, "poisson");
    assert_round_trips(&LeastSquares::new(&features, numbers.view())?.fit()?, "least_squares");

    let logistic: LogisticFit = from_str(&fixture("logistic"))?;
    assert_eq!(logistic.report().stop, Stop::Converged);
    let errors = [
        logistic.probabilities(&both)? - array![0.5, 0.75],
        from_str::<MultinomialFit>(&fixture("multinomial"))?
            .probabilities(&both)?
            .column(1)
            .to_owned()
            - array![0.25, 0.5],
        from_str::<PoissonFit>(&fixture("poisson"))?.predict(&both)? - array![0.75, 1.0],
        from_str::<LeastSquaresFit>(&fixture("least_squares"))?.predict(&both)? - array![0.75, 1.0],
    ];
    assert!(errors.iter().flatten().all(|error| error.abs() < 1e-8), "{errors:?}");
    Ok(())
}

#[test]
fn invalid_content_is_named() {
    let edited = |name: &str, from: &str, to: &str| fixture(name).replace(from, to);
    assert_names(from_str::<QuasiExact>(&edited("quasi_exact", "2.5", "-1")), &["`c`", "positive"]);
    assert_names(from_str::<QuasiExact>(&fixture("backtracking")), &["not the settings"]);
    assert_names(from_str::<Backtracking>(&edited("backtracking", "0.75", "1")), &["`tau`"]);
    assert_names(from_str::<Lbfgs>(&edited("lbfgs", r#""c":1.0"#, r#""c":0"#)), &["`c`"]);
    assert_names(
        from_str::<Lbfgs>(&edited("lbfgs", r#""memory":7"#, r#""memory":0"#)),
        &["not a sound"],
    );
    assert_names(
        from_str::<DeltaSecantSolver>(&edited("delta_secant", "-inf", "inf")),
        &["interval"],
    );
    assert_names(
        from_str::<FrankWolfe<BoxSet>>(&edited("frank_wolfe", "-2.0", "5.0")),
        &["reversed"],
    );
    assert_names(
        from_str::<(Simplex, L1Ball, L2Ball)>(&edited("sets", "3.0", "-3.0")),
        &["radius"],
    );
    assert_names(from_str::<PoissonFit>(&fixture("logistic")), &["logistic", "Poisson"]);
    assert_names(
        from_str::<MultinomialFit>(&edited("multinomial", r#""weights":["#, r#""weights":[1,"#)),
        &["4 weights"],
    );
}
