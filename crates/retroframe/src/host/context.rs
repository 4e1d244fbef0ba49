//! What a host function can ask of the machine that called it.

use super::Hosting;
use crate::convert::Bridge;
use crate::tenancy::Tenancy;
use crate::{Error, ErrorKind, FromScript, IntoScript, Object, Program, Result, Session, UndoCause, Value};
use retroframe_vm::values::NONE;
use retroframe_vm::{Fault, Worker};
use std::any::Any;
use std::cell::Cell;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::sync::Arc;

/// The circumstances of a host function's call. Name it as the closure's first parameter to get it.
pub struct Context<'call> {
    pub(super) hosting: &'call Arc<Hosting>,
    pub(super) worker: &'call Worker,
    /// The function's number.
    pub(super) index: usize,
}

impl Context<'_> {
    /// What [`Machine::set_data`](crate::Machine::set_data) was given. Fails unless that is a `T`.
    pub fn data<T: Any>(&self) -> Result<&T> {
        let data = self.hosting.data.as_deref().and_then(|data| data.downcast_ref());
        data.ok_or_else(|| Error::new(ErrorKind::Usage, "the machine lacks the data that this function needs"))
    }

    /// Fails if the session has been cancelled or has reached a limit. For functions that take long.
    pub fn check_limits(&self) -> Result<()> {
        self.worker.check_limits().map_err(|fault| self.error(fault))
    }

    /// Runs `undo` if what the script is doing now is rolled back, by an `attempt` or by a
    /// [`Checkpoint`](crate::Checkpoint). Otherwise it is dropped.
    ///
    /// Only attempts of the calling task count. A `future` or a part of a parallel loop is a task of its own.
    pub fn on_rollback(&self, undo: impl FnOnce() + 'static) -> Result<()> {
        // The trail must get to the callbacks that come after one that panics.
        let callback = |_: &_, _| _ = catch_unwind(AssertUnwindSafe(undo));
        self.worker.mutator.on_undo(&NONE, callback).map_err(|error| self.error(error.into()))
    }

    /// Runs `action` as soon as nothing can roll back what the script is doing now: when the outermost `attempt` or
    /// [`Checkpoint`](crate::Checkpoint) keeps its changes, or at once if there is none. A rollback drops it.
    ///
    /// The actions of one commit run oldest first. As for [`on_rollback`](Self::on_rollback), only the calling task counts.
    pub fn on_commit(&self, action: impl FnOnce() + 'static) -> Result<()> {
        /// The trail drops a callback that it can no longer run, and with it this.
        struct Pending<F: FnOnce()>(Cell<Option<F>>);
        impl<F: FnOnce()> Drop for Pending<F> {
            fn drop(&mut self) {
                _ = self.0.take().map(|action| catch_unwind(AssertUnwindSafe(action)));
            }
        }
        let pending = Rc::new(Pending(Cell::new(Some(action))));
        let on_trail = pending.clone();
        self.on_rollback(move || drop(on_trail.0.take())).inspect_err(|_| drop(pending.0.take()))
    }

    /// Makes a value of `object` for the script, and runs `undo` once: with [`UndoCause::Failure`] if what the script is
    /// doing now is rolled back, or with [`UndoCause::Collection`] if that value is freed first, on whichever thread.
    pub fn tie<T: Any + Send + Sync>(
        &self,
        object: Object<T>,
        undo: impl FnOnce(&T, UndoCause) + Send + 'static,
    ) -> Result<Value> {
        let mut bridge = self.bridge();
        let value = object.tied(&bridge, undo).map_err(|error| self.error(error.into()))?;
        Value::from_script(value, &mut bridge)
    }

    /// Computes `lambda @ argument`, for a lambda or a collection of the script's, within the caller's limits.
    ///
    /// The lambda runs as a task of its own, which cannot use a future that was made outside it. If the host function
    /// returns the lambda's error, the script gets that error as it was raised.
    pub fn apply<R: FromScript>(&self, lambda: &Value, argument: impl IntoScript) -> Result<R> {
        self.hosting.reenter(self.worker, |session| session.apply(lambda, argument))
    }

    /// Converts a value of the script's. A lazy collection is computed, as [`apply`](Self::apply) would do it.
    pub fn read<R: FromScript>(&self, value: &Value) -> Result<R> {
        let bridge = &mut self.bridge();
        R::from_script(value.into_script(bridge, 0)?, bridge)
    }

    /// Lets `work` use a new machine for `program`, on this thread and with this machine's data, *within this
    /// machine's limits*: the two spend the same memory, time and steps, and a limit or a cancellation stops both.
    pub fn nested<T>(&self, program: &Program, work: impl FnOnce(&mut Session<'_>) -> Result<T>) -> Result<T> {
        self.hosting.nest(self.worker, Tenancy::new(program, self.hosting.tenancy.budget.clone())?, work)
    }

    #[inline]
    pub(super) fn bridge(&self) -> Bridge<'_> {
        Bridge::for_call(self.worker, self.hosting)
    }

    fn error(&self, fault: Fault) -> Error {
        self.hosting.error(&self.worker.report(fault, None))
    }
}

impl fmt::Debug for Context<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Context").field("function", &self.hosting.name(self.index)).finish_non_exhaustive()
    }
}
