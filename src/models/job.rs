//! Hands a model to the solver, for one fit or for a path of them. Nothing here is generic, so all of the
//! solver is compiled once, in this crate.

use super::design::{Exchange, surveyed};
use super::family::{Family, Rows};
use super::fit::{Across, Problem, Settings, Solution, Solver};
use super::penalty::{Groups, Interval, Penalty};
use super::whole::Whole;
use crate::data::Matrix;
use crate::error::Error;
use crate::kernel::threads::inside_pool;
use crate::limits::{check_entries, check_memory};
use crate::report::{Limits, Progress, Watch};
use std::ops::ControlFlow;
use std::time::Duration;

pub type Callback<'c> = &'c mut dyn FnMut(&Progress<'_, f64>) -> ControlFlow<()>;

/// A model without its kind and float type.
pub struct Job<'a> {
    pub features: Matrix<'a>,
    /// √Σx² over all features.
    pub norm: f64,
    pub family: Box<dyn Family>,
    pub rows: Rows<'a>,
    pub offsets: Option<&'a [f64]>,
    /// Without its factors and groups, which the job owns.
    pub penalty: Penalty<'a>,
    pub factors: Option<Vec<[f64; 2]>>,
    pub groups: Option<Groups>,
    pub intercept: bool,
    pub warm_start: Option<&'a [f64]>,
    pub settings: Settings,
    pub limits: Limits,
    /// If the rows are a shard, the way to the others and what is known of them.
    pub whole: Option<(&'a dyn Exchange, &'a Whole)>,
}

impl Job<'_> {
    pub fn penalty(&self) -> Penalty<'_> {
        Penalty { factors: self.factors.as_deref(), groups: self.groups.as_ref(), ..self.penalty }
    }

    pub fn fit(&self, callback: Option<Callback<'_>>) -> Result<Solution, Error> {
        self.run(callback, |problem, watch| {
            Ok(Solver::new(problem, self.settings, self.warm_start)?.solve(watch))
        })
    }

    /// The fits for these L1 penalties, up to the one in which the time runs out or the callback stops.
    pub fn path(
        &self,
        penalties: &[f64],
        callback: Option<Callback<'_>>,
    ) -> Result<Vec<Solution>, Error> {
        self.run(callback, |problem, watch| {
            check_entries::<f64>("the path", penalties.len(), problem.weight_count())?;
            let first =
                Problem { penalty: Penalty { l1: penalties[0], ..problem.penalty }, ..problem };
            Ok(Solver::new(first, self.settings, self.warm_start)?.solve_path(penalties, watch))
        })
    }

    /// The least L1 penalty that keeps each weight under it as near to zero as its bounds allow.
    pub fn max_l1(&self) -> Result<f64, Error> {
        self.run(None, |problem, _| {
            let unit = Penalty { l1: 1.0, ..problem.penalty };
            let pin = |feature: usize| match unit.term(feature) {
                term if unit.lasso(feature) > 0.0 => [term.clamp(0.0); 2],
                term => term.bounds,
            };
            let pinned: Vec<Interval> = (0..problem.design.columns()).map(pin).collect();
            let penalty = Penalty { l1: 0.0, bounds: Some(&pinned), ..unit };
            let settings = Settings { tolerance: 0.0, ..Settings::default() };
            let solver = Solver::new(Problem { penalty, ..problem }, settings, None)?;
            Ok(unit.steepest_descent(&solver.gradient_at_optimum()[..problem.weight_count()]))
        })
    }

    pub fn check_sizes(&self) -> Result<(), Error> {
        let (shape, outputs) = (self.features.shape, self.family.outputs());
        check_entries::<f64>("the array of scores for all rows and classes", shape.rows, outputs)?;
        check_memory::<f64>(
            "the fit",
            (6 * shape.rows + 14 * shape.columns).saturating_mul(outputs),
        )
    }

    fn run<T: Send>(
        &self,
        callback: Option<Callback<'_>>,
        task: impl FnOnce(Problem<'_>, &mut Watch<'_, f64>) -> Result<T, Error> + Send,
    ) -> Result<T, Error> {
        self.check_sizes()?;
        let watched = |callback: Callback<'_>| {
            let mut watch = Watch::new(self.limits, callback);
            let &Self { features, norm, rows, offsets, intercept, .. } = self;
            let (norm, exchange) =
                self.whole.map_or((norm, None), |(exchange, whole)| (whole.norm, Some(exchange)));
            let (design, survey) = surveyed(features, norm, rows.weights, intercept, exchange);
            let (design, survey, family, penalty) =
                (&*design, &survey, &*self.family, self.penalty());
            let across = self.whole.map(|(exchange, whole)| Across {
                exchange,
                rows: whole.rows,
                entries: whole.entries,
                means: (whole.as_rows(), &whole.offsets),
                is_timed: self.limits.time < Duration::MAX,
            });
            let across = across.as_ref();
            task(
                Problem { design, survey, family, rows, offsets, penalty, intercept, across },
                &mut watch,
            )
        };
        match callback {
            // It need not be `Send`, so the fit stays on the caller's thread.
            Some(callback) => watched(callback),
            // A shard waits for the others, which must not hold up a pool that they may share.
            None if self.whole.is_some() => watched(&mut |_| ControlFlow::Continue(())),
            None => inside_pool(
                self.features.values.len().saturating_mul(4 * self.family.outputs()),
                || watched(&mut |_| ControlFlow::Continue(())),
            ),
        }
    }
}
