//! The rows' part of a primal-dual interior-point method, with Mehrotra's (1992) corrector.
//!
//! A row's residual is split as r = u − v, and its slope θ has the room a above it and b below it in its
//! interval. The central path has u·a = v·b = μ. Newton's method on that gives Δθ = d·(r⁺ − ρ) for the next
//! residual r⁺, with d = 1/(u/a + v/b): the slope of a weighted squared error.
//!
//! The interval is wider by a margin that falls with μ. Where the optimum is unbounded, as for separated
//! classes, the true interval leaves the dual no interior, and the path would run off.

use super::measures::Kinks;
use crate::kernel::vector::{dot, largest, sum};
use crate::kernel::vectorised;
use crate::models::fit::problem::Problem;

/// The share of the way to the boundary that a step goes: at least, and at most.
const TO_BOUNDARY: [f64; 2] = [0.99, 0.9999];
/// After a predictor that is cut shorter than this, its second-order term is mostly wrong and is scaled down.
const SHORT_PREDICTOR: f64 = 0.3;

/// All arrays are for a sample weight of 1.
pub struct Iterate {
    /// θ, u, v, a and b.
    pub slopes: Vec<f64>,
    parts: [Vec<f64>; 4],
    /// Δθ of the predictor, and of the corrector.
    pub predicted: Vec<f64>,
    pub corrected: Vec<f64>,
    margin: f64,
}

/// The end of a step.
#[derive(Clone, Copy)]
pub struct Aim {
    /// The share of μ and of the margin that is to be left, and that μ.
    share: f64,
    mu: f64,
    /// How much of the predictor's second-order term is made up for.
    correction: f64,
}

impl Aim {
    /// Straight at the optimum.
    pub const PREDICTOR: Self = Self { share: 0.0, mu: 0.0, correction: 0.0 };
}

#[derive(Clone, Copy)]
struct Row {
    u: f64,
    v: f64,
    a: f64,
    b: f64,
    predicted: f64,
    margin: f64,
}

impl Row {
    #[inline(always)]
    fn curvature(self) -> f64 {
        self.a * self.b / (self.u * self.b + self.v * self.a)
    }

    /// The changes of u, v, a and b, each as a share of itself, if θ changes by `change`.
    #[inline(always)]
    fn rates(self, aim: Aim, change: f64) -> [f64; 4] {
        let Self { u, v, a, b, predicted, margin } = self;
        let side = |part: f64, room: f64, sign: f64| {
            let inverse = (part * room).recip();
            let early = (sign * predicted - margin) * part * inverse;
            let of_room = (sign * change - (1.0 - aim.share) * margin) * part * inverse;
            [aim.mu * inverse + aim.correction * early * (1.0 + early) - 1.0 - of_room, of_room]
        };
        let ([u, a], [v, b]) = (side(u, a, -1.0), side(v, b, 1.0));
        [u, v, a, b]
    }
}

impl Iterate {
    /// The central point for these residuals at which a kink is rounded off over about `width`. No residual
    /// is to run off beyond about `reach`.
    pub fn new(problem: &Problem<'_>, residuals: &[f64], width: f64, reach: f64) -> Self {
        let zeros = || vec![0.0; residuals.len()];
        let (mut slopes, mut parts) = (zeros(), [(); 4].map(|()| zeros()));
        let (kinks, margin) = (Kinks::of(problem), width / reach);
        for (row, &residual) in residuals.iter().enumerate() {
            let [lowest, highest] = kinks.ends(row);
            // u·v = width·(u + v), solved so that nothing cancels.
            let small = width
                + 2.0 * width * width
                    / ((residual * residual + 4.0 * width * width).sqrt() + residual.abs());
            let [u, v] = [residual.max(0.0) + small, (-residual).max(0.0) + small];
            let [a, b] = [u, v].map(|part| (highest - lowest + 2.0 * margin) * width / part);
            slopes[row] = lowest - margin + b;
            parts.iter_mut().zip([u, v, a, b]).for_each(|(all, part)| all[row] = part);
        }
        Self { slopes, parts, predicted: zeros(), corrected: zeros(), margin }
    }

    /// Sets each entry of `out` to `rule(row, its entry of input)`.
    #[inline(always)]
    fn map(&self, out: &mut [f64], input: &[f64], rule: impl Fn(Row, f64) -> f64) {
        let (len, margin) = (out.len(), self.margin);
        let [u, v, a, b] = self.parts.each_ref().map(|all| &all[..len]);
        let (predicted, input) = (&self.predicted[..len], &input[..len]);
        vectorised!(for i in 0..len {
            let row = Row { u: u[i], v: v[i], a: a[i], b: b[i], predicted: predicted[i], margin };
            out[i] = rule(row, input[i]);
        });
    }

    /// Writes d.
    pub fn curvatures(&self, out: &mut [f64]) {
        self.map(out, &self.slopes, |row, _| row.curvature());
    }

    /// Writes the Δθ that would go with no change of the `residuals`.
    pub fn slope_changes(&self, aim: Aim, residuals: &[f64], out: &mut [f64]) {
        self.map(out, residuals, |row, residual| {
            let [u, v, ..] = row.rates(aim, 0.0);
            row.curvature() * (residual - row.u * (1.0 + u) + row.v * (1.0 + v))
        });
    }

    /// The longest shares of a step that keep u and v, and a and b, positive.
    fn longest(&self, aim: Aim, changes: &[f64], scratch: &mut [f64]) -> [f64; 2] {
        let fall = |a: f64, b: f64| {
            let lower = if a < b { a } else { b };
            if lower < 0.0 { lower } else { 0.0 }
        };
        self.map(scratch, changes, |row, change| {
            let [u, v, ..] = row.rates(aim, change);
            fall(u, v)
        });
        let primal = largest(scratch);
        self.map(scratch, changes, |row, change| {
            let [.., a, b] = row.rates(aim, change);
            fall(a, b)
        });
        [primal, largest(scratch)].map(f64::recip)
    }

    /// Σ weight·(u·a + v·b) after these shares of the predictor. It is the duality gap on the path.
    pub fn products(
        &self,
        problem: &Problem<'_>,
        [primal, dual]: [f64; 2],
        scratch: &mut [f64],
    ) -> f64 {
        self.map(scratch, &self.predicted, |row, change| {
            let [u, v, a, b] = row.rates(Aim::PREDICTOR, change);
            row.u * row.a * (1.0 + primal * u) * (1.0 + dual * a)
                + row.v * row.b * (1.0 + primal * v) * (1.0 + dual * b)
        });
        problem.rows.weights.map_or_else(|| sum(scratch), |weights| dot(weights, scratch))
    }

    /// The corrector's aim, by how much of the `products` the predictor would leave.
    pub fn aim(&self, problem: &Problem<'_>, products: f64, scratch: &mut [f64]) -> Aim {
        let lengths =
            self.longest(Aim::PREDICTOR, &self.predicted, scratch).map(|most| most.min(1.0));
        let share = (self.products(problem, lengths, scratch) / products).clamp(0.0, 1.0).powi(3);
        let correction = (lengths[0].min(lengths[1]) / SHORT_PREDICTOR).min(1.0);
        Aim { share, mu: share * products / (2.0 * problem.total_weight()), correction }
    }

    /// Takes as much of the corrector as stays inside, and returns the smaller of its two shares.
    pub fn advance(&mut self, aim: Aim, scratch: &mut [f64]) -> f64 {
        let near = (1.0 - aim.share).clamp(TO_BOUNDARY[0], TO_BOUNDARY[1]);
        let [primal, dual] =
            self.longest(aim, &self.corrected, scratch).map(|most| (near * most).min(1.0));
        let (len, margin) = (self.slopes.len(), self.margin);
        let [u, v, a, b] = self.parts.each_mut().map(|all| &mut all[..len]);
        let (slopes, predicted, changes) =
            (&mut self.slopes[..len], &self.predicted[..len], &self.corrected[..len]);
        vectorised!(for i in 0..len {
            let row = Row { u: u[i], v: v[i], a: a[i], b: b[i], predicted: predicted[i], margin };
            let rates = row.rates(aim, changes[i]);
            (u[i], v[i]) = (row.u * (1.0 + primal * rates[0]), row.v * (1.0 + primal * rates[1]));
            (a[i], b[i]) = (row.a * (1.0 + dual * rates[2]), row.b * (1.0 + dual * rates[3]));
            slopes[i] += dual * changes[i];
        });
        self.margin *= 1.0 - dual * (1.0 - aim.share);
        primal.min(dual)
    }

    /// The slopes at the end of the predictor, with the exact slope for a row that it leaves off its kink. That
    /// is a guess, and fails if rows are very near their kink, so without `guesses` they are the present slopes.
    pub fn final_slopes(&self, kinks: Kinks<'_>, guesses: bool) -> Vec<f64> {
        let mut out = self.slopes.clone();
        if guesses {
            self.map(&mut out, &self.slopes, |row, slope| {
                // Of each pair, the one that vanishes falls by nearly all of itself (Tapia's indicator).
                let [u, v, a, b] = row.rates(Aim::PREDICTOR, row.predicted);
                let side = f64::from(a < u && a < b) - f64::from(b < v && b < a);
                if side == 0.0 { slope + row.predicted } else { side * f64::INFINITY }
            });
        }
        for (row, out) in out.iter_mut().enumerate() {
            let [lowest, highest] = kinks.ends(row);
            *out = out.max(lowest).min(highest);
        }
        out
    }
}
