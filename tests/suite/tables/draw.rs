//! Tables and settings as users bring them, from a seed.

use super::problem::{Family, Problem};
use crate::common::{magnitude, seeded};
use ndarray::{Array1, Array2};
use ndarray_rand::rand_distr::StandardNormal;
use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;

const FAMILIES: [Family; 11] = [
    Family::Squares,
    Family::Huber(1.375),
    Family::Logistic,
    Family::Multinomial,
    Family::Poisson,
    Family::Tweedie(1.5),
    Family::Tweedie(2.0),
    Family::Logistic,
    Family::Quantile(0.5),
    Family::Quantile(0.875),
    Family::Svm,
];

#[derive(Clone, Copy, Debug)]
pub enum Layout {
    Rows,
    Columns,
    SparseRows,
    SparseColumns,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Job {
    Fit,
    /// A fit with a limit on its iterations.
    Interrupted(u64),
    DefaultPath,
}

#[derive(Clone, Debug)]
pub struct Case {
    pub problem: Problem,
    pub job: Job,
    pub layout: Layout,
    /// Whether the model is given `f32`, which then holds every number of the problem exactly.
    pub is_single: bool,
}

fn normal(rng: &mut StdRng) -> f64 {
    rng.sample(StandardNormal)
}

fn pick<T: Copy>(rng: &mut StdRng, choices: &[T]) -> T {
    *choices.choose(rng).unwrap()
}

/// To so many significant digits, as people write numbers down.
fn rounded(number: f64, digits: usize) -> f64 {
    format!("{number:.*e}", digits - 1).parse().unwrap()
}

/// Adds the columns of one variable.
fn add_variable(columns: &mut Vec<Vec<f64>>, rows: usize, is_single: bool, rng: &mut StdRng) {
    let (kind, digits, unit) =
        (rng.gen_range(0..12), pick(rng, &[1, 2, 6]), magnitude(rng, -3.0, 6.0));
    if kind < 2 {
        // All the dummies of a factor, or all but the first.
        let count = rng.gen_range(2..6);
        let levels: Vec<usize> = (0..rows).map(|_| rng.gen_range(0..count)).collect();
        let dummy = |level: usize| levels.iter().map(|&own| f64::from(own == level)).collect();
        return columns.extend((usize::from(rng.gen_bool(0.3))..count).map(dummy));
    }
    if let (2, Some(earlier)) = (kind, columns.choose(rng)) {
        let multiple = pick(rng, &[1.0, 1.0, -1.0, 4.0]);
        return columns.push(earlier.iter().map(|x| multiple * x).collect());
    }
    // An `f32` cannot tell minutes apart.
    let tick = if is_single { 2_592_000.0 } else { pick(rng, &[60.0, 86_400.0, 2_592_000.0]) };
    let (constant, decades) =
        (pick(rng, &[1.0, 1.0, 1.0, 0.0, 2020.0]), pick(rng, &[2.0, 5.0, 9.0]));
    let entry = |row: usize| match kind {
        3 | 4 => constant,
        5 => f64::from(rng.gen_range(1960..2025)),
        6 => 1.7e9 + tick * row as f64,
        7 => rounded(magnitude(rng, 0.0, decades), digits),
        8 => f64::from(rng.gen_range(0..6)),
        9 if rng.gen_bool(0.7) => 0.0,
        10 => rounded(unit * (5.0 + normal(rng)), digits + 1),
        _ => rounded(unit * normal(rng), digits),
    };
    columns.push((0..rows).map(entry).collect());
}

fn deviation(column: &[f64]) -> f64 {
    Array1::from(column.to_vec()).std(0.0)
}

/// Targets that follow some of the columns, closely or hardly at all.
fn draw_targets(family: Family, columns: &[Vec<f64>], rng: &mut StdRng) -> Array1<f64> {
    let (rows, strength) = (columns[0].len(), pick(rng, &[0.0, 0.5, 1.0, 4.0]));
    let mut signal = Array1::from_shape_fn(rows, |_| normal(rng));
    for column in columns.iter().filter(|column| deviation(column) > 0.0) {
        let (weight, column) =
            (strength * normal(rng) / deviation(column), Array1::from(column.clone()));
        signal.scaled_add(weight, &(&column - column.mean().unwrap()));
    }
    signal /= signal.std(0.0);
    let (unit, level) =
        (pick(rng, &[1.0, 1.0, 0.01, 300.0, 1e6]), pick(rng, &[0.0, 0.0, 3.0, 100.0]));
    let (digits, classes, cut) =
        (pick(rng, &[2, 3, 6]), rng.gen_range(2..5), pick(rng, &[0.0, 1.0]));
    signal.mapv(|z| match family {
        Family::Squares | Family::Huber(_) | Family::Quantile(_) => {
            rounded(unit * (level + z), digits)
        }
        Family::Logistic | Family::Svm => f64::from(z > cut),
        Family::Multinomial => {
            (z + f64::from(classes) / 2.0).floor().clamp(0.0, f64::from(classes - 1))
        }
        Family::Poisson => ((level + 0.7) * z.exp()).floor(),
        Family::Tweedie(power) if power < 2.0 && z < -0.3 => 0.0,
        Family::Tweedie(_) => rounded(unit * z.exp(), digits),
    })
}

/// Whether the rows with weight have every class, or a positive count, as a model asks.
fn is_accepted(problem: &Problem) -> bool {
    let has = |test: &dyn Fn(f64) -> bool| problem.rows().any(|(i, _)| test(problem.targets[i]));
    match problem.family {
        Family::Logistic | Family::Svm | Family::Multinomial => {
            (0..problem.classes().max(2)).all(|class| has(&|y| y == class as f64))
        }
        Family::Poisson | Family::Tweedie(_) => has(&|y| y > 0.0),
        _ => has(&|_| true),
    }
}

fn draw_penalties(problem: &mut Problem, rng: &mut StdRng) {
    let columns = problem.columns();
    let centred = &problem.targets - problem.targets.mean().unwrap();
    let steepest = centred.dot(&problem.features).fold(1e-3, |most, slope| slope.abs().max(most));
    if rng.gen_bool(0.35) {
        let share = steepest * magnitude(rng, -4.0, 0.0);
        problem.l1 = rounded(pick(rng, &[1.0, 0.1, share]), 2);
    }
    if rng.gen_bool(0.35) {
        problem.l2 = pick(rng, &[1.0, 1.0, 1e-4, 0.01, 100.0]);
    }
    let infinity = f64::INFINITY;
    if rng.gen_bool(0.2) {
        problem.bounds = Some(vec![[0.0, infinity]; columns]);
    } else if rng.gen_bool(0.15) {
        let of_column = |column: ndarray::ArrayView1<'_, f64>| {
            let unit = rounded(1.0 / column.fold(1.0, |most, x| x.abs().max(most)), 1);
            let (free, away_from_zero) = ([-infinity, infinity], [unit, infinity]);
            pick(
                rng,
                &[free, [0.0, infinity], [-infinity, 0.0], [-1.0, 1.0], [0.0; 2], away_from_zero],
            )
        };
        problem.bounds = Some(problem.features.columns().into_iter().map(of_column).collect());
    }
}

/// Free columns can separate the classes under any penalty, and a constant one has no deviation.
fn draw_scales(problem: &mut Problem, rng: &mut StdRng) {
    problem.standardizes = rng.gen_bool(0.3);
    if rng.gen_bool(0.3) {
        let factors = (0..problem.columns()).map(|_| pick(rng, &[0.0, 1.0, 1.0, 0.5, 30.0]));
        problem.factors = Some(factors.collect());
    }
    if rng.gen_bool(0.2) {
        problem.groups = Some((0..problem.columns()).map(|_| pick(rng, &[40, 3, 0, 7])).collect());
    }
}

fn draw_problem(family: Family, is_single: bool, rng: &mut StdRng) -> Problem {
    let (rows, mut columns) = (pick(rng, &[3, 3, 5, 8, 12, 20, 40, 90]), Vec::new());
    for _ in 0..pick(rng, &[1, 2, 2, 3, 4, 6]) {
        add_variable(&mut columns, rows, is_single, rng);
    }
    let has_copy = rng.gen_bool(0.1);
    if has_copy {
        columns.push(columns[0].iter().map(|inches| 2.54 * inches).collect());
    }
    let targets = draw_targets(family, &columns, rng);
    // Repeated rows have the same features, and at times the same target.
    let repeats = pick(rng, &[0.0, 0.0, 0.3]);
    let source: Vec<usize> =
        (0..rows).map(|i| if rng.gen_bool(repeats) { rng.gen_range(0..=i) } else { i }).collect();
    let mut per_row = |chance: f64, choices: &[f64]| {
        rng.gen_bool(chance).then(|| (0..rows).map(|_| pick(rng, choices)).collect())
    };
    let mut problem = Problem {
        family,
        features: Array2::from_shape_fn((rows, columns.len()), |(i, j)| columns[j][source[i]]),
        sample_weights: per_row(0.3, &[0.0, 1.0, 1.0, 2.0, 0.25, 150.0]),
        offsets: per_row(0.2, &[0.0, -0.7, 0.4, 2.3]).filter(|_| family != Family::Multinomial),
        targets: (0..rows).map(|i| targets[pick(rng, &[i, source[i]])]).collect(),
        l1: 0.0,
        l2: 0.0,
        bounds: None,
        factors: None,
        groups: None,
        standardizes: false,
        intercept: rng.gen_bool(0.8),
        rounded_copy: has_copy.then(|| columns.len() - 1),
    };
    draw_penalties(&mut problem, rng);
    draw_scales(&mut problem, rng);
    if let Some(copy) = problem.rounded_copy {
        problem.bounds.iter_mut().for_each(|bounds| bounds[copy] = bounds[0]);
        problem.factors.iter_mut().for_each(|factors| factors[copy] = factors[0]);
        problem.groups.iter_mut().for_each(|groups| groups[copy] = groups[0]);
    }
    problem
}

fn round_to_single(problem: &mut Problem) {
    // What `f32` rounds off is large enough to tell a copy from its source.
    problem.rounded_copy = None;
    let lists = [&mut problem.sample_weights, &mut problem.offsets, &mut problem.factors];
    (problem.features.iter_mut().chain(&mut problem.targets))
        .chain(lists.into_iter().flatten().flatten())
        .chain(problem.bounds.iter_mut().flatten().flatten())
        .chain([&mut problem.l1, &mut problem.l2])
        .for_each(|number| *number = f64::from(*number as f32));
}

pub fn case(seed: u64) -> Case {
    let rng = &mut seeded(seed);
    let (family, is_single) = (FAMILIES[seed as usize % FAMILIES.len()], rng.gen_bool(0.2));
    let mut problem =
        std::iter::repeat_with(|| draw_problem(family, is_single, rng)).find(is_accepted).unwrap();
    if is_single {
        round_to_single(&mut problem);
    }
    let job = match rng.gen_range(0..10) {
        0 => Job::DefaultPath,
        1 => Job::Interrupted(rng.gen_range(0..4)),
        _ => Job::Fit,
    };
    let layouts = [Layout::Rows, Layout::Columns, Layout::SparseRows, Layout::SparseColumns];
    Case { problem, job, layout: pick(rng, &layouts), is_single }
}
