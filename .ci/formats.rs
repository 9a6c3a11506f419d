//! Stores settings, runs and fits in the text formats that users bring, and reads them back.

use delta_secant::argmin::core::Executor;
use delta_secant::autodiff::Graph;
use delta_secant::models::Logistic;
use delta_secant::ndarray::array;
use delta_secant::solver::{BoxSet, L1Ball, L2Ball, Simplex};
use delta_secant::trace::Recorder;
use delta_secant::{
    DeltaSecantSolver, FrankWolfe, Lbfgs, Newton, QuasiExactLineSearch, SteepestDescent, minimize,
};
use serde::{Serialize, de::DeserializeOwned};

type Fallible = Result<(), Box<dyn std::error::Error>>;

fn round_trips<T: Serialize + DeserializeOwned>(value: &T) -> Fallible {
    println!("{}", std::any::type_name::<T>());
    let json = serde_json::to_string(value)?;
    let copies: [T; 4] = [
        serde_json::from_str(&json)?,
        serde_json::from_value(serde_json::to_value(value)?)?,
        toml::from_str(&toml::to_string(value)?)?,
        ron::from_str(&ron::to_string(value)?)?,
    ];
    for copy in copies {
        assert_eq!(serde_json::to_string(&copy)?, json);
    }
    Ok(())
}

fn main() -> Fallible {
    let graph = Graph::new();
    let x = graph.parameter("x", 2);
    let loss = graph.loss((x.exp() - x * graph.constant(array![2.0_f64, 3.5])).sum())?;
    macro_rules! before_and_after_a_run {
        ($($solver:expr),*) => {$(
            round_trips(&$solver)?;
            let executor = Executor::new(loss.clone(), $solver);
            round_trips(&executor.configure(|s| s.param(array![0.5, 0.5]).max_iters(2)).run()?.solver)?;
        )*};
    }
    before_and_after_a_run!(
        SteepestDescent::<f64>::new(),
        Lbfgs::<f64>::new().with_bounds([0.0; 2], [1.5, f64::INFINITY])?,
        Newton::<f64>::new(),
        FrankWolfe::new(Simplex::new(1.0)?, 1e-6)?,
        FrankWolfe::new(L1Ball::new(2.0)?, 1e-6)?,
        FrankWolfe::new(L2Ball::new(2.0)?, 1e-6)?,
        FrankWolfe::new(BoxSet::new([0.0..=1.0, 0.0..=2.0])?, 1e-6)?
    );
    round_trips(&QuasiExactLineSearch::<Vec<f64>, Vec<f64>, f64>::new())?;
    round_trips(&DeltaSecantSolver::new(0.5..=f64::INFINITY, 1e-9)?)?;

    let recorder = Recorder::new("run");
    round_trips(&minimize(&recorder.wrap(loss.clone()), loss.zeros())?.report)?;
    round_trips(&recorder.trace())?;
    let (features, labels) = (array![[1.0], [2.0], [3.0], [4.5]], array![false, true, false, true]);
    round_trips(&Logistic::new(&features, labels.view())?.fit()?)
}
