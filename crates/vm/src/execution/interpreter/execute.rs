//! What each instruction does.

use super::cursor::Cursor;
use super::fast_path::{self, Stop};
use super::{Mode, is_hot};
use crate::diagnostics::report;
use crate::diagnostics::trace::Tracing;
use crate::primitives::{ARRAY_LITERAL, Call, Primitive};
use crate::runtime::feedback::{FELL, Feedback, JUMPED, Kinds, RESULT, sign_of};
use crate::runtime::{Fault, Target};
use crate::values::shapes::shape_of;
use crate::values::{self, as_boolean, boolean, class_of, number};
use retroframe_compiler::bytecode::{BinaryOp, Counter, Dest, Op, Operand, Pc};
use retroframe_compiler::program::{self, ClassId, FunctionId, ShapeId};
use retroframe_heap::{Value, raw};
use std::mem::take;

impl<M: Mode> Cursor<'_, M> {
    /// Stops at a checkpoint, unless it is where this starts and `has_checked`.
    #[inline(always)]
    pub(super) fn execute(&mut self, mut has_checked: bool) -> Result<(), Fault> {
        let (runtime, mutator) = (self.runtime, &self.worker.mutator);
        if !matches!(self.instruction().0, Op::LoopHead { .. })
            && !take(&mut has_checked)
            && self.pc == 0
            && self.stops_at_start()
        {
            return Ok(());
        }
        // The first instruction may be one at which a tier's bet has just failed, so it runs here.
        let mut is_first = true;
        loop {
            if !take(&mut is_first) && !M::IS_STRESSED {
                let worker = self.worker;
                if let Stop::Checkpoint = self.with_task(|task| fast_path::run::<M>(worker, runtime, task))? {
                    return Ok(());
                }
            }
            let (op, feedback) = self.instruction();
            match *op {
                Op::Copy { dest, source } => {
                    let value = self.take(source);
                    self.put(dest, value);
                }
                Op::Drop { ref registers } => registers.iter().for_each(|&register| drop(self.vacate(register))),
                Op::CheckSet { register } => {
                    if values::is_empty(self.register(register)) {
                        return Err(report::not_set(self.code(), register));
                    }
                }
                Op::Binary { op, function, dest, ref operands } => {
                    let (a, b) = (self.peek(operands[0]), self.peek(operands[1]));
                    let result = number::binary(op, a, b);
                    if M::WATCHES {
                        feedback.note(
                            Kinds::of(a).at(0)
                                | Kinds::of(b).at(1)
                                | if op == BinaryOp::Modulo { sign_of(b) } else { 0 }
                                | result.as_ref().map_or(0, |result| Kinds::of(result).at(RESULT)),
                        );
                    }
                    match result {
                        Some(result) => {
                            operands.iter().for_each(|&operand| self.finish(operand));
                            self.put(dest, result);
                        }
                        None if !self.call(feedback, function, operands, &[dest])? => {}
                        None if self.stops_at_start() => return Ok(()),
                        None => continue,
                    }
                }
                Op::Not { dest, source } => {
                    let truth = self.truth(source)?;
                    self.put(dest, boolean(!truth));
                }
                Op::Call { function, ref args, ref results } => match self.call(feedback, function, args, results)? {
                    false => {}
                    true if self.stops_at_start() => return Ok(()),
                    true => continue,
                },
                Op::Make { dest, shape, ref fields } => {
                    // A loop's body captures variables that may have no value yet.
                    if M::IS_STRESSED && matches!(runtime.program.shapes[shape.index()], program::Shape::Closure { .. })
                    {
                        values::unmark(self.registers());
                    }
                    self.gather(fields);
                    match runtime.record_shape(shape) {
                        Some(shape) => {
                            let record = mutator.record(shape, self.scratch(fields.len()))?;
                            self.put(dest, record);
                        }
                        None => self.call_primitive(ARRAY_LITERAL, fields.len(), &[dest])?,
                    }
                }
                Op::Unpack { source, shape, ref fields } => self.unpack(feedback, source, shape, fields)?,
                Op::Unwrap { dest, source } => {
                    self.observe(source, feedback)?;
                    let compound = self.check_compound(self.peek(source))?;
                    let content =
                        raw::boxed_field(mutator, compound, 0).map_or_else(|| mutator.get(compound, 0), Ok)?;
                    self.finish(source);
                    self.put(dest, content);
                }
                Op::Open { content, shell, source } => {
                    self.observe(source, feedback)?;
                    let mut compound = self.take(source);
                    self.check_compound(&compound)?;
                    self.put(content, mutator.take(&mut compound, 0)?);
                    self.put(shell, compound);
                }
                Op::Close { dest, operands: [shell, content] } => {
                    self.observe(shell, feedback)?;
                    let mut compound = self.take(shell);
                    mutator.set(&mut compound, 0, self.take(content))?;
                    self.put(dest, compound);
                }
                Op::Is { dest, source, ty } => {
                    let is = runtime.is(self.peek(source), ty);
                    self.finish(source);
                    self.put(dest, boolean(is));
                }
                Op::Branch { condition, when, target } => {
                    let truth = self.truth(condition)?;
                    self.branch(feedback, truth == when, target);
                    continue;
                }
                Op::BranchIs { source, ty, when, target } => {
                    let is = runtime.is(self.peek(source), ty);
                    self.finish(source);
                    self.branch(feedback, is == when, target);
                    continue;
                }
                Op::Jump { target } => {
                    self.pc = target;
                    continue;
                }
                Op::LoopHead { counter, .. } => {
                    if !take(&mut has_checked) && self.needs_checkpoint() {
                        return Ok(());
                    }
                    if let Some(counter) = counter {
                        let goes_on = self.count_turn(counter, feedback);
                        self.branch(feedback, !goes_on, counter.done);
                        continue;
                    }
                }
                Op::Return { ref values } => {
                    if !self.leave(values) {
                        return Ok(());
                    }
                }
                Op::Raise { ref message, ref shown } => {
                    return Err(report::assertion(self.worker, self.code(), message, shown, self.registers()));
                }
                Op::Trace { ref message, .. } => {
                    let worker = self.worker;
                    worker.allow_effect()?;
                    self.with_task(|task| worker.trace(task, message.as_deref()));
                }
                Op::Attempt { ref saved, .. } => {
                    if M::IS_STRESSED {
                        values::unmark(self.registers());
                    }
                    self.with_task(|task| task.begin_attempt(mutator, saved))?;
                }
                Op::Commit => self.with_task(|task| task.commit_attempt(mutator))?,
            }
            self.pc += 1;
        }
    }

    /// Whether a code that has just been entered needs a checkpoint. One that starts with a loop leaves it to that.
    /// Core's calls take no step, but they poll, since Core can recurse for ever without a loop.
    #[inline(always)]
    fn stops_at_start(&mut self) -> bool {
        !matches!(self.instruction().0, Op::LoopHead { .. })
            && if self.instance.is_core { self.worker.mutator.needs_attention() } else { self.needs_checkpoint() }
    }

    #[inline(always)]
    fn needs_checkpoint(&mut self) -> bool {
        self.worker.step()
            || M::IS_STRESSED
            || (M::WATCHES && is_hot(self.runtime, self.instance, self.pc, self.registers()))
    }

    #[inline(always)]
    fn branch(&mut self, feedback: &Feedback, jumps: bool, target: Pc) {
        if M::WATCHES {
            feedback.note(if jumps { JUMPED } else { FELL });
        }
        self.pc = if jumps { target } else { self.pc + 1 };
    }

    /// Advances a counted loop, and says whether it has another turn.
    #[inline(always)]
    fn count_turn(&mut self, counter: Counter, feedback: &Feedback) -> bool {
        let (position, last) = (self.peek(Operand::Keep(counter.position)), self.peek(Operand::Keep(counter.last)));
        if M::WATCHES {
            feedback.note(Kinds::of(position).at(0) | Kinds::of(last).at(1));
        }
        let next = match (position.as_int(), last.as_int()) {
            (Some(position), Some(last)) => (position < last).then(|| Value::int(position + 1)),
            _ => position
                .as_number()
                .filter(|&position| Some(position) < last.as_number())
                .map(|position| values::number(position + 1.0)),
        };
        next.map(|next| self.put(Some(counter.position), next)).is_some()
    }

    /// Meets an operand where it lies, so that a replaced frame is fixed in its register.
    #[inline(always)]
    fn observe(&mut self, operand: Operand, feedback: &Feedback) -> Result<(), Fault> {
        let (Operand::Keep(register) | Operand::Last(register)) = operand else { return Ok(()) };
        let mutator = &self.worker.mutator;
        Ok(if M::WATCHES {
            feedback.observe(mutator, self.register(register))
        } else {
            mutator.refresh(self.register(register))
        }?)
    }

    /// Makes a call, and says whether that entered a code.
    #[inline(always)]
    fn call(
        &mut self,
        feedback: &Feedback,
        function: FunctionId,
        args: &[Operand],
        results: &[Dest],
    ) -> Result<bool, Fault> {
        let (runtime, worker, instance, pc) = (self.runtime, self.worker, self.instance, self.pc);
        if M::WATCHES {
            let tested = runtime.tested_arguments(function);
            for &position in if tested.is_empty() && !args.is_empty() { &[0] } else { tested } {
                self.observe(args[position], feedback)?;
            }
        }
        let passed = self.gather(args);
        let cached = feedback.cached_entry(|position| class_of(&passed[position])).map(|entry| entry.target);
        match cached.or_else(|| runtime.dispatch(instance, pc, function, passed)) {
            Some(Target::Code(callee)) => self.enter(callee, args.len()).map(|()| true),
            Some(Target::Primitive(primitive)) => self.call_primitive(primitive, args.len(), results).map(|()| false),
            None => {
                let fault = runtime.no_target(worker, function, passed, Some((runtime.code(instance.code), pc)));
                passed.fill_with(Value::default);
                Err(fault)
            }
        }
    }

    /// Calls a primitive on the arguments that have been gathered.
    #[inline(always)]
    fn call_primitive(&mut self, primitive: &Primitive, count: usize, results: &[Dest]) -> Result<(), Fault> {
        let (call, args) = (Call::new(self.worker, self.instance, self.pc), self.scratch(count));
        let outcome = if M::WATCHES { primitive.call(&call, args) } else { primitive.run(&call, args) };
        if let (&[_, inout], Ok(_)) = (results, &outcome) {
            let value = take(&mut args[0]);
            self.put(inout, value);
        }
        self.scratch(count).fill_with(Value::default);
        self.put(results.first().copied().flatten(), outcome?);
        Ok(())
    }

    #[inline(always)]
    fn unpack(&mut self, feedback: &Feedback, source: Operand, shape: ShapeId, dests: &[Dest]) -> Result<(), Fault> {
        self.observe(source, feedback)?;
        let (mut value, mutator) = (self.take(source), &self.worker.mutator);
        let found = shape_of(&value);
        if found.is_none() || found != self.runtime.record_shape(shape) {
            value = self.columns_for(value, shape)?;
        }
        for (index, &dest) in dests.iter().enumerate().filter(|(_, dest)| dest.is_some()) {
            self.put(dest, raw::boxed_field(mutator, &value, index).map_or_else(|| mutator.get(&value, index), Ok)?);
        }
        Ok(())
    }

    /// An array pattern also takes columns of its length, and a struct pattern the fields of a dictionary with its keys.
    fn columns_for(&self, value: Value, shape: ShapeId) -> Result<Value, Fault> {
        let (wanted, mutator) = (&self.runtime.program.shapes[shape.index()], &self.worker.mutator);
        let length = (class_of(&value) == ClassId::ARRAY).then(|| mutator.len(&value).ok()).flatten();
        match (wanted, self.runtime.shapes.open(mutator, &value)) {
            (&program::Shape::Array { length: wanted }, _) if length == Some(wanted as usize) => Ok(value),
            (program::Shape::Struct { keys }, Some(open)) if open.has_keys(keys) => Ok(open.fields),
            _ => Err(report::pattern_mismatch(self.worker, wanted, &value)),
        }
    }

    #[inline(always)]
    fn truth(&mut self, condition: Operand) -> Result<bool, Fault> {
        let value = self.take(condition);
        as_boolean(&value).ok_or_else(|| report::not_boolean(self.worker, &value))
    }

    #[inline(always)]
    fn check_compound<'v>(&self, value: &'v Value) -> Result<&'v Value, Fault> {
        if self.runtime.may_unwrap(class_of(value), self.code().source) {
            Ok(value)
        } else {
            Err(report::not_compound(self.worker, value))
        }
    }
}
