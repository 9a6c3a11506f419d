//! A fit together with the labels of its classes.

use crate::kernel::Real;
use crate::models::{Fit, Kind};
use crate::stored::Format;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use std::fmt;
use std::ops::Deref;

/// What linfa's `Fit` returns: a [`Fit`], which it dereferences to, and the labels of its classes.
/// Its type is written as `Fitted<PoissonKind>` or `Fitted<LogisticKind, f64, String>`, and it can be
/// stored with serde if the labels can.
///
/// linfa's `predict` cannot return an error, so it panics if the number of columns is not the fit's or
/// a feature is not finite. The `predict` of the [`Fit`] returns an error instead.
#[derive(Clone, Debug, PartialEq)]
pub struct Fitted<K, F = f64, L = ()> {
    pub(super) fit: Fit<K, F>,
    pub(super) classes: Vec<L>,
}

impl<K, F, L> Fitted<K, F, L> {
    /// A classifier's labels in increasing order, which is that of the fit's classes. For a logistic
    /// model or an SVM, the second is `true`.
    pub fn classes(&self) -> &[L] {
        &self.classes
    }

    /// The fit alone.
    pub fn into_fit(self) -> Fit<K, F> {
        self.fit
    }
}

impl<K, F, L> Deref for Fitted<K, F, L> {
    type Target = Fit<K, F>;

    fn deref(&self) -> &Fit<K, F> {
        &self.fit
    }
}

impl<K: Kind, F: Real, L: fmt::Debug> fmt::Display for Fitted<K, F, L> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.fit, out)?;
        if K::IS_CLASSIFIER { write!(out, "\nclasses: {:?}", self.classes) } else { Ok(()) }
    }
}

/// It borrows to be written, and owns when it is read.
#[derive(Serialize, Deserialize)]
struct Stored<T, C> {
    format: Format,
    fit: T,
    classes: C,
}

impl<K: Kind, F: Real, L: Serialize> Serialize for Fitted<K, F, L> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Stored { format: Format, fit: &self.fit, classes: &self.classes }.serialize(serializer)
    }
}

impl<'de, K: Kind, F: Real, L: Deserialize<'de>> Deserialize<'de> for Fitted<K, F, L> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let Stored::<Fit<K, F>, Vec<L>> { fit, classes, .. } = Stored::deserialize(deserializer)?;
        let needed = if K::IS_CLASSIFIER { fit.shape().1.max(2) } else { 0 };
        if classes.len() != needed {
            let problem =
                format!("the fit has {needed} classes, but {} labels are stored", classes.len());
            return Err(de::Error::custom(problem));
        }
        Ok(Self { fit, classes })
    }
}
