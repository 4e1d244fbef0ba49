//! Methods for other crates, each of which only forwards to a group above the one that its type is in.

use crate::diagnostics::costs::{self, Cost};
use crate::diagnostics::layouts::{self, Describer, LayoutEntry};
use crate::diagnostics::report;
use crate::primitives::host::{self, HostFuture};
use crate::runtime::{Fault, Report, Runtime, Task, Worker};
use retroframe_heap::raw::Layout;
use retroframe_heap::{Shape, Value};
use std::sync::Arc;

impl Worker {
    /// Describes a fault that ends `task`. A limit ends the whole run.
    #[cold]
    pub fn report(&self, fault: Fault, task: Option<&Task>) -> Arc<Report> {
        report::describe(self, fault, task)
    }

    /// A value for Core's `hostAwait`.
    pub fn pending(&self, future: HostFuture) -> Value {
        host::pending(self, future)
    }
}

impl Runtime {
    pub fn costs(&self) -> Vec<Cost> {
        costs::find(self)
    }

    pub fn layouts(&self) -> Vec<LayoutEntry> {
        layouts::all(self)
    }

    pub fn describe(&self, layout: &Layout) -> LayoutEntry {
        Describer(self).describe(layout)
    }

    pub fn describe_briefly(&self, layout: &Layout) -> String {
        Describer(self).describe_briefly(layout)
    }

    pub fn describe_constant(&self, bits: u64) -> String {
        Describer(self).describe_constant(bits)
    }

    pub fn describe_record(&self, shape: Shape, fields: Vec<String>) -> String {
        Describer(self).describe_record(shape, fields)
    }
}
