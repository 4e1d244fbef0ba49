//! Arrow's types that the language lacks, and the numbers and texts that stand for their values.
//!
//! Invariant: reading and writing agree. A cell is taken for a value of such a type only if reading that value gives
//! the same cell again.

pub mod decimal;
pub mod temporal;

/// A whole number beyond this is text, whether or not a double happens to hold it.
pub const MAX_EXACT_INTEGER: i64 = 1 << 53;
