//! The tasks of one thread, and the order in which they run.
//!
//! Invariant: a task that has started is running, ready or waiting, here and on no other thread.

use super::waiting::{Awaited, WaitingTasks};
use crate::diagnostics::report;
use crate::execution::run_until_stopped;
use crate::runtime::promise::Outcome;
use crate::runtime::run::Run;
use crate::runtime::worker::TimeSlice;
use crate::runtime::{Fault, Limit, Report, Task, Worker};
use crate::threads::pool::{Address, WakeReason};
use retroframe_heap::{Mutator, Shared, Value};
use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

/// A task that has run for this many ticks lets a job start, so that an endless one cannot starve the rest.
const TICKS_BEFORE_JOBS: u64 = 10;
/// The id of the task whose result the host is waiting for.
const HOST_TASK: u64 = 0;

pub struct Scheduler {
    ready: VecDeque<(u64, Task)>,
    waiting: WaitingTasks,
    last_task: u64,
    /// The tick at which a job last started.
    job_started_at: u64,
    /// Dropped after the tasks, whose values need its mutator.
    worker: Worker,
}

impl Scheduler {
    /// For the calling thread, which has this index in the run's pool.
    pub fn new(run: Arc<Run>, index: usize) -> Scheduler {
        Scheduler {
            ready: VecDeque::new(),
            waiting: WaitingTasks::default(),
            last_task: HOST_TASK,
            job_started_at: 0,
            worker: Worker::new(run, index),
        }
    }

    #[inline]
    pub fn worker(&self) -> &Worker {
        &self.worker
    }

    #[inline]
    pub fn mutator_mut(&mut self) -> &mut Mutator {
        &mut self.worker.mutator
    }

    fn jobs_due_at(&self) -> u64 {
        self.job_started_at + TICKS_BEFORE_JOBS
    }

    #[inline]
    fn start_time_slice(&mut self, run: &Run) {
        self.worker.time_slice = TimeSlice {
            resumed_at: run.pool.ticks(),
            has_ready_task: !self.ready.is_empty(),
            jobs_due_at: self.jobs_due_at(),
        };
    }

    fn take_wakeups(&mut self) -> Result<(), Fault> {
        for id in self.worker.run.pool.take_wakeups(self.worker.index()) {
            // Only the memory limit can be in the way, and the task is then lost to whoever waits for it.
            let task = self.waiting.remove(&mut self.worker.mutator, id);
            let task = task.map_err(|_| Fault::Limit(self.worker.run.stop(Limit::Memory)))?;
            self.ready.extend(task.map(|task| (id, task)));
        }
        Ok(())
    }

    fn start_job(&mut self) -> Result<Option<(u64, Task)>, Fault> {
        while let Some(job) = self.worker.take_job() {
            self.last_task += 1;
            _ = job.promise.task.set(Address { worker: self.worker.index(), task: self.last_task });
            if !job.promise.is_abandoned() {
                let args = job.args.into_iter().map(Shared::into_value);
                let mut task = Task::new(self.worker.runtime(), &self.worker.run.budget, job.instance, args)?;
                (task.promise, task.cell) = (Some(job.promise), job.cell.into_value());
                self.job_started_at = self.worker.run.pool.ticks();
                return Ok(Some((self.last_task, task)));
            }
        }
        Ok(None)
    }

    /// The next task to run, waiting for one if need be; `None` if there will never be one.
    fn next_task(&mut self) -> Result<Option<(u64, Task)>, Fault> {
        loop {
            self.take_wakeups()?;
            self.worker.check_limits()?;
            self.worker.poll_host_futures();
            if (self.ready.is_empty() || self.worker.run.pool.ticks() >= self.jobs_due_at())
                && let Some(started) = self.start_job()?
            {
                return Ok(Some(started));
            }
            if let Some(resumed) = self.ready.pop_front() {
                return Ok(Some(resumed));
            }
            let (run, index) = (&self.worker.run, self.worker.index());
            let sleep = || run.pool.sleep(index, || run.stopped().is_some());
            if self.worker.mutator.blocked(sleep) != WakeReason::LookAgain {
                return Ok(None);
            }
        }
    }

    /// Runs tasks until the run ends.
    pub fn serve(mut self) {
        struct StopOnPanic(Arc<Run>);
        impl Drop for StopOnPanic {
            fn drop(&mut self) {
                if std::thread::panicking() {
                    self.0.stop(Limit::Cancelled);
                }
            }
        }
        let _guard = StopOnPanic(self.worker.run.clone());
        _ = self.schedule();
        self.worker.return_fuel();
        self.drop_tasks();
    }

    /// Runs tasks until this one is done.
    /// If it needed no scheduling, it stays in its slot to be used again.
    #[inline]
    pub fn run_for_host(&mut self, run: &Run, slot: &mut Option<Task>) -> Result<Value, Arc<Report>> {
        let (task, choicepoints) = (slot.as_mut().expect("the host has a task"), self.worker.mutator.choicepoints());
        self.start_time_slice(run);
        let stopped =
            self.worker.check_limits().and_then(|()| run_until_stopped(&mut self.worker, run, HOST_TASK, task));
        if stopped.is_ok() {
            return Ok(task.result.take().unwrap_or_default());
        }
        let outcome = slot.take().and_then(|task| self.park_or_finish(run, HOST_TASK, task, stopped));
        let outcome = outcome.unwrap_or_else(|| self.schedule());
        // An error leaves open the attempts that it passed through.
        while self.worker.mutator.choicepoints() > choicepoints && self.worker.mutator.cut().is_ok() {}
        outcome
    }

    pub fn schedule(&mut self) -> Result<Value, Arc<Report>> {
        let run = self.worker.run.clone();
        loop {
            let fault = match self.next_task() {
                Ok(Some((id, task))) => match self.resume(&run, id, task) {
                    Some(outcome) => return outcome,
                    None => continue,
                },
                Ok(None) => report::deadlock(run.has_cancelled_future.load(SeqCst)),
                Err(fault) => fault,
            };
            let position = self.ready.iter().position(|(id, _)| *id == HOST_TASK);
            let waiting = self.waiting.remove(&mut self.worker.mutator, HOST_TASK).ok().flatten();
            let host_task = waiting.or_else(|| Some(self.ready.remove(position?)?.1));
            return Err(report::describe(&self.worker, fault, host_task.as_ref()));
        }
    }

    /// Runs a task for as long as it can go on. Gives its outcome if it is the host's and has one.
    fn resume(&mut self, run: &Run, id: u64, mut task: Task) -> Option<Result<Value, Arc<Report>>> {
        self.start_time_slice(run);
        // The host's task works on the mutator's own trail, above the host's choicepoints.
        let swap_trail = |mutator: &Mutator, task: &mut Task| {
            if id != HOST_TASK {
                mutator.swap_trail(&mut task.trail);
            }
        };
        swap_trail(&self.worker.mutator, &mut task);
        let stopped = run_until_stopped(&mut self.worker, run, id, &mut task);
        swap_trail(&self.worker.mutator, &mut task);
        self.park_or_finish(run, id, task, stopped)
    }

    fn park_or_finish(
        &mut self,
        run: &Run,
        id: u64,
        mut task: Task,
        stopped: Result<(), Fault>,
    ) -> Option<Result<Value, Arc<Report>>> {
        let is_part = task.promise.as_ref().is_some_and(|promise| promise.is_part);
        let (value, outcome) = match stopped {
            Ok(()) => (task.result.take(), Outcome::Value),
            Err(Fault::Abandoned) => return None,
            Err(Fault::Yield) => {
                self.ready.push_back((id, task));
                return None;
            }
            Err(Fault::Wait(promise, cell)) => {
                self.waiting.insert(&mut self.worker.mutator, id, task, cell.map(|cell| Awaited { promise, cell }));
                return None;
            }
            Err(Fault::Failure(reason)) if is_part => (Some(reason), Outcome::Failure),
            Err(fault) => (None, Outcome::Error(report::describe(&self.worker, fault, Some(&task)))),
        };
        let (Some(promise), cell) = (task.promise.take(), std::mem::take(&mut task.cell)) else {
            return Some(if let Outcome::Error(report) = outcome {
                Err(report)
            } else {
                Ok(value.unwrap_or_default())
            });
        };
        // The reader should find the value unshared, so this task lets go of everything first.
        drop(task);
        let mutator = &self.worker.mutator;
        let stored = promise.claim(mutator, &cell).and_then(|_| value.map_or(Ok(()), |it| mutator.store(&cell, it)));
        drop(cell);
        let not_stored = |error| Outcome::Error(report::describe(&self.worker, Fault::from(error), None));
        promise.keep(run, stored.map_or_else(not_stored, |()| outcome));
        None
    }

    pub fn drop_tasks(&mut self) {
        self.ready.clear();
        self.waiting.clear(&self.worker.mutator);
    }
}
