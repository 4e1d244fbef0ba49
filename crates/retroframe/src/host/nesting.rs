//! Sessions inside a host function.
//!
//! The caller's task is suspended in native code, so an inner session is a run of its own, on the same thread. It spends
//! the caller's memory, time and steps, and a limit or a cancellation stops both.

use super::Hosting;
use crate::session::Origin;
use crate::tenancy::Tenancy;
use crate::{Error, Machine, Result, Session};
use retroframe_vm::{Fault, Limit, Worker};
use std::sync::Arc;

/// Each level of script, host, script takes native stack, which no limit counts.
const MAX_NESTING: usize = 8;

impl Hosting {
    /// Lets `work` use a session on the machine that `worker` is running, but not its state.
    pub fn reenter<T>(&self, worker: &Worker, work: impl FnOnce(&mut Session<'_>) -> Result<T>) -> Result<T> {
        self.nest(worker, self.tenancy.clone(), |session| {
            let outcome = work(session);
            // No handler may see a panic, however deep.
            if let Some(message) = session.hosting.panic.get() {
                _ = self.panic.set(message.clone());
                worker.stop(Limit::Cancelled);
            }
            outcome
        })
    }

    /// Lets `work` use a session on a new machine, with this one's data.
    pub(super) fn nest<T>(
        &self,
        worker: &Worker,
        tenancy: Arc<Tenancy>,
        work: impl FnOnce(&mut Session<'_>) -> Result<T>,
    ) -> Result<T> {
        if self.depth == MAX_NESTING {
            return Err(Error::host(format!("scripts cannot be nested more than {MAX_NESTING} deep")));
        }
        let (limits, is_reentry) = (self.limits.clone().threads(1), Arc::ptr_eq(&tenancy, &self.tenancy));
        let mut machine = Machine::new(tenancy, limits.clone());
        machine.data = self.data.clone();
        let origin = Origin::Function { outer: worker.as_outer(), depth: self.depth + 1, is_reentry };
        let mut session = Session::new(&mut machine, limits, origin);
        let outcome = work(&mut session);
        // Even if `work` has swallowed the error.
        if let Err(Fault::Limit(limit)) = session.vm().worker().check_limits()
            && limit != Limit::Cancelled
        {
            worker.stop(limit);
        }
        outcome
    }
}
