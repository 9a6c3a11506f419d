//! Our line search in basin's solvers.

#[path = "../common/mod.rs"]
mod common;
mod race;

use basin_v4::{BoxBounds, ConstraintDescription, ConstraintSet, Constraints};
use basin_v4::{CostFunction, Executor, FirstOrderState, Gradient, Lbfgs, Lbfgsb};
use common::problems::{Case, Group, classics};
use delta_secant::BasinLineSearch;
use race::{DEFAULTS, Search, compare, points};

#[test]
fn as_many_are_solved_as_with_the_default_search_in_no_more_points() {
    let groups = Group::CONVEX.into_iter().chain([Group::Easy]);
    let cases: Vec<Case> =
        groups.flat_map(|group| (500..503).map(move |seed| group.case(seed))).collect();
    for (method, default) in DEFAULTS {
        let [ours, theirs] = [Search::Ours, default].map(|search| {
            cases.iter().map(|case| points(case, method, search)).collect::<Vec<_>>()
        });
        let (solved, ratio) = compare(&ours, &theirs);
        assert!(solved[0] >= solved[1] && ratio <= 1.0, "{method:?}: {solved:?}, {ratio}");
    }
}

#[test]
fn steep_costs_and_barriers_are_solved_by_every_solver() {
    for case in classics().into_iter().filter(|case| case.name != "Rosenbrock") {
        for (method, _) in DEFAULTS {
            assert!(points(&case, method, Search::Ours).is_some(), "{} {method:?}", case.name);
        }
    }
}

/// Σ (xᵢ − 3)² in `f32`, which refuses points outside its box.
struct Boxed([Vec<f32>; 2]);

impl CostFunction for Boxed {
    type Param = Vec<f32>;
    type Output = f32;
    type Error = &'static str;

    fn cost(&self, x: &Vec<f32>) -> Result<f32, Self::Error> {
        let is_inside = (0..2).all(|i| (self.0[0][i]..=self.0[1][i]).contains(&x[i]));
        is_inside.then(|| x.iter().map(|x| (x - 3.0).powi(2)).sum()).ok_or("outside")
    }
}

impl Gradient for Boxed {
    type Gradient = Vec<f32>;

    fn gradient(&self, x: &Vec<f32>) -> Result<Vec<f32>, Self::Error> {
        Ok(x.iter().map(|x| 2.0 * (x - 3.0)).collect())
    }
}

impl Constraints for Boxed {
    type Set = ConstraintSet<BoxBounds<Vec<f32>>>;

    fn constraints(&self) -> <Self::Set as ConstraintDescription>::Borrowed<'_> {
        let [lower, upper] = &self.0;
        ConstraintSet::new().with_bounds(BoxBounds::new(Some(lower), Some(upper)))
    }
}

#[test]
fn bounds_are_kept_and_the_users_error_comes_back() {
    let (problem, start) =
        (|| Boxed([vec![-9.0; 2], vec![1.0, 9.0]]), || FirstOrderState::new(vec![-7.0, 8.0]));
    let bounded =
        Executor::new(problem(), Lbfgsb::with_line_search(BasinLineSearch::new()), start());
    let cost = bounded.max_iter(50).run().unwrap().current_record().unwrap().cost.unwrap();
    assert!((cost - 4.0).abs() < 1e-5, "{cost}");
    let unbounded =
        Executor::new(problem(), Lbfgs::with_line_search(BasinLineSearch::new()), start());
    assert_eq!(unbounded.max_iter(50).run().err(), Some("outside"));
}
