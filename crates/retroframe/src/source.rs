//! Source texts, and places in them.

use retroframe_compiler::program::{self, SourceId};
use retroframe_compiler::{Mode, Span};
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

/// A text for [`Engine::compile`](crate::Engine::compile).
#[derive(Clone, Debug)]
pub struct Source {
    pub(crate) name: String,
    pub(crate) text: String,
    pub(crate) inputs: Vec<String>,
    pub(crate) mode: Mode,
}

impl Source {
    /// A program: statements that end in `return`, declarations, or both. Messages call it by `name`.
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Source {
        Source { name: name.into(), text: text.into(), inputs: Vec::new(), mode: Mode::Program }
    }

    /// A program whose last statement may be a bare expression, which is then its result.
    pub fn expression(name: impl Into<String>, text: impl Into<String>) -> Source {
        Source { mode: Mode::Eval, ..Source::new(name, text) }
    }

    /// Names the variables that the arguments of [`Machine::run`](crate::Machine::run) set, in order.
    pub fn inputs(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Source {
        self.inputs = names.into_iter().map(Into::into).collect();
        self
    }
}

/// A name and a text.
pub(crate) type File = Arc<program::Source>;

/// A stretch of a source text. Displays as `name:line:column`.
#[derive(Clone)]
pub struct Location {
    file: File,
    span: Range<usize>,
}

impl Location {
    /// `None` for a place that the user did not write: one in Core, or an input's declaration.
    pub(crate) fn find(files: &[File], source: SourceId, span: Span) -> Option<Location> {
        let file = files.get(source.index()).filter(|_| source != SourceId::CORE)?;
        file.text.get(span.range()).map(|_| Location { file: file.clone(), span: span.range() })
    }

    pub(crate) fn is_in(&self, files: &[File]) -> bool {
        files.iter().any(|file| Arc::ptr_eq(file, &self.file))
    }

    /// The name of the source.
    pub fn name(&self) -> &str {
        &self.file.name
    }

    /// The whole text of the source.
    pub fn source(&self) -> &str {
        &self.file.text
    }

    /// The bytes of [`source`](Self::source) that are meant.
    pub fn span(&self) -> Range<usize> {
        self.span.clone()
    }

    /// The line on which the span starts, from 1.
    pub fn line(&self) -> usize {
        self.before().bytes().filter(|&byte| byte == b'\n').count() + 1
    }

    /// The character of that line at which it starts, from 1.
    pub fn column(&self) -> usize {
        self.before().chars().rev().take_while(|&char| char != '\n').count() + 1
    }

    fn before(&self) -> &str {
        &self.source()[..self.span.start]
    }
}

impl fmt::Display for Location {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}:{}:{}", self.name(), self.line(), self.column())
    }
}

impl fmt::Debug for Location {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}
