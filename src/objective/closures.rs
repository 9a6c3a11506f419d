//! Objectives made of closures.

use super::{Objective, Vector, differences};
use crate::kernel::Real;
use argmin::core::{CostFunction, Error, Gradient};
use std::fmt;
use std::marker::PhantomData;
use std::sync::{Mutex, PoisonError};

/// The objective of a closure that returns the cost and the gradient together.
///
/// Outside the domain, return a cost of NaN or +∞ with any gradient.
///
/// The closure is called under a lock, so that it may change what it captures. Runs in parallel on one
/// objective need [`from_shared_fn`]: they would wait for each other, and for ever if it uses rayon.
///
/// ```
/// use delta_secant::{from_fn, minimize};
///
/// let objective = from_fn(|x: &Vec<f64>| {
///     let growth = x[0].exp();
///     (growth - 2.0 * x[0] + x[1] * x[1], vec![growth - 2.0, 2.0 * x[1]])
/// });
/// let found = minimize(&objective, vec![5.0, 1.0])?;
/// assert!(found.report.converged() && (found.x[0] - 2.0_f64.ln()).abs() < 1e-5);
/// # Ok::<(), delta_secant::Error>(())
/// ```
pub fn from_fn<P, F, B: FnMut(&P) -> (F, P)>(cost_and_gradient: B) -> FromFn<P, B> {
    FromFn(Closure::new(cost_and_gradient))
}

/// As [`from_fn`], for a closure that several threads can call at once. It takes no lock.
pub fn from_shared_fn<P, F, B: Fn(&P) -> (F, P)>(cost_and_gradient: B) -> FromSharedFn<P, B> {
    FromSharedFn(cost_and_gradient, PhantomData)
}

/// The objective of one closure for the cost and one for the gradient.
///
/// ```
/// use delta_secant::ndarray::{Array1, array};
/// use delta_secant::{from_fns, minimize};
///
/// let objective = from_fns(|x: &Array1<f64>| x.mapv(f64::cosh).sum(), |x| x.mapv(f64::sinh));
/// assert!(minimize(&objective, array![300.0, -20.0])?.report.value < 2.0 + 1e-10);
/// # Ok::<(), delta_secant::Error>(())
/// ```
pub fn from_fns<P, F, C: FnMut(&P) -> F, G: FnMut(&P) -> P>(
    cost: C,
    gradient: G,
) -> FromFns<P, C, G> {
    FromFns { cost: Closure::new(cost), gradient: Closure::new(gradient) }
}

/// The objective of a closure for the cost alone. A gradient is made of central differences, which
/// takes two calls or a few more for each variable. A probe along a line takes one.
///
/// ```
/// use delta_secant::{from_cost, minimize};
///
/// let objective = from_cost(|&[a, b]: &[f64; 2]| (1.0 - a).powi(2) + 100.0 * (b - a * a).powi(2));
/// assert!((minimize(&objective, [-1.2, 1.0])?.x[0] - 1.0).abs() < 1e-6);
/// # Ok::<(), delta_secant::Error>(())
/// ```
pub fn from_cost<P, F, C: FnMut(&P) -> F>(cost: C) -> FromCost<P, C> {
    FromCost(Closure::new(cost))
}

/// What [`from_cost`] returns.
#[derive(Debug)]
pub struct FromCost<P, C>(Closure<P, C>);

/// What [`from_fn`] returns.
#[derive(Debug)]
pub struct FromFn<P, B>(Closure<P, B>);

/// What [`from_shared_fn`] returns.
pub struct FromSharedFn<P, B>(B, PhantomData<fn(&P)>);

impl<P, B: Clone> Clone for FromSharedFn<P, B> {
    fn clone(&self) -> Self {
        Self(self.0.clone(), PhantomData)
    }
}

impl<P, B> fmt::Debug for FromSharedFn<P, B> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("FromSharedFn(<closure>)")
    }
}

/// What [`from_fns`] returns.
#[derive(Debug)]
pub struct FromFns<P, C, G> {
    cost: Closure<P, C>,
    gradient: Closure<P, G>,
}

/// argmin's traits take `&self`; the lock lets the closure be an `FnMut` all the same.
struct Closure<P, C>(Mutex<C>, PhantomData<fn(&P)>);

impl<P, C> Closure<P, C> {
    fn new(closure: C) -> Self {
        Self(Mutex::new(closure), PhantomData)
    }

    fn call<T>(&self, point: &P) -> T
    where
        C: FnMut(&P) -> T,
    {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)(point)
    }
}

impl<P, C> fmt::Debug for Closure<P, C> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("<closure>")
    }
}

/// Makes an objective of a closure for both, which `$call` calls.
macro_rules! joint {
    ($name:ident, $bound:ident, $call:expr) => {
        impl<P, F, B: $bound(&P) -> (F, P)> CostFunction for $name<P, B> {
            type Param = P;
            type Output = F;

            fn cost(&self, point: &P) -> Result<F, Error> {
                Ok($call(&self.0, point).0)
            }
        }

        impl<P, F, B: $bound(&P) -> (F, P)> Gradient for $name<P, B> {
            type Param = P;
            type Gradient = P;

            fn gradient(&self, point: &P) -> Result<P, Error> {
                Ok($call(&self.0, point).1)
            }
        }

        impl<P, F, B: $bound(&P) -> (F, P)> Objective for $name<P, B> {
            fn cost_and_gradient(&self, point: &P) -> Result<Option<(F, P)>, Error> {
                Ok(Some($call(&self.0, point)))
            }
        }
    };
}
joint!(FromFn, FnMut, Closure::call);
joint!(FromSharedFn, Fn, |closure: &B, point| closure(point));

impl<P, F, C: FnMut(&P) -> F, G> CostFunction for FromFns<P, C, G> {
    type Param = P;
    type Output = F;

    fn cost(&self, point: &P) -> Result<F, Error> {
        Ok(self.cost.call(point))
    }
}

impl<P, C, G: FnMut(&P) -> P> Gradient for FromFns<P, C, G> {
    type Param = P;
    type Gradient = P;

    fn gradient(&self, point: &P) -> Result<P, Error> {
        Ok(self.gradient.call(point))
    }
}

impl<P, F, C: FnMut(&P) -> F, G: FnMut(&P) -> P> Objective for FromFns<P, C, G> {}

impl<P, F, C: FnMut(&P) -> F> CostFunction for FromCost<P, C> {
    type Param = P;
    type Output = F;

    fn cost(&self, point: &P) -> Result<F, Error> {
        Ok(self.0.call(point))
    }
}

impl<P: Vector<F>, F: Real, C: FnMut(&P) -> F> Gradient for FromCost<P, C> {
    type Param = P;
    type Gradient = P;

    fn gradient(&self, point: &P) -> Result<P, Error> {
        let cost = &mut |entries: &[F]| self.cost(&P::from_entries(entries.to_vec()));
        let anywhere = &|_| (F::neg_infinity(), F::infinity());
        differences(cost, &point.entries(), self.cost(point)?, anywhere).map(P::from_entries)
    }
}

impl<P: Vector<F>, F: Real, C: FnMut(&P) -> F> Objective for FromCost<P, C> {
    fn has_gradient(&self) -> bool {
        false
    }
}
