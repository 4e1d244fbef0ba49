//! Between Rust and generated code: entering it, everything that it calls, leaving it, and the memory that it is in.
//!
//! Invariant: generated code never synchronises and never calls the interpreter; it exits instead. So every frame that
//! it has seen stays as it saw it. A panic in a helper is caught there, never unwound through generated frames.
#![allow(unsafe_code)]

mod context;
mod entry;
mod exits;
pub mod helpers;
mod memory;

pub use context::{MAX_FRAME_BYTES, SLOT_COUNT, UNWINDING, offset};
pub use entry::{Arguments, Trampoline, run, signatures_of, stack_limit};
pub use exits::{Cause, CodeId, Departure, ExitTable, FrameRecipe, Location, Stub};
pub use memory::{CodeMemory, Executable};

/// How many pieces go to a unit in registers, and how many come back so. The rest go through the context's slots.
pub const REGISTER_ARGS: usize = 6;
pub const REGISTER_RESULTS: usize = 2;
