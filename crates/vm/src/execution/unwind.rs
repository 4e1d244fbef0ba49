//! Unwinding a task's stack to the handler of an attempt.
//!
//! Invariant: a task has one open attempt for each choicepoint on its trail. A choicepoint holds exactly the registers
//! that its handlers read, so the frame itself keeps nothing alive for them.

use crate::runtime::task::OpenAttempt;
use crate::runtime::{Fault, Task, Worker};
use crate::values;
use retroframe_compiler::bytecode::{Handler, Op};
use retroframe_heap::{Kind, Mutator, Value};
use smallvec::SmallVec;

/// Rolls back to the attempt that handles a failure or an error, or gives the fault back if none does.
pub(crate) fn recover(worker: &Worker, task: &mut Task, fault: Fault) -> Result<(), Fault> {
    let runtime = worker.runtime();
    let handler_of = |attempt: &OpenAttempt| {
        let code = runtime.code(runtime.instance(task.frames[attempt.depth].instance).code);
        let Op::Attempt { saved, failed, caught } = &code.ops[attempt.pc as usize] else {
            unreachable!("an attempt is at its instruction")
        };
        let handler = match &fault {
            Fault::Failure(_) => Some(*failed),
            Fault::Error(_) => *caught,
            Fault::Relayed(report) => caught.filter(|_| report.limit.is_none()),
            _ => None,
        };
        handler.map(|handler| (attempt.depth, attempt.pc, saved, handler))
    };
    let Some((inner, (depth, pc, saved, Handler { target, value }))) =
        task.attempts.iter().rev().map(handler_of).enumerate().find_map(|(inner, found)| Some((inner, found?)))
    else {
        return Err(fault);
    };
    let received = match fault {
        Fault::Failure(reason) => reason,
        error if value.is_some() => error_value(worker, error, task)?,
        _ => values::NONE,
    };
    // What the handler does not read must go before the rollback, or it would count as having escaped.
    let received = value.map(|register| (register, received));
    while task.frames.len() > depth + 1 {
        task.discard_frame();
    }
    task.top_registers().fill_with(Value::default);
    (0..inner).try_for_each(|_| task.commit_attempt(&worker.mutator))?;
    let instance = runtime.instance(task.top_frame().instance);
    instance.feedback[pc as usize].note(crate::runtime::feedback::JUMPED);
    let (mut kept, outlines) = task.attempts.pop().map(|attempt| (attempt.kept, attempt.outlines)).unwrap_or_default();
    let registers = task.top_registers();
    if kept.is_empty() {
        worker.mutator.fail(|index, value| registers[saved[index].0 as usize] = value)?;
    } else {
        let mut parts = SmallVec::<[Value; 8]>::new();
        worker.mutator.fail(|_, part| parts.push(part))?;
        let mut parts = parts.into_iter();
        kept[..outlines].iter_mut().try_for_each(|(_, outline)| fill_gaps(&worker.mutator, outline, &mut parts))?;
    }
    kept.into_iter().chain(received).for_each(|(register, value)| registers[register.0 as usize] = value);
    task.set_pc(target);
    Ok(())
}

/// Puts the next of `parts` in each of an outline's gaps.
fn fill_gaps(mutator: &Mutator, outline: &mut Value, parts: &mut impl Iterator<Item = Value>) -> Result<(), Fault> {
    if values::is_empty(outline) {
        *outline = parts.next().unwrap_or_default();
    } else if let Kind::Record(_) = outline.kind() {
        for index in 0..mutator.len(outline)? {
            let mut field = mutator.get(outline, index)?;
            fill_gaps(mutator, &mut field, parts)?;
            mutator.set(outline, index, field)?;
        }
    }
    Ok(())
}

/// `{line, message}`.
fn error_value(worker: &Worker, error: Fault, task: &Task) -> Result<Value, Fault> {
    let runtime = worker.runtime();
    let own_frame = task.frames.iter().rev().find(|frame| !runtime.instance(frame.instance).is_core);
    let here = own_frame.and_then(|frame| runtime.program_site(runtime.instance(frame.instance), frame.pc as usize));
    let (message, site) = match &error {
        Fault::Relayed(report) => {
            (&*report.message, report.stack.first().map(|entry| (entry.source, entry.span)).or(here))
        }
        Fault::Error(message) => (&**message, here),
        _ => unreachable!("only errors are caught"),
    };
    let line = site.map_or(values::NONE, |(source, span)| values::count(runtime.line_of(source, span)));
    Ok(worker.mutator.record(runtime.error_shape, &mut [line, worker.mutator.text(message)?])?)
}
