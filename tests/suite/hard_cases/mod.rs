//! Situations that users of optimisers run into, across every search, solver and model that they
//! apply to.

mod conditioning;
mod descent;
mod hostile;
mod line;
mod models;
mod runners;
mod scalar;
