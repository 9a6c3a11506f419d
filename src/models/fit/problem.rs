//! What is to be minimised, and how accurately.

use crate::models::design::Design;
use crate::models::family::{Family, Rows};
use crate::models::penalty::{Penalty, Term};
use crate::search::StepSettings;

#[derive(Clone, Copy)]
pub struct Problem<'a> {
    pub design: &'a dyn Design,
    pub family: &'a dyn Family,
    pub rows: Rows<'a>,
    pub offsets: Option<&'a [f64]>,
    pub penalty: Penalty<'a>,
    pub intercept: bool,
}

impl Problem<'_> {
    pub fn outputs(&self) -> usize {
        self.family.outputs()
    }

    /// The rows, and the scores in each.
    pub fn score_shape(&self) -> (usize, usize) {
        (self.design.rows(), self.outputs())
    }

    /// The number of weights. Among the coefficients, the intercepts follow them.
    pub fn weight_count(&self) -> usize {
        self.design.columns() * self.outputs()
    }

    /// The penalty on the coefficient at `index`.
    pub fn term(&self, index: usize) -> Term {
        if index < self.weight_count() {
            self.penalty.term(index / self.outputs())
        } else {
            Term::FREE
        }
    }

    /// The relative rounding to expect of a sum over the rows.
    pub fn sum_rounding(&self) -> f64 {
        f64::EPSILON * (16.0 + (self.design.rows() as f64).sqrt())
    }

    /// The share of its length by which a column must differ from a combination of the others to
    /// count as independent.
    pub fn column_rounding(&self) -> f64 {
        self.sum_rounding().max(2.0 * self.design.epsilon())
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub tolerance: f64,
    pub max_iterations: u64,
    pub progress: bool,
    pub line_search: StepSettings,
}

impl Default for Settings {
    fn default() -> Self {
        // Newton's method needs tens of iterations; a thousand mean that something is wrong.
        let line_search = StepSettings::quasi_exact(4.0);
        Self { tolerance: 1e-9, max_iterations: 1000, progress: false, line_search }
    }
}
