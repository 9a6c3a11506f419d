//! The raw little-endian arrays that `driver.py` writes.

use crate::{Fallible, Request};
use delta_secant::Real;
use ndarray::{Array2, ShapeBuilder};
use sprs::CsMat;
use std::path::Path;

pub enum Features<F = f64> {
    Dense(Array2<F>),
    Sparse(CsMat<F>),
}

pub fn narrow<F: Real>(number: f64) -> F {
    F::from_f64(number).unwrap_or(F::nan())
}

pub fn write(path: &Path, values: &[f64]) -> Fallible<()> {
    Ok(std::fs::write(path, values.iter().flat_map(|x| x.to_le_bytes()).collect::<Vec<u8>>())?)
}

impl Request {
    /// `None` if the problem has no such array.
    pub fn read<T>(&self, name: &str, convert: fn(f64) -> T) -> Option<Vec<T>> {
        let bytes = std::fs::read(self.folder.join(name)).ok()?;
        Some(bytes.as_chunks::<8>().0.iter().map(|&x| convert(f64::from_le_bytes(x))).collect())
    }

    pub fn features<F: Real>(&self) -> Fallible<Features<F>> {
        let (values, shape) = (self.read("values", narrow).ok_or("no values")?, self.shape);
        let indices = |name: &str| self.read(name, |index| index as usize).unwrap_or_default();
        Ok(match self.layout.as_str() {
            "csr" => {
                Features::Sparse(CsMat::new(shape, indices("starts"), indices("indices"), values))
            }
            "csc" => Features::Sparse(CsMat::new_csc(
                shape,
                indices("starts"),
                indices("indices"),
                values,
            )),
            order => {
                Features::Dense(Array2::from_shape_vec(shape.set_f(order == "columns"), values)?)
            }
        })
    }
}
