//! The solvers' entry points, compiled in this crate for `f32` and `f64`.
//!
//! A generic function is compiled in the crate that calls it, again after each edit there. One that
//! is reached through a `static` is compiled here, once.

use super::descent::{Advance, Run};
use super::queries::{Fallible, Iterate, Queries};
use super::route::{self, Setting, Solved};
use crate::error::Error;
use crate::kernel::Real;
use crate::objective::Oracle;
use crate::objective::convex::Symbolic;
use crate::report::{Minimum, Watch};
use std::any::Any;

#[expect(clippy::type_complexity)]
pub(super) struct Compiled<F: Real> {
    pub start: fn(&mut Run<'_, F>, &mut Queries<'_, F>, u64, &Iterate<F>) -> Fallible<Advance<F>>,
    pub step: fn(&mut Run<'_, F>, &mut Queries<'_, F>, u64, &Iterate<F>) -> Fallible<Advance<F>>,
    pub minimize: fn(
        Run<'_, F>,
        &dyn Oracle<F>,
        Vec<F>,
        &mut Watch<'_, F>,
    ) -> Result<Minimum<Vec<F>, F>, Error>,
    pub solve: fn(&dyn Symbolic<F>, Setting<'_, F>, &mut Watch<'_, F>) -> Result<Solved<F>, Error>,
}

static SINGLE: Compiled<f32> = Compiled::NEW;
static DOUBLE: Compiled<f64> = Compiled::NEW;

impl<F: Real> Compiled<F> {
    const NEW: Self = Self {
        start: |run, problem, iteration, from| run.start(problem, iteration, from),
        step: |run, problem, iteration, from| run.step(problem, iteration, from),
        minimize: route::minimize,
        solve: route::solve,
    };

    pub fn get() -> &'static Self {
        let both: [&'static dyn Any; 2] = [&SINGLE, &DOUBLE];
        both.into_iter().find_map(<dyn Any>::downcast_ref).expect("`Real` is sealed")
    }
}
