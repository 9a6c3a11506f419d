//! Runs that are checkpointed with argmin-checkpointing-file, and resumed.

use crate::common::problems::{Case, Point};
use crate::common::{assert_close, assert_names, data};
use argmin::core::checkpointing::{Checkpoint, CheckpointingFrequency};
use argmin::core::{CostFunction, Error, Executor, IterState, Solver};
use argmin::solver::{gradientdescent, quasinewton::LBFGS};
use argmin_checkpointing_file::FileCheckpoint;
use delta_secant::models::Logistic;
use delta_secant::solver::L1Ball;
use delta_secant::{
    DeltaSecantSolver, FrankWolfe, GrowingBacktrackingLineSearch, Lbfgs, Newton,
    QuasiExactLineSearch, SteepestDescent,
};
use ndarray::array;
use serde::{Serialize, de::DeserializeOwned};
use std::path::Path;

type State<P, G> = IterState<P, G, (), (), (), f64>;

/// The iteration at which runs are broken off, and the most that they take.
const BREAK: u64 = 2;
const END: u64 = 400;

trait Stored: Clone + Serialize + DeserializeOwned + 'static {}
impl<T: Clone + Serialize + DeserializeOwned + 'static> Stored for T {}

fn file(folder: &Path, name: &str, frequency: CheckpointingFrequency) -> FileCheckpoint {
    FileCheckpoint::new(folder.to_str().unwrap(), name, frequency)
}

/// Saves once, at the break, and then fails as a crash would.
struct Crash(FileCheckpoint);

impl<S: Stored, I: Stored> Checkpoint<S, I> for Crash {
    fn save(&self, solver: &S, state: &I) -> Result<(), Error> {
        self.0.save(solver, state)?;
        Err(Error::msg("crash"))
    }

    fn load(&self) -> Result<Option<(S, I)>, Error> {
        Ok(None)
    }

    fn frequency(&self) -> CheckpointingFrequency {
        CheckpointingFrequency::Every(BREAK)
    }
}

/// Without a start, so that it can only go on from the file.
fn resume<O, S: Solver<O, State<P, G>> + Stored, P: Stored, G: Stored>(
    problem: O,
    solver: S,
    folder: &Path,
    name: &str,
) -> Result<State<P, G>, Error> {
    Ok(Executor::new(problem, solver)
        .checkpointing(file(folder, name, CheckpointingFrequency::Never))
        .run()?
        .state)
}

/// The final states of an unbroken run and of a resumed one.
fn both_ways<O: Clone, S: Solver<O, State<P, G>> + Stored, P: Stored, G: Stored>(
    problem: &O,
    solver: &S,
    start: &P,
    name: &str,
) -> [State<P, G>; 2] {
    let folder = tempfile::tempdir().unwrap();
    let executor = || {
        Executor::new(problem.clone(), solver.clone())
            .configure(|state| state.param(start.clone()).max_iters(END))
    };
    assert_names(
        executor()
            .checkpointing(Crash(file(folder.path(), name, CheckpointingFrequency::Never)))
            .run(),
        &["crash"],
    );
    [
        executor().run().unwrap().state,
        resume(problem.clone(), solver.clone(), folder.path(), name).unwrap(),
    ]
}

/// Checks a fresh checkpoint for the very same run, and the stored ones for the minimum.
fn check<O: Clone, S: Solver<O, State<P, G>> + Stored, P: Stored + PartialEq, G: Stored>(
    problem: &O,
    solver: S,
    start: &P,
    name: &str,
    minimum: f64,
) {
    let [unbroken, resumed] = both_ways(problem, &solver, start, name);
    assert!(unbroken.iter > BREAK && unbroken.param == resumed.param, "{name}");
    assert_eq!(
        (unbroken.cost, unbroken.iter, unbroken.termination_status),
        (resumed.cost, resumed.iter, resumed.termination_status),
        "{name}"
    );
    for version in [1, 2] {
        let state = resume(problem.clone(), solver.clone(), &super::fixtures(version), name);
        assert_close(state.unwrap().best_cost, minimum, 1e-8);
    }
}

/// Σ kᵢ·cosh(xᵢ − cᵢ), least at c. The fixtures were made on it.
fn bowl() -> Case {
    let (stiffness, centre) = (array![1.0, 3.0, 6.0], array![0.5, -0.25, 1.0]);
    Case::new("bowl", array![-2.0, 1.5, -0.5], 10.0, move |x| {
        ((x - &centre).mapv(f64::cosh).dot(&stiffness), (x - &centre).mapv(f64::sinh) * &stiffness)
    })
}

#[test]
fn both_plugins_resume_inside_argmins_solvers() {
    let (case, start) = (bowl(), bowl().start);
    check(
        &case,
        LBFGS::new(QuasiExactLineSearch::new().with_c(3.0).unwrap(), 4),
        &start,
        "quasi_exact",
        10.0,
    );
    let backtracking =
        GrowingBacktrackingLineSearch::<Point, Point, f64>::new().with_epsilon(0.2).unwrap();
    check(&case, gradientdescent::SteepestDescent::new(backtracking), &start, "backtracking", 10.0);
}

#[test]
fn each_of_our_solvers_resumes() {
    let (case, start) = (bowl(), bowl().start);
    check(&case, SteepestDescent::new(), &start, "steepest_descent", 10.0);
    check(&case, Lbfgs::new(), &start, "lbfgs", 10.0);
    check(&case, Newton::new(), &start, "newton", 10.0);
    check(&case, Newton::new().with_factorisation_limit(0), &start, "newton_cg", 10.0);
    let solver = FrankWolfe::new(L1Ball::new(4.0).unwrap(), 1e-5).unwrap().with_pairwise_steps();
    check(&case, solver, &start, "frank_wolfe", 10.0);
}

#[test]
fn a_stored_run_keeps_its_bounds() {
    // They are (−∞, 0, −1) and (∞, 2, 0.5), and only the file has them.
    let folder = super::fixtures(2);
    for state in [
        resume::<_, _, Point, Point>(bowl(), Lbfgs::new(), &folder, "lbfgs_bounded").unwrap(),
        resume(bowl(), Newton::new(), &folder, "newton_bounded").unwrap(),
    ] {
        assert_close(state.best_cost, 1.0 + 3.0 * 0.25_f64.cosh() + 6.0 * 0.5_f64.cosh(), 1e-8);
        assert_eq!(state.best_param.unwrap().to_vec()[1..], [0.0, 0.5]);
    }
}

#[test]
fn the_scalar_solver_resumes_with_infinite_values_in_its_past() {
    #[derive(Clone)]
    struct Barrier;
    impl CostFunction for Barrier {
        type Param = f64;
        type Output = f64;
        fn cost(&self, x: &f64) -> Result<f64, Error> {
            Ok(x - x.ln())
        }
    }
    check(
        &Barrier,
        DeltaSecantSolver::new(-5.0..=f64::INFINITY, 1e-10).unwrap(),
        &-1.0,
        "delta_secant",
        1.0,
    );
}

#[test]
fn a_run_on_a_graph_resumes_to_rounding() {
    // The unbroken run carries values along its lines; the resumed one computes them afresh once.
    let (features, labels) = data::classification(2000, 150, 0);
    let model = Logistic::new(&features, labels.view()).unwrap();
    let loss = model.loss().unwrap();
    // With this many parameters, Newton's method also has an old factor to form again.
    let (lbfgs, newton) = (
        both_ways(&loss, &Lbfgs::new(), &loss.zeros(), "a"),
        both_ways(&loss, &Newton::new(), &loss.zeros(), "b"),
    );
    for [unbroken, resumed] in [lbfgs, newton] {
        assert_eq!(unbroken.iter, resumed.iter);
        assert_close(resumed.cost, unbroken.cost, 1e-13);
    }
}

#[test]
fn a_damaged_newer_or_foreign_checkpoint_is_an_error() {
    let (folder, whole) = (
        tempfile::tempdir().unwrap(),
        std::fs::read(super::fixtures(1).join("lbfgs.arg")).unwrap(),
    );
    let open = |bytes: &[u8]| {
        std::fs::write(folder.path().join("run.arg"), bytes).unwrap();
        resume(bowl(), Lbfgs::new(), folder.path(), "run")
    };
    assert!((0..whole.len()).all(|len| open(&whole[..len]).is_err()));
    assert_names(open(&[&3_u32.to_le_bytes(), &whole[4..]].concat()), &["version 3", "newer"]);
    assert_names(
        resume(bowl(), SteepestDescent::new(), &super::fixtures(1), "lbfgs"),
        &["L-BFGS", "steepest descent"],
    );
}
