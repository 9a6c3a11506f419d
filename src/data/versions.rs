//! Moving arrays between the two versions of ndarray.

/// Converts an array of ndarray 0.16, such as a result of this crate, to one of ndarray 0.17.
///
/// An owned array in standard layout keeps its memory; a view is copied.
///
/// ```
/// use delta_secant::autodiff::Graph;
/// use delta_secant::ndarray_v0_17::{Array1, array};
/// use delta_secant::{IntoNdarray17, minimize};
///
/// let targets = array![1.0, 2.0];
/// let graph = Graph::new();
/// let loss = graph.loss((graph.parameter("x", 2) - &targets).norm_l1())?;
/// let x: Array1<f64> = minimize(&loss, array![0.0, 0.0])?.x.into_ndarray_17();
/// assert_eq!(x, targets);
/// # Ok::<(), delta_secant::Error>(())
/// ```
pub trait IntoNdarray17 {
    /// The owned array of ndarray 0.17 with the same shape.
    type Output;

    /// The same entries in ndarray 0.17.
    fn into_ndarray_17(self) -> Self::Output;
}

/// Converts an array of ndarray 0.17 to one of ndarray 0.16, which argmin's traits on a
/// [`Loss`](crate::autodiff::Loss) take.
///
/// An owned array in standard layout keeps its memory; a view is copied.
pub trait IntoNdarray16 {
    /// The owned array of ndarray 0.16 with the same shape.
    type Output;

    /// The same entries in ndarray 0.16.
    fn into_ndarray_16(self) -> Self::Output;
}

macro_rules! convert {
    ($trait:ident::$method:ident, $from:ident => $to:ident: $($dimension:ident),*) => {$(
        impl<T: Clone, S: $from::Data<Elem = T>> $trait for $from::ArrayBase<S, $from::$dimension> {
            type Output = $to::Array<T, $to::$dimension>;

            fn $method(self) -> Self::Output {
                let mut shape = <$to::$dimension as $to::Dimension>::zeros(self.ndim());
                self.shape().iter().enumerate().for_each(|(axis, &len)| shape[axis] = len);
                let entries = if self.is_standard_layout() {
                    let len = self.len();
                    let (mut entries, offset) = self.into_owned().into_raw_vec_and_offset();
                    entries.drain(..offset.unwrap_or(0));
                    entries.truncate(len);
                    entries
                } else {
                    self.iter().cloned().collect()
                };
                $to::Array::from_shape_vec(shape, entries).expect("there is an entry for each index")
            }
        }
    )*};
}
convert!(IntoNdarray17::into_ndarray_17, ndarray => ndarray_v0_17: Ix0, Ix1, Ix2, IxDyn);
convert!(IntoNdarray16::into_ndarray_16, ndarray_v0_17 => ndarray: Ix0, Ix1, Ix2, IxDyn);
