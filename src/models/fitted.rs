//! What every fitted model holds, how it scores new rows, and how it is stored.

use super::checks::{Domain, check_shape, check_values, invalid, numbers_per_row};
use super::design::{Pass, design_of};
use super::kind::{Kind, SingleScore};
use crate::data::{Data, Matrix, VectorLike};
use crate::error::Error;
use crate::kernel::Real;
use crate::limits::check_entries;
use crate::precision::{narrow, narrow_up, widen};
use crate::report::{Readable, Report};
use crate::stored::{Extended, Format, Number};
use ndarray::ArrayView1;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use std::borrow::Cow;
use std::fmt;
use std::marker::PhantomData;

/// A fitted [`Model`](super::Model) of some kind. It can be stored with serde.
#[derive(Clone, Debug, PartialEq)]
pub struct Fit<K, F = f64> {
    /// A row for each feature, with an entry for each intercept.
    pub(super) weights: Vec<F>,
    pub(super) intercepts: Vec<F>,
    report: Report<F>,
    gap: F,
    diverging_columns: Vec<usize>,
    kind: PhantomData<K>,
}

impl<K: Kind, F: Real> Fit<K, F> {
    pub(super) fn new(
        (weights, intercepts): (Vec<F>, Vec<F>),
        report: Report<F>,
        gap: F,
        diverging_columns: Vec<usize>,
    ) -> Self {
        Self { weights, intercepts, report, gap, diverging_columns, kind: PhantomData }
    }

    /// The objective's value, and whether the fit converged. It has if the [gap](Self::gap) is within
    /// the tolerance, and the last step hardly moved the score of any row.
    pub fn report(&self) -> &Report<F> {
        &self.report
    }

    /// A proven bound on `report().value` minus the optimum: a duality gap. It holds however the fit
    /// ended, and is infinite where nothing is proven.
    ///
    /// It holds up to rounding: that of evaluating the objective in `f64`, and that of sums over a column,
    /// which is taken to be (16 + √rows)·2⁻⁵² of their terms' sizes. Columns that differ from a
    /// combination of others by less than that count as dependent.
    ///
    /// ```
    /// use delta_secant::models::Poisson;
    /// use delta_secant::ndarray::array;
    ///
    /// let model = Poisson::new(array![[0.0], [1.0], [2.0]], [1.0, 7.0, 20.0])?.with_l2(1.0)?;
    /// let (early, done) = (model.clone().with_max_iterations(1).fit()?, model.fit()?);
    /// assert!(early.report().value - done.report().value <= early.gap());
    /// assert!(done.gap() < 1e-8);
    /// # Ok::<(), delta_secant::Error>(())
    /// ```
    pub fn gap(&self) -> F {
        self.gap
    }

    /// After [`Stop::NoMinimum`](crate::Stop::NoMinimum), the columns whose weights grow without bound
    /// because they separate some rows from the rest; otherwise none. Any penalty gives such data a
    /// minimum.
    pub fn diverging_columns(&self) -> &[usize] {
        &self.diverging_columns
    }

    /// The number of weights that are not zero.
    pub fn nonzero_count(&self) -> usize {
        self.weights.iter().filter(|weight| **weight != F::zero()).count()
    }

    /// The number of features, and of scores for each row.
    pub(crate) fn shape(&self) -> (usize, usize) {
        (self.weights.len() / self.intercepts.len(), self.intercepts.len())
    }

    pub(super) fn coefficients(&self) -> impl Iterator<Item = F> {
        self.weights.iter().chain(&self.intercepts).copied()
    }

    /// XW + b, row by row.
    pub(super) fn scores(&self, features: &Data<'_, F>) -> Result<Vec<F>, Error> {
        check_shape(features)?;
        let (columns, (fitted, outputs)) = (features.shape.columns, self.shape());
        if columns != fitted {
            let problem = format!("it has {columns} columns, but the model was fitted on {fitted}");
            return Err(invalid("features", None, problem));
        }
        check_entries::<[f64; 2]>("the prediction", features.shape.rows, outputs)?;
        check_values(features)?;
        let coefficients: Vec<f64> = self.coefficients().map(widen).collect();
        Ok(product(features.matrix(), &coefficients, outputs).into_iter().map(narrow).collect())
    }
}

/// Not generic, so that the product is compiled once, in this crate.
fn product(features: Matrix<'_>, coefficients: &[f64], outputs: usize) -> Vec<f64> {
    let mut scores = vec![0.0; features.shape.rows * outputs];
    if !scores.is_empty() {
        Pass::new(&*design_of(features, &[]), outputs)
            .scoring(coefficients)
            .write_scores(&mut scores);
    }
    scores
}

impl<K: SingleScore, F: Real> Fit<K, F> {
    /// One weight for each feature.
    pub fn weights(&self) -> ArrayView1<'_, F> {
        ArrayView1::from(&self.weights)
    }

    /// The intercept; 0 if the model has none.
    pub fn intercept(&self) -> F {
        self.intercepts[0]
    }

    /// Xw + b + offsets.
    pub(super) fn offset_scores(
        &self,
        features: &Data<'_, F>,
        offsets: &impl VectorLike<F>,
    ) -> Result<Vec<F>, Error> {
        let offsets = numbers_per_row("offsets", offsets, features.shape.rows, Domain::Any)?;
        Ok(self
            .scores(features)?
            .into_iter()
            .zip(offsets)
            .map(|(score, offset)| score + narrow(offset))
            .collect())
    }
}

/// The most weights that are printed, unless the format is `{:#}`.
const MOST_PRINTED: usize = 30;

/// The report, the gap, the intercept and the weights that are not zero. A long list is cut short,
/// except by `{:#}`.
impl<K: Kind, F: Real> fmt::Display for Fit<K, F> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} fit: {}; gap {:.2}", K::NAME, self.report, Readable(self.gap))?;
        if !self.diverging_columns.is_empty() {
            write!(out, "\ndiverging columns: {:?}", self.diverging_columns)?;
        }
        let most = if out.alternate() { usize::MAX } else { MOST_PRINTED };
        let mut line = |name: &str, numbers: &[F]| {
            write!(out, "\n{name:<14}")?;
            numbers.iter().try_for_each(|number| write!(out, " {:13.6}", Readable(number)))
        };
        line("intercept", &self.intercepts)?;
        let columns = self.weights.chunks(self.intercepts.len()).enumerate();
        let used = columns.filter(|(_, weights)| weights.iter().any(|weight| !weight.is_zero()));
        used.clone()
            .take(most)
            .try_for_each(|(j, weights)| line(&format!("column {j}"), weights))?;
        match (used.count(), self.shape().0) {
            (used, all) if used > most => write!(out, "\n…\n{used} of {all} columns in use"),
            (used, all) if used < all => write!(out, "\n{used} of {all} columns in use"),
            _ => Ok(()),
        }
    }
}

#[derive(Serialize, Deserialize)]
#[serde(bound = "F: Real")]
struct Stored<'a, F: Clone> {
    format: Format,
    model: Cow<'a, str>,
    weights: Cow<'a, [F]>,
    intercepts: Cow<'a, [F]>,
    report: Report<F>,
    #[serde(default = "unproven")]
    gap: Number,
    #[serde(default)]
    diverging_columns: Cow<'a, [usize]>,
}

const FIELDS_IN_VERSION_1: usize = 5;

fn unproven() -> Number {
    Number(f64::INFINITY)
}

impl<K: Kind, F: Real> Serialize for Fit<K, F> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let stored = Stored {
            format: Format,
            model: K::NAME.into(),
            weights: self.weights[..].into(),
            intercepts: self.intercepts[..].into(),
            report: self.report,
            gap: Number(widen(self.gap)),
            diverging_columns: self.diverging_columns[..].into(),
        };
        stored.serialize(serializer)
    }
}

impl<'de, K: Kind, F: Real> Deserialize<'de> for Fit<K, F> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let stored = Stored::<F>::deserialize(Extended::new(deserializer, FIELDS_IN_VERSION_1))?;
        let (weights, intercepts) = (stored.weights.into_owned(), stored.intercepts.into_owned());
        let (model, outputs, Number(gap)) = (K::NAME, intercepts.len(), stored.gap);
        let problem = if stored.model != model {
            format!("this is a {} fit, not a {model} one", stored.model)
        } else if outputs == 0 || K::HAS_CLASSES != (outputs > 1) || weights.len() % outputs != 0 {
            format!("{} weights and {outputs} intercepts do not make a {model} fit", weights.len())
        } else if !weights.iter().chain(&intercepts).all(|entry| entry.is_finite()) {
            "a stored coefficient is not finite".to_owned()
        } else if gap.is_nan() || gap < 0.0 {
            format!("the stored gap must be zero or more, but is {gap}")
        } else if stored.diverging_columns.iter().any(|&column| column >= weights.len() / outputs) {
            "a stored diverging column is not one of the fit's".to_owned()
        } else {
            let diverging_columns = stored.diverging_columns.into_owned();
            return Ok(Self::new(
                (weights, intercepts),
                stored.report,
                narrow_up(gap),
                diverging_columns,
            ));
        };
        Err(de::Error::custom(problem))
    }
}
