//! Linear models in one call, and the paper's softmax loss.
//!
//! Each model is a few lines of [`autodiff`](crate::autodiff) graph, minimised by
//! [`Newton`](crate::Newton), so features need no scaling. Features are a dense matrix, used in
//! place if it is contiguous, or a `sprs` matrix. Every objective is a sum over the rows, not a
//! mean, plus (l2/2)·‖w‖².

mod coefficients;
mod least_squares;
mod linear;
mod logistic;
mod multinomial;
mod origin;
mod poisson;
mod softmax;

pub use least_squares::{LeastSquares, LeastSquaresFit};
pub use logistic::{Logistic, LogisticFit};
pub use multinomial::{Multinomial, MultinomialFit};
pub use poisson::{Poisson, PoissonFit};
pub use softmax::SoftmaxLoss;
