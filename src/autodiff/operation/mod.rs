//! The primitive operations of a graph, each with its value and two derivatives.

mod cumulative;
pub(super) mod definite;
pub(super) mod derivative;
pub(super) mod elementwise;
pub(super) mod primitive;
pub(super) mod reduction;
pub(super) mod view;
