//! The weights that a proximal step may change: those in use, and about as many again of those that most
//! violate their optimality condition, as in celer (Massias, Gramfort and Salmon, 2018).
//!
//! The duality gap is over all columns, so it is what finally rules the others out.

use super::coordinates::TIE;
use crate::models::fit::point::Point;
use crate::models::fit::problem::Problem;
use crate::models::penalty::length;

/// The least number of weights that may enter in one step.
const LEAST_GROWTH: usize = 64;

pub struct WorkingSet {
    /// The places of its weights among the coefficients, ascending.
    pub ids: Vec<usize>,
    /// For sparse data, some that are likely to be in a later set.
    pub next: Vec<usize>,
    /// How many weights are neither zero nor at a bound.
    pub in_use: usize,
    /// How many unused weights violate their condition, in it and outside it.
    entering: usize,
    pub left_out: usize,
}

impl WorkingSet {
    /// A `generous` set has more of the weights that may well enter during the step.
    pub fn new(problem: &Problem<'_>, point: &Point, generous: bool) -> Self {
        let (mut ids, mut candidates) = (Vec::new(), Vec::new());
        let nearly = if generous || problem.design.is_sparse() { 0.7 } else { 0.9 };
        // A group stands as its first weight, until the set is chosen.
        let (penalty, weights) = (&problem.penalty, point.weights(problem));
        for group in penalty.each_group() {
            let descent =
                |place: (usize, f64)| penalty.member(place, point.gradient[place.0]).descent(0.0);
            let (rate, first) = (length(group.clone().map(descent)) - 1.0, group.clone().next());
            match group.clone().any(|(id, _)| weights[id] != 0.0) {
                true => ids.extend(first.map(|place| place.0)),
                false => candidates
                    .extend(first.filter(|_| rate > nearly - 1.0).map(|place| (rate, place.0))),
            }
        }
        let is_grouped = penalty.is_grouped();
        let group_of = |id: usize| penalty.group_of(id / problem.outputs()).filter(|_| is_grouped);
        let terms = problem.penalty.terms(problem.weight_count()).zip(point.weights(problem));
        for (id, ((term, &weight), &slope)) in terms.zip(&point.gradient).enumerate() {
            if (weight == 0.0 && term.l1 > 0.0 && slope.abs() <= nearly * term.l1)
                || (is_grouped && group_of(id).is_some())
            {
                continue;
            }
            if term.smooth_interval(weight).is_some() {
                ids.push(id);
                continue;
            }
            // The steepest rate of descent within the bounds.
            let descent = |sign: f64| -sign * slope - term.slope_along(weight, sign);
            let up = if weight < term.bounds[1] { descent(1.0) } else { f64::NEG_INFINITY };
            let rate = if weight > term.bounds[0] { up.max(descent(-1.0)) } else { up };
            if rate > (nearly - 1.0) * term.l1 && !problem.is_constant(id / problem.outputs()) {
                candidates.push((if term.l1 > 0.0 { rate / term.l1 } else { rate.max(TIE) }, id));
            }
        }
        let violators = candidates.iter().filter(|(rate, _)| *rate > TIE - 1.0).count();
        // Sparse columns hardly overlap, so most that violate their condition will stay in use.
        let most_used = violators.min(problem.sizes().rows);
        let room = match problem.design.is_sparse() {
            true => (2 * ids.len()).max(most_used / 4),
            false if generous => ids.len().max(2 * LEAST_GROWTH),
            false => ids.len().max(most_used.min(2048) / 8),
        };
        // A weight that is not even near its threshold is only a guess for later.
        let near = candidates.iter().filter(|(rate, _)| generous || *rate > -0.1).count();
        let units = penalty
            .groups
            .filter(|_| is_grouped)
            .map_or(weights.len(), |groups| groups.members.len());
        let size = weights.len().div_ceil(units.max(1)).max(1);
        let breadth = (room / size).max(ids.len()).max(LEAST_GROWTH.div_ceil(size));
        let room = breadth.min(near);
        let mut keep_best = |count: usize| {
            if candidates.len() > count {
                candidates
                    .select_nth_unstable_by(count, |a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
                candidates.truncate(count);
            }
            candidates.iter().map(|(_, id)| *id).collect::<Vec<usize>>()
        };
        let next = if problem.design.is_sparse() { keep_best(4 * breadth) } else { Vec::new() };
        let in_use = ids.len();
        ids.extend(keep_best(room));
        let whole = |id: usize| match group_of(id).zip(penalty.groups) {
            Some((group, groups)) => groups.members[group]
                .iter()
                .flat_map(|j| j * penalty.outputs..(j + 1) * penalty.outputs)
                .collect(),
            None => vec![id],
        };
        let (mut ids, next): (Vec<usize>, _) = if is_grouped {
            (ids.into_iter().flat_map(whole).collect(), Vec::new())
        } else {
            (ids, next)
        };
        ids.sort_unstable();
        Self {
            ids,
            next,
            in_use,
            entering: violators.min(room),
            left_out: violators.saturating_sub(room),
        }
    }

    /// Whether so few weights enter that probably no others will.
    pub fn is_stable(&self) -> bool {
        self.left_out == 0 && 8 * self.entering <= self.ids.len()
    }

    /// A guess at the share of a step that the weights outside the set will undo. The more enter now, the more
    /// will follow them, unless the last step, which began with `used_before` weights, put no more to use.
    pub fn error(&self, used_before: Option<usize>) -> f64 {
        let is_growing = used_before.is_none_or(|before| self.in_use > before);
        match self.entering as f64 / self.ids.len().max(1) as f64 {
            _ if self.left_out > 0 && is_growing => 0.1,
            _ if self.entering < LEAST_GROWTH => 0.0,
            share if share > 0.2 && is_growing => 0.05,
            _ => 0.02,
        }
    }
}
