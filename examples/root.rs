//! Solves Kepler's equation E − e·sin E = M, from the function and its integral.
//!
//! A rising function is the slope of its convex integral, so its root is the integral's minimiser.

use delta_secant::Outcome;
use delta_secant::search::DeltaBisection;

fn main() -> Result<(), delta_secant::Error> {
    let (eccentricity, mean_anomaly) = (0.967, 0.2);
    let function = |x: f64| x - eccentricity * x.sin() - mean_anomaly;
    let integral = |x: f64| 0.5 * x * x + eccentricity * x.cos() - mean_anomaly * x;

    let search = DeltaBisection::new(0.0..=std::f64::consts::PI, 0.0)?.with_width(1e-13)?;
    let found = search.minimize(|x| (integral(x), function(x)))?;

    let (lower, upper) = found.interval;
    println!(
        "the root is in [{lower}, {upper}], after {} points; bisection takes 45",
        found.queries
    );
    assert!(
        found.outcome == Outcome::Certified && function(lower) <= 0.0 && function(upper) >= 0.0
    );
    Ok(())
}
