//! What a script's `trace` statements have recorded.

use crate::{Machine, StackFrame};

/// What one `trace` statement recorded.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Trace {
    /// The statement's message.
    pub message: Option<String>,
    /// How often it ran.
    pub count: u64,
    /// The first ten times and the last ten, each with its number from 1.
    pub records: Vec<(u64, StackFrame)>,
}

impl Machine {
    /// What the script's `trace` statements recorded in the last session, in source order.
    pub fn traces(&self) -> Vec<Trace> {
        let record =
            |(number, entry): &(u64, _)| Some((*number, StackFrame::new(&self.tenancy.program.0.files, entry)?));
        let trace = |trace: &retroframe_vm::Trace| Trace {
            message: trace.message.clone(),
            count: trace.count,
            records: trace.records.iter().filter_map(record).collect(),
        };
        self.traces.iter().map(trace).collect()
    }
}
