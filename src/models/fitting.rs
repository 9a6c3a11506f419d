//! Hands a model to the solver, for one fit or for a path of them.

use super::checks::invalid;
use super::design::design_of;
use super::fit::{Problem, Round, Settings, Solution, Solver};
use super::fitted::Fit;
use super::kind::Kind;
use super::model::Model;
use super::path::Path;
use super::penalty::{Interval, Penalty};
use crate::data::VectorLike;
use crate::error::{Error, non_negative};
use crate::kernel::Real;
use crate::kernel::threads::inside_pool;
use crate::limits::{check_entries, check_memory};
use crate::precision::{narrow, narrow_up, widen};
use crate::solver::Report;
use std::io::Write;

/// The number of penalties in a default path.
const PATH_LENGTH: i32 = 100;

/// A problem, and how its coefficients map to the user's.
struct Frame<'a> {
    problem: Problem<'a>,
    /// What was subtracted from each column.
    origin: Option<&'a [f64]>,
}

impl Frame<'_> {
    /// Turns the solver's intercepts into the user's or, with a sign of −1, back.
    fn move_intercepts(&self, coefficients: &mut [f64], sign: f64) {
        let (weights, intercepts) = coefficients.split_at_mut(self.problem.weight_count());
        for (k, intercept) in intercepts.iter_mut().enumerate() {
            let weights = weights.iter().skip(k).step_by(self.problem.outputs());
            let of_origin: f64 =
                self.origin.unwrap_or(&[]).iter().zip(weights).map(|(x, w)| x * w).sum();
            *intercept += sign * (self.problem.family.origin() - of_origin);
        }
    }
}

impl<K: Kind, F: Real> Model<'_, K, F> {
    /// Fits the model. A fit that does not converge is no error: see [`Fit::report`].
    ///
    /// # Errors
    /// If the rows that have weight leave a class empty or, with an intercept, have no positive count;
    /// if the objective overflows at the start; or if the fit is past the [`limits`](crate::limits).
    pub fn fit(&self) -> Result<Fit<K, F>, Error> {
        self.in_frame(|frame| {
            let mut solver = self.solver(frame, self.l1)?;
            Ok(self.fit_from(frame, Self::with_rounding(frame, |round| solver.solve(round))))
        })
    }

    /// The least L1 penalty at which every weight is zero, or as near to it as its bounds allow.
    ///
    /// # Errors
    /// As for [`fit`](Self::fit).
    pub fn max_l1(&self) -> Result<F, Error> {
        self.in_frame(|frame| self.max_l1_in(frame).map(narrow_up))
    }

    /// The fits for 100 L1 penalties that fall geometrically from [`max_l1`](Self::max_l1) to a
    /// thousandth of it, or to a hundredth if there are more columns than rows. The model's own L1
    /// penalty is not used; its other settings are.
    ///
    /// ```
    /// use delta_secant::models::LeastSquares;
    /// use delta_secant::ndarray::array;
    ///
    /// let features = array![[1.0, 0.3], [2.0, -0.1], [3.0, 0.2], [4.0, 0.0]];
    /// let path = LeastSquares::new(&features, [2.1, 3.9, 6.2, 7.8])?.path()?;
    /// let used: Vec<_> = path.fits().iter().map(|fit| fit.nonzero_count()).collect();
    /// assert_eq!((used[0], used[1], used[99]), (0, 1, 2));
    /// # Ok::<(), delta_secant::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`fit`](Self::fit).
    pub fn path(&self) -> Result<Path<K, F>, Error> {
        let shape = self.features.shape;
        let ratio = if shape.columns > shape.rows { 1e-2_f64 } else { 1e-3 }
            .powf(1.0 / f64::from(PATH_LENGTH - 1));
        self.in_frame(|frame| {
            let first = self.max_l1_in(frame)?;
            self.path_in(
                frame,
                (0..PATH_LENGTH).map(|i| narrow_up(first * ratio.powi(i))).collect(),
            )
        })
    }

    /// As [`path`](Self::path), for these L1 penalties. Each fit starts from the one before, so falling
    /// penalties are fastest.
    ///
    /// # Errors
    /// If there is no penalty or one is negative or not finite, and as for [`fit`](Self::fit).
    pub fn path_at(&self, penalties: impl VectorLike<F>) -> Result<Path<K, F>, Error> {
        check_entries::<Fit<K, F>>("`penalties`", penalties.entry_count(), 1)?;
        let penalties = penalties.as_entries().into_owned();
        penalties.iter().try_for_each(|&l1| non_negative("l1", widen(l1)).map(drop))?;
        if penalties.is_empty() {
            return Err(invalid("penalties", None, "there are none"));
        }
        self.in_frame(|frame| self.path_in(frame, penalties))
    }

    fn path_in(&self, frame: &Frame<'_>, penalties: Vec<F>) -> Result<Path<K, F>, Error> {
        check_entries::<F>("the path", penalties.len(), frame.problem.weight_count())?;
        let mut solver = self.solver(frame, widen(penalties[0]))?;
        let (wide, mut fits) =
            (penalties.iter().map(|&l1| widen(l1)).collect::<Vec<f64>>(), Vec::new());
        Self::with_rounding(frame, |round| {
            solver.solve_path(&wide, round, &mut |found| fits.push(self.fit_from(frame, found)))
        });
        Ok(Path::new(fits, penalties))
    }

    /// The steepest slope of the objective away from the smallest weights, with the best intercepts.
    fn max_l1_in(&self, frame: &Frame<'_>) -> Result<f64, Error> {
        let (problem, outputs) = (frame.problem, frame.problem.outputs());
        let smallest =
            (0..problem.design.columns()).map(|j| [problem.penalty.term(j).clamp(0.0); 2]);
        let pinned: Vec<Interval> = smallest.collect();
        let penalty = Penalty { l1: 0.0, l2: 1.0, bounds: Some(&pinned) };
        let mut solver = Solver::new(Problem { penalty, ..problem }, Settings::default(), None)?;
        let slopes =
            solver.gradient_at_best_intercepts().iter().zip(problem.penalty.terms(outputs));
        let steepest = slopes.map(|(&slope, term)| {
            let weight = term.clamp(0.0);
            let slope = slope + term.l2 * weight;
            let has_room = if slope < 0.0 {
                weight >= 0.0 && weight < term.bounds[1]
            } else {
                weight <= 0.0 && weight > term.bounds[0]
            };
            if has_room { slope.abs() } else { 0.0 }
        });
        Ok(steepest.fold(0.0, f64::max))
    }

    fn in_frame<T: Send>(
        &self,
        job: impl FnOnce(&Frame<'_>) -> Result<T, Error> + Send,
    ) -> Result<T, Error> {
        let (shape, outputs) = (self.features.shape, self.kind.outputs());
        check_entries::<f64>("the array of scores for all rows and classes", shape.rows, outputs)?;
        check_memory::<f64>(
            "the fit",
            (6 * shape.rows + 14 * shape.columns).saturating_mul(outputs),
        )?;
        inside_pool(self.features.values().len().saturating_mul(4 * outputs), || {
            let (rows, intercept) = (self.rows(), self.intercept);
            let family = self.kind.family(rows, intercept)?;
            let (design, origin) = design_of(&self.features, rows.weights, intercept);
            let penalty = Penalty { l1: self.l1, l2: self.l2, bounds: self.bounds.as_deref() };
            let offsets = self.offsets.as_deref();
            let problem =
                Problem { design: &*design, family: &*family, rows, offsets, penalty, intercept };
            job(&Frame { problem, origin: origin.as_deref() })
        })
    }

    fn solver<'s>(&self, frame: &Frame<'s>, l1: f64) -> Result<Solver<'s>, Error> {
        let start = self.warm_start.clone().map(|mut start| {
            frame.move_intercepts(&mut start, -1.0);
            if !self.intercept {
                start[frame.problem.weight_count()..].fill(0.0);
            }
            start
        });
        Solver::new(
            Problem { penalty: Penalty { l1, ..frame.problem.penalty }, ..frame.problem },
            self.settings,
            start,
        )
    }

    /// Hands `job` the rounding of coefficients to `F`, unless that is `f64`.
    fn with_rounding<T>(frame: &Frame<'_>, job: impl FnOnce(Option<Round<'_>>) -> T) -> T {
        let round = |coefficients: &mut [f64]| {
            frame.move_intercepts(coefficients, 1.0);
            coefficients.iter_mut().for_each(|entry| *entry = widen(narrow::<F>(*entry)));
            frame.move_intercepts(coefficients, -1.0);
        };
        job((widen(F::epsilon()) > f64::EPSILON).then_some(&round))
    }

    fn fit_from(&self, frame: &Frame<'_>, mut found: Solution) -> Fit<K, F> {
        frame.move_intercepts(&mut found.coefficients, 1.0);
        let Report { stop, value, iterations, cost_queries, gradient_queries } = found.report;
        let report =
            Report { stop, value: narrow::<F>(value), iterations, cost_queries, gradient_queries };
        let gap = narrow_up(found.gap + (widen(report.value) - value).max(0.0));
        if self.settings.progress {
            // A closed standard error is no reason to lose a fit.
            let _ = writeln!(std::io::stderr(), "{report}, within {gap:.1e} of the optimum");
        }
        // Adding 0 turns a weight of −0 into 0.
        let mut weights: Vec<F> =
            found.coefficients.into_iter().map(|entry| narrow(entry + 0.0)).collect();
        let intercepts = weights.split_off(frame.problem.weight_count());
        Fit::new((weights, intercepts), report, gap, found.diverging)
    }
}
