//! Fits to rows that are spread over several processes.

use super::checks::invalid;
use super::design::Exchange;
use super::fitted::Fit;
use super::job::Job;
use super::kind::Kind;
use super::model::Model;
use super::path::Path;
use super::whole::Whole;
use crate::data::VectorLike;
use crate::error::Error;
use crate::kernel::Real;
use crate::shards::{Shards, agree, gather};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Mutex;
use std::sync::mpsc::{Receiver, Sender, channel};

/// A model whose rows are spread over [`Shards`]. Every shard makes the same calls, and gets the same fit,
/// with the same checked gap as in one process, or the same error.
///
/// Each shard makes a model of its own rows, with the same settings. The constructors named `shard`, such as
/// [`Logistic::shard`](super::Logistic::shard), also take no rows or a single class. All the smooth
/// families, penalties and bounds work. A loss with a kink, standardisation and balanced class weights are
/// refused.
///
/// ```
/// use delta_secant::models::{Logistic, Sharded};
/// use delta_secant::ndarray::array;
/// # struct Alone;
/// # impl delta_secant::shards::Shards for Alone {
/// #     fn rank(&self) -> usize { 0 }
/// #     fn count(&self) -> usize { 1 }
/// #     fn sum(&self, _: &mut [f64]) -> Result<(), delta_secant::Error> { Ok(()) }
/// # }
/// # let world = Alone;
///
/// let (my_rows, my_labels) = (array![[0.5], [1.5], [2.5]], [false, true, true]);
/// let mine = Logistic::shard(&my_rows, my_labels).and_then(|model| model.with_l2(1.0));
/// assert!(Sharded::new(&world, mine)?.fit()?.report().converged());
/// # Ok::<(), delta_secant::Error>(())
/// ```
pub struct Sharded<'s, 'a, K, F = f64> {
    shards: &'s dyn Shards,
    model: Model<'a, K, F>,
    whole: Whole,
}

impl<'s, 'a, K: Kind, F: Real> Sharded<'s, 'a, K, F> {
    /// Joins each shard's `model`. It takes a `Result`, so that bad input on one shard leaves none waiting.
    ///
    /// # Errors
    /// If any shard's model is an error, or has a setting that is refused; if the shards differ in their
    /// columns or settings, or some are sparse and some dense; or if none has a row with weight.
    pub fn new(
        shards: &'s dyn Shards,
        model: Result<Model<'a, K, F>, Error>,
    ) -> Result<Self, Error> {
        let mut model = agree(shards, model.and_then(Model::checked_for_shards))?;
        let same = |argument: &'static str, what: &str, value: f64| {
            let values = gather(shards, value)?;
            match values.iter().position(|other| *other != values[0]) {
                Some(rank) => {
                    Err(invalid(argument, None, format!("shards 0 and {rank} differ in {what}")))
                }
                None => Ok(()),
            }
        };
        same("features", "their number of columns", model.features.shape.columns as f64)?;
        same("features", "being sparse", f64::from(model.features.is_sparse()))?;
        let outputs = gather(shards, model.kind.outputs() as f64)?.into_iter().fold(0.0, f64::max);
        let rows: f64 = gather(shards, model.targets.len() as f64)?.into_iter().sum();
        if K::HAS_CLASSES && outputs > rows {
            return Err(invalid(
                "labels",
                None,
                "there are more classes than rows; number them from 0 without gaps",
            ));
        }
        model.kind = model.kind.with_outputs(outputs as usize);
        same("model", "their settings", model.fingerprint())?;
        let counts =
            (model.features.values().len(), K::IS_CLASSIFIER.then(|| model.kind.outputs().max(2)));
        let whole =
            Whole::new(shards, (model.rows(), model.offsets.as_deref(), model.norm), counts)?;
        Ok(Self { shards, model, whole })
    }

    /// As [`Model::fit`], on all rows.
    ///
    /// # Errors
    /// As there, and if the transport fails.
    pub fn fit(&self) -> Result<Fit<K, F>, Error> {
        self.run(&|job| job.fit(None)).map(|found| self.model.fit_from(found))
    }

    /// As [`Model::path`], on all rows.
    ///
    /// # Errors
    /// As for [`fit`](Self::fit).
    pub fn path(&self) -> Result<Path<K, F>, Error> {
        let first = self.run(&|job| job.max_l1())?;
        self.path_at(self.model.penalties_from(first, self.whole.rows))
    }

    /// As [`Model::path_at`], on all rows.
    ///
    /// # Errors
    /// As there, and as for [`fit`](Self::fit).
    pub fn path_at(&self, penalties: impl VectorLike<F>) -> Result<Path<K, F>, Error> {
        let wide = agree(self.shards, Model::<K, F>::checked_penalties(&penalties))?;
        let sums = gather(
            self.shards,
            wide.iter().zip(1..).map(|(l1, place)| (l1 + 1.0) * f64::from(place)).sum(),
        )?;
        if sums.iter().any(|sum| *sum != sums[0]) {
            return Err(invalid("penalties", None, "they differ between the shards"));
        }
        let found = self.run(&|job| job.path(&wide, None))?;
        Ok(self.model.path_from(found, &wide))
    }

    fn run<T: Send>(
        &self,
        task: &(dyn Fn(&Job<'_>) -> Result<T, Error> + Sync),
    ) -> Result<T, Error> {
        let job = self.model.job_for(self.whole.as_rows())?;
        agree(self.shards, job.check_sizes())?;
        let whole = &self.whole;
        serve(self.shards, |link| task(&Job { whole: Some((link, whole)), ..job }))?
    }
}

impl<K: Kind, F: Real> Model<'_, K, F> {
    fn checked_for_shards(self) -> Result<Self, Error> {
        let refused = match self {
            _ if K::IS_KINKED => "a loss with a kink",
            Self { standardizes: true, .. } => "`with_standardization`",
            Self { is_balanced: true, .. } => "`with_balanced_class_weights`",
            _ => return Ok(self),
        };
        Err(invalid("model", None, format!("{refused} is not offered on shards")))
    }

    /// A hash of all that must be the same on every shard, as a number that a sum keeps exact.
    fn fingerprint(&self) -> f64 {
        let penalty = (self.l1, self.l2, &self.penalty_factors, &self.groups, &self.bounds);
        let run = (&self.warm_start, self.settings, self.limits.iterations, self.limits.time);
        let mut hasher = DefaultHasher::new();
        format!("{:?}", (&self.kind, size_of::<F>(), self.intercept, penalty, run))
            .hash(&mut hasher);
        (hasher.finish() >> 12) as f64
    }
}

/// The fit's end of a line to the thread that owns the [`Shards`].
struct Link {
    rank: usize,
    count: usize,
    line: Mutex<Line>,
}

type Line = (Sender<Vec<f64>>, Receiver<Vec<f64>>);

impl Exchange for Link {
    fn rank(&self) -> usize {
        self.rank
    }

    fn count(&self) -> usize {
        self.count
    }

    fn sum(&self, buffer: &mut [f64]) {
        let ask = |line: &Line| line.0.send(buffer.to_vec()).ok().and_then(|()| line.1.recv().ok());
        match self.line.lock().ok().and_then(|line| ask(&line)) {
            Some(sums) => buffer.copy_from_slice(&sums),
            None => buffer.fill(f64::NAN),
        }
    }
}

/// Runs `task` on another thread, and makes its sums on this one. An MPI communicator cannot be shared
/// between threads, and the fit's loops are.
fn serve<T: Send>(
    shards: &dyn Shards,
    task: impl FnOnce(&dyn Exchange) -> T + Send,
) -> Result<T, Error> {
    let ((ask, requests), (reply, replies)) = (channel::<Vec<f64>>(), channel());
    let link =
        Link { rank: shards.rank(), count: shards.count(), line: Mutex::new((ask, replies)) };
    std::thread::scope(move |scope| {
        let worker = scope.spawn(move || task(&link));
        let served = requests.into_iter().try_for_each(move |mut buffer| {
            shards.sum(&mut buffer).map(|()| drop(reply.send(buffer)))
        });
        let result = worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        served.map(|()| result)
    })
}
