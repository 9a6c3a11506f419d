//! What tells one model from another.

use super::family::{Family, Rows};
use crate::autodiff::{Expr, Graph};
use crate::error::Error;
use crate::kernel::Real;
use std::fmt::Debug;

/// The kind of a [`Model`](super::Model) or a [`Fit`](super::Fit), for code that takes any of them.
/// The trait is sealed.
pub trait Kind: Definition {}

/// A [`Kind`] with one score for each row: all but [`Multinomial`](super::Multinomial).
pub trait SingleScore: Kind {}

/// A [`Kind`] whose targets are labels.
pub trait Classifier: Kind {}

pub trait Definition: Clone + Debug + PartialEq + Send + Sync {
    /// Its name in stored fits.
    const NAME: &'static str;
    const HAS_CLASSES: bool = false;
    /// Whether the targets are labels.
    const IS_CLASSIFIER: bool = false;
    /// Whether the variance of the targets has a factor that must be estimated.
    const HAS_DISPERSION: bool = false;
    /// Whether the slope of the loss jumps.
    const IS_KINKED: bool = false;

    /// The number of scores in a row.
    fn outputs(&self) -> usize {
        1
    }

    /// The same kind with so many scores in a row, where that can vary.
    fn with_outputs(&self, _outputs: usize) -> Self {
        self.clone()
    }

    /// The loss, once the targets and sample weights are known to allow a fit.
    fn family(&self, rows: Rows<'_>, has_intercept: bool) -> Result<Box<dyn Family>, Error>;

    /// The same loss of each row, as a graph.
    fn row_losses<'g, 'a, F: Real>(
        &self,
        graph: &'g Graph<'a, F>,
        scores: Expr<'g, 'a, F>,
        targets: &[f64],
    ) -> Expr<'g, 'a, F>;
}

/// One number for each row, as a constant of a graph.
pub fn constant_of<'g, 'a, F: Real>(
    graph: &'g Graph<'a, F>,
    numbers: impl IntoIterator<Item = f64>,
) -> Expr<'g, 'a, F> {
    graph
        .constant(numbers.into_iter().map(crate::precision::narrow).collect::<ndarray::Array1<F>>())
}
