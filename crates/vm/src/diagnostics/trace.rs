//! Running a `trace` statement.

use crate::diagnostics::report::stack_entry;
use crate::runtime::{Task, Worker};

pub trait Tracing {
    /// Records the top frame, which is at a `trace`.
    fn trace(&self, task: &Task, message: Option<&str>);
}

impl Tracing for Worker {
    fn trace(&self, task: &Task, message: Option<&str>) {
        self.run.traces().record(stack_entry(self, task, task.top_frame()), message);
    }
}
