//! Matrix-vector products on one thread.

use super::gemm::Strided;
use super::panels::Lane;
use super::real::{Floats, Real};
use super::simd::simd_function;
use super::threads::sum_pieces;
use super::vector::sum_over;
use pulp::Simd;
use std::any::Any;

/// `out += matrix · vector`, for a matrix that is contiguous by rows or by columns.
pub(crate) fn add_product<F: Real>(out: &mut [F], matrix: Strided<'_, F>, vector: &[F]) {
    type Product<F> = fn(&mut [F], Strided<'_, F>, &[F]);
    let products: [&dyn Any; 2] =
        [&(add_lanes::<f32> as Product<f32>), &(add_lanes::<f64> as Product<f64>)];
    products
        .iter()
        .filter_map(|product| product.downcast_ref::<Product<F>>())
        .for_each(|add| add(out, matrix, vector));
}

fn add_lanes<T: Lane>(out: &mut [T], matrix: Strided<'_, T>, vector: &[T]) {
    if matrix.rows == 0 || matrix.columns == 0 {
        return;
    }
    let (out, vector) = (&mut out[..matrix.rows], &vector[..matrix.columns]);
    if matrix.column_stride == 1 && (matrix.columns > 1 || matrix.row_stride != 1) {
        add_dots(out, matrix.data, matrix.row_stride, vector);
    } else {
        add_combination(out, matrix.data, matrix.column_stride, vector);
    }
}

simd_function! {
    /// Σ a[i]·b[i], for a line that is short or in the cache. It has less overhead than `vector::dot`.
    pub(crate) fn line_dot<'a>(simd, a: &'a [f64], b: &'a [f64]) -> f64 {
        let ((a, a_rest), (b, b_rest)) = (S::as_simd_f64s(a), S::as_simd_f64s(&b[..a.len()]));
        let ((a, a_odd), (b, b_odd)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
        let mut sums = [simd.splat_f64s(0.0); 4];
        for (a, b) in a.iter().zip(b) {
            for i in 0..4 {
                sums[i] = simd.mul_add_e_f64s(a[i], b[i], sums[i]);
            }
        }
        for (&a, &b) in a_odd.iter().zip(b_odd) {
            sums[0] = simd.mul_add_e_f64s(a, b, sums[0]);
        }
        let halves = [simd.add_f64s(sums[0], sums[1]), simd.add_f64s(sums[2], sums[3])];
        let total = simd.reduce_sum_f64s(simd.add_f64s(halves[0], halves[1]));
        a_rest.iter().zip(b_rest).fold(total, |total, (a, b)| total + a * b)
    }
}

simd_function! {
    /// `out += factor · line`
    pub(crate) fn add_line<'a>(simd, out: &'a mut [f64], factor: f64, line: &'a [f64]) -> () {
        combine(simd, out, [line], [factor]);
    }
}

simd_function! {
    fn add_dots<'a, T: Lane>(simd, out: &'a mut [T], lines: &'a [T], stride: usize, vector: &'a [T]) -> () {
        let line = |index: usize| &lines[index * stride..][..vector.len()];
        // Lines from far apart make separate streams, which memory serves faster than one.
        let apart = out.len() / 4;
        for i in 0..apart {
            let group = [line(i), line(i + apart), line(i + 2 * apart), line(i + 3 * apart)];
            let dots = dots(simd, group, vector);
            for k in 0..4 {
                out[i + k * apart] += dots[k];
            }
        }
        for (i, out) in out.iter_mut().enumerate().skip(4 * apart) {
            *out += dots(simd, [line(i)], vector)[0];
        }
    }
}

#[inline(always)]
fn dots<S: Simd, T: Lane, const N: usize>(simd: S, lines: [&[T]; N], vector: &[T]) -> [T; N] {
    let (factors, rest) = (T::vectors::<S>(vector), T::rest::<S>(vector));
    let heads = vectors_of::<S, T, N>(lines, factors.len());
    let mut sums = [T::zero().splat(simd); N];
    for (index, &factor) in factors.iter().enumerate() {
        for i in 0..N {
            sums[i] = T::fused(simd, [heads[i][index], factor, sums[i]]);
        }
    }
    let mut dots = [T::zero(); N];
    for i in 0..N {
        dots[i] = T::total(simd, sums[i]);
    }
    for index in vector.len() - rest.len()..vector.len() {
        for i in 0..N {
            dots[i] += lines[i][index] * vector[index];
        }
    }
    dots
}

/// [`add_combination`] for lines of fewer entries than `N` vectors, whose sums stay in registers. It reads on
/// past the end of a line, so it leaves out the last few, and returns how many it has done.
#[inline(always)]
fn combine_short<S: Simd, T: Lane, const N: usize>(
    simd: S,
    out: &mut [T],
    (lines, stride): (&[T], usize),
    factors: &[T],
) -> usize {
    let len = N * size_of::<T::Vector<S>>() / size_of::<T>();
    // Two halves make separate streams, and separate chains of additions.
    let half = factors.len().min(lines.len().saturating_sub(len) / stride.max(1)) / 2;
    let mut sums = [[T::zero().splat(simd); N]; 2];
    for first in 0..half {
        for (sums, index) in sums.iter_mut().zip([first, first + half]) {
            if factors[index] != T::zero() {
                let line = &T::vectors::<S>(&lines[index * stride..][..len])[..N];
                for i in 0..N {
                    sums[i] = T::fused(simd, [line[i], factors[index].splat(simd), sums[i]]);
                }
            }
        }
    }
    let mut buffer = [T::zero(); 64];
    for sums in sums {
        T::vectors_mut::<S>(&mut buffer)[..N].copy_from_slice(&sums);
        out.iter_mut().zip(&buffer).for_each(|(out, &sum)| *out += sum);
    }
    2 * half
}

simd_function! {
    /// Takes four lines at a time, so that `out` is written a quarter as often, and skips those whose
    /// factor is zero.
    fn add_combination<'a, T: Lane>(
        simd, out: &'a mut [T], lines: &'a [T], stride: usize, factors: &'a [T]
    ) -> () {
        let done = match T::vectors::<S>(out).len() {
            0 => combine_short::<S, T, 1>(simd, out, (lines, stride), factors),
            1 => combine_short::<S, T, 2>(simd, out, (lines, stride), factors),
            2 => combine_short::<S, T, 3>(simd, out, (lines, stride), factors),
            3 => combine_short::<S, T, 4>(simd, out, (lines, stride), factors),
            _ => 0,
        };
        let (lines, factors) = (&lines[done * stride..], &factors[done..]);
        let (len, apart) = (out.len(), factors.len() / 4);
        let line = |index: usize| &lines[index * stride..][..len];
        for i in 0..apart {
            let [a, b, c, d] = [i, i + apart, i + 2 * apart, i + 3 * apart];
            let scales = [factors[a], factors[b], factors[c], factors[d]];
            if scales[0] != T::zero() && scales[1] != T::zero() && scales[2] != T::zero() && scales[3] != T::zero() {
                combine(simd, out, [line(a), line(b), line(c), line(d)], scales);
                continue;
            }
            for (index, factor) in [a, b, c, d].into_iter().zip(scales) {
                if factor != T::zero() {
                    combine(simd, out, [line(index)], [factor]);
                }
            }
        }
        for (index, &factor) in factors.iter().enumerate().skip(4 * apart) {
            combine(simd, out, [line(index)], [factor]);
        }
    }
}

/// The first `count` vectors of each line.
#[inline(always)]
fn vectors_of<S: Simd, T: Lane, const N: usize>(
    lines: [&[T]; N],
    count: usize,
) -> [&[T::Vector<S>]; N] {
    let mut vectors = [&[][..]; N];
    for i in 0..N {
        vectors[i] = &T::vectors::<S>(lines[i])[..count];
    }
    vectors
}

#[inline(always)]
fn combine<S: Simd, T: Lane, const N: usize>(
    simd: S,
    out: &mut [T],
    lines: [&[T]; N],
    factors: [T; N],
) {
    let (len, whole) = (out.len(), out.len() - T::rest::<S>(out).len());
    let (head, rest) = out.split_at_mut(whole);
    let head = T::vectors_mut::<S>(head);
    let heads = vectors_of::<S, T, N>(lines, head.len());
    let mut scales = [T::zero().splat(simd); N];
    for i in 0..N {
        scales[i] = factors[i].splat(simd);
    }
    for (index, out) in head.iter_mut().enumerate() {
        for i in 0..N {
            *out = T::fused(simd, [heads[i][index], scales[i], *out]);
        }
    }
    for (index, out) in (len - rest.len()..).zip(rest) {
        let mut sum = lines[0][index] * factors[0];
        for i in 1..N {
            sum += lines[i][index] * factors[i];
        }
        *out += sum;
    }
}

/// Σx², shared between threads.
pub(crate) fn sum_of_squares(values: Floats<'_>) -> f64 {
    match values {
        Floats::Double(all) => sum_pieces(all.len(), |part| squares_in_streams(&all[part])),
        Floats::Single(all) => sum_over(all, all, |x, _| x * x).into(),
    }
}

simd_function! {
    /// It reads four streams, so it runs at the speed of memory.
    fn squares_in_streams<'a>(simd, values: &'a [f64]) -> f64 {
        let vectors = S::as_simd_f64s(values).0;
        let (apart, mut sums) = (vectors.len() / 4, [simd.splat_f64s(0.0); 4]);
        for i in 0..apart {
            for k in 0..4 {
                let vector = vectors[i + k * apart];
                sums[k] = simd.mul_add_e_f64s(vector, vector, sums[k]);
            }
        }
        let sum = simd.add_f64s(simd.add_f64s(sums[0], sums[1]), simd.add_f64s(sums[2], sums[3]));
        let rest = &values[4 * apart * S::F64_LANES..];
        rest.iter().fold(simd.reduce_sum_f64s(sum), |sum, x| sum + x * x)
    }
}

/// The sum of vectors of equal length, added in order.
pub(crate) fn sum_of(parts: Vec<Vec<f64>>) -> Vec<f64> {
    let add = |mut sum: Vec<f64>, part: Vec<f64>| {
        add_line(&mut sum, 1.0, &part);
        sum
    };
    parts.into_iter().reduce(add).unwrap_or_default()
}
