//! Calls from a script to its host.
//!
//! Invariant: no panic from the host's code reaches the VM. It stops the run, as a cancellation does, and the error
//! that the host then gets tells of the panic instead.

mod context;
mod function;
mod nesting;

pub use context::Context;
pub(crate) use function::Registered;
pub use function::{AsyncHostFunction, HostFunction};

use crate::error::panic_message;
use crate::session::Origin;
use crate::tenancy::Tenancy;
use crate::{Error, ErrorKind, Limits, Machine, Result};
use retroframe_heap as heap;
use retroframe_vm::primitives::{Call, Outcome};
use retroframe_vm::{Fault, Limit, Report, Worker};
use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, OnceLock};

/// What the threads of one session know of their machine.
pub(crate) struct Hosting {
    pub tenancy: Arc<Tenancy>,
    pub limits: Limits,
    data: Option<Arc<dyn Any + Send + Sync>>,
    /// How many host functions this session is nested in.
    pub depth: usize,
    /// Whether the innermost of those was called by the same machine.
    is_reentry: bool,
    panic: OnceLock<String>,
}

impl Hosting {
    pub fn new(machine: &Machine, limits: Limits, origin: &Origin) -> Hosting {
        let (tenancy, data) = (machine.tenancy.clone(), machine.data.clone());
        let (depth, is_reentry) = match *origin {
            Origin::Function { depth, is_reentry, .. } => (depth, is_reentry),
            _ => (0, false),
        };
        Hosting { tenancy, limits, data, depth, is_reentry, panic: OnceLock::new() }
    }

    #[cold]
    pub fn error(&self, report: &Report) -> Error {
        let error = Error::from_report(&self.tenancy.program.0.files, report);
        match self.panic.get().filter(|_| report.limit == Some(Limit::Cancelled)) {
            Some(message) => error.recast(ErrorKind::Host, message.clone()),
            None if self.is_reentry => error.relaying(report),
            None => error,
        }
    }

    /// Runs some of the host's code on behalf of its function number `index`.
    #[inline]
    fn guard(&self, index: usize, worker: &Worker, work: impl FnOnce() -> Result<heap::Value>) -> Outcome {
        match catch_unwind(AssertUnwindSafe(work)) {
            Ok(Ok(value)) => Ok(value),
            Ok(Err(error)) => Err(self.fault(index, &error)),
            Err(panic) => {
                _ = self.panic.set(format!(
                    "the host's function `{}` panicked: {}",
                    self.name(index),
                    panic_message(&*panic)
                ));
                Err(worker.stop(Limit::Cancelled))
            }
        }
    }

    #[cold]
    fn fault(&self, index: usize, error: &Error) -> Fault {
        if let Some(report) = error.relayed(&self.tenancy.program.0.files) {
            return Fault::Relayed(report);
        } else if error.kind() == ErrorKind::Conversion {
            return Fault::error(format!("cannot call `{}`: {}", self.name(index), error.message()));
        }
        Fault::Relayed(Arc::new(Report {
            limit: None,
            is_from_host: true,
            message: error.to_string(),
            stack: Vec::new(),
        }))
    }

    fn name(&self, index: usize) -> &str {
        &self.tenancy.program.0.engine.0.functions[index].name
    }
}

impl retroframe_vm::host::Host for Hosting {
    fn call(self: Arc<Self>, index: usize, call: &Call<'_>, args: &mut [heap::Value]) -> Outcome {
        let function = &self.tenancy.program.0.engine.0.functions[index];
        self.guard(index, call.worker, || {
            (function.body)(&Context { hosting: &self, worker: call.worker, index }, args)
        })
    }
}
