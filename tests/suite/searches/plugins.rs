//! Both plugins inside every argmin solver that takes a line search, and on every back end.

use crate::common::problems::{Case, classics};
use crate::common::{assert_close, assert_names};
use argmin::core::observers::{Observe, ObserverMode};
use argmin::core::{
    CostFunction, Error, Executor, Gradient, Hessian, Jacobian, KV, LineSearch, Operator, State,
};
use argmin::solver::conjugategradient::{NonlinearConjugateGradient, beta::PolakRibiere};
use argmin::solver::gaussnewton::GaussNewtonLS;
use argmin::solver::gradientdescent::SteepestDescent;
use argmin::solver::newton::NewtonCG;
use argmin::solver::quasinewton::{BFGS, DFP, LBFGS, SR1};
use delta_secant::trace::Recorder;
use delta_secant::{
    DeltaSecantSolver, GrowingBacktrackingLineSearch, Outcome, QuasiExactLineSearch,
};
use nalgebra::{DMatrix, DVector, dvector};
use ndarray::{Array1, array};
use std::marker::PhantomData;
use std::sync::{Arc, Mutex};

/// Σ (eˣ − aᵢx), least at ln aᵢ, and the residuals eˣ − aᵢ that vanish there.
struct Exponentials;

fn rates() -> DVector<f64> {
    dvector![0.8, 1.0, 1.3]
}

macro_rules! query {
    ($trait:ident::$method:ident -> $name:ident = $type:ty, |$x:ident| $body:expr) => {
        impl $trait for Exponentials {
            type Param = DVector<f64>;
            type $name = $type;

            fn $method(&self, $x: &DVector<f64>) -> Result<$type, Error> {
                Ok($body)
            }
        }
    };
}
query!(CostFunction::cost -> Output = f64, |x| x.map(f64::exp).sum() - rates().dot(x));
query!(Gradient::gradient -> Gradient = DVector<f64>, |x| x.map(f64::exp) - rates());
query!(Operator::apply -> Output = DVector<f64>, |x| x.map(f64::exp) - rates());
query!(Hessian::hessian -> Hessian = DMatrix<f64>, |x| DMatrix::from_diagonal(&x.map(f64::exp)));
query!(Jacobian::jacobian -> Jacobian = DMatrix<f64>, |x| DMatrix::from_diagonal(&x.map(f64::exp)));

/// The same sum with a = 2, on any vector and float.
struct OnBackEnd<P>(PhantomData<P>);

macro_rules! back_end {
    ($vector:ty, $float:ty) => {
        impl CostFunction for OnBackEnd<$vector> {
            type Param = $vector;
            type Output = $float;

            fn cost(&self, x: &$vector) -> Result<$float, Error> {
                Ok(x.iter().map(|x| x.exp() - 2.0 * x).sum())
            }
        }

        impl Gradient for OnBackEnd<$vector> {
            type Param = $vector;
            type Gradient = $vector;

            fn gradient(&self, x: &$vector) -> Result<$vector, Error> {
                Ok(x.iter().map(|x| x.exp() - 2.0).collect())
            }
        }
    };
}
back_end!(Vec<f64>, f64);
back_end!(Vec<f32>, f32);
back_end!(Array1<f64>, f64);
back_end!(Array1<f32>, f32);

#[derive(Clone, Default)]
struct Log(Arc<Mutex<Vec<KV>>>);

impl<I> Observe<I> for Log {
    fn observe_iter(&mut self, _: &I, kv: &KV) -> Result<(), Error> {
        self.0.lock().unwrap().push(kv.clone());
        Ok(())
    }
}

/// The same function on ndarray, whose vectors have the outer product that BFGS needs.
fn on_ndarray() -> Case {
    let rates = Array1::from_iter(rates().iter().copied());
    Case::new("exponentials", array![], 0.0, move |x| {
        (x.exp().sum() - rates.dot(x), x.exp() - &rates)
    })
}

macro_rules! solve {
    ($problem:expr, $solver:expr, $start:expr $(, $setting:ident)?) => {
        let run = Executor::new($problem, $solver)
            .configure(|s| s.param($start).max_iters(100)$(.$setting(ndarray::Array2::eye(3)))?)
            .run()
            .unwrap();
        let best = run.state.get_best_param().unwrap();
        let is_solved = best.iter().zip(&rates()).all(|(x, rate)| (x - rate.ln()).abs() < 1e-6);
        assert!(is_solved, "{}: {best}", stringify!($solver));
    };
}

macro_rules! plugin_tests {
    ($module:ident, $plugin:ident, $success:literal) => {
        mod $module {
            use super::*;

            #[test]
            fn works_in_all_eight_solvers() {
                let (far, near) = (array![3.0, -2.0, 0.5], array![-0.2, 0.03, 0.25]);
                solve!(on_ndarray(), SteepestDescent::new($plugin::new()), far.clone());
                let conjugate =
                    NonlinearConjugateGradient::new($plugin::new(), PolakRibiere::new());
                solve!(on_ndarray(), conjugate.restart_orthogonality(0.1), far.clone());
                solve!(on_ndarray(), BFGS::new($plugin::new()), far.clone(), inv_hessian);
                solve!(on_ndarray(), DFP::new($plugin::new()), far.clone(), inv_hessian);
                // argmin's SR1 applies the update of the Hessian to its inverse, which holds up only
                // where both are near the identity.
                solve!(on_ndarray(), SR1::new($plugin::new()), near, inv_hessian);
                solve!(on_ndarray(), LBFGS::new($plugin::new(), 5), far.clone());
                let far = DVector::from_vec(far.to_vec());
                solve!(Exponentials, NewtonCG::new($plugin::new()), far.clone());
                solve!(Exponentials, GaussNewtonLS::new($plugin::new()), far);
            }

            #[test]
            fn works_on_vec_and_ndarray_in_f32_and_f64() {
                macro_rules! descend {
                    ($vector:ty, $tolerance:expr) => {
                        // The squared gradient overflows f32 here.
                        let start: $vector = [60.0, -3.0, 0.0].into_iter().collect();
                        let problem = || OnBackEnd::<$vector>(PhantomData);
                        let steepest =
                            Executor::new(problem(), SteepestDescent::new($plugin::new()));
                        let steepest = steepest
                            .configure(|s| s.param(start.clone()).max_iters(300))
                            .run()
                            .unwrap();
                        let lbfgs = Executor::new(problem(), LBFGS::new($plugin::new(), 5));
                        let lbfgs = lbfgs
                            .configure(|s| {
                                s.param(start.iter().map(|x| x / 6.0).collect()).max_iters(300)
                            })
                            .run()
                            .unwrap();
                        for cost in [steepest.state.best_cost, lbfgs.state.best_cost] {
                            assert_close(f64::from(cost), 6.0 - 6.0 * 2.0_f64.ln(), $tolerance);
                        }
                    };
                }
                descend!(Vec<f64>, 1e-12);
                descend!(Array1<f64>, 1e-12);
                descend!(Vec<f32>, 1e-5);
                descend!(Array1<f32>, 1e-5);
            }

            #[test]
            fn works_under_lbfgs_with_an_l1_penalty() {
                let case = Case::new("shrinkage", array![5.0, 5.0], 0.0, |x| {
                    let offset = x - array![3.0, 0.5];
                    (offset.dot(&offset) / 2.0, offset)
                });
                let solver = LBFGS::new($plugin::new(), 5).with_l1_regularization(1.0).unwrap();
                let run = Executor::new(case.clone(), solver)
                    .configure(|s| s.param(case.start).max_iters(100))
                    .run()
                    .unwrap();
                let error = run.state.best_param.unwrap() - array![2.0, 0.0];
                assert!(error.dot(&error) < 1e-12, "{error}");
            }

            #[test]
            fn evaluates_only_what_the_state_lacks_and_reports_to_observers() {
                let case = classics().remove(0);
                let (value, gradient) = (case.function)(&case.start);
                for (has_cost, has_gradient) in
                    [(true, true), (true, false), (false, true), (false, false)]
                {
                    let (recorder, log, mut search) =
                        (Recorder::new(""), Log::default(), $plugin::new());
                    search.search_direction(-&gradient);
                    let run = Executor::new(recorder.wrap(case.clone()), search)
                        .configure(|mut state| {
                            state.grad = has_gradient.then(|| gradient.clone());
                            state.param(case.start.clone()).cost(if has_cost {
                                value
                            } else {
                                f64::INFINITY
                            })
                        })
                        .add_observer(log.clone(), ObserverMode::Always)
                        .run()
                        .unwrap();
                    let (step, trace) = (run.solver.last_step().unwrap(), recorder.trace());
                    assert_eq!(trace.cost_queries(), step.queries + usize::from(!has_cost));
                    assert_eq!(trace.gradient_queries(), usize::from(!has_gradient));
                    assert_eq!(run.state.param, Some(&case.start - step.length * &gradient));
                    assert_eq!(run.state.cost, trace.losses()[trace.queries() - 1]);
                    let kv = log.0.lock().unwrap().pop().unwrap();
                    let float = |key: &str| kv.kv[key].get_float().unwrap();
                    assert_eq!((float("step"), float("gap")), (step.length, step.gap));
                    assert_eq!(kv.kv["outcome"].as_string(), $success);
                }
            }

            #[test]
            fn stops_at_its_budget_with_the_best_step_so_far() {
                let mut search = $plugin::new().with_budget(2).unwrap().start(0.0, -1.0).unwrap();
                let mut longest = 0.0;
                while let Some(step) = search.ask() {
                    assert_eq!(search.result().outcome, Outcome::Unfinished);
                    longest = step;
                    search.tell(-step);
                }
                let step = search.result();
                assert_eq!(
                    (step.length, step.queries, step.outcome),
                    (longest, 2, Outcome::BudgetExhausted)
                );
            }

            #[test]
            fn names_a_bad_setting_or_a_missing_input() {
                let new = $plugin::<Array1<f64>, Array1<f64>, f64>::new;
                assert_names(new().with_budget(0), &["budget"]);
                for bad in [0.0, -1.0, f64::NAN] {
                    assert_names(new().with_step_limit(bad), &["step limit"]);
                    assert_names(new().initial_step_length(bad), &["initial step"]);
                }
                let case = classics().remove(0);
                assert_names(
                    Executor::new(case.clone(), new()).configure(|s| s.param(array![1.0])).run(),
                    &["direction"],
                );
                let mut search = new();
                search.search_direction(array![1.0]);
                assert_names(Executor::new(case, search).run(), &["start point"]);
            }
        }
    };
}
plugin_tests!(quasi_exact, QuasiExactLineSearch, "certified");
plugin_tests!(backtracking, GrowingBacktrackingLineSearch, "sufficient decrease");

#[test]
fn each_criterion_names_its_bad_settings() {
    let backtracking = GrowingBacktrackingLineSearch::<(), (), f64>::new;
    for bad in [0.0, -1.0, f64::NAN, f64::INFINITY] {
        assert_names(QuasiExactLineSearch::<(), (), f64>::new().with_c(bad), &["`c`"]);
        assert_names(backtracking().with_epsilon(bad), &["epsilon"]);
        assert_names(backtracking().with_tau(bad), &["tau"]);
        assert_names(backtracking().with_growth(bad), &["growth"]);
    }
}

#[test]
fn delta_secant_runs_where_brent_does() {
    let curve = crate::common::curves::Curve::random(crate::common::curves::Family::CurvedKinks, 1);
    for guess in [None, Some(curve.minimiser + 0.01)] {
        let (solver, log) =
            (DeltaSecantSolver::new(curve.interval.clone(), 1e-10).unwrap(), Log::default());
        let run = Executor::new(&curve, solver)
            .configure(|mut state| {
                state.param = guess;
                state
            })
            .add_observer(log.clone(), ObserverMode::Always)
            .run()
            .unwrap();
        assert!(run.state.best_cost - curve.minimum() <= 1e-10);
        assert_eq!(
            run.state.get_termination_reason(),
            Some(&argmin::core::TerminationReason::SolverConverged)
        );
        assert_eq!(run.problem.counts["cost_count"] as usize, run.solver.result().unwrap().queries);
        assert!(log.0.lock().unwrap().pop().unwrap().kv["gap"].get_float().unwrap() <= 1e-10);
    }
}
