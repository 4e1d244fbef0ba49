//! Turns freshly lowered instructions into bytecode that meets the invariants of [`crate::bytecode`].
//!
//! In a draft every register operand is `Keep`, and a `Drop` only says that its registers' old values must not be seen.

pub(crate) mod drops;
pub(crate) mod failures;
pub(crate) mod liveness;
pub(crate) mod pipelines;
pub(crate) mod releases;
pub(crate) mod simplify;
