//! Jobs that run on several threads, the caller's included.
//!
//! Invariant: results come out in the order in which their jobs went in, and no helper outlives the crew unless
//! it is [dismissed](Crew::dismiss).

use crate::error::Problem;
use retroframe_vm::Limit;
use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicUsize, Ordering::Release};
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

const PATIENCE: Duration = Duration::from_millis(10);
/// The Arrow libraries recurse, with large frames, once for each level of a schema.
const STACK_BYTES: usize = 8 << 20;

/// Fails once a job should stop.
pub type Watch<'a> = &'a dyn Fn() -> Result<(), Problem>;
type Job = Box<dyn FnOnce(Watch<'_>) + Send>;

pub struct Crew<T> {
    queue: Arc<Queue>,
    results: VecDeque<Receiver<thread::Result<Result<T, Problem>>>>,
    helpers: Vec<JoinHandle<()>>,
    max_helpers: usize,
    job_count: usize,
}

struct Queue {
    /// `None` once the helpers are dismissed.
    jobs: Mutex<Option<VecDeque<Job>>>,
    has_changed: Condvar,
    /// How many jobs have been run.
    done_count: AtomicUsize,
}

impl Queue {
    fn jobs(&self) -> MutexGuard<'_, Option<VecDeque<Job>>> {
        self.jobs.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn wait_for_job(&self) -> Option<Job> {
        let jobs = self.has_changed.wait_while(self.jobs(), |jobs| jobs.as_ref().is_some_and(VecDeque::is_empty));
        jobs.unwrap_or_else(PoisonError::into_inner).as_mut()?.pop_front()
    }

    fn help(&self) {
        let watch = || if self.jobs().is_some() { Ok(()) } else { Err(Problem::Limit(Limit::Cancelled)) };
        while let Some(job) = self.wait_for_job() {
            self.run(job, &watch);
        }
    }

    fn run(&self, job: Job, watch: Watch<'_>) {
        job(watch);
        self.done_count.fetch_add(1, Release);
    }
}

impl<T: Send + 'static> Crew<T> {
    pub fn new(threads: usize) -> Crew<T> {
        let (jobs, (has_changed, done_count, results, helpers)) =
            (Mutex::new(Some(VecDeque::new())), Default::default());
        let queue = Arc::new(Queue { jobs, has_changed, done_count });
        Crew { queue, results, helpers, max_helpers: threads.saturating_sub(1), job_count: 0 }
    }

    /// Whether all the results can be taken at once.
    #[cfg(feature = "arrow")]
    pub fn is_done(&self) -> bool {
        self.queue.done_count.load(std::sync::atomic::Ordering::Acquire) == self.job_count
    }

    /// Whether every thread has enough to do, so that a result should be taken before another job is added.
    pub fn is_busy(&self) -> bool {
        self.results.len() > 2 * self.max_helpers
    }

    pub fn add(&mut self, job: impl FnOnce(Watch<'_>) -> Result<T, Problem> + Send + 'static) {
        let (sender, result) = sync_channel(1);
        let job: Job = Box::new(move |watch| _ = sender.send(catch_unwind(AssertUnwindSafe(|| job(watch)))));
        self.queue.jobs().get_or_insert_default().push_back(job);
        self.queue.has_changed.notify_one();
        self.results.push_back(result);
        self.job_count += 1;
        // A lone job is left to the caller.
        if self.job_count > 1 && self.helpers.len() < self.max_helpers.min(self.results.len()) {
            let (queue, thread) = (self.queue.clone(), thread::Builder::new().stack_size(STACK_BYTES));
            self.helpers.extend(thread.name("retroframe helper".into()).spawn(move || queue.help()));
        }
    }

    /// The oldest job's result, if there is a job. The caller works on others while it waits.
    pub fn take(&mut self, watch: Watch<'_>) -> Result<Option<T>, Problem> {
        let Some(result) = self.results.pop_front() else { return Ok(None) };
        let mut patience = Duration::ZERO;
        loop {
            match result.recv_timeout(patience) {
                Ok(outcome) => return outcome.unwrap_or_else(|panic| resume_unwind(panic)).map(Some),
                Err(RecvTimeoutError::Timeout) => watch()?,
                Err(RecvTimeoutError::Disconnected) => return Err(Problem::new("a helping thread stopped early")),
            }
            let job = self.queue.jobs().as_mut().and_then(VecDeque::pop_front);
            patience = job.map(|job| self.queue.run(job, watch)).map_or(PATIENCE, |()| Duration::ZERO);
        }
    }
}

impl<T> Crew<T> {
    fn drop_jobs(&self) {
        *self.queue.jobs() = None;
        self.queue.has_changed.notify_all();
    }

    /// Gives the helpers so long to stop, and says whether they have. Any that have not are left behind.
    #[cfg(feature = "arrow")]
    pub fn dismiss(&mut self, patience: Duration) -> bool {
        self.drop_jobs();
        let start = std::time::Instant::now();
        while !self.helpers.iter().all(JoinHandle::is_finished) {
            if start.elapsed() > patience {
                self.helpers.clear();
                return false;
            }
            thread::sleep(Duration::from_micros(50));
        }
        true
    }
}

impl<T> Drop for Crew<T> {
    /// Waits for the helpers, so that every buffer has been refunded by the time the run is over.
    fn drop(&mut self) {
        self.drop_jobs();
        self.helpers.drain(..).for_each(|helper| _ = helper.join());
    }
}
