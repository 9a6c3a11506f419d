//! A dual point for a smooth graph, from Newton's method.
//!
//! The derivatives at a point fall short of a dual point by the gradient g. Their first-order change
//! along the Newton step −H⁻¹·g makes that up exactly. The check makes up for the slope of a parameter
//! that is squared, so with a ridge penalty it is often enough to solve for the intercept.

use super::check::Check;
use super::form::Form;
use crate::autodiff::evaluate::linear_model::LinearModel;
use crate::autodiff::evaluate::workspace::Stage;
use crate::kernel::vector::{add_scaled, dot};
use crate::limits::check_entries;
use crate::linalg::{ConjugateGradients, cholesky};
use crate::objective::convex::{Corrections, Proposal, STATIONARY};

/// Up to this many parameters that are not squared are solved for on their own.
const FEW_LOOSE: usize = 64;
/// Their residual is reduced by this factor, which from near a minimum ends below rounding.
const REDUCTION: f64 = 1e-10;
/// A Gram matrix takes about as long as one product with the Hessian for this many of its columns.
const COLUMNS_PER_PRODUCT: usize = 8;
/// Conjugate gradients are cheaper than a large factorisation if the gap has to fall by no more than this.
const FEW_DIGITS: f64 = 1e6;
/// A factor with weak pivots only preconditions, for at most this many iterations, until the residual's
/// energy has fallen by this factor.
const PRECONDITIONED: (usize, f64) = (8, 1e-8);
const ROUNDS: usize = 4;

struct Newton<'c, 's, 'a> {
    at: &'c mut Check<'s, 'a>,
    /// The parameters that no bound holds.
    is_free: Vec<bool>,
    duals: Vec<f64>,
    step: Vec<f64>,
    gain: Option<f64>,
    corrections: Option<Corrections>,
}

/// In products with the Hessian.
pub(super) fn hessian_cost(form: &Form<'_>) -> usize {
    let (program, size) = (&*form.program, form.ends.len());
    let data: usize = form.data().map(|(matrix, width)| matrix.values().len() * width).sum();
    let has_gram =
        form.data().all(|(matrix, _)| matrix.has_gram()) && LinearModel::find(program).is_some();
    let elimination =
        size.saturating_pow(3) / (3 * COLUMNS_PER_PRODUCT) / (program.entry_count() + data).max(1);
    elimination.saturating_add(if has_gram { size / COLUMNS_PER_PRODUCT } else { size })
}

pub(super) fn propose(at: &mut Check<'_, '_>, goal: f64, effort: usize) -> Proposal {
    let (form, size) = (at.form, at.point.len());
    at.workspace.prepare(&form.program, &at.point, Stage::SecondOrder);
    let (squares, mut gradient) = (squares(at), vec![0.0; size]);
    at.workspace.adjoints.copy_parameters(&form.program, &mut gradient);
    let is_held = |((&x, &(lower, upper)), &g): ((&f64, &(f64, f64)), &f64)| {
        (x <= lower && g >= 0.0) || (x >= upper && g <= 0.0)
    };
    let is_free: Vec<bool> =
        at.point.iter().zip(&form.ends).zip(&gradient).map(|entry| !is_held(entry)).collect();
    let is_loose: Vec<bool> =
        squares.iter().zip(&is_free).map(|(&square, &is_free)| is_free && square == 0.0).collect();
    let loose = is_loose.iter().filter(|&&is_loose| is_loose).count();
    let has_few_loose = loose <= FEW_LOOSE && squares.iter().any(|&square| square > 0.0);
    // The part of the gap that these slopes give, apart from those that are 0 to rounding or will be made so.
    let fall = |slopes: &[f64], magnitudes: &[f64]| -> f64 {
        let counts = |&j: &usize| {
            slopes[j].abs() > 0.25 * STATIONARY * magnitudes.get(j).unwrap_or(&0.0)
                && !(has_few_loose && is_loose[j])
        };
        (0..size).filter(counts).map(|j| 0.5 * slopes[j] * slopes[j] / squares[j]).sum()
    };

    let mut newton =
        Newton { at, is_free, duals: vec![], step: vec![0.0; size], gain: None, corrections: None };
    (newton.duals, gradient) = (newton.slopes(false), masked(&gradient, &newton.is_free));
    let factor = match fall(&gradient, &[]) / goal {
        ..=0.5 => None,
        ..=FEW_DIGITS => newton.factorise(effort / 8),
        _ => newton.factorise(effort),
    };
    let (mut budget, mut checked) = (effort, None);
    if factor.is_none() && !has_few_loose {
        checked = Some(newton.at.bound(&mut newton.duals));
    }
    for _ in 0..ROUNDS {
        let magnitudes = checked.as_ref().map_or(&[][..], |checked| &checked.magnitudes);
        let (solution, rest) = match &factor {
            Some(factor) => (newton.solve(factor, &gradient), None),
            None => {
                let is_solved = |residual: &[f64]| fall(residual, magnitudes) <= 0.5 * goal;
                let (solution, rest) =
                    newton.iterate(&newton.is_free.clone(), &gradient, &mut budget, &is_solved);
                (solution, Some(rest).filter(|_| has_few_loose))
            }
        };
        newton.correct(&solution);
        match rest {
            Some(rest) => newton.settle(&is_loose, &rest, magnitudes),
            None => *newton.gain.get_or_insert(0.0) += 0.5 * dot(&gradient, &solution),
        }
        if checked.is_none() && newton.gain > Some(goal) {
            break;
        }
        let latest = checked.insert(newton.at.bound(&mut newton.duals));
        gradient = masked(&latest.residual, &newton.is_free);
        let is_left = |(r, size): (&f64, &f64)| r.abs() > STATIONARY * size;
        if latest.gap <= goal
            || budget == 0
            || !gradient.iter().zip(&latest.magnitudes).any(is_left)
        {
            break;
        }
        newton.corrections.get_or_insert_default();
    }
    Proposal { checked, gain: newton.gain, duals: newton.duals, step: newton.step }
}

fn masked(vector: &[f64], is_kept: &[bool]) -> Vec<f64> {
    vector.iter().zip(is_kept).map(|(&entry, &is_kept)| if is_kept { entry } else { 0.0 }).collect()
}

/// The affine nodes that depend on none of these parameters, and so need no reverse pass for them.
fn skipped(form: &Form<'_>, is_wanted: &[bool]) -> Vec<bool> {
    let program = &form.program;
    let mut is_skipped = vec![true; program.nodes.len()];
    for block in &program.blocks {
        is_skipped[block.node] = !is_wanted[block.range()].contains(&true);
    }
    for &node in &program.affine {
        is_skipped[node] = program.nodes[node].operands.iter().all(|&operand| is_skipped[operand]);
    }
    program.nonlinear.iter().for_each(|&node| is_skipped[node] = false);
    is_skipped
}

/// The curvature that each parameter has from the terms that square it.
fn squares(at: &Check<'_, '_>) -> Vec<f64> {
    let mut curvatures = vec![0.0; at.point.len()];
    for &node in &at.form.program.nonlinear {
        for (i, j, c) in at.form.squared_parameters(node) {
            curvatures[j] +=
                2.0 * c * c * at.workspace.adjoints.get(node).map_or(0.0, |all| all[i]);
        }
    }
    curvatures
}

impl Newton<'_, '_, '_> {
    /// The derivatives as a dual point, or their change along the tangents.
    fn slopes(&mut self, changes: bool) -> Vec<f64> {
        let (form, workspace) = (self.at.form, &mut self.at.workspace);
        let mut duals = vec![0.0; form.duals()];
        for &node in form.program.nonlinear.iter().filter(|&&node| !form.slopes(node).is_empty()) {
            let (out, count) =
                (&mut duals[form.slopes(node)], form.program.nodes[node].operands.len());
            if count == 1 {
                workspace.add_operand_adjoint(&form.program, (node, 0), changes, out);
                continue;
            }
            for slot in 0..count {
                let mut own = vec![0.0; out.len() / count];
                workspace.add_operand_adjoint(&form.program, (node, slot), changes, &mut own);
                out.iter_mut().skip(slot).step_by(count).zip(own).for_each(|(out, own)| *out = own);
            }
        }
        duals
    }

    /// Moves the dual point with a step of minus `solution`.
    fn correct(&mut self, solution: &[f64]) {
        if solution.iter().all(|&entry| entry == 0.0) {
            return;
        }
        let (program, workspace) = (&self.at.form.program, &mut self.at.workspace);
        let step: Vec<f64> = solution.iter().map(|entry| -entry).collect();
        workspace.skipped = skipped(self.at.form, &vec![false; step.len()]);
        workspace.seed(program, &step);
        workspace.differentiate_adjoints(program, None);
        workspace.skipped.clear();
        add_scaled(&mut self.step, 1.0, &step);
        let change = self.slopes(true);
        match &mut self.corrections {
            Some(corrections) => corrections.add(&mut self.duals, &change),
            None => add_scaled(&mut self.duals, 1.0, &change),
        }
    }

    /// Makes the slopes of the loose parameters 0, by a step in those alone. It stops at the rounding of
    /// their `magnitudes`, if those are known: beyond that, dependent parameters would run off.
    fn settle(&mut self, is_loose: &[bool], gradient: &[f64], magnitudes: &[f64]) {
        let first = masked(gradient, is_loose);
        let least = REDUCTION * REDUCTION * dot(&first, &first);
        let mut budget = 2 * is_loose.iter().filter(|&&is_loose| is_loose).count();
        if budget > 0 {
            self.at.workspace.skipped = skipped(self.at.form, is_loose);
            let is_rounding = |(j, r): (usize, &f64)| {
                r.abs() <= 0.25 * STATIONARY * magnitudes.get(j).unwrap_or(&0.0)
            };
            let is_solved = |r: &[f64]| dot(r, r) <= least || r.iter().enumerate().all(is_rounding);
            let (step, _) = self.iterate(is_loose, &first, &mut budget, &is_solved);
            self.correct(&step);
        }
        self.at.workspace.skipped.clear();
    }

    /// Solves H·x = `right` in these parameters by conjugate gradients; returns x and the residual.
    fn iterate(
        &mut self,
        is_moved: &[bool],
        right: &[f64],
        budget: &mut usize,
        is_solved: &dyn Fn(&[f64]) -> bool,
    ) -> (Vec<f64>, Vec<f64>) {
        let mut system = ConjugateGradients::new(masked(right, is_moved));
        while *budget > 0 && !is_solved(&system.residual) {
            *budget -= 1;
            system.aim(&system.residual.clone());
            if !self.advance(&mut system, Some(is_moved)) {
                break;
            }
        }
        (system.solution, system.residual)
    }

    /// Solves H·x = `right` with a factor of H and the number of its weak pivots. Products with H keep
    /// the digits that forming it has lost.
    fn solve(&mut self, (factor, weak_pivots): &(Vec<f64>, usize), right: &[f64]) -> Vec<f64> {
        let precondition = |vector: &[f64]| {
            let mut solved = vector.to_vec();
            cholesky::solve(factor, &mut solved);
            solved
        };
        if *weak_pivots == 0 {
            return precondition(right);
        }
        let (mut system, mut first) = (ConjugateGradients::new(right.to_vec()), None);
        for _ in 0..PRECONDITIONED.0 {
            let energy = system.aim(&precondition(&system.residual));
            if energy <= PRECONDITIONED.1 * *first.get_or_insert(energy)
                || !self.advance(&mut system, None)
            {
                break;
            }
        }
        system.solution
    }

    /// One move of conjugate gradients in these parameters, or else in the free ones.
    fn advance(&mut self, system: &mut ConjugateGradients, is_moved: Option<&[bool]>) -> bool {
        let mut image = vec![0.0; system.search.len()];
        self.at.workspace.hessian_product(&self.at.form.program, &system.search, &mut image);
        system.advance(&masked(&image, is_moved.unwrap_or(&self.is_free))).is_some()
    }

    /// The Cholesky factor of the Hessian in the free parameters, if it costs at most `effort` products.
    fn factorise(&mut self, effort: usize) -> Option<(Vec<f64>, usize)> {
        let (program, workspace) = (&*self.at.form.program, &mut self.at.workspace);
        let (size, model) = (self.step.len(), LinearModel::find(program));
        if size == 0 || hessian_cost(self.at.form) > effort {
            return None;
        }
        check_entries::<f64>("the Hessian", size, size).ok()?;
        let mut matrix = vec![0.0; size * size];
        if !model.is_some_and(|model| model.hessian(program, workspace, &mut matrix)) {
            for (j, row) in matrix.chunks_mut(size).enumerate() {
                let unit: Vec<f64> = (0..size).map(|i| f64::from(i == j)).collect();
                workspace.hessian_product(program, &unit, row);
            }
        }
        for j in (0..size).filter(|&j| !self.is_free[j]) {
            (0..size).for_each(|i| matrix[i.min(j) * size + i.max(j)] = f64::from(i == j));
        }
        cholesky::factorise(&mut matrix, size).map(|weak_pivots| (matrix, weak_pivots))
    }
}
