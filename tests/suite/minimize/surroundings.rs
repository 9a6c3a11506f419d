//! Our solvers beside rayon, argmin's `Executor` and a `Recorder`.

use crate::common::problems::{Case, Group, Point};
use crate::common::{assert_close, assert_names, data};
use argmin::core::observers::{Observe, ObserverMode};
use argmin::core::{Error, Executor, IterState, KV, Solver, TerminationStatus};
use delta_secant::autodiff::Graph;
use delta_secant::solver::Simplex;
use delta_secant::trace::Recorder;
use delta_secant::{FrankWolfe, Lbfgs, Newton, SteepestDescent, Stop, from_shared_fn, minimize};
use ndarray::array;
use rayon::prelude::*;
use std::sync::{Arc, Barrier, Mutex};

type State = IterState<Point, Point, (), (), (), f64>;

#[test]
fn parallel_starts_share_a_closure_that_uses_rayon() {
    let centres: Vec<f64> = (0..1001).map(f64::from).collect();
    let objective = from_shared_fn(|x: &f64| {
        let terms = centres.par_iter().map(|centre| ((x - centre).powi(2), 2.0 * (x - centre)));
        terms.reduce(|| (0.0, 0.0), |a, b| (a.0 + b.0, a.1 + b.1))
    });
    (0..64).into_par_iter().for_each(|start| {
        assert_close(minimize(&objective, f64::from(start)).unwrap().x, 500.0, 1e-6);
    });
    // Two calls are inside at once, which a lock would not allow.
    let both = Barrier::new(2);
    let meeting = from_shared_fn(|x: &f64| (both.wait().is_leader().into(), *x));
    std::thread::scope(|scope| {
        let calls =
            [(); 2].map(|()| scope.spawn(|| argmin::core::CostFunction::cost(&meeting, &0.0)));
        assert_eq!(calls.map(|call| call.join().unwrap().unwrap()).iter().sum::<f64>(), 1.0);
    });
}

/// Σ cosh(xᵢ − centre)
fn bowl(centre: f64) -> Case {
    Case::separable("bowl", array![3.0, -2.0], 2.0, move |x| {
        ((x - centre).cosh(), (x - centre).sinh())
    })
}

/// A fresh or used `solver`, on the state that another run on another cost has left.
fn go_on<S: Solver<Case, State>>(solver: S) -> Result<(S, State), Error> {
    let earlier = Executor::new(bowl(0.0), SteepestDescent::new());
    let mut state = earlier.configure(|s| s.param(array![30.0, -2.0]).max_iters(1)).run()?.state;
    (state.termination_status, state.max_iters) = (TerminationStatus::NotTerminated, 500);
    let run = Executor::new(bowl(7.0), solver).configure(|_| state).run()?;
    Ok((run.solver, run.state))
}

#[test]
fn a_solver_goes_on_from_the_state_of_an_earlier_run() -> Result<(), Error> {
    let used = go_on(Lbfgs::new())?.0;
    for state in [
        go_on(Lbfgs::new())?.1,
        go_on(used)?.1,
        go_on(Newton::new())?.1,
        go_on(SteepestDescent::new())?.1,
    ] {
        assert_close(bowl(7.0).cost(&state.best_param.unwrap()), 2.0, 1e-10);
    }
    let bounded = go_on(Lbfgs::new().with_bounds([8.0, 0.0], [9.0, 1.0])?)?;
    assert_eq!(
        (bounded.0.stop(), bounded.1.best_param),
        (Some(Stop::Converged), Some(array![8.0, 1.0]))
    );
    assert_names(go_on(FrankWolfe::new(Simplex::new(1.0)?, 1e-6)?), &["infeasible"]);
    Ok(())
}

#[derive(Clone, Default)]
struct Latest(Arc<Mutex<Option<Point>>>);

impl Observe<State> for Latest {
    fn observe_iter(&mut self, state: &State, _: &KV) -> Result<(), Error> {
        self.0.lock().unwrap().clone_from(&state.best_param);
        Ok(())
    }
}

#[test]
fn an_observer_of_each_new_best_point_sees_the_last() -> Result<(), Error> {
    for case in (0..30).map(|seed| Group::Easy.case(seed)) {
        let latest = Latest::default();
        let executor = Executor::new(case.clone(), Lbfgs::new()).configure(|s| s.param(case.start));
        let state = executor.add_observer(latest.clone(), ObserverMode::NewBest).run()?.state;
        assert_eq!((&*latest.0.lock().unwrap(), &state.best_param), (&state.param, &state.param));
        assert_eq!(state.best_cost, state.cost);
    }
    Ok(())
}

#[test]
fn tracing_changes_no_result() -> Result<(), Error> {
    let (features, targets) = data::regression(40, 4, 0);
    let graph = Graph::new();
    let weights = graph.parameter("w", 4);
    let errors = graph.constant(&features).dot(weights) - graph.constant(&targets);
    for cost in
        [errors.norm_l1(), errors.square().sum() + weights.norm_l1() * 9.0, errors.exp().sum()]
    {
        let loss = graph.loss(cost)?;
        let traced = minimize(&Recorder::new("").wrap(loss.clone()), loss.zeros())?;
        assert!(traced.report.converged(), "{}", traced.report);
        assert_eq!(traced, minimize(&loss, loss.zeros())?);
    }
    Ok(())
}
