//! Linear models in one call, each fit with a proof of how good it is, and the paper's softmax loss.
//!
//! Every model minimises Σᵢ weightᵢ·lossᵢ + l1·‖w‖₁ + (l2/2)·‖w‖², with a free intercept. Features
//! are a dense matrix, used in place if it is contiguous, or a `sprs` matrix. A fit converges
//! whatever their units, but a penalty picks by them: see [`Model::with_standardization`].
//! The settings that all models share are on [`Model`], and what all fits share is on [`Fit`].
//!
//! ```
//! use delta_secant::models::LeastSquares;
//! use delta_secant::ndarray::array;
//!
//! let features = array![[1.0, 0.3], [2.0, -0.1], [3.0, 0.2], [4.0, 0.0]];
//! let lasso = LeastSquares::new(&features, &array![2.1, 3.9, 6.2, 7.8])?.with_l1(0.5)?.fit()?;
//! assert!(lasso.report().converged() && lasso.gap() < 1e-8);
//! assert_eq!(lasso.weights()[1], 0.0);
//! # Ok::<(), delta_secant::Error>(())
//! ```

mod checks;
mod design;
mod family;
mod fit;
mod fitted;
mod fitting;
mod graph;
mod job;
mod kind;
mod least_squares;
mod logistic;
mod model;
mod multinomial;
mod path;
mod penalty;
mod poisson;
mod quantile;
mod row_reader;
mod scaling;
mod sharded;
mod softmax;
mod summary;
mod svm;
mod tweedie;
mod validation;
mod watched;
mod whole;

pub use fitted::Fit;
pub use kind::{Classifier, Kind, SingleScore};
pub use least_squares::{LeastSquares, LeastSquaresFit, LeastSquaresKind};
pub use logistic::{Logistic, LogisticFit, LogisticKind};
pub use model::Model;
pub use multinomial::{Multinomial, MultinomialFit, MultinomialKind};
pub use path::Path;
pub use poisson::{Poisson, PoissonFit, PoissonKind};
pub use quantile::{Quantile, QuantileFit, QuantileKind};
pub use sharded::Sharded;
pub use softmax::SoftmaxLoss;
pub use summary::Summary;
pub use svm::{Svm, SvmFit, SvmKind};
pub use tweedie::{Tweedie, TweedieFit, TweedieKind};
pub use validation::{CrossValidation, Folds};
pub use watched::Watched;
