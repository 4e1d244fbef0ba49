//! How a task ended in an error, as data that can pass between tasks and out to the host.

use crate::runtime::Limit;
use retroframe_compiler::Span;
use retroframe_compiler::program::SourceId;

/// A deep stack is shown by its two ends.
pub(crate) const INNERMOST_FRAMES: usize = 10;
pub(crate) const OUTERMOST_FRAMES: usize = 4;

#[derive(Clone, Debug, PartialEq)]
pub struct Report {
    /// Set if a limit ended the run, and not an error in the program.
    pub limit: Option<Limit>,
    /// Whether one of the host's functions raised it.
    pub is_from_host: bool,
    pub message: String,
    /// Innermost first.
    pub stack: Vec<StackEntry>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct StackEntry {
    pub function: String,
    pub source: SourceId,
    pub span: Span,
    /// Names and brief values.
    pub variables: Vec<(String, String)>,
    /// How many frames further out are not shown.
    pub frames_omitted: usize,
}

impl Report {
    /// Roughly the memory that it takes.
    pub(crate) fn bytes(&self) -> usize {
        let variable = |(name, value): &(String, String)| 2 * size_of::<String>() + name.len() + value.capacity();
        let entry = |entry: &StackEntry| entry.function.len() + entry.variables.iter().map(variable).sum::<usize>();
        let stack = self.stack.capacity() * size_of::<StackEntry>() + self.stack.iter().map(entry).sum::<usize>();
        size_of::<Report>() + self.message.len() + stack
    }
}
