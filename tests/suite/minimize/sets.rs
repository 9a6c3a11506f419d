//! The sets of problems on which `minimize` is compared with L-BFGS-B.

use super::mgh;
use crate::common::problems::{Case, Group, Point};
use crate::common::{data, magnitude, seeded};
use ndarray::{Array1, Array2, Axis, concatenate, s};
use rand::Rng;

/// A case, and its lower and upper bounds if it has any.
pub struct Task {
    pub case: Case,
    pub bounds: Option<(Point, Point)>,
}

pub struct Set {
    pub name: String,
    pub tasks: Vec<Task>,
}

fn unbounded(name: &str, cases: impl IntoIterator<Item = Case>) -> Set {
    let tasks = cases.into_iter().map(|case| Task { case, bounds: None }).collect();
    Set { name: name.to_owned(), tasks }
}

fn bounded(case: Case, lower: Point, upper: Point) -> Task {
    Task { case: Case { target: f64::NAN, ..case }, bounds: Some((lower, upper)) }
}

fn between(case: Case, lower: f64, upper: f64) -> Task {
    let filled = |bound: f64| Array1::from_elem(case.start.len(), bound);
    let (lower, upper) = (filled(lower), filled(upper));
    bounded(case, lower, upper)
}

/// Every set. A case whose minimum is not known has a target of NaN.
pub fn all() -> Vec<Set> {
    let standard = || mgh::all().into_iter().map(|standard| standard.case);
    let far = [10.0, 100.0].into_iter().flat_map(|factor| {
        standard().map(move |case| {
            let is_zero = case.start.iter().all(|&x| x == 0.0);
            let start = if is_zero { &case.start + factor } else { &case.start * factor };
            Case { name: format!("{} × {factor}", case.name), start, ..case }
        })
    });
    let mut sets = vec![
        unbounded("Moré-Garbow-Hillstrom", standard()),
        unbounded(
            "The same from far starts",
            far.filter(|case| case.cost(&case.start).is_finite()),
        ),
    ];
    for group in Group::CONVEX.into_iter().chain([Group::Easy]) {
        sets.push(unbounded(group.title(), (0..30).map(|seed| group.case(seed))));
    }
    sets.push(unbounded("Larger and unscaled fits", (0..24).map(fit)));
    let boxed = standard().map(boxed_in).chain((0..6).map(factorisation));
    sets.push(Set { name: "Non-convex, with bounds".to_owned(), tasks: boxed.collect() });
    let convex = (0..12).flat_map(|seed| {
        let half_open = between(fit(seed), 0.0, f64::INFINITY);
        [degenerate_quadratic(seed), half_open, boxed_in(Group::Smooth.case(seed))]
    });
    let tasks = convex.chain([8, 12, 16].map(torsion)).collect();
    sets.push(Set { name: "Convex, with bounds".to_owned(), tasks });
    sets
}

/// Penalised logistic, least-squares and Poisson fits: to real data as it comes, and to wide,
/// correlated or unevenly scaled normal data.
fn fit(seed: u64) -> Case {
    let (name, (features, scores)) = match seed / 3 % 4 {
        0 => {
            let (wines, quality) = data::wine();
            let rows = s![seed as usize * 50..seed as usize * 50 + 200];
            let scores = quality.slice(rows).mapv(|q| q as f64 - 5.5);
            (
                "wine",
                (
                    wines.slice(s![seed as usize * 50..seed as usize * 50 + 200, ..]).to_owned(),
                    scores,
                ),
            )
        }
        1 => ("wide", data::regression(40, 200, seed)),
        2 => {
            let (mut features, scores) = data::regression(200, 80, seed);
            features.accumulate_axis_inplace(Axis(1), |before, x| *x = 0.9 * before + 0.4 * *x);
            ("correlated", (features, scores))
        }
        _ => {
            let (features, scores) = data::regression(200, 50, seed);
            ("uneven", (features * Array1::logspace(10.0, -1.0, 1.5, 50), scores))
        }
    };
    let design = concatenate![Axis(1), features, Array2::ones((scores.len(), 1))];
    let design = design.as_standard_layout().into_owned();
    let (transposed, l2) =
        (design.t().as_standard_layout().into_owned(), magnitude(&mut seeded(seed), -1.0, 1.0));
    let loss = move |z: f64, score: f64| match seed % 3 {
        0 => {
            let y = f64::from(u8::from(score > 0.0));
            (z.max(0.0) + (-z.abs()).exp().ln_1p() - y * z, 1.0 / (1.0 + (-z).exp()) - y)
        }
        1 => (0.5 * (z - score).powi(2), z - score),
        _ => {
            let count = (0.5 * score).exp().round();
            (z.exp() - count * z, z.exp() - count)
        }
    };
    Case::new(&format!("{name} {seed}"), Array1::zeros(design.ncols()), f64::NAN, move |w| {
        let (values, slopes): (Vec<f64>, Vec<f64>) =
            design.dot(w).iter().zip(&scores).map(|(&z, &score)| loss(z, score)).unzip();
        let value = values.iter().sum::<f64>() + 0.5 * l2 * w.dot(w);
        (value, transposed.dot(&Array1::from(slopes)) + l2 * w)
    })
}

/// Keeps two variables in three near their start.
fn boxed_in(case: Case) -> Task {
    let reach = Array1::from_shape_fn(case.start.len(), |index| {
        if index % 3 == 1 { f64::INFINITY } else { 0.4 * case.start[index].abs().max(1.0) }
    });
    let (lower, upper) = (&case.start - &reach, &case.start + &reach);
    bounded(case, lower, upper)
}

/// A quadratic on x ≥ 0, built around its minimum. A third of the variables are free there, a third
/// are pressed against the bound, and a third rest on it with a zero gradient.
pub fn degenerate_quadratic(seed: u64) -> Task {
    let len = 3 * seeded(seed).gen_range(2..20);
    let root = data::normal_matrix(len + 5, len, seed);
    let third = |which: usize| Array1::from_shape_fn(len, |i| f64::from(u8::from(i % 3 == which)));
    let (hessian, best, pressure) = (root.t().dot(&root), third(0), third(1));
    let start = 2.0 * data::normal_vector(len, seed + 1);
    let case = Case::new(&format!("degenerate {seed}"), start, 1.0, move |x| {
        let curved = hessian.dot(&(x - &best));
        (1.0 + 0.5 * curved.dot(&(x - &best)) + pressure.dot(x), curved + &pressure)
    });
    let target = case.target;
    let task = between(case, 0.0, f64::INFINITY);
    Task { case: Case { target, ..task.case }, ..task }
}

/// Elastic-plastic torsion on a square grid: ½‖∇v‖² − 5∫v, with |v| at most the distance to the edge.
fn torsion(side: usize) -> Task {
    let spacing = 1.0 / (side + 1) as f64;
    let to_edge = |i: usize| (i + 1).min(side - i) as f64 * spacing;
    let upper = Array1::from_shape_fn(side * side, |k| to_edge(k / side).min(to_edge(k % side)));
    let case = Case::new(&format!("torsion {side}"), 0.0 * &upper, f64::NAN, move |v| {
        let at = |i: usize, j: usize| if i < side && j < side { v[i * side + j] } else { 0.0 };
        let laplacian = Array1::from_shape_fn(side * side, |k| {
            let (i, j) = (k / side, k % side);
            let before = at(i.wrapping_sub(1), j) + at(i, j.wrapping_sub(1));
            4.0 * v[k] - before - at(i + 1, j) - at(i, j + 1)
        });
        let load = 5.0 * spacing * spacing;
        (0.5 * v.dot(&laplacian) - load * v.sum(), laplacian - load)
    });
    bounded(case, -&upper, upper)
}

/// Non-negative matrix factorisation: ½‖UVᵀ − M‖², with U above V in the point.
fn factorisation(seed: u64) -> Task {
    let (rows, columns, rank) = (8 + seed as usize, 6, 2 + seed as usize % 2);
    let matrix = data::normal_matrix(rows, columns, seed).abs();
    let start = data::normal_vector((rows + columns) * rank, seed + 1).abs();
    let case = Case::new(&format!("factorisation {seed}"), start, f64::NAN, move |x| {
        let both = x.view().into_shape_with_order((rows + columns, rank)).unwrap();
        let (u, v) = both.split_at(Axis(0), rows);
        let error = u.dot(&v.t()) - &matrix;
        let gradient = error.dot(&v).into_iter().chain(error.t().dot(&u)).collect();
        (0.5 * error.pow2().sum(), gradient)
    });
    between(case, 0.0, f64::INFINITY)
}
