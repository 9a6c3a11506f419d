//! The group lasso (Yuan and Lin, 2006): the L1 penalty of a group of weights is ‖λ ∘ w‖₂.

use super::term::Term;

/// The most steps in the search for the norm of a proximal point. It takes about six.
const MOST_STEPS: usize = 100;

/// A weight of a group, in a problem slope·v + (curvature/2)·v² + ‖λ ∘ v‖₂ within bounds.
#[derive(Clone, Copy)]
pub struct Member {
    pub lambda: f64,
    pub slope: f64,
    pub curvature: f64,
    /// Its L2 penalty, which adds to the curvature, and its bounds.
    pub term: Term,
}

impl Member {
    /// The minimiser, given the norm of the whole group's.
    pub fn at(&self, norm: f64) -> f64 {
        self.term.minimiser(self.slope, self.curvature + self.lambda * self.lambda / norm)
    }

    /// The rate at which moving from `weight` lowers the smooth part, if its bounds leave room, over λ.
    pub fn descent(&self, weight: f64) -> f64 {
        let slope = self.slope + self.term.l2 * weight;
        let has_room =
            if slope < 0.0 { weight < self.term.bounds[1] } else { weight > self.term.bounds[0] };
        if has_room { slope.abs() / self.lambda } else { 0.0 }
    }
}

pub fn length(entries: impl Iterator<Item = f64>) -> f64 {
    entries.map(|entry| entry * entry).sum::<f64>().sqrt()
}

/// The norm t = ‖λ ∘ v‖₂ of the minimiser, from which [`Member::at`] gives v; infinite if there is none.
///
/// t/‖λ ∘ v(t)‖ rises almost linearly through 1, as in Moré and Sorensen's trust-region step, so the secant
/// method is quick. Bisection guards it.
pub fn proximal_norm(members: &[Member]) -> f64 {
    let least = length(members.iter().map(|member| member.lambda * member.term.clamp(0.0)));
    let at_zero = if least > 0.0 {
        f64::INFINITY
    } else {
        length(members.iter().map(|member| member.descent(0.0)))
    };
    if at_zero <= 1.0 {
        return 0.0;
    }
    let excess = |norm: f64| {
        norm / length(members.iter().map(|member| member.lambda * member.at(norm))) - 1.0
    };
    let reach = |member: &Member| {
        let free = member.term.minimiser(member.slope, member.curvature).abs();
        if free.is_finite() { member.lambda * free } else { 0.0 }
    };
    let (mut low, mut high) = ((0.0, at_zero.recip() - 1.0), (f64::INFINITY, f64::NAN));
    let (mut previous, mut norm) = (low, length(members.iter().map(reach)).max(least));
    for _ in 0..MOST_STEPS {
        let here = (norm, excess(norm));
        if norm == 0.0 || here.1.is_nan() {
            return f64::INFINITY;
        } else if here.1.abs() <= 4.0 * f64::EPSILON || high.0 - low.0 <= 4.0 * f64::EPSILON * norm
        {
            return norm;
        }
        *(if here.1 < 0.0 { &mut low } else { &mut high }) = here;
        let secant = norm - here.1 * (norm - previous.0) / (here.1 - previous.1);
        let fallback = if high.0.is_finite() { 0.5 * (low.0 + high.0) } else { 4.0 * norm };
        (previous, norm) =
            (here, if low.0 < secant && secant < high.0 { secant } else { fallback });
    }
    high.0
}
