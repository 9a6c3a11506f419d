//! Proximal Newton steps (Lee, Sun and Saunders, 2014), for an L1 penalty or bounds.

use super::column_model::{ColumnCache, ColumnModel};
use super::coordinates::{Coordinate, Subproblem, TIE};
use super::face::FaceSolver;
use super::gram_model::{GramModel, SINGLE_ROUNDING};
use super::point::Point;
use super::problem::Problem;
use super::step::{Goal, Step, Workspace};
use super::subproblem::{Accuracy, minimise};
use super::working_set::WorkingSet;
use crate::kernel::vector::sum;
use crate::models::design::{Pass, gram_nanoseconds};
use crate::models::family::Form;

/// Once a score has moved this far, a matrix of the earlier curvatures is replaced.
const STALE_CHANGE: f64 = 0.1;

/// How the Hessian is held, from the fastest way for tall data to the most accurate.
#[derive(Clone, Copy, PartialEq)]
enum Method {
    SingleGram,
    DoubleGram,
    Columns,
}

pub struct Proximal {
    method: Method,
    gram: Option<GramModel>,
    /// The relative error of that matrix when it was built.
    gram_error: f64,
    cache: ColumnCache,
    /// The features of the latest working set, if it is stable and its columns are copied.
    stable: Option<Vec<usize>>,
    faces: FaceSolver,
    /// The number of weights in use at the start of the latest step.
    in_use: Option<usize>,
    /// The sum of the largest changes of a score since the Hessian was last stored, and the latest.
    drift: f64,
    latest_change: f64,
}

/// The estimated nanoseconds of a Gram matrix of all columns, in passes over the data.
fn gram_passes(problem: &Problem<'_>, single: bool) -> f64 {
    let design = problem.design;
    gram_nanoseconds(design, (design.rows() as f64, design.columns()), single)
        / design.pass_nanoseconds(1)
}

impl Proximal {
    pub fn new(problem: &Problem<'_>) -> Self {
        let (design, is_cheap) = (problem.design, gram_passes(problem, false) <= 4.0);
        let is_tall = design.entries() >= 4 * design.columns().saturating_mul(design.columns());
        let method = match (is_tall && problem.outputs() == 1, is_cheap) {
            (true, true) => Method::DoubleGram,
            (true, false) if !design.is_sparse() => Method::SingleGram,
            _ => Method::Columns,
        };
        let (cache, faces) = Default::default();
        Self {
            method,
            gram: None,
            gram_error: 0.0,
            cache,
            stable: None,
            faces,
            in_use: None,
            drift: 0.0,
            latest_change: f64::INFINITY,
        }
    }

    /// Takes note that the curvatures have changed by a factor of up to exp(`change`).
    pub fn note_change(&mut self, change: f64) {
        (self.drift, self.latest_change) = (self.drift + change, change);
    }

    /// Moves to a more accurate Hessian, if there is one.
    pub fn try_harder(&mut self) -> bool {
        let before = self.method;
        self.method =
            if before == Method::SingleGram { Method::DoubleGram } else { Method::Columns };
        self.gram = None;
        self.faces.forget();
        self.method != before
    }

    /// Updates the gradient on a stable working set alone, and returns whether there is one. The rest of it
    /// can wait until a proof, which reads all columns, has failed.
    pub fn update_gradient(&self, point: &mut Point) -> bool {
        let Some(features) = self.stable.as_ref().filter(|_| self.latest_change <= 0.5) else {
            return false;
        };
        let (of_intercept, last) = (sum(&point.slopes), point.gradient.len() - 1);
        point.gradient[last] = of_intercept;
        for &feature in features {
            let column = self.cache.get(feature);
            point.gradient[feature] = column.dot(&point.slopes) + column.centre * of_intercept;
        }
        true
    }

    pub fn solve(
        &mut self,
        problem: &Problem<'_>,
        point: &Point,
        goal: &Goal,
        work: &mut Workspace,
    ) -> Step {
        // More columns cost a Gram matrix little, but a column that it lacks costs a new one.
        let mut set = WorkingSet::new(problem, point, self.method != Method::Columns);
        let used_before = self.in_use.replace(set.in_use);
        let (outputs, count) = (problem.outputs(), problem.weight_count());
        let coordinate =
            |id, centre, curvature| Coordinate::new(problem, point, id, centre, curvature);
        let mut direction = vec![0.0; count + outputs];
        let mut record = |coordinates: &[Coordinate], centres: &[f64]| {
            for (&Coordinate { id, start, value, .. }, centre) in coordinates.iter().zip(centres) {
                direction[id] += value - start;
                direction[count + id % outputs] -= centre * (value - start);
            }
        };

        let is_accurate = if self.method == Method::Columns {
            if self.drift > STALE_CHANGE || !self.faces.has_factor() {
                self.faces.forget();
                self.drift = 0.0;
            }
            let mut features: Vec<usize> = set.ids.iter().map(|id| id / outputs).collect();
            features.dedup();
            self.cache.fetch(
                problem,
                &features,
                &set.next.iter().map(|id| id / outputs).collect::<Vec<_>>(),
            );
            self.stable = (outputs == 1 && set.is_stable()).then_some(features);
            set.ids.extend((count..count + outputs).filter(|_| problem.intercept));
            let columns: Vec<_> =
                set.ids.iter().map(|id| (self.cache.get(id / outputs), id % outputs)).collect();
            let centres: Vec<f64> = columns.iter().map(|(column, _)| column.centre).collect();
            let (mut model, diagonal) = ColumnModel::new(
                problem,
                &point.curvatures,
                columns,
                [&mut work.changes, &mut work.duals],
            );
            let coordinates = (0..set.ids.len())
                .map(|i| coordinate(set.ids[i], centres[i], diagonal[i]))
                .collect();
            let mut subproblem = Subproblem { model: &mut model, coordinates, gain: 0.0 };
            let is_accurate = minimise(
                &mut subproblem,
                &mut self.faces,
                &Accuracy { problem, goal, of_set: set.error(used_before), of_hessian: 0.0 },
            );
            let coordinates = subproblem.coordinates;
            record(&coordinates, &centres);
            model.finish(coordinates.iter().map(|coordinate| coordinate.value - coordinate.start));
            is_accurate
        } else {
            let mut model = self.current_gram(problem, point, &mut set);
            let (centres, ids) =
                (model.centre.clone(), [count].into_iter().chain(model.features.clone()));
            let coordinates = ids
                .enumerate()
                .map(|(i, id)| coordinate(id, centres[i], model.diagonal(i)))
                .collect();
            let mut subproblem = Subproblem { model: &mut model, coordinates, gain: 0.0 };
            // The largest change of a score overstates the typical one.
            let of_hessian = self.gram_error + 0.1 * self.drift;
            let of_set = if set.left_out == 0 { 0.0 } else { set.error(used_before) };
            let is_accurate = minimise(
                &mut subproblem,
                &mut self.faces,
                &Accuracy { problem, goal, of_set, of_hessian },
            );
            record(&subproblem.coordinates, &centres);
            self.gram = Some(model);
            Pass::new(problem.design, 1).scoring(&direction).write_scores(&mut work.changes);
            is_accurate
        };
        Step { direction, is_accurate: is_accurate && set.left_out == 0, score_rounding: None }
    }

    /// A Gram matrix that covers the working set, and is recent enough.
    fn current_gram(
        &mut self,
        problem: &Problem<'_>,
        point: &Point,
        set: &mut WorkingSet,
    ) -> GramModel {
        let (design, single) = (problem.design, self.method == Method::SingleGram);
        let is_cheap = gram_passes(problem, single) <= 2.0;
        let is_fresh = self.drift <= if is_cheap { 1e-4 } else { STALE_CHANGE }
            && self.gram_error <= SINGLE_ROUNDING;
        // Only the weights that are in use or must enter need to be covered.
        let is_needed = |id: &&usize| {
            let (weight, slope) = (point.coefficients[**id], point.gradient[**id]);
            weight != 0.0 || slope.abs() > TIE * problem.penalty.l1
        };
        let covers = |gram: &GramModel| {
            set.ids.iter().filter(is_needed).all(|id| gram.features.binary_search(id).is_ok())
        };
        let mut gram =
            self.gram.take().filter(|gram| is_fresh && covers(gram)).unwrap_or_else(|| {
                // Reading some entries of a row costs nearly as much as reading all.
                let takes_all = gram_passes(problem, single) <= 4.0
                    || design.is_sparse()
                    || 10 * set.ids.len() >= 7 * design.columns();
                let features =
                    if takes_all { (0..design.columns()).collect() } else { set.ids.clone() };
                // While the working set or the curvatures change much, a sample of the rows will do.
                let is_changing =
                    problem.family.form() == Form::Exponential && self.latest_change > 1.0;
                let is_early = is_changing || (set.left_out > 0 && !takes_all);
                let sample =
                    (10.0 * features.len() as f64).max(design.rows() as f64 / 16.0).max(1000.0);
                let is_sampled = single && is_early && 2.0 * sample < design.rows() as f64;
                // For least squares an exact matrix saves the last iteration, which is two passes.
                let extra =
                    0.5 * gram_nanoseconds(design, (design.rows() as f64, features.len()), false);
                let is_final = problem.family.form() == Form::Quadratic && !is_early;
                let single = single && !(is_final && extra <= 2.0 * design.pass_nanoseconds(1));
                self.gram_error =
                    if is_sampled { 0.2 } else { f64::from(single) * SINGLE_ROUNDING };
                self.drift = 0.0;
                self.faces.forget();
                GramModel::new(
                    problem,
                    &point.curvatures,
                    features,
                    if is_sampled { sample } else { f64::INFINITY },
                    single,
                )
            });
        if gram.features.len() == design.columns() {
            set.left_out = 0;
        }
        gram.reset();
        gram
    }
}
