//! One run of a program: its limits, and what its threads share.

use crate::primitives::host::Host;
use crate::runtime::promise::Job;
use crate::runtime::trace::Traces;
use crate::runtime::{Fault, Limit, Runtime, Task, Worker};
use crate::threads::alarm::Expire;
use crate::threads::executor::Executor;
use crate::threads::pool::{Address, Owner, Pool};
use retroframe_heap::Budget;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock, PoisonError, Weak};
use std::task::{Wake, Waker};
use std::time::Duration;

#[derive(Clone, Debug)]
pub struct Options {
    /// At least one: the caller's.
    pub threads: usize,
    pub max_memory_bytes: usize,
    pub timeout: Option<Duration>,
    /// A step is one turn of a loop, or one call of the program's own code.
    pub max_steps: Option<u64>,
    /// Synchronise at every chance, and verify the heap as often as that leaves time for.
    pub stress: bool,
}

impl Default for Options {
    fn default() -> Options {
        Options { threads: 1, max_memory_bytes: usize::MAX, timeout: None, max_steps: None, stress: false }
    }
}

/// What outlasts a run, or surrounds it.
#[derive(Default)]
pub struct Surroundings {
    /// Takes the place of the run's own, for a host that keeps values from one run to the next.
    pub budget: Option<Budget>,
    pub host: Option<Arc<dyn Host>>,
    /// The run from whose host function this one starts. It spends that one's steps, and stops when that one does.
    pub outer: Option<Outer>,
    /// Polls the futures of the host's functions, in place of the thread that starts the run.
    pub executor: Option<Arc<Executor>>,
    /// See [`Worker::must_stay_published`].
    pub keeps_published: bool,
}

pub struct Outer {
    pub(crate) run: Arc<Run>,
    /// Unless it is the calling thread that polls the host's futures.
    pub(crate) executor: Option<Arc<Executor>>,
}

/// What a run asks of the scheduler.
pub trait Scheduling: Sync {
    /// Runs tasks on a new thread of the pool, until the run ends.
    fn serve(&self, run: Arc<Run>, worker: usize);

    /// Called at a poll of `task`, when an idle thread has asked for work.
    fn on_heartbeat(&self, worker: &Worker, task: &mut Task) -> Result<(), Fault>;
}

pub struct Run {
    pub pool: Pool<Job>,
    pub scheduling: &'static dyn Scheduling,
    pub traces: Traces,
    pub options: Options,
    pub budget: Budget,
    pub host: Option<Arc<dyn Host>>,
    /// Whether one of the program's futures lost its last reader before it had ended.
    pub has_cancelled_future: AtomicBool,
    /// Whoever polls the host's futures, unless the first worker does.
    pub(crate) outside_executor: Option<Arc<Executor>>,
    pub(crate) keeps_published: bool,
    /// The first worker's.
    executor: OnceLock<Arc<Executor>>,
    outer: Option<Arc<Run>>,
    inner: Mutex<Vec<Weak<Run>>>,
    steps_left: AtomicU64,
    spare_steps_left: Option<AtomicU64>,
    stopped: OnceLock<Limit>,
    pub runtime: Arc<Runtime>,
}

impl Run {
    pub fn new(
        runtime: Arc<Runtime>,
        options: Options,
        surroundings: Surroundings,
        scheduling: &'static dyn Scheduling,
    ) -> Arc<Run> {
        let (outer, outer_executor) = surroundings.outer.map(|outer| (outer.run, outer.executor)).unzip();
        let run = Arc::new(Run {
            pool: Pool::new(options.threads.max(1)),
            scheduling,
            traces: Traces::default(),
            budget: surroundings.budget.unwrap_or_else(|| Budget::new(options.max_memory_bytes)),
            host: surroundings.host,
            outside_executor: surroundings.executor.or(outer_executor.flatten()),
            keeps_published: surroundings.keeps_published,
            executor: OnceLock::new(),
            outer,
            has_cancelled_future: AtomicBool::new(false),
            inner: Mutex::default(),
            steps_left: AtomicU64::new(options.max_steps.unwrap_or(u64::MAX)),
            spare_steps_left: options.max_steps.map(AtomicU64::new),
            stopped: OnceLock::new(),
            options,
            runtime,
        });
        if let Some(outer) = &run.outer {
            let mut siblings = outer.inner.lock().unwrap_or_else(PoisonError::into_inner);
            siblings.retain(|sibling| sibling.strong_count() > 0);
            siblings.push(Arc::downgrade(&run));
            outer.stopped().inspect(|&limit| _ = run.stop(limit));
        }
        run
    }

    /// Ends the run on every thread, and gives the limit that did so first.
    pub fn stop(&self, limit: Limit) -> Limit {
        let first = *self.stopped.get_or_init(|| limit);
        self.pool.halt();
        let inner = self.inner.lock().unwrap_or_else(PoisonError::into_inner);
        inner.iter().filter_map(Weak::upgrade).for_each(|run| _ = run.stop(first));
        first
    }

    #[inline]
    pub fn stopped(&self) -> Option<Limit> {
        self.stopped.get().copied()
    }

    /// The run from whose host function this one has entered the same program, and so can see its values.
    pub(crate) fn reentered(&self) -> Option<&Run> {
        self.outer.as_deref().filter(|outer| Arc::ptr_eq(&outer.runtime, &self.runtime))
    }

    /// Where `trace` statements go.
    pub(crate) fn traces(&self) -> &Traces {
        self.reentered().map_or(&self.traces, Run::traces)
    }

    /// The executor whose futures the first worker polls.
    pub(crate) fn executor(self: &Arc<Run>) -> &Arc<Executor> {
        self.executor.get_or_init(|| {
            let executor = Arc::<Executor>::default();
            executor.set_owner(&Waker::from(Arc::new(FirstWorker(Arc::downgrade(self)))));
            executor
        })
    }

    /// Only the first worker may call this.
    #[inline]
    pub(crate) fn poll_host_futures(&self) {
        self.executor.get().into_iter().for_each(|executor| executor.poll_woken());
    }

    /// Takes up to `wanted` steps from what is left.
    pub fn take_steps(&self, wanted: u64) -> u64 {
        take_from(self.steps(), wanted)
    }

    /// The same, for a speculation.
    pub fn take_spare_steps(&self, wanted: u64) -> u64 {
        self.spare_steps().map_or(wanted, |store| take_from(store, wanted))
    }

    /// The store of steps for speculations, if steps are limited.
    pub fn spare_steps(&self) -> Option<&AtomicU64> {
        self.outer.as_ref().map_or(self.spare_steps_left.as_ref(), |outer| outer.spare_steps())
    }

    /// The store of steps, which is the outermost run's.
    pub fn steps(&self) -> &AtomicU64 {
        self.outer.as_ref().map_or(&self.steps_left, |outer| outer.steps())
    }
}

impl Owner for Run {
    type Job = Job;

    fn pool(&self) -> &Pool<Job> {
        &self.pool
    }

    fn serve(self: Arc<Run>, worker: usize) {
        self.scheduling.serve(self, worker);
    }
}

impl Expire for Run {
    fn expire(self: Arc<Run>) {
        self.stop(Limit::Time);
    }
}

/// Wakes a run's first worker, whether it is asleep or busy.
struct FirstWorker(Weak<Run>);

impl Wake for FirstWorker {
    fn wake(self: Arc<Self>) {
        if let Some(run) = self.0.upgrade() {
            // No task has this id.
            run.pool.wake(Address { worker: 0, task: u64::MAX });
            run.pool.interrupt(0);
        }
    }
}

fn take_from(store: &AtomicU64, wanted: u64) -> u64 {
    store.fetch_update(Relaxed, Relaxed, |left| Some(left.saturating_sub(wanted))).unwrap_or(0).min(wanted)
}

/// Stops a run from any thread.
#[derive(Clone)]
pub struct Canceller(pub(crate) Weak<Run>);

impl Canceller {
    pub fn cancel(&self) {
        if let Some(run) = self.0.upgrade() {
            run.stop(Limit::Cancelled);
        }
    }
}
