//! `trace` statements. Each keeps its first and its last few records, however often it runs.

use crate::runtime::StackEntry;
use std::collections::{BTreeMap, VecDeque};
use std::sync::{Mutex, PoisonError};

const KEPT_AT_EACH_END: usize = 10;

/// The records of one statement.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Trace {
    pub message: Option<String>,
    /// How often it ran.
    pub count: u64,
    /// Each with its number, from 1.
    pub records: VecDeque<(u64, StackEntry)>,
}

/// By source and position.
#[derive(Default)]
pub struct Traces(Mutex<BTreeMap<(u32, u32), Trace>>);

impl Traces {
    pub fn record(&self, entry: StackEntry, message: Option<&str>) {
        let mut traces = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let new = || Trace { message: message.map(str::to_owned), ..Trace::default() };
        let trace = traces.entry((entry.source.0, entry.span.start)).or_insert_with(new);
        if trace.records.len() == 2 * KEPT_AT_EACH_END {
            trace.records.remove(KEPT_AT_EACH_END);
        }
        trace.count += 1;
        trace.records.push_back((trace.count, entry));
    }

    pub fn take(&self) -> Vec<Trace> {
        std::mem::take(&mut *self.0.lock().unwrap_or_else(PoisonError::into_inner)).into_values().collect()
    }
}
