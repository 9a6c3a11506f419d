//! Frank-Wolfe with a quasi-exact search.

use super::position::Position;
use super::queries::{Fallible, Iterate, Queries, all_finite};
use super::segment::Segment;
use super::sets::FeasibleSet;
use super::state::{SolverState, arrive, counted, forget_evaluations, read, write};
use crate::error::{Error, non_negative, positive};
use crate::kernel::Real;
use crate::kernel::vector::{add_scaled, dot, sum_over};
use crate::linesearch::run::report;
use crate::objective::{Over, Vector};
use crate::precision::{narrow_up, widen};
use crate::report::Stop;
use crate::search::{Outcome, Step, StepSettings};
use crate::stored::{Format, number};
use argmin::core::{KV, Problem, Solver, State};
use serde::{Deserialize, Deserializer, Serialize, de};

/// Minimises a smooth convex [`Objective`](crate::Objective) over a [`FeasibleSet`], without
/// projections, until the duality gap is within a tolerance.
///
/// Each step is a quasi-exact search on [0, 1] whose first probe is 2/(k+2), which keeps the O(1/k)
/// rate. The duality gap bounds the cost minus its minimum over the set; observers get it as
/// `duality_gap`. Plain steps can take very long to close a small gap, so set `max_iters` too.
///
/// ```
/// use delta_secant::FrankWolfe;
/// use delta_secant::argmin::core::Executor;
/// use delta_secant::autodiff::Graph;
/// use delta_secant::ndarray::array;
/// use delta_secant::solver::Simplex;
///
/// // The probability vector nearest to a given point.
/// let graph = Graph::new();
/// let offset = graph.parameter("x", 3) - graph.constant(array![0.9, 0.5, -0.2]);
/// let loss = graph.loss(offset.square().sum())?;
///
/// let solver = FrankWolfe::new(Simplex::new(1.0)?, 1e-6)?.with_pairwise_steps();
/// let run = Executor::new(loss, solver).configure(|s| s.param(array![0.0, 0.0, 1.0])).run()?;
/// assert!(run.solver.duality_gap() <= 1e-6);
/// # Ok::<(), delta_secant::argmin::core::Error>(())
/// ```
///
/// Reference: Orseau and Hutter, *Line Search for Convex Minimization*, "Frank Wolfe with
/// quasi-exact line search".
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(bound(serialize = "S: Serialize, F: Real", deserialize = "S: Deserialize<'de>, F: Real"))]
pub struct FrankWolfe<S, F = f64> {
    format: Format,
    set: S,
    tolerance: Tolerance,
    line_search: StepSettings,
    pairwise: bool,
    #[serde(with = "number")]
    duality_gap: F,
    stop: Option<Stop>,
    /// The linear minimiser at the current point; found again after a resume.
    #[serde(skip, default = "Vec::new")]
    vertex: Vec<F>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Tolerance(#[serde(deserialize_with = "checked_tolerance")] f64);

fn checked_tolerance<'de, D: Deserializer<'de>>(from: D) -> Result<f64, D::Error> {
    non_negative("tolerance", f64::deserialize(from)?).map_err(de::Error::custom)
}

impl<S: FeasibleSet<F>, F: Real> FrankWolfe<S, F> {
    /// A solver on `set` that stops once the duality gap is at most `tolerance`.
    ///
    /// # Errors
    /// If the tolerance is negative or not finite.
    pub fn new(set: S, tolerance: F) -> Result<Self, Error> {
        Ok(Self {
            format: Format,
            set,
            tolerance: Tolerance(non_negative("tolerance", widen(tolerance))?),
            line_search: StepSettings::quasi_exact(1.0),
            pairwise: false,
            duality_gap: F::infinity(),
            stop: None,
            vertex: Vec::new(),
        })
    }

    /// Moves weight from the worst vertex in use to the best one, on sets that can name it: the
    /// simplex and the L1 ball. Where the solution is on the boundary, plain steps crawl and these
    /// do not.
    #[must_use]
    pub fn with_pairwise_steps(mut self) -> Self {
        self.pairwise = true;
        self
    }

    /// The quasi-exact search's c; the default is 1.
    ///
    /// # Errors
    /// If it is not positive and finite.
    pub fn with_c(mut self, c: F) -> Result<Self, Error> {
        self.line_search = StepSettings::quasi_exact(positive("c", widen(c))?);
        Ok(self)
    }

    /// For a convex cost, a bound on the current cost minus the minimum over the set; infinite before
    /// a run.
    pub fn duality_gap(&self) -> F {
        self.duality_gap
    }

    /// Why the solver stopped; `None` if it is still running or was stopped by its `Executor`.
    pub fn stop(&self) -> Option<Stop> {
        self.stop
    }

    /// Finds the vertex and the duality gap. Returns whether the gap is negative beyond rounding.
    fn survey(&mut self, here: &Position<'_, F>) -> Result<bool, Error> {
        let (point, gradient) = (here.point, here.gradient);
        self.vertex.clear();
        self.vertex.resize(point.len(), F::zero());
        self.set.minimize_linear(gradient, &mut self.vertex);
        all_finite("the set's linear minimiser", &self.vertex)?;
        let gap = widen(dot(gradient, point) - dot(gradient, &self.vertex));
        let size = widen(sum_over(gradient, point, |g, x| (g * x).abs()));
        self.duality_gap = if gap.is_nan() { F::infinity() } else { narrow_up(gap.max(0.0)) };
        Ok(gap < -widen(F::epsilon().sqrt()) * size)
    }

    fn conclude<P: Vector<F>>(
        &mut self,
        state: SolverState<P, F>,
        stop: Option<Stop>,
        kv: KV,
    ) -> (SolverState<P, F>, Option<KV>) {
        self.stop =
            if widen(self.duality_gap) <= self.tolerance.0 { Some(Stop::Converged) } else { stop };
        let kv = kv.merge(argmin::kv!("duality_gap" => self.duality_gap;));
        match self.stop {
            Some(stop) => (state.terminate_with(stop.reason()), Some(kv)),
            None => (state, Some(kv)),
        }
    }

    fn search(
        &self,
        problem: &mut Queries<'_, F>,
        here: &Position<'_, F>,
        direction: &[F],
        first: f64,
    ) -> Fallible<Option<Step<F>>> {
        let mut settings = self.line_search;
        (settings.options.initial_step, settings.options.step_limit) = (first, 1.0);
        let is_downhill = dot(here.gradient, direction) < F::zero();
        let search = || Segment::new(here, direction, settings)?.search_by_values(problem);
        is_downhill.then(search).transpose()
    }

    /// A step that empties the worst vertex, as far as that pays, into the best one.
    fn pairwise_step(
        &self,
        problem: &mut Queries<'_, F>,
        here: &Position<'_, F>,
    ) -> Fallible<Option<(Vec<F>, Step<F>)>> {
        let mut direction = vec![F::zero(); self.vertex.len()];
        let Some(weight) = self.set.worst_part(here.point, here.gradient, &mut direction) else {
            return Ok(None);
        };
        direction.iter_mut().for_each(|entry| *entry = -*entry);
        add_scaled(&mut direction, weight, &self.vertex);
        let Some(mut step) = self.search(problem, here, &direction, 1.0)? else { return Ok(None) };
        // A weight too small to show in the cost would otherwise block every later pairwise step.
        if step.length == F::zero() && widen(weight) <= widen(F::epsilon().sqrt()) {
            let value = problem.cost(&here.moved(F::one(), &direction))?;
            if value.is_finite() && value <= here.value {
                (step.length, step.value) = (F::one(), value);
            }
        }
        Ok((step.length > F::zero()).then(|| (here.moved(step.length, &direction), step)))
    }

    fn plain_step(
        &self,
        problem: &mut Queries<'_, F>,
        here: &Position<'_, F>,
        iteration: u64,
    ) -> Fallible<Option<(Vec<F>, Step<F>)>> {
        let point = here.point;
        let direction: Vec<F> = self.vertex.iter().zip(point).map(|(&v, &x)| v - x).collect();
        let step = self.search(problem, here, &direction, 2.0 / (iteration as f64 + 2.0))?;
        Ok(step.map(|step| {
            // Rounding must not carry an entry past the vertex, and so out of a box.
            let end = here.moved(step.length, &direction);
            let ends = self.vertex.iter().zip(point);
            let within = |(&entry, (&v, &x)): (&F, (&F, &F))| entry.max(v.min(x)).min(v.max(x));
            (end.iter().zip(ends).map(within).collect(), step)
        }))
    }
}

impl<O, P, F, S> Solver<O, SolverState<P, F>> for FrankWolfe<S, F>
where
    O: Over<P, F>,
    P: Vector<F>,
    F: Real,
    S: FeasibleSet<F>,
{
    fn name(&self) -> &str {
        "Frank-Wolfe"
    }

    fn init(
        &mut self,
        problem: &mut Problem<O>,
        mut state: SolverState<P, F>,
    ) -> Fallible<(SolverState<P, F>, Option<KV>)> {
        // Before the cost, which may be undefined outside the set.
        let start = read(&state)?;
        all_finite("the start point", &start.point)?;
        self.set.check(&start.point)?;
        let start = counted(problem, |_, problem| problem.begin(start, None))?;
        if self.survey(&start.position(None)?)? {
            return Err(Error::Infeasible("its duality gap is negative".to_owned()).into());
        }
        write(&mut state, start);
        Ok(self.conclude(state, None, KV::new()))
    }

    fn next_iter(
        &mut self,
        problem: &mut Problem<O>,
        mut state: SolverState<P, F>,
    ) -> Fallible<(SolverState<P, F>, Option<KV>)> {
        // Only a solver that has not started has no gap.
        if self.stop.is_some() || (self.vertex.is_empty() && self.duality_gap.is_infinite()) {
            forget_evaluations(&mut state);
            let (started, kv) = self.init(problem, state)?;
            if self.stop.is_some() {
                return Ok((started, kv));
            }
            state = started;
        }
        let from = read(&state)?;
        let here = from.position(None)?;
        if self.vertex.len() != here.point.len() {
            self.survey(&here)?;
        }
        let found = counted(problem, |_, problem| {
            let found = if self.pairwise { self.pairwise_step(problem, &here)? } else { None };
            if found.is_some() { Ok(found) } else { self.plain_step(problem, &here, state.iter) }
        })?;
        let Some((end, step)) = found else {
            return Ok(self.conclude(state, Some(Stop::PrecisionLimit), KV::new()));
        };
        if step.length == F::zero() {
            let stop = if step.outcome == Outcome::NoDescent {
                Stop::Stalled
            } else {
                Stop::PrecisionLimit
            };
            return Ok(self.conclude(state, Some(stop), report(&step)));
        }
        let gradient = counted(problem, |_, problem| problem.gradient(&end, None))?;
        // Without a gradient there is no new gap, but the old one still holds at a lower cost.
        let stop = gradient.is_none().then_some(Stop::Stalled);
        let end = Iterate { point: end, value: step.value, gradient };
        if stop.is_none() {
            self.survey(&end.position(None)?)?;
        }
        arrive(&mut state, end);
        Ok(self.conclude(state, stop, report(&step)))
    }
}
