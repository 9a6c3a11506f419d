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

/// Moves within the box. Every `point` is inside it.
impl<F: Real> Bounds<F> {
    /// The box of the steps that keep `point` inside this one.
    pub(super) fn relative_to(&self, point: &[F]) -> Self {
        let less_point = |ends: &[F]| ends.iter().zip(point).map(|(&end, &x)| end - x).collect();
        Self { lower: less_point(&self.lower), upper: less_point(&self.upper) }
    }

    /// Which variables are free: not fixed, and not pressed against a bound by the `gradient`.
    pub(super) fn free(&self, point: &[F], gradient: &[F]) -> Vec<bool> {
        let is_free = |((lower, upper), (&x, &g)): ((F, F), (&F, &F))| {
            !(lower == upper || (x <= lower && g > F::zero()) || (x >= upper && g < F::zero()))
        };
        self.ends().zip(point.iter().zip(gradient)).map(is_free).collect()
    }

    /// Which variables are on neither bound.
    pub(super) fn interior(&self, point: &[F]) -> Vec<bool> {
        self.ends().zip(point).map(|((lower, upper), &x)| lower < x && x < upper).collect()
    }

    /// Flips the entries of `direction` that would leave the box at once.
    pub(super) fn turn_inwards(&self, point: &[F], direction: &mut [F]) {
        for ((d, &x), (lower, upper)) in direction.iter_mut().zip(point).zip(self.ends()) {
            if (x <= lower && *d < F::zero()) || (x >= upper && *d > F::zero()) {
                *d = -*d;
            }
        }
    }

    /// Zeroes them instead.
    pub(super) fn hold_back(&self, point: &[F], direction: &mut [F]) {
        let opposite: Vec<F> = direction.iter().map(|&entry| -entry).collect();
        keep_only(&self.free(point, &opposite), direction);
    }

    /// For each variable, the step along `direction` at which it meets a bound, and that bound.
    fn meetings(&self, point: &[F], direction: &[F]) -> impl Iterator<Item = (F, F)> {
        self.ends().zip(point.iter().zip(direction)).map(|((lower, upper), (&x, &d))| {
            let bound = if d < F::zero() { lower } else { upper };
            (if d == F::zero() { F::infinity() } else { (bound - x) / d }, bound)
        })
    }

    /// The step at which the first variable meets a bound.
    pub(super) fn longest_step(&self, point: &[F], direction: &[F]) -> F {
        self.meetings(point, direction).map(|(step, _)| step).fold(F::infinity(), F::min)
    }

    /// The same, among the variables that can move at all.
    pub(super) fn first_bound(&self, point: &[F], direction: &[F]) -> F {
        let steps = self.meetings(point, direction).map(|(step, _)| step);
        steps.filter(|&step| step > F::zero()).fold(F::infinity(), F::min)
    }

    /// Whether point + step·direction is in the box.
    pub(super) fn holds_at(&self, point: &[F], step: F, direction: &[F]) -> bool {
        let moved = point.iter().zip(direction).map(|(&x, &d)| x + step * d);
        moved.zip(self.ends()).all(|(x, (lower, upper))| lower <= x && x <= upper)
    }

    /// The projection of point + step·direction on the box. A variable that meets its bound lands
    /// exactly on it, whatever the rounding.
    pub(super) fn along(&self, point: &[F], step: F, direction: &[F]) -> Vec<F> {
        let moved = point.iter().zip(direction).zip(self.ends());
        let moved = moved.map(|((&x, &d), (lower, upper))| (x + step * d).max(lower).min(upper));
        let snapped = |(x, (meeting, bound)): (F, (F, F))| {
            if step >= meeting && step > F::zero() { bound } else { x }
        };
        moved.zip(self.meetings(point, direction)).map(snapped).collect()
    }
}

/// Zeroes the entries that are not `free`.
pub(super) fn keep_only<F: Real>(free: &[bool], vector: &mut [F]) {
    for (entry, &is_free) in vector.iter_mut().zip(free) {
        *entry = if is_free { *entry } else { F::zero() };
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
