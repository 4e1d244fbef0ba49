//! Compiles Retrospect to register bytecode. Internal to Retroframe: no stability promise.
//!
//! `modules` loads what the program imports, `symbols` collects every module's declarations, `lower` checks one method
//! at a time and turns it into bytecode, and `passes` tidies that bytecode and decides where each value dies. `driver`
//! runs them. `verify` checks the result, and nothing runs without it. `columns` finds what a compiled program
//! reads of its input tables.
#![forbid(unsafe_code)]

mod bitset;
pub mod bytecode;
pub mod columns;
mod diagnostic;
mod disassemble;
mod driver;
mod effects;
mod foundation;
mod lower;
mod modules;
mod passes;
mod pools;
pub mod program;
mod reach;
mod shared_code;
mod symbols;
mod synonyms;
mod transcript;
mod verify;

pub use diagnostic::Diagnostic;
pub use disassemble::disassemble;
pub use driver::{Compiled, Rejected, Request, compile, compile_all, compile_entry, compile_with_modules};
pub use modules::Resolver;
pub use retroframe_syntax::{Mode, Span};
pub use shared_code::SharedCode;
pub use transcript::{Entry, RESULT_KEY, Transcript};
pub use verify::{Verified, verify};

/// For keys that a program's author chooses, and so could choose to collide. Its order differs from run to run.
type SeededMap<K, V> = std::collections::HashMap<K, V, foldhash::fast::RandomState>;
