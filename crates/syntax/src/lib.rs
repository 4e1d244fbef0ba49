//! Parses Retrospect source text. Internal to Retroframe: no stability promise.
//!
//! A tree borrows its names from the text and its nodes from an [`Arena`], so it is cheap to build, and dropping it
//! never recurses.
#![forbid(unsafe_code)]

pub mod ast;
mod lexer;
mod parser;
mod span;
mod stack;
mod token;

pub use bumpalo::Bump as Arena;
pub use parser::{Mode, is_unfinished, parse, parse_body, parse_outline, parse_part};
pub use span::{LineIndex, Span};
pub use stack::with_headroom;

/// The first thing wrong with a text, or a warning about it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SyntaxError {
    pub span: Span,
    pub message: String,
    pub help: Option<String>,
}

impl SyntaxError {
    #[cold]
    fn new(span: Span, message: impl Into<String>) -> Box<Self> {
        Box::new(SyntaxError { span, message: message.into(), help: None })
    }

    /// Leaves a help that is already there.
    fn with_help(mut self: Box<Self>, help: impl Into<String>) -> Box<Self> {
        self.help.get_or_insert_with(|| help.into());
        self
    }
}

type Result<T> = std::result::Result<T, Box<SyntaxError>>;
