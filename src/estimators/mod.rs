//! The [`models`](crate::models) as linfa estimators, for its cross-validation and metrics.
//!
//! A model's `params()` gives its settings without data. They implement linfa's `Fit` on a `Dataset`,
//! with its weights and with labels of any ordered type, and the result implements `Predict`. The
//! feature `linfa` does this for linfa 0.8 and 0.9; `linfa_v0_8` and `linfa_v0_9` do it for one.
//!
#![cfg_attr(feature = "linfa_v0_8", doc = "```")]
#![cfg_attr(not(feature = "linfa_v0_8"), doc = "```ignore")]
//! # use linfa_v0_8 as linfa;
//! use delta_secant::Error;
//! use delta_secant::models::Multinomial;
//! use linfa::prelude::*;
//!
//! let names = ["setosa", "versicolor", "virginica"];
//! let mut irises = linfa_datasets::iris().map_targets(|&species| names[species]);
//!
//! let fitted = Multinomial::params().with_l2(1.0)?.fit(&irises)?;
//! assert_eq!(fitted.predict(&irises)[0], "setosa");
//!
//! let candidates = [Multinomial::params().with_l2(1.0)?, Multinomial::params().with_l2(30.0)?];
//! let accuracies = irises.cross_validate_single::<_, Error, _, _, _>(5, &candidates, |predicted, truth| {
//!     Ok(predicted.confusion_matrix(truth)?.accuracy())
//! })?;
//! // As scikit-learn's `cross_val_score` with `KFold(5)`.
//! assert!((accuracies[0] - 139.0 / 150.0).abs() < 1e-6 && (accuracies[1] - 83.0 / 150.0).abs() < 1e-6);
//! # Ok::<(), Error>(())
//! ```

mod traits;

mod params;

mod fitted;

pub use fitted::Fitted;
pub use params::Params;
