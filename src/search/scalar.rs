//! The scalar searches as ask-and-tell machines, and their closure front ends.

use super::interval::{IntervalSearch, Method};
use super::{Outcome, ProbeRule};
use crate::error::{Error, at_least_one, non_negative, require};
use crate::precision::{Precision, narrow, narrow_up, widen};
use crate::region::checked_domain;
use argmin::core::ArgminFloat;
use std::marker::PhantomData;
use std::ops::RangeInclusive;

/// The result of a scalar search.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct ScalarMinimum<F = f64> {
    /// The best point evaluated.
    pub x: F,
    /// The function's value there; always finite.
    pub value: F,
    /// For a convex function, a proven bound on `value` minus the minimum. Infinite where nothing is
    /// proven.
    pub gap: F,
    /// For a convex function, the ends of an interval that is proven to hold a minimiser. Where nothing
    /// is proven, they are those of the interval searched.
    pub interval: (F, F),
    /// The number of points evaluated.
    pub queries: usize,
    /// Why the search stopped.
    pub outcome: Outcome,
}

/// Minimises a convex function on an interval, until its value is proven to be within `tolerance`
/// of the minimum.
///
/// The function may have kinks, and may be NaN or infinite outside its domain. Either end of the
/// interval may be infinite. [`DeltaSecant`] has more settings.
///
/// ```
/// use delta_secant::{Outcome, minimize_scalar};
///
/// let found = minimize_scalar(|x: f64| x * x.ln() - x, 0.001..=20.0, 1e-10)?;
/// assert_eq!(found.outcome, Outcome::Certified);
/// assert!(found.value + 1.0 <= found.gap && found.gap <= 1e-10);
/// # Ok::<(), delta_secant::Error>(())
/// ```
///
/// # Errors
/// If the interval is reversed or has a NaN end, if the tolerance is negative or not finite, or if
/// the function is finite at no point tried.
pub fn minimize_scalar<F: ArgminFloat>(
    function: impl FnMut(F) -> F,
    interval: RangeInclusive<F>,
    tolerance: F,
) -> Result<ScalarMinimum<F>, Error> {
    DeltaSecant::new(interval, tolerance)?.minimize(function)
}

/// As [`minimize_scalar`], on the whole line, outwards from `guess`.
///
/// For one end only, use [`DeltaSecant::with_guess`].
///
/// ```
/// let found = delta_secant::minimize_scalar_from(|x: f64| (x - 1e6).abs(), 0.0, 1e-6)?;
/// assert!(found.value <= 1e-6);
/// # Ok::<(), delta_secant::Error>(())
/// ```
///
/// # Errors
/// As for [`minimize_scalar`], and if the guess is not finite.
pub fn minimize_scalar_from<F: ArgminFloat>(
    function: impl FnMut(F) -> F,
    guess: F,
    tolerance: F,
) -> Result<ScalarMinimum<F>, Error> {
    let line = F::neg_infinity()..=F::infinity();
    DeltaSecant::new(line, tolerance)?.with_guess(guess)?.minimize(function)
}

/// Declares a public machine with the methods that all four share.
macro_rules! machine {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Debug)]
        pub struct $name<F = f64> {
            pub(super) search: IntervalSearch,
            float: PhantomData<F>,
        }

        impl<F: ArgminFloat> $name<F> {
            /// A search of `interval` that stops once the gap is at most `tolerance`.
            ///
            /// # Errors
            /// If the interval is reversed or has a NaN end, or the tolerance is negative or not
            /// finite.
            pub fn new(interval: RangeInclusive<F>, tolerance: F) -> Result<Self, Error> {
                let domain = checked_domain(&interval)?;
                let tolerance = non_negative("tolerance", widen(tolerance))?;
                let precision = Precision::of::<F>();
                let search = IntervalSearch::new(Method::$name, precision, domain, tolerance);
                Ok(Self { search, float: PhantomData })
            }

            /// Stops after this many points at the latest. The default is 5,000.
            ///
            /// # Errors
            /// If it is 0.
            pub fn with_budget(mut self, queries: usize) -> Result<Self, Error> {
                self.search.budget = at_least_one("budget", queries)?;
                Ok(self)
            }

            /// Also stops, as `Certified`, once the [interval](ScalarMinimum::interval) that holds a
            /// minimiser is at most this wide. With a tolerance of 0, only the width counts.
            ///
            /// Values alone place a smooth minimum to about half the digits of the float, and slopes
            /// to all of them. So [`DeltaBisection`] finds the root of a rising function from that
            /// function and its integral: see `examples/root.rs`.
            ///
            /// # Errors
            /// If it is negative or not finite.
            pub fn with_width(mut self, width: F) -> Result<Self, Error> {
                self.search.stop_at_width(non_negative("width", widen(width))?);
                Ok(self)
            }

            /// The point to evaluate next, or `None` once the search has stopped.
            pub fn ask(&self) -> Option<F> {
                self.search.next().point().map(narrow)
            }

            /// The best point so far, and what is proven about it.
            ///
            /// # Errors
            /// If no finite value has been told.
            pub fn result(&self) -> Result<ScalarMinimum<F>, Error> {
                result_of(&self.search)
            }
        }
    };
}

/// Adds the methods of a machine that is told values only.
macro_rules! told_values {
    ($name:ident) => {
        impl<F: ArgminFloat> $name<F> {
            /// Gives the value at the point that [`ask`](Self::ask) names. NaN and +∞ mean
            /// "outside the domain". Does nothing once the search has stopped.
            pub fn tell(&mut self, value: F) {
                self.search.tell(widen(value), f64::NAN);
            }

            /// Runs the search to its end on `function`.
            ///
            /// # Errors
            /// If the function is finite at no point tried.
            pub fn minimize(
                mut self,
                mut function: impl FnMut(F) -> F,
            ) -> Result<ScalarMinimum<F>, Error> {
                while let Some(x) = self.ask() {
                    self.tell(function(x));
                }
                self.result()
            }
        }
    };
}

/// Adds the methods of a machine that is told values and slopes.
macro_rules! told_slopes {
    ($name:ident) => {
        impl<F: ArgminFloat> $name<F> {
            /// Gives the value and a subgradient at the point that [`ask`](Self::ask) names. A slope
            /// that is not finite is left unused. Does nothing once the search has stopped.
            pub fn tell(&mut self, value: F, slope: F) {
                self.search.tell(widen(value), widen(slope));
            }

            /// Runs the search to its end on a function that returns its value and its slope.
            ///
            /// # Errors
            /// If the function is finite at no point tried.
            pub fn minimize(
                mut self,
                mut function: impl FnMut(F) -> (F, F),
            ) -> Result<ScalarMinimum<F>, Error> {
                while let Some(x) = self.ask() {
                    let (value, slope) = function(x);
                    self.tell(value, slope);
                }
                self.result()
            }
        }
    };
}

/// Adds the settings of the paper's own two algorithms.
macro_rules! guided {
    ($name:ident) => {
        impl<F: ArgminFloat> $name<F> {
            /// Chooses between the tuned probes (the default) and the paper's midpoints.
            #[must_use]
            pub fn with_rule(mut self, rule: ProbeRule) -> Self {
                self.search.rule = rule;
                self
            }

            /// Searches outwards from `guess`, and not inwards from the ends.
            ///
            /// # Errors
            /// If the guess is not a finite point of the interval.
            pub fn with_guess(mut self, guess: F) -> Result<Self, Error> {
                let ([lower, upper], guess) = (self.search.window.domain, widen(guess));
                let inside = guess.is_finite() && (lower..=upper).contains(&guess);
                require("guess", "finite and inside the interval", guess, inside)?;
                self.search.start_at(guess);
                Ok(self)
            }
        }
    };
}

machine! {
    /// Δ-Secant (the paper's Algorithm 2): minimises a convex function from its values alone.
    ///
    /// The machine never calls the function, so the values can come from anywhere.
    ///
    /// ```
    /// use delta_secant::search::DeltaSecant;
    ///
    /// let mut search = DeltaSecant::new(0.0..=f64::INFINITY, 1e-9)?.with_guess(1.0)?;
    /// while let Some(x) = search.ask() {
    ///     search.tell(x + 400.0 / x);
    /// }
    /// assert!(search.result()?.value - 40.0 <= 1e-9);
    /// # Ok::<(), delta_secant::Error>(())
    /// ```
    DeltaSecant
}
told_values!(DeltaSecant);
guided!(DeltaSecant);

machine! {
    /// Δ-Bisection (the paper's Algorithm 1): minimises a convex function from values and slopes.
    ///
    /// ```
    /// use delta_secant::search::DeltaBisection;
    ///
    /// let search = DeltaBisection::new(-5.0..=5.0, 1e-10)?;
    /// let found = search.minimize(|x: f64| (x.exp() - x, x.exp() - 1.0))?;
    /// assert!(found.value - 1.0 <= 1e-10);
    /// # Ok::<(), delta_secant::Error>(())
    /// ```
    DeltaBisection
}
told_slopes!(DeltaBisection);
guided!(DeltaBisection);

machine! {
    /// Golden-section search, stopped by the y-gap: the paper's baseline for [`DeltaSecant`].
    GoldenSection
}
told_values!(GoldenSection);

machine! {
    /// Bisection on the slope's sign, stopped by the y-gap: the paper's baseline for
    /// [`DeltaBisection`].
    Bisection
}
told_slopes!(Bisection);

fn result_of<F: ArgminFloat>(search: &IntervalSearch) -> Result<ScalarMinimum<F>, Error> {
    if !search.window.has_finite_value() {
        return Err(Error::NoFiniteValue { queries: search.queries });
    }
    let (best, [lower, upper]) = (search.best(), search.interval());
    Ok(ScalarMinimum {
        x: narrow(best.x),
        value: narrow(best.y),
        gap: narrow_up(search.gap()),
        interval: (-narrow_up::<F>(-lower), narrow_up(upper)),
        queries: search.queries,
        outcome: search.next().outcome(),
    })
}
