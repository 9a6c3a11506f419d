//! What a shard knows of all shards' rows together.

use super::checks::invalid;
use super::family::Rows;
use crate::error::Error;
use crate::shards::Shards;

pub struct Whole {
    pub rows: usize,
    /// The stored entries of the features, and the root of the sum of their squares.
    pub entries: usize,
    pub norm: f64,
    /// One row for each class, or one in all, with the total weight and the mean target and offset. They do
    /// for choosing a family's origin and its first intercepts.
    targets: Vec<f64>,
    weights: Vec<f64>,
    pub offsets: Vec<f64>,
}

impl Whole {
    /// From this shard's rows, offsets and features' norm, its number of entries, and the number of classes.
    pub fn new(
        shards: &dyn Shards,
        (rows, offsets, norm): (Rows<'_>, Option<&[f64]>, f64),
        (entries, classes): (usize, Option<usize>),
    ) -> Result<Self, Error> {
        let is_empty = rows.targets.is_empty();
        let mut sums = vec![
            rows.targets.len() as f64,
            entries as f64,
            if is_empty { 0.0 } else { norm * norm },
        ];
        sums.extend([
            rows.total(|_, y| y),
            rows.total(|row, _| offsets.map_or(0.0, |all| all[row])),
        ]);
        let mut weights = vec![0.0; classes.unwrap_or(1)];
        for (row, &target) in rows.targets.iter().enumerate() {
            weights[classes.map_or(0, |_| target as usize)] += rows.weight(row);
        }
        sums.extend(weights);
        shards.sum(&mut sums)?;
        let weights = sums.split_off(5);
        let total: f64 = weights.iter().sum();
        if let Some(class) = weights.iter().position(|weight| *weight == 0.0) {
            let problem = if total > 0.0 {
                format!("no shard has a row of class {class} with weight")
            } else {
                "no shard has a row with weight".into()
            };
            return Err(invalid(if total > 0.0 { "labels" } else { "features" }, None, problem));
        }
        Ok(Self {
            rows: sums[0] as usize,
            entries: sums[1] as usize,
            norm: sums[2].sqrt(),
            targets: classes.map_or(vec![sums[3] / total], |classes| {
                (0..classes).map(|class| class as f64).collect()
            }),
            offsets: vec![sums[4] / total; weights.len()],
            weights,
        })
    }

    pub fn as_rows(&self) -> Rows<'_> {
        Rows { targets: &self.targets, weights: Some(&self.weights) }
    }
}
