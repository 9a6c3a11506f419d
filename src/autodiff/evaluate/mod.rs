//! The passes over a finished graph: values, gradients, Hessians, and the restriction to a line.

pub(super) mod line;
pub(super) mod linear_model;
pub(super) mod pool;
pub(super) mod workspace;
