//! A fit together with the labels of its classes.

use crate::models::Fit;
use std::ops::Deref;

/// What linfa's `Fit` returns: a [`Fit`], which it dereferences to, and the labels of its classes.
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
    /// model, the second is `true`.
    pub fn classes(&self) -> &[L] {
        &self.classes
    }

    /// The fit alone, which can be stored with serde.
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
