//! Tail calls keep no frame.
//!
//! A call in tail position pushes a frame like any other, so that an error can show it. When a deep stack is full,
//! the frames that have nothing left to do but pass results on are taken out of it, except those at its two ends that a
//! report would show. Generated code rebuilds its frames on the same stack, so every tier behaves alike.

use super::{Frame, results_of};
use crate::runtime::Runtime;
use crate::runtime::report::{INNERMOST_FRAMES, OUTERMOST_FRAMES};
use crate::runtime::task::OpenAttempt;
use crate::values::{as_boolean, is_empty};
use retroframe_compiler::bytecode::{Dest, Op, Operand};
use retroframe_compiler::program::ConstId;
use retroframe_heap::Value;
use smallvec::SmallVec;

/// A stack with fewer frames is left alone.
const MIN_FRAMES: usize = 1000;

/// Whether all that follows a frame's call is to return its results as they are. If `truth` is given, the first result
/// is taken to be that, as `and` and `or` need: they test the value that they give.
fn passes_results_on(runtime: &Runtime, frame: Frame, truth: Option<bool>) -> bool {
    let ops = &runtime.code(frame.link.get(runtime).code).ops;
    let mut results: SmallVec<[Dest; 4]> = results_of(&ops[frame.pc as usize]).into();
    let is_truth = |constant: ConstId| truth.is_some() && as_boolean(&runtime.constants[constant.index()]) == truth;
    let mut pc = frame.pc as usize + 1;
    loop {
        let mut next = pc + 1;
        match (&ops[pc], &mut results[..]) {
            (&Op::Jump { target }, _) if target as usize > pc => next = target as usize,
            (&Op::Copy { dest, source: Operand::Last(source) }, results) => {
                results.iter_mut().filter(|result| **result == Some(source)).for_each(|result| *result = dest)
            }
            (&Op::Copy { dest, source: Operand::Const(constant) }, [first, ..]) if is_truth(constant) => *first = dest,
            (&Op::Branch { condition, when, target }, [first, ..])
                if truth.is_some() && condition.register() == *first =>
            {
                next = if truth == Some(when) { target as usize } else { next }
            }
            (Op::Return { values }, results) => {
                let is_result = |(index, value): (usize, &Operand)| match *value {
                    Operand::Const(constant) => index == 0 && is_truth(constant),
                    _ => value.register() == results[index],
                };
                return values.len() == results.len() && values.iter().enumerate().all(is_result);
            }
            _ => return false,
        }
        pc = next;
    }
}

/// For each frame, whether it has nothing left to do. Of a run of calls that end in `and` or `or`, the innermost stays,
/// to check that the result is a Boolean.
fn find_idle(runtime: &Runtime, frames: &[Frame], registers: &[Value]) -> Vec<bool> {
    let (mut is_idle, mut gets_boolean) = (vec![false; frames.len()], false);
    for (depth, &frame) in frames.iter().enumerate().rev().skip(1) {
        let passes =
            |truth| registers[frame.base..frame.top].iter().all(is_empty) && passes_results_on(runtime, frame, truth);
        is_idle[depth] = passes(None);
        if !is_idle[depth] {
            let checks_boolean = passes(Some(true)) && passes(Some(false));
            is_idle[depth] = std::mem::replace(&mut gets_boolean, checks_boolean) && checks_boolean;
        }
    }
    is_idle
}

/// Takes out the frames that are making tail calls, and says how many there were. What has been gathered above the
/// top frame moves down with it.
pub(super) fn elide(
    runtime: &Runtime,
    frames: &mut Vec<Frame>,
    registers: &mut [Value],
    attempts: &mut [OpenAttempt],
) -> usize {
    let count @ MIN_FRAMES.. = frames.len() else { return 0 };
    let own = || (0..count).filter(|&depth| !frames[depth].link.get(runtime).is_core);
    let shown = own().nth(OUTERMOST_FRAMES - 1).zip(own().nth_back(INNERMOST_FRAMES - 1));
    let is_idle = find_idle(runtime, frames, registers);
    let (mut kept, mut free_register, mut elided_calls) = (0, 0, 0_u32);
    let mut attempts = attempts.iter_mut().peekable();
    for depth in 0..count {
        let (frame, instance) = (frames[depth], frames[depth].link.get(runtime));
        let is_shown = !instance.is_core && shown.is_none_or(|(outer, inner)| depth <= outer || depth >= inner);
        elided_calls = elided_calls.saturating_add(frame.elided_calls);
        if is_idle[depth] && depth > 0 && !is_shown {
            registers[frame.base..frame.top].fill_with(Value::default);
            elided_calls = elided_calls.saturating_add((!instance.is_core).into());
            continue;
        }
        let end = if depth == count - 1 { frame.base + instance.window } else { frame.top };
        if free_register < frame.base {
            (frame.base..end).zip(free_register..).for_each(|(from, to)| registers.swap(from, to));
        }
        let (base, top) = (free_register, free_register + instance.register_count);
        frames[kept] = Frame { base, top, elided_calls: std::mem::take(&mut elided_calls), ..frame };
        while let Some(attempt) = attempts.next_if(|attempt| attempt.depth == depth) {
            attempt.depth = kept;
        }
        (kept, free_register) = (kept + 1, top);
    }
    frames.truncate(kept);
    count - kept
}
