//! Proximal Newton steps (Lee, Sun and Saunders, 2014), for an L1 penalty or bounds.
//!
//! A step changes only a working set: the weights that are in use, and as many again of those that most
//! violate their optimality condition, as in celer (Massias, Gramfort and Salmon, 2018). The duality gap
//! is over all columns, so it is what finally rules the others out.

use super::column_model::{ColumnCache, ColumnModel};
use super::coordinates::{Coordinate, Subproblem, TIE};
use super::face::FaceSolver;
use super::gram_model::{GramModel, SINGLE_ROUNDING};
use super::point::Point;
use super::problem::Problem;
use super::step::{Goal, Step, Workspace};
use crate::models::design::{Pass, gram_nanoseconds};
use crate::models::family::Form;

/// The least number of weights that may enter in one step.
const LEAST_GROWTH: usize = 64;
/// An unused weight whose slope is within this share of the L1 penalty may well enter during the step.
const NEARLY: f64 = 0.9;
/// Once a score has moved this far, a matrix of the earlier curvatures is replaced.
const STALE_CHANGE: f64 = 0.1;
const MOST_ROUNDS: usize = 300;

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
    faces: FaceSolver,
    /// The sum of the largest changes of a score since the Hessian was last stored, and the latest.
    drift: f64,
    latest_change: f64,
}

/// The weights that a step may change.
struct WorkingSet {
    /// Their places among the coefficients, ascending.
    ids: Vec<usize>,
    /// How many unused weights violate their condition, in it and outside it.
    entering: usize,
    left_out: usize,
}

impl WorkingSet {
    fn new(problem: &Problem<'_>, point: &Point) -> Self {
        let (mut ids, mut candidates, l1) = (Vec::new(), Vec::new(), problem.penalty.l1);
        let terms = problem
            .penalty
            .terms(problem.outputs())
            .zip(point.weights(problem))
            .zip(&point.gradient);
        for (id, ((term, &weight), &slope)) in terms.enumerate() {
            if weight == 0.0 && slope.abs() <= NEARLY * l1 {
                continue;
            }
            if term.smooth_interval(weight).is_some() {
                ids.push(id);
                continue;
            }
            // The steepest rate of descent within the bounds.
            let descent = |sign: f64| -sign * slope - term.slope_along(weight, sign);
            let up = if weight < term.bounds[1] { descent(1.0) } else { f64::NEG_INFINITY };
            let rate = if weight > term.bounds[0] { up.max(descent(-1.0)) } else { up };
            if rate > (NEARLY - 1.0) * l1 {
                candidates.push((rate, id));
            }
        }
        let violators = candidates.iter().filter(|(rate, _)| *rate > (TIE - 1.0) * l1).count();
        let room = ids.len().max(LEAST_GROWTH);
        if candidates.len() > room {
            candidates.select_nth_unstable_by(room, |a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
            candidates.truncate(room);
        }
        ids.extend(candidates.iter().map(|(_, id)| id));
        ids.sort_unstable();
        Self { ids, entering: violators.min(room), left_out: violators.saturating_sub(room) }
    }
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
            faces,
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

    pub fn solve(
        &mut self,
        problem: &Problem<'_>,
        point: &Point,
        goal: &Goal,
        work: &mut Workspace,
    ) -> Step {
        let mut set = WorkingSet::new(problem, point);
        let (outputs, count) = (problem.outputs(), problem.weight_count());
        let coordinate = |id: usize, centre: f64, curvature: f64| {
            let start = if id < count { point.coefficients[id] } else { 0.0 };
            let gradient = point.gradient[id] - centre * point.gradient[count + id % outputs];
            Coordinate { id, term: problem.term(id), gradient, curvature, start, value: start }
        };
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
            self.cache.fetch(problem, &features);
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
                &Accuracy { problem, goal, set: &set, error: 0.0 },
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
            let error = self.gram_error + 0.1 * self.drift;
            let is_accurate = minimise(
                &mut subproblem,
                &mut self.faces,
                &Accuracy { problem, goal, set: &set, error },
            );
            record(&subproblem.coordinates, &centres);
            self.gram = Some(model);
            Pass::new(problem.design, 1).scoring(&direction).write_scores(&mut work.changes);
            is_accurate
        };
        Step { direction, is_accurate, score_rounding: None }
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
                    (20.0 * features.len() as f64).max(design.rows() as f64 / 16.0).max(2000.0);
                let is_sampled = single && is_early && 2.0 * sample < design.rows() as f64;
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
            (set.entering, set.left_out) = (0, 0);
        }
        gram.reset();
        gram
    }
}

/// What decides how accurately a subproblem is solved.
struct Accuracy<'a> {
    problem: &'a Problem<'a>,
    goal: &'a Goal,
    set: &'a WorkingSet,
    /// The relative error of the model's Hessian.
    error: f64,
}

impl Accuracy<'_> {
    /// The share of a step that is wrong however well its subproblem is solved.
    fn forcing(&self, gain: f64, has_factor: bool) -> f64 {
        let of_set = match self.set {
            WorkingSet { left_out: 1.., .. } => 0.1,
            WorkingSet { entering: 1.., .. } if !has_factor => 0.01,
            _ => 0.0,
        };
        let of_loss = match self.problem.family.form() {
            Form::Quadratic => 0.0,
            Form::Exponential => 0.3 * (gain / self.goal.reference).sqrt(),
            Form::Huber { .. } => 0.01 * (gain / self.goal.reference).sqrt(),
        };
        (of_set + of_loss + self.error).clamp(1e-14, 0.1)
    }
}

/// Alternates coordinate descent, which finds the zeros, with steps on the face, which converge.
/// Returns whether the result is accurate enough to try a proof with.
fn minimise(
    subproblem: &mut Subproblem<'_>,
    faces: &mut FaceSolver,
    accuracy: &Accuracy<'_>,
) -> bool {
    let (goal, penalty) = (accuracy.goal, &accuracy.problem.penalty);
    let mut order: Vec<usize> = (0..subproblem.coordinates.len()).collect();
    let (mut previous_gain, mut least_gain, mut stalls) = (f64::INFINITY, f64::INFINITY, 0);
    // A factor that is already there usually needs few changes, and leaves the sweep little to do.
    if faces.has_factor() {
        faces.improve(subproblem, 0.1);
    }
    for round in 0..MOST_ROUNDS {
        shuffle(&mut order, round);
        let sweep = subproblem.sweep(&order);
        let forcing = accuracy.forcing(subproblem.gain, faces.has_factor());
        // A violation v leaves a gap of about v/l1 of the objective, or of v²/(2·l2).
        let remaining = (sweep.violation / (0.1 * goal.tolerance * penalty.l1))
            .min((sweep.squares / (0.1 * goal.gap() * penalty.l2)).sqrt());
        let is_provable = sweep.gain == 0.0
            || (remaining <= 1.0 && sweep.gain <= 1e-4 * subproblem.gain.max(goal.gap()));
        (least_gain, stalls) =
            if sweep.gain < least_gain { (sweep.gain, 0) } else { (least_gain, stalls + 1) };
        let is_noise = stalls >= 2 && sweep.gain <= 1e-6 * goal.gap();
        if is_provable || is_noise || sweep.gain <= forcing * forcing * subproblem.gain {
            let left = if is_provable { accuracy.error } else { forcing }
                * (subproblem.gain / goal.reference).sqrt();
            return accuracy.set.left_out == 0
                && (is_noise || left <= 3.0 * goal.tolerance.max(1e-15));
        }
        let (is_fast, is_unsettled) =
            (sweep.gain < 0.1 * previous_gain, 20 * sweep.switches > order.len());
        previous_gain = sweep.gain;
        faces.pay_rent(subproblem.model.product_time(order.len()));
        if (is_fast && !faces.has_factor()) || (is_unsettled && round % 8 < 7) {
            continue;
        }
        let needed = (forcing * (subproblem.gain / sweep.gain).sqrt()).max(remaining.recip());
        faces.improve(subproblem, (0.3 * needed).clamp(1e-6, 0.3));
        previous_gain = 0.0;
    }
    false
}

/// A fixed pseudo-random permutation. In their given order, correlated neighbours undo each other.
fn shuffle(order: &mut [usize], seed: usize) {
    let mut state = seed as u64;
    for last in 1..order.len() {
        // Knuth's linear congruential generator for MMIX.
        state =
            state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        order.swap(last, (((state >> 32) * (last as u64 + 1)) >> 32) as usize);
    }
}
