//! The fits for a series of L1 penalties.

use super::fitted::Fit;
use super::kind::Kind;
use crate::kernel::Real;
use crate::report::{Count, Readable};
use crate::stored::Format;
use ndarray::Array2;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use std::borrow::Cow;
use std::fmt;

/// The fits for a series of L1 penalties, from [`Model::path`](super::Model::path).
///
/// It prints as a table, and can be stored with serde. Its type is written as `Path<LogisticKind>`.
#[derive(Clone, Debug, PartialEq)]
pub struct Path<K, F = f64> {
    penalties: Vec<F>,
    fits: Vec<Fit<K, F>>,
}

impl<K: Kind, F: Real> Path<K, F> {
    /// There is at least one fit, and a penalty for each.
    pub(super) fn new(fits: Vec<Fit<K, F>>, penalties: Vec<F>) -> Self {
        Self { penalties, fits }
    }

    /// The L1 penalties.
    pub fn penalties(&self) -> &[F] {
        &self.penalties
    }

    /// The fit for each penalty, with its own report and gap.
    pub fn fits(&self) -> &[Fit<K, F>] {
        &self.fits
    }

    /// A row of weights for each penalty. With several classes, a feature's weights are side by side.
    pub fn weights(&self) -> Array2<F> {
        let shape = (self.fits.len(), self.fits[0].weights.len());
        Array2::from_shape_fn(shape, |(fit, weight)| self.fits[fit].weights[weight])
    }
}

impl<K: Kind, F: Real> fmt::Display for Path<K, F> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "{} path of {}", K::NAME, Count(self.fits.len() as u64, "fit"))?;
        write!(out, "{:>12} {:>8} {:>16} {:>9}  stop", "l1", "nonzero", "value", "gap")?;
        for (l1, fit) in self.penalties.iter().zip(&self.fits) {
            let (l1, value, gap) =
                (Readable(l1), Readable(fit.report().value), Readable(fit.gap()));
            let (used, stop) = (fit.nonzero_count(), fit.report().stop);
            write!(out, "\n{l1:12.5} {used:8} {value:16} {gap:9.2}  {stop}")?;
        }
        Ok(())
    }
}

#[derive(Serialize, Deserialize)]
#[serde(bound = "K: Kind, F: Real")]
struct Stored<'a, K: Clone, F: Clone> {
    format: Format,
    penalties: Cow<'a, [F]>,
    fits: Cow<'a, [Fit<K, F>]>,
}

impl<K: Kind, F: Real> Serialize for Path<K, F> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Stored { format: Format, penalties: self.penalties[..].into(), fits: self.fits[..].into() }
            .serialize(serializer)
    }
}

impl<'de, K: Kind, F: Real> Deserialize<'de> for Path<K, F> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let Stored::<K, F> { penalties, fits, .. } = Stored::deserialize(deserializer)?;
        let problem = if fits.is_empty() || fits.len() != penalties.len() {
            format!("{} penalties and {} fits do not make a path", penalties.len(), fits.len())
        } else if fits.iter().any(|fit| fit.shape() != fits[0].shape()) {
            "the fits of a stored path differ in shape".to_owned()
        } else if !penalties.iter().all(|&l1| l1.is_finite() && l1 >= F::zero()) {
            "a stored penalty is negative or not finite".to_owned()
        } else {
            return Ok(Self::new(fits.into_owned(), penalties.into_owned()));
        };
        Err(de::Error::custom(problem))
    }
}
