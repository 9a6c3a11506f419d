//! What a cross-validation found.

use crate::kernel::Real;
use crate::models::fitted::Fit;
use crate::models::kind::Kind;
use crate::report::{Count, Readable};
use std::fmt;

/// The held-out losses and the chosen fits, from [`Model::cross_validate`](crate::models::Model::cross_validate).
///
/// The lists have an entry for each pair of penalties tried: all the L1 penalties for the first L2
/// penalty, then for the next.
#[derive(Clone, Debug, PartialEq)]
pub struct CrossValidation<K, F = f64> {
    pub(super) l1: Vec<F>,
    pub(super) l2: Vec<F>,
    pub(super) mean_losses: Vec<F>,
    pub(super) standard_errors: Vec<F>,
    /// A pair's index, and its fit to all the rows.
    pub(super) best: (usize, Fit<K, F>),
    pub(super) sparsest: (usize, Fit<K, F>),
    pub(super) labels: Vec<usize>,
    pub(super) fold_count: usize,
    pub(super) unconverged: usize,
}

impl<K: Kind, F: Real> CrossValidation<K, F> {
    /// The L1 penalty of each pair.
    pub fn penalties(&self) -> &[F] {
        &self.l1
    }

    /// The L2 penalty of each pair.
    pub fn l2_penalties(&self) -> &[F] {
        &self.l2
    }

    /// The weighted mean loss of the held-out rows, without the penalties. It is measured from that of a
    /// perfect prediction, which for Poisson and Tweedie models makes it half the deviance.
    pub fn mean_losses(&self) -> &[F] {
        &self.mean_losses
    }

    /// The standard error of each mean loss, from how the folds differ.
    pub fn standard_errors(&self) -> &[F] {
        &self.standard_errors
    }

    /// Which pair has the least mean loss.
    pub fn best_index(&self) -> usize {
        self.best.0
    }

    /// The fit to all the rows with that pair.
    pub fn best_fit(&self) -> &Fit<K, F> {
        &self.best.1
    }

    /// Which pair has the largest L1 penalty, and then L2 penalty, among those whose mean loss is within one
    /// standard error of the least.
    pub fn one_standard_error_index(&self) -> usize {
        self.sparsest.0
    }

    /// The fit to all the rows with that pair.
    pub fn one_standard_error_fit(&self) -> &Fit<K, F> {
        &self.sparsest.1
    }

    /// The label of each row's fold.
    pub fn folds(&self) -> &[usize] {
        &self.labels
    }

    /// How many of the folds' fits did not converge. Their losses count all the same.
    pub fn unconverged_count(&self) -> usize {
        self.unconverged
    }
}

impl<K: Kind, F: Real> fmt::Display for CrossValidation<K, F> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (folds, fits) =
            (Count(self.fold_count as u64, "fold"), Count(self.l1.len() as u64, "fit"));
        write!(out, "{} cross-validation: {folds} of {fits}", K::NAME)?;
        if self.unconverged > 0 {
            write!(out, ", {} not converged", self.unconverged)?;
        }
        write!(out, "\n{:18}", "")?;
        for heading in ["l1", "l2", "mean loss", "std. error", "nonzero"] {
            write!(out, " {heading:>11}")?;
        }
        for (name, (index, fit)) in [("best", &self.best), ("one standard error", &self.sparsest)] {
            write!(out, "\n{name:18}")?;
            for list in [&self.l1, &self.l2, &self.mean_losses, &self.standard_errors] {
                write!(out, " {:11.5}", Readable(list[*index]))?;
            }
            write!(out, " {:11}", fit.nonzero_count())?;
        }
        Ok(())
    }
}
