//! The subproblem of a proximal Newton step under the group lasso.
//!
//! Block coordinate descent finds the groups that are zero. On the others the penalty is smooth, and
//! [Newton's method](super::group_face) converges.

use super::coordinates::{Coordinate, Subproblem, TIE};
use super::group_face::{Block, GroupFace, GroupFactor};
use super::subproblem::Accuracy;
use crate::kernel::gemv::line_dot;
use crate::models::penalty::{Member, length, proximal_norm};

const MOST_ROUNDS: usize = 200;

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
    // Unpenalised coordinates come first in the Cholesky factor. If columns are dependent, the zero pivot is
    // then a group's, and the step moves along the dependence until a group is zero.
    places.sort_by_key(|&place| std::cmp::Reverse(group(ids[place])));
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
    factor.forget_hessian();
    // A relative violation v of the optimality conditions leaves a gap of about v times the penalty.
    let penalty: f64 = solver.blocks.iter().map(|block| block.norm(solver.subproblem)).sum();
    let tolerance = goal.tolerance * (goal.reference / penalty).min(1.0);
    let (mut least_violation, mut stalls) = (f64::INFINITY, 0);
    for round in 0..MOST_ROUNDS {
        let before = solver.subproblem.gain;
        let (violation, switches) = solver.sweep();
        let forcing = accuracy.forcing(solver.subproblem.gain);
        if switches == 0 || round % 4 == 3 {
            let share = (0.1 * violation).max(0.01 * tolerance / violation).max(forcing);
            GroupFace::improve(solver.subproblem, &solver.blocks, factor, share.min(0.1));
        }
        let (gain, total) = (solver.subproblem.gain - before, solver.subproblem.gain);
        (least_violation, stalls) = if violation < 0.9 * least_violation {
            (violation, 0)
        } else {
            (least_violation, stalls + 1)
        };
        let is_noise = stalls >= 3 && gain <= 1e-6 * goal.gap();
        let is_provable = violation <= 0.3 * tolerance;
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

    /// A proximal step on each block, with its diagonal as the metric. Returns the largest violation of an
    /// optimality condition as a share of λ, and how many blocks reached or left zero.
    fn sweep(&mut self) -> (f64, usize) {
        let (mut violation, mut switches) = (0.0_f64, 0);
        for index in 0..self.blocks.len() {
            let (block, norm) = (&self.blocks[index], self.blocks[index].norm(self.subproblem));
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
                switches +=
                    usize::from((norm > 0.0) != (self.blocks[index].norm(self.subproblem) > 0.0));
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
}
