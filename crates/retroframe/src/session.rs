//! Sessions: a machine at work on one thread.
//!
//! Invariant: no panic from inside the VM passes this module. It ends the session and becomes an error.

use crate::convert::{Bridge, Values};
use crate::host::Hosting;
use crate::{Arguments, CancelHandle, Checkpoint, Error, ErrorKind, FromScript, IntoScript};
use crate::{Limits, Machine, Result, Usage, Value};
use retroframe_heap as heap;
use retroframe_vm::host::{Executor, Outer, Surroundings};
use retroframe_vm::values::{NONE, is_empty};
use retroframe_vm::{self as vm, Fault, Limit, Options, PrintError, Report};
use std::io::Write;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::{fmt, mem};

/// A [`Machine`] at work on the current thread. Calls in one session cost far less than a session for each.
///
/// They share one allowance of time and steps. Once a limit is reached or the machine is cancelled, every further call
/// fails in the same way. When the session is dropped, the tasks that scripts have left running are cancelled.
pub struct Session<'machine> {
    /// Unset stands for None.
    pub(crate) state: heap::Value,
    /// `None` only while dropping.
    vm: Option<vm::Machine>,
    pub(crate) hosting: Arc<Hosting>,
    pub(crate) machine: &'machine mut Machine,
}

/// What has started a session.
pub(crate) enum Origin {
    /// A thread of the host's, on which it runs.
    Thread,
    /// An async task of the host's, which owns this executor.
    Task(Arc<Executor>),
    /// A host function that the `outer` run has called, on the same machine or on another.
    Function { outer: Outer, depth: usize, is_reentry: bool },
}

impl<'machine> Session<'machine> {
    pub(crate) fn new(machine: &'machine mut Machine, limits: Limits, origin: Origin) -> Session<'machine> {
        let (keeps_published, tenancy) = (machine.publisher.begin(), &machine.tenancy);
        let options = Options {
            threads: limits.threads,
            max_memory_bytes: limits.memory_bytes,
            timeout: limits.time,
            max_steps: limits.steps,
            stress: tenancy.program.0.engine.0.strain.stress,
        };
        let hosting = Arc::new(Hosting::new(machine, limits, &origin));
        let (outer, executor) = match origin {
            Origin::Thread => (None, None),
            Origin::Task(executor) => (None, Some(executor)),
            Origin::Function { outer, .. } => (Some(outer), None),
        };
        if outer.is_none() {
            tenancy.budget.restart(options.max_memory_bytes);
        }
        let surroundings = Surroundings {
            budget: Some(tenancy.budget.clone()),
            host: Some(hosting.clone()),
            outer,
            executor,
            keeps_published,
        };
        let vm = vm::Machine::within(tenancy.replica.runtime.clone(), options, surroundings);
        machine.cancel.attach(vm.canceller());
        Session { state: mem::take(&mut machine.state).into_value(), vm: Some(vm), hosting, machine }
    }

    /// Runs the program's statements, with one argument for each of its [inputs](crate::Source::inputs).
    pub fn run<R: FromScript>(&mut self, inputs: impl Arguments) -> Result<R> {
        let inputs = self.arguments(Values::new(), inputs)?;
        self.machine.tenancy.program.check_input_count(inputs.len())?;
        let result = self.execute(|vm| vm.run(inputs.into_vec()))?;
        self.result(result)
    }

    /// Calls a function that the program declares. A procedure gives its first inout parameter, or else None.
    #[inline]
    pub fn call<R: FromScript>(&mut self, function: &str, arguments: impl Arguments) -> Result<R> {
        let mut values = Values::new();
        arguments.append_to(&mut values, &mut self.bridge())?;
        let function = self.machine.tenancy.program.function(function, values.len())?;
        let result = self.execute(|vm| vm.call_function(function, &mut values))?;
        self.result(result)
    }

    /// Computes `lambda @ argument`, for a lambda or a collection that the script has handed out.
    pub fn apply<R: FromScript>(&mut self, lambda: &Value, argument: impl IntoScript) -> Result<R> {
        let arguments = self.arguments(Values::new(), (lambda, argument))?;
        let result = self.execute(|vm| vm.call_core("vmApply", arguments.into_vec()))?;
        self.result(result)
    }

    /// Converts something once, to be passed many times.
    pub fn value(&mut self, content: impl IntoScript) -> Result<Value> {
        let value = content.into_script(&mut self.bridge(), 0)?;
        self.result(value)
    }

    /// Converts a value that the host has kept.
    pub fn read<R: FromScript>(&mut self, value: &Value) -> Result<R> {
        let value = value.into_script(&mut self.bridge(), 0)?;
        self.result(value)
    }

    /// Writes a value's print form, on one line and with no line ending. Strings keep their control characters.
    pub fn print(&mut self, value: impl IntoScript, out: &mut dyn Write) -> Result<()> {
        let value = value.into_script(&mut self.bridge(), 0)?;
        let written = self.execute(|vm| match vm.print(value, out) {
            Ok(()) => Ok(Ok(())),
            Err(PrintError::Io(error)) => Ok(Err(error)),
            Err(PrintError::Script(report)) => Err(report),
        })?;
        Ok(written?)
    }

    /// The machine's state: one value that it keeps from call to call, None at first.
    pub fn state<R: FromScript>(&mut self) -> Result<R> {
        self.result(self.state.clone())
    }

    /// Replaces the machine's state.
    pub fn set_state(&mut self, state: impl IntoScript) -> Result<()> {
        self.state = state.into_script(&mut self.bridge(), 0)?;
        Ok(())
    }

    /// Replaces the state with `function(state, arguments...)`, or lets a procedure change it as its first, inout,
    /// parameter. The state is updated in place. If the call fails, it is rolled back as a [`Checkpoint`] would be.
    pub fn update(&mut self, function: &str, arguments: impl Arguments) -> Result<()> {
        let mut arguments = self.arguments(Values::from_iter([NONE]), arguments)?;
        let function = self.machine.tenancy.program.function(function, arguments.len())?;
        if self.vm().runtime().program.functions[function.index()].result_count != 1 {
            let message = "an update needs a function that returns the state, or a procedure with one inout parameter";
            return Err(Error::new(ErrorKind::Usage, message));
        }
        let mut checkpoint = self.checkpoint()?;
        arguments[0] = or_none(mem::take(&mut checkpoint.state));
        checkpoint.state = checkpoint.execute(move |vm| vm.call_function(function, &mut arguments))?;
        checkpoint.commit()
    }

    /// Marks a point to which the state, and whatever host functions [register](crate::Context::on_rollback), can be
    /// rolled back. That costs in proportion to what changes afterwards, not to the size of the state.
    pub fn checkpoint(&mut self) -> Result<Checkpoint<'_, 'machine>> {
        Checkpoint::new(self)
    }

    /// A way to stop this session, and no later one, from another thread.
    pub fn cancel_handle(&self) -> CancelHandle {
        let handle = CancelHandle::new();
        handle.attach(self.vm().canceller());
        handle
    }

    /// What it has used so far. Its other threads take steps 4,096 at a time, and return the rest when it ends.
    pub fn usage(&self) -> Usage {
        Usage { steps: self.vm().steps(), peak_memory_bytes: self.machine.tenancy.budget.recent_peak_bytes() }
    }

    #[inline]
    pub(crate) fn vm(&self) -> &vm::Machine {
        self.vm.as_ref().expect("the session is not being dropped")
    }

    #[inline]
    pub(crate) fn bridge(&mut self) -> Bridge<'_> {
        Bridge::for_session(self.vm.as_mut().expect("the session is not being dropped"), &self.hosting)
    }

    #[inline]
    fn arguments(&mut self, mut values: Values, arguments: impl Arguments) -> Result<Values> {
        arguments.append_to(&mut values, &mut self.bridge())?;
        Ok(values)
    }

    #[inline]
    pub(crate) fn result<R: FromScript>(&mut self, value: heap::Value) -> Result<R> {
        R::from_script(or_none(value), &mut self.bridge())
    }

    #[inline]
    pub(crate) fn execute<T>(&mut self, work: impl FnOnce(&mut vm::Machine) -> Result<T, Arc<Report>>) -> Result<T> {
        execute(self.vm.as_mut().expect("the session is not being dropped"), &self.hosting, work)
    }

    pub(crate) fn error(&self, fault: impl Into<Fault>) -> Error {
        self.hosting.error(&self.vm().report(fault.into()))
    }
}

/// Does something that may run script code.
#[inline]
pub(crate) fn execute<T>(
    vm: &mut vm::Machine,
    hosting: &Hosting,
    work: impl FnOnce(&mut vm::Machine) -> Result<T, Arc<Report>>,
) -> Result<T> {
    match catch_unwind(AssertUnwindSafe(|| work(vm))) {
        Ok(outcome) => outcome.map_err(|report| hosting.error(&report)),
        Err(panic) => {
            hosting.tenancy.is_suspect.store(true, Relaxed);
            vm.worker().stop(Limit::Cancelled);
            Err(Error::from_panic(&*panic))
        }
    }
}

#[inline]
fn or_none(value: heap::Value) -> heap::Value {
    if is_empty(&value) { NONE } else { value }
}

impl Drop for Session<'_> {
    fn drop(&mut self) {
        let Some(mut vm) = self.vm.take() else { return };
        self.machine.printed_misuse = vm.take_printed_misuse();
        self.machine.cancel.detach();
        self.machine.state = self.machine.publisher.end(vm.mutator(), mem::take(&mut self.state));
        if self.hosting.depth == 0 {
            self.machine.tenancy.keep_state(&self.machine.state, vm.mutator());
        }
        match catch_unwind(AssertUnwindSafe(|| vm.finish())) {
            Ok(vm::Summary { traces, steps, .. }) => {
                let peak_memory_bytes = self.machine.tenancy.budget.recent_peak_bytes();
                (self.machine.traces, self.machine.usage) = (traces, Usage { steps, peak_memory_bytes });
            }
            Err(_) => self.machine.tenancy.is_suspect.store(true, Relaxed),
        }
    }
}

impl fmt::Debug for Session<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Session").field("machine", &self.machine).finish_non_exhaustive()
    }
}
