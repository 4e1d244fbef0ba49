//! The threads of a run, and the work that waits for them.
//!
//! A job may be stolen until it starts. From then on its task stays on one thread, so that what the task makes never
//! has to be published just because it waits. One thread starts when the program has run for a while, to watch for long
//! loops, and the rest with the first job.
//!
//! Invariant: a worker sleeps only after it has counted itself idle and then found no job and no woken task. So when
//! all are idle, nothing can ever run again.

use super::alarm::{Alarm, Expire};
use super::spare::run_on_spare_thread;
use crossbeam_deque::{Injector, Steal, Stealer, Worker as Deque};
use retroframe_heap::raw::InterruptFlag;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::*, fence};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError, Weak, mpsc};
use std::time::{Duration, Instant};

/// How often running tasks are interrupted to let others have a turn.
const TICK: Duration = Duration::from_millis(10);
/// The first pause between an idle thread's heartbeats. Each is longer than the last, up to a tick.
pub const MIN_BEAT: Duration = Duration::from_micros(30);
/// Beats come in pairs this close, so that loops shorter than a long pause are still seen twice.
const PAIR_GAP: Duration = Duration::from_micros(100);
/// How long a worker looks for work before it sleeps. Waking it would take about as long.
const SPIN: Duration = Duration::from_micros(300);

/// Where a started task lives.
#[derive(Clone, Copy, Debug)]
pub struct Address {
    pub worker: usize,
    pub task: u64,
}

/// What a pool belongs to. The pool's threads keep it alive.
pub trait Owner: Send + Sync + 'static {
    type Job;

    fn pool(&self) -> &Pool<Self::Job>;

    /// The body of the worker thread with this index.
    fn serve(self: Arc<Self>, worker: usize);
}

/// What other threads may touch of one worker.
struct Slot<J> {
    /// Once the worker has had a job to offer.
    stealer: OnceLock<Stealer<J>>,
    interrupt: OnceLock<InterruptFlag>,
    has_wakeups: AtomicBool,
}

#[derive(Default)]
struct State {
    /// For each worker, its tasks that have been woken.
    wakeups: Vec<Vec<u64>>,
    /// Each tells how a worker has ended.
    threads: Vec<mpsc::Receiver<std::thread::Result<()>>>,
    workers: usize,
    /// The next tick, and what keeps its target alive.
    ticker: Option<(Alarm, Arc<dyn Expire>)>,
    is_closed: bool,
}

pub struct Pool<J> {
    slots: Box<[Slot<J>]>,
    /// Jobs that should start in order.
    queue: OnceLock<Box<Injector<J>>>,
    state: Mutex<State>,
    work_arrived: Condvar,
    idle: AtomicUsize,
    has_started: AtomicBool,
    ticks: AtomicU64,
    beats: AtomicU64,
    /// Whether some idle worker is sending the heartbeat.
    has_heartbeat: AtomicBool,
    has_second_worker: AtomicBool,
    /// The host's futures, any of which may yet wake a task.
    pub outside_work: AtomicUsize,
}

/// Why a worker's sleep ended.
#[derive(PartialEq, Eq)]
pub enum WakeReason {
    LookAgain,
    Deadlock,
    Closed,
}

impl<J> Pool<J> {
    pub fn new(threads: usize) -> Pool<J> {
        let slot = |_| Slot { stealer: OnceLock::new(), interrupt: OnceLock::new(), has_wakeups: false.into() };
        Pool {
            slots: (0..threads).map(slot).collect(),
            queue: OnceLock::new(),
            state: Mutex::new(State { workers: 1, ..State::default() }),
            work_arrived: Condvar::new(),
            idle: AtomicUsize::new(0),
            has_started: AtomicBool::new(false),
            ticks: AtomicU64::new(0),
            beats: AtomicU64::new(0),
            has_heartbeat: AtomicBool::new(false),
            has_second_worker: AtomicBool::new(false),
            outside_work: AtomicUsize::new(0),
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn register(&self, worker: usize, interrupt: InterruptFlag) {
        _ = self.slots[worker].interrupt.set(interrupt);
    }

    /// A worker's one deque, from which the others may steal.
    pub fn open_deque(&self, worker: usize) -> Deque<J> {
        let deque = Deque::new_lifo();
        _ = self.slots[worker].stealer.set(deque.stealer());
        deque
    }

    pub fn ticks(&self) -> u64 {
        self.ticks.load(Relaxed)
    }

    pub fn beats(&self) -> u64 {
        self.beats.load(Relaxed)
    }

    pub fn interrupt(&self, worker: usize) {
        self.slots[worker].interrupt.get().into_iter().for_each(InterruptFlag::raise);
    }

    /// Makes every worker, whether running, asleep or in a long copy, find that the run has stopped.
    pub fn halt(&self) {
        self.slots.iter().filter_map(|slot| slot.interrupt.get()).for_each(InterruptFlag::halt);
        let _state = self.state();
        // Waking nobody would still cost a system call.
        if self.idle.load(SeqCst) > 0 {
            self.work_arrived.notify_all();
        }
    }

    pub fn wake(&self, address: Address) {
        let mut state = self.state();
        state.wakeups.resize(self.slots.len(), Vec::new());
        state.wakeups[address.worker].push(address.task);
        self.slots[address.worker].has_wakeups.store(true, Release);
        if self.idle.load(SeqCst) > 0 {
            self.work_arrived.notify_all();
        }
    }

    pub fn has_wakeups(&self, worker: usize) -> bool {
        self.slots[worker].has_wakeups.load(Relaxed)
    }

    pub fn take_wakeups(&self, worker: usize) -> Vec<u64> {
        let has_wakeups = &self.slots[worker].has_wakeups;
        if has_wakeups.load(Relaxed) && has_wakeups.swap(false, Acquire) {
            std::mem::take(&mut self.state().wakeups[worker])
        } else {
            Vec::new()
        }
    }

    pub fn enqueue(&self, job: J) {
        self.queue.get_or_init(Box::default).push(job);
    }

    /// Announces a job that has just been pushed.
    pub fn job_added(owner: &Arc<impl Owner<Job = J>>) {
        let pool = owner.pool();
        if !pool.has_started.load(Relaxed) && !pool.has_started.swap(true, Relaxed) {
            Arc::new(Ticker(Arc::downgrade(owner))).wind(pool);
            Pool::start_workers(owner, pool.slots.len());
        }
        fence(SeqCst);
        if pool.idle.load(SeqCst) > 0 {
            let _state = pool.state();
            pool.work_arrived.notify_one();
        }
    }

    /// Starts a second worker, if the run may have one.
    pub fn start_second_worker(owner: &Arc<impl Owner<Job = J>>) {
        if !owner.pool().has_second_worker.load(Relaxed) && !owner.pool().has_second_worker.swap(true, Relaxed) {
            Pool::start_workers(owner, owner.pool().slots.len().min(2));
        }
    }

    /// Starts workers until there are `count`. A thread that the system refuses is done without.
    fn start_workers(owner: &Arc<impl Owner<Job = J>>, count: usize) {
        let mut state = owner.pool().state();
        for index in state.workers..if state.is_closed { 0 } else { count } {
            let (owner, (sender, ending)) = (owner.clone(), mpsc::sync_channel(1));
            let serve = move || _ = sender.send(catch_unwind(AssertUnwindSafe(|| owner.serve(index))));
            let Ok(()) = run_on_spare_thread(serve) else { break };
            state.threads.push(ending);
            state.workers += 1;
        }
    }

    fn stealers(&self) -> impl Iterator<Item = &Stealer<J>> {
        self.slots.iter().filter_map(|slot| slot.stealer.get())
    }

    pub fn has_jobs(&self) -> bool {
        self.queue.get().is_some_and(|queue| !queue.is_empty()) || self.stealers().any(|stealer| !stealer.is_empty())
    }

    /// The oldest job that has not started.
    pub fn steal(&self) -> Option<J> {
        let from_queue = || self.queue.get().map_or(Steal::Empty, |queue| queue.steal());
        let attempt = || from_queue().or_else(|| self.stealers().map(Stealer::steal).collect());
        std::iter::repeat_with(attempt).find(|steal| !steal.is_retry()).and_then(Steal::success)
    }

    /// Waits until there may be something for `worker` to do. Only the first worker is told of a deadlock.
    pub fn sleep(&self, worker: usize, is_stopped: impl Fn() -> bool) -> WakeReason {
        let has_work = || self.has_jobs() || self.slots[worker].has_wakeups.load(Acquire) || is_stopped();
        let (started, mut heartbeat) = (
            Instant::now(),
            Heartbeat { pool: self, worker, pause: MIN_BEAT + MIN_BEAT / 2, is_second: false, due: None },
        );
        while self.slots.len() > 1 && started.elapsed() < SPIN {
            if has_work() {
                return WakeReason::LookAgain;
            }
            heartbeat.beat_if_due();
            std::thread::yield_now();
        }
        let mut state = self.state();
        self.idle.fetch_add(1, SeqCst);
        fence(SeqCst);
        let reason = loop {
            if state.is_closed {
                break WakeReason::Closed;
            } else if has_work() {
                break WakeReason::LookAgain;
            } else if self.idle.load(SeqCst) == state.workers
                && state.wakeups.iter().all(Vec::is_empty)
                && self.outside_work.load(SeqCst) == 0
            {
                if worker == 0 {
                    break WakeReason::Deadlock;
                }
                self.work_arrived.notify_all();
            }
            let pause = heartbeat.beat_if_due();
            state = self.work_arrived.wait_timeout(state, pause).unwrap_or_else(PoisonError::into_inner).0;
        };
        self.idle.fetch_sub(1, SeqCst);
        reason
    }

    /// Waits for every thread to end, and drops the jobs that never started. The run must have been stopped.
    pub fn close(&self) {
        let threads = {
            let mut state = self.state();
            (state.is_closed, state.ticker) = (true, None);
            std::mem::take(&mut state.threads)
        };
        if !threads.is_empty() {
            self.work_arrived.notify_all();
        }
        let panics: Vec<_> = threads.into_iter().filter_map(|thread| thread.recv().ok()?.err()).collect();
        while self.steal().is_some() {}
        if let Some(panic) = panics.into_iter().next().filter(|_| !std::thread::panicking()) {
            std::panic::resume_unwind(panic);
        }
    }
}

/// Interrupts a pool's workers at each tick.
struct Ticker<O>(Weak<O>);

impl<O: Owner> Ticker<O> {
    /// Asks for the next tick.
    fn wind(self: Arc<Self>, pool: &Pool<O::Job>) {
        let mut state = pool.state();
        if !state.is_closed {
            state.ticker = Alarm::set(&self, Instant::now() + TICK).map(|alarm| (alarm, self as Arc<dyn Expire>));
        }
    }
}

impl<O: Owner> Expire for Ticker<O> {
    fn expire(self: Arc<Self>) {
        let Some(owner) = self.0.upgrade() else { return };
        let pool = owner.pool();
        pool.ticks.fetch_add(1, Relaxed);
        (0..pool.slots.len()).for_each(|worker| pool.interrupt(worker));
        self.wind(pool);
    }
}

/// An idle worker's turn at asking the busy ones for work. One at a time does, less and less often.
struct Heartbeat<'a, J> {
    pool: &'a Pool<J>,
    worker: usize,
    pause: Duration,
    /// Whether the next beat is the second of a pair.
    is_second: bool,
    /// `None` while another worker is the one.
    due: Option<Instant>,
}

impl<J> Heartbeat<'_, J> {
    /// Gives the time until it should be called again.
    fn beat_if_due(&mut self) -> Duration {
        let now = Instant::now();
        if self.due.is_none() && !self.pool.has_heartbeat.load(Relaxed) && !self.pool.has_heartbeat.swap(true, Relaxed)
        {
            self.due = Some(now + MIN_BEAT);
        }
        if self.due.is_some_and(|due| due <= now) {
            self.pool.beats.fetch_add(1, Relaxed);
            (0..self.pool.slots.len())
                .filter(|&other| other != self.worker)
                .for_each(|other| self.pool.interrupt(other));
            self.is_second = !self.is_second;
            self.due = Some(now + if self.is_second { self.pause.min(PAIR_GAP) } else { self.pause });
            self.pause = (self.pause + self.pause / 2).min(TICK);
        }
        self.due.map_or(TICK, |due| due.saturating_duration_since(now))
    }
}

impl<J> Drop for Heartbeat<'_, J> {
    fn drop(&mut self) {
        if self.due.is_some() {
            self.pool.has_heartbeat.store(false, Relaxed);
        }
    }
}
