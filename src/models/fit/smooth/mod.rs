//! Newton steps for a smooth penalty: by a factorisation where that is cheap, and otherwise by
//! preconditioned conjugate gradients.
//!
//! A better preconditioner is built once the iterations forecast without it would cost more.

mod conjugate;
mod elimination;
mod factor;
mod hessian;
mod preconditioner;

pub use hessian::Hessian;

use super::plan::{Factoring, Sizes, is_worth};
use super::point::{Point, apply_curvature, entries_of, own_curvatures};
use super::problem::Problem;
use super::step::{Buffers, Demand, NewtonStep, StepMethod};
use crate::kernel::vector::{add_scaled, set_scaled, sum};
use conjugate::Effort;
use factor::{HessianFactor, THINNED};
use preconditioner::Preconditioner;
use std::fmt;

/// Once a score has moved this far, the curvatures are no longer those that were factorised.
const STALE_FACTORS: f64 = 0.25;
/// A diagonal is made anew after this move, if it has served this many iterations.
const STALE_DIAGONAL: (f64, usize) = (1.0, 6);
/// While scores move by more than this in a step, factors are soon stale and worth this many times less.
const UNSETTLED: (f64, f64) = (2.0, 2.5);
/// Better factors save fewer iterations than the first ones did, by this factor. It is twice as much if
/// the iterations are also for the terms between classes.
const DIMINISHING: f64 = 1.5;
/// A solve with pivots above this is accurate to nine digits without refinement.
const SOUND_PIVOT: f64 = 1e-6;

pub struct Smooth {
    sizes: Sizes,
    preconditioner: Option<Preconditioner>,
    /// How the present factors were made or, if there are none, how the first will be.
    factoring: Factoring,
    /// Whether factors are to be built whatever they cost.
    is_forced: bool,
    /// The estimated time of the iterations since the factors were built.
    spent: f64,
    /// The same for those still to come, at the latest rate of convergence.
    forecast: f64,
    /// The largest change of a score in the latest step.
    latest_change: f64,
    /// The share of the rows that have curvature to speak of.
    share_that_matters: f64,
    /// The iterations, and the sum of the largest changes of a score, since the preconditioner was built.
    iterations: usize,
    drift: f64,
}

impl Smooth {
    pub fn new(problem: &Problem<'_>) -> Self {
        let sizes = problem.sizes();
        Self {
            sizes,
            preconditioner: None,
            factoring: sizes.first_factoring(problem.family.is_quadratic()),
            is_forced: false,
            spent: 0.0,
            forecast: 0.0,
            latest_change: 0.0,
            share_that_matters: 1.0,
            iterations: 0,
            drift: 0.0,
        }
    }

    fn has_factors(&self) -> bool {
        !matches!(self.preconditioner, None | Some(Preconditioner::Diagonal { .. }))
    }

    /// Factors that would be better than the present preconditioner.
    fn upgrade(&self) -> Option<Factoring> {
        match self.factoring {
            same if !self.has_factors() || self.drift > STALE_FACTORS => Some(same),
            Factoring::Sampled(rows) => Some(self.sizes.sample_or_all(4.0 * rows)),
            Factoring::Single | Factoring::Blocks => Some(Factoring::Double),
            same if self.drift > 0.0 => Some(same),
            Factoring::Eliminated => Some(Factoring::Double),
            Factoring::Double | Factoring::Lenient => Some(Factoring::Orthogonal),
            Factoring::Orthogonal => None,
        }
    }

    /// The time that the upgrade must save to be worth building.
    fn upgrade_price(&self) -> f64 {
        let time = match self.upgrade() {
            Some(Factoring::Single) => self
                .sizes
                .factor(Factoring::Sampled(self.share_that_matters * self.sizes.rows as f64)),
            next => next.map_or(f64::INFINITY, |next| self.sizes.factor(next)),
        };
        match self.preconditioner {
            Some(Preconditioner::Whole(_) | Preconditioner::Eliminated(_)) => DIMINISHING * time,
            Some(Preconditioner::Blocks(_)) => 2.0 * DIMINISHING * time,
            _ if self.latest_change > UNSETTLED.0 && self.latest_change.is_finite() => {
                UNSETTLED.1 * time
            }
            _ => time,
        }
    }

    fn prepare(&mut self, hessian: &Hessian<'_>, scratch: &mut [f64]) {
        if self.factoring <= Factoring::Single
            && hessian.problem.family.is_likelihood()
            && !self.sizes.is_sharded
        {
            self.share_that_matters = share_that_matters(hessian);
        }
        let price = self.upgrade_price();
        let is_first_cheap =
            self.preconditioner.is_none() && self.sizes.is_first_factor_cheap(price);
        let next = if self.is_forced || (self.sizes.is_direct() && self.drift > 0.0) {
            Some(self.factoring)
        } else {
            self.upgrade().filter(|_| is_first_cheap || self.would_gain_from(price))
        };
        if let Some(next) = next {
            (self.factoring, self.preconditioner) = (next, None);
            loop {
                self.preconditioner = Preconditioner::factors(hessian, self.factoring, scratch);
                if self.preconditioner.is_some() {
                    break;
                }
                self.factoring = self.sizes.more_accurate(self.factoring);
            }
            (self.is_forced, self.spent, self.forecast, self.iterations, self.drift) =
                (false, 0.0, 0.0, 0, 0.0);
        } else if self.preconditioner.is_none()
            || (!self.has_factors()
                && self.drift > STALE_DIAGONAL.0
                && self.iterations >= STALE_DIAGONAL.1)
        {
            self.preconditioner = Some(Preconditioner::diagonal(hessian, scratch));
            (self.iterations, self.drift) = (0, 0.0);
        }
    }

    /// Solves Hessian·direction = `residual`.
    pub fn solve(
        &mut self,
        hessian: &Hessian<'_>,
        residual: Vec<f64>,
        demand: &Demand<'_>,
        buffers: &mut Buffers<'_>,
    ) -> NewtonStep {
        self.prepare(hessian, buffers.scratch);
        let mut step = NewtonStep { direction: vec![0.0; residual.len()], is_accurate: true };
        let Some(preconditioner) = &self.preconditioner else { return step };
        if let Preconditioner::Whole(factor) = preconditioner
            && self.drift == 0.0
            && self.factoring >= Factoring::Double
            && factor.least_pivot > SOUND_PIVOT
        {
            preconditioner.apply(hessian, &residual, &mut step.direction);
            hessian
                .problem
                .pass(self.sizes.outputs)
                .scoring(&step.direction)
                .write_scores(buffers.changes);
            return step;
        }

        let time = self.sizes.iteration(self.has_factors().then_some(self.factoring));
        let price = self.upgrade_price().min(demand.alternative);
        let gives_up = |effort: &Effort| {
            is_worth(price, self.spent + effort.done as f64 * time, effort.left * time)
        };
        let right_side = self.reveals_rank().then(|| residual.clone());
        let effort;
        (step, effort) =
            conjugate::solve((hessian, preconditioner), residual, demand, &gives_up, buffers);
        if let (Some(right_side), Preconditioner::Whole(factor)) = (right_side, preconditioner) {
            refine(hessian, factor, right_side, &mut step.direction, buffers.changes);
        }
        // One iteration would be needed with any preconditioner.
        self.spent += effort.done.saturating_sub(1) as f64 * time;
        (self.forecast, self.iterations) = (effort.left * time, self.iterations + effort.done);
        step
    }
}

/// An estimate of the share of the rows that [`Factoring::Single`] reads.
fn share_that_matters(hessian: &Hessian<'_>) -> f64 {
    let (rows, outputs) = (hessian.problem.design.rows(), hessian.problem.outputs());
    let some_rows = hessian.curvatures.chunks(outputs).step_by(rows.div_ceil(256));
    let curvatures: Vec<f64> = some_rows.flatten().copied().collect();
    let mut own = vec![0.0; curvatures.len()];
    own_curvatures(&curvatures, outputs, &mut own);
    let least = THINNED * sum(&own) / own.len() as f64;
    own.iter().map(|curvature| (curvature / least).min(1.0)).sum::<f64>() / own.len() as f64
}

/// With nearly dependent columns a step is huge, so its `changes` carry much rounding, and the slopes that
/// they predict are no dual point. A small step on the well-conditioned columns takes that out again.
fn refine(
    hessian: &Hessian<'_>,
    factor: &HessianFactor,
    mut residual: Vec<f64>,
    direction: &mut [f64],
    changes: &mut [f64],
) {
    let (problem, outputs, mut image) =
        (hessian.problem, hessian.problem.outputs(), residual.clone());
    problem.pass(outputs).correlating(&mut image).run([], |rows, [], block| {
        let part = entries_of(&rows, outputs);
        block.copy_from_slice(&changes[part.clone()]);
        apply_curvature(&hessian.curvatures[part], outputs, block);
        []
    });
    problem.penalty.add_ridge(&mut image, 1.0, &direction[..problem.weight_count()]);
    add_scaled(&mut residual, -1.0, &image);
    let mut correction = factor.solve_leading(residual);
    hessian.centre(&mut correction);
    add_scaled(direction, 1.0, &correction);
    problem.pass(outputs).scoring(&correction).run([changes], |_, [changes], block| {
        add_scaled(changes, 1.0, block);
        []
    });
}

impl StepMethod for Smooth {
    fn find(
        &mut self,
        problem: &Problem<'_>,
        point: &Point,
        demand: &Demand<'_>,
        mut buffers: Buffers<'_>,
    ) -> NewtonStep {
        let mut residual = vec![0.0; point.gradient.len()];
        set_scaled(&mut residual, -1.0, &point.gradient);
        problem.penalty.add_ridge(&mut residual, -1.0, point.weights(problem));
        self.solve(
            &Hessian { problem, curvatures: &point.curvatures, fixed: None },
            residual,
            demand,
            &mut buffers,
        )
    }

    fn note_change(&mut self, change: f64) {
        (self.drift, self.latest_change) = (self.drift + change, change);
    }

    fn renew(&mut self) {
        self.note_change(f64::INFINITY);
        let exact = self.sizes.exact_factoring();
        self.factoring = if self.factoring < exact { exact } else { self.factoring };
        self.is_forced = self.has_factors()
            || self.sizes.is_first_factor_cheap(self.sizes.factor(self.factoring));
    }

    fn try_harder(&mut self, _: &Problem<'_>) -> bool {
        let next = match self.factoring {
            Factoring::Orthogonal => return false,
            Factoring::Double | Factoring::Lenient if self.has_factors() || self.is_forced => {
                Factoring::Orthogonal
            }
            _ => Factoring::Double,
        };
        let is_possible = self.sizes.factor(next).is_finite();
        if is_possible {
            (self.factoring, self.preconditioner, self.is_forced) = (next, None, true);
        }
        is_possible
    }

    fn reveals_rank(&self) -> bool {
        self.factoring == Factoring::Orthogonal
    }

    fn would_gain_from(&self, time: f64) -> bool {
        is_worth(time, self.spent, self.forecast)
    }
}

impl fmt::Display for Smooth {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let each = if self.sizes.outputs > 1 { " for each class" } else { "" };
        match self.factoring {
            _ if !self.has_factors() => write!(formatter, "Newton, by the diagonal"),
            Factoring::Sampled(rows) => {
                write!(formatter, "Newton, by f32 Cholesky of {rows:.0} rows{each}")
            }
            Factoring::Single => write!(formatter, "Newton, by f32 Cholesky{each}"),
            Factoring::Blocks => write!(formatter, "Newton, by Cholesky{each}"),
            Factoring::Double | Factoring::Lenient => write!(formatter, "Newton, by Cholesky"),
            Factoring::Eliminated => {
                write!(formatter, "Newton, by eliminating {} dummies", self.sizes.dummies)
            }
            Factoring::Orthogonal => write!(formatter, "Newton, by QR"),
        }?;
        match self.iterations {
            0 => Ok(()),
            count => write!(formatter, " and conjugate gradients ({count} with it)"),
        }
    }
}
