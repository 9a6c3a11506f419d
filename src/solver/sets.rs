//! Feasible sets for Frank-Wolfe.

use crate::error::{Error, finite, positive};
use crate::kernel::Real;
use crate::kernel::vector::{norm, sum, sum_over};
use crate::precision::{narrow, widen};
use crate::stored::Format;
use serde::{Deserialize, Serialize};

/// A compact convex set, known by its linear minimiser. Only that one method is required.
///
/// ```
/// use delta_secant::solver::FeasibleSet;
///
/// /// The cube [−1, 1]ⁿ.
/// struct Cube;
/// impl FeasibleSet<f64> for Cube {
///     fn minimize_linear(&self, gradient: &[f64], vertex: &mut [f64]) {
///         for (corner, slope) in vertex.iter_mut().zip(gradient) {
///             *corner = -slope.signum();
///         }
///     }
/// }
/// ```
#[expect(unused_variables)]
pub trait FeasibleSet<F> {
    /// Writes a point of the set whose dot product with `gradient` is least. `vertex` arrives as
    /// zeros.
    fn minimize_linear(&self, gradient: &[F], vertex: &mut [F]);

    /// Checks that `point` is in the set, to rounding. By default every point passes, and a start
    /// is found infeasible only if its duality gap is negative.
    ///
    /// # Errors
    /// [`Error::Infeasible`], saying why not.
    fn check(&self, point: &[F]) -> Result<(), Error> {
        Ok(())
    }

    /// For pairwise steps. Of the vertices whose mixture is `point`, finds the one whose dot product
    /// with `gradient` is greatest, writes it times its weight to `part`, which arrives as zeros,
    /// and returns that weight. With `None`, the default, the step is a plain one.
    fn worst_part(&self, point: &[F], gradient: &[F], part: &mut [F]) -> Option<F> {
        None
    }
}

/// A positive size, checked also when it is read back.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "f64", into = "f64")]
struct Radius(f64);

impl TryFrom<f64> for Radius {
    type Error = Error;

    fn try_from(radius: f64) -> Result<Self, Error> {
        positive("radius", radius).map(Self)
    }
}

impl From<Radius> for f64 {
    fn from(radius: Radius) -> f64 {
        radius.0
    }
}

impl Radius {
    /// What rounding may add to a size over a long run.
    fn slack<F: Real>(self) -> f64 {
        self.0 * widen(F::epsilon()).powf(0.75)
    }

    fn holds<F: Real>(self, name: &str, size: F) -> Result<(), Error> {
        if widen(size) <= self.0 + self.slack::<F>() {
            return Ok(());
        }
        Err(Error::Infeasible(format!("its {name} is {size}, above the radius {}", self.0)))
    }
}

macro_rules! sized_set {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
        pub struct $name {
            format: Format,
            radius: Radius,
        }

        impl $name {
            /// The set of this radius.
            ///
            /// # Errors
            /// If the radius is not positive and finite.
            pub fn new(radius: f64) -> Result<Self, Error> {
                Ok(Self { format: Format, radius: radius.try_into()? })
            }
        }
    };
}

sized_set! {
    /// Points with no negative entry whose entries sum to the radius; 1 gives probabilities.
    Simplex
}
sized_set! {
    /// Points whose magnitudes sum to at most the radius. Solutions on it are sparse.
    L1Ball
}
sized_set! {
    /// Points whose Euclidean norm is at most the radius.
    L2Ball
}

/// The first of `indices` with the greatest score.
fn best<F: Real>(
    indices: impl Iterator<Item = usize>,
    score: impl Fn(usize) -> F,
) -> Option<usize> {
    indices.reduce(|best, index| if score(index) > score(best) { index } else { best })
}

fn support<F: Real>(point: &[F]) -> impl Iterator<Item = usize> {
    (0..point.len()).filter(|&index| point[index] != F::zero())
}

impl<F: Real> FeasibleSet<F> for Simplex {
    fn minimize_linear(&self, gradient: &[F], vertex: &mut [F]) {
        if let Some(index) = best(0..gradient.len(), |index| -gradient[index]) {
            vertex[index] = narrow(self.radius.0);
        }
    }

    fn check(&self, point: &[F]) -> Result<(), Error> {
        let total = sum(point);
        match point.iter().position(|entry| *entry < F::zero()) {
            Some(index) => {
                Err(Error::Infeasible(format!("entry {index} is negative: {}", point[index])))
            }
            None if (widen(total) - self.radius.0).abs() <= self.radius.slack::<F>() => Ok(()),
            None => {
                Err(Error::Infeasible(format!("its entries sum to {total}, not {}", self.radius.0)))
            }
        }
    }

    fn worst_part(&self, point: &[F], gradient: &[F], part: &mut [F]) -> Option<F> {
        let index = best(support(point), |index| gradient[index])?;
        part[index] = point[index];
        Some(point[index] / narrow(self.radius.0))
    }
}

impl<F: Real> FeasibleSet<F> for L1Ball {
    fn minimize_linear(&self, gradient: &[F], vertex: &mut [F]) {
        if let Some(index) = best(0..gradient.len(), |index| gradient[index].abs()) {
            vertex[index] = -gradient[index].signum() * narrow(self.radius.0);
        }
    }

    fn check(&self, point: &[F]) -> Result<(), Error> {
        self.radius.holds("L1 norm", sum_over(point, point, |x, _| x.abs()))
    }

    /// Inside the ball the origin makes up the rest of the mixture.
    fn worst_part(&self, point: &[F], gradient: &[F], part: &mut [F]) -> Option<F> {
        let radius = narrow::<F>(self.radius.0);
        let spare = radius - sum_over(point, point, |x, _| x.abs());
        let is_inside = widen(spare) > self.radius.slack::<F>();
        let score = |index: usize| gradient[index] * point[index].signum();
        match best(support(point), score).filter(|&index| !is_inside || score(index) > F::zero()) {
            Some(index) => {
                part[index] = point[index];
                Some(point[index].abs() / radius)
            }
            None => Some(spare / radius),
        }
    }
}

impl<F: Real> FeasibleSet<F> for L2Ball {
    fn minimize_linear(&self, gradient: &[F], vertex: &mut [F]) {
        let length = norm(gradient);
        if length > F::zero() {
            let radius = narrow::<F>(self.radius.0);
            vertex
                .iter_mut()
                .zip(gradient)
                .for_each(|(entry, &slope)| *entry = -slope / length * radius);
        }
    }

    fn check(&self, point: &[F]) -> Result<(), Error> {
        self.radius.holds("L2 norm", norm(point))
    }
}

/// A box: each entry between a lower and an upper bound of its own.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct BoxSet {
    format: Format,
    bounds: Vec<Bounds>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "(f64, f64)")]
struct Bounds(f64, f64);

impl TryFrom<(f64, f64)> for Bounds {
    type Error = Error;

    fn try_from((lower, upper): (f64, f64)) -> Result<Self, Error> {
        finite("a bound of the box", if lower.is_finite() { upper } else { lower })?;
        if lower <= upper {
            Ok(Self(lower, upper))
        } else {
            Err(Error::InvalidInterval { lower, upper })
        }
    }
}

impl BoxSet {
    /// The box with one range for each entry.
    ///
    /// # Errors
    /// If a range is reversed or not finite.
    pub fn new(
        ranges: impl IntoIterator<Item = std::ops::RangeInclusive<f64>>,
    ) -> Result<Self, Error> {
        let bounds = ranges.into_iter().map(|range| range.into_inner().try_into());
        Ok(Self { format: Format, bounds: bounds.collect::<Result<_, _>>()? })
    }
}

impl<F: Real> FeasibleSet<F> for BoxSet {
    fn minimize_linear(&self, gradient: &[F], vertex: &mut [F]) {
        for ((entry, slope), &Bounds(lower, upper)) in
            vertex.iter_mut().zip(gradient).zip(&self.bounds)
        {
            *entry = narrow(if *slope < F::zero() { upper } else { lower });
        }
    }

    fn check(&self, point: &[F]) -> Result<(), Error> {
        if point.len() != self.bounds.len() {
            return Err(Error::Infeasible(format!(
                "it has {} entries, the box {}",
                point.len(),
                self.bounds.len()
            )));
        }
        for (index, (entry, &Bounds(lower, upper))) in point.iter().zip(&self.bounds).enumerate() {
            if !(narrow(lower)..=narrow::<F>(upper)).contains(entry) {
                return Err(Error::Infeasible(format!(
                    "entry {index} is {entry}, outside [{lower}, {upper}]"
                )));
            }
        }
        Ok(())
    }
}
