//! The host's side of a run.

use crate::diagnostics::print::{Printer, Step};
use crate::runtime::run::{Canceller, Options, Run, Surroundings};
use crate::runtime::{Decision, Fault, Limit, Report, Runtime, Task, Trace, Worker};
use crate::scheduling::{HeartbeatScheduling, Scheduler};
use crate::threads::alarm::Alarm;
use crate::values::{NONE, class_of};
use retroframe_compiler::program::{CodeId, FunctionId, Predicate};
use retroframe_heap::{Mutator, Value};
use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

/// Runs a program on the calling thread, and on others if the program has work for them.
pub struct Machine {
    /// The last call's, kept because making one costs more than a short call does.
    task: Option<Task>,
    /// Boxed, because a host moves its machine several times for each session.
    scheduler: Box<Scheduler>,
    run: Arc<Run>,
    _alarm: Option<Alarm>,
    printed_misuse: Option<&'static str>,
}

/// What a run left behind.
#[derive(Clone, Debug)]
pub struct Summary {
    pub peak_bytes: usize,
    /// Bytes that were never freed: none, unless the host still holds values. Layouts outlive a run by design.
    pub leaked_bytes: usize,
    pub traces: Vec<Trace>,
    /// Steps are counted only if they are limited.
    pub steps: Option<u64>,
}

pub enum PrintError {
    /// Computing a lazy part of the value failed.
    Script(Arc<Report>),
    Io(std::io::Error),
}

impl Machine {
    pub fn new(runtime: Arc<Runtime>, options: Options) -> Machine {
        Machine::within(runtime, options, Surroundings::default())
    }

    pub fn within(runtime: Arc<Runtime>, options: Options, surroundings: Surroundings) -> Machine {
        runtime.heap.set_stress(options.stress);
        let deadline = options.timeout.and_then(|timeout| Instant::now().checked_add(timeout));
        let run = Run::new(runtime, options, surroundings, &HeartbeatScheduling);
        let alarm = deadline.and_then(|deadline| Alarm::set(&run, deadline));
        if deadline.is_some() && alarm.is_none() {
            // A run that nothing could stop must not start.
            run.stop(Limit::Time);
        }
        Machine {
            _alarm: alarm,
            task: None,
            printed_misuse: None,
            scheduler: Box::new(Scheduler::new(run.clone(), 0)),
            run,
        }
    }

    #[inline]
    pub fn worker(&self) -> &Worker {
        self.scheduler.worker()
    }

    #[inline]
    pub fn mutator(&self) -> &Mutator {
        &self.worker().mutator
    }

    #[inline]
    pub fn runtime(&self) -> &Runtime {
        self.worker().runtime()
    }

    pub fn canceller(&self) -> Canceller {
        Canceller(Arc::downgrade(&self.run))
    }

    /// Describes a fault that arose outside any task, and stops the run if it is a limit.
    pub fn report(&self, fault: Fault) -> Arc<Report> {
        self.worker().report(fault, None)
    }

    /// Frees what is waiting to be, and fails if a limit has been reached. For a host that works on values for long.
    #[inline]
    pub fn poll(&mut self) -> Result<(), Fault> {
        if self.worker().mutator.needs_attention() {
            self.scheduler.mutator_mut().synchronise()?;
        }
        self.worker().check_limits()
    }

    /// How many steps the run has taken, if they are limited. Those that other threads hold in advance count too.
    pub fn steps(&self) -> Option<u64> {
        steps_taken(&self.run).map(|taken| taken.saturating_sub(self.worker().fuel.get().max(0) as u64))
    }

    /// Runs the main program.
    pub fn run(&mut self, inputs: Vec<Value>) -> Result<Value, Arc<Report>> {
        match self.runtime().program.main {
            Some(main) => self.call(main, inputs),
            None => Err(self.report(Fault::error("the program only has declarations, so there is nothing to run"))),
        }
    }

    /// Calls one of the program's functions, and gives its first result.
    #[inline]
    pub fn call_function(&mut self, function: FunctionId, args: &mut [Value]) -> Result<Value, Arc<Report>> {
        let runtime = self.runtime();
        let code = match &runtime.program.functions[function.index()].methods[..] {
            [only] if matches!(&only.predicate, Predicate::All(parts) if parts.is_empty()) => only.code,
            _ => match runtime.decide(function, &|argument| args.get(argument).map(class_of)) {
                Decision::Method(code) => code,
                _ => return Err(self.report(runtime.no_target(self.worker(), function, args, None))),
            },
        };
        self.call(code, args.iter_mut().map(std::mem::take))
    }

    #[inline]
    fn call(&mut self, code: CodeId, args: impl IntoIterator<Item = Value>) -> Result<Value, Arc<Report>> {
        let (runtime, instance) = (&*self.run.runtime, self.run.runtime.root_instance(code));
        let started = match &mut self.task {
            Some(task) => task.start(runtime, instance, args),
            slot => Task::new(runtime, &self.run.budget, instance, args).map(|task| *slot = Some(task)),
        };
        started.map_err(|fault| self.report(fault))?;
        let result = self.scheduler.run_for_host(&self.run, &mut self.task)?;
        if self.worker().is_stressed() || !self.task.as_ref().is_some_and(Task::is_worth_keeping) {
            self.task = None;
        }
        self.poll().map_err(|fault| self.report(fault))?;
        Ok(result)
    }

    /// Calls one of the Core functions that are there for the VM.
    pub fn call_core(&mut self, name: &str, args: Vec<Value>) -> Result<Value, Arc<Report>> {
        self.call(self.runtime().core_code(name, args.len()), args)
    }

    /// The stored form of a lazy collection, or the collection itself if it has no end.
    pub fn saved(&mut self, lazy: Value) -> Result<Value, Arc<Report>> {
        let saved = self.call_core("vmSaved", vec![lazy.clone()])?;
        Ok(if saved.is_identical(&NONE) { lazy } else { saved })
    }

    /// Writes a value's print form.
    pub fn print(&mut self, value: Value, out: &mut dyn Write) -> Result<(), PrintError> {
        let (mut printer, mut text) = (Printer::new(value), String::new());
        loop {
            let step = printer.print(self.worker(), &mut text, 1 << 16);
            out.write_all(text.as_bytes()).map_err(PrintError::Io)?;
            text.clear();
            self.printed_misuse = self.printed_misuse.or(printer.misuse);
            self.poll().map_err(|fault| PrintError::Script(self.report(fault)))?;
            match step {
                Step::Done => return Ok(()),
                Step::Full => {}
                Step::Lazy(lazy) => printer.resume_with(self.saved(lazy).map_err(PrintError::Script)?),
            }
        }
    }

    /// Why something that has been printed since the last call of this is probably not what the program meant to make.
    pub fn take_printed_misuse(&mut self) -> Option<&'static str> {
        self.printed_misuse.take()
    }

    /// Runs the tasks that are left, until none can go on.
    pub fn finish_tasks(&mut self) -> Result<(), Arc<Report>> {
        self.scheduler.schedule().err().filter(|report| report.limit.is_some()).map_or(Ok(()), Err)
    }

    /// Ends the run, and cancels the tasks that are left.
    pub fn finish(self) -> Summary {
        let run = self.run.clone();
        drop(self);
        Summary {
            peak_bytes: run.budget.peak_bytes(),
            leaked_bytes: run.budget.used_bytes().saturating_sub(run.budget.layout_bytes()),
            traces: run.traces.take(),
            steps: steps_taken(&run),
        }
    }
}

fn steps_taken(run: &Run) -> Option<u64> {
    run.options.max_steps.map(|limit| limit.saturating_sub(run.steps().load(Relaxed)))
}

impl Drop for Machine {
    fn drop(&mut self) {
        let run = &self.run;
        run.stop(Limit::Cancelled);
        self.worker().return_fuel();
        self.scheduler.drop_tasks();
        self.scheduler.mutator_mut().blocked(|| run.pool.close());
    }
}
