//! One run of a program: its limits, and what its threads share.

use crate::pool::Pool;
use crate::trace::Traces;
use crate::{Limit, Runtime};
use retroframe_heap::Budget;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock, Weak};
use std::time::{Duration, Instant};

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

pub struct Run {
    pub pool: Pool,
    pub traces: Traces,
    pub options: Options,
    pub budget: Budget,
    pub deadline: Option<Instant>,
    steps_left: AtomicU64,
    stopped: OnceLock<Limit>,
    pub runtime: Arc<Runtime>,
}

impl Run {
    pub fn new(runtime: Arc<Runtime>, options: Options) -> Run {
        Run {
            pool: Pool::new(options.threads.max(1)),
            traces: Traces::default(),
            budget: Budget::new(options.max_memory_bytes),
            deadline: options.timeout.and_then(|timeout| Instant::now().checked_add(timeout)),
            steps_left: AtomicU64::new(options.max_steps.unwrap_or(u64::MAX)),
            stopped: OnceLock::new(),
            options,
            runtime,
        }
    }

    /// Ends the run on every thread, and gives the limit that did so first.
    pub fn stop(&self, limit: Limit) -> Limit {
        let first = *self.stopped.get_or_init(|| limit);
        self.pool.rouse_all();
        first
    }

    #[inline]
    pub fn stopped(&self) -> Option<Limit> {
        self.stopped.get().copied()
    }

    /// Takes up to `wanted` steps from what is left.
    pub fn take_steps(&self, wanted: u64) -> u64 {
        let before = self.steps_left.fetch_update(Relaxed, Relaxed, |left| Some(left.saturating_sub(wanted)));
        before.unwrap_or(0).min(wanted)
    }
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
