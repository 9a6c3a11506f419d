//! Slices that are borrowed or shared, and the values of views that have to be copied.

use super::shape::Shape;
use crate::error::Error;
use crate::limits::check_entries;
use std::ops::Deref;
use std::sync::{Arc, OnceLock};

#[derive(Clone, Debug)]
pub(super) enum Store<'a, T> {
    Borrowed(&'a [T]),
    Shared(Arc<Vec<T>>),
}

impl<T> Deref for Store<'_, T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        match self {
            Store::Borrowed(entries) => entries,
            Store::Shared(entries) => entries,
        }
    }
}

impl<T> From<Vec<T>> for Store<'_, T> {
    fn from(entries: Vec<T>) -> Self {
        Store::Shared(Arc::new(entries))
    }
}

/// The entries of an array. A conversion cannot fail, so a size problem waits here for `check_size`.
#[derive(Clone, Debug)]
pub(super) enum Values<'a, F> {
    Stored(Store<'a, F>),
    Broadcast(Arc<Broadcast<F>>),
    /// A view that was too large to copy. It reads as empty.
    Refused,
}

/// A row, column or number that is repeated to fill a shape, which is done when it is first read.
#[derive(Debug)]
pub(super) struct Broadcast<F> {
    source: Vec<F>,
    source_shape: Shape,
    shape: Shape,
    filled: OnceLock<Vec<F>>,
}

impl<F: Copy> Broadcast<F> {
    fn fill(&self) -> Vec<F> {
        let (Shape { rows, columns, .. }, width) = (self.source_shape, self.shape.columns);
        let entry = |at: usize| self.source[at / width % rows * columns + at % width % columns];
        (0..self.shape.len()).map(entry).collect()
    }
}

impl<F: Copy> Values<'_, F> {
    /// The values of a view of `shape`, from the entries of `source_shape` that it repeats.
    pub fn copied(source: impl Iterator<Item = F>, source_shape: Shape, shape: Shape) -> Self {
        if check_copy::<F>(source_shape).is_err() {
            return Self::Refused;
        }
        let source: Vec<F> = source.collect();
        if source_shape == shape {
            return Self::Stored(source.into());
        }
        Self::Broadcast(Arc::new(Broadcast {
            source,
            source_shape,
            shape,
            filled: OnceLock::new(),
        }))
    }

    pub fn check_size(&self, shape: Shape) -> Result<(), Error> {
        match self {
            Self::Broadcast(broadcast) if broadcast.filled.get().is_none() => {
                check_copy::<F>(shape)
            }
            Self::Refused => check_copy::<F>(shape).and(Err(Error::Missing("memory for a copy"))),
            _ => Ok(()),
        }
    }
}

fn check_copy<F>(shape: Shape) -> Result<(), Error> {
    let what = format_args!("the copy of a view of shape {shape} that is not contiguous");
    check_entries::<F>(what, shape.rows, shape.columns)
}

impl<F: Copy> Deref for Values<'_, F> {
    type Target = [F];

    #[inline]
    fn deref(&self) -> &[F] {
        match self {
            Self::Stored(store) => store,
            Self::Broadcast(broadcast) => broadcast.filled.get_or_init(|| broadcast.fill()),
            Self::Refused => &[],
        }
    }
}
