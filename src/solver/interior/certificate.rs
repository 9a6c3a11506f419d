//! From an iterate to a point and a dual point that pass the check.
//!
//! The predictor step gives a guess at the minimum and at its multipliers y. These are corrected until
//! ∇L + H·d = 0 for the Lagrangian L = objective − y·s and a step d. That gives the slopes of a dual
//! point, with a gap of about s·y + dᵀ·H·d/2. Only the graph's check turns it into a proof.

use super::compress::Compressed;
use super::iterate::Iteration;
use super::linearised::{Linearised, Magnitudes, NewtonStep, Scaling};
use super::problem::{Point, Problem};
use crate::kernel::vector::{add_scaled, dot};
use crate::objective::convex::{Checked, Cone, Convex, Corrections, STATIONARY};
use crate::precision::Precision;
use crate::report::Stop;
use crate::solver::standard::{Proof, Record, Standard};

/// The derivative by a kink's own variable may be this much above `STATIONARY`. It is the amount by which the kink's
/// multipliers miss their sum, and the other entries already include making up for it.
const LAXER_FOR_KINKS: f64 = 1e4;
/// The check counts the terms of a loss at each operation, so it finds about this many times more.
const TERMS: f64 = 4.0;
/// Multipliers are corrected as if the gap were at least this share of the loss, if they cannot be otherwise.
const LEAST_GAP: f64 = 1e-6;
/// The factor by which the shifts of the Newton matrix are lowered when they get in the way.
const RELIEF: f64 = 1e-4;
/// How often a dual point is refined by the check's own residual.
const REFINEMENTS: usize = 4;
/// How often the multipliers are corrected and put back in their cones.
const ROUNDS: usize = 8;

/// A way to guess the minimum from the predictor step.
///
/// Along that step, a slack or multiplier that is 0 at the minimum keeps almost none of its value,
/// one that is positive keeps all, and a pair that are both 0 keep half (Tapia's indicators).
#[derive(Clone, Copy)]
struct Guess {
    /// The share of the step that is taken.
    length: f64,
    /// A parameter goes exactly to its bound if the slack keeps less than this share,
    bounds: f64,
    /// and exactly to a kink that it alone decides, such as the 0 of a lasso penalty.
    kinks: f64,
    /// A multiplier is made 0 if it keeps less than this share.
    duals: f64,
}

const GUESSES: [Guess; 3] = [
    Guess { length: 1.0, bounds: 0.75, kinks: 0.75, duals: 0.25 },
    Guess { length: 1.0, bounds: 0.25, kinks: f64::NEG_INFINITY, duals: 0.0 },
    Guess { length: 0.0, bounds: f64::NEG_INFINITY, kinks: f64::NEG_INFINITY, duals: 0.0 },
];

/// Takes the place of a guess that lands outside the domain.
const SHORT_OF_THE_EDGE: Guess = Guess { length: 0.999, ..GUESSES[2] };

/// What a run is to prove.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Aim {
    Minimum,
    /// For a cost of 0: that no point is feasible, or else that one is.
    Contradiction,
}

pub(super) struct Goal<'s> {
    pub convex: &'s dyn Convex,
    pub standard: Standard,
    pub aim: Aim,
    pub compressed: Compressed<'s>,
}

/// What is known about a point, from the least to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Rank {
    Proven(Proof),
    /// Within the tolerance, also beside the loss without its wild targets if it has any; and active
    /// bounds are met exactly.
    Complete,
    Contradiction,
}

impl Rank {
    pub fn stop(self) -> Stop {
        match self {
            Self::Proven(proof) => proof.stop(),
            Self::Complete => Stop::Converged,
            Self::Contradiction => Stop::Infeasible,
        }
    }
}

/// A point that has passed the check.
pub(super) struct Certified {
    pub rank: Rank,
    pub x: Vec<f64>,
    pub value: f64,
    pub multipliers: Vec<f64>,
}

/// What the run knows about the sizes in its loss.
#[derive(Clone, Copy)]
pub(super) struct Sizes<'s> {
    pub magnitudes: &'s Magnitudes,
    /// The size that the loss would have if none of its constants were wild; 0 if there are none.
    pub typical: f64,
}

impl Sizes<'_> {
    /// The size of the loss without its wild targets, if it has any: the part that the parameters
    /// control, or the typical size if that is more.
    fn ordinary(&self, point: &Point) -> f64 {
        self.magnitudes.controlled(point).max(self.typical)
    }

    /// Whether a gap is so far below rounding that closing it further cannot help.
    pub fn is_exhausted(&self, gap: f64, point: &Point) -> bool {
        !gap.is_normal() || gap < 1e-4 * f64::EPSILON * self.ordinary(point).min(point.value.abs())
    }
}

impl Goal<'_> {
    /// The gap without the part that curvature adds. Violations are what a contradiction minimises.
    fn first_order_gap(&self, problem: &Problem<'_>, point: &Point, duals: &[f64]) -> f64 {
        match self.aim {
            Aim::Minimum => problem.complementarity(point, duals),
            Aim::Contradiction => dot(&point.slacks, duals),
        }
    }

    /// The rank that the check would give, if it found this gap.
    fn expected(&self, point: &Point, gap: f64, sizes: Sizes<'_>) -> Option<Rank> {
        let Standard { tolerance, precision, .. } = self.standard;
        if self.aim == Aim::Contradiction {
            return (gap < 0.5 * point.value).then_some(Rank::Contradiction);
        }
        let offsets = sizes.magnitudes.offsets;
        let terms = sizes.magnitudes.controlled(point) + offsets;
        let proofs = [1.0, TERMS]
            .map(|times| self.standard.proof(point.value, gap, [times * terms, offsets]));
        let (proof, ordinary) = (proofs[0].max(proofs[1])?, sizes.ordinary(point));
        let is_complete =
            ordinary == 0.0 || gap <= tolerance.max(precision.epsilon.sqrt()) * ordinary;
        Some(if proof == Proof::WithinTolerance && is_complete {
            Rank::Complete
        } else {
            Rank::Proven(proof)
        })
    }

    /// The most that a check allows.
    fn allowed(&self, checked: &Checked) -> Option<Rank> {
        match (self.aim, self.standard.judge(checked)) {
            (Aim::Contradiction, _) => {
                self.standard.is_contradiction(checked).then_some(Rank::Contradiction)
            }
            (Aim::Minimum, Some(Proof::WithinTolerance)) => Some(Rank::Complete),
            (Aim::Minimum, proof) => proof.map(Rank::Proven),
        }
    }
}

/// The point that `guess` gives, within the bounds and the caller's precision.
fn guessed_point(
    model: &Linearised<'_, '_>,
    step: &NewtonStep,
    guess: Guess,
    precision: Precision,
) -> Point {
    let Linearised { problem, point, .. } = *model;
    let mut variables = point.variables.clone();
    add_scaled(&mut variables, guess.length, &step.variables);
    if guess.kinks > 0.0 {
        // A parameter that the step mostly cancels is heading for 0.
        let pairs = variables.iter_mut().zip(&point.variables);
        pairs
            .filter(|(new, old)| new.abs() < guess.kinks * old.abs())
            .for_each(|(new, _)| *new = 0.0);
    }
    // The bounds are the last stage, and so have the last word.
    for placed in &problem.stages {
        for cell in placed.cells() {
            let share = if cell.cone == Cone::NonNegative { guess.bounds } else { guess.kinks };
            let vanishes =
                |at: usize| point.slacks[at] + step.slacks[at] < share * point.slacks[at];
            if !cell.slacks.clone().take(cell.cone.degree()).all(vanishes) {
                continue;
            }
            let (input, first) = (&placed.stage.input, cell.inputs.start - placed.inputs.start);
            // The parameter that alone decides a row, with the row's slope and offset.
            let line = |row: usize| match input.entries(row).next() {
                _ if input.span(row).len() > 1 => None,
                Some((index, slope)) => Some((Some(index), slope, input.offsets[row])),
                None => Some((None, 0.0, input.offsets[row])),
            };
            let mut meet = |lines: [Option<(Option<usize>, f64, f64)>; 2]| {
                if let [Some((i, a, b)), Some((j, c, d))] = lines
                    && let Some(index) = i.or(j).filter(|&index| index < problem.parameters())
                    && j.is_none_or(|j| j == index)
                    && a != c
                {
                    variables[index] = (d - b) / (a - c) + 0.0;
                }
            };
            match cell.cone {
                Cone::Max(_) => meet([line(first), line(first + 1)]),
                _ => (0..cell.inputs.len())
                    .for_each(|i| meet([line(first + i), Some((None, 0.0, 0.0))])),
            }
        }
    }
    for (x, &(lower, upper)) in variables.iter_mut().zip(&problem.ends) {
        *x = precision.round(x.max(lower).min(upper));
    }
    problem.evaluate_tight(variables)
}

fn is_below(residual: &[f64], share: f64, magnitudes: &[f64]) -> bool {
    residual.iter().zip(magnitudes).all(|(entry, magnitude)| entry.abs() <= share * magnitude)
}

fn project(
    problem: &Problem<'_>,
    duals: &mut [f64],
    (earlier, share): (&[f64], f64),
    dropped: &mut [bool],
) {
    problem.for_each_cell(|cell| {
        let at = cell.slacks;
        cell.cone.project(&mut duals[at.clone()], (&earlier[at.clone()], share), &mut dropped[at]);
    });
}

/// Multipliers for the cones, and which of them are held at 0.
struct Multipliers {
    duals: Vec<f64>,
    dropped: Vec<bool>,
}

/// The result of a check, with the dual point, and the gap that the solver expected.
struct Attempt {
    checked: Checked,
    duals: Vec<f64>,
    estimate: f64,
}

impl Iteration<'_, '_> {
    /// A point near the end of `predictor` about which more than `known` can be proven. Every point
    /// tried is shown to `observe`. While `is_patient`, only a point with the step and all its zeros is complete.
    pub fn certify(
        &mut self,
        predictor: &NewtonStep,
        (goal, sizes): (&Goal<'_>, Sizes<'_>),
        (known, is_patient): (Option<Rank>, bool),
        record: &mut Record,
        observe: &mut dyn FnMut(Point),
    ) -> Option<Certified> {
        let (problem, precision) = (self.model.problem, goal.standard.precision);
        let (mut best, mut snapped): (Option<Certified>, Option<Vec<f64>>) = (None, None);
        for guess in GUESSES {
            let known = best.as_ref().map(|best| best.rank).or(known);
            if known >= Some(Rank::Complete) {
                break;
            }
            let mut point = guessed_point(self.model, predictor, guess, precision);
            if !point.value.is_finite() && guess.kinks < 0.0 && guess.length > 0.0 {
                point = guessed_point(self.model, predictor, SHORT_OF_THE_EDGE, precision);
            }
            let x = point.variables[..problem.parameters()].to_vec();
            let snapped = snapped.get_or_insert_with(|| x.clone());
            let lacks_zeros = snapped.iter().zip(&x).any(|(&zero, &x)| zero == 0.0 && x != 0.0);
            let is_capped = (guess.length == 0.0 || lacks_zeros) && is_patient;
            let most = match goal.aim {
                Aim::Minimum if is_capped => Rank::Proven(Proof::WithinTolerance),
                _ => Rank::Contradiction,
            };
            // A loss of exactly 0 may allow no gap at all, so the multipliers that halve go too.
            let share = if point.value == 0.0 { guess.duals.max(guess.kinks) } else { guess.duals };
            let multipliers = self.multipliers(predictor, 1.0, share);
            let expected = |gap: f64| goal.expected(&point, gap, sizes).min(Some(most));
            let first_gap = goal.first_order_gap(problem, &point, &multipliers.duals);
            let is_promising = |gap: f64| expected(gap) > known;
            if is_promising(first_gap)
                && let Some(mut attempt) =
                    self.attempt(&point, multipliers, (goal, sizes), &is_promising)
            {
                record.note(&attempt.checked);
                let rank = goal.allowed(&attempt.checked).min(expected(attempt.estimate));
                let multipliers = attempt.duals[..goal.convex.multipliers()].to_vec();
                // A dual point serves for any point, and so perhaps for the one with exact zeros.
                let is_worth_it = lacks_zeros
                    && goal.expected(&point, attempt.estimate, sizes) == Some(Rank::Complete);
                let other =
                    is_worth_it.then(|| goal.convex.examine(snapped).check(&mut attempt.duals));
                let is_complete = |other: &Checked| {
                    let gap = other.gap + f64::EPSILON * other.terms;
                    goal.allowed(other).min(goal.expected(&point, gap, sizes))
                        == Some(Rank::Complete)
                };
                if let Some(other) = other.filter(is_complete) {
                    record.note(&other);
                    let (rank, x) = (Rank::Complete, snapped.clone());
                    best = Some(Certified { rank, x, value: other.value, multipliers });
                } else if let Some(rank) = rank.filter(|&rank| Some(rank) > known) {
                    best = Some(Certified { rank, x, value: attempt.checked.value, multipliers });
                }
            }
            // The guesses differ little, so far from a proof one is enough.
            let is_far =
                point.value.is_finite() && expected(1e-3 * first_gap.min(self.gap)).is_none();
            record.costs += 1;
            observe(point);
            if is_far {
                break;
            }
        }
        best
    }

    /// Notes whatever gap the iterate can give, and its multipliers, for a run that ends unproven.
    pub fn bound(
        &mut self,
        predictor: &NewtonStep,
        (goal, sizes): (&Goal<'_>, Sizes<'_>),
        record: &mut Record,
    ) {
        let point = self.model.problem.tighten(self.model.point);
        let multipliers = self.multipliers(predictor, self.lengths(predictor, 0.9)[1], 0.0);
        if let Some(attempt) = self.attempt(&point, multipliers, (goal, sizes), &|_| true) {
            record.note(&attempt.checked);
            record.multipliers = attempt.duals[..goal.convex.multipliers()].to_vec();
        }
    }

    /// Those after a step of this length, without the ones that keep at most `share` of their value.
    fn multipliers(&self, step: &NewtonStep, length: f64, share: f64) -> Multipliers {
        let (mut duals, mut dropped) = (self.duals.to_vec(), vec![false; self.duals.len()]);
        add_scaled(&mut duals, length, &step.duals);
        project(self.model.problem, &mut duals, (self.duals, share), &mut dropped);
        Multipliers { duals, dropped }
    }

    /// Corrects the multipliers until the Lagrangian is stationary, and checks `point` with them if the
    /// gap that they give is promising.
    fn attempt(
        &mut self,
        point: &Point,
        Multipliers { mut duals, mut dropped }: Multipliers,
        (goal, sizes): (&Goal<'_>, Sizes<'_>),
        is_promising: &dyn Fn(f64) -> bool,
    ) -> Option<Attempt> {
        let Linearised { problem, scaling, .. } = *self.model;
        let (mut total, mut magnitudes) =
            (NewtonStep::zero(problem), sizes.magnitudes.gradient.clone());
        problem.for_each_cell(|cell| magnitudes[cell.atom] *= LAXER_FOR_KINKS);
        let (first_duals, mut own_scaling) = (duals.clone(), None);
        // On the edge of the domain there is no Newton model, but the iterate's gives a dual point too.
        let has_model = || {
            Linearised::new(problem, point, scaling, &duals).diagonals.iter().all(|d| d.is_finite())
        };
        let centre = if point.is_regular() && has_model() { point } else { self.model.point };
        let (mut attempt, mut last, shifts) =
            (None, (f64::INFINITY, 0), self.system.shifts.clone());
        for round in 1..=ROUNDS {
            let mut model = Linearised::new(
                problem,
                centre,
                own_scaling.as_ref().unwrap_or(scaling),
                &first_duals,
            );
            model.dropped.clone_from(&dropped);
            let gradient = model.gradient(&duals, &total.curvatures);
            if own_scaling.is_some() && self.system.refactorise(&model).is_none() {
                break;
            }
            if is_below(&gradient, STATIONARY, &magnitudes) || round == ROUNDS {
                let estimate =
                    goal.first_order_gap(problem, point, &duals) + 0.5 * total.curvature().abs();
                if is_promising(estimate) {
                    let mut dual_point = model.dual_point((1.0, &duals, &total.curvatures));
                    add_scaled(&mut total.variables, 1.0, &centre.variables);
                    goal.compressed.set_slopes(
                        &mut dual_point,
                        &total.variables[..problem.parameters()],
                        1.0,
                    );
                    let checked = self.refine(&model, point, &mut dual_point, (goal, magnitudes));
                    attempt = Some(Attempt { checked, duals: dual_point, estimate });
                }
                break;
            }
            let worst = gradient
                .iter()
                .zip(&magnitudes)
                .fold(0.0, |worst, (r, size)| (r / size).abs().max(worst));
            let held = dropped.iter().filter(|&&is_dropped| is_dropped).count();
            // Nothing else has held the last correction back, so the shifts drown a real curvature.
            let is_damped = worst > 0.1 * last.0 && held == last.1;
            last = (worst, held);
            let mut step = NewtonStep::zero(problem);
            let is_solved = |residual: &[f64], _| is_below(residual, 0.5 * STATIONARY, &magnitudes);
            let is_solved = self.system.solve([&model, self.model], gradient, &mut step, is_solved);
            if is_solved {
                total.add(1.0, &step);
                add_scaled(&mut duals, 1.0, &step.duals);
                project(problem, &mut duals, (self.duals, 0.0), &mut dropped);
            } else if own_scaling.is_some() {
                break;
            }
            if is_damped {
                self.system.shifts.iter_mut().for_each(|shift| *shift *= RELIEF);
            }
            if !is_solved || is_damped || own_scaling.is_some() {
                own_scaling = Some(self.scaling_without(&dropped));
            }
        }
        if own_scaling.is_some() {
            self.system.shifts = shifts;
            self.system.refactorise(self.model);
        }
        attempt
    }

    /// Checks `point`. The check finds the residual of the dual point from the user's own data, so
    /// correcting for that also mends what the epigraph form has lost to rounding.
    fn refine(
        &mut self,
        model: &Linearised<'_, '_>,
        point: &Point,
        duals: &mut [f64],
        (goal, mut magnitudes): (&Goal<'_>, Vec<f64>),
    ) -> Checked {
        let (problem, mut corrections) = (model.problem, Corrections::default());
        let examined = goal.convex.examine(&point.variables[..problem.parameters()]);
        let mut checked = examined.check(duals);
        for _ in 0..REFINEMENTS {
            if checked.is_stationary() || goal.allowed(&checked) >= Some(Rank::Complete) {
                break;
            }
            let (mut gradient, mut step) = (checked.residual, NewtonStep::zero(problem));
            gradient.resize(problem.atoms, 0.0);
            magnitudes[..problem.parameters()].copy_from_slice(&checked.magnitudes);
            let is_solved =
                |residual: &[f64], _| is_below(residual, 0.25 * STATIONARY, &magnitudes);
            self.system.solve([model, self.model], gradient, &mut step, is_solved);
            let mut change = model.dual_point((0.0, &step.duals, &step.curvatures));
            goal.compressed.set_slopes(&mut change, &step.variables[..problem.parameters()], 0.0);
            corrections.add(duals, &change);
            checked = examined.check(duals);
        }
        checked
    }

    /// In a direction that only dropped multipliers hold, the iteration's factorisation is a poor
    /// preconditioner, as it is once active constraints drown the curvature. This is the scaling for a
    /// better one.
    fn scaling_without(&self, dropped: &[bool]) -> Scaling {
        let kept = |(&y, &is_dropped): (&f64, &bool)| {
            if is_dropped { f64::EPSILON.powi(2) * y } else { y }
        };
        let duals: Vec<f64> = self.duals.iter().zip(dropped).map(kept).collect();
        let point = self.model.point;
        let widening = (LEAST_GAP * point.value.abs() / self.gap).max(1.0);
        let slacks: Vec<f64> = point.slacks.iter().map(|slack| widening * slack).collect();
        Scaling::new(self.model.problem, &slacks, &duals)
    }
}
