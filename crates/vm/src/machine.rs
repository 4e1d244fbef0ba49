//! The host's side of a run.

use crate::pool::Pool;
use crate::print::{Printer, Step};
use crate::run::{Canceller, Options, Run};
use crate::values::NONE;
use crate::{Fault, Limit, Report, Runtime, Task, Trace, Worker};
use retroframe_compiler::program::CodeId;
use retroframe_heap::{Mutator, Value};
use std::io::Write;
use std::sync::Arc;

/// Runs a program on the calling thread, and on others if the program has work for them.
pub struct Machine {
    worker: Worker,
}

/// What a run left behind.
#[derive(Clone, Debug)]
pub struct Summary {
    pub peak_bytes: usize,
    /// Bytes that were never freed: none, unless the host still holds values.
    pub leaked_bytes: usize,
    pub traces: Vec<Trace>,
}

pub enum PrintError {
    /// Computing a lazy part of the value failed.
    Script(Arc<Report>),
    Io(std::io::Error),
}

impl Machine {
    pub fn new(runtime: Arc<Runtime>, options: Options) -> Machine {
        runtime.heap.set_stress(options.stress);
        let run = Arc::new(Run::new(runtime, options));
        if run.deadline.is_some() {
            Pool::start_ticker(&run);
        }
        Machine { worker: Worker::new(run, 0) }
    }

    pub fn worker(&self) -> &Worker {
        &self.worker
    }

    pub fn mutator(&self) -> &Mutator {
        &self.worker.mutator
    }

    pub fn runtime(&self) -> &Runtime {
        self.worker.runtime()
    }

    pub fn canceller(&self) -> Canceller {
        Canceller(Arc::downgrade(&self.worker.run))
    }

    /// Describes a fault that arose outside any task, and stops the run if it is a limit.
    pub fn report(&self, fault: Fault) -> Arc<Report> {
        self.worker.report(fault, None)
    }

    /// Frees what is waiting to be, and fails if a limit has been reached. For a host that works on values for long.
    pub fn poll(&mut self) -> Result<(), Fault> {
        self.worker.mutator.synchronise()?;
        self.worker.check_limits()
    }

    /// Runs the main program.
    pub fn run(&mut self, inputs: Vec<Value>) -> Result<Value, Arc<Report>> {
        match self.runtime().program.main {
            Some(main) => self.call(main, inputs),
            None => Err(self.report(Fault::error("the program only has declarations, so there is nothing to run"))),
        }
    }

    fn call(&mut self, code: CodeId, args: Vec<Value>) -> Result<Value, Arc<Report>> {
        let (runtime, budget) = (self.runtime(), self.mutator().budget());
        let task = Task::new(runtime, budget, runtime.root_instance(code), args).map_err(|fault| self.report(fault))?;
        let result = self.worker.run_for_host(task)?;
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
            let step = printer.print(&self.worker, &mut text, 1 << 16);
            out.write_all(text.as_bytes()).map_err(PrintError::Io)?;
            text.clear();
            self.poll().map_err(|fault| PrintError::Script(self.report(fault)))?;
            match step {
                Step::Done => return Ok(()),
                Step::Full => {}
                Step::Lazy(lazy) => printer.resume_with(self.saved(lazy).map_err(PrintError::Script)?),
            }
        }
    }

    /// Ends the run, and cancels the tasks that are left.
    pub fn finish(self) -> Summary {
        let run = self.worker.run.clone();
        drop(self);
        Summary {
            peak_bytes: run.budget.peak_bytes(),
            leaked_bytes: run.budget.used_bytes(),
            traces: run.traces.take(),
        }
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        let run = self.worker.run.clone();
        run.stop(Limit::Cancelled);
        self.worker.drop_tasks();
        self.worker.mutator.blocked(|| run.pool.close());
    }
}
