//! The check of a black box: its curvature around a point, measured afresh.
//!
//! Each probe moves along one direction and reads the change y of the gradient over the move s. The
//! directions are made conjugate (sᵢᵀyⱼ = 0), so the floor of a valley is one of them however narrow
//! it is, and Newton's step gains Σ (gᵀsᵢ)²/(2sᵢᵀyᵢ). A move is sized by what it does to the cost, so
//! the units of the variables do not matter. A move that does nothing is lengthened, which finds the
//! edge of a plateau.

mod walk;

use crate::kernel::Real;
use crate::kernel::vector::{add_scaled, dot, largest, sum_over};
use crate::precision::{narrow, widen};
use crate::solver::bounds::keep_only;
use crate::solver::position::Position;
use crate::solver::queries::{Fallible, Queries};
use walk::Side;

/// A cost is level along a variable if it stays so over this many times the variable's size,
const LEVEL_SIZES: f64 = 4.0;
/// and along a valley if the variable alone would by then have changed it this many times over.
const LEVEL_COSTS: f64 = 1e4;

/// A move s, the change y of the gradient over it, and sᵀy > 0.
pub(super) struct Secant {
    pub step: Vec<f64>,
    pub change: Vec<f64>,
    pub curvature: f64,
}

/// What a survey has found besides curvature.
#[derive(Debug, PartialEq)]
pub(super) enum Finding {
    Nothing,
    /// This move lowers the cost.
    WayDown(Vec<f64>),
    /// The cost levels off one way, ever more slowly, and rises the other way.
    Asymptote,
    Blocked,
}

/// A survey of the free variables at a point.
pub(super) struct Survey<'a, F: Real> {
    here: &'a Position<'a, F>,
    point: Vec<f64>,
    gradient: Vec<f64>,
    free: Vec<bool>,
    /// A guess at each variable's scale, for the first probe.
    scales: Vec<f64>,
    /// ε^⅔ of the cost's size. A change below that is none.
    negligible: f64,
    pub secants: Vec<Secant>,
    /// The secants that are not conjugate.
    rough: Vec<Secant>,
    /// Whether all directions could be made conjugate.
    pub is_regular: bool,
    /// Whether some probe has not met a parabola.
    pub may_have_kinks: bool,
    pub finding: Finding,
}

pub(super) fn widened<F: Real>(entries: &[F]) -> Vec<f64> {
    entries.iter().map(|&entry| widen(entry)).collect()
}

pub(super) fn narrowed<F: Real>(entries: &[f64]) -> Vec<F> {
    entries.iter().map(|&entry| narrow(entry)).collect()
}

impl<'a, F: Real> Survey<'a, F> {
    pub fn new(here: &'a Position<'a, F>, scales: Vec<f64>, negligible: f64) -> Self {
        let (point, gradient) = (widened(here.point), widened(&here.projected_gradient));
        let (secants, finding, free) = (Vec::new(), Finding::Nothing, here.free());
        Self {
            here,
            point,
            gradient,
            free,
            scales,
            negligible,
            secants,
            rough: Vec::new(),
            is_regular: true,
            may_have_kinks: false,
            finding,
        }
    }

    /// Explores a direction for each free variable, which leaves none unseen.
    pub fn explore_all(
        &mut self,
        problem: &mut Queries<'_, F>,
        needs_regular: bool,
    ) -> Fallible<()> {
        for index in (0..self.point.len()).filter(|&index| self.free[index]).collect::<Vec<_>>() {
            let mut seed = vec![0.0; self.point.len()];
            seed[index] = self.scales[index];
            self.explore(problem, seed)?;
            if needs_regular && !self.is_regular {
                break;
            }
        }
        Ok(())
    }

    /// Explores a `generic` direction, then the variables whose slope did not respond to it, and then
    /// up to `count` directions of conjugate gradients, with each variable's `response` as its unit.
    pub fn explore_some(
        &mut self,
        problem: &mut Queries<'_, F>,
        generic: &[f64],
        responses: &[f64],
        count: usize,
    ) -> Fallible<()> {
        self.explore(problem, generic.iter().zip(&self.scales).map(|(g, s)| g * s).collect())?;
        if let Some(Secant { step, change, .. }) = self.secants.first() {
            let share = self.relative(step, &self.scales);
            let is_level = |i: usize| (change[i] * self.scales[i]).abs() <= share * self.least();
            let level = (0..step.len()).map(|i| if is_level(i) { self.point[i] } else { 0.0 });
            self.explore(problem, level.collect())?;
        }
        // By Cauchy-Schwarz, Hᵢᵢ ≥ yᵢ²/sᵀy. That bounds what moving one variable at a time can gain.
        let gain = |Secant { change, curvature, .. }: &Secant| {
            0.5 * curvature
                * sum_over(
                    &self.gradient,
                    change,
                    |g, y| if g == 0.0 { 0.0 } else { (g / y).powi(2) },
                )
        };
        if self.secants.first().is_some_and(|secant| gain(secant) <= self.negligible) && count == 1
        {
            return Ok(());
        }
        for _ in 0..count {
            let mut seed = self.gradient.clone();
            for secant in &self.secants {
                let weight = dot(&seed, &secant.step) / secant.curvature;
                add_scaled(&mut seed, -weight, &secant.change);
            }
            for (entry, &response) in seed.iter_mut().zip(responses) {
                *entry = if response > 0.0 { *entry / response / response } else { 0.0 };
            }
            let known = self.secants.len();
            self.explore(problem, seed)?;
            if self.secants.len() == known {
                break;
            }
        }
        Ok(())
    }

    /// Newton's step within the directions explored, and what it gains.
    pub fn newton_step(&self) -> (Vec<f64>, f64) {
        let (mut step, mut gradient, mut gain) =
            (vec![0.0; self.point.len()], self.gradient.clone(), 0.0);
        for secant in self.secants.iter().chain(&self.rough) {
            let slope = dot(&gradient, &secant.step);
            add_scaled(&mut step, -slope / secant.curvature, &secant.step);
            add_scaled(&mut gradient, -slope / secant.curvature, &secant.change);
            gain += 0.5 * slope * (slope / secant.curvature);
        }
        (step, gain)
    }

    /// The least sᵀy that counts as curvature.
    fn least(&self) -> f64 {
        (16.0 * self.negligible).max(widen(F::min_positive_value()))
    }

    /// ε^`power` of the cost's size.
    fn share_of_cost(&self, power: f64) -> f64 {
        (self.negligible * widen(F::epsilon()).powf(power - 2.0 / 3.0)).max(self.least())
    }

    /// The largest move of a variable, in these `units`.
    fn relative(&self, step: &[f64], units: &[f64]) -> f64 {
        step.iter().zip(units).map(|(s, unit)| (s / unit).abs()).fold(0.0, f64::max)
    }

    /// Looks downhill along the part of `seed` that is conjugate to the earlier directions, and the
    /// other way too if that is level.
    fn explore(&mut self, problem: &mut Queries<'_, F>, mut seed: Vec<f64>) -> Fallible<()> {
        keep_only(&self.free, &mut seed);
        let length = self.relative(&seed, &self.scales);
        if !length.is_normal() || matches!(self.finding, Finding::WayDown(_)) {
            return Ok(());
        }
        let first = widen(F::epsilon()).powf(0.25);
        seed.iter_mut().for_each(|entry| *entry *= first / length);
        let (mut direction, mut alone) = (seed.clone(), 0.0);
        for secant in &self.secants {
            let coupling = dot(&direction, &secant.change);
            add_scaled(&mut direction, -coupling / secant.curvature, &secant.step);
            alone += coupling * (coupling / secant.curvature);
        }
        // The sᵀy of the seed `alone` tells a valley from a variable that has no effect.
        let sizes: Vec<f64> = self.point.iter().map(|x| x.abs().max(1.0)).collect();
        let mut reach = LEVEL_SIZES / self.relative(&seed, &sizes);
        if alone * reach * reach > self.least() {
            reach = reach.max((LEVEL_COSTS * self.share_of_cost(0.0) / alone).sqrt());
        }
        // Whatever the earlier directions add, the first probe stays near.
        let shrink = (16.0 * self.relative(&direction, &sizes)).recip().min(1.0);
        direction.iter_mut().for_each(|entry| *entry *= shrink);
        let (reach, alone) = (reach / shrink, alone * shrink * shrink);
        // With no slope to go by, a plateau's edge is likelier towards the origin.
        let slope = dot(&self.gradient, &direction);
        if slope > 0.0 || (slope == 0.0 && dot(&self.point, &direction) > 0.0) {
            direction.iter_mut().for_each(|entry| *entry = -*entry);
        }
        let backwards = direction.iter().map(|entry| -entry).collect();
        let ahead = self.walk(problem, direction, reach, alone)?;
        let behind = match ahead {
            Side::Rises { .. } | Side::Rough(_) | Side::Falls(_) | Side::Blocked => Side::Closed,
            _ => self.walk(problem, backwards, reach, alone)?,
        };
        self.may_have_kinks |=
            !matches!(ahead, Side::Rises { is_parabola: true, .. } | Side::Level(_));
        match (ahead, behind) {
            (Side::Falls(step), _) | (_, Side::Falls(step)) => {
                self.finding = Finding::WayDown(step)
            }
            (Side::Level(true), _) => self.finding = Finding::Asymptote,
            (Side::Blocked, _) => self.finding = Finding::Blocked,
            (Side::Level(_), Side::Edge { foot, .. })
            | (Side::Edge { foot, .. }, Side::Level(_)) => {
                // A slope that drops to zero and stays there marks a flat bottom, as of a hinge.
                let end = self.here.moved(F::one(), &narrowed(&foot));
                let gradient = problem.gradient(&end, self.here.bounds)?;
                if largest(&foot) == 0.0 || gradient.is_none_or(|g| dot(&widened(&g), &foot) != 0.0)
                {
                    self.finding = Finding::Asymptote;
                }
            }
            (Side::Rises { secant, .. } | Side::Edge { secant: Some(secant), .. }, _)
            | (_, Side::Rises { secant, .. } | Side::Edge { secant: Some(secant), .. }) => {
                self.secants.push(secant)
            }
            (Side::Rough(secant), _) | (_, Side::Rough(secant)) => {
                self.rough.push(secant);
                self.is_regular = false;
            }
            _ => {}
        }
        Ok(())
    }
}
