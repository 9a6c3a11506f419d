//! `minimize` and `Minimizer`: against L-BFGS-B, with bounds, and in everyday use.

mod bounds;
mod contest;
mod curves;
mod differences;
mod everyday;
mod honesty;
mod mgh;
mod saddles;
mod sets;
mod shards;
mod surroundings;
mod survey;

use crate::common::problems::Case;
use crate::common::sweep_size;
use contest::{ratio, solved};
use delta_secant::{Lbfgs, minimize};

#[test]
fn the_published_minima_of_the_standard_problems_are_reached() {
    let standards = mgh::all();
    assert_eq!(standards.len(), 35);
    for mgh::Standard { case, minima } in standards {
        let report = minimize(&case, case.start.clone()).unwrap().report;
        let is_at = |minimum: &f64| (report.value - minimum).abs() <= 1e-5 * minimum + 1e-15;
        assert!(report.converged() && minima.iter().any(is_at), "{}: {report}", case.name);
    }
}

#[test]
fn as_many_are_solved_as_by_lbfgsb_with_fewer_points_and_queries() {
    for set in sets::all().into_iter().step_by(sweep_size(2, 1)) {
        let rows = contest::run(&set, &Lbfgs::new());
        let ((ours, theirs), name) = (solved(&rows), &set.name);
        assert!(ours >= theirs && theirs > 0, "{name}: {ours} against {theirs}");
        let ratios = [ratio(&rows, |effort| effort.points), ratio(&rows, |effort| effort.queries)];
        assert!(ratios.iter().all(|&ratio| ratio <= 0.95), "{name}: {ratios:?}");
        for contest::Row { case: Case { name, .. }, report, whole_run, .. } in rows {
            assert_eq!(
                (report.cost_queries + report.gradient_queries) as usize,
                whole_run.queries,
                "{name}"
            );
        }
    }
}
