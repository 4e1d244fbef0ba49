//! Retrospect's lexer, parser and syntax tree. Internal to Retroframe: no stability promise.
#![forbid(unsafe_code)]

/// A range of bytes in one source text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Span {
    pub start: u32,
    pub end: u32,
}
