//! Compiles Retrospect to register bytecode. Internal to Retroframe: no stability promise.
#![forbid(unsafe_code)]

pub mod bytecode;
pub mod program;

pub use retroframe_syntax::Span;
