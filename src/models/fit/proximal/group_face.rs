//! Newton's method on the groups that are not zero, where the group lasso is smooth.
//!
//! A straight step misses the curve of a norm near zero, and putting a group to zero on the way upsets the
//! columns that are correlated with it. Such a step only chooses the norms t. By ‖v‖ = min (‖v‖²/t + t)/2,
//! the weights for those are a ridge fit (Bach, Jenatton, Mairal and Obozinski, 2012, chapter 5).

use super::coordinates::{Coordinate, Subproblem};
use crate::kernel::gemv::line_dot;
use crate::linalg::{ConjugateGradients, cholesky};
use crate::models::fit::plan::{face_factor, is_worth};
use crate::models::penalty::length;

/// No pivot falls below this share of its diagonal entry.
const LEAST_PIVOT: f64 = 1e-14;
/// The shares of a Newton step that are tried.
const LENGTHS: [f64; 8] = [1.0, 0.5, 0.25, 0.1, 0.03, 1e-2, 1e-3, 1e-5];

/// A group's coordinates. An unpenalised coordinate is a group of its own, with a λ of 0.
pub struct Block {
    pub places: Vec<usize>,
    pub lambdas: Vec<f64>,
    /// The multiple of its diagonal that has so far bounded the block's Hessian from above.
    pub majoriser: f64,
}

impl Block {
    pub fn norm(&self, subproblem: &Subproblem<'_>) -> f64 {
        let members = self.places.iter().zip(&self.lambdas);
        length(members.map(|(&place, lambda)| lambda * subproblem.coordinates[place].value))
    }
}

/// A Cholesky factor on some coefficients. It preconditions later Newton steps on the same ones.
#[derive(Default)]
pub struct GroupFactor {
    ids: Vec<usize>,
    triangle: Vec<f64>,
    /// The estimated time of the iterations on the present coefficients since then.
    spent: f64,
    /// Some places of the present subproblem, and the upper triangle of the loss's Hessian on them.
    places: Vec<usize>,
    hessian: Vec<f64>,
}

impl GroupFactor {
    pub fn forget_hessian(&mut self) {
        self.places.clear();
    }

    /// The rows of the stored Hessian for these places, if it has them all. Both are in the blocks' order.
    fn rows_of(&self, places: &[usize]) -> Option<Vec<usize>> {
        let mut stored = self.places.iter().enumerate();
        places.iter().map(|place| Some(stored.find(|(_, each)| *each == place)?.0)).collect()
    }

    /// The factor of the Hessian of the loss and the penalty.
    fn factorise(&mut self, subproblem: &mut Subproblem<'_>, free: &[Free]) -> Vec<f64> {
        let (size, places) = (free.len(), places_of(free));
        let rows = self.rows_of(&places).unwrap_or_else(|| {
            (self.hessian, self.places) = (subproblem.hessian.block(&places, &places), places);
            (0..size).collect()
        });
        let (mut matrix, mut diagonal) = (vec![0.0; size * size], Vec::new());
        for (i, (one, row)) in free.iter().zip(matrix.chunks_mut(size)).enumerate() {
            let stored = &self.hessian[rows[i] * self.places.len()..];
            (i..size).for_each(|j| row[j] = stored[rows[j]]);
            row[i] += one.at.term.l2 + one.stiffness;
            diagonal.push(row[i]);
            let same = (i..size).take_while(|&j| free[j].block == one.block && one.norm > 0.0);
            same.for_each(|j| row[j] -= one.pull * (free[j].pull / one.norm));
        }
        cholesky::factorise_with(&mut matrix, size, |i, pivot| {
            // A dependent column goes far if that lowers a norm, and otherwise stays.
            let (least, is_plain) = (LEAST_PIVOT * diagonal[i], free[i].stiffness == 0.0);
            Some(if is_plain && pivot <= least {
                f64::INFINITY
            } else {
                pivot.abs().max(least).sqrt()
            })
        });
        matrix
    }
}

/// A coordinate on which the objective is smooth, with its block's number and norm. The Hessian of that
/// norm is diag(stiffness) − pull·pullᵀ/norm.
#[derive(Clone, Copy)]
struct Free {
    place: usize,
    at: Coordinate,
    block: usize,
    norm: f64,
    /// λ²/norm, and the norm's derivative.
    stiffness: f64,
    pull: f64,
}

fn places_of(free: &[Free]) -> Vec<usize> {
    free.iter().map(|one| one.place).collect()
}

/// For each coordinate, the share by which `moves` change its block's norm, to first order.
fn growths(free: &[Free], moves: &[f64]) -> Vec<f64> {
    let mut all = Vec::with_capacity(free.len());
    for block in free.chunk_by(|a, b| a.block == b.block) {
        let along: f64 = block.iter().zip(&moves[all.len()..]).map(|(one, x)| one.pull * x).sum();
        all.extend(block.iter().map(|one| if one.norm > 0.0 { along / one.norm } else { 0.0 }));
    }
    all
}

pub struct GroupFace<'s, 'a> {
    subproblem: &'s mut Subproblem<'a>,
    factor: &'s mut GroupFactor,
    free: Vec<Free>,
    places: Vec<usize>,
    /// The negative slopes of the objective.
    residual: Vec<f64>,
}

impl<'s, 'a> GroupFace<'s, 'a> {
    /// Takes a Newton step, solved to `share` of its residual. As in an active-set method, it aims again if
    /// the step has ended where a group reaches zero.
    pub fn improve(
        subproblem: &mut Subproblem<'_>,
        blocks: &[Block],
        factor: &mut GroupFactor,
        share: f64,
    ) {
        for _ in blocks {
            let mut face = GroupFace::new(subproblem, blocks, factor);
            if face.free.is_empty() || !face.step(share) {
                break;
            }
        }
    }

    fn new(
        subproblem: &'s mut Subproblem<'a>,
        blocks: &[Block],
        factor: &'s mut GroupFactor,
    ) -> Self {
        let (mut free, mut residual) = (Vec::new(), Vec::new());
        for (index, block) in blocks.iter().enumerate() {
            let norm = block.norm(subproblem);
            for (&place, &lambda) in block.places.iter().zip(&block.lambdas) {
                let at = subproblem.coordinates[place];
                let stiffness = if lambda == 0.0 { 0.0 } else { lambda * lambda / norm };
                let is_curved =
                    stiffness.is_finite() && at.curvature + at.term.l2 + stiffness > 0.0;
                if is_curved && at.term.smooth_interval(at.value).is_some() {
                    let pull = stiffness * at.value;
                    free.push(Free { place, at, block: index, norm, stiffness, pull });
                    residual.push(-(subproblem.slope(place) + at.term.l2 * at.value) - pull);
                }
            }
        }
        Self { subproblem, factor, places: places_of(&free), free, residual }
    }

    /// The product with the Hessian of the loss and the penalty.
    fn multiply(&mut self, vector: &[f64]) -> Vec<f64> {
        let mut image = self.subproblem.hessian.multiply(&self.places, vector);
        for (i, (one, growth)) in self.free.iter().zip(growths(&self.free, vector)).enumerate() {
            image[i] += (one.at.term.l2 + one.stiffness) * vector[i] - one.pull * growth;
        }
        image
    }

    /// Conjugate gradients down to `share` of the first residual. They start again with a fresh factor once
    /// that looks faster. Also says whether they had a factor.
    fn direction(&mut self, share: f64) -> (Vec<f64>, bool) {
        let ids: Vec<usize> = self.free.iter().map(|one| one.at.id).collect();
        let (hessian, is_stored) = (&self.subproblem.hessian, self.factor.rows_of(&self.places));
        let entry = if is_stored.is_some() { 1.0 } else { hessian.entry_time() };
        let (price, product) =
            (face_factor(ids.len(), [0; 2], entry)[0], hessian.product_time(ids.len()));
        if self.factor.ids != ids {
            self.factor.spent = 0.0;
        }
        let (mut system, mut first, mut is_fresh) =
            (ConjugateGradients::new(self.residual.clone()), None, false);
        for _ in 0..2 * ids.len() + 10 {
            if !is_fresh && is_worth(price, self.factor.spent, self.factor.spent + 3.0 * product) {
                self.factor.triangle = self.factor.factorise(self.subproblem, &self.free);
                (self.factor.ids, self.factor.spent) = (ids.clone(), 0.0);
                (system, first, is_fresh) =
                    (ConjugateGradients::new(self.residual.clone()), None, true);
            }
            let mut scaled = system.residual.clone();
            if self.factor.ids == ids {
                cholesky::solve(&self.factor.triangle, &mut scaled);
            } else {
                for (entry, one) in scaled.iter_mut().zip(&self.free) {
                    *entry /= one.at.curvature + one.at.term.l2 + one.stiffness;
                }
            }
            let energy = system.aim(&scaled);
            if energy <= share * share * *first.get_or_insert(energy) {
                break;
            }
            self.factor.spent += product;
            if system.advance(&self.multiply(&system.search)).is_none() {
                break;
            }
        }
        (system.solution, self.factor.ids == ids)
    }

    /// Newton's step, cut back until it gains. Returns whether it has ended early because a group is zero.
    fn step(&mut self, share: f64) -> bool {
        let (direction, has_factor) = self.direction(share);
        let (growths, slope) =
            (growths(&self.free, &direction), line_dot(&self.residual, &direction));
        // Along dependent columns the step is huge, and ends where the first group reaches zero.
        let reach =
            growths.iter().fold(1.0_f64, |most, growth| most.max(-0.999_999 * growth)).recip();
        let longer = LENGTHS.into_iter().take(3).filter(|length| *length > reach);
        for length in longer.chain(LENGTHS.map(|length| length * reach)) {
            let ratios: Vec<f64> = growths.iter().map(|growth| 1.0 + length * growth).collect();
            let straight = |(i, one): (usize, &Free)| {
                if ratios[i] > 0.0 { length * direction[i] } else { -one.at.value }
            };
            let mut best = self.judged(self.free.iter().enumerate().map(straight).collect());
            if has_factor && best.1 < 0.25 * length * slope {
                let moves = self.ridge_moves(&ratios);
                best = Some(self.judged(moves)).filter(|other| other.1 > best.1).unwrap_or(best);
            }
            if best.1 > 0.0 {
                let moves = self.places.iter().zip(best.0);
                moves.for_each(|(&place, step)| self.subproblem.nudge(place, step));
                self.subproblem.gain += 2.0 * best.1;
                return reach < 1.0 && length >= reach && (has_factor || length < 1.0);
            }
        }
        false
    }

    /// The moves to the ridge fit for norms that are these multiples of the present ones, or zero.
    fn ridge_moves(&mut self, ratios: &[f64]) -> Vec<f64> {
        let dropped = |(one, ratio): (&Free, &f64)| if *ratio > 0.0 { 0.0 } else { -one.at.value };
        let mut moves: Vec<f64> = self.free.iter().zip(ratios).map(dropped).collect();
        let image = self.subproblem.hessian.multiply(&self.places, &moves);
        let kept = || (0..ratios.len()).filter(|&i| ratios[i] > 0.0);
        let as_ridge = |i: usize| Free {
            stiffness: self.free[i].stiffness / ratios[i],
            norm: 0.0,
            ..self.free[i]
        };
        let residual =
            |i: usize| self.residual[i] + self.free[i].pull * (1.0 - ratios[i].recip()) - image[i];
        let (free, mut solution): (Vec<Free>, Vec<f64>) =
            kept().map(|i| (as_ridge(i), residual(i))).unzip();
        if !free.is_empty() {
            cholesky::solve(&self.factor.factorise(self.subproblem, &free), &mut solution);
        }
        kept().zip(solution).for_each(|(i, step)| moves[i] = step);
        moves
    }

    /// The moves, kept within the bounds, and the decrease of the objective.
    fn judged(&mut self, mut moves: Vec<f64>) -> (Vec<f64>, f64) {
        for (step, Free { at, .. }) in moves.iter_mut().zip(&self.free) {
            *step = step.max(at.term.bounds[0] - at.value).min(at.term.bounds[1] - at.value);
        }
        let (growths, image) =
            (growths(&self.free, &moves), self.subproblem.hessian.multiply(&self.places, &moves));
        let (mut decrease, mut first) =
            (line_dot(&self.residual, &moves) - 0.5 * line_dot(&image, &moves).abs(), 0);
        for block in self.free.chunk_by(|a, b| a.block == b.block) {
            let (mut across, norm, growth) = (0.0, block[0].norm, growths[first]);
            for (one, step) in block.iter().zip(&moves[first..]) {
                decrease -= 0.5 * one.at.term.l2 * step * step;
                across += one.stiffness * norm * (step - growth * one.at.value).powi(2);
            }
            // The new norm less its tangent, computed so that nothing cancels in a small step.
            let tangent = norm * (1.0 + growth);
            let new = (tangent * tangent + across).sqrt();
            decrease -= if tangent > 0.0 { across / (new + tangent) } else { new - tangent };
            first += block.len();
        }
        (moves, decrease)
    }
}
