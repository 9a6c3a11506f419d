//! The paper's theorems, and our own bound, on seeded random convex functions.

use crate::common::audit::Audit;
use crate::common::curves::{Curve, curves};
use crate::common::problems::Case;
use crate::common::{data, magnitude, seeded};
use argmin::core::Executor;
use delta_secant::search::{DeltaBisection, DeltaSecant};
use delta_secant::{OptimalityRegion, Outcome, ProbeRule, QuasiExactLineSearch, SteepestDescent};
use ndarray::Array1;
use rand::Rng;

fn random_points(curve: &Curve, seed: u64) -> Vec<f64> {
    let rng = &mut seeded(seed);
    let points = (0..rng.gen_range(3..25)).map(|_| rng.gen_range(curve.interval.clone()));
    points.filter(|&x| curve.value(x) < 1e100).collect()
}

fn region_of(curve: &Curve, points: &[f64]) -> OptimalityRegion {
    let mut region = OptimalityRegion::new(curve.interval.clone()).unwrap();
    points.iter().for_each(|&x| region.add_point(x, curve.value(x)).unwrap());
    region
}

fn width(region: &OptimalityRegion) -> f64 {
    region.x_gap().end() - region.x_gap().start()
}

#[test]
fn the_minimum_lies_in_the_region_of_points_tangents_or_both() {
    for (family, seed, curve) in curves(300) {
        let mut region = OptimalityRegion::new(curve.interval.clone()).unwrap();
        for (index, x) in random_points(&curve, seed).into_iter().enumerate() {
            let (value, slope) = curve.value_and_slope(x);
            let with_tangent = [false, true, index % 2 == 0][seed as usize % 3];
            if with_tangent {
                region.add_tangent(x, value, slope)
            } else {
                region.add_point(x, value)
            }
            .unwrap();
            let excess = region.lowest().unwrap().1 - curve.minimum();
            assert!(excess <= region.y_gap() + curve.allowance(value), "{family:?} {seed}");
            assert!(
                excess == 0.0 || region.x_gap().contains(&curve.minimiser),
                "{family:?} {seed}"
            );
            assert!(!region.contradicts_convexity(), "{family:?} {seed}");
        }
    }
}

/// The lowest point of the paper's definition of Δ, from every secant, by a search over each stretch.
fn lowest_by_definition(curve: &Curve, sorted: &[f64]) -> f64 {
    let samples: Vec<(f64, f64)> = sorted.iter().map(|&x| (x, curve.value(x))).collect();
    let stretches = (0..samples.len() - 1).map(|stretch| {
        let (left, right) = samples.split_at(stretch + 1);
        let bound = |x: f64| {
            let pairs = |side: &[(f64, f64)]| -> Vec<_> {
                (0..side.len()).flat_map(|i| (0..i).map(move |j| (side[i], side[j]))).collect()
            };
            let secant = |(a, b): ((f64, f64), (f64, f64))| {
                let (low, high) = if a.1 < b.1 { (a, b) } else { (b, a) };
                low.1 + (high.1 - low.1) / (high.0 - low.0) * (x - low.0)
            };
            pairs(left)
                .into_iter()
                .chain(pairs(right))
                .map(secant)
                .fold(f64::NEG_INFINITY, f64::max)
        };
        let (mut from, mut to) = (left[stretch].0, right[0].0);
        for _ in 0..90 {
            let (a, b) = (from + (to - from) / 3.0, to - (to - from) / 3.0);
            if bound(a) < bound(b) { to = b } else { from = a }
        }
        bound(from)
    });
    stretches.fold(f64::INFINITY, f64::min)
}

#[test]
fn five_points_are_enough() {
    let mut checked = 0;
    for (family, seed, curve) in curves(40) {
        let mut points = random_points(&curve, seed);
        points.retain(|&x| curve.value(x) < 1e4);
        points.truncate(12);
        points.sort_by(f64::total_cmp);
        let lowest = (0..points.len())
            .min_by(|&a, &b| curve.value(points[a]).total_cmp(&curve.value(points[b])));
        let Some(lowest) = lowest.filter(|&at| at >= 2 && at + 2 < points.len()) else { continue };
        let five = region_of(&curve, &points[lowest - 2..=lowest + 2]);
        let expected = curve.value(points[lowest]) - lowest_by_definition(&curve, &points);
        for gap in [five.y_gap(), region_of(&curve, &points).y_gap()] {
            assert!(
                (gap - expected).abs() <= 1e-8 * (1.0 + expected),
                "{family:?} {seed}: {gap} against {expected}"
            );
        }
        checked += 1;
    }
    assert!(checked > 100);
}

/// The x-gap's width after each query of a search, for as long as the y-gap is far above rounding.
fn widths(curve: &Curve, with_slopes: bool, rule: ProbeRule) -> Vec<f64> {
    let mut region = OptimalityRegion::new(curve.interval.clone()).unwrap();
    let mut widths = Vec::new();
    let mut query = |x: f64| {
        let (value, slope) = curve.value_and_slope(x);
        region.add_tangent(x, value, if with_slopes { slope } else { f64::NAN }).unwrap();
        let is_tie =
            region.lowest().is_some_and(|lowest| lowest.0 != x && (lowest.1 - value).abs() < 1e-9);
        widths.push(if region.y_gap() > 1e-6 && !is_tie && region.lowest().is_some() {
            width(&region)
        } else {
            f64::NAN
        });
        (value, slope)
    };
    if with_slopes {
        DeltaBisection::new(curve.interval.clone(), 1e-8)
            .unwrap()
            .with_rule(rule)
            .minimize(query)
            .unwrap();
    } else {
        DeltaSecant::new(curve.interval.clone(), 1e-8)
            .unwrap()
            .with_rule(rule)
            .minimize(|x| query(x).0)
            .unwrap();
    }
    widths.into_iter().take_while(|width| !width.is_nan()).collect()
}

/// Half, plus what the repulsion of 2⁻⁷ may add.
const HALF: f64 = 0.5 + 1.0 / 128.0;

#[test]
fn the_x_gap_halves_with_every_slope_and_every_second_value() {
    let mut checked = 0;
    for (family, seed, curve) in curves(200) {
        for (with_slopes, opening, period) in [(true, 1, 1), (false, 2, 2)] {
            for window in widths(&curve, with_slopes, ProbeRule::Paper)
                .get(opening..)
                .unwrap_or(&[])
                .windows(period + 1)
            {
                assert!(window[period] <= HALF * window[0], "{family:?} {seed}: {window:?}");
                checked += 1;
            }
        }
    }
    assert!(checked > 10_000);
}

/// The bound in docs/algorithms.md, for every stretch of a search and not only from its start: the
/// x-gap halves within seven queries, apart from 16 in all that look for the scale. Returns how many
/// queries beyond seven the halvings took.
fn assert_within_bound(widths: &[f64], label: &str) -> usize {
    let (mut milestone, mut waited, mut excused) = (f64::INFINITY, 0, 0);
    for &width in widths.iter().skip(1) {
        waited += 1;
        if width <= 0.5 * milestone {
            (milestone, waited) = (width, 0);
        }
        excused += usize::from(waited >= 7);
    }
    assert!(excused <= 16, "{label}: {widths:?}");
    excused
}

#[test]
fn the_tuned_rule_keeps_its_worst_case_bound() {
    let (mut halvings, mut queries, mut slow) = (0.0, 0, 0);
    for (family, seed, curve) in curves(100) {
        for with_slopes in [false, true] {
            let (widths, label) =
                (widths(&curve, with_slopes, ProbeRule::Tuned), format!("{family:?} {seed}"));
            slow += usize::from(assert_within_bound(&widths, &label) > 0);
            if let [first, .., last] = widths[..] {
                (halvings, queries) =
                    (halvings + (first / last).log2().min(52.0), queries + widths.len() - 1);
            }
        }
    }
    // Few searches need the excuse, so for the others the bound bites from the eighth query on.
    assert!(slow <= 44, "{slow} of 2,200");
    // On average it must beat the paper's guarantee for a search with slopes.
    assert!(queries > 5000 && halvings >= queries as f64, "{halvings} in {queries}");
    // Shapes that mislead interpolation for a long time, such as the appendix's cliff.
    let misleading: [fn(f64) -> f64; 4] = [
        |x| (-x / 100.0).max((10.0 * x).exp()),
        |x| x.abs().powi(40),
        |x| if x < 0.0 { -1e-6 * x } else { (x * x).exp_m1() },
        |x| (0..40).map(|k| (x.abs() - 0.5_f64.powi(k)).max(0.0) * 0.3_f64.powi(k)).sum(),
    ];
    for (index, function) in misleading.into_iter().enumerate() {
        for exponent in 1..30 {
            let interval = -(10.0_f64.powi(exponent))..=17.0;
            let (mut region, mut widths) =
                (OptimalityRegion::new(interval.clone()).unwrap(), Vec::new());
            let watched = |x: f64| {
                region.add_point(x, function(x)).unwrap();
                widths.extend((region.y_gap() > 1e-6).then(|| width(&region)));
                function(x)
            };
            assert_eq!(
                delta_secant::minimize_scalar(watched, interval, 1e-8).unwrap().outcome,
                Outcome::Certified
            );
            assert_within_bound(&widths, &format!("shape {index} from -1e{exponent}"));
        }
    }
}

#[test]
fn no_certificate_is_false_and_nearly_every_search_gets_one() {
    let mut audit = Audit::default();
    curves(500).for_each(|(_, seed, curve)| audit.examine(&curve, seed));
    assert_eq!(audit.false_claims, Vec::<String>::new());
    assert!(audit.certified as f64 >= 0.99 * audit.searches as f64);
}

#[test]
fn certificates_hold_in_f32() {
    for (family, seed, curve) in curves(100) {
        let interval = *curve.interval.start() as f32..=*curve.interval.end() as f32;
        let found = delta_secant::minimize_scalar(
            |x: f32| curve.value(x.into()) as f32,
            interval.clone(),
            1e-3,
        )
        .unwrap();
        let nearest = (curve.minimiser as f32).clamp(*interval.start(), *interval.end());
        let excess = found.value - curve.value(nearest.into()) as f32;
        assert!(
            excess <= found.gap + 4.0 * f32::EPSILON * found.value.abs(),
            "{family:?} {seed}: {found:?}"
        );
        assert!(
            matches!(found.outcome, Outcome::Certified | Outcome::PrecisionLimit),
            "{family:?} {seed}: {found:?}"
        );
    }
}

#[test]
fn a_step_gains_its_share_of_the_possible_decrease() {
    for (family, seed, curve) in curves(200) {
        let rng = &mut seeded(seed);
        let (start, c) = (rng.gen_range(curve.interval.clone()), magnitude(rng, -2.0, 3.0));
        let ((value, slope), direction) =
            (curve.value_and_slope(start), (curve.minimiser - start) * magnitude(rng, -20.0, 20.0));
        if !(1e-6..1e100).contains(&(value - curve.minimum())) {
            continue;
        }
        for rule in [ProbeRule::Tuned, ProbeRule::Paper] {
            let settings = QuasiExactLineSearch::new().with_rule(rule).with_c(c).unwrap();
            let mut search = settings.start(value, slope * direction).unwrap();
            while let Some(step) = search.ask() {
                search.tell(curve.value(start + step * direction));
            }
            let step = search.result();
            assert!(
                value - step.value >= c / (c + 1.0) * (value - curve.minimum()),
                "{family:?} {seed} {rule:?}: {step:?}"
            );
            // A flat bottom that is wide enough passes for a cost that has levelled off.
            assert!(
                step.outcome == Outcome::Certified || step.value == curve.minimum(),
                "{family:?} {seed} {rule:?}: {step:?}"
            );
        }
    }
}

#[test]
fn descent_keeps_the_linear_rate() {
    for seed in 0..100 {
        let rng = &mut seeded(seed);
        // Σ kᵢx²/2 + ln cosh x has curvature between min k and max k + 1, and its minimum is 0.
        let stiffness = Array1::from_shape_simple_fn(6, || magnitude(rng, -1.0, 1.0));
        let (least, most) = (
            stiffness.fold(f64::MAX, |a, &b| a.min(b)),
            stiffness.fold(0.0, |a: f64, &b| a.max(b)) + 1.0,
        );
        let case = Case::new("smooth", 10.0 * data::normal_vector(6, seed), 0.0, move |x| {
            (
                (&stiffness * x * x).sum() / 2.0 + x.mapv(|x| x.cosh().ln()).sum(),
                &stiffness * x + x.mapv(f64::tanh),
            )
        });
        let c = magnitude(rng, -1.0, 2.0);
        for (rule, iterations) in [ProbeRule::Tuned, ProbeRule::Paper]
            .into_iter()
            .flat_map(|rule| [1, 5, 30].map(|k| (rule, k)))
        {
            let solver = SteepestDescent::new()
                .with_line_search(QuasiExactLineSearch::new().with_rule(rule).with_c(c).unwrap());
            let run = Executor::new(case.clone(), solver)
                .configure(|s| s.param(case.start.clone()).max_iters(iterations))
                .run()
                .unwrap();
            let rate = 1.0 - c / (c + 1.0) * least / most;
            assert!(
                run.state.cost <= case.cost(&case.start) * rate.powi(iterations as i32),
                "seed {seed}"
            );
        }
    }
}

#[test]
fn the_region_matches_the_papers_examples() {
    let region_of = |function: fn(f64) -> f64, points: &[f64]| {
        let mut region = OptimalityRegion::new(points[0]..=points[points.len() - 1]).unwrap();
        points.iter().for_each(|&x| region.add_point(x, function(x)).unwrap());
        region
    };
    assert!(region_of(|x| x, &[0.0, 0.5, 1.0]).y_gap() < 1e-14);
    assert_eq!(region_of(|x| x, &[0.0, 1.0]).y_gap(), f64::INFINITY);
    crate::common::assert_close(
        width(&region_of(f64::abs, &[-10.0, -5.0, -1.0, 1.0, 5.0, 10.0])),
        2.0,
        1e-12,
    );
    crate::common::assert_close(region_of(f64::abs, &[-3.0, 0.25, 1.0]).y_gap(), 3.25, 1e-12);
    crate::common::assert_close(
        region_of(f64::abs, &[-4.0, -3.0, 0.25, 1.0, 2.0]).y_gap(),
        0.25,
        1e-12,
    );
}
