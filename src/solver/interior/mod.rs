//! Minimising a convex graph by a primal-dual interior-point method on its epigraph form.
//! `docs/convex.md` describes the method.

// From the top down: a module imports only from those below it.
mod run;

mod certificate;

mod iterate;

mod penalty;

mod start;

mod compress;

mod system;

mod linearised;

mod problem;

mod cone;

pub(super) use system::LARGEST_CORE;

use super::standard::{Record, Standard};
use crate::objective::convex::Convex;
use crate::report::Stop;
use certificate::{Aim, Goal};
use compress::{Compressed, compress};
use problem::Problem;
use run::{Ending, Run, Watcher};

/// The forms of a problem, from the fastest to the most robust.
#[derive(Clone, Copy, PartialEq)]
enum Form {
    Compressed,
    Plain,
    Guarded,
}

/// A later run starts where the last one ended, which may be inside the domain at last, and sets its
/// penalties for that point.
const FORMS: [Form; 5] = [Form::Compressed, Form::Plain, Form::Guarded, Form::Plain, Form::Guarded];

/// Minimises from the record's point, which need not be feasible. `None` if the problem is too large.
pub(super) fn minimize(
    convex: &dyn Convex,
    standard: Standard,
    record: &mut Record,
    watch: Watcher<'_>,
) -> Option<Stop> {
    Search { convex, standard, aim: Aim::Minimum, is_in_doubt: convex.multipliers() > 0 }
        .run(record, watch)
}

struct Search<'s> {
    convex: &'s dyn Convex,
    standard: Standard,
    aim: Aim,
    /// Whether there are constraints that are still to be tested for a contradiction.
    is_in_doubt: bool,
}

impl Search<'_> {
    /// A run that fails hands on to the next form that differs.
    fn run(&mut self, record: &mut Record, watch: Watcher<'_>) -> Option<Stop> {
        let (mut stop, mut was_compressed) = (None, false);
        for (position, form) in FORMS.into_iter().enumerate() {
            if position == 1 && !was_compressed {
                continue;
            }
            let Some(mut epigraph) = self.convex.epigraph(&record.x, form == Form::Guarded) else {
                break;
            };
            let compressed = match form {
                Form::Compressed => compress(&mut epigraph, record.x.len()),
                _ => Compressed::default(),
            };
            was_compressed = !compressed.is_empty();
            let can_be_guarded = epigraph.can_be_guarded;
            let has_ties = epigraph.stages.iter().any(|stage| stage.tie.is_some());
            let goal =
                Goal { convex: self.convex, standard: self.standard, aim: self.aim, compressed };
            let latest =
                match Run::new(Problem::new(epigraph), goal, can_be_guarded && position < 2) {
                    Some(run) => self.finish(run, record, watch),
                    None => Some(Stop::Stalled),
                };
            // A failure does not undo an earlier proof to rounding.
            stop = latest.filter(|&latest| latest != Stop::Stalled).or(stop).or(latest);
            match latest {
                Some(Stop::PrecisionLimit) if was_compressed || has_ties => {}
                Some(Stop::NoMinimum)
                    if can_be_guarded && position < 2 && !self.convex.is_smooth() =>
                {
                    stop = Some(Stop::Stalled)
                }
                Some(Stop::Stalled)
                    if was_compressed || has_ties || can_be_guarded || form == Form::Guarded => {}
                _ => break,
            }
        }
        match stop {
            Some(Stop::Stalled | Stop::NoMinimum) => self.test_feasibility(record, watch).or(stop),
            _ => stop,
        }
    }

    fn finish(
        &mut self,
        mut run: Run<'_>,
        record: &mut Record,
        watch: Watcher<'_>,
    ) -> Option<Stop> {
        loop {
            match run.go_on(record, watch) {
                Ending::Stopped(stop) => return Some(stop),
                Ending::TooLarge => return None,
                Ending::InDoubt => {
                    if let Some(stop) = self.test_feasibility(record, watch) {
                        return Some(stop);
                    }
                }
            }
        }
    }

    /// Minimises the violations alone, once. Returns a stop if that proves a contradiction, or if the
    /// run is ended from outside.
    fn test_feasibility(&mut self, record: &mut Record, watch: Watcher<'_>) -> Option<Stop> {
        if !std::mem::take(&mut self.is_in_doubt) {
            return None;
        }
        let (convex, standard) = (&*self.convex.feasibility(), self.standard);
        let (iterations, costs, derivatives) =
            (record.iterations, record.costs, record.derivatives);
        let start = vec![0.0; record.x.len()];
        let mut own = Record { iterations, costs, derivatives, ..Record::new(start) };
        let watch =
            &mut |iterations, x: &[f64], _| watch(iterations, x, self.convex.examine(x).value());
        let stop = Search { convex, standard, aim: Aim::Contradiction, is_in_doubt: false }
            .run(&mut own, watch);
        (record.iterations, record.costs, record.derivatives) =
            (own.iterations, own.costs, own.derivatives);
        if stop == Some(Stop::Infeasible) {
            *record = Record { lower: f64::NEG_INFINITY, checked_value: None, ..own };
        }
        stop.filter(|stop| {
            matches!(
                stop,
                Stop::Infeasible | Stop::IterationLimit | Stop::TimeLimit | Stop::Cancelled
            )
        })
    }
}
