//! Solving the Newton system K·d = −gradient, by preconditioned conjugate gradients.
//!
//! The products with K are exact. The preconditioner is a Cholesky factorisation of K where that is
//! affordable, and then one iteration is usually enough. Further ones recover the digits that forming
//! K loses.

mod core;
mod factor;
mod fold;
mod ordering;
mod terms;

use super::linearised::{Linearised, NewtonStep};
use super::problem::Problem;
use crate::kernel::vector::{add_scaled, update};
use crate::linalg::ConjugateGradients;
use crate::objective::convex::Kind;
pub(in crate::solver) use ordering::LARGEST_CORE;

use factor::SparseLdl;
use terms::{Terms, Treatment};

/// A dense matrix of this order is factorised in about the time of a pass over its terms.
const SMALL_ORDER: usize = 200;
/// Beyond this order, a diagonal for XᵀDX is tried before a factorisation.
const LARGE_ORDER: usize = 1000;
/// Rows with at most this many entries, as in a difference operator, give a sparse factor.
const SHORT_ROW: usize = 5;
/// Iterations allowed with a factorisation, before a diagonal is given up for one, and without one.
/// A sixth of that may pass without the residual's energy halving.
const ITERATIONS: [usize; 3] = [24, 150, 3000];

/// Rounding errors of the gradient must not drive long steps in directions without curvature. So the
/// diagonal gets this share of g²/gap, which is about the curvature of active constraints whose
/// gradients add up to g.
const SHIFT: f64 = 1e-20;

pub(super) struct System {
    /// For each stage; only those of products matter.
    treatments: Vec<Treatment>,
    /// Better treatments, for when these take too many iterations.
    reserve: Option<Vec<Treatment>>,
    terms: Terms,
    /// What is added to the diagonal of K, for each atom.
    pub shifts: Vec<f64>,
    factor: Option<SparseLdl>,
    /// Whether borders have proved too inaccurate, so that the parameters are factorised as a dense matrix.
    is_dense: bool,
    /// Whether the factorisation alone has solved a system since it was made.
    is_accurate: bool,
    /// The length of the last step of conjugate gradients.
    last_length: f64,
    /// The products with K so far.
    pub products: u64,
}

impl System {
    pub fn new(problem: &Problem<'_>) -> Self {
        let choose = |kind: &Kind<'_>, order: usize| {
            let Kind::Product(matrix) = kind else { return (Treatment::Fold, Treatment::Fold) };
            let (rows, columns) = (matrix.shape.rows, matrix.shape.columns);
            let per_row = matrix.values().iter().filter(|value| **value != 0.0).count() / rows;
            let is_tall_and_dense = 2 * rows >= columns && 8 * per_row >= columns;
            let exact = if order <= SMALL_ORDER || is_tall_and_dense {
                Treatment::Fold
            } else {
                Treatment::Expand
            };
            let is_cheap = order.min(rows * (order / columns)) <= SMALL_ORDER
                || order <= LARGE_ORDER
                || per_row <= SHORT_ROW;
            (if is_cheap { exact } else { Treatment::Diagonal }, exact)
        };
        let (treatments, exact): (Vec<_>, Vec<_>) = problem
            .stages
            .iter()
            .map(|placed| choose(&placed.stage.kind, placed.inputs.len()))
            .unzip();
        let reserve = (exact != treatments).then_some(exact);
        Self {
            treatments,
            reserve,
            terms: Terms::default(),
            shifts: Vec::new(),
            factor: None,
            is_dense: false,
            is_accurate: false,
            last_length: 0.0,
            products: 0,
        }
    }

    /// Plans the factorisation with the first treatments that are affordable, if any is.
    pub fn plan(&mut self, model: &Linearised<'_, '_>) -> Option<()> {
        let all = |treatment: Treatment| vec![treatment; self.treatments.len()];
        for treatments in
            [self.treatments.clone(), all(Treatment::Expand), all(Treatment::Diagonal)]
        {
            if self.adopt(model, treatments).is_some() {
                return Some(());
            }
        }
        None
    }

    fn adopt(&mut self, model: &Linearised<'_, '_>, treatments: Vec<Treatment>) -> Option<()> {
        self.terms.collect(model, &treatments)?;
        self.factor =
            Some(SparseLdl::plan(model.problem, &self.terms, &treatments, self.is_dense)?);
        self.treatments = treatments;
        Some(())
    }

    /// Factorises the model's matrix; `None` if it is not finite. `magnitudes` are those of the terms
    /// of the gradient.
    pub fn factorise(
        &mut self,
        model: &Linearised<'_, '_>,
        magnitudes: &[f64],
        gap: f64,
    ) -> Option<()> {
        self.is_accurate = false;
        self.shifts.clear();
        self.shifts.extend(magnitudes.iter().map(|g| SHIFT * g * (g / gap)));
        self.refactorise(model)
    }

    /// Factorises another model's matrix, with the same shifts.
    pub fn refactorise(&mut self, model: &Linearised<'_, '_>) -> Option<()> {
        self.terms.collect(model, &self.treatments)?;
        self.factor.as_mut()?.factorise(model.problem, &self.terms, &self.treatments, &self.shifts)
    }

    /// The d with K·d = −`gradient`, to within a residual r with rᵀ·K⁻¹·r ≤ `accuracy`·min(`mu`, that
    /// of the gradient/100). One system for each factorisation is checked.
    pub fn step(
        &mut self,
        model: &Linearised<'_, '_>,
        gradient: Vec<f64>,
        accuracy: f64,
        mu: f64,
    ) -> NewtonStep {
        let mut step = NewtonStep::zero(model.problem);
        if let Some(factor) = self.factor.as_ref().filter(|_| self.is_accurate) {
            add_scaled(
                &mut step.variables,
                -1.0,
                &factor.solve(model.problem, &self.treatments, &gradient),
            );
            model.propagate(&mut step);
            return step;
        }
        let (before, mut first) = (self.products, None);
        let is_solved = |_: &[f64], energy: f64| {
            energy <= accuracy * mu.min(0.01 * *first.get_or_insert(energy))
        };
        let solved = self.solve([model; 2], gradient.clone(), &mut step, is_solved);
        let has_borders = self.factor.as_ref().is_some_and(SparseLdl::has_borders);
        if !solved && has_borders && !self.is_dense && model.problem.parameters() <= LARGE_ORDER {
            self.is_dense = true;
            self.adopt(model, self.treatments.clone());
            if self.refactorise(model).is_some() {
                return self.step(model, gradient, accuracy, mu);
            }
        }
        // If the best length of the one step taken was not about 1, the factorisation is off in scale.
        self.is_accurate =
            solved && self.products == before + 1 && (self.last_length - 1.0).abs() < accuracy;
        step
    }

    /// Adds to `step` the d with K·d = −`gradient`, until `is_solved(r, rᵀ·M⁻¹·r)` holds for the
    /// residual r and the preconditioner M. Returns whether it does. `factorised` is the model that M
    /// comes from.
    pub fn solve(
        &mut self,
        [model, factorised]: [&Linearised<'_, '_>; 2],
        gradient: Vec<f64>,
        step: &mut NewtonStep,
        mut is_solved: impl FnMut(&[f64], f64) -> bool,
    ) -> bool {
        let mut residual = gradient;
        if self.iterate(model, &mut residual, step, &mut is_solved) {
            return true;
        }
        let Some(treatments) = self.reserve.take() else { return false };
        self.adopt(factorised, treatments);
        self.refactorise(factorised).is_some()
            && self.iterate(model, &mut residual, step, &mut is_solved)
    }

    fn iterate(
        &mut self,
        model: &Linearised<'_, '_>,
        residual: &mut Vec<f64>,
        step: &mut NewtonStep,
        is_solved: &mut dyn FnMut(&[f64], f64) -> bool,
    ) -> bool {
        let Some(factor) = &self.factor else { return false };
        let is_approximate = self.terms.is_approximate;
        let limit =
            ITERATIONS[if self.reserve.is_some() { 1 } else { 2 * usize::from(is_approximate) }];
        let mut direction = NewtonStep::zero(model.problem);
        let (mut least_energy, mut least_at) = (f64::INFINITY, 0);
        // The recurrence solves K·x = gradient, and d is −x.
        let mut system = ConjugateGradients::new(std::mem::take(residual));
        let solved = (0..limit).find_map(|iteration| {
            let energy =
                system.aim(&factor.solve(model.problem, &self.treatments, &system.residual));
            // Rounding has made the preconditioner indefinite.
            if energy < 0.0 {
                return Some(false);
            }
            if energy == 0.0 || is_solved(&system.residual, energy) {
                return Some(true);
            }
            if energy < 0.5 * least_energy {
                (least_energy, least_at) = (energy, iteration);
            } else if iteration > least_at + limit / 6 {
                return Some(false);
            }
            direction.variables.copy_from_slice(&system.search);
            model.propagate(&mut direction);
            let mut product = model.product(&direction);
            update(&mut product, &self.shifts, &system.search, |sum, shift, d| sum + shift * d);
            self.products += 1;
            let Some(length) = system.advance(&product) else {
                // Without curvature there is no best length, but the direction still leads downhill.
                if iteration == 0 && energy > 0.0 {
                    step.add(-1.0, &direction);
                }
                return Some(false);
            };
            step.add(-length, &direction);
            self.last_length = length;
            None
        });
        *residual = system.residual;
        solved == Some(true)
    }
}
