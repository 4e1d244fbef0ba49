//! The one trait through which a compiler plugs into the VM.

use crate::runtime::{Fault, Task, Worker};
use std::any::Any;

/// How often the interpreter runs something before it offers it to the tier.
#[derive(Clone, Copy, Debug)]
pub struct Thresholds {
    pub calls: u32,
    pub turns: u32,
    /// A counted loop with at most this many turns to go is not worth entering; its caller is.
    pub short_loop: u32,
    /// Nor is a code with at most this many instructions, if it has no calls and no loops.
    pub brief_code: usize,
}

impl Thresholds {
    pub const NEVER: Thresholds = Thresholds { calls: u32::MAX, turns: u32::MAX, short_loop: u32::MAX, brief_code: 0 };
}

pub enum Entered {
    /// Nothing ran.
    Declined,
    /// The frame ran to its end, and its results have been delivered; or its loop did.
    Finished,
    /// The task has moved on. The interpreter must run at least one instruction before offering it again.
    Left,
}

pub trait Tier: Any + Send + Sync {
    fn thresholds(&self) -> Thresholds;

    /// Runs the task's top frame, which is at its first instruction or at a loop's head. After a fault the top frame
    /// is at the instruction that raised it, whose operands are gone, just as if it had been interpreted.
    fn enter(&self, worker: &Worker, task: &mut Task) -> Result<Entered, Fault>;
}
