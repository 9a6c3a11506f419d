//! What can end a run from outside: the limits on iterations and time, and the user's callback.

use super::report::{Report, Stop};
use crate::kernel::Real;
use std::io::Write;
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

/// Where a run stands after an iteration, as a [callback](crate::Minimizer::with_callback) sees it.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress<'a, F = f64> {
    /// The number of iterations done.
    pub iterations: u64,
    /// The current point.
    pub x: &'a [F],
    /// The cost there.
    pub value: F,
    /// The time since the run began.
    pub elapsed: Duration,
}

/// The settings of a [`Watch`].
#[derive(Clone, Copy, Debug)]
pub(super) struct Limits {
    pub iterations: u64,
    pub time: Duration,
    pub prints_progress: bool,
}

type Callback<'a, F> = &'a mut dyn FnMut(&Progress<'_, F>) -> ControlFlow<()>;

/// Follows one run.
pub(super) struct Watch<'a, F> {
    limits: Limits,
    callback: Callback<'a, F>,
    started: Instant,
    next_line: Duration,
}

impl<'a, F: Real> Watch<'a, F> {
    pub fn new(limits: Limits, callback: Callback<'a, F>) -> Self {
        Self { limits, callback, started: Instant::now(), next_line: Duration::ZERO }
    }

    /// Why the run must stop after this many iterations, if it must. To be called at the start,
    /// with 0, and after each iteration.
    pub fn check(&mut self, iterations: u64, x: &[F], value: F) -> Option<Stop> {
        let elapsed = self.started.elapsed();
        if iterations > 0 {
            if self.limits.prints_progress && elapsed >= self.next_line {
                self.next_line = elapsed + Duration::from_secs(1);
                let seconds = elapsed.as_secs_f64();
                tell_user(format_args!(
                    "iteration {iterations:>6}  cost {value:.10e}  {seconds:.1} s"
                ));
            }
            if (self.callback)(&Progress { iterations, x, value, elapsed }).is_break() {
                return Some(Stop::Cancelled);
            }
        }
        if iterations >= self.limits.iterations {
            return Some(Stop::IterationLimit);
        }
        (elapsed >= self.limits.time).then_some(Stop::TimeLimit)
    }

    pub fn finish(&self, report: &Report<F>) {
        if self.limits.prints_progress {
            tell_user(format_args!("{report}"));
        }
    }
}

/// A closed standard error is no reason to lose a run.
fn tell_user(line: std::fmt::Arguments<'_>) {
    let _ = writeln!(std::io::stderr(), "{line}");
}
