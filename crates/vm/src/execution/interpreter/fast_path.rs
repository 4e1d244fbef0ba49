//! The common cases of the common instructions, in one small loop.
//!
//! Invariant: an instruction either does here exactly what [`execute`](super::execute) would, feedback and steps
//! included, or has no effect and is left to that. So errors in a program are all described in one place.

use super::decode::{Access, Action, Instruction, Slot, Source};
use super::fast_cursor::{FastCursor, Room};
use super::shortcuts::{Context, Shortcuts};
use super::{Mode, is_hot};
use crate::primitives::{Body, Call, Effect, Primitive};
use crate::runtime::dispatch::CacheEntry;
use crate::runtime::feedback::{FELL, JUMPED, Kinds, RESULT, sign_of};
use crate::runtime::{Fault, Runtime, Target, Task, Worker};
use crate::values::shapes::shape_of;
use crate::values::{self, as_boolean, boolean, class_of, number};
use retroframe_compiler::bytecode::BinaryOp;
use retroframe_compiler::program::{ClassId, ShapeId, TypeId};
use retroframe_heap::raw::{self, Form, Layout};
use retroframe_heap::{Mutator, Shape, Value};
use std::marker::PhantomData;
use std::mem::take;
use std::sync::atomic::Ordering::Relaxed;

pub(super) enum Stop {
    /// The top frame is at an instruction that has not run.
    Unusual,
    Checkpoint,
}

/// Runs the task's top frame, and on from there, for as long as nothing is unusual.
#[inline(never)]
pub(super) fn run<M: Mode>(worker: &Worker, runtime: &Runtime, task: &mut Task) -> Result<Stop, Fault> {
    let mut path = FastPath::<M> { cursor: FastCursor::new(runtime, task), worker, mode: PhantomData };
    let outcome = path.run();
    path.cursor.close();
    outcome
}

/// How an instruction names a place in its first operand.
#[derive(Clone, Copy, PartialEq)]
enum Key {
    Index,
    Name,
}

/// A field's memo is the number of a shape, and in this many low bits the field's position there.
const POSITION_BITS: u32 = 8;

/// Each method that runs an instruction moves on to the next, or gives `None` and has done nothing.
struct FastPath<'a, M> {
    cursor: FastCursor<'a>,
    worker: &'a Worker,
    mode: PhantomData<M>,
}

impl<'a, M: Mode> FastPath<'a, M> {
    #[inline(always)]
    fn run(&mut self) -> Result<Stop, Fault> {
        // Goes on to the next instruction if this one ran. If not, a call is made, and anything else stops.
        macro_rules! or_call {
            ($done:expr) => {
                if $done.is_some() {
                    continue;
                }
            };
        }
        macro_rules! or_stop {
            ($done:expr) => {
                match $done {
                    Some(()) => continue,
                    None => return Ok(Stop::Unusual),
                }
            };
        }
        loop {
            let instruction = self.cursor.instruction();
            match instruction.action {
                Action::General => return Ok(Stop::Unusual),
                Action::Copy => {
                    let value = self.cursor.take(instruction.operands[0]);
                    or_stop!(self.give(value))
                }
                Action::Drop => {
                    instruction.operands().iter().for_each(|source| drop(take(self.cursor.register(source.index))));
                    or_stop!(self.next())
                }
                Action::CheckSet if values::is_empty(self.operand(0)) => return Ok(Stop::Unusual),
                Action::CheckSet => or_stop!(self.next()),
                Action::Add => or_call!(self.compute(BinaryOp::Add)),
                Action::Subtract => or_call!(self.compute(BinaryOp::Subtract)),
                Action::Multiply => or_call!(self.compute(BinaryOp::Multiply)),
                Action::Divide => or_call!(self.compute(BinaryOp::Divide)),
                Action::Modulo => or_call!(self.compute(BinaryOp::Modulo)),
                Action::Exponent => or_call!(self.compute(BinaryOp::Exponent)),
                Action::LessThan => or_call!(self.compute(BinaryOp::LessThan)),
                Action::Equal => or_call!(self.compute(BinaryOp::Equal)),
                Action::BranchLessThan => or_call!(self.compare_and_branch(BinaryOp::LessThan)),
                Action::BranchEqual => or_call!(self.compare_and_branch(BinaryOp::Equal)),
                Action::Not => or_stop!(self.truth().and_then(|truth| self.give(boolean(!truth)))),
                Action::Call => {}
                Action::Length => or_call!(self.length()),
                Action::Element => or_call!(self.get(Key::Index)),
                Action::Field => or_call!(self.get(Key::Name)),
                Action::SetElement => or_call!(self.set(Key::Index)?),
                Action::SetField => or_call!(self.set(Key::Name)?),
                Action::UpdateElement => or_call!(self.update(Key::Index)?),
                Action::UpdateField => or_call!(self.update(Key::Name)?),
                Action::NextElement => or_call!(self.next_element()),
                Action::Make => or_stop!(self.make()?),
                Action::Unpack => or_stop!(self.unpack()?),
                Action::Unwrap => or_stop!(self.unwrap()?),
                Action::Is => {
                    let is = self.cursor.runtime().is(self.operand(0), TypeId(instruction.id));
                    self.cursor.finish(instruction.operands[0]);
                    or_stop!(self.give(boolean(is)))
                }
                Action::Branch => or_stop!(self.truth().and_then(|truth| self.branch(truth == instruction.when))),
                Action::BranchIs => {
                    or_stop!(self.branch_is(self.cursor.runtime().is(self.operand(0), TypeId(instruction.id))))
                }
                Action::BranchIsNumber => or_stop!(self.branch_is(self.operand(0).as_number().is_some())),
                Action::BranchIsSingleton => {
                    or_stop!(
                        self.branch_is(self.operand(0).as_symbol() == Some(values::symbol(ClassId(instruction.id))))
                    )
                }
                Action::Jump => {
                    self.cursor.advance(instruction.distance);
                    continue;
                }
                Action::LoopHead if self.needs_checkpoint() => return Ok(Stop::Checkpoint),
                Action::LoopHead => or_stop!(self.next()),
                Action::CountedLoopHead => match self.counted() {
                    None => return Ok(Stop::Unusual),
                    Some(_) if self.needs_checkpoint() => return Ok(Stop::Checkpoint),
                    Some((next, goes_on)) => or_stop!(self.take_turn(next, goes_on)),
                },
                Action::Return => or_stop!(self.cursor.leave(instruction.operands())),
                Action::ReturnOne => or_stop!(self.cursor.leave(&instruction.operands[..1])),
            }
            if let Some(stop) = self.call()? {
                return Ok(stop);
            }
        }
    }

    #[inline(always)]
    fn mutator(&self) -> &'a Mutator {
        &self.worker.mutator
    }

    #[inline(always)]
    fn operand(&self, position: usize) -> &Value {
        self.cursor.peek(self.cursor.instruction().operands[position])
    }

    #[inline(always)]
    fn note(&self, flags: impl FnOnce() -> u32) {
        if M::WATCHES {
            self.cursor.feedback().note(flags());
        }
    }

    #[inline(always)]
    fn next(&mut self) -> Option<()> {
        self.cursor.advance(1);
        Some(())
    }

    /// Ends an instruction with its first result.
    #[inline(always)]
    fn give(&mut self, value: Value) -> Option<()> {
        self.cursor.put(self.cursor.instruction().dests[0], value);
        self.next()
    }

    #[inline(always)]
    fn needs_checkpoint(&self) -> bool {
        let cursor = &self.cursor;
        self.worker.step()
            || (M::WATCHES && is_hot(cursor.runtime(), cursor.instance(), cursor.instruction().pc, cursor.registers()))
    }

    /// The result of an operator on two numbers, which it takes.
    #[inline(always)]
    fn operate(&mut self, op: BinaryOp) -> Option<Value> {
        let (a, b) = (self.operand(0), self.operand(1));
        let result = number::binary(op, a, b);
        self.note(|| {
            Kinds::of(a).at(0)
                | Kinds::of(b).at(1)
                | if op == BinaryOp::Modulo { sign_of(b) } else { 0 }
                | result.as_ref().map_or(0, |result| Kinds::of(result).at(RESULT))
        });
        if result.is_some() {
            self.cursor.instruction().vacated.iter().for_each(|&slot| self.cursor.overwrite(slot, Value::default()));
        }
        result
    }

    #[inline(always)]
    fn compute(&mut self, op: BinaryOp) -> Option<()> {
        let result = self.operate(op)?;
        self.cursor.overwrite(self.cursor.instruction().dests[0], result);
        self.next()
    }

    #[inline(always)]
    fn compare_and_branch(&mut self, op: BinaryOp) -> Option<()> {
        let instruction = self.cursor.instruction();
        let truth = match self.operate(op) {
            Some(result) => result.is_identical(&boolean(true)),
            // A program's method needs an argument of one of its own types, so it cannot apply to two strings.
            None if op == BinaryOp::Equal && !M::WATCHES => {
                let truth = self.operand(0).as_str()? == self.operand(1).as_str()?;
                self.cursor.finish_all(&instruction.operands[..2]);
                truth
            }
            None => return None,
        };
        self.next();
        self.jump(truth == instruction.when, instruction.distance - 1)
    }

    #[inline(always)]
    fn jump(&mut self, jumps: bool, distance: i32) -> Option<()> {
        self.note(|| if jumps { JUMPED } else { FELL });
        if jumps {
            // A conditional move would make the next instruction wait for the condition.
            std::hint::cold_path();
            self.cursor.advance(distance);
            return Some(());
        }
        self.next()
    }

    #[inline(always)]
    fn branch(&mut self, jumps: bool) -> Option<()> {
        self.jump(jumps, self.cursor.instruction().distance)
    }

    #[inline(always)]
    fn branch_is(&mut self, is: bool) -> Option<()> {
        let instruction = self.cursor.instruction();
        self.cursor.finish(instruction.operands[0]);
        self.branch(is == instruction.when)
    }

    /// Takes the operand, if it is a Boolean.
    #[inline(always)]
    fn truth(&mut self) -> Option<bool> {
        let truth = as_boolean(self.operand(0))?;
        self.cursor.finish(self.cursor.instruction().operands[0]);
        Some(truth)
    }

    /// A counted loop's next position, and whether it gets there.
    #[inline(always)]
    fn counted(&mut self) -> Option<(i32, bool)> {
        let [position, last, ..] = self.cursor.instruction().operands;
        let (position, last) = (self.cursor.register(position.index).as_int()?, self.cursor.register(last.index));
        let goes_on =
            last.as_int().map(|last| position < last).or_else(|| Some(f64::from(position) < last.as_number()?));
        Some((position.checked_add(1)?, goes_on?))
    }

    #[inline(always)]
    fn take_turn(&mut self, next: i32, goes_on: bool) -> Option<()> {
        self.note(|| Kinds::INT32.at(0) | Kinds::of(self.operand(1)).at(1));
        if goes_on {
            self.cursor.overwrite(self.cursor.instruction().dests[0], Value::int(next));
        }
        self.branch(!goes_on)
    }

    /// The layout of the first operand, unless that is out of date or is not what the feedback expects here.
    #[inline(always)]
    fn usual_layout(&self) -> Option<&Layout> {
        let (layout, is_current) = raw::layout(self.operand(0))?;
        (!M::WATCHES || (is_current && self.cursor.feedback().is_usual(layout))).then_some(layout)
    }

    /// The position, from zero, that the second operand names in the first. An index may be out of bounds.
    #[inline(always)]
    fn position(&self, key: Key) -> Option<usize> {
        let layout = self.usual_layout()?;
        if key == Key::Index {
            let has_dispatched = !M::WATCHES || self.cursor.feedback().has(Kinds::INT32.at(1));
            let index = self.operand(1).as_int().filter(|_| has_dispatched && is_array(layout))?;
            return Some((index as usize).wrapping_sub(1));
        }
        let Form::Record(shape) = layout.form else { return None };
        match remembered_field(self.cursor.instruction()) {
            (known, position) if known == raw::shape_number(shape) => Some(position),
            _ => find_field(self.cursor.runtime(), self.cursor.instruction(), shape, self.operand(1)),
        }
    }

    #[inline(always)]
    fn length(&mut self) -> Option<()> {
        self.usual_layout().filter(|layout| is_array(layout))?;
        let length = Value::int(self.mutator().len(self.operand(0)).ok()?.try_into().ok()?);
        self.note(|| Kinds::OTHER.at(0) | Kinds::INT32.at(RESULT));
        self.cursor.finish(self.cursor.instruction().operands[0]);
        self.give(length)
    }

    #[inline(always)]
    fn get(&mut self, key: Key) -> Option<()> {
        let (instruction, position) = (self.cursor.instruction(), self.position(key)?);
        let (value, distance) = self.read(position)?;
        self.note(|| Kinds::OTHER.at(0) | Kinds::of(self.operand(1)).at(1) | Kinds::of(&value).at(RESULT));
        self.cursor.finish_all(&instruction.operands[..2]);
        self.cursor.advance(distance);
        self.give(value)
    }

    /// What the first operand has at `position`, and 0. Or, to spare a melted struct a block of its own, the field that
    /// the next instruction wants of that, and 1.
    #[inline(always)]
    fn read(&self, position: usize) -> Option<(Value, i32)> {
        if !M::WATCHES
            && let Some((shape, field)) = self.cursor.fed_instruction().map(remembered_field)
            && let Some(value) = raw::nested_field(self.mutator(), self.operand(0), position, shape, field)
        {
            return Some((value, 1));
        }
        Some((raw::field(self.mutator(), self.operand(0), position)?, 0))
    }

    /// The position of a place that can be written without feedback, and without a copy that would be counted.
    #[inline(always)]
    fn writable_position(&self, key: Key) -> Option<usize> {
        if M::WATCHES {
            return None;
        }
        let (container, position) = (self.operand(0), self.position(key)?);
        (key == Key::Name || (raw::is_exclusive(container) && position < self.mutator().len(container).ok()?))
            .then_some(position)
    }

    /// Takes the container and the key, and gives `dest` the container with `value` at `position`.
    #[inline(always)]
    fn store(&mut self, position: usize, value: Value, dest: Slot) -> Result<(), Fault> {
        let [container, key, ..] = self.cursor.instruction().operands;
        let mut container = self.cursor.take(container);
        self.cursor.finish(key);
        self.mutator().set(&mut container, position, value)?;
        self.cursor.put(dest, container);
        Ok(())
    }

    #[inline(always)]
    fn set(&mut self, key: Key) -> Result<Option<()>, Fault> {
        let (instruction, Some(position)) = (self.cursor.instruction(), self.writable_position(key)) else {
            return Ok(None);
        };
        let value = self.cursor.take(instruction.operands[2]);
        self.store(position, value, instruction.dests[0])?;
        Ok(self.next())
    }

    #[inline(always)]
    fn update(&mut self, key: Key) -> Result<Option<()>, Fault> {
        let instruction = self.cursor.instruction();
        let Some(position) = self.writable_position(key) else { return Ok(None) };
        let Some(old) = raw::field(self.mutator(), self.operand(0), position) else { return Ok(None) };
        let Some(new) = number::binary(instruction.operator, &old, self.operand(2)) else { return Ok(None) };
        self.cursor.finish(instruction.operands[2]);
        self.store(position, new, instruction.dests[2])?;
        self.cursor.advance(3);
        Ok(Some(()))
    }

    #[inline(always)]
    fn next_element(&mut self) -> Option<()> {
        if M::WATCHES {
            return None;
        }
        let instruction = self.cursor.instruction();
        let item = raw::field(self.mutator(), self.operand(0), self.position(Key::Index)?)?;
        let distance = if item.as_symbol().is_some() { 1 } else { instruction.distance };
        self.cursor.put(instruction.dests[0], item);
        self.cursor.advance(distance);
        Some(())
    }

    #[inline(always)]
    fn make(&mut self) -> Result<Option<()>, Fault> {
        let Some(shape) = self.cursor.runtime().record_shape(ShapeId(self.cursor.instruction().id)) else {
            return Ok(None);
        };
        self.cursor.gather();
        let record = self.mutator().record(shape, self.cursor.scratch())?;
        Ok(self.give(record))
    }

    /// Meets an operand where it lies, so that a replaced frame is fixed in its register.
    #[inline(always)]
    fn observe(&mut self, source: Source) -> Result<(), retroframe_heap::Error> {
        let (mutator, feedback) = (self.mutator(), self.cursor.feedback());
        match source.access {
            Access::Const => Ok(()),
            _ if M::WATCHES => feedback.observe(mutator, self.cursor.register(source.index)),
            _ => mutator.refresh(self.cursor.register(source.index)),
        }
    }

    #[inline(always)]
    fn unpack(&mut self) -> Result<Option<()>, Fault> {
        let (instruction, mutator) = (self.cursor.instruction(), self.mutator());
        self.observe(instruction.operands[0])?;
        let found = shape_of(self.operand(0));
        if found.is_none() || found != self.cursor.runtime().record_shape(ShapeId(instruction.id)) {
            return Ok(None);
        }
        let record = self.cursor.take(instruction.operands[0]);
        for (index, &slot) in instruction.dests().iter().enumerate().filter(|(_, slot)| **slot != Slot::NOWHERE) {
            let value = match raw::boxed_field(mutator, &record, index) {
                Some(value) => value,
                None => mutator.get(&record, index)?,
            };
            self.cursor.overwrite(slot, value);
        }
        Ok(self.next())
    }

    #[inline(always)]
    fn unwrap(&mut self) -> Result<Option<()>, Fault> {
        let (instruction, runtime) = (self.cursor.instruction(), self.cursor.runtime());
        self.observe(instruction.operands[0])?;
        // The memo is the last class that this code was found to have declared.
        let class = class_of(self.operand(0));
        if instruction.memo.load(Relaxed) != class.0 {
            if !runtime.may_unwrap(class, runtime.code(self.cursor.instance().code).source) {
                return Ok(None);
            }
            instruction.memo.store(class.0, Relaxed);
        }
        let Some((value, distance)) = self.read(0) else { return Ok(None) };
        self.cursor.finish(instruction.operands[0]);
        self.cursor.advance(distance);
        Ok(self.give(value))
    }

    /// Makes a call that has been made before with these classes.
    #[inline(always)]
    fn call(&mut self) -> Result<Option<Stop>, Fault> {
        let operands = &self.cursor.instruction().operands;
        let class = |position: usize| class_of(self.cursor.peek(operands[position % operands.len()]));
        let Some(entry) = self.cursor.feedback().cached_entry(class) else { return Ok(Some(Stop::Unusual)) };
        if M::WATCHES {
            self.observe_arguments(entry)?;
        }
        let room = match entry.target {
            Target::Primitive(primitive) => return self.call_primitive(primitive).map(|()| None),
            Target::Code(callee) => self.cursor.room_for(callee),
        };
        let Some(room) = room else { return Ok(Some(Stop::Unusual)) };
        match &entry.shortcuts {
            None => self.cursor.gather(),
            Some(shortcuts) if self.take_shortcut(shortcuts)? => return Ok(None),
            Some(_) => {}
        }
        Ok(self.enter(room))
    }

    #[inline(always)]
    fn observe_arguments(&mut self, entry: &CacheEntry) -> Result<(), retroframe_heap::Error> {
        let operands = self.cursor.instruction().operands();
        match (entry.tested_arguments(), operands.first()) {
            (tested, Some(&first)) if tested.len() == 0 => self.observe(first),
            (tested, _) => {
                for position in tested {
                    self.observe(operands[position])?;
                }
                Ok(())
            }
        }
    }

    /// A code that starts with a loop leaves its checkpoint to that. Core's calls poll, but take no step.
    #[inline(always)]
    fn enter(&mut self, room: Room<'a>) -> Option<Stop> {
        self.cursor.enter(room);
        let stops = !self.cursor.instruction().is_loop_head
            && if self.cursor.instance().is_core { self.mutator().needs_attention() } else { self.needs_checkpoint() };
        stops.then_some(Stop::Checkpoint)
    }

    #[inline(always)]
    fn circumstances(&self) -> Call<'a> {
        Call::new(self.worker, self.cursor.instance(), self.cursor.instruction().pc)
    }

    /// Says whether that completed the call. If not, the arguments have been gathered.
    #[inline(always)]
    fn take_shortcut(&mut self, shortcuts: &Shortcuts) -> Result<bool, Fault> {
        let (instruction, context) = (self.cursor.instruction(), Context::new(self.circumstances(), M::WATCHES));
        if shortcuts.reads()
            && let Some(result) = self.cursor.with_lent_operands(|args| shortcuts.read(&context, args))
        {
            let inout = (instruction.dests().len() > 1).then(|| self.cursor.take(instruction.operands[0]));
            self.cursor.finish_all(instruction.operands());
            if let Some(inout) = inout {
                self.cursor.put(instruction.dests[1], inout);
            }
            return Ok(self.give(result).is_some());
        }
        self.cursor.gather();
        let Some((update, first_inout)) = shortcuts.update().filter(|_| !M::WATCHES) else { return Ok(false) };
        match update(&context, self.cursor.scratch()) {
            None => return Ok(false),
            Some(Ok(result)) => self.deliver(result, first_inout),
            Some(Err(fault)) => return Err(self.abandon(fault)),
        }
        Ok(true)
    }

    #[inline(always)]
    fn call_primitive(&mut self, primitive: &Primitive) -> Result<(), Fault> {
        let (instruction, call) = (self.cursor.instruction(), self.circumstances());
        if !M::WATCHES
            && let Some(result) = self.apply_to_numbers(primitive.body)
        {
            self.cursor.finish_all(instruction.operands());
            self.give(values::number(result));
            return Ok(());
        }
        if let Body::Reads(body) = primitive.body
            && !(M::WATCHES || primitive.effect == Effect::Observable || instruction.dests().len() > 1)
        {
            let outcome = self.cursor.with_lent_operands(|args| body(&call, args));
            self.cursor.finish_all(instruction.operands());
            self.give(outcome?);
            return Ok(());
        }
        self.cursor.gather();
        let args = self.cursor.scratch();
        match if M::WATCHES { primitive.call(&call, args) } else { primitive.run(&call, args) } {
            Ok(result) => self.deliver(result, 0),
            Err(fault) => return Err(self.abandon(fault)),
        }
        Ok(())
    }

    #[inline(always)]
    fn apply_to_numbers(&self, body: Body) -> Option<f64> {
        match body {
            Body::Unary(body) => Some(body(self.operand(0).as_number()?)),
            Body::Binary(body) => Some(body(self.operand(0).as_number()?, self.operand(1).as_number()?)),
            _ => None,
        }
    }

    /// Ends a call that ran on the gathered arguments. Its later results are those from `first_inout` on.
    #[inline(always)]
    fn deliver(&mut self, result: Value, first_inout: usize) {
        for (index, &slot) in self.cursor.instruction().dests().iter().enumerate().skip(1) {
            let value = take(&mut self.cursor.scratch()[first_inout + index - 1]);
            self.cursor.put(slot, value);
        }
        self.cursor.scratch().fill_with(Value::default);
        self.give(result);
    }

    /// Drops the gathered arguments of a call that has failed.
    #[inline(always)]
    fn abandon(&mut self, fault: Fault) -> Fault {
        self.cursor.scratch().fill_with(Value::default);
        fault
    }
}

#[inline(always)]
fn is_array(layout: &Layout) -> bool {
    ClassId(layout.class.into()) == ClassId::ARRAY
}

/// The number of the shape in which a `Field` last found its name, and the position there.
#[inline(always)]
fn remembered_field(instruction: &Instruction) -> (u32, usize) {
    let memo = instruction.memo.load(Relaxed);
    (memo >> POSITION_BITS, memo as usize % (1 << POSITION_BITS))
}

/// Looks up a struct's field, and leaves the answer in the instruction's memo.
#[inline(never)]
fn find_field(runtime: &Runtime, instruction: &Instruction, shape: Shape, name: &Value) -> Option<usize> {
    let (position, shape) = (runtime.shapes.info(shape).find(name)?, raw::shape_number(shape));
    if position < 1 << POSITION_BITS && shape.leading_zeros() >= POSITION_BITS {
        instruction.memo.store(shape << POSITION_BITS | position as u32, Relaxed);
    }
    Some(position)
}
