//! The interpreter: the definition of what bytecode means, and so the JIT's oracle.

use crate::feedback::{FELL, Feedback, JUMPED, Kinds, RESULT};
use crate::instance::Instance;
use crate::primitives::{ARRAY_LITERAL, Call};
use crate::shapes::shape_of;
use crate::task::Frame;
use crate::values::{as_boolean, boolean, class_of, is_empty};
use crate::{Entered, Fault, Runtime, Target, Task, Worker, number, report};
use retroframe_compiler::bytecode::{Code, Counter, Dest, Op, Operand, Pc};
use retroframe_compiler::program::{self, ClassId, FunctionId, ShapeId};
use retroframe_heap::{Mutator, Shared, Value};
use smallvec::SmallVec;
use std::mem::take;

/// Why [`Activation::run`] stopped.
enum Next {
    /// A frame was pushed or popped.
    Frame,
    /// The top frame is at its start or at a loop's head, and needs a poll or is hot.
    Checkpoint,
}

impl Worker {
    /// Runs a task until it has its result. A fault leaves the top frame at the instruction that raised it.
    pub(crate) fn interpret(&mut self, runtime: &Runtime, task: &mut Task) -> Result<(), Fault> {
        let mut has_checked = false;
        while let Some(&frame) = task.frames.last() {
            let instance = runtime.instance(frame.instance);
            let code = runtime.code(instance.code);
            let mut activation = Activation { runtime, worker: self, instance, code, frame, has_checked };
            let next = activation.run(task).inspect_err(|_| task.set_pc(activation.frame.pc))?;
            has_checked = match next {
                Next::Frame => false,
                Next::Checkpoint => {
                    task.set_pc(activation.frame.pc);
                    self.checkpoint(runtime, task)?
                }
            };
        }
        Ok(())
    }

    /// Polls if that is due, and otherwise offers the frame to the tier. Says whether the interpreter must go on
    /// without checking again.
    fn checkpoint(&mut self, runtime: &Runtime, task: &mut Task) -> Result<bool, Fault> {
        if self.is_poll_due() || self.is_stressed() {
            self.poll(task)?;
        }
        let frame = task.top_frame();
        match runtime
            .tier()
            .filter(|_| is_hot(runtime, runtime.instance(frame.instance), frame.pc, task.registers_of(frame)))
        {
            Some(tier) => Ok(!matches!(tier.enter(self, task)?, Entered::Returned)),
            None => Ok(true),
        }
    }
}

/// Counts a visit to a loop's head or a code's start, and says whether to offer it to the tier.
#[inline]
fn is_hot(runtime: &Runtime, instance: &Instance, pc: Pc, registers: &[Value]) -> bool {
    let (thresholds, feedback) = (runtime.thresholds, &instance.feedback[pc as usize]);
    match runtime.code(instance.code).ops[pc as usize] {
        Op::LoopHead { counter: Some(Counter { position, last, .. }), .. } => {
            let number = |register: retroframe_compiler::bytecode::Reg| {
                registers[register.0 as usize].as_number().unwrap_or(0.0)
            };
            let is_long = number(last) - number(position) > f64::from(thresholds.short_loop);
            (is_long || !instance.is_core) && feedback.warm(thresholds.turns)
        }
        Op::LoopHead { .. } => feedback.warm(thresholds.turns),
        _ => !instance.is_core && feedback.warm(thresholds.calls),
    }
}

/// The top frame's registers, and what its operands can name.
struct Registers<'a> {
    values: &'a mut [Value],
    constants: &'a [Shared],
}

impl Registers<'_> {
    #[inline(always)]
    fn peek(&self, operand: Operand) -> &Value {
        match operand {
            Operand::Keep(register) | Operand::Last(register) => &self.values[register.0 as usize],
            Operand::Const(constant) => &self.constants[constant.index()],
        }
    }

    #[inline(always)]
    fn take(&mut self, operand: Operand) -> Value {
        match operand {
            Operand::Last(register) => take(&mut self.values[register.0 as usize]),
            _ => self.peek(operand).clone(),
        }
    }

    /// Ends the use of an operand that was only peeked at.
    #[inline(always)]
    fn finish(&mut self, operand: Operand) {
        if let Operand::Last(register) = operand {
            self.values[register.0 as usize] = Value::default();
        }
    }

    #[inline(always)]
    fn put(&mut self, dest: Dest, value: Value) {
        if let Some(register) = dest {
            self.values[register.0 as usize] = value;
        }
    }

    /// Lets `feedback` see an operand where it lies, so that a replaced frame is fixed in its register.
    #[inline(always)]
    fn observe(&mut self, operand: Operand, feedback: &Feedback, mutator: &Mutator) -> Result<(), Fault> {
        match operand {
            Operand::Keep(register) | Operand::Last(register) => {
                Ok(feedback.observe(mutator, &mut self.values[register.0 as usize])?)
            }
            Operand::Const(_) => Ok(()),
        }
    }
}

/// The running of one frame, up to its next call or return.
struct Activation<'a> {
    runtime: &'a Runtime,
    worker: &'a Worker,
    instance: &'a Instance,
    code: &'a Code,
    frame: Frame,
    /// Whether the first instruction has just had its checkpoint.
    has_checked: bool,
}

impl<'a> Activation<'a> {
    #[inline(always)]
    fn registers<'t>(&self, task: &'t mut Task) -> Registers<'t>
    where
        'a: 't,
    {
        Registers { values: &mut task.registers[self.frame.base..], constants: &self.runtime.constants }
    }

    #[inline(always)]
    fn needs_checkpoint(&mut self, registers: &Registers<'_>) -> bool {
        !take(&mut self.has_checked)
            && (self.worker.step() || is_hot(self.runtime, self.instance, self.frame.pc, registers.values))
    }

    #[inline(always)]
    fn branch(&mut self, feedback: &Feedback, jumps: bool, target: Pc) {
        feedback.note(if jumps { JUMPED } else { FELL });
        self.frame.pc = if jumps { target } else { self.frame.pc + 1 };
    }

    #[inline(always)]
    fn run(&mut self, task: &mut Task) -> Result<Next, Fault> {
        let (runtime, mutator) = (self.runtime, &self.worker.mutator);
        let (ops, all_feedback) = (&self.code.ops[..], &self.instance.feedback[..]);
        if !matches!(ops[self.frame.pc as usize], Op::LoopHead { .. }) {
            if self.frame.pc == 0 && !self.instance.is_core && self.needs_checkpoint(&self.registers(task)) {
                return Ok(Next::Checkpoint);
            }
            self.has_checked = false;
        }
        loop {
            let (op, feedback) = (&ops[self.frame.pc as usize], &all_feedback[self.frame.pc as usize]);
            let mut registers = self.registers(task);
            match *op {
                Op::Copy { dest, source } => {
                    let value = registers.take(source);
                    registers.put(dest, value);
                }
                Op::Drop { registers: ref dead } => {
                    dead.iter().for_each(|&register| registers.finish(Operand::Last(register)))
                }
                Op::CheckSet { register } => {
                    if is_empty(registers.peek(Operand::Keep(register))) {
                        return Err(report::not_set(self.code, register));
                    }
                }
                Op::Binary { op, function, dest, ref operands } => {
                    let (a, b) = (registers.peek(operands[0]), registers.peek(operands[1]));
                    let kinds = Kinds::of(a).at(0) | Kinds::of(b).at(1);
                    if let Some(result) = number::binary(op, a, b) {
                        feedback.note(kinds | Kinds::of(&result).at(RESULT));
                        operands.iter().for_each(|&operand| registers.finish(operand));
                        registers.put(dest, result);
                    } else {
                        feedback.note(kinds);
                        if self.call(task, function, operands, &[dest])? {
                            return Ok(Next::Frame);
                        }
                    }
                }
                Op::Not { dest, source } => {
                    let truth = self.truth(&registers.take(source))?;
                    registers.put(dest, boolean(!truth));
                }
                Op::Call { function, ref args, ref results } => {
                    if self.call(task, function, args, results)? {
                        return Ok(Next::Frame);
                    }
                }
                Op::Make { dest, shape, ref fields } => {
                    let mut fields: SmallVec<[Value; 8]> = fields.iter().map(|&field| registers.take(field)).collect();
                    let value = match runtime.record_shape(shape) {
                        Some(shape) => mutator.record(shape, &mut fields)?,
                        None => {
                            ARRAY_LITERAL.call(&Call::new(self.worker, self.instance, self.frame.pc), &mut fields)?
                        }
                    };
                    registers.put(dest, value);
                }
                Op::Unpack { source, shape, ref fields } => {
                    registers.observe(source, feedback, mutator)?;
                    let value = registers.take(source);
                    self.check_shape(&value, shape)?;
                    mutator.unpack(value, |index, field| registers.put(fields[index], field))?;
                }
                Op::Unwrap { dest, source } => {
                    registers.observe(source, feedback, mutator)?;
                    let content = mutator.get(self.check_compound(registers.peek(source))?, 0)?;
                    registers.finish(source);
                    registers.put(dest, content);
                }
                Op::Open { content, shell, source } => {
                    registers.observe(source, feedback, mutator)?;
                    let mut compound = registers.take(source);
                    self.check_compound(&compound)?;
                    registers.put(content, mutator.take(&mut compound, 0)?);
                    registers.put(shell, compound);
                }
                Op::Close { dest, operands: [shell, content] } => {
                    registers.observe(shell, feedback, mutator)?;
                    let mut compound = registers.take(shell);
                    mutator.set(&mut compound, 0, registers.take(content))?;
                    registers.put(dest, compound);
                }
                Op::Is { dest, source, ty } => {
                    let is = runtime.is(registers.peek(source), ty);
                    registers.finish(source);
                    registers.put(dest, boolean(is));
                }
                Op::Branch { condition, when, target } => {
                    let truth = self.truth(&registers.take(condition))?;
                    self.branch(feedback, truth == when, target);
                    continue;
                }
                Op::BranchIs { source, ty, when, target } => {
                    let is = runtime.is(registers.peek(source), ty);
                    registers.finish(source);
                    self.branch(feedback, is == when, target);
                    continue;
                }
                Op::Jump { target } => {
                    self.frame.pc = target;
                    continue;
                }
                Op::LoopHead { counter, .. } => {
                    if self.needs_checkpoint(&registers) {
                        return Ok(Next::Checkpoint);
                    }
                    if let Some(counter) = counter {
                        self.branch(feedback, !count_turn(&mut registers, counter, feedback), counter.done);
                        continue;
                    }
                }
                Op::Return { ref values } => {
                    let results: SmallVec<[Value; 4]> = values.iter().map(|&value| registers.take(value)).collect();
                    task.frames.pop();
                    task.deliver(runtime, results.into_iter());
                    return Ok(Next::Frame);
                }
                Op::Raise { ref message, ref shown } => {
                    return Err(report::assertion(self.worker, self.code, message, shown, registers.values));
                }
                Op::Trace { ref message, .. } => {
                    task.set_pc(self.frame.pc);
                    self.worker.trace(task, message.as_deref());
                }
                Op::Attempt { ref saved, .. } => {
                    task.set_pc(self.frame.pc);
                    task.begin_attempt(mutator, saved)?;
                }
                Op::Commit => task.commit_attempt(mutator)?,
            }
            self.frame.pc += 1;
        }
    }

    /// Makes a call, and says whether that pushed a frame.
    #[inline(always)]
    fn call(
        &mut self,
        task: &mut Task,
        function: FunctionId,
        args: &[Operand],
        results: &[Dest],
    ) -> Result<bool, Fault> {
        let (Frame { pc, base, top, .. }, mutator) = (self.frame, &self.worker.mutator);
        let feedback = &self.instance.feedback[pc as usize];
        task.reserve(top + args.len())?;
        let (own, above) = task.registers[base..].split_at_mut(top - base);
        let (mut registers, passed) =
            (Registers { values: own, constants: &self.runtime.constants }, &mut above[..args.len()]);
        let tested = self.runtime.tested_arguments(function);
        for &position in if tested.is_empty() && !args.is_empty() { &[0] } else { tested } {
            registers.observe(args[position], feedback, mutator)?;
        }
        passed.iter_mut().zip(args).for_each(|(register, &arg)| *register = registers.take(arg));
        let outcome = match self.runtime.dispatch(self.instance, pc, function, passed) {
            Some(Target::Code(callee)) => {
                task.set_pc(pc);
                if let Err(fault) = task.push_frame(self.runtime, callee, 0) {
                    task.registers[top..top + args.len()].fill_with(Value::default);
                    return Err(fault);
                }
                return Ok(true);
            }
            Some(Target::Primitive(primitive)) => primitive.call(&Call::new(self.worker, self.instance, pc), passed),
            None => Err(self.runtime.no_target(self.worker, function, passed)),
        };
        let outcome = outcome.map(|result| {
            if let [_, inout] = *results {
                registers.put(inout, take(&mut passed[0]));
            }
            registers.put(results.first().copied().flatten(), result);
        });
        passed.fill_with(Value::default);
        outcome.map(|()| false)
    }

    #[inline(always)]
    fn truth(&self, condition: &Value) -> Result<bool, Fault> {
        as_boolean(condition).ok_or_else(|| report::not_boolean(self.worker, condition))
    }

    #[inline(always)]
    fn check_shape(&self, value: &Value, shape: ShapeId) -> Result<(), Fault> {
        let found = shape_of(value);
        if found.is_some() && found == self.runtime.record_shape(shape) {
            return Ok(());
        }
        let wanted = &self.runtime.program.shapes[shape.index()];
        let length = (class_of(value) == ClassId::ARRAY).then(|| self.worker.mutator.len(value).ok()).flatten();
        match *wanted {
            program::Shape::Array { length: wanted } if length == Some(wanted as usize) => Ok(()),
            _ => Err(report::pattern_mismatch(self.worker, wanted, value)),
        }
    }

    #[inline(always)]
    fn check_compound<'v>(&self, value: &'v Value) -> Result<&'v Value, Fault> {
        if self.runtime.may_unwrap(class_of(value), self.code.source) {
            Ok(value)
        } else {
            Err(report::not_compound(self.worker, value))
        }
    }
}

/// Advances a counted loop, and says whether it has another turn.
#[inline(always)]
fn count_turn(registers: &mut Registers<'_>, counter: Counter, feedback: &Feedback) -> bool {
    let (position, last) = (&registers.values[counter.position.0 as usize], &registers.values[counter.last.0 as usize]);
    feedback.note(Kinds::of(position).at(0) | Kinds::of(last).at(1));
    let next = match (position.as_int(), last.as_int()) {
        (Some(position), Some(last)) => (position < last).then(|| Value::int(position + 1)),
        _ => position
            .as_number()
            .filter(|&position| Some(position) < last.as_number())
            .and_then(|position| Value::number(position + 1.0)),
    };
    next.map(|next| registers.put(Some(counter.position), next)).is_some()
}
