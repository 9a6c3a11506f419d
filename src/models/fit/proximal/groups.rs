//! The subproblem of a proximal Newton step under the group lasso.
//!
//! Block coordinate descent finds the groups that are zero. On the others the penalty is smooth, and
//! Newton's method converges.

use super::coordinates::{Coordinate, Subproblem, TIE};
use super::subproblem::Accuracy;
use crate::kernel::gemv::{add_line, line_dot};
use crate::linalg::{ConjugateGradients, cholesky};
use crate::models::fit::plan::{face_factor, is_worth};
use crate::models::penalty::{Member, length, proximal_norm};

const MOST_ROUNDS: usize = 200;
/// No pivot falls below this share of its diagonal entry.
const LEAST_PIVOT: f64 = 1e-13;
/// The shares of a Newton step that are tried.
const LENGTHS: [f64; 8] = [1.0, 0.5, 0.25, 0.1, 0.03, 1e-2, 1e-3, 1e-5];

/// A group's coordinates. An unpenalised coordinate is a group of its own, with a λ of 0.
struct Block {
    places: Vec<usize>,
    lambdas: Vec<f64>,
    /// The multiple of its diagonal that has so far bounded the block's Hessian from above.
    majoriser: f64,
}

/// A Cholesky factor on some coefficients. It preconditions later Newton steps on the same ones.
#[derive(Default)]
pub struct GroupFactor {
    ids: Vec<usize>,
    triangle: Vec<f64>,
    /// The estimated time of the iterations since it was built.
    spent: f64,
}

/// A coordinate on which the objective is smooth, with its block's number and norm.
struct Free {
    place: usize,
    block: usize,
    norm: f64,
    /// λ²/norm, and the norm's derivative.
    stiffness: f64,
    pull: f64,
}

struct Solver<'s, 'a> {
    subproblem: &'s mut Subproblem<'a>,
    blocks: Vec<Block>,
}

/// As [`super::subproblem::minimise`].
pub fn minimise(
    subproblem: &mut Subproblem<'_>,
    factor: &mut GroupFactor,
    accuracy: &Accuracy<'_>,
) -> bool {
    let (problem, goal) = (accuracy.problem, accuracy.goal);
    let group = |id: usize| problem.penalty.group_of(id / problem.outputs()).ok_or(id);
    let mut places: Vec<usize> = (0..subproblem.coordinates.len()).collect();
    let ids: Vec<usize> = subproblem.coordinates.iter().map(|coordinate| coordinate.id).collect();
    places.sort_by_key(|&place| group(ids[place]));
    let block = |places: &[usize]| {
        let lambda = |&place: &usize| {
            group(ids[place]).map_or(0.0, |_| problem.penalty.lasso(ids[place] / problem.outputs()))
        };
        Block {
            places: places.to_vec(),
            lambdas: places.iter().map(lambda).collect(),
            majoriser: 1.0,
        }
    };
    let blocks = places.chunk_by(|&a, &b| group(ids[a]) == group(ids[b])).map(block).collect();
    let mut solver = Solver { subproblem, blocks };
    let (mut least_violation, mut stalls) = (f64::INFINITY, 0);
    for round in 0..MOST_ROUNDS {
        let before = solver.subproblem.gain;
        let (violation, switches) = solver.sweep();
        let forcing = accuracy.forcing(solver.subproblem.gain);
        if switches == 0 || round % 4 == 3 {
            solver.newton_step(
                factor,
                (0.1 * violation).max(0.01 * goal.tolerance / violation).max(forcing).min(0.1),
            );
        }
        let (gain, total) = (solver.subproblem.gain - before, solver.subproblem.gain);
        (least_violation, stalls) = if violation < 0.9 * least_violation {
            (violation, 0)
        } else {
            (least_violation, stalls + 1)
        };
        let is_noise = stalls >= 3 && gain <= 1e-6 * goal.gap();
        let is_provable = violation <= 0.3 * goal.tolerance;
        if is_provable || is_noise || (switches == 0 && gain <= forcing * forcing * total) {
            return is_noise || accuracy.is_enough(is_provable, total);
        }
    }
    false
}

impl Solver<'_, '_> {
    fn coordinate(&self, place: usize) -> &Coordinate {
        &self.subproblem.coordinates[place]
    }

    fn norm(&self, block: &Block) -> f64 {
        length(
            block
                .places
                .iter()
                .zip(&block.lambdas)
                .map(|(&place, lambda)| lambda * self.coordinate(place).value),
        )
    }

    /// A proximal step on each block, with its diagonal as the metric. Returns the largest violation of an
    /// optimality condition as a share of λ, and how many blocks reached or left zero.
    fn sweep(&mut self) -> (f64, usize) {
        let (mut violation, mut switches) = (0.0_f64, 0);
        for index in 0..self.blocks.len() {
            let (block, norm) = (&self.blocks[index], self.norm(&self.blocks[index]));
            if block.lambdas[0] == 0.0 {
                violation = violation.max(self.subproblem.sweep(&block.places).violation);
                continue;
            }
            let member = |(&place, &lambda): (&usize, &f64)| {
                let Coordinate { curvature, term, .. } = *self.coordinate(place);
                Member { lambda, slope: self.subproblem.slope(place), curvature, term }
            };
            let members: Vec<Member> =
                block.places.iter().zip(&block.lambdas).map(member).collect();
            let values: Vec<f64> =
                block.places.iter().map(|&place| self.coordinate(place).value).collect();
            let own = length(members.iter().zip(&values).map(|(member, &value)| {
                let pull =
                    if norm > 0.0 { member.lambda * member.lambda * value / norm } else { 0.0 };
                Member { slope: member.slope + pull, ..*member }.descent(value)
            }));
            if norm > 0.0 || own > TIE {
                violation = violation.max(if norm > 0.0 { own } else { own - 1.0 });
                self.proximal_step(index, &members, &values);
                switches += usize::from((norm > 0.0) != (self.norm(&self.blocks[index]) > 0.0));
            }
        }
        (violation, switches)
    }

    fn proximal_step(&mut self, index: usize, members: &[Member], values: &[f64]) {
        let block = &mut self.blocks[index];
        // The diagonal times the block's size always bounds its Hessian.
        while block.majoriser <= 4.0 * members.len() as f64 {
            let shifted = |(member, value): (&Member, &f64)| {
                let curvature = block.majoriser * member.curvature;
                Member { slope: member.slope - curvature * value, curvature, ..*member }
            };
            let model: Vec<Member> = members.iter().zip(values).map(shifted).collect();
            let norm = proximal_norm(&model);
            let targets: Vec<f64> =
                model.iter().map(|member| if norm > 0.0 { member.at(norm) } else { 0.0 }).collect();
            let moves: Vec<f64> = targets.iter().zip(values).map(|(to, from)| to - from).collect();
            let assumed: f64 =
                model.iter().zip(&moves).map(|(member, step)| member.curvature * step * step).sum();
            if !(norm.is_finite() && assumed.is_finite()) {
                return;
            }
            let is_exact = members.len() == 1 || assumed == 0.0;
            let actual = if is_exact {
                assumed
            } else {
                line_dot(&moves, &self.subproblem.hessian.multiply(&block.places, &moves))
            };
            // Up to twice the assumed curvature, the step still gains.
            if actual <= 1.5 * assumed {
                block
                    .places
                    .iter()
                    .zip(targets)
                    .for_each(|(&place, value)| self.subproblem.set(place, value));
                self.subproblem.gain += 2.0 * assumed - actual;
                return;
            }
            block.majoriser *= (actual / assumed).max(1.5);
        }
    }

    fn free_coordinates(&self) -> Vec<Free> {
        let mut free = Vec::new();
        for (index, block) in self.blocks.iter().enumerate() {
            let norm = self.norm(block);
            for (&place, lambda) in block.places.iter().zip(&block.lambdas) {
                let (&Coordinate { term, value, curvature, .. }, is_plain) =
                    (self.coordinate(place), *lambda == 0.0);
                let stiffness = if is_plain { 0.0 } else { lambda * lambda / norm };
                let is_curved = stiffness.is_finite() && curvature + term.l2 + stiffness > 0.0;
                if is_curved && term.smooth_interval(value).is_some() {
                    free.push(Free {
                        place,
                        block: index,
                        norm,
                        stiffness,
                        pull: stiffness * value,
                    });
                }
            }
        }
        free
    }

    /// The Hessian of a block's norm is diag(stiffness) − pull·pullᵀ/norm.
    fn multiply(&mut self, free: &[Free], places: &[usize], vector: &[f64]) -> Vec<f64> {
        let (mut image, mut first) = (self.subproblem.hessian.multiply(places, vector), 0);
        for block in free.chunk_by(|a, b| a.block == b.block) {
            let along: f64 =
                block.iter().zip(&vector[first..]).map(|(one, entry)| one.pull * entry).sum();
            for (one, i) in block.iter().zip(first..) {
                let radial = if one.norm > 0.0 { one.pull * (along / one.norm) } else { 0.0 };
                image[i] +=
                    (self.coordinate(one.place).term.l2 + one.stiffness) * vector[i] - radial;
            }
            first += block.len();
        }
        image
    }

    fn factorise(&mut self, free: &[Free], places: &[usize]) -> Vec<f64> {
        let (size, mut matrix) = (free.len(), self.subproblem.hessian.block(places, places));
        let mut diagonal = Vec::new();
        for (i, one) in free.iter().enumerate() {
            matrix[i * size + i] += self.coordinate(one.place).term.l2 + one.stiffness;
            diagonal.push(matrix[i * size + i]);
            let same = (i..size).take_while(|&j| free[j].block == one.block && one.norm > 0.0);
            same.for_each(|j| matrix[i * size + j] -= one.pull * (free[j].pull / one.norm));
        }
        cholesky::factorise_with(&mut matrix, size, |i, pivot| {
            Some(pivot.abs().max(LEAST_PIVOT * diagonal[i]).sqrt())
        });
        matrix
    }

    /// Conjugate gradients down to `share` of the first residual. They start again with a fresh factor once
    /// that looks faster.
    fn newton_direction(
        &mut self,
        free: &[Free],
        residual: &[f64],
        factor: &mut GroupFactor,
        share: f64,
    ) -> Vec<f64> {
        let places: Vec<usize> = free.iter().map(|one| one.place).collect();
        let ids: Vec<usize> = places.iter().map(|&place| self.coordinate(place).id).collect();
        let diagonal = |one: &Free| {
            self.coordinate(one.place).curvature
                + self.coordinate(one.place).term.l2
                + one.stiffness
        };
        let diagonal: Vec<f64> = free.iter().map(diagonal).collect();
        let price = face_factor(free.len(), [0; 2], self.subproblem.hessian.entry_time())[0];
        let product = self.subproblem.hessian.product_time(free.len());
        let (mut system, mut first, mut is_fresh) =
            (ConjugateGradients::new(residual.to_vec()), None, false);
        for _ in 0..2 * free.len() + 10 {
            if !is_fresh && is_worth(price, factor.spent, factor.spent + 3.0 * product) {
                *factor = GroupFactor {
                    ids: ids.clone(),
                    triangle: self.factorise(free, &places),
                    spent: 0.0,
                };
                (system, first, is_fresh) =
                    (ConjugateGradients::new(residual.to_vec()), None, true);
            }
            let mut scaled = system.residual.clone();
            if factor.ids == ids {
                cholesky::solve(&factor.triangle, &mut scaled);
            } else {
                scaled.iter_mut().zip(&diagonal).for_each(|(entry, diagonal)| *entry /= diagonal);
            }
            let energy = system.aim(&scaled);
            if energy <= share * share * *first.get_or_insert(energy) {
                break;
            }
            factor.spent += product;
            if system.advance(&self.multiply(free, &places, &system.search)).is_none() {
                break;
            }
        }
        system.solution
    }

    /// Newton's step on the free coordinates, cut back until it gains. A group that it would carry past
    /// zero stays there.
    fn newton_step(&mut self, factor: &mut GroupFactor, share: f64) {
        let free = self.free_coordinates();
        if free.is_empty() {
            return;
        }
        let places: Vec<usize> = free.iter().map(|one| one.place).collect();
        let smooth = |&place: &usize| {
            self.subproblem.slope(place)
                + self.coordinate(place).term.l2 * self.coordinate(place).value
        };
        let slopes: Vec<f64> = places.iter().map(smooth).collect();
        let residual: Vec<f64> =
            slopes.iter().zip(&free).map(|(slope, one)| -slope - one.pull).collect();
        let direction = self.newton_direction(&free, &residual, factor, share);
        // Along dependent columns the step is huge, and ends where the first group reaches zero.
        let (mut reach, mut first) = (1.0_f64, 0);
        for block in free.chunk_by(|a, b| a.block == b.block) {
            let along: f64 =
                block.iter().zip(&direction[first..]).map(|(one, step)| one.pull * step).sum();
            (reach, first) = (
                if along < 0.0 { reach.min(-1.001 * block[0].norm / along) } else { reach },
                first + block.len(),
            );
        }
        let longer = LENGTHS.into_iter().take(3).filter(|length| *length > reach);
        for length in longer.chain(LENGTHS.map(|length| length * reach)) {
            let mut moves = vec![0.0; free.len()];
            add_line(&mut moves, length, &direction);
            let of_norms = self.project(&free, &mut moves);
            let image = self.subproblem.hessian.multiply(&places, &moves);
            let ridge: f64 = places
                .iter()
                .zip(&moves)
                .map(|(&place, step)| self.coordinate(place).term.l2 * step * step)
                .sum();
            let change =
                of_norms - line_dot(&residual, &moves) + 0.5 * (line_dot(&image, &moves) + ridge);
            if change < 0.0 {
                places
                    .iter()
                    .zip(moves)
                    .for_each(|(&place, step)| self.subproblem.nudge(place, step));
                self.subproblem.gain -= 2.0 * change;
                return;
            }
        }
    }

    /// Keeps `moves` within the bounds and short of zero. Returns by how much the norms then exceed their
    /// tangents, computed so that nothing cancels in a small step.
    fn project(&self, free: &[Free], moves: &mut [f64]) -> f64 {
        let (mut excess, mut first) = (0.0, 0);
        for block in free.chunk_by(|a, b| a.block == b.block) {
            let (moves, norm) = (&mut moves[first..][..block.len()], block[0].norm);
            let along = |moves: &[f64]| {
                block.iter().zip(moves).map(|(one, step)| one.pull * step).sum::<f64>()
            };
            let passes_zero = norm > 0.0 && along(moves) <= -norm;
            for (one, step) in block.iter().zip(moves.iter_mut()) {
                let Coordinate { term, value, .. } = *self.coordinate(one.place);
                *step = (if passes_zero { -value } else { *step })
                    .max(term.bounds[0] - value)
                    .min(term.bounds[1] - value);
            }
            if norm > 0.0 {
                let squares: f64 = block
                    .iter()
                    .zip(&*moves)
                    .map(|(one, step)| one.stiffness * norm * step * step)
                    .sum();
                let (tangent, across) =
                    (norm + along(moves), (squares - along(moves).powi(2)).max(0.0));
                let new = (tangent * tangent + across).sqrt();
                excess += if tangent > 0.0 { across / (new + tangent) } else { new - tangent };
            }
            first += block.len();
        }
        excess
    }
}
