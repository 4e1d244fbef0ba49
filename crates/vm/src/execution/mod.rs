//! Running one task on one thread: the interpreter, unwinding to a handler, and speculation.
//!
//! It knows of no other task. One that must wait or yield stops with a `Fault` that says so.

pub mod interpreter;
pub mod speculation;
pub mod unwind;
