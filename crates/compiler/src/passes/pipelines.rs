//! Finds where each pipeline ends. A lazy value that goes straight into the next stage cannot pile up, so Core need
//! only look at the result of the last.

use crate::bytecode::{Op, Operand, Reg};
use crate::driver::Compiler;
use crate::program::FunctionId;

/// Keeps the search for the next stage linear.
const MAX_DISTANCE: usize = 32;

/// Makes each pipeline end in `lastPipe`, if Core has that.
pub(crate) fn mark_last_stages(compiler: &mut Compiler, ops: &mut [Op]) {
    let [Ok(pipe), Ok(last_pipe)] = ["pipe", "lastPipe"].map(|name| compiler.symbols.core_function(name, 2)) else {
        return;
    };
    for pc in last_stages(ops, pipe) {
        if let Op::Call { function, .. } = &mut ops[pc] {
            *function = compiler.reach(last_pipe);
        }
    }
}

/// The places of the calls of `pipe` whose results may outlive their pipelines.
fn last_stages(ops: &[Op], pipe: FunctionId) -> Vec<usize> {
    let is_last = |&pc: &usize| match &ops[pc] {
        Op::Call { function, results, .. } if *function == pipe => {
            results[0].is_some_and(|result| !is_piped_on(&ops[pc + 1..], result, pipe))
        }
        _ => false,
    };
    (0..ops.len()).filter(is_last).collect()
}

/// Whether the only use of a value, with no branch on the way, is as the left side of a pipe.
fn is_piped_on(following: &[Op], value: Reg, pipe: FunctionId) -> bool {
    let is_use = |op: &Op| op.operands().iter().any(|operand| operand.register() == Some(value));
    let is_straight = |op: &Op| op.falls_through() && op.targets().next().is_none();
    let next = following.iter().take(MAX_DISTANCE).find(|op| is_use(op) || !is_straight(op));
    matches!(next, Some(Op::Call { function, args, .. }) if *function == pipe && args[0] == Operand::Last(value))
}
