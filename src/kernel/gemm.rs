//! The matrix product on one thread. It packs its operands on the stack, so it takes any layout and
//! never allocates.

use super::Real;
use pulp::{Simd, WithSimd};

/// A matrix in any layout with non-negative strides.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Strided<'a, F> {
    pub data: &'a [F],
    pub rows: usize,
    pub columns: usize,
    pub row_stride: usize,
    pub column_stride: usize,
}

impl<'a, F> Strided<'a, F> {
    pub fn row_major(data: &'a [F], rows: usize, columns: usize) -> Self {
        Self { data, rows, columns, row_stride: columns, column_stride: 1 }
    }

    #[inline(always)]
    pub fn at(&self, row: usize, column: usize) -> F
    where
        F: Copy,
    {
        self.data[row * self.row_stride + column * self.column_stride]
    }

    pub fn transposed(self) -> Self {
        let Self { data, rows, columns, row_stride, column_stride } = self;
        Self {
            data,
            rows: columns,
            columns: rows,
            row_stride: column_stride,
            column_stride: row_stride,
        }
    }

    pub fn row_range(self, rows: std::ops::Range<usize>) -> Self {
        let start = (rows.start * self.row_stride).min(self.data.len());
        Self { data: &self.data[start..], rows: rows.len(), ..self }
    }

    pub fn column_range(self, columns: std::ops::Range<usize>) -> Self {
        self.transposed().row_range(columns).transposed()
    }
}

/// Terms of the inner sum that are packed at once; with a tile's width they fit the first cache.
const DEPTH: usize = 96;
/// Rows of the result that share one packed strip of the right operand.
pub(crate) const PANEL: usize = 48;

/// `out[i·out_stride + j] += factor · Σₖ left[i, k] · weights[k] · right[k, j]`
pub(crate) struct Product<'a, F> {
    pub out: &'a mut [F],
    pub out_stride: usize,
    pub factor: F,
    pub left: Strided<'a, F>,
    pub weights: Option<&'a [F]>,
    pub right: Strided<'a, F>,
    /// Whether entries left of the diagonal may be left out.
    pub upper_only: bool,
}

impl<'a, F: Real> Product<'a, F> {
    pub fn new(out: &'a mut [F], left: Strided<'a, F>, right: Strided<'a, F>) -> Self {
        let out_stride = right.columns;
        Self { out, out_stride, factor: F::one(), left, weights: None, right, upper_only: false }
    }

    pub fn add(self) {
        pulp::Arch::new().dispatch(self);
    }

    /// Keeps an `M` × `N` tile of sums in registers.
    #[inline(always)]
    fn tiled<const M: usize, const N: usize, const TILES: usize>(self, fused: bool) {
        let (rows, columns) = (self.left.rows, self.right.columns);
        let mut panel = [[[F::zero(); M]; DEPTH]; TILES];
        let mut strip = [[F::zero(); N]; DEPTH];
        for k in (0..self.left.columns).step_by(DEPTH) {
            let depth = DEPTH.min(self.left.columns - k);
            for top in (0..rows).step_by(PANEL) {
                let tops = (top..rows.min(top + PANEL)).step_by(M);
                for (tile, i) in panel.iter_mut().zip(tops.clone()) {
                    pack(&mut tile[..depth], self.left.transposed(), (k, i), self.weights);
                }
                for j in (if self.upper_only { top } else { 0 }..columns).step_by(N) {
                    pack(&mut strip[..depth], self.right, (k, j), None);
                    let width = N.min(columns - j);
                    for (tile, i) in panel.iter().zip(tops.clone()) {
                        if self.upper_only && j + N <= i {
                            break;
                        }
                        let sums = multiply(&tile[..depth], &strip[..depth], fused);
                        for (row, sums) in (i..rows).zip(&sums) {
                            let out = &mut self.out[row * self.out_stride + j..][..width];
                            for (out, &sum) in out.iter_mut().zip(sums) {
                                *out += self.factor * sum;
                            }
                        }
                    }
                }
            }
        }
    }
}

impl<F: Real> WithSimd for Product<'_, F> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        // Without vector instructions, `mul_add` would be a library call.
        let fused = !S::IS_SCALAR;
        match size_of::<S::f64s>() / size_of::<F>() {
            16 => self.tiled::<8, 32, 6>(fused),
            8 if S::REGISTER_COUNT >= 32 && self.right.columns > 16 => {
                self.tiled::<8, 24, 6>(fused)
            }
            8 => self.tiled::<6, 16, 8>(fused),
            _ => self.tiled::<6, 8, 8>(fused),
        }
    }
}

/// Copies `N` columns of some rows, from `corner` on. Entries past the edge keep old values, which
/// only reach sums that are thrown away.
#[inline(always)]
fn pack<F: Real, const N: usize>(
    into: &mut [[F; N]],
    from: Strided<'_, F>,
    (top, left): (usize, usize),
    weights: Option<&[F]>,
) {
    let width = N.min(from.columns - left);
    for (row, into) in (top..).zip(into) {
        let weight = weights.map_or(F::one(), |weights| weights[row]);
        let entries = &from.data[row * from.row_stride + left * from.column_stride..];
        match entries.first_chunk::<N>() {
            Some(entries) if from.column_stride == 1 => {
                for column in 0..N {
                    into[column] = weight * entries[column];
                }
            }
            _ => {
                for column in 0..width {
                    into[column] = weight * entries[column * from.column_stride];
                }
            }
        }
    }
}

#[inline(always)]
fn multiply<F: Real, const M: usize, const N: usize>(
    tile: &[[F; M]],
    strip: &[[F; N]],
    fused: bool,
) -> [[F; N]; M] {
    let mut sums = [[F::zero(); N]; M];
    for (left, right) in tile.iter().zip(strip) {
        // Spelled out row by row: as a loop, the compiler vectorises across rows instead.
        macro_rules! rows {
            ($($i:literal)*) => {$(
                if $i < M {
                    for j in 0..N {
                        let (a, b, sum) = (left[$i], right[j], sums[$i][j]);
                        sums[$i][j] = if fused { a.mul_add(b, sum) } else { a * b + sum };
                    }
                }
            )*};
        }
        rows!(0 1 2 3 4 5 6 7);
    }
    sums
}
