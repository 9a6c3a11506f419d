//! SVG figures of loss against queries, of weights along a path and of held-out losses, drawn with plotters.
//!
//! ```
//! use delta_secant::models::SoftmaxLoss;
//! use delta_secant::trace::Recorder;
//!
//! let (loss, recorder) = (SoftmaxLoss::new(0).logarithm(), Recorder::new("L-BFGS"));
//! delta_secant::minimize(&recorder.wrap(loss.clone()), loss.start())?;
//! # let folder = tempfile::tempdir().unwrap();
//! # let path = folder.path().join("loss.svg");
//! delta_secant::plot::plot_traces(path, "Softmax loss", &[recorder.trace()])?;
//! # Ok::<(), delta_secant::Error>(())
//! ```

mod axis;
mod canvas;
mod path;
mod traces;
mod validation;

pub use path::plot_path;
pub use traces::{plot_panels, plot_traces};
pub use validation::plot_cross_validation;
