//! The interpreter: the definition of what bytecode means, and so the JIT's oracle.
//!
//! [`execute`] runs instructions through a [`cursor`] until the task ends or comes to a *checkpoint*: the start of
//! a code, or a loop's head, where a poll is due or the tier should be offered the frame. It hands the common
//! cases to the [`fast_path`], except under stress.

mod cursor;
mod decode;
mod execute;
mod fast_cursor;
mod fast_path;
mod shortcuts;
#[cfg(test)]
mod tests;

pub use cursor::InstanceRef;
pub(crate) use decode::{Decoder, Instruction};
pub(crate) use shortcuts::{CoreShapes, Shortcuts};

use crate::runtime::instance::Instance;
use crate::runtime::{Entered, Fault, Runtime, Task, Worker};
use crate::values;
use cursor::Cursor;
use retroframe_compiler::bytecode::{Counter, Op, Pc, Reg};
use retroframe_heap::Value;

/// What the interpreter does besides running the program. It is compiled once for each.
trait Mode {
    /// Records feedback for a tier.
    const WATCHES: bool;
    /// Polls at every checkpoint, and marks dead registers.
    const IS_STRESSED: bool;
}

struct Alone;
struct Watching;
struct Stressed;

impl Mode for Alone {
    const WATCHES: bool = false;
    const IS_STRESSED: bool = false;
}

impl Mode for Watching {
    const WATCHES: bool = true;
    const IS_STRESSED: bool = false;
}

impl Mode for Stressed {
    const WATCHES: bool = true;
    const IS_STRESSED: bool = true;
}

impl Worker {
    /// Runs a task until it has its result. A fault leaves the top frame at the instruction that raised it.
    pub(crate) fn interpret(&mut self, runtime: &Runtime, task: &mut Task) -> Result<(), Fault> {
        let mut has_checked = false;
        while !task.frames.is_empty() {
            match (self.is_stressed(), runtime.tier()) {
                (true, _) => Cursor::<Stressed>::run(self, runtime, task, has_checked)?,
                (false, Some(_)) => Cursor::<Watching>::run(self, runtime, task, has_checked)?,
                (false, None) => Cursor::<Alone>::run(self, runtime, task, has_checked)?,
            }
            has_checked = task.frames.is_empty() || self.checkpoint(runtime, task)?;
        }
        Ok(())
    }

    /// Polls if that is due, and offers the frame to the tier if it is hot. Says whether the interpreter must go on
    /// without checking again.
    fn checkpoint(&mut self, runtime: &Runtime, task: &mut Task) -> Result<bool, Fault> {
        if self.is_poll_due() || self.is_stressed() {
            self.poll(task)?;
        }
        let frame = task.top_frame();
        let (instance, registers) = (runtime.instance(frame.instance), task.top_registers());
        let Some(tier) = runtime.tier().filter(|_| is_hot(runtime, instance, frame.pc, registers)) else {
            return Ok(true);
        };
        if self.is_stressed() {
            values::unmark(registers);
        }
        Ok(!matches!(tier.enter(self, task)?, Entered::Finished))
    }
}

/// Counts a visit to a loop's head or a code's start, and says whether to offer it to the tier.
#[inline]
fn is_hot(runtime: &Runtime, instance: &Instance, pc: Pc, registers: &[Value]) -> bool {
    let (thresholds, feedback) = (runtime.thresholds, &instance.feedback[pc as usize]);
    match runtime.code(instance.code).ops[pc as usize] {
        _ if instance.stays_interpreted => false,
        Op::LoopHead { counter: Some(Counter { position, last, .. }), .. } => {
            let number = |register: Reg| registers[register.0 as usize].as_number().unwrap_or(0.0);
            let is_long = number(last) - number(position) > f64::from(thresholds.short_loop);
            (is_long || !instance.is_core) && feedback.warm(thresholds.turns)
        }
        Op::LoopHead { .. } => !instance.is_brief && feedback.warm(thresholds.turns),
        _ => !instance.is_core && !instance.is_brief && feedback.warm(thresholds.calls),
    }
}
