//! The coefficients that a fit returns: the best that it has seen, in the user's float.

use super::check::{Verdict, from_user, rounded_to_single, term_sizes};
use super::driver::Driver;
use super::problem::Problem;
use super::solver::{cold_start, run};
use crate::models::design::Survey;
use crate::models::penalty::{Interval, Penalty};
use crate::report::Stop;

/// The most weights that are rounded to `f32` one by one. Each costs a fit.
const MOST_FIXED: usize = 8;

impl Driver<'_> {
    /// Checks an accepted fit again, if its coefficients must be rounded to `f32`.
    pub fn stored(&mut self, accepted: Verdict) -> (Stop, Verdict) {
        let (problem, null_reference) = (self.problem, self.standard.null_reference);
        if !problem.is_single() {
            return (Stop::Converged, accepted);
        }
        let judge = |rounded: Verdict| {
            rounded.rounded_from(&accepted, null_reference, problem.family.is_kinked())
        };
        let mut rounded = judge(self.checked(&accepted.coefficients));
        if !rounded.is_converged {
            let lowest = lower(rounded, self.coarse_fit());
            rounded = judge(self.or_best(lowest));
        }
        // A bound holds for all of a feature's classes at once, so it can fix one weight only with one score.
        if !rounded.is_converged && problem.outputs() == 1 {
            rounded = self.rounded_in_turn(&accepted.coefficients, rounded, &judge);
        }
        (if rounded.is_converged { Stop::Converged } else { Stop::PrecisionLimit }, rounded)
    }

    /// Columns that only the rounding to `f32` tells apart have huge weights, which `f32` cannot hold.
    /// This is the verdict on a fit that takes them as dependent.
    fn coarse_fit(&mut self) -> Verdict {
        let problem = self.problem;
        let survey = Survey { precision: 2.0 * problem.design.epsilon(), ..problem.survey.clone() };
        let coarse = self.refit(Problem { survey: &survey, ..problem }, cold_start(&problem));
        self.checked(&coarse)
    }

    /// Fixes the weight with the largest terms at its value in `f32`, lets the others make up for that, and
    /// so on, as in Babai's (1986) nearest plane. Returns the `best` verdict, as `judge` sees it.
    fn rounded_in_turn(
        &mut self,
        exact: &[f64],
        mut best: Verdict,
        judge: &dyn Fn(Verdict) -> Verdict,
    ) -> Verdict {
        let (problem, mut user) = (self.problem, exact.to_vec());
        let sizes = term_sizes(&problem, &self.point, &self.goal());
        let mut bounds: Vec<Interval> =
            problem.penalty.terms(problem.weight_count()).map(|term| term.bounds).collect();
        for _ in 0..MOST_FIXED {
            let size = |j: &usize| (user[*j] * sizes[*j]).abs();
            let open = (0..bounds.len()).filter(|&j| bounds[j][0] < bounds[j][1] && user[j] != 0.0);
            let largest = open.max_by(|a, b| size(a).total_cmp(&size(b)));
            let Some(j) = largest.filter(|_| !best.is_converged) else { break };
            user[j] = f64::from(user[j] as f32);
            bounds[j] = [user[j]; 2];
            let penalty = Penalty { bounds: Some(&bounds), ..problem.penalty };
            user = self.refit(Problem { penalty, ..problem }, from_user(&problem, &user));
            best = judge(lower(best, self.checked(&user)));
        }
        best
    }

    /// The user's coefficients for a variant of the problem, after about as much work as the fit has taken.
    fn refit(&self, variant: Problem<'_>, start: Vec<f64>) -> Vec<f64> {
        let mut driver = Driver::new(variant, self.settings, start);
        let most = 2 * self.counts.iterations + 20;
        run(&mut driver, None, f64::INFINITY, &mut |driver| {
            (driver.counts.iterations >= most).then_some(Stop::IterationLimit)
        });
        driver.user_coefficients()
    }

    /// The verdict on a fit that ends unaccepted.
    pub fn last_verdict(&mut self, stop: Stop) -> Verdict {
        let mut verdict = self.checked(&self.user_coefficients());
        if stop == Stop::PrecisionLimit && self.problem.is_single() {
            verdict = lower(verdict, self.coarse_fit());
        }
        self.or_best(verdict)
    }

    /// No fit ends above a point that it has been at, or above the model without features.
    fn or_best(&mut self, mut verdict: Verdict) -> Verdict {
        let problem = self.problem;
        let (best, value) = self.best.clone();
        if verdict.value > value || verdict.value.is_nan() {
            // The best point, too, may be one that cannot be stored.
            for coefficients in [cold_start(&problem), from_user(&problem, &best)] {
                self.move_to(coefficients);
                verdict = lower(verdict, self.checked(&self.user_coefficients()));
            }
        }
        verdict
    }

    /// The verdict on the user's coefficients, as they are stored.
    fn checked(&mut self, user: &[f64]) -> Verdict {
        let problem = &self.problem;
        let stored = if problem.is_single() {
            rounded_to_single(problem, &from_user(problem, user))
        } else {
            user.to_vec()
        };
        self.check(stored, false)
    }
}

/// The one with the lower value. Each bounds the optimum from below, so it gets the better bound.
fn lower(first: Verdict, second: Verdict) -> Verdict {
    let (low, high) = if second.value <= first.value || first.value.is_nan() {
        (second, first)
    } else {
        (first, second)
    };
    Verdict { gap: low.gap.min(high.gap + high.blur + low.blur), ..low }
}
