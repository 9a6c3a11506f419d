//! Factorisations and iterations for symmetric positive semidefinite systems.

pub(crate) mod cholesky;
mod conjugate;
pub(crate) mod qr;
mod updatable;

pub(crate) use conjugate::ConjugateGradients;
pub(crate) use updatable::UpdatableFactor;
