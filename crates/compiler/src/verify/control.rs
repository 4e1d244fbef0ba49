//! Checks that control stays within a code, and is structured.

use super::{Checked, require};
use crate::bytecode::{Code, Op, Pc};

pub(super) fn check(code: &Code) -> Checked {
    let length = code.ops.len() as Pc;
    require(code.ops.last().is_some_and(|op| !op.falls_through()), length, "control runs off the end")?;

    // The head and end of the innermost loop around each instruction. A head is outside its own loop.
    let mut innermost = Vec::with_capacity(code.ops.len());
    let mut open_loops: Vec<(Pc, Pc)> = Vec::new();
    for (pc, op) in (0..).zip(&code.ops) {
        while open_loops.pop_if(|(_, end)| *end == pc).is_some() {}
        innermost.push(open_loops.last().copied());
        if let Op::LoopHead { end, counter } = *op {
            let limit = open_loops.last().map_or(length, |&(_, end)| end);
            require(pc < end && end <= limit, pc, "loops overlap")?;
            require(!code.ops[end as usize - 1].falls_through(), pc, "control falls out of a loop")?;
            require(counter.is_none_or(|counter| counter.done >= end), pc, "a counter ends inside its loop")?;
            open_loops.push((pc, end));
        }
    }
    for (pc, op) in (0..).zip(&code.ops) {
        for &target in op.targets() {
            require(target < length, pc, "a jump leaves the code")?;
            if target > pc {
                let stays_out = innermost[target as usize].is_none_or(|(head, _)| head <= pc);
                require(stays_out, pc, "a jump enters a loop past its head")?;
            } else {
                let is_repeat = matches!(code.ops[target as usize], Op::LoopHead { end, .. } if pc < end);
                require(is_repeat && matches!(op, Op::Jump { .. }), pc, "a backward jump does not repeat a loop")?;
            }
        }
    }
    Ok(())
}
