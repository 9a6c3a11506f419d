//! Counts what `minimize` needs to reach the accuracy at which L-BFGS-B was counted.

use super::sets::{Set, Task};
use crate::common::geometric_mean;
use crate::common::problems::{Case, Point};
use argmin::core::{CostFunction, Error, Gradient};
use delta_secant::{Lbfgs, Minimizer, Objective, Report};
use std::cell::RefCell;
use std::collections::HashMap;

/// SciPy's counts, as `peers/lbfgsb/count.py` writes them.
const REFERENCE: &str = include_str!("../../fixtures/lbfgsb.tsv");

#[derive(Clone, Copy, Debug, Default)]
pub struct Effort {
    /// Points at which the cost, the gradient or both were asked for.
    pub points: usize,
    /// Costs plus gradients.
    pub queries: usize,
}

#[derive(Default)]
struct Tally {
    last: Point,
    spent: Effort,
    at_target: Option<Effort>,
}

struct Counted<'a> {
    task: &'a Task,
    target: f64,
    tally: RefCell<Tally>,
}

impl Counted<'_> {
    fn count(&self, x: &Point) -> (f64, Point) {
        if let Some((lower, upper)) = &self.task.bounds {
            let is_inside = (0..x.len()).all(|i| (lower[i]..=upper[i]).contains(&x[i]));
            assert!(is_inside, "{}: {x} is outside the box", self.task.case.name);
        }
        let tally = &mut *self.tally.borrow_mut();
        tally.spent.points += usize::from(tally.last != x);
        tally.spent.queries += 1;
        tally.last.clone_from(x);
        (self.task.case.function)(x)
    }
}

impl CostFunction for Counted<'_> {
    type Param = Point;
    type Output = f64;

    fn cost(&self, x: &Point) -> Result<f64, Error> {
        let (value, tally) = (self.count(x).0, &mut *self.tally.borrow_mut());
        if value <= self.target {
            // L-BFGS-B pays for the gradient there too.
            let queries = tally.spent.queries + 1;
            tally.at_target.get_or_insert(Effort { queries, ..tally.spent });
        }
        Ok(value)
    }
}

impl Gradient for Counted<'_> {
    type Param = Point;
    type Gradient = Point;

    fn gradient(&self, x: &Point) -> Result<Point, Error> {
        Ok(self.count(x).1)
    }
}

impl Objective for Counted<'_> {}

/// One problem's result; an effort is `None` where the target was not reached.
pub struct Row {
    pub case: Case,
    pub ours: Option<Effort>,
    pub theirs: Option<Effort>,
    /// Our run to its own end.
    pub report: Report,
    pub whole_run: Effort,
}

pub fn run(set: &Set, solver: &Lbfgs) -> Vec<Row> {
    let lines = REFERENCE.lines().filter(|line| !line.starts_with('#'));
    let fields = lines.map(|line| line.split('\t').collect::<Vec<_>>());
    let reference: HashMap<_, _> =
        fields.filter(|f| f[0] == set.name).map(|f| (f[1], (f[2], f[3]))).collect();
    let row = |task: &Task| {
        let (target, points) = reference[task.case.name.as_str()];
        let counted = Counted { task, target: target.parse().unwrap(), tally: RefCell::default() };
        let mut minimizer = Minimizer::with_solver(solver.clone());
        if let Some((lower, upper)) = &task.bounds {
            minimizer = minimizer.with_bounds(lower, upper).unwrap();
        }
        let report = minimizer.minimize(&counted, task.case.start.clone()).unwrap().report;
        let tally = counted.tally.into_inner();
        Row {
            case: Case { target: counted.target, ..task.case.clone() },
            ours: tally.at_target,
            theirs: points.parse().ok().map(|points| Effort { points, queries: 2 * points }),
            report,
            whole_run: tally.spent,
        }
    };
    set.tasks.iter().map(row).collect()
}

/// How many problems we solve, and how many L-BFGS-B does.
pub fn solved(rows: &[Row]) -> (usize, usize) {
    let count = |effort: fn(&Row) -> Option<Effort>| rows.iter().filter_map(effort).count();
    (count(|row| row.ours), count(|row| row.theirs))
}

/// The geometric mean of our count over L-BFGS-B's, on the problems that both solve.
pub fn ratio(rows: &[Row], count: fn(Effort) -> usize) -> f64 {
    geometric_mean(
        rows.iter().filter_map(|row| Some(count(row.ours?) as f64 / count(row.theirs?) as f64)),
    )
}
