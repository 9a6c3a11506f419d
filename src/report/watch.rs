//! What can end a run from outside: the limits on iterations and time, and the user's callback.

use super::{Readable, Report, Stop};
use argmin::core::ArgminFloat;
use std::fmt;
use std::io::Write;
use std::ops::ControlFlow;
use std::time::Duration;
// The standard clock, but for WebAssembly, where that panics.
use web_time::Instant;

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
    /// A proven bound on that cost minus the minimum; infinite if there is none.
    pub gap: F,
    /// The time since the run began.
    pub elapsed: Duration,
}

/// The settings of a [`Watch`].
#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    pub iterations: u64,
    pub time: Duration,
    pub prints_progress: bool,
}

impl Limits {
    /// No limit, and no output.
    pub const NONE: Self =
        Self { iterations: u64::MAX, time: Duration::MAX, prints_progress: false };
}

type Callback<'a, F> = &'a mut dyn FnMut(&Progress<'_, F>) -> ControlFlow<()>;

/// Follows one run.
pub(crate) struct Watch<'a, F> {
    limits: Limits,
    callback: Callback<'a, F>,
    started: Instant,
    next_line: Duration,
}

impl<'a, F: ArgminFloat> Watch<'a, F> {
    pub fn new(limits: Limits, callback: Callback<'a, F>) -> Self {
        Self { limits, callback, started: Instant::now(), next_line: Duration::ZERO }
    }

    /// Why the run must stop after this many iterations, if it must. To be called at the start,
    /// with 0, and after each iteration.
    pub fn check(&mut self, iterations: u64, x: &[F], value: F) -> Option<Stop> {
        self.check_with_gap(iterations, x, value, F::infinity(), &"")
    }

    /// The same for a run that has a `gap`, or a `detail` for the progress line, such as its method.
    pub fn check_with_gap(
        &mut self,
        iterations: u64,
        x: &[F],
        value: F,
        gap: F,
        detail: &dyn fmt::Display,
    ) -> Option<Stop> {
        let elapsed = self.started.elapsed();
        if iterations > 0 {
            if self.limits.prints_progress && elapsed >= self.next_line {
                self.next_line = elapsed + Duration::from_secs(1);
                let seconds = elapsed.as_secs_f64();
                let gap = if gap.is_finite() {
                    format!("  gap {:<8.2}", Readable(gap))
                } else {
                    String::new()
                };
                let line = format!(
                    "iteration {iterations:>6}  cost {:<16}{gap}  {seconds:.1} s  {detail}",
                    Readable(value)
                );
                self.say(&line.trim_end());
            }
            if (self.callback)(&Progress { iterations, x, value, gap, elapsed }).is_break() {
                return Some(Stop::Cancelled);
            }
        }
        if self.is_out_of(iterations) {
            return Some(Stop::IterationLimit);
        }
        (elapsed >= self.limits.time).then_some(Stop::TimeLimit)
    }

    pub fn is_out_of(&self, iterations: u64) -> bool {
        iterations >= self.limits.iterations
    }

    pub fn finish(&self, report: &Report<F>) {
        self.say(report);
    }

    /// Writes a line if progress is printed. A closed standard error is no reason to lose a run.
    pub fn say(&self, line: &dyn fmt::Display) {
        if self.limits.prints_progress {
            let _ = writeln!(std::io::stderr(), "{line}");
        }
    }
}
