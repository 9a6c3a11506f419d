//! Matrix products on operands that are packed once and used many times, as in a Gram matrix.
//!
//! An operand is cut into panels three vector registers wide. Four rows of the result by one panel
//! stay in twelve registers. Operands may be `f32`, at twice the speed; results are always `f64`.

use super::gemm::Strided;
use super::simd::{simd_function, vectorised};
use pulp::Simd;
use std::ops::Range;

/// Rows of an operand to pack at a time: two panels of them fit the first-level cache.
pub(crate) const DEPTH: usize = 160;
/// The widest panel: three 512-bit registers of `f32`.
const WIDEST: usize = 48;

/// A float type, with its vector instructions.
pub(crate) trait Lane: Copy + Default + Into<f64> + Send + Sync + 'static {
    type Vector<S: Simd>: Copy;
    fn nearest(value: f64) -> Self;
    fn vectors<S: Simd>(values: &[Self]) -> &[Self::Vector<S>];
    fn vectors_mut<S: Simd>(values: &mut [Self]) -> &mut [Self::Vector<S>];
    fn splat<S: Simd>(self, simd: S) -> Self::Vector<S>;
    /// a·b + c
    fn fused<S: Simd>(simd: S, terms: [Self::Vector<S>; 3]) -> Self::Vector<S>;
}

macro_rules! lane {
    ($float:ty, $vector:ident, $view:ident, $view_mut:ident, $splat:ident, $fused:ident) => {
        impl Lane for $float {
            type Vector<S: Simd> = S::$vector;

            #[inline(always)]
            fn nearest(value: f64) -> Self {
                value as Self
            }

            #[inline(always)]
            fn vectors<S: Simd>(values: &[Self]) -> &[S::$vector] {
                S::$view(values).0
            }

            #[inline(always)]
            fn vectors_mut<S: Simd>(values: &mut [Self]) -> &mut [S::$vector] {
                S::$view_mut(values).0
            }

            #[inline(always)]
            fn splat<S: Simd>(self, simd: S) -> S::$vector {
                simd.$splat(self)
            }

            #[inline(always)]
            fn fused<S: Simd>(simd: S, [a, b, c]: [S::$vector; 3]) -> S::$vector {
                simd.$fused(a, b, c)
            }
        }
    };
}
lane!(f32, f32s, as_simd_f32s, as_mut_simd_f32s, splat_f32s, mul_add_e_f32s);
lane!(f64, f64s, as_simd_f64s, as_mut_simd_f64s, splat_f64s, mul_add_e_f64s);

/// A panel's width. Without vector registers it is 12, so that groups of four still divide it.
#[inline(always)]
fn width_for<S: Simd, T: Lane>() -> usize {
    3 * (size_of::<T::Vector<S>>() / size_of::<T>()).max(4)
}

simd_function! {
    fn panel_width<'a, T: Lane>(_simd, _float: &'a [T]) -> usize {
        width_for::<S, T>()
    }
}

/// A packed matrix. Entries that were not set only reach sums that are thrown away.
#[derive(Debug, Default)]
pub(crate) struct Panels<T> {
    data: Vec<T>,
    /// Where the first cache line starts in `data`.
    start: usize,
    width: usize,
    depth: usize,
    columns: usize,
}

impl<T: Lane> Panels<T> {
    /// Makes room for `depth` rows, which must then be set.
    pub fn reshape(&mut self, depth: usize, columns: usize) {
        (self.width, self.depth, self.columns) = (panel_width(&self.data), depth, columns);
        let len = depth * columns.next_multiple_of(self.width) + 16;
        self.data.resize(len.max(self.data.len()), T::default());
        self.start = self.data.as_ptr().align_offset(64).min(16);
    }

    /// Sets the rows from `top` on to those of `block`, each multiplied by `scale(row of block)`.
    pub fn set_rows(&mut self, top: usize, block: &[f64], scale: impl Fn(usize) -> f64) {
        let (width, depth, data) = (self.width, self.depth, &mut self.data[self.start..]);
        vectorised!(for (row, entries) in block.chunks_exact(self.columns).enumerate() {
            let (scale, mut at) = (scale(row), (top + row) * width);
            for entries in entries.chunks(width) {
                let out = &mut data[at..][..entries.len()];
                let ((out, out_rest), (entries, rest)) =
                    (out.as_chunks_mut::<4>(), entries.as_chunks::<4>());
                for (out, entries) in out.iter_mut().zip(entries) {
                    *out = entries.map(
                        #[inline(always)]
                        |entry| T::nearest(scale * entry),
                    );
                }
                for (out, entry) in out_rest.iter_mut().zip(rest) {
                    *out = T::nearest(scale * entry);
                }
                at += depth * width;
            }
        });
    }

    pub fn set_column(&mut self, column: usize, entries: impl Iterator<Item = f64>) {
        let first = self.start + column / self.width * self.width * self.depth;
        let rows = self.data[first..][..self.width * self.depth].chunks_exact_mut(self.width);
        let lane = column % self.width;
        rows.zip(entries).for_each(|(row, entry)| row[lane] = T::nearest(entry));
    }

    #[inline(always)]
    fn panel(&self, first_column: usize) -> &[T] {
        &self.data[self.start + first_column * self.depth..][..self.width * self.depth]
    }
}

/// The part of leftᵀ·right that [`add_cross`] forms.
pub(crate) struct Part {
    /// Rows of the product; they start at a multiple of 4.
    pub rows: Range<usize>,
    /// Whether entries left of the diagonal may be left out.
    pub upper_only: bool,
}

simd_function! {
    /// Adds some rows of leftᵀ·right to `out`, which holds just those rows.
    pub(crate) fn add_cross<'a, T: Lane>(
        simd, out: &'a mut [f64], left: &'a Panels<T>, right: &'a Panels<T>, part: Part
    ) -> () {
        let (width, columns) = (width_for::<S, T>(), right.columns);
        for j in (0..columns).step_by(width) {
            let end = if part.upper_only { part.rows.end.min(j + width) } else { part.rows.end };
            for i in (part.rows.start..end).step_by(4) {
                let group = i % width / 4;
                let rows = left.panel(i - i % width).chunks_exact(width);
                let factors = rows.map(#[inline(always)] |row| row.as_chunks::<4>().0[group]);
                let out = &mut out[(i - part.rows.start) * columns..];
                add_tile(simd, (out, (end - i).min(4)), factors, right, j);
            }
        }
    }
}

simd_function! {
    /// `out += left · right`, for a left factor that is contiguous by rows or by columns.
    pub(crate) fn add_product<'a>(
        simd, out: &'a mut [f64], left: Strided<'a, f64>, right: &'a Panels<f64>
    ) -> () {
        let (width, columns, depth) = (width_for::<S, f64>(), right.columns, left.columns);
        for i in (0..if depth == 0 { 0 } else { left.rows }).step_by(4) {
            let height = (left.rows - i).min(4);
            // A last short group repeats a row.
            let starts = [0, 1, 2, 3].map(|k: usize| (i + k.min(height - 1)) * left.row_stride);
            for j in (0..columns).step_by(width) {
                let out = (&mut out[i * columns..], height);
                if left.column_stride == 1 {
                    let [a, b, c, d] = starts.map(|start| &left.data[start..][..depth]);
                    let rows = a.iter().zip(b).zip(c.iter().zip(d));
                    add_tile(simd, out, rows.map(|((a, b), (c, d))| [*a, *b, *c, *d]), right, j);
                } else if height == 4 {
                    let column = |k: usize| left.data[i + k * left.column_stride..][..4].as_chunks().0[0];
                    add_tile(simd, out, (0..depth).map(column), right, j);
                } else {
                    let column = |k: usize| starts.map(|at| left.data[at + k * left.column_stride]);
                    add_tile(simd, out, (0..depth).map(column), right, j);
                }
            }
        }
    }
}

/// Adds the product of four rows, given column by column, and the panel that starts at column `j`.
#[inline(always)]
fn add_tile<S: Simd, T: Lane>(
    simd: S,
    (out, height): (&mut [f64], usize),
    factors: impl Iterator<Item = [T; 4]>,
    right: &Panels<T>,
    j: usize,
) {
    let (width, panel) = (width_for::<S, T>(), right.panel(j));
    let used = width.min(right.columns - j);
    let mut sums = [[T::default(); WIDEST]; 4];
    match used.div_ceil(size_of::<T::Vector<S>>() / size_of::<T>()) {
        1 => multiply::<S, T, 1>(simd, &mut sums, factors, panel),
        2 => multiply::<S, T, 2>(simd, &mut sums, factors, panel),
        _ if size_of::<T::Vector<S>>() >= 4 * size_of::<T>() => {
            multiply::<S, T, 3>(simd, &mut sums, factors, panel);
        }
        _ if size_of::<T::Vector<S>>() > size_of::<T>() => {
            multiply::<S, T, 6>(simd, &mut sums, factors, panel);
        }
        _ => multiply::<S, T, 12>(simd, &mut sums, factors, panel),
    }
    for (row, sums) in sums[..height].iter().enumerate() {
        let out = &mut out[row * right.columns + j..];
        // The first case has a length that the compiler knows.
        if used == width {
            out[..width].iter_mut().zip(sums).for_each(|(out, &sum)| *out += sum.into());
        } else {
            out[..used].iter_mut().zip(sums).for_each(|(out, &sum)| *out += sum.into());
        }
    }
}

#[inline(always)]
fn multiply<S: Simd, T: Lane, const VECTORS: usize>(
    simd: S,
    out: &mut [[T; WIDEST]; 4],
    factors: impl Iterator<Item = [T; 4]>,
    panel: &[T],
) {
    let mut sums = [[T::default().splat(simd); VECTORS]; 4];
    for (factors, row) in factors.zip(panel.chunks_exact(width_for::<S, T>())) {
        let row = &T::vectors::<S>(row)[..VECTORS];
        for i in 0..4 {
            let factor = factors[i].splat(simd);
            for k in 0..VECTORS {
                sums[i][k] = T::fused(simd, [factor, row[k], sums[i][k]]);
            }
        }
    }
    for i in 0..4 {
        T::vectors_mut::<S>(&mut out[i])[..VECTORS].copy_from_slice(&sums[i]);
    }
}
