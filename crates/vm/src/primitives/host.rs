//! What a run gets from the program that embeds it: functions and futures.
//!
//! Invariant: a host's future is polled only by the task that awaits it. For as long as it exists it counts as work
//! outside the run, so that its waiter is not taken to be deadlocked.

use crate::primitives::{Call, Outcome, Primitive, reads, takes};
use crate::runtime::promise::{self, Promise};
use crate::runtime::run::Run;
use crate::runtime::{Fault, Worker};
use crate::values::{NONE, boolean};
use retroframe_compiler::program::ClassId;
use retroframe_heap::Value;
use std::pin::Pin;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::task::{Context, Poll, Wake, Waker};

pub trait Host: Send + Sync {
    /// Runs the function that has this number. It may move its arguments out.
    fn call(self: Arc<Self>, index: usize, call: &Call<'_>, args: &mut [Value]) -> Outcome;
}

/// Turns what a host's future gave into a value.
pub type Completion = Box<dyn FnOnce(&Call<'_>) -> Outcome + Send>;
pub type HostFuture = Pin<Box<dyn Future<Output = Completion> + Send>>;

enum Progress {
    Running(HostFuture),
    Ready(Completion),
    Taken,
}

struct Pending {
    progress: Mutex<Progress>,
    run: Weak<Run>,
}

impl Drop for Pending {
    fn drop(&mut self) {
        self.run.upgrade().inspect(|run| _ = run.pool.outside_work.fetch_sub(1, SeqCst));
    }
}

struct Wakeup {
    promise: Arc<Promise>,
    run: Weak<Run>,
}

impl Wake for Wakeup {
    fn wake(self: Arc<Self>) {
        self.run.upgrade().inspect(|run| self.promise.keep(run, promise::Outcome::Value));
    }
}

/// A value for Core's `hostAwait`.
pub(crate) fn pending(worker: &Worker, future: HostFuture) -> Value {
    worker.run.pool.outside_work.fetch_add(1, SeqCst);
    let pending = Pending { progress: Mutex::new(Progress::Running(future)), run: Arc::downgrade(&worker.run) };
    worker.mutator.foreign_of_class(ClassId::CELL.0 as u16, pending)
}

pub(crate) const PRIMITIVES: &[Primitive] = &[
    takes("hostCall", call_host).observable(),
    reads("hostPoll", poll).observable(),
    reads("hostIsReady", |_, args| Ok(boolean(matches!(*progress(&args[0]), Progress::Ready(_))))),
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

fn progress(pending: &Value) -> MutexGuard<'_, Progress> {
    let pending = pending.as_foreign::<Pending>().expect("only the wrapper of an async function awaits");
    pending.progress.lock().unwrap_or_else(PoisonError::into_inner)
}

fn poll(call: &Call<'_>, args: &[Value]) -> Outcome {
    let progress = &mut *progress(&args[0]);
    if let Progress::Running(future) = progress {
        let promise = Arc::<Promise>::default();
        let waker = Waker::from(Arc::new(Wakeup { promise: promise.clone(), run: Arc::downgrade(&call.worker.run) }));
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(completion) => *progress = Progress::Ready(completion),
            Poll::Pending => return Err(Fault::Wait(promise, None)),
        }
    }
    Ok(NONE)
}

fn result(call: &Call<'_>, args: &[Value]) -> Outcome {
    let Progress::Ready(completion) = std::mem::replace(&mut *progress(&args[0]), Progress::Taken) else {
        unreachable!("Core reads a result once, when it is ready")
    };
    let outcome = completion(call);
    call.worker.check_limits().and(outcome)
}
