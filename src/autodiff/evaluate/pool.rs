//! Workspaces on loan, so that a loss can be evaluated through `&self` from any thread.

use super::workspace::Workspace;
use crate::autodiff::analyse::program::Program;
use crate::kernel::Real;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// The lock is held only to take or return a workspace. Calls that overlap get one each, so they
/// neither wait nor deadlock; calls in turn get the same one, with its last point still in it.
#[derive(Debug)]
pub(crate) struct Pool<F>(Mutex<Vec<Workspace<F>>>);

impl<F: Real> Pool<F> {
    pub fn new() -> Self {
        Self(Mutex::default())
    }

    #[inline]
    fn idle(&self) -> MutexGuard<'_, Vec<Workspace<F>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    #[inline]
    pub fn take(&self, program: &Program<'_, F>) -> Workspace<F> {
        let idle = self.idle().pop();
        idle.unwrap_or_else(|| Workspace::new(program))
    }

    #[inline]
    pub fn put_back(&self, workspace: Workspace<F>) {
        self.idle().push(workspace);
    }
}
