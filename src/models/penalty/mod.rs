//! P(w) = Σ l1ⱼ·|wⱼ| + (l2ⱼ/2)·wⱼ², within bounds on each feature's weights. With groups, the first part is
//! Σ ‖l1ⱼ·wⱼ for j in the group‖₂ instead.

mod groups;
mod term;

pub(super) use groups::{Member, length, proximal_norm};
pub(super) use term::{Interval, Term, UNBOUNDED};

use crate::kernel::vector::{add_scaled, sum_over};

/// Features that share a norm. One without an L1 penalty is in no group.
#[derive(Clone, Debug)]
pub struct Groups {
    /// The features of each group, ascending.
    pub members: Vec<Vec<usize>>,
    of_feature: Vec<Option<usize>>,
}

impl Groups {
    /// Groups the features by their labels, and multiplies each one's L1 factor by the root of its group's size.
    pub fn new(labels: &[usize], factors: &mut [[f64; 2]]) -> Self {
        let mut order: Vec<usize> = (0..labels.len()).collect();
        order.sort_by_key(|&feature| labels[feature]);
        let mut groups = Self { members: Vec::new(), of_feature: vec![None; labels.len()] };
        for group in order.chunk_by(|&a, &b| labels[a] == labels[b]) {
            let penalised: Vec<usize> =
                group.iter().copied().filter(|&j| factors[j][0] > 0.0).collect();
            for &feature in &penalised {
                factors[feature][0] *= (group.len() as f64).sqrt();
                groups.of_feature[feature] = Some(groups.members.len());
            }
            groups.members.extend((!penalised.is_empty()).then_some(penalised));
        }
        groups
    }
}

/// The penalty on all weights, of which each feature has `outputs`.
#[derive(Clone, Copy, Debug)]
pub struct Penalty<'a> {
    pub l1: f64,
    pub l2: f64,
    pub outputs: usize,
    /// One interval for each feature.
    pub bounds: Option<&'a [Interval]>,
    /// What each feature's l1 and l2 are multiplied by.
    pub factors: Option<&'a [[f64; 2]]>,
    /// Only with factors.
    pub groups: Option<&'a Groups>,
}

impl Penalty<'_> {
    pub fn is_smooth(&self) -> bool {
        self.l1 == 0.0 && self.bounds.is_none()
    }

    /// Whether some feature has neither penalty.
    pub fn leaves_some_free(&self) -> bool {
        let is_free = |&[a, b]: &[f64; 2]| self.l1 * a + self.l2 * b == 0.0;
        self.factors.unwrap_or(&[[1.0; 2]]).iter().any(is_free)
    }

    /// Whether the L1 penalty is one of groups.
    pub fn is_grouped(&self) -> bool {
        self.groups.is_some() && self.l1 > 0.0
    }

    pub fn group_of(&self, feature: usize) -> Option<usize> {
        *self.groups?.of_feature.get(feature)?
    }

    /// The feature's l1, whether by itself or in a group.
    pub fn lasso(&self, feature: usize) -> f64 {
        self.l1 * self.factors.map_or(1.0, |all| all[feature][0])
    }

    pub fn is_free(&self, feature: usize) -> bool {
        self.lasso(feature) + self.term(feature).l2 == 0.0
    }

    /// Each group, as the places of its weights and their l1.
    pub fn each_group(&self) -> impl Iterator<Item = impl Iterator<Item = (usize, f64)> + Clone> {
        let groups =
            self.groups.filter(|_| self.l1 > 0.0).map_or(&[][..], |groups| &groups.members);
        let places = move |&j: &usize| {
            (j * self.outputs..(j + 1) * self.outputs).map(move |id| (id, self.lasso(j)))
        };
        groups.iter().map(move |features| features.iter().flat_map(places))
    }

    /// A weight of a group, where the loss has this slope and no curvature.
    pub fn member(&self, (id, lambda): (usize, f64), slope: f64) -> Member {
        Member { lambda, slope, curvature: 0.0, term: self.term(id / self.outputs) }
    }

    /// The part of the penalty that is on the feature's weights alone, so without a group's norm.
    #[inline]
    pub fn term(&self, feature: usize) -> Term {
        let [a, b] = self.factors.map_or([1.0; 2], |all| all[feature]);
        let bounds = self.bounds.map_or(UNBOUNDED, |all| all[feature]);
        Term { l1: if self.groups.is_some() { 0.0 } else { self.l1 * a }, l2: self.l2 * b, bounds }
    }

    /// The term of each of `count` weights.
    #[inline]
    pub fn terms(&self, count: usize) -> impl Iterator<Item = Term> + Clone {
        let outputs = self.outputs;
        (0..count).map(move |index| self.term(if outputs == 1 { index } else { index / outputs }))
    }

    /// Σ `rule(term, a, b)` over the weights, for a rule that ignores the bounds.
    #[inline]
    pub fn sum(
        &self,
        [a, b]: [&[f64]; 2],
        rule: impl Fn(Term, f64, f64) -> f64 + Sync + Copy,
    ) -> f64 {
        if self.factors.is_some() {
            return self
                .terms(a.len())
                .zip(a)
                .zip(b)
                .map(|((term, &a), &b)| rule(term, a, b))
                .sum();
        }
        let term = Term { l1: self.l1, l2: self.l2, ..Term::FREE };
        sum_over(a, b, move |a, b| rule(term, a, b))
    }

    /// The value at weights within the bounds.
    pub fn value(&self, weights: &[f64]) -> f64 {
        let norms = self.each_group().map(|group| length(group.map(|(id, l1)| l1 * weights[id])));
        self.sum([weights; 2], |term, w, _| (term.l1 + 0.5 * term.l2 * w.abs()) * w.abs())
            + norms.sum::<f64>()
    }

    /// The derivative at `weights + step·direction`: from the right at 0, and otherwise from the left.
    pub fn slope_along(&self, weights: &[f64], direction: &[f64], step: f64) -> f64 {
        let (side, at) =
            (if step > 0.0 { -1.0 } else { 1.0 }, |id: usize| weights[id] + step * direction[id]);
        let of_groups = self.each_group().map(|group| {
            match length(group.clone().map(|(id, l1)| l1 * at(id))) {
                0.0 => side * length(group.map(|(id, l1)| l1 * direction[id])),
                norm => group.map(|(id, l1)| l1 * l1 * at(id) / norm * direction[id]).sum(),
            }
        });
        let of_terms =
            move |term: Term, w: f64, d: f64| side * term.slope_along(w + step * d, side * d);
        self.sum([weights, direction], of_terms) + of_groups.sum::<f64>()
    }

    /// Adds `scale` times the L2 penalty's gradient at `weights` to `out`.
    pub fn add_ridge(&self, out: &mut [f64], scale: f64, weights: &[f64]) {
        if self.factors.is_none() {
            return add_scaled(&mut out[..weights.len()], scale * self.l2, weights);
        }
        let terms = self.terms(weights.len()).zip(weights);
        out.iter_mut().zip(terms).for_each(|(out, (term, w))| *out += scale * term.l2 * w);
    }

    /// The largest ratio of the objective's rate of descent to the L1 penalty's rate of ascent, from the
    /// weights nearest to zero, where the loss has these `slopes`.
    pub fn steepest_descent(&self, slopes: &[f64]) -> f64 {
        let descent = |place: (usize, f64)| {
            let member = self.member(place, slopes[place.0]);
            member.descent(member.term.clamp(0.0))
        };
        let of_groups = self.each_group().map(|group| length(group.map(descent)));
        let alone = self.terms(slopes.len()).enumerate().filter(|(_, term)| term.l1 > 0.0);
        alone.map(|(id, term)| descent((id, term.l1))).chain(of_groups).fold(0.0, f64::max)
    }

    /// Whether some weight at zero or a bound would move, by more than this `share` of its L1 penalty, where
    /// the loss has these `slopes`.
    pub fn would_enter(&self, weights: &[f64], slopes: &[f64], share: f64) -> bool {
        let mut idle =
            self.each_group().filter(|group| group.clone().all(|(id, _)| weights[id] == 0.0));
        let descent = |place: (usize, f64)| self.member(place, slopes[place.0]).descent(0.0);
        let is_pulled = |(id, (term, &weight)): (usize, (Term, &f64))| {
            let violation = slopes[id] - term.nearest_optimal_slope(weight, slopes[id]);
            term.smooth_interval(weight).is_none()
                && violation.abs() > share * self.lasso(id / self.outputs)
        };
        idle.any(|group| length(group.map(descent)) > 1.0 + share)
            || self.terms(weights.len()).zip(weights).enumerate().any(is_pulled)
    }

    /// Away from zero, a group's norm has the slopes of a ridge penalty. These are its weights' terms with that.
    fn as_ridge(
        &self,
        group: impl Iterator<Item = (usize, f64)> + Clone,
        weights: &[f64],
    ) -> Option<impl Iterator<Item = (usize, Term)>> {
        let norm = length(group.clone().map(|(id, l1)| l1 * weights[id]));
        let with_norm = move |(id, l1): (usize, f64)| {
            let term = self.term(id / self.outputs);
            (id, Term { l2: term.l2 + l1 * l1 / norm, ..term })
        };
        (norm > 0.0).then(|| group.map(with_norm))
    }

    /// Moves each correlation by up to `slack(index)` towards one at which its weight is optimal.
    pub fn forgive(&self, weights: &[f64], correlations: &mut [f64], slack: impl Fn(usize) -> f64) {
        let mut terms: Vec<Term> = self.terms(weights.len()).collect();
        for (id, term) in self.each_group().filter_map(|g| self.as_ridge(g, weights)).flatten() {
            terms[id] = term;
        }
        let terms = terms.into_iter().zip(weights).zip(correlations).enumerate();
        for (index, ((term, &weight), r)) in terms.filter(|(_, (_, r))| r.is_finite()) {
            *r = term
                .nearest_optimal_slope(weight, *r)
                .max(*r - slack(index))
                .min(*r + slack(index));
        }
    }

    /// P(w) + P*(−r) + w·r for r = `scale`·`correlations`, and the largest multiple of r, up to 1, at
    /// which the L1 penalty alone keeps P* finite.
    pub fn gap(&self, weights: &[f64], correlations: &[f64], scale: f64) -> (f64, f64) {
        let (mut gap, mut overshoot, is_grouped) = (0.0, 0.0_f64, self.is_grouped());
        let outward = |term: Term, r: f64| {
            if term.bounds[usize::from(r < 0.0)].is_infinite() { r.abs() } else { 0.0 }
        };
        for (id, (term, &weight)) in self.terms(weights.len()).zip(weights).enumerate() {
            let r = scale * correlations[id];
            // Most weights of a sparse model are zero and rightly so.
            if (weight == 0.0 && r.abs() <= term.l1)
                || (is_grouped && self.group_of(id / self.outputs).is_some())
            {
                continue;
            }
            gap += term.gap(weight, r);
            overshoot = overshoot.max(if term.l1 > 0.0 { outward(term, r) / term.l1 } else { 0.0 });
        }
        let mut members = Vec::new();
        for group in self.each_group() {
            // Computed as a difference, the gap of an optimal group would be the rounding of its norm.
            let is_optimal = |(id, term): (usize, Term)| {
                let r = scale * correlations[id];
                term.nearest_optimal_slope(weights[id], r) == r
            };
            if self.as_ridge(group.clone(), weights).is_some_and(|mut all| all.all(is_optimal)) {
                continue;
            }
            members.clear();
            members.extend(
                group.clone().map(|place| self.member(place, scale * correlations[place.0])),
            );
            overshoot = overshoot
                .max(length(members.iter().map(|one| outward(one.term, one.slope) / one.lambda)));
            let (norm, best) =
                (length(group.clone().map(|(id, l1)| l1 * weights[id])), proximal_norm(&members));
            let change = |(one, (id, _)): (&Member, (usize, f64))| {
                one.term.change(weights[id], if best > 0.0 { one.at(best) } else { 0.0 }, one.slope)
            };
            let own = norm - best - members.iter().zip(group).map(change).sum::<f64>();
            gap += if own.is_finite() { own.max(0.0) } else { f64::INFINITY };
        }
        // The margin covers the rounding of the product, and of a group's norm.
        (gap, if overshoot > 1.0 { (1.0 - 16.0 * f64::EPSILON) / overshoot } else { 1.0 })
    }
}
