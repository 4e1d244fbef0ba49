//! Finds statements whose meaning would depend on the order in which their parts are evaluated.
//!
//! A variable that a statement passes inout may not appear anywhere else in it, unless `and`, `or` or `?:` orders the
//! two. This is also what lets an operand stay in its variable's register while later operands are evaluated.

use super::Lowerer;
use super::scopes::VariableId;
use crate::diagnostic::Result;
use retroframe_syntax::ast::Name;
use std::ops::Range;

#[derive(Default)]
pub(super) struct Accesses {
    reads: Log,
    updates: Log,
    assigned: Option<VariableId>,
    /// What we are inside, if it cannot pass anything inout.
    pub read_only_context: Option<&'static str>,
}

#[derive(Default)]
struct Log {
    entries: Vec<VariableId>,
    /// Ranges of entries that are known to happen before what is being lowered, in order.
    settled: Vec<Range<usize>>,
}

impl Log {
    fn clashes_with(&self, variable: VariableId) -> bool {
        let mut start = 0;
        for settled in &self.settled {
            if self.entries[start..settled.start].contains(&variable) {
                return true;
            }
            start = settled.end;
        }
        self.entries[start..].contains(&variable)
    }
}

/// A point in the current statement.
#[derive(Clone, Copy)]
pub(super) struct Mark {
    reads: usize,
    updates: usize,
}

impl Accesses {
    pub fn start_statement(&mut self) {
        self.reads.entries.clear();
        self.updates.entries.clear();
        self.assigned = None;
    }

    pub fn mark(&self) -> Mark {
        Mark { reads: self.reads.entries.len(), updates: self.updates.entries.len() }
    }

    pub fn mentioned(&self) -> impl Iterator<Item = VariableId> {
        self.reads.entries.iter().chain(&self.updates.entries).copied()
    }

    pub fn is_updated(&self, variable: VariableId) -> bool {
        self.updates.clashes_with(variable)
    }
}

impl<'a> Lowerer<'_, 'a> {
    /// Lowers something that runs after, or instead of, everything lowered since `mark`.
    pub(super) fn ordered_after<T>(&mut self, mark: Mark, lower: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let now = self.accesses.mark();
        self.accesses.reads.settled.push(mark.reads..now.reads);
        self.accesses.updates.settled.push(mark.updates..now.updates);
        let result = lower(self);
        self.accesses.reads.settled.pop();
        self.accesses.updates.settled.pop();
        result
    }

    pub(super) fn read_only<T>(
        &mut self,
        context: &'static str,
        lower: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let outer = self.accesses.read_only_context.replace(context);
        let result = lower(self);
        self.accesses.read_only_context = outer;
        result
    }

    pub(super) fn record_read(&mut self, variable: VariableId, name: Name) -> Result<()> {
        self.accesses.reads.entries.push(variable);
        self.reject_clash(self.accesses.is_updated(variable), name)
    }

    pub(super) fn record_update(&mut self, variable: VariableId, name: Name) -> Result<()> {
        let Accesses { reads, updates, assigned, .. } = &mut self.accesses;
        let clashes = *assigned == Some(variable) || updates.clashes_with(variable) || reads.clashes_with(variable);
        updates.entries.push(variable);
        self.reject_clash(clashes, name)
    }

    /// For the variable on the left of the statement, before its right side is lowered.
    pub(super) fn record_assignment(&mut self, variable: VariableId) {
        self.accesses.assigned = Some(variable);
    }

    pub(super) fn reject_clash(&self, clashes: bool, name: Name) -> Result<()> {
        if !clashes {
            return Ok(());
        }
        let message = format!("'{}' is passed inout, so it cannot appear elsewhere in the same statement", name.text);
        Err(self.error(name.span, message).with_help("split the statement in two"))
    }
}
