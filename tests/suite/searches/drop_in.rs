//! The plugins in argmin's solvers, left to stop by their own tests as users run them.

use crate::common::problems::{Case, Group, rippled};
use crate::common::race::{Ending, Method, Search, race, run_to_own_stop};
use crate::common::{assert_names, data, geometric_mean};
use argmin::core::{CostFunction, Error, Executor, LineSearch};
use argmin::solver::conjugategradient::{NonlinearConjugateGradient, beta::PolakRibiere};
use delta_secant::{DeltaSecantSolver, QuasiExactLineSearch};
use ndarray::array;

const PLUGINS: [Search; 2] = [Search::QuasiExact, Search::GrowingBacktracking];

fn solved(cases: &[Case], method: Method, search: Search) -> usize {
    cases.iter().filter(|case| run_to_own_stop(case, method, search).solves(case)).count()
}

#[test]
fn in_all_eight_solvers_as_many_are_solved_as_with_more_thuente_and_no_point_is_lost() {
    for method in Method::ALL {
        let (cases, mut ours) = (method.convex_cases(200..203), 0);
        for case in &cases {
            let ending = run_to_own_stop(case, method, Search::QuasiExact);
            assert!(!matches!(ending, Ending::Lost(_)), "{method:?} {}: {ending:?}", case.name);
            ours += usize::from(ending.solves(case));
        }
        let theirs = solved(&cases, method, Search::MoreThuente);
        assert!(ours >= theirs && ours > 0, "{method:?}: {ours} against {theirs}");
    }
}

#[test]
fn easy_problems_take_fewer_queries_than_with_more_thuente() {
    for (method, target) in [(Method::Steepest, 0.7), (Method::Lbfgs, 0.95)] {
        let ratios = (1000..1100).map(|seed| Group::Easy.case(seed)).map(|case| {
            let queries = |search| race(&case, method, search, 20_000).unwrap().total() as f64;
            queries(Search::QuasiExact) / queries(Search::MoreThuente)
        });
        let ratio = geometric_mean(ratios);
        assert!(ratio <= target, "{method:?}: {ratio}");
    }
}

#[test]
fn dfp_gets_below_its_gradient_tolerance_where_the_cost_no_longer_changes() {
    let minimum = 102.0 - 100.0 * 100.0_f64.ln() - 2.0 * 2.0_f64.ln();
    let exponentials = [array![1.0, 2.0], array![1.0, 1.0]].map(|start| {
        let rates = array![100.0, 2.0];
        Case::new("exponentials", start, minimum, move |x| {
            (x.exp().sum() - rates.dot(x), x.exp() - &rates)
        })
    });
    let cases: Vec<Case> =
        exponentials.into_iter().chain((0..50).map(|seed| Group::Easy.case(seed))).collect();
    for search in PLUGINS {
        assert_eq!(solved(&cases, Method::Dfp, search), cases.len(), "{search:?}");
    }
}

#[test]
fn lbfgs_finds_the_minimum_among_ripples_as_often_as_with_more_thuente() {
    for frequency in [100.0, 7.0] {
        let cases: Vec<Case> =
            (0..1000).map(|seed| rippled(frequency, data::normal_vector(2, seed))).collect();
        let [ours, theirs] = [Search::QuasiExact, Search::MoreThuente]
            .map(|search| solved(&cases, Method::Lbfgs, search));
        assert!(ours >= theirs && ours >= 990, "{frequency}: {ours} against {theirs}");
    }
}

#[test]
fn a_step_that_ends_on_the_same_straight_piece_does_not_end_the_run() {
    let shapes: [fn(f64) -> (f64, f64); 3] = [
        |x| if x >= 0.0 { (x, 1.0) } else { (100.0, 0.0) },
        |x| if x >= 0.0 { (x, 1.0) } else { (-50.0 * x, -50.0) },
        |x| if x.abs() < 0.01 { (50.0 * x * x, 100.0 * x) } else { (x.abs() - 0.005, x.signum()) },
    ];
    for (shape, start) in
        shapes.into_iter().flat_map(|shape| [5.0, 0.3, 77.0].map(|start| (shape, start)))
    {
        let case = Case::separable("straight", array![start], 0.0, shape);
        for (method, search) in
            [Method::Lbfgs, Method::Bfgs].into_iter().flat_map(|m| PLUGINS.map(|s| (m, s)))
        {
            let ending = run_to_own_stop(&case, method, search);
            assert!(
                matches!(ending, Ending::At(cost) if cost < 1e-6),
                "{method:?} {search:?} {start}: {ending:?}"
            );
        }
    }
}

#[test]
fn a_step_goes_past_the_end_of_a_straight_piece_so_that_the_gradient_changes() {
    for (wall, start) in
        [30.0, 1e3].into_iter().flat_map(|wall| [5.0, 0.3, 77.0].map(|start| (wall, start)))
    {
        let case = Case::separable("wall", array![start], 0.0, move |x| {
            if x >= 0.0 { (x, 1.0) } else { (x + wall * x * x, 1.0 + 2.0 * wall * x) }
        });
        let mut search = QuasiExactLineSearch::new();
        search.search_direction(array![-1.0]);
        let run = Executor::new(case, search).configure(|s| s.param(array![start])).run().unwrap();
        assert!(
            run.state.param.as_ref().unwrap()[0] < 0.0 && run.state.cost <= start / 2.0,
            "{wall} {start}: {:?}",
            run.solver.last_step()
        );
    }
}

#[test]
fn conjugate_gradients_without_restarts_recover_from_uphill_directions() {
    for case in (0..30).map(|seed| Group::Easy.case(seed)) {
        let solver =
            NonlinearConjugateGradient::new(QuasiExactLineSearch::new(), PolakRibiere::new());
        let run = Executor::new(case.clone(), solver)
            .configure(|s| s.param(case.start.clone()).max_iters(200));
        assert!(run.run().unwrap().state.best_cost <= case.target, "{}", case.name);
    }
}

#[test]
fn an_uphill_direction_from_a_solver_is_replaced_unless_it_is_the_gradient_itself() {
    let case = Case::separable("bowl", array![1.0, 2.0], 0.0, |x| (x * x, 2.0 * x));
    let search_along = |direction| {
        let mut search = QuasiExactLineSearch::new();
        search.search_direction(direction);
        let executor = Executor::new(case.clone(), search);
        executor.configure(|s| s.param(case.start.clone()).gradient(array![2.0, 4.0])).run()
    };
    for direction in [array![1.0, 0.0], array![f64::NAN, 0.0], array![2.0, -1.0]] {
        assert!(search_along(direction).unwrap().state.cost <= 2.5);
    }
    assert_names(search_along(array![2.0, 4.0]), &["uphill"]);
}

struct Parabola(f64);

impl CostFunction for Parabola {
    type Param = f64;
    type Output = f64;

    fn cost(&self, x: &f64) -> Result<f64, Error> {
        Ok((x - self.0).powi(2))
    }
}

#[test]
fn a_used_scalar_solver_does_not_answer_for_another_cost() -> Result<(), Error> {
    let run = |centre: f64, solver: DeltaSecantSolver, iterations: u64| {
        Executor::new(Parabola(centre), solver).configure(|s| s.max_iters(iterations)).run()
    };
    let fresh = DeltaSecantSolver::new(-10.0..=10.0, 1e-12)?;
    for iterations in [2, 1000] {
        let used = run(2.0, fresh.clone(), iterations)?.solver;
        assert!((run(-3.0, used, 1000)?.solver.result()?.x + 3.0).abs() < 1e-6);
    }
    // On the same cost an unfinished one goes on, for one query that checks it.
    let costs = |solver| run(2.0, solver, 1000).map(|run| run.problem.counts["cost_count"]);
    assert_eq!(costs(run(2.0, fresh.clone(), 2)?.solver)? + 3, costs(fresh)? + 1);
    Ok(())
}
