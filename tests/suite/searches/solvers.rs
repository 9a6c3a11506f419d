//! Our descent solvers and Frank-Wolfe.

use crate::common::problems::{Case, Group, Point, classics};
use crate::common::{assert_close, assert_names, data, sweep_size};
use argmin::core::observers::{Observe, ObserverMode};
use argmin::core::{Error, Executor, IterState, KV};
use delta_secant::models::Logistic;
use delta_secant::solver::{BoxSet, FeasibleSet, L1Ball, L2Ball, Simplex};
use delta_secant::{FrankWolfe, Lbfgs, Minimizer, Newton, Plain, SteepestDescent, Stop, minimize};
use ndarray::{Array1, array};
use std::cell::RefCell;
use std::rc::Rc;
use std::sync::{Arc, Mutex};

#[test]
fn convergence_is_claimed_only_at_the_minimum_and_nearly_always() {
    let cases = Group::CONVEX
        .into_iter()
        .flat_map(|group| (0..sweep_size(3, 12)).map(move |seed| group.case(seed)));
    let (mut runs, mut converged) = (0, 0);
    for case in cases.chain(classics()) {
        let start = || case.start.clone();
        let results = [
            minimize(&case, start()),
            Minimizer::with_solver(Newton::new()).minimize(&case, start()),
        ];
        for report in results.map(|found| found.unwrap().report) {
            let allowed = case.target + 1e-8 * case.target.abs();
            assert!(
                !report.converged() || report.value <= allowed,
                "{}: {report} above {}",
                case.name,
                case.target
            );
            (runs, converged) = (runs + 1, converged + usize::from(report.converged()));
        }
    }
    assert!(converged * 10 >= runs * 9, "{converged} of {runs}");
}

#[test]
fn no_cost_is_asked_for_twice_and_reusing_the_step_pays() {
    let costs = |solver: SteepestDescent| {
        struct Logged(Case, Rc<RefCell<Vec<Point>>>);
        impl argmin::core::CostFunction for Logged {
            type Param = Point;
            type Output = f64;
            fn cost(&self, x: &Point) -> Result<f64, Error> {
                assert!(!self.1.borrow().contains(x));
                self.1.borrow_mut().push(x.clone());
                Ok(self.0.cost(x))
            }
        }
        impl argmin::core::Gradient for Logged {
            type Param = Point;
            type Gradient = Point;
            fn gradient(&self, x: &Point) -> Result<Point, Error> {
                Ok((self.0.function)(x).1)
            }
        }
        let (case, log) = (Group::Smooth.case(1).scaled(1e9), Rc::default());
        let minimizer = Minimizer::with_solver(solver).with_max_iterations(40);
        let report = minimizer
            .minimize(&Plain(Logged(case.clone(), Rc::clone(&log))), case.start)
            .unwrap()
            .report;
        assert_eq!(report.cost_queries as usize, log.borrow().len());
        report.cost_queries
    };
    assert!(costs(SteepestDescent::new()) < costs(SteepestDescent::new().without_step_reuse()));
}

#[test]
fn the_restriction_to_a_line_changes_the_work_but_not_the_answer() {
    let (features, labels) = data::classification(500, 20, 0);
    let model = Logistic::new(&features, labels.view()).unwrap().with_l2(1.0).unwrap();
    let loss = model.loss().unwrap();
    let optimum = model.fit().unwrap().report().value;
    let reports = [
        minimize(&loss, loss.zeros()),
        minimize(&Plain(loss.clone()), loss.zeros()),
        Minimizer::with_solver(SteepestDescent::new()).minimize(&loss, loss.zeros()),
        Minimizer::with_solver(Lbfgs::new().with_memory(1).unwrap()).minimize(&loss, loss.zeros()),
        Minimizer::with_solver(Newton::new().with_factorisation_limit(0))
            .minimize(&loss, loss.zeros()),
    ];
    for report in reports.map(|found| found.unwrap().report) {
        assert!(report.converged());
        assert_close(report.value, optimum, 1e-10);
    }
}

#[test]
fn bad_settings_are_named() {
    assert_names(Lbfgs::<f64>::new().with_memory(0), &["memory"]);
    assert_names(Newton::new().with_tolerance(-1.0), &["tolerance"]);
    assert_names(FrankWolfe::new(L2Ball::new(1.0).unwrap(), f64::NAN), &["tolerance"]);
    assert_names(Simplex::new(0.0), &["radius"]);
    assert_names(BoxSet::new([std::ops::RangeInclusive::new(1.0, 0.0)]), &["reversed"]);
    assert_names(BoxSet::new([0.0..=f64::INFINITY]), &["box"]);
}

/// Each iterate, with its cost and duality gap.
#[derive(Clone, Default)]
struct Iterates(Arc<Mutex<Vec<(Point, f64, f64)>>>);

impl Observe<IterState<Point, Point, (), (), (), f64>> for Iterates {
    fn observe_iter(
        &mut self,
        state: &IterState<Point, Point, (), (), (), f64>,
        kv: &KV,
    ) -> Result<(), Error> {
        self.0.lock().unwrap().push((
            state.param.clone().unwrap(),
            state.cost,
            kv.kv["duality_gap"].get_float().unwrap(),
        ));
        Ok(())
    }
}

/// ½‖x − target‖², whose minimum over a set is at the projection.
fn distance_to(target: &Point, start: Point) -> Case {
    let target = target.clone();
    Case::new("distance", start, 0.0, move |x| ((x - &target).pow2().sum() / 2.0, x - &target))
}

/// Shrinks entries until their positive parts sum to 1: the projection on the simplex.
fn shrunk(entries: &Point) -> Point {
    let (mut low, mut high) = (-100.0, 100.0);
    for _ in 0..200 {
        let middle = (low + high) / 2.0;
        if entries.mapv(|x| f64::max(x - middle, 0.0)).sum() > 1.0 {
            low = middle
        } else {
            high = middle
        }
    }
    entries.mapv(|x| f64::max(x - high, 0.0))
}

/// Checks a whole run, and returns its number of iterations if it converged.
fn check_run(
    solver: FrankWolfe<impl FeasibleSet<f64>>,
    case: &Case,
    best: &Point,
    diameter: Option<f64>,
    is_inside: impl Fn(&Point) -> bool,
) -> Option<usize> {
    let iterates = Iterates::default();
    let executor =
        Executor::new(case.clone(), solver).add_observer(iterates.clone(), ObserverMode::Always);
    let run =
        executor.configure(|state| state.param(case.start.clone()).max_iters(2000)).run().unwrap();
    let iterates = iterates.0.lock().unwrap();
    for (index, (point, cost, gap)) in iterates.iter().enumerate() {
        let excess = cost - case.cost(best);
        assert!(
            is_inside(point) && excess <= gap + 1e-13,
            "iterate {index}: {point}, {excess} against {gap}"
        );
        // Jaggi (2013): after k steps the excess is at most 2·L·D²/(k + 2); here L is 1.
        assert!(
            diameter
                .is_none_or(|diameter| excess <= 2.0 * diameter * diameter / (index + 3) as f64)
        );
    }
    (run.solver.stop() == Some(Stop::Converged)).then_some(iterates.len())
}

#[test]
fn frank_wolfe_stays_feasible_keeps_its_rate_and_bounds_the_true_gap() {
    let mut iterations = [0; 2];
    for seed in 0..20 {
        let target = 0.6 * data::normal_vector(12, seed);
        let (from_origin, from_centre) = (
            distance_to(&target, Array1::zeros(12)),
            distance_to(&target, Array1::from_elem(12, 1.0 / 12.0)),
        );
        let on_simplex = |x: &Point| x.iter().all(|&x| x >= 0.0) && (x.sum() - 1.0).abs() < 1e-12;
        let in_l1_ball = |x: &Point| x.mapv(f64::abs).sum() <= 1.0 + 1e-12;
        let (simplex, l1_ball) = (
            FrankWolfe::new(Simplex::new(1.0).unwrap(), 1e-6).unwrap(),
            FrankWolfe::new(L1Ball::new(1.0).unwrap(), 1e-6).unwrap(),
        );
        let sparse = shrunk(&target.mapv(f64::abs)) * target.mapv(f64::signum);

        iterations[0] += check_run(
            simplex.clone(),
            &from_centre,
            &shrunk(&target),
            Some(2.0_f64.sqrt()),
            on_simplex,
        )
        .unwrap_or(2000);
        iterations[0] += check_run(l1_ball.clone(), &from_origin, &sparse, Some(2.0), in_l1_ball)
            .unwrap_or(2000);
        iterations[1] += check_run(
            simplex.with_pairwise_steps(),
            &from_centre,
            &shrunk(&target),
            None,
            on_simplex,
        )
        .unwrap();
        iterations[1] +=
            check_run(l1_ball.with_pairwise_steps(), &from_origin, &sparse, None, in_l1_ball)
                .unwrap();

        let (ball, length) =
            (FrankWolfe::new(L2Ball::new(1.0).unwrap(), 1e-6).unwrap(), target.pow2().sum().sqrt());
        check_run(ball, &from_centre, &(&target / length.max(1.0)), Some(2.0), |x| {
            x.pow2().sum() <= 1.0 + 1e-12
        })
        .unwrap();
        let cube = FrankWolfe::new(BoxSet::new(vec![-0.3..=0.7; 12]).unwrap(), 1e-6).unwrap();
        check_run(cube, &from_centre, &target.clamp(-0.3, 0.7), Some(12.0_f64.sqrt()), |x| {
            x.iter().all(|x| (-0.3..=0.7).contains(x))
        });
    }
    assert!(iterations[1] * 10 < iterations[0], "{iterations:?}");
}

#[test]
fn frank_wolfe_probes_first_at_the_papers_step_and_takes_any_set() {
    struct Segment;
    impl FeasibleSet<f64> for Segment {
        fn minimize_linear(&self, gradient: &[f64], vertex: &mut [f64]) {
            vertex[0] = -gradient[0].signum();
        }
    }
    let probes = Rc::new(RefCell::new(Vec::new()));
    let run = |start: f64, iteration: u64| {
        let log = probes.clone();
        let case = Case::separable("logged", array![start], 0.0, move |x| {
            log.borrow_mut().push(x);
            ((x - 3.0).powi(2), 2.0 * (x - 3.0))
        });
        let configure = |mut state: IterState<Point, Point, (), (), (), f64>| {
            state.iter = iteration;
            state
                .param(array![start])
                .cost((start - 3.0).powi(2))
                .gradient(array![2.0 * (start - 3.0)])
        };
        Executor::new(case, FrankWolfe::new(Segment, 1e-9).unwrap())
            .configure(configure)
            .run()
            .map(|run| run.state.param)
    };
    assert_eq!(run(0.0, 6).unwrap(), Some(array![1.0]));
    assert_eq!(probes.borrow()[0], 2.0 / 8.0);
    assert_names(run(2.0, 0), &["infeasible"]);
}

#[test]
fn an_infeasible_start_is_an_error() {
    fn from(set: impl FeasibleSet<f64>, start: Point) -> Result<(), Error> {
        let case = distance_to(&start, start.clone());
        Executor::new(case, FrankWolfe::new(set, 1e-6)?)
            .configure(|state| state.param(start))
            .run()
            .map(drop)
    }
    assert_names(from(Simplex::new(1.0).unwrap(), array![0.5, 0.6]), &["infeasible", "sum to 1.1"]);
    assert_names(from(Simplex::new(1.0).unwrap(), array![1.5, -0.5]), &["infeasible", "entry 1"]);
    assert_names(from(L1Ball::new(1.0).unwrap(), array![0.6, -0.6]), &["infeasible", "L1"]);
    assert_names(from(L2Ball::new(1.0).unwrap(), array![0.8, -0.8]), &["infeasible", "L2"]);
    assert_names(from(BoxSet::new([0.0..=1.0]).unwrap(), array![2.0]), &["infeasible", "entry 0"]);
    assert_names(
        from(BoxSet::new([0.0..=1.0]).unwrap(), array![0.5, 0.5]),
        &["infeasible", "2 entries"],
    );
}
