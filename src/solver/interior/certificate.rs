//! Proving a point optimal, by weak duality.
//!
//! For multipliers y in the cones, the least value of L = objective − y·s is a lower bound on the
//! loss. If ∇L + H·d = 0 at a point with every excess at 0, the loss there is within
//! s·y + dᵀ·H·d/2 of that bound: exactly so for a piecewise linear or quadratic loss, and to second
//! order for another. No term is negative, so nothing large cancels.

use super::iterate::Iteration;
use super::linearised::{Linearised, Magnitudes, NewtonStep, Scaling};
use super::problem::{Point, Problem};
use crate::kernel::vector::{add_scaled, dot};
use crate::objective::kinks::Cone;
use crate::precision::Precision;

/// An entry of ∇L + H·d counts as 0 below this share of the sum of its terms' magnitudes. The proof is
/// then exact for data that differ from the given ones by as little.
const STATIONARY: f64 = 64.0 * f64::EPSILON;
/// The entry for a kink's own variable may be this much larger. It is the amount by which the kink's
/// multipliers miss their sum, and the other entries already include making up for it.
const LAXER_FOR_KINKS: f64 = 1e4;
/// The rounding of a loss, in units in the last place of the sum of its terms' magnitudes.
const ROUNDING: f64 = 8.0;
/// How often the multipliers are corrected and put back in their cones.
const ROUNDS: usize = 8;

/// A way to guess the minimum from the predictor step.
///
/// Along that step, a slack or multiplier that is 0 at the minimum keeps almost none of its value,
/// one that is positive keeps all, and a pair that are both 0 keep half (Tapia's indicators).
#[derive(Clone, Copy)]
struct Guess {
    /// Whether the step is taken.
    takes_step: bool,
    /// A parameter goes exactly to its bound if the slack keeps less than this share,
    bounds: f64,
    /// and exactly to a kink that it alone decides, such as the 0 of a lasso penalty.
    kinks: f64,
    /// A multiplier is made 0 if it keeps less than this share.
    duals: f64,
}

const GUESSES: [Guess; 3] = [
    Guess { takes_step: true, bounds: 0.75, kinks: 0.75, duals: 0.25 },
    Guess { takes_step: true, bounds: 0.25, kinks: f64::NEG_INFINITY, duals: 0.0 },
    Guess { takes_step: false, bounds: f64::NEG_INFINITY, kinks: f64::NEG_INFINITY, duals: 0.0 },
];

/// What is proven about a point, from the least to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Proof {
    /// The gap is within the rounding of the loss, which is more than the tolerance.
    WithinRounding,
    /// The gap is within the tolerance, relative to the loss.
    WithinTolerance,
    /// It is also small beside the loss without its wild targets, if it has any, and active bounds are met exactly.
    Complete,
}

/// What a gap is measured against.
#[derive(Clone, Copy)]
pub(super) struct Standard {
    pub tolerance: f64,
    pub precision: Precision,
    /// The magnitude of the loss at the start.
    pub start: f64,
    /// The size that the loss would have if none of its constants were wild; 0 if there are none.
    pub typical: f64,
}

impl Standard {
    /// The size of the loss without its wild targets, if it has any: the part that the parameters
    /// control, or the typical size if that is more.
    fn ordinary(&self, point: &Point, magnitudes: &Magnitudes) -> f64 {
        magnitudes.controlled(point).max(self.typical)
    }

    /// Whether a gap is so far below rounding that closing it further cannot help.
    pub fn is_exhausted(&self, gap: f64, point: &Point, magnitudes: &Magnitudes) -> bool {
        let scale = self.ordinary(point, magnitudes).min(point.value.abs());
        !gap.is_normal() || gap < 1e-4 * f64::EPSILON * scale
    }
}

/// The largest gap for each kind of proof.
struct Allowances([(Proof, f64); 3]);

impl Allowances {
    fn new(standard: &Standard, point: &Point, magnitudes: &Magnitudes) -> Self {
        let Standard { tolerance, precision: Precision { epsilon, .. }, start, .. } = *standard;
        let (controlled, loss) = (magnitudes.controlled(point), point.value.abs());
        let rounding = ROUNDING * epsilon * (controlled + magnitudes.offsets);
        // A minimum of 0 has no relative error, so it is met to rounding. Parameters that have drifted
        // far along a flat direction must not make that test lax.
        let is_zero = loss <= rounding.min(epsilon.powf(0.75) * (magnitudes.offsets + start));
        let attainable = if is_zero { rounding } else { rounding.min(epsilon.sqrt() * loss) };
        let within = attainable.max(tolerance * loss);
        // Nothing is claimed of a loss that has lost half its digits to cancellation.
        let is_resolved = is_zero || rounding <= ROUNDING * tolerance.max(epsilon.sqrt()) * loss;
        let within = if is_resolved { within } else { f64::NEG_INFINITY };
        let ordinary = standard.ordinary(point, magnitudes);
        let complete = if ordinary > 0.0 {
            within.min(tolerance.max(epsilon.sqrt()) * ordinary)
        } else {
            within
        };
        Self([
            (Proof::Complete, complete),
            (Proof::WithinTolerance, within),
            (Proof::WithinRounding, rounding),
        ])
    }

    fn proof(&self, gap: f64) -> Option<Proof> {
        self.0.iter().find(|(_, allowed)| gap <= *allowed).map(|(proof, _)| *proof)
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
    if guess.takes_step {
        add_scaled(&mut variables, 1.0, &step.variables);
    }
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
        *x = precision.round(*x).clamp(lower, upper);
    }
    problem.evaluate_tight(variables)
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

impl Iteration<'_, '_> {
    /// A point near the end of `predictor` about which more than `known` can be proven. Every point
    /// tried is shown to `observe`.
    pub fn certify(
        &mut self,
        predictor: &NewtonStep,
        (standard, magnitudes): (&Standard, &Magnitudes),
        known: Option<Proof>,
        mut observe: impl FnMut(Point),
    ) -> Option<(Proof, Point)> {
        let problem = self.model.problem;
        let mut best: Option<(Proof, Point)> = None;
        for guess in GUESSES {
            let known = best.as_ref().map(|best| best.0).or(known);
            let most = if guess.takes_step { Proof::Complete } else { Proof::WithinTolerance };
            if known >= Some(most) {
                break;
            }
            let point = guessed_point(self.model, predictor, guess, standard.precision);
            let allowances = Allowances::new(standard, &point, magnitudes);
            let (mut duals, mut dropped) = (self.duals.to_vec(), vec![false; problem.slacks]);
            add_scaled(&mut duals, 1.0, &predictor.duals);
            // A loss of exactly 0 may allow no gap at all, so the multipliers that halve go too.
            let share = if point.value == 0.0 { guess.duals.max(guess.kinks) } else { guess.duals };
            project(problem, &mut duals, (self.duals, share), &mut dropped);
            let proof = |gap: f64| allowances.proof(gap).map(|proof| proof.min(most));
            let first_gap = dot(&point.slacks, &duals);
            if point.value.is_finite() && proof(first_gap) > known {
                let gap = self.duality_gap(&point, (duals, dropped), &magnitudes.gradient);
                if let Some(proof) = gap.and_then(proof).filter(|proof| Some(*proof) > known) {
                    best = Some((proof, point.clone()));
                }
            }
            observe(point);
            // The guesses differ little, so far from a proof one is enough.
            if first_gap.is_finite() && allowances.proof(1e-3 * first_gap.min(self.gap)).is_none() {
                break;
            }
        }
        best
    }

    /// Corrects the multipliers until the Lagrangian is stationary, and returns the gap. The curvature
    /// term is doubled, for what the second-order model may miss.
    fn duality_gap(
        &mut self,
        point: &Point,
        (mut duals, mut dropped): (Vec<f64>, Vec<bool>),
        magnitudes: &[f64],
    ) -> Option<f64> {
        let Linearised { problem, scaling, .. } = *self.model;
        let (mut total, mut magnitudes) = (NewtonStep::zero(problem), magnitudes.to_vec());
        problem.for_each_cell(|cell| magnitudes[cell.atom] *= LAXER_FOR_KINKS);
        let (first_duals, mut own_scaling) = (duals.clone(), None);
        let is_below = |residual: &[f64], share: f64| {
            residual
                .iter()
                .zip(&magnitudes)
                .all(|(entry, magnitude)| entry.abs() <= share * magnitude)
        };
        let mut gap = None;
        for _ in 0..ROUNDS {
            let mut model = Linearised::new(
                problem,
                point,
                own_scaling.as_ref().unwrap_or(scaling),
                &first_duals,
            );
            model.dropped.clone_from(&dropped);
            let gradient = model.gradient(&duals, &total.curvatures);
            if is_below(&gradient, STATIONARY) {
                gap = Some(dot(&point.slacks, &duals) + total.curvature().abs());
                break;
            }
            if own_scaling.is_some() && self.system.refactorise(&model).is_none() {
                break;
            }
            let mut step = NewtonStep::zero(problem);
            let is_solved = |residual: &[f64], _| is_below(residual, 0.5 * STATIONARY);
            let is_solved = self.system.solve([&model, self.model], gradient, &mut step, is_solved);
            if is_solved {
                total.add(1.0, &step);
                add_scaled(&mut duals, 1.0, &step.duals);
                project(problem, &mut duals, (self.duals, 0.0), &mut dropped);
            } else if own_scaling.is_some() {
                break;
            }
            if !is_solved || own_scaling.is_some() {
                own_scaling = Some(self.scaling_without(&dropped));
            }
        }
        if own_scaling.is_some() {
            self.system.refactorise(self.model);
        }
        gap
    }

    /// In a direction that only dropped multipliers hold, the iteration's factorisation is a poor
    /// preconditioner. This is the scaling for a better one.
    fn scaling_without(&self, dropped: &[bool]) -> Scaling {
        let kept = |(&y, &is_dropped): (&f64, &bool)| {
            if is_dropped { f64::EPSILON.powi(2) * y } else { y }
        };
        let duals: Vec<f64> = self.duals.iter().zip(dropped).map(kept).collect();
        Scaling::new(self.model.problem, &self.model.point.slacks, &duals)
    }
}
