//! Matrix products on operands that are packed once and used many times, as in a Gram matrix.
//!
//! An operand is cut into panels three vector registers wide. Four rows of the result by one panel
//! stay in twelve registers. Operands may be `f32`, at twice the speed; results are always `f64`.

use super::gemm::Strided;
use super::simd::simd_function;
use pulp::Simd;
use std::ops::Range;

/// Rows of an operand to pack at a time: two panels of them fit the first-level cache.
pub(crate) const DEPTH: usize = 160;
/// The widest panel: three 512-bit registers of `f32`.
const WIDEST: usize = 48;

/// A float type, with its vector instructions.
pub(crate) trait Lane: super::Real + Default + Into<f64> {
    type Vector<S: Simd>: Copy;
    fn nearest(value: f64) -> Self;
    fn vectors<S: Simd>(values: &[Self]) -> &[Self::Vector<S>];
    fn vectors_mut<S: Simd>(values: &mut [Self]) -> &mut [Self::Vector<S>];
    fn splat<S: Simd>(self, simd: S) -> Self::Vector<S>;
    /// The sum of a vector's lanes.
    fn total<S: Simd>(simd: S, vector: Self::Vector<S>) -> Self;
    /// The entries after the last whole vector.
    #[inline(always)]
    fn rest<S: Simd>(values: &[Self]) -> &[Self] {
        &values[size_of_val(Self::vectors::<S>(values)) / size_of::<Self>()..]
    }
    /// a·b + c
    fn fused<S: Simd>(simd: S, terms: [Self::Vector<S>; 3]) -> Self::Vector<S>;
}

macro_rules! lane {
    ($float:ty, $vector:ident, $view:ident, $view_mut:ident, $splat:ident, $total:ident, $fused:ident) => {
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
            fn total<S: Simd>(simd: S, vector: S::$vector) -> Self {
                simd.$total(vector)
            }

            #[inline(always)]
            fn fused<S: Simd>(simd: S, [a, b, c]: [S::$vector; 3]) -> S::$vector {
                simd.$fused(a, b, c)
            }
        }
    };
}
lane!(f32, f32s, as_simd_f32s, as_mut_simd_f32s, splat_f32s, reduce_sum_f32s, mul_add_e_f32s);
lane!(f64, f64s, as_simd_f64s, as_mut_simd_f64s, splat_f64s, reduce_sum_f64s, mul_add_e_f64s);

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

    /// Sets all rows to those of a row-major matrix.
    pub fn set_rows(&mut self, matrix: &[f64]) {
        let (mut starts, centre) = ([0; 64], vec![0.0; self.columns]);
        for top in (0..self.depth).step_by(starts.len()) {
            let starts = &mut starts[..(self.depth - top).min(64)];
            starts.iter_mut().zip(top..).for_each(|(start, row)| *start = row * self.columns);
            self.set_centred_rows(top, (matrix, starts), &[1.0; 64], &centre);
        }
    }

    /// Sets the first entries of each row from `top` on: its scale times those of `source` from its start,
    /// less `centre`.
    pub fn set_centred_rows(
        &mut self,
        top: usize,
        (source, starts): (&[f64], &[usize]),
        scales: &[f64],
        centre: &[f64],
    ) {
        let out = &mut self.data[self.start + top * self.width..];
        pack(out, self.depth, source, starts, scales, centre);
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

simd_function! {
    fn pack<'a, T: Lane>(
        simd, out: &'a mut [T], depth: usize, source: &'a [f64], starts: &'a [usize], scales: &'a [f64],
        centre: &'a [f64]
    ) -> () {
        let (width, lanes) = (width_for::<S, T>(), S::F64_LANES);
        let (len, mut last) = (centre.len().next_multiple_of(lanes), Vec::new());
        let padded = [centre, &[0.0; 8][..len - centre.len()]].concat();
        for (row, (&start, &scale)) in starts.iter().zip(scales).enumerate() {
            // Reading on past a row's end saves treating its last few entries apart.
            let entries = source[start..].get(..len).unwrap_or_else(|| {
                last = [&source[start..], &padded].concat();
                &last
            });
            let (scale, mut panel, mut lane) = (simd.splat_f64s(scale), row * width, 0);
            let pairs = S::as_simd_f64s(entries).0.iter().zip(S::as_simd_f64s(&padded).0);
            for (&entries, &centre) in pairs {
                let scaled = simd.mul_f64s(scale, simd.sub_f64s(entries, centre));
                store::<S, T>(&mut out[panel + lane..], scaled);
                lane += lanes;
                if lane == width {
                    (panel, lane) = (panel + width * depth, 0);
                }
            }
        }
    }
}

#[inline(always)]
fn store<S: Simd, T: Lane>(out: &mut [T], vector: S::f64s) {
    let (vector, out) = ([vector], &mut out[..S::F64_LANES]);
    let entries: &[f64] = bytemuck::cast_slice(&vector);
    for lane in 0..S::F64_LANES {
        out[lane] = T::nearest(entries[lane]);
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
                let groups = &left.panel(i - i % width).as_chunks::<4>().0[i % width / 4..];
                let factors = |k: usize| groups[k * (width / 4)].each_ref();
                let out = &mut out[(i - part.rows.start) * columns..];
                add_tile(simd, (out, columns, (end - i).min(4)), factors, right, j);
            }
        }
    }
}

simd_function! {
    /// `out += left · right`, for a left factor that is contiguous by rows or by columns.
    pub(crate) fn add_product<'a>(
        simd, out: &'a mut [f64], left: Strided<'a, f64>, right: &'a Panels<f64>
    ) -> () {
        let (width, columns, depth) = (width_for::<S, f64>(), right.columns, right.depth);
        // Contiguous rows are taken from far apart, as separate streams. A last short group repeats a row.
        let (groups, by_rows) = (left.rows.div_ceil(4), left.column_stride == 1);
        for group in 0..if depth == 0 { 0 } else { groups } {
            let (i, apart) = if by_rows { (group, groups) } else { (4 * group, 1) };
            let height = (left.rows - i).div_ceil(apart).min(4);
            let start = |k: usize| (i + k.min(height - 1) * apart) * left.row_stride;
            let starts = [start(0), start(1), start(2), start(3)];
            for j in (0..columns).step_by(width) {
                let out = (&mut out[i * columns..], apart * columns, height);
                if by_rows {
                    let row = |k: usize| &left.data[starts[k]..][..depth];
                    let [a, b, c, d] = [row(0), row(1), row(2), row(3)];
                    add_tile(simd, out, |k| [&a[k], &b[k], &c[k], &d[k]], right, j);
                } else if height == 4 {
                    let column = |k: usize| {
                        let four = &left.data[i + k * left.column_stride..][..4];
                        [&four[0], &four[1], &four[2], &four[3]]
                    };
                    add_tile(simd, out, column, right, j);
                } else {
                    let entry = |i: usize, k: usize| &left.data[starts[i] + k * left.column_stride];
                    add_tile(simd, out, |k| [entry(0, k), entry(1, k), entry(2, k), entry(3, k)], right, j);
                }
            }
        }
    }
}

/// Adds the product of four rows and the panel that starts at column `j`. `factors(k)` refers to the rows'
/// entries in column k; loading them earlier than needed would take a seventeenth register.
#[inline(always)]
fn add_tile<'f, S: Simd, T: Lane>(
    simd: S,
    (out, stride, height): (&mut [f64], usize, usize),
    factors: impl Fn(usize) -> [&'f T; 4],
    right: &Panels<T>,
    j: usize,
) {
    let (width, panel) = (width_for::<S, T>(), (T::vectors::<S>(right.panel(j)), right.depth));
    let (used, lanes) = (width.min(right.columns - j), size_of::<T::Vector<S>>() / size_of::<T>());
    let out = Tile { out: &mut out[j..], stride, height, used };
    match (lanes, used.div_ceil(lanes)) {
        (1, _) => out.add::<S, T, 12>(multiply::<S, T, 12, 12>(simd, factors, panel)),
        (2, _) => out.add::<S, T, 6>(multiply::<S, T, 6, 6>(simd, factors, panel)),
        (_, 1) => out.add::<S, T, 1>(multiply::<S, T, 1, 3>(simd, factors, panel)),
        (_, 2) => out.add::<S, T, 2>(multiply::<S, T, 2, 3>(simd, factors, panel)),
        _ => out.add::<S, T, 3>(multiply::<S, T, 3, 3>(simd, factors, panel)),
    }
}

/// The sums for the first `USED` of the `WIDTH` vectors in each row of a panel.
#[inline(always)]
fn multiply<'f, S: Simd, T: Lane, const USED: usize, const WIDTH: usize>(
    simd: S,
    factors: impl Fn(usize) -> [&'f T; 4],
    (panel, depth): (&[T::Vector<S>], usize),
) -> [[T::Vector<S>; USED]; 4] {
    let mut sums = [[T::default().splat(simd); USED]; 4];
    for (k, row) in panel.as_chunks::<WIDTH>().0[..depth].iter().enumerate() {
        for (sums, factor) in sums.iter_mut().zip(factors(k)) {
            let factor = factor.splat(simd);
            for lane in 0..USED {
                sums[lane] = T::fused(simd, [factor, row[lane], sums[lane]]);
            }
        }
    }
    sums
}

/// The first `used` entries in each of `height` rows of a result.
struct Tile<'a> {
    out: &'a mut [f64],
    stride: usize,
    height: usize,
    used: usize,
}

impl Tile<'_> {
    #[inline(always)]
    fn add<S: Simd, T: Lane, const USED: usize>(self, sums: [[T::Vector<S>; USED]; 4]) {
        let (mut buffer, whole) = ([T::default(); WIDEST], size_of_val(&sums[0]) / size_of::<T>());
        for (row, sums) in sums[..self.height].iter().enumerate() {
            T::vectors_mut::<S>(&mut buffer)[..USED].copy_from_slice(sums);
            let out = &mut self.out[row * self.stride..];
            // The first case has a length that the compiler knows.
            if self.used == whole {
                out[..whole]
                    .iter_mut()
                    .zip(&buffer)
                    .for_each(|(out, &sum)| *out += Into::<f64>::into(sum));
            } else {
                out[..self.used]
                    .iter_mut()
                    .zip(&buffer)
                    .for_each(|(out, &sum)| *out += Into::<f64>::into(sum));
            }
        }
    }
}
