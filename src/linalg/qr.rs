//! The triangular factor R of a QR factorisation, by Householder reflections. RᵀR is the Gram matrix,
//! but R resolves twice as many digits as a Cholesky factor of it.

use crate::kernel::gemv::{add_line, line_dot};

/// Updates the row-major triangle with further rows, which `block` holds column by column.
pub(crate) fn absorb(triangle: &mut [f64], size: usize, block: &mut [f64]) {
    let height = block.len() / size;
    for (j, row) in triangle.chunks_exact_mut(size).enumerate() {
        let (column, later) = block[j * height..].split_at_mut(height);
        let Some(reflection) = Reflection::new(&mut row[j], column) else { continue };
        for (head, tail) in row[j + 1..].iter_mut().zip(later.chunks_exact_mut(height)) {
            reflection.apply(head, tail);
        }
    }
}

/// Factorises the triangle again with column pivoting, which reveals its rank. A column is left out
/// if what remains of it, after the columns before it, is no longer than its entry in `noise`.
///
/// Returns the columns in their new order, and their row-major triangle, in which those left out come last
/// and have infinite pivots.
pub(crate) fn reveal_rank(triangle: &[f64], noise: &[f64]) -> (Vec<usize>, Vec<f64>) {
    let size = noise.len();
    let column = |j: usize| (j, triangle[j..].iter().step_by(size).copied().collect::<Vec<f64>>());
    let mut columns: Vec<_> = (0..size).map(column).collect();
    let mut rank = 0;
    while rank < size {
        let clearance = |(j, column): &(usize, Vec<f64>)| {
            line_dot(&column[rank..], &column[rank..]).sqrt() / noise[*j]
        };
        let candidates = columns.iter().map(clearance).enumerate().skip(rank);
        let mut usable = candidates.filter(|(_, ratio)| *ratio > 1.0 && ratio.is_finite());
        // The first column, which is the intercept's, is never given up for another.
        let chosen = match usable.next() {
            Some((0, _)) => 0,
            Some(first) => usable.fold(first, |a, b| if b.1 > a.1 { b } else { a }).0,
            None => break,
        };
        columns.swap(rank, chosen);
        let (done, later) = columns.split_at_mut(rank + 1);
        let (head, tail) = done[rank].1.split_at_mut(rank + 1);
        if let Some(reflection) = Reflection::new(&mut head[rank], tail) {
            for (_, column) in later {
                let (head, tail) = column.split_at_mut(rank + 1);
                reflection.apply(&mut head[rank], tail);
            }
        }
        rank += 1;
    }
    let entry = |index: usize| match (index / size, index % size) {
        (i, j) if i < rank => columns[j].1[i],
        (i, j) => {
            if i == j {
                f64::INFINITY
            } else {
                0.0
            }
        }
    };
    (columns.iter().map(|(j, _)| *j).collect(), (0..size * size).map(entry).collect())
}

/// I − τ·v·vᵀ, where v is 1 followed by `tail`.
struct Reflection<'a> {
    tau: f64,
    tail: &'a [f64],
}

impl<'a> Reflection<'a> {
    /// The reflection that zeroes `tail`, and leaves the vector's length in `head`.
    fn new(head: &mut f64, tail: &'a mut [f64]) -> Option<Self> {
        let squares = line_dot(tail, tail);
        if squares == 0.0 {
            return None;
        }
        let length = -(*head * *head + squares).sqrt().copysign(*head);
        let (tau, inverse) = ((length - *head) / length, (*head - length).recip());
        tail.iter_mut().for_each(|entry| *entry *= inverse);
        *head = length;
        Some(Self { tau, tail })
    }

    fn apply(&self, head: &mut f64, tail: &mut [f64]) {
        let amount = self.tau * (*head + line_dot(self.tail, tail));
        *head -= amount;
        add_line(tail, -amount, self.tail);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_the_lengths_that_are_left_of_dependent_columns() {
        // Ones, twice those, and ones plus 1e-10 times alternating signs.
        let near = [1.0 + 1e-10, 1.0 - 1e-10];
        let (mut triangle, mut block) =
            (vec![0.0; 9], [[1.0; 4], [2.0; 4], [near[0], near[1], near[0], near[1]]].concat());
        absorb(&mut triangle, 3, &mut block);
        let (order, pivoted) = reveal_rank(&triangle, &[1e-14; 3]);
        assert_eq!((order, pivoted[0].abs(), pivoted[8]), (vec![0, 2, 1], 2.0, f64::INFINITY));
        assert!((pivoted[4].abs() - 2e-10).abs() < 1e-15);
    }
}
