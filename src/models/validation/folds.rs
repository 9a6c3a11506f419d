//! Which rows are held out together.

use crate::data::VectorLike;
use crate::error::{Error, require};
use crate::models::checks::invalid;
use crate::models::family::Rows;
use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;

/// The folds of a [cross-validation](crate::models::Model::cross_validate).
///
/// A number converts into that many random folds. A list of `usize`, with a label for each row, converts
/// into your own: rows with the same label are held out together.
#[derive(Clone, Debug)]
pub struct Folds(Choice);

#[derive(Clone, Debug)]
enum Choice {
    Random {
        count: usize,
        seed: u64,
    },
    /// The labels, or only their number if that is past the limits.
    Given(Result<Vec<usize>, usize>),
}

impl Folds {
    /// This many folds of equal size, over which each class is spread evenly. A plain number has the seed 0.
    pub fn random(count: usize, seed: u64) -> Self {
        Self(Choice::Random { count, seed })
    }

    /// The label of each row's fold.
    pub(super) fn assign(self, rows: Rows<'_>, has_classes: bool) -> Result<Vec<usize>, Error> {
        let len = rows.targets.len();
        let (count, seed) = match self.0 {
            Choice::Random { count, seed } => (count, seed),
            Choice::Given(Ok(labels)) if labels.len() == len => return Ok(labels),
            Choice::Given(labels) => {
                let given = labels.map_or_else(|count| count, |labels| labels.len());
                return Err(invalid(
                    "folds",
                    None,
                    format!("it has {given} rows, but `features` has {len}"),
                ));
            }
        };
        require("folds", "at least 2", count as f64, count >= 2)?;
        let mut order: Vec<usize> = (0..len).filter(|&row| rows.weight(row) > 0.0).collect();
        if order.len() < count {
            let problem =
                format!("there are {count} folds, but only {} rows that have weight", order.len());
            return Err(invalid("folds", None, problem));
        }
        order.shuffle(&mut StdRng::seed_from_u64(seed));
        if has_classes {
            order.sort_by_key(|&row| rows.targets[row] as i64);
        }
        let mut labels = vec![0; len];
        order.into_iter().enumerate().for_each(|(turn, row)| labels[row] = turn % count);
        Ok(labels)
    }
}

impl From<usize> for Folds {
    fn from(count: usize) -> Self {
        Self::random(count, 0)
    }
}

impl<V: VectorLike<usize>> From<V> for Folds {
    fn from(labels: V) -> Self {
        let count = labels.entry_count();
        let fits = crate::limits::check_entries::<usize>("`folds`", count, 1);
        Self(Choice::Given(fits.map(|()| labels.as_entries().into_owned()).map_err(|_| count)))
    }
}
