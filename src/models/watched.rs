//! A model with a callback.

use super::fitted::Fit;
use super::job::Callback;
use super::kind::Kind;
use super::model::Model;
use super::path::Path;
use crate::data::VectorLike;
use crate::error::Error;
use crate::kernel::Real;
use crate::precision::{narrow, narrow_up};
use crate::report::Progress;
use std::ops::ControlFlow;

/// A [`Model`] and a callback, from [`Model::with_callback`].
#[derive(Clone, Debug)]
pub struct Watched<'a, K, F, C> {
    model: Model<'a, K, F>,
    callback: C,
}

impl<'a, K: Kind, F: Real> Model<'a, K, F> {
    /// Calls `callback` after each iteration of a fit or a path, with the weights and then the intercepts
    /// as `x`. If it returns `Break`, the fit stops with [`Stop::Cancelled`](crate::Stop::Cancelled) and
    /// the best weights so far, with their gap; a path ends with that fit. This is the last setting in a
    /// chain.
    ///
    /// ```
    /// use delta_secant::{Stop, models::Poisson, ndarray::array};
    /// use std::ops::ControlFlow;
    ///
    /// let (model, mut losses) = (Poisson::new(array![[0.0], [1.0], [2.0]], [1.0, 7.0, 20.0])?, vec![]);
    /// let fit = model.with_callback(|progress| {
    ///     losses.push(progress.value);
    ///     if losses.len() < 2 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    /// }).fit()?;
    /// assert_eq!((fit.report().stop, fit.report().iterations), (Stop::Cancelled, 2));
    /// # Ok::<(), delta_secant::Error>(())
    /// ```
    #[must_use]
    pub fn with_callback<C>(self, callback: C) -> Watched<'a, K, F, C>
    where
        C: FnMut(&Progress<'_, F>) -> ControlFlow<()>,
    {
        Watched { model: self, callback }
    }
}

impl<'a, K: Kind, F: Real, C: FnMut(&Progress<'_, F>) -> ControlFlow<()>> Watched<'a, K, F, C> {
    /// As [`Model::fit`].
    ///
    /// # Errors
    /// As there.
    pub fn fit(self) -> Result<Fit<K, F>, Error> {
        self.run(|model, callback| {
            model.job()?.fit(Some(callback)).map(|found| model.fit_from(found))
        })
    }

    /// As [`Model::path`].
    ///
    /// # Errors
    /// As there.
    pub fn path(self) -> Result<Path<K, F>, Error> {
        self.run(|model, callback| model.path_with(model.default_penalties()?, Some(callback)))
    }

    /// As [`Model::path_at`].
    ///
    /// # Errors
    /// As there.
    pub fn path_at(self, penalties: impl VectorLike<F>) -> Result<Path<K, F>, Error> {
        self.run(|model, callback| model.path_with(penalties, Some(callback)))
    }

    fn run<T>(mut self, task: impl FnOnce(&Model<'a, K, F>, Callback<'_>) -> T) -> T {
        task(&self.model, &mut |&Progress { iterations, x, value, gap, elapsed }| {
            let x: Vec<F> = x.iter().map(|&entry| narrow(entry)).collect();
            (self.callback)(&Progress {
                iterations,
                x: &x,
                value: narrow(value),
                gap: narrow_up(gap),
                elapsed,
            })
        })
    }
}
