//! Proximal Newton steps (Lee, Sun and Saunders, 2014), for an L1 penalty or bounds.

mod columns;
mod coordinates;
mod exact_face;
mod face;
mod gram;
mod gram_path;
mod group_face;
mod groups;
mod solvers;
mod subproblem;
mod working_set;

pub use gram_path::GramPath;

use super::goal::Goal;
use super::plan::Storage;
use super::point::Point;
use super::problem::Problem;
use super::step::{Buffers, Demand, NewtonStep, StepMethod};
use crate::kernel::rows::centre_rows;
use crate::models::penalty::UNBOUNDED;
use columns::{ColumnCache, ColumnHessian};
use coordinates::{Coordinate, Subproblem, TIE};
use gram::{GramHessian, SINGLE_ROUNDING};
use solvers::Solvers;
use std::fmt;
use subproblem::Accuracy;
use working_set::WorkingSet;

/// Once a score has moved this far, a matrix of the earlier curvatures is replaced: sooner if a new one is
/// cheap, or very cheap.
const STALE_CHANGE: [f64; 3] = [0.1, 0.01, 1e-4];
/// The relative error of a Gram matrix on a sample of the rows.
const SAMPLE_ERROR: f64 = 0.2;

pub struct Proximal {
    storage: Storage,
    /// Whether each step is finished by [`exact_face`], and whether the latest was so by QR.
    is_exact: bool,
    reveals_rank: bool,
    gram: Option<GramHessian>,
    /// The relative error of that matrix when it was built.
    gram_error: f64,
    cache: ColumnCache,
    /// Whether the latest working set is stable, and its columns are copied.
    is_stable: bool,
    solvers: Solvers,
    /// The number of weights in use at the start of the latest step.
    in_use: Option<usize>,
    /// The sum of the largest changes of a score since the Hessian was last stored, and the latest.
    drift: f64,
    latest_change: f64,
}

/// The step that ends at the coordinates' values. Each one's column is measured from its centre.
fn direction_to(problem: &Problem<'_>, coordinates: &[Coordinate], centres: &[f64]) -> Vec<f64> {
    let (outputs, count) = (problem.outputs(), problem.weight_count());
    let mut direction = vec![0.0; count + outputs];
    for (coordinate, centre) in coordinates.iter().zip(centres) {
        direction[coordinate.id] += coordinate.step();
        direction[count + coordinate.id % outputs] -= centre * coordinate.step();
    }
    // Adding a number to a feature's weights for all classes changes no probability. A step can be huge in
    // that direction, and would leave its rounding in the scores, so that part is taken out.
    for (feature, changes) in direction.chunks_mut(outputs).enumerate().filter(|_| outputs > 1) {
        let is_free = feature * outputs == count || problem.penalty.is_free(feature);
        if is_free && problem.term(feature * outputs).bounds == UNBOUNDED {
            centre_rows(changes, outputs);
        }
    }
    direction
}

impl StepMethod for Proximal {
    fn find(
        &mut self,
        problem: &Problem<'_>,
        point: &Point,
        demand: &Demand<'_>,
        mut buffers: Buffers<'_>,
    ) -> NewtonStep {
        // More columns cost a Gram matrix little, but a column that it lacks costs a new one.
        let mut set = WorkingSet::new(problem, point, self.storage != Storage::Columns);
        let mut step = match self.storage {
            Storage::Columns => {
                self.by_columns((problem, point), demand.goal, &mut set, &mut buffers)
            }
            _ => self.by_gram((problem, point), demand.goal, &mut set, buffers.changes),
        };
        self.in_use = Some(set.in_use);
        if self.is_exact {
            [step.is_accurate, self.reveals_rank] =
                exact_face::finish((problem, point), demand, &mut step.direction, &mut buffers);
        }
        NewtonStep { is_accurate: step.is_accurate && set.left_out == 0, ..step }
    }

    fn note_change(&mut self, change: f64) {
        (self.drift, self.latest_change) = (self.drift + change, change);
    }

    fn renew(&mut self) {
        self.note_change(f64::INFINITY);
        if self.storage == Storage::SingleGram {
            self.storage = Storage::DoubleGram;
        }
    }

    fn try_harder(&mut self, problem: &Problem<'_>) -> bool {
        (self.gram, self.solvers, self.is_stable) = Default::default();
        match self.storage {
            Storage::SingleGram => self.storage = Storage::DoubleGram,
            _ if !(self.is_exact || problem.penalty.is_grouped()) => self.is_exact = true,
            Storage::DoubleGram if problem.across.is_none() => self.storage = Storage::Columns,
            _ => return false,
        }
        true
    }

    fn reveals_rank(&self) -> bool {
        self.reveals_rank
    }

    /// On a stable working set, the rest of the gradient can wait until a check has failed.
    fn screens(&self) -> bool {
        self.is_stable && self.latest_change <= 0.5
    }
}

impl fmt::Display for Proximal {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let storage = match self.storage {
            Storage::SingleGram => "an f32 Gram matrix",
            Storage::DoubleGram => "a Gram matrix",
            Storage::Columns => "copied columns",
        };
        let face = match (self.is_exact, self.solvers.faces.has_factor()) {
            (true, _) => " and QR",
            (_, true) => " and Cholesky",
            _ => "",
        };
        write!(
            formatter,
            "proximal Newton, by {storage}{face} ({} weights in use)",
            self.in_use.unwrap_or(0)
        )
    }
}

impl Proximal {
    pub fn new(problem: &Problem<'_>) -> Self {
        Self {
            storage: problem.sizes().storage(),
            is_exact: false,
            reveals_rank: false,
            gram: None,
            gram_error: 0.0,
            cache: ColumnCache::default(),
            is_stable: false,
            solvers: Solvers::default(),
            in_use: None,
            drift: 0.0,
            latest_change: f64::INFINITY,
        }
    }

    fn by_columns(
        &mut self,
        (problem, point): (&Problem<'_>, &Point),
        goal: &Goal,
        set: &mut WorkingSet,
        buffers: &mut Buffers<'_>,
    ) -> NewtonStep {
        let (outputs, count, is_screened) =
            (problem.outputs(), problem.weight_count(), self.screens());
        if self.drift > STALE_CHANGE[0] || !self.solvers.faces.has_factor() {
            self.solvers.faces.forget();
            self.drift = 0.0;
        }
        let [mut features, next] =
            [&set.ids, &set.next].map(|ids| ids.iter().map(|id| id / outputs).collect::<Vec<_>>());
        features.dedup();
        self.cache.fetch(problem, &features, &next);
        self.is_stable = outputs == 1 && set.is_stable() && !self.is_exact;
        set.ids.extend((count..count + outputs).filter(|_| problem.intercept));
        let columns: Vec<_> =
            set.ids.iter().map(|id| (self.cache.get(id / outputs), id % outputs)).collect();
        let centres: Vec<f64> = columns.iter().map(|(column, _)| column.centre).collect();
        let slopes: Option<Vec<f64>> = is_screened
            .then(|| columns.iter().map(|(column, _)| column.dot(&point.slopes)).collect());
        let (mut hessian, diagonal) = ColumnHessian::new(
            problem,
            &point.curvatures,
            columns,
            [buffers.changes, buffers.scratch],
        );
        let coordinate = |i: usize| {
            let coordinate = Coordinate::new(problem, point, set.ids[i], centres[i], diagonal[i]);
            Coordinate {
                gradient: slopes.as_ref().map_or(coordinate.gradient, |slopes| slopes[i]),
                ..coordinate
            }
        };
        let mut subproblem =
            Subproblem::new(problem, &mut hessian, (0..set.ids.len()).map(coordinate).collect());
        let accuracy = Accuracy { problem, goal, of_set: set.error(self.in_use), of_hessian: 0.0 };
        let is_accurate = self.solvers.minimise(&mut subproblem, &accuracy);
        let coordinates = subproblem.coordinates;
        hessian.finish(coordinates.iter().map(|coordinate| coordinate.step()));
        NewtonStep { direction: direction_to(problem, &coordinates, &centres), is_accurate }
    }

    fn by_gram(
        &mut self,
        (problem, point): (&Problem<'_>, &Point),
        goal: &Goal,
        set: &mut WorkingSet,
        changes: &mut [f64],
    ) -> NewtonStep {
        let mut hessian = self.current_gram(problem, point, set);
        let (centres, coordinates) = (hessian.centre.clone(), hessian.coordinates(problem, point));
        let mut subproblem = Subproblem::new(problem, &mut hessian, coordinates);
        // The largest change of a score overstates the typical one.
        let of_hessian = self.gram_error + 0.1 * self.drift;
        let of_set = if set.left_out == 0 { 0.0 } else { set.error(self.in_use) };
        let is_accurate =
            self.solvers.minimise(&mut subproblem, &Accuracy { problem, goal, of_set, of_hessian });
        let direction = direction_to(problem, &subproblem.coordinates, &centres);
        self.gram = Some(hessian);
        problem.pass(problem.outputs()).scoring(&direction).write_scores(changes);
        NewtonStep { direction, is_accurate }
    }

    /// A Gram matrix that covers the working set, and is recent enough.
    fn current_gram(
        &mut self,
        problem: &Problem<'_>,
        point: &Point,
        set: &mut WorkingSet,
    ) -> GramHessian {
        let (sizes, single) = (problem.sizes(), self.storage == Storage::SingleGram);
        let stale = STALE_CHANGE[sizes.gram_cheapness(single)];
        let is_fresh = self.drift <= stale && self.gram_error <= SINGLE_ROUNDING;
        // Only the weights that are in use or must enter need to be covered.
        let is_needed = |id: &&usize| {
            point.coefficients[**id] != 0.0
                || point.gradient[**id].abs() > TIE * problem.term(**id).l1
        };
        let covers = |gram: &GramHessian| {
            set.ids
                .iter()
                .filter(is_needed)
                .all(|id| gram.features.binary_search(&(id / sizes.outputs)).is_ok())
        };
        let mut gram =
            self.gram.take().filter(|gram| is_fresh && covers(gram)).unwrap_or_else(|| {
                let mut wanted: Vec<usize> = set.ids.iter().map(|id| id / sizes.outputs).collect();
                wanted.dedup();
                let takes_all = sizes.takes_all_columns(wanted.len(), single);
                let features = if takes_all { (0..sizes.columns).collect() } else { wanted };
                // While the working set or the curvatures change much, a sample of the rows will do.
                let is_changing = problem.family.is_likelihood() && self.latest_change > 1.0;
                let is_early = is_changing || (set.left_out > 0 && !takes_all);
                let sample = sizes.early_sample(features.len()).filter(|_| single && is_early);
                let is_final = problem.family.is_quadratic() && !is_early;
                let single = single && !(is_final && sizes.is_exact_gram_worth(features.len()));
                self.gram_error = if sample.is_some() {
                    SAMPLE_ERROR
                } else {
                    f64::from(single) * SINGLE_ROUNDING
                };
                self.drift = 0.0;
                self.solvers.faces.forget();
                GramHessian::new(
                    problem,
                    &point.curvatures,
                    features,
                    sample.unwrap_or(f64::INFINITY),
                    single,
                )
            });
        if gram.features.len() == sizes.columns {
            set.left_out = 0;
        }
        gram.reset();
        gram
    }
}
