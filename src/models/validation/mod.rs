//! Chooses penalties by the loss on rows that a fit has not seen.

mod folds;
mod held_out;
mod result;

pub use folds::Folds;
pub use result::CrossValidation;

use super::checks::invalid;
use super::fitted::Fit;
use super::kind::Kind;
use super::model::Model;
use crate::data::VectorLike;
use crate::error::{Error, non_negative};
use crate::kernel::Real;
use crate::kernel::threads::map_items;
use crate::limits::check_entries;
use crate::precision::{narrow, widen};
use crate::report::{Count, Stop};
use held_out::Scorer;
use std::collections::BTreeMap;
use std::io::Write;

/// What one fold says of each pair of penalties.
struct FoldResult {
    /// The fold's share of all the sample weights.
    share: f64,
    mean_losses: Vec<f64>,
    unconverged: usize,
}

impl<K: Kind, F: Real> Model<'_, K, F> {
    /// Chooses among the L1 penalties of [`path`](Self::path) by cross-validation.
    ///
    /// `folds` is a number of random folds, which are seeded and spread each class evenly, or a label for
    /// each row: see [`Folds`]. They run in parallel, and no row is copied. A fold's rows get the weight 0,
    /// and the others' weights grow to the same total, so that a penalty means the same in every fit. A time
    /// limit applies to each fold's path, and a penalty that some fold does not reach has an infinite loss.
    ///
    /// ```
    /// use delta_secant::models::LeastSquares;
    ///
    /// let wines = linfa_datasets::winequality().map_targets(|&quality| quality as f64);
    /// let validated = LeastSquares::new(&wines.records, &wines.targets)?.cross_validate(5)?;
    /// println!("{validated}\n{}", validated.best_fit());
    /// assert!(validated.one_standard_error_fit().nonzero_count() <= validated.best_fit().nonzero_count());
    /// # Ok::<(), delta_secant::Error>(())
    /// ```
    ///
    /// # Errors
    /// If there are fewer than two folds or more folds than rows, if the labels are not one for each row,
    /// or if the rows outside a fold cannot be [fitted](Self::fit), as when they lack a class.
    pub fn cross_validate(&self, folds: impl Into<Folds>) -> Result<CrossValidation<K, F>, Error> {
        self.validate(folds.into(), &self.default_penalties()?, &[narrow(self.l2)])
    }

    /// As [`cross_validate`](Self::cross_validate), for every pair of these penalties. With `[0.0]` for
    /// `l1` it chooses a ridge penalty. Falling penalties are fastest.
    ///
    /// # Errors
    /// Also if a list is empty, or a penalty is negative or not finite.
    pub fn cross_validate_at(
        &self,
        folds: impl Into<Folds>,
        l1: impl VectorLike<F>,
        l2: impl VectorLike<F>,
    ) -> Result<CrossValidation<K, F>, Error> {
        let counts = [("l1", l1.entry_count()), ("l2", l2.entry_count())];
        if let Some((name, _)) = counts.into_iter().find(|(_, count)| *count == 0) {
            return Err(invalid(name, None, "there are no penalties"));
        }
        check_entries::<Fit<K, F>>("the grid of penalties", counts[0].1, counts[1].1)?;
        let (l1, l2) = (l1.as_entries(), l2.as_entries());
        for (name, penalties) in [("l1", &l1), ("l2", &l2)] {
            penalties
                .iter()
                .try_for_each(|&penalty| non_negative(name, widen(penalty)).map(drop))?;
        }
        self.validate(folds.into(), &l1, &l2)
    }

    fn validate(&self, folds: Folds, l1: &[F], l2: &[F]) -> Result<CrossValidation<K, F>, Error> {
        let rows = self.rows();
        // What is wrong with all the rows is not a fold's fault.
        self.kind.family(rows, self.intercept)?;
        let labels = folds.assign(rows, K::IS_CLASSIFIER)?;
        let mut fold_weights = BTreeMap::new();
        for (row, &label) in labels.iter().enumerate().filter(|(row, _)| rows.weight(*row) > 0.0) {
            *fold_weights.entry(label).or_insert(0.0) += rows.weight(row);
        }
        if fold_weights.len() < 2 {
            return Err(invalid("folds", None, "all the rows that have weight are in one fold"));
        }
        check_entries::<f64>("the folds' losses", fold_weights.len(), l1.len() * l2.len())?;
        let scorer = Scorer {
            features: &self.features,
            columns: self.features.shape.columns,
            family: &*self.kind.family(rows, false)?,
            rows,
            offsets: self.offsets.as_deref(),
            labels: &labels,
        };
        let results = map_items(fold_weights.into_iter().collect(), |(label, weight)| {
            self.run_fold(&scorer, label, weight, [l1, l2])
        });
        let results = results.into_iter().collect::<Result<Vec<FoldResult>, Error>>()?;

        let pairs: Vec<[F; 2]> =
            l2.iter().flat_map(|&l2| l1.iter().map(move |&l1| [l1, l2])).collect();
        let (means, errors): (Vec<f64>, Vec<f64>) =
            (0..pairs.len()).map(|pair| mean_and_error(&results, pair)).unzip();
        // The strongest penalties come first, and so win ties.
        let mut order: Vec<usize> = (0..pairs.len()).collect();
        order
            .sort_by(|&a, &b| pairs[b].partial_cmp(&pairs[a]).unwrap_or(std::cmp::Ordering::Equal));
        let best =
            order.iter().copied().min_by(|&a, &b| means[a].total_cmp(&means[b])).unwrap_or(0);
        if means[best].is_infinite() {
            return Err(invalid(
                "folds",
                None,
                "no penalty has a finite held-out loss in all of them",
            ));
        }
        let sparsest = order
            .into_iter()
            .find(|&pair| means[pair] <= means[best] + errors[best])
            .unwrap_or(best);

        let at = |pair: usize| self.clone().with_l1(pairs[pair][0])?.with_l2(pairs[pair][1]);
        let sparsest_fit = at(sparsest)?.fit()?;
        let best_fit = if best == sparsest {
            sparsest_fit.clone()
        } else {
            at(best)?.with_warm_start(&sparsest_fit)?.fit()?
        };
        Ok(CrossValidation {
            l1: pairs.iter().map(|pair| pair[0]).collect(),
            l2: pairs.iter().map(|pair| pair[1]).collect(),
            mean_losses: means.into_iter().map(narrow).collect(),
            standard_errors: errors.into_iter().map(narrow).collect(),
            best: (best, best_fit),
            sparsest: (sparsest, sparsest_fit),
            fold_count: results.len(),
            unconverged: results.iter().map(|result| result.unconverged).sum(),
            labels,
        })
    }

    /// Fits a path for each L2 penalty to the rows outside a fold, which has this label and total weight.
    fn run_fold(
        &self,
        scorer: &Scorer<'_>,
        label: usize,
        weight: f64,
        [l1, l2]: [&[F]; 2],
    ) -> Result<FoldResult, Error> {
        let kept =
            |(row, &own): (usize, &usize)| if own == label { 0.0 } else { scorer.rows.weight(row) };
        let mut weights: Vec<f64> = scorer.labels.iter().enumerate().map(kept).collect();
        let rest: f64 = weights.iter().sum();
        weights.iter_mut().for_each(|entry| *entry *= (rest + weight) / rest);
        let mut model = self.clone().weighted(weights);
        model.limits.prints_progress = false;
        if let Err(Error::InvalidData { problem, .. }) =
            model.kind.family(model.rows(), model.intercept)
        {
            let problem = format!(
                "with the weight of fold {label} set to 0, the rows cannot be fitted: {problem}"
            );
            return Err(invalid("folds", None, problem));
        }

        let mut result =
            FoldResult { share: weight / (rest + weight), mean_losses: Vec::new(), unconverged: 0 };
        for &l2 in l2 {
            model = model.with_l2(l2)?;
            let (path, mut table) = (model.path_at(l1)?, scorer.table());
            for fit in path.fits() {
                table.push(&fit.coefficients().map(widen).collect::<Vec<f64>>());
                result.unconverged += usize::from(fit.report().stop != Stop::Converged);
            }
            result.mean_losses.extend(scorer.losses(&table, label).iter().map(|sum| sum / weight));
            // A time limit may have cut the path short.
            let missing = l1.len() - path.fits().len();
            result.mean_losses.extend(std::iter::repeat_n(f64::INFINITY, missing));
            result.unconverged += missing;
            model = model.with_warm_start(&path.fits()[0])?;
        }
        if self.limits.prints_progress {
            let fits = Count(result.mean_losses.len() as u64, "fit");
            // A closed standard error is no reason to lose the result.
            let _ = writeln!(
                std::io::stderr(),
                "fold {label}: {fits}, {} not converged",
                result.unconverged
            );
        }
        Ok(result)
    }
}

/// The weighted mean of the folds' losses and its standard error, as glmnet has them. Both are infinite
/// if a loss is.
fn mean_and_error(folds: &[FoldResult], pair: usize) -> (f64, f64) {
    let average = |of: &dyn Fn(f64) -> f64| {
        folds.iter().map(|fold| fold.share * of(fold.mean_losses[pair])).sum()
    };
    let mean: f64 = average(&|loss| loss);
    let error = (average(&|loss| (loss - mean).powi(2)) / (folds.len() - 1) as f64).sqrt();
    if mean.is_finite() { (mean, error) } else { (f64::INFINITY, f64::INFINITY) }
}
