//! Conversions from the arrays of each ndarray version.

use super::Data;
use super::shape::Shape;
use super::store::{Store, Values};
use crate::kernel::Real;

fn shape_of(axes: &[usize]) -> Shape {
    Shape::from_axes(axes).unwrap_or(Shape::SCALAR)
}

/// The two versions have the same methods, but no trait in common.
macro_rules! from_dense {
    ($ndarray:ident: $($dimension:ident),*) => {$(
        impl<'a, 'b: 'a, F: Real> From<$ndarray::ArrayView<'b, F, $ndarray::$dimension>>
            for Data<'a, F>
        {
            fn from(mut view: $ndarray::ArrayView<'b, F, $ndarray::$dimension>) -> Self {
                let shape = shape_of(view.shape());
                for (flipped, oriented) in [(false, view), (true, view.reversed_axes())] {
                    if let Some(values) = oriented.to_slice() {
                        return Self::dense(shape, Values::Stored(Store::Borrowed(values)), flipped);
                    }
                }
                for axis in (0..view.ndim()).map($ndarray::Axis) {
                    if view.stride_of(axis) == 0 && view.len_of(axis) > 1 {
                        view.collapse_axis(axis, 0);
                    }
                }
                let values = Values::copied(view.iter().copied(), shape_of(view.shape()), shape);
                Self::dense(shape, values, false)
            }
        }

        impl<'a, 'b: 'a, F: Real, S: $ndarray::Data<Elem = F>>
            From<&'b $ndarray::ArrayBase<S, $ndarray::$dimension>> for Data<'a, F>
        {
            fn from(array: &'b $ndarray::ArrayBase<S, $ndarray::$dimension>) -> Self {
                array.view().into()
            }
        }

        impl<F: Real> From<$ndarray::Array<F, $ndarray::$dimension>> for Data<'_, F> {
            fn from(array: $ndarray::Array<F, $ndarray::$dimension>) -> Self {
                let shape = shape_of(array.shape());
                let flipped = !array.is_standard_layout() && array.t().is_standard_layout();
                if !flipped && !array.is_standard_layout() {
                    return Self::owned(shape, array.iter().copied().collect());
                }
                let (mut values, offset) = array.into_raw_vec_and_offset();
                values.drain(..offset.unwrap_or(0));
                values.truncate(shape.len());
                Self { flipped, ..Self::owned(shape, values) }
            }
        }
    )*};
}
from_dense!(ndarray: Ix1, Ix2);
#[cfg(feature = "ndarray_v0_17")]
from_dense!(ndarray_v0_17: Ix1, Ix2);

#[cfg(feature = "ndarray_v0_17")]
impl<'a, 'b: 'a, F: Real, D: ndarray_v0_17::Dimension> From<&'b ndarray_v0_17::ArrayRef<F, D>>
    for Data<'a, F>
where
    Self: From<ndarray_v0_17::ArrayView<'b, F, D>>,
{
    fn from(array: &'b ndarray_v0_17::ArrayRef<F, D>) -> Self {
        array.view().into()
    }
}
