//! Promises: the result of a task, or a value that the program supplies later.

use crate::runtime::run::Run;
use crate::runtime::{InstanceId, Limit, Report};
use crate::threads::pool::Address;
use retroframe_heap::{Budget, Error, Mutator, Shared, Site, Value};
use std::sync::atomic::{AtomicBool, Ordering::*};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, Weak};

/// A task that has not started.
pub struct Job {
    pub instance: InstanceId,
    pub args: Vec<Shared>,
    pub promise: Arc<Promise>,
    pub cell: Shared,
}

pub enum Outcome {
    /// It is in the future's cell.
    Value,
    /// A part of a parallel loop called `fail`, and the reason is in the cell.
    Failure,
    Error(Arc<Report>),
}

#[derive(Default)]
struct Waiters {
    addresses: Vec<Address>,
    is_claimed: bool,
    /// How many tasks have [hung](Promise::hang) a locker in the future's cell, and have yet to look for it.
    hung: usize,
    /// The list of those lockers, once the promise is claimed.
    lockers: Shared,
}

#[derive(Default)]
pub struct Promise {
    outcome: OnceLock<Outcome>,
    waiters: Mutex<Waiters>,
    /// Whether a task will keep it, and not the program.
    pub has_task: bool,
    /// That task, once it has started.
    pub task: OnceLock<Address>,
    /// Whether that task is a part of a parallel loop.
    pub is_part: bool,
    /// What an error's report is charged, since a program can keep any number of failed futures.
    charge: OnceLock<(Budget, usize)>,
    is_abandoned: AtomicBool,
}

impl Promise {
    pub fn for_task(is_part: bool) -> Promise {
        let mut promise = Promise::default();
        (promise.has_task, promise.is_part) = (true, is_part);
        promise
    }

    pub fn outcome(&self) -> Option<&Outcome> {
        self.outcome.get()
    }

    fn waiters(&self) -> MutexGuard<'_, Waiters> {
        self.waiters.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Whether the caller is the first to set about resolving it, and so may store the result in its future's `cell`.
    pub fn claim(&self, mutator: &Mutator, cell: &Value) -> Result<bool, Error> {
        let mut waiters = self.waiters();
        if waiters.hung > 0 && !waiters.is_claimed {
            waiters.lockers = mutator.share(mutator.load(cell)?);
        }
        Ok(!std::mem::replace(&mut waiters.is_claimed, true))
    }

    /// Has the future's `cell` keep a stowed task's locker alive. False if the promise has been claimed.
    pub fn hang(&self, mutator: &Mutator, site: &Site, cell: &Value, locker: &Value) -> Result<bool, Error> {
        let mut waiters = self.waiters();
        if !waiters.is_claimed {
            let mut link = mutator.filled(site, 1, locker)?;
            mutator.push(&mut link, mutator.load(cell)?)?;
            mutator.store(cell, link)?;
            waiters.hung += 1;
        }
        Ok(!waiters.is_claimed)
    }

    /// Call once a task that waited for this has looked for its locker. The last one ends their being roots.
    pub fn unhang(&self) {
        let mut waiters = self.waiters();
        waiters.hung -= 1;
        let _lockers = (waiters.hung == 0).then(|| std::mem::take(&mut waiters.lockers));
        drop(waiters);
    }

    /// Sets the outcome and wakes whoever waits for it.
    pub fn keep(&self, run: &Run, outcome: Outcome) {
        if let Outcome::Error(report) = &outcome {
            match run.budget.charge(report.bytes()) {
                Ok(()) => _ = self.charge.set((run.budget.clone(), report.bytes())),
                Err(_) => _ = run.stop(Limit::Memory),
            }
        }
        _ = self.outcome.set(outcome);
        let waiters = std::mem::take(&mut self.waiters().addresses);
        waiters.into_iter().for_each(|waiter| run.pool.wake(waiter));
    }

    /// Arranges for `waiter` to be woken, unless there is nothing left to wait for.
    pub fn subscribe(&self, waiter: Address) -> bool {
        let mut waiters = self.waiters();
        let must_wait = self.outcome().is_none();
        waiters.addresses.extend(must_wait.then_some(waiter));
        must_wait
    }

    pub fn is_abandoned(&self) -> bool {
        self.is_abandoned.load(SeqCst)
    }
}

impl Drop for Promise {
    fn drop(&mut self) {
        self.charge.get().inspect(|(budget, bytes)| budget.refund(*bytes));
    }
}

/// The program's hold on a promise. When it goes, the promise's task has nobody to work for.
pub struct Reader {
    pub promise: Arc<Promise>,
    pub run: Weak<Run>,
}

impl Reader {
    /// What a future takes outside the heap, with its place in a queue, and a third more for the system allocator.
    pub const BYTES: usize = (size_of::<Reader>() + size_of::<Promise>() + 2 * size_of::<Job>()) * 4 / 3;
}

impl Drop for Reader {
    fn drop(&mut self) {
        self.promise.is_abandoned.store(true, SeqCst);
        let is_cancelled = self.promise.has_task && self.promise.outcome().is_none();
        let Some(run) = is_cancelled.then(|| self.run.upgrade()).flatten() else { return };
        if !self.promise.is_part {
            run.has_cancelled_future.store(true, SeqCst);
        }
        if let Some(&task) = self.promise.task.get() {
            run.pool.wake(task);
            run.pool.interrupt(task.worker);
        }
    }
}
