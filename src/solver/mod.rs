//! Our own argmin solvers, which can probe along a line more cheaply than argmin's.
//!
//! A solver is a direction plus a line search. [`Descent`] is the one loop for unconstrained
//! problems; [`FrankWolfe`] works on a [`FeasibleSet`]. Observers, timeouts and checkpoints work as
//! for any argmin solver.

mod bounds;
mod box_step;
mod conjugate;
mod convergence;
mod descent;
mod diagnosis;
mod direction;
mod frank_wolfe;
mod iterate;
mod kinks;
mod lbfgs;
mod minimize;
mod newton;
mod position;
mod report;
mod saddle;
mod segment;
mod sets;
mod settings;
mod stagnation;
mod stepper;
mod stored;
mod verdict;
mod watch;

pub use descent::Descent;
pub use direction::SteepestDirection;
pub use frank_wolfe::FrankWolfe;
pub use lbfgs::LbfgsDirection;
pub use minimize::{Minimizer, minimize};
pub use newton::NewtonDirection;
pub use report::{Minimum, Report, Stop};
pub use sets::{BoxSet, FeasibleSet, L1Ball, L2Ball, Simplex};
pub use settings::{Lbfgs, Newton, SteepestDescent};
pub use watch::Progress;

pub use crate::objective::{FromFn, FromFns, from_fn, from_fns};
