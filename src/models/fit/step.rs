//! What the driver asks of a method that finds Newton steps.

use super::goal::Goal;
use super::point::Point;
use super::problem::Problem;
use std::fmt::Display;

/// How accurate a step must be.
#[derive(Clone, Copy)]
pub struct Demand<'a> {
    pub goal: &'a Goal,
    /// For each coefficient, the size of the terms of its derivative, where their rounding matters.
    pub term_sizes: Option<&'a [f64]>,
    /// The estimated time of another method. A search for a step ends once that one looks better.
    pub alternative: f64,
}

/// Two numbers for each score, which a method borrows from the driver.
pub struct Buffers<'a> {
    /// Where to write the change of each score in the step.
    pub changes: &'a mut [f64],
    pub scratch: &'a mut [f64],
}

/// A minimiser of the quadratic model of the loss, plus the penalty.
pub struct NewtonStep {
    /// The change of the coefficients.
    pub direction: Vec<f64>,
    /// Whether it was solved for accurately enough to try the check after it.
    pub is_accurate: bool,
}

/// It displays how it finds its steps at present.
pub trait StepMethod: Display {
    fn find(
        &mut self,
        problem: &Problem<'_>,
        point: &Point,
        demand: &Demand<'_>,
        buffers: Buffers<'_>,
    ) -> NewtonStep;

    /// Takes note that the curvatures have changed by a factor of up to exp(`change`).
    fn note_change(&mut self, change: f64);

    /// Takes note that the curvatures are wholly new, and span too many decades for `f32` or an old factor.
    fn renew(&mut self);

    /// Turns to a slower and more accurate way, if one is left.
    fn try_harder(&mut self, problem: &Problem<'_>) -> bool;

    /// Whether the latest step came from QR, which alone tells dependent columns from nearly dependent ones.
    fn reveals_rank(&self) -> bool;

    /// Whether a method that takes this long is better than going on.
    fn would_gain_from(&self, _time: f64) -> bool {
        false
    }

    /// Whether the next step can do with an old gradient. It then only screens the weights by it, and
    /// computes the derivatives that it needs.
    fn screens(&self) -> bool {
        false
    }
}
