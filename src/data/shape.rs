//! Shapes of up to two axes.

use std::fmt;

/// A scalar, a vector or a row-major matrix. A vector counts as one row, as in broadcasting.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Shape {
    pub rank: usize,
    pub rows: usize,
    pub columns: usize,
}

impl Shape {
    pub const SCALAR: Self = Self { rank: 0, rows: 1, columns: 1 };

    pub fn vector(len: usize) -> Self {
        Self { rank: 1, rows: 1, columns: len }
    }

    pub fn matrix(rows: usize, columns: usize) -> Self {
        Self { rank: 2, rows, columns }
    }

    pub fn from_axes(axes: &[usize]) -> Option<Self> {
        match *axes {
            [] => Some(Self::SCALAR),
            [len] => Some(Self::vector(len)),
            [rows, columns] => Some(Self::matrix(rows, columns)),
            _ => None,
        }
    }

    pub fn axes(self) -> Vec<usize> {
        [self.rows, self.columns][2 - self.rank..].to_vec()
    }

    /// The number of entries. It saturates, so that a size check sees an overflow as too large.
    pub fn len(self) -> usize {
        self.rows.saturating_mul(self.columns)
    }

    /// The shape that both stretch to, by ndarray's rules.
    pub fn broadcast(self, other: Self) -> Option<Self> {
        let axis = |a: usize, b: usize| (a == b || b == 1).then_some(a).or((a == 1).then_some(b));
        let (rows, columns) = (axis(self.rows, other.rows)?, axis(self.columns, other.columns)?);
        Some(Self { rank: self.rank.max(other.rank), rows, columns })
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:?}", self.axes())
    }
}
