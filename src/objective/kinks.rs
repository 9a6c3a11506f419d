//! What a convex loss tells a solver about its kinks.

/// A convex loss that knows where it is not differentiable.
pub trait Kinked<F> {}
