//! Minimising a convex loss that knows its kinks, by a primal-dual interior-point method on its
//! epigraph form. `docs/kinks.md` describes the method.

// From the top down: a module imports only from those below it.
mod run;

mod certificate;

mod iterate;

mod start;

mod compress;

mod system;

mod linearised;

mod problem;

mod cone;

use super::bounds::Bounds;
use crate::error::{Error, finite};
use crate::kernel::Real;
use crate::objective::kinks::Kinked;
use crate::precision::{Precision, narrow, widen};
use crate::report::{Limits, Minimum, Progress, Report, Stop, Watch};
use certificate::Standard;
use compress::{Compressed, compress};
use problem::{Point, Problem};
use std::ops::ControlFlow;
use std::time::Duration;

/// Descent is given up after this many iterations, or at one of every ten that ends near a kink.
const DESCENT_ITERATIONS: u64 = 2000;

/// The forms of a loss, from the fastest to the most robust. A run that fails hands on to a later one.
#[derive(Clone, Copy, PartialEq)]
enum Form {
    Compressed,
    Plain,
    Guarded,
}

type Found<F> = Minimum<Vec<F>, F>;

/// The minimum from a `start` inside the `bounds`. `descend` runs plain descent from that start. It is
/// tried first on a loss that is mostly smooth, and stands in if the loss is too large for this method.
pub(super) fn minimize<F: Real>(
    loss: &dyn Kinked<F>,
    (start, bounds): (&[F], Option<&Bounds<F>>),
    tolerance: f64,
    watch: &mut Watch<'_, F>,
    descend: impl FnOnce(&mut Watch<'_, F>) -> Result<Found<F>, Error>,
) -> Result<Found<F>, Error> {
    let value = loss.value(start)?;
    finite("the cost at the start", widen(value))?;
    let stop = watch.check(0, start, value);
    let report = Report {
        stop: stop.unwrap_or(Stop::Stalled),
        value,
        iterations: 0,
        cost_queries: 1,
        gradient_queries: 0,
    };
    let mut found = Minimum::unproven(start.to_vec(), report);
    if stop.is_some() {
        return Ok(found);
    }
    let standard = Standard {
        tolerance,
        precision: Precision::of::<F>(),
        start: widen(value).abs(),
        typical: 0.0,
    };
    if loss.suits_descent(start) {
        let descended = descend_while_smooth(loss, watch, descend)?;
        if descended.report.stop != Stop::Stalled {
            return Ok(descended);
        }
        // A point on a kink is a poor start for an interior-point method.
        found.report = Report { value, ..descended.report };
        follow_central_path(loss, bounds, standard, watch, &mut found)?;
        if !found.report.converged() && descended.report.value < found.report.value {
            (found.x, found.report.value) = (descended.x, descended.report.value);
        }
    } else if !follow_central_path(loss, bounds, standard, watch, &mut found)? {
        found = descend(watch)?;
        if found.report.stop == Stop::PrecisionLimit
            || (found.report.converged() && !loss.is_smooth_at(&found.x))
        {
            found.report.stop = Stop::Stalled;
        }
    }
    Ok(found)
}

/// Descent, whose stop is `Stalled` unless it converges away from every kink or `watch` ends it.
fn descend_while_smooth<F: Real>(
    loss: &dyn Kinked<F>,
    watch: &mut Watch<'_, F>,
    descend: impl FnOnce(&mut Watch<'_, F>) -> Result<Found<F>, Error>,
) -> Result<Found<F>, Error> {
    let mut from_outside = None;
    let mut callback = |&Progress { iterations, x, value, .. }: &Progress<'_, F>| {
        from_outside = watch.check(iterations, x, value);
        let ends = from_outside.is_some() || (iterations % 10 == 0 && !loss.is_smooth_at(x));
        if ends { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    let limits =
        Limits { iterations: DESCENT_ITERATIONS, time: Duration::MAX, prints_progress: false };
    let mut found = descend(&mut Watch::new(limits, &mut callback))?;
    if !(found.report.converged() && loss.is_smooth_at(&found.x)) {
        found.report.stop = from_outside.unwrap_or(Stop::Stalled);
    }
    Ok(found)
}

/// Improves on `found` by the interior-point method, and returns whether that could be run at all.
fn follow_central_path<F: Real>(
    loss: &dyn Kinked<F>,
    bounds: Option<&Bounds<F>>,
    standard: Standard,
    watch: &mut Watch<'_, F>,
    found: &mut Found<F>,
) -> Result<bool, Error> {
    let size = found.x.len();
    let ends: Vec<(f64, f64)> = match bounds {
        Some(bounds) => bounds.ends().map(|(lower, upper)| (widen(lower), widen(upper))).collect(),
        None => vec![(f64::NEG_INFINITY, f64::INFINITY); size],
    };
    let fixed: Vec<_> =
        ends.iter().map(|&(lower, upper)| (lower == upper).then_some(lower)).collect();
    let parameters =
        |point: &Point| -> Vec<F> { point.variables[..size].iter().map(|&x| narrow(x)).collect() };
    let mut form = Form::Compressed;
    loop {
        let has_run = form != Form::Compressed;
        let Some(mut epigraph) = loss.epigraph(&fixed, form == Form::Guarded) else {
            return Ok(has_run);
        };
        let compressed =
            if has_run { Compressed::default() } else { compress(&mut epigraph, size) };
        let (problem, before) = (Problem::new(epigraph, ends.clone()), found.report);
        let mut variables: Vec<f64> = found.x.iter().map(|&x| widen(x)).collect();
        variables.resize(problem.atoms, 0.0);
        let check = &mut |iterations: u64, best: &Point| {
            watch.check(before.iterations + iterations, &parameters(best), narrow(best.value))
        };
        let Some(outcome) = run::run(&problem, problem.evaluate(variables), standard, check) else {
            return Ok(has_run);
        };
        found.x = parameters(&outcome.best);
        found.report = Report {
            stop: outcome.stop.unwrap_or(Stop::Stalled),
            value: loss.value(&found.x)?,
            iterations: before.iterations + outcome.iterations,
            cost_queries: before.cost_queries + outcome.evaluations + 1,
            gradient_queries: before.gradient_queries + outcome.derivatives,
        };
        let allowed = standard.tolerance.max(f64::EPSILON) * outcome.best.value.abs();
        if found.report.converged() && compressed.error(&outcome.best.variables) > allowed {
            found.report.stop = Stop::Stalled;
        }
        form = match found.report.stop {
            Stop::Stalled | Stop::NoMinimum
                if problem.can_be_guarded && outcome.stop != Some(Stop::Converged) =>
            {
                Form::Guarded
            }
            Stop::Stalled | Stop::PrecisionLimit if !compressed.is_empty() => Form::Plain,
            _ => return Ok(true),
        };
    }
}
