//! A model's objective as an autodiff graph.

use super::kind::{Kind, constant_of};
use super::model::Model;
use crate::autodiff::{Graph, Loss};
use crate::error::Error;
use crate::kernel::Real;
use crate::precision::narrow;
use ndarray::{Array2, Axis};

impl<K: Kind, F: Real> Model<'_, K, F> {
    /// The objective, with the blocks `weights` and `intercept`, for a solver of your choice. It has
    /// both penalties, but not the bounds.
    ///
    /// # Errors
    /// If it is past the [`limits`](crate::limits) on size.
    pub fn loss(&self) -> Result<Loss<'_, F>, Error> {
        let (graph, classes) = (Graph::new(), K::HAS_CLASSES.then(|| self.kind.outputs()));
        let declare = |name: &str, rows: Option<usize>| {
            graph.parameter(name, rows.into_iter().chain(classes).collect::<Vec<usize>>())
        };
        let weights = declare("weights", Some(self.features.shape.columns));
        let mut scores = graph.constant(self.features.clone()).dot(weights);
        if self.intercept {
            scores += declare("intercept", None);
        }
        if let Some(offsets) = &self.offsets {
            scores += constant_of(&graph, offsets.iter().copied());
        }
        if let Some(all) =
            self.sample_weights.as_ref().filter(|all| all.contains(&0.0) && !K::HAS_CLASSES)
        {
            // Otherwise the loss of a row without weight could overflow, and make the sum NaN.
            scores *= constant_of(&graph, all.iter().map(|&weight| f64::from(weight > 0.0)));
        }
        let mut losses = self.kind.row_losses(&graph, scores, &self.targets);
        if let Some(sample_weights) = &self.sample_weights {
            losses *= constant_of(&graph, sample_weights.iter().copied());
        }
        let mut objective = losses.sum();
        let (factors, groups) = self.column_factors()?;
        // Each weight's factor on its L1 or L2 penalty.
        let scaled = |terms, which: usize| match &factors {
            None => terms,
            Some(all) if K::HAS_CLASSES => {
                terms
                    * graph.constant(Array2::from_shape_fn((all.len(), 1), |(j, _)| {
                        narrow::<F>(all[j][which])
                    }))
            }
            Some(all) => terms * constant_of(&graph, all.iter().map(|pair| pair[which])),
        };
        if let Some(groups) = groups.filter(|_| self.l1 > 0.0) {
            let weighted = scaled(weights, 0) * narrow::<F>(self.l1);
            groups
                .members
                .iter()
                .for_each(|group| objective += weighted.select_axis(Axis(0), group).norm_l2());
        } else if self.l1 > 0.0 {
            objective += scaled(weights.abs(), 0).sum() * narrow::<F>(self.l1);
        }
        if self.l2 > 0.0 {
            objective += scaled(weights.square(), 1).sum() * narrow::<F>(0.5 * self.l2);
        }
        graph.loss(objective)
    }
}
