//! Reverse-mode autodiff over ndarray: write a loss once, get an argmin problem.
//!
//! The graph knows which nodes are affine in the parameters. So it can evaluate the loss along a
//! line without touching the data matrix. It can also prove the loss convex. Then
//! [`minimize`](crate::minimize) solves it with any kinks and bounds its gap, and it can have
//! [constraints](Constrained).
//!
//! ```
//! use delta_secant::autodiff::Graph;
//! use delta_secant::ndarray::array;
//!
//! let features = array![[1.0, 2.0], [2.0, 0.5], [3.0, 1.0], [4.0, 3.0]];
//! let targets = array![3.1, 2.4, 4.2, 6.9];
//!
//! let graph = Graph::new();
//! let (weights, bias) = (graph.parameter("weights", 2), graph.parameter("bias", ()));
//! let residuals = graph.constant(&features).dot(weights) + bias - graph.constant(&targets);
//! let loss = graph.loss(residuals.huber(1.0).sum() + weights.square().sum() * 0.01)?;
//! assert!(loss.curvature().is_convex());
//!
//! let found = delta_secant::minimize(&loss, loss.zeros())?;
//! assert!(found.report.converged());
//! println!("{}", loss.block("weights", &found.x)?);
//! # Ok::<(), delta_secant::Error>(())
//! ```

// From the top down: a module imports only from those below it.
mod check;

mod graph;

mod constrained;

mod inverse;

mod loss;

mod write;

mod compiled;

mod convex;

mod evaluate;

mod analyse;

mod operation;

pub use crate::data::Data;
pub use analyse::curvature::Curvature;
pub use check::{GradientCheck, check_gradient};
pub use constrained::Constrained;
pub use graph::Graph;
pub use loss::Loss;
pub use write::constraint::Constraint;
pub use write::expr::Expr;
pub use write::operand::Operand;
