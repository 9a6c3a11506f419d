//! How work is shared between threads.

use super::real::Real;
use rayon::prelude::*;
use std::ops::Range;
use std::sync::Mutex;

/// Elementary operations in a piece of work: some tens of microseconds, what waking a thread costs.
const PIECE: usize = 1 << 17;
/// The most partial sums kept at once.
const MOST_PARTIALS: usize = 32;

#[inline]
pub(crate) fn worth_sharing(work: usize) -> bool {
    work >= 2 * PIECE
}

/// Runs a long job inside the thread pool, where handing out pieces is cheapest.
pub(crate) fn inside_pool<T: Send>(work: usize, job: impl FnOnce() -> T + Send) -> T {
    if worth_sharing(work) { rayon::scope(|_| job()) } else { job() }
}

/// Calls `fill(start, piece)` on pieces of `out` that are multiples of `unit` long, where an entry
/// takes `cost` operations.
#[inline]
pub(crate) fn fill_pieces<F: Send>(
    out: &mut [F],
    unit: usize,
    cost: usize,
    fill: impl Fn(usize, &mut [F]) + Sync,
) {
    if !worth_sharing(out.len().saturating_mul(cost)) {
        return fill(0, out);
    }
    let len = (PIECE / cost).max(1).next_multiple_of(unit);
    map_items(out.chunks_mut(len).enumerate().collect(), |(i, piece)| fill(i * len, piece));
}

/// The sum of `term` over pieces of `0..len`.
#[inline]
pub(crate) fn sum_pieces<F: Real>(len: usize, term: impl Fn(Range<usize>) -> F + Sync) -> F {
    if !worth_sharing(len) {
        return term(0..len);
    }
    let count = (len / PIECE).min(MOST_PARTIALS);
    let partials = map_items((0..count).collect(), |index| term(share(len, count, index)));
    partials.into_iter().fold(F::zero(), |sum, partial| sum + partial)
}

/// How many partial sums `accumulate` should keep for `work` operations on `data` numbers that go
/// into `out` numbers. They stay within a sixteenth of the data's size.
pub(crate) fn partial_count(work: usize, data: usize, out: usize) -> usize {
    (work / PIECE).min(data / (16 * out).max(1)).clamp(1, MOST_PARTIALS)
}

/// Adds to `out` what `add(rows, sum)` adds to a sum, over `count` pieces of `0..rows`.
pub(crate) fn accumulate<F: Real>(
    out: &mut [F],
    scratch: &mut Vec<F>,
    (rows, count): (usize, usize),
    add: impl Fn(Range<usize>, &mut [F]) + Sync,
) {
    if count == 1 || out.is_empty() {
        return add(0..rows, out);
    }
    partial_sums(out.len(), scratch, (rows, count), add)
        .for_each(|sum| out.iter_mut().zip(sum).for_each(|(out, &entry)| *out += entry));
}

/// The sums of `len` numbers that `add(rows, sum)` makes of `count` pieces of `0..rows`, in order.
pub(crate) fn partial_sums<F: Real>(
    len: usize,
    scratch: &mut Vec<F>,
    (rows, count): (usize, usize),
    add: impl Fn(Range<usize>, &mut [F]) + Sync,
) -> impl Iterator<Item = &[F]> {
    // The padding keeps neighbouring sums off each other's cache lines.
    let padded = len + 32;
    scratch.resize(scratch.len().max(count * padded), F::zero());
    let partials = &mut scratch[..count * padded];
    let fill = |(i, sum): (usize, &mut [F])| {
        sum.fill(F::zero());
        add(share(rows, count, i), &mut sum[..len]);
    };
    if count == 1 {
        fill((0, partials));
    } else {
        map_items(partials.chunks_mut(padded).enumerate().collect(), fill);
    }
    partials.chunks(padded).map(move |sum| &sum[..len])
}

/// Piece `index` of `count` even pieces of `0..len`.
pub(crate) fn share(len: usize, count: usize, index: usize) -> Range<usize> {
    len * index / count..len * (index + 1) / count
}

/// How many pieces this many elementary operations are worth cutting into: a power of two.
pub(crate) fn piece_count(work: usize, most: usize) -> usize {
    1 << (work / PIECE).min(most).clamp(1, 16).ilog2()
}

/// Runs `job` on each item, on several threads if there are several items.
pub(crate) fn map_items<T: Send, U: Send>(items: Vec<T>, job: impl Fn(T) -> U + Sync) -> Vec<U> {
    let mut slots: Vec<_> = items.into_iter().map(|item| (Some(item), None)).collect();
    {
        let locked: Vec<_> = slots.iter_mut().map(Mutex::new).collect();
        for_each_index(locked.len(), &|index| {
            if let Ok(mut slot) = locked[index].lock() {
                slot.1 = slot.0.take().map(&job);
            }
        });
    }
    slots.into_iter().filter_map(|slot| slot.1).collect()
}

/// Not generic, so that rayon's machinery is compiled once for all callers.
fn for_each_index(count: usize, job: &(dyn Fn(usize) + Sync)) {
    match count {
        1 => job(0),
        _ => (0..count).into_par_iter().with_max_len(1).for_each(job),
    }
}
