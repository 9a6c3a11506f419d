//! Random convex losses whose minimum is known by construction.
//!
//! A point is drawn first, with many of the kinks on it. Then a subgradient there is drawn, and the
//! linear term that cancels it is added. The data are small multiples of powers of two, so ties are
//! exact and the problems are often degenerate.

use crate::common::seeded;
use delta_secant::autodiff::{Constrained, Expr, Graph, Loss};
use ndarray::{Array1, Array2, Axis};
use rand::Rng;
use rand::rngs::StdRng;
use std::ops::Range;

type Node<'g> = Expr<'g, 'static, f64>;

pub const PIECEWISE_LINEAR: Range<usize> = 0..6;
pub const PIECEWISE_QUADRATIC: Range<usize> = 0..10;
pub const ANY: Range<usize> = 0..16;

pub struct Planted {
    pub loss: Loss<'static>,
    pub minimiser: Array1<f64>,
    pub bounds: Option<(Vec<f64>, Vec<f64>)>,
    pub start: Array1<f64>,
    pub kinds: Vec<usize>,
}

/// A subgradient of max(low·r, high·r).
fn slopes(r: &Array1<f64>, (low, high): (f64, f64), rng: &mut StdRng) -> Array1<f64> {
    r.mapv(|r| match r {
        0.0 => low + (high - low) * f64::from(rng.gen_range(0..=8)) / 8.0,
        _ if r > 0.0 => high,
        _ => low,
    })
}

/// A subgradient of the largest entry.
fn shares(values: &Array1<f64>, rng: &mut StdRng) -> Array1<f64> {
    let top = values.fold(f64::MIN, |a, &b| a.max(b));
    let ties: Vec<usize> = (0..values.len()).filter(|&i| values[i] == top).collect();
    let mut shares = Array1::zeros(values.len());
    (0..8).for_each(|_| shares[ties[rng.gen_range(0..ties.len())]] += 0.125);
    shares
}

fn by_triples(r: &Array1<f64>, rule: impl FnMut(Array1<f64>) -> Array1<f64>) -> Array1<f64> {
    r.exact_chunks(3).into_iter().map(|triple| triple.to_owned()).flat_map(rule).collect()
}

/// A subgradient of the Euclidean norm.
fn direction(r: Array1<f64>, rng: &mut StdRng) -> Array1<f64> {
    match r.dot(&r).sqrt() {
        0.0 => slopes(&r, (-1.0, 1.0), rng) / (r.len() as f64).sqrt().ceil(),
        length => r / length,
    }
}

/// A convex function of the residuals `e`, and a subgradient where they are `r`.
fn term<'g>(
    kind: usize,
    e: Node<'g>,
    r: &Array1<f64>,
    rng: &mut StdRng,
) -> (Node<'g>, Array1<f64>) {
    let (signs, sizes, triples) =
        (slopes(r, (-1.0, 1.0), rng), r.abs(), e.reshape((r.len() / 3, 3)));
    let softmax = |r: &Array1<f64>| r.exp() / r.exp().sum();
    match kind {
        0 => (e.norm_l1(), signs),
        1 => ((e * 0.875).max(e * -0.125).sum(), slopes(r, (-0.125, 0.875), rng)),
        2 => (e.relu().sum(), slopes(r, (0.0, 1.0), rng)),
        3 => (triples.max_axis(Axis(1)).sum(), by_triples(r, |triple| shares(&triple, rng))),
        4 => (e.norm_max(), shares(&sizes, rng) * signs),
        5 => {
            let sums = sizes.exact_chunks(3).into_iter().map(|triple| triple.sum()).collect();
            let shares: Array1<f64> = shares(&sums, rng).into_iter().flat_map(|s| [s; 3]).collect();
            (triples.abs().sum_axis(Axis(1)).max_entry(), shares * signs)
        }
        6 => (e.square().sum(), r * 2.0),
        7 => (e.relu().square().sum(), r.mapv(|r| 2.0 * r.max(0.0))),
        8 => (e.huber(1.5).sum(), r.clamp(-1.5, 1.5)),
        9 => (e.norm_l1().square(), signs * 2.0 * sizes.sum()),
        10 => (triples.norm_l2_axis(Axis(1)).sum(), by_triples(r, |triple| direction(triple, rng))),
        11 => (e.norm_l2(), direction(r.clone(), rng)),
        12 => (e.softplus().sum(), r.mapv(|r| 1.0 / (1.0 + (-r).exp()))),
        13 => (e.abs().log_sum_exp(), softmax(&sizes) * signs),
        14 => (e.square().max_entry(), shares(&sizes, rng) * r * 2.0),
        _ => {
            let positive = r.mapv(|r| r.max(0.0));
            let outer = if positive.sum() > 0.0 { direction(positive, rng) } else { positive };
            (e.relu().norm_l2(), outer)
        }
    }
}

/// It has up to 8·`scale` parameters, and up to 18·`scale` rows in each of up to three terms.
pub fn planted(seed: u64, kinds: Range<usize>, scale: usize) -> Planted {
    let rng = &mut seeded(seed);
    let whole = |rng: &mut StdRng, most: i32| f64::from(rng.gen_range(-most..=most));
    let size = rng.gen_range(1..=8 * scale);
    let spread = [0, 0, 4, 20][rng.gen_range(0..4)];
    let units = Array1::from_shape_simple_fn(size, || whole(rng, spread).exp2());
    let minimiser = Array1::from_shape_simple_fn(size, || whole(rng, 12) / 4.0) / &units;

    let graph = Graph::new();
    let x = graph.parameter("x", size);
    let (mut total, mut gradient) = (graph.scalar(0.0), Array1::<f64>::zeros(size));
    // The first term has a kink.
    let mut chosen = vec![rng.gen_range(PIECEWISE_LINEAR)];
    chosen
        .extend((0..rng.gen_range(0..3)).map(|_| rng.gen_range(kinds.clone())).collect::<Vec<_>>());
    if kinds == ANY {
        chosen[0] = [0, 2, 10, 11, 13, 14, 15][rng.gen_range(0..7)];
    }
    for &kind in &chosen {
        let rows = 3 * rng.gen_range(1..=6 * scale);
        let density =
            rng.gen_range(0.2..1.0) / [1, scale][usize::from(scale > 1 && rng.r#gen())] as f64;
        let entry = |rng: &mut StdRng| if rng.gen_bool(density) { whole(rng, 5) } else { 0.0 };
        let matrix = Array2::from_shape_simple_fn((rows, size), || entry(rng)) * &units;
        let r = Array1::from_shape_simple_fn(rows, || entry(rng) / 2.0);
        let (weight, targets) = (whole(rng, 3).exp2(), matrix.dot(&minimiser) - &r);
        let (value, slopes) = term(kind, graph.constant(matrix.clone()).dot(x) - targets, &r, rng);
        total += value * weight;
        gradient += &(matrix.t().dot(&slopes) * weight);
    }
    if kinds == ANY {
        // The slopes are rounded here. This keeps that from making the loss unbounded.
        total += ((x - minimiser.clone()) * units.clone()).norm_l1() * 0.0625;
    }

    let mut bounds =
        rng.gen_bool(0.4).then(|| (vec![f64::NEG_INFINITY; size], vec![f64::INFINITY; size]));
    if let Some((lower, upper)) = &mut bounds {
        for j in 0..size {
            let (push, room) =
                (whole(rng, 3).abs() * units[j], (1.0 + whole(rng, 3).abs()) / units[j]);
            let at = minimiser[j];
            (lower[j], upper[j], gradient[j]) = match rng.gen_range(0..5) {
                0 => (at, upper[j], gradient[j] - push),
                1 => (at - room, at, gradient[j] + push),
                2 => (at, at, gradient[j] + push),
                3 => (at - room, at + room, gradient[j]),
                _ => continue,
            };
        }
    }
    let unit = whole(rng, spread).exp2();
    let loss = graph.loss((total - x.dot(gradient)) * unit).unwrap();
    let reach = [0.0, 0.0, 1.0, 100.0][rng.gen_range(0..4)];
    let start = Array1::from_shape_simple_fn(size, || reach * rng.gen_range(-1.0..1.0)) / &units;
    Planted { loss, minimiser, bounds, start, kinds: chosen }
}

/// A problem, its minimum, and the size of its terms. Multipliers are drawn too, often 0 for a constraint
/// that is active, and the linear term cancels a subgradient of the Lagrangian.
pub fn planted_with_constraints(seed: u64) -> (Constrained<'static>, f64, f64) {
    let rng = &mut seeded(seed);
    let whole = |rng: &mut StdRng, most: i32| f64::from(rng.gen_range(-most..=most));
    let (size, spread) = (rng.gen_range(2..=10), [0, 4, 12][rng.gen_range(0..3)]);
    let (x_unit, cost_unit) = (whole(rng, spread).exp2(), whole(rng, spread).exp2());
    let minimiser = Array1::from_shape_simple_fn(size, || whole(rng, 12) / 4.0) * x_unit;

    let graph = Graph::new();
    let x = graph.parameter("x", size);
    let at_minimiser = |expr| graph.evaluate(expr, &minimiser).unwrap().sum();
    let mut total = ((x - minimiser.clone()) / x_unit).norm_l1() * 0.0625;
    let (mut gradient, mut constraints) = (Array1::<f64>::zeros(size), Vec::new());
    for role in [0, rng.gen_range(0..4), rng.gen_range(1..4), rng.gen_range(1..4)] {
        let rows = if role == 3 { rng.gen_range(1..size) } else { 3 * rng.gen_range(1..=3) };
        let matrix = Array2::from_shape_simple_fn((rows, size), || whole(rng, 3)) / x_unit;
        let r = Array1::from_shape_simple_fn(rows, || whole(rng, 3) / 2.0);
        let e = graph.constant(matrix.clone()).dot(x) - (matrix.dot(&minimiser) - &r);
        let unit = whole(rng, spread).exp2();
        let slopes = if role == 3 {
            constraints.push((e * unit).equals(&r * unit));
            r.mapv(|_| whole(rng, 4))
        } else {
            let (value, slopes) = term(rng.gen_range(ANY), e, &r, rng);
            match role {
                0 => total += value,
                _ => constraints.push(
                    (value * unit).at_most((at_minimiser(value) + f64::from(role - 1)) * unit),
                ),
            }
            slopes * [1.0, whole(rng, 2).abs(), 0.0][role as usize]
        };
        gradient += &matrix.t().dot(&slopes);
    }
    let cost = (total - x.dot(gradient)) * cost_unit;
    let terms = (at_minimiser(total).abs() + 100.0) * cost_unit;
    (graph.constrained(cost, &constraints).unwrap(), at_minimiser(cost), terms)
}
