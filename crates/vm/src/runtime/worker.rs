//! One thread of a run, as the running task sees it: the mutator, the fuel, the interrupt flag and the limits.
//!
//! It holds no task. A poll tells the running one to stop, and the scheduler decides what runs next.

use crate::runtime::charge::Charge;
use crate::runtime::patterns::Patterns;
use crate::runtime::promise::{Job, Promise};
use crate::runtime::run::{Outer, Run};
use crate::runtime::speculation::{Allowance, Obstacle};
use crate::runtime::{Fault, InstanceId, Limit, Runtime, Task};
use crate::threads::executor::Executor;
use crate::threads::pool::{MIN_BEAT, Pool};
use crossbeam_deque::Worker as Deque;
use retroframe_heap::raw::InterruptFlag;
use retroframe_heap::{Mutator, Value};
use std::cell::{Cell, OnceCell, RefCell};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

/// Steps taken from a limited run's store at a time.
const STEP_BATCH: u64 = 4096;
/// A run that ends within this many steps starts no thread for the sake of its loops.
const STEPS_BEFORE_THREADS: u64 = 40;

/// When the running task must yield. It never does within the tick at which it was resumed.
#[derive(Default)]
pub(crate) struct TimeSlice {
    pub resumed_at: u64,
    /// Whether the thread has another task that could run.
    pub has_ready_task: bool,
    /// The tick from which a job that has not started is a reason too.
    pub jobs_due_at: u64,
}

pub struct Worker {
    deque: OnceCell<Deque<Job>>,
    pub(crate) time_slice: TimeSlice,
    /// The last heartbeat that this thread acted on, and when.
    last_beat: Cell<(u64, Option<Instant>)>,
    has_begun: bool,
    /// Polls until the next verification under stress.
    verify_in: usize,
    index: usize,
    /// Steps that may be taken before the next poll, less one. Generated code counts it down too.
    pub fuel: Cell<i64>,
    /// Set while a speculation runs.
    pub(crate) allowance: Option<Allowance>,
    pub(crate) patterns: RefCell<Patterns>,
    /// For the shapes that this thread has added to the program.
    pub(crate) shape_charge: Charge,
    pub interrupt: InterruptFlag,
    pub mutator: Mutator,
    pub(crate) run: Arc<Run>,
}

impl Worker {
    pub(crate) fn new(run: Arc<Run>, index: usize) -> Worker {
        let mutator = run.runtime.heap.enter_with(&run.budget);
        let interrupt = InterruptFlag::of(&mutator);
        run.pool.register(index, interrupt.clone());
        Worker {
            deque: OnceCell::new(),
            time_slice: TimeSlice::default(),
            last_beat: Cell::new((0, None)),
            has_begun: false,
            verify_in: 0,
            index,
            fuel: Cell::new(0),
            allowance: None,
            patterns: RefCell::default(),
            shape_charge: Charge::default(),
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

    /// Its number in the run's pool.
    pub(crate) fn index(&self) -> usize {
        self.index
    }

    pub fn as_outer(&self) -> Outer {
        Outer { run: self.run.clone(), executor: self.other_executor() }
    }

    /// Whoever polls the host's futures, unless this thread does. It is the host's own thread or task.
    pub(crate) fn other_executor(&self) -> Option<Arc<Executor>> {
        self.run.outside_executor.clone().or_else(|| (self.index != 0).then(|| self.run.executor().clone()))
    }

    /// Polls those of the host's futures that have been woken, if that falls to this thread.
    #[inline]
    pub(crate) fn poll_host_futures(&self) {
        if self.index == 0 {
            self.run.poll_host_futures();
        }
    }

    /// Gives back the steps that it has not used, for an outer run and for the count.
    pub(crate) fn return_fuel(&self) {
        if self.counts_steps() {
            self.run.steps().fetch_add(self.fuel.take().max(0) as u64, Relaxed);
        }
    }

    /// Ends the run on every thread.
    pub fn stop(&self, limit: Limit) -> Fault {
        Fault::Limit(self.run.stop(limit))
    }

    pub fn max_memory_bytes(&self) -> usize {
        self.run.options.max_memory_bytes
    }

    /// Whether generated code must count its steps.
    pub fn counts_steps(&self) -> bool {
        self.run.options.max_steps.is_some() || self.allowance.is_some()
    }

    /// Ignores the heartbeats so far. A pause to compile would otherwise make whatever loop it falls in look long.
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

    /// Takes steps for a primitive's own work, and fails if the run has been stopped or has too few left.
    pub(crate) fn spend(&self, steps: u64) -> Result<(), Fault> {
        if self.run.options.max_steps.is_some() {
            let fuel = self.fuel.get() - steps as i64;
            let owed = fuel.min(0).unsigned_abs();
            let taken = if self.is_speculating() { self.run.take_spare_steps(owed) } else { self.run.take_steps(owed) };
            self.fuel.set(fuel + taken as i64);
            if taken < owed {
                return Err(self.allowance.as_ref().map_or(Fault::Limit(Limit::Steps), |it| it.stop(Obstacle::Steps)));
            }
        }
        self.check_limits()
    }

    /// Comes before anything that a program or its host could notice.
    #[inline]
    pub(crate) fn allow_effect(&self) -> Result<(), Fault> {
        self.allowance.as_ref().map_or(Ok(()), |allowance| Err(allowance.stop(Obstacle::Effect)))
    }

    /// Whether an effect has to be left to the interpreter, which will refuse it.
    #[inline]
    pub fn is_speculating(&self) -> bool {
        self.allowance.is_some()
    }

    /// Whether generated code should leave a write to the interpreter, because the host has found that publishing such
    /// arrays again is what its runs mostly do.
    #[inline]
    pub fn must_stay_published(&self, array: &Value) -> bool {
        self.run.keeps_published && retroframe_heap::raw::is_freshly_published(&self.mutator, array)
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
                    Pool::start_second_worker(&self.run);
                    if counts { STEP_BATCH } else { i64::MAX as u64 / 2 }
                }
            };
            let steps = if self.counts_steps() { self.run.take_steps(wanted) } else { wanted };
            self.fuel.set(self.fuel.get() + steps as i64);
            if self.fuel.get() < 0 {
                return Err(Fault::Limit(Limit::Steps));
            }
        }
        self.poll_host_futures();
        if self.is_stressed() {
            self.verify(task);
        }
        if task.promise.as_ref().is_some_and(|promise| promise.is_abandoned()) {
            return Err(Fault::Abandoned);
        }
        let (beat, heard_at) = self.last_beat.get();
        if self.run.pool.beats() != beat && heard_at.is_none_or(|time| time.elapsed() >= MIN_BEAT) {
            self.last_beat.set((self.run.pool.beats(), Some(Instant::now())));
            self.run.scheduling.on_heartbeat(self, task)?;
        }
        if self.must_yield() { Err(Fault::Yield) } else { Ok(()) }
    }

    fn must_yield(&self) -> bool {
        let (pool, slice, now) = (&self.run.pool, &self.time_slice, self.run.pool.ticks());
        now != slice.resumed_at
            && (slice.has_ready_task || pool.has_wakeups(self.index) || (now >= slice.jobs_due_at && pool.has_jobs()))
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

    /// Starts a task, some time, on some thread. The newest starts first, except among the parts of loops.
    pub(crate) fn spawn(&self, instance: InstanceId, args: Vec<Value>, cell: Value, is_part: bool) -> Arc<Promise> {
        let promise = Arc::new(Promise::for_task(is_part));
        let args = args.into_iter().map(|arg| self.mutator.share(arg)).collect();
        let job = Job { instance, args, promise: promise.clone(), cell: self.mutator.share(cell) };
        if is_part {
            self.run.pool.enqueue(job)
        } else {
            self.deque.get_or_init(|| self.run.pool.open_deque(self.index)).push(job)
        }
        Pool::job_added(&self.run);
        promise
    }

    /// A job to start: this thread's newest, or else the oldest of any.
    pub(crate) fn take_job(&self) -> Option<Job> {
        self.deque.get().and_then(Deque::pop).or_else(|| self.run.pool.steal())
    }
}
