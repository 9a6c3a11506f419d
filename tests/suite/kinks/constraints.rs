//! Problems with constraints, against closed forms and simple exact algorithms.

use crate::common::data::{normal_matrix, normal_vector};
use crate::common::{assert_close, assert_names};
use delta_secant::autodiff::{Constraint, Expr, Graph};
use delta_secant::{Minimizer, Minimum, Stop};
use nalgebra::{DMatrix, DVector};
use ndarray::{Array1, Array2, Axis, array};
use std::ops::ControlFlow;

type Node<'g> = Expr<'g, 'static, f64>;
type Found = Minimum<Array1<f64>>;
type Write = for<'g> fn(Node<'g>) -> (Node<'g>, Vec<Constraint<'g, 'static>>);

fn solve(
    size: usize,
    write: impl for<'g> Fn(Node<'g>) -> (Node<'g>, Vec<Constraint<'g, 'static>>),
) -> Found {
    let graph = Graph::new();
    let (cost, constraints) = write(graph.parameter("x", size));
    graph.constrained(cost, &constraints).unwrap().solve().unwrap()
}

#[track_caller]
fn assert_optimal(found: &Found, optimum: f64) {
    let (excess, size) =
        (found.report.value - optimum, if optimum == 0.0 { 1e-4 } else { optimum.abs() });
    let label = format!("{}, gap {:e}, but the optimum is {optimum}", found.report, found.gap);
    assert!(found.report.converged() && excess.abs() <= 1e-8 * size, "{label}");
    assert!(excess <= found.gap + 1e-14 * size && found.gap <= 1e-7 * size, "{label}");
}

fn entry(x: Node<'_>, index: usize) -> Node<'_> {
    x.index_axis(Axis(0), index)
}

/// The solution and the multipliers of min xᵀQx + cᵀx with A·x = b.
fn by_lagrange(q: &Array2<f64>, c: &Array1<f64>, a: &Array2<f64>, b: &[f64]) -> Array1<f64> {
    let (n, size) = (c.len(), c.len() + b.len());
    let matrix = DMatrix::from_fn(size, size, |i, j| match (i.checked_sub(n), j.checked_sub(n)) {
        (None, None) => 2.0 * q[[i, j]],
        (Some(row), None) => a[[row, j]],
        (None, Some(row)) => a[[row, i]],
        _ => 0.0,
    });
    let right = DVector::from_iterator(size, c.iter().map(|c| -c).chain(b.iter().copied()));
    matrix.lu().solve(&right).unwrap().iter().copied().collect()
}

#[test]
fn a_portfolio_with_a_target_return() {
    let returns = (normal_matrix(60, 8, 1) + normal_matrix(60, 1, 2)) * 0.01;
    let (covariance, means) = (returns.t().dot(&returns) / 60.0, normal_vector(8, 3) * 0.01);
    let rows = ndarray::stack![Axis(0), Array1::ones(8), -&means];
    let exact = by_lagrange(&covariance, &Array1::zeros(8), &rows, &[1.0, -0.03]);
    let weights = exact.slice(ndarray::s![..8]);
    let found = solve(8, |w| {
        (
            w.dot(covariance.clone()).dot(w),
            vec![w.sum().equals(1.0), w.dot(means.clone()).at_least(0.03)],
        )
    });
    assert_optimal(&found, weights.dot(&covariance.dot(&weights)));
    (0..2).for_each(|i| assert_close(found.multipliers[i].sum(), exact[8 + i], 1e-5));
}

#[test]
fn conditional_value_at_risk() {
    let losses = normal_matrix(200, 2, 4) * array![1.0, 2.0] + array![0.0, -0.5];
    // The mean of the worst tenth is convex in the share of the first asset.
    let tail = |share: f64| {
        let mut all = losses.dot(&array![share, 1.0 - share]).to_vec();
        all.sort_by(f64::total_cmp);
        all[180..].iter().sum::<f64>() / 20.0
    };
    let (share, _) = (0..100).fold((0.0, 1.0), |(low, high): (f64, f64), _| {
        let [a, b] = [1.0, 2.0].map(|third| low + third * (high - low) / 3.0);
        if tail(a) < tail(b) { (low, b) } else { (a, high) }
    });
    let found = solve(3, |x| {
        let (w, level) = (x.slice_axis(Axis(0), ..2), entry(x, 2));
        let beyond = (w.dot(losses.t().to_owned()) - level).relu();
        (level + beyond.sum() / 20.0, vec![w.sum().equals(1.0), w.at_least(0.0)])
    });
    assert_optimal(&found, tail(share));
}

#[test]
fn synthetic_control_has_exact_zeros() {
    let donors = normal_matrix(12, 6, 5) * 300.0 + 5000.0;
    let treated =
        normal_vector(12, 6) * 100.0 + donors.dot(&array![0.9, 0.5, 0.3, 0.0, -0.3, -0.4]);
    // The best of the fits on each set of donors that needs no negative weight.
    let on_subset = |subset: usize| {
        let x =
            donors.select(Axis(1), &(0..6).filter(|j| subset >> j & 1 == 1).collect::<Vec<_>>());
        let ones = Array2::ones((1, x.ncols()));
        let w = by_lagrange(&x.t().dot(&x), &(x.t().dot(&treated) * -2.0), &ones, &[1.0]);
        let w = w.slice(ndarray::s![..x.ncols()]);
        w.iter().all(|&w| w >= 0.0).then(|| ((x.dot(&w) - &treated).pow2().sum(), subset))
    };
    let (optimum, subset) =
        (1..64).filter_map(on_subset).min_by(|a, b| a.0.total_cmp(&b.0)).unwrap();
    let found = solve(6, |w| {
        let errors = w.dot(donors.t().to_owned()) - treated.clone();
        (errors.square().sum(), vec![w.sum().equals(1.0), w.at_least(0.0)])
    });
    assert_optimal(&found, optimum);
    assert!(
        subset < 63 && (0..6).all(|j| (found.x[j] > 0.0) == (subset >> j & 1 == 1)),
        "{}",
        found.x
    );
}

#[test]
fn isotonic_regression() {
    let y = normal_vector(300, 7) + Array1::linspace(0.0, 3.0, 300);
    // Pool adjacent violators.
    let mut pools: Vec<(f64, usize)> = Vec::new();
    for &y in &y {
        let mut pool = (y, 1);
        while let Some(last) = pools.pop_if(|last| last.0 / last.1 as f64 > pool.0 / pool.1 as f64)
        {
            pool = (pool.0 + last.0, pool.1 + last.1);
        }
        pools.push(pool);
    }
    let fit: Array1<f64> =
        pools.into_iter().flat_map(|(sum, len)| vec![sum / len as f64; len]).collect();
    let found = solve(300, |z| {
        let rises = z.slice_axis(Axis(0), 1..).at_least(z.slice_axis(Axis(0), ..299));
        ((z - y.clone()).square().sum(), vec![rises])
    });
    assert_optimal(&found, (fit - &y).pow2().sum());
}

#[test]
fn non_crossing_quantiles() {
    // The spread closes at t = −5, so the two lines would cross before t = 0.
    let t = Array1::linspace(-15.0, -5.5, 20);
    let y = &t + (&t + 5.0) * normal_vector(20, 8);
    let pinball = |level: f64, (a, b): (f64, f64)| {
        (&y - &t * b - a).mapv(|e| e * (level - f64::from(e < 0.0))).sum()
    };
    let least = |values: &mut dyn Iterator<Item = f64>| values.fold(f64::MAX, f64::min);
    // They then meet at t = 0. One passes through two points, and the other through one.
    let through_one =
        |level: f64, a: f64| least(&mut (0..20).map(|i| pinball(level, (a, (y[i] - a) / t[i]))));
    let pairs = (0..20).flat_map(|i| (0..i).map(move |j| (i, j)));
    let intercepts = pairs.map(|(i, j)| y[i] - t[i] * (y[j] - y[i]) / (t[j] - t[i]));
    let optimum = least(&mut intercepts.map(|a| through_one(0.2, a) + through_one(0.8, a)));
    let found = solve(4, |x| {
        let loss = |(first, level): (usize, f64)| {
            let errors = -(entry(x, first) + entry(x, first + 1) * t.clone() - y.clone());
            (errors * level).max(errors * (level - 1.0)).sum()
        };
        ([(0, 0.2), (2, 0.8)].into_iter().map(loss).sum(), vec![entry(x, 0).at_most(entry(x, 2))])
    });
    assert_optimal(&found, optimum);
    assert!(found.multipliers[0].sum() > 0.01);
}

#[test]
fn maximum_entropy() {
    // The die whose faces have probabilities in proportion to 1.5ᵏ is the one for its own mean.
    let faces = Array1::range(1.0, 7.0, 1.0);
    let odds = faces.mapv(|k| 1.5_f64.powf(k));
    let shares = &odds / odds.sum();
    for is_spelled_out in [false, true] {
        let found = solve(6, |p| {
            let terms = if is_spelled_out { p * p.ln() } else { p.x_ln_x() };
            (
                terms.sum(),
                vec![p.sum().equals(1.0), p.dot(faces.clone()).equals(shares.dot(&faces))],
            )
        });
        assert_optimal(&found, shares.dot(&shares.ln()));
        assert_close(found.multipliers[1].sum(), -(1.5_f64.ln()), 1e-5);
    }
}

#[test]
fn optimal_transport() {
    for size in [5, 40] {
        let [from, to] =
            [9, 10].map(|seed| normal_vector(size, seed).exp()).map(|mass| &mass / mass.sum());
        let costs =
            Array2::from_shape_fn((size, size), |(i, j)| (i as f64 - j as f64 - 0.3).powi(2));
        // On a line, with a convex cost, mass keeps its order.
        let (mut optimum, mut left, mut at) = (0.0, [from[0], to[0]], [0, 0]);
        while at[0] < size && at[1] < size {
            let (moved, side) = (left[0].min(left[1]), usize::from(left[1] < left[0]));
            (optimum, left) = (optimum + moved * costs[at], left.map(|mass| mass - moved));
            at[side] += 1;
            left[side] = [&from, &to][side].get(at[side]).copied().unwrap_or(0.0);
        }
        let graph = Graph::new();
        let plan = graph.parameter("plan", (size, size));
        // The last equality follows from the others.
        let constraints = [
            plan.at_least(0.0),
            plan.sum_axis(Axis(1)).equals(&from),
            plan.sum_axis(Axis(0)).equals(&to),
        ];
        let problem = graph.constrained((plan * &costs).sum(), &constraints).unwrap();
        let found = problem.solve().unwrap();
        assert_optimal(&found, optimum);
        assert_eq!(problem.block("plan", &found.x).unwrap().shape(), found.multipliers[0].shape());
    }
}

#[test]
fn a_norm_ball_at_any_scale() {
    for unit in [1e-6, 1.0, 1e7] {
        let (slope, centre) = (normal_vector(7, 11), normal_vector(7, 12) * unit);
        let length = slope.dot(&slope).sqrt();
        for is_squared in [false, true] {
            let found = solve(7, |x| {
                let away = x - centre.clone();
                let ball = if is_squared {
                    away.dot(away).at_most(unit * unit)
                } else {
                    away.norm_l2().at_most(unit)
                };
                (x.dot(slope.clone()), vec![ball])
            });
            assert_optimal(&found, slope.dot(&centre) - unit * length);
            assert_close(
                found.multipliers[0].sum(),
                length / if is_squared { 2.0 * unit } else { 1.0 },
                1e-4,
            );
        }
    }
}

#[test]
fn repeated_equalities_sets_without_an_interior_and_far_starts() {
    let cases: [(Write, f64); 16] = [
        (|x| (x.dot(x), vec![x.sum().equals(3.0); 4]), 3.0),
        (|x| (x.dot(x), vec![x.sum().at_most(3.0), x.sum().at_least(3.0)]), 3.0),
        (|x| (x.exp().sum(), vec![x.at_most(2.0), x.at_least(2.0)]), 3.0 * 2.0_f64.exp()),
        (|x| (x.dot(x) - x.sum(), vec![x.at_most(2.0), x.sum().at_least(6.0)]), 6.0),
        (|x| (x.sum(), vec![(x - 2.0).norm_l2().at_most(0.0)]), 6.0),
        (
            |x| (x.x_ln_x().sum(), vec![entry(x, 0).equals(0.0), x.sum().equals(1.0)]),
            -(2.0_f64.ln()),
        ),
        (|x| (x.sum() * 0.0, vec![x.sum().equals(1.0), x.at_least(0.25)]), 0.0),
        (|x| (x.dot(x), vec![x.sum().at_most(1.0), x.at_most(f64::INFINITY)]), 0.0),
        (|x| ((x - 1.0).norm_l1() + 1.0, vec![]), 1.0),
        (|x| (x.sum(), vec![(2000.0 - x).exp().sum().at_most(3.0)]), 6000.0),
        (|x| (x.sum(), vec![(x.sum() - 1e6).ln().at_least(0.0), x.at_least(0.0)]), 1e6 + 1.0),
        (|x| (x.sum() * 1e-9, vec![x.ln().sum().at_least(0.0)]), 3e-9),
        (|x| ((1.0 / x).sum(), vec![x.at_least(0.0), x.sum().at_most(6.0)]), 1.5),
        (|x| (x.powi(3).sum() - x.sum() * 3.0, vec![x.at_least(0.0)]), -6.0),
        (
            |x| ((array![1.0, 4.0, 9.0] / x).sum(), vec![x.at_least(1e-3), x.sum().equals(1.0)]),
            36.0,
        ),
        (
            |x| {
                let (a, b) = (x.slice_axis(Axis(0), ..2) - array![3.0, 4.0], entry(x, 2));
                (
                    a.dot(a) / b + b,
                    vec![entry(x, 2).at_least(0.0), x.slice_axis(Axis(0), ..2).at_most(0.0)],
                )
            },
            10.0,
        ),
    ];
    for (index, (write, optimum)) in cases.into_iter().enumerate() {
        println!("case {index}");
        assert_optimal(&solve(3, write), optimum);
    }
}

#[test]
fn contradictions_are_proven_and_endless_falls_are_not_mistaken_for_them() {
    let contradictions: [Write; 8] = [
        |x| (x.sum(), vec![x.at_least(1.0), x.at_most(0.0)]),
        |x| (x.dot(x), vec![x.sum().equals(1.0), x.sum().equals(1.000001)]),
        |x| (x.dot(x), vec![x.sum().equals(1.0), x.at_least(0.4)]),
        |x| (x.sum(), vec![x.norm_l2().at_most(1.0), (x - 2.0).square().sum().at_most(1.0)]),
        |x| (entry(x, 0), vec![entry(x, 1).exp().at_most(-1.0)]),
        |x| (-x.ln().sum(), vec![x.sum().at_most(-1.0)]),
        |x| (x.sum(), vec![x.sqrt().at_least(1.0), x.sum().at_most(-1.0)]),
        |x| (x.dot(x), vec![(x * 0.0).equals(1.0)]),
    ];
    for (index, write) in contradictions.into_iter().enumerate() {
        let found = solve(3, write);
        assert_eq!(found.report.stop, Stop::Infeasible, "{index}: {}", found.report);
    }
    let endless: [Write; 2] = [
        |x| (entry(x, 0), vec![x.sum().equals(1.0)]),
        |x| (-x.sum(), vec![x.at_least(0.0), entry(x, 0).at_most(entry(x, 1))]),
    ];
    for write in endless {
        assert_eq!(solve(3, write).report.stop, Stop::NoMinimum);
    }
}

#[test]
fn what_is_not_proven_convex_is_named() {
    let (graph, other) = (Graph::<f64>::new(), Graph::new());
    let x = graph.parameter("x", 2);
    let with = |constraint| graph.constrained(x.sum(), &[x.at_most(9.0), constraint]);
    assert_names(with((x.square() * 2.0).equals(1.0)), &["constraint 1", "affine", "`square`"]);
    assert_names(with(x.norm_l2().at_least(1.0)), &["constraint 1", "convex", "`norm_l2`"]);
    assert_names(with(x.tanh().at_most(0.0)), &["constraint 1", "`tanh`"]);
    assert_names(with((1.0 / x).at_most(1.0)), &["constraint 1", "`/`"]);
    assert_names(graph.constrained(x.sqrt().sum(), &[]), &["the cost", "`sqrt`"]);
    assert_names(graph.constrained(x, &[]), &["scalar"]);
    assert_names(with(other.parameter("y", 2).equals(0.0)), &["another graph"]);
    assert_names(with(x.at_most(f64::NAN)).unwrap().solve(), &["not finite"]);
    assert_names(with(x.equals(array![1.0, 2.0, 3.0])), &["`equals`", "[3]"]);
}

#[test]
fn limits_callbacks_bounds_and_single_precision() {
    let graph = Graph::<f32>::new();
    let x = graph.parameter("x", 3);
    let problem = graph.constrained(x.dot(x), &[x.sum().equals(3.0)]).unwrap();
    let bounded = Minimizer::new().with_bounds([f32::NEG_INFINITY; 3], [0.0, 9.0, 9.0]).unwrap();
    let found = bounded.solve(&problem).unwrap();
    assert!(
        found.report.converged() && found.x[0] == 0.0 && (found.report.value - 4.5).abs() < 1e-4
    );
    let short = Minimizer::new().with_max_iterations(1).solve(&problem).unwrap();
    assert!(short.report.iterations == 1 && short.report.value - short.gap <= 3.0);
    let cancelled = Minimizer::new().with_callback(|_| ControlFlow::Break(()));
    let problem = graph.constrained(x.exp().sum(), &[x.norm_l1().at_most(1.0)]).unwrap();
    assert_eq!(cancelled.solve(&problem).unwrap().report.stop, Stop::Cancelled);
}
