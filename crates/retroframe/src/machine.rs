//! Machines: a program's state between calls, and its limits.
//!
//! Invariant: outside a session a machine has no thread, no task and no checkpoint, and its state is published.

use crate::asynchronous::Rendezvous;
use crate::publishing::Publisher;
use crate::session::Origin;
use crate::tenancy::Tenancy;
use crate::{Arguments, FromScript, Limits, Result, Session, Usage, lock};
use retroframe_heap::Shared;
use retroframe_vm::Canceller;
use std::any::Any;
use std::fmt;
use std::sync::{Arc, Mutex};

/// Runs one [`Program`](crate::Program) within [`Limits`]. It can move between threads between calls.
///
/// Machines share nothing that a script can see. After any error, a limit included, a machine is ready for the next
/// call.
pub struct Machine {
    pub(crate) tenancy: Arc<Tenancy>,
    pub(crate) limits: Limits,
    /// Unset stands for None.
    pub(crate) state: Shared,
    pub(crate) publisher: Publisher,
    pub(crate) data: Option<Arc<dyn Any + Send + Sync>>,
    pub(crate) cancel: CancelHandle,
    /// Those of the last session.
    pub(crate) traces: Vec<retroframe_vm::Trace>,
    pub(crate) printed_misuse: Option<&'static str>,
    pub(crate) usage: Usage,
    /// Set while a session on another thread has the state.
    pub(crate) rendezvous: Option<Arc<Rendezvous>>,
}

impl Machine {
    pub(crate) fn new(tenancy: Arc<Tenancy>, limits: Limits) -> Machine {
        Machine {
            tenancy,
            limits,
            state: Shared::default(),
            publisher: Publisher::default(),
            data: None,
            cancel: CancelHandle::new(),
            traces: Vec::new(),
            printed_misuse: None,
            usage: Usage::default(),
            rendezvous: None,
        }
    }

    /// Runs the program's statements, in a session of their own. See [`Session::run`].
    pub fn run<R: FromScript>(&mut self, inputs: impl Arguments) -> Result<R> {
        self.enter().run(inputs)
    }

    /// Calls one of the program's functions, in a session of its own. See [`Session::call`].
    pub fn call<R: FromScript>(&mut self, function: &str, arguments: impl Arguments) -> Result<R> {
        self.enter().call(function, arguments)
    }

    /// Starts a session on this thread, and with it the time and the steps that the limits allow.
    pub fn enter(&mut self) -> Session<'_> {
        self.enter_with(self.limits.clone())
    }

    /// Starts a session that has these limits in place of the machine's. The state counts against their memory.
    pub fn enter_with(&mut self, limits: Limits) -> Session<'_> {
        self.wait_for_twin();
        Session::new(self, limits, Origin::Thread)
    }

    /// The limits that it was made with.
    pub fn limits(&self) -> Limits {
        self.limits.clone()
    }

    /// What the last session used.
    pub fn usage(&self) -> Usage {
        self.usage
    }

    /// Gives host functions something of this machine's own, through [`Context::data`](crate::Context::data).
    pub fn set_data(&mut self, data: impl Any + Send + Sync) {
        self.data = Some(Arc::new(data));
    }

    /// What [`set_data`](Self::set_data) was given, if it is a `T`.
    pub fn data<T: Any>(&self) -> Option<&T> {
        self.data.as_deref()?.downcast_ref()
    }

    /// A way to stop this machine from another thread. To stop just one call, use [`Session::cancel_handle`].
    pub fn cancel_handle(&self) -> CancelHandle {
        self.cancel.clone()
    }

    /// What counts against the memory limit now: the state, and the [`Value`](crate::Value)s that the host holds.
    pub fn memory_bytes(&self) -> usize {
        self.tenancy.budget.used_bytes()
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        self.tenancy.release_state(std::mem::take(&mut self.state));
    }
}

impl fmt::Debug for Machine {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Machine").field("limits", &self.limits).finish_non_exhaustive()
    }
}

/// Stops a [`Machine`], or one [`Session`], from any thread.
#[derive(Clone)]
pub struct CancelHandle(Arc<Mutex<Target>>);

#[derive(Default)]
enum Target {
    #[default]
    Idle,
    /// The next session.
    Pending,
    Running(Canceller),
}

impl CancelHandle {
    pub(crate) fn new() -> CancelHandle {
        CancelHandle(Arc::default())
    }

    /// Ends a session with [`ErrorKind::Cancelled`](crate::ErrorKind::Cancelled).
    ///
    /// A session's handle does nothing once that session is over. A machine's ends whichever session it has, or if it
    /// has none then its next, so a request that comes just before the start is not lost.
    pub fn cancel(&self) {
        match &mut *lock(&self.0) {
            Target::Running(canceller) => canceller.cancel(),
            target => *target = Target::Pending,
        }
    }

    pub(crate) fn attach(&self, canceller: Canceller) {
        let target = &mut *lock(&self.0);
        if matches!(target, Target::Pending) {
            canceller.cancel();
        }
        *target = Target::Running(canceller);
    }

    pub(crate) fn detach(&self) {
        *lock(&self.0) = Target::Idle;
    }
}

impl fmt::Debug for CancelHandle {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("CancelHandle").finish_non_exhaustive()
    }
}
