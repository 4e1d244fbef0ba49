//! What a run gets from the program that embeds it: functions and futures.
//!
//! Invariant: a host's future is polled only on the host's own thread or task, whichever worker awaits it. For as long
//! as it exists it counts as work outside the run, so that its waiter is not taken to be deadlocked.

use crate::primitives::{Call, Outcome, Primitive, reads, takes};
use crate::runtime::promise::{self, Promise};
use crate::runtime::run::Run;
use crate::runtime::{Fault, Worker};
use crate::threads::executor::Spawned;
use crate::values::{NONE, boolean};
use retroframe_compiler::program::ClassId;
use retroframe_heap::Value;
use std::pin::Pin;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex, PoisonError, Weak};

pub trait Host: Send + Sync {
    /// Runs the function that has this number. It may move its arguments out.
    fn call(self: Arc<Self>, index: usize, call: &Call<'_>, args: &mut [Value]) -> Outcome;
}

/// Turns what a host's future gave into a value.
pub type Completion = Box<dyn FnOnce(&Call<'_>) -> Outcome + Send>;
pub type HostFuture = Pin<Box<dyn Future<Output = Completion> + Send>>;

struct Pending {
    future: Spawned,
    /// Whether the thread that waits for it also polls it.
    is_polled_here: bool,
    completion: Arc<Mutex<Option<Completion>>>,
    /// Kept once there is a completion.
    promise: Arc<Promise>,
    run: Weak<Run>,
}

impl Drop for Pending {
    fn drop(&mut self) {
        self.run.upgrade().inspect(|run| _ = run.pool.outside_work.fetch_sub(1, SeqCst));
    }
}

/// A value for Core's `hostAwait`.
pub(crate) fn pending(worker: &Worker, future: HostFuture) -> Value {
    worker.run.pool.outside_work.fetch_add(1, SeqCst);
    let (completion, promise, run) =
        (Arc::<Mutex<_>>::default(), Arc::<Promise>::default(), Arc::downgrade(&worker.run));
    let (executor, shared) = (worker.other_executor(), (completion.clone(), promise.clone(), run.clone()));
    let future = executor.as_ref().unwrap_or_else(|| worker.run.executor()).spawn(async move {
        let (ready, (completion, promise, run)) = (future.await, shared);
        *completion.lock().unwrap_or_else(PoisonError::into_inner) = Some(ready);
        run.upgrade().inspect(|run| promise.keep(run, promise::Outcome::Value));
    });
    let pending = Pending { future, is_polled_here: executor.is_none(), completion, promise, run };
    worker.mutator.foreign_of_class(ClassId::CELL.0 as u16, pending)
}

pub(crate) const PRIMITIVES: &[Primitive] = &[
    takes("hostCall", call_host).observable(),
    reads("hostPoll", poll).observable(),
    reads("hostIsReady", |_, args| Ok(boolean(pending_in(args).promise.outcome().is_some()))),
    reads("hostResult", result),
];

fn call_host(call: &Call<'_>, args: &mut [Value]) -> Outcome {
    let (Some(host), [index, args @ ..]) = (&call.worker.run.host, args) else {
        return Err(Fault::error("the run has no host"));
    };
    call.worker.check_limits()?;
    let outcome = host.clone().call(index.as_int().unwrap_or_default() as usize, call, args);
    call.worker.check_limits().and(outcome)
}

fn pending_in(args: &[Value]) -> &Pending {
    args[0].as_foreign().expect("only the wrapper of an async function awaits")
}

fn poll(_: &Call<'_>, args: &[Value]) -> Outcome {
    let Pending { future, is_polled_here, promise, .. } = pending_in(args);
    if *is_polled_here {
        future.poll()
    } else {
        future.wake()
    }
    if promise.outcome().is_some() { Ok(NONE) } else { Err(Fault::Wait(promise.clone(), None)) }
}

fn result(call: &Call<'_>, args: &[Value]) -> Outcome {
    let completion = pending_in(args).completion.lock().unwrap_or_else(PoisonError::into_inner).take();
    let outcome = completion.expect("Core reads a result once, when it is ready")(call);
    call.worker.check_limits().and(outcome)
}
