//! The subproblem of a proximal Newton step, and coordinate descent on it.

use super::point::Point;
use super::problem::Problem;
use crate::models::penalty::Term;

/// The Hessian H of the loss on a working set, and the step Δ so far.
pub trait Model {
    /// (H·Δ)ᵢ
    fn slope(&self, index: usize) -> f64;

    /// Adds `amount` to Δᵢ.
    fn shift(&mut self, index: usize, amount: f64);

    /// The product of H's rows and columns `face` with `vector`.
    fn multiply(&mut self, face: &[usize], vector: &[f64]) -> Vec<f64>;

    /// Some rows and columns of H, row-major. If they are the same, the upper triangle is enough.
    fn block(&mut self, rows: &[usize], columns: &[usize]) -> Vec<f64>;

    /// The estimated nanoseconds of a product on this many coordinates.
    fn product_time(&self, size: usize) -> f64;

    /// The estimated nanoseconds of an entry of a block.
    fn entry_time(&self) -> f64;
}

/// A coefficient in the working set.
#[derive(Clone, Copy)]
pub struct Coordinate {
    /// Its place among all coefficients.
    pub id: usize,
    pub term: Term,
    /// The loss's derivative at Δ = 0, and H's diagonal entry.
    pub gradient: f64,
    pub curvature: f64,
    /// Its value at Δ = 0, and now.
    pub start: f64,
    pub value: f64,
}

impl Coordinate {
    /// The coefficient `id`, whose column is measured from `centre`. An intercept counts from 0.
    pub fn new(
        problem: &Problem<'_>,
        point: &Point,
        id: usize,
        centre: f64,
        curvature: f64,
    ) -> Self {
        let count = problem.weight_count();
        let start = if id < count { point.coefficients[id] } else { 0.0 };
        let gradient = point.gradient[id] - centre * point.gradient[count + id % problem.outputs()];
        Self { id, term: problem.term(id), gradient, curvature, start, value: start }
    }
}

/// Minimise gᵀΔ + ΔᵀHΔ/2 + P(w + Δ).
pub struct Subproblem<'a> {
    pub model: &'a mut dyn Model,
    pub coordinates: Vec<Coordinate>,
    /// Twice the decrease so far.
    pub gain: f64,
}

/// What a sweep of coordinate descent found.
#[derive(Clone, Copy, Default)]
pub struct Sweep {
    /// Twice its decrease.
    pub gain: f64,
    /// The largest violation of an optimality condition, and the sum of their squares.
    pub violation: f64,
    pub squares: f64,
    /// How many coordinates reached or left a zero or a bound.
    pub switches: usize,
}

/// A slope this near to the L1 penalty is a tie, and leaves a weight at zero.
pub const TIE: f64 = 1.0 + 1e-12;

impl Subproblem<'_> {
    pub fn slope(&self, index: usize) -> f64 {
        self.coordinates[index].gradient + self.model.slope(index)
    }

    pub fn set(&mut self, index: usize, value: f64) {
        let old = std::mem::replace(&mut self.coordinates[index].value, value);
        if value != old {
            self.model.shift(index, value - old);
        }
    }

    /// Minimises over each coordinate in turn.
    pub fn sweep(&mut self, order: &[usize]) -> Sweep {
        let mut sweep = Sweep::default();
        for &index in order {
            let (Coordinate { term, curvature, value, .. }, slope) =
                (self.coordinates[index], self.slope(index));
            if value == 0.0 && slope.abs() <= TIE * term.l1 {
                continue;
            }
            let best = term.minimiser(slope - curvature * value, curvature);
            if !best.is_finite() {
                continue;
            }
            let violation = (slope - term.nearest_optimal_slope(value, slope)).abs();
            sweep.gain += (-2.0 * term.change(value, best, slope)
                - curvature * (best - value).powi(2))
            .max(0.0);
            (sweep.violation, sweep.squares) =
                (sweep.violation.max(violation), sweep.squares + violation * violation);
            sweep.switches +=
                usize::from(term.smooth_interval(value) != term.smooth_interval(best));
            self.set(index, best);
        }
        self.gain += sweep.gain;
        sweep
    }
}
