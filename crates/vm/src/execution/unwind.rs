//! Attempts: choicepoints, and unwinding to their handlers.
//!
//! Invariant: a task has one entry here for each choicepoint on its trail. A choicepoint holds exactly the registers
//! that its handlers read, so the frame itself keeps nothing alive for them.

use crate::runtime::{Fault, Task, Worker};
use crate::values;
use retroframe_compiler::bytecode::{Handler, Op, Pc, Reg};
use retroframe_heap::{Mutator, Value};
use smallvec::SmallVec;

/// An attempt whose block is running.
pub struct OpenAttempt {
    /// The position of its frame on the stack.
    pub depth: usize,
    pub pc: Pc,
    /// Saved registers that are not on the trail, because generated code saw that the block never assigns them.
    kept: Vec<(Reg, Value)>,
}

impl Task {
    /// Starts the attempt that the top frame is at.
    pub(crate) fn begin_attempt(&mut self, mutator: &Mutator, saved: &[Reg]) -> Result<(), Fault> {
        let frame = self.top_frame();
        mutator.choicepoint(saved.iter().map(|register| &self.registers[frame.base + register.0 as usize]))?;
        self.adopt_attempt(frame.pc, Vec::new());
        Ok(())
    }

    pub(crate) fn commit_attempt(&mut self, mutator: &Mutator) -> Result<(), Fault> {
        self.attempts.pop();
        Ok(mutator.cut()?)
    }

    /// Declares an attempt of the top frame's, whose choicepoint is already on the trail.
    pub fn adopt_attempt(&mut self, pc: Pc, kept: Vec<(Reg, Value)>) {
        self.attempts.push(OpenAttempt { depth: self.frames.len() - 1, pc, kept });
    }
}

impl Worker {
    /// Rolls back to the attempt that handles a failure or an error, or gives the fault back if none does.
    pub(crate) fn recover(&self, task: &mut Task, fault: Fault) -> Result<(), Fault> {
        let runtime = self.runtime();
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
            error if value.is_some() => self.error_value(error, task)?,
            _ => values::NONE,
        };
        // What the handler does not read must go before the rollback, or it would count as having escaped.
        let received = value.map(|register| (register, received));
        while task.frames.len() > depth + 1 {
            task.discard_frame();
        }
        task.top_registers().fill_with(Value::default);
        (0..inner).try_for_each(|_| task.commit_attempt(&self.mutator))?;
        let instance = runtime.instance(task.top_frame().instance);
        instance.feedback[pc as usize].note(crate::runtime::feedback::JUMPED);
        let kept = task.attempts.pop().map(|attempt| attempt.kept).unwrap_or_default();
        let trailed: SmallVec<[Reg; 8]> =
            saved.iter().copied().filter(|saved| kept.iter().all(|(register, _)| register != saved)).collect();
        let registers = task.top_registers();
        self.mutator.fail(|index, value| registers[trailed[index].0 as usize] = value)?;
        kept.into_iter().chain(received).for_each(|(register, value)| registers[register.0 as usize] = value);
        task.set_pc(target);
        Ok(())
    }

    /// `{line, message}`.
    fn error_value(&self, error: Fault, task: &Task) -> Result<Value, Fault> {
        let runtime = self.runtime();
        let own_frame = task.frames.iter().rev().find(|frame| !runtime.instance(frame.instance).is_core);
        let here =
            own_frame.and_then(|frame| runtime.program_site(runtime.instance(frame.instance), frame.pc as usize));
        let (message, site) = match &error {
            Fault::Relayed(report) => {
                (&*report.message, report.stack.first().map(|entry| (entry.source, entry.span)).or(here))
            }
            Fault::Error(message) => (&**message, here),
            _ => unreachable!("only errors are caught"),
        };
        let line = site.map_or(values::NONE, |(source, span)| values::count(runtime.line_of(source, span)));
        Ok(self.mutator.record(runtime.error_shape, &mut [line, self.mutator.text(message)?])?)
    }
}
