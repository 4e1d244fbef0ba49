//! Polls futures in one place, whichever threads start them and wait for them.
//!
//! A host's future may need what only the host's own thread or task has, such as an async runtime's context. So an
//! executor has no thread. It wakes its owner, who calls [`Executor::poll_woken`].

use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::task::{Context, Wake, Waker};

#[derive(Default)]
pub struct Executor(Mutex<State>);

#[derive(Default)]
struct State {
    woken: Vec<Arc<Slot>>,
    owner: Option<Waker>,
}

struct Slot {
    /// `None` once it is ready or cancelled.
    future: Mutex<Option<Pin<Box<dyn Future<Output = ()> + Send>>>>,
    is_woken: AtomicBool,
    executor: Weak<Executor>,
}

/// A future of an executor's, which is dropped when this is.
pub struct Spawned(Arc<Slot>);

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Executor {
    /// Says whom to wake when a future should be polled.
    pub fn set_owner(&self, owner: &Waker) {
        let _replaced = lock(&self.0).owner.replace(owner.clone());
    }

    pub fn wake_owner(&self) {
        let owner = lock(&self.0).owner.clone();
        owner.into_iter().for_each(Waker::wake);
    }

    /// Takes on a future. Nothing polls it until it is [woken](Spawned::wake) or [polled](Spawned::poll).
    pub(crate) fn spawn(self: &Arc<Executor>, future: impl Future<Output = ()> + Send + 'static) -> Spawned {
        let executor = Arc::downgrade(self);
        Spawned(Arc::new(Slot { future: Mutex::new(Some(Box::pin(future))), is_woken: false.into(), executor }))
    }

    /// Polls, once, each future that has been woken.
    pub fn poll_woken(&self) {
        let woken = std::mem::take(&mut lock(&self.0).woken);
        woken.iter().for_each(Slot::poll);
    }
}

impl Slot {
    fn poll(self: &Arc<Slot>) {
        self.is_woken.store(false, SeqCst);
        let waker = Waker::from(self.clone());
        lock(&self.future).take_if(|future| future.as_mut().poll(&mut Context::from_waker(&waker)).is_ready());
    }
}

impl Wake for Slot {
    fn wake(self: Arc<Slot>) {
        if let Some(executor) = self.executor.upgrade().filter(|_| !self.is_woken.swap(true, SeqCst)) {
            lock(&executor.0).woken.push(self);
            executor.wake_owner();
        }
    }
}

impl Spawned {
    /// For the executor's owner.
    pub fn poll(&self) {
        self.0.poll();
    }

    /// For any other thread.
    pub fn wake(&self) {
        self.0.clone().wake();
    }
}

impl Drop for Spawned {
    fn drop(&mut self) {
        let _cancelled = lock(&self.0.future).take();
    }
}
