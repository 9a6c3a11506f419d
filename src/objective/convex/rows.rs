//! Lists of sparse affine functions.

/// Row i is `offsets[i]` + Σ coefficient·vector[index] over its entries, which are in no order.
#[derive(Clone, Debug, Default)]
pub(crate) struct Rows {
    ends: Vec<usize>,
    indices: Vec<u32>,
    coefficients: Vec<f64>,
    pub offsets: Vec<f64>,
}

impl Rows {
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// The indices of all rows' entries, end to end.
    pub fn indices(&self) -> &[u32] {
        &self.indices
    }

    pub fn coefficients(&self) -> &[f64] {
        &self.coefficients
    }

    pub fn coefficients_mut(&mut self) -> &mut [f64] {
        &mut self.coefficients
    }

    /// Where a row's entries are among all entries.
    #[inline]
    pub fn span(&self, row: usize) -> std::ops::Range<usize> {
        (if row == 0 { 0 } else { self.ends[row - 1] })..self.ends[row]
    }

    #[inline]
    pub fn entries(&self, row: usize) -> impl ExactSizeIterator<Item = (usize, f64)> {
        let span = self.span(row);
        let indices = self.indices[span.clone()].iter().map(|&index| index as usize);
        indices.zip(self.coefficients[span].iter().copied())
    }

    #[inline]
    pub fn push(&mut self, entries: impl IntoIterator<Item = (usize, f64)>, offset: f64) {
        for (index, coefficient) in entries {
            self.indices.push(index as u32);
            self.coefficients.push(coefficient);
        }
        self.ends.push(self.indices.len());
        self.offsets.push(offset);
    }

    /// Adds `factor` times the first row of `other` to the last row, which may then repeat an index.
    pub fn add_to_last(&mut self, factor: f64, other: &Self) {
        self.ends.pop();
        let offset = self.offsets.pop().unwrap_or(0.0) + factor * other.offsets[0];
        self.push(other.entries(0).map(|(index, c)| (index, factor * c)), offset);
    }

    pub fn clear(&mut self) {
        self.ends.clear();
        self.indices.clear();
        self.coefficients.clear();
        self.offsets.clear();
    }

    /// Sets `out` to the rows at `vector`, with the offsets multiplied by `offset_factor`.
    pub fn evaluate(&self, out: &mut [f64], vector: &[f64], offset_factor: f64) {
        for (row, (out, offset)) in out.iter_mut().zip(&self.offsets).enumerate() {
            let linear: f64 = self.entries(row).map(|(index, c)| c * vector[index]).sum();
            *out = if offset_factor == 0.0 { linear } else { linear + offset_factor * offset };
        }
    }

    /// Adds the transposed linear part, with `map` applied to its coefficients, times `weights`.
    pub fn add_transposed(&self, out: &mut [f64], weights: &[f64], map: impl Fn(f64) -> f64) {
        for (row, &weight) in weights.iter().enumerate() {
            self.entries(row).for_each(|(index, c)| out[index] += map(c) * weight);
        }
    }
}

/// A sparse vector that is being summed. Its pattern depends on the indices added, not on the values.
#[derive(Debug, Default)]
pub(crate) struct Accumulator {
    /// For each index, 1 + its position in `entries`; 0 if it has none.
    positions: Vec<u32>,
    entries: Vec<(usize, f64)>,
}

impl Accumulator {
    #[inline]
    pub fn add(&mut self, index: usize, value: f64) {
        if index >= self.positions.len() {
            self.positions.resize(index + 1, 0);
        }
        match self.positions[index] {
            0 => {
                self.entries.push((index, value));
                self.positions[index] = self.entries.len() as u32;
            }
            position => self.entries[position as usize - 1].1 += value,
        }
    }

    /// The sum, which starts again from zero.
    #[inline]
    pub fn drain(&mut self) -> impl Iterator<Item = (usize, f64)> {
        self.entries.iter().for_each(|&(index, _)| self.positions[index] = 0);
        self.entries.drain(..)
    }
}
