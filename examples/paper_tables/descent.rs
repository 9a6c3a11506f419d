//! The three descent runs of the paper's Table 3, with its figures.

use argmin::core::{CostFunction, Error, Executor, Gradient};
use delta_secant::LineSearchSettings;
use delta_secant::trace::Recorder;
use delta_secant::{
    GrowingBacktrackingLineSearch, Objective, ProbeRule, QuasiExactLineSearch, SteepestDescent,
};

/// A sum of one function, given with its derivative, over the coordinates.
#[derive(Clone, Copy)]
pub struct Column {
    pub name: &'static str,
    term: fn(f64) -> (f64, f64),
    start: &'static [f64],
    minimum: f64,
    /// The paper's first two columns restart each search at step 1; its third does not.
    reuses_step: bool,
}

pub const COLUMNS: [Column; 3] = [
    Column {
        name: "3.95x^2",
        term: |x| (3.95 * x * x, 7.9 * x),
        start: &[1000.0],
        minimum: 0.0,
        reuses_step: false,
    },
    Column {
        name: "e^3x + e^-3x",
        term: |x| ((3.0 * x).exp() + (-3.0 * x).exp(), 3.0 * ((3.0 * x).exp() - (-3.0 * x).exp())),
        start: &[100.0],
        minimum: 2.0,
        reuses_step: false,
    },
    Column {
        name: "x^4 + y^4",
        term: |x| (x.powi(4), 4.0 * x.powi(3)),
        start: &[0.1, 15.0],
        minimum: 0.0,
        reuses_step: true,
    },
];

/// The paper's c, with its iterations and queries in each column.
pub const QUASI_EXACT: [(f64, [[usize; 2]; 3]); 8] = [
    (100.0, [[4, 45], [6, 954], [4, 57]]),
    (10.0, [[4, 35], [7, 957], [4, 49]]),
    (4.0, [[4, 30], [8, 959], [4, 44]]),
    (2.0, [[4, 25], [8, 955], [5, 44]]),
    (1.0, [[4, 25], [10, 965], [5, 42]]),
    (0.5, [[4, 25], [10, 965], [5, 38]]),
    (0.1, [[4, 25], [44, 1090], [7, 43]]),
    (0.01, [[754, 2265], [44, 1089], [7, 44]]),
];

/// The same for backtracking's ε.
pub const BACKTRACKING: [(f64, [[usize; 2]; 3]); 6] = [
    (0.8, [[67, 476], [898, 193_817], [74, 388]]),
    (0.5, [[4, 25], [229, 48_266], [24, 118]]),
    (0.3, [[4, 25], [147, 31_486], [10, 68]]),
    (0.1, [[4, 25], [47, 9613], [5, 39]]),
    (0.01, [[754, 3020], [13, 1376], [8, 54]]),
    (0.001, [[754, 3020], [10, 867], [8, 54]]),
];

impl CostFunction for Column {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, x: &Vec<f64>) -> Result<f64, Error> {
        Ok(x.iter().map(|&x| (self.term)(x).0).sum())
    }
}

impl Gradient for Column {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    fn gradient(&self, x: &Vec<f64>) -> Result<Vec<f64>, Error> {
        Ok(x.iter().map(|&x| (self.term)(x).1).collect())
    }
}

impl Objective for Column {}

impl Column {
    pub fn quasi_exact(self, c: f64, rule: ProbeRule) -> Result<[usize; 2], Error> {
        self.descend(QuasiExactLineSearch::new().with_rule(rule).with_c(c)?.into())
    }

    pub fn backtracking(self, epsilon: f64) -> Result<[usize; 2], Error> {
        self.descend(
            GrowingBacktrackingLineSearch::new()
                .with_rule(ProbeRule::Paper)
                .with_epsilon(epsilon)?
                .into(),
        )
    }

    /// Iterations and queries to within 1e-10, counted as the paper does: one iteration fewer than
    /// there are searches, and neither the first cost nor the gradient at the last point.
    fn descend(self, search: LineSearchSettings) -> Result<[usize; 2], Error> {
        let solver = SteepestDescent::new().with_line_search(search).with_tolerance(0.0)?;
        let solver = if self.reuses_step { solver } else { solver.without_step_reuse() };
        let (recorder, target) = (Recorder::new(self.name), self.minimum + 1e-10);
        let run = Executor::new(recorder.wrap(self), solver)
            .configure(|state| state.param(self.start.to_vec()).target_cost(target))
            .run()?;
        if run.state.best_cost > target {
            return Err(Error::msg(format!(
                "{} stopped early: {}",
                self.name, run.state.termination_status
            )));
        }
        Ok([run.state.iter as usize - 1, recorder.trace().queries() - 2])
    }
}
