//! Query counts against the paper's rule and against argmin's searches.

use crate::common::curves::{Curve, Family};
use crate::common::problems::{Case, Group, classics, steep};
use crate::common::race::{Method, Search, race};
use crate::common::{geometric_mean, sweep_size};
use delta_secant::models::SoftmaxLoss;
use delta_secant::search::{DeltaBisection, DeltaSecant};
use delta_secant::{
    Outcome, ProbeRule, QuasiExactLineSearch, minimize_scalar, minimize_scalar_from,
};

type Shape = fn(f64) -> f64;

fn softmax() -> Case {
    use argmin::core::{CostFunction, Gradient};
    let loss = SoftmaxLoss::new(0);
    Case::new("softmax", loss.start(), 1e14, move |x| {
        (loss.cost(x).unwrap(), loss.gradient(x).unwrap())
    })
}

#[test]
fn quasi_exact_solves_every_classic_problem_and_more_thuente_fails_on_three() {
    for method in [Method::Steepest, Method::Lbfgs] {
        for case in classics().into_iter().chain([softmax()]) {
            let budget = if case.name == "softmax" { 2000 } else { 50_000 };
            for search in [Search::QuasiExact, Search::GrowingBacktracking] {
                assert!(
                    race(&case, method, search, budget).is_some(),
                    "{} {method:?} {search:?}",
                    case.name
                );
            }
            if ["two exponentials", "barrier", "softmax"].contains(&case.name.as_str()) {
                assert!(
                    race(&case, method, Search::MoreThuente, budget).is_none(),
                    "{} {method:?}",
                    case.name
                );
            } else if let Some(theirs) = race(&case, method, Search::MoreThuente, budget) {
                assert!(
                    race(&case, method, Search::QuasiExact, budget).unwrap().total()
                        <= theirs.total(),
                    "{} {method:?}",
                    case.name
                );
            }
        }
    }
}

#[test]
fn the_two_exponentials_take_at_most_100_queries() {
    for method in [Method::Steepest, Method::Lbfgs] {
        assert!(race(&steep(3.0), method, Search::QuasiExact, 100).is_some(), "{method:?}");
    }
}

#[test]
fn fewer_queries_than_more_thuente_on_convex_problems_and_none_lost() {
    // Near a minimum, argmin's Newton-CG takes multiples of the gradient, so exact steps would zigzag.
    for (method, target) in
        [(Method::Steepest, 0.7), (Method::Lbfgs, 0.95), (Method::NewtonCg, 0.7)]
    {
        let (mut ratios, count) = (Vec::new(), sweep_size(2, 10));
        for case in Group::CONVEX
            .into_iter()
            .flat_map(|group| (100..100 + count).map(move |seed| group.case(seed)))
        {
            let [ours, theirs] = [Search::QuasiExact, Search::MoreThuente]
                .map(|search| race(&case, method, search, 10_000));
            if let Some(theirs) = theirs {
                ratios.push(
                    ours.unwrap_or_else(|| panic!("{} is lost", case.name)).total() as f64
                        / theirs.total() as f64,
                );
            }
        }
        assert!(
            2 * ratios.len() as u64 >= 3 * count && geometric_mean(ratios) <= target,
            "{method:?}"
        );
    }
}

#[test]
fn the_tuned_rule_beats_the_midpoint_on_random_families() {
    let mut all = [0; 4];
    for family in Family::ALL {
        let mut own = [0; 4];
        for curve in (0..200).map(|seed| Curve::random(family, seed)) {
            for (index, rule) in [ProbeRule::Tuned, ProbeRule::Paper].into_iter().enumerate() {
                let secant =
                    DeltaSecant::new(curve.interval.clone(), 1e-10).unwrap().with_rule(rule);
                let bisection =
                    DeltaBisection::new(curve.interval.clone(), 1e-10).unwrap().with_rule(rule);
                own[index] += secant.minimize(|x| curve.value(x)).unwrap().queries;
                own[2 + index] += bisection.minimize(|x| curve.value_and_slope(x)).unwrap().queries;
            }
        }
        assert!(own[0] as f64 <= 1.1 * own[1] as f64, "{family:?}: {own:?}");
        all.iter_mut().zip(own).for_each(|(all, own)| *all += own);
    }
    assert!(
        all[0] as f64 <= 0.75 * all[1] as f64 && all[2] as f64 <= 0.75 * all[3] as f64,
        "{all:?}"
    );
}

#[test]
fn a_good_first_step_is_proven_by_one_more_query() {
    for best in [0.85, 1.0, 1.2] {
        let along = |step: f64| (step - best) * (step - best) + 3.0;
        let mut search = QuasiExactLineSearch::new().start(along(0.0), -2.0 * best).unwrap();
        while let Some(step) = search.ask() {
            search.tell(along(step));
        }
        let step = search.result();
        assert_eq!((step.length, step.queries, step.outcome), (1.0, 2, Outcome::Certified));
    }
}

#[test]
fn with_slopes_one_probe_proves_a_step_or_meets_the_wolfe_conditions() {
    let search_to = |best: f64, accepts_wolfe: bool| {
        let along = |step: f64| ((step - best) * (step - best) + 3.0, 2.0 * (step - best));
        let search =
            QuasiExactLineSearch::new().start_with_slopes(along(0.0).0, along(0.0).1).unwrap();
        let mut search = if accepts_wolfe { search.with_wolfe_steps() } else { search };
        while let Some(step) = search.ask() {
            search.tell(along(step).0, along(step).1);
        }
        (search.result().outcome, search.result().queries)
    };
    for overshoot in [1.0, 1.2, 1.49] {
        assert_eq!(search_to(1.0 / overshoot, true), (Outcome::Certified, 1));
    }
    for best in [0.55, 1.1, 9.0] {
        assert_eq!(search_to(best, true), (Outcome::StrongWolfe, 1));
        assert!(matches!(search_to(best, false), (Outcome::Certified, 2 | 3)));
    }
    assert!(matches!(search_to(1000.0, true), (Outcome::Certified | Outcome::StrongWolfe, 2)));
}

#[test]
fn a_step_of_any_magnitude_takes_few_queries() {
    for exponent in (-140..=140).step_by(7) {
        let best = 10.0_f64.powi(exponent);
        let shapes: [(Shape, f64); 3] = [
            (|u| u * u, 2.0),
            (|u| u.hypot(1.0), 0.5_f64.sqrt()),
            (|u| u.cosh() - 5.0, 1.0_f64.sinh()),
        ];
        for (shape, slope) in shapes {
            let mut search = QuasiExactLineSearch::new().start(shape(-1.0), -slope / best).unwrap();
            while let Some(step) = search.ask() {
                search.tell(shape(step / best - 1.0));
            }
            assert!(
                search.result().outcome == Outcome::Certified && search.result().queries <= 20,
                "1e{exponent}: {:?}",
                search.result()
            );
        }
    }
}

#[test]
fn open_ended_scalar_searches_find_a_minimum_at_any_distance() {
    for centre in [-1e12, -3.0, 1e-9, 0.7, 1e5] {
        let shapes: [Shape; 3] = [|u| u * u, f64::abs, |u| u.cosh() - 1.0];
        for shape in &shapes[..if centre == -1e12 || centre == 1e5 { 2 } else { 3 }] {
            let (function, tolerance) =
                (|x: f64| shape(x - centre), 1e-9 * f64::abs(centre).max(1.0));
            let whole = minimize_scalar_from(function, 1.0, tolerance).unwrap();
            let half = minimize_scalar(function, -2e12..=f64::INFINITY, tolerance);
            for found in [whole, half.unwrap()] {
                assert!(
                    found.outcome == Outcome::Certified
                        && found.value <= tolerance
                        && found.queries <= 60,
                    "{centre}: {found:?}"
                );
            }
        }
    }
}
