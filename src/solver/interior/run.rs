//! The loop of the interior-point method.

use super::certificate::{Aim, Certified, Goal, Rank, Sizes};
use super::iterate::{Advance, Iteration};
use super::linearised::{Linearised, Scaling};
use super::penalty;
use super::problem::{Point, Problem};
use super::start::{first_point, interior};
use super::system::System;
use crate::kernel::vector::dot;
use crate::objective::convex::Kind;
use crate::report::Stop;
use crate::solver::standard::{Proof, Record, levels_off};

/// A proof is looked for once the gap is below this share of the loss or of the first gap.
const NEARLY_CLOSED: f64 = 1e-4;
/// The run ends after this many iterations in which the gap has not halved, nor the objective fallen
/// by the gap.
const PATIENCE: u64 = 30;
const MOST_ITERATIONS: u64 = 1000;
/// A step is short below this share of the Newton step.
const SHORT: f64 = 0.1;
/// After this many short steps, a form that can be guarded is given up for that.
const MOST_SHORT_STEPS: u64 = 4;
/// A restart multiplies the gap by this.
const WIDENING: f64 = 100.0;
/// A run that fails has found no minimum if the loss has fallen by the first of these multiples of the
/// first gap. At the second it is stopped.
const ENDLESS_FALL: [f64; 2] = [1e11, 1e60];

/// After this many iterations, a form that can be guarded is given up as well.
const MOST_UNGUARDED: u64 = 60;
/// Once a penalty has been raised this often, the constraints may contradict each other; after
/// the second number, the run is given up.
const RAISES: [u8; 2] = [5, 60];
/// A proof that is not complete waits for this many iterations for a point that is exactly on its bounds.
const WAIT: u64 = 2;

/// Is shown the number of iterations, the best parameters and their cost, and may stop the run.
pub(super) type Watcher<'w> = &'w mut dyn FnMut(u64, &[f64], f64) -> Option<Stop>;

pub(super) enum Ending {
    Stopped(Stop),
    /// The violations do not go away. The run can go on.
    InDoubt,
    TooLarge,
}

/// Tells when a run has stopped making progress, and when it needs a wider gap.
struct Pace {
    /// The last iteration that made progress, with its gap and objective.
    mark: (u64, f64, f64),
    short_steps: u64,
    short_steps_in_a_row: u64,
    /// A restart must have paid before the next one: the loss must be below this.
    restart_below: f64,
}

impl Pace {
    fn note(&mut self, iteration: u64, (gap, objective): (f64, f64), length: f64) {
        if gap < 0.5 * self.mark.1 || objective < self.mark.2 - gap {
            self.mark = (iteration, gap, objective);
        }
        self.short_steps += u64::from(length < SHORT);
        self.short_steps_in_a_row = if length < SHORT { self.short_steps_in_a_row + 1 } else { 0 };
    }

    fn is_stuck(&self, iteration: u64, can_be_guarded: bool) -> bool {
        iteration >= MOST_ITERATIONS.min(self.mark.0 + PATIENCE)
            || (can_be_guarded
                && (self.short_steps >= MOST_SHORT_STEPS || iteration >= MOST_UNGUARDED))
    }

    /// Short steps towards a far lower value mean that the gap is too small. A predicted fall of
    /// up to `degree` times the gap can come from unbalanced multipliers alone.
    fn takes_restart(&mut self, gap: f64, (predicted_fall, degree): (f64, f64), loss: f64) -> bool {
        let restarts = self.short_steps_in_a_row >= 2
            && predicted_fall > degree.max(SHORT.recip()) * gap
            && loss < self.restart_below;
        if restarts {
            (self.short_steps_in_a_row, self.restart_below, self.mark.1) =
                (0, loss - gap, f64::INFINITY);
        }
        restarts
    }
}

/// One run on one form of the problem.
pub(super) struct Run<'a> {
    problem: Problem<'a>,
    goal: Goal<'a>,
    system: System,
    point: Point,
    duals: Vec<f64>,
    /// The point with the least objective, with every excess at 0.
    best: Point,
    /// With the iteration that found it.
    certified: Option<(Certified, u64)>,
    pace: Pace,
    can_be_guarded: bool,
    first_gap: f64,
    first_loss: f64,
    /// See [`Sizes`].
    typical: f64,
    iterations: u64,
    /// How often the weight of each tie has been raised.
    raises: Vec<u8>,
    /// The last parameters inside the domain, for a form that may leave it.
    inside: Option<Vec<f64>>,
}

/// An iteration that has moved.
struct Moved {
    advance: Advance,
    gap: f64,
    predicted_fall: f64,
    stay_violated: Vec<bool>,
}

fn keep_best(best: &mut Point, tight: Point) {
    if tight.value < best.value && tight.value.is_finite() {
        *best = tight;
    }
}

impl<'a> Run<'a> {
    /// `None` if the start is not inside the domain.
    pub fn new(mut problem: Problem<'a>, goal: Goal<'a>, can_be_guarded: bool) -> Option<Self> {
        let start = first_point(&problem)?;
        penalty::set_first(&mut problem, &start)?;
        let best = problem.tighten(&start);
        // Each tie starts with a multiplier that is too large by the factor, and the gap must match their length.
        let cost = (problem.cost(&best) - problem.objective.offsets[0]).abs();
        let (mut point, duals) =
            interior(&problem, &best, penalty::FACTOR * (problem.ties.len() as f64).sqrt() * cost)?;
        let (first_gap, mut best) = (dot(&point.slacks, &duals), best);
        if problem.set_barriers(first_gap / problem.degree) {
            (point, best) = (problem.evaluate(point.variables), problem.tighten(&best));
        }
        let mark = (0, first_gap, point.value);
        Some(Self {
            pace: Pace {
                mark,
                short_steps: 0,
                short_steps_in_a_row: 0,
                restart_below: f64::INFINITY,
            },
            system: System::new(&problem),
            typical: problem.typical_offsets(&point, &duals),
            first_loss: best.value,
            certified: None,
            iterations: 0,
            raises: vec![0; problem.ties.len()],
            inside: None,
            problem,
            goal,
            point,
            duals,
            best,
            can_be_guarded,
            first_gap,
        })
    }

    pub fn go_on(&mut self, record: &mut Record, watch: Watcher<'_>) -> Ending {
        loop {
            let outcome = self.iterate(record, watch);
            record.derivatives += std::mem::take(&mut self.system.products);
            match outcome.map(|moved| self.accept(moved)) {
                Ok(true) if self.most_raises() == RAISES[0] => return Ending::InDoubt,
                Ok(_) => {}
                Err(Ending::Stopped(stop)) => return Ending::Stopped(self.conclude(stop, record)),
                Err(ending) => return ending,
            }
        }
    }

    fn most_raises(&self) -> u8 {
        self.raises.iter().copied().max().unwrap_or(0)
    }

    fn has_fallen(&self, factor: f64) -> bool {
        self.first_loss - self.best.value > factor * self.first_gap
    }

    /// Factorises, looks for a proof, and finds the next point.
    fn iterate(&mut self, record: &mut Record, watch: Watcher<'_>) -> Result<Moved, Ending> {
        let is_stuck = self.pace.is_stuck(self.iterations, self.can_be_guarded)
            || self.has_fallen(ENDLESS_FALL[1])
            || self.most_raises() >= RAISES[1];
        let Self { problem, goal, system, point, duals, best, certified, .. } = self;
        let scaling = Scaling::new(problem, &point.slacks, duals);
        let model = Linearised::new(problem, point, &scaling, duals);
        let (gap, magnitudes) = (dot(&point.slacks, duals), problem.magnitudes(point, duals));
        let sizes = Sizes { magnitudes: &magnitudes, typical: self.typical };
        if self.iterations == 0 {
            system.plan(&model).ok_or(Ending::TooLarge)?;
        }
        if !gap.is_normal() || system.factorise(&model, &magnitudes.gradient, gap).is_none() {
            return Err(Ending::Stopped(Stop::Stalled));
        }
        let mut iteration = Iteration { model: &model, system, duals, gap };
        let predictor = iteration.predict();
        (self.iterations, record.iterations) = (self.iterations + 1, record.iterations + 1);
        record.derivatives += 2;

        let size = self.first_gap.max(point.value.abs());
        if gap <= NEARLY_CLOSED.max(goal.standard.tolerance) * size
            || goal.aim == Aim::Contradiction
        {
            let known = certified.as_ref().map(|(certified, _)| certified.rank);
            let is_patient =
                certified.as_ref().is_none_or(|(_, since)| self.iterations < since + WAIT);
            let observe = &mut |tight| keep_best(best, tight);
            if let Some(new) =
                iteration.certify(&predictor, (goal, sizes), (known, is_patient), record, observe)
            {
                let is_endless = goal.convex.is_smooth()
                    && levels_off(&point.variables, &predictor.variables, &problem.ends, &|x| {
                        problem.evaluate_tight(x).value
                    });
                if new.rank >= Rank::Complete || is_endless {
                    watch(record.iterations, &new.x, new.value);
                    *certified = Some((new, self.iterations)).filter(|_| !is_endless);
                    return Err(Ending::Stopped(if is_endless {
                        Stop::NoMinimum
                    } else {
                        Stop::Converged
                    }));
                }
                *certified = Some((new, self.iterations));
            }
        }

        let is_over = is_stuck || sizes.is_exhausted(gap, point);
        let advance = if is_over { None } else { iteration.advance(&predictor) };
        if let Some(advance) = &advance {
            record.costs += advance.evaluations + 1;
            keep_best(best, problem.tighten(&advance.point));
        }
        let from_outside =
            watch(record.iterations, &best.variables[..problem.parameters()], problem.cost(best));
        // Without any violation left, there is no contradiction to find.
        if goal.aim == Aim::Contradiction && best.value <= f64::EPSILON * magnitudes.offsets {
            return Err(Ending::Stopped(from_outside.unwrap_or(Stop::Converged)));
        }
        let (Some(advance), None) = (advance, from_outside) else {
            if certified.is_none() {
                iteration.bound(&predictor, (goal, sizes), record);
            }
            return Err(Ending::Stopped(from_outside.unwrap_or(Stop::Stalled)));
        };
        let stay_violated = penalty::stay_violated(problem, point, &predictor);
        Ok(Moved { advance, gap, predicted_fall: -predictor.value, stay_violated })
    }

    /// Moves on, and returns whether a penalty was raised.
    fn accept(&mut self, Moved { advance, gap, predicted_fall, stay_violated }: Moved) -> bool {
        (self.point, self.duals) = (advance.point, advance.duals);
        self.pace.note(self.iterations, (gap, self.point.value), advance.length);
        let (problem, new_gap) = (&mut self.problem, dot(&self.point.slacks, &self.duals));
        let (x, mut is_raised) = (&self.point.variables[..problem.parameters()], false);
        let is_guarded =
            problem.stages.iter().any(|placed| matches!(placed.stage.kind, Kind::Free));
        if is_guarded && self.goal.convex.examine(x).value().is_finite() {
            self.inside = Some(x.to_vec());
        }
        if problem.set_barriers(new_gap / problem.degree) || !problem.ties.is_empty() {
            let mut variables = std::mem::take(&mut self.point.variables);
            // The violations are the objective of a contradiction, so their weights stay.
            if self.goal.aim == Aim::Minimum {
                let (iterate, ties) = (
                    (&mut variables[..], &mut self.duals[..]),
                    (&self.point.inputs[..], &stay_violated[..]),
                );
                is_raised =
                    penalty::adapt(problem, iterate, ties, (new_gap / gap, &mut self.raises));
            }
            self.point = problem.evaluate_with(variables, Some(&self.point.atoms));
            self.best = problem.tighten(if is_raised { &self.point } else { &self.best });
        }
        if is_raised {
            self.pace.mark = (self.iterations, f64::INFINITY, self.point.value);
        } else if self.pace.takes_restart(
            gap,
            (predicted_fall, self.problem.degree),
            self.best.value,
        ) && let Some(wider) = interior(&self.problem, &self.best, WIDENING * gap)
        {
            (self.point, self.duals) = wider;
        }
        is_raised
    }

    /// Leaves the result in the record. A proof outranks the reason for which the run ended.
    fn conclude(&mut self, stop: Stop, record: &mut Record) -> Stop {
        let parameters = self.problem.parameters();
        let (round, convex) = (self.goal.standard.precision, self.goal.convex);
        let best: Vec<f64> =
            self.best.variables[..parameters].iter().map(|&x| round.round(x)).collect();
        // With penalties that are too low, the form can fall where the problem itself does not.
        let is_real = || {
            let checked = convex.examine(&best).check(&mut vec![0.0; self.problem.duals]);
            checked.value < self.first_loss && self.goal.standard.is_feasible(&checked)
        };
        let has_no_minimum = stop == Stop::Stalled && self.has_fallen(ENDLESS_FALL[0]) && is_real();
        let rounding = Rank::Proven(Proof::WithinRounding);
        match self.certified.take() {
            Some((Certified { rank, x, value, multipliers }, _))
                if rank > rounding || (stop == Stop::Stalled && !has_no_minimum) =>
            {
                (record.x, record.checked_value, record.multipliers) =
                    (x, Some(value), multipliers);
                rank.stop()
            }
            _ => {
                record.x = self
                    .inside
                    .take()
                    .filter(|_| convex.examine(&best).value().is_nan())
                    .unwrap_or(best);
                record.checked_value = None;
                if has_no_minimum { Stop::NoMinimum } else { stop }
            }
        }
    }
}
