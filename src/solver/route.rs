//! Which method minimises an objective.
//!
//! A graph that is proven convex gets descent while that is fast, and the interior-point method when
//! it is slow or its end cannot be checked. Anything else gets descent alone.

use super::bounds::Bounds;
use super::descent::Run;
use super::interior;
use super::queries::all_finite;
use super::standard::{Proof, Record, Standard, levels_off};
use crate::error::{Error, finite};
use crate::kernel::Real;
use crate::objective::Oracle;
use crate::objective::convex::{Checked, Convex, Proposal, Symbolic};
use crate::precision::{Precision, narrow, narrow_up, widen};
use crate::report::{Limits, Minimum, Progress, Report, Stop, Watch};
use std::ops::ControlFlow;

/// Descent is looked at after every this many iterations.
const WINDOW: u64 = 5;
/// The interior-point method takes as long as this many iterations of descent, plus one for each entry
/// in a row of the data.
const INTERIOR_COST: f64 = 40.0;
/// With more parameters, and rows of data longer than `SHORT_ROW`, a Newton matrix is too large to
/// factorise in the time of a descent. That is left to run, and its own check stands in if need be.
const MANY_PARAMETERS: usize = 2000;
const SHORT_ROW: usize = 5;
/// Descent on a loss with kinks is given up after this many iterations, whatever its pace.
const MOST_WITH_KINKS: u64 = 2000;
/// A proof may take this many products with the Hessian, and two for each iteration of descent.
const LEAST_EFFORT: usize = 10;
/// The Newton steps that may follow descent, before the interior-point method does.
const NEWTON_STEPS: usize = 3;

type Found<F> = Minimum<Vec<F>, F>;
/// With the multipliers of all constraints, end to end.
pub(super) type Solved<F> = (Found<F>, Vec<F>);

pub(super) struct Setting<'a, F> {
    pub parameters: usize,
    pub bounds: Option<&'a Bounds<F>>,
    pub tolerance: f64,
}

pub(super) fn minimize<F: Real>(
    mut descent: Run<'_, F>,
    objective: &dyn Oracle<F>,
    start: Vec<F>,
    watch: &mut Watch<'_, F>,
) -> Result<Found<F>, Error> {
    all_finite("the start point", &start)?;
    let (bounds, tolerance) = (descent.bounds, descent.tolerance());
    let start = bounds.map(|bounds| bounds.projected(&start)).transpose()?.unwrap_or(start);
    let graph = objective.symbolic();
    let route = graph.as_deref().map(|graph| Route::new(graph, &start, bounds, tolerance));
    let found = match route.transpose()?.flatten() {
        Some(route) => route.minimize(&mut descent, objective, watch)?,
        None => descent.minimize(objective, start, watch)?,
    };
    watch.finish(&found.report);
    Ok(found)
}

/// A graph with constraints, which has been proven convex.
pub(super) fn solve<F: Real>(
    graph: &dyn Symbolic<F>,
    Setting { parameters, bounds, tolerance }: Setting<'_, F>,
    watch: &mut Watch<'_, F>,
) -> Result<Solved<F>, Error> {
    let zeros = vec![F::zero(); parameters];
    let start = bounds.map(|bounds| bounds.projected(&zeros)).transpose()?.unwrap_or(zeros);
    let mut route =
        Route::new(graph, &start, bounds, tolerance)?.ok_or_else(too_large(parameters))?;
    // The cost at a point that is not the user's says nothing about their scale, unless it is small.
    route.standard.start =
        Some(route.standard.start).filter(|&size| size > 0.0 && size < 1.0).unwrap_or(1.0);
    let stop = watch.check(0, &start, route.first).or_else(|| route.follow_central_path(watch));
    if stop == Some(Stop::Stalled)
        && route.convex.epigraph(&route.record.x, true).is_some_and(|form| !form.is_finite())
    {
        return Err(Error::NotFinite {
            what: "a constant in the cost or a constraint",
            value: f64::NAN,
        });
    }
    let multipliers = narrowed(&route.record.multipliers);
    let found = match stop {
        Some(stop) => route.finish(stop, None, "the cost at every point tried")?,
        None => return Err(too_large(parameters)()),
    };
    watch.finish(&found.report);
    Ok((found, multipliers))
}

fn too_large(size: usize) -> impl Fn() -> Error {
    let what = "the Newton system of the constrained problem";
    move || Error::TooLarge {
        what: what.to_owned(),
        unit: "parameters",
        size,
        limit: interior::LARGEST_CORE,
    }
}

fn widened<F: Real>(entries: &[F]) -> Vec<f64> {
    entries.iter().map(|&entry| widen(entry)).collect()
}

fn narrowed<F: Real>(entries: &[f64]) -> Vec<F> {
    entries.iter().map(|&entry| narrow(entry)).collect()
}

/// Tells from the fall of the cost whether descent is worth going on with.
struct Pace {
    /// What the other method costs, in iterations of descent.
    alternative: f64,
    tolerance: f64,
    /// The cost after each iteration.
    values: Vec<f64>,
}

impl Pace {
    /// Whether one Newton step, which squares the error, is likely to reach the tolerance.
    fn is_near(&self) -> bool {
        matches!(self.values[..], [.., earlier, _, _, value] if earlier - value <= 0.5 * self.tolerance.sqrt() * value.abs())
    }

    /// The falls in the last two thirds of the run are continued as a geometric series, down to the
    /// tolerance. That is rough, so descent first gets a share of the alternative's time.
    fn is_slow(&self) -> bool {
        let (count, third) = (self.values.len(), self.values.len() / 3);
        if (count as f64) < 0.5 * self.alternative {
            return false;
        }
        let [first, middle, value] = [2, 1, 0].map(|back| self.values[count - 1 - back * third]);
        let (earlier, later) = (first - middle, middle - value);
        let wanted = self.tolerance.max(f64::EPSILON) * value.abs();
        let thirds = (later / wanted).ln().max(0.0) / (earlier / later).ln().max(0.0);
        thirds * third as f64 > 2.0 * self.alternative || count as f64 > 8.0 * self.alternative
    }
}

/// How a run of descent ended.
enum Descended {
    /// The limits or the callback ended it.
    FromOutside(Stop),
    Itself(Stop),
    /// It was slow, came near a kink or could not start.
    GivenUp,
    /// It is close enough for Newton's method to finish, which is cheap.
    Near,
}

/// The minimisation of a graph that is proven convex.
struct Route<'s, F> {
    graph: &'s dyn Symbolic<F>,
    convex: Box<dyn Convex + 's>,
    standard: Standard,
    record: Record,
    /// The cost at the start.
    first: F,
}

impl<'s, F: Real> Route<'s, F> {
    /// `None` unless it is convex within the bounds.
    fn new(
        graph: &'s dyn Symbolic<F>,
        start: &[F],
        bounds: Option<&Bounds<F>>,
        tolerance: f64,
    ) -> Result<Option<Self>, Error> {
        let first = graph.value(start)?;
        let ends = match bounds {
            Some(bounds) => {
                bounds.ends().map(|(lower, upper)| (widen(lower), widen(upper))).collect()
            }
            None => vec![(f64::NEG_INFINITY, f64::INFINITY); start.len()],
        };
        let size = if first.is_finite() { widen(first).abs() } else { 1.0 };
        let standard = Standard { tolerance, precision: Precision::of::<F>(), start: size };
        let record = Record::new(widened(start));
        Ok(graph.convex(ends).map(|convex| Self { graph, convex, standard, record, first }))
    }

    fn minimize(
        mut self,
        descent: &mut Run<'_, F>,
        objective: &dyn Oracle<F>,
        watch: &mut Watch<'_, F>,
    ) -> Result<Found<F>, Error> {
        const START: &str = "the cost at the start";
        let (start, is_smooth) = (self.record.x.clone(), self.convex.is_smooth());
        let (mut value, mut ending) = (self.first, Descended::GivenUp);
        if let Some(stop) = watch.check(0, &narrowed(&start), value) {
            return self.finish(stop, Some(value), START);
        }
        if self.first.is_finite() && self.convex.suits_descent(&start) {
            (value, ending) = self.descend(descent, objective, watch, true)?;
            if let Some((stop, value)) = self.conclude(&ending, value, self.is_large())? {
                return self.finish(stop, Some(value), START);
            }
        }

        // A point on a kink or on the edge of the domain is a poor start for an interior-point method.
        let descended = self.record.x.clone();
        if !is_smooth || matches!(ending, Descended::Itself(Stop::Stalled)) {
            self.record.x = start;
        }
        let interior = self.follow_central_path(watch);
        let before = widen(value);
        let reached = self.graph.value(&narrowed(&self.record.x))?;
        if interior != Some(Stop::Converged) && (value < reached || !reached.is_finite()) {
            (self.record.x, self.record.checked_value) = (descended, None);
        } else {
            value = reached;
        }
        let is_unfinished = interior.is_none() || (is_smooth && interior == Some(Stop::Stalled));
        if is_unfinished
            && matches!(ending, Descended::GivenUp | Descended::Near)
            && value.is_finite()
        {
            (value, ending) = self.descend(descent, objective, watch, false)?;
        }
        let concluded =
            if is_unfinished { self.conclude(&ending, value, interior.is_none())? } else { None };
        let has_stayed = before - widen(value) <= self.standard.tolerance.sqrt() * before.abs();
        let stop = match (interior, ending) {
            (
                Some(Stop::Converged | Stop::Stalled | Stop::PrecisionLimit),
                Descended::Itself(Stop::NoMinimum),
            ) if is_smooth && has_stayed => Stop::NoMinimum,
            (
                None | Some(Stop::Stalled),
                Descended::Itself(Stop::Converged | Stop::PrecisionLimit),
            ) if is_smooth => Stop::PrecisionLimit,
            _ => interior.unwrap_or(Stop::Stalled),
        };
        let (stop, value) = concluded.unwrap_or((stop, value));
        self.finish(stop, Some(value), START)
    }

    /// Whether a smooth loss has fallen to nothing, or beyond all digits of its first value. Anywhere else,
    /// descent can mistake a plateau for the lack of a minimum.
    fn has_run_away(&self, value: f64) -> bool {
        let (start, epsilon) = (self.standard.start, self.standard.precision.epsilon);
        self.convex.is_smooth()
            && (value.abs() <= epsilon * start.min(1.0) || epsilon * value < -start.max(1.0))
    }

    fn is_large(&self) -> bool {
        self.record.x.len() > MANY_PARAMETERS && self.convex.row_length() > SHORT_ROW
    }

    /// Runs descent from the record's point; with `may_give_up`, only while that is worth it.
    fn descend(
        &mut self,
        descent: &mut Run<'_, F>,
        objective: &dyn Oracle<F>,
        watch: &mut Watch<'_, F>,
        may_give_up: bool,
    ) -> Result<(F, Descended), Error> {
        let (before, start) = (self.record.iterations, narrowed(&self.record.x));
        let alternative = INTERIOR_COST + self.convex.row_length() as f64;
        let mut pace = Pace { alternative, tolerance: self.standard.tolerance, values: Vec::new() };
        // Whoever has chosen another method than the default wants to see it run.
        let is_paced = descent.is_lbfgs() && !self.is_large();
        let hessian_cost = self.convex.hessian_cost() as f64;
        descent.is_checked_by_caller = may_give_up && !self.is_large();
        let (convex, mut ending) = (&*self.convex, None);
        let mut callback = |&Progress { iterations, x, value, .. }: &Progress<'_, F>| {
            pace.values.push(widen(value));
            let is_in_vain = || {
                (is_paced && pace.is_slow())
                    || (!convex.is_smooth()
                        && (iterations >= MOST_WITH_KINKS || !convex.is_smooth_at(&widened(x))))
            };
            ending = match watch.check(before + iterations, x, value) {
                Some(stop) => Some(Descended::FromOutside(stop)),
                None if !may_give_up => None,
                None if is_paced && hessian_cost <= 1.5 * iterations as f64 && pace.is_near() => {
                    Some(Descended::Near)
                }
                None => (iterations % WINDOW == 0 && is_in_vain()).then_some(Descended::GivenUp),
            };
            if ending.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        let found =
            descent.minimize(objective, start, &mut Watch::new(Limits::NONE, &mut callback));
        let Minimum { x, report, .. } = match found {
            // The start is on the edge of the domain, where the slope is infinite.
            Err(Error::NotFinite { .. }) => {
                return Ok((self.graph.value(&narrowed(&self.record.x))?, Descended::GivenUp));
            }
            found => found?,
        };
        let record = &mut self.record;
        (record.x, record.checked_value) = (widened(&x), None);
        record.iterations += report.iterations;
        record.costs += report.cost_queries - u64::from(before == 0);
        record.derivatives += report.gradient_queries;
        let ending = match ending {
            Some(ending) if report.stop == Stop::Cancelled => ending,
            // Descent has ended by itself as well, but there is no going on.
            Some(Descended::FromOutside(stop)) if report.stop == Stop::Stalled => {
                Descended::FromOutside(stop)
            }
            _ => Descended::Itself(report.stop),
        };
        Ok((report.value, ending))
    }

    /// The stop and the value after descent, unless another method should go on. With `is_too_large`,
    /// descent's own check is accepted where none can be afforded here.
    fn conclude(
        &mut self,
        ending: &Descended,
        value: F,
        is_too_large: bool,
    ) -> Result<Option<(Stop, F)>, Error> {
        let effort = 2 * self.record.iterations as usize + LEAST_EFFORT;
        let goal = self.standard.tolerance * widen(value).abs();
        let stop = match *ending {
            Descended::GivenUp => return Ok(None),
            Descended::Itself(Stop::NoMinimum)
                if is_too_large || self.has_run_away(widen(value)) =>
            {
                return Ok(Some((Stop::NoMinimum, value)));
            }
            Descended::FromOutside(stop) => {
                let effort = if stop == Stop::TimeLimit { 0 } else { effort };
                // Any finite gap will do.
                let proposal = self.convex.examine(&self.record.x).propose(f64::MAX, effort);
                proposal.checked.inspect(|checked| self.record.note(checked));
                return Ok(Some((stop, value)));
            }
            Descended::Itself(stop) => stop,
            Descended::Near => Stop::Stalled,
        };
        if !self.convex.is_smooth_at(&self.record.x) {
            return Ok(None);
        }
        let descended = self.record.x.clone();
        let effort = if self.is_large() { effort / 8 } else { effort };
        let proof = self.prove_by_newton(goal, effort, matches!(ending, Descended::Near));
        let value = if self.record.x == descended {
            value
        } else {
            self.graph.value(&narrowed(&self.record.x))?
        };
        Ok(match proof {
            // A tolerance of 0 asks for a run until precision runs out.
            Some(_) if self.standard.tolerance == 0.0 && stop == Stop::PrecisionLimit => Some(stop),
            // The loss has levelled off at its least value.
            Some(_) if stop == Stop::NoMinimum => Some(stop),
            Some(proven) => Some(proven),
            _ => (is_too_large && stop == Stop::Converged).then_some(stop),
        }
        .map(|stop| (stop, value)))
    }

    /// Checks the record's point, and moves it by Newton steps while they help and it is not proven.
    /// After a descent that `is_cut_short` for it, the first step is always taken.
    fn prove_by_newton(&mut self, goal: f64, effort: usize, is_cut_short: bool) -> Option<Stop> {
        let (convex, record, standard) = (&*self.convex, &mut self.record, self.standard);
        let mut examined = convex.examine(&record.x);
        let is_proven = |record: &mut Record, checked: &Checked| {
            record.note(checked);
            record.checked_value = Some(checked.value);
            standard.judge(checked) > Some(Proof::WithinRounding)
        };
        for round in 0..if effort < LEAST_EFFORT { 1 } else { NEWTON_STEPS } {
            let goal = if is_cut_short && round == 0 { 0.0 } else { goal };
            let Proposal { checked, gain, mut duals, step } = examined.propose(goal, effort);
            let before = examined.value();
            // At a minimum, the gap is what the step gains. On the tail of an exponential it is twice that.
            let conclusion = |x: &[f64], checked: &Checked| {
                let is_tail =
                    gain.is_some_and(|gain| gain > 0.0 && before - checked.lower > 1.5 * gain);
                let is_endless =
                    is_tail && levels_off(x, &step, convex.ends(), &|x| convex.examine(&x).value());
                Some(if is_endless { Stop::NoMinimum } else { Stop::Converged })
            };
            match checked {
                Some(checked) if is_proven(record, &checked) => {
                    return conclusion(&record.x, &checked);
                }
                Some(checked) if !checked.gap.is_finite() => return None,
                _ => {}
            }
            let moved = |((x, d), ends): ((&f64, &f64), &(f64, f64))| {
                standard.precision.round((x + d).clamp(ends.0, ends.1))
            };
            let x: Vec<f64> = record.x.iter().zip(&step).zip(convex.ends()).map(moved).collect();
            drop(examined);
            examined = convex.examine(&x);
            let checked = examined.check(&mut duals);
            // Rounding may hide the gain of a step that is proven good.
            if standard.judge(&checked) <= Some(Proof::WithinRounding)
                && (checked.value.is_nan() || checked.value >= before)
            {
                record.note(&checked);
                return None;
            }
            record.x = x;
            if is_proven(record, &checked) {
                return conclusion(&record.x, &checked);
            }
        }
        None
    }

    /// `None` if the problem is too large for it.
    fn follow_central_path(&mut self, watch: &mut Watch<'_, F>) -> Option<Stop> {
        let check = &mut |iterations: u64, x: &[f64], value: f64| {
            watch.check(iterations, &narrowed(x), narrow(value))
        };
        interior::minimize(&*self.convex, self.standard, &mut self.record, check)
    }

    /// The result at the record's point, whose value may be known. That it is not finite is an error
    /// about `what`, unless the run was ended or is proven to have no feasible point.
    fn finish(self, stop: Stop, value: Option<F>, what: &'static str) -> Result<Found<F>, Error> {
        let Record { iterations, costs, derivatives, .. } = self.record;
        let x = narrowed(&self.record.x);
        let value = value.map_or_else(|| self.graph.value(&x), Ok)?;
        if !matches!(
            stop,
            Stop::Infeasible | Stop::IterationLimit | Stop::TimeLimit | Stop::Cancelled
        ) {
            finite(what, widen(value))?;
        }
        let report =
            Report { stop, value, iterations, cost_queries: costs, gradient_queries: derivatives };
        Ok(Minimum {
            gap: narrow_up(self.record.gap(widen(value))),
            ..Minimum::unproven(x, report)
        })
    }
}
