//! Factorisations and iterations for symmetric positive semidefinite systems.

pub(crate) mod cholesky;
mod conjugate;
pub(crate) mod qr;
mod semidefinite;
mod updatable;

pub(crate) use conjugate::ConjugateGradients;
pub(crate) use semidefinite::Semidefinite;
pub(crate) use updatable::UpdatableFactor;
