//! The sum of the shards' objectives.

use super::{Shards, agree, gather};
use crate::error::{Error, same_length};
use crate::kernel::Real;
use crate::objective::sealed::Entries;
use crate::objective::{Line, Objective, Over, Peers, SecondOrder, Vector};
use crate::precision::{narrow, widen};
use crate::report::Stop;
use argmin::core::{CostFunction, Gradient};
use std::cell::Cell;
use std::fmt;

type Fallible<T> = Result<T, argmin::core::Error>;

/// The sum of one smooth objective from each shard. Give it to [`minimize`](crate::minimize) on all
/// of them, with the same start and settings, and all get the same result.
///
/// A probe along a line exchanges one number, and uses each part's own [cheap
/// line](Objective::restrict). A gradient exchanges one vector. A penalty belongs in one part only.
/// If a part fails, all shards get its error. A time limit or a callback on any shard stops all of
/// them, one iteration later.
pub struct Sum<'s, O> {
    shards: &'s dyn Shards,
    part: O,
    is_convex: bool,
    has_gradient: bool,
    /// Why this shard wants to stop, and why all do. Wishes travel with the gradients.
    wish: Cell<Option<Stop>>,
    agreed: Cell<Option<Stop>>,
}

impl<'s, O: Objective> Sum<'s, O> {
    /// The objective of which this shard has `part`. All shards must call it.
    ///
    /// # Errors
    /// If the transport fails.
    pub fn new(shards: &'s dyn Shards, part: O) -> Result<Self, Error> {
        let mut lacking = [!part.is_convex(), !part.has_gradient()].map(f64::from);
        shards.sum(&mut lacking)?;
        let [is_convex, has_gradient] = lacking.map(|count| count == 0.0);
        Ok(Self {
            shards,
            part,
            is_convex,
            has_gradient,
            wish: Cell::new(None),
            agreed: Cell::new(None),
        })
    }
}

impl<O> Sum<'_, O> {
    /// This shard's own objective.
    pub fn part(&self) -> &O {
        &self.part
    }

    /// Adds up the `buffer` of a query. A failure goes out as a NaN, and only a NaN takes a second round.
    fn total(&self, buffer: &mut [f64], query: Fallible<()>) -> Fallible<()> {
        buffer[0] = if query.is_ok() { buffer[0] } else { f64::NAN };
        self.shards.sum(buffer)?;
        if buffer[0].is_nan() { Ok(agree(self.shards, query)?) } else { Ok(()) }
    }

    fn total_cost<F: Real>(&self, cost: Fallible<F>) -> Fallible<F> {
        let mut buffer = [cost.as_ref().map_or(0.0, |&cost| widen(cost))];
        // Without a gradient, the wishes have nothing else to travel with.
        if !self.has_gradient {
            return Ok(self.total_vector(0, cost.map(|cost| (cost, Vec::new())))?.0);
        }
        self.total(&mut buffer, cost.map(drop)).map(|()| narrow(buffer[0]))
    }

    /// Adds up a cost, a vector of `len` entries, and the wishes to stop.
    fn total_vector<F: Real>(
        &self,
        len: usize,
        query: Fallible<(F, Vec<F>)>,
    ) -> Fallible<(F, Vec<F>)> {
        const WISHES: [Stop; 2] = [Stop::Cancelled, Stop::TimeLimit];
        let mut buffer = vec![0.0; 3 + len];
        buffer[1..3].copy_from_slice(&WISHES.map(|stop| f64::from(self.wish.get() == Some(stop))));
        let query = query.and_then(|(cost, vector)| {
            buffer[0] = widen(cost);
            // Outside the domain a gradient may be anything.
            if cost.is_finite() {
                same_length("gradient", "the gradient", vector.len(), len)?;
                buffer[3..].iter_mut().zip(vector).for_each(|(sum, entry)| *sum = widen(entry));
            }
            Ok(())
        });
        self.total(&mut buffer, query)?;
        self.agreed.set(
            WISHES.into_iter().zip(&buffer[1..3]).find(|wish| *wish.1 > 0.0).map(|wish| wish.0),
        );
        Ok((narrow(buffer[0]), buffer[3..].iter().map(|&sum| narrow(sum)).collect()))
    }
}

impl<O> fmt::Debug for Sum<'_, O> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Sum(shard {} of {})", self.shards.rank(), self.shards.count())
    }
}

impl<O: CostFunction<Output: Real>> CostFunction for Sum<'_, O> {
    type Param = O::Param;
    type Output = O::Output;

    fn cost(&self, point: &O::Param) -> Fallible<O::Output> {
        self.total_cost(self.part.cost(point))
    }
}

impl<O: Over<P, F> + CostFunction<Param = P, Output = F>, P: Vector<F>, F: Real> Gradient
    for Sum<'_, O>
{
    type Param = P;
    type Gradient = P;

    fn gradient(&self, point: &P) -> Fallible<P> {
        let own = self.part.gradient(point).map(|gradient| (F::zero(), gradient.into_entries()));
        Ok(P::from_entries(self.total_vector(point.entries().len(), own)?.1))
    }
}

impl<O: Over<P, F> + CostFunction<Param = P, Output = F>, P: Vector<F>, F: Real> Objective
    for Sum<'_, O>
{
    fn cost_and_gradient(&self, point: &P) -> Fallible<Option<(F, P)>> {
        if !self.has_gradient {
            return Ok(None);
        }
        let own = || match self.part.cost_and_gradient(point)? {
            Some((cost, gradient)) => Ok((cost, gradient.into_entries())),
            None => match self.part.cost(point)? {
                cost if cost.is_finite() => Ok((cost, self.part.gradient(point)?.into_entries())),
                cost => Ok((cost, Vec::new())),
            },
        };
        let (cost, gradient) = self.total_vector(point.entries().len(), own())?;
        Ok(Some((cost, P::from_entries(gradient))))
    }

    fn is_convex(&self) -> bool {
        self.is_convex
    }

    fn has_gradient(&self) -> bool {
        self.has_gradient
    }

    fn peers(&self) -> Option<&dyn Peers> {
        Some(self)
    }

    fn restrict(&self, point: &P, direction: &P) -> Fallible<Option<Box<dyn Line<F> + '_>>> {
        let (own, failure) = match self.part.restrict(point, direction) {
            Ok(own) => (own, None),
            Err(error) => (None, Some(error)),
        };
        // Even where a part has no cheap line, a probe is cheap to exchange.
        let ray =
            own.is_none().then(|| [point, direction].map(|vector| vector.entries().into_owned()));
        Ok(Some(Box::new(SumLine { sum: self, own, ray: ray.unwrap_or_default(), failure })))
    }
}

impl<O, P: Vector<F>, F: Real> SecondOrder for Sum<'_, O>
where
    O: Over<P, F> + SecondOrder<Output = F> + CostFunction<Param = P>,
{
    fn hessian_product(&self, point: &[F], vector: &[F], out: &mut [F]) -> Fallible<()> {
        let own = self.part.hessian_product(point, vector, out).map(|()| (F::zero(), out.to_vec()));
        out.copy_from_slice(&self.total_vector(out.len(), own)?.1);
        Ok(())
    }
}

impl<O> Peers for Sum<'_, O> {
    fn begin(&self, fingerprint: u64) -> Result<(), Error> {
        self.wish.set(None);
        self.agreed.set(None);
        // An `f64` holds 53 bits.
        let all = gather(self.shards, (fingerprint >> 11) as f64)?;
        let Some(rank) = all.iter().position(|other| *other != all[0]) else { return Ok(()) };
        let problem = format!("shard {rank} has another start, bounds or settings than shard 0");
        Err(Error::Shape { operation: "minimize", problem })
    }

    fn agree_to_stop(&self, wish: Option<Stop>) -> Option<Stop> {
        self.wish.set(self.wish.get().or(wish));
        self.agreed.get()
    }
}

struct SumLine<'a, O, F> {
    sum: &'a Sum<'a, O>,
    own: Option<Box<dyn Line<F> + 'a>>,
    /// The point and the direction, if the part has no line of its own.
    ray: [Vec<F>; 2],
    /// Kept for the first probe, which tells the other shards.
    failure: Option<argmin::core::Error>,
}

impl<O: CostFunction<Param: Vector<F>, Output = F>, F: Real> Line<F> for SumLine<'_, O, F> {
    fn cost(&mut self, step: F) -> Fallible<F> {
        self.sum.total_cost(match (self.failure.take(), &mut self.own) {
            (Some(error), _) => Err(error),
            (None, Some(line)) => line.cost(step),
            (None, None) => {
                let moved = self.ray[0].iter().zip(&self.ray[1]).map(|(&x, &d)| x + step * d);
                self.sum.part.cost(&Entries::from_entries(moved.collect()))
            }
        })
    }

    fn accept(&mut self, step: F) {
        if let Some(line) = &mut self.own {
            line.accept(step);
        }
    }
}
