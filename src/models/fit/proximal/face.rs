//! Minimises the subproblem over its face: the coordinates that are neither zero nor at a bound.
//!
//! Coordinate descent finds the face quickly, but crawls on it where columns are correlated. There the
//! problem is a linear system. Conjugate gradients solve it until they have cost a share of a Cholesky
//! factor, which is then built and kept up to date as the face changes.

use super::coordinates::Subproblem;
use crate::kernel::gemv::line_dot;
use crate::linalg::{ConjugateGradients, UpdatableFactor};
use crate::models::fit::plan::face_factor;
use crate::models::penalty::Interval;
use std::collections::HashMap;

/// The share of a factor's cost that is spent on other methods before it is built.
const RENT: f64 = 0.5;

#[derive(Default)]
pub struct FaceSolver {
    factor: UpdatableFactor,
    /// The estimated time of the iterations since the factor was last brought up to date.
    rent: f64,
}

/// The face's coordinates: their places in the subproblem, the intervals of the moves that keep them
/// on it, and their negative slopes.
struct Face {
    places: Vec<usize>,
    intervals: Vec<Interval>,
    residual: Vec<f64>,
}

impl Face {
    fn new(subproblem: &Subproblem<'_>, places: Vec<usize>) -> Self {
        let coordinates = || places.iter().map(|&place| &subproblem.coordinates[place]);
        let slope = |&place: &usize| {
            let coordinate = &subproblem.coordinates[place];
            -subproblem.slope(place) - coordinate.term.slope_along(coordinate.value, 1.0)
        };
        Self {
            intervals: coordinates()
                .filter_map(|c| Some(c.term.smooth_interval(c.value)?.map(|end| end - c.value)))
                .collect(),
            residual: places.iter().map(slope).collect(),
            places,
        }
    }

    /// The product with the Hessian of the loss and the L2 penalty.
    fn multiply(&self, subproblem: &mut Subproblem<'_>, vector: &[f64]) -> Vec<f64> {
        let mut image = subproblem.hessian.multiply(&self.places, vector);
        for ((out, entry), &place) in image.iter_mut().zip(vector).zip(&self.places) {
            *out += subproblem.coordinates[place].term.l2 * entry;
        }
        image
    }

    /// The slope and the curvature along some `moves`.
    fn along(&self, subproblem: &mut Subproblem<'_>, moves: &[f64]) -> (f64, f64) {
        (-line_dot(&self.residual, moves), line_dot(moves, &self.multiply(subproblem, moves)))
    }

    /// The nearest moves to length·direction that stay in the face's closure.
    fn projected(&self, direction: &[f64], length: f64) -> Vec<f64> {
        direction
            .iter()
            .zip(&self.intervals)
            .map(|(change, ends)| (length * change).max(ends[0]).min(ends[1]))
            .collect()
    }

    fn move_by(&self, subproblem: &mut Subproblem<'_>, moves: &[f64], gain: f64) {
        self.places.iter().zip(moves).for_each(|(&place, &amount)| subproblem.nudge(place, amount));
        subproblem.gain += gain;
    }
}

/// The share of a step after which a coordinate first reaches an end of its interval, its number and
/// that end; `None` if the whole step stays inside.
pub fn first_end(moves: impl Iterator<Item = ((f64, Interval), f64)>) -> Option<(f64, usize, f64)> {
    let reach = |(index, ((value, ends), change)): (usize, ((f64, Interval), f64))| {
        let end = ends[usize::from(change > 0.0)];
        (change.abs() > (end - value).abs())
            .then(|| (((end - value) / change).max(0.0), index, end))
    };
    moves.enumerate().filter_map(reach).min_by(|a, b| a.0.total_cmp(&b.0))
}

impl FaceSolver {
    /// Drops the factor, because the Hessian has changed.
    pub fn forget(&mut self) {
        self.factor = UpdatableFactor::default();
    }

    pub fn has_factor(&self) -> bool {
        !self.factor.ids.is_empty()
    }

    /// Counts time that a factor would have saved.
    pub fn pay_rent(&mut self, time: f64) {
        self.rent += time;
    }

    /// Lowers the objective on the present face. Iterations stop at `share` of the first residual.
    pub fn improve(&mut self, subproblem: &mut Subproblem<'_>, share: f64) {
        let all = subproblem.coordinates.iter().enumerate();
        let free = all.filter(|(_, c)| {
            c.term.smooth_interval(c.value).is_some() && c.curvature + c.term.l2 > 0.0
        });
        let places: Vec<usize> = free.map(|(place, _)| place).collect();
        if places.is_empty() {
            return;
        }
        match self.update_factor(subproblem, &places) {
            Ok(in_order) => self.factor_step(subproblem, &Face::new(subproblem, in_order)),
            Err(most) => {
                self.iterative_step(subproblem, &Face::new(subproblem, places), share, most)
            }
        }
    }

    /// Brings the factor up to date if that is due, and gives the places of its rows. Otherwise gives the
    /// number of products until it is.
    fn update_factor(
        &mut self,
        subproblem: &mut Subproblem<'_>,
        places: &[usize],
    ) -> Result<Vec<usize>, usize> {
        let (model, coordinates) = (&mut *subproblem.hessian, &subproblem.coordinates);
        let mut wanted: HashMap<usize, usize> =
            places.iter().map(|&place| (coordinates[place].id, place)).collect();
        let kept: Vec<Option<usize>> = self.factor.ids.iter().map(|id| wanted.remove(id)).collect();
        let changes = [wanted.len(), kept.len() + wanted.len() - places.len()];
        let [afresh, by_updates] = face_factor(places.len(), changes, model.entry_time());
        let product = model.product_time(places.len());
        let credit = RENT * afresh.min(by_updates) - self.rent;
        if credit > 3.0 * product + 2e3 {
            return Err((credit / product) as usize);
        }
        self.rent = 0.0;
        let (mut order, new): (Vec<usize>, Vec<usize>) = if afresh < by_updates {
            self.forget();
            (Vec::new(), places.to_vec())
        } else {
            (0..kept.len())
                .rev()
                .filter(|&row| kept[row].is_none())
                .for_each(|row| self.factor.remove(row));
            let is_new = |place: &usize| wanted.contains_key(&coordinates[*place].id);
            (kept.into_iter().flatten().collect(), places.iter().copied().filter(is_new).collect())
        };
        if !new.is_empty() {
            let mut corner = model.block(&new, &new);
            let diagonal = corner.iter_mut().step_by(new.len() + 1);
            diagonal.zip(&new).for_each(|(entry, &place)| *entry += coordinates[place].term.l2);
            let ids: Vec<usize> = new.iter().map(|&place| coordinates[place].id).collect();
            let across = if order.is_empty() { Vec::new() } else { model.block(&new, &order) };
            self.factor.append(&ids, across, corner);
            order.extend(new);
        }
        Ok(order)
    }

    /// An active-set method, as in Lawson and Hanson's: go towards the face's minimum, and whenever a
    /// coordinate reaches a zero or a bound, leave it there and aim again.
    fn factor_step(&mut self, subproblem: &mut Subproblem<'_>, face: &Face) {
        let (mut target, mut residual) = (vec![0.0; face.places.len()], face.residual.clone());
        let mut free: Vec<usize> = (0..target.len()).collect();
        while !free.is_empty() {
            let direction = self.factor.solve(residual.clone());
            let positions = free.iter().map(|&i| (target[i], face.intervals[i]));
            let end = first_end(positions.zip(direction.iter().copied()));
            let length = end.map_or(1.0, |end| end.0);
            for (&i, change) in free.iter().zip(&direction) {
                target[i] = (target[i] + length * change)
                    .max(face.intervals[i][0])
                    .min(face.intervals[i][1]);
            }
            let Some((_, row, end)) = end else { break };
            target[free.remove(row)] = end;
            residual.remove(row);
            residual.iter_mut().for_each(|entry| *entry *= 1.0 - length);
            self.factor.remove(row);
        }
        // The factor may be of an earlier Hessian, so the true one checks the step.
        let (slope, curvature) = face.along(subproblem, &target);
        if slope < 0.0 && curvature <= -1.5 * slope {
            return face.move_by(subproblem, &target, -2.0 * slope - curvature);
        }
        if slope < 0.0 && curvature.is_finite() {
            face.move_by(
                subproblem,
                &face.projected(&target, -slope / curvature),
                slope * slope / curvature,
            );
        }
        // Only a face that is solved already gives no way down with a sound factor.
        if slope != 0.0 {
            self.forget();
        }
    }

    /// Conjugate gradients, and then a search along the projection of their step, as in Moré and
    /// Toraldo's GPCG (1991).
    fn iterative_step(
        &mut self,
        subproblem: &mut Subproblem<'_>,
        face: &Face,
        share: f64,
        most: usize,
    ) {
        let size = face.places.len();
        let inverse = |&place: &usize| {
            (subproblem.coordinates[place].curvature + subproblem.coordinates[place].term.l2)
                .recip()
        };
        let inverses: Vec<f64> = face.places.iter().map(inverse).collect();
        let mut system = ConjugateGradients::new(face.residual.clone());
        let (mut first, mut gain, mut best_gain, mut products) = (0.0, 0.0, 0.0_f64, 0);
        let positions = || face.intervals.iter().map(|&ends| (0.0, ends));
        while products < most.min(2 * size + 10) {
            let scaled: Vec<f64> =
                system.residual.iter().zip(&inverses).map(|(r, inverse)| r * inverse).collect();
            let energy = system.aim(&scaled);
            first = if products == 0 { energy } else { first };
            if energy <= share * share * first {
                break;
            }
            products += 1;
            let Some(length) = system.advance(&face.multiply(subproblem, &system.search)) else {
                break;
            };
            (gain, best_gain) = (gain + length * energy, best_gain.max(length * energy));
            // Once the step has left the face, further accuracy is wasted.
            let is_slowing = length * energy < 0.1 * best_gain || products % 16 == 0;
            if is_slowing && first_end(positions().zip(system.solution.iter().copied())).is_some() {
                break;
            }
        }
        let direction = system.solution;
        // Up to the first end the objective is a known parabola. Beyond, it has to be evaluated.
        let end = first_end(positions().zip(direction.iter().copied()));
        let reach = end.map_or(1.0, |end| end.0);
        let mut best = (face.projected(&direction, reach), gain * reach * (2.0 - reach));
        end.into_iter().for_each(|(_, index, end)| best.0[index] = end);
        for length in [1.0, 0.4, 0.15, 0.05].into_iter().filter(|length| *length > reach) {
            let target = face.projected(&direction, length);
            let (slope, curvature) = face.along(subproblem, &target);
            products += 1;
            if -2.0 * slope - curvature > best.1 {
                best = (target, -2.0 * slope - curvature);
                break;
            }
        }
        face.move_by(subproblem, &best.0, best.1);
        self.rent += products as f64 * subproblem.hessian.product_time(size);
    }
}
