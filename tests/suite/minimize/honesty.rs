//! `Converged` is claimed only at the minimum, on problems that are made to provoke a false claim.

use crate::common::problems::{Case, Point};
use crate::common::{data, magnitude, seeded, sweep_size};
use delta_secant::{Minimizer, Newton, Report, Stop, minimize};
use nalgebra::DMatrix;
use ndarray::{Array1, Array2};
use rand::Rng;

/// offset + Σ weightᵢ·shape(qᵢ·(x − centre)) for orthonormal qᵢ. The weights span up to 12
/// decades, evenly or in two clusters.
fn rotated(seed: u64) -> (Case, f64) {
    let rng = &mut seeded(seed);
    let (len, decades) = (rng.gen_range(2..16), rng.gen_range(0.0..12.0));
    let basis = DMatrix::from_iterator(len, len, data::normal_matrix(len, len, seed)).qr().q();
    let basis = Array2::from_shape_fn((len, len), |index| basis[index]);
    let weights = Array1::linspace(0.0, 1.0, len);
    let weights = weights
        .mapv(|t: f64| 10.0_f64.powf(decades * if seed.is_multiple_of(2) { t } else { t.ceil() }));
    let weights = weights * Array1::from_shape_simple_fn(len, || rng.gen_range(1.0..3.0));
    let shape = move |u: f64| match seed / 2 % 4 {
        0 => (0.5 * u * u, u),
        1 => (u * u / (u.hypot(1.0) + 1.0), u / u.hypot(1.0)),
        2 => (2.0 * (0.5 * u).sinh().powi(2), u.sinh()),
        _ => (0.5 * u * u + u.powi(4), u + 4.0 * u.powi(3)),
    };
    let (centre, offset) =
        (data::normal_vector(len, seed + 1), [0.0, 1.0, 100.0][(seed % 3) as usize]);
    let start = &centre + magnitude(rng, -1.0, 1.5) * data::normal_vector(len, seed + 2);
    let case = Case::new(&format!("seed {seed}, {decades:.1} decades"), start, offset, move |x| {
        let terms = basis.dot(&(x - &centre)).mapv(shape);
        let slopes: Point = terms.mapv(|term| term.1) * &weights;
        (offset + terms.mapv(|term| term.0).dot(&weights), slopes.dot(&basis))
    });
    (case, offset)
}

fn both_solvers(case: &Case) -> [Report; 2] {
    let by_newton = Minimizer::with_solver(Newton::new())
        .with_max_iterations(300)
        .minimize(case, case.start.clone());
    [minimize(case, case.start.clone()), by_newton].map(|found| found.unwrap().report)
}

#[test]
fn badly_conditioned_valleys_are_not_left_early() {
    let (mut wrong, mut converged, count) = (Vec::new(), 0, sweep_size(200, 1500));
    for (case, minimum) in (4000..).take(count).map(rotated) {
        for report in both_solvers(&case) {
            converged += usize::from(report.converged());
            let is_true = match report.stop {
                Stop::Converged => report.value - minimum <= 1e-8 * minimum.max(1.0),
                stop => matches!(stop, Stop::PrecisionLimit | Stop::IterationLimit),
            };
            wrong.extend((!is_true).then(|| format!("{}: {report}", case.name)));
        }
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
    assert!(100 * converged >= 99 * 2 * count, "{converged} of {}", 2 * count);
}

#[test]
fn a_stiff_penalty_that_the_first_step_leaves_behind_is_not_the_minimum() {
    for seed in 0..200 {
        let rng = &mut seeded(seed);
        let (normal, stiffness) = (data::normal_vector(5, seed), magnitude(rng, 2.0, 12.0));
        let start = &normal * rng.gen_range(1.0..5.0) / normal.dot(&normal)
            + 0.01 * data::normal_vector(5, seed + 1);
        let centre = -&normal;
        let case = Case::new("penalty", start, 1.0, move |x| {
            let (excess, offset) = (normal.dot(x).max(0.0), x - &centre);
            (
                1.0 + stiffness * excess * excess + offset.dot(&offset),
                2.0 * (stiffness * excess * &normal + offset),
            )
        });
        for report in both_solvers(&case) {
            assert!(report.converged() && report.value <= 1.0 + 1e-8, "seed {seed}: {report}");
        }
    }
}
