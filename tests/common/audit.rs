//! Checks the certificates of every search against a curve's known minimum.

use super::curves::Curve;
use super::{magnitude, seeded};
use argmin::core::{Executor, LineSearch};
use delta_secant::search::{DeltaBisection, DeltaSecant};
use delta_secant::{Outcome, ProbeRule, QuasiExactLineSearch};
use rand::Rng;

/// What the searches claimed about one curve.
#[derive(Debug, Default)]
pub struct Audit {
    pub searches: usize,
    pub certified: usize,
    /// Claims that are false by more than the rounding allowance, a claim of non-convexity included.
    pub false_claims: Vec<String>,
}

impl Audit {
    /// Runs Δ-Secant, Δ-Bisection and the quasi-exact search with and without slopes, under both
    /// rules, at a random tolerance and c.
    pub fn examine(&mut self, curve: &Curve, seed: u64) {
        let rng = &mut seeded(seed);
        let (tolerance, c) = (magnitude(rng, -11.0, -2.0), magnitude(rng, -1.0, 3.0));
        let start = rng.gen_range(curve.interval.clone());
        let (value, slope) = curve.value_and_slope(start);
        let direction = -slope.signum() * magnitude(rng, -6.0, 6.0);
        let end = if direction > 0.0 { curve.interval.end() } else { curve.interval.start() };
        let limit = (end - start) / direction;
        for rule in [ProbeRule::Tuned, ProbeRule::Paper] {
            let secant =
                DeltaSecant::new(curve.interval.clone(), tolerance).unwrap().with_rule(rule);
            let bisection =
                DeltaBisection::new(curve.interval.clone(), tolerance).unwrap().with_rule(rule);
            for found in [
                secant.minimize(|x| curve.value(x)),
                bisection.minimize(|x| curve.value_and_slope(x)),
            ] {
                let found = found.unwrap();
                self.judge(curve, seed, (found.value, found.gap, found.outcome), tolerance);
            }
            if !(value.is_finite() && (slope * direction).is_finite()) {
                continue;
            }
            let settings = QuasiExactLineSearch::new().with_rule(rule).with_c(c).unwrap();
            let settings = settings.with_step_limit(limit).unwrap();
            let mut search = settings.start_with_slopes(value, slope * direction).unwrap();
            while let Some(step) = search.ask() {
                // The sum can round to just short of the end, which would leave a minimum there out.
                let x = if step == limit { *end } else { start + step * direction };
                let (value, slope) = curve.value_and_slope(x);
                // Solvers leave out the slopes that would cost a query and are not needed.
                let is_known = seed.is_multiple_of(2) || search.needs_slope(value);
                search.tell(value, if is_known { slope * direction } else { f64::NAN });
            }
            let step = search.result();
            self.judge(curve, seed, (step.value, step.gap, step.outcome), (value - step.value) / c);

            let mut search = QuasiExactLineSearch::new().with_rule(rule).with_c(c).unwrap();
            search = search.with_step_limit(limit).unwrap();
            search.search_direction(direction);
            let run =
                Executor::new(curve, search).configure(|state| state.param(start)).run().unwrap();
            let step = run.solver.last_step().unwrap();
            self.judge(curve, seed, (step.value, step.gap, step.outcome), (value - step.value) / c);
        }
    }

    fn judge(&mut self, curve: &Curve, seed: u64, claim: (f64, f64, Outcome), allowed: f64) {
        let (value, gap, outcome) = claim;
        self.searches += 1;
        self.certified += usize::from(outcome == Outcome::Certified);
        let bound = if outcome == Outcome::Certified { gap.min(allowed) } else { gap };
        let excess = value - curve.minimum();
        if excess > bound + curve.allowance(value) || outcome == Outcome::NonConvex {
            self.false_claims
                .push(format!("seed {seed}: {outcome}, gap {gap:e}, true excess {excess:e}"));
        }
    }
}
