//! Which task a thread runs next, and when a running loop is split among idle threads.
//!
//! Each thread of a run has a [`Scheduler`], which owns its `Worker` and its tasks.

mod scheduler;
mod sharing;
mod waiting;

pub use scheduler::Scheduler;

use crate::runtime::run::{Run, Scheduling};
use crate::runtime::{Fault, Task, Worker};
use std::sync::Arc;

/// Gives each of a pool's threads a scheduler, and splits loops at heartbeats.
pub struct HeartbeatScheduling;

impl Scheduling for HeartbeatScheduling {
    fn serve(&self, run: Arc<Run>, worker: usize) {
        Scheduler::new(run, worker).serve();
    }

    fn on_heartbeat(&self, worker: &Worker, task: &mut Task) -> Result<(), Fault> {
        sharing::share_a_loop(worker, task)
    }
}
