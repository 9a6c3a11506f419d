//! The raw little-endian arrays that `data.py` writes.

use crate::Fallible;
use ndarray::Array2;
use sprs::CsMat;
use std::path::Path;

pub enum Features {
    Dense(Array2<f64>),
    Sparse(CsMat<f64>),
}

fn read<T>(path: &Path, convert: fn([u8; 8]) -> T) -> Fallible<Vec<T>> {
    Ok(std::fs::read(path)?.as_chunks::<8>().0.iter().map(|&bytes| convert(bytes)).collect())
}

pub fn write(path: &Path, values: impl IntoIterator<Item = f64>) -> Fallible<()> {
    Ok(std::fs::write(path, values.into_iter().flat_map(f64::to_le_bytes).collect::<Vec<u8>>())?)
}

pub fn read_numbers(path: &Path) -> Fallible<Vec<f64>> {
    read(path, f64::from_le_bytes)
}

pub fn read_features(folder: &Path) -> Fallible<Features> {
    let indices = |name: &str| read(&folder.join(name), |bytes| u64::from_le_bytes(bytes) as usize);
    let (sizes, values) = (indices("shape")?, read_numbers(&folder.join("values"))?);
    let shape = (sizes[0], sizes[1]);
    Ok(if folder.join("starts").exists() {
        Features::Sparse(CsMat::new(shape, indices("starts")?, indices("indices")?, values))
    } else {
        Features::Dense(Array2::from_shape_vec(shape, values)?)
    })
}
