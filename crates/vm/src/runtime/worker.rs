//! One thread of a run: it schedules its own tasks, and polls on behalf of the one that is running.

use crate::execution::speculation::Allowance;
use crate::runtime::instance::InstanceId;
use crate::runtime::promise::{Outcome, Promise};
use crate::runtime::run::Run;
use crate::runtime::{Fault, Limit, Report, Runtime, Task};
use crate::threads::pool::{Address, Awakening, Job, MIN_BEAT, Pool};
use crossbeam_deque::Worker as Deque;
use retroframe_heap::raw::InterruptFlag;
use retroframe_heap::{Mutator, Shared, Value};
use rustc_hash::FxHashMap;
use std::cell::Cell;
use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Instant;

/// Steps taken from a limited run's store at a time.
const STEP_BATCH: u64 = 4096;
/// A run that ends within this many steps starts no thread for the sake of its loops.
const STEPS_BEFORE_THREADS: u64 = 40;
/// A task that has run for this many ticks lets a job start, so that an endless one cannot starve the rest.
const TICKS_BEFORE_JOBS: u64 = 10;
/// The id of the task whose result the host is waiting for.
const HOST_TASK: u64 = 0;

pub struct Worker {
    deque: Deque<Job>,
    ready: VecDeque<(u64, Task)>,
    waiting: FxHashMap<u64, Task>,
    last_task: u64,
    /// The tick at which the running task was resumed, and the one at which a job last started.
    resumed_at: u64,
    job_started_at: u64,
    /// The last beat that this thread acted on, and when.
    last_beat: Cell<(u64, Instant)>,
    has_begun: bool,
    /// Polls until the next verification under stress.
    verify_in: usize,
    index: usize,
    /// Steps that may be taken before the next poll, less one. Generated code counts it down too.
    pub fuel: Cell<i64>,
    /// Set while a speculation runs.
    pub(crate) allowance: Option<Allowance>,
    pub interrupt: InterruptFlag,
    pub mutator: Mutator,
    pub(crate) run: Arc<Run>,
}

impl Worker {
    pub(crate) fn new(run: Arc<Run>, index: usize) -> Worker {
        let mutator = run.runtime.heap.enter_with(&run.budget);
        let interrupt = InterruptFlag::of(&mutator);
        Worker {
            deque: run.pool.take_seat(index, interrupt.clone()),
            ready: VecDeque::new(),
            waiting: FxHashMap::default(),
            last_task: HOST_TASK,
            resumed_at: 0,
            job_started_at: 0,
            last_beat: Cell::new((0, Instant::now())),
            has_begun: false,
            verify_in: 0,
            index,
            fuel: Cell::new(0),
            allowance: None,
            interrupt,
            mutator,
            run,
        }
    }

    #[inline]
    pub fn runtime(&self) -> &Runtime {
        &self.run.runtime
    }

    pub fn shared_runtime(&self) -> &Arc<Runtime> {
        &self.run.runtime
    }

    pub fn max_memory_bytes(&self) -> usize {
        self.run.options.max_memory_bytes
    }

    /// Whether generated code must count its steps.
    pub fn counts_steps(&self) -> bool {
        self.run.options.max_steps.is_some() || self.allowance.is_some()
    }

    /// Ignores the beats so far. A pause to compile would otherwise make whatever loop it falls in look long.
    #[inline]
    pub fn skip_beats(&self) {
        self.last_beat.set((self.run.pool.beats(), self.last_beat.get().1));
    }

    /// Takes a step, and says whether a poll is due.
    #[inline]
    pub(crate) fn step(&self) -> bool {
        self.fuel.set(self.fuel.get() - 1);
        self.is_poll_due()
    }

    #[inline]
    pub fn is_poll_due(&self) -> bool {
        self.fuel.get() < 0 || self.mutator.needs_attention()
    }

    /// Fails if the run has been stopped. For primitives that may take long.
    #[inline]
    pub fn check_limits(&self) -> Result<(), Fault> {
        self.run.stopped().map_or(Ok(()), |limit| Err(Fault::Limit(limit)))
    }

    pub fn is_stressed(&self) -> bool {
        self.run.options.stress
    }

    /// Does whatever has been put off while `task` ran.
    pub(crate) fn poll(&mut self, task: &mut Task) -> Result<(), Fault> {
        self.mutator.synchronise()?;
        self.check_limits()?;
        if let Some(allowance) = &mut self.allowance {
            return allowance.poll(&self.run, &self.fuel);
        }
        if self.fuel.get() < 0 {
            let wanted = match (std::mem::replace(&mut self.has_begun, true), self.counts_steps()) {
                (false, _) => STEPS_BEFORE_THREADS,
                (true, counts) => {
                    Pool::start_watcher(&self.run);
                    if counts { STEP_BATCH } else { i64::MAX as u64 / 2 }
                }
            };
            let steps = if self.counts_steps() { self.run.take_steps(wanted) } else { wanted };
            self.fuel.set(self.fuel.get() + steps as i64);
            if self.fuel.get() < 0 {
                return Err(Fault::Limit(Limit::Steps));
            }
        }
        if self.is_stressed() {
            self.verify(task);
        }
        if task.promise.as_ref().is_some_and(|promise| promise.is_abandoned()) {
            return Err(Fault::Abandoned);
        }
        let (beat, heard_at) = self.last_beat.get();
        if self.run.pool.beats() != beat && heard_at.elapsed() >= MIN_BEAT {
            self.last_beat.set((self.run.pool.beats(), Instant::now()));
            self.share_a_loop(self.runtime(), task)?;
        }
        if self.run.pool.ticks() != self.resumed_at {
            self.read_mail();
            if !self.ready.is_empty() || (self.is_job_overdue() && self.run.pool.has_jobs()) {
                return Err(Fault::Yield);
            }
        }
        Ok(())
    }

    /// Verifies the heap, spacing the checks out so that they take time in proportion to the program's own.
    fn verify(&mut self, task: &Task) {
        if self.verify_in == 0 {
            let registers = &task.registers[..task.top_frame().top];
            let census =
                self.mutator.verify(registers).unwrap_or_else(|problem| panic!("the heap is corrupt: {problem}"));
            self.verify_in = registers.len() / 4 + census.objects + census.bytes / 16;
        }
        self.verify_in = self.verify_in.saturating_sub(1);
    }

    fn is_job_overdue(&self) -> bool {
        self.run.pool.ticks() >= self.job_started_at + TICKS_BEFORE_JOBS
    }

    /// Starts a task, some time, on some thread. The newest starts first, except among the parts of loops.
    pub(crate) fn spawn(&self, instance: InstanceId, args: Vec<Value>, cell: Value, is_part: bool) -> Arc<Promise> {
        let promise = Arc::new(Promise::for_task(is_part));
        let args = args.into_iter().map(|arg| self.mutator.share(arg)).collect();
        let job = Job { instance, args, promise: promise.clone(), cell: self.mutator.share(cell) };
        if is_part {
            self.run.pool.enqueue(job)
        } else {
            self.deque.push(job)
        }
        Pool::job_added(&self.run);
        promise
    }

    fn read_mail(&mut self) {
        for id in self.run.pool.take_mail(self.index) {
            self.ready.extend(self.waiting.remove_entry(&id));
        }
    }

    fn start_job(&mut self) -> Result<Option<(u64, Task)>, Fault> {
        while let Some(job) = self.deque.pop().or_else(|| self.run.pool.steal()) {
            self.last_task += 1;
            _ = job.promise.task.set(Address { worker: self.index, task: self.last_task });
            if !job.promise.is_abandoned() {
                let args = job.args.into_iter().map(Shared::into_value);
                let mut task = Task::new(self.runtime(), &self.run.budget, job.instance, args)?;
                (task.promise, task.cell) = (Some(job.promise), job.cell.into_value());
                self.job_started_at = self.run.pool.ticks();
                return Ok(Some((self.last_task, task)));
            }
        }
        Ok(None)
    }

    /// The next task to run, waiting for one if need be; `None` if there will never be one.
    fn next_task(&mut self) -> Result<Option<(u64, Task)>, Fault> {
        loop {
            self.check_limits()?;
            self.read_mail();
            if (self.ready.is_empty() || self.is_job_overdue())
                && let Some(started) = self.start_job()?
            {
                return Ok(Some(started));
            }
            if let Some(resumed) = self.ready.pop_front() {
                return Ok(Some(resumed));
            }
            let (run, index) = (&self.run, self.index);
            if self.mutator.blocked(|| run.pool.sleep(run, index)) != Awakening::LookAgain {
                return Ok(None);
            }
        }
    }

    /// Runs tasks until the run ends.
    pub(crate) fn serve(mut self) {
        struct StopOnPanic(Arc<Run>);
        impl Drop for StopOnPanic {
            fn drop(&mut self) {
                if std::thread::panicking() {
                    self.0.stop(Limit::Cancelled);
                }
            }
        }
        let _guard = StopOnPanic(self.run.clone());
        _ = self.schedule();
        self.drop_tasks();
    }

    /// Runs tasks until this one is done.
    /// If it needed no scheduling, it stays in its slot to be used again.
    #[inline]
    pub(crate) fn run_for_host(&mut self, run: &Run, slot: &mut Option<Task>) -> Result<Value, Arc<Report>> {
        let (task, choicepoints) = (slot.as_mut().expect("the host has a task"), self.mutator.choicepoints());
        self.resumed_at = run.pool.ticks();
        let stopped = self.check_limits().and_then(|()| self.run_until_stopped(run, HOST_TASK, task));
        if stopped.is_ok() {
            return Ok(task.result.take().unwrap_or_default());
        }
        let outcome = slot.take().and_then(|task| self.put_away(run, HOST_TASK, task, stopped));
        let outcome = outcome.unwrap_or_else(|| self.schedule());
        // An error leaves open the attempts that it passed through.
        while self.mutator.choicepoints() > choicepoints && self.mutator.cut().is_ok() {}
        outcome
    }

    pub(crate) fn schedule(&mut self) -> Result<Value, Arc<Report>> {
        let run = self.run.clone();
        loop {
            let fault = match self.next_task() {
                Ok(Some((id, task))) => match self.resume(&run, id, task) {
                    Some(outcome) => return outcome,
                    None => continue,
                },
                Ok(None) => crate::diagnostics::report::deadlock(run.has_cancelled_future.load(SeqCst)),
                Err(fault) => fault,
            };
            let position = self.ready.iter().position(|(id, _)| *id == HOST_TASK);
            let host_task = self.waiting.remove(&HOST_TASK).or_else(|| Some(self.ready.remove(position?)?.1));
            return Err(self.report(fault, host_task.as_ref()));
        }
    }

    /// Runs a task for as long as it can go on. Gives its outcome if it is the host's and has one.
    fn resume(&mut self, run: &Run, id: u64, mut task: Task) -> Option<Result<Value, Arc<Report>>> {
        self.resumed_at = run.pool.ticks();
        // The host's task works on the mutator's own trail, above the host's choicepoints.
        let swap_trail = |mutator: &Mutator, task: &mut Task| {
            if id != HOST_TASK {
                mutator.swap_trail(&mut task.trail);
            }
        };
        swap_trail(&self.mutator, &mut task);
        let stopped = self.run_until_stopped(run, id, &mut task);
        swap_trail(&self.mutator, &mut task);
        self.put_away(run, id, task, stopped)
    }

    fn put_away(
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
            Err(Fault::Wait(_)) => return self.waiting.insert(id, task).and(None),
            Err(Fault::Failure(reason)) if is_part => (Some(reason), Outcome::Failure),
            Err(fault) => (None, Outcome::Error(self.report(fault, Some(&task)))),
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
        let stored = value.map_or(Ok(()), |value| self.mutator.store(&cell, value));
        drop(cell);
        promise.keep(run, stored.map_or_else(|error| Outcome::Error(self.report(error.into(), None)), |()| outcome));
        None
    }

    pub(crate) fn run_until_stopped(&mut self, run: &Run, id: u64, task: &mut Task) -> Result<(), Fault> {
        while !task.promise.as_ref().is_some_and(|promise| promise.is_abandoned()) {
            match self.interpret(&run.runtime, task) {
                Ok(()) => return Ok(()),
                Err(Fault::Wait(promise)) => {
                    task.set_pc(task.top_frame().pc + 1);
                    if promise.subscribe(Address { worker: self.index, task: id }) {
                        return Err(Fault::Wait(promise));
                    }
                }
                Err(Fault::Speculate(request)) => self.speculate(run, id, task, *request)?,
                Err(fault) => self.recover(task, fault)?,
            }
        }
        Err(Fault::Abandoned)
    }

    pub(crate) fn drop_tasks(&mut self) {
        self.ready.clear();
        self.waiting.clear();
    }
}
