//! The paper's tables and its softmax experiment.

#[path = "../../../examples/paper_tables/descent.rs"]
mod descent;
#[path = "../../../examples/paper_tables/scalar.rs"]
mod scalar;

use argmin::core::{Executor, IterState, Solver};
use delta_secant::ProbeRule::{Paper, Tuned};
use delta_secant::models::SoftmaxLoss;
use delta_secant::trace::{Recorded, Recorder, Trace};
use delta_secant::{Outcome, QuasiExactLineSearch, SteepestDescent};
use descent::{BACKTRACKING, COLUMNS, QUASI_EXACT};
use ndarray::Array1;
use scalar::{TOLERANCE, iterations, rows};

#[test]
fn table_1_bisection_is_exact_and_delta_bisection_no_worse() {
    for row in rows() {
        assert_eq!(iterations(row.bisection().unwrap()), row.paper_iterations[0], "{}", row.name);
        // The paper prints 19 for this row, where its algorithm takes 9.
        let expected = if row.name == "sqrt(1 + x^2)" { 9 } else { row.paper_iterations[1] };
        assert_eq!(iterations(row.delta_bisection(Paper).unwrap()), expected, "{}", row.name);
    }
}

#[test]
fn table_2_is_within_two_queries_on_every_row() {
    for row in rows() {
        for (found, paper) in
            [row.delta_secant(Paper), row.golden_section()].into_iter().zip(row.paper_queries)
        {
            let found = found.unwrap();
            assert!(found.outcome == Outcome::Certified && found.gap <= TOLERANCE);
            assert!(
                found.queries.abs_diff(paper) <= 2,
                "{}: {} against {paper}",
                row.name,
                found.queries
            );
        }
    }
}

#[test]
fn the_tuned_rule_takes_at_most_160_queries_for_table_2() {
    let found = rows().map(|row| row.delta_secant(Tuned).unwrap());
    assert!(found.iter().all(|found| found.outcome == Outcome::Certified));
    assert!(found.iter().map(|found| found.queries).sum::<usize>() <= 160);
}

#[test]
fn table_3_backtracking_is_exact_on_the_first_two_functions() {
    for (epsilon, paper) in BACKTRACKING {
        for column in 0..2 {
            assert_eq!(
                COLUMNS[column].backtracking(epsilon).unwrap(),
                paper[column],
                "ε = {epsilon}"
            );
        }
    }
}

#[test]
fn table_3_quasi_exact_is_at_or_a_little_below_the_paper_on_the_first_two_functions() {
    // The counts depend on rounding, and the initial slope, which the table does not use, saves some.
    let [square, steep] = [0, 1].map(|column| COLUMNS[column].quasi_exact(1.0, Paper).unwrap()[1]);
    assert!((20..=25).contains(&square) && (849..=965).contains(&steep), "{square}, {steep}");
    for (c, paper) in QUASI_EXACT {
        for column in 0..2 {
            assert!(
                COLUMNS[column].quasi_exact(c, Paper).unwrap()[1] <= paper[column][1],
                "c = {c}"
            );
        }
    }
}

#[test]
fn table_3_is_within_a_factor_of_one_and_a_half_on_the_quartic() {
    let quasi_exact = QUASI_EXACT.map(|(c, paper)| (COLUMNS[2].quasi_exact(c, Paper), paper));
    let backtracking =
        BACKTRACKING.map(|(epsilon, paper)| (COLUMNS[2].backtracking(epsilon), paper));
    for (ours, paper) in quasi_exact.into_iter().chain(backtracking) {
        let ratio = ours.unwrap()[1] as f64 / paper[2][1] as f64;
        assert!((1.0 / 1.5..=1.5).contains(&ratio), "{ratio}");
    }
}

type State = IterState<Array1<f64>, Array1<f64>, (), (), (), f64>;

fn softmax_trace(loss: &SoftmaxLoss, solver: impl Solver<Recorded<SoftmaxLoss>, State>) -> Trace {
    let recorder = Recorder::new("softmax").with_budget(2000);
    if let Err(error) = Executor::new(recorder.wrap(loss.clone()), solver)
        .configure(|s| s.param(loss.start()))
        .run()
    {
        assert!(
            matches!(error.downcast_ref(), Some(delta_secant::Error::BudgetSpent(2000))),
            "{error}"
        );
    }
    recorder.trace()
}

#[test]
fn the_softmax_loss_never_stalls_and_falls_below_1e18() {
    for seed in 0..100 {
        let loss = SoftmaxLoss::new(seed);
        let in_argmin =
            argmin::solver::gradientdescent::SteepestDescent::new(QuasiExactLineSearch::new());
        for trace in [softmax_trace(&loss, in_argmin), softmax_trace(&loss, SteepestDescent::new())]
        {
            let losses = trace.losses();
            assert!(losses[losses.len() - 1] < 1e18, "seed {seed}");
            let stalls =
                losses.windows(50).any(|window| window[0] >= 1e18 && window[0] == window[49]);
            assert!(!stalls, "seed {seed}");
        }
    }
}
