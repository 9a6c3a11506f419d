//! The subproblem of a proximal Newton step, and coordinate descent on it.

use crate::models::fit::point::Point;
use crate::models::fit::problem::Problem;
use crate::models::penalty::Term;

/// The Hessian H of the loss on a working set, and the step Δ so far.
pub trait WorkingHessian {
    /// (H·Δ)ᵢ
    fn slope(&self, index: usize) -> f64;

    /// Adds `amount` to Δᵢ.
    fn shift(&mut self, index: usize, amount: f64);

    /// The product of H's rows and columns `face` with `vector`.
    fn multiply(&mut self, face: &[usize], vector: &[f64]) -> Vec<f64>;

    /// Some rows and columns of H, row-major. If they are the same, the upper triangle is enough.
    fn block(&mut self, rows: &[usize], columns: &[usize]) -> Vec<f64>;

    /// The estimated time of a product on this many coordinates.
    fn product_time(&self, size: usize) -> f64;

    /// The estimated time of an entry of a block.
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
    /// What the rounding of `value` has lost of Δ. A dual point can need those digits.
    pub remainder: f64,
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
        let is_constant = problem.is_constant(id / problem.outputs());
        let term =
            if is_constant { Term { bounds: [start; 2], ..Term::FREE } } else { problem.term(id) };
        Self { id, term, gradient, curvature, start, value: start, remainder: 0.0 }
    }

    pub fn step(&self) -> f64 {
        (self.value - self.start) + self.remainder
    }
}

/// Minimise gᵀΔ + ΔᵀHΔ/2 + P(w + Δ).
pub struct Subproblem<'a> {
    pub hessian: &'a mut dyn WorkingHessian,
    pub coordinates: Vec<Coordinate>,
    /// Twice the decrease so far.
    pub gain: f64,
    /// The problem's l1 and l2.
    penalties: [f64; 2],
}

/// What a sweep of coordinate descent found.
#[derive(Clone, Copy, Default)]
pub struct Sweep {
    /// Twice its decrease.
    pub gain: f64,
    /// A violation v of an optimality condition leaves a gap of about v/l1 of the objective, or of v²/(2·l2).
    /// These are the largest v/l1, and Σ v²/l2.
    pub violation: f64,
    pub squares: f64,
    /// How many coordinates reached or left a zero or a bound.
    pub switches: usize,
}

/// A slope this near to the L1 penalty is a tie, and leaves a weight at zero.
pub const TIE: f64 = 1.0 + 1e-12;

impl<'a> Subproblem<'a> {
    pub fn new(
        problem: &Problem<'_>,
        hessian: &'a mut dyn WorkingHessian,
        coordinates: Vec<Coordinate>,
    ) -> Self {
        Self {
            hessian,
            coordinates,
            gain: 0.0,
            penalties: [problem.penalty.l1, problem.penalty.l2],
        }
    }

    pub fn slope(&self, index: usize) -> f64 {
        self.coordinates[index].gradient + self.hessian.slope(index)
    }

    pub fn set(&mut self, index: usize, value: f64) {
        let coordinate = &mut self.coordinates[index];
        if value != coordinate.value {
            let amount = (value - coordinate.value) - coordinate.remainder;
            (coordinate.value, coordinate.remainder) = (value, 0.0);
            self.hessian.shift(index, amount);
        }
    }

    /// Moves a coordinate by `amount`, with all its digits unless that ends at zero or a bound.
    pub fn nudge(&mut self, index: usize, amount: f64) {
        let Coordinate { term, value, remainder, .. } = self.coordinates[index];
        if amount == 0.0 {
            return;
        }
        let target = value + amount;
        let end =
            [0.0, term.bounds[0], term.bounds[1]].into_iter().find(|end| amount == end - value);
        if end.is_some() || term.smooth_interval(target).is_none() {
            return self.set(index, end.unwrap_or(term.clamp(target)));
        }
        let coordinate = &mut self.coordinates[index];
        (coordinate.value, coordinate.remainder) =
            (target, remainder + (amount - (target - value)));
        self.hessian.shift(index, amount);
    }

    /// Minimises over each coordinate in turn.
    pub fn sweep(&mut self, order: &[usize]) -> Sweep {
        self.sweep_beyond(order, 0.0)
    }

    /// The same, but a weight in use stays if its violation is below this `share` of its l1.
    pub fn sweep_beyond(&mut self, order: &[usize], share: f64) -> Sweep {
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
            let is_smooth = term
                .smooth_interval(value)
                .is_some_and(|interval| Some(interval) == term.smooth_interval(best));
            sweep.gain += match is_smooth {
                true => violation * violation / (curvature + term.l2),
                false => (-2.0 * term.change(value, best, slope)
                    - curvature * (best - value).powi(2))
                .max(0.0),
            };
            // An unpenalised coefficient has no such bound, and counts by the penalty that it is measured with.
            let [l1, l2] =
                if term.l1 + term.l2 > 0.0 { [term.l1, term.l2] } else { self.penalties };
            if violation > 0.0 {
                sweep.violation = sweep.violation.max(violation / l1);
                sweep.squares += violation * violation / l2;
            }
            sweep.switches += usize::from(!is_smooth && best != value);
            if !is_smooth {
                self.set(index, best);
            } else if violation >= share * term.l1 {
                self.nudge(index, -(slope + term.slope_along(value, 1.0)) / (curvature + term.l2));
            }
        }
        self.gain += sweep.gain;
        sweep
    }
}
