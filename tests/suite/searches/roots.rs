//! The interval that holds the minimiser, and stopping on its width.

use crate::common::curves::curves;
use crate::common::{assert_names, magnitude, seeded, sweep_size};
use delta_secant::search::{Bisection, DeltaBisection, DeltaSecant, GoldenSection};
use delta_secant::{Error, Outcome};
use rand::Rng;

#[test]
fn the_interval_holds_a_minimiser_however_a_search_ends() -> Result<(), Error> {
    for (family, seed, curve) in curves(sweep_size(60, 1000)) {
        let (range, budget) = (|| curve.interval.clone(), 3 + seed as usize % 40);
        let width = 1e-5 * (curve.interval.end() - curve.interval.start());
        let results = [
            DeltaSecant::new(range(), 1e-9)?.with_budget(budget)?.minimize(|x| curve.value(x)),
            GoldenSection::new(range(), 1e-9)?.with_width(width)?.minimize(|x| curve.value(x)),
            DeltaBisection::new(range(), 1e-9)?
                .with_budget(budget)?
                .minimize(|x| curve.value_and_slope(x)),
            Bisection::new(range(), 0.0)?.with_width(width)?.minimize(|x| curve.value_and_slope(x)),
        ];
        for found in results.into_iter().flatten() {
            // A flat bottom has other minimisers than the curve's own.
            let nearest = curve.minimiser.clamp(found.interval.0, found.interval.1);
            assert!(curve.value(nearest) <= curve.minimum(), "{family:?} {seed}: {found:?}");
        }
    }
    Ok(())
}

#[test]
fn a_root_is_bracketed_to_the_width_in_fewer_points_than_by_bisection() -> Result<(), Error> {
    // The integral and the function of u, for a level c, and the root.
    type Equation = (fn(f64, f64) -> (f64, f64), fn(f64) -> f64);
    let equations: [Equation; 4] = [
        (|u, c| (u.exp() - c * u, u.exp() - c), f64::ln),
        (|u, c| (u.powi(4) / 4.0 - c * u, u.powi(3) - c), f64::cbrt),
        (|u, c| (1e6 + u.cosh() - c * u, u.sinh() - c), f64::asinh),
        (|u, c| ((u - c).cosh() - 1.0, (u - c).sinh()), |c| c),
    ];
    let (mut ours, mut bisection) = (0.0, 0.0);
    for (seed, (equation, solve)) in (0..400).zip(equations.into_iter().cycle()) {
        let rng = &mut seeded(seed);
        let (level, width) = (magnitude(rng, -1.0, 1.0), magnitude(rng, -13.0, -2.0));
        let (root, [below, above]) = (solve(level), [(); 2].map(|()| rng.gen_range(0.1..20.0)));
        let search = DeltaBisection::new(root - below..=root + above, 0.0)?.with_width(width)?;
        let found = search.minimize(|u| equation(u, level))?;
        let ((lower, upper), rounding) = (found.interval, 4.0 * f64::EPSILON * root.abs().max(1.0));
        assert!(found.outcome == Outcome::Certified && upper - lower <= width, "{seed}: {found:?}");
        assert!(lower - rounding <= root && root <= upper + rounding, "{seed}: {root} {found:?}");
        assert!((found.x - root).abs() <= 1e3 * width, "{seed}: {root} {found:?}");
        (ours, bisection) =
            (ours + found.queries as f64, bisection + ((below + above) / width).log2());
    }
    assert!(ours <= 0.6 * bisection, "{ours} against {bisection}");
    Ok(())
}

#[test]
fn a_width_that_cannot_be_proven_is_not_certified() -> Result<(), Error> {
    let by_values =
        DeltaSecant::new(-3.0..=3.0, 0.0)?.with_width(1e-14)?.minimize(|x: f64| x.cosh())?;
    assert!(
        by_values.outcome == Outcome::PrecisionLimit && by_values.interval.0 < -1e-14,
        "{by_values:?}"
    );
    let single = DeltaBisection::new(0.0_f32..=9.0, 0.0)?.with_width(0.0)?;
    let (lower, upper) = single.minimize(|x| (x.powi(3) / 3.0 - 3.0 * x, x * x - 3.0))?.interval;
    assert!(lower <= 3.0_f32.sqrt() && 3.0_f32.sqrt() <= upper && upper - lower < 1e-6);
    let wavy =
        DeltaSecant::new(-9.0..=9.0, 0.0)?.with_width(1e-3)?.minimize(|x: f64| x.abs().sqrt())?;
    assert_eq!((wavy.outcome, wavy.interval), (Outcome::NonConvex, (-9.0, 9.0)));
    assert_names(DeltaSecant::new(0.0..=1.0, 0.0)?.with_width(-1.0), &["width"]);
    Ok(())
}
