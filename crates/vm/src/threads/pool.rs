//! The threads of a run, and the work that waits for them.
//!
//! A job may be stolen until it starts. From then on its task stays on one thread, so that what the task makes never
//! has to be published just because it waits. One thread starts when the program has run for a while, to watch for long
//! loops, and the rest with the first job.
//!
//! Invariant: a worker sleeps only after it has counted itself idle and then found no job and no mail. So when all
//! are idle, nothing can ever run again.

use crate::runtime::Worker;
use crate::runtime::instance::InstanceId;
use crate::runtime::promise::Promise;
use crate::runtime::run::Run;
use crossbeam_deque::{Injector, Steal, Stealer, Worker as Deque};
use retroframe_heap::Shared;
use retroframe_heap::raw::InterruptFlag;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::*, fence};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

/// How often running tasks are interrupted to let others have a turn.
const TICK: Duration = Duration::from_millis(10);
/// The first pause between an idle thread's beats. Each is longer than the last, up to a tick.
pub const MIN_BEAT: Duration = Duration::from_micros(30);
/// Beats come in pairs this close, so that loops shorter than a long pause are still seen twice.
const ECHO: Duration = Duration::from_micros(100);
/// How long a worker looks for work before it sleeps. Waking it would take about as long.
const SPIN: Duration = Duration::from_micros(300);
const STACK_BYTES: usize = 16 << 20;

/// Where a started task lives.
#[derive(Clone, Copy, Debug)]
pub struct Address {
    pub worker: usize,
    pub task: u64,
}

/// A task that has not started.
pub struct Job {
    pub instance: InstanceId,
    pub args: Vec<Shared>,
    pub promise: Arc<Promise>,
    pub cell: Shared,
}

struct Seat {
    stealer: Stealer<Job>,
    /// Until its worker takes it.
    deque: Mutex<Option<Deque<Job>>>,
    interrupt: OnceLock<InterruptFlag>,
    has_mail: AtomicBool,
}

#[derive(Default)]
struct State {
    /// For each worker, its tasks that have been woken.
    mail: Vec<Vec<u64>>,
    threads: Vec<JoinHandle<()>>,
    workers: usize,
    has_ticker: bool,
    is_closed: bool,
}

pub struct Pool {
    seats: Box<[Seat]>,
    /// Jobs that should start in order.
    queue: Injector<Job>,
    state: Mutex<State>,
    work_arrived: Condvar,
    closed: Condvar,
    idle: AtomicUsize,
    has_started: AtomicBool,
    ticks: AtomicU64,
    beats: AtomicU64,
    /// Whether some idle worker is beating.
    has_beater: AtomicBool,
    has_watcher: AtomicBool,
    /// The host's futures, any of which may yet wake a task.
    pub outside_work: AtomicUsize,
}

/// Why a worker's sleep ended.
#[derive(PartialEq, Eq)]
pub enum Awakening {
    LookAgain,
    Deadlock,
    Closed,
}

impl Pool {
    pub fn new(threads: usize) -> Pool {
        let seat = |_| {
            let deque = Deque::new_lifo();
            Seat {
                stealer: deque.stealer(),
                deque: Mutex::new(Some(deque)),
                interrupt: OnceLock::new(),
                has_mail: false.into(),
            }
        };
        Pool {
            seats: (0..threads).map(seat).collect(),
            queue: Injector::new(),
            state: Mutex::new(State { mail: vec![Vec::new(); threads], workers: 1, ..State::default() }),
            work_arrived: Condvar::new(),
            closed: Condvar::new(),
            idle: AtomicUsize::new(0),
            has_started: AtomicBool::new(false),
            ticks: AtomicU64::new(0),
            beats: AtomicU64::new(0),
            has_beater: AtomicBool::new(false),
            has_watcher: AtomicBool::new(false),
            outside_work: AtomicUsize::new(0),
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Gives a new worker its deque.
    pub fn take_seat(&self, worker: usize, interrupt: InterruptFlag) -> Deque<Job> {
        let seat = &self.seats[worker];
        _ = seat.interrupt.set(interrupt);
        seat.deque.lock().unwrap_or_else(PoisonError::into_inner).take().expect("each seat is taken once")
    }

    pub fn ticks(&self) -> u64 {
        self.ticks.load(Relaxed)
    }

    pub fn beats(&self) -> u64 {
        self.beats.load(Relaxed)
    }

    pub fn interrupt(&self, worker: usize) {
        self.seats[worker].interrupt.get().into_iter().for_each(InterruptFlag::raise);
    }

    /// Makes every worker, whether running, asleep or in a long copy, find that the run has stopped.
    pub fn halt(&self) {
        self.seats.iter().filter_map(|seat| seat.interrupt.get()).for_each(InterruptFlag::halt);
        let _state = self.state();
        // Waking nobody would still cost a system call.
        if self.idle.load(SeqCst) > 0 {
            self.work_arrived.notify_all();
        }
    }

    pub fn wake(&self, address: Address) {
        let mut state = self.state();
        state.mail[address.worker].push(address.task);
        self.seats[address.worker].has_mail.store(true, Release);
        if self.idle.load(SeqCst) > 0 {
            self.work_arrived.notify_all();
        }
    }

    pub fn take_mail(&self, worker: usize) -> Vec<u64> {
        let has_mail = &self.seats[worker].has_mail;
        if has_mail.load(Relaxed) && has_mail.swap(false, Acquire) {
            std::mem::take(&mut self.state().mail[worker])
        } else {
            Vec::new()
        }
    }

    pub fn enqueue(&self, job: Job) {
        self.queue.push(job);
    }

    /// Announces a job that has just been pushed.
    pub fn job_added(run: &Arc<Run>) {
        let pool = &run.pool;
        if !pool.has_started.load(Relaxed) && !pool.has_started.swap(true, Relaxed) {
            Pool::start_ticker(run);
            Pool::start_workers(run, pool.seats.len());
        }
        fence(SeqCst);
        if pool.idle.load(SeqCst) > 0 {
            let _state = pool.state();
            pool.work_arrived.notify_one();
        }
    }

    /// Starts a second worker, if the run may have one.
    pub fn start_watcher(run: &Arc<Run>) {
        if !run.pool.has_watcher.load(Relaxed) && !run.pool.has_watcher.swap(true, Relaxed) {
            Pool::start_workers(run, run.pool.seats.len().min(2));
        }
    }

    /// Starts workers until there are `count`. A thread that the system refuses is done without.
    fn start_workers(run: &Arc<Run>, count: usize) {
        let mut state = run.pool.state();
        for index in state.workers..if state.is_closed { 0 } else { count } {
            let run = run.clone();
            let builder = std::thread::Builder::new().name("retroframe worker".into()).stack_size(STACK_BYTES);
            let Ok(thread) = builder.spawn(move || Worker::new(run, index).serve()) else { break };
            state.threads.push(thread);
            state.workers += 1;
        }
    }

    /// Starts the thread that keeps time for the run.
    pub fn start_ticker(run: &Arc<Run>) {
        let mut state = run.pool.state();
        if !std::mem::replace(&mut state.has_ticker, true) {
            let run = run.clone();
            let builder = std::thread::Builder::new().name("retroframe ticker".into());
            state.threads.extend(builder.spawn(move || run.pool.keep_time()).ok());
        }
    }

    fn keep_time(&self) {
        loop {
            let waited = self.closed.wait_timeout_while(self.state(), TICK, |state| !state.is_closed);
            if waited.unwrap_or_else(PoisonError::into_inner).0.is_closed {
                return;
            }
            if self.has_started.load(Relaxed) {
                self.ticks.fetch_add(1, Relaxed);
                (0..self.seats.len()).for_each(|worker| self.interrupt(worker));
            }
        }
    }

    pub fn has_jobs(&self) -> bool {
        !self.queue.is_empty() || self.seats.iter().any(|seat| !seat.stealer.is_empty())
    }

    /// The oldest job that is anyone's for the taking.
    pub fn steal(&self) -> Option<Job> {
        let attempt = || self.queue.steal().or_else(|| self.seats.iter().map(|seat| seat.stealer.steal()).collect());
        std::iter::repeat_with(attempt).find(|steal| !steal.is_retry()).and_then(Steal::success)
    }

    /// Waits until there may be something for `worker` to do. Only the first worker is told of a deadlock.
    pub fn sleep(&self, run: &Run, worker: usize) -> Awakening {
        let has_news = || self.has_jobs() || self.seats[worker].has_mail.load(Acquire) || run.stopped().is_some();
        let (started, mut beater) =
            (Instant::now(), Beater { pool: self, worker, pause: MIN_BEAT + MIN_BEAT / 2, is_echo: false, due: None });
        while self.seats.len() > 1 && started.elapsed() < SPIN {
            if has_news() {
                return Awakening::LookAgain;
            }
            beater.beat_if_due();
            std::thread::yield_now();
        }
        let mut state = self.state();
        self.idle.fetch_add(1, SeqCst);
        fence(SeqCst);
        let awakening = loop {
            if state.is_closed {
                break Awakening::Closed;
            } else if has_news() {
                break Awakening::LookAgain;
            } else if self.idle.load(SeqCst) == state.workers
                && state.mail.iter().all(Vec::is_empty)
                && self.outside_work.load(SeqCst) == 0
            {
                if worker == 0 {
                    break Awakening::Deadlock;
                }
                self.work_arrived.notify_all();
            }
            let pause = beater.beat_if_due();
            state = self.work_arrived.wait_timeout(state, pause).unwrap_or_else(PoisonError::into_inner).0;
        };
        self.idle.fetch_sub(1, SeqCst);
        awakening
    }

    /// Waits for every thread to end, and drops the jobs that never started. The run must have been stopped.
    pub fn close(&self) {
        let threads = {
            let mut state = self.state();
            state.is_closed = true;
            std::mem::take(&mut state.threads)
        };
        if !threads.is_empty() {
            self.work_arrived.notify_all();
            self.closed.notify_all();
        }
        let panics: Vec<_> = threads.into_iter().filter_map(|thread| thread.join().err()).collect();
        while self.steal().is_some() {}
        if let Some(panic) = panics.into_iter().next().filter(|_| !std::thread::panicking()) {
            std::panic::resume_unwind(panic);
        }
    }
}

/// An idle worker's turn at asking the busy ones for work. One at a time does, less and less often.
struct Beater<'a> {
    pool: &'a Pool,
    worker: usize,
    pause: Duration,
    /// Whether the next beat is the second of a pair.
    is_echo: bool,
    /// `None` while another worker is the one.
    due: Option<Instant>,
}

impl Beater<'_> {
    /// Gives the time until it should be called again.
    fn beat_if_due(&mut self) -> Duration {
        let now = Instant::now();
        if self.due.is_none() && !self.pool.has_beater.load(Relaxed) && !self.pool.has_beater.swap(true, Relaxed) {
            self.due = Some(now + MIN_BEAT);
        }
        if self.due.is_some_and(|due| due <= now) {
            self.pool.beats.fetch_add(1, Relaxed);
            (0..self.pool.seats.len())
                .filter(|&other| other != self.worker)
                .for_each(|other| self.pool.interrupt(other));
            self.is_echo = !self.is_echo;
            self.due = Some(now + if self.is_echo { self.pause.min(ECHO) } else { self.pause });
            self.pause = (self.pause + self.pause / 2).min(TICK);
        }
        self.due.map_or(TICK, |due| due.saturating_duration_since(now))
    }
}

impl Drop for Beater<'_> {
    fn drop(&mut self) {
        if self.due.is_some() {
            self.pool.has_beater.store(false, Relaxed);
        }
    }
}
