//! Our own argmin solvers, which can probe along a line more cheaply than argmin's.
//!
//! A solver is a direction plus a line search. [`Descent`] is the one loop for unconstrained
//! problems; [`FrankWolfe`] works on a [`FeasibleSet`]. Observers, timeouts and checkpoints work as
//! for any argmin solver.

mod bounds;
mod compiled;
mod constrained;
mod descent;
mod frank_wolfe;
mod interior;
mod minimize;
mod position;
mod queries;
mod route;
mod segment;
mod sets;
mod standard;
mod state;

pub use descent::{
    Descent, Lbfgs, LbfgsDirection, Newton, NewtonDirection, SteepestDescent, SteepestDirection,
};
pub use frank_wolfe::FrankWolfe;
pub use minimize::{Minimizer, minimize};
pub use sets::{BoxSet, FeasibleSet, L1Ball, L2Ball, Simplex};

pub use crate::objective::{
    FromCost, FromFn, FromFns, FromSharedFn, from_cost, from_fn, from_fns, from_shared_fn,
};
pub use crate::report::{Minimum, Progress, Report, Stop};
