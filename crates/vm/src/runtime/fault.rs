//! Why an instruction did not simply finish.

use crate::runtime::promise::Promise;
use crate::runtime::report::Report;
use crate::runtime::speculation::{Request, Update};
use retroframe_heap::Value;
use std::sync::Arc;

/// What stopped a run from outside. No handler sees one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limit {
    Memory,
    Time,
    Steps,
    Cancelled,
}

// The tag is a whole word: a `Result` that is written as a byte and then moved as a word stalls the processor.
#[repr(usize)]
pub enum Fault {
    /// A run-time error, with its message.
    Error(Box<str>),
    /// An error that another task has already reported.
    Relayed(Arc<Report>),
    /// `fail(reason)`.
    Failure(Value),
    Limit(Limit),
    /// The instruction is done, but the task must wait for this before the next. A future's cell comes with it.
    Wait(Arc<Promise>, Option<Value>),
    /// The task should let others run, and then go on where it is.
    Yield,
    /// The instruction's result is that of a speculation, which has yet to run.
    Speculate(Box<Request>),
    /// The instruction's result is whether a cell could be updated in place, which has yet to be tried.
    Update(Box<Update>),
    /// Nobody can read the task's result any more.
    Abandoned,
}

impl Fault {
    #[cold]
    pub fn error(message: impl Into<Box<str>>) -> Fault {
        Fault::Error(message.into())
    }
}

impl From<retroframe_heap::Error> for Fault {
    #[cold]
    fn from(error: retroframe_heap::Error) -> Fault {
        match error {
            retroframe_heap::Error::OutOfMemory => Fault::Limit(Limit::Memory),
            other => Fault::error(other.to_string()),
        }
    }
}
