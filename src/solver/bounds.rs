//! Lower and upper bounds on each variable.

use crate::error::Error;
use crate::kernel::Real;
use crate::precision::{narrow, widen};
use crate::stored::Number;
use serde::{Deserialize, Serialize};

/// The box lower ≤ x ≤ upper, which holds a finite point. Ends may be infinite, or equal.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(into = "Stored", try_from = "Stored", bound = "F: Real")]
pub struct Bounds<F> {
    pub(super) lower: Vec<F>,
    pub(super) upper: Vec<F>,
}

impl<F: Real> Bounds<F> {
    pub(super) fn new(lower: Vec<F>, upper: Vec<F>) -> Result<Self, Error> {
        let bounds = Self { lower, upper };
        bounds.check_length("`upper`", bounds.upper.len())?;
        for (index, (lower, upper)) in bounds.ends().enumerate() {
            let problem = if lower.is_nan() {
                "the lower bound is NaN".to_owned()
            } else if upper.is_nan() {
                "the upper bound is NaN".to_owned()
            } else if lower > upper {
                format!("the bounds are crossed: lower {lower} is above upper {upper}")
            } else if lower == F::infinity() || upper == F::neg_infinity() {
                format!("no finite number lies between {lower} and {upper}")
            } else {
                continue;
            };
            return Err(invalid(index, problem));
        }
        Ok(bounds)
    }

    fn check_length(&self, what: &str, len: usize) -> Result<(), Error> {
        let expected = self.lower.len();
        if len == expected {
            return Ok(());
        }
        let problem = format!("{what} has length {len}, but `lower` has length {expected}");
        Err(invalid(len.min(expected), problem))
    }

    /// The lower and the upper bound of each variable.
    pub(super) fn ends(&self) -> impl Iterator<Item = (F, F)> {
        self.lower.iter().copied().zip(self.upper.iter().copied())
    }

    /// The point of the box that is nearest to `point`. A NaN entry stays one.
    pub(super) fn projected(&self, point: &[F]) -> Result<Vec<F>, Error> {
        self.check_length("the start point", point.len())?;
        Ok(point
            .iter()
            .zip(self.ends())
            .map(|(&x, (lower, upper))| x.clamp(lower, upper))
            .collect())
    }
}

fn invalid(index: usize, problem: String) -> Error {
    Error::InvalidData {
        argument: "bounds",
        row: None,
        problem: format!("at index {index}, {problem}"),
    }
}

type Stored = Vec<(Number, Number)>;

impl<F: Real> From<Bounds<F>> for Stored {
    fn from(bounds: Bounds<F>) -> Self {
        bounds.ends().map(|(lower, upper)| (Number(widen(lower)), Number(widen(upper)))).collect()
    }
}

impl<F: Real> TryFrom<Stored> for Bounds<F> {
    type Error = Error;

    fn try_from(stored: Stored) -> Result<Self, Error> {
        let ends =
            stored.into_iter().map(|(lower, upper)| (narrow::<F>(lower.0), narrow::<F>(upper.0)));
        let (lower, upper) = ends.unzip();
        Self::new(lower, upper)
    }
}
