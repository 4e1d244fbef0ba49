//! Text for people: print forms, error messages, stack traces, and reports on layouts and costs.
//!
//! It reads values and the runtime's state, and never runs any of the program.

pub mod costs;
pub mod layouts;
pub mod mismatch;
pub mod print;
pub mod report;
pub mod trace;
