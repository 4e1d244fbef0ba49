//! Sessions that a host awaits.
//!
//! Such a session runs on a spare thread, as a *twin* of its machine that has the machine's state. The awaiting task
//! polls the futures of the host's functions, so they are within whatever runtime it is.
//!
//! Invariant: a machine takes its state back from its twin before its next session, however the last one was left.

use crate::session::Origin;
use crate::{Arguments, CancelHandle, Error, ErrorKind, FromScript, Limits, Machine, Result, Session, lock};
use retroframe_vm::host::{Executor, run_on_spare_thread};
use std::future::poll_fn;
use std::mem::take;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, Condvar, Mutex, PoisonError, mpsc};
use std::task::Poll;

/// Where a twin comes back to.
#[derive(Default)]
pub(crate) struct Rendezvous {
    twin: Mutex<Option<Machine>>,
    has_twin: Condvar,
    executor: Arc<Executor>,
}

/// A twin at work. Dropping this sends it back, also if it never got a thread.
struct Away {
    twin: Option<Machine>,
    rendezvous: Arc<Rendezvous>,
}

impl Drop for Away {
    fn drop(&mut self) {
        *lock(&self.rendezvous.twin) = self.twin.take();
        self.rendezvous.has_twin.notify_one();
        self.rendezvous.executor.wake_owner();
    }
}

struct CancelOnDrop(CancelHandle);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

impl Machine {
    /// Like [`call`](Self::call), but does not block. See [`enter_async`](Self::enter_async).
    pub async fn call_async<R: FromScript + Send + 'static>(
        &mut self,
        function: &str,
        arguments: impl Arguments + Send + 'static,
    ) -> Result<R> {
        let function = function.to_owned();
        self.enter_async(self.limits.clone(), move |session| session.call(&function, arguments)).await
    }

    /// Lets `work` use a session with these limits, on another thread, so that the caller's executor is not blocked.
    ///
    /// Dropping the future cancels the session, and does not wait for it; the machine's next session does. The futures
    /// of [async functions](crate::EngineBuilder::async_function) are polled by the task that awaits this one.
    ///
    /// ```
    /// # use retroframe::{Engine, Limits, Source};
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> retroframe::Result<()> {
    /// let mut machine = Engine::new().compile(Source::expression("sum", "1..100 | sum"))?.machine(Limits::new())?;
    /// let total: f64 = machine.enter_async(Limits::new().steps(1000), |session| session.run(())).await?;
    /// assert_eq!(total, 5050.0);
    /// # Ok(()) }
    /// ```
    pub async fn enter_async<T: Send + 'static>(
        &mut self,
        limits: Limits,
        work: impl FnOnce(&mut Session<'_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.await_twin().await;
        let (rendezvous, cancel) = (Arc::<Rendezvous>::default(), CancelHandle::new());
        let mut away = Away { twin: Some(self.twin()), rendezvous: rendezvous.clone() };
        let (origin, _on_drop) = (Origin::Task(rendezvous.executor.clone()), CancelOnDrop(cancel.clone()));
        let (sender, outcome) = mpsc::sync_channel(1);
        self.rendezvous = Some(rendezvous);
        run_on_spare_thread(move || {
            let Some(twin) = &mut away.twin else { return };
            _ = sender.send(catch_unwind(AssertUnwindSafe(|| {
                let mut session = Session::new(twin, limits, origin);
                cancel.attach(session.vm().canceller());
                work(&mut session)
            })));
        })?;
        self.await_twin().await;
        match outcome.try_recv() {
            Ok(outcome) => outcome.unwrap_or_else(|panic| resume_unwind(panic)),
            Err(_) => Err(Error::new(ErrorKind::Internal, "Retroframe has a bug: a session ended with no outcome")),
        }
    }

    fn twin(&mut self) -> Machine {
        let mut twin = Machine::new(self.tenancy.clone(), self.limits.clone());
        (twin.state, twin.data, twin.cancel) = (take(&mut self.state), self.data.clone(), self.cancel.clone());
        twin.publisher = take(&mut self.publisher);
        twin
    }

    async fn await_twin(&mut self) {
        let Some(rendezvous) = self.rendezvous.clone() else { return };
        let twin = poll_fn(|context| {
            rendezvous.executor.set_owner(context.waker());
            rendezvous.executor.poll_woken();
            lock(&rendezvous.twin).take().map_or(Poll::Pending, Poll::Ready)
        });
        self.take_back(twin.await);
    }

    /// Blocks until a session whose future was dropped has stopped.
    #[inline]
    pub(crate) fn wait_for_twin(&mut self) {
        let Some(rendezvous) = self.rendezvous.take() else { return };
        let waited = rendezvous.has_twin.wait_while(lock(&rendezvous.twin), |twin| twin.is_none());
        let twin = waited.unwrap_or_else(PoisonError::into_inner).take();
        twin.into_iter().for_each(|twin| self.take_back(twin));
    }

    fn take_back(&mut self, mut twin: Machine) {
        (self.state, self.traces, self.usage) = (take(&mut twin.state), take(&mut twin.traces), twin.usage);
        (self.publisher, self.rendezvous) = (take(&mut twin.publisher), None);
    }
}
